"""`stream_query` for a stranger's SELECT, whose rows must not be able to fill the memory.

libpq holds a chunk of rows whole, however wide they are. So where the stranger can make values of
any length, chunks have few rows, and the server refuses to send a row that is past the limit.
A table's own columns, each selected once, are as wide as its owner made them, and need neither.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import psycopg
import pyarrow as pa
from psycopg import sql

from htmcore._db.cells import Cells, join_cells, stream_cells
from htmcore._db.connection import Connection
from htmcore._db.query import RowStream, _Column
from htmcore.errors import LimitError

MAX_ROW_BYTES = 2 << 20
_WIDE_CHUNK_ROWS = 12
_STORED_CHUNK_ROWS = 500
_CHUNK_CELLS = 25_000
_BATCH_CELLS = 200_000
_BATCH_BYTES = 8 << 20
_ARRAY_ITEM_BYTES = 12
_TOO_WIDE = " bytes in a row"


def stream_bounded(
    conn: Connection, query: str, max_rows: int, *, trusts_tables: bool = True
) -> RowStream:
    """The query's first rows. Their fields have no notes."""
    stream = _stream(conn, query, max_rows, trusts_tables)
    return RowStream(next(stream), stream, stream.close)


def _size_sql(name: str, column: _Column) -> str | None:
    """None for a type of fixed width."""
    kind = column.kind
    if pa.types.is_list(kind) and pa.types.is_primitive(kind.value_type):
        return f"{_ARRAY_ITEM_BYTES} * pg_catalog.cardinality({name})::bigint"
    if kind == pa.binary():
        return f"pg_catalog.octet_length({name})::bigint"
    if column.is_free_numeric or kind == pa.string() or pa.types.is_list(kind):
        return f"pg_catalog.octet_length({name}::pg_catalog.text)::bigint"
    return None


def _stream(
    conn: Connection, query: str, max_rows: int, trusts_tables: bool
) -> Generator[Any, None, None]:
    """Yields the schema, then the batches."""
    probe = conn.execute(f"SELECT * FROM ({query}) AS result LIMIT 0".encode())
    assert probe.description is not None and probe.pgresult is not None
    columns = {f"c{i}": _Column(c, conn.info.encoding) for i, c in enumerate(probe.description)}
    outputs = ", ".join(name + column.cast.as_string() for name, column in columns.items())
    select = (
        f"SELECT {outputs} FROM (SELECT * FROM ({query}) AS result LIMIT {max_rows})"
        f" AS q ({', '.join(columns)})"
    )
    chunk_rows = min(2000, _CHUNK_CELLS // len(columns))
    sizes = {i: size for i, each in enumerate(columns.items()) if (size := _size_sql(*each))}
    origins = {(probe.pgresult.ftable(i), probe.pgresult.ftablecol(i)) for i in sizes}
    if sizes and trusts_tables and len(origins - {(0, 0)}) == len(sizes):
        chunk_rows = min(chunk_rows, _STORED_CHUNK_ROWS)
    elif sizes:
        chunk_rows = min(chunk_rows, _WIDE_CHUNK_ROWS)
        size = " + ".join(f"coalesce({each}, 0)" for each in sizes.values())
        select += (  # Plain SQL can raise an error only by such a cast.
            f" WHERE CASE WHEN {size} <= {MAX_ROW_BYTES} THEN true"
            f" ELSE (({size})::pg_catalog.text || '{_TOO_WIDE}')::boolean END"
        )
    type_oids = {column.sent_oid for column in columns.values()}
    statement = sql.Composed([sql.SQL(select)])
    with closing(stream_cells(conn, statement, None, type_oids, chunk_rows)) as chunks:
        cells = _next_batch(chunks)
        for column, first in zip(columns.values(), cells, strict=False):
            column.settle_type(first)
        schema = pa.schema((column.name, column.kind) for column in columns.values())
        yield schema
        while cells:
            yield pa.record_batch(list(map(_Column.to_array, columns.values(), cells)), schema)
            cells = _next_batch(chunks)


def _next_batch(chunks: Iterator[list[Cells]]) -> list[Cells]:
    taken, count, size = [], 0, 0
    try:
        while count < _BATCH_CELLS and size < _BATCH_BYTES and (chunk := next(chunks, None)):
            taken.append(chunk)
            count += len(chunk) * len(chunk[0].lengths)
            size += sum(len(cells.data) for cells in chunk)
    except psycopg.errors.InvalidTextRepresentation as error:
        if _TOO_WIDE not in (error.diag.message_primary or ""):
            raise
        raise LimitError(
            f"a row of the result is past the limit of {MAX_ROW_BYTES:,} bytes"
        ) from None
    return (
        taken[0] if len(taken) == 1 else [join_cells(parts) for parts in zip(*taken, strict=True)]
    )
