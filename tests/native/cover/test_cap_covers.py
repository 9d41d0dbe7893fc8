"""The cover of one cap, as the planner asks for it, and the distance to a trixel."""

import math

import numpy as np
import pytest
from mesh_support import (
    ESUTIL_EPSILON,
    HARD_PLACES,
    OUR_EPSILON,
    angle_rad,
    corner_vectors,
    descend,
    edge_points,
    id_count,
    lookup,
    moved,
    normalized,
    radec,
    uniform_points,
    vectors,
)

from htmcore import htm_id
from htmcore._core import ffi, lib
from htmcore._ranges import _RANGE

ARCSEC_RAD = math.radians(1 / 3600)


def cover_cap(center, radius_rad, max_ranges, max_level=20, range_cost_sr=0.0, flags_inner=True):
    cap = ffi.new("HtmCap *", lib.htm_cap_from_radius(list(center), math.degrees(radius_rad)))
    limits = ffi.new("HtmCoverLimits *", [max_ranges, max_level, range_cost_sr])
    limits.flags_inner = flags_inner
    ranges = np.zeros(max_ranges + 1, _RANGE)
    count = lib.htm_cover_cap(cap, limits, ffi.from_buffer("HtmRange[]", ranges))
    assert 1 <= count <= max_ranges
    assert ranges[-1]["hi"] == 0
    ranges = ranges[:count]
    assert (ranges["lo"] <= ranges["hi"]).all()
    assert (ranges["hi"][:-1] < ranges["lo"][1:]).all()
    assert flags_inner or not ranges["is_inner"].any()
    assert not ((ranges["lo"] | ranges["hi"] + 1) % 4 ** (20 - max_level)).any()
    return ranges


def random_limits(rng):
    return {
        "max_ranges": int(rng.choice([1, 2, 4, 8, 32, 256])),
        "max_level": 20 if rng.random() < 0.7 else int(rng.integers(21)),
        "range_cost_sr": 0.0 if rng.random() < 0.4 else 10 ** rng.uniform(-13, 1),
        "flags_inner": bool(rng.random() < 0.7),
    }


@pytest.mark.parametrize("place", HARD_PLACES)
def test_every_radius_at_hard_places(place):
    rng = np.random.default_rng(1)
    center = vectors(*place)
    radii = [0, *np.logspace(-11, 0, 45), *np.radians([45, 60, 89.9999999, 90, 90.0000001, 135])]
    for radius in [*radii, *(math.pi - np.logspace(-9, 0, 10)), math.pi]:
        angles = np.repeat([radius, radius + 1e-12, 0], 200)
        angles[400:] = rng.uniform(0, 2 * radius, 200)
        points = moved(rng, center, np.minimum(angles, math.pi))
        ids, is_inside = htm_id(*radec(points)), np.minimum(angles, math.pi) <= radius
        for _ in range(3):
            is_covered, is_inner = lookup(cover_cap(center, radius, **random_limits(rng)), ids)
            assert is_covered[is_inside].all(), radius
            assert not is_inner[~is_inside].any(), radius


def test_tiny_circles_everywhere():
    """Their shortcut, aimed at the edges of trixels of every size."""
    rng = np.random.default_rng(2)
    for level in (3, 10, 11, 14, 17, 20):
        radii = 10 ** rng.uniform(-9, -3.6, 400)
        on_edges = edge_points(rng, uniform_points(rng, 400), level)
        centers = moved(rng, on_edges, radii * rng.uniform(0, 1.5, 400))
        rims = htm_id(*radec(moved(rng, centers[:, None], np.tile(radii[:, None], 100))))
        for center, radius, ids in zip(centers, radii, rims, strict=True):
            limits = random_limits(rng) | {"range_cost_sr": radius**2 * 10 ** rng.uniform(0, 5)}
            assert lookup(cover_cap(center, radius, **limits), ids)[0].all()


def cover_by_id(center_id, radius_rad, range_cost_sr):
    limits = ffi.new("HtmCoverLimits *", [8, 20, range_cost_sr])
    ranges = np.zeros(8, _RANGE)
    buffer = ffi.from_buffer("HtmRange[]", ranges)
    return ranges[: lib.htm_cover_tiny_circle(int(center_id), radius_rad, limits, buffer)]


def test_no_trixel_is_lower_than_those_at_a_faces_corners():
    """The cover from an id rests on this height. It has settled long before level 9."""
    corners = corner_vectors(np.arange(8 * 4**9, 9 * 4**9))
    normals = normalized(np.cross(np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)))
    heights = abs((normals * corners).sum(axis=-1)) * 2**9
    assert heights.min() == pytest.approx(math.pi / math.sqrt(8), rel=1e-5)


def test_a_cover_from_the_centres_id_alone():
    """Each circle just crosses an edge, mostly where trixels are lowest, by a face's corner."""
    rng = np.random.default_rng(6)
    answered = 0
    for level in (4, 8, 10, 12, 15):
        corners = np.eye(3)[rng.integers(3, size=600)] * rng.choice([-1, 1], (600, 1))
        around = moved(rng, corners, np.minimum(10 ** rng.uniform(0.5, 3, 600) / 2**level, 1))
        radii = 10 ** rng.uniform(-3, 0, 600) * min(0.3 / 2**level, 9e-4)
        crossed = edge_points(rng, around, level)
        points = moved(rng, crossed[:, None], np.tile(radii[:, None] * 1e-3, 20))
        centers = moved(rng, crossed[:, None], np.tile(radii[:, None] * 0.999, 8))
        rows = zip(htm_id(*radec(centers)), radii, htm_id(*radec(points)), strict=True)
        for center_ids, radius, ids in rows:
            for center_id in center_ids:
                ranges = cover_by_id(center_id, radius, 2 / 4**level)
                answered += len(ranges) > 0
                assert len(ranges) == 0 or lookup(ranges, [center_id, *ids])[0].all()
    assert answered > 15_000


@pytest.mark.parametrize("center", [(0, 30), (123, 1e-4), (10, 89.9999), (270.0001, -40)])
def test_an_id_alone_cannot_cover_a_circle_on_two_faces(center):
    assert len(cover_by_id(htm_id(*center), ARCSEC_RAD, 1e-5)) == 0


@pytest.mark.parametrize("epsilon", [OUR_EPSILON, ESUTIL_EPSILON])
def test_a_circle_that_just_holds_a_point_whose_id_is_across_an_edge(epsilon):
    rng = np.random.default_rng(3)
    # Trixels are smallest by the octahedron's vertices, so ids stray furthest there.
    around = moved(rng, np.eye(3)[rng.integers(3, size=6000)], 10 ** rng.uniform(-5, 0, 6000))
    points = moved(
        rng, edge_points(rng, around, 20), rng.uniform(0, 1.2e-9, 6000) * epsilon / 1e-15
    )
    ids = descend(points, epsilon)
    has_strayed = (ids != 0) & (ids != descend(points.astype(np.longdouble), 0))
    assert has_strayed.sum() > 300
    for point, htmid in zip(points[has_strayed][:500], ids[has_strayed], strict=False):
        radius = 10 ** rng.uniform(-11, -5)
        center = moved(rng, point, radius * 0.999)
        for cost in (0, 1e-12, 1e-5):
            assert lookup(cover_cap(center, radius, 64, range_cost_sr=cost), [htmid])[0].all()
        # The opposite cap leaves out the point, whose id must not be inner.
        assert not lookup(cover_cap(-center, math.pi - radius, 256), [htmid])[1].any()


def test_ranges_are_spent_where_they_gain_most():
    rng = np.random.default_rng(4)
    radius = 600 * ARCSEC_RAD
    centers = uniform_points(rng, 300)
    circle_ids = len(centers) * radius**2 / 4 * 2**43
    looseness = [
        sum(id_count(cover_cap(center, radius, budget)) for center in centers) / circle_ids
        for budget in (16, 32, 256)
    ]
    assert 1 < looseness[2] < 1.1 < looseness[1] < 1.42 < looseness[0] < 2


def test_a_sparse_catalogue_gets_one_range_for_a_small_circle():
    centers = uniform_points(np.random.default_rng(5), 1000)
    covers = [cover_cap(center, ARCSEC_RAD, 8, range_cost_sr=1e-5) for center in centers]
    assert np.mean([len(ranges) for ranges in covers]) < 1.03
    assert np.mean([id_count(ranges) for ranges in covers]) * 4 * math.pi / 2**43 < 1e-6


@pytest.mark.parametrize("level", [0, 1, 8, 20])
def test_the_distance_to_a_trixel(level):
    rng = np.random.default_rng(level)
    near = uniform_points(rng, 150)
    ids = htm_id(*radec(near), level)
    points = moved(rng, near, np.minimum(2.0**-level * 10 ** rng.uniform(-1, 1.5, 150), math.pi))
    shares = np.linspace(0, 1, 1001)[:, None, None]
    trixel = ffi.new("HtmTrixel *")
    for htmid, corners, point in zip(ids, corner_vectors(ids), points, strict=True):
        lib.htm_trixel_from_id(htmid, trixel)
        bound = lib.htm_trixel_distance_bound_rad(trixel, list(point))
        outline = normalized(corners + shares * (np.roll(corners, 1, axis=0) - corners))
        distance = 0 if htm_id(*radec(point), level) == htmid else angle_rad(outline, point).min()
        assert distance - 2e-3 * 2.0**-level - 3e-9 < bound <= max(distance - 2e-9, 0)


def test_esutils_own_ids_are_covered():
    peer = pytest.importorskip("esutil.htm").HTM(20)
    rng = np.random.default_rng(6)
    around = moved(
        rng, vectors(*np.repeat(HARD_PLACES, 150, axis=0).T), 0.1 * rng.random(1950) ** 4
    )
    points = moved(rng, edge_points(rng, around, 20), rng.uniform(0, 1e-9, len(around)))
    ids = peer.lookup_id(*radec(points))
    assert (ids != htm_id(*radec(points))).sum() > 300
    for point, htmid in zip(points, ids.tolist(), strict=True):
        assert any(lo <= htmid <= hi for lo, hi, _ in cover_cap(point, 0, 8).tolist())
