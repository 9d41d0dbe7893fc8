"""Parquet. Notes go to the fields' metadata, and where astropy and VOParquet look for them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from htmcore._columns import is_list
from htmcore._tableio.writing import votable
from htmcore._tableio.writing.yaml_header import has_notes, yaml_lines

_ROW_GROUP_BYTES = 32 << 20


def write(schema: pa.Schema, batches: Iterator[pa.RecordBatch], sink: BinaryIO) -> None:
    with pq.ParquetWriter(sink, _described(schema)) as writer:
        group: list[pa.RecordBatch] = []
        size = 0
        for batch in batches:
            group.append(batch)
            size += batch.nbytes
            if size >= _ROW_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(group))
                group, size = [], 0
        if group:
            writer.write_table(pa.Table.from_batches(group))


def _holds_text(kind: pa.DataType) -> bool:
    return (kind.value_type if is_list(kind) else kind) in (pa.string(), pa.binary())


def _described(schema: pa.Schema) -> pa.Schema:
    # Without a stated length astropy measures each text, and fails on NULL. With 0, numpy does.
    lengths = {f"table::len::{field.name}": "0" for field in schema if _holds_text(field.type)}
    if not has_notes(schema):
        return schema.with_metadata({**(schema.metadata or {}), **lengths})
    return schema.with_metadata(
        {
            **lengths,
            "table_meta_yaml": "\n".join([*yaml_lines(schema), "meta: {}"]),
            "IVOA.VOTable-Parquet.version": "1.0",
            "IVOA.VOTable-Parquet.content": votable.without_data(schema),
        }
    )
