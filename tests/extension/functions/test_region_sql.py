"""The type htm_region and the native tier's shapes, algebra, measures and aggregates."""

import math

import numpy as np
import psycopg
import pytest

from htmcore import Region

SKY = 129600 / math.pi
RING_SQL = "(htm_circle(30, 40, 2) - htm_circle(30, 40, 1))"
RING = Region.circle(30, 40, 2) - Region.circle(30, 40, 1)
OCTANT = Region.polygon([0, 90, 0], [0, 0, 90])
UNSIMPLIFIED = "fSimplifyStringAdvanced('CIRCLE J2000 0 0 60 CIRCLE J2000 0 0 120', 0, 0, 0, 0)"

# Thin strips through the whole sky, which cross each other millions of times.
STRIPS = """(SELECT htm_circle(i * 137.5, i % 179 - 89, 90.001)
                  - htm_circle(i * 137.5, i % 179 - 89, 90)
             FROM generate_series(1, 4000) i) AS strips (r)"""


def circle_area(radius_deg):
    return SKY * math.sin(math.radians(radius_deg) / 2) ** 2


def value(conn, expression, *params):
    return conn.execute(f"SELECT {expression}", params or None).fetchone()[0]


@pytest.mark.parametrize(
    ("expression", "make"),
    [
        ("'CIRCLE J2000 10 20 30'::htm_region", lambda: Region.circle(10, 20, 0.5)),
        ("htm_circle(10, 20, 0.5)", lambda: Region.circle(10, 20, 0.5)),
        ("htm_polygon('{0,0,90,0,0,90}')", lambda: OCTANT),
        ("htm_polygon('{{0,0},{90,0},{0,90}}')", lambda: OCTANT),
        ("htm_hull(ARRAY[0,0,9,0,0,9,1,1])", lambda: Region.hull([0, 9, 0, 1], [0, 0, 9, 1])),
        ("htm_radec_box(350, 10, -5, 6)", lambda: Region.radec_box(350, 10, -5, 6)),
        ("htm_box(1, 2, 3, 4)", lambda: Region.box(1, 2, 3, 4)),
        ("htm_box(1, 2, 3, 4, 5)", lambda: Region.box(1, 2, 3, 4, 5)),
        ("htm_ellipse(1, 2, 4, 3, 5)", lambda: Region.ellipse(1, 2, 4, 3, 5)),
        (f"{RING_SQL} | htm_circle(31, 41, 1)", lambda: RING | Region.circle(31, 41, 1)),
        (f"{RING_SQL} & htm_circle(31, 41, 1)", lambda: RING & Region.circle(31, 41, 1)),
        (f"htm_complement({RING_SQL})", lambda: ~RING),
        (f"htm_buffer({RING_SQL}, 0.2)", lambda: RING.buffer(0.2)),
        (f"htm_convex_hull({RING_SQL})", lambda: RING.convex_hull()),
        (f"htm_igloo({RING_SQL}, 5)", lambda: RING.igloo(5)),
        (f"htm_igloo({RING_SQL})", lambda: RING.igloo()),
        (f"(htm_igloo_masked({RING_SQL}, 0.5, 6)).simpler", lambda: RING.igloo_masked(0.5, 6)[0]),
        (f"(htm_igloo_masked({RING_SQL}, 0.5, 6)).mask", lambda: RING.igloo_masked(0.5, 6)[1]),
    ],
)
def test_sql_and_python_give_the_same_bits(conn, expression, make):
    assert value(conn, f"({expression})::bytea") == make().to_bytes()


def test_measures(conn):
    perimeter = 360 * (math.sin(math.radians(1)) + math.sin(math.radians(2)))
    row = conn.execute(f"""
        SELECT htm_area(r), htm_perimeter(r), htm_convex_count(r), c.*, b.*
        FROM (SELECT {RING_SQL}) t (r), htm_centroid(r) c, htm_bounding_circle(r) b""").fetchone()
    assert row == pytest.approx((circle_area(2) - circle_area(1), perimeter, 1, 30, 40, 30, 40, 2))
    assert value(conn, f"htm_area({UNSIMPLIFIED})") == pytest.approx(circle_area(2))


def test_the_empty_region_is_a_value(conn):
    row = conn.execute("""
        SELECT htm_is_empty(r), htm_area(r), htm_perimeter(r), htm_centroid(r),
               htm_bounding_circle(r), (SELECT count(*) FROM htm_outline(r)), r <@ r, r && r
        FROM (SELECT htm_circle(0, 0, 1) & htm_circle(9, 0, 1)) t (r)""").fetchone()
    assert row == (True, 0, 0, None, None, 0, True, False)
    assert value(conn, "htm_circle(0, 0, 1) | NULL") is None
    assert value(conn, "htm_is_empty(fConvexAddHalfspace(NULL, 0, 0, 0, 1, 1))") is True


def test_relations(conn):
    row = conn.execute("""
        SELECT big && small, big @> small, small <@ big, small @> big, big <@ small,
               big && htm_complement(big), big @> point(1.5, 0), point(1.5, 0) <@ small,
               big @> point('NaN', 0), big @> 'CIRCLE J2000 0 0 1'
        FROM htm_circle(0, 0, 2) big, htm_circle(0, 0, 1) small""").fetchone()
    assert row == (True, True, True, False, False, False, True, False, False, True)


def test_outline(conn):
    rows = conn.execute("SELECT * FROM htm_outline(htm_radec_box(10, 20, 0, 60))").fetchall()
    assert [row[:3] for row in rows] == [(0, i, False) for i in range(4)]
    for row, following in zip(rows, rows[1:] + rows[:1], strict=True):
        assert row[5:7] == pytest.approx(following[3:5], abs=1e-12)
    top = min(rows, key=lambda row: row[-1])
    assert top[3:] == pytest.approx((20, 60, 10, 60, 0, -90, 150, 5))
    holes = conn.execute(f"SELECT radius_deg FROM htm_outline({RING_SQL}) WHERE is_hole").fetchall()
    assert holes == [(pytest.approx(179),)]


def test_random_points(conn):
    query = f"SELECT * FROM htm_random_points({RING_SQL}, 321, -7)"
    ra, dec = RING.random_points(321, seed=-7)
    assert conn.execute(query).fetchall() == list(zip(ra.tolist(), dec.tolist(), strict=True))
    assert "rows=321 " in conn.execute(f"EXPLAIN {query}").fetchone()[0]


@pytest.mark.parametrize(
    ("expression", "sqlstate", "message"),
    [
        ("'CIRCLE J2000 1 2'::htm_region", "22P02", "expected a radius.*position 17"),
        ("'CIRCLE J2000 1 2 €'::htm_region", "22P02", "position 18"),
        ("'CIRCLE J2000 10 100 1'::htm_region", "22023", "swapped"),
        ("'\\x00'::bytea::htm_region", "22P03", "."),
        ("(htm_circle(0, 0, 1)::bytea || '\\x00'::bytea)::htm_region", "22P03", "."),
        ("htm_circle(0, 0, -1)", "22023", "negative"),
        ("htm_circle('NaN', 0, 1)", "22023", "finite|not a number"),
        ("htm_polygon('{0,0,1,1,1,0,0,1}')", "22023", "cross"),
        ("htm_polygon('{0,0,1,1,1}')", "22023", "5 numbers"),
        ("htm_polygon('{{0,1,1},{0,0,1}}')", "22023", "rows of"),
        ("htm_polygon('{0,0,1,1,1,NULL}')", "22004", "NULL"),
        ("htm_polygon('{}')", "22023", "."),
        ("htm_polygon(array_fill(0::float8, '{2000002}'))", "54000", "vertices"),
        ("htm_random_points(htm_circle(0, 0, 1), -1)", "22023", "negative"),
        ("htm_random_points(htm_circle(0, 0, 1), 9223372036854775807)", "54000", "memory"),
        ("htm_at_depth(htm_circle(0, 0, 1), 0)", "22023", "at least 1"),
        ("htm_at_depth(htm_circle(0, 0, 1), i) FROM generate_series(1, 2) i", "22023", "the same"),
    ],
)
def test_errors(conn, expression, sqlstate, message):
    with pytest.raises(psycopg.Error, match=message) as caught:
        value(conn, expression)
    assert caught.value.sqlstate == sqlstate


def test_soft_input_errors(conn):
    if conn.info.server_version < 160000:
        pytest.skip("pg_input_is_valid came with PostgreSQL 16")
    assert value(conn, "pg_input_is_valid('CIRCLE J2000 1 2', 'htm_region')") is False
    assert value(conn, "pg_input_is_valid('CIRCLE J2000 1 2 3', 'htm_region')") is True


@pytest.mark.parametrize("copy_format", ["text", "binary"])
def test_copy_loses_nothing(conn, copy_format):
    conn.execute(f"""
        SET extra_float_digits = -10; SET bytea_output = escape; SET htm.memory_limit = '1GB';
        CREATE TABLE source (id serial, r htm_region); CREATE TABLE target (LIKE source);
        INSERT INTO source (r) VALUES (htm_circle(0.1, 0.2, 1e-9)), ('REGION'::text), (NULL),
            ('CONVEX 0 0 1 -1'::varchar), ({UNSIMPLIFIED}), ({RING_SQL});
        INSERT INTO source (r) SELECT htm_union(htm_circle(i / 50.0, 0, 0.005))
            FROM generate_series(1, 15000) i;
        SET htm.memory_limit = '1MB'""")
    with conn.cursor().copy(f"COPY source TO STDOUT (FORMAT {copy_format})") as copy:
        data = b"".join(copy)
    with conn.cursor().copy(f"COPY target FROM STDIN (FORMAT {copy_format})") as copy:
        copy.write(data)
    source, target = (
        conn.execute(f"SELECT r::bytea FROM {table} ORDER BY id").fetchall()
        for table in ("source", "target")
    )
    assert source == target
    assert len(source) == 7


def test_python_reads_what_sql_prints(conn):
    assert Region.parse(value(conn, RING_SQL)) == RING
    assert value(conn, "%s::htm_region::text", str(RING)) == str(RING)


@pytest.mark.parametrize("storage", ["external", "extended", "main"])
@pytest.mark.parametrize("base_count", [0, 60, 400])
def test_a_cached_region_never_leaks_into_the_next_row(conn, storage, base_count):
    # Each region lists the convexes of the one before and then one more, or moves its last one.
    base = "".join(f" CIRCLE J2000 {i / 4} 50 5" for i in range(base_count))
    tails = [[], [1], [1, 2], [1], [2], [1, 2], [], [2]]
    conn.execute(
        f"CREATE TABLE t (id int, r htm_region); ALTER TABLE t ALTER r SET STORAGE {storage}"
    )
    for index, tail in enumerate(tails):
        text = f"REGION CIRCLE J2000 0 -80 5{base}" + "".join(
            f" CIRCLE J2000 {ra} 0 5" for ra in tail
        )
        conn.execute(
            "INSERT INTO t VALUES (%s, fSimplifyStringAdvanced(%s, 0, 0, 0, 0))", [index, text]
        )
    expected = [(index, ra) for index, tail in enumerate(tails) for ra in tail]
    conn.execute("""
        CREATE FUNCTION pairs() RETURNS TABLE (id int, ra int) LANGUAGE plpgsql AS $$
        DECLARE region htm_region;
        BEGIN
            FOR id, region IN SELECT t.id, t.r::bytea::htm_region FROM t LOOP
                FOR ra_deg IN 1..2 LOOP
                    ra := ra_deg;
                    IF region @> point(ra, 0) THEN RETURN NEXT; END IF;
                END LOOP;
            END LOOP;
        END $$""")
    for query in (
        "SELECT id, ra FROM t, generate_series(1, 2) ra WHERE r @> point(ra, 0)",
        "SELECT unnest(ARRAY(SELECT id FROM t WHERE r @> point(ra, 0))), ra "
        "FROM generate_series(1, 2) ra",
        "SELECT * FROM pairs()",
    ):
        assert sorted(conn.execute(query).fetchall()) == expected


def test_a_big_region_is_fetched_once_per_scan(conn):
    conn.execute("""
        CREATE TABLE big AS SELECT htm_union(htm_circle(i / 10.0, j, 0.02)) AS r
        FROM generate_series(1, 2000) i, generate_series(1, 3) j GROUP BY j""")

    def pages_read(point_count):
        plan = conn.execute(f"""
            EXPLAIN (ANALYZE, BUFFERS, FORMAT json)
            SELECT (SELECT count(*) FROM big WHERE r @> point(i / 10.0, 2))
            FROM generate_series(1, {point_count}) i""").fetchone()[0][0]["Plan"]
        return plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]

    once = pages_read(1)
    assert once > 50
    assert pages_read(500) <= once + 500  # the table's own page, for each point


def test_aggregates(conn):
    conn.execute("""
        CREATE TABLE t AS SELECT htm_circle(50, -20, radius) AS r, radius
        FROM unnest('{3, 1, NULL, 5, 2, 4}'::int[]) radius""")
    row = conn.execute("""
        SELECT htm_area(htm_union(r)), htm_area(htm_intersection(r)), htm_area(htm_at_depth(r, 2)),
               htm_area(htm_at_depth(r, 6)), htm_union(r) FILTER (WHERE radius IS NULL)
        FROM t""").fetchone()
    assert row[:4] == pytest.approx((circle_area(5), circle_area(1), circle_area(4), 0))
    assert row[4] is None
    running = conn.execute("""
        SELECT htm_area(htm_union(r) OVER w), htm_area(htm_at_depth(r, 2) OVER w)
        FROM t WHERE r IS NOT NULL WINDOW w AS (ORDER BY radius)""").fetchall()
    expected = [(circle_area(radius), circle_area(radius - 1)) for radius in range(1, 6)]
    assert np.array(running) == pytest.approx(np.array(expected))
    for aggregate in ("htm_union", "htm_intersection"):
        assert value(conn, f"fGetArea({aggregate}({UNSIMPLIFIED}))") == pytest.approx(
            circle_area(2)
        )


def test_aggregates_in_a_parallel_plan(conn):
    conn.execute("""
        CREATE TABLE t WITH (fillfactor = 10) AS
        SELECT i % 2 AS half, htm_circle(i % 100 * 3, 0, 1) AS r FROM generate_series(1, 3000) i;
        SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
        SET min_parallel_table_scan_size = 0; SET parallel_leader_participation = off;
        ANALYZE t""")
    query = """SELECT htm_area(htm_union(r)), htm_area(htm_at_depth(r, 30)),
                      htm_area(htm_at_depth(r, 31)), htm_area(htm_intersection(htm_complement(r)))
               FROM t GROUP BY half"""
    assert "Partial" in "".join(line for (line,) in conn.execute(f"EXPLAIN {query}"))
    area = 50 * circle_area(1)
    assert conn.execute(query).fetchall() == [pytest.approx((area, area, 0, SKY - area))] * 2

    # So deep a stack is united by the workers themselves.
    conn.execute("UPDATE t SET r = htm_circle(half * 90, 0, 1 + (ctid::text::point)[0] / 1000)")
    query = "SELECT htm_area(htm_union(r)) FROM t"
    assert "Partial" in "".join(line for (line,) in conn.execute(f"EXPLAIN {query}"))
    largest = value(conn, "sum(max(htm_area(r))) OVER () FROM t GROUP BY half")
    assert conn.execute(query).fetchone() == pytest.approx((largest,))


def test_a_union_needs_memory_for_its_result_and_not_for_its_input(conn):
    conn.execute("SET htm.memory_limit = '1MB'")
    circles = "htm_circle(i % 100 * 3, 0, 1)"
    area = value(conn, f"htm_area(htm_union({circles})) FROM generate_series(1, 30000) i")
    assert area == pytest.approx(100 * circle_area(1))
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match=r"htm\.memory_limit"):
        value(conn, f"htm_at_depth({circles}, 2) FROM generate_series(1, 30000) i")


def test_a_result_that_explodes_stops_at_the_memory_limit(conn):
    conn.execute("SET htm.memory_limit = '16MB'")
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match=r"htm\.memory_limit"):
        value(conn, f"htm_at_depth(r, 2) FROM {STRIPS}")


def test_a_timeout_cancels_a_long_operation(conn):
    conn.execute(f"CREATE TABLE t AS SELECT * FROM {STRIPS}")
    conn.execute("SET statement_timeout = '300ms'")
    for query in ("htm_union(r) FROM t", "fUnionQuery('SELECT r FROM t', 1)"):
        with pytest.raises(psycopg.errors.QueryCanceled):
            value(conn, query)
    conn.execute("RESET statement_timeout")
    assert value(conn, "htm_area(htm_circle(0, 0, 1))") == pytest.approx(circle_area(1))
