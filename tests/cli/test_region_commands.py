import csv
import io
import sys

import psycopg
import pytest
from format_samples import assert_same, cap_area_deg2, sample

import htmcore
from htmcore import Region
from htmcore.catalog import footprints
from htmcore.errors import CatalogError

BIG, SMALL = "CIRCLE J2000 10 20 120", "CIRCLE J2000 10 20 60"


def test_area_of_text_files_and_standard_input(cli, tmp_path, monkeypatch):
    sample("ring").write(tmp_path / "ring.reg")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"Circle ICRS 1 2 3")))
    result = cli("region", "area", SMALL, tmp_path / "ring.reg", "-")
    expected = [cap_area_deg2(1), cap_area_deg2(2) - cap_area_deg2(1), cap_area_deg2(3)]
    assert [float(line) for line in result.out.split()] == pytest.approx(expected, rel=1e-12)
    result = cli("region", "area", SMALL, tmp_path / "ring.reg", "--format", "stcs")
    assert float(result.out.split()[0]) == pytest.approx(cap_area_deg2(60))


@pytest.mark.parametrize(
    ("command", "stcs"),
    [
        ("union", "Circle ICRS 10 20 2"),
        ("intersect", "Circle ICRS 10 20 1"),
        ("subtract", "Intersection ICRS (Circle 10 20 2 Not (Circle 10 20 1))"),
    ],
)
def test_algebra(cli, tmp_path, command, stcs):
    expected = Region.parse(stcs, "stcs")
    assert_same(Region.parse(cli("region", command, BIG, SMALL).out), expected)
    assert cli("region", command, BIG, SMALL, "-o", tmp_path / "out.ply").out == ""
    assert_same(Region.read(tmp_path / "out.ply"), expected)


def test_convert(cli, tmp_path):
    assert cli("region", "convert", SMALL, "--to", "stcs").out == "Circle ICRS 10 20 1\n"
    cli("region", "convert", SMALL, tmp_path / "out.moc", "--moc-order", "0")
    assert (tmp_path / "out.moc").read_text() == "0/4\n"


def test_info(cli):
    facts = dict(
        line.split(":") for line in cli("region", "info", str(sample("ring"))).out.splitlines()
    )
    assert float(facts["area_deg2"]) == pytest.approx(sample("ring").area_deg2)
    assert (facts["holes"].strip(), facts["bounding_circle_deg"].strip()) == ("1", "10 20 2")
    assert "none" in cli("region", "info", "Not (AllSky)", "-f", "stcs").out


def test_cover(cli):
    rows = list(csv.DictReader(io.StringIO(cli("region", "cover", SMALL, "--max-ranges", 5).out)))
    assert 1 <= len(rows) <= 5
    for id in htmcore.htm_id(*sample("circle").random_points(100)):
        assert any(int(row["lo"]) <= id <= int(row["hi"]) for row in rows)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("missing.ply", "missing.ply: No such file"),
        ("Circle ICRS 1 2 3", "pass --format stcs"),
        ("missing.txt", "nor is there a file"),
    ],
)
def test_a_mistake_gets_a_hint(cli, argument, message):
    result = cli("region", "area", argument)
    assert (result.code, result.out) == (1, "")
    assert message in result.err


def test_footprint_commands(cli, dsn, tmp_path):
    def names(*arguments):
        result = cli("footprint", *arguments, "--dsn", dsn, "--output-format", "csv")
        assert result.code == 0, result.err
        return [row["name"] for row in csv.DictReader(io.StringIO(result.out))]

    files = [tmp_path / "ring.reg", tmp_path / "band.ply"]
    for path in files:
        sample(path.stem).write(path)
    assert cli("footprint", "add", *files, "--dsn", dsn).out == "1\n2\n"
    assert cli("footprint", "add", SMALL, "--name", "it's 100%", "--dsn", dsn).out == "3\n"
    assert cli("footprint", "add", SMALL, "CIRCLE J2000 1", "--dsn", dsn).code == 1
    assert names("list") == ["ring.reg", "band.ply", "it's 100%"]
    assert names("find", "--ra", 10, "--dec", 21.5) == ["ring.reg"]
    assert names("find", "--ra", 100, "--dec", -5) == ["band.ply"]
    assert names("find", "--ra", 100, "--dec", -50) == []
    assert names("find", "CIRCLE J2000 10 21 5") == ["ring.reg", "it's 100%"]
    assert names("find", "CIRCLE J2000 10 21 5", "--relation", "holds") == []
    assert names("find", "CIRCLE J2000 10 20 90", "--relation", "within") == ["it's 100%"]
    assert cli("footprint", "find", "--ra", 10, "--dsn", dsn).code == 2
    assert cli("footprint", "find", "--ra", 10, "--dec", 200, "--dsn", dsn).code == 1
    cli("footprint", "remove", 1, 3, "--dsn", dsn)
    assert names("list") == ["band.ply"]


def test_footprint_functions_with_any_table_name_and_schema(empty_dsn):
    table = 'my "50%s" fields; --'
    circles = [(f"field {i}", Region.circle(i / 10, 0, 0.06)) for i in range(2000)]
    with psycopg.connect(empty_dsn) as conn:
        conn.execute("CREATE SCHEMA elsewhere; CREATE EXTENSION htm SCHEMA elsewhere")
        assert footprints.add_footprints(conn, [], table=table) == []
        assert footprints.add_footprints(conn, circles, table=table) == list(range(1, 2001))
        found = footprints.find_footprints_at(conn, 10.05, 0, table=table)
        assert [each.name for each in found] == ["field 100", "field 101"]
        assert found[0].area_deg2 == pytest.approx(cap_area_deg2(0.06))
        found = footprints.find_footprints(
            conn, Region.circle(10, 0, 0.1), relation="within", table=table
        )
        assert [each.id for each in found] == [101]
        scans = """SELECT sum(pg_stat_get_xact_numscans(c.oid)) FROM pg_class c
                   JOIN pg_am a ON a.oid = c.relam WHERE a.amname = 'gist'"""
        assert conn.execute(scans).fetchone() == (2,)

        page = footprints.list_footprints(conn, table=table, limit=2, offset=5)
        assert [each.id for each in page] == [6, 7]
        assert footprints.footprint_region(conn, 6, table=table) == circles[5][1]
        assert footprints.remove_footprints(conn, [6, 9999], table=table) == 1
        with pytest.raises(LookupError):
            footprints.footprint_region(conn, 6, table=table)
        conn.execute("CREATE TABLE stars (id bigint)")
        with pytest.raises(CatalogError, match="not a table of footprints"):
            footprints.add_footprints(conn, circles, table="stars")
