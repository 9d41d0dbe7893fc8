"""The examples of docs/python.md run in turn, and give what a scan in Python gives."""

import re
from pathlib import Path

import numpy as np
import psycopg

from htmcore import Region

PAGE = Path(__file__).resolve().parents[2] / "docs/python.md"


def test_the_examples(dsn, tmp_path, monkeypatch, capsys):
    ra, dec = Region.circle(56.75, 24.12, 3).random_points(600)
    ids, mags = 5853498713190525697 + np.arange(600), np.linspace(3, 9, 600)
    with psycopg.connect(dsn) as conn:
        conn.execute(
            "CREATE TABLE stars AS SELECT * FROM"
            " unnest(%s::int8[], %s::float8[], %s::float8[], %s::float8[]) u(id, ra, dec, mag)",
            [each.tolist() for each in (ids, ra, dec, mags)],
        )
        conn.execute("CREATE INDEX ON stars (htm_id(ra, dec))")
    monkeypatch.chdir(tmp_path)
    names = {"dsn": dsn}
    for code in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        exec(code, names)
    names["engine"].dispose()

    field, halves = names["field"], names["halves"]
    assert sorted(names["frame"]["id"]) == ids[field.contains(ra, dec) & (mags < 6)].tolist()
    assert str(names["frame"]["id"][0]) in capsys.readouterr().out
    assert halves["count"].tolist() == [half.contains(ra, dec).sum() for half in halves["half"]]
    assert halves["count"].sum() == field.contains(ra, dec).sum()
    assert sorted(names["ids"].dropna()) == ids[1:].tolist()
    assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")
    assert names["wider"] == field.buffer(1)
    assert names["found"] == [field]
