"""Masks from overlapping tiles, masks cut by regions, flattening, and weighted random points."""

import csv
import pickle

import numpy as np
import psycopg
import pymangle
import pytest
from algebra_shapes import Chart, any_shape, circle, minus, near, radec, radec_box, vectors

from htmcore import Mask, Region
from htmcore.errors import InvalidValueError

DISCS = [Region.circle(10 + i, 0, 1.5) for i in range(3)]
ALONG = [9, 10, 11, 12, 13, 20], [0] * 6
WEIGHTS = [2, 0.5, 4]


def tiling(seed):
    """Circles, concave polygons and rings about a pole or not, with copies and a grid of boxes."""
    rng = np.random.default_rng(seed)
    dec, size = [90, -90, 0, 30][seed % 4], [0.001, 1, 10][seed % 3]
    chart = Chart(0, dec)
    shapes = [any_shape(rng, near(rng, chart, 3 * size), size) for _ in range(40)]
    shapes += [circle(chart.center, 4 * size), minus(*shapes[:2]), *shapes[:3]]
    ra_step = 45 if abs(dec) == 90 else size
    for _ in range(15):
        ra = ra_step * (rng.integers(-3, 3) + np.array([0, rng.integers(1, 3)]))
        low, high = np.clip(dec + size * np.sort(rng.choice(7, 2, replace=False) - 3), -90, 90)
        shapes += [radec_box(*ra, low, high)] if low < high else []
    shapes = [shapes[i] for i in rng.permutation(len(shapes))]
    return shapes, radec(chart.at(*rng.uniform(-5 * size, 5 * size, (2, 1500))))


@pytest.mark.parametrize("seed", range(12))
def test_sectors_are_disjoint_add_up_and_know_their_tiles(seed):
    shapes, (ra, dec) = tiling(seed)
    tiles = [shape.region for shape in shapes]
    mask = Mask.from_overlaps(tiles)
    areas = mask.areas_deg2
    assert areas.sum() == pytest.approx(Region.union_all(tiles).area_deg2, rel=1e-9)
    assert areas @ mask.weights == pytest.approx(sum(t.area_deg2 for t in tiles), rel=1e-9)
    own_areas = np.zeros(len(tiles))
    for i, area in enumerate(areas):
        own_areas[mask.members(i)] += area
    assert own_areas == pytest.approx([tile.area_deg2 for tile in tiles], rel=1e-9)

    # Read back from text, the polygons are no longer known to be disjoint.
    read = Mask.parse(mask.to_string())
    assert read.flatten().areas_deg2.tolist() == read.areas_deg2.tolist()
    assert read.region().area_deg2 == pytest.approx(areas.sum(), rel=1e-9)

    is_inside = np.array([shape.depth_rad(vectors(ra, dec)) > 0 for shape in shapes]).T
    members = [mask.members(i) for i in mask.locate(ra, dec)]
    assert members == [np.flatnonzero(row).tolist() for row in is_inside]


@pytest.mark.parametrize(
    ("combine", "expected"),
    [
        ("sum", [2, 2.5, 6.5, 4.5, 4, 0]),
        ("mean", [2, 1.25, 6.5 / 3, 2.25, 4, 0]),
        ("product", [2, 1, 4, 2, 4, 0]),
        ("min", [2, 0.5, 0.5, 0.5, 4, 0]),
        ("max", [2, 2, 4, 4, 4, 0]),
        ("first", [2, 2, 2, 0.5, 4, 0]),
        ("last", [2, 0.5, 4, 4, 4, 0]),
    ],
)
def test_weights_combine(combine, expected):
    assert Mask.from_overlaps(DISCS, WEIGHTS, combine).weight(*ALONG).tolist() == expected


def test_members_survive_cuts_and_pickling():
    mask = Mask.from_overlaps([Region.empty(), *DISCS])
    cut = pickle.loads(pickle.dumps((Region.circle(12, 0, 2.5) & mask) - Region.circle(12, 0, 0.1)))
    assert [cut.members(i) for i in cut.locate(*ALONG)] == [[], [1, 2], [1, 2, 3], [], [3], []]
    assert len(Mask.from_overlaps([])) == len(mask & Region.empty()) == 0


def test_bad_arguments_are_refused():
    for call, cause in [
        (lambda: Mask.from_overlaps(DISCS, combine="median"), "sum, mean"),
        (lambda: Mask.from_overlaps(DISCS, [1, 2]), "3 numbers"),
        (lambda: Mask.from_overlaps(DISCS, 1e308), "not finite"),
        (lambda: Mask(DISCS).members(0), "from_overlaps"),
        (lambda: Mask(DISCS, [1, -1, 1]).random_points(1), "weight of -1"),
        (lambda: Mask([DISCS[0], DISCS[0]], [1, 0]).random_points(1), "no weight"),
    ]:
        with pytest.raises(InvalidValueError, match=cause):
            call()
    with pytest.raises(IndexError, match="no polygon 99"):
        Mask.from_overlaps(DISCS).members(99)


@pytest.mark.parametrize("seed", range(4))
def test_cuts_and_files_keep_the_weight_of_the_topmost_layer(seed, tmp_path):
    (window, *shapes), (ra, dec) = tiling(3 * seed + 1)
    weights = np.random.default_rng(seed).integers(0, 5, len(shapes)) / 4
    mask = Mask([shape.region for shape in shapes], weights)
    points, expected = vectors(ra, dec), np.zeros(len(ra))
    for shape, weight in zip(shapes, weights, strict=True):
        expected[shape.depth_rad(points) > 0] = weight
    is_in_window = window.depth_rad(points) > 0
    assert np.array_equal((mask & window.region).weight(ra, dec), expected * is_in_window)
    assert np.array_equal((mask - window.region).weight(ra, dec), expected * ~is_in_window)

    mask.write(tmp_path / "mask.ply")
    peer = pymangle.Mangle(str(tmp_path / "mask.ply"))
    peer_ids, peer_weights = peer.polyid_and_weight(ra, dec)
    assert np.array_equal(peer_weights, expected)
    assert np.array_equal(peer_ids, mask.polygon_id(ra, dec))
    union = Region.union_all(shape.region for shape in shapes)
    assert float(peer.area) == pytest.approx(union.area_deg2, rel=1e-9)


def test_random_points_follow_the_weights():
    """Three bands of equal area, the middle one painted over the first, and a hole in the last."""
    bands = [Region.radec_box(*ra, 0, 10) for ra in [(0, 20), (10, 20), (20, 40), (30, 40)]]
    mask, count = Mask(bands, [1, 3, 6, 0]), 40_000
    ra, dec = mask.random_points(count, seed=7)
    expected = count * np.array([0.05, 0.05, 0.15, 0.15, 0.3, 0.3, 0, 0])
    assert (abs(np.histogram(ra, np.arange(0, 45, 5))[0] - expected) <= 4 * expected**0.5).all()
    assert np.array_equal(mask.random_points(10, seed=7), [ra[:10], dec[:10]])
    assert mask.random_points(1, seed=8)[0] != ra[0]


def test_sql_gives_what_python_does(conn):
    given = {"tiles": [*map(str, DISCS), None], "weights": [*map(float, WEIGHTS), 9.0]}
    mask = Mask.from_overlaps(DISCS, WEIGHTS, "max")
    rows = conn.execute(
        """SELECT id, members, htm_area(region)
           FROM htm_sectors(%(tiles)s::htm_region[], '{10, 11, 12, 13}')""",
        given,
    ).fetchall()
    assert rows == [
        (i, [10 + member for member in mask.members(i)], pytest.approx(area, rel=1e-12))
        for i, area in enumerate(mask.areas_deg2)
    ]
    cut = """((htm_mask_from_overlaps(%(tiles)s::htm_region[], %(weights)s, 'max')
               & htm_circle(12, 0, 2)) - htm_circle(12, 0, 1))"""
    expected = (mask & Region.circle(12, 0, 2)) - Region.circle(12, 0, 1)
    fields = conn.execute(f"SELECT {cut}.ids, {cut}.weights", given).fetchone()
    assert fields == (expected.ids.tolist(), expected.weights.tolist())
    points = conn.execute(f"SELECT * FROM htm_mask_random_points({cut}, 20, 3)", given).fetchall()
    assert np.array_equal(np.transpose(points), expected.random_points(20, 3))
    plain = "SELECT members FROM htm_sectors(ARRAY[htm_circle(0, 0, 1), htm_circle(0, 0, 1)])"
    assert conn.execute(plain).fetchall() == [([1, 2],)]

    for arguments, cause in [
        ("'{1, 2}'", "1 numbers"),
        ("'{NULL}'", "null"),
        ("'{NaN}'", "finite"),
    ]:
        with pytest.raises(psycopg.errors.InvalidParameterValue, match=cause), conn.transaction():
            conn.execute(f"SELECT htm_mask_from_overlaps(ARRAY[htm_circle(0, 0, 1)], {arguments})")


def test_the_command_writes_the_mask_and_its_members(cli, tmp_path):
    tiles, output, members = (tmp_path / name for name in ("tiles.csv", "out.ply", "members.csv"))
    tiles.write_text("weight,region\n0.5,CIRCLE J2000 11 0 90\n4,CIRCLE J2000 12 0 90\n")
    cli("sectors", "CIRCLE J2000 10 0 90", "--tiles", tiles, "-o", output, "--members", members)
    mask = Mask.read(output)
    assert mask.weight(*ALONG).tolist() == [1, 1.5, 5.5, 4.5, 4, 0]
    rows = list(csv.DictReader(members.read_text().splitlines()))
    assert [row["tile"] for row in rows if int(row["sector"]) == mask.polygon_id(12, 0)] == [
        "1",
        "2",
    ]


@pytest.mark.parametrize("make", [Mask, Mask.from_overlaps])
def test_masked_weights_and_what_is_no_region_are_refused(make):
    tiles = [Region.circle(1, 2, 3), Region.circle(2, 2, 3)]
    with pytest.raises(InvalidValueError, match="weights are masked"):
        make(tiles, np.ma.array([1, 99], mask=[False, True]))
    assert make(tiles, np.ma.array([1, 99], mask=False)).weight(4.5, 2) == 99
    with pytest.raises(TypeError, match="expected a Region, not str"):
        make(["CIRCLE J2000 1 2 3"])
