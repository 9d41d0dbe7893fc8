"""Run a SELECT and stream its rows as Arrow batches."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import psycopg
import pyarrow as pa
from psycopg import sql
from psycopg.rows import tuple_row

from htmcore._columns import ARROW_TYPES, with_comment
from htmcore._db.cells import Cells, join_cells, stream_cells
from htmcore._db.decode import decode, decode_text, fit_doubles
from htmcore.errors import CatalogError, CatalogWarning

_BATCH_CELLS = 200_000
_BATCH_BYTES = 64 << 20
# The server waits while a chunk is packed, if that takes longer than its socket takes to fill.
_CHUNK_ROWS = 2000
_LEAST_CHUNK_ROWS = 250
_MAX_DECIMAL_DIGITS = 38


Params = Sequence[Any] | Mapping[str, Any] | None


def _arrow_type(type_oid: int, precision: int | None, scale: int | None) -> pa.DataType | None:
    """The Arrow type that holds a PostgreSQL type exactly, if there is one."""
    info = psycopg.postgres.types.get(type_oid)
    if info is None:
        return None
    kind = ARROW_TYPES.get(info.name)
    if info.name == "numeric" and precision and scale is not None:
        fits = 0 <= scale <= precision <= _MAX_DECIMAL_DIGITS
        kind = pa.decimal128(precision, scale) if fits else None
    return pa.list_(kind) if kind is not None and type_oid == info.array_oid else kind


class RowStream(NamedTuple):
    """A running query. Its owner must call `close`, even after the last batch."""

    schema: pa.Schema
    batches: Iterator[pa.RecordBatch]
    close: Callable[[], None]


def stream_query(
    connection: psycopg.Connection[Any],
    query: str | sql.Composable,
    params: Params = None,
    *,
    close: Callable[[], object] | None = None,
) -> RowStream:
    """Start one SELECT. The connection is busy until the stream is closed.

    `close` is called once, when that happens or the query fails. A type that Arrow lacks comes
    as text. Errors up to the first batch are raised here, before any output has begun.
    """
    text = query if isinstance(query, str) else query.as_string(connection)
    subquery = sql.SQL(text.strip().rstrip(";") + "\n")
    try:
        stream = _stream(connection, subquery, params)
        schema = next(stream)
    except BaseException:
        if close:
            close()
        raise

    def finish() -> None:
        stream.close()
        if close:
            close()

    return RowStream(schema, stream, finish)


def _stream(
    connection: psycopg.Connection[Any], query: sql.SQL, params: Params
) -> Generator[Any, None, None]:
    """Yield the schema, then the batches."""
    with psycopg.Cursor(connection, row_factory=tuple_row) as cursor:
        cursor.execute(sql.SQL("SELECT * FROM ({}) AS q LIMIT 0").format(query), params)
        columns = [_Column(column, connection.info.encoding) for column in cursor.description or []]
        comments = _comments(cursor)

    aliases = [sql.Identifier(f"c{i}") for i in range(len(columns))]
    outputs = [alias + column.cast for alias, column in zip(aliases, columns, strict=True)]
    select = sql.SQL("SELECT {} FROM ({}) AS q({})").format(
        sql.SQL(", ").join(outputs), query, sql.SQL(", ").join(aliases)
    )
    batch_rows = max(1, _BATCH_CELLS // max(1, len(columns)))
    chunk_rows = min(batch_rows, _CHUNK_ROWS, max(_LEAST_CHUNK_ROWS, batch_rows // 8))
    type_oids = {column.sent_oid for column in columns}
    with closing(stream_cells(connection, select, params, type_oids, chunk_rows)) as chunks:
        cells = _next_batch(chunks, batch_rows)
        for column, first in zip(columns, cells, strict=False):
            column.settle_type(first)
        schema = pa.schema(
            with_comment(pa.field(column.name, column.kind), comment or "")
            for column, comment in zip(columns, comments, strict=True)
        )
        yield schema
        while cells:
            yield pa.record_batch(list(map(_Column.to_array, columns, cells)), schema)
            cells = _next_batch(chunks, batch_rows)


def _next_batch(chunks: Iterator[list[Cells]], batch_rows: int) -> list[Cells]:
    """No columns once the rows are at an end."""
    taken, rows, size = [], 0, 0
    while rows < batch_rows and size < _BATCH_BYTES and (chunk := next(chunks, None)):
        taken.append(chunk)
        rows += len(chunk[0].lengths)
        size += sum(len(cells.data) for cells in chunk)
    return [join_cells(parts) for parts in zip(*taken, strict=True)]


class _Column:
    """How one column of a result is sent, and what it becomes."""

    def __init__(self, column: psycopg.Column, encoding: str) -> None:
        self.name, self.encoding, self.has_warned = column.name, encoding, False
        types = psycopg.postgres.types
        kind = _arrow_type(column.type_code, column.precision, column.scale)
        self.is_free_numeric = kind is None and column.type_code == types["numeric"].oid
        self.kind = kind or (pa.float64() if self.is_free_numeric else pa.string())
        if kind is not None and column.type_code == types["numeric"].array_oid:
            self.cast, self.sent_oid = sql.SQL("::pg_catalog.text[]"), types["text"].array_oid
        elif kind is None or pa.types.is_decimal(kind):
            self.cast, self.sent_oid = sql.SQL("::pg_catalog.text"), types["text"].oid
        else:
            self.cast, self.sent_oid = sql.SQL(""), column.type_code

    def settle_type(self, first: Cells) -> None:
        """A `numeric` of no stated precision is text if its first values need that."""
        if self.is_free_numeric and not fit_doubles(decode_text(first, "ascii")):
            self.kind, self.is_free_numeric = pa.string(), False

    def to_array(self, cells: Cells) -> pa.Array:
        if not self.is_free_numeric:
            return decode(cells, self.kind, self.encoding, self._warn)
        numbers = decode_text(cells, "ascii")
        if not fit_doubles(numbers):
            raise CatalogError(
                f'column "{self.name}" holds numbers too long for a double:'
                " cast it to numeric(38) or to text"
            )
        return numbers.cast(self.kind)

    def _warn(self, lost: str) -> None:
        if not self.has_warned:
            self.has_warned = True
            message = (
                f'column "{self.name}" holds {lost}, which is given as NULL, since'
                f" {self.kind} has no such value: cast the column to text to keep it"
            )
            warnings.warn(message, CatalogWarning, stacklevel=1)


def _comments(cursor: psycopg.Cursor[Any]) -> list[str | None]:
    """The comment of each column of the cursor's result that comes straight from a table."""
    result = cursor.pgresult
    assert result is not None
    positions = range(result.nfields)
    cursor.execute(
        "SELECT pg_catalog.col_description(t, c)"
        " FROM unnest(%s::oid[], %s::int[]) WITH ORDINALITY AS u(t, c, n) ORDER BY n",
        ([result.ftable(i) for i in positions], [result.ftablecol(i) for i in positions]),
    )
    return [comment for (comment,) in cursor]
