"""ADQL's values and conditions as SQL.

The two languages rank their operators alike, so the query's own brackets are all that is needed.
"""

from __future__ import annotations

import difflib
import itertools
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from htmcore._adql import functions, geometry, numbers
from htmcore._adql.geometry import Geometries, Scalar, Value
from htmcore._adql.grammar import Node, refuse, words
from htmcore._adql.scope import EXACT_KINDS, Column, Kind, Scope, UsageError, literal, pick, quote
from htmcore._names import display_name, unquote

_RELATIONS = ("contains", "intersects")
_AGGREGATES = ("avg", "count", "max", "min", "stddev", "sum")
_TRIGONOMETRY = ("acos", "asin", "atan", "cos", "cot", "degrees", "radians", "sin", "tan")
_OTHERS_OF_ONE_ARGUMENT = ("abs", "ceiling", "exp", "floor", "log10", "lower", "sqrt", "upper")

# ADQL's name: PostgreSQL's, and the counts of arguments allowed.
_FUNCTIONS: dict[str, tuple[str, Sequence[int]]] = {
    **{name: (name, [1]) for name in (*_TRIGONOMETRY, *_OTHERS_OF_ONE_ARGUMENT, *_AGGREGATES)},
    "atan2": ("atan2", [2]),
    "coalesce": ("coalesce", range(1, 101)),
    "greatest": ("greatest", range(1, 101)),
    "least": ("least", range(1, 101)),
    "log": ("ln", [1]),
    "mod": ("mod", [2]),
    "nullif": ("nullif", [2]),
    "pi": ("pi", [0]),
    "power": ("power", [2]),
    "rand": ("random", [0, 1]),
    "round": ("round", [1, 2]),
    "sign": ("sign", [1]),
    "truncate": ("trunc", [1, 2]),
}

_KEEP_THEIR_KIND = ("abs", "lower", "max", "min", "upper")
_CHOICES = ("coalesce", "greatest", "least")

_TYPES = {
    **dict.fromkeys(("SMALLINT", "INTEGER", "INT", "BIGINT"), Kind.INTEGER),
    "REAL": Kind.REAL,
    **dict.fromkeys(("FLOAT", "DOUBLE PRECISION"), Kind.DOUBLE),
    "TIMESTAMP": Kind.OTHER,
    **dict.fromkeys(("CHAR", "VARCHAR"), Kind.TEXT),
}

_COMPARISONS = {
    "=": operator.eq,
    "<>": operator.ne,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def _ungrouped(node: Any) -> Any:
    while node.data == "group":
        node = node.children[0]
    return node


def function_name(node: Any) -> str | None:
    node = _ungrouped(node)
    return str(node.children[0]).lower() if node.data == "call" else None


def has_aggregate(node: Any) -> bool:
    """Whether an expression aggregates the rows of its own query."""
    if getattr(node, "data", "subquery") == "subquery":
        return False
    is_aggregate = node.data == "count_rows" or function_name(node) in (
        *_AGGREGATES,
        *functions.AGGREGATES,
    )
    return is_aggregate or any(map(has_aggregate, node.children))


def _scaled_distance(node: Any) -> tuple[Any, str] | None:
    """A call of DISTANCE and the number above 0 that multiplies it, as 3600 does for arcseconds."""
    node = _ungrouped(node)
    if function_name(node) == "distance":
        return node, "1"
    if node.data == "arithmetic" and [words(sign) for sign in node.children[1::2]] == ["*"]:
        for call, factor in itertools.permutations(map(_ungrouped, node.children[::2])):
            is_scale = factor.data == "number" and float(factor.children[0]) > 0
            if is_scale and function_name(call) == "distance":
                return call, str(factor.children[0])
    return None


def _derived(sql: str, parts: Sequence[Scalar], kind: Kind = Kind.OTHER) -> Scalar:
    return Scalar(sql, kind, any(part.has_column for part in parts))


def _common_kind(parts: Sequence[Scalar]) -> Kind:
    return numbers.common_kind(part.kind for part in parts)


@contextmanager
def locating_errors(node: Node) -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        refuse(node, str(error))


class Expressions:
    """Translates within one scope. Each rule of the grammar has the method of its name."""

    def __init__(
        self,
        scope: Scope,
        geometries: Geometries,
        translate_query: Callable[[Node, Scope], tuple[str, list[Column]]],
        *,
        is_angle: bool = False,
    ) -> None:
        self._scope = scope
        self._geometries = geometries
        self._translate_query = translate_query
        self._is_angle = is_angle

    def scalar(self, node: Node) -> Scalar:
        return self._geometries.scalar(self._value(node))

    def dali(self, node: Node) -> tuple[Scalar, str]:
        return self._geometries.as_dali(self._value(node))

    def sql(self, node: Node) -> str:
        return self.scalar(node).sql

    def filter(self, node: Any) -> str:
        """A condition whose false and unknown both drop the row, as in WHERE and ON."""
        if node.data in ("conjunction", "disjunction"):
            joint = " AND " if node.data == "conjunction" else " OR "
            return joint.join(map(self.filter, node.children))
        if node.data == "group":
            return f"({self.filter(node.children[0])})"
        if (name := function_name(node)) in _RELATIONS:
            refuse(node, f"{str(name).upper()} gives 1 or 0, so it needs = 1")
        return self._cone(node) or self.sql(node)

    def _value(self, node: Node) -> Value:
        with locating_errors(node):
            result: Value = getattr(self, f"_{node.data}")(*node.children)
        self._geometries.spend(len(repr(result)))
        return result

    def _for_angles(self) -> Expressions:
        return Expressions(self._scope, self._geometries, self._translate_query, is_angle=True)

    def _geometry_arguments(self, call: Any) -> list[Value]:
        return [self._for_angles()._value(node) for node in _ungrouped(call).children[2].children]

    def _cone(self, node: Any) -> str | None:
        """An upper limit on a DISTANCE, in the form that an index can answer."""
        if node.data == "comparison":
            distance, comparator, limit = node.children
            comparator = words(comparator)
            if not _scaled_distance(distance) or comparator in (">", ">="):
                distance, comparator, limit = limit, _MIRRORED.get(comparator), distance
        elif node.data == "between" and node.children[1] is None:
            distance, comparator, limit = node.children[0], "BETWEEN", node.children[3]
        else:
            return None
        scaled = _scaled_distance(distance)
        if scaled is None or comparator not in ("<", "<=", "BETWEEN"):
            return None
        distance, factor = scaled
        with locating_errors(distance):
            ends = self._geometries.distance_ends(self._geometry_arguments(distance))
        radius = self._for_angles().sql(limit)
        if not re.fullmatch(r"[\d.()*/ ]+([eE]-?\d+)?", radius):
            radius, comparator = f"greatest({radius}, 0)", None  # a circle refuses less than 0
        if factor != "1":  # The margin is for rounding; the query's own test then decides.
            radius, comparator = f"({radius}) * 1.000000000001 / {factor}", None
        circle = self._geometries.within(*ends, radius)
        return circle if comparator == "<=" else f"({circle} AND {self.sql(node)})"

    def _number(self, token: str) -> Scalar:
        is_bigint = token.isdigit() and len(token) < 20 and int(token) < 2**63
        return Scalar(str(token), Kind.INTEGER if is_bigint else Kind.DECIMAL)

    def _string(self, *tokens: str) -> Scalar:
        text = "".join(token[1:-1].replace("''", "'") for token in tokens)
        return Scalar(literal(text), Kind.TEXT, text=text)

    def _constant(self, token: str) -> Scalar:
        return Scalar(token.upper(), Kind.NULL if token.upper() == "NULL" else Kind.OTHER)

    def _column(self, *path: str) -> Scalar:
        *qualifiers, identifier = path
        scope, prefix = self._scope, ""
        if qualifiers:
            source = scope.find_source(qualifiers)
            scope, prefix = Scope(sources=[source]), source.sql + "."
        # Loading puts names in lower case, and VizieR's queries quote them as it spells them.
        column = scope.find_column(identifier) or scope.find_column(identifier.lower())
        if column is None and (alias := pick(identifier, scope.aliases)):
            return Scalar(f"({alias.sql})", alias.kind, has_column=True)
        if column is None:
            known = [each.name for source in scope.sources for each in source.columns]
            alike = difflib.get_close_matches(unquote(identifier), known, 1)
            hint = f" (did you mean {display_name(alike[0])}?)" if alike else ""
            raise UsageError(f"there is no column {'.'.join(path)}{hint}")
        return Scalar(prefix + quote(column.name), column.kind, has_column=True, column=column)

    def _group(self, inner: Node) -> Value:
        value = self._value(inner)
        return (
            _derived(f"({value.sql})", [value], value.kind) if isinstance(value, Scalar) else value
        )

    def _element(self, array: Node, index: Node) -> Scalar:
        parts = [self.scalar(array), self.scalar(index)]
        sql = f"({parts[0].sql})[{parts[1].sql}]"
        if parts[0].kind in geometry.ARRAYS:
            return _derived(f"CAST({sql} AS float8)", parts, Kind.DOUBLE)
        return _derived(sql, parts)

    def _subquery(self, query: Node) -> Scalar:
        sql, columns = self._translate_query(query, self._scope)
        return Scalar(f"({sql})", columns[0].kind if columns else Kind.OTHER)

    def _signed(self, sign: Node, operand: Node) -> Scalar:
        value = self.scalar(operand)
        gap = " " if value.sql[0] in "+-" else ""
        return _derived(words(sign) + gap + value.sql, [value], value.kind)

    def _arithmetic(self, *children: Node) -> Scalar:
        value = self.scalar(children[0])
        for sign, operand in zip(children[1::2], children[2::2], strict=True):
            value = numbers.operation(
                value, words(sign), self.scalar(operand), is_angle=self._is_angle
            )
        return value

    def _concatenation(self, *children: Node) -> Scalar:
        parts = [self.scalar(node) for node in children]
        return _derived(" || ".join(part.sql for part in parts), parts, Kind.TEXT)

    def _disjunction(self, *children: Node) -> Scalar:
        return Scalar(" OR ".join(map(self.sql, children)))

    def _conjunction(self, *children: Node) -> Scalar:
        return Scalar(" AND ".join(map(self.sql, children)))

    def _not_condition(self, inner: Node) -> Scalar:
        return Scalar(f"NOT {self.sql(inner)}")

    def _comparison(self, left: Node, comparator: Node, right: Node) -> Scalar:
        symbol = words(comparator)
        for call, other, test in (
            (left, right, symbol),
            (right, left, _MIRRORED.get(symbol, symbol)),
        ):
            name, constant = function_name(call), _ungrouped(other)
            if name in _RELATIONS and constant.data == "number":
                if_false, if_true = (
                    _COMPARISONS[test](n, float(constant.children[0])) for n in (0, 1)
                )
                if if_true != if_false:
                    with locating_errors(call):
                        relation = self._geometries.relation(name, self._geometry_arguments(call))
                    return Scalar(relation if if_true else f"NOT {relation}")
        sides = self._beside_distance(left, right)
        return Scalar(f"{sides.sql(left)} {symbol} {sides.sql(right)}")

    def _beside_distance(self, *nodes: Node) -> Expressions:
        return self._for_angles() if any(map(_scaled_distance, nodes)) else self

    def _between(self, value: Node, negated: Node | None, low: Node, high: Node) -> Scalar:
        limits = self._beside_distance(value)
        start = self._subject(value, negated)
        return Scalar(f"{start} BETWEEN {limits.sql(low)} AND {limits.sql(high)}")

    def _in_query(self, value: Node, negated: Node | None, query: Node) -> Scalar:
        return Scalar(f"{self._subject(value, negated)} IN {self.sql(query)}")

    def _in_list(self, value: Node, negated: Node | None, *items: Node) -> Scalar:
        return Scalar(f"{self._subject(value, negated)} IN ({', '.join(map(self.sql, items))})")

    def _like(self, value: Node, negated: Node | None, like: Node, pattern: Node) -> Scalar:
        """ADQL has no escape character, where PostgreSQL's default is the backslash."""
        return Scalar(
            f"{self._subject(value, negated)} {words(like)} {self.sql(pattern)} ESCAPE ''"
        )

    def _subject(self, value: Node, negated: Node | None) -> str:
        return self.sql(value) + ("" if negated is None else " NOT")

    def _is_null(self, value: Node, negated: Node | None) -> Scalar:
        return Scalar(f"{self.sql(value)} IS {'' if negated is None else 'NOT '}NULL")

    def _exists(self, query: Node) -> Scalar:
        return Scalar(f"EXISTS {self.sql(query)}")

    def _case(self, subject: Node | None, *clauses: Any) -> Scalar:
        *whens, otherwise = clauses
        parts = ["CASE"] if subject is None else ["CASE", self.sql(subject)]
        nodes = [when.children[1] for when in whens] + ([] if otherwise is None else [otherwise])
        results = numbers.choices([self.scalar(node) for node in nodes])
        for when, result in zip(whens, results, strict=False):
            parts.append(f"WHEN {self.sql(when.children[0])} THEN {result.sql}")
        if otherwise is not None:
            parts.append(f"ELSE {results[-1].sql}")
        return Scalar(" ".join([*parts, "END"]), _common_kind(results), True)

    def _cast(self, inner: Node, target: Node) -> Value:
        name, length = re.findall(r"(.*?)(?: (\d+))?$", words(target))[0]
        if name in ("CIRCLE", "POLYGON"):
            return self._geometries.geometry(self._value(inner))
        value = self.scalar(inner)
        if name == "POINT":
            pair = value.sql
            if value.kind is Kind.TEXT:
                pair = f"regexp_split_to_array(btrim({pair}), ' +')"
            return _derived(f"CAST({pair} AS float8[])", [value], Kind.POINT)
        if name not in _TYPES:
            raise UsageError(f"CAST knows {', '.join(_TYPES)}, POINT, CIRCLE and POLYGON")
        sql = value.sql
        if value.kind is Kind.REGION:
            sql = self._geometries.call("htm_to_stcs", sql)
        elif value.kind in geometry.ARRAYS:
            sql = f"array_to_string({sql}, ' ')"
        size = f"({length})" if length else ""
        return _derived(f"CAST({sql} AS {name}{size})", [value], _TYPES[name])

    def _count_rows(self, name: str) -> Scalar:
        if name.lower() != "count":
            raise UsageError("only COUNT takes *")
        return Scalar("count(*)", Kind.INTEGER, True)

    def _call(self, token: str, quantifier: Node | None, arguments: Any) -> Value:
        name = token.lower()
        if quantifier is not None and name not in _AGGREGATES:
            raise UsageError(f"{name.upper()} does not take {words(quantifier)}")
        if name in _RELATIONS or name in geometry.NAMES:
            values = [self._for_angles()._value(node) for node in arguments.children]
            if name in geometry.NAMES:
                return self._geometries.function(name, values)
            return Scalar(f"({self._geometries.relation(name, values)})::int", Kind.INTEGER, True)

        if name in functions.FUNCTIONS:
            values = [self._value(node) for node in arguments.children]
            return functions.call(self._geometries, name, values)

        parts = [self.scalar(node) for node in arguments.children]
        extension = self._geometries.extension
        listed = extension.listed_functions
        if name.startswith("htm_") and (listed is None or name in listed):
            kind = extension.function_kinds.get(name, Kind.OTHER)
            return _derived(self._geometries.call(name, *(part.sql for part in parts)), parts, kind)
        if name not in _FUNCTIONS:
            raise UsageError(f"there is no function {name.upper()}")
        function, counts = _FUNCTIONS[name]
        if len(parts) not in counts:
            raise UsageError(f"{name.upper()} does not take {len(parts)} arguments")
        return self._plain_call(function, words(quantifier), parts)

    @staticmethod
    def _plain_call(function: str, quantifier: str, parts: list[Scalar]) -> Scalar:
        if function == "random":
            return Scalar("random()", Kind.DOUBLE)  # ADQL leaves the meaning of a seed undefined.
        if function in numbers.ROUNDING_FUNCTIONS:
            sql, kind = numbers.rounded(function, *parts)
            return _derived(sql, parts, kind)
        if function == "mod":
            sql, kind = numbers.remainder(*parts)
            return _derived(sql, parts, kind)
        if function == "power" and (power := numbers.whole_power(*parts)):
            return Scalar(power, Kind.DECIMAL)
        if function in _CHOICES:
            parts = numbers.choices(parts)
        elif function == "sum":
            parts = [numbers.widened(parts[0])]
        inside = f"{quantifier} {', '.join(part.sql for part in parts)}".strip()
        return _derived(f"{function}({inside})", parts, _result_kind(function, parts))


def _result_kind(function: str, parts: Sequence[Scalar]) -> Kind:
    kind = _common_kind(parts)
    if function == "count":
        return Kind.INTEGER
    if function == "nullif" and parts[0].kind is Kind.REAL:
        return Kind.REAL
    if function == "nullif" and kind is Kind.REAL:
        return Kind.DOUBLE
    if function in (*_KEEP_THEIR_KIND, *_CHOICES, "nullif"):
        return kind
    if function in _AGGREGATES and kind in EXACT_KINDS:
        # The sum of integers is a bigint, and that of bigints a numeric.
        return kind if function == "sum" else Kind.DECIMAL
    return Kind.DOUBLE if kind in (Kind.REAL, Kind.DOUBLE) else Kind.OTHER
