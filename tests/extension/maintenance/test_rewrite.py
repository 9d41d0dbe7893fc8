"""The rewriting mode orders a table, and loses nothing of it."""

import difflib
import math
import random
from contextlib import ExitStack
from itertools import chain

import psycopg
import pytest
from backfill_support import add_stars, assert_ids_right, dump, make_stars, value

from htmcore import catalog

RICH_TABLE = """
    CREATE EXTENSION htm;
    CREATE ROLE reader;
    CREATE TABLE fields (id int PRIMARY KEY);
    INSERT INTO fields VALUES (1);
    CREATE TABLE stars (
        id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, gone text, serial_no serial UNIQUE,
        ra float8 NOT NULL, dec float8 CHECK (dec > -91), field int REFERENCES fields DEFAULT 1,
        notes text COLLATE "C", twice float8 GENERATED ALWAYS AS (2 * ra) STORED
    ) WITH (fillfactor = 90);
    ALTER TABLE stars ALTER notes SET STORAGE EXTERNAL, ALTER ra SET STATISTICS 200;
    INSERT INTO stars (gone, ra, dec, notes)
        SELECT 'x', 360 * random(), 180 * random() - 90, repeat(md5(i::text), 1 + i % 50 / 49 * 999)
        FROM generate_series(1, 3000) i;
    ALTER TABLE stars DROP gone, ADD late int DEFAULT 7, REPLICA IDENTITY FULL;
    DELETE FROM stars WHERE id % 10 = 0;
    CREATE TABLE spectra (star bigint REFERENCES stars ON DELETE CASCADE);
    INSERT INTO spectra VALUES (1), (2);
    CREATE INDEX partial ON stars (abs(dec)) WHERE ra > 100;
    CREATE STATISTICS together ON ra, dec FROM stars;
    CREATE VIEW north AS SELECT id, ra FROM stars WHERE dec > 0;
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
    CREATE TRIGGER keep BEFORE UPDATE OR DELETE OR TRUNCATE ON stars EXECUTE FUNCTION refuse();
    ALTER TABLE stars ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY south ON stars TO reader USING (dec < 0);
    GRANT SELECT, UPDATE (notes) ON stars TO reader;
    COMMENT ON TABLE stars IS 'Stars';
    COMMENT ON COLUMN stars.ra IS 'Right ascension';
    COMMENT ON INDEX partial IS 'Partial';
"""
ROWS = "SELECT id, serial_no, ra, dec, field, notes, twice, late FROM stars ORDER BY id"


def test_nothing_is_lost_even_in_a_crash(cluster):
    with cluster.connect() as conn:
        conn.execute(RICH_TABLE)
        rows = conn.execute(ROWS).fetchall()
    before = dump(cluster, "--schema-only")

    catalog.backfill("stars", dsn=cluster.dsn(), mode="rewrite")
    cluster.restart("immediate")

    changes = list(difflib.ndiff(before, dump(cluster, "--schema-only")))
    assert [line for line in changes if line.startswith("- ")] == []
    assert all("htmid" in line for line in changes if line.startswith("+ "))
    with cluster.connect() as conn:
        stored = [htmid for (htmid,) in conn.execute("SELECT htmid FROM stars ORDER BY ctid")]
        assert stored == sorted(stored)
        conn.execute("SET enable_seqscan = off; SET enable_sort = off")
        assert conn.execute(ROWS).fetchall() == rows
        assert value(conn, "SELECT count(*) FROM spectra") == 2
        assert value(conn, "INSERT INTO stars (ra, dec) VALUES (1, 2) RETURNING id") > 3000
        assert_ids_right(conn)


@pytest.mark.parametrize("ids", ["absent", "proven"])
def test_every_snapshot_sees_what_it_saw(dsn, ids):
    """Snapshots are taken between random writes: chains of updates, TOAST, locks and rollbacks."""
    rng = random.Random(5)
    rows = "SELECT id, ra, dec, md5(notes), xmin::text FROM {} ORDER BY id"
    writes = [
        "INSERT INTO {0} (id, ra, dec) VALUES (1000 + {2}, {1}, -{1})",
        "DELETE FROM {0} WHERE id % 40 = {1}",
        "UPDATE {0} SET dec = -dec WHERE id % 7 = {1} % 7",
        "UPDATE {0} SET notes = repeat(md5('{2}'), 200) WHERE id = {1}",
        "SELECT FROM {0} WHERE id % 5 = {1} % 5 FOR SHARE; SAVEPOINT s; UPDATE {0} SET ra = ra "
        "WHERE id % 10 = {1} % 10",
    ]
    with psycopg.connect(dsn, autocommit=True) as conn, ExitStack() as stack:
        with conn.transaction():
            for table in ("stars", "twin"):
                make_stars(conn, 300, table, key="PRIMARY KEY")
                conn.execute(
                    f"ALTER TABLE {table} ADD notes text, ALTER notes SET STORAGE EXTERNAL"
                )
        if ids == "absent":
            conn.execute("ALTER TABLE stars ADD htmid bigint")
        else:
            catalog.backfill("stars", dsn=dsn)
            rows = rows.replace(", xmin::text", "")
        readers = []
        for step in range(40):
            if step % 8 == 0:
                readers.append(stack.enter_context(psycopg.connect(dsn)))
                readers[-1].execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
            write, number = rng.choice(writes), rng.randrange(40)
            with conn.transaction(force_rollback=rng.random() < 0.2):
                both = (write.format(table, number, step).split(";") for table in ("stars", "twin"))
                conn.execute(";".join(dict.fromkeys(chain(*zip(*both, strict=True)))))

        live = value(conn, "SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
        conn.execute("VACUUM FREEZE stars")
        assert assert_ids_right(conn) == live
        stored = [htmid for (htmid,) in conn.execute("SELECT htmid FROM stars ORDER BY ctid")]
        assert stored == sorted(stored)
        views = set()
        for reader in [*readers, conn]:
            truth = reader.execute(rows.format("twin")).fetchall()
            views.add(tuple(truth))
            for by_index in ("on", "off"):
                reader.execute(f"SET enable_indexscan = {by_index}; SET enable_sort = off")
                assert reader.execute(rows.format("stars")).fetchall() == truth
        assert len(views) == 6


def test_an_old_version_still_leads_to_the_newest(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn, psycopg.connect(dsn) as late:
        conn.execute("""
            CREATE TABLE stars (id int, ra float8, dec float8, htmid bigint);
            INSERT INTO stars VALUES (1, 10, 20), (2, 10, -20);
        """)
        late.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        conn.execute("UPDATE stars SET dec = -dec")
        conn.execute("UPDATE stars SET dec = dec + 1")
        conn.execute("SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
        places = late.execute("SELECT ctid::text FROM stars ORDER BY id").fetchall()
        newest = "SELECT dec FROM stars WHERE ctid = (SELECT currtid2('stars', %s::tid))"
        assert [conn.execute(newest, place).fetchone() for place in places] == [(-19,), (21,)]


@pytest.mark.parametrize("kind", ["", "UNLOGGED", "TEMPORARY"])
def test_a_quiet_table_comes_out_frozen(cluster, kind):
    with cluster.connect() as conn:
        conn.execute(f"""
            CREATE EXTENSION htm;
            CREATE {kind} TABLE stars (id int, ra float8, dec float8, htmid bigint)
                WITH (fillfactor = 50, autovacuum_enabled = off);
        """)
        add_stars(conn, "stars", 5000)
        made_by = conn.execute("SELECT DISTINCT xmin::text FROM stars").fetchall()
        conn.execute("SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
        conn.execute("ANALYZE stars")
        pages, visible = conn.execute(
            "SELECT relpages, relallvisible FROM pg_class WHERE relname = 'stars'"
        ).fetchone()
        assert pages == visible == math.ceil(5000 / (4072 // 60))
        assert conn.execute("SELECT DISTINCT xmin::text FROM stars").fetchall() == made_by
        conn.execute("DELETE FROM stars WHERE id > 10; CREATE INDEX ON stars (htmid)")
        conn.execute("SET enable_seqscan = off")
        assert value(conn, "SELECT count(htmid) FROM stars") == assert_ids_right(conn) == 10


@pytest.mark.parametrize("width", [3, 7, 8, 9, 16, 72, 73])
def test_rows_of_any_layout_keep_their_values(conn, width):
    """The id's bit may lengthen the bitmap of NULLs, and its bytes may need padding before them."""
    kinds = ["(i % 2 = 0)", "repeat('x', i % 11)", "i::int2", "repeat(md5(i::text), i * i % 400)"]
    others = "".join(
        f", CASE WHEN i % 3 = 0 OR (i + {n}) % 4 > 0 THEN {kinds[n % 4]} END AS c{n}"
        for n in range(width - 2)
    )
    conn.execute(f"""
        CREATE TABLE stars AS SELECT i::float8 AS ra, nullif(i, 7)::real AS dec {others}
        FROM generate_series(1, 60) i
    """)
    rows = conn.execute("SELECT * FROM stars ORDER BY ra").fetchall()
    conn.execute("ALTER TABLE stars ADD htmid bigint")
    conn.execute("SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
    assert [row[:-1] for row in conn.execute("SELECT * FROM stars ORDER BY ra")] == rows
    assert assert_ids_right(conn) == 60


def test_only_a_true_cluster_mark_stays(conn):
    make_stars(conn, 50, key="PRIMARY KEY")
    conn.execute("ALTER TABLE stars ADD htmid bigint; CREATE INDEX by_id ON stars (htmid)")
    marked = "SELECT count(*) FROM pg_index WHERE indrelid = 'stars'::regclass AND indisclustered"
    for index, marks in (("stars_pkey", 0), ("by_id", 1)):
        conn.execute(f"CLUSTER stars USING {index}")
        conn.execute("SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
        assert value(conn, marked) == marks


def test_rows_committed_after_the_snapshot_are_kept(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn, psycopg.connect(dsn) as old:
        conn.execute("CREATE TABLE stars (ra float8, dec float8, htmid bigint)")
        old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        conn.execute("INSERT INTO stars VALUES (1, 2)")
        assert value(old, "SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')") == 1


def test_sorts_on_disk_and_rolls_back(conn):
    make_stars(conn, 30_000)
    conn.execute("ALTER TABLE stars ADD htmid bigint; SET maintenance_work_mem = '1MB'")
    with conn.transaction(force_rollback=True):
        conn.execute("SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
        assert assert_ids_right(conn) == 30_000
        ids = [htmid for (htmid,) in conn.execute("SELECT htmid FROM stars ORDER BY ctid")]
        assert ids == sorted(ids, key=lambda htmid: htmid or 2**63)
    assert conn.execute("SELECT count(*), count(htmid) FROM stars").fetchone() == (30_000, 0)


def test_old_versions_with_any_key_survive_a_sort_on_disk(dsn):
    """A constraint relies on the column, so dead versions keep the values that they had."""
    with psycopg.connect(dsn, autocommit=True) as conn, psycopg.connect(dsn) as old:
        conn.execute(f"""
            CREATE TABLE t AS SELECT n * 0.01::float8 AS ra, 0.5::float8 AS dec,
                ('{{{2**63 - 1}, -1, {-(2**63)}, 0, NULL}}'::bigint[])[n % 5 + 1] AS htmid
            FROM generate_series(1, 30000) n""")
        before = sorted(conn.execute("TABLE t"))
        old.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        conn.execute("UPDATE t SET htmid = htm_id(ra, dec)")
        conn.execute("ALTER TABLE t ADD CHECK (htmid > 0); SET maintenance_work_mem = '1MB'")
        assert value(conn, "SELECT _htm_rewrite('t', 'ra', 'dec', 'htmid')") == 30_000
        assert sorted(old.execute("TABLE t")) == before
        assert value(conn, "SELECT count(*) FROM t WHERE htmid = htm_id(ra, dec)") == 30_000


@pytest.mark.parametrize(
    ("setup", "arguments", "message"),
    [
        ("ALTER TABLE t ADD CHECK (h < 5)", "'t', 'ra', 'dec', 'h'", "relies on"),
        ("ALTER TABLE t ADD PRIMARY KEY (h)", "'t', 'ra', 'dec', 'h'", "relies on"),
        ("ALTER TABLE t ALTER h SET NOT NULL", "'t', 'ra', 'bad', 'h'", "relies on"),
        (
            "ALTER TABLE t ADD g bigint GENERATED ALWAYS AS (h + 1) STORED",
            "'t', 'ra', 'dec', 'h'",
            "relies on",
        ),
        ("CREATE UNIQUE INDEX ON t (h)", "'t', 'ra', 'dec', 'h'", "could not create unique"),
        ("SET ROLE pg_monitor", "{oid}, 'ra', 'dec', 'h'", "must be owner"),
        ("SET default_transaction_read_only = on", "'t', 'ra', 'dec', 'h'", "read-only"),
        ("CREATE VIEW v AS TABLE t", "'v', 'ra', 'dec', 'h'", "not an ordinary table"),
        ("", "'pg_class', 'reltuples', 'relpages', 'oid'", "not an ordinary table"),
        ("", "'t', 'ra', 'dec', 'ra'", "bigint"),
        ("", "'t', 'ra', 'name', 'h'", "does not store numbers"),
        ("", "'t', 'ctid', 'dec', 'h'", "no column"),
        ("", "'t', 'ra', 'dec', 'h') FROM t WHERE (true", "being used"),
    ],
)
def test_refuses_what_would_break_the_table(conn, setup, arguments, message):
    conn.execute("CREATE TABLE t (ra float8, dec float8, bad float8, name text, h bigint)")
    conn.execute("INSERT INTO t VALUES (1, 2, 99, 'a', 1), (1, 2, 99, 'b', 2)")
    oid = value(conn, "SELECT 't'::regclass::oid")
    conn.execute(setup)
    with pytest.raises(psycopg.Error, match=message):
        conn.execute(f"SELECT _htm_rewrite({arguments.format(oid=oid)})")
