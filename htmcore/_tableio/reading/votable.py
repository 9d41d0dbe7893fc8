"""VOTable, as TABLEDATA, BINARY or BINARY2. It streams, where astropy would hold every row."""

from __future__ import annotations

import binascii
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from htmcore._arguments import argument
from htmcore._columns import null_where, with_notes
from htmcore._tableio.reading import raw
from htmcore._tableio.reading.packed import Cell
from htmcore._tableio.reading.source import Source
from htmcore.errors import CatalogError

_ITEMS = {
    "boolean": "logical",
    "bit": "bit",
    "char": "ascii",
    "unicodeChar": "ucs2",
    "string": "ascii",  # These two are not standard, but are written.
    "unicodeString": "ucs2",
    "unsignedByte": "u1",
    "short": ">i2",
    "int": ">i4",
    "long": ">i8",
    "float": ">f4",
    "double": ">f8",
    "floatComplex": ">f4",
    "doubleComplex": ">f8",
}
_INTEGERS = ("u1", ">i2", ">i4", ">i8")
_HEXADECIMAL = re.compile(r"\b0x[0-9a-fA-F]{1,16}\b")


@dataclass
class _Column:
    attributes: dict[str, str]
    description: str = ""
    null_text: str = ""

    def __post_init__(self) -> None:
        self.name = self.attributes.get("name") or self.attributes.get("ID", "")
        datatype = self.attributes.get("datatype", "char")
        shape = self.attributes.get("arraysize", "").strip() or "1"
        if datatype not in _ITEMS or not re.fullmatch(r"(?:\d+x)*(?:\d+\*?|\*)", shape):
            raise CatalogError(f'field "{self.name}" has the unknown type {datatype}[{shape}]')
        self.is_variable = shape.endswith("*")
        lengths = [int(length) for length in shape.split("x") if not length.endswith("*")]
        # In a cell; or, if it is variable, in each element that its prefix counts.
        self.items = math.prod(lengths) * (2 if datatype.endswith("Complex") else 1)
        self._cell = Cell(_ITEMS[datatype], is_array=self.is_variable or self.items != 1)

    @property
    def cell(self) -> Cell:
        is_whole = re.fullmatch(r"[-+]?\d+", self.null_text)
        return replace(self._cell, null=int(self.null_text) if is_whole else None)


class _Parser:
    """Walks the document, and gathers the fields and rows of one table."""

    def __init__(self, source: Source, options: raw.ReadOptions, *, warns: bool) -> None:
        self.columns: list[_Column] = []
        self.frames: dict[str, str] = {}
        self.has_data = False  # Then `columns` is complete.
        self.rows: list[tuple[int, list[str]]] = []
        self.base64: list[str] = []
        self.has_null_flags = False
        self._source, self._wanted, self._warns = source, options.subtable, warns
        self._tables: list[str] = []
        self._path: list[str] = []
        self._text: list[str] = []
        self._status: str | None = None
        self._is_in_table = False
        self._expat = expat.ParserCreate(options.encoding)
        self._expat.buffer_text = True
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._text.append
        self._expat.EntityDeclHandler = self._refuse_entity

    def steps(self) -> Iterator[None]:
        """Parse a piece of the file at each step."""
        stream = self._source.stream()
        piece = stream.read(raw.CHUNK_BYTES)
        piece = piece.lstrip() if piece.lstrip().startswith(b"<?xml") else piece
        while True:
            try:
                self._expat.Parse(piece, not piece)
            except (expat.ExpatError, LookupError, ValueError) as error:
                raise CatalogError(f"the VOTable is not valid XML ({error})") from None
            self._take_stream_text()
            yield
            if not piece:
                break
            piece = stream.read(raw.CHUNK_BYTES)
        if not self.columns:
            raise self._choice_error() if self._tables else CatalogError("it holds no table")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text.clear()
        if tag == "TD" and not attributes:
            return
        tag = tag.rpartition(":")[2]
        if tag == "TD":
            if attributes.get("encoding", "none") != "none":
                raise CatalogError("cannot read a VOTable whose cells have their own encoding")
            return
        self._path.append(tag)
        if tag == "TR":
            if self._is_in_table:
                self.rows.append((self._expat.CurrentLineNumber, []))
        elif tag == "TABLE":
            self._start_table(attributes)
        elif tag == "COOSYS":
            frame = raw.frame_note(attributes.get("system"), attributes.get("equinox"))
            self.frames[attributes.get("ID", "")] = frame
        elif tag == "INFO":
            is_status = attributes.get("name") == "QUERY_STATUS"
            self._status = attributes.get("value") if is_status else None
        elif self._is_in_table:
            self._start_in_table(tag, attributes)
        elif tag == "DATA" and self._wanted is None:
            raise self._choice_error()

    def _start_table(self, attributes: dict[str, str]) -> None:
        number = str(len(self._tables) + 1)
        names = (number, attributes.get("name", ""), attributes.get("ID", ""))
        self._tables.append(f"{number} {names[1] or names[2]}".strip())
        is_wanted = self._wanted is None or str(self._wanted).lower() in map(str.lower, names)
        self._is_in_table = is_wanted and not self.has_data
        if self._is_in_table and "ref" not in attributes:
            self.columns = []

    def _start_in_table(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "FIELD":
            self.columns.append(_Column(attributes))
        elif self._path[-2:] == ["FIELD", "VALUES"]:
            self.columns[-1].null_text = attributes.get("null", "").strip()
        elif tag == "DATA":
            self.has_data = True
        elif tag == "BINARY2":
            self.has_null_flags = True
        elif tag == "STREAM" and ("href" in attributes or self._path[-2][:6] != "BINARY"):
            raise CatalogError(
                "the VOTable only wraps or points to another file, which is not followed:"
                " load that file itself"
            )

    def _end(self, tag: str) -> None:
        if tag == "TD" or tag.endswith(":TD"):
            if self._is_in_table and self.rows:
                self.rows[-1][1].append("".join(self._text))
            return
        self._take_stream_text()
        if self._path[-2:] == ["FIELD", "DESCRIPTION"] and self._is_in_table:
            self.columns[-1].description = "".join(self._text)
        tag = self._path.pop()
        if tag == "TABLE":
            self._is_in_table = False
        elif tag == "INFO" and self._status == "ERROR":
            raise CatalogError(f"the VOTable reports an error: {''.join(self._text).strip()}")
        elif tag == "INFO" and self._status == "OVERFLOW" and self._warns:
            raw.warn(f"{self._source.name} says that its service cut the rows short (OVERFLOW)")

    def take_rows(self) -> list[tuple[int, list[str]]]:
        """The rows that have ended, each with its line."""
        ended = len(self.rows) - (self._path[-1:] == ["TR"])
        rows, self.rows = self.rows[:ended], self.rows[ended:]
        return rows

    def _take_stream_text(self) -> None:
        if self._path[-1:] == ["STREAM"]:
            if self._is_in_table:
                self.base64 += self._text
            self._text.clear()

    def _choice_error(self) -> CatalogError:
        choices = ", ".join(self._tables)
        return CatalogError(
            f"pass {argument('subtable')} with the number or name of one table: {choices}"
        )

    def _refuse_entity(self, *_: object) -> None:
        raise CatalogError("a VOTable may not declare XML entities")


def read(source: Source, options: raw.ReadOptions) -> raw.RawTable:
    head = _Parser(source, options, warns=False)
    for _ in head.steps():
        if head.has_data and (head.rows or head.base64):
            break
    fields = [
        with_notes(
            pa.field(column.name, column.cell.type),
            unit=column.attributes.get("unit"),
            ucd=column.attributes.get("ucd"),
            description=column.description,
            frame=head.frames.get(column.attributes.get("ref", "?")),
        )
        for column in head.columns
    ]

    def chunks() -> Iterator[raw.Chunk]:
        parser = _Parser(source, options, warns=True)
        text, data, first_row = "", b"", 0
        for _ in parser.steps():
            if rows := parser.take_rows():
                yield _text_chunk(parser.columns, rows)
            if parser.base64:
                text += "".join("".join(parser.base64).split())
                parser.base64.clear()
                whole = len(text) - len(text) % 4
                try:
                    data, text = data + _decode_base64(text[:whole]), text[whole:]
                except ValueError as error:
                    raise CatalogError(f"the VOTable's stream is not base64 ({error})") from None
                columns, used = _binary_columns(parser.columns, data, parser.has_null_flags)
                yield raw.numbered_chunk(columns, first_row)
                data, first_row = data[used:], first_row + len(columns[0])
        if data or text:
            raise CatalogError(f"the VOTable's stream ends inside row {first_row + 1}")

    return raw.RawTable(fields, chunks, "row" if head.base64 else "line")


def _decode_base64(text: str) -> bytes:
    """A stream may be encoded in parts, and Python would drop all that follows the first."""
    parts = re.findall("[^=]+=*|=+", text) if "=" in text else [text]
    return b"".join(binascii.a2b_base64(part, strict_mode=True) for part in parts)


def _text_chunk(columns: list[_Column], rows: list[tuple[int, list[str]]]) -> raw.Chunk:
    bad_rows = [
        raw.BadRow(
            raw.Place(line, ",".join(cells)),
            f"it has {len(cells)} cells, but the table has {len(columns)} fields",
        )
        for line, cells in rows
        if len(cells) != len(columns)
    ]
    rows = [row for row in rows if len(row[1]) == len(columns)]
    arrays = [
        _cell_text(column, [cells[i] for _, cells in rows]) for i, column in enumerate(columns)
    ]
    return raw.Chunk(arrays, lambda row: raw.Place(rows[row][0], ",".join(rows[row][1])), bad_rows)


def _cell_text(column: _Column, cells: list[str]) -> pa.Array:
    """The cells as other formats would spell them."""
    cell = column.cell
    text = pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
    if cell.item == "bit" and cell.is_array:  # Bits need no separator.
        text = pc.replace_substring_regex(text, "[01]", r"\0 ")
    if cell.item in _INTEGERS and pc.any(pc.match_substring(text, "0x")).as_py():
        text = pa.array(_HEXADECIMAL.sub(lambda m: str(int(m[0], 16)), c.strip()) for c in cells)
    if cell.item in _INTEGERS and cell.null is not None:
        text = pc.replace_substring_regex(text, rf"(^|\s){cell.null}\b", r"\1null")
    return null_where(pc.is_in(text, pa.array(["", column.null_text])), text)


def _binary_columns(
    columns: list[_Column], data: bytes, has_null_flags: bool
) -> tuple[list[pa.Array], int]:
    """The whole rows at the start of `data`, and the bytes that they take."""
    flag_bytes = (len(columns) + 7) // 8 if has_null_flags else 0
    starts, counts, end = _walk_rows(columns, data, flag_bytes)
    octets = np.frombuffer(data, np.uint8)
    flags = np.unpackbits(octets[starts[:, None] + np.arange(flag_bytes)], axis=1)
    starts = starts + flag_bytes
    variable_counts = iter(counts)
    arrays = []
    for i, column in enumerate(columns):
        cell = column.cell
        if column.is_variable:
            starts, items = starts + 4, next(variable_counts) * column.items
        else:
            items = np.full(len(starts), column.items)
        sizes = cell.size(items)
        places = np.repeat(starts - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum())
        array = cell.decode(octets[places], items)
        arrays.append(null_where(flags[:, i] == 1, array) if has_null_flags else array)
        starts = starts + sizes
    return arrays, end


def _walk_rows(
    columns: list[_Column], data: bytes, flag_bytes: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    """Each whole row's start; each variable column's counts; and the end of the last row."""
    variables = []  # With the fixed bytes before each.
    fixed = flag_bytes
    for column in columns:
        if column.is_variable:
            variables.append((fixed, column.cell.size, column.items))
            fixed = 0
        else:
            fixed += column.cell.size(column.items)
    rows = []
    start = 0
    while start < len(data):
        row, end = [start], start
        for skipped, size, items in variables:
            end += skipped + 4
            row.append(int.from_bytes(data[end - 4 : end]))
            end += size(row[-1] * items)
        end += fixed
        if not start < end <= len(data):
            break
        rows.append(row)
        start = end
    table = np.array(rows, np.int64).reshape(-1, 1 + len(variables)).T
    return table[0], table[1:], start
