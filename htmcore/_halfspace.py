"""Halfspaces, and the arcs and loops that they leave on a region's boundary."""

import math
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from htmcore._angles import Degrees, angle_deg, is_coordinate, position, positions
from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError, LimitError

Vector = tuple[float, float, float]

DEG2_PER_SR = 3282.806350011744
_MAX_LOOP_POINTS = 50_000_000


def radec_of(vector: Any) -> tuple[float, float]:
    radec = ffi.new("double[2]")
    lib.htm_vec_to_radec(vector, radec, radec + 1)
    return radec[0], radec[1]


def vector_of(ra_deg: float, dec_deg: float) -> Vector:
    unit = ffi.new("HtmVec *")
    Context().call(lib.htm_require_radec, ra_deg, dec_deg, unit)
    return _as_tuple(unit)


def _as_tuple(vector: Any) -> Vector:
    return vector.x, vector.y, vector.z


def center_and_angles(ra: Any, dec: Any, **angles: Any) -> tuple[float, ...]:
    """A shape's arguments in degrees. A SkyCoord stands for two, so those after it move along."""
    values = list(angles.values())
    if is_coordinate(ra) and dec is not None:
        gap = next((i for i, value in enumerate(values) if value is None), None)
        if gap is None:
            raise TypeError("too many arguments: a SkyCoord stands for both ra and dec")
        values, dec = [dec, *values[:gap], *values[gap + 1 :]], None
    result = list(position(ra, dec))
    for name, value in zip(angles, values, strict=True):
        if value is None and name != "angle_deg":
            raise TypeError(f"{name} is missing")
        result.append(0.0 if value is None else angle_deg(value, name))
    return tuple(result)


def unit_vectors(ra: Any, dec: Any) -> Any:
    """A shape's vertices as an array of HtmVec."""
    ra_deg, dec_deg = positions(ra, dec)
    if ra_deg.ndim != 1:
        raise InvalidValueError(f"expected a list of positions, not the shape {ra_deg.shape}")
    if len(ra_deg) > lib.HTM_MAX_VERTICES:
        raise LimitError(f"a shape has more than {lib.HTM_MAX_VERTICES} vertices")
    vectors = ffi.new("HtmVec[]", len(ra_deg))
    for i, radec in enumerate(zip(ra_deg.tolist(), dec_deg.tolist(), strict=True)):
        if not lib.htm_radec_to_vec(*radec, vectors + i):
            vector_of(*radec)  # raises, with the cause
    return vectors


class Halfspace:
    """The points on one side of a circle: a cap of any size. `~` gives the other side.

    It is stored as an `axis`, the `versine` (1 - cos) of an angle of at most 90 degrees from it,
    and whether it `is_complement`: the outside of that circle. Make one with a class method.
    """

    __slots__ = ("_cap",)
    _cap: Any

    def __init__(self) -> None:
        raise TypeError("make a Halfspace with .circle(), .from_normal() or .from_versine()")

    @classmethod
    def _copy_of(cls, cap: Any) -> Self:
        self = object.__new__(cls)
        self._cap = ffi.new("HtmCap *", cap)
        return self

    @classmethod
    def _checked(cls, function: Any, *numbers: float) -> Self:
        self = object.__new__(cls)
        self._cap = ffi.new("HtmCap *")
        Context().call(function, *numbers, self._cap)
        return self

    @classmethod
    def circle(cls, ra: Any, dec: Any = None, radius_deg: Any = None) -> Self:
        """The points within a radius of a centre."""
        numbers = center_and_angles(ra, dec, radius_deg=radius_deg)
        return cls._checked(lib.htm_require_circle, *numbers)

    @classmethod
    def from_normal(cls, x: float, y: float, z: float, offset: float) -> Self:
        """The points p with n · p >= offset, where n is (x, y, z) scaled to unit length."""
        return cls._checked(lib.htm_require_halfspace, x, y, z, offset)

    @classmethod
    def from_versine(cls, axis: Vector, versine: float, is_complement: bool = False) -> Self:
        """The points p with 1 - axis · p <= versine, or the rest. It suits tiny circles."""
        if math.isnan(versine):
            raise InvalidValueError("the versine is not a number")
        return _restore_halfspace(cls, cls.from_normal(*axis, 0).axis, versine, bool(is_complement))

    @property
    def axis(self) -> Vector:
        """The centre of the circle's smaller side, as a unit vector."""
        return _as_tuple(self._cap.axis)

    @property
    def versine(self) -> float:
        """1 - cos of the angle from the axis to the circle."""
        return float(self._cap.versine)

    @property
    def is_complement(self) -> bool:
        """Whether this is the side away from the axis."""
        return bool(self._cap.is_complement)

    @property
    def normal(self) -> Vector:
        """The unit vector n of n · p >= offset."""
        return _as_tuple(lib.htm_cap_center(self._cap))

    @property
    def offset(self) -> float:
        """The cosine of the radius."""
        return float(lib.htm_cap_offset(self._cap))

    @property
    def center(self) -> tuple[float, float]:
        """The normal as RA and Dec."""
        return radec_of(lib.htm_cap_center(self._cap))

    @property
    def radius_deg(self) -> float:
        """The angle from the centre to the circle: 0 to 180."""
        return math.degrees(lib.htm_cap_radius_rad(self._cap))

    @property
    def area_deg2(self) -> float:
        """The area in square degrees."""
        return float(lib.htm_cap_area_sr(self._cap)) * DEG2_PER_SR

    def _key(self) -> tuple[Vector, float, bool]:
        return self.axis, self.versine, self.is_complement

    def __invert__(self) -> Self:
        return _restore_halfspace(type(self), self.axis, self.versine, not self.is_complement)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Halfspace) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_halfspace, (type(self), *self._key())

    def __repr__(self) -> str:
        ra, dec = self.center
        return f"Halfspace.circle({ra:.12g}, {dec:.12g}, {self.radius_deg:.12g})"


_H = TypeVar("_H", bound=Halfspace)


# Pickles name this function.
def _restore_halfspace(cls: type[_H], axis: Vector, versine: float, is_complement: bool) -> _H:
    return cls._copy_of(lib.htm_cap_from_versine(axis, versine, is_complement))


@dataclass(frozen=True, slots=True)
class Arc:
    """A piece of a halfspace's circle, with the inside on its left as seen from outside the sphere.

    A full circle has equal ends. `sweep_deg` is the angle that it spans about the circle's centre.
    """

    halfspace: Halfspace
    start_vector: Vector
    end_vector: Vector
    sweep_deg: float

    @property
    def start(self) -> tuple[float, float]:
        """RA and Dec of the first end."""
        return radec_of(self.start_vector)

    @property
    def end(self) -> tuple[float, float]:
        """RA and Dec of the second end."""
        return radec_of(self.end_vector)

    @property
    def length_deg(self) -> float:
        """The length along the sphere."""
        return self.sweep_deg * float(self.halfspace._cap.sine)


@dataclass(frozen=True, slots=True)
class Loop:
    """A closed chain of arcs.

    `area_deg2` is the area of its smaller side, and `bound` the smallest circle round that side.
    It `is_hole` when that side is outside the region. `convex` is the index of the convex that a
    patch bounds, and None in an outline.
    """

    arcs: tuple[Arc, ...]
    area_deg2: float
    is_hole: bool
    bound: Halfspace
    convex: int | None

    def points(self, step_deg: Any = 1.0) -> tuple[Degrees, Degrees]:
        """RA and Dec along the loop, with every corner. The last point repeats the first.

        A step turns by at most `step_deg` about its circle's centre. So it is no longer than that,
        and a small circle comes out as smooth as a large one.
        """
        step = angle_deg(step_deg, "step_deg")
        if not step > 0:
            raise InvalidValueError(f"step_deg must be positive, not {step}")
        sweeps = np.array([arc.sweep_deg for arc in self.arcs])
        if sweeps.sum() > step * _MAX_LOOP_POINTS:
            raise LimitError(f"that step would give more than {_MAX_LOOP_POINTS} points")
        counts = np.maximum(np.ceil(sweeps / step), 1).astype(np.intp)
        arc_index = np.repeat(np.arange(len(counts)), counts)
        steps_taken = np.arange(len(arc_index)) - (np.cumsum(counts) - counts)[arc_index]
        turns = (steps_taken * np.radians(sweeps / counts)[arc_index])[:, None]

        starts = np.array([arc.start_vector for arc in self.arcs])
        normals = np.array([arc.halfspace.normal for arc in self.arcs])
        along = np.cross(normals, starts)
        inward = np.cross(normals, along)
        vectors = starts[arc_index] + along[arc_index] * np.sin(turns)
        vectors += inward[arc_index] * 2 * np.sin(turns / 2) ** 2
        x, y, z = np.concatenate([vectors, vectors[:1]]).T
        ra = np.degrees(np.arctan2(y, x)) % 360 % 360  # -1e-20 % 360 is 360
        return ra, np.degrees(np.arctan2(z, np.hypot(x, y)))


def loops_of(function: Any, region_pointer: Any) -> tuple[Loop, ...]:
    with Context() as ctx:
        boundary = ffi.new("HtmBoundary *")
        ctx.call(function, region_pointer, boundary)
        arcs = tuple(
            Arc(
                Halfspace._copy_of(arc.cap),
                _as_tuple(arc.start),
                _as_tuple(arc.end),
                math.degrees(arc.sweep_rad),
            )
            for arc in (boundary.arcs[i] for i in range(boundary.arc_count))
        )
        return tuple(
            Loop(
                arcs[loop.first_arc : loop.first_arc + loop.arc_count],
                abs(loop.area_sr) * DEG2_PER_SR,
                loop.area_sr < 0,
                Halfspace._copy_of(loop.bound),
                None if loop.convex < 0 else loop.convex,
            )
            for loop in (boundary.loops[i] for i in range(boundary.loop_count))
        )
