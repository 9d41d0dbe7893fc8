"""The functions that htm_skyserver_bind makes, against their definitions in plain SQL."""

import numpy as np
import psycopg
import pytest
from search_catalog import check, custom_nodes

NEAR = ["objid", "cx", "cy", "cz", "htmid", "distance"]


@pytest.fixture
def sky(db):
    with db.transaction(force_rollback=True):
        db.execute("SELECT htm_skyserver_bind('stars')")
        yield db


def ids(conn, source):
    return [row[0] for row in conn.execute(f"SELECT * FROM {source}")]


def xyz(ra, dec):
    ra, dec = np.radians([ra, dec])
    return f"{2 * np.cos(dec) * np.cos(ra)}, {2 * np.cos(dec) * np.sin(ra)}, {2 * np.sin(dec)}"


def test_nearby_rows_come_nearest_first_with_skyservers_columns(sky):
    query = "SELECT * FROM dbo.fGetNearbyObjEq(56.75, 24.12, 50)"
    assert [column.name for column in sky.execute(query).description] == NEAR
    found = check(sky, query)
    expected = sky.execute("""
        SELECT id, v.*, fHtmEq(ra, dec), fDistanceEq(ra, dec, 56.75, 24.12)
        FROM source, fHtmEqToXyz(ra, dec) v WHERE fDistanceEq(ra, dec, 56.75, 24.12) < 50
        ORDER BY id
    """).fetchall()
    np.testing.assert_allclose(sorted(found), expected, rtol=1e-14, atol=1e-14)
    assert [row[-1] for row in found] == sorted(row[-1] for row in found)
    for call in ["LatLon(24.12, 56.75, 50)", f"XYZ({xyz(56.75, 24.12)}, 50)"]:
        assert sorted(ids(sky, f"dbo.fGetNearbyObj{call}")) == [row[0] for row in expected]


def test_the_radius_is_strict_and_may_be_negative_or_null(sky):
    for radius in [0, -1, "NULL"]:
        assert ids(sky, f"dbo.fGetNearbyObjEq(0, 0, {radius})") == []
        assert ids(sky, f"dbo.fGetNearestObjIdEq(0, 0, {radius})") == [None]


def test_the_nearest_for_each_row_of_a_list(sky):
    (nearest,) = ids(sky, "source ORDER BY htm_distance(ra, dec, 200, -50) LIMIT 1")
    for call in ["Eq(200, -50", "IdEq(200, -50", "LatLon(-50, 200", f"XYZ({xyz(200, -50)}"]:
        assert ids(sky, f"dbo.fGetNearestObj{call}, 900)") == [nearest]
    query = "SELECT p.id, n.distance FROM probes p, dbo.fGetNearestObjEq(p.ra, p.dec, 0.05) n"
    (node,) = custom_nodes(sky, query)
    assert len(check(sky, query, node)) > 50


def test_a_listed_row_with_an_impossible_position_has_no_nearest(sky):
    rows = "(VALUES (10, -9999), ('NaN'::float8, 0), (0, NULL), (0, 0)) p (ra, dec)"
    found = ids(sky, f"(SELECT dbo.fGetNearestObjIdEq(ra, dec, 1) IS NULL FROM {rows}) t")
    assert found == [True, True, True, False]


def test_the_zero_vector_is_no_position(sky):
    assert ids(sky, "(VALUES (0), (2)) p (x), dbo.fGetNearestObjXYZ(x, 0, 0, 1)") == [2]
    for call in ["fGetNearbyObjXYZ(0, 0, 0, 1)", "fGetObjFromRectXYZ(1, 1, 1, 0, 0, 0)"]:
        with pytest.raises(psycopg.errors.InvalidParameterValue), sky.transaction():
            ids(sky, f"dbo.{call}")


def test_rectangles_have_strict_edges_and_two_argument_orders(sky):
    inside = sorted(ids(sky, "source WHERE ra > 90 AND ra < 170 AND dec > -30 AND dec < 0"))
    for call in ["(90, 170, -30, 0)", "Eq(90, -30, 170, 0)", "LatLon(-30, 90, 0, 170)"]:
        query = f"SELECT objID FROM dbo.fGetObjFromRect{call} r JOIN source ON id = objID"
        assert sorted(row[0] for row in check(sky, f"{query} WHERE ra BETWEEN 0 AND 360")) == inside
    across = sorted(ids(sky, "source WHERE cosd(ra) > cosd(10) AND dec > 5 AND dec < 50"))
    for call in ["(350, 10, 5, 50)", f"XYZ({xyz(350, 5)}, {xyz(10, 50)})"]:
        assert sorted(ids(sky, f"dbo.fGetObjFromRect{call}")) == across != []


def test_a_view_with_awkward_names_and_legacy_ids(sky):
    sky.execute("""
        CREATE SCHEMA "my db";
        CREATE VIEW "my db"."Photo $$ %s; Obj" AS
            SELECT id AS "objID", 7 AS "Run", ra AS "R'A", dec AS "de""c %", htmid AS old, name
            FROM legacy;
        SELECT htm_skyserver_bind('"my db"."Photo $$ %s; Obj"', 'R''A', 'de"c %', 'old',
                                  object_name => 'SpecObj', target_schema => 'my db');
        SET LOCAL search_path = '';
    """)
    query = 'SELECT objID, run FROM "my db".fGetNearbySpecObjEq(0, 0, 1)'
    assert sorted(check(sky, query)) == [
        (n, 7) for n in sorted(ids(sky, "dbo.fGetNearbyObjEq(0, 0, 1)"))
    ]


def test_binding_again_with_other_columns(sky):
    made = ids(sky, "htm_skyserver_bind('parts', columns => '{name, mag}')")
    assert len(set(made)) == 11
    described = sky.execute("SELECT * FROM dbo.fGetNearestObjEq(0, 0, 1)").description
    assert [column.name for column in described] == ["name", "mag", *NEAR[1:]]
    assert ids(sky, "dbo.fGetNearestObjIdEq(0, 0, 1)")[0].startswith("star ")


def test_a_missing_column_is_named(db):
    with pytest.raises(psycopg.errors.UndefinedColumn, match=r'"raj2000" of public\.stars'):
        db.execute("SELECT htm_skyserver_bind('stars', 'raj2000')")
