"""Regions of every awkward kind, and ways to compare two."""

import functools
import math

import numpy as np

from htmcore import Region

SKY_DEG2 = 129600 / math.pi
DEG2_PER_SR = (180 / math.pi) ** 2

_circle = Region.circle
_SAMPLES = {
    "circle": lambda: _circle(10, 20, 1),
    "tiny circle": lambda: _circle(200, -40, 1e-5),
    "large circle": lambda: _circle(80, 30, 120),
    "hemisphere": lambda: _circle(0, 90, 90),
    "square across RA 0": lambda: Region.polygon([359, 1, 1, 359], [-1, -1, 1, 1]),
    "concave": lambda: Region.polygon([10, 12, 12, 11, 10], [0, 0, 2, 0.5, 2]),
    "round the pole": lambda: Region.polygon([0, 120, 240], [88, 88, 88]),
    "ring": lambda: _circle(10, 20, 2) - _circle(10, 20, 1),
    "island in a hole": lambda: (_circle(10, 20, 3) - _circle(10, 20, 2)) | _circle(10, 20, 1),
    "crescent": lambda: _circle(10, 0, 1) - _circle(10.5, 0, 0.5),
    "two circles": lambda: _circle(10, 20, 1) | _circle(11, 20, 1),
    "apart": lambda: _circle(10, 20, 1) | Region.box(200, -50, 2, 1, 30),
    "corner to corner": lambda: Region.radec_box(0, 1, 0, 1) | Region.radec_box(1, 2, 1, 2),
    "band": lambda: Region.radec_box(0, 360, -10, 5),
    "lune": lambda: Region.radec_box(10, 40, -90, 90),
    "holes": lambda: (
        Region.box(50, 10, 4, 4)
        - Region.union_all(_circle(49 + i % 3, 9 + i // 3, 0.2) for i in range(9))
    ),
    "all but a square": lambda: ~Region.box(50, 10, 4, 4),
    "whole sky": Region.whole_sky,
}
SAMPLE_NAMES = list(_SAMPLES)


@functools.cache
def sample(name):
    return _SAMPLES[name]()


def cap_area_deg2(radius_deg):
    return 4 * math.pi * math.sin(math.radians(radius_deg) / 2) ** 2 * DEG2_PER_SR


def points_around(region, count=2000, seed=1):
    """Uniform over a circle somewhat larger than the region."""
    ra, dec, radius_deg = region.bounding_circle()
    return Region.circle(ra, dec, 1.2 * radius_deg).random_points(count, seed)


def assert_same(found, expected, tolerance_arcsec=1e-7):
    """What is in only one of them fits in a strip of that width along the outline."""
    stray_deg2 = (found - expected).area_deg2 + (expected - found).area_deg2
    assert stray_deg2 <= (expected.perimeter_deg or 1000) * tolerance_arcsec / 3600


def sky_points(count, seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
