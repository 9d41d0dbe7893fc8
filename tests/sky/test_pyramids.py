"""Pyramids against toasty's, and against what their sources are known to hold."""

import io
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image
from sky_support import gradient, gradient_on, make_table, uniform_points, wcs_header
from wwt_data_formats.enums import DataSetType, ProjectionType
from wwt_data_formats.folder import Folder

from htmcore import Region
from htmcore.errors import InvalidValueError, LimitError
from htmcore.projection import Tile, tile_xy
from htmcore.sky import SkyImage, read_image, tile_density, tile_image, tile_region
from htmcore.sky._png import encode_png


def tiles_in(folder):
    for path in sorted(folder.glob("*/*/*_*.*")):
        y, x = map(int, path.stem.split("_"))
        pixels = fits.getdata(path)[::-1] if path.suffix == ".fits" else np.array(Image.open(path))
        yield Tile(int(path.parts[-3]), x, y), pixels


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sky", "planet", "galactic", "numbers"])
def test_toasty_reads_our_pyramid_and_makes_the_same(tmp_path, kind):
    pytest.importorskip("toasty")
    from toasty import builder, pyramid, samplers

    # With an odd number of rows and columns, no pixel's centre falls on an edge in the picture.
    rng = np.random.default_rng(0)
    data = rng.integers(0, 256, (301, 601, 3), np.uint8)
    if kind == "numbers":
        data = np.where(data[..., 0] < 99, np.nan, data[..., 1] / 7).astype(np.float32)
    format, planet = "fits" if kind == "numbers" else "png", kind == "planet"
    frame = "galactic" if kind == "galactic" else "icrs"
    image = SkyImage.plate_carree(data, frame=frame, planet=planet)
    ours = tile_image(
        image, tmp_path / "ours", depth=1 + (kind == "sky"), planet=planet, name="<&é>"
    )

    sampler = {
        "planet": samplers.plate_carree_planet_sampler,
        "galactic": samplers.plate_carree_galactic_sampler,
    }.get(kind, samplers.plate_carree_sampler)
    theirs = builder.Builder(pyramid.PyramidIO(str(tmp_path / "theirs"), default_format=format))
    theirs.toast_base(sampler(data), ours.depth, is_planet=planet, parallel=1).cascade(parallel=1)

    reader = pyramid.PyramidIO(str(tmp_path / "ours"))
    positions = list(pyramid.generate_pos(ours.depth))
    assert len(positions) == ours.tile_count
    for position in positions:
        found, expected = (each.read_image(position).asarray() for each in (reader, theirs.pio))
        if kind == "numbers":
            np.testing.assert_allclose(found, expected, rtol=1e-6)
        else:
            assert np.array_equal(found, expected[..., :3])

    (images,) = Folder.from_file(str(ours.wtml_path)).children
    assert (images.name, images.projection) == ("<&é>", ProjectionType.TOAST)
    assert images.data_set_type == (DataSetType.PLANET if planet else DataSetType.SKY)
    for name in ("url", "file_type", "tile_levels", "base_degrees_per_tile", "band_pass"):
        assert getattr(images, name) == getattr(theirs.imgset, name)
    assert Image.open(tmp_path / "ours" / images.thumbnail_url).size == (96, 45)
    ra, dec = Tile(ours.depth, 1, 0, planet=planet).pixel_centers()
    again = read_image(ours.wtml_path).sample(ra, dec)
    np.testing.assert_array_equal(
        again if kind == "numbers" else again[..., :3], image.sample(ra, dec)
    )


@pytest.mark.parametrize(("center", "tiles_per_level"), [((0, 0), 2), ((77, -90), 4)])
def test_a_small_image_gets_just_its_own_tiles(tmp_path, center, tiles_per_level):
    header = wcs_header(("RA---TAN", "DEC--TAN"), center, 0.05, (50, 70))
    image = SkyImage.from_array(gradient_on(header), header)
    steps = []
    pyramid = tile_image(
        image, tmp_path, progress=lambda _, done, total: steps.append(done / total)
    )
    assert (pyramid.depth, pyramid.tile_count) == (4, 1 + 4 * tiles_per_level)
    assert steps == sorted(steps) and steps[-1] == 1

    area = 0
    for tile, pixels in tiles_in(tmp_path):
        assert np.nanmax(abs(pixels - gradient(*tile.pixel_centers()))) < 0.06
        if tile.level == 4:
            area += tile.pixel_areas_deg2()[np.isfinite(pixels)].sum()
    assert area == pytest.approx(50 * 70 * 0.05**2, rel=0.02)
    images, place = Folder.from_file(str(pyramid.wtml_path)).children
    assert images.data_min < images.pixel_cut_low < images.pixel_cut_high <= images.data_max
    assert place.dec_deg == pytest.approx(center[1], abs=1e-6)


@pytest.mark.parametrize("channels", [3, 4])
def test_pillow_reads_our_png_files(channels):
    pixels = np.random.default_rng(0).integers(0, 256, (5, 7, channels), np.uint8)
    Image.open(io.BytesIO(encode_png(pixels))).verify()
    assert np.array_equal(Image.open(io.BytesIO(encode_png(pixels))), pixels)


def test_numbers_become_colours(tmp_path):
    data = np.repeat([[10.0], [20], [np.nan], [99]], 8, axis=1)
    options = {"format": "png", "stretch": "linear", "limits": (10, 30)}
    tile_image(SkyImage.plate_carree(data), tmp_path, **options)
    colors = read_image(tmp_path).sample(10, [70, 20, -20, -70]).tolist()
    assert colors == [[0, 0, 0, 255], [128, 128, 128, 255], [0, 0, 0, 0], [255, 255, 255, 255]]


def test_a_regions_tiles_hold_its_area_at_every_level(tmp_path):
    region = (Region.circle(359, 80, 15) - Region.circle(0, 80, 3)) | Region.circle(200, -40, 1)
    pyramid = tile_region(region, tmp_path / "fits", depth=3, format="fits")
    areas, leaves = np.zeros(4), set()
    for tile, pixels in tiles_in(tmp_path / "fits"):
        areas[tile.level] += (pixels * tile.pixel_areas_deg2()).sum()
        leaves |= {(tile.x, tile.y)} if tile.level == 3 else set()
    assert areas == pytest.approx(region.area_deg2, rel=1e-3)
    assert leaves == set(zip(*tile_xy(*region.random_points(50_000), 3), strict=True))
    assert pyramid.tile_count < 20

    tile_region(region, tmp_path / "png", depth=1, color="#10203080")
    inside, hole = read_image(tmp_path / "png").sample([180, 0], [88, 80]).tolist()
    assert (inside, hole[3]) == ([16, 32, 48, 128], 0)


def test_density_is_counts_over_true_areas(tmp_path, dsn, monkeypatch):
    monkeypatch.setattr("htmcore.sky._tables._BATCH_ROWS", 500)
    ra, dec = Region.circle(10, 60, 40).random_points(4000)
    make_table(dsn, 'my "stars" 100%', ra, dec)
    tile_density('my "stars" 100%', tmp_path, dsn=dsn, depth=2, format="fits")
    totals = np.zeros(3)
    for tile, pixels in tiles_in(tmp_path):
        x, y = tile_xy(ra, dec, tile.level + 8)
        bins = [256 * start + np.arange(257) - 0.5 for start in (tile.y, tile.x)]
        counts = np.histogram2d(y, x, bins)[0]
        np.testing.assert_allclose(pixels * tile.pixel_areas_deg2(), counts, rtol=1e-6)
        assert counts.any()
        totals[tile.level] += counts.sum()
    assert totals.tolist() == [4000] * 3


@pytest.mark.slow
def test_memory_does_not_grow_with_the_tiles(tmp_path):
    image = SkyImage.plate_carree(np.zeros((2, 4, 3), np.uint8))
    peaks = []
    for depth in (1, 3):
        tracemalloc.start()
        tile_image(image, tmp_path / str(depth), depth=depth, format="jpg", jobs=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2e6  # the 64 leaves would be 12 MB


def test_threads_give_the_same_files(tmp_path):
    region = Region.circle(45, 35, 30)
    for jobs in (1, 7):
        tile_region(region, tmp_path / str(jobs), depth=3, jobs=jobs, name="same")
    one, seven = (
        {path.relative_to(tmp_path / n): path.read_bytes() for path in (tmp_path / n).rglob("*.*")}
        for n in "17"
    )
    assert one == seven and len(one) > 10


def test_overwriting_replaces_the_old_tiles_and_nothing_else(tmp_path):
    tile_region(Region.circle(10, 10, 5), tmp_path, depth=2)
    (tmp_path / "2" / "notes.txt").write_text("mine")
    with pytest.raises(InvalidValueError, match="not empty"):
        tile_region(Region.circle(200, 10, 5), tmp_path, depth=1)
    with pytest.raises(InvalidValueError, match="not a colour"):
        tile_region(Region.circle(200, 10, 5), tmp_path, color="plaid", overwrite=True)
    with pytest.raises(InvalidValueError, match="the one that it is made from"):
        tile_image(read_image(tmp_path), tmp_path, overwrite=True)
    assert (tmp_path / "index_rel.wtml").exists()
    tile_region(Region.circle(200, 10, 5), tmp_path, depth=1, overwrite=True)
    assert [tile for tile, _ in tiles_in(tmp_path)] == [Tile(0, 0, 0), Tile(1, 0, 1)]
    assert (tmp_path / "2" / "notes.txt").read_text() == "mine"


def test_a_failed_tile_stops_the_run_and_leaves_no_index(tmp_path):
    (tmp_path / "1").write_text("in the way")
    with pytest.raises(OSError):
        tile_region(Region.whole_sky(), tmp_path, depth=1, overwrite=True)
    assert not (tmp_path / "index_rel.wtml").exists()


def test_limits(tmp_path):
    with pytest.raises(LimitError, match="about 268,435,456 tiles"):
        tile_region(Region.whole_sky(), tmp_path, depth=14)
    with pytest.raises(InvalidValueError, match="from 0 to 20"):
        tile_region(Region.whole_sky(), tmp_path, depth=21)
    with pytest.raises(InvalidValueError, match="region is empty"):
        tile_region(Region.empty(), tmp_path)
    with pytest.raises(InvalidValueError, match="every pixel is empty"):
        tile_region(Region.circle(1, 2, 1e-4), tmp_path, depth=1)


def test_the_command(tmp_path, cli, dsn):
    Image.new("RGB", (800, 400), (1, 2, 3)).save(tmp_path / "sky.png")
    make_table(dsn, "stars", *uniform_points(300))
    for name, source, tile_count in [
        ("image", [tmp_path / "sky.png", "--frame", "galactic"], 5),
        ("region", ["--region", "Circle ICRS 45 30 3", "--format", "stcs", "--depth", 1], 2),
        ("density", ["--density", "stars", "--dsn", dsn, "--colormap", "viridis"], 1),
    ]:
        result = cli("tiles", *source, "-o", tmp_path / name)
        assert (result.code, result.out) == (0, f"{tmp_path / name / 'index_rel.wtml'}\n")
        assert len(list(tiles_in(tmp_path / name))) == tile_count
    assert "just one of" in cli("tiles", "-o", tmp_path / "x").err
    assert (
        "--color does not go" in cli("tiles", "a.png", "--color", "red", "-o", tmp_path / "x").err
    )
