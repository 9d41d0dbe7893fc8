"""FITS tables, binary and ASCII. astropy reads the headers, and the rows stream in chunks."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.io import fits
from numpy.typing import NDArray

from htmcore._arguments import argument
from htmcore._columns import null_where, with_notes
from htmcore._tableio.reading import raw
from htmcore._tableio.reading.names import has_positions
from htmcore._tableio.reading.packed import Cell
from htmcore._tableio.reading.source import Source
from htmcore.errors import CatalogError

_ITEMS = {
    "L": "logical",
    "X": "bit",
    "A": "ascii",
    "B": "u1",
    "I": ">i2",
    "J": ">i4",
    "K": ">i8",
    "E": ">f4",
    "D": ">f8",
    "C": ">f4",  # A complex number is an array of its two parts.
    "M": ">f8",
}
_POINTERS = {"P": ">u4", "Q": ">u8"}
_HEAP_CHUNK_ROWS = 1000


@dataclass(frozen=True)
class _Column:
    field: pa.Field
    cell: Cell
    start: int
    width: int
    items: int  # In a cell; or, with a pointer, in each element that the pointer counts.
    pointer: str | None = None  # The type of the count and offset of an array in the heap.
    null_text: str = ""


@dataclass(frozen=True)
class _Hdu:
    number: int
    header: fits.Header
    data_start: int

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "")).strip()


def read(source: Source, options: raw.ReadOptions) -> raw.RawTable:
    file = source.random_access()
    try:
        with warnings.catch_warnings(action="ignore"):
            hdu = _choose(list(_tables(file, source.size)), options)
            columns = _columns(hdu.header)
            row_bytes, rows = int(hdu.header["NAXIS1"]), int(hdu.header["NAXIS2"])
            heap_start = hdu.data_start + int(hdu.header.get("THEAP", row_bytes * rows))
    except (OSError, KeyError, ValueError, TypeError, fits.VerifyError) as error:
        raise CatalogError(f"a FITS header is not valid ({error})") from None
    if any(column.start < 0 or column.start + column.width > row_bytes for column in columns):
        raise CatalogError("the FITS table's columns do not fit in its rows")

    def read_bytes(start: int, size: int) -> bytes:
        if start + size > source.size:
            raise CatalogError("the FITS file is cut short")
        file.seek(start)
        return file.read(size)

    def decode(column: _Column, records: NDArray[np.uint8]) -> pa.Array:
        data = records[:, column.start : column.start + column.width].ravel()
        counts = np.full(len(records), column.items)
        if column.pointer:
            counts, offsets = data.view(column.pointer).astype(np.int64).reshape(-1, 2).T
            counts = counts * column.items
            spans = zip((heap_start + offsets).tolist(), column.cell.size(counts), strict=True)
            data = np.frombuffer(b"".join(read_bytes(*span) for span in spans), np.uint8)
        array = column.cell.decode(data, counts)
        return null_where(pc.equal(array, column.null_text), array) if column.null_text else array

    def chunks() -> Iterator[raw.Chunk]:
        step = max(1, raw.chunk_bytes(len(columns)) // max(1, row_bytes))
        if any(column.pointer for column in columns):
            step = min(step, _HEAP_CHUNK_ROWS)
        for first in range(0, rows, step):
            count = min(step, rows - first)
            data = read_bytes(hdu.data_start + first * row_bytes, count * row_bytes)
            records = np.frombuffer(data, np.uint8).reshape(count, row_bytes)
            yield raw.numbered_chunk([decode(column, records) for column in columns], first)

    return raw.RawTable([column.field for column in columns], chunks, "row")


def _tables(file: BinaryIO, size: int) -> Iterator[_Hdu]:
    start = number = 0
    while start < size:
        file.seek(start)
        if file.read(8) not in (b"SIMPLE  ", b"XTENSION"):
            return
        file.seek(start)
        header = fits.Header.fromfile(file)
        if header.get("XTENSION") in ("BINTABLE", "A3DTABLE", "TABLE") and "ZIMAGE" not in header:
            yield _Hdu(number, header, file.tell())
        start, number = file.tell() + max(0, header.data_size_padded), number + 1


def _choose(tables: list[_Hdu], options: raw.ReadOptions) -> _Hdu:
    if not tables:
        raise CatalogError("the FITS file holds no table")
    if options.subtable is not None:
        wanted = str(options.subtable).lower()
        chosen = [hdu for hdu in tables if wanted in (str(hdu.number), hdu.name.lower())]
    elif len(tables) > 1:
        fields = ([column.field for column in _columns(hdu.header)] for hdu in tables)
        chosen = [hdu for hdu, f in zip(tables, fields, strict=True) if has_positions(f, options)]
    else:
        chosen = tables
    if len(chosen) != 1:
        choices = ", ".join(f"{hdu.number} {hdu.name}".strip() for hdu in tables)
        raise CatalogError(
            f"pass {argument('subtable')} with the number or name of one table: {choices}"
        )
    return chosen[0]


def _columns(header: fits.Header) -> list[_Column]:
    if header.get("ZTABLE"):
        raise CatalogError("the FITS table is tile-compressed: unpack it with funpack")
    frame = raw.frame_note(header.get("RADESYS", header.get("RADECSYS")), header.get("EQUINOX"))
    saved = _astropy_notes(header)
    columns = []
    start = 0
    for n in range(1, header["TFIELDS"] + 1):
        field = with_notes(
            pa.field(str(header.get(f"TTYPE{n}") or f"col{n}"), pa.string()),
            unit=header.get(f"TUNIT{n}"),
            ucd=header.get(f"TUCD{n}") or header.get(f"TBUCD{n}") or header.get(f"UCD{n}"),
            description=header.get(f"TCOMM{n}"),
            frame=frame,
        )
        field = with_notes(field, **saved.get(field.name, {}))
        if header["XTENSION"] == "TABLE":
            column = _ascii_column(header, n, field)
        else:
            column = _binary_column(header, n, field, start)
        start += column.width
        if column.width:
            columns.append(column)
    return columns


def _astropy_notes(header: fits.Header) -> dict[str, dict[str, object]]:
    """astropy keeps a YAML header in comments, whose long lines go on after 70 characters."""
    comments = "\n".join(map(str, header.get("COMMENT", ())))
    found = re.search(r"(?s)--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*)\n--END-ASTROPY", comments)
    if not found:
        return {}
    from htmcore._tableio.reading.ecsv import notes_by_column, parse_header

    text = "".join(line[:70] + "\n" * (len(line) != 71) for line in found[1].split("\n"))
    return {
        name: {key: value for key, value in notes.items() if value and key != "unit"}
        for name, notes in notes_by_column(parse_header(text.splitlines())).items()
    }


def _binary_column(header: fits.Header, n: int, field: pa.Field, start: int) -> _Column:
    form = re.match(r"\s*(\d*)([PQ]?)([LXABIJKEDCM])", str(header[f"TFORM{n}"]).upper())
    if not form:
        raise ValueError(f"TFORM{n} is {header[f'TFORM{n}']!r}")
    repeat, pointer, code = int(form[1] or 1), _POINTERS.get(form[2]), form[3]
    items = (1 if pointer else repeat) * (2 if code in "CM" else 1)
    null = header.get(f"TNULL{n}")
    shape = re.match(r"\s*\(\s*([1-9]\d*)\s*,", str(header.get(f"TDIM{n}")))
    has_texts = code == "A" and not pointer and shape and repeat % int(shape[1]) == 0
    cell = Cell(
        _ITEMS[code],
        is_array=bool(pointer or has_texts) or items != 1,
        null=null if isinstance(null, int) else None,
        scale=float(header.get(f"TSCAL{n}", 1)),
        zero=float(header.get(f"TZERO{n}", 0)),
        text_length=int(shape[1]) if shape and has_texts else 0,
    )
    width = repeat * 2 * np.dtype(pointer).itemsize if pointer else cell.size(items)
    return _Column(field.with_type(cell.type), cell, start, width, items, pointer)


def _ascii_column(header: fits.Header, n: int, field: pa.Field) -> _Column:
    form = re.match(r"\s*([AIFED])(\d+)", str(header[f"TFORM{n}"]).upper())
    if not form:
        raise ValueError(f"TFORM{n} is {header[f'TFORM{n}']!r}")
    if (header.get(f"TSCAL{n}", 1), header.get(f"TZERO{n}", 0)) != (1, 0):
        raise CatalogError(f'cannot read the scaled ASCII column "{field.name}": save it as binary')
    kind = {"A": pa.string(), "I": pa.int64()}.get(form[1], pa.float64())
    start, width = int(header[f"TBCOL{n}"]) - 1, int(form[2])
    null_text = str(header.get(f"TNULL{n}", "")).strip()
    return _Column(
        field.with_type(kind), Cell("ascii", False), start, width, width, None, null_text
    )
