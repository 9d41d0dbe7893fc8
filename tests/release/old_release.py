"""Release 0.1.0, built from its commit, and a way to run code under it."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tools.postgres import BUILD, one_at_a_time

VERSION = "0.1.0"
COMMIT = "9100c18"
FOLDER = BUILD / f"release-{VERSION}"

_CALL = f"""
import importlib, pickle, sys
import htmcore
assert htmcore.__version__ == {VERSION!r}, htmcore.__file__
module, function, arguments, answer = pickle.load(sys.stdin.buffer)
with open(answer, "wb") as file:
    pickle.dump(getattr(importlib.import_module(module), function)(*arguments), file)
"""


def _python(*arguments, input=None, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
    environment.pop("HTMCORE_OBJECTS", None)
    environment["PYTHONPATH"] = os.pathsep.join(map(str, [FOLDER, Path(__file__).parent]))
    environment |= {"HTMCORE_WERROR": "0", **variables}
    command = [sys.executable, *arguments]
    result = subprocess.run(command, cwd=FOLDER, env=environment, input=input, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()


@cache
def _build():
    git = ["git", "-C", BUILD.parent]
    find = [*git, "cat-file", "-e", f"{COMMIT}^{{commit}}"]
    if not shutil.which("git") or subprocess.run(find, capture_output=True).returncode != 0:
        pytest.skip(f"they build release {VERSION}, and this copy lacks its commit {COMMIT}")
    with one_at_a_time(FOLDER.name):
        if not (FOLDER / "built").exists():
            FOLDER.mkdir(exist_ok=True)
            sources = subprocess.check_output([*git, "archive", COMMIT])
            subprocess.run(["tar", "-x", "-C", FOLDER], input=sources, check=True)
            _python("setup.py", "--quiet", "build_ext", "--inplace")
            (FOLDER / "built").touch()


def call(function, *arguments, **variables):
    """What a function of a module in this folder returns, when its htmcore is the old one."""
    _build()
    with tempfile.NamedTemporaryFile() as answer:
        request = (function.__module__, function.__name__, arguments, answer.name)
        _python("-c", _CALL, input=pickle.dumps(request), **variables)
        return pickle.load(answer)


def extension_for(installation):
    """A folder with the old lib/ and share/extension/, compiled for a server."""
    _build()
    if installation.extension is not None:
        return FOLDER / "htmcore" / "_postgres"
    target = FOLDER / "build" / f"for-{installation.major}"
    build = """if True:
        import runpy, sys
        from pathlib import Path
        Builder = runpy.run_path("htmcore/server/_compile.py")["Builder"]
        builder = Builder(Path(), Path("htmcore/native"), Path("build/objects"))
        builder.extension(*map(Path, sys.argv[1:]))
    """
    with one_at_a_time(FOLDER.name):
        _python("-c", build, installation.bindir / "pg_config", target)
    return target
