"""The write-ahead log carries everything: to a standby, and over a crash."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import psycopg
import sample_archive as archive

from tools.postgres import ScratchCluster


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_streaming_replica_answers_and_takes_over(new_cluster, installation):
    primary = new_cluster({"wal_consistency_checking": "gist"})
    archive.create(primary.dsn())
    replica = ScratchCluster(installation)
    replica.make_private_folder(replica.data)
    options = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]
    primary.run("pg_basebackup", *options, "--pgdata", replica.data, "--dbname", primary.dsn())

    with replica, replica.connect() as reader:
        with primary.connect() as writer:
            archive.add_rows(writer, 6000, 3000)
            writer.execute("DELETE FROM footprints WHERE id % 3 = 0")
            writer.execute("UPDATE by_check SET ra = ra + 1 WHERE id % 5 = 0")
            writer.execute("VACUUM ANALYZE footprints, by_check")
            expected = archive.contents(writer)
            position = writer.execute("SELECT pg_current_wal_lsn()::text").fetchone()
        caught_up = "SELECT pg_is_in_recovery() AND pg_last_wal_replay_lsn() >= %s::pg_lsn"
        wait_until(lambda: reader.execute(caught_up, position).fetchone() == (True,))
        assert archive.contents(reader) == expected
        archive.assert_indexes_work(reader)

        primary.stop()
        assert reader.execute("SELECT pg_promote()").fetchone() == (True,)
        archive.assert_still_writable(reader)


def test_recovery_after_kill_9(cluster):
    archive.create(cluster.dsn())
    conn = cluster.connect()
    conn.execute("CHECKPOINT")
    archive.add_rows(conn, 6000, 3000)
    expected = archive.contents(conn)

    unfinished = psycopg.connect(cluster.dsn())
    unfinished.execute("UPDATE by_check SET dec = 0")
    archive.add_rows(unfinished, 9000, 3000)
    conn.execute("SELECT pg_switch_wal()")  # the uncommitted work reaches the log too

    postmaster = int((cluster.data / "postmaster.pid").read_text().split()[0])
    os.kill(postmaster, signal.SIGSTOP)
    children = [pid for (pid,) in conn.execute("SELECT pid FROM pg_stat_activity")]
    for pid in [postmaster, *children]:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not any(Path(f"/proc/{pid}").exists() for pid in [postmaster, *children]))
    conn.close()
    unfinished.close()

    assert not cluster.is_running()
    cluster.start()
    assert "automatic recovery in progress" in cluster.log.read_text()
    with cluster.connect() as conn:
        assert archive.contents(conn) == expected
        archive.assert_still_writable(conn)
