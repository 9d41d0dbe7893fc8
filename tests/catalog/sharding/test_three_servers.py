"""A coordinator and three real servers on loopback, against one server's answers."""

import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import psycopg
import pyarrow as pa
import pyarrow.parquet
import pytest
from match_truth import FORMS, assert_pairs, brute_force, stars, store

from htmcore import Region, catalog
from htmcore.catalog.connection import connect
from htmcore.errors import CatalogError, ServerError
from tools.postgres import ScratchCluster

A, B = stars(600, 1), stars(3002, 2)
pytestmark = pytest.mark.slow

LOG_STATEMENTS = {"log_statement": "all"}


@pytest.fixture(scope="module")
def sky(installation):
    """`a` and `b` are sharded alike, two shards a server; `a_one` and `b_one` are not sharded."""
    with ExitStack() as stack:
        head = stack.enter_context(ScratchCluster(installation))
        servers = [
            stack.enter_context(ScratchCluster(installation, LOG_STATEMENTS, tcp=True))
            for _ in range(3)
        ]
        dsn, dsns = head.dsn(), [server.dsn() for server in servers]
        store(dsn, "a_one", A)
        store(dsn, "b_one", B)
        report = catalog.shard("b_one", dsn=dsn, servers=dsns, shards=6, into="b")
        catalog.shard("a_one", dsn=dsn, like="b", into="a")
        catalog.shard("a_one", dsn=dsn, servers=dsns[::-1], shards=4, into="a_other")
        yield SimpleNamespace(head=head, servers=servers, dsn=dsn, dsns=dsns, shards=report.shards)


@pytest.fixture
def db(sky):
    with connect(sky.dsn) as conn:
        yield conn


@pytest.fixture
def third_server_down(sky):
    sky.servers[2].stop("immediate")
    yield
    sky.servers[2].start()


def value(conn, query):
    return conn.execute(query).fetchone()[0]


def logs(sky):
    return [server.log.read_text() for server in sky.servers]


def leftovers(sky):
    query = r"SELECT relname FROM pg_class WHERE relname LIKE '\_htm%' AND relpersistence <> 't'"
    names = []
    for cluster in (sky.head, *sky.servers):
        with cluster.connect() as conn:
            names += conn.execute(query).fetchall()
    return names


def test_rows_are_spread_evenly(sky):
    assert [part.rows for part in sky.shards] == [500] * 6 + [2]
    for number, part in enumerate(sky.shards[:-1]):
        with sky.servers[number % 3].connect() as conn:
            found = conn.execute(f"SELECT count(*), min(htmid), max(htmid) FROM {part.table}")
            rows, lo, hi = found.fetchone()
        assert rows == 500
        assert part.lo <= lo <= hi <= part.hi


@pytest.mark.parametrize(
    "region",
    [
        Region.circle(30, 50, 8),
        Region.circle(200, -40, 8),
        Region.circle(0, 0, 1),
        Region.circle(0, 90, 2),
        Region.circle(10, 10, 180),
        Region.polygon([100, 120, 120, 110, 100], [-50, -50, -30, -45, -30]),
    ],
    ids=lambda region: f"{region.area_deg2:.0f} deg2",
)
def test_a_search_equals_one_servers_and_leaves_other_servers_idle(sky, db, region):
    cover = region.cover(max_ranges=8)
    touched = {
        number % 3
        for number, part in enumerate(sky.shards[:-1])
        if ((cover["lo"] <= part.hi) & (cover["hi"] >= part.lo)).any()
    }
    conditions = [f"htm_in_region(ra, dec, '{region}')"]
    if region.convex_count == 1:
        conditions.append("htm_in_circle(ra, dec, {}, {}, {})".format(*region.bounding_circle()))
    for condition in conditions:
        before = logs(sky)
        query = f"SELECT id FROM {{}} WHERE {condition} ORDER BY id"
        rows = db.execute(query.format("b")).fetchall()
        assert rows
        assert rows == db.execute(query.format("b_one")).fetchall()
        news = [log[len(old) :] for log, old in zip(logs(sky), before, strict=True)]
        busy = {number for number, text in enumerate(news) if text}
        assert busy <= touched
        assert all(condition[:13] in news[number] for number in busy)
        assert region.area_deg2 < 100 or region.area_deg2 > 1000 or len(busy) < 3


def test_a_search_uses_the_shards_own_index(sky, db):
    query = "SELECT id FROM b WHERE htm_in_circle(ra, dec, 30, 50, 0.1)"
    plan = [line for (line,) in db.execute(f"EXPLAIN VERBOSE {query}")]
    [remote] = [line.split("Remote SQL: ")[1] for line in plan if "Remote SQL" in line]
    [number] = [n for n, part in enumerate(sky.shards) if part.table in remote]
    with sky.servers[number % 3].connect() as conn:
        assert "HtmScan" in value(conn, f"EXPLAIN {remote}")


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("left", ["a", "a_other", A], ids=["alike", "unlike", "upload"])
def test_match_finds_each_pair_once(sky, left, form):
    result = catalog.match(left, "b", "20arcmin", dsn=sky.dsn, **form)
    assert_pairs(result.to_arrow().to_pylist(), brute_force(A, B, 20 / 60, **form))


@pytest.mark.parametrize(
    ("left", "right", "radius_deg", "form"),
    [
        ("a", "a", 0.5, {"best": True, "unmatched": "keep"}),
        ("a", "a", 30, {}),
        ("a_one", "a", 100, {"best": True}),
        ("a", "b_one", 0.3, {"best": True}),
    ],
)
def test_match_into_a_table(sky, db, left, right, radius_deg, form):
    tables = {"a": A, "a_one": A.slice(0), "b_one": B}
    catalog.match(left, right, f"{radius_deg}deg", dsn=sky.dsn, into="pairs", **form)
    rows = db.cursor(row_factory=psycopg.rows.dict_row).execute("TABLE pairs").fetchall()
    db.execute("DROP TABLE pairs")
    assert_pairs(rows, brute_force(tables[left], tables[right], radius_deg, **form))


def test_a_plain_join_and_a_prepared_search_equal_one_servers(db):
    join = """SELECT a.id, b.id FROM (SELECT * FROM a_one ORDER BY id DESC LIMIT 40) a
              JOIN {} b ON htm_in_circle(b.ra, b.dec, a.ra, a.dec, 0.5)
              WHERE a.htmid IS NOT NULL ORDER BY 1, 2"""
    search = "SELECT id FROM {} WHERE htm_in_circle(ra, dec, %s, %s, 2) ORDER BY id"
    db.execute("SET plan_cache_mode = force_generic_plan")
    for query, values in ((join, None), (search, (0.0, 0.0)), (search, (180.0, 0.0))):
        rows = db.execute(query.format("b"), values, prepare=True).fetchall()
        assert rows
        assert rows == db.execute(query.format("b_one"), values).fetchall()


def test_a_match_obeys_row_level_security(sky, db):
    catalog.shard("a_one", dsn=sky.dsn, servers=sky.dsns[:1], into="guarded")
    server = sky.shards[0].server
    db.execute(f"""
        CREATE ROLE guest; GRANT SELECT ON guarded TO guest;
        CREATE USER MAPPING FOR guest SERVER {server}
            OPTIONS (user 'postgres', password '{sky.servers[0].password}');
        ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
        CREATE POLICY even ON guarded USING (id % 2 = 0);
    """)
    dsn = psycopg.conninfo.make_conninfo(sky.dsn, options="-c role=guest -c enable_material=off")
    pairs = catalog.match(A.slice(590), "guarded", "1mas", dsn=dsn).to_arrow()
    assert sorted(pairs["id_2"].to_pylist()) == list(range(100_590, 100_598, 2))


def test_a_match_left_unread_stops(sky):
    with catalog.match("b", "b", "90deg", dsn=sky.dsn) as result:
        assert len(next(result.batches())) > 0
    assert not [t for t in threading.enumerate() if t.name.startswith("htmcore")]


def test_a_server_that_is_down_is_an_error(sky, db, third_server_down, tmp_path):
    with pytest.raises(psycopg.OperationalError, match="could not connect"):
        db.execute("SELECT count(*) FROM b WHERE htm_in_circle(ra, dec, 0, 0, 180)")
    for action in (
        lambda: catalog.match("a", "b", "1deg", dsn=sky.dsn).write(tmp_path / "pairs.csv"),
        lambda: catalog.match(A, "b", "1deg", dsn=sky.dsn, into="pairs"),
        lambda: catalog.backfill("b", dsn=sky.dsn),
        lambda: catalog.verify_ids("b", dsn=sky.dsn),
        lambda: catalog.shard("a_one", dsn=sky.dsn, servers=sky.dsns, into="pairs"),
    ):
        with pytest.raises(ServerError, match="cannot reach server") as caught:
            action()
        assert sky.servers[2].password not in str(caught.value)
    assert list(tmp_path.iterdir()) == []
    assert value(db, "SELECT to_regclass('pairs')") is None


def test_a_server_lost_during_a_match_is_an_error(sky, db):
    def stop_a_server(stage, done, total):
        if done == 1:
            sky.servers[2].stop("immediate")

    try:
        with pytest.raises(ServerError):
            catalog.match("a", "b", "1deg", dsn=sky.dsn, into="cut", jobs=1, progress=stop_a_server)
    finally:
        sky.servers[2].start()
    assert value(db, "SELECT to_regclass('cut')") is None


def test_passwords_stay_out_of_sight(sky, db, cli, tmp_path, monkeypatch):
    refused = cli("shard", "a_one", "--into", "c", "--server", sky.dsns[0], "--dsn", sky.dsn)
    assert "pgpass" in refused.err

    server = sky.servers[0]
    passfile = tmp_path / "pgpass"
    passfile.write_text(f"127.0.0.1:{server.port}:*:*:{server.password}\n")
    passfile.chmod(0o600)
    monkeypatch.setenv("PGPASSFILE", str(passfile))
    address = sky.dsns[0].replace(f"password={server.password}", "")
    done = cli("shard", "a_one", "--into", "c", "--server", address, "--dsn", sky.dsn)
    assert value(db, "SELECT count(*) FROM c") == 600

    db.execute("SET ROLE pg_monitor")
    visible = value(
        db,
        """SELECT concat((SELECT array_agg(s) FROM pg_foreign_server s),
                         (SELECT array_agg(t) FROM pg_foreign_table t),
                         (SELECT array_agg(m) FROM pg_user_mappings m))""",
    )
    assert str(server.port) in visible
    shown = [visible, *refused[1:], *done[1:], sky.head.log.read_text()]
    assert server.password not in "".join(shown)


def test_a_failed_split_leaves_nothing(sky, db):
    db.execute(
        "CREATE TYPE colour AS ENUM ('red'); CREATE TABLE odd AS SELECT *, 'red'::colour FROM a_one"
    )
    with sky.servers[0].connect() as conn:
        conn.execute("CREATE TYPE colour AS ENUM ('red')")
        catalog.backfill("odd", dsn=sky.dsn)
        with pytest.raises(psycopg.errors.UndefinedObject, match="colour"):
            catalog.shard("odd", dsn=sky.dsn, like="b", jobs=1)
        assert value(conn, "SELECT count(*) FROM pg_class WHERE relname LIKE 'odd%'") == 0
    assert value(db, "SELECT count(*) FROM odd") == 600
    assert leftovers(sky) == []


@pytest.fixture
def growing(sky, db, request):
    """The name of an empty table that is sharded like `b`, with ids unique in each shard."""
    name = f"t{abs(hash(request.node.name))}"
    db.execute(f"CREATE TABLE {name} (id bigint UNIQUE, ra float8, dec float8, mag real DEFAULT 5)")
    with pytest.warns(UserWarning, match="within each shard"):
        catalog.shard(name, dsn=sky.dsn, like="b")
    return name


def test_load_insert_and_backfill(sky, db, growing):
    catalog.load(A, growing, dsn=sky.dsn, if_exists="append")
    catalog.load(B, growing, dsn=sky.dsn, if_exists="replace")
    same = f"SELECT id, htmid FROM {growing} WHERE mag = 5 INTERSECT SELECT id, htmid FROM b_one"
    assert value(db, f"SELECT count(*) FROM ({same}) q") == 3002
    db.execute(f"INSERT INTO {growing} SELECT id, ra, dec FROM a_one")
    report = catalog.backfill(growing, dsn=sky.dsn, mode="rewrite")
    assert (report.rows_updated, report.rows_without_position) == (3602, 4)
    assert catalog.verify_ids(growing, dsn=sky.dsn) == catalog.IdCounts(3598, 4, 0, 0, 0)
    assert leftovers(sky) == []


def test_a_load_does_not_leave_out_a_default_that_only_the_coordinator_has(sky, db, growing):
    db.execute("CREATE SEQUENCE counter")
    db.execute(f"ALTER TABLE {growing} ALTER id SET DEFAULT nextval('counter')")
    with pytest.raises(CatalogError, match='must have the column "id"'):
        catalog.load(A.drop(["id"]), growing, dsn=sky.dsn, if_exists="append")
    assert catalog.load(A, growing, dsn=sky.dsn, if_exists="append").rows == 600


def test_an_update_cannot_strand_a_row_on_the_wrong_server(db, growing):
    db.execute(f"INSERT INTO {growing} VALUES (1, 30, 50)")
    db.execute(f"UPDATE {growing} SET dec = 50.001")
    with pytest.raises(psycopg.errors.CheckViolation):
        db.execute(f"UPDATE {growing} SET dec = -50")
    assert (
        value(db, f"SELECT id FROM {growing} WHERE htm_in_circle(ra, dec, 30, 50.001, 1e-6)") == 1
    )


def test_backfill_adds_a_column_on_every_shard(sky, db, growing):
    db.execute(f"INSERT INTO {growing} SELECT id, ra, dec FROM a_one")
    assert (
        catalog.backfill(growing, dsn=sky.dsn, column="cell", dry_run=True).sql.count("ADD COL")
        == 7
    )
    assert catalog.backfill(growing, dsn=sky.dsn, column="cell", jobs=2).rows_updated == 598
    db.execute(f"INSERT INTO {growing} VALUES (0, 10, 20)")
    assert value(db, f"SELECT count(*) FROM {growing} WHERE cell = htmid") == 599


def test_a_row_that_one_shard_refuses_undoes_the_load(sky, db, growing):
    with pytest.raises(psycopg.errors.UniqueViolation):
        catalog.load(pa.concat_tables([B, B.slice(0, 1)]), growing, dsn=sky.dsn, if_exists="append")
    assert value(db, f"SELECT count(*) FROM {growing}") == 0
    assert leftovers(sky) == []


KILLED_LOAD = """
import os, signal, sys
from htmcore import catalog
path, table, dsn, fatal_stage = sys.argv[1:]
def progress(stage, done, total):
    if stage == fatal_stage and done == 2:
        os.kill(os.getpid(), signal.SIGKILL)
catalog.load(path, table, dsn=dsn, if_exists="append", progress=progress)
"""


def kill_a_load(sky, table, path, stage):
    pyarrow.parquet.write_table(B, path)
    command = [sys.executable, "-c", KILLED_LOAD, path, table, sky.dsn, stage]
    assert subprocess.run(command, cwd=Path(__file__).parents[3], check=False).returncode == -9


@pytest.mark.parametrize(("stage", "visible"), [("staging on shards", 0), ("committing", 2000)])
def test_a_killed_load_resumes(sky, db, growing, tmp_path, stage, visible):
    kill_a_load(sky, growing, tmp_path / "b.parquet", stage)
    assert value(db, f"SELECT count(*) FROM {growing}") == visible
    copies = "".join(logs(sky)).count("statement: COPY")
    catalog.load(tmp_path / "b.parquet", growing, dsn=sky.dsn, if_exists="append")
    assert "".join(logs(sky)).count("statement: COPY") - copies < 6
    assert (
        db.execute(f"SELECT count(*), count(DISTINCT id) FROM {growing}").fetchone() == (3002,) * 2
    )
    assert leftovers(sky) == []


def test_another_load_settles_a_killed_one_first(sky, db, growing, tmp_path):
    kill_a_load(sky, growing, tmp_path / "b.parquet", "staging on shards")
    catalog.load(A, growing, dsn=sky.dsn, if_exists="append")
    assert value(db, f"SELECT count(*) FROM {growing}") == 600
    kill_a_load(sky, growing, tmp_path / "b.parquet", "committing")
    with pytest.raises(CatalogError, match="is now complete"):
        catalog.load(stars(10, 3), growing, dsn=sky.dsn, if_exists="append")
    assert value(db, f"SELECT count(*) FROM {growing}") == 3602
    assert leftovers(sky) == []


def test_a_load_resumes_when_its_server_is_back(sky, db, growing):
    sky.servers[2].stop("immediate")
    try:
        with pytest.raises(ServerError, match="again to resume"):
            catalog.load(B, growing, dsn=sky.dsn, if_exists="append")
    finally:
        sky.servers[2].start()
    assert value(db, f"SELECT count(*) FROM {growing}") == 0
    catalog.load(B, growing, dsn=sky.dsn, if_exists="append")
    assert value(db, f"SELECT count(*) FROM {growing}") == 3002
