"""ALTER EXTENSION UPDATE from any release must give the catalogue of a fresh install.

sql/releases/ keeps each release's joined scripts, and sql/upgrades/ the steps between them.
"""

import shutil
from pathlib import Path

import pytest
from extension_catalogue import DESCRIBE

from htmcore import __version__
from htmcore.server._installation import Installation
from tools.postgres import ScratchCluster, public_temporary_folder

RELEASES = sorted(Path(__file__).resolve().parents[2].glob("sql/releases/*.sql"))


@pytest.fixture(scope="module")
def server():
    """A server with the released scripts too, and its folder of scripts."""
    embedded = Installation.embedded()
    folder = public_temporary_folder()
    for name in ("lib", "share"):
        shutil.copytree(embedded.extension / name, folder / name)
    with (
        ScratchCluster(Installation(embedded.bindir, folder)) as cluster,
        cluster.connect() as conn,
    ):
        yield conn, cluster.folder / "extension" / "share" / "extension"
    shutil.rmtree(folder)


def catalogue(conn, version):
    with conn.transaction(force_rollback=True):
        conn.execute(f"CREATE EXTENSION htm VERSION '{version}'")
        conn.execute(f"CREATE EXTENSION htm_skyserver VERSION '{version}'")
        conn.execute("ALTER EXTENSION htm UPDATE; ALTER EXTENSION htm_skyserver UPDATE")
        return set(conn.execute(DESCRIBE))


def add_script(path, text):
    path.write_text(text)
    path.chmod(0o644)


def test_the_extensions_have_the_version_of_the_package(conn):
    versions = conn.execute("SELECT extversion FROM pg_extension WHERE extname LIKE 'htm%'")
    assert versions.fetchall() == [(__version__,)] * 2


def test_every_release_upgrades_to_a_fresh_install(server):
    conn, scripts = server
    fresh = catalogue(conn, __version__)
    assert len(fresh) > 100
    for release in RELEASES:
        if (scripts / release.name).exists():
            assert release.read_text() == (scripts / release.name).read_text(), "raise the version"
        add_script(scripts / release.name, release.read_text())
    for version in {release.stem.partition("--")[2] for release in RELEASES}:
        assert catalogue(conn, version) == fresh


@pytest.mark.parametrize(
    ("change", "step"),
    [
        ("ALTER FUNCTION {} PARALLEL UNSAFE", "ALTER FUNCTION {} PARALLEL SAFE"),
        ("CREATE FUNCTION old() RETURNS int RETURN 1", "DROP FUNCTION old()"),
    ],
)
def test_an_upgrade_matches_only_with_its_step(server, change, step):
    """A made-up earlier release shows that the path works, and that the comparison can fail."""
    conn, scripts = server
    fresh = catalogue(conn, __version__)
    change, step = (text.format("htm_area(htm_region)") for text in (change, step))
    for name, ending in (("htm", change), ("htm_skyserver", "")):
        current = (scripts / f"{name}--{__version__}.sql").read_text()
        add_script(scripts / f"{name}--0.0.sql", f"{current}\n{ending};")
        add_script(scripts / f"{name}--0.0--{__version__}.sql", "")
    assert catalogue(conn, "0.0") != fresh
    add_script(scripts / f"htm--0.0--{__version__}.sql", step)
    assert catalogue(conn, "0.0") == fresh
