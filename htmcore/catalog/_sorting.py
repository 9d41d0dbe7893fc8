"""A catalogue's rows with their ids, in id order, in bounded memory.

Rows are sorted in runs, which go to a temporary file in pieces. To merge the runs, the pieces are
read in the order of their first ids: every row below the next piece's first id is then in hand.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from htmcore._columns import one_batch, unique_names, width_factor
from htmcore._db import DEFAULT_ID_COLUMN
from htmcore._names import derived_name
from htmcore._tableio import Catalog
from htmcore.errors import CatalogError
from htmcore.mesh import htm_id

_RUN_BYTES = 24 << 20
_MERGE_BYTES = 4 << 20
# A merge holds back up to a piece of each run, so this many runs hold back one run's bytes.
_PIECES_PER_RUN = _MAX_MERGED_RUNS = 128
_ID_BITS = 44
_NO_ID = 0  # The kernel's id for an impossible position. It sorts first, and is stored as NULL.


class _Piece(NamedTuple):
    first_id: int
    last_id: int
    rows: int
    offset: int
    size: int


class _Runs:
    """Sorted runs in a temporary file, which has no name and so cannot outlive the process."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.runs: list[list[_Piece]] = []
        self.schema: pa.Schema | None = None

    def close(self) -> None:
        with suppress(OSError):  # Closing writes again what a full disk has refused.
            self._file.close()

    def add(self, batches: Iterable[pa.RecordBatch]) -> None:
        run = []
        for batch in batches:
            self.schema = batch.schema
            step = _piece_rows(batch)
            ids = _ids(batch)
            for start in range(0, len(batch), step):
                data, span = batch.slice(start, step).serialize(), ids[start : start + step]
                run.append(
                    _Piece(int(span[0]), int(span[-1]), len(span), self._file.tell(), len(data))
                )
                try:
                    self._file.write(data)
                    self._file.flush()
                except OSError as error:
                    raise CatalogError(
                        f"cannot sort the rows in {tempfile.gettempdir()} ({error.strerror}):"
                        " set TMPDIR to a folder with more room"
                    ) from None
        self.runs.append(run)

    def merge(self, pieces: Iterable[_Piece]) -> Iterator[pa.RecordBatch]:
        ordered = sorted(pieces)
        held: list[pa.RecordBatch] = []
        new_bytes = kept_bytes = 0
        for i, piece in enumerate(ordered, start=1):
            data = os.pread(self._file.fileno(), piece.size, piece.offset)
            held.append(pa.ipc.read_record_batch(data, self.schema))
            new_bytes += piece.size
            if i < len(ordered) and new_bytes < max(
                _MERGE_BYTES * width_factor(held[0].num_columns), kept_bytes
            ):
                continue
            batch = one_batch(pa.Table.from_batches(held))
            batch = batch.take(_order(_ids(batch)))
            ready = len(batch)
            if i < len(ordered):
                ready = int(np.searchsorted(_ids(batch), ordered[i].first_id, side="right"))
            held, new_bytes = [batch.slice(ready)], 0
            kept_bytes = held[0].nbytes
            if ready:
                yield batch.slice(0, ready)


class SortedRows:
    """The id column comes last.

    A column of the file with the same name is dropped if it holds the very same ids, and is
    otherwise kept with "_in_file" after its name.
    """

    def __init__(self, catalog: Catalog, column: str) -> None:
        self._catalog, self._column = catalog, column
        self._runs = _Runs()
        self.row_count = self.rows_without_position = 0
        self._has_other_ids = False

    def batches(self, lo: int | None = None, hi: int | None = None) -> Iterator[pa.RecordBatch]:
        """The rows with lo <= id < hi. NULL ids come first, and only if `lo` is None.

        It may be called again, and from several threads at once.
        """
        low, high = _NO_ID if lo is None else max(lo, 1), 1 << _ID_BITS if hi is None else hi
        pieces = (
            p for run in self._runs.runs for p in run if p.last_id >= low and p.first_id < high
        )
        for batch in self._runs.merge(pieces):
            start, end = np.searchsorted(_ids(batch), [low, high])
            if start < end:
                batch = batch.slice(start, end - start)
                ids = _ids(batch)
                columns = [batch.column(i) for i in self._kept]
                id_column = pa.array(ids, mask=ids == _NO_ID if ids[0] == _NO_ID else None)
                yield pa.record_batch([*columns, id_column], self.schema)

    def _sort(self) -> None:
        self._catalog.consume(self._write_runs)
        while len(self._runs.runs) > _MAX_MERGED_RUNS:
            with closing(self._runs) as short:
                self._runs = _Runs()
                for start in range(0, len(short.runs), _MAX_MERGED_RUNS):
                    group = short.runs[start : start + _MAX_MERGED_RUNS]
                    self._runs.add(short.merge(piece for run in group for piece in run))

        fields = list(self._catalog.schema)
        self._kept = [
            i for i, f in enumerate(fields) if f.name != self._column or self._has_other_ids
        ]
        kept = [fields[i] for i in self._kept]
        renamed = derived_name("", self._column, "_in_file")
        names = unique_names([renamed if f.name == self._column else f.name for f in kept])
        self.schema = pa.schema(
            [*map(pa.Field.with_name, kept, names), pa.field(self._column, pa.int64())]
        )

    def _write_runs(self, batches: Iterator[pa.RecordBatch]) -> None:
        self._runs.close()
        self._runs = _Runs()
        self.row_count = self.rows_without_position = 0
        held: list[pa.RecordBatch] = []
        size = 0
        for batch in batches:
            held.append(self._with_ids(batch))
            size += held[-1].nbytes
            if size >= _run_bytes(batch):
                self._runs.add(_run(held))
                held, size = [], 0
        if held:
            self._runs.add(_run(held))

    def _with_ids(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        ra, dec = (
            batch.column(name).cast(pa.float64()).to_numpy(zero_copy_only=False)
            for name in (self._catalog.ra, self._catalog.dec)
        )
        ids = np.asarray(htm_id(ra, dec), np.int64)
        self.row_count += len(ids)
        self.rows_without_position += len(ids) - int(np.count_nonzero(ids))
        if self._column in batch.schema.names and not self._has_other_ids:
            own = batch.column(self._column)
            self._has_other_ids = own.type != pa.int64() or not np.array_equal(
                own.fill_null(_NO_ID), ids
            )
        return batch.append_column("", pa.array(ids))


@contextmanager
def sort_by_id(catalog: Catalog, column: str = DEFAULT_ID_COLUMN) -> Iterator[SortedRows]:
    """Read the whole catalogue. The temporary file takes about the size of its rows in binary."""
    if column in (catalog.ra, catalog.dec):
        raise CatalogError(f'the id column cannot be "{column}", which holds the position')
    rows = SortedRows(catalog, column)
    try:
        rows._sort()
        yield rows
    finally:
        rows._runs.close()


def _ids(batch: pa.RecordBatch) -> NDArray[np.int64]:
    return np.asarray(batch.column(batch.num_columns - 1))


def _run_bytes(batch: pa.RecordBatch) -> int:
    return _RUN_BYTES * min(width_factor(batch.num_columns), 4)


def _piece_rows(batch: pa.RecordBatch) -> int:
    return max(1, int(len(batch) * _run_bytes(batch) // (_PIECES_PER_RUN * batch.nbytes)))


def _run(batches: list[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The rows in id order, a piece at a time. The list is emptied, to free its memory."""
    batch = one_batch(pa.Table.from_batches(batches))
    batches.clear()
    order = _order(_ids(batch))
    step = _piece_rows(batch)
    for start in range(0, len(batch), step):
        yield batch.take(order[start : start + step])


def _order(ids: NDArray[np.int64]) -> NDArray[np.int64]:
    row_bits = 64 - _ID_BITS
    if len(ids) > 1 << row_bits:
        return np.argsort(ids, kind="stable")
    # Sorting keys that carry their row numbers is several times faster than argsort.
    keys = ids.view(np.uint64) << np.uint64(row_bits)
    keys |= np.arange(len(ids), dtype=np.uint64)
    keys.sort()
    keys &= np.uint64((1 << row_bits) - 1)
    return keys.view(np.int64)
