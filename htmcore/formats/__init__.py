"""Regions in the formats that archives and surveys publish.

Text is only ever text here: nothing but `read` and `write` opens a file, and nothing fetches a URL.
"""

from __future__ import annotations

import io
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from htmcore._arguments import argument
from htmcore._compression import decompressed
from htmcore.errors import InvalidValueError, ParseError
from htmcore.formats import _ds9, _input, _mangle, _moc, _shapes, _stcs, _stcx, _wcs
from htmcore.formats._detect import detect_fits, detect_text
from htmcore.formats._input import (
    MAX_TEXT_BYTES,
    decode,
    line_at,
    open_file,
    read_within,
    write_file,
)
from htmcore.formats._mangle import mask_to_string, parse_mask
from htmcore.formats._moc import MocCover, to_moc
from htmcore.formats._registry import FORMATS, Format, find_format, format_of_name
from htmcore.formats._wcs import read_wcs
from htmcore.mask import Mask
from htmcore.region import Region
from htmcore.skymap import SkyMap

# Names that are not listed here are for the other packages of htmcore alone.
__all__ = [
    "FORMATS",
    "Format",
    "MocCover",
    "from_bytes",
    "parse",
    "read",
    "to_bytes",
    "to_moc",
    "to_string",
    "write",
]


@dataclass(frozen=True)
class _Reading:
    format: str | None
    filename: str | None
    tolerance_arcsec: float | None
    max_moc_ranges: int


def parse(
    text: str, format: str | None = "htm", *, tolerance_arcsec: float | None = None
) -> Region:
    """The region that `text` describes. With `format=None` its content decides.

    `tolerance_arcsec` is how closely the edges of an image or of a MOC are followed.
    """
    reading = _reading(format, None, tolerance_arcsec)
    return _as_region(_parse(_input.tidy(text), reading), reading)


def from_bytes(
    data: bytes,
    format: str | None = None,
    *,
    filename: str | None = None,
    tolerance_arcsec: float | None = None,
    max_bytes: int = 256 << 20,
) -> Region:
    """The region in a file's contents, which may be compressed and need not be trusted.

    `filename` is never opened: its suffix settles what the content leaves open. `max_bytes`
    limits the size once unpacked.
    """
    reading = _reading(format, filename, tolerance_arcsec)
    unpacked = _input.read_within(decompressed(io.BytesIO(data)), max_bytes)
    return _as_region(_load(io.BytesIO(unpacked), reading), reading)


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    tolerance_arcsec: float | None = None,
) -> Region:
    """The region in a file, which may be compressed. Of a FITS image, only the headers are read."""
    reading = _reading(format, os.fspath(path), tolerance_arcsec)
    with _input.open_file(path) as file:
        return _as_region(_load(file, reading), reading)


def read_shape(
    source: str | os.PathLike[str] | bytes,
    format: str | None = None,
    *,
    tolerance_arcsec: float | None = None,
) -> Region | SkyMap:
    """As `read` or `from_bytes`, but a MOC or a HEALPix map stays the cells that it is."""
    name = None if isinstance(source, bytes) else os.fspath(source)
    reading = replace(_reading(format, name, tolerance_arcsec), max_moc_ranges=_moc.MAX_RANGES)
    if isinstance(source, bytes):
        unpacked = _input.read_within(decompressed(io.BytesIO(source)), MAX_TEXT_BYTES)
        return _load(io.BytesIO(unpacked), reading)
    with _input.open_file(source) as file:
        return _load(file, reading)


def parse_shape(
    text: str, format: str, *, tolerance_arcsec: float | None = None
) -> Region | SkyMap:
    """As `parse`, but a MOC stays the cells that it is."""
    reading = replace(_reading(format, None, tolerance_arcsec), max_moc_ranges=_moc.MAX_RANGES)
    return _parse(_input.tidy(text), reading)


def read_map(path: str | os.PathLike[str], column: str | None, frame: str | None) -> SkyMap:
    with _input.open_file(path) as file:
        if not _input.is_fits(file):
            return _moc.parse(_input.read_text(file), _moc.MAX_RANGES, frame)
        with _input.open_fits(file) as hdus:
            return _moc.read_fits(hdus, _moc.MAX_RANGES, column, frame)


def read_mask(path: str | os.PathLike[str]) -> Mask:
    if Path(path).is_file():  # A pipe can be opened only once.
        with _input.open_file(path) as file:
            if _input.is_fits(file):
                with _input.open_fits(file) as hdus:
                    if detect_fits(hdus) == "moc":
                        return _moc.read_fits(hdus, _moc.MAX_REGION_CELLS).mask()
    return _mangle.read_mask(path)


def to_string(
    region: Region,
    format: str = "htm",
    *,
    tolerance_arcsec: float | None = None,
    moc_order: int | None = None,
) -> str:
    """The region as text.

    `tolerance_arcsec` is how closely DS9's and DALI's polygons follow a curved edge, and
    `moc_order` is the order of a MOC's smallest cells.
    """
    _check_tolerance(tolerance_arcsec)
    match find_format(format, to_write=True).name:
        case "htm":
            return region.to_string()
        case "lossless":
            return str(region)
        case "stcs":
            return _stcs.write(region)
        case "stcx":
            return _stcx.write(region)
        case "dali":
            return _shapes.write_dali(region, tolerance_arcsec)
        case "ds9":
            return _ds9.write(region, tolerance_arcsec)
        case "mangle":
            return _mangle.write_region(region)
        case "moc-ascii" | "moc-json":
            return to_moc(region, moc_order).to_bytes(format).decode().rstrip()
    raise InvalidValueError(f"the format {format} is not text; as text, use moc-ascii or moc-json")


def to_bytes(
    region: Region,
    format: str,
    *,
    tolerance_arcsec: float | None = None,
    moc_order: int | None = None,
) -> bytes:
    """The contents of a file that holds the region."""
    if find_format(format, to_write=True).name == "moc":
        return to_moc(region, moc_order).to_bytes("moc")
    text = to_string(region, format, tolerance_arcsec=tolerance_arcsec, moc_order=moc_order)
    return (text.rstrip("\n") + "\n").encode()


def write(
    region: Region,
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    tolerance_arcsec: float | None = None,
    moc_order: int | None = None,
) -> None:
    """Writes a file, in the format of its suffix unless one is given.

    A further `.gz`, `.bz2` or `.xz` compresses it.
    """
    format = format_to_write(path, format)
    data = to_bytes(region, format, tolerance_arcsec=tolerance_arcsec, moc_order=moc_order)
    _input.write_file(path, data)


def format_to_write(path: str | os.PathLike[str], format: str | None) -> str:
    format = format or format_of_name(os.fspath(path))
    if format is None:
        raise InvalidValueError(
            f"the name {Path(path).name!r} does not tell the format; give one of "
            + ", ".join(name for name, each in FORMATS.items() if each.is_writable)
        )
    return find_format(format, to_write=True).name


def _check_tolerance(tolerance_arcsec: float | None) -> None:
    if tolerance_arcsec is not None and not 1e-6 <= tolerance_arcsec < math.inf:
        raise InvalidValueError(
            f"the tolerance must be 1e-6 arcsec or more, not {tolerance_arcsec}"
        )


def _reading(format: str | None, filename: str | None, tolerance_arcsec: float | None) -> _Reading:
    _check_tolerance(tolerance_arcsec)
    return _Reading(
        format and find_format(format).name, filename, tolerance_arcsec, _moc.MAX_REGION_CELLS
    )


def _as_region(shape: Region | SkyMap, reading: _Reading) -> Region:
    if isinstance(shape, Region):
        return shape
    if shape.is_probability:
        raise ParseError(
            "this is a map of probability, and not one region: choose one with"
            f" {argument('level', flag='level 0.9')} (in Python, through SkyMap.region)"
        )
    return shape.region(tolerance_arcsec=reading.tolerance_arcsec)


def _load(file: BinaryIO, reading: _Reading) -> Region | SkyMap:
    if not _input.is_fits(file):
        return _parse(_input.read_text(file), reading)
    with _input.open_fits(file) as hdus:
        match reading.format or detect_fits(hdus):
            case "wcs":
                return _wcs.read_fits(hdus, reading.tolerance_arcsec)
            case "moc":
                return _moc.read_fits(hdus, reading.max_moc_ranges)
            case "mangle":
                return _mangle.read_fits(hdus).region()
    raise ParseError(f"this is a FITS file, which cannot be read as {reading.format}")


def _parse(text: str, reading: _Reading) -> Region | SkyMap:
    match reading.format or detect_text(text, format_of_name(reading.filename or "")):
        case "stcs" | "dali":
            _stcs.refuse_table_of_numbers(text)
            return _stcs.parse(text)
        case "stcx":
            return _stcx.parse(text)
        case "mangle":
            return _mangle.parse(text).region()
        case "ds9":
            return _ds9.parse(text)
        case "moc" | "moc-ascii" | "moc-json":
            return _moc.parse(text, reading.max_moc_ranges)
        case "wcs":
            return _wcs.parse(text, reading.tolerance_arcsec)
    return Region.parse(text)
