"""FITS tables, binary and ASCII. astropy reads the headers, and the rows stream in chunks."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.io import fits
from numpy.typing import NDArray

from htmcore._arguments import argument
from htmcore._columns import null_where, with_notes
from htmcore._tableio.reading import frames, raw
from htmcore._tableio.reading.locate import has_positions
from htmcore._tableio.reading.packed import Cell
from htmcore._tableio.reading.source import Source
from htmcore._tableio.reading.values import numbers_or_null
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
_AXIS_UCDS = {
    "RA--": "pos.eq.ra",
    "DEC-": "pos.eq.dec",
    "GLON": "pos.galactic.lon",
    "GLAT": "pos.galactic.lat",
    "ELON": "pos.ecliptic.lon",
    "ELAT": "pos.ecliptic.lat",
}
_HEAP_CHUNK_ROWS = 1000
# The TZERO that makes an integer unsigned, or a byte signed.
_SHIFTED = {("u1", -128), (">i2", 1 << 15), (">i4", 1 << 31), (">i8", 1 << 63)}
_ASTROPY_NULLS = (999_999, 999_999 % (1 << 16), 999_999 % (1 << 8))


@dataclass(frozen=True)
class _Column:
    field: pa.Field
    cell: Cell
    start: int
    width: int
    items: int  # In a cell; or, with a pointer, in each element that the pointer counts.
    pointer: str | None = None  # The type of the count and offset of an array in the heap.
    null_text: str = ""
    decimals: int | None = None  # Of a real number in an ASCII table.


@dataclass(frozen=True)
class _Hdu:
    number: int
    header: fits.Header
    data_start: int

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "")).strip()

    @property
    def is_table(self) -> bool:
        kind = self.header.get("XTENSION")
        return kind in ("BINTABLE", "A3DTABLE", "TABLE") and "ZIMAGE" not in self.header


class _Table:
    """The rows of one HDU."""

    def __init__(self, hdu: _Hdu, file: BinaryIO, size: int) -> None:
        self._file, self._size, self._start = file, size, hdu.data_start
        self.columns = _columns(hdu.header)
        self._row_bytes, self.rows = int(hdu.header["NAXIS1"]), int(hdu.header["NAXIS2"])
        self._heap = hdu.data_start + int(hdu.header.get("THEAP", self._row_bytes * self.rows))
        if any(c.start < 0 or c.start + c.width > self._row_bytes for c in self.columns):
            raise CatalogError("the FITS table's columns do not fit in its rows")

    def _read_bytes(self, start: int, size: int) -> bytes:
        if start + size > self._size:
            raise CatalogError("the FITS file is cut short")
        self._file.seek(start)
        return self._file.read(size)

    def _decode(self, column: _Column, records: NDArray[np.uint8]) -> pa.Array:
        data = records[:, column.start : column.start + column.width].ravel()
        counts = np.full(len(records), column.items)
        if column.pointer:
            counts, offsets = data.view(column.pointer).astype(np.int64).reshape(-1, 2).T
            counts = counts * column.items
            spans = zip((self._heap + offsets).tolist(), column.cell.size(counts), strict=True)
            data = np.frombuffer(b"".join(self._read_bytes(*span) for span in spans), np.uint8)
        array = column.cell.decode(data, counts)
        if column.null_text:
            array = null_where(pc.equal(array, column.null_text), array)
        return array if column.decimals is None else _fortran_numbers(array, column)

    def arrays(self, columns: list[_Column]) -> Iterator[list[pa.Array]]:
        step = max(1, raw.chunk_bytes(len(columns)) // max(1, self._row_bytes))
        if any(column.pointer for column in columns):
            step = min(step, _HEAP_CHUNK_ROWS)
        for first in range(0, self.rows, step):
            count = min(step, self.rows - first)
            data = self._read_bytes(self._start + first * self._row_bytes, count * self._row_bytes)
            records = np.frombuffer(data, np.uint8).reshape(count, self._row_bytes)
            yield [self._decode(column, records) for column in columns]

    def settle_nulls(self) -> None:
        """The standard's TNULL is a stored value, but astropy's is one with TZERO added."""
        for i, column in enumerate(self.columns):
            null, zero = column.cell.null, int(column.cell.zero)
            if null is None or column.cell.scale != 1 or (column.cell.item, zero) not in _SHIFTED:
                continue
            stored = np.iinfo(column.cell.item)
            shifted = (null % (1 << 64) if stored.bits == 64 else null) - zero
            if not stored.min <= shifted <= stored.max or null in (stored.min, stored.max):
                continue
            other = replace(column, cell=replace(column.cell, null=shifted))
            if null in _ASTROPY_NULLS or not stored.min <= null <= stored.max:
                self.columns[i] = other
            elif not self._has_nulls(column) and self._has_nulls(other):
                value, name = shifted + zero, column.field.name
                raw.warn(f'{value} in "{name}" is taken for NULL, as astropy writes it')
                self.columns[i] = other

    def _has_nulls(self, column: _Column) -> bool:
        is_array = column.cell.is_array
        return any((a.flatten() if is_array else a).null_count for [a] in self.arrays([column]))


def read(source: Source, options: raw.ReadOptions) -> raw.RawTable:
    file = source.random_access()
    try:
        with warnings.catch_warnings(action="ignore"):
            hdus = list(_hdus(file, source.size))
            chosen = _choose([hdu for hdu in hdus if hdu.is_table], options)
            tables = [_Table(hdu, file, source.size) for hdu in chosen]
            images = [_ldac_image_header(hdus[hdu.number - 1], file, source.size) for hdu in chosen]
            stated = [_table_frames(chosen[0].header, hdus[0].header, image) for image in images]
            table_frames, unheeded = stated[0]
            if len(of_chips := dict.fromkeys(own or frames.ICRS for own, _ in stated)) > 1:
                table_frames = "|".join(of_chips)
            yaml = _astropy_yaml(chosen[0].header)
    except (OSError, KeyError, ValueError, TypeError, fits.VerifyError) as error:
        raise CatalogError(f"a FITS header is not valid ({error})") from None
    if unheeded and not options.given_frame:
        raw.warn(
            f"the primary header's frame, {unheeded}, is not taken for the table's, which lacks"
            f" INHERIT = T: if it should be, pass {argument('frame')}"
        )
    fields = [with_notes(c.field, table_frames=table_frames) for c in tables[0].columns]
    fields = _with_image_axes(fields, images[0], options)
    for table in tables:
        table.settle_nulls()
    if is_mosaic := len(tables) > 1:
        description = "Which of the file's tables of objects the row is from"
        fields.append(
            with_notes(pa.field("chip", pa.int32()), description=description, role="extra")
        )

    def chunks() -> Iterator[raw.Chunk]:
        first_row = 0
        for chip, table in enumerate(tables, start=1):
            for arrays in table.arrays(table.columns):
                if is_mosaic:
                    arrays.append(pa.repeat(pa.scalar(chip, pa.int32()), len(arrays[0])))
                yield raw.numbered_chunk(arrays, first_row)
                first_row += len(arrays[0])

    result = raw.RawTable(fields, chunks, "row")
    if not yaml:
        return result
    from htmcore._tableio.reading import astropy_header

    try:
        return astropy_header.applied(result, astropy_header.parse(yaml))
    except CatalogError as error:
        if any("SkyCoord" in line for line in yaml):  # Its frame would be lost.
            raise
        raw.warn(f"astropy's descriptions of the columns are left out: {error}")
        return result


def _hdus(file: BinaryIO, size: int) -> Iterator[_Hdu]:
    start = number = 0
    while start < size:
        file.seek(start)
        if file.read(8) not in (b"SIMPLE  ", b"XTENSION"):
            return
        file.seek(start)
        header = fits.Header.fromfile(file)
        yield _Hdu(number, header, file.tell())
        start, number = file.tell() + max(0, header.data_size_padded), number + 1


def _choose(tables: list[_Hdu], options: raw.ReadOptions) -> list[_Hdu]:
    """One table; or the tables of objects that Source Extractor writes for a mosaic's chips."""
    if not tables:
        raise CatalogError("the FITS file holds no table")

    def fields(hdu: _Hdu) -> list[pa.Field]:
        return [column.field for column in _columns(hdu.header)]

    chosen = tables
    if options.subtable is not None:
        wanted = str(options.subtable).lower()
        chosen = [hdu for hdu in tables if wanted in (str(hdu.number), hdu.name.lower())]
    elif objects := [hdu for hdu in tables if hdu.name.upper() == "LDAC_OBJECTS"]:
        chosen = objects
    elif len(tables) > 1:
        chosen = [hdu for hdu in tables if has_positions(fields(hdu), options)] or [
            hdu for hdu in tables if has_positions(fields(hdu), options, loosely=True)
        ]
    is_mosaic = {hdu.name.upper() for hdu in chosen} in ({"LDAC_OBJECTS"}, {"OBJECTS"}) and all(
        pa.schema(fields(hdu)).equals(pa.schema(fields(chosen[0])), check_metadata=True)
        and frames.from_keywords(hdu.header) == frames.from_keywords(chosen[0].header)
        for hdu in chosen[1:]
    )
    if len(chosen) != 1 and not is_mosaic:
        choices = ", ".join(f"{hdu.number} {hdu.name}".strip() for hdu in tables)
        raise CatalogError(
            f"pass {argument('subtable')} with the number or name of one table: {choices}"
        )
    return chosen


def _ldac_image_header(hdu: _Hdu, file: BinaryIO, size: int) -> dict[str, str]:
    """In FITS-LDAC, the table before the objects holds the cards of their image."""
    if hdu.name.upper() != "LDAC_IMHEAD":
        return {}
    file.seek(hdu.data_start)
    text = file.read(min(hdu.header.data_size, size)).decode("latin-1")
    pattern = re.compile(r"([\w-]+) *= *(?:'([^'\0]*)|([^/\0]*))")
    cards = (pattern.match(text[i : i + 80]) for i in range(0, len(text), 80))
    return {card[1]: (card[2] or card[3] or "").strip() for card in cards if card}


def _with_image_axes(
    fields: list[pa.Field], image: dict[str, str], options: raw.ReadOptions
) -> list[pa.Field]:
    """Source Extractor's X_WORLD and ALPHA_SKY are in the image's own frame, whichever it is."""
    axes = [_AXIS_UCDS.get(image.get(f"CTYPE{n}", "")[:4], "") for n in (1, 2)]
    if axes == ["pos.eq.ra", ""]:
        axes[1] = "pos.eq.dec"
    if not all(axes):
        return fields
    ucds: dict[str, str] = {}
    if not axes[0].startswith("pos.eq"):
        lon, lat = sorted(axes, key=lambda ucd: ucd.endswith("lat"))
        ucds |= {r"ALPHA\w*_SKY": lon, r"DELTA\w*_SKY": lat}
    if not has_positions(fields, options):
        names = [field.name for field in fields]
        kind = "WIN" if "X_WORLD" not in names else ""
        ucds |= {f"X{kind}_WORLD": axes[0], f"Y{kind}_WORLD": axes[1]}
    for pattern, ucd in ucds.items():
        fields = [with_notes(f, ucd=ucd) if re.fullmatch(pattern, f.name) else f for f in fields]
    return fields


def _table_frames(
    header: fits.Header, primary: fits.Header, image: dict[str, str]
) -> tuple[str, str]:
    """The frames stated of the table; and any old one in the primary header that is not."""
    own, above = frames.from_keywords(header), frames.from_keywords(primary)
    if header.get("INHERIT") is True:
        systems = [h.get("RADESYS", h.get("RADECSYS")) for h in (header, primary)]
        if not own:
            return above, ""
        if systems[0] and systems[1] in (None, systems[0]) and "EQUINOX" not in header:
            dates = (header.get(key, primary.get(key)) for key in ("MJD-OBS", "DATE-OBS"))
            epoch = frames.observation_epoch(*dates)
            return frames.named(systems[0], primary.get("EQUINOX"), epoch), ""
    own = own or frames.from_keywords(image)
    is_doubtful = not own and "INHERIT" not in header and above != frames.ICRS
    return own, above if is_doubtful else ""


def _astropy_yaml(header: fits.Header) -> list[str]:
    """astropy keeps a YAML header in comments, whose long lines go on after 70 characters."""
    comments = "\n".join(map(str, header.get("COMMENT", ())))
    found = re.search(r"(?s)--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*)\n--END-ASTROPY", comments)
    lines = found[1].split("\n") if found else []
    return "".join(line[:70] + "\n" * (len(line) != 71) for line in lines).splitlines()


def _column_frame(header: fits.Header, n: int) -> str:
    """By the keywords that the standard gives each column of a list of positions."""
    axis = str(header.get(f"TCTYP{n}") or header.get(f"TCTY{n}") or "")[:4]
    sky = {"G": "galactic", "E": "ecliptic", "S": "supergalactic"}.get(axis[:1])
    system, equinox = header.get(f"RADE{n}"), header.get(f"EQUI{n}")
    if sky and axis[1:] in ("LON", "LAT"):
        return frames.named(sky, equinox or header.get("EQUINOX"))
    if system and not equinox and header.get("RADESYS", system) == system:
        equinox = header.get("EQUINOX")
    epoch = frames.observation_epoch(header.get(f"MJDOB{n}"), header.get(f"DOBS{n}"))
    epoch = epoch or frames.observation_epoch(header.get("MJD-OBS"), header.get("DATE-OBS"))
    return frames.named(system, equinox, epoch)


def _columns(header: fits.Header) -> list[_Column]:
    if header.get("ZTABLE"):
        raise CatalogError("the FITS table is tile-compressed: unpack it with funpack")
    columns = []
    start = 0
    for n in range(1, header["TFIELDS"] + 1):
        field = with_notes(
            pa.field(str(header.get(f"TTYPE{n}") or f"col{n}"), pa.string()),
            unit=header.get(f"TUNIT{n}"),
            ucd=header.get(f"TUCD{n}") or header.get(f"TBUCD{n}") or header.get(f"UCD{n}"),
            description=header.get(f"TCOMM{n}"),
            frame=_column_frame(header, n),
        )
        if header["XTENSION"] == "TABLE":
            column = _ascii_column(header, n, field)
        else:
            column = _binary_column(header, n, field, start)
        start += column.width
        if column.width:
            columns.append(column)
    return columns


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
        null=null if isinstance(null, int) and code in "BIJK" else None,
        scale=float(header.get(f"TSCAL{n}", 1)),
        zero=float(header.get(f"TZERO{n}", 0)),
        text_length=int(shape[1]) if shape and has_texts else 0,
    )
    width = repeat * 2 * np.dtype(pointer).itemsize if pointer else cell.size(items)
    return _Column(field.with_type(cell.type), cell, start, width, items, pointer)


def _ascii_column(header: fits.Header, n: int, field: pa.Field) -> _Column:
    form = re.match(r"\s*([AIFED])(\d+)(?:\.(\d+))?", str(header[f"TFORM{n}"]).upper())
    if not form:
        raise ValueError(f"TFORM{n} is {header[f'TFORM{n}']!r}")
    scale, zero = float(header.get(f"TSCAL{n}", 1)), float(header.get(f"TZERO{n}", 0))
    is_real = form[1] in "FED" or (form[1] == "I" and (scale, zero) != (1, 0))
    kind = pa.float64() if is_real else pa.int64() if form[1] == "I" else pa.string()
    return _Column(
        field.with_type(kind),
        Cell("ascii", False, scale=scale, zero=zero),
        start=int(header[f"TBCOL{n}"]) - 1,
        width=int(form[2]),
        items=int(form[2]),
        null_text=str(header.get(f"TNULL{n}", "")).strip(),
        decimals=(0 if form[1] == "I" else int(form[3] or 0)) if is_real else None,
    )


def _fortran_numbers(text: pa.Array, column: _Column) -> pa.Array:
    """Without a point, the last digits are decimals; and a signed exponent needs no letter."""

    def spelled(cell: str | None) -> str | None:
        found = cell and re.fullmatch(r"([-+]?)([\d.]+)(?:[ED]|(?=[-+]))?([-+]?\d+)?", cell.upper())
        if not found:
            return cell
        implied = 0 if "." in found[2] else column.decimals or 0
        return f"{found[1]}{found[2]}e{int(found[3] or 0) - implied}"

    odd = r"^[^.]*$|[\d.][-+]" if column.decimals else r"[\d.][-+]|^[^.]*[dD]"
    if pc.any(pc.match_substring_regex(text, odd)).as_py():
        text = pa.array(map(spelled, text.to_pylist()), pa.string())
    if (column.cell.scale, column.cell.zero) == (1, 0):
        return text
    scaled = pc.add(pc.multiply(numbers_or_null(text), column.cell.scale), column.cell.zero)
    return pc.coalesce(scaled.cast(pa.string()), text)
