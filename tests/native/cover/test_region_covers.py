"""Covers of regions lose no point, promise none, and are tight."""

import math

import numpy as np
import pytest
from mesh_support import (
    ESUTIL_EPSILON,
    HARD_PLACES,
    SKY_DEG2,
    area_deg2,
    descend,
    id_count,
    lookup,
    moved,
    normalized,
    radec,
    uniform_points,
    vectors,
)

from htmcore import Convex, Halfspace, Region, htm_id, mesh
from htmcore._core import Context, ffi, lib
from htmcore.cover import Cover, level_for_density
from htmcore.errors import InvalidValueError, LimitError


def around(center, bearings_rad, angles_rad):
    east = normalized(np.cross([0.3, -0.2, 0.9], center))
    across = np.outer(np.cos(bearings_rad), east) + np.outer(
        np.sin(bearings_rad), np.cross(center, east)
    )
    angles = np.broadcast_to(angles_rad, len(bearings_rad))[:, None]
    return center * np.cos(angles) + across * np.sin(angles)


def circle(center, radius_rad):
    return Region.circle(*map(float, radec(center)), math.degrees(radius_rad))


def star(rng, center, size):
    bearings = (np.arange(14) + rng.uniform(0, 0.9, 14)) * 2 * np.pi / 14
    return Region.polygon(*radec(around(center, bearings, size * rng.uniform(0.1, 1, 14))))


def needle(rng, center, size):
    width = 10 ** rng.uniform(-4, -1)
    bearings = rng.uniform(0, 7) + np.array([0, np.pi - width, np.pi + width])
    return Region.polygon(*radec(around(center, bearings, size)))


def notched(rng, center, size):
    return circle(center, size) - needle(rng, moved(rng, center, size * 0.7), size)


def pierced(rng, center, size):
    holes = moved(rng, center, size * rng.uniform(0, 0.5, 6))
    radii = np.maximum(size * 10 ** rng.uniform(-6, -1, 6), 1e-9)
    return star(rng, center, 2 * size) - Region.union_all(map(circle, holes, radii))


def crescent(rng, center, size):
    return circle(center, size) - circle(moved(rng, center, size * 10 ** rng.uniform(-3, 0)), size)


def dithered(rng, center, size):
    centers = moved(rng, center, size * rng.random(12))
    return Region.union_all(circle(each, size / 3) for each in centers)


def overlapping(rng, center, size):
    convexes = [*star(rng, center, size).convexes, *crescent(rng, center, size).convexes]
    return Region.from_convexes(convexes, simplify=False)


def inside_out(rng, center, size):
    return ~star(rng, center, size)


def radec_box(rng, center, size):
    ra, dec = map(float, radec(center))
    ends = np.clip(dec + np.array([-rng.choice([0, 1]), 1]) * math.degrees(size), -90, 90)
    if ends[0] == ends[1]:
        ends[0] -= math.degrees(size)
    return Region.radec_box(ra, ra + math.degrees(size) * rng.uniform(1, 10), *ends)


def trixels(rng, center, size):
    """Edges that are the mesh's own."""
    first = htm_id(*radec(center), int(np.clip(-math.log2(size), 0, 20)))
    ids = [first, *rng.choice(mesh.trixel_neighbors(first, with_corners=True), 4)]
    return Region.union_all(Region.polygon(*mesh.trixel_corners(each)) for each in ids)


SHAPES = [
    star,
    needle,
    notched,
    pierced,
    crescent,
    dithered,
    overlapping,
    inside_out,
    radec_box,
    trixels,
]


def probes(rng, region, center, size):
    """Points on and beside every edge, at the middle of every small hole, and scattered about."""
    boundary = ffi.new("HtmBoundary *")
    with Context() as context:
        context.call(lib.htm_region_patches, region._pointer, boundary)
        arcs = [boundary.arcs + i for i in range(boundary.arc_count)]
        aims = [(arc, share) for arc in arcs for share in (0, *rng.random(600 // len(arcs)))]
        found = [lib.htm_arc_point(*aim) for aim in aims] + [arc.cap.axis for arc in arcs]
        edges = np.array([[point.x, point.y, point.z] for point in found])
    beside = moved(rng, edges, size * 10 ** rng.uniform(-9, -1, len(edges)))
    scattered = moved(rng, center, 1.5 * size * np.sqrt(rng.random(600)))
    return rng.permutation(np.concatenate([edges, beside, scattered, uniform_points(rng, 50)]))


def check_order(ranges):
    assert (ranges["lo"] <= ranges["hi"]).all()
    gaps = ranges["lo"][1:] - ranges["hi"][:-1] - 1
    assert (gaps >= (ranges["is_inner"][1:] == ranges["is_inner"][:-1])).all()
    assert (ranges["lo"] >= 2**43).all()
    assert (ranges["hi"] < 2**44).all()


def check_shape(shape, seed, place):
    rng = np.random.default_rng(seed)
    center, size = vectors(*place), 10 ** rng.uniform(-5.5, -0.2)
    region = shape(rng, center, size)
    points = probes(rng, region, center, size)
    ra, dec = radec(points)
    is_inside = region.contains(ra, dec)
    older_ids = descend(points[:400], ESUTIL_EPSILON)
    ids = np.concatenate([htm_id(ra, dec), older_ids[older_ids != 0]])
    is_inside = np.concatenate([is_inside, is_inside[:400][older_ids != 0]])
    assert is_inside.any()
    assert not is_inside.all()

    covers = {budget: region.cover(budget) for budget in (1, 5, 64, 1500)}
    covers[math.inf] = Cover(region, heuristic=True).run(max_ranges=300).ranges("flagged")
    for budget, ranges in covers.items():
        assert len(ranges) <= budget
        check_order(ranges)
        is_covered, is_inner = lookup(ranges, ids)
        assert is_covered[is_inside].all(), (seed, budget)
        assert not is_inner[~is_inside].any(), (seed, budget)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_point_is_lost_and_no_inner_range_lies(shape):
    for seed, place in enumerate(HARD_PLACES):
        check_shape(shape, 100 * SHAPES.index(shape) + seed, place)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_same_at_length(shape):
    anywhere = np.column_stack(radec(uniform_points(np.random.default_rng(0), 35))).tolist()
    for seed, place in enumerate(HARD_PLACES * 5 + anywhere):
        check_shape(shape, 10_000 * (1 + SHAPES.index(shape)) + seed, place)


def test_nothing_and_everything():
    assert Region.empty().cover().tolist() == []
    assert Region.whole_sky().cover(1).tolist() == [(2**43, 2**44 - 1, True)]
    assert Region.circle(1, 2, 180).cover(1000).tolist() == [(2**43, 2**44 - 1, True)]
    north = Halfspace.from_normal(0, 0, 1, 0)
    halves = Region.from_convexes([Convex([north]), Convex([~north])], simplify=False)
    assert id_count(halves.cover()) == 2**43
    for region in (Region.empty(), Region.whole_sky()):
        cover = Cover(region).step().run(inner_ratio=1)
        assert (cover.level, cover.is_finished) == (0, True)
        assert cover.inner_area_deg2 == cover.outer_area_deg2 == pytest.approx(region.area_deg2)


def test_trixels_across_seams_are_inner():
    lattice = [(30 + 0.25 * i, 0.25 * j) for i in range(20) for j in range(20)]
    region = Region.union_all(Region.circle(ra, dec, 0.235) for ra, dec in lattice)
    assert region.convex_count >= 400
    cover = Cover(region).run(max_level=8)
    ra, dec = mesh.trixel_corners(cover.trixels("partial"))
    is_deep = ((ra > 30) & (ra < 34.75) & (dec > 0) & (dec < 4.75)).all(axis=1)
    assert not is_deep.any()
    assert mesh.trixel_level(cover.trixels("inner")).min() <= 6


@pytest.mark.parametrize("seed", range(5))
def test_a_needle_has_no_trixel_that_it_misses(seed):
    """Past a sharp corner, trixels meet every halfspace and still miss the convex."""
    rng = np.random.default_rng(seed)
    center = uniform_points(rng, 1)[0]
    # The second tip is well within the bounding circle.
    region = Region.polygon(*radec(around(center, [0, 3.14, 3.141], [0.01, 0.03, 0.005])))
    for each in Cover(region).run(max_level=10).trixels():
        assert region.overlaps(Region.polygon(*mesh.trixel_corners(each)))


def test_scattered_convexes_each_get_a_tight_cover():
    centers = np.column_stack(radec(uniform_points(np.random.default_rng(0), 2000))).tolist()
    convexes = [Convex([Halfspace.circle(ra, dec, 0.001)]) for ra, dec in centers]
    region = Region.from_convexes(convexes)
    ranges = region.cover(6000)
    assert lookup(ranges, htm_id(*np.transpose(centers)))[0].all()
    assert area_deg2(ranges) < 10 * region.area_deg2


def test_a_polygon_of_many_edges():
    bearings = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    center = vectors(10, 20)
    for angles in (0.05, 0.05 + 0.01 * np.sin(9 * bearings)):
        vertices = around(center, bearings, angles)
        region = Region.polygon(*radec(vertices))
        cover = Cover(region).run(inner_ratio=0.9)
        assert cover.level <= 11
        assert cover.inner_area_deg2 < region.area_deg2 < cover.outer_area_deg2
        is_covered, is_inner = lookup(cover.ranges("flagged"), htm_id(*radec(vertices)))
        assert is_covered.all()
        assert not is_inner.any()


@pytest.fixture(scope="module")
def footprint():
    return Region.circle(180, 0, 1) | Region.polygon([180, 182, 182, 180], [0, 0, 2, 2])


def test_each_step_closes_in_on_the_region(footprint):
    cover = Cover(footprint)
    for level in range(1, 13):
        inner, outer = cover.inner_area_deg2, cover.outer_area_deg2
        assert cover.step().level == level
        assert inner <= cover.inner_area_deg2 < footprint.area_deg2
        assert footprint.area_deg2 < cover.outer_area_deg2 <= outer * (1 + 1e-12)
        assert mesh.trixel_area_deg2(cover.trixels()).sum() == pytest.approx(cover.outer_area_deg2)
        assert (mesh.trixel_level(cover.trixels("partial")) == level).all()
    assert cover.inner_area_deg2 > 0.9 * cover.outer_area_deg2
    assert "level 12" in repr(cover)


def test_the_kinds_fit_together(footprint):
    cover = Cover(footprint).run(max_level=10)
    counts = {
        kind: id_count(cover.ranges(kind)) for kind in ("outer", "inner", "partial", "flagged")
    }
    assert counts["outer"] == counts["flagged"] == counts["inner"] + counts["partial"]
    for kind in ("outer", "inner", "partial"):
        lo, hi = mesh.trixel_range(cover.trixels(kind))
        assert (hi - lo + 1).sum() == counts[kind]
        assert lookup(cover.ranges(kind), np.concatenate([lo, hi]))[0].all()
        check_order(cover.ranges(kind))

        few = cover.ranges(kind, max_ranges=7)
        check_order(few)
        assert len(few) == 7
        smaller, larger = (few, cover.ranges(kind))[:: 1 if kind == "inner" else -1]
        assert lookup(larger, np.concatenate([smaller["lo"], smaller["hi"]]))[0].all()


def test_stopping_by_ratio_is_at_the_first_level_that_meets_it(footprint):
    cover = Cover(footprint).run(inner_ratio=0.95)
    before = Cover(footprint).run(max_level=cover.level - 1)
    assert before.inner_area_deg2 / before.outer_area_deg2 < 0.95
    assert cover.inner_area_deg2 / cover.outer_area_deg2 >= 0.95


def test_stopping_by_time_leaves_a_whole_cover_that_can_go_on():
    region = Region.circle(10, 20, 50)
    cover = Cover(region).run(seconds=1e-4)
    assert cover.level < 14
    assert cover.outer_area_deg2 > region.area_deg2
    expected = Cover(region).run(max_level=cover.level + 1).trixels()
    assert np.array_equal(cover.step().trixels(), expected)


@pytest.mark.slow
def test_a_cover_too_large_is_refused_and_stays_usable():
    cover = Cover(Region.circle(10, 20, 80))
    with pytest.raises(LimitError, match="partial trixels"):
        cover.run()
    assert len(cover.ranges(max_ranges=10)) == 10


def test_the_heuristic_is_the_papers(footprint):
    """Followed here from the plain cover's trixels at each level."""
    plain, partial, inner = Cover(footprint), [], []
    for _ in range(13):
        partial.append(set(plain.trixels("partial").tolist()))
        inner.append(set(plain.trixels("inner").tolist()))
        plain.step()
    cover = Cover(footprint, heuristic=True).run(max_level=12)
    kept_whole = [each for each in cover.trixels("partial").tolist() if each < 8 * 4**12]
    assert len(kept_whole) > 10
    for each in kept_whole:
        level, children = mesh.trixel_level(each), set(range(4 * each, 4 * each + 4))
        p, f = len(children & partial[level + 1]), len(children & inner[level + 1])
        siblings = len(set(range(each & ~3, (each & ~3) + 4)) & partial[level])
        assert p == 4 or f > 2 or (p, f) == (3, 1) or (p > 1 and siblings == 3)
    assert len(cover.trixels()) < len(Cover(footprint).run(max_level=12).trixels()) / 4
    assert footprint.area_deg2 < cover.outer_area_deg2 < 2 * footprint.area_deg2


def test_depth_from_density():
    assert level_for_density(40 * 3600) == 12  # the paper's depth 13, for SDSS
    for density in np.logspace(-1, 9, 40):
        level = level_for_density(density, rows_per_probe=3)
        assert SKY_DEG2 / (8 * 4**level) <= 12 * 3 / density < SKY_DEG2 / (8 * 4 ** (level - 1))
    assert (level_for_density(1e-9), level_for_density(1e30)) == (0, 20)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda region: region.cover(0), "max_ranges is 0"),
        (lambda region: region.cover(10**7), "from 1 to 1000000"),
        (lambda region: region.cover(2.5), "whole number"),
        (lambda region: Cover(region).run(max_level=21), "max_level is 21"),
        (lambda region: Cover(region).run(inner_ratio=1.5), "at most 1"),
        (lambda region: Cover(region).run(seconds=math.nan), "seconds is nan"),
        (lambda region: Cover(region).ranges("full"), "not one of outer"),
        (lambda region: level_for_density(0), "rows_per_deg2"),
    ],
)
def test_bad_limits(footprint, call, message):
    with pytest.raises(InvalidValueError, match=message):
        call(footprint)
