"""The GiST index on htm_region: a full scan's rows, sound estimates, and SkyServer's bindings."""

import math
from contextlib import contextmanager

import numpy as np
import psycopg
import pytest

from htmcore import Convex, Halfspace, Region

# The octahedron's vertices, a corner of the cube that the keys are sorted on, and a plain place.
HOT_SPOTS = [(0, 0), (90, 0), (180, 0), (270, 0), (0, 90), (0, -90), (45, 35.26439), (123, -45)]


def random_place(generator, scale_deg):
    if generator.random() < 0.2:
        return generator.uniform(0, 360), math.degrees(math.asin(generator.uniform(-1, 1)))
    ra, dec = HOT_SPOTS[generator.integers(len(HOT_SPOTS))] + generator.normal(0, scale_deg, 2)
    return float(ra), float(np.clip(dec, -90, 90))


def random_region(generator):
    size = 10 ** generator.uniform(-6.5, 1.7)
    circle = Region.circle(*random_place(generator, size), size)
    other = Region.box(*random_place(generator, size), size, size / 3, generator.uniform(0, 360))
    kind = generator.choice(7, p=[0.3, 0.4, 0.1, 0.1, 0.03, 0.03, 0.04])
    raw = Region.from_convexes(circle.convexes + other.convexes, simplify=False)
    return [circle, other, circle | other, circle - other, ~circle, circle & other, raw][kind]


def odd_regions():
    no_area = Convex([Halfspace.circle(0, 90, 90), Halfspace.circle(0, -90, 90)])
    one_point = Convex([Halfspace.circle(123, -45, 0)])
    raw = [Region.from_convexes([convex], simplify=False) for convex in (no_area, one_point)]
    return [Region.empty(), Region.whole_sky(), Region.circle(0, 90, 90), *raw]


def fill(conn, table, columns, rows):
    with conn.cursor().copy(f"COPY {table} ({columns}) FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


@pytest.fixture(scope="module")
def db(module_conn):
    """Footprints of every size, indexed by a sorted build and by inserts, and things to ask."""
    generator = np.random.default_rng(6)
    footprints = [random_region(generator) for _ in range(1500)] + odd_regions()
    footprints += [footprints[0]] * 300  # more than a page of one key
    shapes = [random_region(generator) for _ in range(40)] + footprints[:20] + odd_regions()
    points = [random_place(generator, 10 ** generator.uniform(-7, 1)) for _ in range(200)]
    points += [*HOT_SPOTS, (math.nan, 0), (0, 95), (-9999, -9999), (None, 0), (-270, 0)]
    points += [arc.start for r in footprints[:60] for loop in r.outline() for arc in loop.arcs]

    conn = module_conn
    conn.execute("""
        CREATE TABLE built (id serial, region htm_region); CREATE TABLE grown (LIKE built);
        CREATE TABLE shapes (id serial, shape htm_region);
        CREATE TABLE points (id serial, ra float8, dec float8)""")
    fill(conn, "built", "region", [(str(r),) for r in footprints] + [(None,)])
    fill(conn, "shapes", "shape", [(str(r),) for r in shapes] + [(None,)])
    fill(conn, "points", "ra, dec", points)
    conn.execute("""
        CREATE INDEX ON built USING gist (region) WITH (fillfactor = 10);
        CREATE INDEX ON grown USING gist (region) WITH (fillfactor = 10);
        INSERT INTO grown SELECT * FROM built;
        UPDATE grown SET region = htm_circle(id, 0, 1) WHERE id % 5 = 0""")
    conn.execute("VACUUM ANALYZE")
    return conn


@contextmanager
def settings(conn, **values):
    with conn.transaction():
        for name, value in values.items():
            conn.execute(f"SET LOCAL {name} = {value}")
        yield


def plan_of(conn, query):
    return "\n".join(line for (line,) in conn.execute(f"EXPLAIN {query}"))


@pytest.mark.parametrize("table", ["built", "grown"])
@pytest.mark.parametrize(
    ("probes", "condition"),
    [
        ("points", "region @> point(ra, dec)"),
        ("points", "point(ra, dec) <@ region"),
        ("points", "htm_in_region(ra, dec, region)"),
        ("points", "region @> point(ra, dec) AND region @> point(ra, dec / 1.01)"),
        ("shapes", "region && shape"),
        ("shapes", "region @> shape"),
        ("shapes", "shape @> region"),
    ],
)
def test_the_index_finds_what_a_full_scan_finds(db, table, probes, condition):
    query = f"""SELECT p.id, ARRAY(SELECT id FROM {table} WHERE {condition} ORDER BY id)
                FROM {probes} p ORDER BY 1"""
    with settings(db, enable_indexscan="off", enable_bitmapscan="off", jit="off"):
        assert "region_idx" not in plan_of(db, query)
        expected = db.execute(query).fetchall()
    assert sum(len(ids) for _, ids in expected) > 1000
    unwanted = "enable_indexscan" if table == "built" else "enable_bitmapscan"
    with settings(db, enable_seqscan="off", jit="off", **{unwanted: "off"}):
        assert f"{table}_region_idx" in plan_of(db, query)
        assert db.execute(query).fetchall() == expected


@pytest.fixture(scope="module")
def survey(module_conn):
    """Fields of 0.2 degrees in a 30 degree patch, with a few wide and many tiny ones among them."""
    module_conn.execute("""
        CREATE TABLE fields AS
        SELECT row_number() OVER () AS id, htm_circle(ra_deg, dec_deg, radius) AS region
        FROM (VALUES (0.2, 20000), (0.0003, 5000), (170, 10)) AS kind (radius, count),
             htm_random_points(htm_circle(100, 20, 15), count, count);
        CREATE INDEX ON fields USING gist (region);
        CREATE TABLE stars AS SELECT * FROM htm_random_points(htm_circle(100, 20, 15), 300, 1);
        ANALYZE fields, stars""")
    return module_conn


@pytest.mark.parametrize(
    "source",
    [
        "fields WHERE region @> point(100, 20)",
        "fields WHERE htm_in_region(103, 15, region)",
        "fields WHERE htm_in_region(200, -20, region)",
        "fields WHERE region && htm_circle(95, 22, 1)",
        "fields WHERE region && htm_circle(115, 20, 8)",
        "fields WHERE region <@ htm_circle(100, 20, 4)",
        "fields WHERE region @> htm_circle(100, 20, 4)",
        "fields WHERE htm_circle(100, 20, 4) <@ region",
        "fields WHERE region && htm_circle(100, 20, 100)",
        "stars JOIN fields ON region @> point(ra_deg, dec_deg)",
        "stars JOIN fields ON htm_in_region(ra_deg, dec_deg, region)",
        "fields a JOIN fields b ON a.region && b.region WHERE a.id BETWEEN 1 AND 200",
    ],
)
def test_estimates_follow_the_footprints(survey, source):
    query = f"EXPLAIN (ANALYZE, TIMING off, FORMAT json) SELECT FROM {source}"
    plan = survey.execute(query).fetchone()[0][0]["Plan"]
    assert plan["Actual Rows"] / 2.5 <= plan["Plan Rows"] <= plan["Actual Rows"] * 2.5
    assert "fields_region_idx" in str(plan) or plan["Actual Rows"] > 20000


@pytest.mark.parametrize("is_built_first", [False, True])
def test_wide_footprints_do_not_spoil_the_search_for_small_ones(conn, is_built_first):
    statements = [
        """INSERT INTO t
           SELECT htm_circle(ra, dec, CASE WHEN n % 200 = 0 THEN 120 ELSE 0.001 END)
           FROM htm_random_points('CONVEX 0 0 1 -1', 20000) WITH ORDINALITY p (ra, dec, n)""",
        "CREATE INDEX ON t USING gist (region)",
    ]
    conn.execute(
        "CREATE TABLE t (region htm_region); SET enable_seqscan = off; SET enable_indexscan = off"
    )
    for statement in reversed(statements) if is_built_first else statements:
        conn.execute(statement)
    (pages,) = conn.execute("SELECT pg_relation_size('t_region_idx') / 8192").fetchone()
    plan = conn.execute("""EXPLAIN (ANALYZE, BUFFERS, FORMAT json)
                           SELECT FROM t WHERE region @> point(33, 44)""").fetchone()[0][0]["Plan"]
    assert pages > 80
    assert plan["Plans"][0]["Shared Hit Blocks"] + plan["Plans"][0]["Shared Read Blocks"] <= 8


@pytest.fixture
def bound(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute("""
            CREATE TABLE "Region %s" (regionid int, id int, "Type" text, comment text,
                ismask boolean, ra float8, buffer float8, "the %I region" htm_region);
            INSERT INTO "Region %s" (regionid, "Type", comment, ismask, "the %I region") VALUES
                (1, 'POLYGON', 'one', false, 'RECT J2000 10 0 20 10'),
                (2, 'TILE', 'two', false, 'CIRCLE J2000 20 5 60'),
                (3, 'BLEED', NULL, true, 'CIRCLE J2000 20 5 6');
            CREATE INDEX region_index ON "Region %s" USING gist ("the %I region");
            SELECT htm_skyserver_bind_regions('"Region %s"', footprint_type => 'polygon');
            SET search_path = ''""")
        yield conn


def test_skyserver_functions_bound_to_a_table(bound):
    def rows(call):
        return bound.execute(f"SELECT * FROM dbo.{call} ORDER BY 1").fetchall()

    x, y, z = rows("fHtmEqToXyz(19.5, 5)")[0]
    both = [(1, "POLYGON"), (2, "TILE")]
    assert rows("fRegionsContainingPointEq(19.5, 5, 'tile, BLEED POLYGON', 0)") == both
    assert rows(f"fRegionsContainingPointXYZ({x}, {y}, {z}, 'BLEED', 25)") == [(3, "BLEED")]
    assert rows("fRegionsContainingPointEq(19.5, 5, 'BLEED', 23)") == []
    assert rows("fRegionsContainingPointEq(19.5, 5, ' ', 0)") == []
    assert rows(f"fPolygonsContainingPointXYZ({x}, {y}, {z}, 0)") == [(1,)]
    assert rows("fFootprintEq(15, -0.5, 31)") == [("POLYGON",)]
    assert rows("fFootprintEq(15, -0.5, 29)") == []
    for arguments, expected in [("15, 5, 0", 1), ("20.5, 5, 0", 0), ("-9999, -9999, 1", 0)]:
        assert rows(f"fInFootprintEq({arguments})") == [(expected,)]
    assert rows("fRegionContainsPointEq(2, 19.5, 5)") == [(1,)]
    assert rows(f"fRegionContainsPointXYZ(3, {x}, {y}, {z})") == [(0,)]
    assert rows("fRegionsIntersectingString('TILE BLEED', 'CIRCLE J2000 20.2 5 7')") == [
        (2, 0, "TILE", "two"),
        (3, 1, "BLEED", None),
    ]
    bound.execute("SET enable_seqscan = off")
    for call in (
        "fRegionsContainingPointEq(1, 2, 'TILE', 3)",
        "fRegionsIntersectingString('TILE', 'CONVEX 0 0 1 0.9')",
    ):
        assert "region_index" in plan_of(bound, f"SELECT * FROM dbo.{call}")


def test_binding_again_and_its_errors(bound):
    bound.execute("""
        RESET search_path;
        CREATE TABLE two AS SELECT 8 AS id, 'field' AS name,
                                   htm_circle(0, 0, 1) a, htm_circle(5, 0, 1) b""")
    for arguments, message in [
        ("'two'", "2 columns of type htm_region"),
        ("'two', 'key'", 'no column "key"'),
        ("'pg_class'", '"regionid" or "id"'),
    ]:
        with pytest.raises(psycopg.errors.UndefinedColumn, match=message):
            bound.execute(f"SELECT htm_skyserver_bind_regions({arguments})")
    bound.execute("SELECT htm_skyserver_bind_regions('two', region_column => 'b')")
    found = bound.execute("SELECT * FROM dbo.fRegionsContainingPointEq(5, 0, 'field', 0)")
    assert found.fetchall() == [(8, "field")]


def test_bound_functions_survive_a_dump(cluster):
    with cluster.connect() as admin:
        admin.execute("CREATE DATABASE source")
        admin.execute("CREATE DATABASE target")
    with cluster.connect("source") as conn:
        conn.execute("""
            CREATE EXTENSION htm_skyserver CASCADE;
            CREATE TABLE dbo.Region AS SELECT 4 AS regionid, htm_circle(1, 2, 3) AS regionBinary;
            CREATE INDEX ON dbo.Region USING gist (regionBinary);
            SELECT htm_skyserver_bind_regions('dbo.Region')""")
    dump = cluster.socket_folder / "source.dump"
    cluster.run("pg_dump", "--format=custom", f"--file={dump}", cluster.dsn("source"))
    cluster.run("pg_restore", "--exit-on-error", f"--dbname={cluster.dsn('target')}", str(dump))
    with cluster.connect("target") as conn:
        found = conn.execute("SELECT * FROM dbo.fRegionsContainingPointEq(1, 2, 'POLYGON', 0)")
        assert found.fetchall() == [(4, "POLYGON")]
