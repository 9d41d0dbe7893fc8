"""VOTable, as TABLEDATA, BINARY or BINARY2. It streams, where astropy would hold every row."""

from __future__ import annotations

import binascii
import io
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from xml.parsers import expat

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from htmcore._arguments import argument
from htmcore._columns import null_where, with_notes
from htmcore._tableio.reading import frames, names, raw
from htmcore._tableio.reading.coosys import Systems
from htmcore._tableio.reading.packed import Cell
from htmcore._tableio.reading.source import Source
from htmcore._tableio.reading.values import without_marker
from htmcore._tableio.units import LINK_TITLE, as_given
from htmcore._tableio.writing.cells import join_items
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
_FLOATS = (">f4", ">f8")
_HEXADECIMAL = re.compile(r"\b0[xX][0-9a-fA-F]{1,16}\b")
_MAX_ARRAY_STEPS = 1 << 26


class _CountError(Exception):
    """The count before an array cannot be of single items."""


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
        # In a cell; or, if it is variable, in each step along its last dimension.
        self.values = math.prod(lengths)
        self.items = self.values * (2 if datatype.endswith("Complex") else 1)
        self.is_text = _ITEMS[datatype] in ("ascii", "ucs2")
        has_texts = self.is_text and "x" in shape and not shape.endswith("x1")
        self._cell = Cell(
            _ITEMS[datatype],
            is_array=self.is_variable or self.items != 1,
            text_length=lengths[0] if has_texts else 0,
        )

    @property
    def cell(self) -> Cell:
        return replace(self._cell, null=_number(self.null_text, self._cell.item))

    @property
    def unit(self) -> str | None:
        xtype = self.attributes.get("xtype")
        return xtype if xtype in ("hms", "dms") else self.attributes.get("unit")


def _number(text: str, item: str) -> int | float | None:
    """A value of a numeric type. Hexadecimal gives the bits, so a short's 0xFFFF is -1."""
    if item in _INTEGERS and _HEXADECIMAL.fullmatch(text):
        value, limits = int(text, 16), np.iinfo(item)
        return value - (1 << limits.bits) if limits.max < value < 1 << limits.bits else value
    if item in _INTEGERS:
        return int(whole[1]) if (whole := re.fullmatch(r"([-+]?\d{1,30})\.?0*", text)) else None
    with suppress(ValueError):
        return float(text) if item in _FLOATS else None
    return None


class _Parser:
    """Walks the document, and gathers the fields and rows of one table."""

    def __init__(self, source: Source, options: raw.ReadOptions, *, warns: bool) -> None:
        self.columns: list[_Column] = []
        self.has_data = False  # Then `columns` is complete.
        self.rows: list[tuple[int, list[str]]] = []
        self.base64: list[str] = []
        self.has_null_flags = False
        self._source, self._wanted, self._warns = source, options.subtable, warns
        self._systems = Systems()
        self._table_frames = ""
        self._nulls: dict[str, str] = {}  # By the ID of their VALUES.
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

    def awaits_system(self) -> bool:
        """Whether a field refers to something further on, which may be its COOSYS."""
        return any(c.attributes.get("ref", "") not in self._systems.ids for c in self.columns)

    def fields(self) -> list[pa.Field]:
        return [
            with_notes(
                pa.field(column.name, column.cell.type),
                unit=column.unit,
                ucd=column.attributes.get("ucd"),
                description=column.description,
                frame=self._systems.frame(column.attributes),
                table_frames=self._table_frames or self._systems.stray(),
            )
            for column in self.columns
        ]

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
            return
        self._systems.start(tag, attributes)
        if tag == "VALUES" and "ID" in attributes:
            self._nulls[attributes["ID"]] = self._null_text(attributes)
        if tag == "TABLE":
            self._start_table(attributes)
        elif tag == "INFO":
            is_status = attributes.get("name") == "QUERY_STATUS"
            self._status = attributes.get("value") if is_status else None
        elif self._is_in_table:
            self._start_in_table(tag, attributes)
        elif tag == "DATA" and self._wanted is None:
            raise self._choice_error()

    def _null_text(self, values: dict[str, str]) -> str:
        return values.get("null", self._nulls.get(values.get("ref", ""), "")).strip()

    def _start_table(self, attributes: dict[str, str]) -> None:
        number = str(len(self._tables) + 1)
        labels = (number, attributes.get("name", ""), attributes.get("ID", ""))
        self._tables.append(f"{number} {labels[1] or labels[2]}".strip())
        is_wanted = self._wanted is None or str(self._wanted).lower() in map(str.lower, labels)
        self._is_in_table = is_wanted and not self.has_data
        if self._is_in_table and "ref" not in attributes:
            self.columns = []

    def _start_in_table(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "FIELD":
            self.columns.append(_Column(attributes))
        elif self._path[-2:] == ["FIELD", "VALUES"]:
            self.columns[-1].null_text = self._null_text(attributes)
        elif self._path[-2:] == ["FIELD", "LINK"] and attributes.get("title") == LINK_TITLE:
            own = self.columns[-1].attributes
            own["unit"] = as_given(own.get("unit", ""), attributes.get("value", ""), "vounit")
        elif tag == "DATA":
            self.has_data, self._table_frames = True, self._systems.unclaimed()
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
        if tag == "TR":
            return
        self._systems.end(tag)
        if tag == "TABLE":
            if self._is_in_table and not self.has_data:
                self._table_frames = self._systems.unclaimed()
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


def first_fields(document: bytes) -> list[pa.Field]:
    """The fields of the first table in a document that has no data."""
    with ExitStack() as stack:
        source = Source(io.BytesIO(document), stack)
        parser = _Parser(source, raw.ReadOptions(subtable=1), warns=False)
        for _ in parser.steps():
            pass
    return parser.fields()


def _refuse_late_frame(
    assumed: list[pa.Field], stated: list[pa.Field], options: raw.ReadOptions
) -> None:
    """A COOSYS that nothing refers to may come after more rows than were read for the fields."""
    known = [field.name for field in stated]
    given = [names.index_of(name, known) for name in (options.ra, options.dec) if name]
    pairs = names.usual_pairs(stated) or names.loose_pairs(stated)
    for i in given or [i for pair in pairs for i in pair] or range(len(stated)):
        if i is None or frames.of_field(assumed[i]) != frames.ICRS:
            continue
        if (frame := frames.of_field(stated[i])) != frames.ICRS and frames.is_equatorial(frame):
            raise CatalogError(
                f"a COOSYS after the rows says that the position's frame is {frame}:"
                f" pass {argument('frame')} with the right one"
            )


def read(source: Source, options: raw.ReadOptions) -> raw.RawTable:
    head = _Parser(source, options, warns=False)
    is_binary = False
    for _ in head.steps():
        is_binary |= bool(head.base64)
        if head.has_data and (head.rows or head.base64) and not head.awaits_system():
            break
        head.take_rows()
        head.base64.clear()

    def chunks(*, counts_items: bool, warns: bool = True) -> Iterator[raw.Chunk]:
        parser = _Parser(source, options, warns=warns)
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
                columns, used = _binary_columns(parser, data, counts_items)
                yield raw.numbered_chunk(columns, first_row)
                data, first_row = data[used:], first_row + len(columns[0])
        if data or text:
            raise CatalogError(f"the VOTable's stream ends inside row {first_row + 1}")
        if not options.given_frame:
            _refuse_late_frame(head.fields(), parser.fields(), options)

    # Before a variable array of several dimensions, the standard and STILTS count single values,
    # and astropy the steps along the last. Only the right reading fits the whole stream.
    counts_items = is_binary and any(c.is_variable and c.values > 1 for c in head.columns)
    try:
        for _chunk in chunks(counts_items=True, warns=False) if counts_items else ():
            pass
    except (_CountError, CatalogError):
        counts_items = False
    return raw.RawTable(
        head.fields(), partial(chunks, counts_items=counts_items), "row" if is_binary else "line"
    )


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
    if width := cell.text_length:  # Each text is padded, but the last need not be.
        lists = (
            [text[i : i + width].strip() or None for i in range(0, len(text), width)] or None
            for text in (whole.rstrip("\r\n\t") for whole in cells)
        )
        return pa.array(lists, pa.list_(pa.string()))
    text = pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
    if cell.item == "bit" and cell.is_array:  # Bits need no separator.
        text = pc.replace_substring_regex(text, "[01]", r"\0 ")
    if cell.item in _INTEGERS and pc.any(pc.match_substring_regex(text, "0[xX]")).as_py():
        decimal = partial(_HEXADECIMAL.sub, lambda found: str(_number(found[0], cell.item)))
        text = pa.array(decimal(each.strip()) for each in cells)
    if cell.null is not None and cell.is_array:
        words = pc.utf8_split_whitespace(text)
        items = without_marker(words.values, str(cell.null), cell.type.value_type)
        text = join_items(words, items.fill_null("null"), " ")
    elif cell.null is not None:
        text = without_marker(text, str(cell.null), cell.type)
    return null_where(pc.is_in(text, pa.array(["", column.null_text])), text)


def _binary_columns(parser: _Parser, data: bytes, counts_items: bool) -> tuple[list[pa.Array], int]:
    """The whole rows at the start of `data`, and the bytes that they take."""
    columns, has_null_flags = parser.columns, parser.has_null_flags
    flag_bytes = (len(columns) + 7) // 8 if has_null_flags else 0
    starts, counts, end = _walk_rows(columns, data, flag_bytes, counts_items)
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
        if column.is_text and column.null_text and not cell.text_length:
            array = null_where(pc.equal(array, column.null_text).fill_null(False), array)
        arrays.append(null_where(flags[:, i] == 1, array) if has_null_flags else array)
        starts = starts + sizes
    return arrays, end


def _walk_rows(
    columns: list[_Column], data: bytes, flag_bytes: int, counts_items: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    """Each whole row's start; each variable column's counts; and the end of the last row."""
    variables = []  # With the fixed bytes before each.
    fixed = flag_bytes
    for column in columns:
        if column.is_variable:
            variables.append(
                (fixed, column.cell.size, column.items, max(1, counts_items * column.values))
            )
            fixed = 0
        else:
            fixed += column.cell.size(column.items)
    rows = []
    start = 0
    while start < len(data):
        row, end = [start], start
        for skipped, size, items, per_step in variables:
            end += skipped + 4
            steps, rest = divmod(int.from_bytes(data[end - 4 : end]), per_step)
            if counts_items and end <= len(data) and (rest or steps > _MAX_ARRAY_STEPS):
                raise _CountError
            row.append(steps)
            end += size(row[-1] * items)
        end += fixed
        if not start < end <= len(data):
            break
        rows.append(row)
        start = end
    table = np.array(rows, np.int64).reshape(-1, 1 + len(variables)).T
    return table[0], table[1:], start
