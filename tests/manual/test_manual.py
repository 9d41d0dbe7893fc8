"""The examples of the README and the tutorial run and print what they show, and links lead on."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from psycopg.conninfo import conninfo_to_dict

from htmcore.server._installation import Installation

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
VARIABLES = {"dbname": "PGDATABASE"}  # the others are PG and the keyword


def command_for(language, code):
    if language == "sql":
        psql = Installation.embedded().bindir / "psql"
        return [psql, "--no-psqlrc", "--pset=footer=off", "--command", code]
    if language == "python":
        return [sys.executable, "-c", code]
    return ["bash", "-ec", f'htmcore() {{ "$PYTHON" -m htmcore "$@"; }}\n{code}']


def lines_of(text):
    return [line.rstrip() for line in text.rstrip().splitlines()]


@pytest.mark.slow
def test_the_examples(cli, dsn, tmp_path):
    assert cli("demo", "--dsn", dsn, "--picture", tmp_path / "demo.png").code == 0
    environment = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT)}
    for keyword, value in conninfo_to_dict(dsn).items():
        environment[VARIABLES.get(keyword, f"PG{keyword.upper()}")] = value

    for page in ("README.md", "docs/tutorial.md"):
        blocks = [
            block for block in BLOCK.findall((ROOT / page).read_text()) if block[0] != "console"
        ]
        assert len(blocks) >= 3
        for language, code, shown in blocks:
            result = subprocess.run(
                command_for(language, code),
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert result.returncode == 0, code + result.stderr
            assert result.stdout.strip(), code
            if shown:
                assert lines_of(result.stdout) == lines_of(shown), result.stdout


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in links_of(page):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert {ROOT / path for path, _ in links_of(PAGES[0])} >= set(PAGES[1:])
