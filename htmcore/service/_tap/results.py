"""A query's rows in the format that was asked for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._adql import Column, Kind
from htmcore._columns import is_list, is_number, unique_names, with_notes
from htmcore._tableio import (
    votable_text,
    votable_type,
    write_batches,
    write_result_votable,
    write_tsv,
)
from htmcore._vectors import to_vectors
from htmcore.service._tap.refusal import VOTABLE_TYPE, TapError


@dataclass(frozen=True)
class Format:
    name: str
    media_type: str
    suffix: str
    aliases: Sequence[str] = ()


FORMATS = (
    Format(
        "votable",
        VOTABLE_TYPE,
        "vot",
        ("text/xml", f"{VOTABLE_TYPE};serialization=tabledata", "votable/td", "votable_plain"),
    ),
    Format("csv", "text/csv;header=present", "csv", ("text/csv",)),
    Format("tsv", "text/tab-separated-values", "tsv"),
    Format("fits", "application/fits", "fits"),
    Format("parquet", "application/vnd.apache.parquet", "parquet"),
)
_XTYPES = {Kind.REGION: "adql:REGION", Kind.MOC: "moc", Kind.POINT: "point"}
_ARRAY_SIZES = {"point": "2", "circle": "3"}


def find_format(text: str) -> Format:
    """One that is asked for by a media type goes out under that type."""
    # In a URL, an unescaped + has become a space.
    asked = text.strip().lower().replace("votable xml", "votable+xml").replace(" ", "")
    for format in FORMATS:
        if asked in (format.name, format.media_type, *format.aliases):
            is_media_type = asked.startswith(("text/", "application/"))
            return replace(format, media_type=asked) if is_media_type else format
    known = ", ".join(format.name for format in FORMATS)
    raise TapError(f"there is no format {text[:80]!r}: use one of {known}")


def field_notes(column: Column, kind: pa.DataType) -> dict[str, str]:
    """The attributes of a column's FIELD. TAP_SCHEMA and results both get them here."""
    notes = {key: value for key, value in column.notes.items() if value}
    actual = votable_type(kind)
    if xtype := notes.get("xtype") or _XTYPES.get(column.kind):
        actual["xtype"] = xtype
        if kind == pa.string():
            actual["datatype"] = "char"
        elif is_list(kind) and xtype in _ARRAY_SIZES:
            actual["arraysize"] = _ARRAY_SIZES[xtype]
    # What was declared holds as long as it spells the values in the same way.
    declared = notes.pop("datatype", actual["datatype"])
    size = notes.pop("arraysize", "")
    if {declared, actual["datatype"]} in ({"char", "unicodeChar"}, {"unsignedByte", "short"}):
        actual["datatype"] = declared
    if is_list(kind):  # Any array but one of numbers is spelled out as one text.
        is_same_shape = is_number(kind.value_type)
    else:
        is_same_shape = kind == pa.string() and "x" not in size
    if size not in ("", "1") and declared == actual["datatype"] and is_same_shape:
        actual["arraysize"] = size
    return notes | actual


def write_result(
    columns: Sequence[Column],
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
    sink: BinaryIO,
    format: Format,
    has_overflowed: Callable[[], bool],
    explain: Callable[[Exception], str],
) -> None:
    names = unique_names([column.name for column in columns])
    fields = [
        {**field_notes(column, kind), "name": name}
        for column, kind, name in zip(columns, schema.types, names, strict=True)
    ]
    # A column's own polygons keep their winding: the table's owner may have meant it.
    built = [i for i, column in enumerate(columns) if column.notes == {"xtype": "polygon"}]
    batches = _changed(batches, built, _anticlockwise)
    if format.name == "votable":
        write_result_votable(fields, batches, sink, has_overflowed, explain)
        return
    kinds = list(schema.types)
    if format.name in ("csv", "tsv"):
        shapes = [i for i, field in enumerate(fields) if "xtype" in field and is_list(kinds[i])]
        batches = _changed(batches, shapes, votable_text)
        kinds = [pa.string() if i in shapes else kind for i, kind in enumerate(kinds)]
    schema = pa.schema(
        with_notes(
            pa.field(field["name"], kind),
            **{key: field.get(key) for key in ("unit", "ucd", "description")},
        )
        for field, kind in zip(fields, kinds, strict=True)
    )
    if format.name == "tsv":
        write_tsv(schema, batches, sink)
    else:
        write_batches(schema, batches, sink, format.name)


def _changed(
    batches: Iterable[pa.RecordBatch], places: Sequence[int], change: Callable[[pa.Array], pa.Array]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for i in places:
            batch = batch.set_column(i, batch.schema.names[i], change(batch.column(i)))
        yield batch


def _anticlockwise(polygons: pa.Array) -> pa.Array:
    """As seen from the centre of the sphere, round the smaller side. All have as many corners."""
    is_valid = polygons.is_valid().to_numpy(zero_copy_only=False)
    if not is_valid.any():
        return polygons
    corners = polygons.flatten().to_numpy().reshape(is_valid.sum(), -1, 2).copy()
    vectors = to_vectors(corners[..., 0], corners[..., 1])
    a, b, c = vectors[:, :1], vectors[:, 1:-1], vectors[:, 2:]
    volumes = (a * np.cross(b - a, c - a)).sum(-1)
    half_areas = np.arctan2(volumes, 1 + (a * b + b * c + c * a).sum(-1)).sum(-1)
    is_clockwise = np.sin(half_areas) > 0
    corners[is_clockwise] = corners[is_clockwise, ::-1]
    offsets = np.append(0, (is_valid * corners[0].size).cumsum()).astype(np.int32)
    return pa.ListArray.from_arrays(offsets, corners.ravel(), mask=pc.is_null(polygons))
