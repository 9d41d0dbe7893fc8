"""Query results: every output format is read back by another library's reader."""

import csv
import datetime as dt
import gzip
import io
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits, votable
from astropy.table import Table

from htmcore._db import query as db_query
from htmcore.catalog._results import Result, run_query
from htmcore.errors import CatalogError

AWKWARD = 'a "b", <c> & d'
BIG = 18_446_744_073_709_551_000


@pytest.fixture
def query(conn):
    conn.execute(
        """CREATE TABLE t (id bigint, ra float8, mag real, n smallint, ok boolean, name text,
                           big numeric(20), flux float8[], seen timestamp, tag uuid)"""
    )
    conn.execute("COMMENT ON COLUMN t.ra IS 'Right ascension [deg]'")
    conn.execute(
        """INSERT INTO t VALUES
           (1237645879551066262, 0.1::float8 + 0.2::float8, 1.1, -32768, true, %s, %s, '{1,2.5}',
            '2020-01-02 03:04:05', '00000000-0000-0000-0000-000000000001'),
           (2, 360, NULL, NULL, NULL, NULL, NULL, '{3,NULL}', NULL, NULL)""",
        [AWKWARD, BIG],
    )
    return lambda tail="": run_query(conn, f"SELECT * FROM t {tail} ORDER BY id DESC;")


def check(table):
    assert table["id"].tolist() == [1237645879551066262, 2]
    assert table["ra"].tolist() == [0.1 + 0.2, 360]
    assert (table["ra"].unit, table["ra"].description) == ("deg", "Right ascension")
    assert table["mag"].tolist() == [np.float32(1.1), None]
    assert table["n"].tolist() == [-32768, None]
    assert table["ok"][0]
    assert table["name"][0] == AWKWARD
    assert int(table["big"][0]) == BIG
    assert list(table["flux"][0]) == [1, 2.5]
    assert table["tag"][0] == "00000000-0000-0000-0000-000000000001"


def test_arrow(query):
    first, second = query().to_arrow().to_pylist()
    assert first["big"] == BIG
    assert first["seen"] == dt.datetime(2020, 1, 2, 3, 4, 5)
    assert second == dict.fromkeys(first) | {"id": 2, "ra": 360, "flux": [3, None]}


def test_astropy_table(query):
    table = query().to_table()
    check(table)
    assert table["big"].dtype == np.uint64
    assert table["flux"].tolist() == [[1, 2.5], [3, None]]


@pytest.mark.filterwarnings("ignore:Column 'ok' contains NULL")
@pytest.mark.parametrize("name", ["out.fits", "out.fits.gz"])
def test_fits(query, tmp_path, name):
    assert query().write(tmp_path / name) == 2
    with fits.open(tmp_path / name) as hdus:
        hdus.verify("exception")
        table = Table.read(hdus[1])
        table["ra"].description = hdus[1].header["TCOMM2"]
        check(table)


def test_votable(query, tmp_path):
    query().write(tmp_path / "out.vot")
    document = votable.parse(tmp_path / "out.vot", verify="exception")
    check(document.get_first_table().to_table())


def test_parquet(query, tmp_path):
    query().write(tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == query().to_arrow().to_pylist()


def test_csv(query, tmp_path):
    query().write(tmp_path / "out.csv.gz")
    with gzip.open(tmp_path / "out.csv.gz", "rt") as file:
        first, second = csv.DictReader(file)
    assert (first["name"], first["big"], first["flux"]) == (AWKWARD, str(BIG), "{1,2.5}")
    assert float(first["ra"]) == 0.1 + 0.2
    assert (second["ra"], second["mag"]) == ("360.0", "")


def test_printed_table(conn):
    out = io.BytesIO()
    run_query(conn, r"VALUES (1, E'é\n\x1b[0m'), (NULL, 'x'), (12345678, NULL)").write(out)
    assert out.getvalue().decode().splitlines() == [
        " column1  column2",
        "--------  -------",
        "       1  é  [0m",
        "          x",
        "12345678",
    ]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "fits", "vot"])
def test_no_rows_still_gives_the_columns(query, tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    assert query("WHERE false").write(path) == 0
    table = pq.read_table(path).to_pydict() if suffix == "parquet" else Table.read(path).columns
    assert list(table) == query("WHERE false").to_table().colnames
    assert len(table["id"]) == 0


@pytest.mark.parametrize("suffix", ["csv", "fits", "vot"])
def test_later_batches_may_be_wider(conn, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(db_query, "_BATCH_CELLS", 20)
    query = "SELECT nullif(n, 50) AS n, repeat('x', n) AS n FROM generate_series(1, %s) n"
    run_query(conn, query, [55]).write(tmp_path / f"out.{suffix}")
    table = Table.read(tmp_path / f"out.{suffix}")
    assert table["n"].tolist() == [None if n == 50 else n for n in range(1, 56)]
    assert [len(text) for text in table["n_2"]] == list(range(1, 56))


def test_numeric_never_rounds_an_id(conn, monkeypatch):
    query = f"SELECT 1.5::numeric AS a, {BIG}::numeric AS b, 1.25::numeric(5, 2) AS c"
    assert run_query(conn, query).to_arrow().to_pylist() == [
        {"a": 1.5, "b": str(BIG), "c": Decimal("1.25")}
    ]
    monkeypatch.setattr(db_query, "_BATCH_CELLS", 1)
    with pytest.raises(CatalogError, match="too long for a double"):
        run_query(conn, f"VALUES (1::numeric), ({BIG})").to_arrow()


def test_stopping_early_frees_the_connection(conn, monkeypatch):
    monkeypatch.setattr(db_query, "_BATCH_CELLS", 10)
    closed = []
    with run_query(
        conn, "SELECT generate_series(1, 1e12::int8)", close=lambda: closed.append(1)
    ) as r:
        assert len(next(r.batches())) == 10
    assert closed == [1]
    assert conn.execute("SELECT 1").fetchone() == (1,)
    with pytest.raises(CatalogError, match="has been read or closed"):
        r.to_arrow()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def batches():
        yield pa.record_batch({"a": [1]})
        raise OSError("connection lost")

    (path := tmp_path / "out.csv").write_text("old")
    with pytest.raises(OSError, match="connection lost"):
        Result(pa.schema({"a": pa.int64()}), batches()).write(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_unknown_formats_are_refused(query, tmp_path):
    with pytest.raises(CatalogError, match="pass format="):
        query().write(tmp_path / "out.xlsx")
    with pytest.raises(CatalogError, match="use one of table, csv"):
        query().write(tmp_path / "out", "xlsx")
    assert not list(tmp_path.iterdir())
