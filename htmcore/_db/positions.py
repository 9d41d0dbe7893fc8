"""Finding a table's position columns, and the id column that the schema ties to them."""

from __future__ import annotations

from dataclasses import dataclass

from psycopg import sql

from htmcore._arguments import position_arguments
from htmcore._db.connection import Connection
from htmcore._db.id_column import id_sources
from htmcore._db.tables import Table
from htmcore._names import display_name, usual_position_pairs
from htmcore.errors import CatalogError

NUMBER_TYPES = frozenset({"float8", "float4", "numeric", "int8", "int4", "int2"})


@dataclass(frozen=True)
class Positions:
    """A table's position columns. `id_column` is certain to equal htm_id(ra, dec), or is None."""

    ra: str
    dec: str
    id_column: str | None

    def arguments(self, alias: str | None = None) -> sql.Composed:
        """`ra, dec` or `alias.ra, alias.dec`, to pass to a search predicate."""
        prefix = () if alias is None else (alias,)
        return sql.SQL(", ").join(sql.Identifier(*prefix, name) for name in (self.ra, self.dec))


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
        pairs = [(table.column(ra).name, table.column(dec).name)]
    else:
        pairs = list(dict.fromkeys((source.ra, source.dec) for source in sources))
        numbers = [column.name for column in table.columns if column.base_type in NUMBER_TYPES]
        pairs = pairs or usual_position_pairs(numbers)
    if not pairs:
        raise CatalogError(f"cannot tell which columns of {table} hold the position; pass {pair}")
    if len(pairs) > 1:
        choices = " or ".join(f"({display_name(a)}, {display_name(b)})" for a, b in pairs)
        raise CatalogError(f"the position in {table} may be {choices}; pass {pair}")
    [(ra, dec)] = pairs
    if ra == dec:
        raise CatalogError(f"{pair} both name the column {display_name(ra)}")
    for column in (table.column(ra), table.column(dec)):
        if column.base_type not in NUMBER_TYPES:
            raise CatalogError(
                f"column {display_name(column.name)} of {table} is {column.type}, "
                "but a position must be a number of degrees"
            )
    tied = (s.column for s in sources if s.is_of(ra, dec) and s.is_valid and s.column)
    return Positions(ra, dec, next(tied, None))
