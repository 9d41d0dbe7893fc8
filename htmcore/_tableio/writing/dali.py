"""The results of a DAL service: a VOTable that says how its query ended, and TSV."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import BinaryIO
from xml.sax.saxutils import escape, quoteattr

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_number, string_bytes
from htmcore._tableio.writing.cells import as_text_with_points, concatenate
from htmcore._tableio.writing.votable import _NOT_IN_XML, _cells, _type_attributes

_START = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">\n'
    '<RESOURCE type="results">\n'
)
_END = "</RESOURCE>\n</VOTABLE>\n"
_FIELD_ATTRIBUTES = ("name", "datatype", "arraysize", "xtype", "unit", "ucd", "utype")
_TSV_ESCAPES = {"\\": "\\\\", "\t": "\\t", "\n": "\\n", "\r": "\\r"}


def votable_type(kind: pa.DataType) -> dict[str, str]:
    """The datatype, and any arraysize and xtype."""
    return _type_attributes(kind)


def votable_text(column: pa.Array) -> pa.Array:
    """Numbers, and arrays of them, as a VOTable spells them."""
    return _cells(column)


def xml_bytes(document: str) -> bytes:
    """In UTF-8, with a space for each character that XML cannot hold."""
    return re.sub(_NOT_IN_XML, " ", document).encode(errors="replace")


def error_votable(message: str) -> bytes:
    return xml_bytes(_START + _status("ERROR", message) + _END)


def _status(value: str, message: str = "") -> str:
    return f'<INFO name="QUERY_STATUS" value="{value}">{escape(message)}</INFO>\n'


def _field(notes: Mapping[str, str]) -> str:
    tag = " ".join(f"{key}={quoteattr(notes[key])}" for key in _FIELD_ATTRIBUTES if notes.get(key))
    if description := notes.get("description"):
        return f"<FIELD {tag}><DESCRIPTION>{escape(description)}</DESCRIPTION></FIELD>\n"
    return f"<FIELD {tag}/>\n"


def write_result_votable(
    fields: Sequence[Mapping[str, str]],
    batches: Iterable[pa.RecordBatch],
    sink: BinaryIO,
    has_overflowed: Callable[[], bool],
    explain: Callable[[Exception], str],
) -> None:
    """If the batches fail, the document ends with what `explain` says, and the error goes on."""
    head = _START + _status("OK") + "<TABLE>\n" + "".join(map(_field, fields))
    sink.write(xml_bytes(head + "<DATA><TABLEDATA>\n"))
    end = "</TABLEDATA></DATA></TABLE>\n"
    try:
        for batch in batches:
            cells = pc.binary_join_element_wise(
                *map(_cells, batch.columns), "</TD><TD>", null_handling="replace"
            )
            sink.write(string_bytes(concatenate("<TR><TD>", cells, "</TD></TR>\n")))
    except Exception as error:
        sink.write(xml_bytes(end + _status("ERROR", explain(error)) + _END))
        raise
    sink.write(xml_bytes(end + (_status("OVERFLOW") if has_overflowed() else "") + _END))


def write_tsv(schema: pa.Schema, batches: Iterable[pa.RecordBatch], sink: BinaryIO) -> None:
    """NULL is an empty field. Tabs, line ends and backslashes are escaped with a backslash."""

    def write_lines(columns: list[pa.Array]) -> None:
        fields = map(_tsv_field, columns)
        lines = pc.binary_join_element_wise(*fields, "\t", null_handling="replace")
        sink.write(string_bytes(concatenate(lines, "\n")))

    write_lines([pa.array([name]) for name in schema.names])
    for batch in batches:
        write_lines(batch.columns)


def _tsv_field(column: pa.Array) -> pa.Array:
    text = as_text_with_points(column)
    if not is_number(column.type):
        for character, escaped in _TSV_ESCAPES.items():
            text = pc.replace_substring(text, character, escaped)
    return text
