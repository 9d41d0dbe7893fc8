"""Outlines, centroids, bounds, hulls, buffers and random points."""

import itertools

import numpy as np
import pytest
from algebra_laws import check_outline
from algebra_shapes import (
    ARCSEC,
    Chart,
    angles_rad,
    any_place,
    any_size_deg,
    general,
    radec,
    round_numbered,
    unit,
    vectors,
)

from htmcore import Region, htm_id
from htmcore.errors import InvalidValueError, ShapeError

SIZES_DEG = [1e-3 * ARCSEC, ARCSEC, 0.01, 1, 30]


def outline_points(region, step_deg=1.0):
    return np.concatenate([vectors(*loop.points(step_deg)) for loop in region.outline()])


def some_region(seed):
    rng = np.random.default_rng(seed)
    chart, size = Chart(*any_place(rng)), any_size_deg(rng, most=15)
    a, b = (shape.region for shape in general(rng, chart, size))
    return rng, chart, size, (a - b if seed % 2 and a - b else a | b)


@pytest.mark.parametrize("size", SIZES_DEG)
def test_a_wall_of_staggered_bricks_has_a_plain_outline(size):
    """Each brick's edges come from its own corners, so no two share a circle exactly."""
    chart = Chart(123, 41)

    def block(left, right, low, high):
        x, y = np.radians(size / 10) * np.array(
            [[left, right, right, left], [low, low, high, high]]
        )
        return Region.polygon(
            *radec(chart.center + np.outer(x, chart.east) + np.outer(y, chart.north))
        )

    rows = [[0, 2, 4, 6], [0, 1, 3, 5, 6], [0, 2.5, 6], [0, 6]]
    bricks = [
        block(*ends, y, y + 1) for y, row in enumerate(rows) for ends in itertools.pairwise(row)
    ]
    wall = Region.union_all(bricks)
    assert len(wall.outline()) == 1
    assert wall.perimeter_deg == pytest.approx(block(0, 6, 0, 4).perimeter_deg, abs=1e-11, rel=0)


def test_shapes_that_touch_at_a_corner_keep_their_own_loops():
    squares = Region.radec_box(0, 1, 0, 1) | Region.radec_box(1, 2, 1, 2)
    assert [len(loop.arcs) for loop in squares.outline()] == [4, 4]


@pytest.mark.parametrize("radius", [*SIZES_DEG, 90, 150])
def test_a_circle_has_one_arc(radius):
    circle = Region.circle(77, -8, radius)
    halves = [circle & Region.radec_box(ra, ra + 180, -90, 90) for ra in (77, 257)]
    for region in (circle, Region.union_all(halves)):
        ((arc,),) = (loop.arcs for loop in region.outline())
        assert arc.sweep_deg == 360 and arc.start_vector == arc.end_vector
        assert region.perimeter_deg == pytest.approx(360 * np.sin(np.radians(radius)), rel=1e-7)


@pytest.mark.parametrize("radius", SIZES_DEG)
def test_centroid_of_half_a_circle(radius):
    half = Region.circle(200, 0, radius) & Region.radec_box(0, 360, 0, 90)
    r = np.radians(radius)
    north = r - np.sin(r) * np.cos(r) if r > 1e-3 else 2 / 3 * r**3 * (1 - r * r / 5)
    expected_dec = np.degrees(np.arctan2(north, np.pi / 2 * np.sin(r) ** 2))
    assert half.centroid() == pytest.approx((200, expected_dec), abs=1e-6 * radius, rel=0)


def test_balanced_and_empty_regions_have_no_centroid():
    opposite = Region.circle(10, 20, 5) | Region.circle(190, -20, 5)
    for region in (Region.empty(), Region.whole_sky(), Region.radec_box(0, 360, -10, 10), opposite):
        assert region.centroid() is None


@pytest.mark.parametrize("seed", range(60))
def test_the_bounding_circle_holds_the_region_and_cannot_shrink(seed):
    _, _, size, region = some_region(seed)
    ra, dec, radius = region.bounding_circle()
    assert Region.circle(ra, dec, radius + 1e-12).holds(region)
    if radius < 90:
        # It is the smallest just when the points that touch it are not all to one side.
        points, chart = outline_points(region, 0.25), Chart(ra, dec)
        offsets = (
            points[np.degrees(angles_rad(points, chart.center)) > radius - 1e-5 * size]
            - chart.center
        )
        bearings = np.sort(np.arctan2(offsets @ chart.east, offsets @ chart.north))
        assert np.diff(bearings, append=bearings[0] + 2 * np.pi).max() < np.pi + 0.01


def test_bounding_circles_past_a_hemisphere():
    assert (~Region.box(10, 20, 2, 2)).bounding_circle() == pytest.approx((190, -20, 179))
    assert Region.radec_box(0, 360, -10, 40).bounding_circle()[1:] == pytest.approx((90, 100))
    assert Region.whole_sky().bounding_circle()[2] == 180
    assert Region.empty().bounding_circle() is None


@pytest.mark.parametrize("size", [*SIZES_DEG, 85])
def test_the_hull_of_points_is_the_polygon_of_the_outer_ones(size):
    rng, chart = np.random.default_rng(8), Chart(0, 90)
    outer = chart.polar(size, np.arange(7) * 2 * np.pi / 7)
    inner = unit(rng.dirichlet(np.full(7, 0.3), 200) @ outer)
    hull = Region.hull(*radec(rng.permutation(np.concatenate([outer, inner, outer]))))
    polygon = Region.polygon(*radec(outer))
    assert hull.holds(polygon) and polygon.holds(hull)


def test_points_with_no_hull_are_refused():
    with pytest.raises(ShapeError, match="hemisphere"):
        Region.hull([0, 120, 240, 0], [-5, -5, -5, 90])
    with pytest.raises(ShapeError, match="one great circle"):
        Region.hull([0, 1, 2, 3], [0, 0, 0, 0])
    with pytest.raises(ShapeError, match="hemisphere"):
        Region.circle(0, 0, 100).convex_hull()


def test_the_hull_of_two_circles_is_a_stadium():
    radius = 0.01
    pair = Region.circle(0, 0, radius) | Region.circle(0.05, 0, radius)
    hull = pair.convex_hull()
    assert hull.holds(pair)
    assert hull.area_deg2 == pytest.approx(np.pi * radius**2 + 0.1 * radius, rel=2e-6)


def test_the_hull_of_many_fields_is_that_of_the_outer_ones():
    inner = [
        Region.circle(*center, 0.02) for center in np.mgrid[1:15:0.4, -7:7:0.4].reshape(2, -1).T
    ]
    outer = [Region.circle(ra, dec, 0.02) for ra in (0, 16) for dec in (-8, 8)]
    hull, expected = (Region.union_all(fields).convex_hull() for fields in (inner + outer, outer))
    assert hull.holds(expected) and expected.holds(hull)


@pytest.mark.parametrize("angle", [1e-4, 0.5, 20, 70])
def test_buffering_a_convex_polygon_follows_steiner(angle):
    polygon = Region.polygon([0, 10, 12, 3], [0, -2, 8, 11])
    area, length, r = (
        np.radians(np.radians(polygon.area_deg2)),
        np.radians(polygon.perimeter_deg),
        np.radians(angle),
    )
    expected_sr = area + length * np.sin(r) + (2 * np.pi - area) * 2 * np.sin(r / 2) ** 2
    grown = polygon.buffer(angle)
    assert grown.area_deg2 == pytest.approx(np.degrees(np.degrees(expected_sr)), rel=1e-11)
    assert [len(loop.arcs) for loop in grown.outline()] == [8]
    assert grown.buffer(-angle).area_deg2 == pytest.approx(polygon.area_deg2, rel=1e-10)
    assert polygon.grow(angle).area_deg2 > grown.area_deg2


@pytest.mark.parametrize("ra", [[0, 10, 20], [0, 150, 300]])
def test_the_region_round_an_arc_is_a_band_with_round_ends(ra):
    r = np.radians(2)
    band_sr = np.radians(ra[2]) * (np.sin(np.radians(42)) - np.sin(np.radians(38)))
    expected = np.degrees(np.degrees(band_sr + 4 * np.pi * np.sin(r / 2) ** 2))
    assert Region.around_arc(ra, [40] * 3, radius_deg=2).area_deg2 == pytest.approx(
        expected, rel=1e-11
    )


def test_rotation_moves_every_point():
    rng, chart, size, region = some_region(2)
    matrix = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    matrix *= np.linalg.det(matrix)
    points = chart.at(*rng.uniform(-2 * size, 2 * size, (2, 1000)))
    turned = region.rotate(matrix)
    assert np.array_equal(
        turned.contains(*radec(points @ matrix.T)), region.contains(*radec(points))
    )
    assert len(turned.outline()) == len(region.outline())
    with pytest.raises(InvalidValueError, match="not a rotation"):
        region.rotate(-matrix)


SPECKS = (
    Region.circle(0, 0, 90)
    & Region.circle(180, 0, 90 + ARCSEC)
    & Region.radec_box(0, 360, -ARCSEC, ARCSEC)
)


@pytest.mark.parametrize(
    "region",
    [
        Region.whole_sky(),
        ~Region.box(40, 40, 100, 60),
        Region.polygon([0, 20, 20, 10, 10, 0], [0, 0, 10, 10, 20, 20]) - Region.circle(5, 5, 4),
        Region.circle(10, 10, 1e-3 * ARCSEC),
        Region.circle(10, 10, 30) - Region.circle(10, 10, 30 - ARCSEC),
        Region.polygon([0, 50, 50], [0, 30, 30 + ARCSEC]),
        SPECKS,
    ],
    ids=["sky", "large", "concave", "milliarcsecond", "thin ring", "needle", "two specks"],
)
def test_random_points_are_uniform(region):
    count = 20_000
    ra, dec = region.random_points(count, seed=1)
    assert region.contains(ra, dec).all()
    points = vectors(ra, dec)
    for center, rim in points[:20].reshape(10, 2, 3):
        probe = Region.circle(*radec(center), np.degrees(angles_rad(center, rim)))
        share = (region & probe).area_deg2 / region.area_deg2
        assert abs(probe.contains(ra, dec).mean() - share) < 4.5 * 0.5 / count**0.5
    assert np.array_equal(region.random_points(5, seed=1), (ra[:5], dec[:5]))
    assert not np.array_equal(region.random_points(5, seed=2), (ra[:5], dec[:5]))


@pytest.mark.parametrize("seed", range(40))
def test_the_measures_of_bands_poles_and_hemispheres_agree(seed):
    rng = np.random.default_rng(seed)
    region = round_numbered(rng) or Region.whole_sky()
    check_outline(region, 1e-9)
    assert region.perimeter_deg == pytest.approx((~region).perimeter_deg, abs=1e-9)
    assert region.igloo().holds(region) and region.holds(region.igloo())
    center_ra, center_dec, radius = region.bounding_circle()
    assert Region.circle(center_ra, center_dec, radius + 1e-9).holds(region)

    ra, dec = region.random_points(4000, seed)
    assert region.contains(ra, dec).all()
    mean = vectors(ra, dec).mean(axis=0)
    if np.linalg.norm(mean) > 0.06:
        assert np.linalg.norm(vectors(*region.centroid()) * np.linalg.norm(mean) - mean) < 0.06
    ids, ranges = htm_id(ra, dec)[:, None], region.cover(40)
    assert ((ranges["lo"] <= ids) & (ids <= ranges["hi"])).any(axis=1).all()
