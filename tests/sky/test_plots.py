"""What is drawn, pixel by pixel, against the regions' own point test and astropy's projections."""

import io
import subprocess
import sys

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from sky_support import make_table, uniform_points, wcs_header

from htmcore import Region, mesh
from htmcore._vectors import to_lonlat
from htmcore.cover import Cover
from htmcore.errors import InvalidValueError
from htmcore.sky import SkyPlot
from htmcore.sky._graticule import graticule
from htmcore.sky._paths import region_paths
from htmcore.sky._plot import cover_circle
from htmcore.sky._views import framing

VIEWS = {
    "mollweide": {},
    "mollweide, galactic": {"frame": "galactic", "center": (33, 0)},
    "TOT": {"projection": "TOT"},
    "TEA, turned": {"projection": "TEA", "center": (20, 0)},
    "TOA": {"projection": "TOA"},
    "CAH": {"projection": "CAH"},
    "RA 0": {"center": (0, -10), "width_deg": 120},
    "north pole": {"center": (50, 90), "width_deg": 70},
    "south pole": {"center": (300, -80), "width_deg": 60},
}


@pytest.fixture(scope="module")
def awkward():
    """It has both poles, RA 0, holes, and edges along the maps' cuts."""
    return Region.union_all(
        [
            Region.circle(0, 70, 35) - Region.circle(10, 80, 6),
            Region.circle(180, -80, 22),
            Region.radec_box(330, 40, -40, -10),
            Region.radec_box(180, 270, -30, 0),
            Region.polygon([100, 160, 150, 130, 110], [0, 5, 50, 25, 45]),
        ]
    )


def colors_at(plot, ra, dec):
    """The colour drawn at each position in view, with only the fills shown."""
    for artist in [*plot.axes.texts, *plot.axes.spines.values()]:
        artist.set_visible(False)
    for patch in plot.axes.patches:
        patch.set_linewidth(0)
    canvas = FigureCanvasAgg(plot.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    places = plot.axes.transData.transform(np.transpose(plot.project(ra, dec)))
    (left, bottom), (right, top) = plot.axes.bbox.padded(-3).get_points()
    is_shown = ((places > [left, bottom]) & (places < [right, top])).all(axis=1)
    for step in ([1, 1], [1, -1], [-1, 1], [-1, -1]):  # a pixel on the rim is partly off the map
        x, y = plot.axes.transData.inverted().transform(places + step).T
        is_shown &= np.isfinite(plot._view.unproject(x, y)[:, 0])
    columns, rows = places[is_shown].astype(int).T
    return is_shown, pixels[rows, columns]


def assert_fills(plot, contains):
    ra, dec = uniform_points(20_000)
    is_shown, colors = colors_at(plot, ra, dec)
    ra, dec = ra[is_shown], dec[is_shown]
    is_inside = contains(ra, dec)
    is_clear = np.ones(len(ra), bool)  # of the edges, by more than a pixel
    here = SkyCoord(ra, dec, unit="deg")
    for angle in np.linspace(0, 2 * np.pi, 8, endpoint=False):
        near = here.directional_offset_by(angle * units.rad, 1.5 * units.deg)
        is_clear &= contains(near.ra.deg, near.dec.deg) == is_inside
    is_filled = (colors[:, :3] < 227).any(axis=1)  # over half of the palest fill
    assert is_clear.sum() > 1000
    assert np.array_equal(is_filled[is_clear], is_inside[is_clear])


@pytest.mark.parametrize("view", VIEWS)
def test_the_fill_is_the_region(awkward, view):
    for region in (awkward, ~awkward):
        assert_fills(SkyPlot(**VIEWS[view]).region(region, fill_alpha=1), region.contains)


@pytest.mark.parametrize("region", [Region.empty(), Region.whole_sky(), Region.circle(0, 90, 90)])
def test_regions_with_no_edge_of_their_own(region):
    for view in ("mollweide", "TOA", "RA 0"):
        assert_fills(SkyPlot(**VIEWS[view]).region(region, fill_alpha=1), region.contains)


@pytest.mark.parametrize("view", ["mollweide", "mollweide, galactic", "TEA, turned", "north pole"])
def test_the_trixels_are_the_covers(awkward, view):
    ranges = Cover(awkward).run(max_ranges=40).ranges()

    def contains(ra, dec):
        ids = mesh.htm_id(ra, dec)[:, None]
        return ((ranges["lo"] <= ids) & (ids <= ranges["hi"])).any(axis=1)

    assert_fills(SkyPlot(**VIEWS[view]).cover(awkward, 40), contains)


@pytest.mark.parametrize("view", [name for name in VIEWS if "width_deg" not in VIEWS[name]])
def test_an_outline_is_whole_and_never_jumps(view):
    circle = Region.circle(3, -60, 45)
    shown = SkyPlot(**VIEWS[view])._view
    _, outline = region_paths(shown, circle)
    steps = np.flatnonzero(~outline.starts())
    ends = [shown.unproject(*outline.points[at].T) for at in (steps - 1, steps)]
    middles = shown.unproject(*(outline.points[steps - 1] + outline.points[steps]).T / 2)
    center = SkyCoord(3, -60, unit="deg")
    assert center.separation(SkyCoord(*to_lonlat(middles), unit="deg")).deg == pytest.approx(
        45, abs=0.05
    )
    length_deg = np.degrees(np.linalg.norm(ends[0] - ends[1], axis=1).sum())
    assert length_deg == pytest.approx(circle.perimeter_deg, rel=1e-3)


def test_projections_agree_with_astropy_and_have_east_to_the_left():
    ra, dec = np.append(uniform_points(500), [[20, 20, 20], [90, -90, 89.99]], axis=1)
    mollweide = WCS(wcs_header(("RA---MOL", "DEC--MOL"), (180, 0), np.degrees(2**0.5), (1, 1)))
    np.testing.assert_allclose(
        SkyPlot().project(ra, dec), mollweide.wcs_world2pix(ra, dec, 0), atol=1e-7
    )
    zoomed = WCS(wcs_header(("RA---STG", "DEC--STG"), (30, 60), 1, (1, 1)))
    found = SkyPlot(center=SkyCoord(30, 60, unit="deg"), width_deg=10).project(ra, dec)
    np.testing.assert_allclose(found, zoomed.wcs_world2pix(ra, dec, 0), atol=1e-7)
    assert np.hypot(*SkyPlot(center=(30, 60), width_deg=10).project(210, -60)) > 1e4
    for options in VIEWS.values():
        x, y = SkyPlot(**options).project([41, 41.1, 41], [33, 33, 33.1])
        east, north = np.transpose([x[1:] - x[0], y[1:] - y[0]])
        assert north[0] * east[1] - north[1] * east[0] > 0


@pytest.mark.parametrize(
    ("center", "width_deg"),
    [((0, 20), 3), ((100, 75), 36), ((123, -89), 10), ((0, 90), 1), ((359.99, 0), 1e-4)],
)
def test_labels_tell_the_truth(center, width_deg):
    view = SkyPlot(center=center, width_deg=width_deg)._view
    _, labels = graticule(view)
    assert len(labels) >= 6
    for x, y, text, _ in labels:
        lon, lat = to_lonlat(view.unproject(np.array(x), np.array(y)))
        value = float(text.rstrip("°").replace("−", "-"))
        lon_miss = abs((lon - value + 180) % 360 - 180) * np.cos(np.radians(lat))
        assert min(abs(lat - value), lon_miss) < width_deg / 1000


def drawn_density(plot, ra, dec):
    (image,) = plot.axes.images
    left, right, bottom, top = image.get_extent()
    values, (x, y) = image.get_array(), plot.project(ra, dec)
    rows = ((y - bottom) / (top - bottom) * values.shape[0]).astype(int)
    return values[rows, ((x - left) / (right - left) * values.shape[1]).astype(int)]


def test_density_is_divided_by_each_trixels_area(dsn):
    ids = np.arange(8 * 16, 16 * 16)
    counts = 1 + ids % 3
    centers = mesh.trixel_center(ids)
    ra, dec = (np.repeat(each, counts) for each in centers)
    expected = counts / mesh.trixel_area_deg2(ids)
    make_table(dsn, "stars", ra, dec)
    for plot in (
        SkyPlot().density(ra, dec, level=2),
        SkyPlot().table_density("stars", dsn=dsn, level=2),
    ):
        np.testing.assert_allclose(drawn_density(plot, *centers), expected)

    # A trixel that the view cuts still counts all its sources.
    zoomed = SkyPlot(center=(2, 2), width_deg=1).table_density("stars", dsn=dsn, level=2)
    assert drawn_density(zoomed, 2, 2) == pytest.approx(expected[mesh.htm_id(2, 2, 2) - 128])


def test_a_uniform_sky_looks_uniform():
    ra, dec = uniform_points(200_000)
    values = drawn_density(SkyPlot("TEA").density(ra, dec), ra[:5000], dec[:5000])
    assert values.mean() == pytest.approx(200_000 / 41253, rel=0.06)
    assert values.std() < 0.3 * values.mean()


@pytest.mark.slow
def test_the_command(tmp_path, cli, dsn):
    make_table(dsn, "stars", *Region.circle(0, 30, 0.5).random_points(2000))
    Region.circle(0, 30, 0.3).write(field := tmp_path / "$a_b$.stcs")
    arguments = [field, "--cover", 16, "--sources", "stars", "--title", r"$\bad", "--dsn", dsn]
    for suffix, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
        assert cli("plot", *arguments, "-o", tmp_path / f"a.{suffix}").code == 0
        assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert cli("plot", "--density", "stars", "--dsn", dsn, "-o", tmp_path / "b.svg").code == 0
    assert "+30.0°" in (tmp_path / "b.svg").read_text()  # zoomed to the table
    for arguments, message in [
        ([], "give a region"),
        ([field, "-o", "a.gif"], "must end in .png"),
        ([field, "--projection", "AIT"], "unknown projection"),
        ([field, "--frame", "fk4"], "unknown frame"),
        ([field, "--width", 200], "must be from"),
        ([field, "--center", 10, 100], "swapped"),
    ]:
        result = cli("plot", *arguments)
        assert result.code != 0 and message in result.err


def test_a_view_fitted_to_a_cover_holds_all_of_it():
    region = Region.circle(0, -90, 12)
    center, width_deg = framing(cover_circle(region, 8), "icrs")
    plot = SkyPlot(center=center, width_deg=width_deg)
    x, y = plot.project(*mesh.trixel_corners(Cover(region).run(max_ranges=8).trixels("partial")))
    assert 0.8 * plot.axes.get_ylim()[1] < np.hypot(x, y).max() < plot.axes.get_ylim()[1]


def test_bad_layers():
    with pytest.raises(InvalidValueError, match="too small to see"):
        SkyPlot().density(0, 0, level=15)
    with pytest.raises(InvalidValueError, match="not a matplotlib colormap"):
        SkyPlot().density(0, 0, colormap="plaid")
    assert SkyPlot().density([], []).sources([np.nan], [0])._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("radius_deg", [1e-6, 1, 100])
def test_a_region_draws_itself_in_a_notebook(radius_deg):
    picture = np.array(Image.open(io.BytesIO(Region.circle(0, 0, radius_deg)._repr_png_())), int)
    assert 0.15 < (picture[..., 2] - picture[..., 0] > 20).mean() < 0.6


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, htmcore.sky, htmcore.service, htmcore.projection; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib", "astropy", "PIL", "fastapi", "psycopg"} & set(loaded.stdout.split())
