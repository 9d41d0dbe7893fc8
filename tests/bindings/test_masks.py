import pickle
import re

import numpy as np
import psycopg
import pymangle
import pytest
from astropy.io import fits
from format_samples import DEG2_PER_SR, SAMPLE_NAMES, SKY_DEG2, assert_same, points_around, sample

from htmcore import Mask, Region
from htmcore.errors import InvalidValueError, ParseError

# The north, then Dec 0 to 30 at less weight, then a hole above Dec 60 (1 - sin 60 = 0.1339...).
LAYERS = """Made for a test, with a wrong count.
polygon files may start with any text
7 polygons
pixelization -1s
snapped
polygon 4 ( 1 caps, 1 weight, 0 pixel, 6.283185307179586 str):
 0 0 1 1
polygon 9007199254740993 ( 2 caps, 0.8 weight, 3.141592653589793 str):
 0 0 1 1
 0 0 1 -0.5
polygon 4 ( 1 caps, 0 weight ):
 0 0 1 0.13397459621556135
"""
DECS = [-10, 10, 45, 75, np.nan]
IDS = [-1, 9007199254740993, 4, 4, -1]
WEIGHTS = [0, 0.8, 1, 0, 0]


def test_the_later_polygon_wins():
    mask = Mask.parse(LAYERS)
    assert mask.locate(0, DECS).tolist() == [-1, 1, 0, 2, -1]
    assert mask.polygon_id(0, DECS).tolist() == IDS
    assert mask.weight(0, DECS).tolist() == WEIGHTS
    assert (mask.polygon_id(0, 45), mask.weight(0, 10)) == (4, 0.8)
    assert_same(Region.parse(LAYERS, "mangle"), Region.radec_box(0, 360, 0, 60))
    assert_same(mask.region(min_weight=0.9), Region.radec_box(0, 360, 30, 60))


def test_a_mask_survives_a_file_and_pickling(tmp_path):
    Mask.parse(LAYERS).write(tmp_path / "mask.ply.gz")
    mask = pickle.loads(pickle.dumps(Mask.read(tmp_path / "mask.ply.gz")))
    assert mask.polygon_id(0, DECS).tolist() == IDS
    assert mask.weight(0, DECS).tolist() == WEIGHTS


def test_a_mask_of_regions():
    mask = Mask([sample("concave"), Region.empty(), Region.circle(10.2, 1, 0.1)], [0.5, 1, 2])
    assert mask.polygon_id([10.1, 11.9, 10.2, 11], [0.2, 1, 1, 1.5]).tolist() == [0, 0, 2, -1]
    assert mask.weight(10.2, 1) == 2
    with pytest.raises(InvalidValueError, match="weights must be 1 numbers"):
        Mask([sample("circle")], [1, 2])
    with pytest.raises(InvalidValueError, match="finite"):
        Mask([sample("circle")], np.nan)


@pytest.mark.parametrize("seed", range(4))
def test_many_points_at_once_get_the_answers_of_a_few(seed, conn):
    """Many points go through a locator. Corners, edges and the cube's seams are the hard ones."""
    rng = np.random.default_rng(seed)
    ra0, dec0 = [(45, 35.26439), (0, 90), (0, 0), (200, -45)][seed]
    regions = [sample("all but a square"), sample("band"), Region.ellipse(ra0, dec0, 3, 1, 20)]
    for size_deg in 10 ** rng.uniform(-6, 1, 60):
        center = np.ravel(
            Region.circle(ra0, dec0, 2 * size_deg).random_points(1, rng.integers(999))
        )
        regions += [
            Region.circle(*center, size_deg),
            Region.box(*center, size_deg, size_deg / 9, 45),
        ]
    regions += [Region.circle(ra0, dec0, 0.3)] * 60 + regions[3:9]
    text = Mask(regions).to_string() + "polygon 999 ( 2 caps ):\n0 0 1 1\n0 0 1 -1\n"
    points = [loop.points(10) for region in regions for loop in region.outline()]
    points += [region.random_points(20) for region in regions] + [([0, np.nan, 45], [90, 0, 0])]
    ra, dec = np.concatenate(points, axis=1)

    few, many = Mask.parse(text), Mask.parse(text)
    steps = range(0, len(ra), 500)
    expected = np.concatenate([few.polygon_id(ra[i : i + 500], dec[i : i + 500]) for i in steps])
    assert np.array_equal(many.polygon_id(ra, dec), expected)
    assert (few._locator is None, many._locator is None) == (True, False)
    rows = conn.execute(
        """SELECT coalesce(htm_mask_polygon(x, y, htm_from_mangle(%s)), -1)
           FROM unnest(%s::float8[], %s::float8[]) AS t(x, y)""",
        [text, ra.tolist() * 2, dec.tolist() * 2],
    ).fetchall()
    assert [id for (id,) in rows] == expected.tolist() * 2


@pytest.mark.parametrize("make", [lambda: Mask([]), lambda: Mask.parse("0 polygons\n")])
def test_an_empty_mask(make):
    assert (make().polygon_id(1, 2), make().weight([1], [2]).tolist()) == (-1, [0])
    assert make().region().is_empty


@pytest.mark.parametrize(
    ("caps", "fraction"),
    [
        ("", 1),
        ("0 0 1 2", 1),
        ("0 0 1 7", 1),
        ("0 0 1 -2", 0),
        ("0 0 1 0", 0),
        ("0 0 2 -1.5", 0.25),
    ],
)
def test_extreme_caps(caps, fraction):
    region = Region.parse(f"polygon 0 ( {int(bool(caps))} caps ):\n{caps}", "mangle")
    assert region.area_deg2 == pytest.approx(fraction * SKY_DEG2)


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        (" 0 0 1 -0.5\n", "", 10),
        (" 0 0 1 -0.5\n", " 0 0 1\n", 10),
        (" 0 0 1 -0.5\n", " 0 0 1 -0.5 1\n", 10),
        (" 0 0 1 -0.5\n", " 0 0 0 -0.5\n", 10),
        (" 0 0 1 -0.5\n", " 0 0 1 -0,5\n", 10),
        (" 0 0 1 -0.5\n", " 0 0 1 -0.5\n 0 0 1 1\n", 11),
        (" 0 0 1 0.13397459621556135\n", "", 12),
        ("0.8 weight", "0,8 weight", 8),
        ("0.8 weight", "nan weight", 8),
        ("2 caps", "2.5 caps", 8),
        ("polygon 4 ( 1 caps, 1 weight", "polgon 4 ( 1 caps, 1 weight", 7),
    ],
)
def test_a_fault_is_reported_with_its_line(old, new, line):
    with pytest.raises((ParseError, InvalidValueError), match=f"line {line},"):
        Mask.parse(LAYERS.replace(old, new))


@pytest.mark.parametrize("name", SAMPLE_NAMES)
def test_pymangle_reads_what_is_written(name, tmp_path):
    region = sample(name)
    region.write(tmp_path / "region.ply")
    peer = pymangle.Mangle(str(tmp_path / "region.ply"))
    ra, dec = points_around(region)
    if name != "tiny circle":  # pymangle's 1 - cos has too few digits for one of 0.04 arcseconds
        assert np.array_equal(peer.contains(ra, dec), region.contains(ra, dec))
    assert float(peer.area) == pytest.approx(region.area_deg2, rel=1e-12, abs=0)


def test_a_fits_table_of_polygons(tmp_path):
    columns = [
        fits.Column("XCAPS", "6D", dim="(3,2)", array=np.tile([0, 0, 1.0], (2, 2, 1))),
        fits.Column("CMCAPS", "2D", array=[[1, 0.1], [1, -0.5]]),
        fits.Column("NCAPS", "J", array=[2, 2]),
        fits.Column("USE_CAPS", "J", array=[1, 3]),
        fits.Column("WEIGHT", "D", array=[0.5, 0]),
    ]
    fits.BinTableHDU.from_columns(columns).writeto(tmp_path / "window.fits")
    assert Mask.read(tmp_path / "window.fits").weight(0, [-10, 10, 45]).tolist() == [0, 0, 0.5]
    assert_same(Region.read(tmp_path / "window.fits"), Region.circle(0, 90, 60))


def test_published_masks_have_their_stated_areas(shared_data):
    polygon_count = 0
    for path in sorted((shared_data / "mangle").iterdir()):
        mask = Mask.read(path)
        stated_sr = np.array(re.findall(r"(\S+) str\)", path.read_text()), float)
        assert np.abs(mask.areas_deg2 / DEG2_PER_SR - stated_sr).max() < 2e-12, path.name
        polygon_count += len(mask)
    assert polygon_count == 17892


@pytest.mark.parametrize(
    "name",
    [
        "allsky_allsky.pol",
        "allsky_allsky1d.pol",
        "allsky_allsky2s.pol",
        "icosahedron_icosahedron.pol",
        "pscz_allsky.pol",
    ],
)
def test_published_all_sky_masks_unite_to_the_sky(shared_data, name):
    assert Region.read(shared_data / "mangle" / name).area_deg2 == pytest.approx(
        SKY_DEG2, rel=1e-12
    )


@pytest.mark.parametrize("name", ["sdss_window.dr6safe0.slice.ply", "sdss_mask.dr6safe0.slice.ply"])
def test_sdss_masks_agree_with_pymangle(shared_data, tmp_path, name):
    mask = Mask.read(shared_data / "mangle" / name)
    region = mask.region()
    inside, around = region.random_points(1000, seed=2), points_around(region, 500)
    ra, dec = np.concatenate([inside, around], axis=1)
    assert np.array_equal(region.contains(ra, dec), mask.weight(ra, dec) != 0)

    # pymangle takes the first polygon that holds a point, so it gets them in reverse.
    head, *polygons = re.split(r"(?=^polygon)", mask.to_string(), flags=re.MULTILINE)
    (tmp_path / name).write_text(head + "".join(reversed(polygons)))
    ids, weights = pymangle.Mangle(str(tmp_path / name)).polyid_and_weight(ra, dec)
    assert np.array_equal(mask.polygon_id(ra, dec), ids)
    assert np.array_equal(mask.weight(ra, dec), weights.astype(float))


def test_sql_gives_each_point_its_polygon_and_weight(conn):
    rows = conn.execute(
        """SELECT htm_mask_polygon(0, d, m), htm_mask_weight(0, d, m)
           FROM htm_from_mangle(%s) AS m, unnest(%s::float8[]) WITH ORDINALITY AS t(d, n)
           ORDER BY n""",
        [LAYERS, [float(dec) for dec in DECS]],
    ).fetchall()
    assert rows == [(None if i < 0 else i, w) for i, w in zip(IDS, WEIGHTS, strict=True)]
    areas = conn.execute(
        """SELECT htm_area(htm_mask_region(m)), htm_area(htm_mask_region(m, 0.9))
           FROM htm_from_mangle(%s) AS m""",
        [LAYERS],
    ).fetchone()
    assert areas == pytest.approx([SKY_DEG2 * 3**0.5 / 4, SKY_DEG2 * (3**0.5 - 1) / 4])


def test_stored_masks_do_not_leak_into_each_other(conn):
    """They are inline, compressed and toasted, and the join alternates between them."""
    conn.execute(
        """CREATE TABLE masks AS
           SELECT size, htm_mask_agg(htm_circle(i / 10.0, 0, 0.09), i, size ORDER BY i) AS mask
           FROM unnest('{2, 60, 61, 62, 63, 64, 65, 66, 67, 3000, 3001}'::int[]) AS size,
                generate_series(1, size) AS i
           GROUP BY size"""
    )
    rows = conn.execute(
        """SELECT i, size, htm_mask_polygon(i / 10.0 - 0.05, 0, mask),
                  htm_mask_weight(i / 10.0, 0, mask)
           FROM unnest('{2, 61, 3001}'::int[]) AS i,
                LATERAL (SELECT * FROM masks WHERE i > 0 OFFSET 0) AS m"""
    ).fetchall()
    assert len(rows) == 33
    for i, size, polygon, weight in rows:
        assert weight == (size if i <= size else 0)
        assert polygon == (min(i, size) if i <= size + 1 else None)


def test_a_stored_mask_is_right_row_after_row(conn):
    """Two polygons of many sides make a toasted mask with packed arrays. Forty make plain ones."""
    conn.execute(
        """CREATE TEMP TABLE sided_masks AS
           SELECT number, htm_mask_agg(htm_polygon(ring), 100 * number + i, 1 ORDER BY i) AS mask
           FROM generate_series(1, 20) AS number, generate_series(1, 2 + number % 2 * 38) AS i,
                LATERAL (SELECT array_agg(value ORDER BY k, axis) AS ring
                         FROM generate_series(0, 119) AS k,
                              unnest(ARRAY[i + 0.4 * cosd(3 * k), 0.4 * sind(3 * k)])
                                  WITH ORDINALITY AS pair (value, axis)) AS vertices
           GROUP BY number"""
    )
    rows = conn.execute(
        """SELECT number, i, htm_mask_polygon(i, 0, mask), repeat('x', 40 + i)
           FROM sided_masks,
                LATERAL (SELECT 1 + k % 2 AS i FROM generate_series(0, number) AS k) AS points"""
    ).fetchall()
    assert len(rows) == 230
    assert [row[2] for row in rows] == [100 * number + i for number, i, *_ in rows]


def test_sql_lists_the_polygons(conn):
    query = (
        "SELECT ordinal, id, weight, htm_area(region) FROM htm_mask_polygons(htm_from_mangle(%s))"
    )
    rows = conn.execute(query, [LAYERS]).fetchall()
    assert [row[:3] for row in rows] == [(1, 4, 1), (2, IDS[1], 0.8), (3, 4, 0)]
    assert [row[3] for row in rows] == pytest.approx(Mask.parse(LAYERS).areas_deg2)


@pytest.mark.parametrize("fields", ["'{}', '{1}'", "'{1}', '{NULL}'", "NULL, '{1}'"])
def test_sql_refuses_a_mask_whose_parts_do_not_match(conn, fields):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="one id and one weight"):
        conn.execute(f"SELECT htm_mask_weight(0, 0, (htm_circle(0, 0, 1), {fields})::htm_mask)")
