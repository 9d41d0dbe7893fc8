"""Passing rows from one server to another by binary COPY, without decoding them."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing

from psycopg import sql

from htmcore._db.connection import Connection
from htmcore._db.copy_arrow import COPY_HEADER, COPY_TRAILER
from htmcore._db.tables import TableName, identifiers

_BLOCK_BYTES = 1 << 18


def copy_out(conn: Connection, query: sql.Composable) -> Generator[bytes, None, None]:
    """A query's rows in blocks of whole rows, so that several queries' blocks may be mixed."""
    block, start = bytearray(), len(COPY_HEADER)
    statement = sql.SQL("COPY ({}) TO STDOUT (FORMAT binary)").format(query)
    with conn.cursor() as cursor, cursor.copy(statement) as copy:
        for row in copy:
            if len(block) >= _BLOCK_BYTES:
                yield bytes(block[start:])
                block, start = bytearray(), 0
            block += row
    yield bytes(block[start : -len(COPY_TRAILER)])


def copy_in(
    conn: Connection,
    table: TableName,
    columns: Sequence[str],
    blocks: Iterable[bytes],
    *,
    freeze: bool = False,
) -> int:
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary, FREEZE {})")
    with conn.cursor() as cursor:
        with cursor.copy(statement.format(table.identifier, identifiers(columns), freeze)) as copy:
            copy.write(COPY_HEADER)
            for block in blocks:
                copy.write(block)
            copy.write(COPY_TRAILER)
        return cursor.rowcount


def copy_between(
    source: Connection,
    query: sql.Composable,
    target: Connection,
    table: TableName,
    columns: Sequence[str],
    *,
    freeze: bool = False,
) -> int:
    with closing(copy_out(source, query)) as blocks:
        return copy_in(target, table, columns, blocks, freeze=freeze)
