"""Areas against mpmath, from the same degrees that the library was given."""

import mpmath as mp
import numpy as np
import pytest
from algebra_shapes import ARCSEC, Chart, any_place, radec, star_corners

from htmcore import Region

SIZES_DEG = [ARCSEC, 10 * ARCSEC, 1 / 60, 0.3, 5, 40, 85]


@pytest.fixture(autouse=True)
def fifty_digits():
    with mp.workdps(50):
        yield


def deg2(steradians):
    return float(steradians * (180 / mp.pi) ** 2)


def vector(ra, dec):
    ra, dec = mp.radians(float(ra)), mp.radians(float(dec))
    return mp.matrix([mp.cos(ra) * mp.cos(dec), mp.sin(ra) * mp.cos(dec), mp.sin(dec)])


def polygon_area_sr(ra, dec):
    """Gauss-Bonnet: 2 pi less the turns."""
    points = [vector(*position) for position in zip(ra, dec, strict=True)]
    turns = 0
    for i, here in enumerate(points):
        before, after = points[i - 1], points[(i + 1) % len(points)]
        sine = mp.det(mp.matrix([list(before), list(here), list(after)]))
        cosine = mp.fdot(before, here) * mp.fdot(here, after) - mp.fdot(before, after)
        turns += mp.atan2(sine, cosine)
    return 2 * mp.pi - abs(turns)


def close_to(steradians, relative=1e-9):
    return pytest.approx(deg2(steradians), rel=relative, abs=0)


@pytest.mark.parametrize("radius", [1e-6 * ARCSEC, 1e-3 * ARCSEC, *SIZES_DEG, 90, 135, 179.9, 180])
def test_circle(radius):
    expected = 4 * mp.pi * mp.sin(mp.radians(radius) / 2) ** 2
    assert Region.circle(271.3, -33.1, radius).area_deg2 == close_to(expected, 1e-14)


def test_a_cap_that_leaves_a_microarcsecond_keeps_it():
    radius = 180 - 1e-6 * ARCSEC
    expected = 4 * mp.pi * mp.cos(mp.radians(radius) / 2) ** 2
    assert (~Region.circle(12, 34, radius)).area_deg2 == close_to(expected, 1e-14)


def test_half_of_a_milliarcsecond_circle():
    circle = Region.circle(211, 0, 1e-3 * ARCSEC)
    expected = 2 * mp.pi * mp.sin(mp.radians(1e-3 * ARCSEC) / 2) ** 2
    assert (circle & Region.radec_box(0, 360, 0, 90)).area_deg2 == close_to(expected, 1e-6)


@pytest.mark.parametrize("size", SIZES_DEG)
def test_polygons_in_both_windings(size):
    rng = np.random.default_rng(2)
    for _ in range(25):
        ra, dec = radec(star_corners(rng, Chart(*any_place(rng)), size, rng.integers(5, 14)))
        expected = polygon_area_sr(ra, dec)
        assert Region.polygon(ra, dec).area_deg2 == close_to(expected)
        assert Region.polygon(ra[::-1], dec[::-1]).area_deg2 == close_to(expected)
        assert (~Region.polygon(ra, dec)).area_deg2 == close_to(4 * mp.pi - expected)


@pytest.mark.parametrize("size", SIZES_DEG)
def test_lens_of_two_circles(size):
    rng = np.random.default_rng(3)
    for _ in range(10):
        chart = Chart(*any_place(rng))
        first, second = radec(chart.center), radec(chart.polar(size * 0.9, rng.uniform(0, 6)))
        radii = size, size * rng.uniform(0.6, 1)
        gap = mp.acos(mp.fdot(vector(*first), vector(*second)))
        a, b = (mp.radians(float(radius)) for radius in radii)

        def angle(opposite, one, other):
            cosine = mp.cos(opposite) - mp.cos(one) * mp.cos(other)
            return mp.acos(cosine / (mp.sin(one) * mp.sin(other)))

        turns = angle(gap, a, b) + angle(b, a, gap) * mp.cos(a) + angle(a, b, gap) * mp.cos(b)
        lens = Region.circle(*first, radii[0]) & Region.circle(*second, radii[1])
        assert lens.area_deg2 == close_to(2 * (mp.pi - turns))


@pytest.mark.parametrize("span", [ARCSEC, 1, 90, 180, 181, 270, 359.99, 360])
@pytest.mark.parametrize("decs", [(10, 10 + ARCSEC), (-90, 90), (-30, 5), (89.999, 90)])
def test_radec_range_of_any_span(span, decs):
    ra_max = 300 + span
    height = mp.sin(mp.radians(decs[1])) - mp.sin(mp.radians(decs[0]))
    expected = mp.radians(mp.mpf(ra_max) - 300) * height
    assert Region.radec_box(300, ra_max, *decs).area_deg2 == close_to(expected)


@pytest.mark.parametrize("size", [*SIZES_DEG, 170, 180])
def test_box(size):
    expected = 4 * mp.asin(mp.sin(mp.radians(size) / 2) * mp.sin(mp.radians(size) / 4))
    assert Region.box(100, 89, size, size / 2, 25).area_deg2 == close_to(expected)


@pytest.mark.parametrize("major", SIZES_DEG)
@pytest.mark.parametrize("ratio", [0.999, 0.5, 0.01])
def test_ellipse_keeps_to_its_tolerance(major, ratio):
    minor, chart = major * ratio, Chart(40, -70)
    ellipse = Region.ellipse(40, -70, major, minor, 90)
    tan_a, tan_b = np.tan(np.radians([major, minor]))
    phase = np.linspace(0, 2 * np.pi, 4001)[:, None]
    curve = chart.center + tan_a * np.cos(phase) * chart.east + tan_b * np.sin(phase) * chart.north
    outward = np.cos(phase) / tan_a * chart.east + np.sin(phase) / tan_b * chart.north
    outward -= chart.center
    curve, outward = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (curve, outward))
    step = outward * max(1e-6 * np.radians(minor), 2e-14)
    assert ellipse.contains(*radec(curve - step)).all()
    assert not ellipse.contains(*radec(curve + step)).any()
    assert len(ellipse.outline()) == 1
