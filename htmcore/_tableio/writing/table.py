"""Aligned text, for people."""

from __future__ import annotations

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_number, string_bytes
from htmcore._tableio.writing.cells import as_text, concatenate

_GAP = "  "


def write(schema: pa.Schema, batches: Iterator[pa.RecordBatch], sink: BinaryIO) -> None:
    """The first batch sets the columns' widths."""
    names = [_printable(pa.array([name])) for name in schema.names]
    cells = _cells(next(batches, pa.RecordBatch.from_pylist([], schema)))
    widths = [
        pc.max(pc.utf8_length(pa.concat_arrays([name, column]))).as_py()
        for name, column in zip(names, cells, strict=True)
    ]
    pads = [pc.utf8_lpad if is_number(field.type) else pc.utf8_rpad for field in schema]

    def write_lines(columns: list[pa.Array]) -> None:
        padded = [pad(c, width) for pad, c, width in zip(pads, columns, widths, strict=True)]
        lines = pc.utf8_rtrim(pc.binary_join_element_wise(*padded, _GAP), " ")
        sink.write(string_bytes(concatenate(lines, "\n")))

    write_lines(names)
    write_lines([pa.array(["-" * width]) for width in widths])
    write_lines(cells)
    for batch in batches:
        write_lines(_cells(batch))


def _cells(batch: pa.RecordBatch) -> list[pa.Array]:
    texts = [as_text(column).fill_null("") for column in batch.columns]
    return [
        text if is_number(field.type) else _printable(text)
        for field, text in zip(batch.schema, texts, strict=True)
    ]


def _printable(text: pa.Array) -> pa.Array:
    """Control characters would break the rows, or drive the terminal."""
    return pc.replace_substring_regex(text, r"[\x00-\x1f\x7f-\x9f]", " ")
