"""The SELECT of a crossmatch: plain joins on htm_in_circle. A left row is `a`, a right row `b`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from psycopg import sql

from htmcore._db import IdColumn, Positions, Table, TableName, coordinate_sql, identifiers
from htmcore.catalog._match.measures import LEAST_ERROR, MOST_ERROR, Measures, Scaled
from htmcore.catalog._match.request import Rules

# What a side's key is called in its rows and their copies, with its types.
KEY = {"_htm_key": "bigint", "_htm_ctid": "tid"}
STORAGE_KEY = ("tableoid", "ctid")
# In rows dealt out to Citus's workers: the range that has this copy, and whether it holds the id.
PART, IS_HOME = "_htm_part", "_htm_is_home"

# Room for the rounding of moved positions.
_SLACK_DEG = 1e-9


def double(value: float) -> sql.Composed:
    return sql.SQL("{}::float8").format(repr(float(value)))


def listed(values: Sequence[sql.Composable]) -> sql.Composed:
    return sql.SQL(", ").join(values)


@dataclass(frozen=True)
class Side:
    table: Table  # What the user named, which defines the columns.
    source: TableName  # Where the rows are read: that table, one of its shards, or a copy.
    at: Positions
    columns: list[str]  # Those that go to the output.
    key: tuple[str, str] | None = None  # Columns of `source` that tell rows apart, and rank them.
    conditions: tuple[sql.Composable, ...] = ()
    measures: Measures = field(default_factory=Measures)
    shift_deg: float = 0.0  # No row moves farther.
    # Columns that `table` lacks: the name or `Expression` of each in `source`, and its type.
    added: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    is_on_citus: bool = False  # Whether `source` is.

    @property
    def needed_columns(self) -> list[str]:
        names = [*self.columns, self.at.ra, self.at.dec, *self.measures.columns]
        return [name for name in dict.fromkeys(names) if name not in self.added]

    @property
    def stored_position(self) -> tuple[str, str]:
        """The columns or `Expression`s of `source`, where `at` names those of `select`."""
        ra, dec = (self.added.get(name, [name])[0] for name in (self.at.ra, self.at.dec))
        return ra, dec

    def id_in_select(self, extension_schema: str, *alias: str) -> sql.Composed:
        return IdColumn(extension_schema, self.at.ra, self.at.dec).expression(*alias)

    @property
    def definitions(self) -> dict[str, str]:
        """The columns of `select`, and their types."""
        columns = {name: self.table.column(name).type for name in self.needed_columns}
        added = {name: kind for name, (_, kind) in self.added.items()}
        return columns | (KEY if self.key else {}) | added

    @property
    def select(self) -> sql.Composed:
        """The planner merges this into the join, so the table's index still serves."""
        values: list[sql.Composable] = list(map(sql.Identifier, self.needed_columns))
        keys = {name: (text, KEY[name]) for name, text in zip(KEY, self.key or (), strict=False)}
        for name, (text, kind) in {**keys, **self.added}.items():
            template = sql.SQL("{}::{} AS {}")
            values.append(
                template.format(coordinate_sql(text), sql.SQL(kind), sql.Identifier(name))
            )
        return sql.SQL("SELECT {} FROM {} AS {} WHERE {}").format(
            listed(values),
            self.source.identifier,
            sql.Identifier(self.table.name),
            sql.SQL(" AND ").join(self.conditions or [sql.SQL("true")]),
        )

    @property
    def gathered(self) -> sql.Composed:
        """`select`, which Citus then runs by itself, so that any table can be joined to it."""
        return self.select + sql.SQL(" OFFSET 0" * self.is_on_citus)

    @property
    def select_nothing(self) -> sql.Composed:
        """Citus fails on a condition that is always false, beside ctid or an outer join."""
        return self.select + sql.SQL(" LIMIT 0")

    def with_columns(self, types: Mapping[str, str]) -> Side:
        return replace(self, added={**self.added, **{n: (n, kind) for n, kind in types.items()}})

    def read_from(self, copy: Side) -> Side:
        """The side with its own conditions, on a copy of all the rows."""
        return replace(
            self, source=copy.source, key=copy.key, added=copy.added, is_on_citus=copy.is_on_citus
        )

    def where(self, condition: sql.Composable) -> Side:
        return replace(self, conditions=(*self.conditions, condition))

    def copied_to(self, copy: TableName) -> Side:
        """The same side, read from a table that holds the rows of `select`."""
        first, second = KEY
        side = self.with_columns({name: kind for name, (_, kind) in self.added.items()})
        key = self.key and (first, second)
        return replace(side, source=copy, key=key, conditions=(), is_on_citus=False)

    def motion(self, epoch: float, *alias: str) -> list[sql.Composable]:
        """The arguments of htm_propagate_ra after the position. What is unknown counts as 0."""
        motion = self.measures.motion
        assert motion is not None
        values: list[sql.Composable] = [
            sql.SQL("coalesce(nullif({}::float8, 'NaN'), 0) * {}").format(
                sql.Identifier(*alias, column), double(factor)
            )
            for column, factor in (motion.pm_ra_mas_yr, motion.pm_dec_mas_yr)
        ]
        if not isinstance(motion.epoch, str):
            return [*values, double(epoch - motion.epoch)]
        years = sql.SQL("CASE WHEN abs({0}::float8) < 'Infinity' THEN {1} - {0}::float8 ELSE 0 END")
        return [*values, years.format(sql.Identifier(*alias, motion.epoch), double(epoch))]

    def variance(self, alias: str) -> sql.Composable:
        """In square arcseconds, and NULL or huge where the error is unknown."""
        error = self.measures.error_arcsec
        if not isinstance(error, Scaled):
            return double(error * error)
        scaled = sql.SQL(
            "(CASE WHEN {0}::float8 >= 0 THEN least(greatest({0}::float8, {1}), {2}) * {3} END)"
        ).format(
            sql.Identifier(alias, error.column),
            *map(double, (LEAST_ERROR, MOST_ERROR, error.factor)),
        )
        return sql.SQL("{0} * {0}").format(scaled)


@dataclass(frozen=True)
class Match:
    extension_schema: str
    left: Side
    right: Side
    rules: Rules
    is_self_match: bool = False  # Then the sides' keys are alike.
    has_errors: bool = False
    shows_ranks: bool = False  # Whether each side's RA, Dec and key lead the output.
    citus_way: Literal["broadcast", "deal"] | None = None  # How the rows meet on its workers.

    @property
    def names(self) -> list[str]:
        return self.rules.names(self.left.columns, self.right.columns)

    @property
    def both_sides(self) -> Side:
        """What the one copy holds that both sides of a self-match read."""
        a, b = self.left, self.right
        columns = a.needed_columns + b.needed_columns
        if a.conditions or b.conditions:
            columns = [column.name for column in b.table.columns]
        return replace(b, columns=columns, conditions=())

    @property
    def reach_deg(self) -> float:
        """The stored positions of a pair are no farther apart than this."""
        return self._widened(self.left.shift_deg + self.right.shift_deg)

    def select(self, left: Side, rights: Sequence[Side]) -> sql.Composed:
        """The match of some left rows with sides that between them hold the right ones."""
        rules = self.rules
        if rules.unmatched == "only":
            return sql.SQL("SELECT {} FROM ({}) AS a WHERE {}").format(
                self._outputs(), left.select, self._has_no_match(rights)
            )
        outer, outputs = left.select, self._outputs()
        if rules.best:
            if not left.key:
                numbered = "SELECT *, row_number() OVER () AS {}, 0 AS {} FROM ({}) AS a"
                outer = sql.SQL(numbered).format(*map(sql.Identifier, KEY), outer)
            # Equally near rows are told apart by rank, so that every plan picks the same one.
            outputs = listed([identifiers(list(KEY), "a"), *self._rank(self.right, "b"), outputs])
            if self.citus_way == "deal":
                outputs = listed([sql.Identifier("a", PART), outputs])

        joins: list[sql.Composed] = []
        for right in rights:
            is_outer = rules.unmatched == "keep" and not joins
            join = sql.SQL("SELECT {} FROM ({}) AS a {}JOIN ({}) AS b ON {}").format(
                outputs, outer, sql.SQL("LEFT " * is_outer), right.select, self._is_near(right)
            )
            if is_outer and len(rights) > 1:
                join += sql.SQL(" WHERE {} IS NOT NULL OR {}").format(
                    sql.Identifier("b", right.at.ra), self._has_no_match(rights[1:])
                )
            joins.append(join)
        pairs = sql.SQL(" UNION ALL ").join(joins)
        return self._nearest(pairs) if rules.best else pairs

    def select_unpaired(self, side: Side, alias: str, condition: str = "true") -> sql.Composed:
        """Some rows of side "a" or "b", as rows with no match. `condition` names them so."""
        if self.citus_way == "deal":
            side = side.where(sql.Identifier(IS_HOME))
        return self._unpaired(side.gathered, alias) + sql.SQL(" WHERE " + condition)

    @property
    def select_nothing(self) -> sql.Composed:
        return self._unpaired(self.left.select_nothing, "a")

    def _unpaired(self, rows: sql.Composed, alias: str) -> sql.Composed:
        other, other_alias = (self.right, "b") if alias == "a" else (self.left, "a")
        return sql.SQL("SELECT {} FROM ({}) AS {} LEFT JOIN ({}) AS {} ON true").format(
            self._outputs(),
            rows,
            sql.Identifier(alias),
            other.select_nothing,
            sql.Identifier(other_alias),
        )

    @property
    def output_names(self) -> list[str]:
        ranks = [f"{alias}_{part}" for alias in "ab" for part in ("ra", "dec", "key", "ctid")]
        return [*ranks, *places(len(self.names))] if self.shows_ranks else self.names

    def _nearest(self, pairs: sql.Composable) -> sql.Composed:
        columns = places(len(self.output_names))
        # With the part among them, Citus leaves the choice to each worker.
        left_row = ["w", "t", "r"] if self.citus_way == "deal" else ["t", "r"]
        return sql.SQL(
            "SELECT * FROM (SELECT DISTINCT ON ({0}) {1} FROM ({2}) AS p({3}, x, y, u, v, {4}) "
            "ORDER BY {0}, {5}, p.x, p.y, p.u, p.v) AS nearest"
        ).format(
            identifiers(left_row, "p"),
            named([sql.Identifier("p", column) for column in columns], self.output_names),
            pairs,
            identifiers(left_row),
            identifiers(columns),
            sql.Identifier("p", columns[-1]),
        )

    def _outputs(self) -> sql.Composed:
        values: list[sql.Composable] = []
        if self.shows_ranks:
            values += [*self._rank(self.left, "a"), *self._rank(self.right, "b")]
        if self.rules.right_unmatched != "only":
            values += [sql.Identifier("a", name) for name in self.left.columns]
        if self.rules.unmatched != "only":
            values += [sql.Identifier("b", name) for name in self.right.columns]
        if self.rules.gives_pairs:
            values.append(self._separation_arcsec)
        return named(values, self.output_names)

    def _call(self, function: str, *arguments: sql.Composable) -> sql.Composed:
        name = sql.Identifier(self.extension_schema, function)
        return sql.SQL("{}({})").format(name, listed(arguments))

    def _position(self, side: Side, alias: str) -> list[sql.Composable]:
        """RA and Dec at the match's epoch."""
        stored = [sql.Identifier(alias, side.at.ra), sql.Identifier(alias, side.at.dec)]
        if side.measures.motion is None or self.rules.epoch is None:
            return list(stored)
        motion = side.motion(self.rules.epoch, alias)
        return [self._call(f"htm_propagate_{axis}", *stored, *motion) for axis in ("ra", "dec")]

    def _rank(self, side: Side, alias: str) -> list[sql.Composable]:
        key = [sql.Identifier(alias, name) if side.key else sql.SQL("0") for name in KEY]
        return [*self._position(side, alias), *key]

    @property
    def _separation_arcsec(self) -> sql.Composed:
        ends = [*self._position(self.right, "b"), *self._position(self.left, "a")]
        return self._call("htm_distance", *ends) + sql.SQL(" * 3600")

    def _widened(self, shift_deg: float) -> float:
        return min(self.rules.radius_deg + (shift_deg and shift_deg + _SLACK_DEG), 180)

    def _is_near(self, right: Side) -> sql.Composed:
        ra, dec = self._position(self.left, "a")
        if right.source == right.table and right.table.kind in "pvf":
            # postgres_fdw sends each centre as a constant, and an impossible constant is an error.
            ra = sql.SQL("CASE WHEN {} IS NOT NULL THEN {} END").format(
                self._call("htm_id", ra, dec), ra
            )
        # The index knows only the stored positions, so its circle allows for their motion.
        reach = double(self._widened(right.shift_deg))
        tests = [self._call("htm_in_circle", right.at.arguments("b"), ra, dec, reach)]
        if right.measures.motion:
            radius = double(self.rules.radius_deg)
            tests.append(self._call("htm_in_circle", *self._position(right, "b"), ra, dec, radius))
        if self.has_errors:
            tests.append(
                sql.SQL("coalesce({} <= {} * sqrt({} + {}), true)").format(
                    self._separation_arcsec,
                    double(self.rules.sigma),
                    self.left.variance("a"),
                    right.variance("b"),
                )
            )
        if self.citus_way == "deal":
            tests.append(sql.SQL("a.{0} = b.{0}").format(sql.Identifier(PART)))
        if self.is_self_match:
            keys = [identifiers(list(KEY), alias) for alias in "ab"]
            tests.append(sql.SQL("({}) <> ({})").format(*keys))
        return sql.SQL(" AND ").join(tests)

    def _has_no_match(self, rights: Sequence[Side]) -> sql.Composed:
        return sql.SQL(" AND ").join(
            sql.SQL("NOT EXISTS (SELECT FROM ({}) AS b WHERE {})").format(
                right.select, self._is_near(right)
            )
            for right in rights
        )


def places(count: int) -> list[str]:
    """Names for columns that are known by their place."""
    return [f"c{i}" for i in range(count)]


def named(values: Sequence[sql.Composable], names: Sequence[str]) -> sql.Composed:
    return listed(
        [
            sql.SQL("{} AS {}").format(value, sql.Identifier(name))
            for value, name in zip(values, names, strict=True)
        ]
    )
