"""The functions that htm_skyserver_bind makes, against their definitions in plain SQL."""

import numpy as np
import psycopg
import pytest
from search_catalog import check, custom_nodes

NEAR = ["id", "cx", "cy", "cz", "htmid", "distance", "objid"]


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
        SELECT id, v.*, fHtmEq(ra, dec), fDistanceEq(ra, dec, 56.75, 24.12), id
        FROM source, fHtmEqToXyz(ra, dec) v WHERE fDistanceEq(ra, dec, 56.75, 24.12) < 50
        ORDER BY id
    """).fetchall()
    np.testing.assert_allclose(sorted(found), expected, rtol=1e-14, atol=1e-14)
    assert [row[-2] for row in found] == sorted(row[-2] for row in found)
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
        query = f"SELECT objID FROM dbo.fGetObjFromRect{call} r JOIN source s ON s.id = objID"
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
    assert [column.name for column in described] == ["name", "mag", *NEAR[1:-1]]
    assert ids(sky, "dbo.fGetNearestObjIdEq(0, 0, 1)")[0].startswith("star ")


def test_a_missing_column_is_named(db):
    with pytest.raises(psycopg.errors.UndefinedColumn, match=r'"raj2000" of public\.stars'):
        db.execute("SELECT htm_skyserver_bind('stars', 'raj2000')")


def test_the_key_keeps_its_name_and_each_kind_has_its_columns(sky):
    sky.execute("""
        CREATE TABLE spec ("specObjID" int PRIMARY KEY, objid int, ra float8, dec float8, z real);
        CREATE TABLE apogee (apstar_id text PRIMARY KEY, ra float8, dec float8, z real);
        INSERT INTO spec VALUES (1, 2, 10, 20, 0.5); INSERT INTO apogee VALUES ('a', 10, 20, 0.5);
        SELECT htm_skyserver_bind('spec', object_name => 'SpecObj');
        SELECT htm_skyserver_bind('apogee', object_name => 'ApogeeStar');
    """)
    query = "SELECT {} FROM dbo.fGetNearby{}Eq(10, 20, 1)"
    assert sky.execute(query.format("specObjID, objID, z", "SpecObj")).fetchall() == [(1, 2, 0.5)]
    assert sky.execute(query.format("apstar_id, objID", "ApogeeStar")).fetchall() == [("a", "a")]


def test_the_nearest_of_a_type_a_mode_and_a_zoom(sky):
    sky.execute("""
        CREATE VIEW photo AS SELECT id AS objid, ra, dec, id % 3 AS type, id % 5 AS mode FROM stars;
        CREATE VIEW frame AS SELECT id AS fieldid, ra, dec, id % 7 AS zoom FROM stars;
        SELECT htm_skyserver_bind('photo'), htm_skyserver_bind('photo', object_name => 'ObjAll'),
            htm_skyserver_bind('frame', object_name => 'Frame');
        SET LOCAL search_path = '';
    """)
    for call, condition in [
        ("fGetNearestObjIdEqType(200, -50, 900, 2)", "id % 3 = 2"),
        ("fGetNearestObjIdEqMode(200, -50, 900, 4)", "id % 5 = 4"),
        ("fGetNearestObjIdAllEq(200, -50, 900)", "true"),
        ("fGetNearestFrameEq(200, -50, 6)", "id % 7 = 6"),
        ("fGetNearbyFrameEq(200, -50, 1800, 5) LIMIT 1", "id % 7 = 5"),
    ]:
        nearest = f"public.source WHERE {condition} ORDER BY dbo.fDistanceEq(ra, dec, 200, -50)"
        assert ids(sky, f"dbo.{call}") == ids(sky, f"{nearest} LIMIT 1"), call


def test_the_overlap_of_two_stored_regions(sky):
    sky.execute("""
        CREATE TABLE r AS SELECT n AS id, htm_circle(0, 0, n) AS region
            FROM generate_series(1, 2) n;
        SELECT htm_skyserver_bind_regions('r'); SET LOCAL search_path = ''
    """)
    (area,) = ids(sky, "dbo.fGetArea(dbo.fRegionOverlapId(2, 1, 30))")
    assert area == pytest.approx(2 * np.pi * (1 - np.cos(np.radians(1.5))) * np.degrees(1) ** 2)


@pytest.mark.parametrize(
    ("older", "newer"),
    [
        ("fHtmLookup(' j2000 20 195 2.5 ')", "14875336553339"),
        ("fHtmLookup('CARTESIAN 3 2 2 2')", "dbo.fHtmXyz(1, 1, 1) >> 34"),
        ("fHtmLookupEq(195, 2.5)", "14875336553339"),
        ("fHtmLookupXyz(1, 2, 3)", "dbo.fHtmXyz(1, 2, 3)"),
        ("fHtmLookupError('J2000 20 1 2')", "'OK'"),
        ("fHtmLookupError('J2000 20 1') LIKE 'expected%'", "true"),
        ("fHtmCoverError('CIRCLE J2000 6 10 20 30')", "'OK'"),
        ("fHtmToNormalFormError('CIRCLE') LIKE 'expected%'", "true"),
        ("fHtmCover('CIRCLE J2000 6 10 20 30')", "dbo.fHtmCoverCircleEq(10, 20, 30)"),
        ("fHtmCover('CIRCLE J2000 10 20 30')", "dbo.fHtmCoverCircleEq(10, 20, 30)"),
        ("fHtmCover('CIRCLE CARTESIAN 6 1 0 0 30')", "dbo.fHtmCoverCircleEq(0, 0, 30)"),
        (
            "fHtmToNormalForm('CONVEX J2000 6 0 0 1 0 1 1 0 1')",
            "dbo.fHtmRegionToNormalFormString('CHULL J2000 0 0 1 0 1 1 0 1')",
        ),
        ("fHtmToVertices(8)", "'1 0 0 0 0 -1 0 1 0'"),
        ("fHtmToPoint(15) ~ '^(0.57735026918962[0-9]+ ?){3}$'", "true"),
        ("fRegionFuzz(0.5, 1800)", "0"),
        ("fRegionFuzz(-0.5, 9000)", "-1"),
    ],
)
def test_the_older_names(db, older, newer):
    db.execute("SET search_path = ''")
    assert db.execute(f"SELECT dbo.{older}").fetchall() == db.execute(f"SELECT {newer}").fetchall()
