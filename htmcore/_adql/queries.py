"""ADQL's queries and tables as SQL."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from htmcore._adql.expressions import Expressions, function_name, has_aggregate, locating_errors
from htmcore._adql.geometry import Geometries
from htmcore._adql.grammar import Node, refuse, words
from htmcore._adql.numbers import common_kind
from htmcore._adql.relations import Extension, Relation, read_extension, relation_of
from htmcore._adql.scope import (
    EXACT_KINDS,
    NUMBER_KINDS,
    Column,
    Kind,
    Scope,
    Source,
    pick,
    quote,
)
from htmcore._db import Connection, find_table, require_extension
from htmcore._names import unquote
from htmcore.errors import LimitError

FindTable = Callable[[Sequence[str]], Relation]

_MAX_COLUMNS = 1664  # PostgreSQL's own
_BUDGET_CHARACTERS = 200_000_000
_SERVICE_BUDGET_CHARACTERS = 40_000_000
_TEXT_FORMS = {Kind.REGION: "htm_to_stcs", Kind.MOC: "htm_moc_text"}


def translate(conn: Connection, query: Node) -> str:
    """One SELECT, of any table. Regions in its result are STC-S, and MOCs are in ASCII."""

    def find(path: Sequence[str]) -> Relation:
        return relation_of(conn, find_table(conn, ".".join(path[-2:])))

    geometries = Geometries(read_extension(conn), _BUDGET_CHARACTERS)
    sql, _ = _translate(query, find, geometries)
    if geometries.needs_update:
        require_extension(conn, "0.2.0", "a function in this query")
    return sql


def translate_for_service(
    query: Node, find: FindTable, extension: Extension
) -> tuple[str, list[Column]]:
    """The SELECT and its columns. A CIRCLE or POLYGON that it selects is DALI's array."""
    geometries = Geometries(extension, _SERVICE_BUDGET_CHARACTERS)
    return _translate(query, find, geometries, is_dali=True)


def _translate(
    query: Node, find: FindTable, geometries: Geometries, *, is_dali: bool = False
) -> tuple[str, list[Column]]:
    queries = _Queries(find, geometries, query.children[1] if is_dali else None)
    try:
        sql, columns = queries.query(query, Scope())
    except RecursionError:
        raise LimitError("the query is nested too deeply") from None
    if all(column.kind not in _TEXT_FORMS for column in columns):
        return sql, columns
    names = [f"c{number}" for number in range(1, len(columns) + 1)]
    items = [
        (geometries.call(_TEXT_FORMS[column.kind], name) if column.kind in _TEXT_FORMS else name)
        + f" AS {quote(column.name)}"
        for name, column in zip(names, columns, strict=True)
    ]
    return f"SELECT {', '.join(items)}\nFROM ({sql}) AS result ({', '.join(names)})", columns


def _count(clause: Any) -> str:
    digits = str(clause.children[0])
    if not digits.isdigit():
        refuse(clause, f"{clause.data.upper()} takes a whole number")
    return digits


def _joined_columns(left: list[Column], right: list[Column], shared: Sequence[str]) -> list[Column]:
    """The columns of `*` after a join: the shared ones once, and first."""
    first = [column for name in shared for column in left if column.name == name]
    return first + [column for column in left + right if column.name not in shared]


def _united(operands: list[tuple[str, list[Column]]]) -> tuple[list[str], list[Column]]:
    """The operands of a UNION or the like, such that no exact number is squeezed into a real."""
    columns, wide = list(operands[0][1]), set()
    for i, alike in enumerate(zip(*(columns for _, columns in operands), strict=False)):
        kinds = {column.kind for column in alike}
        if Kind.REAL in kinds and not kinds.isdisjoint((*EXACT_KINDS, Kind.OTHER)):
            wide.add(i)
            kinds.add(Kind.DOUBLE)
        if not kinds.isdisjoint(NUMBER_KINDS) or columns[i].kind is Kind.NULL:
            columns[i] = replace(columns[i].passed_on(), kind=common_kind(kinds))
        if any(column.notes != alike[0].notes for column in alike):
            columns[i] = Column(columns[i].name, columns[i].kind)
    texts = []
    for sql, own in operands:
        if reals := {i for i in wide if own[i].kind is Kind.REAL}:
            items = ", ".join(
                f"c{i}{'::float8' if i in reals else ''} AS {quote(column.name)}"
                for i, column in enumerate(own)
            )
            names = ", ".join(f"c{i}" for i in range(len(own)))
            sql = f"(SELECT {items} FROM ({sql}) AS operand ({names}))"
        texts.append(sql)
    return texts, columns


class _Queries:
    """Each method gives SQL and the columns that it yields."""

    def __init__(self, find: FindTable, geometries: Geometries, dali_select: object) -> None:
        self._find = find
        self._geometries = geometries
        self._dali_select = dali_select

    def query(self, node: Any, outer: Scope) -> tuple[str, list[Column]]:
        with_clause, body, order_by, offset = node.children
        scope = Scope(outer)
        lines = [] if with_clause is None else [self._with_clause(with_clause, scope)]
        top, inner = None, Scope(scope)
        if body.data == "select":
            sql, columns = self._select(body, inner)
            top = body.children[1]
        else:
            sql, columns = self._set_expression(body, scope)
        lines.append(sql)
        if order_by is not None:
            keys = [
                f"{self._key(key.children[0], inner, columns)} {words(key.children[1])}".rstrip()
                for key in order_by.children
            ]
            lines.append(f"ORDER BY {', '.join(keys)}")
        if top is not None:
            lines.append(f"LIMIT {_count(top)}")
        if offset is not None:
            lines.append(f"OFFSET {_count(offset)}")
        return "\n".join(lines), columns

    def _expressions(self, scope: Scope) -> Expressions:
        return Expressions(scope, self._geometries, self.query)

    def _key(self, node: Any, scope: Scope, outputs: list[Column]) -> str:
        """A term of ORDER BY, which may name a column of the result."""
        is_bare_name = node.data == "column" and len(node.children) == 1
        if is_bare_name and (output := pick(node.children[0], outputs)):
            return quote(output.name)
        return self._expressions(scope).sql(node)

    def _group_key(self, node: Any, scope: Scope, outputs: list[Column]) -> str:
        """An alias goes by its number: by name, PostgreSQL would prefer a table's column."""
        sql = self._expressions(scope).sql(node)
        if node.data != "column" or len(node.children) > 1:
            return sql
        output = pick(node.children[0], [each for each in outputs if each.sql])
        # In SELECT FLOOR(ra) AS ra, ra AS exact ... GROUP BY ra, only the column makes sense.
        is_selected = any(each.sql == sql or each.sql.endswith("." + sql) for each in outputs)
        if output is None or output.is_aggregate or (is_selected and not output.sql.endswith(sql)):
            return sql
        return str(outputs.index(output) + 1)

    def _with_clause(self, clause: Any, scope: Scope) -> str:
        parts = []
        for identifier, names, subquery in (query.children for query in clause.children):
            sql, columns = self.query(subquery.children[0], scope)
            head = quote(unquote(identifier))
            if names is not None:
                renamed = [unquote(name) for name in names.children]
                pairs = zip(renamed, columns, strict=False)
                columns[: len(renamed)] = [column.passed_on(name) for name, column in pairs]
                head += f" ({', '.join(map(quote, renamed))})"
            scope.named_queries.append(Source(unquote(identifier), columns))
            parts.append(f"{head} AS ({sql})")
        return "WITH " + ",\n".join(parts)

    def _set_expression(self, node: Any, scope: Scope) -> tuple[str, list[Column]]:
        if node.data == "subquery":
            sql, columns = self.query(node.children[0], scope)
        elif node.data == "select":
            sql, columns = self._select(node, Scope(scope))
            if (top := node.children[1]) is not None:
                sql += f"\nLIMIT {_count(top)}"
        else:
            operands = [self._set_expression(operand, scope) for operand in node.children[::2]]
            (sql, *others), columns = _united(operands)
            for operator, other in zip(node.children[1::2], others, strict=True):
                sql += f"\n{words(operator)}\n{other}"
            return sql, columns
        return f"({sql})", columns

    def _select(self, node: Any, scope: Scope) -> tuple[str, list[Column]]:
        """Fills `scope` with the tables. TOP is left to the caller, as it follows ORDER BY."""
        quantifier, _, select_list, from_clause, where, group_by, having = node.children
        tables = [self._table(table, scope) for table in from_clause.children]
        everything = [column for _, columns in tables for column in columns]
        items, outputs = [], []
        for item in select_list.children:
            sql, columns = self._item(item, scope, everything, node is self._dali_select)
            items.append(sql)
            outputs += columns
            if len(outputs) > _MAX_COLUMNS:
                raise LimitError(f"a query may select at most {_MAX_COLUMNS} columns")
        lines = [
            f"SELECT {words(quantifier)}".rstrip() + " " + ", ".join(items),
            "FROM " + ", ".join(sql for sql, _ in tables),
        ]
        if where is not None:
            lines.append("WHERE " + self._expressions(scope).filter(where.children[0]))
        scope.aliases = [column for column in outputs if column.sql]
        if group_by is not None:
            keys = [self._group_key(key, scope, outputs) for key in group_by.children]
            lines.append("GROUP BY " + ", ".join(keys))
        if having is not None:
            lines.append("HAVING " + self._expressions(scope).sql(having.children[0]))
        return "\n".join(lines), outputs

    def _item(
        self, node: Any, scope: Scope, everything: list[Column], is_dali: bool
    ) -> tuple[str, list[Column]]:
        if node.data == "all_columns":
            if not node.children:
                return "*", [column.passed_on() for column in everything]
            with locating_errors(node):
                source = scope.find_source(node.children)
            return f"{source.sql}.*", [column.passed_on() for column in source.columns]
        expression, alias = node.children
        expressions = self._expressions(scope)
        value, xtype = (
            expressions.dali(expression) if is_dali else (expressions.scalar(expression), "")
        )
        origin = value.column or Column("", value.kind, notes={"xtype": xtype} if xtype else {})
        if alias is not None:
            name = unquote(alias)
        elif value.column is not None:
            return value.sql, [replace(origin.passed_on(), sql=value.sql)]
        elif expression.data == "count_rows":
            name = "count"
        else:
            name = function_name(expression) or "expr"
        column = replace(
            origin.passed_on(name), sql=value.sql, is_aggregate=has_aggregate(expression)
        )
        return f"{value.sql} AS {quote(name)}", [column]

    def _table(self, node: Any, scope: Scope) -> tuple[str, list[Column]]:
        if node.data == "join":
            return self._join(node, scope)
        if node.data == "table_group":
            sql, columns = self._table(node.children[0], scope)
            return f"({sql})", columns
        subject, alias = node.children
        if node.data == "derived_table":
            sql, columns = self.query(subject.children[0], scope.parent or Scope())
            sql, source = f"({sql})", Source("", columns)
        elif len(subject.children) == 1 and (named := scope.find_named_query(subject.children[0])):
            sql, source = quote(named.name), named
        else:
            table = self._find(subject.children)
            sql = sql_name = f"{quote(table.schema)}.{quote(table.name)}"
            if table.query is not None:
                sql_name = quote(f"{table.schema}.{table.name}")
                sql = f"({table.query})" + (f" AS {sql_name}" if alias is None else "")
            source = Source(table.name, table.columns, table.schema, sql_name)
        if alias is not None:
            source = Source(unquote(alias), source.columns)
            sql += f" AS {source.sql}"
        self._geometries.spend(len(sql) + 100 * len(source.columns))
        scope.sources.append(source)
        return sql, list(source.columns)

    def _join(self, node: Any, scope: Scope) -> tuple[str, list[Column]]:
        left_node, kind, right_node, condition = node.children
        left_sql, left = self._table(left_node, scope)
        right_sql, right = self._table(right_node, scope)
        sql = f"{left_sql}\n{words(kind)} {right_sql}"
        shared: list[str] = []
        if words(kind).startswith("NATURAL"):
            shared = [column.name for column in left if column.name in {c.name for c in right}]
        if condition is not None and condition.data == "on":
            sql += " ON " + self._expressions(scope).filter(condition.children[0])
        elif condition is not None:
            for identifier in condition.children[0].children:
                column = pick(identifier, left)
                shared.append(unquote(identifier) if column is None else column.name)
            sql += f" USING ({', '.join(map(quote, shared))})"
        elif not words(kind).startswith(("NATURAL", "CROSS")):
            refuse(kind, "this JOIN needs ON or USING")
        return sql, _joined_columns(left, right, shared)
