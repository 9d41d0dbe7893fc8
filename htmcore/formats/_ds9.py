"""DS9 region files.

The `regions` package reads each shape. It skips what it cannot read with a warning, which would
silently shrink a footprint, so statements are checked here and handed to it one at a time.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from htmcore.errors import ParseError
from htmcore.formats import _sphere
from htmcore.formats._input import located, refused_as
from htmcore.formats._shapes import plain_shapes
from htmcore.formats._stcs import Frame
from htmcore.region import Region

_SKY_FRAMES = ("icrs", "fk5", "j2000", "fk4", "b1950", "galactic", "ecliptic")
_PIXEL_FRAMES = ("physical", "image", "linear", "amplifier", "detector", "wcs0")
_MARKS = ("point", "line", "vector", "text", "ruler", "compass", "projection", "segment")
_USAGE = {
    "circle": "a centre and a radius",
    "annulus": "a centre and two or more radii",
    "ellipse": "a centre, pairs of semi-axes and an angle",
    "box": "a centre, pairs of sizes and an angle",
    "polygon": "three or more pairs of coordinates",
    "panda": "a centre, two angles, a count, two radii and a count",
}

_QUOTED_TEXT = re.compile(r"""\{[^{}]*\}|=\s*"[^"]*"|=\s*'[^']*'""")
# Brackets, commas, an annulus's count, and a bare decimal point, which `regions` refuses.
_NO_ARGUMENT = re.compile(r"[(),]|\bn *= *\d+|(?<=\d)\.(?=[\s,)]|$)")
_ARGUMENT = re.compile(r"""[-+]?\.?\d[-+\d.:dehms]*['"ipr]?""")
_STATEMENT = re.compile(r"([-+]?)\s*([a-z]\w*)(.*)")


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Each statement's line number, its words, and its properties."""
    for number, line in enumerate(text.lower().split("\n"), start=1):
        if line.lstrip().startswith("#"):
            continue
        for statement in _QUOTED_TEXT.sub(" ", line).split(";"):
            words, _, properties = statement.partition("#")
            if words.strip():
                yield number, words.strip(" \t|&"), properties


def parse(text: str) -> Region:
    """The included shapes less the excluded ones. Exclusions alone come out of the whole sky."""
    included: list[Region] = []
    excluded: list[Region] = []
    frame, has_marks = "physical", False
    for number, words, properties in _statements(text):
        with located(f"line {number}"):
            parts = _STATEMENT.fullmatch(words)
            if parts is None:
                raise ParseError(f"expected a frame or a shape, found {words[:40]!r}")
            sign, word, rest = parts.groups()
            arguments = _NO_ARGUMENT.sub(" ", rest).split()
            if word in _SKY_FRAMES or word in _PIXEL_FRAMES:
                if arguments:
                    raise ParseError(f"expected a semicolon or a new line after {word}")
                frame = word
            elif word in _MARKS or arguments[:1] == ["point"]:
                has_marks = True
            elif not re.fullmatch(r"global|tile|composite|wcs[a-z]?", word):
                is_excluded = sign == "-" or re.search(r"\binclude *= *0", properties)
                (excluded if is_excluded else included).append(_shape(frame, word, arguments))
    if has_marks and not included and not excluded:
        raise ParseError("the file has only points, lines and labels, which have no area")
    inside = Region.whole_sky() if excluded and not included else Region.union_all(included)
    return inside - Region.union_all(excluded)


def _shape(frame: str, word: str, arguments: list[str]) -> Region:
    if word not in _USAGE:
        raise ParseError(f"expected a frame or one of {', '.join(_USAGE)}, found {word[:40]!r}")
    if bad := next((each for each in arguments if not _ARGUMENT.fullmatch(each)), None):
        raise ParseError(f"cannot read this {word}: {bad[:30]!r} is not a number or an angle")
    if frame not in _SKY_FRAMES or re.search("[ip]", "".join(arguments)):
        raise ParseError(
            f"this {word} is in pixels, which mean nothing without the image;"
            " save the regions in a sky frame such as icrs or fk5"
        )
    count = len(arguments)
    center, sizes = arguments[:2], arguments[2:]
    if word == "polygon" and count >= 6 and count % 2 == 0:
        return _simple_shape(frame, word, arguments)
    if word == "circle" and count == 3:
        return _simple_shape(frame, word, arguments)
    if word == "annulus" and count >= 4:
        return _ring(frame, "circle", [[*center, radius] for radius in sizes])
    if word == "panda" and count == 8:
        ring = _ring(frame, "circle", [[*center, radius] for radius in sizes[3:5]])
        return ring & _sector(frame, center, sizes[0], sizes[1])
    if word in ("ellipse", "box") and count >= 4:
        angle = [sizes.pop() if count % 2 else "0"]
        if len(sizes) == 2:
            return _simple_shape(frame, word, center + sizes + angle)
        pairs = (sizes[i : i + 2] for i in range(0, len(sizes), 2))
        return _ring(frame, word, [center + pair + angle for pair in pairs])
    raise ParseError(f"{word} takes {_USAGE[word]}, not {count} numbers")


def _ring(frame: str, word: str, edges: list[list[str]]) -> Region:
    """Between the smallest of some shapes, which may have no size, and the largest."""
    shapes = [
        Region.empty()
        if re.fullmatch(r"[0.]+['\"dr]?", edge[2])
        else _simple_shape(frame, word, edge)
        for edge in edges
    ]
    shapes.sort(key=lambda shape: shape.area_deg2)
    return shapes[-1] - shapes[0]


def _read(frame: str, word: str, arguments: list[str]) -> Any:
    from regions import Regions

    with refused_as(f"cannot read this {word}"):
        [shape] = Regions.parse(f"{frame}\n{word}({','.join(arguments)})", format="ds9")
    return shape


def _degrees(angle: Any) -> float:
    return float(angle.to_value("deg"))


def _center(shape: Any) -> tuple[float, float]:
    return _degrees(shape.center.data.lon), _degrees(shape.center.data.lat)


def _simple_shape(frame: str, word: str, arguments: list[str]) -> Region:
    """DS9's angle turns the first axis from west towards north."""
    shape = _read(frame, word, arguments)
    if word == "polygon":
        vertices = shape.vertices.data
        return Frame(frame).polygon(list(zip(vertices.lon.deg, vertices.lat.deg, strict=True)))
    if word == "circle":
        return Frame(frame).circle(*_center(shape), _degrees(shape.radius))
    width, height, angle = map(_degrees, (shape.width, shape.height, shape.angle))
    if word == "box":
        return Frame(frame).region(Region.box(*_center(shape), width, height, angle))
    return Frame(frame).region(_sphere.ellipse(*_center(shape), height / 2, width / 2, angle))


def _sector(frame: str, center: list[str], start: str, stop: str) -> Region:
    first, last = (_read(frame, "box", [*center, "1", "1", angle]) for angle in (start, stop))
    start_deg, stop_deg = _degrees(first.angle) - 90, _degrees(last.angle) - 90
    return Frame(frame).region(_sphere.sector(*_center(first), start_deg, stop_deg))


def write(region: Region, tolerance_arcsec: float | None) -> str:
    lines = ["# Region file format: DS9 version 4.1", "icrs"]
    for shape in plain_shapes(region, tolerance_arcsec, allow_holes=True):
        lines.append(f"{'-' if shape.is_hole else ''}{shape.word}({shape.spelt(',')})")
    return "\n".join(lines) + "\n"
