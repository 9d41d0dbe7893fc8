"""What a table's columns mean: their units, UCDs and descriptions, kept in their comments."""

from __future__ import annotations

from typing import NamedTuple

from htmcore._columns import parse_comment
from htmcore._db.connection import Connection
from htmcore._db.tables import Table, fetch_rows


class ColumnMetadata(NamedTuple):
    """Each is empty where it is not known. The unit is spelled as the loaded file spelled it."""

    unit: str
    ucd: str
    description: str


def column_metadata(conn: Connection, table: Table) -> dict[str, ColumnMetadata]:
    """For every column of a table or view, by its name, in the table's order."""
    rows = fetch_rows(
        conn,
        """SELECT attname, coalesce(pg_catalog.col_description(attrelid, attnum), '')
           FROM pg_catalog.pg_attribute
           WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped ORDER BY attnum""",
        [table.oid],
    )
    return {name: ColumnMetadata(*parse_comment(comment)) for name, comment in rows}
