"""DS9 region files.

Angles are spelled as the `regions` package reads them, which the tests compare with. That package
takes a millisecond a shape, and skips what it cannot read, which would silently shrink a footprint.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from htmcore._vectors import to_vectors
from htmcore.errors import LimitError, ParseError
from htmcore.formats import _sphere
from htmcore.formats._input import line_at, located, refused_as
from htmcore.formats._shapes import MAX_VERTICES, plain_shapes
from htmcore.formats._stcs import Frame
from htmcore.region import Region

MAX_SHAPES = 4_000_000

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

_DEGREES_PER_UNIT = {"d": 1.0, "r": math.degrees(1), "'": 1 / 60, '"': 1 / 3600}

_QUOTED_TEXT = re.compile(r"""\{[^{}]*\}|=\s*"[^"]*"|=\s*'[^']*'""")
# Brackets, commas, an annulus's count, and a bare decimal point.
_NO_ARGUMENT = re.compile(r"[(),]|\bn *= *\d+|(?<=\d)\.(?=[\s,)]|$)")
_ARGUMENT = re.compile(r"""[-+]?\.?\d[-+\d.:dehms]*['"ipr]?""")
_STATEMENT = re.compile(r"[-+]?\s*([a-z]\w*)(.*)")
_DECIMAL = r" *([-+]?\d{1,3}(?:\.\d+)?)"
_PLAIN_CIRCLE = re.compile(rf"""-?circle\({_DECIMAL},{_DECIMAL},{_DECIMAL}(['"d]?)\)""")
_DECIMAL_ANGLE = re.compile(r"[-+\d.e]+[dr]?")
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+)([:hd])([0-5]?\d)[:m]([0-5]?\d(?:\.\d+)?)s?")
# A comment's line, or else a statement that is a shape.
_SHAPE = re.compile(rf"[\n;][ \t]*+(?:#.*|[-+]?[ \t]*+({'|'.join(_USAGE)})\b)")
_LONG_STATEMENT = re.compile(rf"[\n;][^\n;#]{{{4 * MAX_VERTICES},}}+")

Circle = tuple[float, float, float]  # In ICRS degrees. Thousands are united in one call.


def _check_limits(text: str) -> None:
    """By counting alone, so that a file past them is refused before any shape is made."""
    if sum(map(text.count, _USAGE)) > MAX_SHAPES:
        shapes = (found for found in _SHAPE.finditer("\n" + text) if found[1])
        if next(islice(shapes, MAX_SHAPES, None), None):
            raise LimitError(f"the file has more than the limit of {MAX_SHAPES:,} shapes")
    for found in _LONG_STATEMENT.finditer("\n" + text) if len(text) > 4 * MAX_VERTICES else ():
        # The word, and two numbers for each vertex.
        words = found[0].translate(str.maketrans("(),;", "    ")).split(None, 2 * MAX_VERTICES + 1)
        if len(words) > 2 * MAX_VERTICES + 1 and words[0].lstrip("+-") in _USAGE:
            raise LimitError(
                f"{line_at(text, found.start())}: a shape has more than the limit of"
                f" {MAX_VERTICES:,} vertices"
            )


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Each statement's line number, its words, and its properties."""
    for number, line in enumerate(text.split("\n"), start=1):
        if line.lstrip().startswith("#"):
            continue
        for statement in _QUOTED_TEXT.sub(" ", line).split(";"):
            words, _, properties = statement.partition("#")
            if words.strip():
                yield number, words.strip(" \t|&"), properties


def parse(text: str) -> Region:
    """The included shapes less the excluded ones. Exclusions alone come out of the whole sky."""
    text = text.lower()
    _check_limits(text)
    included: list[Region | Circle] = []
    excluded: list[Region | Circle] = []
    skies = {name: _Sky(name) for name in _SKY_FRAMES if name in text}
    frame, has_marks = "physical", False
    for number, words, properties in _statements(text):
        sky, is_excluded = skies.get(frame), words[:1] == "-" or _is_marked_out(properties)
        if sky and (circle := sky.plain_circle(words)):
            (excluded if is_excluded else included).append(circle)
            continue
        with located(f"line {number}"):
            parts = _STATEMENT.fullmatch(words)
            if parts is None:
                raise ParseError(f"expected a frame or a shape, found {words[:40]!r}")
            word, rest = parts.groups()
            arguments = _NO_ARGUMENT.sub(" ", rest).split()
            if word in _SKY_FRAMES or word in _PIXEL_FRAMES:
                if arguments:
                    raise ParseError(f"expected a semicolon or a new line after {word}")
                frame = word
            elif word in _MARKS or arguments[:1] == ["point"]:
                has_marks = True
            elif word in _USAGE or not re.fullmatch(r"global|tile|composite|wcs[a-z]?", word):
                (excluded if is_excluded else included).append(_shape(sky, word, arguments))
    if has_marks and not included and not excluded:
        raise ParseError("the file has only points, lines and labels, which have no area")
    if not excluded:
        return _union(included)
    return (_union(included) if included else Region.whole_sky()) - _union(excluded)


def _is_marked_out(properties: str) -> bool:
    return "include" in properties and bool(re.search(r"\binclude *= *0", properties))


def _union(shapes: list[Region | Circle]) -> Region:
    regions = [shape for shape in shapes if isinstance(shape, Region)]
    if circles := [shape for shape in shapes if not isinstance(shape, Region)]:
        regions.append(Region.circles(*np.transpose(circles), simplify=False))
    return Region.union_all(regions)


def _shape(sky: _Sky | None, word: str, arguments: list[str]) -> Region | Circle:
    if word not in _USAGE:
        raise ParseError(f"expected a frame or one of {', '.join(_USAGE)}, found {word[:40]!r}")
    if bad := next((each for each in arguments if not _ARGUMENT.fullmatch(each)), None):
        raise ParseError(f"cannot read this {word}: {bad[:30]!r} is not a number or an angle")
    if sky is None or any(each[-1] in "ip" for each in arguments):
        raise ParseError(
            f"this {word} is in pixels, which mean nothing without the image;"
            " save the regions in a sky frame such as icrs or fk5"
        )
    with refused_as(f"cannot read this {word}"):
        return sky.shape(word, arguments)


def _angle_deg(text: str) -> float:
    unit = _DEGREES_PER_UNIT.get(text[-1])
    value = float(text[:-1]) * unit if unit else float(text)
    if not math.isfinite(value):
        raise ValueError(f"{text[:30]} is too large")
    return value


def _size_deg(text: str, *, may_be_zero: bool = False) -> float:
    size = _angle_deg(text)
    if size < 0 or (size == 0 and not may_be_zero):
        raise ValueError(f"a size must be positive, not {text[:30]}")
    return size


def _coordinate_deg(text: str, *, colons_are_hours: bool) -> float:
    if _DECIMAL_ANGLE.fullmatch(text):
        return _angle_deg(text)
    if found := _SEXAGESIMAL.fullmatch(text):
        sign, whole, mark, minutes, seconds = found.groups()
        is_hours = mark == "h" or (mark == ":" and colons_are_hours)
        if not is_hours or int(whole) < 24:
            total = int(whole) * 3600 + int(minutes) * 60 + float(seconds)
            return (-total if sign == "-" else total) / (240 if is_hours else 3600)
    from astropy.coordinates import Angle

    if text[-1] in "'\"" and not re.search("[:hd]", text):
        raise ValueError(f"{text[:30]} is a size, not a coordinate")
    is_hours = colons_are_hours and ":" in text and text[-1] != "d"
    return float(Angle(text, "hourangle" if is_hours else "deg").deg)


class _Sky:
    """Makes the shapes of one frame. A number that cannot be used raises ValueError."""

    def __init__(self, name: str) -> None:
        self._frame = Frame(name)
        self._is_icrs = name == "icrs"
        self._has_hours = name not in ("galactic", "ecliptic")

    def _place(self, lon: str, lat: str) -> tuple[float, float]:
        lat_deg = _coordinate_deg(lat, colons_are_hours=False)
        if abs(lat_deg) > 90:
            raise ValueError(f"the latitude {lat[:30]} is past the pole")
        return _coordinate_deg(lon, colons_are_hours=self._has_hours) % 360, lat_deg

    def plain_circle(self, words: str) -> Circle | None:
        """A short cut for the statement that star masks repeat; None for all else."""
        if not (found := _PLAIN_CIRCLE.fullmatch(words)):
            return None
        lat, radius = float(found[2]), float(found[3]) * _DEGREES_PER_UNIT[found[4] or "d"]
        if abs(lat) > 90 or radius <= 0:
            return None
        return *self._frame.position(float(found[1]) % 360, lat), radius

    def shape(self, word: str, arguments: list[str]) -> Region | Circle:
        count, sizes = len(arguments), arguments[2:]
        if word == "polygon" and count >= 6 and count % 2 == 0:
            return self._frame.polygon(list(map(self._place, arguments[::2], arguments[1::2])))
        if word == "circle" and count == 3:
            return *self._frame.position(*self._place(*arguments[:2])), _size_deg(sizes[0])
        if word == "annulus" and count >= 4:
            return self._annulus(self._place(*arguments[:2]), sizes)
        if word == "panda" and count == 8:
            center = self._place(*arguments[:2])
            start_deg, stop_deg = (_angle_deg(angle) - 90 for angle in sizes[:2])
            sector = self._frame.region(_sphere.sector(*center, start_deg, stop_deg))
            return self._annulus(center, sizes[3:5]) & sector
        if word in ("ellipse", "box") and count >= 4:
            angle_deg = _angle_deg(sizes.pop()) if count % 2 else 0
            return self._turned(word, self._place(*arguments[:2]), sizes, angle_deg)
        raise ParseError(f"{word} takes {_USAGE[word]}, not {count} numbers")

    def _annulus(self, center: tuple[float, float], radii: list[str]) -> Region:
        radii_deg = [_size_deg(radius, may_be_zero=True) for radius in radii]
        outer, inner = (self._frame.circle(*center, end(radii_deg)) for end in (max, min))
        return outer - inner

    def _ellipse(
        self, lon: float, lat: float, along_deg: float, across_deg: float, angle_deg: float
    ) -> Region:
        """Made in ICRS, since to move a region there is to turn its ellipses into convexes."""
        if not self._is_icrs:
            north, east = to_vectors(lon, lat + 90), to_vectors(lon + 90, 0.0)
            x, y, z = north * math.cos(turn := math.radians(angle_deg)) + east * math.sin(turn)
            ahead_deg = (
                math.degrees(math.atan2(y, x)),
                math.degrees(math.atan2(z, math.hypot(x, y))),
            )
            ahead = to_vectors(*self._frame.position(*ahead_deg))
            lon, lat = self._frame.position(lon, lat)
            north, east = to_vectors(lon, lat + 90), to_vectors(lon + 90, 0.0)
            angle_deg = math.degrees(math.atan2(ahead @ east, ahead @ north))
        return _sphere.ellipse(lon, lat, along_deg, across_deg, angle_deg)

    def _turned(
        self, word: str, center: tuple[float, float], sizes: list[str], angle_deg: float
    ) -> Region:
        """With several pairs of sizes, the ring between the least, which may be 0, and the most.

        DS9's angle turns the first axis from west towards north.
        """

        def inside(first_deg: float, second_deg: float) -> Region:
            if first_deg * second_deg == 0:
                return Region.empty()
            if word == "box":
                return self._frame.region(Region.box(*center, first_deg, second_deg, angle_deg))
            return self._ellipse(*center, second_deg, first_deg, angle_deg)

        sizes_deg = [_size_deg(size, may_be_zero=len(sizes) > 2) for size in sizes]
        pairs = sorted(zip(sizes_deg[::2], sizes_deg[1::2], strict=True), key=math.prod)
        return inside(*pairs[-1]) - inside(*pairs[0]) if len(pairs) > 1 else inside(*pairs[0])


def write(region: Region, tolerance_arcsec: float | None) -> str:
    lines = ["# Region file format: DS9 version 4.1", "icrs"]
    for shape in plain_shapes(region, tolerance_arcsec, allow_holes=True):
        lines.append(f"{'-' if shape.is_hole else ''}{shape.word}({shape.spelt(',')})")
    return "\n".join(lines) + "\n"
