"""Which partitions a search opens, at any depth, and that those are enough."""

import psycopg
import pytest
from search_catalog import PLACES, TIED, check, custom_nodes, plan_nodes

FAMILIES = {"parts": 1, "nested_parts": 2, "united_parts": 2, "guarded_parts": 1}
NEAR = "htm_in_circle(ra, dec, {0}, 24.12, 1)"


def scans(conn, query):
    return [
        node
        for node in plan_nodes(conn, query, ", ANALYZE")
        if "part" in node.get("Relation Name", "")
    ]


def loops(conn, query):
    return sum(node["Actual Loops"] for node in scans(conn, query))


@pytest.mark.parametrize("family", FAMILIES)
def test_constant_shapes_prune_while_planning(db, family):
    for condition, places in [
        (NEAR.format(56.75), 1),
        (f"{NEAR.format(56.75)} OR {NEAR.format(236.75)}", 2),
        (f"({NEAR.format(56.75)} AND id > 5) IS TRUE", 1),
        (
            "point(ra, dec) <@ ANY (ARRAY[htm_circle(56.75, 24.12, 1),"
            " htm_circle(236.75, 24.12, 1)])",
            2,
        ),
    ]:
        if "ANY" in condition and family == "guarded_parts":
            condition += " AND htm_in_circle(ra, dec, 0, 0, 180)"
        query = f"SELECT id FROM {family} WHERE {condition}"
        assert len(scans(db, query)) == places * FAMILIES[family], query
        assert check(db, query)


@pytest.mark.parametrize("family", FAMILIES)
def test_other_shapes_prune_while_running(db, family):
    for condition, places in [
        (NEAR.format("(SELECT 56.75)"), 1),
        (f"{NEAR.format('(SELECT 56.75)')} OR {NEAR.format(236.75)}", 2),
        ("dbo.fDistanceEq(ra, dec, (SELECT 56.75), 24.12) < 60", 1),
    ]:
        query = f"SELECT id FROM {family} WHERE {condition}"
        assert loops(db, query) == places * FAMILIES[family], query
        assert check(db, query)


@pytest.mark.parametrize("family", ["parts", "nested_parts", "united_parts"])
def test_each_row_of_a_nested_loop_prunes(db, family):
    query = f"""SELECT s.id
        FROM (VALUES (htm_circle(56.75, 24.12, 1)), (htm_circle(236.75, 24.12, 1))) f (r)
        JOIN {family} s ON htm_in_region(s.ra, s.dec, f.r)"""
    assert "HtmJoin" not in custom_nodes(db, query)
    assert loops(db, query) <= 2 * FAMILIES[family]
    assert db.execute(query).fetchall()


def test_a_member_whose_ids_are_not_proven_is_not_pruned(db):
    db.execute("""
        CREATE TEMP TABLE loose (LIKE parts) PARTITION BY RANGE (htmid);
        CREATE TEMP TABLE loose_0 PARTITION OF loose FOR VALUES FROM (0) TO (9);
        CREATE TEMP TABLE loose_1 PARTITION OF loose FOR VALUES FROM (9) TO (MAXVALUE);
        INSERT INTO loose VALUES (-1, 56.75, 24.12, 0, '', 0)""")
    for ra in ["56.75", "(SELECT 56.75)"]:
        query = f"SELECT id FROM (TABLE parts UNION ALL TABLE loose) u WHERE {NEAR.format(ra)}"
        assert (-1,) in check(db, query)


@pytest.mark.parametrize("family", ["parts", "nested_parts", "united_parts"])
def test_nearest_neighbours_open_the_near_partitions(db, family):
    nearest = f"SELECT htm_distance(ra, dec, {{}}, {{}}) FROM {family} ORDER BY 1 LIMIT {{}}"
    assert loops(db, nearest.format(56.75, 24.12, 10)) == 2 * FAMILIES[family]  # with the defaults
    for ra, dec in [*PLACES, (200, -20), ("(SELECT NULL::float8)", 0)]:
        assert check(db, nearest.format(ra, dec, 300), "HtmNearestMerge", ordered=True)
    assert check(db, nearest.format(10, 20, 9000), "HtmNearestMerge", ordered=True)[-1] == (None,)


@pytest.mark.parametrize(
    "query",
    [
        """SELECT p.id, n.* FROM probes p, LATERAL (SELECT id, name FROM parts s
            ORDER BY htm_distance(s.ra, s.dec, p.ra, p.dec), id LIMIT 3) n ORDER BY 1, 2""",
        """SELECT p.id, (SELECT 60 * htm_distance(s.ra, s.dec, p.ra, p.dec) FROM nested_parts s
            WHERE htm_distance(s.ra, s.dec, p.ra, p.dec) < 90 AND s.mag > p.mag ORDER BY 1 LIMIT 1)
            FROM probes p ORDER BY 1""",
        """SELECT htm_distance(s.ra, s.dec, 9, 9), o.name FROM parts s JOIN numbered o USING (id)
            ORDER BY 1 LIMIT 5""",
    ],
)
def test_nearest_neighbours_within_larger_queries(db, query):
    db.execute(
        "CREATE TEMP TABLE numbered AS TABLE source;"
        " CREATE INDEX ON numbered (id); ANALYZE numbered"
    )
    assert check(db, query, "HtmNearestMerge", ordered=True)


def test_small_partitions_are_not_all_read_and_sorted(db):
    db.execute("SET enable_seqscan = on")
    with db.transaction(force_rollback=True):
        db.execute("CREATE TABLE t (LIKE source) PARTITION BY RANGE (htm_id(ra, dec))")
        for part in range(64, 128):
            limits = f"FROM ({part << 37}) TO ({part + 1 << 37})"
            db.execute(f"CREATE TABLE t{part} PARTITION OF t FOR VALUES {limits}")
        db.execute("""
            INSERT INTO t SELECT * FROM source WHERE htm_id(ra, dec) IS NOT NULL;
            CREATE INDEX ON t (htm_id(ra, dec)); ANALYZE t""")
        query = "SELECT htm_distance(ra, dec, 200, -20) FROM t ORDER BY 1 LIMIT 3"
        assert check(db, query, "HtmNearestMerge", ordered=True)
        assert loops(db, query) <= 4


def test_a_partition_with_no_index_is_sorted_for_each_centre(db):
    with db.transaction(force_rollback=True):
        db.execute(f"""
            CREATE TABLE t (LIKE source) PARTITION BY RANGE (htm_id(ra, dec));
            CREATE TABLE t0 PARTITION OF t FOR VALUES FROM (MINVALUE) TO ({(8 << 40) + (1 << 38)});
            CREATE TABLE t1 PARTITION OF t DEFAULT;
            INSERT INTO t TABLE source; CREATE INDEX ON t1 (htm_id(ra, dec)); ANALYZE t;
        """)
        query = """SELECT p.id, d FROM probes p, LATERAL (
            SELECT htm_distance(t.ra, t.dec, p.ra, p.dec) FROM t ORDER BY 1 LIMIT 2) n (d)"""
        assert check(db, query, "HtmNearestMerge")


@pytest.fixture
def unfilled(dsn):
    """Two connections, and a table of id partitions with no index, whose one row has no id yet."""
    with (
        psycopg.connect(dsn, autocommit=True) as admin,
        psycopg.connect(dsn, autocommit=True) as reader,
    ):
        admin.execute("""
            CREATE TABLE p (ra float8, dec float8, htmid bigint) PARTITION BY RANGE (htmid);
            CREATE TABLE p_sky PARTITION OF p FOR VALUES FROM (0) TO (MAXVALUE);
            CREATE TABLE p_rest PARTITION OF p DEFAULT;
            INSERT INTO p VALUES (10, 20, NULL);
            CREATE FUNCTION near() RETURNS bigint STABLE LANGUAGE plpgsql
            AS 'BEGIN RETURN (SELECT count(*) FROM p WHERE htm_in_circle(ra, dec, 10, 20, 1)); END'
        """)
        yield admin, reader


FILL = f"UPDATE p SET htmid = htm_id(ra, dec); ALTER TABLE p ADD {TIED}"


def test_a_cursor_from_before_the_ids_keeps_its_row(unfilled):
    admin, reader = unfilled
    reader.execute("BEGIN; DECLARE c CURSOR FOR SELECT near()")
    admin.execute(FILL)
    assert reader.execute("SELECT near()").fetchone() == (1,)  # caches the function's plan
    assert reader.execute("FETCH c").fetchone() == (1,)
    reader.execute("COMMIT")
    assert len(plan_nodes(reader, "SELECT FROM p WHERE htm_in_circle(ra, dec, 10, 20, 1)")) == 1


def test_a_pruned_plan_is_refused_under_an_imported_snapshot(unfilled, dsn):
    admin, reader = unfilled
    with psycopg.connect(dsn) as exporter:
        exporter.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        (snapshot,) = exporter.execute("SELECT pg_export_snapshot()").fetchone()
        admin.execute(FILL)
        assert reader.execute("SELECT near()").fetchone() == (1,)

        def under_the_old_snapshot():
            with reader.transaction():
                reader.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                reader.execute(f"SET TRANSACTION SNAPSHOT '{snapshot}'")
                return reader.execute("SELECT near()").fetchone()

        with pytest.raises(psycopg.errors.SerializationFailure, match="older than"):
            under_the_old_snapshot()
        assert under_the_old_snapshot() == (1,)
