"""A query's rows as packed binary cells, with no Python object for a row or a value.

psycopg sends the query and, if the reader stops early, cancels it. Between those, chunks of rows
are taken from its connection and packed by the core, which calls libpq's own accessors. So the
query runs in the caller's session, with its transaction, settings and temporary tables.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import cache
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import generators, pq, sql
from psycopg.rows import tuple_row
from psycopg.types.string import ByteaBinaryLoader

from htmcore._core import ffi, lib
from htmcore.errors import CatalogError

_WITH_ROWS = (pq.ExecStatus.SINGLE_TUPLE, pq.ExecStatus.TUPLES_CHUNK)
_ACCESSORS = {"is_null": "PQgetisnull", "length": "PQgetlength", "value": "PQgetvalue"}


class Cells(NamedTuple):
    """One column: each value's length, which is -1 for NULL, and the values end to end."""

    lengths: NDArray[np.int32]
    data: NDArray[np.uint8]


def join_cells(parts: Sequence[Cells]) -> Cells:
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def array_items(arrays: Cells) -> tuple[NDArray[np.int32], Cells]:
    """The number of items in each array, whatever its dimensions, and all the items."""
    counts = np.empty_like(arrays.lengths)
    lengths, data = np.empty(len(arrays.data) // 4, np.int32), np.empty_like(arrays.data)
    size = lib.htm_unpack_arrays(
        ffi.from_buffer("int32_t[]", arrays.lengths),
        len(counts),
        ffi.from_buffer("uint8_t[]", arrays.data),
        ffi.from_buffer("int32_t[]", counts),
        ffi.from_buffer("int32_t[]", lengths),
        ffi.from_buffer("uint8_t[]", data),
    )
    if size < 0:
        raise CatalogError("the server sent a malformed array")
    return counts, Cells(lengths[: counts.sum()], data[:size])


def stream_cells(
    connection: psycopg.Connection[Any],
    query: sql.Composed,
    params: Any,
    type_oids: Iterable[int],
    chunk_rows: int,
) -> Generator[list[Cells], None, None]:
    """The columns of each chunk of rows. `type_oids` holds the types of the result."""
    with psycopg.Cursor(connection, row_factory=tuple_row) as cursor:
        for oid in type_oids:  # psycopg loads the first row, and refuses some values
            cursor.adapters.register_loader(oid, ByteaBinaryLoader)
        size = chunk_rows if psycopg.capabilities.has_stream_chunked() else 1
        with closing(cursor.stream(query, params, binary=True, size=size)) as rows:  # type: ignore[type-var]
            if next(rows, None) is None or cursor.pgresult is None:
                return
            results = chain([cursor.pgresult], _later_chunks(connection))
            if size == chunk_rows and (accessors := _libpq_accessors()):
                yield from (_pack(result, accessors) for result in results)
            while group := list(islice(results, chunk_rows // size)):
                yield _pack_slowly(group)


def _later_chunks(connection: psycopg.Connection[Any]) -> Iterator[pq.abc.PGresult]:
    failure = None
    while (result := connection.wait(generators.fetch(connection.pgconn))) is not None:
        if result.status in _WITH_ROWS:
            yield result
        elif result.status != pq.ExecStatus.TUPLES_OK:
            failure = psycopg.errors.error_from_result(result, connection.info.encoding)
            if (
                connection.closed
                or result.error_field(pq.DiagnosticField.SEVERITY_NONLOCALIZED) != b"ERROR"
            ):
                break  # nothing follows the end of a session
    if failure is not None:
        raise failure


@cache
def _libpq_accessors() -> dict[str, Any] | None:
    """Those of the very libpq that psycopg's compiled module links. None without that module."""
    try:
        library = ctypes.CDLL(sys.modules[pq.PGresult.__module__].__file__)
        functions = {field: getattr(library, name) for field, name in _ACCESSORS.items()}
    except (KeyError, OSError, AttributeError):
        return None
    fields = dict(ffi.typeof("HtmCellTable").fields)
    return {
        field: ffi.cast(fields[field].type, ctypes.cast(function, ctypes.c_void_p).value)
        for field, function in functions.items()
    }


def _pack(result: Any, accessors: dict[str, Any]) -> list[Cells]:
    row_count, column_count = result.ntuples, result.nfields
    shape = {"row_count": row_count, "column_count": column_count}
    table = ffi.new(
        "HtmCellTable *", {"table": ffi.cast("void *", result.pgresult_ptr), **shape, **accessors}
    )
    lengths = np.empty((column_count, row_count), np.int32)
    sizes = np.empty(column_count, np.int64)
    lengths_pointer = ffi.from_buffer("int32_t[]", lengths)
    lib.htm_measure_cells(table, lengths_pointer, ffi.from_buffer("int64_t[]", sizes))
    ends = sizes.cumsum()
    data = np.empty(ends[-1], np.uint8)
    lib.htm_pack_cells(
        table,
        lengths_pointer,
        ffi.from_buffer("int64_t[]", ends - sizes),
        ffi.from_buffer("uint8_t[]", data),
    )
    spans = zip(lengths, sizes.tolist(), ends.tolist(), strict=True)
    return [Cells(column, data[end - size : end]) for column, size, end in spans]


def _pack_slowly(results: list[pq.abc.PGresult]) -> list[Cells]:
    """For a libpq older than 17, which gives single rows, or a psycopg in pure Python."""
    rows = [(result.get_value, row) for result in results for row in range(result.ntuples)]
    columns = []
    for column in range(results[0].nfields):
        values = [get_value(row, column) for get_value, row in rows]
        lengths = np.array([-1 if value is None else len(value) for value in values], np.int32)
        columns.append(Cells(lengths, np.frombuffer(b"".join(filter(None, values)), np.uint8)))
    return columns
