"""Rows just either side of a circle, where the rough test must leave them to the exact one."""

from collections import Counter

import numpy as np
import psycopg
import pytest
from join_support import join_node
from search_catalog import PLACES, check, offset

RADII_DEG = [1e-9, 1e-6, 1 / 3600, 0.02, 1, 30, 89, 120, 170, 179.9]
SHARES = [1e-3, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 1e-9, 0]
SPELLINGS = [
    "htm_in_circle(b.ra, b.dec, a.ra, a.dec, a.r)",
    "htm_distance(b.ra, b.dec, a.ra, a.dec) < a.r",
    "3600 * htm_distance(b.ra, b.dec, a.ra, a.dec) <= 3600 * a.r",
    "htm_in_ellipse(b.ra, b.dec, a.ra, a.dec, least(a.r, 80), least(a.r, 80) * 0.99999, 20)",
]


@pytest.fixture(scope="module")
def circles(search_dsn):
    """Each has its own rows, at many bearings. Either RA may be written a turn or two away."""
    rng = np.random.default_rng(1)
    places = [*PLACES, (300, -88), (181, 70)]
    circles = [
        (ra + 360.0 * rng.choice([0, 0, 0, -1, 1]), float(dec), radius)
        for radius in RADII_DEG
        for ra, dec in rng.choice(places, 6, replace=False).tolist()
    ]
    with psycopg.connect(search_dsn, autocommit=True) as conn:
        conn.execute("""
            CREATE SCHEMA rims;
            CREATE TABLE rims.circles (id int, ra float8, dec float8, r float8);
            CREATE TABLE rims.plain (id serial, ra float8, dec float8);
        """)
        with conn.cursor().copy("COPY rims.circles FROM STDIN") as copy:
            for number, circle in enumerate(circles):
                copy.write_row([number, *circle])
        with conn.cursor().copy("COPY rims.plain (ra, dec) FROM STDIN") as copy:
            for ra, dec, radius in circles:
                shares = np.outer(SHARES, [1, -1] * 6).ravel()
                ras, decs = offset(ra, dec, radius * (1 + shares), rng.uniform(0, 7, len(shares)))
                ras = ras % 360 + 360 * rng.choice([0, 0, 0, -1, 1, 3], len(ras))
                for row in zip(ras.tolist(), decs.tolist(), strict=True):
                    copy.write_row(row)
        conn.execute("""
            CREATE TABLE rims.indexed AS TABLE rims.plain;
            CREATE INDEX ON rims.indexed (htm_id(ra, dec));
            ANALYZE rims.circles, rims.plain, rims.indexed;
        """)
        yield circles
        conn.execute("DROP SCHEMA rims CASCADE")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_scans(db, circles, spelling):
    for ra, dec, radius in circles:
        test = spelling.replace("a.ra", str(ra)).replace("a.dec", str(dec))
        test = test.replace("a.r", f"{radius}::float8")
        assert check(db, f"SELECT id FROM rims.indexed b WHERE {test}")


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("table", ["indexed", "plain"])
def test_joins(db, circles, spelling, table):
    db.execute("SET enable_seqscan = on; SET enable_nestloop = off")
    query = f"SELECT a.id, b.id FROM rims.circles a JOIN rims.{table} b ON {spelling}"
    assert join_node(db, query)
    pairs = check(db, query, "HtmJoin")
    assert len(Counter(circle for circle, _ in pairs)) == len(circles)
