"""Moving an archive: pg_dump, COPY and pg_upgrade."""

import subprocess

import psycopg
import pytest
import sample_archive as archive
from psycopg.conninfo import make_conninfo

from htmcore.server._installation import Installation
from tools.postgres import ScratchCluster


@pytest.fixture(scope="module")
def source(new_database):
    with new_database(extensions=False) as dsn:
        archive.create(dsn)
        with psycopg.connect(dsn, autocommit=True) as conn:
            yield dsn, archive.contents(conn)


def assert_restored(dsn, expected):
    with psycopg.connect(dsn, autocommit=True) as conn:
        assert archive.contents(conn) == expected
        archive.assert_still_writable(conn)


def test_parallel_dump_and_restore(source, empty_dsn, installation, tmp_path):
    dsn, expected = source
    dump = tmp_path / "dump"
    subprocess.run([installation.bindir / "pg_dump", "-Fd", "-j3", "-f", dump, dsn], check=True)
    restore = [installation.bindir / "pg_restore", "--exit-on-error", "-j3", "-d", empty_dsn, dump]
    subprocess.run(restore, check=True)
    assert_restored(empty_dsn, expected)


def test_plain_dump_from_a_session_that_rounds_floats(source, empty_dsn, installation):
    dsn, expected = source
    odd = make_conninfo(dsn, options="-c extra_float_digits=-10 -c bytea_output=escape")
    dump = [installation.bindir / "pg_dump", "--rows-per-insert=500", odd]
    psql = [installation.bindir / "psql", "-Xq", "-vON_ERROR_STOP=1", empty_dsn]
    subprocess.run(psql, input=subprocess.check_output(dump), check=True)
    assert_restored(empty_dsn, expected)


@pytest.mark.parametrize("layout", ["binary", "text", "csv"])
def test_copy_keeps_every_bit(source, layout):
    with psycopg.connect(source[0]) as conn, conn.cursor() as cursor:
        cursor.execute("SET extra_float_digits = -10")
        cursor.execute("CREATE TEMP TABLE copied AS SELECT id, region FROM footprints LIMIT 0")
        with cursor.copy(f"COPY footprints (id, region) TO STDOUT (FORMAT {layout})") as copy:
            data = b"".join(copy)
        with cursor.copy(f"COPY copied FROM STDIN (FORMAT {layout})") as copy:
            copy.write(data)
        copied = cursor.execute("SELECT * FROM copied ORDER BY id", binary=True).fetchall()
    assert copied == [row[:2] for row in source[1][-2]]


def test_pg_upgrade_to_the_newest_major(cluster):
    archive.create(cluster.dsn())
    with cluster.connect() as conn:
        expected = archive.contents(conn)
        (checksums,) = conn.execute("SHOW data_checksums").fetchone()
    cluster.stop()

    new = ScratchCluster(Installation.embedded())
    try:
        new.prepare()
        new.create("--data-checksums" if checksums == "on" else "--no-data-checksums")
        options = [f"--old-bindir={cluster.bindir}", f"--old-datadir={cluster.data}"]
        options += [f"--new-datadir={new.data}", "--username=postgres", "--no-sync"]
        new.run("pg_upgrade", *options, cwd=new.socket_folder)
        new.start()
        assert_restored(new.dsn(), expected)
    finally:
        new.remove()
