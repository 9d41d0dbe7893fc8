"""Searching a loaded table, against a plain computation in numpy."""

import io

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import Table
from psycopg import sql
from psycopg.conninfo import make_conninfo

from htmcore import Region
from htmcore.catalog import load, search
from htmcore.errors import CatalogError, CatalogWarning, InvalidValueError, ParseError

NAME = 'my "stars"; 100%'
ROWS = 20_000
RA = np.random.default_rng(1).uniform(0, 360, ROWS)
DEC = np.degrees(np.arcsin(np.random.default_rng(2).uniform(-1, 1, ROWS)))


@pytest.fixture(scope="module")
def dsn(module_conn):
    dsn = make_conninfo(module_conn.info.dsn, password=module_conn.info.password or None)
    table = pa.table({"id": np.arange(ROWS), "x; y": RA, "a, 'b'": DEC})
    load(table, NAME, dsn=dsn, ra="x; y", dec="a, 'b'")
    return dsn


def within(ra, dec, radius_deg):
    ra_rad, dec_rad = np.radians(RA - ra), np.radians(DEC)
    sin, cos = np.sin(np.radians(dec)), np.cos(np.radians(dec))
    cosines = np.sin(dec_rad) * sin + np.cos(dec_rad) * cos * np.cos(ra_rad)
    return np.flatnonzero(cosines >= np.cos(np.radians(radius_deg))).tolist()


@pytest.mark.parametrize(
    ("region", "format", "expected"),
    [
        (Region.circle(0, 0, 5), "htm", within(0, 0, 5)),
        ("CIRCLE J2000 10 88 300", "htm", within(10, 88, 5)),
        ("CIRCLE ICRS 200 -30 7", "stcs", within(200, -30, 7)),
        (~Region.circle(0, 90, 100), "htm", np.flatnonzero(DEC < -10).tolist()),
        (Region.empty(), "htm", []),
    ],
    ids=["object", "string", "stcs", "large", "empty"],
)
def test_search_finds_exactly_the_rows_inside(dsn, region, format, expected):
    assert sorted(search(NAME, region, format=format, dsn=dsn).to_table()["id"]) == expected


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * FROM {table} WHERE htm_in_circle({ra}, {dec}, 10, 20, 1)",
        "SELECT * FROM {table} WHERE htm_in_region({ra}, {dec}, 'CIRCLE J2000 10 20 60')",
        "SELECT * FROM {table} WHERE htm_in_ellipse({ra}, {dec}, 10, 20, 2, 1, 30)",
        "SELECT * FROM {table} ORDER BY htm_distance({ra}, {dec}, 10, 20) LIMIT 3",
        """SELECT * FROM (VALUES (1, 2), (3, 4)) AS v(p, q)
           JOIN {table} ON htm_in_circle({ra}, {dec}, p, q, 0.01)""",
    ],
    ids=["circle", "region", "ellipse", "nearest", "join"],
)
def test_every_query_form_uses_the_index_of_a_load(dsn, module_conn, query):
    names = {"table": NAME, "ra": "x; y", "dec": "a, 'b'"}
    explain = sql.SQL("EXPLAIN " + query).format(**{k: sql.Identifier(v) for k, v in names.items()})
    plan = "\n".join(line for (line,) in module_conn.execute(explain))
    assert "Custom Scan (Htm" in plan
    assert "Seq Scan" not in plan


def test_the_command_prints_a_table(dsn, cli):
    region = f"CIRCLE J2000 {RA[7]} {DEC[7]} 0.001"
    code, out, err = cli("search", NAME, region, "-c", "ID, \"a, 'b'\"", "--dsn", dsn)
    header, _, row = out.splitlines()
    assert (code, header.split(None, 1), err) == (0, ["id", "a, 'b'"], "(1 row)\n")
    assert [float(cell) for cell in row.split()] == [7, DEC[7]]


def test_the_command_reads_a_region_file_and_limits_the_rows(dsn, cli, tmp_path):
    Region.circle(50, 60, 10).write(path := tmp_path / "field.reg")
    out = cli("search", NAME, path, "--limit", 5, "--output-format", "csv", "--dsn", dsn).out
    ids = Table.read(io.BytesIO(out.encode()), format="ascii.csv")["id"].tolist()
    assert len(ids) == 5
    assert set(ids) < set(within(50, 60, 10))


@pytest.mark.parametrize("suffix", ["csv", "fits", "parquet", "vot"])
def test_what_is_found_loads_again(dsn, module_conn, cli, tmp_path, suffix):
    path = tmp_path / f"found.{suffix}"
    assert cli("search", NAME, "CIRCLE J2000 50 60 600", "-o", path, "--dsn", dsn).code == 0
    # The other formats mark the position with UCDs.
    columns = {"ra": "x; y", "dec": "a, 'b'"} if suffix == "csv" else {}
    assert load(path, suffix, dsn=dsn, **columns).rows == len(within(50, 60, 10))
    differing = sql.SQL("TABLE {} EXCEPT TABLE {}").format(*map(sql.Identifier, (suffix, NAME)))
    assert module_conn.execute(differing).fetchall() == []


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"table": "absent"}, CatalogError, "no table"),
        ({"columns": ["absent"]}, CatalogError, "no column"),
        ({"limit": -1}, InvalidValueError, "negative"),
        ({"region": "CIRCLE J2000 1"}, ParseError, "expected"),
    ],
)
def test_bad_arguments(dsn, arguments, error, message):
    with pytest.raises(error, match=message):
        search(**{"table": NAME, "region": "CIRCLE J2000 1 2 3", "dsn": dsn} | arguments)


def test_a_table_with_no_ids_is_searched_with_a_warning(dsn, module_conn):
    module_conn.execute("CREATE TABLE bare AS SELECT 1 AS ra, 2 AS dec")
    with pytest.warns(CatalogWarning, match="htmcore backfill"):
        assert len(search("bare", "CIRCLE J2000 1 2 3", dsn=dsn).to_arrow()) == 1
