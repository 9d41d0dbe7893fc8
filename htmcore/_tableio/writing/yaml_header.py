"""The columns' notes as astropy keeps them in ECSV, FITS and Parquet: lines of YAML, in ASCII."""

from __future__ import annotations

import json

import pyarrow as pa

from htmcore._columns import is_list, note

_DATATYPES = {
    pa.bool_(): "bool",
    pa.int16(): "int16",
    pa.int32(): "int32",
    pa.int64(): "int64",
    pa.float32(): "float32",
    pa.float64(): "float64",
}


def has_notes(schema: pa.Schema) -> bool:
    return any(note(field, key) for field in schema for key in ("unit", "ucd", "description"))


def datatype(kind: pa.DataType) -> str:
    if pa.types.is_decimal(kind) and (kind.scale > 0 or kind.precision <= 18):
        return "float64" if kind.scale > 0 else "int64"
    return _DATATYPES.get(kind, "string")


def yaml_lines(schema: pa.Schema) -> list[str]:
    return ["datatype:", *(f"- {json.dumps(_column(field))}" for field in schema)]


def _column(field: pa.Field) -> dict[str, object]:
    column: dict[str, object] = {"name": field.name, "datatype": datatype(field.type)}
    if is_list(field.type):
        item = datatype(field.type.value_type)
        column["subtype"] = "json" if item == "string" else f"{item}[null]"
    column |= {key: text for key in ("unit", "description") if (text := note(field, key))}
    if ucd := note(field, "ucd"):
        column["meta"] = {"ucd": ucd}
    return column
