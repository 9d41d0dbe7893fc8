"""Putting the extension into a user's own server."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from htmcore import __version__
from htmcore.server._compile import COMMON_FLAGS, pg_config_value
from htmcore.server._installation import PACKAGE, Installation
from tools.postgres import ScratchCluster, conda_forge_programs, public_temporary_folder

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = PACKAGE / "_postgres" / "share" / "extension"
EMBEDDED = Installation.embedded().bindir / "pg_config"
DEBIAN = Path("/usr/lib/postgresql/15/bin/pg_config")


def staged(destdir, pg_config, option):
    return destdir / Path(pg_config_value(pg_config, option)).relative_to("/")


def assert_complete(destdir, pg_config):
    installed = staged(destdir, pg_config, "sharedir") / "extension"
    assert {path.name: path.read_bytes() for path in installed.iterdir()} == {
        path.name: path.read_bytes() for path in SCRIPTS.iterdir()
    }
    assert_exports_only_entry_points(staged(destdir, pg_config, "pkglibdir") / "htm.so")


def assert_exports_only_entry_points(module):
    listing = subprocess.check_output(["nm", "--dynamic", "--defined-only", module], text=True)
    exported = {line.split()[-1] for line in listing.splitlines()}
    script = (SCRIPTS / f"htm--{__version__}.sql").read_text()
    wanted = set(re.findall(r"'(pghtm_\w+)'", script))
    assert wanted
    assert wanted | {"_PG_init", "Pg_magic_func"} <= exported
    assert all(re.match("pghtm_|pg_finfo_|_PG_init|Pg_magic_func", name) for name in exported)


def assert_runs_in_the_embedded_server(destdir):
    extension = public_temporary_folder()
    shutil.move(staged(destdir, EMBEDDED, "pkglibdir"), extension / "lib")
    shutil.move(staged(destdir, EMBEDDED, "sharedir"), extension / "share")
    version_of_a_working_server(Installation(EMBEDDED.parent, extension))
    shutil.rmtree(extension)


def version_of_a_working_server(installation):
    with ScratchCluster(installation) as cluster, cluster.connect() as conn:
        conn.execute("CREATE EXTENSION htm_skyserver CASCADE")
        assert conn.execute("SELECT htm_id(45, 35, 0)").fetchone() == (15,)
        return conn.execute("SELECT version()").fetchone()[0]


def copy_sources(target):
    for folder in ("extension", "sql", "htmcore/native"):
        shutil.copytree(ROOT / folder, target / folder, ignore=shutil.ignore_patterns("build"))


def test_the_module_exports_only_entry_points():
    assert_exports_only_entry_points(PACKAGE / "_postgres" / "lib" / "htm.so")


@pytest.mark.slow
def test_htmcore_install(cli, tmp_path):
    destdir = tmp_path / "with space"
    result = cli("install", "--pg-config", EMBEDDED, "--destdir", destdir)
    assert result.code == 0, result.err
    assert {Path(line) for line in result.out.splitlines()} == {
        path for path in destdir.rglob("*") if path.is_file()
    }
    assert_complete(destdir, EMBEDDED)
    assert_runs_in_the_embedded_server(destdir)


@pytest.mark.slow
def test_pgxs_builds_for_one_server_after_another(tmp_path):
    copy_sources(tmp_path)
    for pg_config in [path for path in (DEBIAN, EMBEDDED) if path.exists()]:
        destdir = tmp_path / f"staged-{pg_config == EMBEDDED}"
        make = ["make", "-C", tmp_path / "extension", f"PG_CONFIG={pg_config}"]
        commands = subprocess.check_output([*make, f"DESTDIR={destdir}", "install"], text=True)
        assert set(COMMON_FLAGS) - {"-g"} <= set(commands.split())
        assert_complete(destdir, pg_config)
    assert_runs_in_the_embedded_server(destdir)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("micromamba"), reason="needs micromamba")
def test_conda_forges_server_can_be_the_embedded_one_or_take_a_pgxs_build(tmp_path, monkeypatch):
    copy_sources(tmp_path)
    with conda_forge_programs(Installation.embedded().major) as bindir:
        monkeypatch.setenv("HTMCORE_PG_BINDIR", str(bindir))
        assert "conda" in version_of_a_working_server(Installation.embedded())
        make = ["make", "-j2", "-C", tmp_path / "extension", f"PG_CONFIG={bindir / 'pg_config'}"]
        subprocess.run([*make, "install"], check=True)
        assert "conda" in version_of_a_working_server(Installation(bindir))


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (None, "was not found"),
        ("exit 1", "cannot run"),
        ("echo PostgreSQL 13.4", "needs PostgreSQL 14 to 18"),
        ('[ "$1" = --version ] && echo PostgreSQL 16.1 || dirname "$0"', "-dev package"),
    ],
)
def test_an_unusable_server_is_explained(cli, tmp_path, script, message):
    pg_config = tmp_path / "pg_config"
    if script is not None:
        pg_config.write_text(f"#!/bin/sh\n{script}\n")
        pg_config.chmod(0o755)
    result = cli("install", "--pg-config", pg_config)
    assert (result.code, result.err.count("\n")) == (1, 1)
    assert message in result.err


def test_the_container_is_on_loopback_and_has_no_default_password():
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["postgres"]
    assert [port.startswith("127.0.0.1:") for port in service["ports"]] == [True]
    assert list(service["environment"]) == ["POSTGRES_PASSWORD"]
    assert service["environment"]["POSTGRES_PASSWORD"].startswith("${POSTGRES_PASSWORD:?")
    dockerfile = (ROOT / service["build"]["dockerfile"]).read_text()
    copied = re.findall(r"^COPY (\w\S*)", dockerfile, flags=re.MULTILINE)
    assert copied == re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), flags=re.MULTILINE)
    assert all((ROOT / folder).is_dir() for folder in copied)
