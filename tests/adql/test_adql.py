import math

import numpy as np
import psycopg
import pytest
from astropy.coordinates import SkyCoord
from format_samples import DEG2_PER_SR, cap_area_deg2

from htmcore.catalog import adql_to_sql, query_adql
from htmcore.errors import CatalogError, LimitError, ParseError

SETUP = """
CREATE SCHEMA ivoa;
SELECT setseed(0.25);
CREATE TABLE stars AS
    SELECT id, 5 + 10 * random() AS ra, 15 + 10 * random() AS dec FROM generate_series(1, 20000) id;
INSERT INTO stars VALUES (-1, NULL, NULL), (-2, -9999, -9999);
CREATE INDEX ON stars (htm_id(ra, dec));
CREATE TABLE probes AS SELECT id, ra, dec + 0.5 / 3600 AS dec FROM stars WHERE id BETWEEN 1 AND 20;
CREATE TABLE ivoa.obscore AS
    SELECT id AS obs_id, htm_circle(ra, dec, 0.05) AS s_region, ARRAY[ra, dec] AS s_pos,
           format('Circle ICRS %s %s 0.05', ra, dec) AS s_text, ARRAY[ra, dec, 0.05] AS s_dali
    FROM stars WHERE id BETWEEN 1 AND 3000;
CREATE INDEX ON ivoa.obscore USING gist (s_region);
CREATE TABLE "One" AS
    SELECT 1 AS id, 2.5::float8 AS "Mag", 'a\\b%' AS name, NULL::float8 AS nothing;
CREATE TABLE "I/239/hip_main" AS SELECT 7 AS hip, 10.0 AS raicrs, 20.0 AS deicrs, 0.5 AS "b-v";
ANALYZE;
"""


@pytest.fixture(scope="module")
def dsn(new_database):
    with new_database() as dsn:
        with psycopg.connect(dsn, autocommit=True) as conn:
            conn.execute(SETUP)
        yield dsn


@pytest.fixture(scope="module")
def conn(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        yield conn


@pytest.fixture(scope="module")
def stars(conn):
    ids, ra, dec = np.array(conn.execute("SELECT * FROM stars WHERE id > 0").fetchall()).T
    return ids.astype(int), SkyCoord(ra, dec, unit="deg")


@pytest.fixture(scope="module")
def run(dsn):
    def rows(adql):
        columns = query_adql(adql, dsn=dsn).to_arrow().columns
        return list(zip(*(column.to_pylist() for column in columns), strict=True))

    return rows


def plan(conn, dsn, adql):
    return "\n".join(line for (line,) in conn.execute("EXPLAIN " + adql_to_sql(adql, dsn=dsn)))


def near(stars, radius_deg):
    ids, positions = stars
    return sorted(ids[positions.separation(SkyCoord(10, 20, unit="deg")).deg < radius_deg])


CENTER = SkyCoord(10, 20, unit="deg").galactic


@pytest.mark.parametrize(
    "condition",
    [
        "1 = CONTAINS(POINT('ICRS', ra, dec), CIRCLE('ICRS', 10, 20, 0.25))",
        "contains(point(ra, dec), circle(point(10, 20), 1/4)) = 1",
        "CONTAINS(POINT('J2000', ra, dec), CIRCLE('', 10, 20, .25)) > 0",
        "(CONTAINS(POINT(NULL, ra, dec), CIRCLE(NULL, 10, 20, 2.5e-1))) <> (0) AND id > -9",
        "CONTAINS(POINT(10, 20), CIRCLE(ra, dec, 0.25)) = 1",
        "INTERSECTS(CIRCLE(10, 20, 0.25), POINT(ra, dec)) = 1",
        "CONTAINS(POINT(ra, dec), REGION('Circle ICRS 10 20 0.25')) = 1",
        f"CONTAINS(POINT(ra, dec), CIRCLE('GALACTIC', {CENTER.l.deg}, {CENTER.b.deg}, 0.25)) = 1",
        "DISTANCE(POINT(ra, dec), POINT(10, 20)) <= 0.25",
        "DISTANCE(10, 20, ra, dec) < 900/3600",
        "0.5 - 0.25 > DISTANCE(ra, dec, 10, 20)",
        "DISTANCE(ra, dec, 10, 20) BETWEEN 0 AND 0.25",
        "DISTANCE(ra, dec, 10, 20) * 3600 <= 900",
        "15 > (60. * DISTANCE(ra, dec, 10, 20))",
    ],
)
def test_cone_idioms_are_right_and_use_the_index(run, conn, dsn, stars, condition):
    adql = f"SELECT id FROM stars WHERE {condition} ORDER BY id"
    assert [id for (id,) in run(adql)] == near(stars, 0.25) != []
    assert "HtmScan" in plan(conn, dsn, adql)


@pytest.mark.parametrize(
    "condition",
    [
        "DISTANCE(p.ra, p.dec, s.ra, s.dec) < 1.0/3600",
        "DISTANCE(POINT(s.ra, s.dec), POINT(p.ra, p.dec)) <= 1/3600",
        "1 = CONTAINS(POINT('ICRS', s.ra, s.dec), CIRCLE('ICRS', p.ra, p.dec, 1./3600))",
        "1 = CONTAINS(POINT('ICRS', p.ra, p.dec), CIRCLE('ICRS', s.ra, s.dec, 1./3600))",
    ],
)
def test_crossmatch_idioms_are_right_and_use_the_index(run, conn, dsn, condition):
    adql = f"SELECT p.id, s.id FROM probes AS p JOIN stars s ON {condition}"
    assert sorted(run(adql)) == [(id, id) for id in range(1, 21)]
    assert "Custom Scan (Htm" in plan(conn, dsn, adql)


@pytest.mark.parametrize(
    ("condition", "radius_deg", "is_indexed"),
    [
        ("INTERSECTS(s_region, CIRCLE(10, 20, 0.5)) = 1", 0.55, True),
        ("CONTAINS(s_region, CIRCLE(10, 20, 0.5)) = 1", 0.45, True),
        ("INTERSECTS(CIRCLE(10, 20, 0.5), s_text) = 1", 0.55, False),
        ("INTERSECTS(s_dali, CIRCLE(10, 20, 0.5)) = 1", 0.55, False),
        ("CONTAINS(s_pos, CIRCLE(10, 20, 0.5)) = 1", 0.5, False),
        ("DISTANCE(CENTROID(s_region), POINT(10, 20)) < 0.5", 0.5, False),
    ],
)
def test_columns_of_geometry(run, conn, dsn, stars, condition, radius_deg, is_indexed):
    adql = f"SELECT obs_id FROM ivoa.ObsCore WHERE {condition} ORDER BY 1"
    assert [id for (id,) in run(adql)] == [id for id in near(stars, radius_deg) if id <= 3000] != []
    assert ("obscore_s_region_idx" in plan(conn, dsn, adql)) == is_indexed


def test_a_point_in_stored_footprints_uses_their_index(run, conn, dsn, stars):
    point = f"POINT({stars[1][0].ra.deg}, {stars[1][0].dec.deg})"
    adql = f"SELECT obs_id FROM ivoa.obscore WHERE CONTAINS({point}, s_region) = 1"
    assert (1,) in run(adql)
    assert "obscore_s_region_idx" in plan(conn, dsn, adql)


@pytest.mark.parametrize(
    "test", ["INTERSECTS(s_region, {})", "CONTAINS({}, s_region)", "INTERSECTS({}, s_text)"]
)
def test_a_circle_of_no_radius_is_its_centre(run, stars, test):
    center = f"{stars[1][0].ra.deg}, {stars[1][0].dec.deg}"
    adql = f"SELECT obs_id FROM ivoa.obscore WHERE {test} = 1 ORDER BY 1"
    assert run(adql.format(f"CIRCLE({center}, 0)")) == run(adql.format(f"POINT({center})")) != []


def test_negations_and_limits_of_a_distance(run, stars):
    def count(condition):
        return run(f"SELECT COUNT(*) FROM stars WHERE {condition}")[0][0]

    outside = 20000 - len(near(stars, 1))
    assert count("id > 0 AND CONTAINS(POINT(ra, dec), CIRCLE(10, 20, 1)) = 0") == outside
    assert count("NOT DISTANCE(ra, dec, 10, 20) < 1") == outside
    assert count("DISTANCE(ra, dec, 10, 20) >= 1") == outside
    assert count("DISTANCE(ra, dec, 10, 20) <= -1") == 0
    assert count("DISTANCE(ra, dec, ra, dec) < 0") == 0
    assert count("DISTANCE(ra, dec, 10, 20) < 1 OR id = -1") == 20001 - outside


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("AREA(CIRCLE(1, 2, 3))", cap_area_deg2(3)),
        (
            "AREA(BOX('ICRS', 1, 2, 10, 10))",
            4 * math.asin(math.sin(math.pi / 36) ** 2) * DEG2_PER_SR,
        ),
        ("AREA(POLYGON('ICRS', 0, 0, 90, 0, 0, 90))", math.pi / 2 * DEG2_PER_SR),
        ("AREA(POLYGON(POINT(0, 0), POINT(90, 0), POINT(0, 90)))", math.pi / 2 * DEG2_PER_SR),
        ("AREA(CAST('0 0 90 0 0 90' AS POLYGON))", math.pi / 2 * DEG2_PER_SR),
        ("AREA(POINT(1, 2))", 0),
        ("COORD1(CENTROID(BOX(POINT(30, 0), 2, 4)))", 30.0),
        ("COORD2(CAST('1 2' AS POINT))", 2),
        ("COORD2(POINT('GALACTIC', 1, 2))", 2),
        ("COORDSYS(POINT('galactic', 1, 2))", "GALACTIC"),
        ("COORDSYS(CIRCLE(1, 2, 3))", "ICRS"),
        ("DISTANCE(POINT('GALACTIC', 0, 90), POINT('ICRS', 0, 90))", 90 - 27.12825241496798),
        ("CONTAINS(POINT(1, 2), POINT(1, 2))", 1),
        ("CONTAINS(CIRCLE(1, 2, 3), POINT(1, 2))", 0),
        ("CONTAINS(CIRCLE(1, 2, 3), CIRCLE(1, 2, 2)) + 5", 5),
        ("INTERSECTS(BOX('GALACTIC', 0, 0, 1, 1), CIRCLE(266.4, -28.9, 0.1))", 1),
        ("POINT(1, 2)", [1, 2]),
        ("CIRCLE(1, 2, 3)", "Circle ICRS 1 2 3"),
        ("htm_buffer(CIRCLE(1, 2, 3), 1)", "Circle ICRS 1 2 4"),
        ("AREA(POINT(nothing, 2))", None),
        ("AREA(POLYGON(0, 0, 1, nothing, 1, 1))", None),
        ("CONTAINS(POINT(1, nothing), CIRCLE(1, 2, 3))", None),
        ("INTERSECTS(NULL, CIRCLE(1, 2, 3))", None),
        ("LOG(EXP(2)) + LOG10(100)", 4),
        ("ROUND(mag * 1.11, 1) + TRUNCATE(-1.27, 1) + MOD(mag, 2) + MOD(7, 4)", 5.1),
        ("7 / 2 - -1 - - -1", 3),
        ("CEILING(DEGREES(ATAN2(1, 1)) / 2) * POWER(2, 3)", 184),
        ("FLOOR(RAND(1))", 0),
        ("GREATEST(id, 7) / LEAST(2, 3) + SIGN(-mag)", 2),
        ("STDDEV(id)", None),
        ("AREA(NULLIF(name, name))", None),
        ("AREA(CAST(' ' AS VARCHAR))", None),
        ("INTERSECTS(CIRCLE(1, 2, nothing), CIRCLE(1, 2, 3))", None),
        ('COALESCE(nothing, "Mag", 1)', 2.5),
        ("UPPER(name) || 'it''s' -- comment\n '!'", "A\\B%it's!"),
        ("CAST('12' AS DOUBLE PRECISION) / 5", 2.4),
        ("CAST('abc' AS VARCHAR(2))", "ab"),
        ("CASE WHEN name LIKE 'a\\b_' AND id NOT IN (2, 3) THEN 1 ELSE 0 END", 1),
    ],
)
def test_functions(run, expression, value):
    assert run(f"SELECT {expression} FROM One") == [
        (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value,)
    ]


@pytest.mark.parametrize(
    ("adql", "rows"),
    [
        ("SELECT TOP 2 id FROM probes ORDER BY id DESC OFFSET 1;", [(19,), (18,)]),
        (
            "SELECT MOD(id, 2) AS Odd, COUNT(DISTINCT id) n FROM probes GROUP BY odd"
            " HAVING MAX(id) > 19 ORDER BY n",
            [(0, 10)],
        ),
        ('SELECT TOP 1 id * 0 FROM probes UNION ALL SELECT id FROM "One" ORDER BY 1', [(0,), (1,)]),
        ("(SELECT id FROM probes WHERE id < 3) EXCEPT SELECT id FROM One", [(2,)]),
        (
            "WITH a AS (SELECT id, POINT(ra, dec) AS pos FROM probes)"
            " SELECT a.id FROM a, (SELECT * FROM stars WHERE id = 3) AS b"
            " WHERE CONTAINS(pos, CIRCLE(b.ra, b.dec, 0.001)) = 1",
            [(3,)],
        ),
        (
            "SELECT id FROM probes p WHERE EXISTS (SELECT * FROM One o WHERE o.id = p.id)"
            " OR (id IN (SELECT id + 1 FROM One) AND p.ra IS NOT NULL) ORDER BY id",
            [(1,), (2,)],
        ),
        (
            "SELECT * FROM (SELECT CIRCLE(1, 2, 3) AS c, id FROM One) AS a"
            " LEFT OUTER JOIN (SELECT 5 AS x, id FROM One) b USING (ID)",
            [(1, "Circle ICRS 1 2 3", 5)],
        ),
        ("SELECT COUNT(*) FROM (probes NATURAL JOIN One) CROSS JOIN public.probes AS b", [(20,)]),
        (
            'SELECT "HIP", "I/239/hip_main"."B-V" FROM "I/239/hip_main" WHERE 1 = CONTAINS('
            "POINT('ICRS', RAICRS, \"DEICRS\"), CIRCLE('ICRS GEOCENTER', 10, 20, 1))",
            [(7, 0.5)],
        ),
        ("SELECT id FROM probes WHERE " + " OR ".join(["id = 2"] * 2000), [(2,)]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_queries(run, adql, rows):
    assert run(adql) == rows


def test_the_nearest_rows(run, conn, dsn, stars):
    adql = "SELECT TOP 3 id, DISTANCE(ra, dec, 10, 20) AS d FROM stars ORDER BY d"
    ids, positions = stars
    order = positions.separation(SkyCoord(10, 20, unit="deg")).argsort()
    assert [id for id, _ in run(adql)] == ids[order[:3]].tolist()
    assert "HtmNearest" in plan(conn, dsn, adql)


@pytest.mark.parametrize(
    ("adql", "error", "message"),
    [
        ("DELETE FROM stars", ParseError, "'DELETE' at line 1, column 1"),
        ("SELECT id FROM stars; DROP TABLE stars", ParseError, "'DROP' at line 1, column 23"),
        ("SELECT id\nFROM stars WHERE", ParseError, "ends too soon"),
        ("SELECT id FROM stars\nWHERE id = $1", ParseError, "line 2, column 12"),
        ("SELECT version() FROM stars", ParseError, "no function VERSION, at line 1, column 8"),
        ("SELECT s.to_json FROM stars s", ParseError, "no column s.to_json"),
        ("SELECT CIRCLE(1, 2) FROM stars", ParseError, "CIRCLE takes"),
        ("SELECT POINT('MARS_C', 1, 2) FROM stars", ParseError, "coordinate system"),
        ("SELECT DISTANCE(CIRCLE(1, 2, 3), POINT(1, 2)) FROM stars", ParseError, "two points"),
        ("SELECT id FROM stars LIMIT 5", ParseError, "column 22 .* use SELECT TOP"),
        ("SELECT id FROM stars s WHERE id < 9 limit 5", ParseError, "use SELECT TOP"),
        ("SELECT decl FROM stars", ParseError, "no column decl .*did you mean dec"),
        ("SELECT x.id FROM stars", ParseError, "no table x in FROM"),
        ("SELECT id FROM stars WHERE CONTAINS(POINT(1, 2), POINT(1, 2))", ParseError, "= 1"),
        ("SELECT TOP 1.5 id FROM stars", ParseError, "whole number"),
        ("SELECT * FROM stars JOIN probes", ParseError, "ON or USING"),
        ("SELECT * FROM planets", CatalogError, "no table 'planets'"),
        ("SELECT " + "(" * 2000 + "1" + ")" * 2000 + " FROM stars", LimitError, "nested"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_not_adql_is_refused(run, adql, error, message):
    with pytest.raises(error, match=message):
        run(adql)


def test_a_query_cannot_write_through_a_view(run, conn):
    conn.execute("CREATE SEQUENCE counter; CREATE VIEW counting AS SELECT nextval('counter') AS n")
    with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
        run("SELECT n FROM counting")


def test_the_extension_need_not_be_on_the_search_path(dsn):
    hidden = psycopg.conninfo.make_conninfo(dsn, options="-c search_path=ivoa")
    adql = """SELECT TOP 1 CIRCLE(1, 2, 3) AS c, obs_id FROM obscore
              WHERE INTERSECTS(s_region, BOX(10, 20, 30, 30)) = 1 ORDER BY obs_id"""
    rows = query_adql(adql, dsn=hidden).to_arrow().to_pylist()
    assert rows == [{"c": "Circle ICRS 1 2 3", "obs_id": 1}]


def test_the_command(cli, dsn, tmp_path):
    adql = "SELECT id FROM probes WHERE id < 3 AND DISTANCE(ra, dec, 10, 20) <= 90 ORDER BY id"
    (tmp_path / "query.adql").write_text(adql, encoding="utf-16")
    for source in (adql, tmp_path / "query.adql"):
        result = cli("query", "--adql", source, "--dsn", dsn, "--output-format", "csv")
        assert result.out.replace('"', "").split() == ["id", "1", "2"]
    sql = cli("query", "--adql", adql, "--print-sql", "--dsn", dsn).out
    assert 'htm_in_circle("ra", "dec", 10, 20, 90)' in sql
