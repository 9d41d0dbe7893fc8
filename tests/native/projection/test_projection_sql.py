"""SQL gives the same bits as Python, and a tile's rows come from an index scan."""

import numpy as np
import psycopg
import pytest
from test_projections import CODES, sky_points

from htmcore.projection import Tile, forward, inverse, tile_xy

POINTS = "unnest(%s::float8[], %s::float8[]) WITH ORDINALITY AS p(a, b, n)"


@pytest.mark.parametrize("code", CODES)
def test_projections(conn, code):
    lon, lat = (each[::7] for each in sky_points(700))
    rows = conn.execute(
        f"SELECT x, y, ra_deg, dec_deg FROM {POINTS}, htm_project(%s, a, b),"
        " htm_unproject(%s, x, y) ORDER BY n",
        (lon.tolist(), lat.tolist(), code, code.lower()),
    ).fetchall()
    plane = forward(code, lon, lat)
    assert np.array_equal(np.transpose(rows), [*plane, *inverse(code, *plane)])


@pytest.mark.parametrize("planet", [False, True])
def test_tiles(conn, planet):
    lon, lat = (each[::7] for each in sky_points(700))
    rows = conn.execute(
        f"SELECT x, y FROM {POINTS}, htm_tile_at(a, b, 12, {planet})"
        f" WHERE htm_tile_quadkey(level, x, y) = htm_tile_quadkey_at(a, b, 12, {planet})"
        " ORDER BY n",
        (lon.tolist(), lat.tolist()),
    ).fetchall()
    assert np.array_equal(np.transpose(rows), tile_xy(lon, lat, 12, planet=planet))

    def select(function):
        return conn.execute(f"SELECT * FROM {function}(3, 2, 5, is_planet => {planet})").fetchall()

    tile = Tile(3, 2, 5, planet=planet)
    assert select("htm_tile_ranges") == tile.ranges()
    assert [each for (each,) in select("htm_tile_trixels")] == tile.trixels()
    assert select("htm_tile_corners") == list(zip(range(4), *tile.corners(), strict=True))
    pixels = np.array(select("htm_tile_pixels")).T.reshape(4, 256, 256)
    assert np.array_equal(pixels, [*np.meshgrid(range(256), range(256)), *tile.pixel_centers()])
    assert conn.execute("SELECT * FROM htm_tile_from_quadkey('212')").fetchone() == (3, 2, 5)


def test_a_tiles_rows_come_from_the_index(conn):
    lon, lat = sky_points(30_000)
    conn.execute(
        f"CREATE TABLE stars AS SELECT n, htm_id(a, b) AS htmid FROM {POINTS} ORDER BY 2",
        (lon.tolist(), lat.tolist()),
    )
    conn.execute("CREATE INDEX ON stars (htmid); ANALYZE stars")
    query = "SELECT n FROM htm_tile_ranges(3, 4, 3) JOIN stars ON htmid BETWEEN lo AND hi"
    assert "Index Cond" in str(conn.execute(f"EXPLAIN {query}").fetchall())
    x, y = tile_xy(lon, lat, 3)
    expected = np.flatnonzero((x == 4) & (y == 3)) + 1
    assert len(expected) > 300
    assert sorted(n for (n,) in conn.execute(query)) == expected.tolist()


@pytest.mark.parametrize(
    "call",
    [
        "htm_project('TOA', 0, -9999)",
        "htm_project('CAH', 'NaN', 0)",
        "htm_unproject('CAH', 0, 2)",
        "htm_unproject('TEA', 'Infinity', 0)",
        "htm_tile_at('NaN', 0, 3)",
        "htm_tile_quadkey_at(0, 91, 3)",
    ],
)
def test_impossible_points_are_null(conn, call):
    assert conn.execute(f"SELECT {call}").fetchone() == (None,)


@pytest.mark.parametrize(
    ("call", "sqlstate"),
    [
        ("htm_project('AIT', 0, 0)", "22023"),
        ("htm_tile_at(0, 0, 31)", "22023"),
        ("htm_tile_at(0, 0, -1)", "22023"),
        ("htm_tile_ranges(2, 4, 0)", "22023"),
        ("htm_tile_from_quadkey('é')", "22P02"),
        ("htm_tile_pixels(1, 0, 0, -4)", "22023"),
        ("htm_tile_pixels(1, 0, 0, 2048)", "54000"),
    ],
)
def test_bad_arguments(conn, call, sqlstate):
    with pytest.raises(psycopg.Error) as raised:
        conn.execute(f"SELECT {call}")
    assert raised.value.sqlstate == sqlstate
