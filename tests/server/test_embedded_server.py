"""The embedded server, through the commands that users type."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from htmcore import server
from htmcore.catalog.connection import connect
from htmcore.errors import ServerError
from htmcore.server._installation import Installation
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
