"""Exact regions on the sphere: unions of convexes, each the intersection of its halfspaces.

Angles are degrees or astropy quantities, and a SkyCoord may stand for `ra, dec`.
"""

import math
import operator
import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from htmcore import _angles, _upward
from htmcore._angles import Degrees
from htmcore._circles import circle_arguments
from htmcore._core import Context, ffi, lib
from htmcore._halfspace import (
    DEG2_PER_SR,
    Arc,
    Halfspace,
    Loop,
    center_and_angles,
    loops_of,
    radec_of,
    unit_vectors,
)
from htmcore._ranges import flagged_ranges
from htmcore.errors import InvalidValueError, LimitError

__all__ = ["Arc", "Convex", "Halfspace", "Loop", "Region"]

_INT32_MAX = 2**31 - 1
_MAX_RANDOM_POINTS = 2**32
_ellipse_count_of = operator.attrgetter("_ellipse_count")


@dataclass(frozen=True, slots=True, init=False)
class Convex:
    """The intersection of halfspaces; with none, the whole sky. `&` adds a halfspace or convex."""

    halfspaces: tuple[Halfspace, ...]

    def __init__(self, halfspaces: Iterable[Halfspace] = ()) -> None:
        object.__setattr__(self, "halfspaces", tuple(_all_of(Halfspace, halfspaces)))

    def __and__(self, other: "Halfspace | Convex") -> "Convex":
        if isinstance(other, Halfspace):
            return Convex((*self.halfspaces, other))
        if isinstance(other, Convex):
            return Convex(self.halfspaces + other.halfspaces)
        return NotImplemented

    @property
    def area_deg2(self) -> float:
        """The area in square degrees."""
        return Region.from_convexes([self]).area_deg2


def _all_of(kind: type, items: Iterable[Any]) -> list[Any]:
    checked = list(items)
    for item in checked:
        if not isinstance(item, kind):
            raise TypeError(f"expected a {kind.__name__}, not {type(item).__name__}")
    return checked


def _pointers(regions: Iterable["Region"]) -> list[Any]:
    """The pointers live only as long as the regions, which the caller must hold."""
    return [region._pointer for region in _all_of(Region, regions)]


def _keeps_ellipses_whole(*regions: "Region") -> bool:
    return bool(sum(map(_ellipse_count_of, regions)) >= lib.HTM_COMPACT_MIN_ELLIPSES)


def _igloo_level(level: int | None) -> int:
    if level is not None and not 0 <= operator.index(level) <= lib.HTM_MAX_IGLOO_LEVEL:
        raise InvalidValueError(f"the level must be 0 to {lib.HTM_MAX_IGLOO_LEVEL}, not {level}")
    return -1 if level is None else level


class Region:
    """A set of points on the sphere, bounded by arcs of great and small circles.

    A region is immutable and picklable, and threads may share it. `|`, `&`, `-` and `~` are union,
    intersection, difference and complement. It is true unless it is empty. `==` compares the
    stored form; two regions are the same set when each `holds` the other. `str()` gives the
    lossless text that SQL's `htm_region` reads and prints.
    """

    __slots__ = (
        "__weakref__",
        "_compact",
        "_context",
        "_ellipse_count",
        "_expansions",
        "_pointer",
        "_stored",
    )
    _context: Context
    _pointer: Any  # the convexes, which any function of the core takes
    _stored: Any  # for point tests, covers and the binary form: compact, if it has many ellipses
    _compact: Any  # with its ellipses whole, however few: see native/region/derived/compact.h
    _ellipse_count: int
    _expansions: list["Region"]

    def __init__(self, *_arguments: object) -> None:
        raise TypeError("make a Region with Region.parse(), .read(), .circle() or the like")

    @classmethod
    def _own(cls, context: Context, pointer: Any) -> Self:
        self = object.__new__(cls)
        self._context, self._ellipse_count = context, 0
        self._pointer = self._stored = self._compact = pointer
        return self

    @classmethod
    def _create_compact(cls, function: Any, *arguments: object) -> Self:
        """As `_create`, for a function whose result may be compact."""
        self = cls._create(function, *arguments)
        self._ellipse_count = lib.htm_region_summary(self._compact).ellipse_count
        if self._ellipse_count:
            self._expansions = []
            del self._pointer
            if not _keeps_ellipses_whole(self):
                del self._stored
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A compact region is expanded when its convexes are first needed."""
            if name not in ("_pointer", "_stored"):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            if not self._expansions:  # Threads may each add one, and all use the first.
                self._expansions.append(Region._create(lib.htm_compact_expand, self._compact))
            setattr(self, name, self._expansions[0]._pointer)
            return self._expansions[0]._pointer

    def _measured(self) -> Any:
        """The stored form, with its area known."""
        if self._ellipse_count:
            with Context() as context:
                context.call(lib.htm_compact_measure, self._stored)
        return self._stored

    @classmethod
    def _create(cls, function: Any, *arguments: object) -> Self:
        """The region that `function(ctx, *arguments, &result)` makes."""
        context, result = Context(), ffi.new("HtmRegion **")
        try:
            context.call(function, *arguments, result)
        except BaseException:
            lib.htm_context_release(context.ptr)  # now, and not when the traceback goes
            raise
        return cls._own(context, result[0])

    def _text(self, function: Any, *arguments: object) -> str:
        with Context() as ctx:
            text, length = ffi.new("char **"), ffi.new("size_t *")
            ctx.call(function, *arguments, text, length)
            return str(ffi.buffer(text[0], length[0]), "ascii")

    def _answer(self, c_type: str, function: Any, *arguments: object) -> Any:
        result = ffi.new(c_type)
        Context().call(function, self._pointer, *arguments, result)
        return result[0]

    # Shapes

    @classmethod
    def empty(cls) -> Self:
        """The region with no points."""
        return cls._create(lib.htm_region_empty)

    @classmethod
    def whole_sky(cls) -> Self:
        """The region with every point."""
        return cls._create(lib.htm_region_from_caps, ffi.NULL, 0)

    @classmethod
    def circle(cls, ra: Any, dec: Any = None, radius_deg: Any = None) -> Self:
        """The points within a radius of a centre. 0 is empty, and 180 or more the whole sky."""
        return cls._create(lib.htm_region_from_caps, Halfspace.circle(ra, dec, radius_deg)._cap, 1)

    @classmethod
    def circles(
        cls, ra: Any, dec: Any = None, radius_deg: Any = None, *, simplify: bool = True
    ) -> Self:
        """The union of circles, from arrays of centres and one radius or one for each.

        Without `simplify` each stays a convex of its own, which is enough for `contains`.
        """
        region = cls._create(lib.htm_region_from_circles, *circle_arguments(ra, dec, radius_deg))
        return region.simplify() if simplify else region

    @classmethod
    def polygon(cls, ra: Any, dec: Any = None) -> Self:
        """Great-circle edges, convex or concave, in either winding: the smaller side is inside."""
        vertices = unit_vectors(ra, dec)
        return cls._create(lib.htm_shape_polygon, vertices, len(vertices))

    @classmethod
    def hull(cls, ra: Any, dec: Any = None) -> Self:
        """The convex hull of points that lie within one hemisphere."""
        points = unit_vectors(ra, dec)
        return cls._create(lib.htm_shape_hull, points, len(points))

    @classmethod
    def radec_box(cls, ra_min: Any, ra_max: Any, dec_min: Any, dec_max: Any) -> Self:
        """Two meridians and two parallels. RA runs east, so 350 to 10 spans 20 degrees."""
        limits = {"ra_min": ra_min, "ra_max": ra_max, "dec_min": dec_min, "dec_max": dec_max}
        numbers = [_angles.angle_deg(value, name) for name, value in limits.items()]
        return cls._create(lib.htm_shape_radec_box, *numbers)

    @classmethod
    def box(
        cls,
        ra: Any,
        dec: Any = None,
        width_deg: Any = None,
        height_deg: Any = None,
        angle_deg: Any = None,
    ) -> Self:
        """Four great circles round a centre. The height lies north, or `angle_deg` east of it."""
        numbers = center_and_angles(
            ra, dec, width_deg=width_deg, height_deg=height_deg, angle_deg=angle_deg
        )
        return cls._create(lib.htm_shape_box, *numbers)

    @classmethod
    def ellipse(
        cls,
        ra: Any,
        dec: Any = None,
        semi_major_deg: Any = None,
        semi_minor_deg: Any = None,
        angle_deg: Any = None,
    ) -> Self:
        """The spherical ellipse, to within a millionth of its semi-minor axis.

        The major axis lies north, or `angle_deg` east of it.
        """
        numbers = center_and_angles(
            ra,
            dec,
            semi_major_deg=semi_major_deg,
            semi_minor_deg=semi_minor_deg,
            angle_deg=angle_deg,
        )
        return cls._create_compact(lib.htm_compact_ellipse, *numbers)

    @classmethod
    def around_arc(cls, ra: Any, dec: Any = None, *, radius_deg: Any) -> Self:
        """The points within a radius of the circular arc that runs through three positions."""
        points = unit_vectors(ra, dec)
        if len(points) != 3:
            raise InvalidValueError(
                f"an arc needs a start, a middle and an end, not {len(points)} points"
            )
        radius = _angles.angle_deg(radius_deg, "radius_deg")
        return cls._create(lib.htm_region_around_arc, *points, radius)

    @classmethod
    def from_convexes(cls, convexes: Iterable[Convex], simplify: bool = True) -> Self:
        """The union of convexes. Without `simplify` they are kept exactly as given."""
        lists = [convex.halfspaces for convex in _all_of(Convex, convexes)]
        caps = [halfspace._cap[0] for halfspaces in lists for halfspace in halfspaces]
        first_caps = list(accumulate(map(len, lists), initial=0))
        region = cls._create(lib.htm_region_from_convexes, caps, first_caps, len(lists))
        return region.simplify() if simplify else region

    @classmethod
    def union_all(cls, regions: Iterable["Region"]) -> Self:
        """The points in any of the regions, in near-linear time."""
        held = _all_of(Region, regions)
        if _keeps_ellipses_whole(*held):
            pointers = [region._compact for region in held]
            return cls._create_compact(lib.htm_compact_union_all, pointers, len(held))
        pointers = [region._pointer for region in held]
        return cls._create(lib.htm_region_union_all, pointers, len(held), True)

    @classmethod
    def intersection_all(cls, regions: Iterable["Region"]) -> Self:
        """The points in all of the regions; with none, the whole sky."""
        held = _all_of(Region, regions)
        while len(held) > 1:
            pairs = [a & b for a, b in zip(held[::2], held[1::2], strict=False)]
            held = pairs + held[2 * len(pairs) :]
        return cls.union_all(held) if held else cls.whole_sky()

    @classmethod
    def at_depth(cls, regions: Iterable["Region"], min_depth: int) -> Self:
        """The points that at least `min_depth` of the regions hold."""
        if operator.index(min_depth) < 1:
            raise InvalidValueError("the depth must be at least 1")
        held = list(regions)
        depth = min(min_depth, _INT32_MAX)
        return cls._create(lib.htm_region_at_depth, _pointers(held), len(held), depth)

    # Text, bytes and files

    @classmethod
    def parse(cls, text: str, format: str = "htm") -> "Region":
        """Reads a region string or `str(region)`, or text in another of `htmcore.formats`."""
        if not isinstance(text, str):
            raise TypeError(f"expected a str, not {type(text).__name__}")
        if format != "htm":
            return _upward.formats.parse(text, format)
        encoded = text.encode(errors="surrogatepass")
        if not lib.htm_text_is_lossless(encoded, len(encoded)):
            return cls._create(lib.htm_region_from_text, encoded, len(encoded))
        with Context() as context:
            data, size = ffi.new("uint8_t **"), ffi.new("size_t *")
            context.call(lib.htm_binary_from_text, encoded, len(encoded), data, size)
            return cls._create_compact(lib.htm_binary_read_compact, data[0], size[0])

    def to_string(
        self,
        format: str = "htm",
        *,
        tolerance_arcsec: float | None = None,
        moc_order: int | None = None,
    ) -> str:
        """Text in a format of `htmcore.formats`; by default `REGION CONVEX x y z c …`.

        That form reads back to within rounding, and `str()` bit for bit.
        """
        if format == "htm":
            return self._text(lib.htm_region_string_print, self._pointer)
        return _upward.formats.to_string(
            self, format, tolerance_arcsec=tolerance_arcsec, moc_order=moc_order
        )

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        format: str | None = None,
        *,
        tolerance_arcsec: float | None = None,
    ) -> "Region":
        """Reads a file in any of `htmcore.formats`, which its content tells unless one is given."""
        return _upward.formats.read(path, format, tolerance_arcsec=tolerance_arcsec)

    def write(
        self,
        path: str | os.PathLike[str],
        format: str | None = None,
        *,
        tolerance_arcsec: float | None = None,
        moc_order: int | None = None,
    ) -> None:
        """Writes a file in one of `htmcore.formats`, which its suffix tells unless one is given."""
        _upward.formats.write(
            self, path, format, tolerance_arcsec=tolerance_arcsec, moc_order=moc_order
        )

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Self:
        """Validates and reads the binary form."""
        buffer = ffi.from_buffer("uint8_t[]", data)
        return cls._create_compact(lib.htm_binary_read_compact, buffer, len(buffer))

    def to_bytes(self) -> bytes:
        """The versioned binary form, which is also that of SQL's `htm_region`."""
        buffer = ffi.new("uint8_t[]", lib.htm_binary_size(self._measured()))
        lib.htm_binary_write(self._stored, buffer)
        return bytes(ffi.buffer(buffer))

    def __str__(self) -> str:
        data = self.to_bytes()
        return self._text(lib.htm_binary_to_text, data, len(data))

    def __repr__(self) -> str:
        if _keeps_ellipses_whole(self):
            return f"<Region with {self._ellipse_count} whole ellipses>"
        count = self.convex_count
        size = f"{self.area_deg2:.6g} deg²" if self.is_simplified else "not simplified"
        return f"<Region of {count} {'convex' if count == 1 else 'convexes'}, {size}>"

    def _repr_png_(self) -> bytes | None:
        return None if _keeps_ellipses_whole(self) else _upward.sky.region_png(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_region, (type(self), self.to_bytes())

    def __eq__(self, other: object) -> bool:
        return self.to_bytes() == other.to_bytes() if isinstance(other, Region) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.to_bytes())

    # Algebra

    def _combine(self, function: Any, compact_function: Any, other: "Region") -> Self:
        if not isinstance(other, Region):
            return NotImplemented
        if self._ellipse_count + other._ellipse_count >= lib.HTM_COMPACT_MIN_ELLIPSES:
            return self._create_compact(compact_function, self._compact, other._compact)
        return self._create(function, self._pointer, other._pointer, True)

    def __or__(self, other: "Region") -> Self:
        return self._combine(lib.htm_region_union, lib.htm_compact_union, other)

    def __and__(self, other: "Region") -> Self:
        return self._combine(lib.htm_region_intersection, lib.htm_compact_intersection, other)

    def __sub__(self, other: "Region") -> Self:
        return self._combine(lib.htm_region_difference, lib.htm_compact_difference, other)

    def __invert__(self) -> Self:
        return self._create_compact(lib.htm_compact_complement, self._stored)

    def simplify(self) -> Self:
        """The same set, as disjoint convexes with no needless halfspaces."""
        if _keeps_ellipses_whole(self):
            return self
        return self._create(lib.htm_region_simplify, self._pointer, lib.HTM_STEP_ALL)

    def buffer(self, angle_deg: Any) -> Self:
        """The points within an angle of the region; if negative, those at least that deep in it."""
        angle = _angles.angle_deg(angle_deg, "angle_deg")
        return self._create(lib.htm_region_buffer, self._pointer, angle)

    def grow(self, angle_deg: Any) -> Self:
        """SkyServer's fGrow: each halfspace's radius changes by the angle; corners stay sharp."""
        angle = _angles.angle_deg(angle_deg, "angle_deg")
        return self._create(lib.htm_region_grow, self._pointer, angle, lib.HTM_STEP_ALL)

    def convex_hull(self) -> Self:
        """The hull of a region within a hemisphere.

        Round edges become polygons that overshoot by at most a millionth of their radius.
        """
        return self._create(lib.htm_region_hull, self._pointer)

    def rotate(self, matrix: ArrayLike) -> Self:
        """The region with every point p moved to `matrix @ p`, for a 3 × 3 rotation matrix."""
        numbers = np.asarray(matrix, dtype=np.float64)
        if numbers.shape != (3, 3):
            raise InvalidValueError(f"the matrix must be 3 × 3, not of shape {numbers.shape}")
        return self._create(lib.htm_region_rotate, self._pointer, numbers.ravel().tolist())

    def igloo(self, level: int | None = None) -> Self:
        """The same set, with its interior rebuilt from a few large Igloo (3:0:3) pixels.

        `level` is that of the smallest pixels. By default it suits the region's convexes.
        """
        context, result = Context(), ffi.new("HtmRegion **")
        context.call(lib.htm_region_igloo, self._pointer, _igloo_level(level), 1, result, ffi.NULL)
        return self._own(context, result[0])

    def igloo_masked(self, min_fill: float, level: int | None = None) -> tuple[Self, Self]:
        """As `igloo`, but a pixel that is covered to the fraction `min_fill` is taken whole.

        Gives that simpler region, and the mask of what it adds: this region is their difference.
        """
        context, results = Context(), ffi.new("HtmRegion *[2]")
        context.call(
            lib.htm_region_igloo, self._pointer, _igloo_level(level), min_fill, results, results + 1
        )
        return self._own(context, results[0]), self._own(context, results[1])

    # Relations

    def contains(self, ra: Any, dec: Any = None) -> Any:
        """Whether positions are inside or on the boundary: a bool, or an array of their shape.

        An impossible position, such as NaN, is not inside.
        """
        if isinstance(ra, Region):
            raise TypeError("contains() tests positions: use holds() for a region")
        ra_deg, dec_deg = _angles.positions(ra, dec)
        is_inside = np.empty(ra_deg.shape, dtype=np.bool_)
        Context().call(
            lib.htm_region_contains_radec,
            self._stored,
            ffi.from_buffer("double[]", ra_deg),
            ffi.from_buffer("double[]", dec_deg),
            ra_deg.size,
            ffi.from_buffer("bool[]", is_inside),
        )
        return is_inside if is_inside.ndim else bool(is_inside)

    def overlaps(self, other: "Region") -> bool:
        """Whether the regions share any area. Touching is not overlapping."""
        return bool(self._answer("bool *", lib.htm_region_overlaps, *_pointers([other])))

    def holds(self, other: "Region") -> bool:
        """Whether the other region has no area outside this one."""
        return bool(self._answer("bool *", lib.htm_region_holds, *_pointers([other])))

    # Measures and parts

    def _simplified_summary(self) -> Any:
        summary = lib.htm_region_summary(self._measured())
        return summary if summary.is_simplified else self.simplify()._simplified_summary()

    @property
    def area_deg2(self) -> float:
        """The area in square degrees."""
        return float(self._simplified_summary().area_sr) * DEG2_PER_SR

    @property
    def perimeter_deg(self) -> float:
        """The length of the outline, holes included."""
        return math.degrees(self._answer("double *", lib.htm_region_perimeter_rad))

    @property
    def is_empty(self) -> bool:
        """Whether the region has no area."""
        return bool(self._simplified_summary().convex_count == 0)

    def __bool__(self) -> bool:
        return not self.is_empty

    @property
    def is_simplified(self) -> bool:
        """Whether the convexes are known to be disjoint. Every operation gives such a region."""
        return bool(lib.htm_region_summary(self._stored).is_simplified)

    @property
    def convex_count(self) -> int:
        """The number of convexes. It is an estimate if whole ellipses would make too many."""
        if _keeps_ellipses_whole(self):
            estimate = int(self._simplified_summary().convex_count)
            if estimate > lib.HTM_MAX_CONVEXES:
                return estimate
        return int(lib.htm_region_summary(self._pointer).convex_count)

    @property
    def convexes(self) -> tuple[Convex, ...]:
        """The convexes, built anew at each use."""
        count = ffi.new("int32_t *")
        convexes = []
        for index in range(lib.htm_region_summary(self._pointer).convex_count):
            caps = lib.htm_region_convex_caps(self._pointer, index, count)
            convexes.append(Convex(Halfspace._copy_of(caps[i]) for i in range(count[0])))
        return tuple(convexes)

    def centroid(self) -> tuple[float, float] | None:
        """RA and Dec of the centre of mass. An empty or balanced region has none."""
        exists, center = ffi.new("bool *"), ffi.new("HtmVec *")
        Context().call(lib.htm_region_centroid, self._pointer, exists, center)
        return radec_of(center[0]) if exists[0] else None

    def bounding_circle(self) -> tuple[float, float, float] | None:
        """RA, Dec and radius of a circle round the region, which is None if it is empty.

        The circle is the smallest one if the region lies within a hemisphere.
        """
        exists, cap = ffi.new("bool *"), ffi.new("HtmCap *")
        Context().call(lib.htm_region_bounding_cap, self._pointer, exists, cap)
        bound = Halfspace._copy_of(cap[0])
        return (*bound.center, bound.radius_deg) if exists[0] else None

    def outline(self) -> tuple[Loop, ...]:
        """The boundary as closed loops. Edges that convexes share are left out."""
        return loops_of(lib.htm_region_outline, self._pointer)

    def patches(self) -> tuple[Loop, ...]:
        """Every convex's own loops, in the order of the convexes."""
        return loops_of(lib.htm_region_patches, self._pointer)

    def cover(self, max_ranges: int = 64) -> NDArray[np.void]:
        """Ranges of level-20 ids that hold the region, with the fields `lo`, `hi` and `is_inner`.

        They are sorted, disjoint and inclusive. An inner range holds no point outside the region.
        `htmcore.cover.Cover` offers other kinds of cover, and other limits.
        """
        return flagged_ranges(self._stored, max_ranges)

    def random_points(self, count: int, seed: int = 0) -> tuple[Degrees, Degrees]:
        """RA and Dec of points spread uniformly inside the region.

        A seed gives the same points here and in SQL, and its first n do not depend on `count`.
        """
        return _random_points(lib.htm_region_random_points, (self._pointer,), count, seed)


def _random_points(
    function: Any, arguments: tuple[Any, ...], count: int, seed: int
) -> tuple[Degrees, Degrees]:
    if operator.index(count) < 0:
        raise InvalidValueError("the number of points is negative")
    if count > _MAX_RANDOM_POINTS:
        raise LimitError(f"at most {_MAX_RANDOM_POINTS} points can be drawn at once")
    ra, dec = np.empty(count), np.empty(count)
    Context().call(
        function,
        *arguments,
        operator.index(seed) % 2**64,
        count,
        ffi.from_buffer("double[]", ra),
        ffi.from_buffer("double[]", dec),
    )
    return ra, dec


def _restore_region(kind: type[Region], data: bytes) -> Region:
    """Not the class method itself, which Dask's cloudpickle would copy along with the C library."""
    return kind.from_bytes(data)
