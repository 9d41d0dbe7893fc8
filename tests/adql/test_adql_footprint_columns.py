"""CONTAINS and INTERSECTS on indexed columns of footprints, against distances between circles."""

import numpy as np
import psycopg
import pytest
from astropy.coordinates import SkyCoord

from htmcore.catalog import adql_to_sql, query_adql
from htmcore.catalog.footprints import index_footprints
from htmcore.errors import HtmError

SETUP = """
CREATE TABLE obs AS
    SELECT *, format('Circle ICRS %s %s %s', ra, dec, r) AS s_region, ARRAY[ra, dec, r] AS s_dali
    FROM (SELECT i AS id, ((i * 0.618034 % 1 * 20 + 350) % 360)::float8 AS ra,
            (i * 0.414214 % 1 * 20 - 10)::float8 AS dec, (0.25 + i % 4 * 0.25)::float8 AS r
          FROM generate_series(1, 3000) i) circles;
INSERT INTO obs (id, s_region, s_dali) VALUES (-1, NULL, NULL), (-2, ' ', '{}');
CREATE VIEW seen AS SELECT id, s_region AS outline FROM obs;
CREATE TABLE spoilt AS TABLE obs;
INSERT INTO spoilt (id, s_region, s_dali) VALUES (0, 'Circle ICRS 100 50', '{100,NULL,50,1}');
CREATE TABLE unindexed AS TABLE spoilt;
"""
SEARCHES = {
    "CONTAINS(POINT(0.1, 3), {})": lambda apart, r: apart <= r,
    "INTERSECTS({}, POINT('ICRS', 0.1, 3))": lambda apart, r: apart <= r,
    "INTERSECTS(CIRCLE(0.1, 3, 0.4), {})": lambda apart, r: apart < r + 0.4,
    "CONTAINS(CIRCLE(0.1, 3, 0.2), {})": lambda apart, r: apart + 0.2 <= r,
    "CONTAINS({}, CIRCLE(0.1, 3, 1.5))": lambda apart, r: apart + r <= 1.5,
}


@pytest.fixture(scope="module")
def db(new_database):
    with new_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(SETUP)
        for table in ("obs", "spoilt"):
            for column in ("s_region", "s_dali"):
                index_footprints(table, column, dsn=dsn)
        yield dsn, conn


def ids(dsn, table, condition):
    result = query_adql(f"SELECT id FROM {table} WHERE {condition} ORDER BY id", dsn=dsn)
    return result.to_arrow()["id"].to_pylist()


def is_indexed(dsn, conn, table, condition):
    query = adql_to_sql(f"SELECT id FROM {table} WHERE {condition}", dsn=dsn)
    return "Seq Scan" not in str(conn.execute("EXPLAIN " + query).fetchall())


@pytest.mark.parametrize("search", SEARCHES)
def test_the_index_is_used_and_gives_the_true_rows(db, search):
    dsn, conn = db
    rows = conn.execute("SELECT id, ra, dec, r FROM obs WHERE id > 0 ORDER BY id").fetchall()
    every, ra, dec, r = np.transpose(rows)
    apart = SkyCoord(ra, dec, unit="deg").separation(SkyCoord(0.1, 3, unit="deg")).deg
    truth = SEARCHES[search](apart, r)
    assert truth.any()
    for table, column in [("obs", "s_region"), ("obs", "s_dali"), ("seen", "outline")]:
        assert is_indexed(dsn, conn, table, f"1 = {search.format(column)}")
        assert ids(dsn, table, f"1 = {search.format(column)}") == list(every[truth])
    assert ids(dsn, "obs", f"0 = {search.format('s_region')}") == list(every[~truth])


@pytest.mark.parametrize("search", SEARCHES)
def test_an_unreadable_row_stops_any_search_that_it_could_be_in(db, search):
    dsn, _ = db
    for column, quoted in [("s_region", "Circle ICRS 100 50"), ("s_dali", "100 NULL 50 1")]:
        test = search.format(column)
        for table, answer in [("spoilt", 1), ("spoilt", 0), ("unindexed", 1)]:
            with pytest.raises(HtmError, match=f'cannot read the footprint "{quoted}"'):
                ids(dsn, table, f"{test} = {answer}")
        expected = ids(dsn, "obs", f"{test} = 1")
        for exclusion in ("id > 0", f"htm_footprint_error({column}) IS NULL"):
            assert ids(dsn, "spoilt", f"{test} = 1 AND {exclusion}") == expected


def test_a_column_of_pgsphere(new_peer_database):
    with new_peer_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(f"""
            CREATE EXTENSION pg_sphere; CREATE EXTENSION htm; {SETUP}
            CREATE TABLE old AS SELECT id,
                scircle(spoint(radians(ra), radians(dec)), radians(r)) AS s_region FROM obs""")
        index_footprints("old", dsn=dsn)
        theirs = conn.execute("SELECT id FROM old WHERE spoint '(0.1d, 3d)' @ s_region ORDER BY id")
        search = "1 = CONTAINS(POINT(0.1, 3), s_region)"
        assert is_indexed(dsn, conn, "old", search)
        assert ids(dsn, "old", search) == [id for (id,) in theirs] != []
