"""A few rows from all over a table, at a cost that does not grow with it."""

from __future__ import annotations

from psycopg import sql

from htmcore._db import Connection, Table
from htmcore.catalog._backfill.ledger import block_count

_SAMPLED_PAGES = 200


def sampled(conn: Connection, table: Table) -> sql.Composed:
    """An item for FROM."""
    percent = min(100.0, 100 * _SAMPLED_PAGES / max(block_count(conn, table), 1))
    return sql.SQL("ONLY {} TABLESAMPLE system ({})").format(table.identifier, percent)
