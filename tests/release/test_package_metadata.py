"""META.json and debian/ name the version and the extensions that the sources have."""

import json
import re
from pathlib import Path

from htmcore import __version__

ROOT = Path(__file__).resolve().parents[2]
META = json.loads((ROOT / "META.json").read_text())
CONTROLS = sorted((ROOT / "extension").glob("*.control"))


def test_pgxn_is_told_of_each_extension_at_its_version():
    versions = {
        control.stem: re.search(r"default_version = '(.*)'", control.read_text())[1]
        for control in CONTROLS
    }
    assert versions == dict.fromkeys(("htm", "htm_skyserver", "htm_q3c"), __version__)
    assert {name: each["version"] for name, each in META["provides"].items()} == versions
    assert META["version"] == __version__
    for name, each in META["provides"].items():
        assert ROOT / each["file"] == ROOT / "extension" / f"{name}.control"
        assert (ROOT / each["docfile"]).is_file()


def test_pgxn_has_the_fields_that_it_requires():
    required = {"abstract", "license", "maintainer", "meta-spec", "name", "provides", "version"}
    optional = {"description", "prereqs", "release_status", "resources", "tags"}
    assert required <= META.keys() <= required | optional
    assert re.fullmatch(r"\d+\.\d+\.\d+", META["version"])


def test_debian_agrees_with_pgxn():
    debian = ROOT / "debian"
    assert (debian / "changelog").read_text().startswith(f"htmcore ({__version__}) ")
    template = (debian / "control.in").read_text()
    assert f"Maintainer: {META['maintainer']}\n" in template
    assert set(META["provides"]) <= set(re.findall(r"\w+", template.partition("Description")[2]))
    assert (debian / "control").read_text() == template.replace("PGVERSION", "15")
    majors = [int(major) for major in (debian / "pgversions").read_text().split()]
    supported = f">= {majors[0]}.0.0, < {majors[-1] + 1}.0.0"
    assert META["prereqs"]["runtime"]["requires"] == {"PostgreSQL": supported}
