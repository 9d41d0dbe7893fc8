"""Backfills that are killed, cut off or crashed while another session writes."""

import random
import subprocess
import sys
import threading
import time
from pathlib import Path

import psycopg
import pytest
from backfill_support import assert_finished, assert_ids_right, make_stars, value

from htmcore import catalog
from htmcore.errors import ServerError

ROWS = 20_000
# Prints each step, so that the test can strike at a random one however slow the machine is.
BACKFILL = """
import sys
from htmcore import catalog
catalog.backfill("stars", dsn=sys.argv[1], mode=sys.argv[2], jobs=2, batch_rows=500,
                 progress=lambda stage, *_: print(stage, flush=True))
"""


class Writer(threading.Thread):
    """Inserts, moves and touches rows, and reconnects when the server goes away."""

    def __init__(self, dsn):
        super().__init__()
        self.dsn, self.writes, self.errors = dsn, 0, []
        self.leave = threading.Event()

    def run(self):
        rng = random.Random(1)
        while not self.leave.wait(0.02):
            try:
                with psycopg.connect(self.dsn, autocommit=True) as conn:
                    while not self.leave.wait(0.005):
                        self.write(conn, rng)
            except psycopg.Error as error:
                if error.sqlstate and not error.sqlstate.startswith("57P"):
                    self.errors.append(error)

    def write(self, conn, rng):
        position = [rng.uniform(0, 360), rng.uniform(-90, 90)]
        with conn.transaction():
            conn.execute("INSERT INTO stars (id, ra, dec) VALUES (0, %s, %s)", position)
            move = "UPDATE stars SET ra = %s, dec = %s WHERE id = %s"
            conn.execute(move, [*position, rng.randint(1, ROWS)])
            conn.execute("UPDATE stars SET id = id WHERE id = %s", [rng.randint(1, ROWS)])
        self.writes += 1


@pytest.fixture
def live_table(cluster):
    """A table under a writer. Afterwards the backfill must have been finished, and be right."""
    with cluster.connect() as conn:
        conn.execute("CREATE EXTENSION htm")
        make_stars(conn, ROWS)
        conn.execute("CREATE INDEX ON stars (id)")
    writer = Writer(cluster.dsn())
    writer.start()
    try:
        yield
        time.sleep(0.1)
    finally:
        writer.leave.set()
        writer.join()
    assert writer.writes > 0
    assert writer.errors == []
    with cluster.connect() as conn:
        assert assert_ids_right(conn) >= ROWS + writer.writes
        assert value(conn, "SELECT count(DISTINCT id) FROM stars") == ROWS + 1
        assert_finished(conn)
        conn.execute("SET enable_seqscan = off")
        by_index = value(conn, "SELECT count(*) FROM stars WHERE htmid > 0")
        assert by_index == value(conn, "SELECT count(*) FROM stars WHERE htmid + 0 > 0")


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["online", "rewrite"])
def test_killed_at_random_moments(cluster, live_table, mode):
    rng = random.Random(2)
    command = [sys.executable, "-c", BACKFILL, cluster.dsn(), mode]
    last = ["validating", "indexing"]
    for stage in ["setting ids"] * 3 + last if mode == "online" else ["rewriting", *last]:
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[3]
        ) as run:
            for line in run.stdout:
                if line.strip() == stage:
                    time.sleep(rng.uniform(0, 0.06))
                    break
            run.kill()
        assert run.returncode in (0, -9)
    catalog.backfill("stars", dsn=cluster.dsn(), mode=mode)


def strike_once_in_each_stage(strike):
    """A progress callback, and the stages that it has struck in."""
    struck = set()

    def progress(stage, done, total):
        is_midway = total is None or done >= total // 2
        if is_midway and stage not in struck and not stage.startswith(("wait", "reconnect")):
            struck.add(stage)
            strike()

    return progress, struck


@pytest.mark.parametrize("mode", ["online", "rewrite"])
def test_backends_killed(cluster, live_table, mode):
    def kill_backends():
        with cluster.connect() as conn:
            conn.execute("""SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                            WHERE application_name = 'htmcore'""")

    progress, struck = strike_once_in_each_stage(kill_backends)
    catalog.backfill(
        "stars", dsn=cluster.dsn(), mode=mode, jobs=2, batch_rows=500, progress=progress
    )
    assert {"validating", "indexing", "analyzing"} < struck


@pytest.mark.slow
@pytest.mark.parametrize("shutdown", ["fast", "immediate"])
def test_server_restarted(cluster, live_table, shutdown):
    progress, struck = strike_once_in_each_stage(lambda: cluster.restart(shutdown))
    report = catalog.backfill("stars", dsn=cluster.dsn(), jobs=2, batch_rows=500, progress=progress)
    assert {"setting ids", "validating", "indexing"} < struck
    assert report.rows_updated < 1.2 * ROWS


def test_gives_up_on_a_server_that_stays_down_and_resumes_later(cluster, live_table):
    def stop_midway(stage, done, total):
        if stage == "setting ids" and done == total // 2:
            cluster.stop("immediate")

    with pytest.raises(ServerError, match="run the backfill again"):
        catalog.backfill(
            "stars",
            dsn=cluster.dsn(),
            jobs=1,
            batch_rows=500,
            retry_for_s=0.3,
            progress=stop_midway,
        )
    cluster.start()
    assert catalog.backfill("stars", dsn=cluster.dsn()).rows_updated < 0.7 * ROWS
