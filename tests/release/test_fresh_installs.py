"""The ways in which a new user gets htmcore, each from the last commit and in a new environment."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from htmcore.server._cluster import Cluster
from htmcore.server._installation import Installation
from tools.postgres import public_temporary_folder

ROOT = Path(__file__).resolve().parents[2]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.packaging,
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout"),
]


@pytest.fixture
def run(tmp_path):
    """Runs a command in an empty folder, with an embedded server of its own."""
    home = public_temporary_folder()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
    environment |= {"HTMCORE_HOME": str(home), "MAKEFLAGS": ""}
    for name in ("VENV", "PYTHONPATH", "HTMCORE_PG_BINDIR"):
        environment.pop(name, None)

    def run(*command):
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    yield run
    Cluster(home, Installation.embedded()).stop("immediate")
    shutil.rmtree(home)


def assert_loads_and_searches(run, folder):
    (folder / "stars.csv").write_text("name,ra,dec\nAlcyone,56.871,24.105\nVega,279.235,38.784\n")
    run("venv/bin/htmcore", "load", "stars.csv", "--table", "stars")
    found = run("venv/bin/htmcore", "search", "stars", "CIRCLE J2000 56.75 24.12 60")
    assert "Alcyone" in found
    assert "Vega" not in found


def test_make_demo_in_a_fresh_clone(run, tmp_path):
    compiler, log = tmp_path / "cc", tmp_path / "cc.log"
    compiler.write_text(f'#!/bin/sh\necho "$@" >> {log}\nexec cc "$@"\n')
    compiler.chmod(0o755)
    run("git", "clone", "--quiet", ROOT, "a clone")
    demo = ["make", "--no-print-directory", "-C", "a clone", f"PYTHON={sys.executable}", "demo"]
    demo.append(f"CC={compiler}")
    first = run(*demo)
    assert "17702" in first  # Alcyone
    assert run(*demo) == first
    compiled = re.findall(r" -c (\S+)", log.read_text())
    assert len(compiled) == len(set(compiled)) > 50
    assert run("git", "-C", "a clone", "status", "--porcelain") == ""


def test_a_wheel_built_from_the_sdist(run, tmp_path):
    run("git", "clone", "--quiet", ROOT, "clone")
    run(sys.executable, "-m", "build", "--outdir", "dist", "clone")
    shutil.rmtree(tmp_path / "clone")
    (wheel,) = tmp_path.glob("dist/*.whl")
    assert "-cp311-abi3-" in wheel.name
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/pip", "install", "--no-compile", wheel)
    assert_loads_and_searches(run, tmp_path)

    pg_config = Installation.embedded().bindir / "pg_config"
    installed = run("venv/bin/htmcore", "install", "--pg-config", pg_config, "--destdir", "staged")
    assert {"htm.so", "htm.control"} <= {Path(line).name for line in installed.splitlines()}
    (package,) = tmp_path.glob("venv/lib/*/site-packages/htmcore")
    tracked = run("git", "-C", ROOT / "htmcore", "ls-tree", "-r", "--name-only", "HEAD")
    assert [name for name in tracked.splitlines() if not (package / name).exists()] == []


def test_pip_install_from_git(run, tmp_path):
    run(sys.executable, "-m", "venv", "venv")
    run("venv/bin/pip", "install", "--no-compile", f"git+{ROOT.as_uri()}")
    assert_loads_and_searches(run, tmp_path)
