"""A region as plain circles and polygons, for the formats that have nothing else: DALI and DS9."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from htmcore._core import Context, ffi, lib
from htmcore._vectors import Floats, normalized, to_lonlat
from htmcore.errors import InvalidValueError, LimitError, ShapeError
from htmcore.formats import _sphere
from htmcore.region import Region

DEFAULT_TOLERANCE_ARCSEC = 0.1
MAX_VERTICES = 1_000_000

_MAX_STEP_RAD = math.radians(10)  # about an arc's centre, so that tiny arcs still look round
_MAX_EDGE_RAD = math.radians(120)
_MAX_POLYGON_RADIUS_RAD = math.radians(80)
_SLIVER_WIDTH_RAD = 1e-12  # narrower than this, ten decimals of a degree cannot draw it


@dataclass(frozen=True)
class Arc:
    """It turns anticlockwise about `axis` where `sweep_rad` is positive."""

    axis: Floats
    versine: float
    start: Floats
    sweep_rad: float

    @property
    def sine(self) -> float:
        return math.sqrt(self.versine * (2 - self.versine))

    def points(self, count: int) -> Floats:
        """Evenly spaced, from the start up to the end, which is left out."""
        if count == 1:
            return self.start[None]
        angles = (np.arange(count) * (self.sweep_rad / count))[:, None]
        across = np.cross(self.axis, self.start)
        inward = np.cross(self.axis, across)
        return normalized(self.start + across * np.sin(angles) + inward * (1 - np.cos(angles)))

    def chord_count(self, tolerance_rad: float) -> int:
        """A chord that spans an angle a strays by sin r cos r (1 - cos(a / 2)), for small a."""
        bend = self.sine * (1 - self.versine)
        step = _MAX_EDGE_RAD
        if bend > tolerance_rad or self.versine < 0.5:
            step = min(_MAX_STEP_RAD, 0.99 * math.sqrt(8 * tolerance_rad / bend))
        return max(1, math.ceil(abs(self.sweep_rad) / step))


@dataclass(frozen=True)
class Loop:
    arcs: list[Arc]
    area_sr: float  # negative for a hole
    center: Floats
    radius_rad: float


@dataclass(frozen=True)
class Shape:
    """A circle's lon, lat and radius, or a polygon's vertices in the standard order."""

    word: str
    numbers: list[float]
    is_hole: bool = False

    def spelt(self, separator: str) -> str:
        return separator.join(f"{n:.12f}".rstrip("0").rstrip(".") for n in self.numbers)

    def region(self) -> Region:
        if self.word == "circle":
            return Region.circle(*self.numbers)
        return Region.polygon(self.numbers[::2], self.numbers[1::2])


def _vector(vec: Any) -> Floats:
    return np.array([vec.x, vec.y, vec.z])


def _arc(arc: Any) -> Arc:
    sweep_rad = -arc.sweep_rad if arc.cap.is_complement else arc.sweep_rad
    return Arc(_vector(arc.cap.axis), arc.cap.versine, _vector(arc.start), sweep_rad)


def outline(region: Region, *, by_convex: bool = False) -> list[Loop]:
    boundary = ffi.new("HtmBoundary *")
    with Context() as ctx:
        trace = lib.htm_region_patches if by_convex else lib.htm_region_outline
        ctx.call(trace, region._pointer, boundary)
        return [
            Loop(
                [_arc(boundary.arcs[loop.first_arc + i]) for i in range(loop.arc_count)],
                loop.area_sr,
                _vector(lib.htm_cap_center(ffi.addressof(loop.bound))),
                lib.htm_cap_radius_rad(ffi.addressof(loop.bound)),
            )
            for loop in (boundary.loops[i] for i in range(boundary.loop_count))
        ]


def _chord_ends(arcs: list[Arc], tolerance_rad: float) -> Floats:
    counts = [arc.chord_count(tolerance_rad) for arc in arcs]
    if sum(counts) > MAX_VERTICES:
        raise LimitError(f"a polygon would pass {MAX_VERTICES:,} vertices; raise the tolerance")
    if len(arcs) <= 2:
        counts = [max(3, count) for count in counts]
    return np.concatenate([arc.points(count) for arc, count in zip(arcs, counts, strict=True)])


def _shape(loop: Loop, tolerance_rad: float) -> Shape:
    """Raises ShapeError if the chords cross, as they can where two arcs meet at a cusp."""
    is_hole = loop.area_sr < 0
    if len(loop.arcs) == 1:
        lon, lat = to_lonlat(loop.center)
        return Shape("circle", [float(lon), float(lat), math.degrees(loop.radius_rad)], is_hole)
    vertices = _chord_ends(loop.arcs, tolerance_rad)
    lon, lat = to_lonlat(vertices if is_hole else vertices[::-1])
    pairs = np.column_stack([lon.round(12) % 360, lat.round(12) + 0.0])
    shape = Shape("polygon", pairs.ravel().tolist(), is_hole)
    shape.region()
    return shape


def _is_sliver(loop: Loop) -> bool:
    return abs(loop.area_sr) < _SLIVER_WIDTH_RAD * loop.radius_rad


def _drawable(region: Region, *, by_convex: bool = False) -> list[Loop]:
    return [loop for loop in outline(region, by_convex=by_convex) if not _is_sliver(loop)]


def _straightened(region: Region, tolerance_rad: float) -> Region:
    """The region made anew, with a polygon in place of each of its small circles."""
    parts = []
    for convex in range(region.convex_count):
        count = ffi.new("int32_t *")
        caps = lib.htm_region_convex_caps(region._pointer, convex, count)
        sides = [_sphere.convex([caps[i]]) for i in range(count[0])]
        part = Region.intersection_all(
            side for i, side in enumerate(sides) if caps[i].versine > 1 - tolerance_rad
        )
        for i, side in enumerate(sides):
            if caps[i].versine <= 1 - tolerance_rad:
                [loop] = outline(side)
                inside = _sphere.polygon(_chord_ends(loop.arcs, tolerance_rad))
                part = part - inside if caps[i].is_complement else part & inside
        parts.append(part)
    return Region.union_all(parts)


def _hole_free(region: Region, tolerance_rad: float) -> list[Shape]:
    """Cuts a region that lies within a hemisphere through its holes, until none is left."""
    shapes: list[Shape] = []
    pieces = [region]
    while pieces:
        piece = pieces.pop()
        loops = _drawable(piece)
        if holes := [loop for loop in loops if loop.area_sr < 0]:
            centers = np.array([hole.center for hole in holes])
            widest = np.ptp(centers, axis=0).argmax()
            hole = holes[np.argsort(centers[:, widest])[len(holes) // 2]]
            # A great circle through the centre of the smallest circle round a hole meets the hole.
            axis = np.eye(3)[widest if len(holes) > 1 else np.abs(hole.center).argmin()]
            side = _sphere.hemisphere(np.cross(hole.center, np.cross(axis + 0.01, hole.center)))
            pieces += [piece & side, piece - side]
            continue
        try:
            shapes += [_shape(loop, tolerance_rad) for loop in loops]
        except ShapeError:
            convexes = _drawable(_straightened(piece, tolerance_rad), by_convex=True)
            shapes += [_shape(loop, tolerance_rad) for loop in convexes]
    return shapes


def _with_holes(loops: list[Loop], tolerance_rad: float) -> list[Shape] | None:
    """The loops as they are, unless taking the holes out of all the rest would lose an island."""
    try:
        shapes = [_shape(loop, tolerance_rad) for loop in loops]
    except ShapeError:
        return None
    holes = Region.union_all(shape.region() for shape in shapes if shape.is_hole)
    starts = np.array([arc.start for loop in loops if loop.area_sr > 0 for arc in loop.arcs])
    if np.any(holes.contains(*to_lonlat(starts))):
        return None
    return sorted(shapes, key=lambda shape: shape.is_hole)


def plain_shapes(
    region: Region, tolerance_arcsec: float | None, *, allow_holes: bool
) -> list[Shape]:
    """The region is the union of the shapes, less those that are holes."""
    tolerance_rad = (tolerance_arcsec or DEFAULT_TOLERANCE_ARCSEC) * _sphere.RAD_PER_ARCSEC
    loops = _drawable(region)
    area_sr = math.radians(math.radians(region.area_deg2))
    is_small = abs(sum(loop.area_sr for loop in loops) - area_sr) < 1 and all(
        loop.radius_rad < _MAX_POLYGON_RADIUS_RAD or len(loop.arcs) == 1 for loop in loops
    )
    if not is_small:
        octants = (
            Region.intersection_all(_sphere.hemisphere(axis) for axis in np.diag(signs))
            for signs in itertools.product((1.0, -1.0), repeat=3)
        )
        return [shape for octant in octants for shape in _hole_free(region & octant, tolerance_rad)]
    if allow_holes and any(loop.area_sr < 0 for loop in loops):
        return _with_holes(loops, tolerance_rad) or _hole_free(region, tolerance_rad)
    return _hole_free(region, tolerance_rad)


def write_dali(region: Region, tolerance_arcsec: float | None) -> str:
    if region.is_empty:
        raise InvalidValueError("DALI has no way to write an empty region; use stcs")
    shapes = plain_shapes(region, tolerance_arcsec, allow_holes=False)
    return " ".join(f"{shape.word} {shape.spelt(' ')}" for shape in shapes)
