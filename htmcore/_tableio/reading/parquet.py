"""Parquet, with the notes that astropy or VOParquet put in its footer."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from htmcore._columns import with_notes
from htmcore._tableio.reading import raw
from htmcore._tableio.reading.source import Source
from htmcore._tableio.reading.values import storable, storable_type
from htmcore.errors import CatalogError

_BUFFER_BYTES = 1 << 16
NOTE_KEYS = _VOTABLE_KEY, _YAML_KEY = b"IVOA.VOTable-Parquet.content", b"table_meta_yaml"


def read(source: Source, options: raw.ReadOptions) -> raw.RawTable:
    file = opened(source.random_access())

    def chunks() -> Iterator[raw.Chunk]:
        first_row = 0
        for batch in batches(file):
            yield raw.numbered_chunk(list(map(storable, batch.columns)), first_row)
            first_row += len(batch)

    fields = [field.with_type(storable_type(field.type)) for field in schema_of(file)]
    return described(raw.RawTable(fields, chunks, "row"), footer(file))


def opened(file: BinaryIO) -> pq.ParquetFile:
    with _explained():
        parquet = pq.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        parquet.schema_arrow  # noqa: B018  It may fail.
    return parquet


def footer(file: pq.ParquetFile) -> dict[bytes, bytes]:
    return {**(file.schema_arrow.metadata or {}), **(file.metadata.metadata or {})}


def _counted_columns(file: pq.ParquetFile) -> dict[str, range]:
    """pandas saves an index of evenly spaced ids as a note. One with a name is a column."""
    with suppress(ValueError, LookupError, TypeError, OverflowError):
        [index] = json.loads(footer(file)[b"pandas"])["index_columns"]
        name, ids = index["name"], range(index["start"], index["stop"], index["step"])
        if name and name not in file.schema_arrow.names and len(ids) == file.metadata.num_rows:
            return {str(name): ids}
    return {}


def schema_of(file: pq.ParquetFile) -> pa.Schema:
    """That of its batches."""
    counted = (pa.field(name, pa.int64()) for name in _counted_columns(file))
    return pa.schema([*file.schema_arrow, *counted])


def batches(file: pq.ParquetFile) -> Iterator[pa.RecordBatch]:
    columns = len(file.schema_arrow)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    row_bytes = max((g.total_byte_size // max(1, g.num_rows) for g in groups), default=0)
    batch_rows = max(1, raw.chunk_bytes(columns) // max(row_bytes, 8 * columns, 64))
    counted, first_row = _counted_columns(file), 0
    with _explained():
        for group in range(file.num_row_groups):  # Else Arrow keeps what it has read.
            for batch in file.iter_batches(batch_rows, [group], use_threads=False):
                for name, ids in counted.items():
                    own = pa.array(ids[first_row : first_row + len(batch)], pa.int64())
                    batch = batch.append_column(name, own)
                first_row += len(batch)
                yield batch


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise CatalogError(f"this Parquet file cannot be read: {error}") from None


def described(table: raw.RawTable, footer: Mapping[bytes, bytes], added: int = 0) -> raw.RawTable:
    """With the footer's notes. The last `added` columns are not the file's own."""
    if xml := footer.get(_VOTABLE_KEY):
        own = len(table.fields) - added
        table = replace(
            table, fields=_as_votable_says(table.fields[:own], xml) + table.fields[own:]
        )
    if yaml := footer.get(_YAML_KEY):
        from htmcore._tableio.reading import astropy_header

        header = astropy_header.parse(yaml.decode(errors="replace").split("\n"))
        table = astropy_header.applied(table, header)
    return table


def _as_votable_says(fields: list[pa.Field], xml: bytes) -> list[pa.Field]:
    """FIELDs describe the columns in order, unless a tool has since dropped or moved some."""
    from htmcore._tableio.reading import votable

    try:
        stated = votable.first_fields(xml)
    except CatalogError as error:
        raw.warn(f"the units and UCDs of this VOParquet file are left out: {error}")
        if system := re.search(rb"<[\w:]*COOSYS(?![^>]*ICRS)[^>]*>", xml):
            unread = repr(system[0].decode(errors="replace"))
            return [with_notes(field, table_frames=unread) for field in fields]
        return fields
    by_name = {field.name: field for field in stated}
    is_in_order = len(stated) == len(fields) and all(
        field.name == other.name or field.name not in by_name
        for field, other in zip(fields, stated, strict=True)
    )
    if not is_in_order:
        stated = [by_name.get(field.name, field) for field in fields]
    return [
        field.with_metadata({**(field.metadata or {}), **(other.metadata or {})})
        for field, other in zip(fields, stated, strict=True)
    ]
