"""A VOTable as a client of TAP uploads it: it needs no position, and its names are kept."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from typing import BinaryIO

import pyarrow as pa

from htmcore._columns import unique_names, with_notes
from htmcore._compression import is_compressed
from htmcore._tableio.reading import raw, values, votable
from htmcore._tableio.reading.source import Source
from htmcore.errors import CatalogError

_MAX_COLUMNS = 1600
_KEPT_ATTRIBUTES = ("datatype", "arraysize", "xtype", "utype", "unit")


def read_upload(file: BinaryIO, stack: ExitStack) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    """The first table. Each field's notes hold its FIELD's attributes. A bad row is an error."""
    file.seek(0)
    if is_compressed(file):  # Its size would say nothing of the memory that it needs.
        raise CatalogError("it is compressed: send a plain VOTable")
    file.seek(0)
    source, options = Source(file, stack), raw.ReadOptions(subtable=1)
    if source.detect_format() != "votable":
        raise CatalogError("it is not a VOTable")
    head = votable._Parser(source, options, warns=False)
    for _ in head.steps():
        if len(head.columns) > _MAX_COLUMNS:
            raise CatalogError(f"it has more than the limit of {_MAX_COLUMNS} columns")
        if head.has_data:
            break
    table = votable.read(source, options)
    names = unique_names([field.name or f"col{i}" for i, field in enumerate(table.fields, 1)])
    schema = pa.schema(
        with_notes(
            field.with_name(name).with_type(values.storable_type(field.type)),
            **{key: column.attributes.get(key) for key in _KEPT_ATTRIBUTES},
        )
        for name, field, column in zip(names, table.fields, head.columns, strict=True)
    )
    return schema, (_batch(chunk, schema) for chunk in table.chunks())


def _batch(chunk: raw.Chunk, schema: pa.Schema) -> pa.RecordBatch:
    for place, cause in chunk.bad_rows:
        raise CatalogError(f"line {place.number} is bad: {cause}")
    columns = []
    for field, array in zip(schema, chunk.columns, strict=True):
        try:
            columns.append(values.convert(values.storable(array), field.type, False))
        except ValueError:
            raise CatalogError(f'column "{field.name}" holds a value of another type') from None
    return pa.record_batch(columns, schema)
