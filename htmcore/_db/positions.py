"""Finding a table's position columns, and the id column that the schema ties to them."""

from __future__ import annotations

import re
from dataclasses import dataclass

from psycopg import sql

from htmcore._arguments import position_arguments
from htmcore._db.connection import Connection
from htmcore._db.expressions import Expression, coordinate_sql
from htmcore._db.id_column import IdSource, id_sources
from htmcore._db.tables import Table
from htmcore._names import IDENTIFIER_PATTERN, display_name, unquote, usual_position_pairs
from htmcore.errors import CatalogError

NUMBER_TYPES = frozenset({"float8", "float4", "numeric", "int8", "int4", "int2"})


@dataclass(frozen=True)
class Positions:
    """A table's position: two columns, or the `Expression`s that its index is on.

    `id_column` is certain to equal htm_id(ra, dec), or is None.
    """

    ra: str
    dec: str
    id_column: str | None

    @property
    def is_computed(self) -> bool:
        return isinstance(self.ra, Expression) or isinstance(self.dec, Expression)

    def arguments(self, alias: str | None = None) -> sql.Composed:
        """`ra, dec` or `alias.ra, alias.dec`, to pass to a search predicate."""
        prefix = () if alias is None else (alias,)
        return sql.SQL(", ").join(coordinate_sql(name, *prefix) for name in (self.ra, self.dec))


def _given(table: Table, text: str, sources: list[IdSource]) -> str:
    """A column, or else an expression that an index of the table has. No other text becomes SQL."""
    if isinstance(text, Expression):
        return text
    indexed = [each for s in sources for each in (s.ra, s.dec) if isinstance(each, Expression)]
    if text in indexed and not table.optional_column(text):
        return Expression(text)
    return table.column(text).name


def _converts(table: Table, source: IdSource, pair: tuple[str, str]) -> bool:
    """Whether each of its coordinates reads that column alone, as a change of unit does."""
    names = {column.name for column in table.columns}
    return all(
        text == column
        or names & set(map(unquote, re.findall(IDENTIFIER_PATTERN, text))) == {column}
        for text, column in zip((source.ra, source.dec), pair, strict=True)
    )


def _likely_pairs(table: Table, sources: list[IdSource]) -> list[tuple[str, str]]:
    """Expressions give way to columns with usual names, unless they only convert those."""
    if not (chosen := [s for s in sources if not s.is_computed]):
        numbers = [column.name for column in table.columns if column.base_type in NUMBER_TYPES]
        usual = usual_position_pairs(numbers)
        chosen = [s for s in sources if not usual or any(_converts(table, s, p) for p in usual)]
        if not chosen:
            return usual
    return list(dict.fromkeys((source.ra, source.dec) for source in chosen))


def find_positions(
    conn: Connection,
    table: Table,
    ra: str | None = None,
    dec: str | None = None,
    *,
    prefix: str = "",
) -> Positions:
    """The columns given; else those that the table's ids come from; else those with usual names.

    Where that takes a guess, the error asks for the arguments `prefix` + ra and dec.
    """
    pair = position_arguments(prefix)
    if (ra is None) != (dec is None):
        raise CatalogError(f"pass both {pair}, or neither")
    sources = id_sources(conn, table.oid)
    if ra is not None and dec is not None:
        pairs = [(_given(table, ra, sources), _given(table, dec, sources))]
    else:
        pairs = _likely_pairs(table, sources)
    if not pairs:
        raise CatalogError(f"cannot tell which columns of {table} hold the position; pass {pair}")
    if len(pairs) > 1:
        choices = " or ".join(f"({display_name(a)}, {display_name(b)})" for a, b in pairs)
        raise CatalogError(f"the position in {table} may be {choices}; pass {pair}")
    [(ra, dec)] = pairs
    if ra == dec:
        raise CatalogError(f"{pair} both name the column {display_name(ra)}")
    for column in (table.column(c) for c in (ra, dec) if not isinstance(c, Expression)):
        if column.base_type not in NUMBER_TYPES:
            raise CatalogError(
                f"column {display_name(column.name)} of {table} is {column.type}, "
                "but a position must be a number of degrees"
            )
    tied = (s.column for s in sources if s.is_of(ra, dec) and s.is_valid and s.column)
    return Positions(ra, dec, next(tied, None))
