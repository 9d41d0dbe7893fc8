"""Every method of HtmJoin in every type of join, against the pairs that a full scan finds."""

import threading
import time
from collections import Counter

import psycopg
import pytest
from join_support import PARALLEL, join_node, nodes_named
from search_catalog import check, custom_nodes, full_scan, plan_nodes

MATCH = "htm_in_circle(b.ra, b.dec, a.ra, a.dec, 0.001)"
TABLES = """
    CREATE SCHEMA joins;
    SET search_path = joins, public;
    CREATE TABLE few AS SELECT id, ra, dec, mag, nullif(mag, 3) ^ 3 / 2000 AS r,
            CASE WHEN id % 9 > 0 THEN repeat(name, id % 50) END AS name FROM probes
        WHERE id < 120 OR htm_id(ra, dec) IS NULL;
    CREATE TABLE many AS SELECT id, ra, dec, mag, nullif(mag, 3) ^ 3 / 2000 AS r,
            CASE WHEN id % 9 > 0 THEN name END AS name FROM source
        WHERE id < 1500 OR htm_id(ra, dec) IS NULL;
    ALTER TABLE few ADD field htm_region;
    ALTER TABLE many ADD field htm_region;
    UPDATE few SET field = htm_circle(ra, dec, r) - htm_circle(ra, dec, 1e-5)
        WHERE htm_id(ra, dec) IS NOT NULL;
    UPDATE many SET field = htm_circle(ra, dec, r) WHERE htm_id(ra, dec) IS NOT NULL AND id % 4 = 0;
    CREATE TABLE indexed AS TABLE many;
    CREATE INDEX ON indexed (htm_id(ra, dec));

    -- Each row of `shuffled` has one counterpart in `ordered`, which is stored by id.
    CREATE TABLE shuffled AS SELECT n AS id, n * 137.507764 % 360 + 0::float8 AS ra,
        asind(n * 0.7548776662 % 1 * 2 - 1) AS dec FROM generate_series(1, 30000) n;
    CREATE TABLE ordered AS TABLE shuffled ORDER BY id;
    CREATE INDEX by_id ON ordered (htm_id(ra, dec));
    CLUSTER ordered USING by_id;
    ANALYZE few, many, indexed, shuffled, ordered;
"""
CONDITIONS = {
    "constant": MATCH,
    "radius of few": "htm_in_circle(b.ra, b.dec, a.ra, a.dec, a.r)",
    "radius of many": "3600 * htm_distance(b.ra, b.dec, a.ra, a.dec) < b.r * 360",
    "radius of both": "htm_distance(a.ra, a.dec, b.ra, b.dec) <= least(0.01, a.r * b.r)",
    "ellipse": "htm_in_ellipse(b.ra, b.dec, a.ra, a.dec, a.r, a.r / 9, a.id)",
    "region of few": "htm_in_region(b.ra, b.dec, a.field)",
    "region of many": "htm_in_region(a.ra, a.dec, b.field)",
    "tree": "(htm_in_region(b.ra, b.dec, a.field) AND b.id % 2 = 0"
    " OR htm_in_circle(b.ra, b.dec, a.ra + 180, -a.dec, 0.1))",
}
OTHERS = " AND a.mag <> 7 AND b.mag <> 14 AND (a.id + b.id) % 5 > 0"
NONE = (None, None)


@pytest.fixture(scope="module")
def tables(search_dsn):
    with psycopg.connect(search_dsn, autocommit=True) as conn:
        conn.execute(TABLES)
        yield
        conn.execute("DROP SCHEMA joins CASCADE")


@pytest.fixture
def db(db, tables):
    db.execute("SET search_path = joins, public; SET enable_seqscan = on")
    return db


def every_join(db, many, on):
    """A query for each type of join of `few a` with `many b`, and its rows."""
    both = "SELECT a.id, a.name, b.id, b.name FROM few a"
    pairs = full_scan(db, f"{both} JOIN {many} b ON {on}")
    assert pairs
    few_matched, many_matched = {pair[:2] for pair in pairs}, {pair[2:] for pair in pairs}
    few_alone = set(db.execute("SELECT id, name FROM few")) - few_matched
    many_alone = set(db.execute(f"SELECT id, name FROM {many}")) - many_matched
    left, right = [row + NONE for row in few_alone], [NONE + row for row in many_alone]
    of_few = f"SELECT id, name FROM few a WHERE {{}} EXISTS (SELECT FROM {many} b WHERE {on})"
    of_many = f"SELECT id, name FROM {many} b WHERE {{}} EXISTS (SELECT FROM few a WHERE {on})"
    return {
        f"{both} JOIN {many} b ON {on}": pairs,
        f"{both} LEFT JOIN {many} b ON {on}": pairs + left,
        f"{both} RIGHT JOIN {many} b ON {on}": pairs + right,
        f"{both} FULL JOIN {many} b ON {on}": pairs + left + right,
        of_few.replace("{}", ""): few_matched,
        of_few.replace("{}", "NOT"): few_alone,
        of_many.replace("{}", ""): many_matched,
        of_many.replace("{}", "NOT"): many_alone,
    }


def assert_rows(db, query, rows):
    assert Counter(db.execute(query, prepare=False)) == Counter(rows), query


@pytest.mark.parametrize("condition", CONDITIONS)
def test_every_join_with_no_index(db, condition):
    joins = every_join(db, "many", CONDITIONS[condition] + OTHERS)
    methods, types = set(), set()
    for work_mem in "4MB", "64kB":
        db.execute(f"SET work_mem = '{work_mem}'")
        for query, rows in joins.items():
            assert_rows(db, query, rows)
            join = join_node(db, query)
            methods.add(join["Method"])
            types.add(join["Join Type"])
    assert ("Points First" if "of many" in condition else "Shapes First") in methods
    assert len(types) >= 5


@pytest.mark.parametrize("condition", ["constant", "radius of few", "radius of both", "tree"])
@pytest.mark.parametrize("work_mem", ["4MB", "64kB"])
def test_every_join_with_an_index(db, condition, work_mem):
    db.execute(f"SET work_mem = '{work_mem}'; SET enable_seqscan = off; SET enable_nestloop = off")
    swept = set()
    for query, rows in every_join(db, "indexed", CONDITIONS[condition] + OTHERS).items():
        assert_rows(db, query, rows)
        if "HtmSweep" in custom_nodes(db, query):
            swept.add(join_node(db, query)["Join Type"])
    assert swept == {"Inner", "Left", "Semi", "Anti", "Right Semi"}


@pytest.mark.parametrize(("radius", "method"), [("a.r", "Shapes First"), ("b.r", "Points First")])
def test_both_sides_spill(db, radius, method):
    db.execute("SET work_mem = '64kB'")
    db.execute("CREATE TEMP VIEW few AS SELECT id, ra, dec, r, repeat('x', 900) || id AS name"
               " FROM joins.few OFFSET 0")  # fmt: skip
    on = f"htm_in_circle(b.ra, b.dec, a.ra, a.dec, {radius})"
    spilled = []
    for query, rows in every_join(db, "many", on).items():
        assert_rows(db, query, rows)
        join = join_node(db, query, ", ANALYZE")
        if join["Spilled"] > 300:
            spilled.append(join["Method"])
    assert spilled.count(method) >= 4


@pytest.mark.parametrize("many", ["many", "indexed"])
@pytest.mark.parametrize("condition", ["radius of few", "radius of many"])
@pytest.mark.slow
def test_every_join_in_parallel(db, condition, many):
    joins = every_join(db, many, CONDITIONS[condition] + OTHERS)
    db.execute(f"{PARALLEL} SET work_mem = '64kB'")
    parallel = 0
    for query, rows in joins.items():
        assert_rows(db, query, rows)
        top = plan_nodes(db, query)[0]
        parallel += top["Node Type"] == "Gather" and bool(nodes_named(top["Plans"], "HtmJoin"))
    assert parallel >= 4


@pytest.mark.parametrize(
    ("outer", "leader_helps"), [("shuffled", "on"), ("shuffled", "off"), ("ordered", "on")]
)
@pytest.mark.slow
def test_workers_share_one_sweep(db, leader_helps, outer):
    db.execute(f"{PARALLEL} SET parallel_leader_participation = {leader_helps}")
    db.execute("SET work_mem = '128kB'; SET enable_material = off; SET random_page_cost = 1")
    on = f"{MATCH} AND (a.id + b.id) % 4 = 0"
    totals = f"SELECT count(*), sum(a.id), sum(b.id) FROM {outer} a LEFT JOIN ordered b ON {on}"
    query = f"SELECT t.* FROM ({totals}) t RIGHT JOIN (VALUES (1), (2)) v ON true"
    assert db.execute(query).fetchall() == [(30000, 15000 * 30001, 15000 * 15001)] * 2
    join = join_node(db, query, ", ANALYZE")
    assert join["Parallel Aware"]
    assert join["Method"] == "Index Sweep"
    assert (join["Spilled"] > 0) == (outer == "shuffled")


def test_a_large_join_reads_each_page_once(db):
    db.execute("SET temp_buffers = 100; SET work_mem = '64kB'; SET random_page_cost = 1")
    db.execute("""
        CREATE TEMP TABLE wide AS SELECT *, repeat('x', 500) FROM ordered;
        CREATE INDEX ON wide (htm_id(ra, dec)); ANALYZE wide;
    """)
    (pages,) = db.execute("SELECT pg_total_relation_size('wide') / 8192").fetchone()
    query = f"SELECT FROM shuffled a JOIN wide b ON {MATCH}"
    join = join_node(db, query, ", ANALYZE, BUFFERS")
    assert (join["Method"], join["Actual Rows"]) == ("Index Sweep", 30000)
    assert pages / 2 < join["Local Read Blocks"] < 1.25 * pages


@pytest.mark.parametrize(
    ("query", "first_input"),
    [
        (f"SELECT FROM shuffled a LEFT JOIN ordered b ON {MATCH} LIMIT 500", 2336),
        (f"SELECT FROM shuffled a LEFT JOIN ordered b ON {MATCH} LIMIT 5", 32),
    ],
)
def test_a_limit_stops_the_sort(db, query, first_input):
    db.execute("SET random_page_cost = 1")
    assert join_node(db, query, ", ANALYZE")["Plans"][0]["Actual Rows"] == first_input


def test_a_limit_stops_the_stream(db):
    query = f"SELECT FROM many b WHERE EXISTS (SELECT FROM few a WHERE {MATCH}) LIMIT 50"
    assert join_node(db, query, ", ANALYZE")["Plans"][1]["Actual Rows"] < 1000


@pytest.mark.parametrize(
    ("negation", "inner"), [("", "ordered"), ("NOT", "ordered"), ("", "shuffled")]
)
def test_the_first_match_settles_a_row(db, negation, inner):
    db.execute("SET enable_nestloop = off; SET random_page_cost = 1")
    near = "htm_in_circle(b.ra, b.dec, a.ra, a.dec, 40 + a.mag)"
    query = f"SELECT id FROM few a WHERE {negation} EXISTS (SELECT FROM {inner} b WHERE {near})"
    assert check(db, query, "HtmJoin")
    nodes = plan_nodes(db, query, ", ANALYZE")
    assert nodes[0]["Pairs Rejected"] < 200 * 100  # each circle holds some 5,000 rows
    sweeps = nodes_named(nodes, "HtmSweep")
    assert [sweep["Candidates"] < 200 * 100 for sweep in sweeps] == [True] * (inner == "ordered")


@pytest.mark.parametrize(
    ("outer", "inner", "radius"),
    [
        ("shuffled", "ordered", "0.001"),
        ("shuffled", "shuffled", "0.001"),
        ("(SELECT * FROM shuffled LIMIT 3000)", "ordered", "5"),
        ("(SELECT *, repeat('x', 9000) || id FROM shuffled LIMIT 2500)", "shuffled", "0.001"),
    ],
)
@pytest.mark.slow
def test_memory_stays_within_work_mem(db, outer, inner, radius):
    db.execute("SET work_mem = '512kB'; SET random_page_cost = 1; SET cursor_tuple_fraction = 1")
    on = f"htm_in_circle(b.ra, b.dec, a.ra, a.dec, {radius})"
    query = f"SELECT a FROM {outer} a LEFT JOIN {inner} b ON {on}"
    used = "SELECT sum(total_bytes) FROM pg_backend_memory_contexts WHERE name ~ 'HtmJoin'"
    assert join_node(db, query)
    sizes = []
    with db.transaction():
        db.execute(f"DECLARE c NO SCROLL CURSOR FOR {query}")
        while db.execute(f"MOVE {500 * 2 ** min(len(sizes), 4)} IN c").rowcount:
            sizes.append(db.execute(used).fetchone()[0])
    assert 100_000 < max(sizes) <= 512 * 1024


@pytest.mark.parametrize(
    "source",
    [
        "listed",
        "(SELECT * FROM many ORDER BY mag LIMIT 1000)",
        "(VALUES (1, 0, 0), (2, 56.75, 24.12), (3, NULL, 0), (4, 0, 91), (5, 7, 90))",
        "(SELECT * FROM unnest('{1,2}'::int[], '{0,90}'::real[], '{0,0}'::numeric[]))",
        "(SELECT id, ra, dec FROM many JOIN (SELECT id FROM source WHERE mag > 3) j USING (id))",
        "(SELECT id, ra, dec FROM many UNION ALL SELECT -1, 0, 0)",
        "(SELECT * FROM many WHERE mag + 0 = 2 * mag - 4 AND id + 0 = id)",  # expects one row
        "(SELECT * FROM many WHERE id < 0)",
        "barrier",
    ],
)
def test_any_source_of_rows(db, source):
    db.execute("CREATE TEMP VIEW barrier WITH (security_barrier) AS TABLE many")
    head = "WITH listed AS MATERIALIZED (TABLE many) SELECT a.id, b.id FROM few a"
    for kind in "LEFT", "RIGHT":
        check(db, f"{head} {kind} JOIN {source} b (id, ra, dec) ON {MATCH}", "HtmJoin")


@pytest.mark.parametrize("many", ["many", "indexed"])
@pytest.mark.parametrize("work_mem", ["4MB", "64kB"])
def test_rescans(db, many, work_mem):
    db.execute(f"SET work_mem = '{work_mem}'")
    on = "htm_in_circle(b.ra, b.dec, a.ra, a.dec, a.r * n) AND b.mag > n"
    pairs = f"FROM few a LEFT JOIN {many} b ON {on} WHERE a.mag < 6 * n"
    stopped = f"EXISTS (SELECT {pairs} AND coalesce(b.id, 0) > 1000 * n)"
    query = f"SELECT (SELECT sum(length(a.name) + b.id) {pairs}), {stopped}"
    check(db, f"{query} FROM (VALUES (1), (3), (0), (2)) v (n)", "HtmJoin")


def test_a_condition_on_one_side_guards_its_arguments(db):
    text = "(SELECT id, CASE WHEN mag > 3 THEN ra::text ELSE '?' END AS ra, dec FROM many OFFSET 0)"
    near = "htm_in_circle(b.ra::float8, b.dec, a.ra, a.dec, a.mag / 100 - 0.1)"
    query = f"FROM few a FULL JOIN {text} b ON a.mag > 10 AND b.ra <> '?' AND {near}"
    pairs = full_scan(db, "SELECT a.id, b.id " + query.replace("FULL", "LEFT"))
    found = db.execute(f"SELECT a.id, b.id {query}").fetchall()
    assert Counter(row for row in found if row[0] is not None) == Counter(pairs)


def test_a_foreign_table(db):
    if not db.execute("SELECT FROM pg_available_extensions WHERE name = 'file_fdw'").rowcount:
        pytest.skip("the server has no file_fdw")
    with db.transaction(force_rollback=True):
        db.execute(r"""
            CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
            CREATE FOREIGN TABLE listed (id int, ra float8, dec float8) SERVER files
                OPTIONS (format 'csv', program 'printf "1,0,0\n2,,5\n3,56.75,24.12\n"');
        """)
        query = f"SELECT a.id, b.id FROM listed a LEFT JOIN many b ON {MATCH}"
        assert {row[0] for row in check(db, query, "HtmJoin") if row[1] is not None} == {1, 3}


def test_a_moc_for_each_row(db):
    db.execute("""
        CREATE TEMP VIEW few AS
            SELECT *, htm_moc(field, 8) AS cells FROM joins.few WHERE id % 3 = 0 OFFSET 0
    """)
    for query, rows in every_join(db, "many", "htm_in_moc(b.ra, b.dec, a.cells)").items():
        assert_rows(db, query, rows)
        assert join_node(db, query)


def test_a_null_leading_id_matches_nothing(db):
    near = "htm_in_circle(nullif(b.mag, 7)::bigint, b.ra, b.dec, a.ra, a.dec, 0.1)"
    assert check(db, f"SELECT a.id, b.id FROM few a JOIN many b ON {near}", "HtmJoin")


@pytest.mark.parametrize("table", ["many", "indexed"])
def test_nothing_is_computed_from_a_hidden_row(db, table):
    with db.transaction(force_rollback=True):
        db.execute(f"""
            CREATE ROLE join_reader;
            CREATE VIEW barrier WITH (security_barrier) AS SELECT * FROM {table} WHERE mag > 0;
            GRANT USAGE ON SCHEMA joins TO join_reader;
            GRANT SELECT ON few, {table}, barrier TO join_reader;
            ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY shown ON {table} USING (mag > 0);
            SET LOCAL ROLE join_reader;
        """)
        for source in table, "barrier":
            for near in [
                "htm_in_circle(b.ra + 0 / b.mag, b.dec, a.ra, a.dec, a.r)",
                "htm_in_circle(b.ra, b.dec, a.ra, a.dec, 0.1 / b.mag)",
                f"{MATCH} AND a.id / b.mag >= 0",
            ]:
                assert check(
                    db, f"SELECT a.id, b.id FROM few a JOIN {source} b ON {near}", "HtmJoin"
                )


CHANGES = [
    "UPDATE {} b SET mag = -1 FROM few a WHERE {} RETURNING b.id",
    "DELETE FROM {} b USING few a WHERE {} RETURNING b.id",
    "UPDATE {} b SET mag = -1 WHERE EXISTS (SELECT FROM few a WHERE {}) RETURNING b.id",
    "DELETE FROM {} b WHERE NOT EXISTS (SELECT FROM few a WHERE NOT a.id < 0 AND {}) RETURNING id",
    "SELECT b.id FROM {} b JOIN few a ON {} FOR UPDATE OF b",
]


@pytest.mark.parametrize("statement", CHANGES)
@pytest.mark.parametrize("radius", ["a.r", "b.r"])
def test_changed_rows_are_joined_again(db, search_dsn, statement, radius):
    db.execute("DROP TABLE IF EXISTS changed; CREATE TABLE changed AS TABLE many; ANALYZE changed")
    statement = statement.format("changed", f"htm_in_circle(b.ra, b.dec, a.ra, a.dec, {radius})")
    assert custom_nodes(db, statement) == {"HtmJoin"}
    with db.transaction(force_rollback=True):
        before = {row[0] for row in full_scan(db, statement)}
    leaver, stayer = sorted(before)[-2:]
    # A row with no radius or position matches nothing, and a NOT EXISTS keeps that one.
    change = f"""
        UPDATE changed SET ra = NULL WHERE id = {leaver};
        UPDATE changed SET name = 'renamed' WHERE id = {stayer};
    """
    with db.transaction(force_rollback=True):
        db.execute(change)
        expected = {row[0] for row in full_scan(db, statement)}
    assert stayer in expected
    assert (leaver in expected) == ("NOT EXISTS" in statement)

    found = []
    with psycopg.connect(search_dsn, options="-c search_path=joins,public") as other:
        waiter = threading.Thread(target=lambda: found.extend(other.execute(statement)))
        with db.transaction():
            db.execute(change)
            blockers = f"SELECT pg_blocking_pids({other.info.backend_pid})"
            waiter.start()
            while waiter.is_alive() and not db.execute(blockers).fetchone()[0]:
                time.sleep(0.01)
        waiter.join()
    assert {row[0] for row in found} == expected
