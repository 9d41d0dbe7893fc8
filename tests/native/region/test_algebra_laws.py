import math

import numpy as np
import pytest
from algebra_laws import (
    CLEAR_RAD,
    EDGE_ERROR_DEG,
    LAW_KINDS,
    SKY_DEG2,
    check_case,
    check_outline,
    points_near,
)
from algebra_shapes import (
    KINDS,
    Chart,
    any_place,
    any_shape,
    any_size_deg,
    bundled_circles,
    circle,
    moved_copies,
    near,
    nearly_collinear,
    radec,
    radec_box,
    triangle,
    unit,
    vectors,
)

from htmcore import Mask, Region


@pytest.mark.parametrize("kind", LAW_KINDS)
def test_laws_hold_for_each_kind_of_degeneracy(kind):
    for seed in range(200):
        check_case(kind, seed)


def test_a_needle_ends_at_the_corner_where_it_should():
    """The points lie on the lines of a polygon's edges, just past its corners."""
    for seed in [*range(600), 3233, 4561, 5329, 12750, 13205]:
        rng = np.random.default_rng(seed)
        first, second = nearly_collinear(rng, Chart(*any_place(rng)), any_size_deg(rng))
        ring = second.edge_points[:12]
        corners = ring[[0, 4, 8, 0, 4, 8]]
        onward = corners - ring[[1, 5, 9, 11, 3, 7]]
        onward = unit(onward - corners * (onward * corners).sum(axis=1, keepdims=True))
        points = unit(corners + onward * 2e-13)
        a, b = first.region, second.region
        depth_a, depth_b = first.depth_rad(points), second.depth_rad(points)
        assert b.contains(*radec(ring)).all(), seed
        for region, depth in [
            (b, depth_b),
            (a | b, np.maximum(depth_a, depth_b)),
            (a - b, np.minimum(depth_a, -depth_b)),
            (b - a, np.minimum(depth_b, -depth_a)),
        ]:
            assert not region.contains(*radec(points))[depth < -CLEAR_RAD].any(), seed


@pytest.mark.parametrize("seed", [7768, 14478, 18787, 38501])
def test_laws_hold_beside_a_needles_tip(seed):
    check_case(nearly_collinear, seed)


@pytest.mark.parametrize("seed", [748, 766, 1967])
def test_laws_hold_at_the_horns_of_a_crescent(seed):
    check_case(moved_copies, seed)


def test_laws_hold_beyond_the_tip_of_a_lune():
    check_case(bundled_circles, 440)


def test_the_slack_of_a_lune_ends_near_its_tips():
    """Two circles cross at 1e-12 rad. Beyond a tip, their slacks overlap for a degree."""
    for radius in (20, 60, 90, 130):
        lune = Region.circle(0, 0, radius) - Region.circle(math.degrees(1e-12), 0, radius)
        from_tip_rad = np.array([-0.5, -0.01, 0, 0.005, 0.009])
        chart, bearing_rad = Chart(0, 0), math.pi / 2 - from_tip_rad
        midway = radius + np.degrees(0.5e-12 * np.cos(bearing_rad))
        ra, dec = radec(chart.polar(midway, bearing_rad))
        assert lune.contains(ra, dec).tolist() == [True, True, True, False, False], radius
        many = Mask([lune], [1]).weight(np.tile(ra, 100), np.tile(dec, 100))
        assert (many.reshape(100, 5) == [1, 1, 1, 0, 0]).all(), radius


@pytest.mark.parametrize("seed", range(22))
def test_a_long_chain_of_operations_on_stored_results_does_not_drift(seed):
    rng = np.random.default_rng(seed)
    chart, size = Chart(*any_place(rng)), any_size_deg(rng)
    kinds = KINDS[0], KINDS[seed % len(KINDS)], rng.choice(KINDS)
    shapes = [shape for kind in kinds for shape in kind(rng, chart, size)]
    ra, dec = points_near(rng, np.concatenate([shape.edge_points for shape in shapes]), size)
    results = [(shape.region, shape.depth_rad(vectors(ra, dec))) for shape in shapes]
    for _ in range(40):
        (a, in_a), (b, in_b) = results[-1 - rng.integers(3)], results[rng.integers(len(results))]
        only_a, only_b = np.minimum(in_a, -in_b), np.minimum(in_b, -in_a)
        region, depth = [
            (a | b, np.maximum(in_a, in_b)),
            (a - b, only_a),
            ((a - b) | (b - a), np.maximum(only_a, only_b)),
            (~a | (a & b), -only_a),
        ][rng.integers(4)]
        stored = Region.parse(str(region))
        assert stored == region
        is_wrong = stored.contains(ra, dec) != (depth > 0)
        assert (abs(depth[is_wrong]) <= CLEAR_RAD).all()
        results.append((stored, depth))
    check_outline(stored, EDGE_ERROR_DEG * sum(s.edge_deg for s in shapes) + 4e-15 * SKY_DEG2)


def crowd(seed, count):
    rng = np.random.default_rng(seed)
    chart, size = Chart(*any_place(rng)), any_size_deg(rng, most=20)
    shapes = [any_shape(rng, near(rng, chart, 3 * size), size) for _ in range(count)]
    ra, dec = radec(chart.at(*rng.uniform(-4 * size, 4 * size, (2, 2000))))
    depths = np.array([shape.depth_rad(vectors(ra, dec)) for shape in shapes])
    is_clear = (np.abs(depths) > 1e-13).all(axis=0)
    regions = [shape.region for shape in shapes]
    tolerance = sum(EDGE_ERROR_DEG * r.perimeter_deg + 2e-15 * r.area_deg2 for r in regions)
    return regions, ra[is_clear], dec[is_clear], (depths > 0).sum(axis=0)[is_clear], tolerance


@pytest.mark.parametrize("seed", range(8))
def test_a_union_of_many_is_the_same_in_any_order_and_grouping(seed):
    regions, ra, dec, counts, tolerance = crowd(seed, 80)
    union = Region.union_all(regions)
    assert np.array_equal(union.contains(ra, dec), counts > 0)
    assert np.array_equal((~union).contains(ra, dec), counts == 0)
    assert Region.union_all(regions[::-1]) == union
    stepwise = Region.empty()
    for region in regions:
        stepwise |= region
    assert stepwise.area_deg2 == pytest.approx(union.area_deg2, abs=tolerance, rel=0)
    assert stepwise.perimeter_deg == pytest.approx(union.perimeter_deg, rel=1e-6)
    assert stepwise.holds(union) and union.holds(stepwise)
    check_outline(union, tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_areas_at_each_depth_sum_to_the_areas_of_the_parts(seed):
    regions, ra, dec, counts, tolerance = crowd(seed, 50)
    layers = [Region.at_depth(regions, depth) for depth in range(1, 52)]
    for depth, layer in enumerate(layers, start=1):
        assert np.array_equal(layer.contains(ra, dec), counts >= depth)
    total = sum(region.area_deg2 for region in regions)
    assert sum(layer.area_deg2 for layer in layers) == pytest.approx(total, abs=tolerance, rel=0)


@pytest.mark.parametrize("seed", range(12))
def test_long_thin_stripes_lose_no_point_and_no_overlap(seed):
    """Enough of them for the tree to use slabs: parallels, meridians, and tilted trails."""
    rng = np.random.default_rng(seed)
    chart, size = Chart(*any_place(rng)), any_size_deg(rng, most=30)
    shapes = []
    for x, y, tilt, width in rng.uniform(0.01, 1, (150, 4)) * size * [1, 1, 0.1, 0.01]:
        if seed % 3 == 0:
            shapes.append(radec_box(10, 10 + 5 * size, x, x + width))
        elif seed % 3 == 1:
            shapes.append(radec_box(x, x + width, -y, size))
        else:
            shapes.append(triangle(*chart.at([x, x + width, x + tilt], [-y, -y, size])))
    union = Region.union_all(shape.region for shape in shapes)
    edge_points = np.concatenate([shape.edge_points for shape in shapes])
    assert union.contains(*radec(edge_points)).all()
    ra, dec = radec(edge_points + rng.normal(0, np.radians(size) / 300, edge_points.shape))
    depth = np.max([shape.depth_rad(vectors(ra, dec)) for shape in shapes], axis=0)
    assert np.array_equal(
        union.contains(ra, dec)[abs(depth) > 1e-13], depth[abs(depth) > 1e-13] > 0
    )
    tolerance = EDGE_ERROR_DEG * sum(shape.edge_deg for shape in shapes) + 4e-15 * SKY_DEG2
    assert abs(union.area_deg2 + (~union).area_deg2 - SKY_DEG2) <= tolerance
    assert (union & union).area_deg2 == pytest.approx(union.area_deg2, abs=tolerance, rel=0)
    assert (union - union).is_empty


@pytest.mark.parametrize("shape", ["box", "circle"])
def test_a_stack_of_dithered_exposures_stays_small(shape):
    """Only exposures on the outline add convexes, so their number grows far more slowly than n."""
    rng = np.random.default_rng(5)
    offsets = rng.normal(0, 0.01, (4000, 2))
    exposures = [
        Region.box(30 + x, 10 + y, 0.4, 0.4)
        if shape == "box"
        else Region.circle(30 + x, 10 + y, 0.2)
        for x, y in offsets
    ]
    unions = {count: Region.union_all(exposures[:count]) for count in (40, 400, 4000)}
    assert unions[4000].convex_count < 10 * unions[40].convex_count
    for count, union in unions.items():
        assert all(union.holds(exposure) for exposure in exposures[: count : count // 40])
        assert len(union.outline()) == 1


def test_a_box_at_a_thousand_roll_angles_makes_a_star_of_known_area():
    """Every box reaches the outline. Neighbouring corners' sides meet midway between them."""
    rng = np.random.default_rng(3)
    angles_deg = rng.uniform(0, 360, 1000)
    union = Region.union_all(Region.box(40, 25, 0.2, 0.2, angle) for angle in angles_deg)

    def area_to(turn_rad):
        """Of the triangle from the centre to the middle of a side, and on along that side."""
        along_rad = np.arctan(np.sin(np.radians(0.1)) * np.tan(turn_rad))
        return 2 * np.arctan(np.tan(np.radians(0.05)) * np.tan(along_rad / 2))

    corners_rad = np.sort(np.radians(angles_deg) % (np.pi / 2))
    gaps_rad = np.diff(corners_rad, append=corners_rad[0] + np.pi / 2)
    area_sr = 8 * (area_to(np.pi / 4) - area_to(np.pi / 4 - gaps_rad / 2)).sum()
    assert union.area_deg2 == pytest.approx(area_sr * SKY_DEG2 / (4 * np.pi), rel=1e-11)
    (loop,) = union.outline()
    assert len(loop.arcs) == 8 * len(angles_deg)


@pytest.mark.parametrize("seed", range(6))
def test_a_deep_stack_is_the_same_as_its_exposures_added_one_by_one(seed):
    rng = np.random.default_rng(seed)
    chart, size = Chart(*any_place(rng)), [1e-3, 1, 70][seed % 3]
    turns = rng.uniform(0, 2 * np.pi, 200)
    if seed < 3:
        shapes = [circle(chart.polar(size / 3, turn), size) for turn in turns]
    else:
        shapes = [triangle(*chart.polar(size, turn + np.array([0, 2, 4]))) for turn in turns]
    union, stepwise = Region.union_all(shape.region for shape in shapes), Region.empty()
    for shape in shapes:
        stepwise |= shape.region
    tolerance = EDGE_ERROR_DEG * sum(shape.edge_deg for shape in shapes) + 1e-14 * union.area_deg2
    assert union.area_deg2 == pytest.approx(stepwise.area_deg2, abs=tolerance, rel=0)
    assert union.holds(stepwise) and stepwise.holds(union)
    assert union.contains(*radec(np.concatenate([shape.edge_points for shape in shapes]))).all()
