"""ECSV: astropy reads the YAML header, and the rows stream as delimited text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import null_where
from htmcore._tableio.reading import astropy_header
from htmcore._tableio.reading.lines import Lines
from htmcore._tableio.reading.raw import Chunk, RawTable, ReadOptions
from htmcore._tableio.reading.records import BLANKS, Records, split_record
from htmcore._tableio.reading.source import Source
from htmcore._tableio.reading.values import storable_type
from htmcore.errors import CatalogError

_SAMPLE_LINES = 200
# Gaia's and STILTS's names for types, beside numpy's.
_TYPE_NAMES = {
    "boolean": "bool",
    "byte": "int16",
    "short": "int16",
    "int": "int64",
    "integer": "int64",
    "long": "int64",
    "float": "float64",
    "double": "float64",
}


def read(source: Source, options: ReadOptions) -> RawTable:
    lines = Lines(source, options.encoding)
    head = lines.head().split("\n")
    comments = list(takewhile(lambda line: line.lstrip()[:1] in ("", "#"), head))
    yaml = [line.lstrip()[1:] for line in comments if line.strip("# ") and line[:2] != "##"]
    header = astropy_header.parse(yaml[1:])
    try:
        fields = [_field(column) for column in header["datatype"]]
        delimiter = {" ": BLANKS, ",": ","}[header.get("delimiter", " ")]
        names = split_record(head[len(comments)] + "\n", 0, delimiter)[0]
    except (LookupError, TypeError, ValueError) as error:
        raise CatalogError(f"the ECSV header is not valid ({error})") from None
    if [name.lower() for name in names] != [field.name.strip().lower() for field in fields]:
        raise CatalogError(f"line {len(comments) + 1} does not name the columns of the ECSV header")
    records = Records(lines, len(comments) + 2, delimiter, names, keeps_empty_rows=True)
    if not _writes_null(head[len(comments) + 1 :][:_SAMPLE_LINES], delimiter, fields):
        return astropy_header.applied(RawTable(fields, records.chunks), header)

    def chunks() -> Iterator[Chunk]:
        for chunk in records.chunks():
            yield replace(
                chunk,
                columns=[
                    null_where(pc.equal(c, "null").fill_null(False), c) for c in chunk.columns
                ],
            )

    return astropy_header.applied(RawTable(fields, chunks), header)


def _writes_null(lines: list[str], delimiter: str, fields: list[pa.Field]) -> bool:
    """Gaia writes `null` for every missing value. Its numbers show that the word is not text."""
    for line in lines:
        with suppress(ValueError):
            cells = zip(split_record(line + "\n", 0, delimiter)[0], fields, strict=True)
            if any(cell == "null" and field.type != pa.string() for cell, field in cells):
                return True
    return False


def _field(column: dict[str, Any]) -> pa.Field:
    item, bracket, _ = str(column.get("subtype")).partition("[")
    kind = pa.list_(_type(item)) if bracket else _type(str(column["datatype"]))
    return pa.field(str(column["name"]), kind)


def _type(name: str) -> pa.DataType:
    name = _TYPE_NAMES.get(name := name.strip().lower(), name)
    if re.fullmatch(r"bool|u?int(?:8|16|32|64)|float(?:16|32|64)", name):
        return storable_type(pa.from_numpy_dtype(np.dtype(name)))
    return pa.string()
