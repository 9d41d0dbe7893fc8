"""Every value that PostgreSQL can send reaches Arrow as it is, or with a warning as NULL."""

import datetime as dt
import math
from decimal import Decimal

import numpy as np
import psycopg
import pyarrow as pa
import pytest

from htmcore._db import cells, query
from htmcore.catalog._results import run_query
from htmcore.errors import CatalogError, CatalogWarning

# For each type: its Arrow type, and values that psycopg's own loaders read too.
TYPES = {
    "bool": (pa.bool_(), ["t", "f"]),
    "int2": (pa.int16(), [-32768, 0, 32767]),
    "int4": (pa.int32(), [-(2**31), 1, 2**31 - 1]),
    "int8": (pa.int64(), [-(2**63), 1237645879551066262, 2**63 - 1]),
    "float4": (pa.float32(), ["-0", "1.1", "1e-45", "NaN", "-Infinity"]),
    "float8": (pa.float64(), ["-0", "0.1", "5e-324", "NaN", "Infinity"]),
    "text": (pa.string(), ["", "NULL", "é☃\n", "x" * 3000]),
    "bytea": (pa.binary(), ["", r"\x00ff00"]),
    "date": (pa.date32(), ["0001-01-01", "1969-12-31", "9999-12-31"]),
    "time": (pa.time64("us"), ["00:00", "23:59:59.999999"]),
    "timestamp": (pa.timestamp("us"), ["0001-01-01", "1999-12-31 23:59:59.999999"]),
    "timestamptz": (pa.timestamp("us", "UTC"), ["2020-06-01 12:00+05:30", "1900-01-01 00:00+00"]),
    "numeric(38)": (pa.decimal128(38, 0), ["9" * 38, -(10**37), 0]),
    "numeric(38, 38)": (pa.decimal128(38, 38), ["0." + "9" * 38, "-1e-38", 0]),
    "numeric(7, 3)": (pa.decimal128(7, 3), ["-9999.999", "0.001", 10]),
}


def fetch(conn, statement, params=None):
    table = run_query(conn, statement, params).to_arrow()
    table.validate(full=True)
    return table


def column(conn, kind, *values):
    return fetch(conn, f"SELECT unnest(%s::text[])::{kind} AS v", [list(values)])["v"]


def flat(items):
    while items and isinstance(items[0], list):
        items = [item for row in items for item in row]
    return items


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("driver", ["compiled", "pure Python", "old libpq"])
def test_every_type_and_its_arrays(conn, monkeypatch, driver):
    assert cells._libpq_accessors() is not None
    if driver == "old libpq":
        monkeypatch.setattr(psycopg.capabilities, "has_stream_chunked", lambda: False)
    elif driver == "pure Python":
        monkeypatch.setattr(cells, "_libpq_accessors", lambda: None)
    monkeypatch.setattr(query, "_BATCH_CELLS", 8)
    conn.execute("SET timezone = 'Asia/Kathmandu'")
    for name, (kind, values) in TYPES.items():
        statement = f"""
            SELECT v::{name}, (CASE n % 5 WHEN 0 THEN NULL WHEN 1 THEN ARRAY[v, NULL, v]
                WHEN 2 THEN ARRAY[[v, v], [NULL, v]] WHEN 3 THEN '{{}}'
                ELSE array_fill(v, '{{2}}', '{{-7}}') END)::{name}[]
            FROM unnest(%s::text[]) WITH ORDINALITY u(v, n)
        """.replace("n % 5", "mod(n, 5)")
        params = [[*map(str, values), None, None, None, None, None] * 3]
        rows = conn.execute(statement, params, binary=True).fetchall()
        found = fetch(conn, statement, params)
        expected = [
            pa.array([row[0] for row in rows], kind),
            pa.array([flat(row[1]) for row in rows], pa.list_(kind)),
        ]
        for ours, theirs in zip(found.columns, expected, strict=True):
            assert ours.type == theirs.type
            assert repr(ours.to_pylist()) == repr(theirs.to_pylist()), name
        assert fetch(conn, f"{statement} LIMIT 0", params).schema == found.schema


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("varchar(5)", "abc"),
        ("interval", "1 mon -1 days"),
        ("timetz", "24:00:00+02"),
        ("jsonb", '{"a": 1}'),
        ("numeric[]", "{NaN,1.50}"),
        ("tsrange", "[-infinity,infinity]"),
    ],
)
def test_other_types_are_text(conn, kind, text):
    assert column(conn, kind, text, None).to_pylist() == [text, None]


@pytest.mark.parametrize(
    ("kind", "lost", "kept"),
    [
        ("timestamp", "infinity", "2020-01-01"),
        ("timestamp", "294276-12-31", "2020-01-01"),
        ("timestamptz", "-infinity", "2020-01-01"),
        ("timestamp", "32768-01-01", "2020-01-01"),
        ("date", "32768-01-01", "2020-01-01"),
        ("date", "infinity", "2020-01-01"),
        ("date", "-infinity", "2020-01-01"),
        ("time", "24:00", "12:00"),
        ("numeric(5, 2)", "NaN", "1.25"),
    ],
)
def test_what_arrow_cannot_hold_is_null_with_one_warning(conn, monkeypatch, kind, lost, kept):
    monkeypatch.setattr(query, "_BATCH_CELLS", 2)
    value = column(conn, kind, kept)[0].as_py()
    with pytest.warns(
        CatalogWarning, match='column "v" holds .* cast the column to text'
    ) as caught:
        assert column(conn, kind, lost, kept, lost).to_pylist() == [None, value, None]
    assert len(caught) == 1
    with pytest.warns(CatalogWarning):
        assert column(conn, f"{kind}[]", f"{{{lost},{kept}}}").to_pylist() == [[None, value]]


@pytest.mark.filterwarnings("error")
def test_years_that_python_lacks(conn):
    # numpy counts 1 BC as the year 0.
    dates = column(conn, "date", "0044-03-15 BC", "4714-11-24 BC", "32767-12-31")
    expected = np.array(["-0043-03-15", "-4713-11-24", "32767-12-31"], "M8[D]")
    assert dates.cast(pa.int32()).to_pylist() == expected.astype(int).tolist()
    assert dates.cast(pa.string()).to_pylist() == ["-0043-03-15", "-4713-11-24", "32767-12-31"]
    times = column(conn, "timestamp", "0044-03-15 12:00 BC", "32767-12-31 23:59")
    expected = np.array(["-0043-03-15T12:00", "32767-12-31T23:59"], "M8[us]")
    assert times.cast(pa.int64()).to_pylist() == expected.astype(int).tolist()


def test_a_numeric_is_the_nearest_double_or_else_text(conn, monkeypatch):
    rng = np.random.default_rng(1)
    numbers = [f"{rng.integers(-(10**18), 10**18)}1e{rng.integers(-300, 0)}" for _ in range(500)]
    numbers += ["Infinity", "-Infinity", str(2**70), "0." + "0" * 400, "0." + "3" * 400]
    assert column(conn, "numeric", *numbers).to_pylist() == list(map(float, numbers))
    assert math.isnan(column(conn, "numeric", "NaN")[0].as_py())
    assert column(conn, "numeric(50, 2)", "1.25").to_pylist() == [1.25]

    extremes = ["1e400", "1" + "0" * 400 + ".5", "-1e-400", "1e-320", str(2**53 + 1)]
    for extreme in extremes:
        found = column(conn, "numeric", "1.50", "NaN", extreme).to_pylist()
        assert found == ["1.50", "NaN", f"{Decimal(extreme):f}"]
    monkeypatch.setattr(query, "_BATCH_CELLS", 1)
    for extreme in extremes:
        with pytest.raises(CatalogError, match="too long for a double"):
            column(conn, "numeric", "1.5", extreme)


def test_the_query_runs_in_the_caller_s_session(conn):
    conn.execute("SET client_encoding = 'LATIN1'")
    with conn.transaction(force_rollback=True):
        conn.execute("CREATE TEMP TABLE mine AS SELECT generate_series(1, 9000) AS n, 'é' AS name")
        table = fetch(conn, "SELECT *, %(day)s AS day FROM mine", {"day": dt.date(2020, 1, 2)})
        assert table["n"].to_pylist() == list(range(1, 9001))
        assert table.to_pylist()[-1] == {"n": 9000, "name": "é", "day": dt.date(2020, 1, 2)}
        assert conn.execute("SELECT count(*) FROM mine").fetchone() == (9000,)


def test_a_failure_after_the_first_rows_is_never_an_end(conn):
    rows = "FROM generate_series(1, 9000) n"
    with pytest.raises(psycopg.errors.DivisionByZero):
        fetch(conn, f"SELECT 1 / (8000 - n) {rows}")
    assert conn.execute("SELECT 1").fetchone() == (1,)
    with pytest.raises(psycopg.errors.AdminShutdown):
        fetch(conn, f"SELECT n = 8000 AND pg_terminate_backend(pg_backend_pid()) {rows}")
