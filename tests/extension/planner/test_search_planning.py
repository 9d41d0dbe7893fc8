"""Row estimates, partition pruning and the index on footprints."""

import numpy as np
import psycopg
import pytest
from search_catalog import PLACES, check, copy_with_ids, full_scan, plan_nodes, store_positions

from benchmarks._catalogue import positions


@pytest.fixture(scope="module")
def disc(module_conn):
    """A connection to the benchmark's catalogue, in small, with two kinds of index."""
    store_positions(module_conn, "source", zip(*positions(30_000), strict=True))
    copy_with_ids(module_conn, "stars")
    module_conn.execute("CREATE INDEX ON source (htm_id(ra, dec)); ANALYZE source")
    return module_conn


def misestimate(conn, query):
    node = plan_nodes(conn, query, ", ANALYZE")[0]
    ratio = node["Plan Rows"] / max(node["Actual Rows"], 1)
    return max(ratio, 1 / ratio)


@pytest.mark.parametrize(
    "search",
    [
        "stars WHERE htm_in_circle(ra, dec, {0}, {1}, {2})",
        "source WHERE htm_in_circle({0}, {1}, ra, dec, {2})",
        "stars WHERE htm_distance(ra, dec, {0}, {1}) < {2}",
        "stars WHERE htm_in_ellipse(ra, dec, {0}, {1}, {2} * 2, {2} / 2, 0)",
        "stars WHERE htm_in_region(ra, dec, htm_box({0}, {1}, {2} * 4, {2} / 2))",
    ],
)
def test_estimates_follow_the_shape_and_the_density(disc, search):
    shapes = zip(*positions(40, seed=5), np.geomspace(6, 40, 40), strict=True)
    errors = [misestimate(disc, "SELECT FROM " + search.format(*shape)) for shape in shapes]
    assert np.quantile(errors, 0.9) < 2


@pytest.mark.parametrize(
    "on",
    ["htm_in_circle(b.ra, b.dec, a.ra, a.dec, {})", "htm_distance(a.ra, a.dec, b.ra, b.dec) < {}"],
)
@pytest.mark.parametrize("radius", [1 / 3600, 2])
def test_estimates_of_a_crossmatch(disc, on, radius):
    query = f"SELECT FROM source a JOIN stars b ON {on.format(radius)} WHERE a.id < 2000"
    assert misestimate(disc, query) < 3


def test_estimates_in_a_small_field_that_lies_on_four_faces(conn):
    store_positions(conn, "field", np.random.default_rng(1).uniform(-2, 2, (10_000, 2)))
    conn.execute("CREATE INDEX ON field (htm_id(ra, dec)); ANALYZE field")
    for shape in ["0, 0, 0.5", "0, 0, 2", "1, 1, 0.5", "1, 0, 0.5", "0, 0, 30"]:
        assert misestimate(conn, f"SELECT FROM field WHERE htm_in_circle(ra, dec, {shape})") < 3


def test_most_of_the_sky_is_read_without_the_index_unless_its_hits_fit_in_memory(disc):
    query = "SELECT FROM source WHERE htm_distance(ra, dec, 0, 0) < 179"
    assert plan_nodes(disc, query)[0]["Node Type"] == "Custom Scan"
    with disc.transaction():
        disc.execute("SET LOCAL work_mem = '64kB'")
        assert plan_nodes(disc, query)[0]["Node Type"] == "Seq Scan"


def partitions_run(conn, query):
    nodes = plan_nodes(conn, query, ", ANALYZE")
    return {n["Relation Name"] for n in nodes if "Relation Name" in n and n["Actual Loops"]}


def partitions_holding(conn, condition):
    rows = full_scan(conn, f"SELECT tableoid::regclass::text FROM parts WHERE {condition}")
    return {row[0] for row in rows}


@pytest.mark.parametrize(
    "condition",
    [
        "htm_in_circle(ra, dec, {}, {}, 3)",
        "htm_distance({}, {}, ra, dec) <= 3",
        "htm_in_ellipse(ra, dec, {}, {}, 3, 3, 0)",
        "htm_in_region(ra, dec, htm_circle({}, {}, 3))",
    ],
)
def test_a_constant_shape_is_planned_only_for_the_partitions_that_it_touches(db, condition):
    for place in PLACES:
        query = f"SELECT id FROM parts WHERE {condition.format(*place)}"
        assert partitions_run(db, query) == partitions_holding(db, condition.format(*place))
        assert "htmid" not in str([node.get("Filter") for node in plan_nodes(db, query)])
        assert check(db, query)


@pytest.mark.parametrize(
    "layout",
    [
        """PARTITION BY HASH (id);
        CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1)""",
        f"""PARTITION BY RANGE (htm_id(ra, dec));
        CREATE TABLE t0 PARTITION OF t FOR VALUES FROM (MINVALUE) TO ({12 << 40});
        CREATE TABLE t1 PARTITION OF t DEFAULT""",
        f"""PARTITION BY RANGE (mag);
        CREATE TABLE t0 PARTITION OF t FOR VALUES FROM (0) TO (9);
        CREATE TABLE t1 PARTITION OF t DEFAULT PARTITION BY RANGE (htm_id(ra, dec));
        CREATE TABLE t10 PARTITION OF t1 FOR VALUES FROM (MINVALUE) TO ({12 << 40});
        CREATE TABLE t11 PARTITION OF t1 DEFAULT""",
        """; CREATE TABLE t0 (extra int) INHERITS (t);
        INSERT INTO t0 TABLE probes; CREATE INDEX ON t0 (htm_id(ra, dec))""",
    ],
    ids=["hash", "id expression", "two levels", "inheritance"],
)
def test_a_family_of_tables_with_an_expression_index(db, layout):
    distance = "htm_distance(t.ra, t.dec, 0, 0)"
    with db.transaction(force_rollback=True):
        db.execute(f"""
            CREATE TABLE t (LIKE source) {layout};
            INSERT INTO t TABLE source; CREATE INDEX ON t (htm_id(ra, dec)); ANALYZE t;
        """)
        for source, node in [
            ("t WHERE htm_in_circle(ra, dec, 0, 0, 1)", "HtmScan"),
            (f"t WHERE {distance} < 1", "HtmScan"),
            (f"probes p LEFT JOIN t ON {distance} < 1e-9 WHERE p.id < 3", "HtmScan"),
            ("probes p JOIN t ON htm_distance(t.ra, t.dec, p.ra, p.dec) < 1e-3", "HtmJoin"),
            (f"t ORDER BY {distance} LIMIT 9", "HtmNearest"),
        ]:
            assert check(db, f"SELECT {distance} FROM {source}", node)


def test_an_empty_region_reaches_no_partition(db):
    assert not partitions_run(db, "SELECT FROM parts WHERE htm_in_region(ra, dec, 'REGION')")


@pytest.mark.parametrize(
    "join",
    [
        "parts s LEFT JOIN probes p ON p.id = s.id AND {}",
        "probes p LEFT JOIN parts s ON p.id = s.id % 200 AND {}",
        "probes p FULL JOIN parts s ON p.id = s.id AND {}",
        "parts s WHERE NOT EXISTS (SELECT FROM probes p WHERE p.id = s.id % 200 AND {})",
        "probes p LEFT JOIN parts s ON p.id = s.id WHERE s.id IS NULL OR {}",
    ],
)
def test_pruning_keeps_the_rows_that_an_outer_join_keeps(db, join):
    cone = "htm_in_circle(s.ra, s.dec, 56.75, 24.12, 1)"
    query = f"SELECT count(*), count(s.id), sum(s.id) FROM {join.format(cone)}"
    assert db.execute(query).fetchall() == full_scan(db, query)


@pytest.mark.parametrize(
    "condition",
    [
        "htm_in_circle(ra, dec, (SELECT 0), 0, 0.5)",
        "htm_in_region(ra, dec, (SELECT htm_circle(56.75, 24.12, 1)))",
        "htm_distance(ra, dec, 0, 90) < length(current_schema()) / 10.0",
    ],
)
def test_a_shape_known_only_at_run_time_prunes_then(db, condition):
    query = f"SELECT id FROM parts WHERE {condition}"
    assert partitions_run(db, query) == partitions_holding(db, condition)
    assert check(db, query)


def test_an_index_on_footprints_serves_htm_in_region(db):
    db.execute("""
        CREATE TEMP TABLE fields AS SELECT id, htm_circle(ra, dec, mag / 10) AS footprint
            FROM source WHERE htm_id(ra, dec) IS NOT NULL AND id < 900;
        CREATE INDEX ON fields USING gist (footprint);
        ANALYZE fields;
    """)
    for query in [
        "SELECT id FROM fields WHERE htm_in_region(56.75, 24.12, footprint){}",
        "SELECT f.id FROM probes p JOIN fields f ON htm_in_region(p.ra, p.dec, footprint){}",
    ]:
        indexed, tested = query.format(""), query.format(" IS TRUE")
        assert "fields_footprint_idx" in {n.get("Index Name") for n in plan_nodes(db, indexed)}
        assert sorted(db.execute(indexed)) == sorted(db.execute(tested)) != []


def test_only_the_touched_shard_is_asked_and_it_uses_its_index(cluster):
    with cluster.connect() as conn:
        conn.execute("CREATE EXTENSION htm; CREATE EXTENSION postgres_fdw")
        store_positions(conn, "source", zip(*positions(3000), strict=True))
        copy_with_ids(conn, "stars")
        place = f"host '{conn.info.host}', port '{conn.info.port}', extensions 'htm'"
        conn.execute(f"""
            CREATE SERVER up FOREIGN DATA WRAPPER postgres_fdw OPTIONS ({place}, dbname 'postgres');
            CREATE SERVER gone FOREIGN DATA WRAPPER postgres_fdw OPTIONS ({place}, dbname 'gone');
            CREATE USER MAPPING FOR CURRENT_USER SERVER up;
            CREATE USER MAPPING FOR CURRENT_USER SERVER gone;
            CREATE TABLE sky (LIKE stars INCLUDING CONSTRAINTS) PARTITION BY RANGE (htmid);
            CREATE FOREIGN TABLE south PARTITION OF sky FOR VALUES FROM (MINVALUE) TO ({12 << 40})
                SERVER gone;
            CREATE FOREIGN TABLE north PARTITION OF sky FOR VALUES FROM ({12 << 40}) TO (MAXVALUE)
                SERVER up OPTIONS (table_name 'stars');
        """)
    for condition in [
        "htm_in_circle(ra, dec, 0, 45, 10)",
        "htm_distance(ra, dec, 0, 45) < 10",
        "htm_in_region(ra, dec, 'CIRCLE J2000 0 45 600')",
    ]:
        query = f"SELECT id FROM sky WHERE {condition}"
        with cluster.connect() as conn:
            found = conn.execute(query).fetchall()
            (scan,) = plan_nodes(conn, query, ", VERBOSE")
            assert sorted(found) == sorted(check(conn, scan["Remote SQL"])) != []
    with cluster.connect() as conn:
        conn.execute("SET plan_cache_mode = force_generic_plan")
        conn.execute("PREPARE cone AS SELECT id FROM sky WHERE htm_in_circle(ra, dec, $1, $2, 10)")
        assert sorted(conn.execute("EXECUTE cone (0, 45)")) == sorted(found)
        with pytest.raises(psycopg.OperationalError, match="gone"):
            conn.execute("EXECUTE cone (0, 5)")
