"""Arrow batches into PostgreSQL by binary COPY, encoded a column at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import groupby
from typing import Any, BinaryIO, cast

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from psycopg import sql

from htmcore._columns import (
    comment_of,
    null_mask,
    string_buffers,
    string_bytes,
    type_name,
    width_factor,
)
from htmcore._prefetch import prefetched

COPY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
COPY_TRAILER = b"\xff\xff"
_ENCODE_BYTES = 2 << 20
EPOCH_DAYS = 10_957  # From 1970, Arrow's epoch, to 2000, PostgreSQL's.
_NUMERIC_NEGATIVE = 0x4000


def column_definitions(schema: pa.Schema) -> sql.Composed:
    """What goes between the brackets of CREATE TABLE."""
    return sql.SQL(", ").join(
        sql.SQL("{} pg_catalog.{}").format(sql.Identifier(f.name), sql.SQL(type_name(f.type)))
        for f in schema
    )


def comment_columns(
    connection: psycopg.Connection[Any], table: sql.Composable, schema: pa.Schema
) -> None:
    """Keep the columns' units and descriptions."""
    for field in schema:
        if comment := comment_of(field):
            statement = sql.SQL("COMMENT ON COLUMN {}.{} IS {}")
            connection.execute(statement.format(table, sql.Identifier(field.name), comment))


def copy_batches(
    connection: psycopg.Connection[Any],
    table: sql.Composable,
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
    *,
    freeze: bool = False,
) -> int:
    """Copy the rows into the table's columns of the same names and types; return their count.

    `freeze` needs a table made in this transaction, and spares it a first vacuum.
    """
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary, FREEZE {})").format(
        table, sql.SQL(", ").join(map(sql.Identifier, schema.names)), freeze
    )
    with connection.cursor() as cursor:
        with cursor.copy(statement) as copy, closing(prefetched(copy_blocks(batches))) as blocks:
            for block in blocks:
                copy.write(block)
        return cursor.rowcount


def copy_text(
    connection: psycopg.Connection[Any],
    table: sql.Composable,
    columns: Sequence[str],
    write_csv: Callable[[BinaryIO], object],
) -> int:
    """Slower than `copy_batches`, but the server reads each value as its column's type.

    `write_csv` writes a header and the rows to the stream that it is given.
    """
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT csv, HEADER)").format(
        table, sql.SQL(", ").join(map(sql.Identifier, columns))
    )
    with connection.cursor() as cursor:
        with cursor.copy(statement) as copy:
            write_csv(cast(BinaryIO, copy))
        return cursor.rowcount


def copy_blocks(batches: Iterable[pa.RecordBatch]) -> Iterator[bytes | memoryview]:
    yield COPY_HEADER
    for batch in batches:
        size = _ENCODE_BYTES * width_factor(batch.num_columns)
        step = max(1, len(batch) * size // max(1, batch.nbytes))
        for start in range(0, len(batch), step):
            yield _encode_rows(batch.slice(start, step))
    yield COPY_TRAILER


def _encode_rows(batch: pa.RecordBatch) -> memoryview:
    """Each row is its count of fields, then each field's length (-1 for NULL) and bytes."""
    parts: list[Any] = [np.full(len(batch), batch.num_columns, ">i2")]
    for column in batch.columns:
        parts += _field_parts(column)
    return string_bytes(_join(parts))


def _field_parts(array: pa.Array) -> list[Any]:
    """Numpy arrays of fixed-width items, and Arrow binary arrays, that join into the fields."""
    kind = array.type
    if pa.types.is_list(kind):
        payload = _array_payload(array)
    elif pa.types.is_decimal(kind):
        payload = _as_binary(_numeric_payload(array))
    elif kind in (pa.string(), pa.binary()):
        payload = array.cast(pa.binary())
    else:
        values = _fixed_payload(array)
        lengths = np.full(len(array), values.itemsize, ">i4")
        if not array.null_count:
            return [lengths, values]
        is_null = null_mask(array)
        lengths[is_null] = -1
        return [lengths, np.ma.array(values, mask=is_null)]

    lengths = np.diff(string_buffers(payload)[0]).astype(">i4")
    if array.null_count:
        lengths[null_mask(array)] = -1
        payload = pc.if_else(array.is_valid(), payload, b"")
    return [lengths, payload]


def _fixed_payload(array: pa.Array) -> NDArray[Any]:
    kind = array.type
    if kind == pa.bool_():
        array = array.cast(pa.uint8())
    wire = np.dtype(f">{'f' if pa.types.is_floating(kind) else 'i'}{array.type.byte_width}")
    values: NDArray[Any] = np.frombuffer(array.buffers()[1], wire.newbyteorder("="))
    values = values[array.offset : array.offset + len(array)]
    if pa.types.is_date(kind):
        values = values - EPOCH_DAYS
    elif pa.types.is_timestamp(kind):
        values = values - EPOCH_DAYS * 86_400_000_000
    return values.astype(wire)


def _numeric_payload(array: pa.Array) -> NDArray[Any]:
    """Four words (digit count, weight, sign, scale), then base-10,000 digits.

    All values get the same count: the server drops leading and trailing zeros.
    """
    scale = array.type.scale
    fraction_digits, whole_digits = -(-scale // 4), -(-(array.type.precision - scale) // 4)
    digits = whole_digits + fraction_digits
    unscaled = array.view(pa.decimal128(38, 0)).cast(pa.string()).fill_null("0")
    text = pc.ascii_lpad(pc.ascii_ltrim(unscaled, "-"), 4 * whole_digits + scale, "0")
    text = pc.ascii_rpad(text, 4 * digits, "0")
    figures = np.frombuffer(string_bytes(text), np.uint8).reshape(-1, digits, 4) - ord("0")

    words = np.empty((len(array), 4 + digits), ">i2")
    words[:, :4] = digits, whole_digits - 1, 0, scale
    words[pc.starts_with(unscaled, "-").to_numpy(zero_copy_only=False), 2] = _NUMERIC_NEGATIVE
    words[:, 4:] = figures @ np.array([1000, 100, 10, 1], np.int16)
    return words


def _array_payload(array: pa.Array) -> pa.Array:
    """Five words (dimensions, has NULLs, item type, length, lower bound), then the items."""
    items = array.flatten()
    lengths = pc.list_value_length(array).fill_null(0).to_numpy()
    item_type = psycopg.postgres.types[type_name(items.type).partition("(")[0]]
    head = np.empty((len(array), 5), ">i4")
    head[:] = 1, items.null_count > 0, item_type.oid, 0, 1
    head[:, 3] = lengths
    if len(items) == 0:
        return _as_binary(head)
    offsets, data = string_buffers(_join(_field_parts(items)))
    ends = offsets[np.concatenate([[0], lengths.cumsum()])]
    return _join([head, _binary_array(ends, data)])


def _join(parts: list[Any]) -> pa.Array:
    """Join the parts row by row. Neighbours of fixed width are first packed into records."""
    arrays = []
    for is_fixed, group in groupby(parts, lambda part: isinstance(part, np.ndarray)):
        members = list(group)
        arrays += [_pack(members)] if is_fixed else members
    return arrays[0] if len(arrays) == 1 else pc.binary_join_element_wise(*arrays, b"")


def _pack(parts: list[NDArray[Any]]) -> pa.Array:
    """Masked items are left out."""
    layout = [(f"f{i}", part.dtype, part.shape[1:]) for i, part in enumerate(parts)]
    records = np.empty(len(parts[0]), layout)
    for i, part in enumerate(parts):
        records[f"f{i}"] = np.ma.getdata(part)
    if not any(map(np.ma.isMaskedArray, parts)):
        return _as_binary(records)
    is_kept = ~np.stack([np.ma.getmaskarray(part) for part in parts], axis=1)
    sizes = np.array([part.itemsize for part in parts], np.int32)
    offsets = np.concatenate([[0], (is_kept @ sizes).cumsum()]).astype(np.int32)
    return _binary_array(offsets, records.view(np.uint8)[is_kept.repeat(sizes, axis=1).ravel()])


def _as_binary(rows: NDArray[Any]) -> pa.Array:
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * np.int32(rows.nbytes // len(rows))
    return _binary_array(offsets, rows.reshape(-1).view(np.uint8))


def _binary_array(offsets: NDArray[np.int32], data: NDArray[np.uint8]) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)
