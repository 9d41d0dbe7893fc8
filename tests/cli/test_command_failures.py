"""Every command fails with one clear line, and starts without the heavy libraries."""

import subprocess
import sys

import pytest

from htmcore import __version__, errors
from htmcore.cli import server as server_commands

HEAVY = {"astropy", "fastapi", "matplotlib", "mocpy", "PIL", "psycopg", "pyarrow", "regions"}


def modules_after(statement):
    script = f"import sys; {statement}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_imports_stay_light():
    assert modules_after("import htmcore") & (HEAVY | {"rich", "typer"}) == set()
    assert modules_after("import htmcore.cli.main") & HEAVY == set()


def test_version(cli):
    assert cli("--version") == (0, f"htmcore {__version__}\n", "")


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (errors.ShapeError("edges 1 and 3\n  cross"), "edges 1 and 3 cross"),
        (PermissionError(13, "Permission denied", "/a/b"), "/a/b: Permission denied"),
        (UnicodeEncodeError("utf-8", "a\udcff", 1, 2, ""), "cannot write '\\udcff' as utf-8"),
        (MemoryError(), "out of memory"),
    ],
)
def test_a_failure_is_one_line(cli, monkeypatch, error, line):
    def fail():
        raise error

    monkeypatch.setattr(server_commands.server, "start", fail)
    assert cli("server", "start") == (1, "", f"htmcore: {line}\n")


def test_a_server_that_is_not_there_is_one_line(cli, tmp_path):
    result = cli("backfill", "stars", "--dsn", f"host={tmp_path}")
    assert (result.code, result.err.count("\n")) == (1, 1)
    assert str(tmp_path) in result.err


def test_a_closed_pipe_is_quiet():
    command = [sys.executable, "-m", "htmcore", "--help"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_fault_of_ours_shows_its_traceback_only_when_asked(cli, monkeypatch):
    monkeypatch.setattr(server_commands.server, "start", lambda: 1 / 0)
    monkeypatch.delenv("HTMCORE_TRACEBACK", raising=False)
    result = cli("server", "start")
    assert (result.code, result.err.count("\n")) == (70, 1)
    assert "internal error: ZeroDivisionError" in result.err
    monkeypatch.setenv("HTMCORE_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        cli("server", "start")
