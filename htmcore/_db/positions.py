"""Finding a table's position columns, and the id column that the schema ties to them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from psycopg import sql

from htmcore._arguments import position_arguments
from htmcore._db.connection import Connection
from htmcore._db.tables import Table, fetch_rows
from htmcore._names import IDENTIFIER_PATTERN, display_name, unquote, usual_position_pairs
from htmcore.errors import CatalogError

NUMBER_TYPES = frozenset({"float8", "float4", "numeric", "int8", "int4", "int2"})


_NAME = IDENTIFIER_PATTERN
_ARGUMENT = rf"\(?({_NAME})(?:\)::double precision)?"
_ID_CALL = rf'(?:{_NAME}\.)?"?(?:htm_id|fhtmeq|fhtmlatlon)"?\({_ARGUMENT}, {_ARGUMENT}(?:, 20)?\)'
_ID_CHECK = rf"\(NOT \(({_NAME}) IS DISTINCT FROM {_ID_CALL}\)\)"


@dataclass(frozen=True)
class IdSource:
    """One place where a table's schema computes level-20 ids from two of its columns."""

    kind: Literal["check", "generated", "index"]
    name: str  # Of the constraint, column or index.
    ra: str
    dec: str
    column: str | None  # None for an expression index.
    is_valid: bool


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


def id_sources(conn: Connection, table_oid: int) -> list[IdSource]:
    """The table's id constraints, generated id columns and id expression indexes."""
    rows = fetch_rows(
        conn,
        """SELECT 'check', conname, pg_get_expr(conbin, conrelid), convalidated
           FROM pg_constraint WHERE conrelid = %s AND contype = 'c'
           UNION ALL
           SELECT 'generated', attname, pg_get_expr(adbin, adrelid), true
           FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
           WHERE adrelid = %s AND attgenerated = 's'
           UNION ALL
           SELECT 'index', relname, pg_get_expr(indexprs, indrelid), indisvalid
           FROM pg_index JOIN pg_class ON oid = indexrelid
           WHERE indrelid = %s AND indkey[0] = 0 AND indpred IS NULL
           ORDER BY 1, 2""",
        [table_oid] * 3,
    )
    sources = []
    for kind, name, expression, is_valid in rows:
        if found := re.fullmatch(_ID_CHECK if kind == "check" else _ID_CALL, expression):
            *checked, ra, dec = map(unquote, found.groups())
            if re.search(r'fhtmlatlon"?\(', expression):
                ra, dec = dec, ra
            column = checked[0] if checked else name if kind == "generated" else None
            sources.append(IdSource(kind, name, ra, dec, column, is_valid))
    return sources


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
    tied = (s.column for s in sources if (s.ra, s.dec) == (ra, dec) and s.is_valid and s.column)
    return Positions(ra, dec, next(tied, None))
