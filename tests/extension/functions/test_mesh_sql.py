"""Ids, trixels, coordinates and distances in SQL."""

import csv
import math

import numpy as np
import psycopg
import pytest
from mesh_support import radec, uniform_points

from htmcore import htm_id, mesh


def value(conn, expression, *parameters):
    return conn.execute(f"SELECT {expression}", parameters or None).fetchone()[0]


def rows(conn, call, *parameters):
    return conn.execute(f"SELECT * FROM {call}", parameters or None).fetchall()


def ids_by(conn, expression, ra, dec):
    query = (
        f"SELECT {expression} FROM unnest(%s::float8[], %s::float8[]) WITH ORDINALITY"
        " AS t (ra, de, n) ORDER BY n"
    )
    return [row[0] for row in conn.execute(query, (list(ra), list(dec)))]


SPELLINGS = [
    "htm_id(ra, de)",
    "htm_id(ra, de, 20)",
    "fHtmEq(ra, de)",
    "dbo.fHtmEq(ra, de)",
    "dbo.fHtmLatLon(de, ra)",
    "(SELECT dbo.fHtmXyz(x, y, z) FROM dbo.fHtmEqToXyz(ra, de))",
    "(SELECT dbo.fHtmXyz(x, y, z) FROM dbo.fHtmLatLonToXyz(de, ra))",
]


@pytest.mark.parametrize("name", ["ids_random.csv", "ids_edge.csv"])
def test_skyservers_ids(conn, shared_data, name):
    with (shared_data / "skyserver" / name).open() as file:
        table = list(csv.DictReader(file))
    ra, dec = ([float(row[column]) for row in table] for column in ("ra", "dec"))
    for spelling in SPELLINGS:
        assert ids_by(conn, spelling, ra, dec) == [int(row["htmid"]) for row in table], spelling


def test_every_level_has_pythons_bits(conn):
    ra, dec = radec(uniform_points(np.random.default_rng(0), 100))
    for level in range(31):
        expected = htm_id(ra, dec, level).view(np.int64).tolist()
        assert ids_by(conn, f"htm_id(ra, de, {level})", ra, dec) == expected


def test_an_impossible_position_has_a_null_id(conn):
    ra = [math.nan, math.inf, 10.0, 10.0, 10.0, -9999.0, None, 10.0]
    dec = [0.0, 0.0, math.nan, -math.inf, 90.001, -9999.0, 0.0, None]
    for spelling in [*SPELLINGS, "htm_id(ra, de, 25)", "fDistanceEq(ra, de, 0, 0)"]:
        assert ids_by(conn, spelling, ra, dec) == [None] * len(ra), spelling
    assert value(conn, "fHtmXyz(0, 0, 0)") is None
    assert value(conn, "fHtmXyz(1, 'NaN', 0)") is None


def test_real_and_numeric_are_widened(conn):
    assert value(conn, "htm_id(195::real, 2.5::numeric)") == 14875336553339


def test_trixel_functions_agree_with_python(conn):
    for level in (0, 3, 20, 29):
        each = htm_id(56.75, 24.12, level)
        name = mesh.trixel_name(each)
        assert value(conn, "htm_trixel_level(%s)", each) == level
        assert value(conn, "htm_trixel_name(%s)", each) == name
        assert value(conn, "htm_trixel_id(%s)", name.lower()) == each
        assert value(conn, "htm_trixel_area(%s)", each) == mesh.trixel_area_deg2(each)
        assert value(conn, "htm_trixel_parent(%s)", each) == (mesh.trixel_parent(each) or None)
        assert value(conn, "htm_trixel_parent(%s, 0)", each) == 15
        assert rows(conn, "htm_trixel_center(%s)", each) == [mesh.trixel_center(each)]
        assert rows(conn, "htm_trixel_range(%s)", each) == [mesh.trixel_range(each)]
        assert rows(conn, "htm_trixel_range(%s, 12)", each) == [mesh.trixel_range(each, 12)]
        corners = list(zip(range(3), *mesh.trixel_corners(each), strict=True))
        assert rows(conn, "htm_trixel_corners(%s)", each) == corners
        children = mesh.trixel_children(each).view(np.int64).tolist()
        assert value(conn, "ARRAY(SELECT htm_trixel_children(%s))", each) == children
        around = mesh.trixel_neighbors(each, with_corners=True)
        assert value(conn, "ARRAY(SELECT htm_trixel_neighbors(%s, true))", each) == around
        assert value(conn, "ARRAY(SELECT htm_trixel_neighbors(%s))", each) == around[:3]


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("fHtmXyz(2, 0, 0)", [(17042430230528,)]),
        ("fHtmXyz(1, 1, 1)", [(17592186044415,)]),
        ("fHtmGetString(14875336553339)", [("N120131233021223031323",)]),
        ("fHtmToString(8)", [("S0",)]),
        ("fHtmGetString(16)", [("Invalid HTM Identifier.",)]),
        ("fHtmGetString(-1)", [("Invalid HTM Identifier.",)]),
        ("fHtmGetCenterPoint(8)", [(0.57735026918962584,) * 2 + (-0.57735026918962584,)]),
        ("fHtmToCenterPoint(7)", []),
        ("fHtmGetCornerPoints(8)", [(1, 0, 0), (0, 0, -1), (0, 1, 0)]),
        ("fHtmToCornerPoints(7)", []),
        ("fHtmEqToXyz(-180, 0)", [(-1, 0, 0)]),
        ("fHtmLatLonToXyz(0, 90)", [(0, 1, 0)]),
        ("fHtmXyzToEq(0, -2, 0)", [(270, 0)]),
        ("fHtmXyzToEq(0, 0, -3)", [(0, -90)]),
        ("fHtmXyzToLatLon(0, -2, 0)", [(0, -90)]),
        ("fDistanceEq(0, 0, 1, 0)", [(60,)]),
        ("fDistanceArcMinEq(0, 0, 180, 0)", [(10800,)]),
        ("fDistanceLatLon(90, 0, 0, 77)", [(pytest.approx(5400, rel=1e-15),)]),
        ("fDistanceXyz(1, 0, 0, 0, 1, 0)", [(pytest.approx(5400, rel=1e-15),)]),
        ("fDistanceArcMinXYZ(1, 0, 0, -1.0000001, 0, 0)", [(10800,)]),
        ("fHtmIDToSquareArcmin(8)", [(pytest.approx(10800**2 / 2 / math.pi, rel=1e-15),)]),
    ],
)
def test_skyservers_answers(conn, call, expected):
    assert rows(conn, call) == rows(conn, f"dbo.{call}") == expected


def test_version(conn):
    version = value(conn, "extversion FROM pg_extension WHERE extname = 'htm'")
    assert value(conn, "dbo.fHtmVersion()") == f"htm {version}"


@pytest.mark.parametrize(
    ("call", "sqlstate", "message"),
    [
        ("htm_id(1, 2, 31)", "22023", "level 31 is outside 0 to 30"),
        ("htm_id(1, 2, -1)", "22023", "level -1"),
        ("htm_trixel_range(8, 31)", "22023", "level 31"),
        ("htm_trixel_parent(696, 4)", "22023", "no ancestor at level 4"),
        ("htm_trixel_id('S4')", "22P02", "character 2"),
        ("htm_trixel_id('')", "22P02", "N or S"),
        ("htm_trixel_id('N' || repeat('1', 32))", "22023", "level 31"),
        ("fHtmXyzToEq(0, 0, 0)", "22023", "zero or not finite"),
        ("fDistanceXyz(2, 0, 0, 0, 2, 0)", "22023", "not unit vectors"),
        *(
            (f"htm_trixel_{name}({bad})", "22023", f"{bad} is not an HTM id")
            for name in (
                "level",
                "name",
                "corners",
                "center",
                "area",
                "parent",
                "children",
                "neighbors",
                "range",
                "region",
            )
            for bad in (16, -1)
        ),
    ],
)
def test_errors(conn, call, sqlstate, message):
    with pytest.raises(psycopg.DataError, match=message) as caught:
        rows(conn, call)
    assert caught.value.sqlstate == sqlstate
