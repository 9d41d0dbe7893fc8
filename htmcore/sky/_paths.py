"""Regions, trixels and lines on the sphere as paths on a map.

Everything is first cut into the view's sheets, within which the map is continuous. So no path
jumps across a cut, and a pole or RA 0 needs no case of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from htmcore._core import Context, ffi, lib
from htmcore._vectors import Floats, normalized
from htmcore.region import Convex, Halfspace, Region
from htmcore.sky._views import View

Labels = NDArray[np.int64]

_TOLERANCE = 1e-4  # how far a path may stray, over the map's half-width
_SPECK_SIZE = 0.003  # a radius, over that of the view
_MAX_STEP_RAD = math.radians(3)
_ON_EDGE_RAD = 1e-13
_MAX_HALVINGS = 24

_ARC = np.dtype(
    {
        "names": ["axis", "sine", "is_complement", "start", "end", "sweep_rad"],
        "formats": ["3f8", "f8", "?", "3f8", "3f8", "f8"],
        "offsets": [
            ffi.offsetof("HtmArc", *path.split("."))
            for path in ("cap.axis", "cap.sine", "cap.is_complement", "start", "end", "sweep_rad")
        ],
        "itemsize": ffi.sizeof("HtmArc"),
    }
)


class Paths(NamedTuple):
    """Points, on the sphere or on the map. Neighbours with the same label are joined.

    On the sphere they are joined by great circles. A ring ends on its first point.
    """

    points: Floats
    labels: Labels

    def starts(self) -> NDArray[np.bool_]:
        return np.diff(self.labels, prepend=-1).astype(np.bool_)


def join(parts: list[Paths]) -> Paths:
    starts = np.concatenate([part.starts() for part in parts])
    return Paths(np.concatenate([part.points for part in parts]), np.cumsum(starts))


def rows_as_paths(points: Floats) -> Paths:
    """One path for each row of an array of shape (paths, points, 3)."""
    return Paths(points.reshape(-1, 3), np.repeat(np.arange(len(points)), points.shape[1]))


def region_paths(view: View, region: Region) -> tuple[Paths, Paths]:
    """The rings to fill, by the non-zero rule, and the lines of the outline."""
    tolerance_rad = _TOLERANCE * math.radians(90 if view.circle is None else view.circle[2]) / 2
    center, radius_rad = _rough_circle(region)
    reach = math.sin(radius_rad) + _ON_EDGE_RAD if radius_rad < math.pi / 2 else 2
    parts = [Paths(np.empty((0, 2)), np.empty(0, np.int64))]
    for sheet in view.sheets:
        margin = (sheet @ center).min()
        if margin > reach:
            whole = _onto_map(view, sheet, _outline(region, tolerance_rad))
            return whole, whole
        if margin >= -reach:
            convex = Convex(Halfspace.from_normal(x, y, z, 0) for x, y, z in sheet.tolist())
            rings = _outline(region & Region.from_convexes([convex]), tolerance_rad)
            parts.append(_onto_map(view, sheet, rings))
    fill = join(parts)
    if len(view.sheets) == 1:
        return fill, fill
    return fill, line_paths(view, _outline(region, tolerance_rad))


def speck_position(view: View, region: Region) -> Floats | None:
    """Where on the map to mark a region that is too small to be seen, if it is."""
    center, radius_rad = _rough_circle(region)
    view_radius_deg = 180 if view.circle is None else view.circle[2]
    is_speck = math.degrees(radius_rad) < _SPECK_SIZE * view_radius_deg and not region.is_empty
    return view.project(center) if is_speck else None


def _rough_circle(region: Region) -> tuple[Floats, float]:
    bound = ffi.new("HtmCap *", lib.htm_region_summary(region._pointer).bound)
    center = lib.htm_cap_center(bound)
    return np.array([center.x, center.y, center.z]), lib.htm_cap_radius_rad(bound)


def line_paths(view: View, lines: Paths) -> Paths:
    parts = []
    for sheet in view.sheets:
        inside = lines
        for normal in sheet:
            inside = _clip_lines(inside, normal)
        parts.append(_onto_map(view, sheet, inside))
    return join(parts)


def convex_paths(view: View, rings: Paths) -> Paths:
    """The rings that fill convex polygons, each smaller than a hemisphere."""
    parts = []
    for sheet in view.sheets:
        inside = rings
        for normal in sheet:
            inside = _clip_convexes(inside, normal)
        parts.append(_onto_map(view, sheet, inside))
    return join(parts)


def _outline(region: Region, tolerance_rad: float) -> Paths:
    with Context() as context:
        boundary = ffi.new("HtmBoundary *")
        context.call(lib.htm_region_outline, region._pointer, boundary)
        if boundary.arc_count == 0:
            return Paths(np.empty((0, 3)), np.empty(0, np.int64))
        arcs = np.frombuffer(ffi.buffer(boundary.arcs, boundary.arc_count * _ARC.itemsize), _ARC)
        arcs = arcs.copy()
        loop_starts = [boundary.loops[i].first_arc for i in range(boundary.loop_count)]
    loops = np.cumsum(np.bincount(loop_starts, minlength=len(arcs)))

    # A great circle strays from a small one by sin r cos r / 8 times the square of the sweep.
    sine, sweep = arcs["sine"], arcs["sweep_rad"]
    bend = sine * np.sqrt(np.maximum(1 - sine * sine, 0)) / (8 * tolerance_rad)
    steps = np.ceil(sweep * np.maximum(np.sqrt(bend), np.maximum(sine / _MAX_STEP_RAD, 1)))
    steps = steps.clip(1).astype(np.int64)
    counts = steps + (np.diff(loops, append=-1) != 0)  # a loop's last arc gives its end too
    arc = np.repeat(np.arange(len(arcs)), counts)
    step = np.arange(len(arc)) - (np.cumsum(counts) - counts)[arc]
    angle = (step * (sweep / steps)[arc])[:, np.newaxis]

    centers = np.where(arcs["is_complement"][:, np.newaxis], -arcs["axis"], arcs["axis"])
    onward = np.cross(centers, arcs["start"])
    inward = np.cross(centers, onward)
    points = arcs["start"][arc] + np.sin(angle) * onward[arc]
    return Paths(points + 2 * np.sin(angle / 2) ** 2 * inward[arc], loops[arc])


def _with_crossings(paths: Paths, normal: Floats) -> tuple[Paths, Floats]:
    """The paths with a point added wherever they cross a great circle, and heights above it."""
    points, labels = paths
    heights = points @ normal
    heights[abs(heights) < _ON_EDGE_RAD] = 0
    at = np.flatnonzero((labels[:-1] == labels[1:]) & (heights[:-1] * heights[1:] < 0))
    weights = abs(heights)[:, np.newaxis]
    crossings = normalized(points[at] * weights[at + 1] + points[at + 1] * weights[at])
    return (
        Paths(np.insert(points, at + 1, crossings, axis=0), np.insert(labels, at + 1, labels[at])),
        np.insert(heights, at + 1, 0),
    )


def _clip_lines(lines: Paths, normal: Floats) -> Paths:
    lines, heights = _with_crossings(lines, normal)
    labels: Labels = np.cumsum(lines.starts() | (heights < 0), dtype=np.int64)
    labels[heights < 0] = -1
    is_joined = (labels[:-1] == labels[1:]) & (labels[1:] >= 0)
    is_kept = np.zeros(len(labels), bool)
    is_kept[:-1] |= is_joined
    is_kept[1:] |= is_joined
    return Paths(lines.points[is_kept], labels[is_kept])


def _clip_convexes(rings: Paths, normal: Floats) -> Paths:
    rings, heights = _with_crossings(rings, normal)
    is_kept = (heights >= 0) & np.isin(rings.labels, rings.labels[heights > 0])
    points, labels = rings.points[is_kept], rings.labels[is_kept]
    firsts = np.flatnonzero(Paths(points, labels).starts())
    ends = np.append(firsts[1:], len(labels))[: len(firsts)]
    is_open = (points[firsts] != points[ends - 1]).any(axis=1)
    firsts, ends = firsts[is_open], ends[is_open]
    return Paths(
        np.insert(points, ends, points[firsts], 0), np.insert(labels, ends, labels[firsts])
    )


def _onto_map(view: View, sheet: Floats, paths: Paths) -> Paths:
    """Projects paths within a sheet, halving each step until it is straight on the map."""
    # A point on a cut has an image on either side. A push toward the middle picks this sheet's.
    push = sheet[:3].sum(axis=0) * (view.push_rad if len(view.sheets) > 1 else 0)
    points, labels = paths
    plane = view.project(points + push)
    at = np.flatnonzero(labels[:-1] == labels[1:])
    for _ in range(_MAX_HALVINGS):
        middles = normalized(points[at] + points[at + 1])
        images = view.project(middles + push)
        stray = np.linalg.norm(images - (plane[at] + plane[at + 1]) / 2, axis=1)
        is_long = np.linalg.norm(points[at] - points[at + 1], axis=1) > 2 * _MAX_STEP_RAD
        is_split = is_long | (stray > _TOLERANCE * view.x_max)
        if not is_split.any():
            break
        at = at[is_split]
        points = np.insert(points, at + 1, middles[is_split], axis=0)
        plane = np.insert(plane, at + 1, images[is_split], axis=0)
        labels = np.insert(labels, at + 1, labels[at])
        at = ((at + np.arange(len(at)))[:, np.newaxis] + [0, 1]).ravel()
    return Paths(plane, labels)
