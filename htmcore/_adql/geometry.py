"""ADQL's geometry in terms of the extension's functions.

Points and circles stay apart as numbers for as long as they can, so that a test against a table's
own columns reaches the planner as `htm_in_circle(ra, dec, ...)` or `htm_in_region(ra, dec, ...)`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from htmcore._adql.relations import Extension
from htmcore._adql.scope import NUMBER_KINDS, Column, Kind, UsageError, literal
from htmcore._core import Context, ffi, lib
from htmcore._db import indexed_footprint
from htmcore.errors import LimitError

ICRS = "ICRS"
# Put before the frame of what IVO_GEOM_TRANSFORM gives, whose numbers are then taken as they are.
_AS_ASKED = "="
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
    array: str | None = None  # that starts with the two numbers, if they come from one

    @staticmethod
    def of_array(sql: str, frame: str, has_column: bool) -> Point:
        return Point(f"({sql})[1]", f"({sql})[2]", frame, has_column, sql)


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
    return ICRS if _parsed_frame(name).kind == lib.HTM_FRAME_ICRS else name


def _parsed_frame(name: str) -> Any:
    frame, encoded = ffi.new("HtmFrame *"), name.encode(errors="replace")
    try:
        Context().call(lib.htm_stcs_parse_frame, encoded, len(encoded), frame)
    except ValueError:
        raise UsageError(f"{name!r} is not a known coordinate system") from None
    return frame


def _is_moc(value: Value) -> bool:
    return isinstance(value, Scalar) and value.kind is Kind.MOC


def _in_frame(geometry: Geometry, frame: str) -> Geometry:
    """The same numbers, in another frame."""
    if isinstance(geometry, Circle):
        return replace(geometry, center=replace(geometry.center, frame=frame))
    if isinstance(geometry, Point):
        return replace(geometry, frame=frame)
    return Shape(geometry.sql, frame, tuple(replace(c, frame=frame) for c in geometry.corners))


def _must_convert(*frames: str) -> bool:
    """Whether geometries that meet must first be taken to ICRS."""
    if not any(frame.startswith(_AS_ASKED) for frame in frames):
        return len(set(frames)) > 1
    if len({frame.removeprefix(_AS_ASKED) for frame in frames} - {ICRS}) > 1:
        raise UsageError("a transformed geometry meets one in another frame")
    return False


def _is_point(value: Value) -> bool:
    return isinstance(value, Point) or (isinstance(value, Scalar) and value.kind in ARRAYS)


def _numbers(values: Sequence[Value], usage: str) -> list[Scalar]:
    numbers = [
        value
        for value in values
        if isinstance(value, Scalar) and value.kind not in (*ARRAYS, Kind.REGION, Kind.MOC)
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
        self.needs_update = False  # Whether the SQL calls what version 0.1.0 lacks.
        self._budget = budget
        self._reads_footprints = "htm_from_footprint" in extension.function_kinds

    def require_update(self) -> None:
        self.needs_update = True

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
            point = self.point(arguments[0], f"{name.upper()} takes a point")
            return Scalar(
                f"({point.lon if name == 'coord1' else point.lat})::float8", Kind.DOUBLE, True
            )
        if name == "area" and _is_moc(arguments[0]):
            return Scalar(
                self.call("htm_moc_area", self.scalar(arguments[0]).sql), Kind.DOUBLE, True
            )
        geometry = self.geometry(arguments[0])
        if name == "area":
            if isinstance(geometry, Point):
                return Scalar(self._unless_null(geometry, "0::float8"), has_column=True)
            return Scalar(self.call("htm_area", self._region(geometry)), has_column=True)
        if name == "coordsys":
            frame = literal(geometry.frame.removeprefix(_AS_ASKED))
            return Scalar(self._unless_null(geometry, frame), Kind.TEXT, True)
        return self._centroid(geometry) if name == "centroid" else geometry

    def geometry(self, value: Value) -> Geometry:
        """A column may hold a region, STC-S, or DALI's numbers."""
        if not isinstance(value, Scalar):
            return value
        if value.kind is Kind.POINT:
            return self.point(value, "")
        if self._is_footprint(value):
            return Shape(self.call("htm_from_footprint", value.sql))
        if value.kind is Kind.MOC:
            raise UsageError("a MOC serves only in CONTAINS, INTERSECTS and AREA")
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
        if isinstance(value, Point) and value.array is not None:
            return Scalar(f"({value.array})[1:2]", Kind.POINT, value.has_column)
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
        if any(map(_is_moc, arguments)):
            return self._moc_relation(name, *arguments)
        exact = self._exact_relation(name, arguments)
        if not any(map(self._is_footprint, arguments)):
            return exact
        # The index holds the whole sky for a value that cannot be read. The exact test refuses it.
        indexed = [
            Shape(indexed_footprint(self.scalar(value).sql, self.prefix))
            if self._is_footprint(value)
            else value
            for value in arguments
        ]
        first, second = arguments
        if name == "intersects" or not self._is_footprint(first):
            candidates = self._exact_relation(name, indexed)
        elif _is_point(second) and not self._is_footprint(second):
            return exact
        else:
            names = ("intersects", "contains")
            candidates = f"({' OR '.join(self._exact_relation(each, indexed) for each in names)})"
        return f"({candidates} AND {exact})"

    def _is_footprint(self, value: Value) -> bool:
        """Whether it is a column that `htmcore footprint index` may have indexed."""
        is_column = isinstance(value, Scalar) and value.column is not None
        kinds = (Kind.TEXT, Kind.ARRAY, Kind.SPHERE)
        return self._reads_footprints and is_column and self.scalar(value).kind in kinds

    def _exact_relation(self, name: str, arguments: Sequence[Value]) -> str:
        for i, value in enumerate(arguments):
            if isinstance(value, Scalar) and value.kind is Kind.ARRAY:
                as_point, as_shape = (
                    self._exact_relation(name, [*arguments[:i], reading, *arguments[i + 1 :]])
                    for reading in (self.point(value, ""), self.geometry(value))
                )
                return f"CASE cardinality({value.sql}) WHEN 2 THEN {as_point} ELSE {as_shape} END"
        first, second = map(self.geometry, arguments)
        if _must_convert(first.frame, second.frame):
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

    def moc(self, value: Value, order: str, mode: str = "outer") -> str:
        """The cells of an order that a geometry touches; or, if inner, that lie within it."""
        self.require_update()
        geometry = self._in_icrs(self.geometry(value))
        if isinstance(geometry, Point):
            cell = self.call("htm_healpix", geometry.lon, geometry.lat, order)
            low, high = (f"({cell} + {step}) << (58 - 2 * {order})" for step in (0, 1))
            return f"CASE WHEN {cell} >= 0 THEN int8multirange(int8range({low}, {high})) END"
        return self.call("htm_moc", self._region(_with_area(geometry)), order, literal(mode))

    def _moc_relation(self, name: str, first: Value, second: Value) -> str:
        """A shape is taken to the order of the MOC's smallest cell, where the answer is exact."""
        moc, other = (second, first) if _is_moc(second) else (first, second)
        cells = f"({self.scalar(moc).sql})"
        is_moc_inside = name == "contains" and other is second
        if _is_moc(other):
            other_cells = self.scalar(other).sql
        elif isinstance(geometry := self._in_icrs(self.geometry(other)), Point):
            if is_moc_inside:
                return self._unless_null(geometry, f"isempty{cells}")
            return self.call("htm_in_moc", geometry.lon, geometry.lat, cells)
        else:
            text = self.call("htm_moc_text", cells)
            order = f"coalesce(substring({text} FROM '([0-9]+)/[^/]*$')::int, 0)"
            other_cells = self.moc(geometry, order, "inner" if is_moc_inside else "outer")
        operator = "&&" if name == "intersects" else "@>" if is_moc_inside else "<@"
        return f"(({other_cells}) {operator} {cells})"

    def transformed(self, value: Value, source: str, target: str) -> Geometry:
        """The numbers that a geometry in one frame has in another."""
        geometry = self._in_icrs(_in_frame(self.geometry(value), _frame(source)))
        if (target := _frame(target)) == ICRS:
            return geometry
        self.require_update()
        frame = _parsed_frame(target)
        numbers = [*frame.matrix, frame.aberration.x, frame.aberration.y, frame.aberration.z]
        turn = literal("{" + ",".join(map(repr, numbers)) + "}")

        def turned(point: Point) -> Point:
            pair = self.call("_htm_from_icrs", turn, point.lon, point.lat)
            return Point.of_array(pair, _AS_ASKED + target, point.has_column)

        if isinstance(geometry, Point):
            return turned(geometry)
        if isinstance(geometry, Circle):
            return Circle(turned(geometry.center), geometry.radius)
        if not geometry.corners:
            raise UsageError("only a POINT, CIRCLE or POLYGON can be taken out of ICRS")
        return self._polygon([turned(corner) for corner in geometry.corners], None)

    def distance_ends(self, arguments: Sequence[Value]) -> tuple[Point, Point]:
        usage = "DISTANCE takes two points or four coordinates"
        if len(arguments) == 2:
            first, second = (self.point(argument, usage) for argument in arguments)
        elif len(arguments) == 4:
            first, second = self._pairs(_numbers(arguments, usage), ICRS)
        else:
            raise UsageError(usage)
        if _must_convert(first.frame, second.frame):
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
            center = self.point(arguments[0], usage)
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
            points = [self._with_frame(self.point(value, usage), frame) for value in arguments]
        elif len(arguments) % 2 == 0:
            points = self._pairs(_numbers(arguments, usage), frame or ICRS)
        else:
            raise UsageError(usage)
        if len(points) < 3:
            raise UsageError(usage)
        if _must_convert(*(point.frame for point in points)):
            points = [self._point_in_icrs(point) for point in points]
        numbers = [number for point in points for number in (point.lon, point.lat)]
        region = self.call("htm_polygon", _array_unless_null(numbers))
        return Shape(region, points[0].frame, tuple(points))

    @staticmethod
    def _with_frame(point: Point, frame: str | None) -> Point:
        """A point with no system of its own takes that of the shape which it is part of."""
        if frame is None or point.frame != ICRS:
            return point
        return replace(point, frame=frame)

    @staticmethod
    def _pairs(numbers: Sequence[Scalar], frame: str) -> list[Point]:
        return [
            Point(lon.sql, lat.sql, frame, lon.has_column or lat.has_column)
            for lon, lat in zip(numbers[::2], numbers[1::2], strict=True)
        ]

    @staticmethod
    def point(value: Value, usage: str) -> Point:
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
        if point.frame == ICRS or point.frame.startswith(_AS_ASKED):
            return point
        pair = self.call("_htm_to_icrs", literal(point.frame), point.lon, point.lat)
        return Point(f"({pair})[1]", f"({pair})[2]", ICRS, point.has_column)

    def _in_icrs(self, geometry: Geometry) -> Geometry:
        if geometry.frame == ICRS or geometry.frame.startswith(_AS_ASKED):
            return geometry
        if isinstance(geometry, Point):
            return self._point_in_icrs(geometry)
        if isinstance(geometry, Circle):
            return Circle(self._point_in_icrs(geometry.center), geometry.radius)
        region = self.call("_htm_to_icrs", literal(geometry.frame), geometry.sql)
        return Shape(region, ICRS, tuple(map(self._point_in_icrs, geometry.corners)))
