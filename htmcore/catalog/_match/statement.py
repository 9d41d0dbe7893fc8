"""The SELECT of a crossmatch: plain joins on htm_in_circle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import sql

from htmcore._columns import unique_names
from htmcore._db import Positions, Table, TableName, identifiers
from htmcore._names import derived_name

SEPARATION = "separation_arcsec"


@dataclass(frozen=True)
class Side:
    table: Table
    at: Positions
    columns: list[str]  # Those that go to the output.
    has_row_ids: bool = True  # A view has no ctids, and a foreign table may repeat them.

    @property
    def needed_columns(self) -> list[str]:
        return list(dict.fromkeys([*self.columns, self.at.ra, self.at.dec]))


@dataclass(frozen=True)
class Match:
    """What was asked for. In the SQL, a left row is `a` and a right row `b`."""

    extension_schema: str
    left: Side
    right: Side
    radius_deg: float
    best: bool
    unmatched: str

    @property
    def is_self_match(self) -> bool:
        return self.left.table.oid == self.right.table.oid and self.left.at == self.right.at

    @property
    def names(self) -> list[str]:
        """The output's columns. A name that both sides have ends in _1 and _2."""
        if self.unmatched == "only":
            return self.left.columns
        clashes = set(self.left.columns) & set(self.right.columns) | {SEPARATION}
        names = [
            derived_name("", name, suffix) if name in clashes else name
            for side, suffix in ((self.left, "_1"), (self.right, "_2"))
            for name in side.columns
        ]
        return unique_names([*names, SEPARATION])

    def select(self, left: TableName, rights: Sequence[TableName]) -> sql.Composed:
        """The match of a table of left rows with tables that between them hold the right ones."""
        if self.unmatched == "only":
            return sql.SQL("SELECT {} FROM {} AS a WHERE {}").format(
                self._outputs(), left.identifier, self._has_no_match(left, rights)
            )
        outer: sql.Composable = left.identifier
        key = sql.SQL("a.tableoid AS left_table, a.ctid AS left_row")
        if self.best and left == self.left.table and not self.left.has_row_ids:
            outer = sql.SQL("(SELECT *, row_number() OVER () AS _htm_row FROM {})").format(outer)
            key = sql.SQL("0 AS left_table, a._htm_row AS left_row")
        outputs = self._outputs()
        if self.best:
            # Equally near rows are told apart by position, so that every plan picks the same one.
            outputs = sql.SQL("{}, {}, {}").format(key, self.right.at.arguments("b"), outputs)

        joins: list[sql.Composed] = []
        for right in rights:
            is_outer = self.unmatched == "keep" and not joins
            join = sql.SQL("SELECT {} FROM {} AS a {}JOIN {} AS b ON {}").format(
                outputs,
                outer,
                sql.SQL("LEFT " if is_outer else ""),
                right.identifier,
                self._is_near(left, right),
            )
            if is_outer and len(rights) > 1:
                join += sql.SQL(" WHERE {} IS NOT NULL OR {}").format(
                    sql.Identifier("b", self.right.at.ra), self._has_no_match(left, rights[1:])
                )
            joins.append(join)
        pairs = sql.SQL(" UNION ALL ").join(joins)
        return self._nearest(pairs) if self.best else pairs

    def select_unpaired(self, condition: sql.Composable) -> sql.Composed:
        """The left rows that meet `condition`, as rows with no match."""
        query = (
            "SELECT {} FROM {} AS a LEFT JOIN (SELECT * FROM {} WHERE false) AS b ON false WHERE {}"
        )
        return sql.SQL(query).format(
            self._outputs(), self.left.table.identifier, self.right.table.identifier, condition
        )

    def _nearest(self, pairs: sql.Composable) -> sql.Composed:
        places = [f"c{i}" for i in range(len(self.names))]
        return sql.SQL(
            "SELECT DISTINCT ON (p.t, p.r) {} FROM ({}) AS p(t, r, x, y, {}) "
            "ORDER BY p.t, p.r, {}, p.x, p.y"
        ).format(
            self._named([sql.Identifier("p", place) for place in places]),
            pairs,
            identifiers(places),
            sql.Identifier("p", places[-1]),
        )

    def _named(self, values: Sequence[sql.Composable]) -> sql.Composed:
        return sql.SQL(", ").join(
            sql.SQL("{} AS {}").format(value, sql.Identifier(name))
            for value, name in zip(values, self.names, strict=True)
        )

    def _outputs(self) -> sql.Composed:
        values: list[sql.Composable] = [sql.Identifier("a", name) for name in self.left.columns]
        if self.unmatched != "only":
            values += [sql.Identifier("b", name) for name in self.right.columns]
            ends = self.right.at.arguments("b"), self.left.at.arguments("a")
            values.append(self._call("htm_distance", *ends) + sql.SQL(" * 3600"))
        return self._named(values)

    def _call(self, function: str, *arguments: sql.Composable) -> sql.Composed:
        return sql.SQL("{}({})").format(
            sql.Identifier(self.extension_schema, function), sql.SQL(", ").join(arguments)
        )

    def _is_near(self, left: TableName, right: TableName) -> sql.Composed:
        centre: sql.Composable = self.left.at.arguments("a")
        if right == self.right.table and self.right.table.kind in "pvf":
            # postgres_fdw sends each centre as a constant, and an impossible constant is an error.
            centre = sql.SQL("CASE WHEN {} IS NOT NULL THEN {} END, {}").format(
                self._call("htm_id", centre),
                sql.Identifier("a", self.left.at.ra),
                sql.Identifier("a", self.left.at.dec),
            )
        radius = sql.SQL("{}::float8").format(self.radius_deg)
        near = self._call("htm_in_circle", self.right.at.arguments("b"), centre, radius)
        if self.is_self_match and left == right:
            near += sql.SQL(" AND (a.ctid <> b.ctid OR a.tableoid <> b.tableoid)")
        return near

    def _has_no_match(self, left: TableName, rights: Sequence[TableName]) -> sql.Composed:
        return sql.SQL(" AND ").join(
            sql.SQL("NOT EXISTS (SELECT FROM {} AS b WHERE {})").format(
                right.identifier, self._is_near(left, right)
            )
            for right in rights
        )
