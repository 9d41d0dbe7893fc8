"""CSV in UTF-8, quoted only where it must be. NULL is an empty field, and empty text is `""`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_number, string_bytes
from htmcore._tableio.writing.cells import as_text_with_points, concatenate


def write(schema: pa.Schema, batches: Iterator[pa.RecordBatch], sink: BinaryIO) -> None:
    _write_lines([pa.array([name]) for name in schema.names], sink)
    for batch in batches:
        _write_lines(batch.columns, sink)


def _write_lines(columns: list[pa.Array], sink: BinaryIO) -> None:
    lines = pc.binary_join_element_wise(*map(_field, columns), ",", null_handling="replace")
    sink.write(string_bytes(concatenate(lines, "\n")))


def _field(column: pa.Array) -> pa.Array:
    text = as_text_with_points(column)
    if is_number(column.type):
        return text
    quoted = concatenate('"', pc.replace_substring(text, '"', '""'), '"')
    return pc.if_else(pc.match_substring_regex(text, '[",\r\n]|^$'), quoted, text)
