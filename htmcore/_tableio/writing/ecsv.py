"""ECSV: CSV below a header of types and notes. Arrays are JSON."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_list, is_number, string_bytes
from htmcore._tableio.writing.cells import as_text_with_points, concatenate
from htmcore._tableio.writing.yaml_header import datatype, yaml_lines


def write(schema: pa.Schema, batches: Iterator[pa.RecordBatch], sink: BinaryIO) -> None:
    header = ["%ECSV 1.0", "---", "delimiter: ','", *yaml_lines(schema)]
    sink.write("".join(f"# {line}\n" for line in header).encode())
    _write_lines([pa.array([name]) for name in schema.names], sink)
    for batch in batches:
        _write_lines(batch.columns, sink)


def _write_lines(columns: list[pa.Array], sink: BinaryIO) -> None:
    lines = pc.binary_join_element_wise(*map(_field, columns), ",")
    sink.write(string_bytes(concatenate(lines, "\n")))


def _field(column: pa.Array) -> pa.Array:
    """Text and NULL are always quoted, lest a row pass for a comment or a blank line."""
    if is_list(column.type):
        spell = {"float64": float, "int64": int}.get(datatype(column.type.value_type), str)
        rows = (row if row is None else json.dumps(row, default=spell) for row in column.tolist())
        text = pa.array(rows, pa.string())
    elif column.type == pa.bool_():
        text = pc.if_else(column, "True", "False")
    else:
        text = as_text_with_points(column)
    if not is_number(column.type):
        text = concatenate('"', pc.replace_substring(text, '"', '""'), '"')
    return text.fill_null('""')
