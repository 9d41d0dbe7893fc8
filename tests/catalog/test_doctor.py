"""The health check: each fault is found, its cure cures it, and Q3C is replaced under a reader."""

import json
import shlex
import subprocess
import threading

import psycopg
import pytest
from search_catalog import custom_nodes, plan_nodes

from htmcore import catalog

ROWS = """SELECT n AS id, (n * 137.50776) % 360.0::numeric AS ra, asind(n / 5000.5 - 1) AS dec
    FROM generate_series(1, 10000) n"""
TABLE = f"""CREATE TABLE "My stars" AS SELECT id, ra::float8, dec FROM ({ROWS}) r
    ORDER BY md5(id::text)"""


@pytest.fixture
def healthy(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(TABLE)
        catalog.backfill("My stars", dsn=dsn, mode="rewrite")
        conn.execute('ALTER TABLE "My stars" SET (autovacuum_enabled = off)')
        yield conn


def test_a_healthy_database(healthy, dsn, cli):
    assert cli("doctor", "--dsn", dsn)[:2] == (0, "No faults found.\n")


UNCHECKED = "ALTER TABLE {t} DROP CONSTRAINT htm_htmid_check"
FAULTS = {
    "invalid_index": "UPDATE pg_index SET indisvalid = false WHERE indrelid = '{t}'::regclass",
    "missing_index": 'DROP INDEX "My stars_htmid_idx"',
    "disabled_trigger": "ALTER TABLE {t} DISABLE TRIGGER USER",
    "unfinished_backfill": UNCHECKED
    + """; ALTER TABLE {t} ADD CONSTRAINT htm_htmid_check
        CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec)) NOT VALID""",
    "wrong_ids": UNCHECKED
    + """; DROP TRIGGER zz_htm_set_htmid ON {t};
        UPDATE {t} SET htmid = htmid + 1000 WHERE id % 500 = 0""",
    "stale_statistics": "INSERT INTO {t} SELECT id, ra, dec FROM {t} WHERE htmid > 12e12",
    "unordered": "CREATE INDEX i ON {t} (md5(id::text)); CLUSTER {t} USING i; ANALYZE {t}",
}


@pytest.mark.parametrize("kind", FAULTS)
def test_each_fault_is_found_and_cured(healthy, dsn, cli, kind):
    healthy.execute(FAULTS[kind].format(t='"My stars"'))
    code, out, _ = cli("doctor", "--json", "--dsn", dsn)
    (finding,) = json.loads(out)["findings"]
    assert (finding["kind"], code) == (kind, int(kind != "unordered"))
    if finding["cure"].startswith("htmcore "):
        assert cli(*shlex.split(finding["cure"])[1:], "--dsn", dsn).code == 0
    else:
        healthy.execute(finding["cure"])
    assert kind not in {finding.kind for finding in catalog.doctor(dsn=dsn).findings}


def test_it_creates_nothing(empty_dsn):
    assert [finding.kind for finding in catalog.doctor(dsn=empty_dsn).findings] == ["no_extension"]
    with psycopg.connect(empty_dsn) as conn:
        assert conn.execute("SELECT FROM pg_extension WHERE extname = 'htm'").rowcount == 0


def test_versions_that_differ(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        for version, kind in [("0.1.0", "old_extension"), ("9.0", "old_files")]:
            conn.execute("UPDATE pg_extension SET extversion = %s WHERE extname = 'htm'", [version])
            assert [finding.kind for finding in catalog.doctor(dsn=dsn).findings] == [kind]


ARCHIVE = f"""
    CREATE EXTENSION q3c;
    CREATE TABLE stars AS SELECT id, ra::float8, dec, q3c_ang2ipix(ra, dec) AS cell FROM ({ROWS}) r;
    CREATE INDEX ON stars (q3c_ang2ipix(ra, dec));
    CLUSTER stars USING stars_q3c_ang2ipix_idx;
    CREATE TABLE "Split %" (id int, ra real, dec real) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF "Split %" FOR VALUES FROM (0) TO (5000);
    CREATE TABLE high PARTITION OF "Split %" DEFAULT;
    INSERT INTO "Split %" {ROWS};
    CREATE INDEX ON "Split %" (q3c_ang2ipix(ra, dec));
    CREATE TABLE made (ra float8, dec float8, ipix bigint GENERATED ALWAYS AS
        (q3c_ang2ipix(ra, dec)) STORED);
    INSERT INTO made VALUES (1, 2);
    CREATE TABLE turned AS SELECT radians(ra) ra, radians(dec) AS dec, cell FROM stars LIMIT 9;
    CREATE INDEX ON turned (q3c_ang2ipix(degrees(ra), degrees(dec)));
    CREATE MATERIALIZED VIEW kept AS SELECT * FROM stars LIMIT 9;
    CREATE MATERIALIZED VIEW unfilled AS SELECT *, cell AS htmid FROM stars WITH NO DATA;
    CREATE VIEW field WITH (security_barrier) AS
        SELECT id, 'public.q3c_dist(' AS remark FROM stars
            WHERE q3c_radial_query(ra, dec, 10, 20, 5);
    CREATE FUNCTION bound(r float8) RETURNS bigint
        RETURN (SELECT count(*) FROM stars WHERE q3c_radial_query(ra, dec, 10, 20, r));
    CREATE FUNCTION named(r float8) RETURNS bigint LANGUAGE plpgsql
        AS 'BEGIN RETURN (SELECT count(*) FROM stars WHERE q3c_join(10, 20, ra, dec, r)); END';
    ANALYZE;
"""
QUERIES = [
    "SELECT * FROM field ORDER BY id",
    "SELECT id FROM stars WHERE q3c_radial_query(ra, dec, 200, -20, 4) ORDER BY id",
    'SELECT id FROM "Split %" WHERE q3c_radial_query(ra, dec, 200, -20, 4) ORDER BY id',
    "SELECT bound(3), named(4)",
]


def run_script(dsn, script):
    psql = ["/usr/lib/postgresql/15/bin/psql", "-Xq", "-vON_ERROR_STOP=1", dsn]
    return subprocess.run(psql, input=script, text=True, capture_output=True, check=False)


def test_q3c_is_replaced_while_a_reader_runs(new_peer_database, cli):
    with new_peer_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(ARCHIVE)
        expected = [conn.execute(query).fetchall() for query in QUERIES]
        assert all(expected)
        found = {(finding.kind, finding.subject) for finding in catalog.doctor(dsn=dsn).findings}
        assert found >= {
            ("q3c_index", "public.stars_q3c_ang2ipix_idx"),
            ("q3c_view", "public.field"),
            ("q3c_function", "public.bound(double precision)"),
            ("q3c_function", "public.named(double precision)"),
            ("q3c_column", "public.stars.cell"),
            ("q3c_column", "public.made.ipix"),
            ("q3c_column", "public.turned.cell"),
            ("q3c_column", "public.kept.cell"),
        }
        faults, is_reading, is_done = [], threading.Event(), threading.Event()

        def read():
            with psycopg.connect(dsn, autocommit=True, options="-c enable_seqscan=off") as reader:
                while not is_done.is_set():
                    for query, rows in zip(QUERIES, expected, strict=True):
                        try:
                            assert reader.execute(query).fetchall() == rows
                            assert "Seq Scan" not in str(plan_nodes(reader, query))
                        except Exception as error:
                            faults.append(error)
                    is_reading.set()

        reader = threading.Thread(target=read)
        reader.start()
        is_reading.wait()
        try:
            switched = run_script(dsn, cli("doctor", "--sql", "--dsn", dsn).out)
            while "lock timeout" in switched.stderr:
                switched = run_script(dsn, cli("doctor", "--sql", "--dsn", dsn).out)
        finally:
            is_done.set()
            reader.join()
        assert (switched.returncode, faults) == (0, []), switched.stderr

        assert [conn.execute(query).fetchall() for query in QUERIES] == expected
        assert all(custom_nodes(conn, query) == {"HtmScan"} for query in QUERIES[:3])
        conn.execute("INSERT INTO made VALUES (3, 4); CLUSTER stars; ANALYZE")
        assert conn.execute("""SELECT
            (SELECT bool_and(cell = htm_id(ra, dec)) FROM stars)
                AND (SELECT bool_and(cell = htm_id(degrees(ra), degrees(dec))) FROM turned),
            (SELECT count(*) FROM made WHERE ipix = htm_id(ra, dec)),
            (SELECT reloptions FROM pg_class WHERE relname = 'field'),
            (SELECT count(*) FROM pg_extension WHERE extname = 'q3c')
        """).fetchone() == (True, 2, ["security_barrier=true"], 0)
        diagnosis = catalog.doctor(dsn=dsn)
        assert (diagnosis.is_healthy, diagnosis.switch_sql) == (True, None), diagnosis


def test_what_cannot_be_switched_is_named_and_keeps_working(new_peer_database):
    with new_peer_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(
            ARCHIVE + "CREATE MATERIALIZED VIEW m AS SELECT q3c_dist(ra, dec, 0, 0) FROM stars"
        )
        diagnosis = catalog.doctor(dsn=dsn)
        (obstacle,) = [f.subject for f in diagnosis.findings if f.kind == "q3c_obstacle"]
        assert "materialized view public.m" in obstacle
        assert "cannot drop extension q3c" in run_script(dsn, diagnosis.switch_sql).stderr
        assert custom_nodes(conn, QUERIES[0]) == {"HtmScan"}
        conn.execute("REFRESH MATERIALIZED VIEW m")
        conn.execute("DROP MATERIALIZED VIEW m")
        assert run_script(dsn, catalog.doctor(dsn=dsn).switch_sql).returncode == 0
