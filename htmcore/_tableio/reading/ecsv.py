"""ECSV: astropy reads the YAML header, and the rows stream as delimited text."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.table import meta

from htmcore._columns import null_where, with_notes
from htmcore._tableio.reading.lines import Lines
from htmcore._tableio.reading.raw import Chunk, RawTable, ReadOptions, frame_note
from htmcore._tableio.reading.records import BLANKS, Records, split_record
from htmcore._tableio.reading.source import Source
from htmcore._tableio.reading.values import storable_type
from htmcore.errors import CatalogError

_SAMPLE_LINES = 200
_SKY_UCDS = {
    "ra": "pos.eq.ra",
    "dec": "pos.eq.dec",
    "l": "pos.galactic.lon",
    "b": "pos.galactic.lat",
}


def read(source: Source, options: ReadOptions) -> RawTable:
    lines = Lines(source, options.encoding)
    head = lines.head().split("\n")
    comments = list(takewhile(lambda line: line.lstrip()[:1] in ("", "#"), head))
    yaml = [line.lstrip()[1:] for line in comments if line.strip("# ") and line[:2] != "##"]
    header = parse_header(yaml[1:])
    notes = notes_by_column(header)
    try:
        fields = [_field(column) for column in header["datatype"]]
        delimiter = {" ": BLANKS, ",": ","}[header.get("delimiter", " ")]
        names = split_record(head[len(comments)] + "\n", 0, delimiter)[0]
    except (LookupError, TypeError, ValueError) as error:
        raise CatalogError(f"the ECSV header is not valid ({error})") from None
    if [name.lower() for name in names] != [field.name.strip().lower() for field in fields]:
        raise CatalogError(f"line {len(comments) + 1} does not name the columns of the ECSV header")
    fields = [with_notes(field, **notes[field.name]) for field in fields]
    records = Records(lines, len(comments) + 2, delimiter, names)
    if not _writes_null(head[len(comments) + 1 :][:_SAMPLE_LINES], delimiter, fields):
        return RawTable(fields, records.chunks)

    def chunks() -> Iterator[Chunk]:
        for chunk in records.chunks():
            yield replace(
                chunk,
                columns=[
                    null_where(pc.equal(c, "null").fill_null(False), c) for c in chunk.columns
                ],
            )

    return RawTable(fields, chunks)


def _writes_null(lines: list[str], delimiter: str, fields: list[pa.Field]) -> bool:
    """Gaia writes `null` for every missing value. Its numbers show that the word is not text."""
    for line in lines:
        with suppress(ValueError):
            cells = zip(split_record(line + "\n", 0, delimiter)[0], fields, strict=True)
            if any(cell == "null" and field.type != pa.string() for cell, field in cells):
                return True
    return False


def parse_header(yaml: list[str]) -> dict[str, Any]:
    try:
        header = meta.get_header_from_yaml(yaml)
    except meta.YamlParseError as error:
        detail = " ".join(str(error.__cause__).split())
        raise CatalogError(f"the YAML header is not valid ({detail})") from None
    columns = header.get("datatype") if isinstance(header, dict) else None
    if not isinstance(columns, list) or not all("name" in _mapping(c) for c in columns):
        raise CatalogError("the YAML header does not list the columns under `datatype`")
    return dict(header)


def notes_by_column(header: dict[str, Any]) -> dict[str, dict[str, object]]:
    notes: dict[str, dict[str, object]] = {
        str(column["name"]): {
            "unit": column.get("unit"),
            "description": column.get("description"),
            "ucd": _mapping(column.get("meta")).get("ucd"),
        }
        for column in header["datatype"]
    }
    # A SkyCoord is saved as a column for each component, and described in the metadata.
    saved = _mapping(_mapping(header.get("meta")).get("__serialized_columns__"))
    for name, column in saved.items():
        if str(_mapping(column).get("__class__")).endswith("SkyCoord"):
            frame = frame_note(column.get("frame"), getattr(column.get("equinox"), "value", None))
            for component, ucd in _SKY_UCDS.items():
                notes.get(f"{name}.{component}", {}).update(ucd=ucd, frame=frame)
    return notes


def _mapping(value: object) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}


def _field(column: dict[str, Any]) -> pa.Field:
    item, bracket, _ = str(column.get("subtype")).partition("[")
    kind = pa.list_(_type(item)) if bracket else _type(str(column["datatype"]))
    return pa.field(str(column["name"]), kind)


def _type(name: str) -> pa.DataType:
    if name.startswith(("bool", "int", "uint", "float")) and name != "float128":
        return storable_type(pa.from_numpy_dtype(np.dtype(name)))
    return pa.string()
