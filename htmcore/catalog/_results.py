"""The rows of a search, a match or a query, streamed to where they are wanted."""

from __future__ import annotations

import os
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Self

import pyarrow as pa

from htmcore._compression import compressing
from htmcore._db import adopting_errors, stream_query
from htmcore._tableio import format_of, write_batches
from htmcore.catalog import _frames, _preview
from htmcore.errors import CatalogError

if TYPE_CHECKING:
    from astropy.table import Table
    from psycopg import sql

    from htmcore._db import Connection, Params


class Result:
    """Rows that can be read once: as Arrow batches, as a table in memory, or into a file.

    Reading to the end closes the result. Use it as a context manager if you may stop early.
    Displaying it shows its first rows, and leaves them to be read.
    The `unit`, `ucd` and `description` metadata of the schema's fields go to every output that
    has a place for them.
    """

    def __init__(
        self,
        schema: pa.Schema,
        batches: Iterable[pa.RecordBatch],
        close: Callable[[], object] | None = None,
    ) -> None:
        self._schema = schema
        self._batches: _Lookahead | None = _Lookahead(batches)
        self._close = close

    @property
    def schema(self) -> pa.Schema:
        """The columns' names and Arrow types."""
        return self._schema

    def batches(self) -> Iterator[pa.RecordBatch]:
        """The rows as Arrow batches, in bounded memory."""
        if self._batches is None:
            raise CatalogError("this result has been read or closed: run the query again")
        batches, self._batches = self._batches, None
        return self._drain(batches)

    def _drain(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        with adopting_errors(), self:
            for batch in batches:
                yield pa.record_batch(batch.columns, self._schema)

    def to_arrow(self) -> pa.Table:
        """All rows as an Arrow table."""
        table = pa.Table.from_batches(self.batches(), self._schema)
        return _frames.with_nullable_integers(table)

    def to_table(self) -> Table:
        """All rows as an astropy table, in which NULL is masked."""
        from htmcore._tableio import to_astropy

        rows = self.to_arrow()
        table = to_astropy(rows)
        for name, regions in _frames.region_columns(rows).items():
            old = table[name]
            table[name] = old.__class__(regions, description=old.description, meta=old.meta)
            if hasattr(old, "mask"):
                table[name].mask = old.mask
        return table

    def to_pandas(self) -> Any:
        """All rows as a pandas frame. Integers are nullable, so ids stay exact beside NULLs."""
        pandas = _frames.library("pandas")
        return _frames.to_pandas(self.to_arrow(), pandas)

    def to_polars(self) -> Any:
        """All rows as a polars frame."""
        polars = _frames.library("polars")
        return _frames.to_polars(self.to_arrow(), polars)

    def write(self, target: str | os.PathLike[str] | BinaryIO, format: str | None = None) -> int:
        """Write the rows in bounded memory, and return their count.

        `format` is "table" (aligned text), "csv", "parquet", "fits" or "votable". A path's suffix
        gives the default. The file at a path is replaced only once all rows are written.
        """
        with self:
            if not isinstance(target, str | os.PathLike):
                return write_batches(self._schema, self.batches(), target, format or "table")
            path = Path(target)
            format = format or format_of(path)
            with _replacing(path) as file, compressing(file, path.name) as sink:
                return write_batches(self._schema, self.batches(), sink, format)

    def close(self) -> None:
        """Stop the query, and give back its connection."""
        close, self._close, self._batches = self._close, None, None
        if close:
            with adopting_errors():
                close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        head = self._head()
        return f"<Result that {head}>" if isinstance(head, str) else _preview.as_text(head)

    def _repr_html_(self) -> str | None:
        head = self._head()
        return None if isinstance(head, str) else _preview.as_html(head)

    def _head(self) -> pa.Table | str:
        """The first rows, or why there are none to show."""
        if self._batches is None:
            return "has been read or closed"
        ahead = self._batches.peek(_preview.SHOWN_ROWS + 1)
        if self._batches.failure is not None:
            return f"failed: {self._batches.failure!r}"
        batches = [pa.record_batch(batch.columns, self._schema) for batch in ahead]
        return pa.Table.from_batches(batches, self._schema)


class _Lookahead:
    """Batches whose first can be seen without being taken.

    A generator that has raised looks finished. So a failure is kept for the reader, who would
    otherwise take a part of the rows for all of them.
    """

    def __init__(self, batches: Iterable[pa.RecordBatch]) -> None:
        self._rest = iter(batches)
        self._ahead: deque[pa.RecordBatch] = deque()
        self.failure: BaseException | None = None

    def peek(self, rows: int) -> list[pa.RecordBatch]:
        """Batches with at least so many rows, unless there are no more."""
        try:
            while self.failure is None and sum(map(len, self._ahead)) < rows:
                if (batch := next(self._rest, None)) is None:
                    break
                self._ahead.append(batch)
        except Exception as error:
            self.failure = error
        except BaseException:
            self.failure = CatalogError("this result was interrupted: run the query again")
            raise
        return list(self._ahead)

    def __iter__(self) -> Iterator[pa.RecordBatch]:
        if self.failure is not None:
            raise self.failure
        while self._ahead:
            yield self._ahead.popleft()
        yield from self._rest


def run_query(
    conn: Connection,
    query: str | sql.Composable,
    params: Params = None,
    *,
    close: Callable[[], object] | None = None,
) -> Result:
    """`stream_query`, as a result that can be written to a file."""
    return Result(*stream_query(conn, query, params, close=close))


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    if path.exists() and not path.is_file():  # A pipe or a device cannot be swapped.
        with path.open("wb") as file:
            yield file
        return
    final = path.resolve()
    draft = final.with_name(f".htmcore-{secrets.token_hex(6)}.part")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise CatalogError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if final.exists():
            draft.chmod(final.stat().st_mode)
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)
