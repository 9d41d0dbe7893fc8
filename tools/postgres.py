"""Throw-away PostgreSQL servers of any major, for tests and benchmarks.

`python -m tools.postgres MAJOR` prints the folder of conda-forge's programs of that major.
"""

import fcntl
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import psycopg
from psycopg import sql

from htmcore.catalog.connection import Connection
from htmcore.server._cluster import SUPERUSER, Cluster
from htmcore.server._compile import pg_config_value
from htmcore.server._install import install_extensions
from htmcore.server._installation import Installation

BUILD = Path(__file__).resolve().parent.parent / "build"


def public_temporary_folder() -> Path:
    """A new folder that the server's account can enter, which pytest's tmp_path is not."""
    folder = Path(tempfile.mkdtemp(prefix="htmcore-"))
    folder.chmod(0o755)
    return folder


class ScratchCluster(Cluster):
    """A cluster in a temporary folder. `with` starts it, and removes it afterwards.

    With `tcp` it also listens on a free port of 127.0.0.1, behind a random password.
    """

    def __init__(
        self,
        installation: Installation | None = None,
        settings: Mapping[str, object] | None = None,
        tcp: bool = False,
    ) -> None:
        super().__init__(
            public_temporary_folder(),
            installation or Installation.embedded(),
            {"fsync": "off", "jit": "off", **(settings or {})},
        )
        self.password = secrets.token_hex(16) if tcp else None
        if tcp:
            self.settings["listen_addresses"] = "127.0.0.1"
            with socket.create_server(("127.0.0.1", 0)) as probe:
                self.port = probe.getsockname()[1]

    def __enter__(self) -> Self:
        try:
            self.start()
            if self.password is not None:
                with self.connect() as conn:
                    statement = sql.SQL("ALTER ROLE CURRENT_USER PASSWORD {}")
                    conn.execute(statement.format(self.password))
        except BaseException:
            self.remove()
            raise
        return self

    def __exit__(self, *_exception: object) -> None:
        self.remove()

    def create(self, *initdb_options: str) -> None:
        super().create("--no-sync", *initdb_options)

    def dsn(self, database: str = "postgres") -> str:
        if self.password is None:
            return super().dsn(database)
        login = f"user={SUPERUSER} password={self.password}"
        return f"host=127.0.0.1 port={self.port} {login} dbname={database}"

    def connect(self, database: str = "postgres") -> Connection:
        """An autocommit connection. It creates no extension."""
        return psycopg.connect(super().dsn(database), autocommit=True)

    def restart(self, mode: str = "fast") -> None:
        self.stop(mode)
        self.start()

    def remove(self) -> None:
        self.stop("immediate")
        shutil.rmtree(self.folder, ignore_errors=True)


@contextmanager
def one_at_a_time(name: str) -> Iterator[None]:
    """A lock on something in build/ that tests which run side by side share."""
    BUILD.mkdir(exist_ok=True)
    with (BUILD / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def install_checkout(pg_config: Path, destdir: Path | None = None) -> None:
    with one_at_a_time("objects"):
        install_extensions(pg_config, destdir=destdir, work=BUILD / "objects")


def _create_environment(major: int, prefix: Path) -> None:
    if shutil.which("micromamba") is None:
        raise RuntimeError(f"fetching PostgreSQL {major} needs micromamba on the PATH")
    create = ["micromamba", "create", "--quiet", "--yes", f"--prefix={prefix}"]
    channel = ["--override-channels", "--channel=conda-forge"]
    with one_at_a_time("downloads"):
        subprocess.run([*create, *channel, f"postgresql={major}"], check=True, stdout=sys.stderr)


@contextmanager
def conda_forge_programs(major: int) -> Iterator[Path]:
    """The bindir of a throw-away environment with conda-forge's PostgreSQL, free to be changed."""
    root = public_temporary_folder()
    try:
        _create_environment(major, root / "env")
        yield root / "env" / "bin"
    finally:
        shutil.rmtree(root)


def kept_conda_forge_programs(major: int) -> Path:
    """The bindir of an environment that is made once and kept until `make clean`.

    The server's account may be unable to reach build/, which so holds only a link to it.
    """
    link = BUILD / f"conda-forge-{major}"
    with one_at_a_time(link.name):
        if not (link / "env/bin/postgres").exists() or link.stat().st_uid != os.geteuid():
            root = public_temporary_folder()
            try:
                _create_environment(major, root / "env")
            except BaseException:
                shutil.rmtree(root)
                raise
            link.unlink(missing_ok=True)
            link.symlink_to(root)
    return link.resolve() / "env" / "bin"


def conda_forge_installation(major: int) -> Installation:
    """That kept environment, with this checkout's extension."""
    bindir = kept_conda_forge_programs(major)
    install_checkout(bindir / "pg_config")
    return Installation(bindir)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


@contextmanager
def private_copy(pg_config: Path) -> Iterator[tuple[Path, Installation]]:
    """A copy of a server's installation, and the destdir under which it lies.

    PostgreSQL finds its folders relative to its programs, so the copy keeps their layout.
    Its files may be hard links to the original's: replace them, and never write into them.
    """
    root = public_temporary_folder()
    try:
        options = ("bindir", "pkglibdir", "sharedir")
        folders = [Path(pg_config_value(pg_config, option)) for option in options]
        if (libraries := folders[0].parent / "lib").is_dir():
            folders.append(libraries)
        for folder in sorted(set(folders)):
            copy = root / folder.relative_to("/")
            if not copy.exists():
                ignore = shutil.ignore_patterns("bitcode", "man")
                shutil.copytree(
                    folder, copy, symlinks=True, ignore=ignore, copy_function=_link_or_copy
                )
        bindir = root / folders[0].relative_to("/")
        if not Path(pg_config_value(bindir / "pg_config", "sharedir")).is_relative_to(root):
            raise RuntimeError(f"a copy of {folders[0]} would still read the original's files")
        yield root, Installation(bindir)
    finally:
        shutil.rmtree(root)


@contextmanager
def private_installation(pg_config: Path) -> Iterator[Installation]:
    """Such a copy with this checkout's extension. The original is untouched."""
    with private_copy(pg_config) as (destdir, installation):
        install_checkout(pg_config, destdir)
        yield installation


if __name__ == "__main__":
    print(kept_conda_forge_programs(int(sys.argv[1])))
