"""Shapes that know their own inside without the library, and generators of degenerate pairs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from htmcore import Region

ARCSEC = 1 / 3600
AWKWARD_PLACES = [(0, 0), (90, 0), (180, 0), (270, 0), (0, 90), (0, -90), (45, 0), (0, 45)]


def vectors(ra, dec):
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(ra) * np.cos(dec), np.sin(ra) * np.cos(dec), np.sin(dec)], axis=-1)


def radec(points):
    x, y, z = points[..., 0], points[..., 1], points[..., 2]
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def unit(points):
    return points / np.sqrt((points * points).sum(axis=-1, keepdims=True))


def cross(a, b):
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


def angles_rad(a, b):
    return 2 * np.arctan2(np.sqrt(((a - b) ** 2).sum(-1)), np.sqrt(((a + b) ** 2).sum(-1)))


class Chart:
    """Azimuthal equidistant coordinates, in degrees, about a place."""

    def __init__(self, ra, dec):
        self.center = vectors(ra, dec)
        self.east = np.array([-math.sin(math.radians(ra)), math.cos(math.radians(ra)), 0])
        self.north = cross(self.center, self.east)

    def at(self, x, y):
        x, y = np.radians(x)[..., None], np.radians(y)[..., None]
        angle = np.hypot(x, y)
        return self.center * np.cos(angle) + (x * self.east + y * self.north) * np.sinc(
            angle / np.pi
        )

    def polar(self, radius, bearing_rad):
        return self.at(radius * np.cos(bearing_rad), radius * np.sin(bearing_rad))


@dataclass
class Shape:
    region: Region
    depth_rad: object  # of points: positive inside, and no larger in size than the true distance
    edge_points: np.ndarray  # its corners, then some other points of its edge
    edge_deg: float  # the length of all the edges that went into it
    tip_rad: float = 1  # the angle at a needle's tip
    width_rad: object = lambda points: np.inf  # of a difference, at points of its edge


def circle(center, radius_deg):
    ra, dec = (float(value) for value in radec(center))
    center = vectors(ra, dec)
    return Shape(
        Region.circle(ra, dec, radius_deg),
        lambda points: math.radians(radius_deg) - angles_rad(points, center),
        Chart(ra, dec).polar(radius_deg, np.arange(8) * 0.785),
        360 * math.sin(math.radians(radius_deg)),
    )


def fan_polygon(corners, hub):
    """A polygon that is anticlockwise and star-shaped about the hub."""
    ra, dec = radec(corners)
    corners = vectors(ra, dec)
    following = np.concatenate([corners[1:], corners[:1]])
    edges = unit(cross(corners + following, following - corners))
    spokes = unit(cross(hub + corners, corners - hub))
    next_spokes = np.concatenate([spokes[1:], spokes[:1]])

    def depth_rad(points):
        within = np.minimum(points @ spokes.T, -points @ next_spokes.T)
        return np.minimum(within, points @ edges.T).max(axis=1)

    turn = 1 if int(ra[0] * 1e6) % 2 else -1
    return Shape(
        Region.polygon(ra[::turn], dec[::turn]),
        depth_rad,
        np.concatenate([corners, unit(corners + following)]),
        np.degrees(angles_rad(corners, following)).sum(),
    )


def radec_box(ra_min, ra_max, dec_min, dec_max):
    west, east = vectors(ra_min + 90, 0), vectors(ra_max - 90, 0)
    combine = np.minimum if ra_max - ra_min <= 180 else np.maximum

    def depth_rad(points):
        dec = radec(points)[1]
        in_dec = np.radians(np.minimum(dec - dec_min, dec_max - dec))
        return np.minimum(in_dec, combine(points @ west, points @ east))

    ra = np.array([ra_min, ra_max, (ra_min + ra_max) / 2] * 2)
    edge_points = vectors(ra, np.repeat([dec_min, dec_max], 3))
    edge_deg = (
        2 * (dec_max - dec_min) + (ra_max - ra_min) * np.cos(np.radians([dec_min, dec_max])).sum()
    )
    return Shape(
        Region.radec_box(ra_min, ra_max, dec_min, dec_max), depth_rad, edge_points, edge_deg
    )


def united(*shapes):
    return Shape(
        Region.union_all([shape.region for shape in shapes]),
        lambda points: np.max([shape.depth_rad(points) for shape in shapes], axis=0),
        np.concatenate([shape.edge_points for shape in shapes]),
        sum(shape.edge_deg for shape in shapes),
    )


def minus(a, b):
    return Shape(
        a.region - b.region,
        lambda points: np.minimum(a.depth_rad(points), -b.depth_rad(points)),
        np.concatenate([a.edge_points, b.edge_points]),
        a.edge_deg + b.edge_deg,
        width_rad=lambda points: a.depth_rad(points) - b.depth_rad(points),
    )


def negated(shape):
    return Shape(
        ~shape.region, lambda points: -shape.depth_rad(points), shape.edge_points, shape.edge_deg
    )


def log_uniform(rng, low, high):
    return low * (high / low) ** rng.random()


def any_place(rng):
    if rng.random() < 0.3:
        return AWKWARD_PLACES[rng.integers(len(AWKWARD_PLACES))]
    return rng.uniform(-360, 720), math.degrees(math.asin(rng.uniform(-1, 1)))


def any_size_deg(rng, most=60):
    return log_uniform(rng, ARCSEC / 1000 if rng.random() < 0.2 else ARCSEC, most)


def nudge_deg(rng):
    return log_uniform(rng, 1e-14, 1e-4) * rng.choice([-1, 0, 1], p=[0.45, 0.1, 0.45])


def star_corners(rng, chart, size, count=None):
    count = count or rng.integers(4, 9)
    bearings = (np.arange(count) + rng.uniform(0, 0.8, count)) * 2 * np.pi / count
    return chart.polar(size * rng.uniform(rng.choice([0.3, 1]), 1, count), bearings)


def any_shape(rng, chart, size):
    if rng.random() < 0.4:
        return circle(chart.center, size)
    return fan_polygon(star_corners(rng, chart, size), chart.center)


def near(rng, chart, size):
    return Chart(*radec(chart.at(*rng.uniform(-size, size, 2))))


def footprint(rng, chart, size):
    """A concave polygon, a union of fields, or a field with masks cut out."""
    kind = rng.integers(3)
    if kind == 0:
        return fan_polygon(star_corners(rng, chart, size, 20), chart.center).region
    parts = [any_shape(rng, near(rng, chart, size), size / 2 / kind).region for _ in range(7)]
    union = Region.union_all(parts)
    return union if kind == 1 else any_shape(rng, chart, size).region - union


def round_numbered(rng):
    """Bands, polar caps, lunes and hemispheres, which touch and share edges everywhere."""

    def part():
        ra = rng.choice([0, 45, 90, 180, 270, 350, 360], 2)
        dec = rng.choice([-90, -60, -30, 0, 30, 45, 90], 2)
        return [
            Region.circle(ra[0], dec[0], rng.choice([15, 30, 45, 60, 90, 120, 150, 180])),
            Region.radec_box(0, 360, *dec),
            Region.radec_box(*ra, *dec),
            Region.box(ra[0], dec[0], *rng.choice([30, 90, 180], 2), rng.choice([0, 45])),
            Region.circle(0, 90, 30) | Region.circle(0, -90, rng.choice([30, 60])),
        ][rng.integers(5)]

    a, b, c = part(), part(), part()
    return [a, a | b, a - b, (a | b) - c][rng.integers(4)]


def general(rng, chart, size):
    a, b = (any_shape(rng, near(rng, chart, size), size) for _ in range(2))
    return (negated(a) if rng.random() < 0.2 else a), b


def with_itself(rng, chart, size):
    a, b = general(rng, chart, size)
    a = [a, united(a, b), minus(a, b)][rng.integers(3)]
    return a, [a, b, negated(a)][rng.integers(3)]


def moved_copies(rng, chart, size):
    """Three copies of a shape, shifted, turned or resized by 1e-14 to 1e-4 degrees."""
    is_round = rng.random() < 0.4
    bearings = (np.arange(5) + rng.uniform(0, 0.8, 5)) * 2 * np.pi / 5
    radii = size * rng.uniform(rng.choice([0.4, 1]), 1, 5)
    step = nudge_deg(rng)
    copies = []
    for _ in range(3):
        step = min(abs(step if rng.random() < 0.7 else nudge_deg(rng)), size / 100)
        x, y, turn, growth = rng.normal(size=4) * step * rng.integers(0, 2, 4)
        if is_round:
            copies.append(circle(chart.at(x, y), size + growth))
        else:
            turned, grown = bearings + turn / size, radii + growth
            corners = chart.at(x + grown * np.cos(turned), y + grown * np.sin(turned))
            copies.append(fan_polygon(corners, chart.center))
    return (united if rng.random() < 0.5 else minus)(*copies[:2]), copies[2]


def triangle(a, b, c):
    return fan_polygon(np.array([a, b, c]), unit(a + b + c))


def shared_edges(rng, chart, size):
    """Triangles that share an edge, part of one, or a corner."""
    p, q, left, right = chart.polar(size, np.array([0, 3.1, 1.5, 4.5]) + rng.uniform(0, 6.3))
    start, end = (unit(p + (q - p) * t) for t in (rng.choice([0, 0.3, -0.2]), rng.choice([1, 0.6])))
    if rng.random() < 0.2:
        return triangle(p, left, q), triangle(q, unit(2 * q - left), right)
    other = triangle(start, end, right) if rng.random() < 0.7 else triangle(start, left, end)
    return triangle(p, left, q), other


def tangent_circles(rng, chart, size):
    """Circles that touch at one point, from within or without, or miss by a hair."""
    bearing = rng.uniform(0, 2 * np.pi)
    circles = []
    for _ in range(3):
        radius = rng.choice([size, size * rng.uniform(0.1, 1), 90])
        center = chart.polar(radius * rng.choice([-1, 1]), bearing)
        circles.append(circle(center, abs(radius + nudge_deg(rng) * rng.integers(2))))
    return (united if rng.random() < 0.5 else minus)(*circles[:2]), circles[2]


def through_one_point(rng, chart, size):
    circles = []
    for _ in range(4):
        radius = rng.choice([size, size * rng.uniform(0.1, 1), 90, 180 - size])
        circles.append(circle(chart.polar(radius, rng.uniform(0, 2 * np.pi)), radius))
    return united(*circles[:2]), minus(*circles[2:])


def nearly_collinear(rng, chart, size):
    """A triangle, and the same with more vertices a hair off its edges, some an arcsecond apart."""
    corners = chart.polar(size, np.array([0, 2, 4]) + rng.uniform(0, 6.3))
    ring = []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        first = rng.uniform(0.1, 0.4)
        for share in (0, first, first + min(0.1, ARCSEC / size), rng.uniform(0.6, 0.9)):
            lift = math.radians(np.clip(nudge_deg(rng), -size / 100, size / 100))
            ring.append(unit(start + (end - start) * share + lift * unit(cross(start, end))))
    return fan_polygon(corners, chart.center), fan_polygon(np.array(ring), chart.center)


def box_grids(rng, _chart, size):
    """RA/Dec ranges on one grid: shared meridians and parallels, the poles, and RA 0."""
    ra_step, dec_step = rng.choice([size, 45, 90]), rng.choice([min(size, 45), 45])
    boxes = []
    ra_zero, dec_zero = rng.choice([0, 360, rng.uniform(0, 360)]), rng.choice([0, 90, -90, 30])
    while len(boxes) < 4:
        first = rng.integers(-3, 3)
        ra = ra_zero + ra_step * np.array([first, first + rng.integers(1, 4)])
        dec = np.clip(dec_zero + dec_step * np.sort(rng.integers(-3, 4, 2)), -90, 90)
        if dec[0] < dec[1]:
            boxes.append(radec_box(*ra, *dec))
    return united(*boxes[:2]), (united if rng.random() < 0.5 else minus)(*boxes[2:])


def extreme_caps(rng, chart, size):
    """Caps within microarcseconds of nothing, of a hemisphere, or of the whole sky."""
    shapes = []
    for _ in range(2):
        hair = log_uniform(rng, 1e-6 * ARCSEC, ARCSEC)
        radius = rng.choice([hair, 90 - hair, 90, 90 + hair, 180 - hair, 180 - size])
        center = chart.polar(hair * rng.choice([0, 1, 2]), rng.uniform(0, 6.3))
        shapes.append(circle(center * rng.choice([-1, 1]), radius))
    return shapes


def bundled_circles(rng, chart, _size):
    """Six large circles a hair apart and through one point: every crossing is ill conditioned."""
    radius, hair = rng.choice([rng.uniform(10, 170), 90]), log_uniform(rng, 1e-13, 1e-4)
    radii = radius + rng.normal(0, hair, 6)
    bearings = rng.uniform(0, 6.3) + np.radians(rng.normal(0, hair * rng.choice([0, 1]), 6))
    circles = list(map(circle, chart.polar(radii, bearings), radii))
    return united(*circles[:3]), negated(united(*map(negated, circles[3:])))


def horns(rng, chart, _size):
    """Eight large circles that all touch at one point, where only rounding makes them cross."""
    radii = rng.uniform(20, 160, 8)
    circles = list(map(circle, chart.polar(radii, rng.uniform(0, 6.3)), radii))
    rings = [minus(*pair) for pair in zip(circles[::2], circles[1::2], strict=True)]
    return united(*rings[:2]), united(*rings[2:])


def needle(rng, chart, size):
    """A triangle whose first corner is of 1e-7 to 0.1 rad."""
    tip_rad, bearing = log_uniform(rng, 1e-7, 0.1), rng.uniform(0, 6.3)
    start = Chart(*radec(chart.polar(size * rng.uniform(0.2, 1.2), bearing)))
    inward = math.atan2(chart.center @ start.north, chart.center @ start.east)
    base = start.polar(1.5 * size, inward + rng.normal(0, 0.3) + np.array([0, tip_rad]))
    return replace(triangle(start.center, *base), tip_rad=tip_rad)


def needles(rng, chart, size):
    size = np.clip(size, 1e-3, 30)
    return needle(rng, chart, size), rng.choice([needle, any_shape])(rng, chart, size)


KINDS = [
    general,
    with_itself,
    moved_copies,
    shared_edges,
    tangent_circles,
    through_one_point,
    nearly_collinear,
    box_grids,
    extreme_caps,
    bundled_circles,
    horns,
]
