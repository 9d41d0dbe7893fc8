"""One PostgreSQL cluster in a folder of its own, run as root or not."""

import fcntl
import hashlib
import os
import pwd
import re
import shutil
import socket
import stat
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from htmcore.errors import ServerError
from htmcore.server._installation import Installation, mirror

SUPERUSER = "postgres"
_ACCOUNTS_FOR_ROOT = ("postgres", "nobody")
_MAX_SOCKET_FOLDER_BYTES = 85  # sun_path holds 104 or 108, the socket's name included
_WAIT_SECONDS = 3600  # recovery and the last checkpoint can be long


def _quoted(value: object) -> str:
    """A value as both postgresql.conf and a connection string read it."""
    return "'" + str(value).replace("\\", "\\\\").replace("'", "\\'") + "'"


class Cluster:
    """The folder holds data/, run/ (the socket and the log) and htmcore.conf.

    Only the server's account and root can enter run/, so connections there need no password.
    `settings` is written at every start; ALTER SYSTEM overrides it.
    """

    def __init__(
        self,
        folder: Path,
        installation: Installation,
        settings: Mapping[str, object] | None = None,
        port: int = 5432,
    ) -> None:
        self.folder = folder.resolve()
        self.installation = installation
        self.settings = dict(settings or {})
        self.port = port
        self.data = self.folder / "data"
        self.log = self.folder / "run" / "server.log"

    @cached_property
    def socket_folder(self) -> Path:
        path = os.fsencode(self.log.parent)
        if len(path) <= _MAX_SOCKET_FOLDER_BYTES and not set(path) & set(b',"'):
            return self.log.parent
        return Path("/tmp") / f"htmcore-{hashlib.sha256(path).hexdigest()[:16]}"

    def dsn(self, database: str = "postgres") -> str:
        host = _quoted(self.socket_folder)
        return f"host={host} port={self.port} user={SUPERUSER} dbname={database}"

    def is_running(self) -> bool:
        if not self.socket_folder.exists():
            return False
        self._require_private(self.socket_folder)
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.socket_folder / f".s.PGSQL.{self.port}")) == 0

    def start(self) -> None:
        """Starts the server unless it runs, creating the cluster if need be."""
        with self.locked():
            if self.is_running():
                self._copy_extension()
                return
            self.prepare()
            self.create()
            found = (self.data / "PG_VERSION").read_text().strip()
            if found != str(self.installation.major):
                raise ServerError(
                    f"{self.data} holds data of PostgreSQL {found}, but the server is"
                    f" {self.installation.major}: run pg_upgrade, or choose another HTMCORE_HOME"
                )
            logged_bytes = self.log.stat().st_size if self.log.exists() else 0
            try:
                self._pg_ctl("start", "--log", self.log)
            except ServerError as error:
                cause = self._logged_failure(logged_bytes) or error
                raise ServerError(f"the server did not start: {cause} (see {self.log})") from None

    def stop(self, mode: str = "fast") -> bool:
        """Stops the server. False if it was not running."""
        if not (self.data / "postmaster.pid").exists():
            return False
        with self.locked():
            try:
                self._pg_ctl("status")
            except ServerError:
                return False
            self._pg_ctl("stop", "--mode", mode)
            return True

    def prepare(self) -> None:
        """Lays out all but data/. A venv can move, so this is done at every start."""
        self._make_folder()
        if not self._can_reach(self.folder):
            raise ServerError(
                f"PostgreSQL does not run as root, and the account {self._account.pw_name} cannot"
                f" reach {self.folder}: set HTMCORE_HOME to a folder that it can"
            )
        self.make_private_folder(self.log.parent)
        self.make_private_folder(self.socket_folder)
        self._copy_extension()
        settings = {
            "listen_addresses": "",
            "port": self.port,
            "unix_socket_directories": f'"{self.socket_folder}"',
            **self.settings,
        }
        if self.installation.extension is not None:
            settings["dynamic_library_path"] = f"{self.folder}/extension/lib:$libdir"
            settings["extension_control_path"] = f"{self.folder}/extension/share:$system"
        lines = [f"{name} = {_quoted(value)}\n" for name, value in settings.items()]
        config = self.folder / "htmcore.conf"
        config.write_text("# Written at every start. Use ALTER SYSTEM instead.\n" + "".join(lines))
        config.chmod(0o644)

    def create(self, *initdb_options: str) -> None:
        """Makes data/ unless it exists. An interrupted run leaves nothing that counts."""
        if self.data.exists():
            return
        partial = self.folder / "data.partial"
        shutil.rmtree(partial, ignore_errors=True)
        self.make_private_folder(partial)
        options = ["--encoding=UTF8", "--no-locale", "--auth-local=trust"]
        options += ["--auth-host=scram-sha-256", f"--username={SUPERUSER}", *initdb_options]
        self.run("initdb", *options, partial)
        with (partial / "postgresql.conf").open("a") as config:
            config.write("include '../htmcore.conf'\n")
        partial.rename(self.data)

    def run(self, program: str, *arguments: str | Path, cwd: Path = Path("/")) -> str:
        """Runs one of PostgreSQL's programs as the server's account, and returns its output."""
        result = self._run_as_account([self.bindir / program, *arguments], cwd)
        if result.returncode != 0:
            raise ServerError(f"{program} failed: {(result.stderr or result.stdout).strip()}")
        return result.stdout

    def make_private_folder(self, path: Path) -> None:
        """Makes a folder that only the server's account can enter."""
        try:
            path.mkdir(mode=0o700)
        except FileExistsError:
            self._require_private(path)
        else:
            if os.geteuid() == 0:
                os.chown(path, self._account.pw_uid, self._account.pw_gid)

    @cached_property
    def bindir(self) -> Path:
        """The programs, in a place that the server's account can reach."""
        if self._can_reach(self.installation.bindir / "postgres"):
            return self.installation.bindir
        return self.installation.copy_programs(self.folder / "programs")

    @cached_property
    def _account(self) -> pwd.struct_passwd:
        """The account under which root runs the server: the data's owner, once there is data."""
        if self.log.parent.exists():
            return pwd.getpwuid(self.log.parent.stat().st_uid)
        for name in _ACCOUNTS_FOR_ROOT:
            try:
                return pwd.getpwnam(name)
            except KeyError:
                continue
        raise ServerError("PostgreSQL does not run as root: add an account named postgres")

    def _run_as_account(
        self, command: list[str | Path], cwd: Path = Path("/")
    ) -> subprocess.CompletedProcess[str]:
        is_root = os.geteuid() == 0
        return subprocess.run(
            command,
            cwd=cwd,
            env={name: value for name, value in os.environ.items() if not name.startswith("PG")},
            user=self._account.pw_uid if is_root else None,
            group=self._account.pw_gid if is_root else None,
            extra_groups=[] if is_root else None,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )

    def _can_reach(self, path: Path) -> bool:
        return os.geteuid() != 0 or self._run_as_account(["test", "-x", path]).returncode == 0

    def _require_private(self, path: Path) -> None:
        found = path.lstat()
        owner = os.geteuid() or self._account.pw_uid
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != owner or found.st_mode & 0o077:
            raise ServerError(f"{path} must be a folder that only the server's account can enter")

    def _pg_ctl(self, *arguments: str | Path) -> None:
        self.run("pg_ctl", "--pgdata", self.data, "--wait", f"-t{_WAIT_SECONDS}", *arguments)

    def _logged_failure(self, offset: int) -> str | None:
        if not self.log.exists():
            return None
        with self.log.open(errors="replace") as log:
            log.seek(offset)
            messages = re.findall(r"(LOG|FATAL):  (.*)", log.read())
        levels = [level for level, _ in messages]
        if "FATAL" not in levels:
            return None
        fatal = levels.index("FATAL")
        # The line before often has the cause, such as the setting that is wrong.
        return "; ".join(text for _, text in messages[max(fatal - 1, 0) : fatal + 1])

    def _copy_extension(self) -> None:
        if self.installation.extension is None:
            return
        copy = self.folder / "extension"
        copy.mkdir(exist_ok=True)
        copy.chmod(0o755)
        for name in ("lib", "share"):
            mirror(self.installation.extension / name, copy / name)

    def _make_folder(self) -> None:
        for folder in [*reversed(self.folder.parents), self.folder]:
            if not folder.exists():
                folder.mkdir(exist_ok=True)
                if os.geteuid() == 0:
                    folder.chmod(0o755)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps out other threads and processes that would start, stop or set up the server."""
        try:
            self._make_folder()
            lock = (self.folder / "lock").open("w")
        except OSError as error:
            raise ServerError(
                f"cannot keep the server's data in {self.folder} ({error.strerror}):"
                " set HTMCORE_HOME to another folder"
            ) from None
        with lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield
