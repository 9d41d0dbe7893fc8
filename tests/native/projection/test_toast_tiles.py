"""TOAST tiles against toasty, the mesh and the projection."""

import csv

import numpy as np
import pytest
from test_projections import distance, sky_points, vectors

from htmcore import mesh
from htmcore.errors import InvalidValueError, ParseError
from htmcore.projection import Tile, forward, inverse, tile_xy

SKY_DEG2 = 129600 / np.pi


def some_tiles(levels):
    rng = np.random.default_rng(3)
    for level in levels:
        last = 2**level - 1
        for planet in (False, True):
            for x, y in [(0, 0), (last, last // 2), *rng.integers(0, last + 1, (3, 2))]:
                yield Tile(level, x, y, planet=planet)


def test_agrees_with_toastys_recorded_answers(shared_data):
    with (shared_data / "projections" / "toast_tiles.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 500
    for row in rows:
        planet = row["coordsys"] == "planet"
        tile = Tile(int(row["level"]), int(row["x"]), int(row["y"]), planet=planet)
        corners = [
            [float(row[f"{name}_{axis}"]) for name in ("ul", "ur", "lr", "ll")]
            for axis in ("lon", "lat")
        ]
        assert distance(tile.corners(), corners).max() < 1e-13
        assert tile.quadkey == row["quadkey"]
        assert tile.trixels() == sorted([int(row["htm_north"]), int(row["htm_south"])])
        diagonal = set.intersection(*map(set, tile.mesh(1).indices.tolist()))
        assert diagonal == {"ll-ur": {1, 2}, "ul-lr": {0, 3}}[row["diagonal"]]
        if row["lon"]:
            assert Tile.at(float(row["lon"]), float(row["lat"]), tile.level, planet=planet) == tile


def test_pixel_centers_agree_with_toasty():
    toast = pytest.importorskip("toasty.toast")
    from toasty.pyramid import Pos

    for tile in some_tiles([1, 5]):
        system = toast.ToastCoordinateSystem["PLANETARY" if tile.planet else "ASTRONOMICAL"]
        theirs = toast.create_single_tile(Pos(tile.level, tile.x, tile.y), system)
        centers = np.degrees(toast.toast_tile_get_coords(theirs))
        assert distance(tile.pixel_centers(), centers).max() < 1e-13


def test_pixel_centers_are_the_projections():
    for tile in some_tiles([0, 1, 2, 7, 20, 30]):
        steps = (np.arange(16) + 0.5) / 16
        side = -np.pi if tile.planet else np.pi
        x = side * ((tile.x + steps) / 2**tile.level - 0.5)
        y = side * (0.5 - (tile.y + steps[:, None]) / 2**tile.level)
        assert distance(tile.pixel_centers(16), inverse("TOA", x, y)).max() < 3e-15


@pytest.mark.parametrize("level", [0, 1, 2, 9, 21, 30])
@pytest.mark.parametrize("planet", [False, True])
def test_a_points_tile_holds_its_place_and_its_id(level, planet):
    lon, lat = sky_points(2000)
    x, y = tile_xy(lon, lat, level, planet=planet)
    plane_x, plane_y = np.array(forward("TOA", lon, lat)) / (-np.pi if planet else np.pi)
    slack = 0.5 + (1 if level == 30 else 1e-3)  # ids break ties within 2e-10 rad of an edge
    assert abs((plane_x + 0.5) * 2**level - (x + 0.5))[:2000].max() <= slack
    assert abs((0.5 - plane_y) * 2**level - (y + 0.5))[:2000].max() <= slack

    ids, trixels = mesh.htm_id(lon, lat), mesh.htm_id(lon, lat, max(level - 1, 0))
    for i in range(0, len(lon), 11):
        tile = Tile(level, x[i], y[i], planet=planet)
        assert any(lo <= ids[i] <= hi for lo, hi in tile.ranges())
        assert trixels[i] in tile.trixels()


def test_a_levels_ranges_share_out_every_id():
    ranges = sorted(each for x in range(16) for y in range(16) for each in Tile(4, x, y).ranges())
    assert [lo for lo, _ in ranges] == [8 << 40] + [hi + 1 for _, hi in ranges[:-1]]
    assert Tile(0, 0, 0).ranges() == [(8 << 40, ranges[-1][1])] == [(8 << 40, (16 << 40) - 1)]


def test_addresses():
    tile = Tile(3, 2, 5)
    assert (tile.quadkey, tile.trixels()) == ("212", [221, 223])
    assert Tile.from_quadkey("212") == tile
    assert [child.quadkey for child in tile.children()] == ["2120", "2121", "2122", "2123"]
    assert tile.parent() == Tile.from_quadkey("21")
    assert Tile.from_quadkey("").parent() is None
    assert Tile(1, 1, 0).trixels() == Tile(1, 0, 1, planet=True).trixels() == [8, 15]
    assert tile_xy(10, -9999, 3) == (-1, -1)


@pytest.mark.parametrize(
    ("level", "smallest", "largest"),
    [
        (1, 1, 1),
        (2, 0.865388, 1.134612),
        (3, 0.805614, 1.462880),
        (4, 0.790448, 1.598943),
        (8, 0.785418, 1.653760),
        (10, 0.785399, 1.653972),
    ],
)
def test_spread_of_pixel_areas(level, smallest, largest):
    areas = Tile(0, 0, 0).pixel_areas_deg2(2**level)
    assert areas.sum() == pytest.approx(SKY_DEG2, rel=1e-13)
    assert areas.min() / areas.mean() == pytest.approx(smallest, abs=1e-6)
    assert areas.max() / areas.mean() == pytest.approx(largest, abs=1e-6)


def test_a_pixels_area_is_its_two_trixels():
    for tile in some_tiles([1, 12]):
        pixel = Tile(tile.level + 2, 4 * tile.x + 3, 4 * tile.y + 1, planet=tile.planet)
        expected = mesh.trixel_area_deg2(pixel.trixels()).sum()
        assert tile.pixel_areas_deg2(4)[1, 3] == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_mesh_is_made_of_trixels_under_the_right_texture():
    for tile in some_tiles([0, 1, 6]):
        vertices, indices, uv = tile.mesh(8)
        triangles = vertices[indices]
        assert (np.linalg.det(triangles) > 0).all()

        x, y, z = triangles.sum(axis=1).T
        centers = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        ids = mesh.htm_id(*centers, tile.level + 2)
        assert len(set(ids.tolist())) == 128
        corners = vectors(*mesh.trixel_corners(ids))
        assert abs(corners.sum(axis=1) - triangles.sum(axis=1)).max() < 1e-14

        side = -np.pi if tile.planet else np.pi
        plane = side * ((uv + [tile.x, tile.y]) / 2**tile.level - 0.5)
        assert abs(vectors(*inverse("TOA", plane[:, 0], -plane[:, 1])) - vertices).max() < 3e-15


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Tile(31, 0, 0), InvalidValueError, "level 31 is outside 0 to 30"),
        (lambda: Tile(2, 4, 0), InvalidValueError, r"no tile \(4, 0\) at level 2"),
        (lambda: Tile(2, 0, -1), InvalidValueError, "no tile"),
        (lambda: Tile(2, 0.5, 0), InvalidValueError, "whole number"),
        (lambda: Tile(2, 2**70, 0), InvalidValueError, "too large"),
        (lambda: Tile.at(10, 100, 3), InvalidValueError, "swapped"),
        (lambda: Tile.from_quadkey("014"), ParseError, "character 3"),
        (lambda: Tile.from_quadkey("0" * 31), InvalidValueError, "at most 30 digits"),
        (lambda: Tile.from_quadkey(212), InvalidValueError, "is text"),
        (lambda: Tile(1, 0, 0).pixel_centers(100), InvalidValueError, "power of two"),
        (lambda: Tile(1, 0, 0).mesh(2**20), InvalidValueError, "to 16384"),
        (lambda: Tile(0, 0, 0).pixel_areas_deg2(1), InvalidValueError, "from 2"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
