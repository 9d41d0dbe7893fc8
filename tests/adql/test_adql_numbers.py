"""Digits and groups, against Python's exact arithmetic."""

import math
from collections import Counter
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal

import numpy as np
import psycopg
import pytest

from htmcore import htm_id
from htmcore.catalog import query_adql

ID = 5853498713190525697
EDGE = 170359234 * 2**35 - 1
DOUBLE = 2460123.1234567892


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(5)
    doubles = rng.normal(size=300) * 10.0 ** rng.integers(-3, 19, 300)
    return doubles.astype(np.float32).tolist(), doubles.tolist()


@pytest.fixture(scope="module")
def run(new_database, sample):
    with new_database() as dsn:
        with psycopg.connect(dsn, autocommit=True) as conn:
            conn.execute(f"""
                CREATE TABLE one AS SELECT 58123.625::real AS r, 0.7::real AS tenths, 5 AS n,
                    {DOUBLE}::float8 AS d, {ID} AS id, {EDGE} AS edge, {ID}::numeric AS exact,
                    NULL::real AS nothing, 'NaN'::real AS nan, '-Infinity'::float8 AS inf,
                    ARRAY[359.99997, 1, 1]::real[] AS circle;
                CREATE TABLE sums AS SELECT unnest('{{16777216, 1, 1, 1}}'::real[]) AS r;
                CREATE TABLE mags AS SELECT i AS id, i / 4.0::float8 AS mag
                    FROM generate_series(0, 9) i""")
            conn.execute(
                "CREATE TABLE many AS SELECT * FROM unnest(%s::real[], %s::float8[])"
                " WITH ORDINALITY AS u(r, d, n)",
                sample,
            )
        stingy = psycopg.conninfo.make_conninfo(dsn, options="-c extra_float_digits=0")

        def rows(adql):
            columns = query_adql(adql, dsn=stingy).to_arrow().columns
            return list(zip(*(column.to_pylist() for column in columns), strict=True))

        yield rows


EXPRESSIONS = {
    "MOD(r, 1)": 0.625,
    "MOD(-r, 0.5)": -0.125,
    "ROUND(r, 2)": 58123.63,
    "TRUNCATE(r, 2)": 58123.62,
    "TRUNCATE(tenths, 1)": 0.7,
    "ROUND(ABS(COALESCE(nothing, r, 0)), 3)": 58123.625,
    "ROUND((SELECT MAX(r) FROM one), 3)": 58123.625,
    "r * r": 58123.625**2,
    "r + tenths": 58123.625 + float(np.float32(0.7)),
    "COALESCE(nothing, 16777217)": 16777217,
    "GREATEST(tenths, 1.23456789)": 1.23456789,
    "CASE WHEN n = 0 THEN r ELSE 16777212 + n END": 16777217,
    "(SELECT SUM(r) FROM sums)": 16777219,
    "ROUND(d, 10)": DOUBLE,
    "MOD(d, 1)": math.fmod(DOUBLE, 1),
    "MOD(CAST(1e300 AS FLOAT), 7)": math.fmod(1e300, 7),
    "ROUND(id)": ID,
    "ROUND(id, -1)": ID + 3,
    "TRUNCATE(id, -1)": ID - 7,
    "TRUNCATE(id, 2)": ID,
    "FLOOR(id / 10) + 1": ID // 10 + 1,
    "CEILING(id)": ID,
    "FLOOR(n) / 2": 2.5,
    "n / 3.0": 5 / 3,
    "id / POWER(2, 35)": ID / 2**35,
    "POWER(10, 18)": 1e18,
    "MOD(id, POWER(2, 35))": ID % 2**35,
    "MOD(id, SQRT(1e6))": ID % 1000,
    "FLOOR(edge / POWER(2, 35))": EDGE // 2**35,
    "FLOOR(edge / 34359738368.0)": EDGE // 2**35,
    "ROUND(exact, 0) - id": 0,
    "FLOOR(htm_id(10, 20, 29))": htm_id(10, 20, 29),
    "COORD1(CENTROID(circle)) > 359.99996948 AND COORD1(CENTROID(circle)) < 359.99996949": True,
    "ROUND(inf, 1)": -math.inf,
    "MOD(nothing, 2)": None,
    "ROUND(NULL, 2)": None,
}


def test_no_digit_is_lost(run):
    [row] = run(f"SELECT {', '.join(EXPRESSIONS)} FROM one")
    assert dict(zip(EXPRESSIONS, row, strict=True)) == EXPRESSIONS
    assert np.isnan(run("SELECT MOD(nan, 1), MOD(inf, 1), ROUND(nan, 1) FROM one")).all()
    union = "SELECT r FROM one UNION SELECT 16777212 + n FROM one"
    assert run(f"{union} ORDER BY r") == [(58123.625,), (16777217,)]
    assert run(f"SELECT MOD(r, 1) FROM ({union}) AS u ORDER BY 1") == [(0,), (0.625,)]


def test_floats_of_every_size(run, sample):
    def cut(value, rounding):
        return float(Decimal(repr(value)).quantize(Decimal("0.001"), rounding))

    def meant(real):
        short = float(f"{real:.6g}")
        return short if np.float32(short) == real else real

    rows = run(
        "SELECT MOD(r, 7), MOD(d, r), ROUND(r, 3), TRUNCATE(r, 3), ROUND(d, 3), TRUNCATE(d, 3)"
        " FROM many ORDER BY n"
    )
    for row, r, d in zip(rows, *sample, strict=True):
        cuts = [cut(x, way) for x in (meant(r), d) for way in (ROUND_HALF_UP, ROUND_DOWN)]
        assert list(row) == [math.fmod(r, 7), math.fmod(d, r), *cuts]


BINS = sorted(Counter(i // 4 for i in range(10)).items())


@pytest.mark.parametrize(
    ("adql", "rows"),
    [
        ("SELECT FLOOR(mag) AS mag, COUNT(*) FROM mags GROUP BY mag ORDER BY mag", BINS),
        ("SELECT TRUNCATE(mag, 0) AS Bin, COUNT(*) FROM mags GROUP BY bin ORDER BY 1", BINS),
        (
            "SELECT id / 4 AS b, COUNT(*) n FROM mags GROUP BY b HAVING n > 2 ORDER BY -n, b",
            BINS[:2],
        ),
        ("SELECT TOP 1 a.id FROM mags a, mags b GROUP BY id ORDER BY 1", [(0,)]),
        ("SELECT TOP 1 MAX(mag) AS mag FROM mags GROUP BY mag ORDER BY 1", [(0,)]),
        ("SELECT TOP 1 FLOOR(mag) mag, mag m FROM mags GROUP BY mag ORDER BY m DESC", [(2, 2.25)]),
    ],
)
def test_grouping_by_an_alias(run, adql, rows):
    assert run(adql) == rows
