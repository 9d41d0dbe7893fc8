"""The IVOA's and Gaia's functions, MOCs, footprint columns, and awkward names."""

import astropy.units as u
import healpy
import numpy as np
import psycopg
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from mocpy import MOC

from htmcore.catalog import adql_to_sql, query_adql
from htmcore.errors import ParseError

SETUP = """
SELECT setseed(0.75);
CREATE TABLE stars AS SELECT id, 360 * random() AS ra, asind(2 * random() - 1) AS dec
    FROM generate_series(1, 5000) id;
CREATE INDEX ON stars (htm_id(ra, dec));
CREATE TABLE one AS SELECT 1 AS "end", 2 AS "offset", 3 AS top, 4 AS "order", 5 AS "select",
    7200::real AS size, ARRAY[1.5, 2.5]::real[] AS pair, timestamptz '2000-01-02 13:00+01' AS seen;
COMMENT ON COLUMN one.size IS '[arcsec]';
CREATE TABLE fields AS SELECT id, htm_circle(ra, dec, 2) AS region,
    format('Circle ICRS %s %s 2', ra, dec) AS as_text, ARRAY[ra, dec, 2] AS as_array FROM stars;
INSERT INTO fields VALUES (0, NULL, ' ', NULL);
CREATE INDEX ON fields USING gist (htm_footprint(as_text));
CREATE INDEX ON fields USING gist (htm_footprint(as_array));
CREATE TABLE spoiled AS SELECT 'Blob 1 2'::text AS s_region;
CREATE INDEX ON spoiled USING gist (htm_footprint(s_region));
ANALYZE;
"""
STAR = "7.606083572, 11.79044105, 125, 300, -428.8"


@pytest.fixture(scope="module")
def dsn(new_database):
    with new_database() as dsn:
        with psycopg.connect(dsn, autocommit=True) as conn:
            conn.execute(SETUP)
        yield dsn


@pytest.fixture(scope="module")
def columns(dsn):
    return lambda adql: [each.to_pylist() for each in query_adql(adql, dsn=dsn).to_arrow().columns]


def plan(dsn, adql):
    with psycopg.connect(dsn) as conn:
        return str(conn.execute("EXPLAIN " + adql_to_sql(adql, dsn=dsn)).fetchall())


def test_values(columns):
    """Those with many digits are the examples in the IVOA's catalogue of functions."""
    cases = {
        "ivo_healpix_index(17, 359, -1)": 73009064944,
        "ivo_healpix_index(17, POINT('ICRS', 1, 1))": 81609757711,
        "ivo_healpix_center(0, 6)": [180, 0],
        f"ivo_epoch_prop_pos({STAR}, 52.51, 2016.0, 1875)": [7.594068213694308, 11.807251375203935],
        f"epoch_prop_pos({STAR}, NULL, 2016.0, 1875.0)": [7.594079587029898, 11.807235464326332],
        "ivo_epoch_prop_pos(1, 2, NULL, NULL, NULL, NULL, 2000, 2100)": [1, 2],
        "ivo_epoch_prop_pos(NULL, 2, 1, 1, 1, 1, 2000, 2100)": None,
        "ivo_to_jd('1910-12-31T06:00:00')": 2419036.75,
        "ivo_to_mjd(seen)": 51545.5,
        "ivo_to_mjd(NULL)": None,
        "ivo_hasword('Miller and Urey have', 'urey miller')": 1,
        "ivo_hasword('plate A', 'a')": 1,
        "ivo_hasword('shown that', 'shown soup')": 0,
        "ivo_nocasematch('ABc\\d', 'a_C\\%') + ivo_nocasematch(NULL, '%')": 1,
        "ivo_hashlist_has('Red#green', 'red') - ivo_hashlist_has('red#green', 'red#green')": 1,
        "ivo_interval_overlaps(-2, 2, 2, 3) - ivo_interval_overlaps(-2, 55.3, 3, 2)": 1,
        "ivo_hms_to_degrees('01:30:36')": 22.65,
        "ivo_dms_to_degrees('-00 30 36.0')": -0.51,
        "ivo_dms_to_degrees('12')": None,
        "gaia_healpix_index(5, 4295806720) + gaia_healpix_index(12, 34359738368 * 77 + 5)": 77,
        "if_then_else(top > 2, to_double(1) / 4, 0) + to_integer('7')": 7.25,
        "bit_and(6, 3) * 100 + bit_or(6, 3) * 10 + bit_xor(6, 3) + bit_not(0)": 274,
        "pair[2] + array_length(pair) + width_bucket(5, 0, 10, 4)": 7.5,
        "in_unit(size, 'deg')": 2,
        "MOC(1, POINT(45, 10))": "1/0",
        "gavo_mocunion(MOC('1/0-2'), gavo_mocintersect(MOC('0/0'), MOC('1/3-5')))": "0/0",
        "AREA(MOC('0/0-11')) * PI()": 129600,
        "CONTAINS(CIRCLE(45, 42, 9), MOC('0/0')) + 2 * CONTAINS(CIRCLE(45, 9, 9.5), MOC('0/0'))": 1,
        "CONTAINS(MOC('6/0'), CIRCLE(45, 0, 2)) + 2 * CONTAINS(MOC('6/0'), CIRCLE(45, 0, 1))": 1,
        "INTERSECTS(MOC('6/0'), BOX(45, 0, 1, 1)) + 2 * INTERSECTS(MOC('6/0'), MOC('6/1'))": 1,
        'one.end + offset + top + one.order + one.select + "select"': 20,
    }
    found = columns(f"SELECT {', '.join(cases)} FROM one WHERE end = 1 ORDER BY offset")
    for (adql, expected), [value] in zip(cases.items(), found, strict=True):
        assert value == expected or value == pytest.approx(expected, rel=0, abs=1e-10), adql


def test_aggregates(columns):
    [dec] = columns("SELECT dec FROM stars")
    [counts], [text], [mean], [variance] = columns(
        "SELECT ivo_histogram(NULLIF(dec, dec * SIGN(id - 1) * 2), -60, 30, 3),"
        " ivo_string_agg(CASE WHEN id < 3 THEN 'x' END, '/'), AVG(ivo_normal_random(10, 2)),"
        " variance(ivo_normal_random(10, 2)) FROM stars"
    )
    assert counts == np.histogram(dec, [-90, -60, -30, 0, 30, 90])[0].tolist()
    assert (text, mean, variance) == ("x/x", pytest.approx(10, abs=0.3), pytest.approx(4, abs=0.8))


@pytest.mark.parametrize("order", [0, 3, 29])
def test_healpix_agrees_with_healpy(columns, order):
    index = f"ivo_healpix_index({order}, ra, dec)"
    cells, centers = columns(
        f"SELECT {index}, ivo_healpix_center({order}, {index}) FROM stars WHERE id < 900 GROUP BY 1"
    )
    expected = healpy.pix2ang(2**order, cells, nest=True, lonlat=True)
    assert np.abs(np.transpose(centers) - expected).max() < 1e-10


def test_motion_agrees_with_astropy(columns):
    [[found]] = columns(
        "SELECT ivo_epoch_prop(269.45, 84.7, 547, -802, 10362, -110, 2000, 2900) FROM one"
    )
    star = SkyCoord(
        269.45 * u.deg,
        84.7 * u.deg,
        distance=1000 / 547 * u.pc,
        pm_ra_cosdec=-802 * u.mas / u.yr,
        pm_dec=10362 * u.mas / u.yr,
        radial_velocity=-110 * u.km / u.s,
        obstime=Time(2000, format="jyear", scale="tdb"),
    ).apply_space_motion(dt=900 * u.yr)
    motion = [star.pm_ra_cosdec.value, star.pm_dec.value, star.radial_velocity.value]
    # astropy also follows the light's travel time.
    assert found == pytest.approx(
        [star.ra.deg, star.dec.deg, 1000 / star.distance.pc, *motion], 1e-4
    )


@pytest.mark.parametrize("frame", ["galactic", "fk4"])
def test_transforms_agree_with_astropy(columns, frame):
    there = f"ivo_geom_transform('ICRS', '{frame}', POINT(ra, dec))"
    back = f"ivo_geom_transform('{frame}', 'ICRS', {there})"
    ra, dec, moved, returned = columns(f"SELECT TOP 50 ra, dec, {there}, {back} FROM stars")
    expected = SkyCoord(ra, dec, unit="deg").transform_to(frame)
    assert SkyCoord(moved, unit="deg", frame=frame).separation(expected).arcsec.max() < 0.001
    assert np.abs(np.transpose(returned) - [ra, dec]).max() < 1e-8


def test_a_transformed_geometry_is_not_converted_again(columns):
    point = "ivo_geom_transform('ICRS', 'GALACTIC', POINT(ra, dec))"
    corners = "10, 0, 40, 0, 20, 30"
    shape = f"ivo_geom_transform('ICRS', 'GALACTIC', POLYGON({corners}))"
    for first, *others in (
        [
            "POINT(ra, dec), CIRCLE('GALACTIC', 10, 0, 9)",
            f"{point}, CIRCLE('GALACTIC', 10, 0, 9)",
            f"{point}, CIRCLE(10, 0, 9)",
        ],
        [f"POINT(ra, dec), POLYGON({corners})", f"{point}, {shape}"],
    ):
        query = "SELECT id FROM stars WHERE CONTAINS({}) = 1 ORDER BY id"
        expected = columns(query.format(first))
        assert expected[0] and all(columns(query.format(each)) == expected for each in others)


def test_a_search_by_moc_uses_the_index(columns, dsn):
    text = "2/7 3/100-104 5/9000"
    adql = f"SELECT id FROM stars WHERE 1 = CONTAINS(POINT(ra, dec), MOC('{text}')) ORDER BY id"
    ids, ra, dec = map(np.array, columns("SELECT * FROM stars ORDER BY id"))
    is_inside = MOC.from_string(text).contains_lonlat(ra * u.deg, dec * u.deg)
    assert columns(adql) == [ids[is_inside].tolist()]
    assert "stars_htm_id_idx" in plan(dsn, adql)


@pytest.mark.parametrize("column", ["as_text", "as_array"])
@pytest.mark.parametrize(
    "test",
    [
        "CONTAINS(POINT(10, 20), {})",
        "INTERSECTS({}, CIRCLE('GALACTIC', 10, 20, 3))",
        "CONTAINS({}, CIRCLE(10, 20, 8))",
        "CONTAINS(CIRCLE(10, 20, 0.01), {})",
    ],
)
def test_a_column_of_footprints_is_searched_by_its_index(columns, dsn, test, column):
    adql = f"SELECT id FROM fields WHERE {test} = 1 ORDER BY id"
    expected = columns(adql.format("region"))
    assert expected[0] and columns(adql.format(column)) == expected
    assert "fields_htm_footprint_idx" in plan(dsn, adql.format(column))
    outside = f"SELECT COUNT(*) FROM fields WHERE {test.format(column)} = 0"
    assert columns(outside) == [[5000 - len(expected[0])]]
    with pytest.raises(psycopg.DataError, match="Blob"):
        columns(f"SELECT * FROM spoiled WHERE {test.format('s_region')} = 1")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("ivo_healpix_index(1)", "does not take 1"),
        ("ivo_simbadpoint('M 31')", "no function"),
        ("in_unit(size, 'kg')", "arcsec into kg"),
        ("in_unit(top, 'kg')", "has a unit"),
        ("CENTROID(MOC('1/1'))", "a MOC serves only"),
        ("ivo_geom_transform('ICRS', 'GALACTIC', BOX(1, 2, 3, 4))", "only a POINT"),
        ("top,", "unexpected 'FROM'"),
    ],
)
def test_misuse(columns, value, message):
    with pytest.raises(ParseError, match=message):
        columns(f"SELECT 1, {value} FROM one")
