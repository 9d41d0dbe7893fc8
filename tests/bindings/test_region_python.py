"""htmcore.Region, against closed forms and its own documented contract."""

import copy
import gc
import math
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord

from htmcore import Convex, Halfspace, Region
from htmcore.errors import BinaryFormatError, InvalidValueError, LimitError, ShapeError

SKY = 129600 / math.pi
OCTANT = Region.polygon([0, 90, 0], [0, 0, 90])
RING = Region.circle(30, 40, 2) - Region.circle(30, 40, 1)


def circle_area(radius_deg):
    return SKY * math.sin(math.radians(radius_deg) / 2) ** 2


def circumference(radius_deg):
    return 360 * math.sin(math.radians(radius_deg))


def separation(ra, dec, ra0, dec0):
    return SkyCoord(ra, dec, unit="deg").separation(SkyCoord(ra0, dec0, unit="deg")).deg


def same_set(a, b):
    return a.holds(b) and b.holds(a)


def test_the_papers_union():
    circle = Region.parse("REGION CIRCLE J2000 180 0 60")
    union = circle | Region.polygon([180, 182, 182, 180], [0, 0, 2, 2])
    assert circle.area_deg2 == pytest.approx(3.14151290574491, abs=1e-11)
    assert union.area_deg2 == pytest.approx(6.35572804450646, abs=1e-11)


def test_convexes_are_built_one_halfspace_at_a_time():
    lens = Convex() & Halfspace.circle(180, 0, 1) & Halfspace.circle(181, 0, 1)
    r, d = math.radians(1), math.radians(1)
    corner = math.acos((math.cos(d) - math.cos(r) ** 2) / math.sin(r) ** 2)
    half_sweep = math.acos(math.tan(d / 2) / math.tan(r))
    steradians = 2 * math.pi - 2 * corner - 4 * half_sweep * math.cos(r)
    assert lens.area_deg2 == pytest.approx(steradians * SKY / (4 * math.pi), rel=1e-7)

    raw = Region.from_convexes([lens, lens], simplify=False)
    assert raw.convexes == (lens, lens)
    assert not raw.is_simplified
    assert raw.area_deg2 == pytest.approx(lens.area_deg2, rel=1e-12)
    assert raw.simplify().convex_count == 1


def test_halfspaces():
    cap = Halfspace.from_normal(0, 0, -2, 0.5)
    assert (cap.normal, cap.offset, cap.center) == ((0, 0, -1), 0.5, (0, -90))
    assert (cap.radius_deg, cap.area_deg2) == pytest.approx((60, SKY / 4))
    assert ((~cap).normal, (~cap).offset) == ((0, 0, 1), -0.5)
    assert ~~cap == cap != ~cap
    assert Halfspace.from_versine((0, 0, 3), 1.5) == ~cap
    assert len({cap, pickle.loads(pickle.dumps(cap))}) == 1
    assert Halfspace.circle(1, 2, 1e-9).radius_deg == pytest.approx(1e-9, rel=1e-14)


def test_operators():
    north, east = Region.circle(0, 90, 90), Region.circle(90, 0, 90)
    for region, fraction in [(north | east, 0.75), (north & east, 0.25), (north - east, 0.25)]:
        assert region.area_deg2 == pytest.approx(fraction * SKY)
        assert (~region).area_deg2 == pytest.approx((1 - fraction) * SKY)
    assert (north - east).contains([90, 270], 45).tolist() == [False, True]
    assert not north & ~north
    assert north.overlaps(east)
    assert not north.overlaps(~north)
    assert north.holds(OCTANT)
    assert not OCTANT.holds(north)


def test_many_regions():
    circles = [Region.circle(50, -20, radius) for radius in (3, 1, 5, 2, 4)]
    assert Region.union_all(iter(circles)).area_deg2 == pytest.approx(circle_area(5))
    assert Region.intersection_all(iter(circles)).area_deg2 == pytest.approx(circle_area(1))
    for depth in range(1, 7):
        assert Region.at_depth(circles, depth).area_deg2 == pytest.approx(circle_area(6 - depth))
    assert Region.union_all([]).is_empty
    assert Region.intersection_all([]).area_deg2 == pytest.approx(SKY)
    made_on_the_way = Region.union_all(Region.circle(ra, 0, 1) for ra in range(0, 300, 3))
    assert made_on_the_way.area_deg2 == pytest.approx(100 * circle_area(1))


def test_angles_run_north_through_east():
    for shape in (Region.box(0, 0, 1, 10, 30), Region.ellipse(0, 0, 5, 0.5, 30)):
        assert shape.contains([2, -2, -2], [3.46, -3.46, 3.46]).tolist() == [True, True, False]
    assert Region.box(0, 0, 1, 10).contains([0, 4], [4, 0]).tolist() == [True, False]


def test_astropy_arguments():
    center = SkyCoord(10, 20, unit="deg")
    assert Region.circle(center, 30 * units.arcmin) == Region.circle(10, 20, 0.5)
    assert Region.circle(center, radius_deg=0.5) == Region.circle(10 * units.deg, 20, 0.5)
    assert Region.box(center, 1, 2, 30) == Region.box(10, 20, 1, 2, 30)
    assert Region.box(center, 1, 2, angle_deg=30) == Region.box(10, 20, 1, 2, 30)
    assert Region.box(center, 1, height_deg=2) == Region.box(10, 20, 1, 2)
    assert Region.polygon(SkyCoord([0, 90, 0], [0, 0, 90], unit="deg")) == OCTANT
    assert Region.circle(10, 20, 1e-6).contains(center.galactic)


def test_contains_keeps_the_shape_and_rejects_impossible_positions():
    sky = Region.whole_sky()
    assert sky.contains(1, 2) is True
    inside = sky.contains([[0, math.nan], [math.inf, -9999]], [[0, 0], [0, -9999]])
    assert inside.tolist() == [[True, False], [False, False]]
    assert sky.contains([], []).shape == (0,)
    assert OCTANT.contains(np.arange(-20, 120, 10)[::5], 10).tolist() == [False, True, True]


def test_measures():
    assert RING.perimeter_deg == pytest.approx(circumference(1) + circumference(2))
    assert RING.centroid() == pytest.approx((30, 40))
    assert RING.bounding_circle() == pytest.approx((30, 40, 2))
    assert OCTANT.centroid() == pytest.approx((45, math.degrees(math.atan(0.5**0.5))))
    assert Region.whole_sky().centroid() is None
    assert Region.empty().bounding_circle() is None


def test_outline_and_its_points():
    outer, hole = sorted(RING.outline(), key=lambda loop: loop.is_hole)
    for loop, radius, is_hole in [(outer, 2, False), (hole, 1, True)]:
        assert (loop.is_hole, loop.convex) == (is_hole, None)
        assert loop.area_deg2 == pytest.approx(circle_area(radius))
        assert loop.bound.radius_deg == pytest.approx(radius)
        assert sum(arc.length_deg for arc in loop.arcs) == pytest.approx(circumference(radius))
        ra, dec = loop.points(10)
        assert (len(ra), ra[0], dec[0]) == (37, ra[-1], dec[-1])
        assert separation(ra, dec, 30, 40) == pytest.approx(radius, rel=1e-12)
        is_anticlockwise = np.sum(ra[:-1] * dec[1:] - ra[1:] * dec[:-1]) > 0
        assert is_anticlockwise != is_hole
    assert pickle.loads(pickle.dumps(hole)) == hole


def test_patches_keep_the_edges_that_the_outline_drops():
    pair = Region.circle(10, 10, 1) | Region.circle(11, 10, 1)
    assert [loop.convex for loop in pair.patches()] == [0, 1]
    (loop,) = pair.outline()
    assert loop.area_deg2 == pytest.approx(pair.area_deg2)
    for arc, following in zip(loop.arcs, loop.arcs[1:] + loop.arcs[:1], strict=True):
        assert arc.end == pytest.approx(following.start)


def test_buffer_rounds_corners_and_grow_does_not():
    angle = math.radians(2)
    steiner = math.pi / 2 * math.cos(angle) + 1.5 * math.pi * math.sin(angle)
    steiner += 2 * math.pi * (1 - math.cos(angle))
    assert OCTANT.buffer(2).area_deg2 == pytest.approx(steiner * SKY / (4 * math.pi))
    assert OCTANT.grow(2).contains(-1.9, -1.9)
    assert not OCTANT.buffer(2).contains(-1.9, -1.9)
    assert RING.buffer(-0.25).area_deg2 == pytest.approx(circle_area(1.75) - circle_area(1.25))


def test_around_an_arc():
    region = Region.around_arc([0, 10, 40], [0, 0, 0], radius_deg=1)
    band = SKY * 40 / 360 * math.sin(math.radians(1))
    assert region.area_deg2 == pytest.approx(band + circle_area(1))


def test_hulls_and_rotation():
    assert same_set(Region.hull([0, 90, 0, 30], [0, 0, 90, 30]), OCTANT)
    assert (OCTANT - Region.box(45, 0, 10, 10)).convex_hull().area_deg2 == pytest.approx(SKY / 8)
    quarter_turn = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    assert RING.rotate(quarter_turn).centroid() == pytest.approx((120, 40))


def test_igloo():
    field = Region.union_all(
        Region.circle(100 + 0.25 * i, 0.25 * j, 0.235) for i in range(20) for j in range(20)
    )
    exact = field.igloo()
    assert exact.area_deg2 == pytest.approx(field.area_deg2, rel=1e-10)
    assert exact.convex_count < field.convex_count
    simpler, mask = field.igloo_masked(0.5, level=6)
    assert mask.area_deg2 > 0
    assert (simpler - mask).area_deg2 == pytest.approx(field.area_deg2, rel=1e-10)


def test_random_points_are_uniform_and_repeatable():
    ra, dec = RING.random_points(20_000, seed=3)
    distances = separation(ra, dec, 30, 40)
    assert 1 <= distances.min() < distances.max() <= 2
    expected = (circle_area(1.5) - circle_area(1)) / RING.area_deg2
    assert np.mean(distances < 1.5) == pytest.approx(expected, abs=0.014)  # four sigma
    assert RING.random_points(5, seed=3)[0].tolist() == ra[:5].tolist()
    assert RING.random_points(5, seed=4)[0].tolist() != ra[:5].tolist()


@pytest.mark.parametrize(
    "region",
    [
        RING,
        Region.empty(),
        Region.whole_sky(),
        Region.circle(0.1, 0.2, 1e-9),
        Region.from_convexes([Convex(), Convex()], simplify=False),
    ],
    ids=repr,
)
def test_round_trips_lose_nothing(region):
    copies = [
        Region.parse(str(region)),
        Region.from_bytes(region.to_bytes()),
        pickle.loads(pickle.dumps(region)),
        copy.deepcopy(region),
    ]
    for again in copies:
        assert (again.to_bytes(), again.convexes) == (region.to_bytes(), region.convexes)
        assert (again, hash(again)) == (region, hash(region))


def test_parts_outlive_their_region():
    halfspace = Region.circle(10, 20, 3).convexes[0].halfspaces[0]
    gc.collect()
    Region.union_all(Region.circle(ra, 0, 1) for ra in range(50))
    assert (*halfspace.center, halfspace.radius_deg) == pytest.approx((10, 20, 3))


def test_threads_share_a_region():
    def work(ra):
        return (RING & Region.circle(ra, 40, 1)).area_deg2

    centers = np.linspace(27, 33, 200).tolist()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, centers)) == [work(ra) for ra in centers]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Region("REGION"), TypeError, "Region.parse"),
        (lambda: Region.circle(10, 20), TypeError, "radius_deg is missing"),
        (lambda: Region.circle(10, 20, -1), InvalidValueError, "negative"),
        (lambda: Region.circle(10, 200, 1), InvalidValueError, "swapped"),
        (lambda: Region.circle(math.nan, 0, 1), InvalidValueError, "finite|not a number"),
        (lambda: Region.circle(0, 0, 1 * units.m), InvalidValueError, "must be an angle"),
        (lambda: Region.polygon([0, 1, 0], [0, 0, 91]), InvalidValueError, "91"),
        (lambda: Region.polygon([0, 1, 0], [0, 1]), InvalidValueError, "do not match"),
        (lambda: Region.polygon(0, 1), InvalidValueError, "list of positions"),
        (lambda: Region.polygon([0, 1, 1, 0], [0, 1, 0, 1]), ShapeError, "cross"),
        (lambda: Region.polygon(np.zeros(1_000_001), 0), LimitError, "vertices"),
        (lambda: Region.from_bytes(RING.to_bytes()[:-1]), BinaryFormatError, "."),
        (lambda: Region.from_bytes(b""), BinaryFormatError, "."),
        (lambda: Region.parse(b"REGION"), TypeError, "expected a str"),
        (lambda: Region.union_all([RING, "REGION"]), TypeError, "expected a Region"),
        (lambda: Region.at_depth([RING], 0), InvalidValueError, "at least 1"),
        (lambda: RING | 3, TypeError, "unsupported operand"),
        (lambda: RING.contains(RING), TypeError, "holds"),
        (lambda: RING.buffer(math.nan), InvalidValueError, "."),
        (lambda: RING.rotate(np.eye(2)), InvalidValueError, "3 × 3"),
        (lambda: RING.igloo(99), InvalidValueError, "0 to 20"),
        (lambda: RING.random_points(-1), InvalidValueError, "negative"),
        (lambda: RING.outline()[0].points(0), InvalidValueError, "positive"),
        (lambda: RING.outline()[0].points(1e-9), LimitError, "points"),
        (lambda: setattr(RING, "area_deg2", 1), AttributeError, "."),
        (lambda: Halfspace.from_normal(0, 0, 0, 0), InvalidValueError, "zero"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_ctrl_c_stops_a_long_operation():
    # Thin strips through the whole sky cross each other millions of times.
    generator = np.random.default_rng(0)
    strips = [
        Region.circle(ra, dec, 90.001) - Region.circle(ra, dec, 90)
        for ra, dec in generator.uniform(-90, 90, (4000, 2)).tolist()
    ]
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
        with pytest.raises(KeyboardInterrupt) as caught:
            Region.at_depth(strips, 2)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
    assert "_raise" in [frame.name for frame in caught.traceback]  # the core itself stopped
    assert (strips[0] | strips[1]).area_deg2 > strips[0].area_deg2
