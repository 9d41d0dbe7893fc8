"""Writers of Arrow batches: a module for each format, with one function, `write`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from htmcore._arguments import argument, position_arguments
from htmcore._columns import unique_names
from htmcore._compression import without_compression_suffix
from htmcore.errors import CatalogError

_SUFFIXES = {
    "table": (".txt",),
    "csv": (".csv",),
    "ecsv": (".ecsv",),
    "parquet": (".parquet", ".pq"),
    "fits": (".fits", ".fit"),
    "votable": (".vot", ".votable", ".xml"),
}


def format_of(path: Path) -> str:
    suffix = Path(without_compression_suffix(path.name.lower())).suffix
    for format, suffixes in _SUFFIXES.items():
        if suffix in suffixes:
            return format
    known = ", ".join(suffixes[0] for suffixes in _SUFFIXES.values())
    raise CatalogError(
        f'cannot tell a format from the name "{path.name}":'
        f" end it with one of {known}, or pass {argument('format', flag='output-format')}"
    )


def write_batches(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], sink: BinaryIO, format: str
) -> int:
    if format not in _SUFFIXES:
        raise CatalogError(f'unknown output format "{format}": use one of {", ".join(_SUFFIXES)}')
    schema = with_unique_names(schema)
    rows = 0

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal rows
        for batch in batches:
            rows += len(batch)
            if len(batch):
                yield pa.record_batch(batch.columns, schema)

    import_module(f"{__name__}.{format}").write(schema, counted(), sink)
    return rows


def with_unique_names(schema: pa.Schema) -> pa.Schema:
    """A query may repeat a column name, but a file may not: the second "ra" becomes "ra_2"."""
    return pa.schema(map(pa.Field.with_name, schema, unique_names(schema.names)))
