"""VOTable 1.4, as TABLEDATA. Written as it streams, which astropy's writer cannot do."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import BinaryIO
from xml.sax.saxutils import escape, quoteattr

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_list, is_number, note, string_bytes
from htmcore._tableio.units import LINK_TITLE, spelled
from htmcore._tableio.writing.cells import as_text, concatenate, join_items
from htmcore.errors import CatalogError

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">
<RESOURCE type="results">
<INFO name="QUERY_STATUS" value="OK"/>
<TABLE>
{fields}"""
_TAIL = b"</TABLE>\n</RESOURCE>\n</VOTABLE>\n"
_NOT_IN_XML = "[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]"
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_DATATYPES = {
    pa.bool_(): "boolean",
    pa.int16(): "short",
    pa.int32(): "int",
    pa.int64(): "long",
    pa.float32(): "float",
    pa.float64(): "double",
}


def write(schema: pa.Schema, batches: Iterator[pa.RecordBatch], sink: BinaryIO) -> None:
    sink.write(_head(schema) + b"<DATA><TABLEDATA>\n")
    for batch in batches:
        cells = pc.binary_join_element_wise(
            *map(_cells, batch.columns), "</TD><TD>", null_handling="replace"
        )
        sink.write(string_bytes(concatenate("<TR><TD>", cells, "</TD></TR>\n")))
    sink.write(b"</TABLEDATA></DATA>\n" + _TAIL)


def without_data(schema: pa.Schema) -> bytes:
    return _head(schema) + _TAIL


def _head(schema: pa.Schema) -> bytes:
    head = _HEAD.format(fields="".join(map(_field_element, schema)))
    return re.sub(_NOT_IN_XML, " ", head).encode()


def _is_number_list(kind: pa.DataType) -> bool:
    return is_list(kind) and kind.value_type in _DATATYPES and is_number(kind.value_type)


def _type_attributes(kind: pa.DataType) -> dict[str, str]:
    if kind in _DATATYPES:
        return {"datatype": _DATATYPES[kind]}
    if _is_number_list(kind):
        return {"datatype": _DATATYPES[kind.value_type], "arraysize": "*"}
    if pa.types.is_decimal(kind) and kind.scale > 0:
        return {"datatype": "double"}
    if pa.types.is_decimal(kind) and kind.precision <= 18:
        return {"datatype": "long"}
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return {"datatype": "char", "arraysize": "*", "xtype": "timestamp"}
    return {"datatype": "unicodeChar" if kind == pa.string() else "char", "arraysize": "*"}


def _field_element(field: pa.Field) -> str:
    unit = note(field, "unit")
    attributes = {
        "name": field.name,
        **_type_attributes(field.type),
        "unit": spelled(unit, "vounit"),
        "ucd": note(field, "ucd"),
    }
    if attributes["ucd"] == "ID_MAIN":  # The cone search protocol fixes this column's type.
        attributes |= {"datatype": "char", "arraysize": "*"}
    tag = " ".join(f"{key}={quoteattr(value)}" for key, value in attributes.items() if value)
    inner = ""
    if description := note(field, "description"):
        inner += f"<DESCRIPTION>{escape(description)}</DESCRIPTION>"
    if attributes["unit"] != unit:
        inner += f'<LINK title="{LINK_TITLE}" value={quoteattr(unit)}/>'
    return f"<FIELD {tag}>{inner}</FIELD>\n" if inner else f"<FIELD {tag}/>\n"


def _cells(column: pa.Array) -> pa.Array:
    if _is_number_list(column.type):
        if pa.types.is_floating(column.type.value_type):
            return join_items(column, _cells(column.values).fill_null("NaN"), " ")
        if column.flatten().null_count:
            raise CatalogError("a VOTable cannot hold an integer array with NULLs: write Parquet")
        return join_items(column, _cells(column.values), " ")
    text = as_text(column)
    if pa.types.is_floating(column.type) and pc.all(pc.is_finite(column)).as_py() is False:
        text = pc.replace_substring(text, "nan", "NaN")
        return pc.replace_substring(pc.replace_substring(text, "-inf", "-Inf"), "inf", "+Inf")
    if is_number(column.type):
        return text
    for character, entity in _ENTITIES.items():
        text = pc.replace_substring(text, character, entity)
    return pc.replace_substring_regex(text, _NOT_IN_XML, " ")
