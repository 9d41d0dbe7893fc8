"""Loading into a real server."""

import datetime as dt
import gzip
import io
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.csv
import pytest
from astropy.coordinates import SkyCoord
from psycopg import sql

from htmcore import htm_id
from htmcore._db import copy_arrow
from htmcore._tableio.reading import open_catalog, raw
from htmcore.catalog import _sorting, backfill, load
from htmcore.errors import CatalogError, CatalogWarning

CSV = "id,ra,dec\n1,10,20\n2,200,-30\n3,,\n4,10,-9999\n"


@pytest.fixture
def into(conn):
    """Loads text or a table into the test's schema."""

    def run(source, table="t", **options):
        source = io.BytesIO(source.encode()) if isinstance(source, str) else source
        return load(source, table, dsn=dsn_of(conn), **options)

    return run


def dsn_of(conn):
    return psycopg.conninfo.make_conninfo(conn.info.dsn, password=conn.info.password or None)


def values(conn, query):
    return [row[0] if len(row) == 1 else row for row in conn.execute(query)]


def relations(conn):
    return values(
        conn,
        """SELECT relname FROM pg_class
           WHERE relnamespace = current_schema()::regnamespace ORDER BY 1""",
    )


def sky(rows):
    rng = np.random.default_rng(5)
    dec = np.degrees(np.arcsin(rng.uniform(-1, 1, rows)))
    return pa.table({"id": np.arange(rows), "ra": rng.uniform(0, 360, rows), "dec": dec})


def as_csv(table):
    pyarrow.csv.write_csv(table, file := io.BytesIO())
    return file.getvalue().decode()


@pytest.fixture
def small_runs(monkeypatch):
    """A few thousand rows then need many runs, and a merge in two passes."""
    monkeypatch.setattr(raw, "CHUNK_BYTES", 4000)
    monkeypatch.setattr(_sorting, "_RUN_BYTES", 6000)
    monkeypatch.setattr(_sorting, "_MERGE_BYTES", 3000)
    monkeypatch.setattr(_sorting, "_PIECES_PER_RUN", 4)
    monkeypatch.setattr(_sorting, "_MAX_MERGED_RUNS", 4)


def test_rows_end_up_exact_ordered_indexed_and_analyzed(conn, into, small_runs):
    table, stages = sky(5000), []
    report = into(as_csv(table), progress=lambda stage, *_: stages.append(stage))
    assert (report.rows, report.rows_without_position, report.ra) == (5000, 0, "ra")
    assert list(dict.fromkeys(stages)) == ["Reading", "Writing", "Indexing"]
    assert values(conn, "SELECT id, ra, dec FROM t ORDER BY id") == [
        tuple(row.values()) for row in table.to_pylist()
    ]
    ids = values(conn, "SELECT htmid FROM t ORDER BY ctid")
    assert ids == values(conn, "SELECT htm_id(ra, dec) FROM t ORDER BY 1")
    assert relations(conn) == ["t", "t_htmid_idx"]
    statistics = (
        "SELECT correlation FROM pg_stats WHERE schemaname = current_schema() AND attname = 'htmid'"
    )
    assert values(conn, statistics) == [1]
    assert values(conn, "INSERT INTO t VALUES (0, 1, 2) RETURNING htmid") == [htm_id(1, 2)]


def test_sorted_rows_by_range(small_runs):
    table = sky(3000)
    crowd = pa.table({"id": [-1] * 900, "ra": [5.0] * 900, "dec": [5.0] * 800 + [99.0] * 100})
    table = pa.concat_tables([crowd, table])
    expected = np.sort(htm_id(table["ra"].to_numpy(), table["dec"].to_numpy()))
    with open_catalog(table) as catalog, _sorting.sort_by_id(catalog) as rows:
        cuts = expected[100:][[950, 1900, 2850]].tolist()

        def part(lo, hi):
            return [id or 0 for batch in rows.batches(lo, hi) for id in batch["htmid"].to_pylist()]

        with ThreadPoolExecutor(4) as pool:
            parts = list(pool.map(part, [None, *cuts], [*cuts, None]))
    assert np.concatenate(parts).tolist() == expected.tolist()
    assert [ids[0] for ids in parts] == [0, *cuts]


def test_a_type_that_changes_late_is_widened(conn, into, small_runs):
    with pytest.warns(CatalogWarning, match="\"b\" holds 'x'"):
        into("id,ra,dec,a,b\n" + "1,10,20,5,1.50\n" * 2000 + f"{2**63},10,20,0.5,x\n")
    assert values(conn, "SELECT DISTINCT id, a, b FROM t ORDER BY 1") == [
        (1, 5, "1.50"),
        (2**63, 0.5, "x"),
    ]


def test_rows_with_no_position_keep_a_null_id(conn, into):
    assert into(CSV).rows_without_position == 2
    assert values(conn, "SELECT id, dec FROM t WHERE htmid IS NULL ORDER BY 1") == [
        (3, None),
        (4, -9999),
    ]


def test_a_header_alone_makes_an_empty_table(conn, into):
    assert into("id,ra,dec\n").rows == 0
    assert relations(conn) == ["t", "t_htmid_idx"]


def test_every_type_survives_binary_copy(conn, into, monkeypatch):
    monkeypatch.setattr(copy_arrow, "_ENCODE_BYTES", 500)
    samples = [
        (pa.bool_(), [True, False]),
        (pa.int16(), [-32768, 32767]),
        (pa.int32(), [-(2**31), 7]),
        (pa.int64(), [-(2**63), 2**63 - 1]),
        (pa.uint64(), [0, 2**64 - 1]),
        (pa.float32(), [0.5, float("inf")]),
        (pa.float64(), [5e-324, -0.1]),
        (pa.string(), ["", 'é\t"\\N\n']),
        (pa.binary(), [b"", b"\0\xff"]),
        (pa.decimal128(38, 5), [Decimal("-0.00001"), Decimal("9" * 33 + ".99999")]),
        (pa.decimal128(2, 2), [Decimal("0.00"), Decimal("0.12")]),
        (pa.date32(), [dt.date(1, 1, 1), dt.date(2024, 2, 29)]),
        (pa.time64("us"), [dt.time(0), dt.time(23, 59, 59, 999999)]),
        (pa.timestamp("us"), [dt.datetime(1858, 11, 17), dt.datetime(2030, 1, 1, 1, 1, 1, 1)]),
        (pa.timestamp("s", "UTC"), [dt.datetime(y, 1, 1, tzinfo=dt.UTC) for y in (1999, 2001)]),
        (pa.list_(pa.float64()), [[], [1.5, None]]),
        (pa.list_(pa.string()), [["a b", None, '"'], ["NULL"]]),
        (pa.list_(pa.uint64()), [[2**64 - 1], [1, 2]]),
    ]
    columns = {"id": list(range(9)), "ra": [10.0] * 9, "dec": [50.0 - i for i in range(9)]}
    for i, (kind, pair) in enumerate(samples):
        columns[f"full{i}"] = pa.array((pair * 5)[:9], kind)
        columns[f"gappy{i}"] = pa.array([*pair, None] * 3, kind)
    table = pa.table(columns)
    expected = [tuple(row.values()) for row in table.to_pylist()]
    query = f"SELECT {', '.join(columns)} FROM t ORDER BY id"
    into(table)
    assert values(conn, query) == expected

    conn.execute("TRUNCATE t; ALTER TABLE t ALTER id TYPE numeric")  # So the rows go as text.
    into(table, if_exists="append")
    assert values(conn, query) == expected


@pytest.mark.parametrize("name", ['a "quoted" name', "x; DROP TABLE t; --", "100% 'é' {0}"])
def test_awkward_names(conn, into, name):
    header = ",".join('"' + f"{name}{i}".replace('"', '""') + '"' for i in (1, 2))
    text = f"{header}\ndeg,deg\n10,20\n"
    for mode in ("fail", "replace", "append"):
        into(text, name, ra=f"{name}1", dec=f"{name}2", column=name, if_exists=mode)
    query = sql.SQL("SELECT {}, {name} FROM {name}")
    query = query.format(sql.Identifier(f"{name}2".lower()), name=sql.Identifier(name))
    assert values(conn, query) == [(20, htm_id(10, 20))] * 2


def test_the_files_own_ids(conn, into):
    into(f"ra,dec,htmID\n10,20,{htm_id(10, 20)}\n", "same")
    assert values(conn, "SELECT * FROM same") == [(10, 20, htm_id(10, 20))]
    into("ra,dec,htmID\n10,20,7\n", "other")
    into("ra,dec,htmID\n10,20,8\n", "other", if_exists="append")
    assert values(conn, "SELECT htmid_in_file FROM other ORDER BY 1") == [7, 8]
    with pytest.warns(CatalogWarning, match="is not loaded"):
        into("ra,dec,htmID\n10,20,7\n", "same", if_exists="append")
    assert values(conn, "SELECT htmid FROM same") == [htm_id(10, 20)] * 2


def test_an_existing_table_is_touched_only_on_request(conn, into):
    into(CSV)
    with pytest.raises(
        CatalogError, match='exists: pass if_exists="append" or if_exists="replace"'
    ):
        into(CSV)
    for mode in ("append", "replace"):
        with pytest.raises(CatalogError, match="line 6"):
            into(CSV + "5,x,1\n", if_exists=mode)
    assert values(conn, "SELECT count(*) FROM t") == [4]


def test_replace_keeps_grants_and_spares_views(conn, into):
    into(CSV)
    conn.execute("GRANT SELECT ON t TO PUBLIC; CREATE VIEW v AS TABLE t")
    with pytest.raises(CatalogError, match="depend on it: v"):
        into(CSV, if_exists="replace")
    with pytest.raises(CatalogError, match="not a plain table"):
        into(CSV, "v", if_exists="replace")
    conn.execute("DROP VIEW v")
    into("ra,dec\n1,2\n", if_exists="replace")
    assert values(conn, "TABLE t") == [(1, 2, htm_id(1, 2))]
    assert values(conn, "SELECT has_table_privilege('public', 't', 'SELECT')") == [True]
    assert relations(conn) == ["t", "t_htmid_idx"]


def test_replace_keeps_the_owner(conn, into):
    into(CSV)
    conn.execute("ALTER TABLE t OWNER TO pg_monitor")
    into(CSV, if_exists="replace")
    owner = "SELECT relowner::regrole::text FROM pg_class WHERE oid = 't'::regclass"
    assert values(conn, owner) == ["pg_monitor"]


def test_a_roles_timeouts_do_not_cut_a_load_short(conn):
    conn.execute(
        "CREATE TABLE t (ra real, dec real, s text DEFAULT current_setting('statement_timeout'))"
    )
    options = conn.info.get_parameters()["options"] + " -c statement_timeout=1min"
    dsn = psycopg.conninfo.make_conninfo(dsn_of(conn), options=options)
    load(io.BytesIO(b"ra,dec\n1,2\n"), "t", dsn=dsn, if_exists="append")
    assert values(conn, "SELECT s FROM t") == ["0"]


def test_append_reads_numerics_as_other_numbers(conn, into):
    conn.execute("CREATE TABLE t (ra float8, dec float8, id numeric(20), flux numeric)")
    into(f"ra;dec;id;flux\n1,5;2,5;{2**64 - 1};0,10\n3;4;null;--\n", if_exists="append")
    assert values(conn, "SELECT id, flux::text FROM t ORDER BY ra") == [
        (2**64 - 1, "0.10"),
        (None, None),
    ]


@pytest.mark.parametrize("way", ["load", "append", "online", "rewrite", "index"])
def test_every_query_form_uses_the_index_unaided(conn, into, way):
    if way != "load":
        conn.execute("CREATE TABLE t (id bigint, ra float8, dec float8)")
    if way in ("load", "append"):
        into(sky(5000), if_exists="append")
    else:
        copy_arrow.copy_batches(conn, sql.Identifier("t"), sky(0).schema, sky(5000).to_batches())
        backfill("t", dsn=dsn_of(conn), mode=way)
    conn.execute("CREATE TABLE few AS SELECT *, htm_circle(ra, dec, 1) AS r FROM t LIMIT 20")
    conn.execute("ANALYZE few")
    for rest in [
        "WHERE htm_in_circle(ra, dec, 56, 24, 1)",
        "WHERE htm_in_ellipse(ra, dec, 56, 24, 1, 0.5, 0)",
        "WHERE htm_in_region(ra, dec, 'POLY J2000 180 0 182 0 182 2 180 2')",
        "WHERE htm_distance(ra, dec, 56, 24) < 1",
        "JOIN few ON htm_in_circle(t.ra, t.dec, few.ra, few.dec, 0.001)",
        "JOIN few ON htm_in_region(t.ra, t.dec, few.r)",
        "ORDER BY htm_distance(ra, dec, 56, 24) LIMIT 10",
    ]:
        plan = "\n".join(values(conn, f"EXPLAIN SELECT t.id FROM t {rest}"))
        assert "Htm" in plan
        assert "Seq Scan on t " not in plan


def test_append_follows_the_tables_names_and_types(conn, into, tmp_path):
    conn.execute(
        """CREATE TABLE t (key serial, "RA" real, "Dec" numeric(9, 4), n smallint, code text,
                           day date, short varchar(2))"""
    )
    text = "day,DEJ2000,RAJ2000,n,code\n2024-02-29,20.123456,10.1,5,1.50\n,1,2,40000,\n"
    with pytest.raises(CatalogError, match=r"line 3: .*not a valid int2"):
        into(text, if_exists="append")
    assert into(text, if_exists="append", rejects=tmp_path / "bad").rows_rejected == 1
    assert values(conn, 'SELECT key, code, day, htmid = htm_id("RA", "Dec") FROM t') == [
        (1, "1.50", dt.date(2024, 2, 29), True)
    ]
    with pytest.raises(CatalogError, match='has no column "extra"'):
        into("ra,dec,extra\n1,2,3\n", if_exists="append")
    with pytest.raises(psycopg.errors.StringDataRightTruncation):
        into("ra,dec,short\n1,2,ab\n3,4,abc\n", if_exists="append")
    assert values(conn, "SELECT count(*) FROM t") == [1]


@pytest.mark.parametrize(
    "definition",
    [
        "CREATE TABLE t (id int, ra float8, dec float8); CREATE INDEX ON t (htm_id(ra, dec))",
        """CREATE TABLE t (id int, ra real, dec real,
                           h int8 GENERATED ALWAYS AS (htm_id(ra, dec)) STORED)""",
        """CREATE TABLE t (id int, ra real, dec real,
                           h int8 CHECK (h IS NOT DISTINCT FROM htm_id(ra, dec)))
           PARTITION BY RANGE (h); CREATE TABLE rest PARTITION OF t DEFAULT""",
    ],
    ids=["expression index", "generated column", "partition key"],
)
def test_append_to_each_form_of_index(conn, into, definition):
    conn.execute(definition)
    width = len(conn.execute("TABLE t").description)
    into(as_csv(sky(200)), if_exists="append")
    assert np.shape(values(conn, "TABLE t")) == (200, width)


def test_append_does_without_columns_that_the_reader_adds(conn, into):
    into("ra,dec\n1,2\n")
    with pytest.warns(CatalogWarning, match="no column for epoch"):
        into(SkyCoord(3, 4, unit="deg", obstime="J2016"), if_exists="append")
    assert values(conn, "SELECT ra, dec FROM t ORDER BY 1") == [(1, 2), (3, 4)]


def test_ids_come_from_the_converted_position(conn, into):
    """3C 273, in B1950 and in ICRS."""
    into("RAh,RAm,RAs,DEd,DEm,DEs\n12,26,33.246,+2,19,43.53\n", frame="fk4")
    found = "SELECT count(*) FROM t WHERE htm_in_circle(ra, dec, 187.277915, 2.052388, 0.5 / 3600)"
    assert values(conn, found) == [1]


def test_append_refuses_a_table_that_needs_a_backfill(conn, into):
    conn.execute("CREATE TABLE t AS SELECT 1 AS id, 2.0 AS ra, 3.0 AS dec")
    with pytest.raises(CatalogError, match="htmcore backfill"):
        into(CSV, if_exists="append")


def command(conn, *arguments):
    return [sys.executable, "-m", "htmcore", "load", *map(str, arguments), "--dsn", dsn_of(conn)]


def test_the_command_reads_a_gzipped_pipe(conn, tmp_path):
    done = subprocess.run(
        command(conn, "-", "--table", "t", "--rejects", tmp_path / "bad.csv"),
        input=gzip.compress((CSV + "5,é,1\n").encode("cp1252")),
        capture_output=True,
        check=True,
    )
    assert done.stdout.startswith(b"Loaded 4 rows into ")
    warning, unplaced, rejected = done.stderr.decode().splitlines()
    assert warning.startswith("warning: standard input is not UTF-8")
    assert unplaced.startswith("2 rows with a missing")
    assert rejected.startswith("1 row set aside")


def test_the_command_explains_a_failure_in_one_line(conn, cli, tmp_path):
    (path := tmp_path / "in.csv").write_text(CSV + "5,x,1\n")
    for arguments, message in [
        ([path, "-t", "t"], f"{path}: line 6: column"),
        ([path, "-t", "t", "--append", "--replace"], "not both"),
        ([path, "-t", "absent.t"], 'schema "absent" does not exist'),
        ([tmp_path / "absent", "-t", "t"], "No such file"),
    ]:
        code, out, err = cli("load", *arguments, "--dsn", dsn_of(conn))
        assert (code, out, err.count("\n")) == (1, "", 1)
        assert message in err


def wait_for(conn, query):
    deadline = time.monotonic() + 60
    while not (found := values(conn, query)):
        assert time.monotonic() < deadline, query
        time.sleep(0.01)
    return found[0]


@pytest.mark.parametrize("victim", ["client", "backend"])
@pytest.mark.parametrize("mode", ["--append", "--replace"])
def test_a_killed_load_leaves_nothing(conn, into, tmp_path, mode, victim):
    """An open transaction holds the load up with most of its rows written, and there it dies."""
    into(CSV)
    conn.execute("CREATE UNIQUE INDEX ON t (id, ra)")
    before = relations(conn)
    (path := tmp_path / "in.csv").write_text(as_csv(sky(3000)) + "-1,1,89\n")
    (spill := tmp_path / "spill").mkdir()
    with psycopg.connect(dsn_of(conn)) as blocker:
        blocker.execute("INSERT INTO t VALUES (-1, 1, 89)")
        arguments = command(conn, path, "--table", "t", mode)
        with subprocess.Popen(arguments, env=os.environ | {"TMPDIR": str(spill)}) as process:
            try:
                blocked = f"{blocker.info.backend_pid} = ANY(pg_blocking_pids(pid))"
                pid = wait_for(conn, f"SELECT pid FROM pg_stat_activity WHERE {blocked}")
                if victim == "backend":
                    conn.execute("SELECT pg_terminate_backend(%s)", [pid])
                    assert process.wait(60) == 1
            finally:
                process.kill()
        blocker.rollback()
    wait_for(conn, f"SELECT 1 WHERE NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = {pid})")
    assert relations(conn) == before
    assert values(conn, "SELECT count(*) FROM t") == [4]
    assert not list(spill.iterdir())


@pytest.mark.parametrize("stage", ["Reading", "Writing", "Indexing"])
def test_an_interrupted_load_leaves_no_table(conn, into, stage):
    def interrupt(now, *_):
        if now == stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        into(CSV, progress=interrupt)
    assert relations(conn) == []
