"""What a backfill leaves behind, in each mode and on each kind of table."""

import math
import threading
import time
import warnings

import psycopg
import pytest
from backfill_support import (
    IMPOSSIBLE,
    add_stars,
    assert_finished,
    assert_ids_right,
    dsn_of,
    make_stars,
    trigger,
    value,
)
from psycopg import sql

from htmcore import catalog
from htmcore.catalog._backfill import sample
from htmcore.errors import CatalogError, InvalidValueError, ServerError

COLUMN_MODES = ["online", "rewrite"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def backfill(conn):
    return lambda table="stars", **options: catalog.backfill(table, dsn=dsn_of(conn), **options)


@pytest.mark.parametrize("mode", COLUMN_MODES)
def test_sets_ids_and_counts_impossible_positions(conn, backfill, mode):
    make_stars(conn)
    conn.execute(f"INSERT INTO stars (ra, dec) VALUES {IMPOSSIBLE}, (0, 0), (360, 90), (-160, -90)")
    report = backfill(mode=mode, jobs=2, batch_rows=300)
    assert (report.ra, report.dec, report.column) == ("ra", "dec", "htmid")
    assert report.rows_without_position == 6
    assert report.rows_updated == (3003 if mode == "online" else 3009)
    assert assert_ids_right(conn) == 3009
    assert_finished(conn)
    stats = (
        "SELECT count(*) FROM pg_stats WHERE schemaname = current_schema() AND attname = 'htmid'"
    )
    assert value(conn, stats) == 1


@pytest.mark.parametrize("mode", COLUMN_MODES)
def test_empty_table(conn, backfill, mode):
    make_stars(conn, 0)
    assert backfill(mode=mode).rows_updated == 0
    assert_finished(conn)


def test_second_run_changes_nothing(conn, backfill):
    make_stars(conn)
    backfill()
    conn.execute("ALTER TABLE stars RENAME htmid TO cell; ALTER TABLE stars RENAME ra TO x")
    report = backfill()
    assert (report.ra, report.column, report.rows_updated) == ("x", "cell", 0)
    assert_finished(conn, column="cell")


def test_second_id_column_leaves_a_renamed_one_alone(conn, backfill):
    make_stars(conn, 100)
    conn.execute("ALTER TABLE stars ADD l float8 DEFAULT 100, ADD b float8 DEFAULT 20")
    backfill()
    conn.execute("ALTER TABLE stars RENAME htmid TO cell")
    backfill(ra="l", dec="b")
    conn.execute("INSERT INTO stars VALUES (0, 1, 2, 3, 4)")
    assert_ids_right(conn, column="cell")
    assert_ids_right(conn, ra="l", dec="b")


def test_updating_pages_in_shares_limits_bloat(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        make_stars(conn, 30_000)
        before = value(conn, "SELECT pg_relation_size('stars')")
        catalog.backfill("stars", dsn=dsn, jobs=1)
        # One UPDATE of every row gives 2.15.
        assert value(conn, "SELECT pg_relation_size('stars')") / before < 1.75


@pytest.mark.parametrize("mode", [*COLUMN_MODES, "index"])
@pytest.mark.parametrize("kind", ["real", "numeric(9, 5)", "integer"])
def test_other_number_types(conn, backfill, mode, kind):
    conn.execute(f'CREATE TABLE stars (id int, "RAJ2000" {kind}, "DEJ2000" {kind})')
    conn.execute("INSERT INTO stars VALUES (1, 200.12345, -33.3), (2, NULL, 1)")
    assert backfill(mode=mode).rows_without_position == 1
    assert backfill(mode=mode, dry_run=True).sql.count("CREATE") == 0
    if mode != "index":
        assert_ids_right(conn, ra="RAJ2000", dec="DEJ2000")


@pytest.mark.parametrize("mode", [*COLUMN_MODES, "index"])
@pytest.mark.parametrize(
    "name", ['a "b"; DROP TABLE x; --', "100%s {0} \\'", "étoile\n$$ x.y", "é" * 30, "Select"]
)
def test_any_legal_identifier(conn, backfill, mode, name):
    ra, dec, column = (name + suffix for suffix in (" r", " d", " h"))
    table = sql.Identifier(name).as_string()
    conn.execute(
        sql.SQL("CREATE TABLE {} AS SELECT 100.5::real {}, 20.5::float8 {}").format(
            *map(sql.Identifier, (name, ra, dec))
        )
    )
    report = backfill(name, ra=ra, dec=dec, column=column, mode=mode)
    again = backfill(report.table, mode=mode, dry_run=True)
    assert (again.ra, again.dec) == (ra, dec)
    assert "CREATE" not in again.sql
    if mode != "index":
        conn.execute(f"INSERT INTO {table} VALUES (1, 2)")
        assert assert_ids_right(conn, table, ra, dec, column) == 2
        assert_finished(conn, table, column)


@pytest.mark.parametrize("mode", COLUMN_MODES)
def test_partitions_with_their_own_column_order(conn, backfill, mode):
    conn.execute("""
        CREATE TABLE stars (id bigint, ra float8, dec float8) PARTITION BY RANGE (id);
        CREATE TABLE low (gone int, dec float8, ra float8, id bigint);
        ALTER TABLE low DROP gone;
        ALTER TABLE stars ATTACH PARTITION low FOR VALUES FROM (0) TO (1000);
        CREATE TABLE high PARTITION OF stars FOR VALUES FROM (1000) TO (9000)
            PARTITION BY HASH (id);
        CREATE TABLE high0 PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE high1 PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    """)
    add_stars(conn, "stars", 3000)
    assert backfill(mode=mode, jobs=3).rows_updated == 3000
    conn.execute("""
        CREATE TABLE later PARTITION OF stars DEFAULT;
        INSERT INTO stars VALUES (0, 5, 6), (9999, 7, 8);
        UPDATE stars SET id = id + 900, dec = -dec WHERE id BETWEEN 50 AND 150;
    """)
    assert assert_ids_right(conn) == 3002
    for table in ("stars", "low", "high", "high0", "high1", "later"):
        assert_finished(conn, table)


@pytest.mark.parametrize("mode", COLUMN_MODES)
def test_inheritance(conn, backfill, mode):
    make_stars(conn, 200)
    conn.execute("CREATE TABLE heir (extra int) INHERITS (stars)")
    add_stars(conn, "heir", 200)
    backfill(mode=mode)
    conn.execute("INSERT INTO heir VALUES (0, 1, 2)")
    assert assert_ids_right(conn) == 401
    assert_finished(conn)
    assert_finished(conn, "heir")


def test_rows_move_when_the_id_is_the_partition_key(conn, backfill):
    conn.execute(f"""
        CREATE TABLE stars (id int, ra float8, dec float8, htmid bigint) PARTITION BY RANGE (htmid);
        CREATE TABLE south PARTITION OF stars FOR VALUES FROM (MINVALUE) TO ({12 << 40});
        CREATE TABLE north PARTITION OF stars FOR VALUES FROM ({12 << 40}) TO (MAXVALUE);
        CREATE TABLE rest PARTITION OF stars DEFAULT;
    """)
    add_stars(conn, "stars", 1000)
    with pytest.raises(psycopg.Error, match="partition key relies on"):
        backfill(mode="rewrite")
    backfill()
    conn.execute("INSERT INTO stars VALUES (0, 1, 2), (0, 1, -2), (0, NULL, 0)")
    conn.execute("INSERT INTO stars VALUES (0, 1, 2, 5), (0, 1, 99, 5)")
    conn.execute("UPDATE stars SET dec = -dec WHERE id BETWEEN 1 AND 100")
    assert assert_ids_right(conn) == 1005
    assert value(conn, "SELECT count(*) FROM rest") == 2


def test_generated_column_needs_only_its_index(conn, backfill):
    make_stars(conn, 100)
    conn.execute("ALTER TABLE stars ADD cell bigint GENERATED ALWAYS AS (fHtmEq(ra, dec)) STORED")
    assert backfill(dry_run=True).sql.count(";") == 2
    assert backfill().column == "cell"
    assert value(conn, "SELECT count(*) FROM pg_index WHERE indrelid = 'stars'::regclass") == 1


def test_index_mode_adds_only_an_index(conn, backfill):
    make_stars(conn, 100)
    conn.execute("CREATE MATERIALIZED VIEW bright AS SELECT * FROM stars")
    for table in ("stars", "bright", "stars"):
        assert backfill(table, mode="index").column is None
        [(index,)] = conn.execute(
            f"SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = '{table}'::regclass"
        )
        assert 'htm_id(ra, "dec"' in index
        assert len(conn.execute(f"TABLE {table}").description) == 3


def test_replaces_an_invalid_index(conn, backfill):
    make_stars(conn)
    conn.execute("ALTER TABLE stars ADD htmid bigint; SET lock_timeout = '50ms'")
    with psycopg.connect(dsn_of(conn)) as writer:
        writer.execute("INSERT INTO stars VALUES (0, 1, 2)")
        with pytest.raises(psycopg.errors.LockNotAvailable):
            conn.execute("CREATE INDEX CONCURRENTLY ON stars (htmid)")
    assert value(conn, "SELECT NOT indisvalid FROM pg_index WHERE indrelid = 'stars'::regclass")
    backfill()
    assert_finished(conn)


@pytest.mark.parametrize("mode", COLUMN_MODES)
def test_other_values_are_replaced_only_on_request(conn, backfill, mode):
    make_stars(conn, 300)
    conn.execute("ALTER TABLE stars ADD htmid bigint; UPDATE stars SET htmid = htm_id(ra, dec, 25)")
    with pytest.raises(CatalogError, match="overwrite=True"):
        backfill(mode=mode)
    assert value(conn, "SELECT bool_and(htmid = htm_id(ra, dec, 25)) FROM stars")
    backfill(mode=mode, overwrite=True)
    assert_ids_right(conn)


def test_a_sparse_column_is_not_overwritten(conn, backfill, monkeypatch):
    monkeypatch.setattr(sample, "_SAMPLE_BLOCKS", 1)
    make_stars(conn)
    conn.execute(
        "ALTER TABLE stars ADD spectrum bigint; UPDATE stars SET spectrum = 7 WHERE id = 1"
    )
    with pytest.raises(CatalogError, match="overwrite=True"):
        backfill(column="spectrum")


def test_only_the_column_of_a_stopped_backfill_needs_no_overwrite(conn, backfill):
    def interrupt(*_):
        raise KeyboardInterrupt

    make_stars(conn, 300)
    conn.execute("ALTER TABLE stars ADD htmid bigint DEFAULT 1")
    with pytest.raises(KeyboardInterrupt):
        backfill(overwrite=True, progress=interrupt)
    with pytest.raises(CatalogError, match="overwrite=True"):
        backfill(column="id")
    backfill()
    assert_ids_right(conn)


def test_more_jobs_than_the_server_allows(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        role = conn.info.dbname
        make_stars(conn)
        conn.execute(f"""
            CREATE ROLE {role} LOGIN PASSWORD '{role}' CONNECTION LIMIT 3;
            GRANT ALL ON SCHEMA public TO {role}; ALTER TABLE stars OWNER TO {role};
        """)

        def progress(stage, *_):
            assert stage != "reconnecting"

        try:
            limited = psycopg.conninfo.make_conninfo(dsn, user=role, password=role)
            with pytest.warns(UserWarning, match="fewer jobs.*too many connections"):
                catalog.backfill("stars", dsn=limited, jobs=6, batch_rows=100, progress=progress)
            assert_ids_right(conn)
        finally:
            conn.execute(f"DROP OWNED BY {role}; DROP ROLE {role}")


def test_a_statement_that_always_ends_the_connection_is_given_up(conn, backfill):
    make_stars(conn, 10)
    conn.execute("""
        CREATE FUNCTION quit() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(9); END';
        CREATE TRIGGER quit BEFORE UPDATE ON stars EXECUTE FUNCTION quit();
    """)
    stages = []

    def progress(stage, *_):
        stages.append(stage)
        assert len(stages) < 100

    with pytest.raises(ServerError, match="times with no progress"):
        backfill(progress=progress)


def test_a_few_wrong_ids_are_mended_in_place(conn, backfill):
    make_stars(conn, 300)
    conn.execute('ALTER TABLE stars ADD "htmID" bigint')
    conn.execute('UPDATE stars SET "htmID" = htm_id(ra, dec) + (id <= 7)::int')
    assert backfill().rows_updated == 7
    assert_ids_right(conn, column="htmID")


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ("ra = dec, dec = ra", "look swapped"),
        ("ra = radians(ra), dec = radians(dec)", "look like radians"),
        ("ra = ra / 15", "look like hours"),
        ("dec = -9999", "no possible position"),
    ],
)
def test_warns_before_changing_anything(conn, backfill, change, warning):
    make_stars(conn, 500)
    conn.execute(f"UPDATE stars SET {change}")
    with pytest.raises(UserWarning, match=warning):
        backfill()
    assert len(conn.execute("TABLE stars").description) == 3
    with pytest.warns(UserWarning, match=warning):
        assert len(backfill().warnings) == 1
    assert_ids_right(conn)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("nothing", {}, "no table 'nothing'"),
        ("stars", {"ra": "ra"}, "both ra= and dec="),
        ("stars", {"ra": "x", "dec": "dec"}, "no column 'x'; its columns are id, ra"),
        ("stars", {"ra": "name", "dec": "dec"}, "is text"),
        ("stars", {"column": "name"}, "cannot hold ids"),
        ("stars", {"column": "id"}, "overwrite=True"),
        ("stars", {"column": "x" * 64}, "63 bytes"),
        ("seen", {}, "is a view"),
        ("two", {}, r"may be \(raj2000, dej2000\) or \(ra_icrs, de_icrs\)"),
        ("made", {}, 'mode="index"'),
        ("stars", {"jobs": 0}, "jobs"),
        ("stars", {"mode": "fast"}, "mode"),
        ("stars", {"batch_rows": 0}, "batch"),
        ("stars", {"rows_per_second": math.nan}, "rate"),
        ("stars", {"lock_timeout_s": -1}, "lock timeout"),
    ],
)
def test_bad_requests_name_the_cause(conn, backfill, table, options, message):
    make_stars(conn, 10)
    conn.execute("""
        ALTER TABLE stars ADD name text; CREATE VIEW seen AS TABLE stars;
        CREATE TABLE two (raj2000 real, dej2000 real, ra_icrs real, de_icrs real);
        CREATE TABLE made (hours real, ra real GENERATED ALWAYS AS (15 * hours) STORED, dec real);
    """)
    with pytest.raises((CatalogError, InvalidValueError), match=message):
        backfill(table, **options)


def test_a_trigger_that_cancels_updates_is_named(conn, backfill):
    make_stars(conn, 50)
    conn.execute("""
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER frozen BEFORE UPDATE ON stars FOR EACH ROW EXECUTE FUNCTION refuse();
    """)
    with pytest.raises(CatalogError, match=r"frozen on .* cancels the update"):
        backfill()
    with pytest.warns(UserWarning), pytest.raises(CatalogError, match="stay wrong"):
        backfill(force=True)
    backfill(mode="rewrite")
    assert_ids_right(conn)
    assert_finished(conn)


@pytest.mark.parametrize("mode", [*COLUMN_MODES, "index"])
def test_numerics_that_no_float_holds(conn, backfill, mode):
    extremes = "(1e400, 1), (1, -1e400), ('NaN', 1), (1, 'Infinity'), (1e-400, -1e-400)"
    conn.execute(
        f"CREATE TABLE stars (ra numeric, dec numeric); INSERT INTO stars VALUES {extremes}"
    )
    assert backfill(mode=mode).rows_without_position == 4
    conn.execute(f"INSERT INTO stars VALUES {extremes}; UPDATE stars SET ra = dec, dec = ra")
    assert value(conn, "SELECT count(*) FROM stars WHERE htm_in_circle(ra, dec, 0, 0, 1)") == 2
    if mode != "index":
        assert catalog.verify_ids("stars", dsn=dsn_of(conn)) == catalog.IdCounts(2, 8, 0, 0, 0)


@pytest.mark.parametrize("mode", [*COLUMN_MODES, "index"])
def test_dry_run_prints_sql_that_does_the_job(conn, backfill, mode):
    make_stars(conn, 500)
    script = backfill(mode=mode, dry_run=True).sql
    assert len(conn.execute("TABLE stars").description) == 3
    for line in script.splitlines():
        conn.execute(line)
    assert "CREATE" not in backfill(mode=mode, dry_run=True).sql
    if mode != "index":
        assert_ids_right(conn)
        assert_finished(conn)


def test_rate_limit_spaces_the_batches(conn, backfill):
    make_stars(conn, 1000)
    start = time.monotonic()
    backfill(rows_per_second=2000, jobs=2, batch_rows=150)
    assert time.monotonic() - start >= 0.5


def test_gives_way_to_a_held_lock_and_then_gives_up(conn, backfill):
    make_stars(conn, 100)
    with psycopg.connect(dsn_of(conn)) as holder:
        holder.execute("TABLE stars")
        with pytest.raises(CatalogError, match=r"locked for over 0\.1 s"):
            backfill(lock_timeout_s=0.02, retry_for_s=0.1)
        backfill(
            lock_timeout_s=0.02,
            progress=lambda stage, *_: stage == "waiting for a lock" and holder.commit(),
        )
    assert_finished(conn)


def test_rows_moved_behind_the_sweep_are_caught(conn, backfill):
    make_stars(conn)
    stages = set()

    def move_rows(stage, done, total):
        stages.add(stage)
        if stage == "setting ids" and done == total:
            conn.execute("UPDATE stars SET dec = -dec WHERE id <= 10")

    assert backfill(progress=move_rows).rows_updated == 3010
    assert "catching up" in stages
    assert_ids_right(conn)


@pytest.mark.parametrize("vacuum", [False, True])
def test_resume_skips_finished_blocks_unless_they_have_moved(conn, backfill, vacuum):
    make_stars(conn, 6000)
    totals = []

    def interrupt(stage, done, total):
        if stage == "setting ids":
            totals.append(total)
            if done == 4 and total == totals[0] and len(totals) == 5:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backfill(jobs=1, batch_rows=150, progress=interrupt)
    missing = value(conn, "SELECT count(*) FROM stars WHERE htmid IS NULL")
    assert 0 < missing < 6000
    if vacuum:
        conn.execute("VACUUM FULL stars")
    assert backfill(batch_rows=150, progress=interrupt).rows_updated == missing
    assert totals[-1] >= totals[0] if vacuum else totals[-1] == totals[0] - 4
    assert_ids_right(conn)
    assert_finished(conn)


def test_a_stopped_backfill_resumes_in_a_copy_and_despite_its_triggers(conn, backfill):
    """As after a restore, the ledger is then that of a table which is gone."""

    def interrupt(stage, *_):
        if stage == "setting ids":
            raise KeyboardInterrupt

    make_stars(conn, 100, "old")
    with pytest.raises(KeyboardInterrupt):
        backfill("old", progress=interrupt)
    conn.execute("CREATE TABLE stars AS SELECT id, ra, dec FROM old; DROP TABLE old")
    conn.execute("CREATE TABLE history (LIKE stars)")
    with pytest.raises(KeyboardInterrupt):
        backfill(progress=interrupt)
    conn.execute(trigger("NEW.id := -NEW.id", "BEFORE UPDATE", name="stamp"))
    conn.execute(trigger("INSERT INTO history SELECT NEW.*", "AFTER INSERT"))
    with pytest.warns(UserWarning) as caught:
        backfill()
    failing, changing = (str(warning.message) for warning in caught)
    assert "may be failing since" in failing
    assert "would change id" in changing
    assert_finished(conn)


def test_the_ledger_is_not_published(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        make_stars(conn, 100, key="PRIMARY KEY")
        conn.execute("CREATE PUBLICATION everything FOR ALL TABLES")
        seen = set()
        query = "SELECT tablename FROM pg_publication_tables"
        catalog.backfill("stars", dsn=dsn, progress=lambda *_: seen.update(conn.execute(query)))
    assert seen == {("stars",)}


def test_two_runs_at_once_update_each_row_once(conn, backfill):
    make_stars(conn, 5000)
    reports = []
    threads = [threading.Thread(target=lambda: reports.append(backfill(jobs=2))) for _ in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(report.rows_updated for report in reports) == [0, 5000]
    assert_finished(conn)


@pytest.mark.parametrize("mode", COLUMN_MODES)
def test_plain_owner_with_the_extension_off_the_path(empty_dsn, mode):
    with psycopg.connect(empty_dsn, autocommit=True) as conn:
        role = conn.info.dbname
        conn.execute(f"""
            CREATE SCHEMA "Sky %"; CREATE EXTENSION htm SCHEMA "Sky %";
            CREATE ROLE {role}; GRANT USAGE ON SCHEMA "Sky %" TO {role};
            CREATE SCHEMA own AUTHORIZATION {role}; SET ROLE {role};
        """)
        try:
            make_stars(conn, 100, "own.stars")
            options = (
                f"-c role={role} -c search_path= -c default_transaction_isolation=serializable"
            )
            catalog.backfill("own.stars", dsn=dsn_of(conn, options=options), mode=mode)
            assert_ids_right(conn, "own.stars")
        finally:
            conn.execute(f"RESET ROLE; DROP OWNED BY {role}; DROP ROLE {role}")


def test_command(conn, cli):
    warnings.simplefilter("always")
    make_stars(conn, 100)
    conn.execute("UPDATE stars SET ra = radians(ra), dec = radians(dec)")
    conn.execute("INSERT INTO stars VALUES (0, -9999, -9999)")
    command = ("backfill", "stars", "--dsn", dsn_of(conn))
    assert "ADD COLUMN" in cli(*command, "--dry-run").out
    done = cli(*command, "--jobs", 2)
    assert done.code == 0
    assert "set in 100 rows" in done.out
    assert "no possible position: 1" in done.out
    assert done.err.startswith("warning: ra and dec of")
