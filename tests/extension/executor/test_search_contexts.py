"""The scans in every setting in which the executor may run them."""

import secrets
import threading
import time

import psycopg
import pytest
from search_catalog import PLACES, TIED, check, copy_with_ids, custom_nodes, full_scan, plan_nodes

CONE = "htm_in_circle(ra, dec, 56.75, 24.12, 1)"
MATCH = "htm_in_circle(s.ra, s.dec, p.ra, p.dec, 0.001)"
NEAREST = "ORDER BY htm_distance(ra, dec, 56.75, 24.12) LIMIT 5"


@pytest.fixture
def other(search_dsn):
    with psycopg.connect(search_dsn, autocommit=True, options="-c enable_seqscan=off") as conn:
        yield conn


@pytest.fixture
def table(db):
    """The name of a copy of the catalogue that the test may change."""
    name = f"copy_{secrets.token_hex(4)}"
    copy_with_ids(db, name)
    yield name
    db.execute(f"RESET ROLE; DROP TABLE {name} CASCADE")


def ids(conn, query):
    return sorted(row[0] for row in conn.execute(query, prepare=False))


@pytest.mark.parametrize(
    ("query", "node"),
    [
        (f"SELECT id FROM stars WHERE {CONE}", "HtmScan"),
        ("SELECT id FROM stars WHERE htm_distance(ra, dec, 1, 2) < 1", "HtmScan"),
        (f"SELECT id FROM stars {NEAREST}", "HtmNearest"),
        (f"SELECT s.id FROM probes p JOIN stars s ON {MATCH}", "HtmJoin"),
    ],
)
def test_the_first_query_of_a_connection_needs_no_hint(search_dsn, query, node):
    with psycopg.connect(search_dsn) as conn:
        assert node in custom_nodes(conn, query)


def test_the_setting_turns_every_node_off(db):
    db.execute("SET htm.enable_scan = off")
    assert not custom_nodes(db, f"SELECT id FROM stars WHERE {CONE}")
    assert not custom_nodes(db, f"SELECT id FROM stars {NEAREST}")
    assert not custom_nodes(db, f"SELECT s.id FROM probes p JOIN stars s ON {MATCH}")


def test_an_empty_search_path(db):
    db.execute("SET search_path = ''")
    assert check(db, f"SELECT id FROM public.parts WHERE public.{CONE}")


@pytest.mark.parametrize(
    "source",
    [
        "renamed AS v (id, ra, dec)",
        "(SELECT id, ra, dec FROM stars UNION ALL SELECT id, ra, dec FROM by_expression) u",
        "(SELECT id, ra, dec FROM stars ORDER BY mag) ordered",
        "inlined",
        "probes p (n, x, y) LEFT JOIN stars ON id % 200 = n",
    ],
)
def test_views_subqueries_and_ctes(db, source):
    db.execute("CREATE TEMP VIEW renamed AS SELECT id AS n, ra AS x, dec AS y FROM stars")
    assert check(db, f"WITH inlined AS (TABLE stars) SELECT id FROM {source} WHERE {CONE}")


def test_materialized_ctes_and_views(db):
    assert check(db, f"WITH c AS MATERIALIZED (SELECT id FROM stars WHERE {CONE}) TABLE c")
    with db.transaction(force_rollback=True):
        db.execute(
            "CREATE MATERIALIZED VIEW m AS TABLE source; CREATE INDEX ON m (htm_id(ra, dec))"
        )
        assert check(db, f"SELECT id FROM m WHERE {CONE}")


@pytest.mark.parametrize("source", ["stars", "parts"])
def test_generic_plans(db, source):
    db.execute(f"""
        SET plan_cache_mode = force_generic_plan;
        PREPARE cone (numeric, real, float8) AS
            SELECT id FROM {source} WHERE htm_in_circle(ra, dec, $1, $2, $3);
        PREPARE field (htm_region) AS SELECT id FROM {source} WHERE htm_in_region(ra, dec, $1);
    """)
    assert custom_nodes(db, "EXECUTE cone (1, 2, 3)") == {"HtmScan"}
    assert custom_nodes(db, "EXECUTE field ('CIRCLE J2000 1 2 3')") == {"HtmScan"}
    for number, (ra, dec) in enumerate(PLACES):
        shape = f"{ra}, ({dec})::real, {10.0 ** (2 - number % 6)}"
        inside = ids(db, f"SELECT id FROM source WHERE htm_in_circle(ra, dec, {shape})")
        assert ids(db, f"EXECUTE cone ({shape})") == inside
        assert ids(db, f"EXECUTE field (htm_circle({shape}))") == inside
    assert ids(db, "EXECUTE cone (0, NULL, 1)") == ids(db, "EXECUTE field (NULL)") == []
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="swapped"):
        db.execute("EXECUTE cone (10, 100, 1)")


def test_a_cached_plan_goes_with_its_constraint(db, table):
    db.execute(f"PREPARE cone AS SELECT id FROM {table} WHERE {CONE}")
    before = ids(db, "EXECUTE cone")
    db.execute(f"ALTER TABLE {table} DROP CONSTRAINT {table}_check")
    db.execute(f"INSERT INTO {table} (id, ra, dec) VALUES (-1, 56.75, 24.12)")
    assert ids(db, "EXECUTE cone") == [-1, *before]


@pytest.mark.parametrize("source", ["stars", "by_brin", "parts"])
def test_rescans_keep_no_state(db, source):
    cone = "htm_in_circle(s.ra, s.dec, p.ra, p.dec, p.mag / 10)"
    check(db, f"SELECT id, (SELECT sum(s.id) FROM {source} s WHERE {cone}) FROM probes p")
    check(
        db, f"SELECT id FROM probes p WHERE id < 0 OR EXISTS (SELECT FROM {source} s WHERE {cone})"
    )


def test_cursors(db, table):
    with db.transaction():
        db.execute(f"DECLARE c SCROLL CURSOR WITH HOLD FOR SELECT id FROM {table} WHERE {CONE}")
        first = db.execute("FETCH 7 FROM c").fetchall()
        assert db.execute("FETCH BACKWARD 6 FROM c").fetchall() == first[-2::-1]
    db.execute("MOVE ABSOLUTE 0 IN c")
    assert ids(db, "FETCH ALL FROM c") == ids(db, f"SELECT id FROM source WHERE {CONE}")

    for tail in ["", "FOR UPDATE"]:
        with db.transaction(force_rollback=True):
            db.execute(f"DECLARE d NO SCROLL CURSOR FOR SELECT id FROM {table} WHERE {CONE} {tail}")
            third = db.execute("FETCH 3 FROM d").fetchall()[-1:]
            deleted = db.execute(f"DELETE FROM {table} WHERE CURRENT OF d RETURNING id")
            assert deleted.fetchall() == third


@pytest.mark.parametrize(
    "statement",
    [
        f"SELECT id FROM {{}} WHERE {CONE} FOR UPDATE",
        f"UPDATE {{}} SET ra = ra + 0.1, htmid = htm_id(ra + 0.1, dec) WHERE {CONE} RETURNING id",
        f"DELETE FROM {{}} WHERE {CONE} RETURNING id",
        f"SELECT s.id FROM probes p JOIN {{}} s ON {MATCH} FOR UPDATE OF s",
        f"UPDATE {{}} s SET mag = 0 FROM probes p WHERE {MATCH} RETURNING s.id",
        f"DELETE FROM {{}} s USING probes p WHERE {MATCH} RETURNING s.id",
    ],
)
@pytest.mark.parametrize("target", ["stars", "parts"])
def test_locking_and_changing_rows(db, target, statement):
    statement = statement.format(target)
    assert custom_nodes(db, statement) == {"HtmScan"}
    with db.transaction(force_rollback=True):
        found = ids(db, statement)
    with db.transaction(force_rollback=True):
        assert found == sorted(row[0] for row in full_scan(db, statement)) != []


@pytest.mark.parametrize(
    "statement",
    [
        f"SELECT id FROM {{}} WHERE {CONE} FOR UPDATE",
        f"UPDATE {{}} SET mag = 1 WHERE {CONE} RETURNING id",
        "UPDATE {} s SET mag = 1 FROM (VALUES (56.75, 24.12), (1, 89)) p (ra, dec)"
        " WHERE htm_in_circle(s.ra, s.dec, p.ra, p.dec, 1) AND s.dec < 80 RETURNING id",
    ],
)
def test_a_row_that_moves_while_it_is_awaited_is_tested_again(db, other, table, statement):
    leaver, stayer, *rest = ids(db, f"SELECT id FROM {table} WHERE {CONE}")
    found = []
    waiter = threading.Thread(target=lambda: found.extend(ids(other, statement.format(table))))
    with db.transaction():
        for row, ra in [(leaver, 200), (stayer, 56.8)]:
            moved = f"ra = {ra}, dec = 24, htmid = htm_id({ra}, 24)"
            db.execute(f"UPDATE {table} SET {moved} WHERE id = {row}")
        blockers = f"SELECT pg_blocking_pids({other.info.backend_pid})"
        waiter.start()
        while waiter.is_alive() and not db.execute(blockers).fetchone()[0]:
            time.sleep(0.01)
    waiter.join()
    assert found == [stayer, *rest]


@pytest.mark.parametrize(
    "tail",
    [
        "s WHERE htm_in_circle(ra, dec, 0, 0, 170)",
        "s ORDER BY htm_distance(ra, dec, 0, 0) LIMIT 100000",
        f"s JOIN probes p ON {MATCH}",
    ],
)
@pytest.mark.slow
def test_an_open_scan_outlives_page_splits_and_deletions(db, other, table, tail):
    crowd = f"""
        INSERT INTO {table} (id, ra, dec, htmid)
        SELECT -1, ra, dec + n * 1e-5, htm_id(ra, dec + n * 1e-5)
        FROM source, generate_series(1, 8) n WHERE id % 3 = {{}}
    """
    query = f"SELECT s.id FROM {table} {tail}"
    other.execute(crowd.format(0))
    other.execute(f"DELETE FROM {table} WHERE id = -1 OR ra BETWEEN 80 AND 200")
    expected = sorted(row[0] for row in full_scan(db, query))
    assert custom_nodes(db, query)
    with db.transaction():
        db.execute(f"DECLARE c NO SCROLL CURSOR FOR {query}")
        found = ids(db, "FETCH 300 FROM c")
        for remainder in range(3):
            other.execute(f"VACUUM (INDEX_CLEANUP on, TRUNCATE off) {table}")
            other.execute(crowd.format(remainder))
            found += ids(db, "FETCH 300 FROM c")
        found += ids(db, "FETCH ALL FROM c")
    assert sorted(found) == expected


@pytest.mark.slow
def test_each_snapshot_sees_its_own_version_of_a_row(db, other, table):
    nearest = "ORDER BY htm_distance(ra, dec, 56, 24), id LIMIT 50"
    queries = {
        f"SELECT id, mag, ctid FROM {table} WHERE {CONE}": "HtmScan",
        f"SELECT id, mag FROM {table} {nearest}": "HtmNearest",
        f"SELECT s.id, s.mag FROM probes p JOIN {table} s ON {MATCH} AND p.id < 30": "HtmJoin",
    }
    update = f"UPDATE {table} SET mag = mag + 1 WHERE id % 7 = 1"
    db.execute(f"DELETE FROM {table} WHERE id % 3 = 0")  # makes room for updates within a page
    for change in ["SELECT", update, update, f"DELETE FROM {table} WHERE id % 5 = 0"]:
        db.execute(f"VACUUM (TRUNCATE off) {table}")
        with other.transaction():
            other.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT")
            db.execute(change)
            for query, node in queries.items():
                assert check(db, query, node)
                assert check(other, query, node)


def test_serializable_transactions_see_their_conflict(db, other, table):
    for conn in db, other:
        conn.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        assert ids(conn, f"SELECT id FROM {table} WHERE htm_in_circle(ra, dec, 20, 20, 1e-4)") == []
    insert = f"INSERT INTO {table} (ra, dec, htmid) VALUES (20, 20, htm_id(20, 20)); COMMIT"
    db.execute(insert)
    with pytest.raises(psycopg.errors.SerializationFailure):
        other.execute(insert)
    other.execute("ROLLBACK")


@pytest.mark.parametrize("index", ["(htmid)", "(htmid DESC)", "USING brin (htmid)"])
def test_serializable_transactions_see_that_each_changed_what_the_other_read(
    db, other, table, index
):
    db.execute(f"DROP INDEX {table}_htmid_idx; CREATE INDEX ON {table} {index}")
    cones = [CONE, "htm_in_circle(ra, dec, 180, 0, 1)"]
    rows = []
    for conn, cone in zip([db, other], cones, strict=True):
        query = f"SELECT ctid FROM {table} WHERE {cone}"
        conn.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        assert custom_nodes(conn, query)
        rows.append(ids(conn, query)[0])
    db.execute(f"DELETE FROM {table} WHERE ctid = '{rows[1]}'; COMMIT")
    with pytest.raises(psycopg.errors.SerializationFailure):
        other.execute(f"DELETE FROM {table} WHERE ctid = '{rows[0]}'; COMMIT")
    other.execute("ROLLBACK")


@pytest.mark.parametrize("validator", ["db", "other"])
def test_a_snapshot_from_before_the_ids_were_filled_does_not_trust_them(
    db, other, table, validator
):
    db.execute(f"ALTER TABLE {table} DROP CONSTRAINT {table}_check")
    db.execute(f"UPDATE {table} SET htmid = NULL")
    query = f"SELECT id FROM {table} WHERE {CONE}"
    with other.transaction():
        other.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        db.execute(f"UPDATE {table} SET htmid = htm_id(ra, dec)")
        (db if validator == "db" else other).execute(f"ALTER TABLE {table} ADD {TIED}")
        assert ids(other, query) == ids(other, f"SELECT id FROM source WHERE {CONE}") != []
    with other.transaction():
        other.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        assert check(other, query)


def test_nor_does_a_function_that_runs_under_the_snapshot_of_a_long_query(db, other, table):
    db.execute(f"ALTER TABLE {table} DROP CONSTRAINT {table}_check")
    db.execute(f"UPDATE {table} SET htmid = NULL; ALTER TABLE {table} ADD {TIED} NOT VALID")
    other.execute(f"""
        CREATE FUNCTION pg_temp.in_cone() RETURNS bigint STABLE LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT count(*) FROM {table} WHERE {CONE}); END'
    """)
    with other.transaction():
        other.execute("DECLARE c CURSOR FOR SELECT pg_temp.in_cone()")
        db.execute(f"UPDATE {table} SET htmid = htm_id(ra, dec)")
        db.execute(f"ALTER TABLE {table} VALIDATE CONSTRAINT {table}_check")
        assert ids(other, "FETCH c") == ids(db, f"SELECT count(*) FROM source WHERE {CONE}")


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT id FROM {{}} WHERE {CONE}",
        "SELECT htm_distance(ra, dec, 10, 20) FROM {} ORDER BY 1 LIMIT 5",
        "SELECT b.id FROM probes a JOIN {} b ON htm_in_circle(b.ra, b.dec, a.ra, a.dec, 0.1)",
    ],
)
def test_a_plan_that_trusts_the_ids_is_refused_under_an_older_snapshot(db, other, table, query):
    db.execute(f"ALTER TABLE {table} DROP CONSTRAINT {table}_check")
    db.execute(f"UPDATE {table} SET htmid = NULL")
    with psycopg.connect(db.info.dsn, password=db.info.password) as exporter:
        exporter.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        (snapshot,) = exporter.execute("SELECT pg_export_snapshot()").fetchone()
        db.execute(f"UPDATE {table} SET htmid = htm_id(ra, dec)")
        db.execute(f"ALTER TABLE {table} ADD {TIED}")
        right = ids(db, query.format("source"))
        other.execute(f"PREPARE trusting AS {query.format(table)}")
        assert custom_nodes(other, "EXECUTE trusting")
        assert ids(other, "EXECUTE trusting") == right != []

        def under_the_old_snapshot():
            with other.transaction():
                other.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
                other.execute(f"SET TRANSACTION SNAPSHOT '{snapshot}'")
                return ids(other, "EXECUTE trusting")

        with pytest.raises(psycopg.errors.SerializationFailure, match="older than"):
            under_the_old_snapshot()
        assert under_the_old_snapshot() == right


def test_row_security_and_column_privileges(db):
    role = f"reader_{secrets.token_hex(4)}"
    with db.transaction(force_rollback=True):
        db.execute(f"""
            CREATE ROLE {role};
            GRANT SELECT (id, ra, dec) ON stars, parts, probes TO {role};
            ALTER TABLE stars ENABLE ROW LEVEL SECURITY;
            ALTER TABLE parts ENABLE ROW LEVEL SECURITY;
            CREATE POLICY even ON stars USING (id % 2 = 0);
            CREATE POLICY even ON parts USING (id % 2 = 0);
            SET LOCAL ROLE {role};
        """)
        for source in ["stars", "parts"]:
            for query, node in [
                (f"SELECT id FROM {source} WHERE {CONE} AND 1 / (1 - id % 2) = 1", "HtmScan"),
                (f"SELECT s.id FROM probes p JOIN {source} s ON {MATCH}", "HtmJoin"),
                (
                    f"SELECT id FROM {source} ORDER BY htm_distance(ra, dec, 9, 9) LIMIT 5",
                    "HtmNearest",
                ),
            ]:
                assert {row[0] % 2 for row in check(db, query, node)} == {0}
        scan = plan_nodes(db, f"SELECT id FROM stars WHERE {CONE}")[0]
        assert scan["Filter"].index("% 2") < scan["Filter"].index("htm_in_circle")
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            db.execute(f"SELECT mag FROM stars WHERE {CONE}")


@pytest.mark.parametrize("leader_helps", ["on", "off"])
def test_parallel_plans(db, leader_helps):
    db.execute(f"""
        SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
        SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0;
        SET max_parallel_workers_per_gather = 2; SET random_page_cost = 1;
        SET parallel_leader_participation = {leader_helps};
    """)
    wide = "htm_in_circle(ra, dec, 0, 0, 70)"
    for query, node in [
        (f"SELECT id FROM stars WHERE {wide}", "HtmScan"),
        (f"SELECT id FROM parts WHERE {wide}", "HtmScan"),
        (f"SELECT p.id, s.id FROM probes p LEFT JOIN stars s ON {MATCH}", "HtmJoin"),
    ]:
        db.execute(f"SET enable_seqscan = {node == 'HtmJoin'}")
        found = check(db, query, node)
        gather, *below = plan_nodes(db, query, ", ANALYZE")
        assert gather["Node Type"] == "Gather"
        assert gather["Actual Rows"] == len(found)
        if "stars WHERE" in query:
            assert below[0]["Parallel Aware"]
            assert below[0]["Candidates"] - below[0]["Rows Rejected"] == len(found)

    db.execute("SET enable_material = off")
    counted = f"SELECT count(*) FROM stars WHERE {wide}"
    check(db, f"SELECT * FROM ({counted}) c RIGHT JOIN (VALUES (1), (2), (3)) v ON true")


def test_a_long_join_can_be_cancelled(db):
    db.execute("SET statement_timeout = 100")
    with pytest.raises(psycopg.errors.QueryCanceled):
        db.execute("""
            SELECT count(*) FROM (SELECT generate_series(1, 1e9) AS n) g
            WHERE NOT EXISTS (SELECT FROM stars WHERE htm_in_circle(ra, dec, n, 0, 90))
        """)
