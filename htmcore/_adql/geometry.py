"""ADQL's geometry in terms of the extension's functions.

Points and circles stay apart as numbers for as long as they can, so that a test against a table's
own columns reaches the planner as `htm_in_circle(ra, dec, ...)` or `htm_in_region(ra, dec, ...)`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from htmcore._adql.relations import Extension
from htmcore._adql.scope import NUMBER_KINDS, Column, Kind, UsageError, literal
from htmcore._core import Context, ffi, lib
from htmcore.errors import LimitError

ICRS = "ICRS"
_POINT_RADIUS_DEG = "1.0 / 3600000"  # as for a Position in STC-S
_CONSTRUCTORS = ("point", "circle", "box", "polygon")
NAMES = (*_CONSTRUCTORS, "area", "centroid", "coord1", "coord2", "coordsys", "distance", "region")


@dataclass(frozen=True)
class Scalar:
    sql: str
    kind: Kind = Kind.OTHER
    has_column: bool = False
    text: str | None = None  # of a string constant
    column: Column | None = field(default=None, repr=False)  # if it is a plain column


@dataclass(frozen=True)
class Point:
    lon: str
    lat: str
    frame: str
    has_column: bool


@dataclass(frozen=True)
class Circle:
    center: Point
    radius: str

    @property
    def frame(self) -> str:
        return self.center.frame


@dataclass(frozen=True)
class Shape:
    sql: str
    frame: str = ICRS
    corners: tuple[Point, ...] = field(default=(), repr=False)  # of a polygon


Geometry: TypeAlias = Point | Circle | Shape
Value: TypeAlias = Scalar | Geometry

ARRAYS = (Kind.POINT, Kind.ARRAY)


def _frame(text: str) -> str:
    """Services spell their equatorial columns' frame ICRS, J2000, FK5 or '' alike."""
    name = " ".join(text.upper().split())
    if re.match(r"(FK5( J2000(\.0)?)?|J2000(\.0)?)($| [A-Z]{3})", name):
        return ICRS
    frame, encoded = ffi.new("HtmFrame *"), name.encode(errors="replace")
    try:
        Context().call(lib.htm_stcs_parse_frame, encoded, len(encoded), frame)
    except ValueError:
        raise UsageError(f"{text!r} is not a known coordinate system") from None
    return ICRS if frame.kind == lib.HTM_FRAME_ICRS else name


def _is_point(value: Value) -> bool:
    return isinstance(value, Point) or (isinstance(value, Scalar) and value.kind in ARRAYS)


def _numbers(values: Sequence[Value], usage: str) -> list[Scalar]:
    numbers = [
        value
        for value in values
        if isinstance(value, Scalar) and value.kind not in (*ARRAYS, Kind.REGION)
    ]
    if len(numbers) < len(values):
        raise UsageError(usage)
    return numbers


def _array_unless_null(numbers: Sequence[str]) -> str:
    array = f"ARRAY[{', '.join(numbers)}]::float8[]"
    if all(re.fullmatch(r"[-+ \d.eE]+", number) for number in numbers):
        return array
    return f"CASE WHEN array_position({array}, NULL) IS NULL THEN {array} END"


def _with_area(geometry: Circle | Shape) -> Circle | Shape:
    """A circle of no radius is an empty region, which meets nothing and lies in everything."""
    if isinstance(geometry, Shape) or re.fullmatch(r"0*\.?0*[1-9][\d.]*", geometry.radius):
        return geometry
    radius = f"CASE WHEN {geometry.radius} = 0 THEN {_POINT_RADIUS_DEG} ELSE {geometry.radius} END"
    return Circle(geometry.center, radius)


class Geometries:
    """One for each translation. `budget` is the characters of SQL that all its steps may make."""

    def __init__(self, extension: Extension, budget: int) -> None:
        self.extension, self.prefix = extension, extension.prefix
        self._budget = budget

    def spend(self, characters: int) -> None:
        """Geometry repeats its arguments, so nested calls could make SQL of any size."""
        self._budget -= characters
        if self._budget < 0:
            raise LimitError("the query's SQL is past the limit on its size")

    def call(self, function: str, *arguments: str) -> str:
        return f"{self.prefix}{function}({', '.join(arguments)})"

    def function(self, name: str, arguments: Sequence[Value]) -> Value:
        """One of `NAMES`."""
        if name in _CONSTRUCTORS:
            return self._construct(name, arguments)
        if name == "distance":
            return Scalar(self.distance(*self.distance_ends(arguments)), Kind.DOUBLE, True)
        if len(arguments) != 1:
            raise UsageError(f"{name.upper()} takes one argument")
        if name in ("coord1", "coord2"):
            point = self._point(arguments[0], f"{name.upper()} takes a point")
            return Scalar(
                f"({point.lon if name == 'coord1' else point.lat})::float8", Kind.DOUBLE, True
            )
        geometry = self.geometry(arguments[0])
        if name == "area":
            if isinstance(geometry, Point):
                return Scalar(self._unless_null(geometry, "0::float8"), has_column=True)
            return Scalar(self.call("htm_area", self._region(geometry)), has_column=True)
        if name == "coordsys":
            return Scalar(self._unless_null(geometry, literal(geometry.frame)), Kind.TEXT, True)
        return self._centroid(geometry) if name == "centroid" else geometry

    def geometry(self, value: Value) -> Geometry:
        """A column may hold a region, STC-S, or DALI's numbers."""
        if not isinstance(value, Scalar):
            return value
        if value.kind is Kind.POINT:
            return self._point(value, "")
        if value.kind is Kind.ARRAY:
            numbers = f"array_to_string(({value.sql})::float8[], ' ')"
            return Shape(self.call("htm_from_stcs", numbers))
        if value.kind is Kind.TEXT:
            text = value.sql if value.text is not None else f"nullif(btrim({value.sql}), '')"
            return Shape(self.call("htm_from_stcs", text))
        if value.kind is Kind.NULL:
            return Shape(f"NULL::{self.prefix}htm_region")
        if value.kind in NUMBER_KINDS:
            raise UsageError("expected a geometry, not a number")
        return Shape(value.sql)

    def scalar(self, value: Value) -> Scalar:
        """As one SQL value, in ICRS: a point is an array {ra, dec}, and any other a region."""
        if isinstance(value, Scalar):
            return value
        value = self._in_icrs(value)
        if isinstance(value, Point):
            pair = f"ARRAY[{value.lon}, {value.lat}]::float8[]"
            return Scalar(self._unless_null(value, pair), Kind.POINT, value.has_column)
        return Scalar(self._region(value), Kind.REGION, True)

    def as_dali(self, value: Value) -> tuple[Scalar, str]:
        """As a column of a service's result, with its xtype where that is one of DALI's arrays."""
        if isinstance(value, Circle):
            center = self._point_in_icrs(value.center)
            numbers, xtype = [center.lon, center.lat, value.radius], "circle"
        elif isinstance(value, Shape) and value.corners:
            corners = map(self._point_in_icrs, value.corners)
            numbers, xtype = [number for c in corners for number in (c.lon, c.lat)], "polygon"
        else:
            return self.scalar(value), ""
        return Scalar(_array_unless_null(numbers), Kind.ARRAY, True), xtype

    def relation(self, name: str, arguments: Sequence[Value]) -> str:
        """CONTAINS or INTERSECTS, as a condition."""
        if len(arguments) != 2:
            raise UsageError(f"{name.upper()} takes two geometries")
        for i, value in enumerate(arguments):
            if isinstance(value, Scalar) and value.kind is Kind.ARRAY:
                as_point, as_shape = (
                    self.relation(name, [*arguments[:i], reading, *arguments[i + 1 :]])
                    for reading in (self._point(value, ""), self.geometry(value))
                )
                return f"CASE cardinality({value.sql}) WHEN 2 THEN {as_point} ELSE {as_shape} END"
        first, second = map(self.geometry, arguments)
        if first.frame != second.frame:
            first, second = self._in_icrs(first), self._in_icrs(second)
        if name == "intersects" and isinstance(second, Point):
            first, second = second, first
        if isinstance(first, Point):
            if isinstance(second, Shape):
                return self.call("htm_in_region", first.lon, first.lat, second.sql)
            if isinstance(second, Point):
                return self.within(first, second, "0")
            return self.within(first, second.center, second.radius)
        if isinstance(second, Point):
            return self._unless_null(second, self.call("htm_is_empty", self._region(first)))
        first, second = map(_with_area, (first, second))
        operator = "<@" if name == "contains" else "&&"
        if self.prefix:
            operator = f"OPERATOR({self.prefix}{operator})"
        return f"(({self._region(first)}) {operator} ({self._region(second)}))"

    def distance_ends(self, arguments: Sequence[Value]) -> tuple[Point, Point]:
        usage = "DISTANCE takes two points or four coordinates"
        if len(arguments) == 2:
            first, second = (self._point(argument, usage) for argument in arguments)
        elif len(arguments) == 4:
            first, second = self._pairs(_numbers(arguments, usage), ICRS)
        else:
            raise UsageError(usage)
        if first.frame != second.frame:
            return self._point_in_icrs(first), self._point_in_icrs(second)
        return first, second

    def distance(self, first: Point, second: Point) -> str:
        return self.call("htm_distance", first.lon, first.lat, second.lon, second.lat)

    def within(self, first: Point, second: Point, radius: str) -> str:
        """The row's position goes first: an impossible one there matches nothing."""
        if second.has_column and not first.has_column:
            first, second = second, first
        return self.call("htm_in_circle", first.lon, first.lat, second.lon, second.lat, radius)

    def _construct(self, name: str, arguments: Sequence[Value]) -> Geometry:
        frame = None
        if arguments and isinstance(system := arguments[0], Scalar):
            if system.text is not None:
                frame, arguments = _frame(system.text), arguments[1:]
            elif system.kind is Kind.NULL and self._has_system(name, arguments):
                arguments = arguments[1:]
        if name == "polygon":
            return self._polygon(arguments, frame)

        size_count, usage = {
            "point": (0, "POINT takes a longitude and a latitude"),
            "circle": (1, "CIRCLE takes a centre and a radius"),
            "box": (2, "BOX takes a centre, a width and a height"),
        }[name]
        if size_count and len(arguments) == size_count + 1:
            center = self._point(arguments[0], usage)
        elif len(arguments) == size_count + 2:
            [center] = self._pairs(_numbers(arguments[:2], usage), frame or ICRS)
        else:
            raise UsageError(usage)
        sizes = [size.sql for size in _numbers(arguments[len(arguments) - size_count :], usage)]
        center = self._with_frame(center, frame)
        if name == "box":
            return Shape(self.call("htm_box", center.lon, center.lat, *sizes), center.frame)
        return Circle(center, sizes[0]) if name == "circle" else center

    @staticmethod
    def _has_system(name: str, arguments: Sequence[Value]) -> bool:
        """Whether a leading NULL stands for the coordinate system, and not for a coordinate."""
        if len(arguments) > 1 and _is_point(arguments[1]):
            return True
        if name == "polygon":
            return len(arguments) % 2 == 1
        return len(arguments) == {"point": 3, "circle": 4, "box": 5}[name]

    def _polygon(self, arguments: Sequence[Value], frame: str | None) -> Shape:
        usage = "POLYGON takes three or more points, or pairs of coordinates"
        if arguments and _is_point(arguments[0]):
            points = [self._with_frame(self._point(value, usage), frame) for value in arguments]
        elif len(arguments) % 2 == 0:
            points = self._pairs(_numbers(arguments, usage), frame or ICRS)
        else:
            raise UsageError(usage)
        if len(points) < 3:
            raise UsageError(usage)
        if len({point.frame for point in points}) > 1:
            points = [self._point_in_icrs(point) for point in points]
        numbers = [number for point in points for number in (point.lon, point.lat)]
        region = self.call("htm_polygon", _array_unless_null(numbers))
        return Shape(region, points[0].frame, tuple(points))

    @staticmethod
    def _with_frame(point: Point, frame: str | None) -> Point:
        """A point with no system of its own takes that of the shape which it is part of."""
        if frame is None or point.frame != ICRS:
            return point
        return Point(point.lon, point.lat, frame, point.has_column)

    @staticmethod
    def _pairs(numbers: Sequence[Scalar], frame: str) -> list[Point]:
        return [
            Point(lon.sql, lat.sql, frame, lon.has_column or lat.has_column)
            for lon, lat in zip(numbers[::2], numbers[1::2], strict=True)
        ]

    @staticmethod
    def _point(value: Value, usage: str) -> Point:
        if isinstance(value, Point):
            return value
        if isinstance(value, Scalar) and value.kind is Kind.NULL:
            return Point("NULL::float8", "NULL::float8", ICRS, False)
        if isinstance(value, Scalar) and value.kind in ARRAYS:
            return Point(f"({value.sql})[1]", f"({value.sql})[2]", ICRS, value.has_column)
        raise UsageError(usage)

    def _region(self, geometry: Circle | Shape) -> str:
        if isinstance(geometry, Shape):
            return geometry.sql
        return self.call("htm_circle", geometry.center.lon, geometry.center.lat, geometry.radius)

    def _centroid(self, geometry: Geometry) -> Point:
        if isinstance(geometry, Shape):
            centroid = self.call("htm_centroid", geometry.sql)
            return Point(f"({centroid}).ra_deg", f"({centroid}).dec_deg", geometry.frame, True)
        return geometry.center if isinstance(geometry, Circle) else geometry

    def _unless_null(self, geometry: Geometry, sql: str) -> str:
        if isinstance(geometry, Point):
            test = f"num_nulls({geometry.lon}, {geometry.lat}) = 0"
        else:
            test = f"({self._region(geometry)}) IS NOT NULL"
        return f"CASE WHEN {test} THEN {sql} END"

    def _point_in_icrs(self, point: Point) -> Point:
        if point.frame == ICRS:
            return point
        pair = self.call("_htm_to_icrs", literal(point.frame), point.lon, point.lat)
        return Point(f"({pair})[1]", f"({pair})[2]", ICRS, point.has_column)

    def _in_icrs(self, geometry: Geometry) -> Geometry:
        if geometry.frame == ICRS:
            return geometry
        if isinstance(geometry, Point):
            return self._point_in_icrs(geometry)
        if isinstance(geometry, Circle):
            return Circle(self._point_in_icrs(geometry.center), geometry.radius)
        return Shape(self.call("_htm_to_icrs", literal(geometry.frame), geometry.sql))
