"""The embedded server, through the commands that users type."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from htmcore import __version__, server
from htmcore._db import require_extension
from htmcore.catalog.connection import connect
from htmcore.errors import CatalogWarning, ServerError
from htmcore.server._installation import PACKAGE, Installation, mirror
from tools.postgres import ScratchCluster, public_temporary_folder

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root switches accounts")


@pytest.fixture
def use_home(monkeypatch):
    parent = public_temporary_folder()
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)

    def use(name):
        monkeypatch.setenv("HTMCORE_HOME", str(parent / name))
        return parent / name

    use("home")
    yield use
    server.stop()
    shutil.rmtree(parent)


def test_life_cycle(use_home, cli):
    home = use_home("it's a home")
    assert cli("server", "status").code == 3
    assert cli("server", "stop") == (0, "", "The server was not running.\n")
    assert not home.exists()

    dsn = cli("server", "start").out.strip()
    assert cli("server", "start").out.strip() == dsn
    assert cli("server", "status").out == f"state: running\nhome: {home}\ndsn: {dsn}\n"
    with psycopg.connect(dsn) as conn:
        assert conn.execute("SHOW listen_addresses").fetchone() == ("",)
        conn.execute("CREATE TABLE kept AS SELECT dbo.fHtmEq(10, 20) = htm_id(10, 20) AS same")
    assert (home / "run").stat().st_mode & 0o777 == 0o700
    assert cli("server", "stop").err == "The server has stopped.\n"
    assert server.running_dsn() is None

    psql = [sys.executable, "-m", "htmcore", "psql", "-XAt", "-c", "TABLE kept"]
    assert subprocess.check_output(psql, text=True) == "t\n"

    server.stop()
    with (home / "data" / "postgresql.auto.conf").open("a") as config:
        config.write("work_mem = 'plenty'\n")
    failure = cli("server", "start")
    assert (failure.code, failure.err.count("\n")) == (1, 1)
    assert "work_mem" in failure.err

    (home / "data" / "PG_VERSION").write_text("13\n")
    with pytest.raises(ServerError, match=r"PostgreSQL 13.*pg_upgrade"):
        server.start()


@pytest.mark.slow
def test_databases_of_an_earlier_version_are_updated(use_home):
    home, dsn = use_home("home"), server.start()
    odd = "host=it's"
    for script in (PACKAGE.parent / "sql" / "releases").rglob("*--0.1.0.sql"):
        mirror(script, home / "extension" / "share" / "extension" / script.name)

    def run(database, statement):
        with psycopg.connect(dsn, dbname=database, autocommit=True) as conn:
            cursor = conn.execute(statement)
            return cursor.description and {value for (value,) in cursor}

    def go_back(database):
        run(
            database,
            """SET default_transaction_read_only = off; COMMIT;
            DROP EXTENSION IF EXISTS htm CASCADE;
            CREATE EXTENSION htm VERSION '0.1.0'; CREATE EXTENSION htm_skyserver VERSION '0.1.0'""",
        )

    def versions(database):
        return run(database, "SELECT extversion FROM pg_extension WHERE extname LIKE 'htm%'")

    run("postgres", f'CREATE DATABASE "{odd}"')
    run("postgres", f'ALTER DATABASE "{odd}" SET default_transaction_read_only = on')
    go_back("postgres")
    go_back(odd)
    with connect(dsn) as conn:
        require_extension(conn, "0.1.0", "a search")
        with pytest.raises(ServerError, match=r"^a MOC needs .* 0\.1\.0: have .* htm UPDATE$"):
            require_extension(conn, "0.2.0", "a MOC")
    server.stop()
    server.start()
    assert versions("postgres") == versions(odd) == {__version__}
    assert versions("template1") == set()

    # A server that an earlier htmcore started, with a session that is in the update's way.
    go_back("postgres")
    go_back(odd)
    (home / "extension/share/extension/htm.control").write_text("default_version = '0.1.0'\n")
    with psycopg.connect(dsn, dbname=odd, options="-c default_transaction_read_only=off") as busy:
        busy.execute("LOCK pg_extension IN SHARE MODE")
        with pytest.warns(CatalogWarning, match="could not be updated yet: .*lock timeout"):
            assert server.start() == dsn
        busy.rollback()
    assert (versions("postgres"), versions(odd)) == ({__version__}, {"0.1.0"})
    server.start()
    assert versions(odd) == {__version__}


def test_first_uses_at_once_in_a_home_too_long_for_a_socket(use_home):
    use_home("long, " * 30 + "home")

    def extension_count(_):
        with connect() as conn:
            return conn.execute("SELECT FROM pg_extension WHERE extname LIKE 'htm%'").rowcount

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(extension_count, range(4))) == [2] * 4


def test_a_socket_folder_that_others_can_enter_is_refused(use_home):
    run = use_home("home") / "run"
    run.mkdir(parents=True)
    run.chmod(0o777)
    with pytest.raises(ServerError, match="only the server's account"):
        server.start()


def test_a_home_that_cannot_be_made_is_explained(use_home):
    use_home("file/home").parent.touch()
    with pytest.raises(ServerError, match="set HTMCORE_HOME"):
        server.start()


@as_root
def test_a_home_out_of_the_accounts_reach_is_explained(use_home):
    use_home("private/home").parent.mkdir(mode=0o700)
    with pytest.raises(ServerError, match="set HTMCORE_HOME"):
        server.start()


@as_root
def test_programs_out_of_the_accounts_reach_are_copied(tmp_path):
    tmp_path.chmod(0o700)
    embedded = Installation.embedded()
    hidden = Installation(embedded.copy_programs(tmp_path / "venv"), embedded.extension)
    with ScratchCluster(hidden) as cluster:
        statements = ["-cCREATE EXTENSION htm", "-cSELECT htm_id(10, 20) > 0"]
        assert cluster.run("psql", "-XAtq", *statements, cluster.dsn()) == "t\n"
    assert tmp_path.stat().st_mode & 0o777 == 0o700
