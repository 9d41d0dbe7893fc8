"""The projections against SkyView's answers, the definitions in mpmath, and closed forms."""

import csv

import mpmath
import numpy as np
import pytest

from htmcore import projection
from htmcore._core import lib
from htmcore.errors import InvalidValueError
from htmcore.projection import extent, forward, inverse

CODES = ["TOT", "TEA", "TOA", "CAH"]
SQUARES = CODES[:3]


def vectors(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def distance(a, b):
    return np.linalg.norm(vectors(*a) - vectors(*b), axis=-1)


def sky_points(count):
    """Uniform points, then points on and just off every edge and vertex of the octahedron."""
    rng = np.random.default_rng(7)
    offsets = np.array([0, 1e-13, -1e-13, 1e-9, -1e-9, 1e-4, -1e-4])
    lons = (np.arange(0, 360, 22.5)[:, None] + offsets).ravel()
    lats = np.clip((np.array([-90, -45, -22.5, 0, 30, 45, 90])[:, None] + offsets).ravel(), -90, 90)
    edge_lon, edge_lat = (each.ravel() for each in np.meshgrid(lons, lats))
    return (
        np.concatenate([rng.uniform(0, 360, count), edge_lon]),
        np.concatenate([np.degrees(np.arcsin(rng.uniform(-1, 1, count))), edge_lat]),
    )


@pytest.mark.parametrize(
    ("code", "tolerance"), [("TOT", 1e-14), ("TEA", 1e-12), ("TOA", 2e-8), ("CAH", 1e-14)]
)
def test_agrees_with_skyview(shared_data, code, tolerance):
    with (shared_data / "projections" / "projections.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["projection"] == code]
    lon, lat, x, y, seam = (
        np.array([float(row[name]) for row in rows]) for name in ("lon", "lat", "x", "y", "seam")
    )
    assert len(rows) == 200
    ours_x, ours_y = forward(code, lon, lat)
    assert np.maximum(abs(ours_x - x), abs(ours_y - y))[seam == 0].max() <= tolerance
    assert distance(inverse(code, x, y), (lon, lat)).max() <= tolerance


@pytest.mark.parametrize("code", CODES)
def test_round_trips(code):
    points = sky_points(100_000)
    x, y = forward(code, *points)
    assert distance(inverse(code, x, y), points).max() < 1e-14
    assert (abs(np.transpose([x, y])) <= extent(code)).all()

    again_x, again_y = forward(code, *inverse(code, x[:100_000], y[:100_000]))
    assert np.hypot(again_x - x[:100_000], again_y - y[:100_000]).max() < 1e-14


def exact_toast_inverse(a, b):
    """The paper's recursion on the first face, taken 62 levels down with 40 digits."""

    def middle(p, q):
        return (p + q) / mpmath.norm(p + q)

    pole, east, north = (mpmath.matrix(v) for v in ([0, 0, 1], [1, 0, 0], [0, 1, 0]))
    for _ in range(62):
        a, b = 2 * a, 2 * b
        d, e, f = middle(pole, east), middle(pole, north), middle(east, north)
        if a + b <= 1:
            east, north = d, e
        elif a >= 1:
            pole, north, a = d, f, a - 1
        elif b >= 1:
            pole, east, b = e, f, b - 1
        else:
            pole, east, north, a, b = f, e, d, 1 - a, 1 - b
    return pole


def test_toast_is_the_limit_of_the_recursion():
    rng = np.random.default_rng(1)
    with mpmath.workdps(40):
        for a, b, _ in rng.dirichlet([1, 1, 1], 20):
            x, y = a * np.pi / 2, b * np.pi / 2
            u, v, w = exact_toast_inverse(2 * x / mpmath.pi, 2 * y / mpmath.pi)
            exact = float(mpmath.degrees(mpmath.atan2(v, u))), float(mpmath.degrees(mpmath.asin(w)))
            assert distance(inverse("TOA", x, y), exact) < 1e-15
            assert forward("TOA", *exact) == pytest.approx((x, y), abs=1e-15, rel=0)


def test_tot_and_tea_follow_the_papers_equations():
    rng = np.random.default_rng(2)
    lon, lat = rng.uniform(0, np.pi / 2, (2, 1000))
    t = 2 * np.sqrt((1 - np.sin(lat)) / 2)
    u = 2 / np.pi * t * lon
    tea = np.sqrt(np.pi / 2) * np.array([t - u, u])
    assert forward("TEA", np.degrees(lon), np.degrees(lat)) == pytest.approx(tea, abs=1e-12)

    along = np.cos(lat) * np.cos(lon - np.pi / 4)
    depth = np.sin(lat) + np.sqrt(2) * along
    x = np.sqrt(3) * np.cos(lat) * np.sin(lon - np.pi / 4) / depth
    y = ((np.sqrt(2) * np.sin(lat) - along) / depth - np.sqrt(2)) / np.sqrt(3)
    tot = np.array([-x - y, x - y]) / np.sqrt(2)
    assert forward("TOT", np.degrees(lon), np.degrees(lat)) == pytest.approx(tot, abs=1e-14)


@pytest.mark.parametrize("code", SQUARES)
def test_layout_of_the_square(code):
    s = extent(code)[0]
    assert s == pytest.approx({"TOT": 3**0.5, "TEA": np.pi**0.5, "TOA": np.pi / 2}[code], abs=3e-16)
    assert forward(code, 123, 90) == (0, 0)
    assert forward(code, 0, -90) == (s, s)
    x, y = forward(code, [0, 90, 180, 270, -90, 450], 0)
    assert x.tolist() == [s, 0, -s, 0, 0, 0]
    assert y.tolist() == [0, s, 0, -s, -s, s]
    assert inverse(code, -s, s) == (0, -90)


def test_layout_of_the_butterfly():
    edge = 6**0.5
    for lon in (0, 90, 180, -90):
        angle = np.radians(2 * lon / 3)
        expected = edge * np.sin(angle), edge / 2 - edge * np.cos(angle)
        assert forward("TSO", lon, 0) == pytest.approx(expected, abs=1e-15)
    assert extent("CAH") == pytest.approx((3 * 2**0.5, edge), abs=1e-15)
    assert forward("cah", 0, 90) == pytest.approx((0, edge / 2), abs=1e-15)
    assert np.isnan(inverse("CAH", [0, 0, 4, 5], [2, -2, -2, 1])).all()


@pytest.mark.parametrize("code", SQUARES)
def test_the_square_continues_over_the_plane(code):
    s = extent(code)[0]
    line = np.linspace(-7 * s, 7 * s, 20_001)
    for x, y in ((line, 0.37 * line + 0.1), (0.3, line)):
        lon, lat = inverse(code, x, y)
        assert distance((lon[1:], lat[1:]), (lon[:-1], lat[:-1])).max() < 4 * (line[1] - line[0])
    assert distance(inverse(code, 0.3 + 2 * s, 0.5), inverse(code, -0.3, -0.5)) < 1e-14
    assert np.isfinite(inverse(code, 1e300, -1e300)).all()


def tissot(code, lon, lat):
    """The area ratio and the axis ratio of the image of a small circle."""
    step = 1e-6
    east = np.subtract(forward(code, lon + step, lat), forward(code, lon - step, lat))
    north = np.subtract(forward(code, lon, lat + step), forward(code, lon, lat - step))
    jacobian = np.stack([east / np.cos(np.radians(lat)), north]).T / np.radians(2 * step)
    major, minor = np.linalg.svd(jacobian, compute_uv=False).T
    return major * minor, major / minor


def test_distortion_figures():
    middle = np.degrees(np.arcsin(3**-0.5))
    lon, lat = (each.ravel() for each in np.meshgrid(*[np.linspace(1e-3, 90 - 1e-3, 181)] * 2))

    area, ratio = tissot("TEA", lon, lat)
    assert area == pytest.approx(1, abs=1e-3)
    assert ratio.max() == pytest.approx(2.998, abs=1e-3)
    plane_middle = inverse("TEA", np.pi**0.5 / 3, np.pi**0.5 / 3)
    assert tissot("TEA", *plane_middle)[1] == pytest.approx(1.637, abs=1e-3)

    area, ratio = tissot("TOT", lon, lat)
    assert area == pytest.approx(3 / vectors(lon, lat).sum(axis=1) ** 3, rel=1e-3)
    assert ratio.max() == pytest.approx(2.618, abs=1e-3)
    assert tissot("TOT", 45, middle) == pytest.approx((3**-0.5, 3**0.5), rel=1e-6)
    assert tissot("CAH", 45, middle) == pytest.approx((1, 1), rel=1e-6)


@pytest.mark.parametrize("code", CODES)
def test_every_kernel_gives_the_same_bits(code, monkeypatch):
    points = sky_points(1001)
    plane = forward(code, *points)
    back = inverse(code, *plane)
    for kernel in (lib.HTM_KERNEL_PORTABLE, lib.HTM_KERNEL_AVX2):
        monkeypatch.setattr(projection, "_KERNEL", kernel)
        assert np.array_equal(forward(code, *points), plane)
        assert np.array_equal(inverse(code, *plane), back)


@pytest.mark.parametrize("code", CODES)
def test_impossible_points_give_nan_and_spare_their_neighbours(code):
    x, y = forward(code, [np.nan, 10, 10, np.inf], [0, -9999, 20, 0])
    assert np.isnan(x).tolist() == np.isnan(y).tolist() == [True, True, False, True]
    lon, lat = inverse(code, [np.nan, np.inf, x[2]], [0, 0, y[2]])
    assert np.isnan([lon[:2], lat[:2]]).all()
    assert (lon[2], lat[2]) == pytest.approx((10, 20))


def test_arguments():
    from astropy import units

    assert forward("TOAST", 2 * units.hourangle, 0.5 * units.rad) == pytest.approx(
        forward("TOA", 30, np.degrees(0.5))
    )
    assert inverse("TEA", np.zeros((3, 1)), np.zeros(4))[0].shape == (3, 4)
    assert forward("TOA", [], [])[0].shape == (0,)
    for code in ("AIT", "", "TOA\0", "TÖA"):
        with pytest.raises(InvalidValueError, match="expected TOT, TEA, TOA or CAH"):
            forward(code, 0, 0)
    with pytest.raises(InvalidValueError, match="one shape"):
        inverse("TOT", [1, 2], [1, 2, 3])
