"""Fixtures for every test. Tests talk to a real PostgreSQL, which the environment chooses:

nothing                      the embedded server
HTMCORE_TEST_POSTGRES=16     that major, fetched from conda-forge; or the path of a pg_config
HTMCORE_TEST_DSN=...         a running server that has the extension's files, as a superuser
HTMCORE_TEST_CONTAINER=1     extension/Dockerfile, through testcontainers
"""

import os
import re
import secrets
import signal
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import psycopg
import pytest
from hypothesis import HealthCheck, settings
from psycopg.conninfo import make_conninfo

from htmcore.cli.main import main
from htmcore.server._installation import Installation
from tools.postgres import ScratchCluster, conda_forge_installation, private_installation

ROOT = Path(__file__).resolve().parent.parent
DEBIAN = Path("/usr/lib/postgresql/15/bin/pg_config")
PEERS = {"q3c": "postgresql-15-q3c", "pg_sphere": "postgresql-15-pgsphere"}
SERVER_VERSION = pytest.StashKey[str]()

# A shell starts a background job with SIGINT ignored, and tests of Ctrl-C would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"server_dsn", "installation"} & set(item.fixturenames):
            item.add_marker(pytest.mark.postgres)


def pytest_terminal_summary(terminalreporter, config):
    """One line for each reason to skip, in place of pytest's line for each test."""
    skipped = defaultdict(Counter)
    for report in terminalreporter.stats.get("skipped", []):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        skipped[reason][Path(report.nodeid.partition("::")[0]).name] += 1
    for reason, files in sorted(skipped.items(), key=lambda group: -group[1].total()):
        where = ", ".join(files) if len(files) <= 2 else f"{len(files)} files"
        terminalreporter.write_line(f"skipped {files.total()} in {where}: {reason}", yellow=True)
    if SERVER_VERSION in config.stash:
        terminalreporter.write_line(f"server: PostgreSQL {config.stash[SERVER_VERSION]}")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real inputs with known answers, which lies beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"they check published answers, from data that a clone lacks ({folder})")
    return folder


@pytest.fixture(scope="session")
def installation():
    """The PostgreSQL programs under test, with this checkout's extension."""
    choice = os.environ.get("HTMCORE_TEST_POSTGRES")
    if not choice:
        yield Installation.embedded()
    elif choice.isdigit():
        yield conda_forge_installation(int(choice))
    else:
        with private_installation(Path(choice)) as private:
            yield private


@contextmanager
def container_dsn():
    reason = "testcontainers is not installed: pip install 'htmcore[container]'"
    docker = pytest.importorskip("docker", reason=reason)
    images = pytest.importorskip("testcontainers.core.image", reason=reason)
    postgres = pytest.importorskip("testcontainers.postgres", reason=reason)
    try:
        docker.from_env().ping()
    except docker.errors.DockerException as error:
        pytest.skip(f"no Docker engine runs here: {error}")
    with (
        images.DockerImage(path=ROOT, dockerfile_path="extension/Dockerfile") as image,
        postgres.PostgresContainer(str(image), password=secrets.token_hex(), driver=None) as server,
    ):
        yield server.get_connection_url()


@pytest.fixture(scope="session")
def server_dsn(request):
    """The session's server. Tests make databases in it, and never stop it."""
    with ExitStack() as stack:
        if os.environ.get("HTMCORE_TEST_DSN"):
            dsn = os.environ["HTMCORE_TEST_DSN"]
        elif os.environ.get("HTMCORE_TEST_CONTAINER"):
            dsn = stack.enter_context(container_dsn())
        else:
            dsn = stack.enter_context(ScratchCluster(request.getfixturevalue("installation"))).dsn()
        with psycopg.connect(dsn) as conn:
            request.config.stash[SERVER_VERSION] = conn.info.parameter_status("server_version")
        yield dsn


@contextmanager
def database_on(server_dsn, template="template0"):
    name = f"htmcore_test_{secrets.token_hex(6)}"
    with psycopg.connect(server_dsn, autocommit=True) as admin:
        strategy = "STRATEGY file_copy" if admin.info.server_version >= 150000 else ""
        admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} {strategy}")
    try:
        yield make_conninfo(server_dsn, dbname=name)
    finally:
        with psycopg.connect(server_dsn, autocommit=True) as admin:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def new_database(server_dsn):
    """`with new_database() as dsn` gives a database with both extensions, and drops it after."""
    with database_on(server_dsn) as template_dsn:
        with psycopg.connect(template_dsn) as conn:
            conn.execute("CREATE EXTENSION htm_skyserver CASCADE")
            template = conn.info.dbname
        yield lambda extensions=True: database_on(
            server_dsn, template if extensions else "template0"
        )


@pytest.fixture(scope="session")
def new_peer_database():
    """`with new_peer_database() as dsn` gives a database with no extension, and drops it after.

    Its server is a private copy of Debian's 15, which can create q3c, pg_sphere and ours.
    """
    if "libasan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip(
            "they compare with peers in Debian's server, which hangs under a preloaded ASan"
        )
    scripts = Path("/usr/share/postgresql/15/extension")
    missing = [name for peer, name in PEERS.items() if not (scripts / f"{peer}.control").exists()]
    if not Path("/usr/include/postgresql/15/server/postgres.h").exists():
        missing.append("postgresql-server-dev-15")
    if missing:
        pytest.skip(f"they compare with peers, and need Debian's {', '.join(missing)}")
    with private_installation(DEBIAN) as private, ScratchCluster(private) as server:
        # This pgSphere names wrong commutators and negators, which PostgreSQL has come to refuse.
        for script in private.bindir.parents[3].glob("share/postgresql/15/extension/pg_sphere--*"):
            text = re.sub(r"(?im)^\s*(COMMUTATOR|NEGATOR)\s*=.*,\s*$", "", script.read_text())
            script.unlink()  # a hard link to the original
            script.write_text(text)
            script.chmod(0o644)
        yield lambda: database_on(server.dsn())


@pytest.fixture(scope="session")
def peer_dsn(new_peer_database):
    """A database that tests share, with htm, q3c and pg_sphere."""
    with new_peer_database() as dsn:
        with psycopg.connect(dsn) as conn:
            for name in ("htm", *PEERS):
                conn.execute(f"CREATE EXTENSION {name}")
        yield dsn


@pytest.fixture
def dsn(new_database):
    """A database for this test alone, with both extensions."""
    with new_database() as dsn:
        yield dsn


@pytest.fixture
def empty_dsn(new_database):
    """A database for this test alone, with no extension."""
    with new_database(extensions=False) as dsn:
        yield dsn


@pytest.fixture(scope="module")
def module_conn(new_database):
    """An autocommit connection to a database that one module's tests share."""
    with new_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        yield conn


@pytest.fixture(scope="session")
def common_dsn(new_database):
    with new_database() as dsn:
        yield dsn


@pytest.fixture
def conn(common_dsn):
    """A cheap autocommit connection with both extensions, in a database that tests share.

    Unqualified tables go to a schema of the test's own, which is dropped afterwards.
    """
    schema = f"test_{secrets.token_hex(6)}"
    options = f"-c search_path={schema},public"
    with psycopg.connect(common_dsn, autocommit=True, options=options) as conn:
        conn.execute(f"CREATE SCHEMA {schema}")
        yield conn
    with psycopg.connect(common_dsn, autocommit=True) as conn:
        conn.execute(f"DROP SCHEMA IF EXISTS {schema} CASCADE")


@pytest.fixture
def new_cluster(installation):
    """`new_cluster(settings=None, tcp=False)` starts a server that the test may stop or crash."""
    with ExitStack() as stack:
        yield lambda settings=None, tcp=False: stack.enter_context(
            ScratchCluster(installation, settings, tcp)
        )


@pytest.fixture
def cluster(new_cluster):
    """A running server for this test alone. No extension is created in it."""
    return new_cluster()


class CommandResult(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capfd):
    """`cli("search", table, ...)` runs the command in this process, and returns code, out, err."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return CommandResult(stop.value.code or 0, *capfd.readouterr())

    return run
