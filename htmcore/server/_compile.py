"""Compiles the core and the server module, for setup.py and for `htmcore install`.

setup.py loads this file before the package exists, so it imports only the standard library.
extension/Makefile builds the same sources with the same floating-point flags.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

EXTENSIONS = ("htm", "htm_skyserver", "htm_q3c")

# No contraction, fast-math or -march: ids must have the same bits on every machine.
COMMON_FLAGS = ("-std=gnu11", "-O2", "-g", "-fPIC", "-ffp-contract=off", "-fno-math-errno")
_CORE_FLAGS = ("-fvisibility=hidden",)
_GLUE_FLAGS = ("-fno-strict-aliasing", "-fwrapv", "-D_GNU_SOURCE", "-Wno-unused-parameter")
_IS_MACOS = sys.platform == "darwin"


class BuildError(Exception):
    """A build tool is missing or has failed. Its own output has gone to standard error."""


def pg_config_value(pg_config: Path, option: str) -> str:
    """What `pg_config --option` prints."""
    try:
        return subprocess.check_output([pg_config, f"--{option}"], text=True).strip()
    except (OSError, subprocess.CalledProcessError) as error:
        raise BuildError(f"cannot run {pg_config}: {error}") from error


def write_if_changed(path: Path, content: bytes) -> None:
    """Replaces the file in one step, and leaves an equal one with its time stamp."""
    if path.exists() and path.read_bytes() == content:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_bytes(content)
    partial.replace(path)


def _default_compiler() -> str:
    return "gcc" if shutil.which("gcc") else "cc"


class Builder:
    """An incremental build: a target is made again when its command or an input has changed.

    `root` holds extension/ and sql/, and `native` the core. HTMCORE_WERROR=1 makes warnings errors.
    """

    def __init__(self, root: Path, native: Path, work: Path, compiler: str | None = None) -> None:
        self.root = root.resolve()
        self.native = native.resolve()
        self.work = work.resolve()
        self._cc = shlex.split(compiler or os.environ.get("CC") or _default_compiler())

    def compile(self, sources: Sequence[Path], group: str, flags: Sequence[str]) -> list[Path]:
        """Compiles the sources into a folder of their own, and returns the objects."""
        command = [
            *self._cc,
            *shlex.split(os.environ.get("CFLAGS", "")),
            *COMMON_FLAGS,
            "-Wall",
            "-Wextra",
            *(["-Werror"] if os.environ.get("HTMCORE_WERROR") == "1" else []),
            f"-fdebug-prefix-map={self.root}=.",
            f"-I{self._short(self.native)}",
            *flags,
        ]

        def compile_one(source: Path) -> Path:
            name = self._short(source).replace("../", "").replace("/", "-")
            target = self.work / group / f"{name}.o"
            rule = target.with_suffix(".d")
            arguments = ["-MMD", "-MF", self._short(rule), "-c", self._short(source)]
            self._make(target, [*command, *arguments], self._prerequisites(rule))
            return target

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(compile_one, sources))

    def link(self, objects: Sequence[Path], target: Path, flags: Sequence[str]) -> None:
        """Links a loadable module. A process that has the old one mapped keeps it."""
        linked = self.work / objects[0].parent.name / target.name
        command = [*self._cc, "-bundle" if _IS_MACOS else "-shared", *map(self._short, objects)]
        extra = shlex.split(os.environ.get("LDFLAGS", ""))
        self._make(linked, [*command, *flags, *extra, "-lm"], objects)
        write_if_changed(target, linked.read_bytes())

    def core_objects(self) -> list[Path]:
        return self.compile(sorted(self.native.rglob("*.c")), "core", _CORE_FLAGS)

    def extension(self, pg_config: Path, target: Path) -> None:
        """Builds target/lib/ and target/share/extension/ for the server of `pg_config`."""
        headers = Path(pg_config_value(pg_config, "includedir-server"))
        if not (headers / "postgres.h").exists():
            raise BuildError(f"{headers} lacks the server's headers: install its -dev package")
        major = int(re.findall(r"\d+", pg_config_value(pg_config, "version"))[0])
        glue = self.root / "extension"
        flags = [*_GLUE_FLAGS, f"-I{self._short(glue)}", "-isystem", str(headers)]
        flags += ["-idirafter", self._short(glue / "fallback")]
        if _IS_MACOS:
            name = "htm.dylib" if major >= 16 else "htm.so"
            link_flags = ["-bundle_loader", f"{pg_config_value(pg_config, 'bindir')}/postgres"]
        else:
            name = "htm.so"
            flags.append("-fno-semantic-interposition")
            link_flags = [f"-Wl,--version-script={self._short(glue / 'exports.map')}"]
        objects = self.compile(sorted(glue.rglob("*.c")), f"postgres-{major}", flags)
        self.link([*objects, *self.core_objects()], target / "lib" / name, link_flags)
        self._write_scripts(target / "share" / "extension")

    def _write_scripts(self, target: Path) -> None:
        """Each script is a folder of topics, joined in name order."""

        def join(topics: Path, script: str, command: str) -> None:
            guard = f'\\echo Use "{command}" to load this file. \\quit\n'.encode()
            parts = [path.read_bytes() for path in sorted(topics.glob("*.sql"))]
            write_if_changed(target / f"{script}.sql", b"\n".join([guard, *parts]))

        for name in EXTENSIONS:
            control = (self.root / "extension" / f"{name}.control").read_bytes()
            version = re.findall(r"default_version = '(.+)'", control.decode())[0]
            write_if_changed(target / f"{name}.control", control)
            join(self.root / "sql" / name, f"{name}--{version}", f"CREATE EXTENSION {name}")
            for steps in self.root.glob(f"sql/upgrades/{name}--*"):
                join(steps, steps.name, f"ALTER EXTENSION {name} UPDATE")

    def _short(self, path: Path) -> str:
        return os.path.relpath(path, self.root)

    def _prerequisites(self, rule: Path) -> list[Path] | None:
        """The files that the compiler read last time, from the make rule that it wrote."""
        if not rule.exists():
            return None
        names = rule.read_text().replace("\\\n", " ").partition(": ")[2]
        return [self.root / name.replace("\\ ", " ") for name in re.findall(r"(?:\\ |\S)+", names)]

    def _make(self, target: Path, command: list[str], inputs: Sequence[Path] | None) -> None:
        stamp = target.with_suffix(".command")
        text = shlex.join(command)
        if inputs is not None and target.exists() and stamp.exists() and stamp.read_text() == text:
            built = target.stat().st_mtime_ns
            if all(path.exists() and path.stat().st_mtime_ns <= built for path in inputs):
                return
        target.parent.mkdir(parents=True, exist_ok=True)
        stamp.unlink(missing_ok=True)
        try:
            subprocess.run([*command, "-o", self._short(target)], cwd=self.root, check=True)
        except FileNotFoundError:
            raise BuildError(f"the C compiler {self._cc[0]} is not installed") from None
        except subprocess.CalledProcessError:
            raise BuildError(f"the C compiler failed on {target.name}") from None
        stamp.write_text(text)
