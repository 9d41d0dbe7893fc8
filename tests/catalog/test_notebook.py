"""`query`, `where`, frames and the display of a result."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import psycopg
import pyarrow as pa
import pytest
from astropy import units
from astropy.time import Time

from htmcore import Region, catalog
from htmcore.errors import CatalogError, DatabaseError, InvalidValueError

ID = 5853498713190525697
FIELD = Region.circle(10, 20, 2) - Region.circle(10, 21, 0.5)
ODD_NAME = "x'); DROP TABLE stars; -- %s"


@pytest.fixture(scope="module")
def dsn(new_database):
    with new_database() as dsn:
        with psycopg.connect(dsn) as conn:
            conn.execute(f"""
                CREATE TABLE stars AS SELECT {ID} + n AS id, 10::float8 AS ra, n::float8 AS dec,
                    n AS "100%", 'star ' || n AS name FROM generate_series(0, 40) n;
                CREATE INDEX ON stars (htm_id(ra, dec))""")
            conn.execute("UPDATE stars SET name = %s WHERE dec = 19", [ODD_NAME])
        yield dsn


@pytest.mark.parametrize(
    ("where", "params", "decs"),
    [
        ("dec < 20 OR dec > 30 -- either", None, [18, 19]),
        ("name LIKE 'star%'", None, [18, 20]),
        ("name = %s", [ODD_NAME], [19]),
        ("name = %s", ["' OR true --"], []),
        ("name LIKE 's%%' AND \"100%%\" > %(n)s", {"n": np.float32(18.5)}, [20]),
        ("id = ANY(%s)", [np.array([ID + 18, ID + 3])], [18]),
        ("id = ANY(%s)", [pd.Series([ID + 20, None], dtype="Int64")], [20]),
        ("id = ANY(%s)", [pl.Series([ID + 20, None])], [20]),
        ("id = ANY(%s)", [{ID + 19, pd.NA}], [19]),
        (
            "'2020-01-01Z'::timestamptz = %s",
            [Time("2020-01-01 00:00:37", scale="tai")],
            [18, 19, 20],
        ),
        ("'2020-01-01Z'::timestamptz = ANY(%s)", [Time(["2021-01-01"])], []),
        ("NOT htm_in_region(ra, dec, %s)", [Region.circle(10, 18, 1.5)], [20]),
    ],
)
def test_a_search_with_a_condition(dsn, where, params, decs):
    field = Region.circle(10, 19, 1.5)
    found = catalog.search("stars", field, where=where, params=params, limit=9, dsn=dsn)
    assert sorted(found.to_arrow()["dec"].to_pylist()) == decs


def test_the_command_and_bad_parameters(dsn, cli):
    search = ["search", "stars", "CIRCLE J2000 10 19 90", "--dsn", dsn, "-c", "id"]
    where = ["--where", "name = %s AND dec > %s", "--param", ODD_NAME, "--param", "-1.5"]
    assert cli(*search, *where).out.split()[2:] == [str(ID + 19)]
    assert "--param needs --where" in cli(*search, "--param", 1).err
    assert '"nope" does not exist' in cli(*search, "--where", "nope > 1").err
    for params, message in (("abc", "list or a dict"), ([3 * units.arcsec], "unit 'arcsec'")):
        with pytest.raises(InvalidValueError, match=message):
            catalog.query("SELECT %s", params, dsn=dsn)
    with pytest.raises(DatabaseError, match='near "SELEC"'):
        catalog.query("SELEC 1", dsn=dsn)


def test_frames_keep_ids_and_regions(dsn):
    def result():
        return catalog.query(
            "SELECT * FROM (VALUES (%(id)s, %(r)s, ARRAY[%(r)s, NULL], ARRAY[%(id)s, NULL], true),"
            " (NULL, NULL, NULL, NULL, NULL)) AS v(id, r, r, ids, flag)",
            {"id": ID, "r": FIELD},
            dsn=dsn,
        )

    expected = {"id": ID, "r": FIELD, "r_2": [FIELD, None], "ids": [ID, None], "flag": True}
    frame = result().to_pandas()
    assert {name: frame[name].tolist()[0] for name in frame} == expected
    assert frame.iloc[1].isna().all() and str(frame["id"].dtype) == "Int64"
    assert result().to_polars().to_dicts() == [expected, dict.fromkeys(expected)]
    table = result().to_table()
    assert [table[name].tolist() for name in ("id", "r")] == [[ID, None], [FIELD, None]]
    arrow = result().to_arrow()
    assert Region.parse(arrow.column(1)[0].as_py()) == FIELD
    assert int(arrow.to_pandas()["id"][0]) == ID
    assert repr(FIELD) in repr(result())


def test_any_statement_runs_once(dsn):
    def rows(sql, params=None):
        return catalog.query(sql, params, dsn=dsn).to_pandas().to_dict("records")

    assert rows("CREATE TABLE log (id int8, r htm_region, at date, x real); ANALYZE log") == []
    day = datetime.date(2020, 1, 2)
    insert = 'INSERT INTO log VALUES (%s, %s, %s, 0.5) RETURNING id AS "%%", r, at, x, (1, 2) AS p'
    assert rows(insert, [ID, FIELD, np.datetime64("2020-01-02", "ns")]) == [
        {"%": ID, "r": FIELD, "at": day, "x": 0.5, "p": "(1,2)"}
    ]
    catalog.query("INSERT INTO log DEFAULT VALUES", dsn=dsn)
    assert rows("WITH d AS (DELETE FROM log RETURNING id) SELECT count(*) FROM d") == [{"count": 2}]
    assert rows("DELETE FROM log RETURNING id") == []
    assert rows(psycopg.sql.SQL("SELECT {} AS a; -- done").format("5%")) == [{"a": "5%"}]
    plan = rows("EXPLAIN SELECT * FROM stars WHERE htm_in_region(ra, dec, %s)", [FIELD])
    assert "on stars" in plan[0]["QUERY PLAN"]


def test_displaying_a_result_leaves_it_whole(dsn):
    result = catalog.query("SELECT n, '<b>' AS \"<i>\" FROM generate_series(1, 250000) n", dsn=dsn)
    lines = repr(result).splitlines()
    assert "first 10 rows" in lines[0] and lines[-1].split() == ["10", "<b>"]
    page = result._repr_html_()
    assert page.count("&lt;b&gt;") == 10 and "<i>" not in page
    assert np.array_equal(result.to_arrow()["n"], np.arange(1, 250001))
    assert "has been read" in repr(result) and result._repr_html_() is None
    found = catalog.search("stars", Region.circle(99, 0, 1), dsn=dsn)
    assert "0 rows" in repr(found) and "<td>deg</td>" in found._repr_html_()
    assert found.to_pandas().shape == (0, 5)


@pytest.mark.parametrize("error", [CatalogError("lost"), KeyboardInterrupt()])
def test_a_failure_while_displaying_is_not_taken_for_the_end(error):
    def batches():
        yield pa.record_batch({"n": [1]})
        raise error

    result = catalog.Result(pa.schema({"n": pa.int64()}), batches())
    try:
        assert "lost" in repr(result)
    except KeyboardInterrupt:
        assert isinstance(error, KeyboardInterrupt)
    with pytest.raises(CatalogError, match=r"lost|interrupted"):
        result.to_pandas()
