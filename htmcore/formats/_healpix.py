"""HEALPix cells as polygons that fit together without cracks.

A point of a base cell has integer coordinates x and y, up to SIDE. Gorski et al. 2005 give the
map to the sphere. Where base cells meet, a point has several such names, but only one `Spot`.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from htmcore._vectors import Floats
from htmcore.errors import LimitError
from htmcore.formats import _sphere
from htmcore.region import Region

MAX_ORDER = 29
MAX_VERTICES = 20_000_000
SIDE = 1 << (MAX_ORDER + 1)

Point: TypeAlias = tuple[int, int]
Spot: TypeAlias = tuple[int, int]  # the ring from the north pole, and the place along it
Vector: TypeAlias = tuple[float, float, float]

_FACE_LONGITUDES = (1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7)  # in eighths of a turn


def cell_side_rad(order: int) -> float:
    return math.ldexp(math.sqrt(math.pi / 3), -order)


def _squares(orders: NDArray[np.int64], cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """A row for each NESTED cell: its base cell, x and y of its south corner, and its side."""
    shifts = 2 * (MAX_ORDER + 1 - orders)
    within = (cells & ((1 << 2 * orders) - 1)) << shifts
    x, y = np.zeros_like(cells), np.zeros_like(cells)
    for bit in range(MAX_ORDER + 1):
        x |= (within >> 2 * bit & 1) << bit
        y |= (within >> 2 * bit + 1 & 1) << bit
    return np.column_stack([cells >> 2 * orders, x, y, SIDE >> orders])


def _spot(face: int, point: Point) -> Spot:
    ring = (face // 4 + 2) * SIDE - point[0] - point[1]
    width = min(ring, SIDE, 4 * SIDE - ring)
    return ring, (_FACE_LONGITUDES[face] * width + point[0] - point[1]) % (8 * width or 1)


def _vector(spot: Spot) -> Vector:
    ring, place = spot
    width = min(ring, SIDE, 4 * SIDE - ring)
    if width < SIDE:
        versine = (width / SIDE) ** 2 / 3
        z, radius = math.copysign(1 - versine, 2 * SIDE - ring), math.sqrt(versine * (2 - versine))
    else:
        z = (2 * SIDE - ring) / SIDE * 2 / 3
        radius = math.sqrt(1 - z * z)
    lon = math.pi / 4 * place / (width or 1)
    return radius * math.cos(lon), radius * math.sin(lon), z


def centers(orders: NDArray[np.int64], cells: NDArray[np.int64]) -> Floats:
    spots = (
        _spot(face, (x + side // 2, y + side // 2))
        for face, x, y, side in _squares(orders, cells).tolist()
    )
    return np.array([_vector(spot) for spot in spots]).reshape(-1, 3)


def _middle(start: Point, end: Point) -> Point:
    return (start[0] + end[0]) // 2, (start[1] + end[1]) // 2


def _is_indivisible(start: Point, end: Point) -> bool:
    return abs(start[0] - end[0]) + abs(start[1] - end[1]) <= 2


def _stray_rad(start: Vector, end: Vector, point: Vector) -> float:
    """The distance of a point from the great circle through two others."""
    ax, ay, az = start
    dx, dy, dz = end[0] - ax, end[1] - ay, end[2] - az
    nx, ny, nz = ay * dz - az * dy, az * dx - ax * dz, ax * dy - ay * dx
    off = nx * (point[0] - ax) + ny * (point[1] - ay) + nz * (point[2] - az)
    return abs(off) / math.hypot(nx, ny, nz)


def _edges(face: int, start: Point, end: Point, joints: set[Spot]) -> Iterator[tuple[Point, Point]]:
    """A side of a cell, cut wherever smaller cells along it have their corners."""
    middle = _middle(start, end)
    if _is_indivisible(start, end) or _spot(face, middle) not in joints:
        yield start, end
    else:
        yield from _edges(face, start, middle, joints)
        yield from _edges(face, middle, end, joints)


def _follow(face: int, start: Point, end: Point, tolerance_rad: float) -> Iterator[Vector]:
    """Vertices along a curved edge, its end left out. It may bend twice, so quarters count."""
    middle = _middle(start, end)
    first, last = _vector(_spot(face, start)), _vector(_spot(face, end))
    probes = (middle, _middle(start, middle), _middle(middle, end))
    if _is_indivisible(start, end) or all(
        _stray_rad(first, last, _vector(_spot(face, probe))) <= 0.9 * tolerance_rad
        for probe in probes
    ):
        yield first
    else:
        yield from _follow(face, start, middle, tolerance_rad)
        yield from _follow(face, middle, end, tolerance_rad)


def _corners(x: int, y: int, side: int) -> list[Point]:
    return [(x, y), (x + side, y), (x + side, y + side), (x, y + side)]


def _joints(squares: list[list[int]]) -> set[Spot]:
    """The middles of the sides of every cell that was divided to reach these."""
    joints: set[Spot] = set()
    seen: set[tuple[int, int, int, int]] = set()
    for face, x, y, half in squares:
        while half < SIDE:
            side = 2 * half
            x, y = x - x % side, y - y % side
            if (face, x, y, side) in seen:
                break
            seen.add((face, x, y, side))
            middles = (x + half, y), (x + side, y + half), (x + half, y + side), (x, y + half)
            joints.update(_spot(face, middle) for middle in middles)
            half = side
    return joints


def to_region(orders: NDArray[np.int64], cells: NDArray[np.int64], tolerance_rad: float) -> Region:
    """The union of disjoint cells. An edge between two of them need not be followed."""
    squares = _squares(orders, cells).tolist()
    joints = _joints(squares)
    outlines = []
    for face, *square in squares:
        corners = _corners(*square)
        sides = zip(corners, corners[1:] + corners[:1], strict=True)
        outlines.append((face, [edge for side in sides for edge in _edges(face, *side, joints)]))
    uses = Counter(_spot(face, _middle(*edge)) for face, edges in outlines for edge in edges)

    polygons, vertex_count = [], 0
    for face, edges in outlines:
        vertices: list[Vector] = []
        for start, end in edges:
            if uses[_spot(face, _middle(start, end))] == 2:
                vertices.append(_vector(_spot(face, start)))
            else:
                vertices += _follow(face, start, end, tolerance_rad)
            if vertex_count + len(vertices) > MAX_VERTICES:
                raise LimitError(
                    f"the MOC needs over {MAX_VERTICES:,} vertices; raise the tolerance"
                )
        vertex_count += len(vertices)
        polygons.append(_sphere.polygon(np.array(vertices)))
    return Region.union_all(polygons)
