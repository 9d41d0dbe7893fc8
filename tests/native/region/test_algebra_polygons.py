import numpy as np
import pytest
from algebra_shapes import Chart, any_place, fan_polygon, radec, unit, vectors

from htmcore import Region
from htmcore.errors import LimitError, ShapeError


def polygon(*numbers):
    return Region.polygon(numbers[::2], numbers[1::2])


SQUARE = (0, 0, 2, 0, 2, 2, 0, 2)


@pytest.mark.parametrize(
    "numbers",
    [
        (*SQUARE, 0, 0),
        (0, 0, 0, 0, 2, 0, 2, 2, 2, 2, 2, 2, 0, 2, 360, 0),
        (0, 0, 1, 0, 2, 0, 2, 1, 2, 2, 0, 2),
        (0, 2, 2, 2, 2, 0, 0.5, 0, 0, 0),
        (-360, 0, 362, 0, 722, 2, 0, 2),
        (0, 0, 5, 0, 2, 0, 2, 2, 0, 2),  # a spur with no width
    ],
)
def test_spellings_of_one_square(numbers):
    region, square = polygon(*numbers), polygon(*SQUARE)
    assert region.convex_count == 1
    assert region.holds(square) and square.holds(region)
    assert region.contains([0, 2, 2, 0, 1], [0, 0, 2, 2, 0]).all()


def test_a_needle_holds_its_own_vertices():
    rng = np.random.default_rng(6)
    for _ in range(500):
        length = 10 ** rng.uniform(-4, 1.5)
        width = max(length * 10 ** rng.uniform(-7, -1), 1e-8)
        ra, dec = radec(Chart(*rng.uniform(-90, 90, 2)).at([0, width, 0], [0, 0, length]))
        assert Region.polygon(ra, dec).contains(ra, dec).all()


def test_several_vertices_at_a_pole():
    assert polygon(0, 0, 90, 0, 90, 90, 45, 90, 0, 90).area_deg2 == pytest.approx(16200 / np.pi)


def test_edges_are_great_circles_and_a_range_is_not():
    bulge = 40, 62  # the great circle between (0, 60) and (80, 60) reaches 66 degrees
    assert polygon(0, 50, 80, 50, 80, 60, 0, 60).contains(*bulge)
    assert not Region.radec_box(0, 80, 50, 60).contains(*bulge)


def test_a_range_and_the_polygon_of_its_corners_differ_by_the_bulge():
    rng = np.random.default_rng(9)
    for _ in range(100):
        west, span = rng.uniform(-360, 360), 10 ** rng.uniform(-2, 2.2)
        low, high = np.sort(rng.uniform(5, 85, 2))
        side, middle = rng.choice([-1, 1]), west + span / 2
        top = np.degrees(np.arctan(np.tan(np.radians(high)) / np.cos(np.radians(span / 2))))
        corners = Region.polygon(
            west + span * np.array([0, 1, 1, 0]), side * np.repeat([low, high], 2)
        )
        box = Region.radec_box(west, west + span, side * low, side * high)
        dec = side * (np.array([high, high, top, top]) + [-1e-10, 1e-10, -1e-10, 1e-10])
        assert box.contains(middle, dec).tolist() == [True, False, False, False]
        assert corners.contains(middle, dec[2:]).tolist() == [True, False]


def test_whole_turns_of_ra_change_no_bit():
    rng = np.random.default_rng(10)
    for _ in range(100):
        ra = (
            rng.choice([0, 90, 180, 200, 359.5, 360])
            + np.array([-1, 0, 1]) * rng.integers(1, 99) / 8
        )
        dec = rng.choice([0, -60, 80]) + np.array([0, 5, 0])
        turned = ra + 360 * rng.integers(-3, 4, 3)
        assert Region.polygon(turned, dec) == Region.polygon(ra, dec)
        assert Region.circle(turned[1], dec[0], 3) == Region.circle(ra[1], dec[0], 3)
        assert Region.box(turned[1], dec[0], 3, 2) == Region.box(ra[1], dec[0], 3, 2)
        box = Region.radec_box(ra[0] % 360, ra[2] % 360, dec[0], dec[1])
        assert box == Region.radec_box(ra[0], ra[2], dec[0], dec[1])
        assert box.contains(turned, dec).all()


def flat_cross(u, v):
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def test_rings_on_a_lattice_are_right_or_refused_with_reason():
    """Vertices repeat, line up and touch edges. On the tangent plane, integers give the truth."""
    rng = np.random.default_rng(11)
    accepted = 0
    for _ in range(500):
        starts = rng.integers(-2, 3, (rng.integers(4, 9), 2))
        ends, probes = np.roll(starts, -1, axis=0), rng.uniform(-2.2, 2.2, (1000, 2))
        sides = [flat_cross((ends - starts)[:, None], p - starts[:, None]) for p in (starts, ends)]
        straddles = sides[0] * sides[1] < 0
        u, v = starts - probes[:, None], ends - probes[:, None]
        windings = np.round(np.arctan2(flat_cross(u, v), (u * v).sum(-1)).sum(1) / (2 * np.pi))
        is_valid = not (straddles & straddles.T).any() and np.ptp(windings) <= 1

        chart = Chart(*any_place(rng))
        axes = 10 ** rng.uniform(-6, 0) * np.array([chart.east, chart.north])
        try:
            region = Region.polygon(*radec(chart.center + starts @ axes))
        except ShapeError:
            assert not is_valid or len(np.unique(starts, axis=0)) < 3
        else:
            assert is_valid
            is_inside = region.contains(*radec(chart.center + probes @ axes))
            assert np.array_equal(is_inside, windings != 0)
            accepted += 1
    assert 100 < accepted < 400


def test_a_keyhole_ring_has_a_hole():
    ring = polygon(0, 0, 4, 0, 4, 4, 0, 4, 0, 0, 1, 1, 1, 3, 3, 3, 3, 1, 1, 1)
    outer, inner = polygon(0, 0, 4, 0, 4, 4, 0, 4), polygon(1, 1, 3, 1, 3, 3, 1, 3)
    assert ring.area_deg2 == pytest.approx(outer.area_deg2 - inner.area_deg2, rel=1e-12)
    assert sorted(loop.is_hole for loop in ring.outline()) == [False, True]


@pytest.mark.parametrize("seed", range(20))
def test_a_bow_tie_names_its_crossing_edges(seed):
    rng = np.random.default_rng(seed)
    count, size = int(rng.choice([4, 9, 300])), rng.choice([1e-5, 1, 50])
    corners = Chart(*rng.uniform(-80, 80, 2)).polar(size, np.arange(count) * 2 * np.pi / count)
    i = int(rng.integers(1, count - 2))
    corners[[i, i + 1]] = corners[[i + 1, i]]
    names = f"from vertex {i} to {i + 1} crosses the edge from vertex {i + 2} to {i + 3}$"
    with pytest.raises(ShapeError, match=names):
        Region.polygon(*radec(corners))


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [
        ((-1, -1, 0, 0, 1, 1, 1, -1, 0, 0, -1, 1), "crosses itself"),
        (SQUARE * 2, "more than once"),
        ((0, 0, 120, 0, 240, 0), "halves the sky"),
        ((0, 10, 90, -10, 180, 10, 270, -10), "halves the sky"),
        ((0, 0, 180, 0, 90, 45), "opposite points"),
        ((0, 0, 1, 1, 0, 0), "three distinct"),
        ((0, 0, 1, 1), "three points"),
    ],
)
def test_rings_with_no_meaning_are_refused(numbers, cause):
    with pytest.raises(ShapeError, match=cause):
        polygon(*numbers)


def test_a_polygon_with_no_width_is_empty():
    rng = np.random.default_rng(1)
    for _ in range(200):
        start, end = Chart(*rng.uniform(-90, 90, 2)).at(
            *rng.normal(0, 10 ** rng.uniform(-5, 1), (2, 2))
        )
        points = unit(start + rng.random((rng.integers(3, 7), 1)) * (end - start))
        assert Region.polygon(*radec(points)).is_empty


def test_a_band_round_most_of_the_sky_takes_the_smaller_side():
    ra = np.concatenate([np.arange(0, 351, 10), np.arange(350, -1, -10)])
    band = Region.polygon(ra, np.repeat([-10, 10], 36))
    assert band.contains([0.1, 180, 349.9], [0, 0, 0]).all()
    assert not band.contains([355, 0, 0], [0, 90, -90]).any()
    assert band.bounding_circle()[2] < 180


@pytest.mark.parametrize("count", [300, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["round", "wavy", "spiky"])
def test_long_rings(kind, count):
    rng, chart = np.random.default_rng(4), Chart(359, 45)
    bearings = np.arange(count) * 2 * np.pi / count
    radii = {
        "round": 1,
        "wavy": 1 + 0.2 * np.sin(50 * bearings),
        "spiky": rng.uniform(0.5, 1, count),
    }
    corners = chart.polar(radii[kind], bearings)
    shape = fan_polygon(corners, chart.center)
    ra, dec = radec(chart.at(*rng.uniform(-1.2, 1.2, (2, 100))))
    assert np.array_equal(shape.region.contains(ra, dec), shape.depth_rad(vectors(ra, dec)) > 0)

    assert shape.region.contains(*radec(corners)).all()

    following = np.roll(corners, -1, axis=0)
    volumes = np.cross(corners - chart.center, following - corners) @ chart.center
    sums = 1 + (corners + following) @ chart.center + (corners * following).sum(axis=1)
    area_sr = 2 * np.arctan2(volumes, sums).sum()
    assert shape.region.area_deg2 == pytest.approx(area_sr * np.degrees(1) ** 2, rel=1e-9)
    (loop,) = shape.region.outline()
    assert len(loop.arcs) == count


def test_too_many_vertices_are_refused():
    with pytest.raises(LimitError):
        Region.polygon(np.zeros(1_000_001), np.zeros(1_000_001))
