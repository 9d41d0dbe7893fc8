"""Plots over an image's WCS, colour scales, styles and labels."""

import itertools
import pickle
import re

import numpy as np
import psycopg
import pytest
from astropy import units
from astropy.coordinates import Angle, BarycentricMeanEcliptic, SkyCoord
from astropy.wcs import WCS
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure
from sky_support import uniform_points, wcs_header

from htmcore import Mask, Region, mesh
from htmcore._vectors import to_lonlat
from htmcore.errors import InvalidValueError
from htmcore.sky import SkyPlot, _raster, graticule

SHAPE = (100, 200)
SIP = {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 4e-4, "B_1_1": -5e-4}
IMAGES = {
    "ICRS": (("RA---TAN", "DEC--TAN"), (0, 20), 0.01, {"CROTA2": 30}),
    "FK4": (("RA---SIN", "DEC--SIN"), (80, -89.9), 0.01, {"RADESYS": "FK4", "EQUINOX": 1950}),
    "Galactic": (("GLON-CAR", "GLAT-CAR"), (30, 0), 0.05, {}),
    "ecliptic": (("ELON-TAN", "ELAT-TAN"), (100, 40), 0.001, {}),
    "swapped": (("DEC--TAN", "RA---TAN"), (20, 50), 0.01, {}),
    "SIP": (("RA---TAN-SIP", "DEC--TAN-SIP"), (200, 5), 1e-4, SIP),
    "all sky": (("GLON-AIT", "GLAT-AIT"), (0, 0), 1.7, {}),
    "oblique": (("RA---MOL", "DEC--MOL"), (70, 35), 1.7, {"RADESYS": "FK4", "EQUINOX": 1950}),
    "plate carrée": (("RA---CAR", "DEC--CAR"), (180, 0), 1.8, {}),
    "hemisphere": (("RA---SIN", "DEC--SIN"), (10, 50), 1.2, {}),
    "zenithal": (("GLON-ZEA", "GLAT-ZEA"), (0, 90), 2.4, {}),
}


@pytest.fixture(autouse=True)
def small_rasters(monkeypatch):
    monkeypatch.setattr(_raster, "_PIXELS", 60_000)


def rendered(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3]


def image_axes(name):
    """Axes with one dot for each pixel, and the pixels' ICRS positions."""
    ctypes, center, pixel_deg, more = IMAGES[name]
    wcs = WCS(wcs_header(ctypes, center, pixel_deg, SHAPE, **more))
    ax = Figure((2, 1), dpi=100).add_axes((0, 0, 1, 1), projection=wcs)
    ax.imshow(np.full(SHAPE, np.nan))
    ax.set_axis_off()
    rows, columns = np.indices(SHAPE)
    if name == "ecliptic":
        world = wcs.pixel_to_world_values(columns, rows)
        return ax, SkyCoord(*world, unit="deg", frame=BarycentricMeanEcliptic()).icrs
    return ax, wcs.pixel_to_world(columns, rows).icrs


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("Galactic", "FK4") else pytest.param(name, marks=pytest.mark.slow)
        for name in IMAGES
    ],
)
def test_layers_lie_where_the_wcs_puts_them(name):
    pixel_deg = IMAGES[name][2]
    for is_inverse in (False, True):
        ax, sky = image_axes(name)
        region = Region.circle(sky[60, 115], 25 * pixel_deg) - Region.circle(
            sky[55, 110], 9 * pixel_deg
        )
        if pixel_deg > 1:  # across the cuts, and over a pole
            region |= Region.circle(sky[50, 100].directional_offset_by(0, 170 * units.deg), 50)
            region |= Region.circle(0, -85, 20)
        region = ~region if is_inverse else region
        plot = SkyPlot(ax=ax).region(region, color="black", fill_alpha=1, linewidth=0)
        # 0 is outside, 1 inside, and 2 off the sky.
        truth = np.where(np.isnan(sky.ra.deg), 2, region.contains(sky))
        blocks = np.lib.stride_tricks.sliding_window_view(truth, (3, 3))
        is_clear = blocks.min(axis=(2, 3)) == blocks.max(axis=(2, 3))
        is_dark = rendered(ax.figure)[1:-1, 1:-1, 0] < 128
        expected = truth[1:-1, 1:-1][is_clear] == 1
        assert 300 < expected.sum() < len(expected) - 300
        assert np.array_equal(is_dark[is_clear], expected)

    np.testing.assert_allclose(plot.project(sky[40, 120]), (120, 40), atol=1e-3)
    plot.sources(sky[40, 120].directional_offset_by(0, np.arange(0, 180, 5) * units.deg))
    plot.mask(Mask([Region.circle(sky[40, 120], 5 * pixel_deg)], 0.5))
    assert (value_at(plot, sky[40, 120]), value_at(plot, sky[60, 90])) == (0.5, None)
    assert (ax.get_xlim(), ax.get_ylim()) == ((-0.5, 199.5), (-0.5, 99.5))


def test_a_slice_of_a_cube_and_axes_that_are_no_sky():
    header = wcs_header(("RA---TAN", "DEC--TAN"), (10, 20), 0.01, SHAPE, CTYPE3="FREQ", NAXIS=3)
    header["NAXIS3"] = 5
    for slices, place in ((("x", "y", 2), (99.5, 49.5)), (("y", "x", 2), (49.5, 99.5))):
        ax = Figure().add_subplot(projection=WCS(header), slices=slices, xlim=(0, 99), ylim=(0, 99))
        np.testing.assert_allclose(SkyPlot(ax=ax).project(10, 20), place)
    with pytest.raises(InvalidValueError, match="must be celestial"):
        SkyPlot(ax=Figure().add_subplot(projection=WCS(header), slices=("x", 3, "y")))
    with pytest.raises(InvalidValueError, match="not polar axes"):
        SkyPlot(ax=Figure().add_subplot(projection="polar"))


def value_at(plot, *position):
    image = plot.axes.images[-1]
    left, right, bottom, top = image.get_extent()
    values, (x, y) = image.get_array(), plot.project(*position)
    rows = ((y - bottom) / (top - bottom) * values.shape[0]).astype(int)
    return np.ma.array(
        values[rows, ((x - left) / (right - left) * values.shape[1]).astype(int)]
    ).tolist()


def test_weights_are_summed(conn):
    ids = np.arange(32, 64)
    centers = mesh.trixel_center(ids)
    ra, dec = (np.tile(each, 3) for each in centers)
    weights = np.concatenate([ids - 40.0, np.full(32, 0.5), [np.nan, np.inf] * 16])
    conn.execute(
        "CREATE TABLE stars AS SELECT * FROM"
        ' unnest(%s::float8[], %s::float8[], %s::real[]) u(ra, dec, "Flux")',
        [ra.tolist(), dec.tolist(), weights.tolist()],
    )
    conn.execute("INSERT INTO stars VALUES (1, 1, NULL)")
    dsn = psycopg.conninfo.make_conninfo(conn.info.dsn, password=conn.info.password or None)
    for plot in (
        SkyPlot().density(ra, dec, level=1, weights=weights),
        SkyPlot().table_density("stars", dsn=dsn, level=1, weights="flux"),
    ):
        expected = (ids - 39.5) / mesh.trixel_area_deg2(ids)
        np.testing.assert_allclose(value_at(plot, *centers), expected)
        assert plot.axes.images[0].norm.vmin < 0
    with pytest.raises(InvalidValueError, match="one for each of the 96"):
        SkyPlot().density(ra, dec, weights=[1, 2])


def test_colour_scales():
    def norm_of(**scale):
        return SkyPlot().density(*uniform_points(500), **scale).axes.images[0].norm

    found = norm_of(vmin=0.01, vmax=0.02, norm="log")
    assert (type(found), found.vmin, found.vmax) == (LogNorm, 0.01, 0.02)
    assert norm_of(vmin=0.001, vmax=1.001, norm="linear")(0.501) == pytest.approx(0.5)
    assert norm_of(vmin=50).vmax > 50
    mine = PowerNorm(0.5, 0, 4)
    assert norm_of(norm=mine) is mine
    assert norm_of(norm=LogNorm()).vmin > 0
    for scale, message in [
        ({"vmin": 2, "vmax": 1}, "in order"),
        ({"vmax": np.nan}, "finite"),
        ({"vmin": 0, "norm": "log"}, "above 0"),
        ({"norm": "cubic"}, "unknown norm"),
        ({"norm": mine, "vmin": 1}, "own limits"),
    ]:
        with pytest.raises(InvalidValueError, match=message):
            norm_of(**scale)


@pytest.mark.slow
def test_a_mask_shows_its_last_polygon(cli, tmp_path):
    mask = Mask([Region.circle(0, 0, 30), Region.circle(10, 0, 10)], [0.8, 0])
    plot = SkyPlot().mask(mask, label="Completeness")
    assert value_at(plot, [340, 10, 100], [0, 0, 0]) == [0.8, 0, None]
    bar = plot.axes.images[0].colorbar
    assert (bar.vmin, bar.vmax, bar.ax.get_ylabel()) == (0, 0.8, "Completeness")
    plot.density([0], [0])
    rendered(plot.figure)
    first, second = (image.colorbar.ax.get_tightbbox() for image in plot.axes.images)
    assert not first.overlaps(second)
    mask.write(tmp_path / "mask.ply")
    options = ["--mask", tmp_path / "mask.ply", "--vmax", 4, "--hours", "--hatch", "//"]
    assert cli("plot", "CIRCLE J2000 0 0 600", *options, "-o", tmp_path / "a.svg").code == 0
    picture = (tmp_path / "a.svg").read_text()
    assert all(part in picture for part in ("<pattern", "Weight", "ʰ", "<!-- 3.5 -->"))


def test_regions_take_matplotlibs_styles():
    def middle(**style):
        plot = SkyPlot(center=(10.1, 10.1), width_deg=1).region(Region.circle(10, 10, 5), **style)
        plot._frame._grid.set_visible(False)
        return rendered(plot.figure)[250:350, 300:400].reshape(-1, 3)

    assert (middle(fc="red") == (255, 0, 0)).all()
    assert (abs(middle(facecolor="red", alpha=0.5) - [255.0, 127.5, 127.5]) < 1).all()
    assert (middle(fill=False) == 255).all()
    hatched = middle(hatch="//", edgecolor="blue")
    assert (hatched[:, 2] == 255).all() and 0.05 < (hatched[:, 0] < 128).mean() < 0.4
    plot = SkyPlot().region(Region.circle(0, 0, 5), ls="--", lw=3, zorder=20, hatch="x", label="a")
    outline, (sample,) = plot.axes.patches[-1], plot.axes.get_legend().legend_handles
    assert (outline.get_linestyle(), outline.get_linewidth(), outline.zorder) == ("--", 3, 20)
    assert (outline.get_hatch(), sample.get_hatch()) == (None, "x")


@pytest.mark.parametrize("width_deg", [None, 100, 8, 0.1, 1e-4])
def test_hours_tell_the_truth(width_deg):
    view = SkyPlot(center=(0, 30), width_deg=width_deg)._view
    labels = [label for label in graticule(view, hours=True)[1] if "ʰ" in label.text]
    assert len({label.text for label in labels}) == len(labels) >= 3
    for x, y, text, _ in labels:
        assert not re.search(r"24ʰ|60[ᵐˢ]", text)
        ra, _ = to_lonlat(view.unproject(np.array(x), np.array(y)))
        shown = Angle(text.translate(str.maketrans("ʰᵐˢ", "hms"))).deg
        assert abs((ra - shown + 180) % 360 - 180) < (width_deg or 1) / 1000
    with pytest.raises(InvalidValueError, match="right ascension"):
        SkyPlot(frame="galactic", hours=True)


@pytest.mark.parametrize(
    "view",
    [
        {},
        {"projection": "CAH"},
        {"center": (123.456, 10), "width_deg": 1e-4, "hours": True},
        {"center": (100, 80), "width_deg": 30},
        {"center": (50, 89), "width_deg": 5},
    ],
)
def test_labels_do_not_collide_at_any_size(view):
    plot, counts = pickle.loads(pickle.dumps(SkyPlot(**view))), []
    for size in (9, 2.5, 9):
        plot.figure.set_size_inches(size, size)
        rendered(plot.figure)
        ax = plot.axes
        labels = [*ax.texts, *ax.get_xticklabels(), *ax.get_yticklabels()]
        boxes = [label.get_window_extent() for label in labels if label.get_visible()]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        counts.append(len(boxes))
    assert counts[0] == counts[2] >= counts[1] >= 4
