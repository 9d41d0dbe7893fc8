"""A numeric that no float8 can hold is a position like any other, or an impossible one."""

import pytest
from backfill_support import add_stars, value

import htmcore

EXTREMES = """(-1, 1e400, 1), (-2, 1, -1e400), (-3, 'NaN', 1), (-4, 'Infinity', '-Infinity'),
              (-5, 1e-400, -1e-400), (-6, 1e-320, 0)"""
SEARCHES = [
    "htm_in_circle(ra, dec, 0, 0, 0.01)",
    "htm_distance(ra::float8, dec::float8, 0, 0) < 0.01",
    "htm_in_region(ra, dec, htm_circle(0, 0, 0.01))",
]


@pytest.mark.parametrize("function", ["htm_id", "fHtmEq", "dbo.fHtmEq"])
def test_an_index_is_built_kept_and_used(conn, function):
    conn.execute(f"""
        CREATE DOMAIN angle AS numeric;
        CREATE TABLE stars (id int, ra numeric, dec angle); INSERT INTO stars VALUES {EXTREMES};
        CREATE INDEX ON stars ({function}(ra, dec)); INSERT INTO stars VALUES {EXTREMES};
    """)
    add_stars(conn, "stars", 2000)
    conn.execute("ANALYZE stars")
    ids = conn.execute(f"SELECT DISTINCT id, {function}(ra, dec) FROM stars WHERE id < 0")
    origin = htmcore.htm_id(0, 0)
    assert dict(ids) == {-1: None, -2: None, -3: None, -4: None, -5: origin, -6: origin}
    for search in SEARCHES:
        query = f"SELECT count(*) FROM stars WHERE {search}"
        assert "stars_" in str(conn.execute(f"EXPLAIN {query}").fetchall())
        assert value(conn, query) == 4
        assert value(conn, f"SELECT count(*) FILTER (WHERE {search}) FROM stars") == 4


def test_the_rewrite_reads_them(conn):
    conn.execute(f"""
        CREATE TABLE stars (id int, ra numeric, dec numeric, htmid bigint);
        INSERT INTO stars VALUES {EXTREMES};
    """)
    conn.execute("SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
    ids = [htmid for (htmid,) in conn.execute("SELECT htmid FROM stars ORDER BY id")]
    assert ids == [htmcore.htm_id(0, 0)] * 2 + [None] * 4
