"""What release 0.1.0 stored opens whole, and what was written against it still runs."""

import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import old_release
import psycopg
import public_surface
import pytest
import sample_archive as archive
import stored_work
from extension_catalogue import DESCRIBE
from psycopg.conninfo import make_conninfo

from htmcore import __version__, server
from htmcore.server._compile import pg_config_value
from htmcore.server._installation import Installation, mirror
from tools.postgres import (
    ScratchCluster,
    conda_forge_programs,
    private_copy,
    public_temporary_folder,
)

# Who creates the extensions, and how. Only a superuser may create htm_skyserver.
LAYOUTS = {
    "public": ("postgres", "CREATE EXTENSION htm_skyserver CASCADE"),
    "schema": (
        "postgres",
        f"CREATE SCHEMA {archive.EXT}; CREATE EXTENSION htm SCHEMA {archive.EXT};"
        "CREATE EXTENSION htm_skyserver",
    ),
    "trusted": ("curator", "CREATE SCHEMA mine; CREATE EXTENSION htm SCHEMA mine"),
}


def folders_of(installation):
    """Where a server finds the library, and the scripts."""
    if installation.extension is not None:
        return installation.extension / "lib", installation.extension / "share" / "extension"
    pg_config = installation.bindir / "pg_config"
    lib, share = (Path(pg_config_value(pg_config, name)) for name in ("pkglibdir", "sharedir"))
    return lib, share / "extension"


def install_files(source, target):
    for source_folder, target_folder in zip(folders_of(source), folders_of(target), strict=True):
        for file in source_folder.glob("htm*"):
            mirror(file, target_folder / file.name)


@contextmanager
def without_the_extension(installation):
    """The same PostgreSQL, in a place where files can be installed without harm to other tests."""
    with ExitStack() as stack:
        if installation.extension is not None:
            bare = Installation(installation.bindir, public_temporary_folder())
            stack.callback(shutil.rmtree, bare.extension)
            for folder in folders_of(bare):
                folder.mkdir(parents=True)
        elif os.environ["HTMCORE_TEST_POSTGRES"].isdigit():
            bare = Installation(stack.enter_context(conda_forge_programs(installation.major)))
        else:
            _, bare = stack.enter_context(private_copy(installation.bindir / "pg_config"))
            for folder in folders_of(bare):
                for file in folder.glob("htm*"):
                    file.unlink()
        yield bare


def new_database(cluster, name, options="", user="postgres"):
    with cluster.connect() as admin:
        admin.execute(f"CREATE DATABASE {name} OWNER {user} {options}")
    return make_conninfo(cluster.dsn(name), user=user)


def create_layout(cluster, layout, name):
    user, statements = LAYOUTS[layout]
    dsn = new_database(cluster, name, user=user)
    with psycopg.connect(dsn) as conn:
        conn.execute(statements)
    return dsn


def versions(dsn):
    with psycopg.connect(dsn) as conn:
        query = "SELECT extname, extversion FROM pg_extension WHERE extname LIKE 'htm%' ORDER BY 1"
        return dict(conn.execute(query).fetchall())


def update(dsn):
    assert set(versions(dsn).values()) == {old_release.VERSION}
    with psycopg.connect(dsn, autocommit=True) as conn:
        for name in versions(dsn):
            conn.execute(f"ALTER EXTENSION {name} UPDATE")


@pytest.fixture(scope="module")
def old(installation, tmp_path_factory):
    """A server that the old release has filled, and which then got the new files while it ran."""
    old_files = Installation(installation.bindir, old_release.extension_for(installation))
    with without_the_extension(installation) as bare:
        install_files(old_files, bare)
        with ScratchCluster(bare, {"autovacuum": "off"}) as cluster:
            dsn = new_database(cluster, "archive")
            answers = old_release.call(stored_work.store_with_the_archive, dsn)
            with cluster.connect("archive") as conn:
                contents = archive.contents(conn)
                conn.execute("CREATE ROLE curator LOGIN")
            dump = tmp_path_factory.mktemp("old") / "dump"
            subprocess.run([bare.bindir / "pg_dump", "-Fc", "-f", dump, dsn], check=True)
            layouts = {name: create_layout(cluster, name, f"old_{name}") for name in LAYOUTS}
            with cluster.connect("old_public") as conn:
                sql_surface = public_surface.of_the_extensions(conn)

            install_files(installation, bare)
            cluster.start()  # it runs on, and only takes the files
            yield SimpleNamespace(
                cluster=cluster,
                answers=answers,
                contents=contents,
                dump=dump,
                layouts=layouts,
                sql_surface=sql_surface,
            )


@pytest.mark.slow
@pytest.mark.every_major
@pytest.mark.parametrize("state", ["not_updated", "updated", "restored"])
def test_an_old_database_gives_the_same_answers(old, state):
    if state == "restored":
        dsn = new_database(old.cluster, state)
        restore = [old.cluster.bindir / "pg_restore", "--exit-on-error", "-d", dsn, old.dump]
        subprocess.run(restore, check=True)
    else:
        dsn = new_database(old.cluster, state, "TEMPLATE archive")
    if state == "updated":
        update(dsn)

    with psycopg.connect(dsn, autocommit=True) as conn:
        if state == "restored":
            conn.execute("ANALYZE")
        assert archive.contents(conn) == old.contents
        archive.assert_indexes_work(conn)
        assert stored_work.answers(dsn) == old.answers
        stored_work.assert_the_backfill_resumes(dsn)
        stored_work.assert_new_rows_are_found(dsn)
        archive.assert_still_writable(conn)
        if state != "restored":  # a ledger is named by its table's oid, which a restore changes
            assert not conn.execute("SELECT FROM pg_class WHERE relname ~ '^_htm_back'").rowcount
    expected = old_release.VERSION if state == "not_updated" else __version__
    assert versions(dsn) == {"htm": expected, "htm_skyserver": expected}


@pytest.mark.slow
def test_the_old_package_works_on_an_updated_database(old):
    dsn = new_database(old.cluster, "old_client", "TEMPLATE archive")
    update(dsn)
    assert old_release.call(stored_work.answers, dsn) == old.answers


@pytest.mark.slow
@pytest.mark.every_major
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_updated_catalogue_equals_a_fresh_one(old, layout):
    updated, fresh = old.layouts[layout], create_layout(old.cluster, layout, f"new_{layout}")
    update(updated)
    with psycopg.connect(updated) as one, psycopg.connect(fresh) as other:
        assert set(one.execute(DESCRIBE)) == set(other.execute(DESCRIBE))
        assert one.execute(DESCRIBE).rowcount > 100
    assert versions(updated) == versions(fresh)


@pytest.mark.slow
@pytest.mark.every_major
def test_sql_has_lost_nothing(old, conn):
    assert len(old.sql_surface) > 500
    # Private functions stay too, where an index or a type may name them. Nothing names this one.
    kept = {fact for fact in old.sql_surface if "_htm_bound_columns(" not in fact[0]}
    assert public_surface.breaks(kept, public_surface.of_the_extensions(conn)) == []


@pytest.mark.slow
def test_python_the_command_and_the_service_have_lost_nothing(dsn):
    before = old_release.call(public_surface.of_the_package, dsn)
    assert before >= {
        ("htmcore.Region.circle", "takes radius_deg at 2"),
        ("htmcore.catalog.backfill", "has jobs=2"),
        ("htmcore.errors.ParseError", "is caught as HtmError"),
        ("htmcore footprint find", "takes --relation with a value"),
        ("htmcore backfill", "takes --mode 'rewrite'"),
        ("GET /api/footprints/at", "needs ra"),
    }
    assert public_surface.breaks(before, public_surface.of_the_package(dsn)) == []


@pytest.mark.parametrize(
    ("later", "is_broken"),
    [
        (lambda a, b=1, d=0, c=2, *, e=3: 0, False),
        (lambda a=0, b=1, *, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda z, b=1, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_which_changes_of_a_signature_count_as_breaks(later, is_broken):
    before = set(public_surface.signature_facts("f", lambda a, b=1, *, c=2: 0))
    after = set(public_surface.signature_facts("f", later))
    assert bool(public_surface.breaks(before, after)) == is_broken


@pytest.mark.slow
def test_the_embedded_server_updates_itself(monkeypatch):
    """Both when the old release has left it running, and when it is stopped."""
    root = public_temporary_folder()
    running, stopped = str(root / "running"), str(root / "stopped")
    try:
        answers = old_release.call(stored_work.store_in_the_embedded_server, HTMCORE_HOME=running)
        monkeypatch.setenv("HTMCORE_HOME", running)
        assert set(versions(server.running_dsn()).values()) == {old_release.VERSION}
        assert server.stop()
        subprocess.run(["cp", "-a", running, stopped], check=True)
        old_release.call(stored_work.start_the_embedded_server, HTMCORE_HOME=running)

        for home in (running, stopped):
            monkeypatch.setenv("HTMCORE_HOME", home)
            dsn = server.start()
            assert versions(dsn).items() >= {("htm", __version__), ("htm_skyserver", __version__)}
            assert stored_work.answers(dsn) == answers
            stored_work.assert_the_backfill_resumes(dsn)
    finally:
        for home in (running, stopped):
            monkeypatch.setenv("HTMCORE_HOME", home)
            server.stop()
        shutil.rmtree(root)
