"""Parquet."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
import pyarrow.parquet as pq

from htmcore._columns import with_notes
from htmcore._tableio.reading import raw
from htmcore._tableio.reading.source import Source
from htmcore._tableio.reading.values import storable, storable_type
from htmcore.errors import CatalogError

_BUFFER_BYTES = 1 << 16


def read(source: Source, options: raw.ReadOptions) -> raw.RawTable:
    with _explained():
        file = pq.ParquetFile(source.random_access(), buffer_size=_BUFFER_BYTES, pre_buffer=False)
        schema = file.schema_arrow
    notes = _astropy_notes(schema)
    fields = [
        with_notes(field.with_type(storable_type(field.type)), **notes.get(field.name, {}))
        for field in schema
    ]
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    row_bytes = max((g.total_byte_size // max(1, g.num_rows) for g in groups), default=0)
    batch_rows = max(1, raw.chunk_bytes(len(fields)) // max(row_bytes, 8 * len(fields), 64))

    def chunks() -> Iterator[raw.Chunk]:
        first_row = 0
        with _explained():
            for group in range(file.num_row_groups):  # Else Arrow keeps what it has read.
                for batch in file.iter_batches(batch_rows, [group], use_threads=False):
                    yield raw.numbered_chunk(list(map(storable, batch.columns)), first_row)
                    first_row += len(batch)

    return raw.RawTable(fields, chunks, "row")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise CatalogError(f"this Parquet file cannot be read: {error}") from None


def _astropy_notes(schema: pa.Schema) -> dict[str, dict[str, object]]:
    """astropy keeps units in a YAML header like ECSV's."""
    yaml = (schema.metadata or {}).get(b"table_meta_yaml")
    if yaml is None:
        return {}
    from htmcore._tableio.reading.ecsv import notes_by_column, parse_header

    return notes_by_column(parse_header(yaml.decode(errors="replace").split("\n")))
