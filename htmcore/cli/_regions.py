"""Regions as arguments: a file, `-` for standard input, or the text itself."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from htmcore.errors import HtmError, ParseError

if TYPE_CHECKING:
    from htmcore.region import Region
    from htmcore.skymap import SkyMap

_T = TypeVar("_T")

REGION_HELP = "A file in any format, - for standard input, or the region's text."

FormatOption = Annotated[
    str | None,
    typer.Option(
        "--format",
        "-f",
        metavar="FORMAT",
        help="htm, stcs, dali, stcx, mangle, ds9, moc or wcs: the format of the typed regions,"
        " or of the files if none is typed. [default: htm if typed; a file's own]",
    ),
]
ToleranceOption = Annotated[
    float | None,
    typer.Option(
        "--tolerance",
        metavar="ARCSEC",
        help="How closely to follow curved edges: of images, MOCs, and DS9 or DALI output.",
    ),
]
LevelOption = Annotated[
    float | None,
    typer.Option(
        "--level",
        metavar="P",
        help="Take a probability map's credible region at this level, such as 0.9.",
    ),
]


def is_file(value: str) -> bool:
    return os.path.lexists(value)


def region_from_argument(
    value: str, format: str | None = None, tolerance_arcsec: float | None = None
) -> Region:
    from htmcore import formats

    readers = formats.read, formats.from_bytes, formats.parse
    return _from_argument(value, format, tolerance_arcsec, *readers)


def shape_from_argument(
    value: str, format: str | None = None, tolerance_arcsec: float | None = None
) -> Region | SkyMap:
    """A MOC or a HEALPix map stays the cells that it is."""
    from htmcore.formats import parse_shape, read_shape

    return _from_argument(value, format, tolerance_arcsec, read_shape, read_shape, parse_shape)


def _from_argument(
    value: str,
    format: str | None,
    tolerance_arcsec: float | None,
    read: Callable[..., _T],
    from_bytes: Callable[..., _T],
    parse: Callable[..., _T],
) -> _T:
    from htmcore.formats import format_of_name

    if value == "-":
        return from_bytes(sys.stdin.buffer.read(), format, tolerance_arcsec=tolerance_arcsec)
    if is_file(value):
        return read(value, format, tolerance_arcsec=tolerance_arcsec)
    if format_of_name(value):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), value)
    try:
        return parse(value, format or "htm", tolerance_arcsec=tolerance_arcsec)
    except ParseError as error:
        hint = "" if format else _other_format(value)
        if not hint and len(value.split()) == 1:
            hint = "; nor is there a file of this name"
        raise ParseError(f"{error}{hint}") from None


def _other_format(text: str) -> str:
    from htmcore.formats import detect_text

    try:
        found = detect_text(text, None)
    except HtmError:
        return ""
    return "" if found in ("htm", "lossless") else f"; if this is {found}, pass --format {found}"


def _with_formats(values: Sequence[str], format: str | None) -> list[tuple[str, str | None]]:
    are_typed = [value != "-" and not is_file(value) for value in values]
    return [
        (value, format if is_typed or not any(are_typed) else None)
        for value, is_typed in zip(values, are_typed, strict=True)
    ]


def regions_from_arguments(
    values: Sequence[str], format: str | None, tolerance_arcsec: float | None
) -> list[Region]:
    return [region_from_argument(*each, tolerance_arcsec) for each in _with_formats(values, format)]


def shapes_from_arguments(
    values: Sequence[str], format: str | None, tolerance_arcsec: float | None
) -> list[Region | SkyMap]:
    return [shape_from_argument(*each, tolerance_arcsec) for each in _with_formats(values, format)]
