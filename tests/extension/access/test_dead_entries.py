"""A search marks the entries of dead rows, and never those of rows that someone can see."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from patch_table import CONE, PATCH, entries_read, make_patch, pages_visited, patch_rows
from search_catalog import check, full_scan

from tools.postgres import ScratchCluster

EVERY_ID = f"SELECT id FROM t WHERE {PATCH}"


@pytest.mark.parametrize("kind", ["", "UNLOGGED", "TEMP"])
@pytest.mark.parametrize(
    ("query", "node"),
    [
        (EVERY_ID, "HtmScan"),
        ("SELECT id FROM t ORDER BY htm_distance(ra, dec, 40, 20) LIMIT 15", "HtmNearest"),
        (
            "SELECT id FROM generate_series(36, 44, 0.02) x"
            " JOIN t ON htm_in_circle(ra, dec, x, 20, 0.3)",
            "HtmJoin",
        ),
    ],
)
def test_a_second_search_reads_fewer_pages(db, kind, query, node):
    make_patch(db, 3000, kind)
    db.execute("DELETE FROM t WHERE id > 30")
    db.execute("SET enable_nestloop = off")
    first, second = pages_visited(db, query), pages_visited(db, query)
    assert second < first / 4
    assert check(db, query, node)


def test_a_search_that_stops_early_marks_what_it_has_passed(db):
    make_patch(db, 3000, order="htm_id(ra, dec)")
    db.execute("DELETE FROM t WHERE ctid < '(2,0)'")
    first, second = (entries_read(db, f"{EVERY_ID} LIMIT 1") for _ in range(2))
    assert first - second == 3000 - len(check(db, EVERY_ID))


def test_a_posting_list_is_marked_only_when_all_its_rows_are_dead(db):
    make_patch(db, 100)
    db.execute("""
        INSERT INTO t SELECT id + 100 * copy, ra, dec FROM t, generate_series(1, 9) copy;
        REINDEX TABLE t;
    """)
    # Forty positions lose all ten rows, and the others keep one, which may be any of the ten.
    db.execute("DELETE FROM t WHERE (id - 1) % 100 < 40 OR (id - 1) / 100 <> id % 10")
    assert [entries_read(db, EVERY_ID) for _ in range(2)] == [1000, 600]
    assert len(check(db, EVERY_ID)) == 60


def test_rows_that_someone_may_still_see_are_not_marked(db, other):
    make_patch(db, 1000)
    with db.transaction(force_rollback=True):
        db.execute("DELETE FROM t")
        assert check(db, EVERY_ID) == []
    with other.transaction():
        other.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        other.execute(f"INSERT INTO t {patch_rows(1001, 1200)}")
        db.execute("DELETE FROM t")
        assert check(db, EVERY_ID) == []
        assert len(check(other, EVERY_ID)) == 1200
    assert len(check(db, EVERY_ID)) == 200


@pytest.mark.parametrize("kind", ["", "UNLOGGED"])
def test_a_new_row_in_a_dead_row_s_place_is_not_marked(db, other, kind):
    make_patch(db, 120, kind)
    places = "SELECT id, ctid FROM t WHERE id <= 30 ORDER BY id"
    old_places = db.execute(places).fetchall()
    db.execute("DELETE FROM t WHERE id <= 30")
    with db.transaction():
        # Every dead row has been met by the last live one, but the search has not ended.
        db.execute(f"DECLARE c NO SCROLL CURSOR FOR {EVERY_ID}")
        assert len(db.execute("FETCH 90 FROM c").fetchall()) == 90
        other.execute("VACUUM (INDEX_CLEANUP on, TRUNCATE off) t")
        other.execute(f"INSERT INTO t {patch_rows(1, 30)}")
        assert other.execute(places).fetchall() == old_places
    assert len(check(db, EVERY_ID)) == 120


@pytest.mark.slow
def test_a_standby_ignores_the_marks_that_reach_it(db, quiet_cluster, installation):
    make_patch(db, 1000, options="WITH (fillfactor = 50)")
    db.execute("ALTER TABLE t RESET (fillfactor)")  # pruning would cancel the standby's query
    standby = ScratchCluster(installation, {"enable_seqscan": "off"})
    standby.make_private_folder(standby.data)
    options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--pgdata", standby.data]
    quiet_cluster.run("pg_basebackup", *options, "--dbname", quiet_cluster.dsn())
    with standby, standby.connect() as reader:
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        assert len(check(reader, EVERY_ID)) == 1000
        db.execute("DELETE FROM t")
        db.execute("CHECKPOINT")  # after which a mark logs its whole page
        assert [entries_read(db, EVERY_ID) for _ in range(2)] == [1000, 0]
        db.execute("CHECKPOINT")
        position = db.execute("SELECT pg_current_wal_lsn()::text").fetchone()
        deadline = time.monotonic() + 60
        while not reader.execute("SELECT pg_last_wal_replay_lsn() >= %s", position).fetchone()[0]:
            assert time.monotonic() < deadline
            time.sleep(0.02)
        assert len(check(reader, EVERY_ID)) == 1000


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["", "UNLOGGED"])
def test_searches_beside_writers_and_vacuum(db, quiet_cluster, kind):
    rows = 4000
    make_patch(db, rows, kind)
    db.execute("CREATE INDEX ON t (id)")
    is_writing = True

    def write(half):
        """Puts rows back where they were, so that new entries equal the dead ones."""
        rng = random.Random(half)
        with quiet_cluster.connect() as conn:
            for _ in range(120):
                first = half * rows // 2 + rng.randint(1, rows // 2 - 100)
                which = f"id BETWEEN {first} AND {first + 99}"
                with conn.transaction(force_rollback=rng.random() < 0.3):
                    conn.execute(f"DELETE FROM t WHERE {which}")
                    conn.execute(f"INSERT INTO t {patch_rows(first, first + 99)}")
                    conn.execute(f"UPDATE t SET pad = 'y' WHERE {which} AND id % 4 = 0")

    def vacuum():
        with quiet_cluster.connect() as conn:
            while is_writing:
                conn.execute("VACUUM (INDEX_CLEANUP on, TRUNCATE off) t")
                time.sleep(0.02)

    def search(query, expected):
        with quiet_cluster.connect() as conn:
            while is_writing:
                assert conn.execute(query).fetchall() == expected

    queries = [
        f"SELECT count(*), sum(id) FROM t WHERE {PATCH}",
        f"SELECT count(*) FROM t WHERE {CONE}",
    ]
    answers = {query: check(db, query) for query in queries}
    with ThreadPoolExecutor(5) as pool:
        others = [pool.submit(vacuum), *(pool.submit(search, *pair) for pair in answers.items())]
        try:
            list(pool.map(write, range(2)))
        finally:
            is_writing = False
        for task in others:
            task.result()
    db.execute("VACUUM t")
    for query, expected in answers.items():
        assert check(db, query) == full_scan(db, query) == expected
