"""The rows of a search, a match or a query, streamed to where they are wanted."""

from __future__ import annotations

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Self

import pyarrow as pa

from htmcore._compression import compressing
from htmcore._db import adopting_errors, stream_query
from htmcore._tableio import format_of, write_batches
from htmcore.errors import CatalogError

if TYPE_CHECKING:
    from astropy.table import Table
    from psycopg import sql

    from htmcore._db import Connection, Params


class Result:
    """Rows that can be read once: as Arrow batches, as a table in memory, or into a file.

    Reading to the end closes the result. Use it as a context manager if you may stop early.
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
        self._batches: Iterable[pa.RecordBatch] | None = batches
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
        return pa.Table.from_batches(self.batches(), self._schema)

    def to_table(self) -> Table:
        """All rows as an astropy table, in which NULL is masked."""
        from htmcore._tableio import to_astropy

        return to_astropy(self.to_arrow())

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
