"""SkyServer's region functions: spellings, NULL rules, options and the ...Query forms."""

import math
import secrets

import psycopg
import pytest

SKY = 129600 / math.pi
A = "fSimplifyString('CIRCLE J2000 10 10 60')"
FAR = "fSimplifyString('CIRCLE J2000 100 10 60')"
HALVES = "'CONVEX 0 0 1 0 1 0 0 0 CONVEX 0 0 1 0 -1 0 0 0'"


def circle_area(radius_deg):
    return SKY * math.sin(math.radians(radius_deg) / 2) ** 2


def value(conn, expression, *params):
    return conn.execute(f"SELECT {expression}", params or None).fetchone()[0]


@pytest.mark.parametrize("prefix", ["sph.f", "dbo.fSph", "dbo.f", "public.f"])
def test_the_papers_example_in_every_spelling(conn, prefix):
    conn.execute("SET search_path = ''")
    areas = conn.execute(f"""
        SELECT {prefix}GetArea(r), {prefix}GetArea({prefix}Union(r, {prefix}SimplifyString(z)))
        FROM {prefix}SimplifyString('REGION CIRCLE J2000 180 0 60') r,
             (VALUES ('POLY J2000 180 0 182 0 182 2 180 2')) t (z)""").fetchone()
    assert areas == pytest.approx((3.14151290574491, 6.35572804450646), abs=1e-11, rel=0)
    version = value(conn, "extversion FROM pg_extension WHERE extname = 'htm'")
    assert value(conn, f"{prefix}GetVersion()") == f"htm {version}"


def test_spellings_are_the_same_functions(conn):
    def described(schema, prefix):
        rows = conn.execute(
            """SELECT substr(proname, length(%(prefix)s) + 1), proargtypes::text, proargnames,
                      prorettype, prosrc, provolatile, proisstrict, proparallel, procost, prorows,
                      prosupport::text, obj_description(oid, 'pg_proc')
               FROM pg_proc WHERE pronamespace = %(schema)s::regnamespace AND proname ^@ %(prefix)s
                 AND (%(prefix)s = 'fsph' OR NOT proname ^@ 'fsph') ORDER BY 1, 2""",
            {"schema": schema, "prefix": prefix},
        )
        return rows.fetchall()

    originals = described("public", "f")
    assert described("dbo", "f") == originals
    spherical = [
        row for row in originals if not row[0].startswith(("htm", "distance", "regionfuzz"))
    ]
    assert len(spherical) >= 29
    assert described("sph", "f") == described("dbo", "fsph") == spherical


@pytest.mark.parametrize("home", ["dbo", '"odd % schema"'])
def test_existing_schemas_are_used_and_not_owned(empty_dsn, home):
    with psycopg.connect(empty_dsn, autocommit=True) as conn:
        conn.execute(f"""
            CREATE SCHEMA dbo; CREATE SCHEMA IF NOT EXISTS {home}; CREATE TABLE dbo.mine ();
            CREATE EXTENSION htm SCHEMA {home}; CREATE EXTENSION htm_skyserver;
            CREATE TABLE f AS SELECT 7 AS id, {home}.htm_circle(1, 2, 3) AS r;
            SELECT htm_skyserver_bind_regions('f')""")
        area = value(conn, "dbo.fGetArea(sph.fSimplifyString('CONVEX 0 0 1 0'))")
        assert area == pytest.approx(SKY / 2)
        assert value(conn, "dbo.fInFootprintEq(1, 2, 0)") == 1
        conn.execute("DROP EXTENSION htm_skyserver CASCADE")
        assert value(conn, "to_regclass('dbo.mine')") is not None
        assert value(conn, "to_regnamespace('sph')") is None


@pytest.mark.parametrize(
    ("expression", "area"),
    [
        (f"fUnion(NULL, {A})", circle_area(1)),
        (f"fUnionAdvanced({A}, NULL, 0)", circle_area(1)),
        (f"fUnion({A}, {FAR})", 2 * circle_area(1)),
        ("fUnion(NULL, NULL)", None),
        (f"fDiff({A}, NULL)", circle_area(1)),
        (f"fDiffAdvanced({A}, {FAR}, 1, 1, 1, 0)", circle_area(1)),
        (f"fDiff(NULL, {A})", None),
        (f"fDiff({A}, {A})", None),
        (f"fIntersect({A}, NULL)", None),
        (f"fIntersect({A}, {FAR})", None),
        (f"fIntersectAdvanced({A}, {A}, 1)", circle_area(1)),
        ("fSimplifyString('REGION')", None),
        ("fSimplifyString(NULL)", None),
        ("fSimplifyBinary(htm_circle(0, 0, 0))", None),
        (f"fGrow({A}, 1)", circle_area(2)),
        (f"fGrow({A}, 200)", SKY),
        (f"fGrowAdvanced({A}, -0.5, 1, 1, 1, 0)", circle_area(0.5)),
        (f"fGrow({A}, -2)", None),
        (
            "fGrowArc(1, 1, 0, 0, 0, 1, 1, 0, 1, 0, 1, 0, 0)",
            SKY / 4 * math.sin(math.radians(1)) + circle_area(1),
        ),
    ],
)
def test_areas_and_the_empty_region_as_null(conn, expression, area):
    row = conn.execute(f"SELECT r IS NULL, fGetArea(r) FROM (SELECT {expression}) t (r)").fetchone()
    assert row == (area is None, pytest.approx(area))


def test_containment(conn):
    row = conn.execute("""
        SELECT fRegionContainsXYZ(r, 5, 0, 1), fRegionContainsXYZ(r, 1, 0, 0),
               fRegionContainsXYZ(r, 1, 0, -1e-12), fRegionContainsXYZ(r, 0, 0, 0),
               fRegionContainsXYZ(r, NULL, 0, 1), fRegionContainsXYZ(NULL, 0, 0, 1)
        FROM fSimplifyString('CONVEX 0 0 1 0') r""").fetchone()
    assert row == (1, 1, 0, 0, 0, 0)


def test_options_choose_the_steps(conn):
    def convexes_and_area(text, bits):
        return conn.execute(f"""
            SELECT htm_convex_count(r), fGetArea(r), htm_convex_count(b), fGetArea(b)
            FROM fSimplifyStringAdvanced({text}, {bits}) r,
                 fSimplifyBinaryAdvanced(fSimplifyStringAdvanced({text}, 0, 0, 0, 0), {bits}) b
        """).fetchone()

    nested = "'CIRCLE J2000 0 0 120 CIRCLE J2000 0 0 60 CONVEX 0 0 1 0.5 0 0 -1 0.5'"
    assert convexes_and_area(nested, "0, 0, 0, 0") == (3, None) * 2
    assert convexes_and_area(nested, "1, 0, 0, 0") == (2, None) * 2
    assert convexes_and_area(nested, "1, 1, 0, 0") == (1, None) * 2
    assert convexes_and_area(HALVES, "1, 1, 1, 0") == pytest.approx((2, SKY / 2) * 2)
    assert convexes_and_area(HALVES, "1, 1, 1, 1") == pytest.approx((1, SKY / 2) * 2)


def test_adding_halfspaces(conn):
    region = None
    for convex, *halfspace in [(0, 2, 0, 0, 0), (1, 0, 0, -1, 0.5), (0, 0, 0, 1, 0.25)]:
        region = value(
            conn, "fConvexAddHalfspace(%s, %s, %s, %s, %s, %s)", region, convex, *halfspace
        )
    rows = conn.execute("SELECT * FROM fGetHalfspaces(%s)", [region]).fetchall()
    assert rows == [(0, 0, 1, 0, 0, 0), (0, 1, 0, 0, 1, 0.25), (1, 0, 0, 0, -1, 0.5)]
    assert value(conn, "fGetArea(%s)", region) is None
    assert value(conn, "fGetArea(fSimplifyBinary(%s))", region) == pytest.approx(SKY * 7 / 16)
    areas = conn.execute("SELECT ConvexID, fGetArea(RegionBinary) FROM fGetConvexes(%s)", [region])
    assert areas.fetchall() == [(0, pytest.approx(SKY * 3 / 16)), (1, pytest.approx(SKY / 4))]
    for convex in (-1, 3):
        with pytest.raises(psycopg.errors.InvalidParameterValue, match="from 0 to 2"):
            value(conn, "fConvexAddHalfspace(%s, %s, 0, 0, 1, 0)", region, convex)


def test_the_cube_has_eight_patches(conn):
    cube = "CONVEX 1 0 0 -0.6 -1 0 0 -0.6 0 1 0 -0.6 0 -1 0 -0.6 0 0 1 -0.6 0 0 -1 -0.6"
    rows = conn.execute(
        "SELECT PatchID, Area, x, y, z, HtmID, ConvexString FROM fGetPatches(%s)",
        [cube],
    ).fetchall()
    assert [row[0] for row in rows] == list(range(8))
    assert sum(row[1] for row in rows) == pytest.approx(value(conn, "fGetArea(%s)", cube))
    assert [abs(x) for row in rows for x in row[2:5]] == pytest.approx([3**-0.5] * 24)
    assert value(conn, "fGetRegionStringBin(%s)", cube) == b"REGION\r\n\t" + rows[0][6]
    assert value(conn, "count(*) FROM fGetArcs(%s)", cube) == 24


def test_text_functions(conn):
    text = "CONVEX 0 0 2 0.5 0 0 1 0 CIRCLE 1 0 0 10800"
    rows = conn.execute("SELECT * FROM fHtmRegionToTable(%s)", [text]).fetchall()
    assert rows == [(0, 0, 0, 0, 1, 0.5), (0, 1, 0, 0, 1, 0), (1, 0, 1, 0, 0, -1)]
    assert value(conn, "fHtmRegionToNormalFormString('REGION CONVEX')") == "REGION "
    for name in ("fHtmCoverRegionError", "fHtmRegionError"):
        assert value(conn, f"{name}(%s)", text) == "OK"
        assert "position 19" in value(conn, f"{name}('CIRCLE J2000 190 0')")
        assert "cross" in value(conn, f"{name}('POLY J2000 10 10 20 20 20 10 10 20')")
        assert "NULL" in value(conn, f"{name}(NULL)")
    for name in ("fSimplifyString", "fHtmRegionToTable", "fHtmRegionToNormalFormString"):
        with pytest.raises(psycopg.errors.InvalidTextRepresentation, match="position 1"):
            value(conn, f"{name}('garbage')")


def test_regions_from_halfspace_rows(conn):
    conn.execute("""
        CREATE TABLE HalfSpace (regionid int, convexid bigint, x real, y numeric, z int, c float8);
        INSERT INTO HalfSpace VALUES (5, 9007199254740992, 0, 0, 1, 0),
            (5, 9007199254740993, 0, 0, 1, 0), (5, 9007199254740992, 1, 0, 0, 0),
            (5, 9007199254740993, -1, 0, 0, 0), (6, 0, 0, 1, 0, 0.5)""")
    query = "'SELECT convexid, x, y, z, c FROM HalfSpace WHERE regionid = 5;'"
    for expression, convex_count in [
        (f"fSimplifyQuery({query})", 1),
        (f"fSimplifyQueryAdvanced({query}, 1, 1, 1, 0)", 2),
        ("fSimplify(5)", 2),
        ("fSimplifyAdvanced(5, 1, 1, 1, 1)", 1),
    ]:
        row = conn.execute(
            f"SELECT htm_convex_count(r), fGetArea(r) FROM {expression} r"
        ).fetchone()
        assert row == pytest.approx((convex_count, SKY / 2))
    assert value(conn, "fSimplify(7)") is None


def test_regions_from_region_rows(conn):
    circles = "SELECT htm_circle(0, 0, i / 100.0) FROM generate_series(100, 700) i"
    with_null = circles + " UNION ALL SELECT NULL"
    assert value(conn, "fGetArea(fUnionQuery(%s, 1))", with_null) == pytest.approx(circle_area(7))
    assert value(conn, "fGetArea(fIntersectQuery(%s, 0))", circles) == pytest.approx(circle_area(1))
    assert value(conn, "fIntersectQuery(%s, 1)", with_null) is None
    assert value(conn, "fUnionQuery(%s, 1)", circles + " LIMIT 0") is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("fUnionQuery('SELECT 1', 1)", "returns integer, not htm_region"),
        ("fUnionQuery('SELECT 1, 2', 1)", "one column"),
        ("fSimplifyQuery('SELECT 1')", "five columns"),
        ("fSimplifyQuery('SELECT 0, 0, 0, true, 0')", "column 4 of the query is boolean"),
        ("fSimplifyQuery('SELECT 0, 0, 0, 1, NULL::int')", "column 5 of the query is NULL"),
        ("fSimplifyQuery('SELECT 0, 0, 0, 0, 0')", "zero"),
        ("fUnionQuery('', 1)", "cannot open"),
    ],
)
def test_queries_of_the_wrong_shape(conn, call, message):
    with pytest.raises(psycopg.Error, match=message):
        value(conn, call)


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM t RETURNING r",
        "WITH gone AS (DELETE FROM t RETURNING r) SELECT r FROM gone",
        "SELECT r FROM t; DELETE FROM t",
        "SELECT take()",
        "EXPLAIN ANALYZE DELETE FROM t",
        "DROP TABLE t",
    ],
)
def test_queries_only_read(conn, query):
    conn.execute("""
        CREATE TABLE t AS SELECT htm_circle(0, 0, 1) AS r;
        CREATE FUNCTION take() RETURNS htm_region LANGUAGE sql AS 'DELETE FROM t RETURNING r'""")
    with conn.transaction():
        with pytest.raises(psycopg.Error, match=r"not allowed|cannot"), conn.transaction():
            value(conn, "fUnionQuery(%s, 1)", query)
        conn.execute("INSERT INTO t SELECT fUnionQuery('SELECT r FROM t', 1)")
    assert value(conn, "count(*) FROM t") == 2


def test_queries_have_the_callers_rights(conn):
    role = f"reader_{secrets.token_hex(4)}"
    schema = value(conn, "current_schema")
    with conn.transaction(force_rollback=True):
        conn.execute(f"""
            CREATE TABLE private AS SELECT htm_circle(0, 0, 1) AS r;
            CREATE ROLE {role}; GRANT USAGE ON SCHEMA {schema} TO {role}; SET LOCAL ROLE {role}""")
        with pytest.raises(psycopg.errors.InsufficientPrivilege, match="table private"):
            value(conn, "sph.fUnionQuery('SELECT r FROM private', 1)")
