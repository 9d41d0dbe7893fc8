"""A message names an argument to a Python caller, and its flag on the command line."""

import ast
import re
from pathlib import Path

import pytest
import typer

import htmcore
from htmcore import catalog
from htmcore._arguments import argument, spelled_as_flags
from htmcore.cli.main import app
from htmcore.errors import CatalogError

PACKAGE = Path(htmcore.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def library_nodes():
    for path in sorted(PACKAGE.rglob("*.py")):
        if (name := path.relative_to(PACKAGE)).parts[0] != "cli":
            yield from ((name, node) for node in ast.walk(ast.parse(path.read_text())))


def flags_of(command):
    own = {flag for each in command.params for flag in each.opts + each.secondary_opts}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


def test_the_library_spells_no_flag_itself():
    ours = flags_of(typer.main.get_command(app))
    found = [
        (str(name), flag)
        for name, node in library_nodes()
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for flag in FLAG.findall(node.value)
        # server/ runs PostgreSQL's programs, whose flags stand alone or are not ours.
        if name.parts[0] != "server" or (flag in ours and " " in node.value)
        # The doctor's cures are whole commands.
        if "_doctor" not in name.parts or flag not in ours
    ]
    assert found == []


def test_every_named_argument_has_its_flag():
    calls = [
        node
        for _, node in library_nodes()
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "argument"
        and isinstance(node.args[0], ast.Constant)
    ]
    assert len(calls) > 30
    with spelled_as_flags():
        named = {
            argument(call.args[0].value, **{k.arg: k.value.value for k in call.keywords}).split()[0]
            for call in calls
        }
    assert named - flags_of(typer.main.get_command(app)) == set()


def test_each_caller_is_told_its_own_spelling(cli, dsn, tmp_path):
    path = tmp_path / "stars.csv"
    path.write_text("ra,dec\n180:00:00,1\n")
    assert "pass --unit deg (--rejects FILE sets" in cli("load", path, "-t", "t", "--dsn", dsn).err
    with pytest.raises(CatalogError, match=r'pass unit="deg" \(rejects= sets'):
        catalog.load(path, "t", dsn=dsn)

    catalog.load(path, "t", dsn=dsn, unit="deg")
    again = cli("load", path, "-t", "t", "--dsn", dsn, "--unit", "deg")
    assert again.err.endswith("exists: pass --append or --replace\n")
    halved = cli("match", "t", "t", "-r", "1deg", "--right-ra", "ra", "--dsn", dsn)
    assert "both --right-ra and --right-dec" in halved.err
