"""The tips of needles, and the slivers that a hull must still hold."""

import math

import numpy as np
import pytest
from algebra_laws import THINNEST_RAD
from algebra_shapes import (
    KINDS,
    Chart,
    angles_rad,
    any_place,
    any_size_deg,
    box_grids,
    circle,
    moved_copies,
    nearly_collinear,
    needle,
    radec,
    unit,
)

from htmcore import Mask, Region


def any_needle(seed):
    rng = np.random.default_rng(seed)
    shape = needle(rng, Chart(*any_place(rng)), rng.choice([0.01, 1, 20]))
    tip, *base = shape.edge_points[:3]
    return shape, tip, unit(sum(base))


def test_every_operation_keeps_a_tip_and_ends_there():
    for seed in range(150):
        shape, tip, base = any_needle(seed)
        length_deg = math.degrees(angles_rad(tip, base))
        around = circle(tip, 2 * length_deg).region
        blot = circle(base, length_deg / 2).region
        beyond = unit(tip + 2e-13 * unit(tip * (tip @ base) - base))
        ra, dec = radec(np.array([tip, beyond]))
        chained = shape.region
        for _ in range(3):
            chained = Region.from_bytes((((chained - blot) | blot) & around).to_bytes())
        results = {
            "chained": chained,
            "union_all": Region.union_all([blot, shape.region, shape.region]),
            "at_depth": Region.at_depth([around, blot, shape.region], 2),
            "mask": Mask([shape.region, blot], [1, 0]).region(),
            "igloo": (shape.region | blot).igloo(),
        }
        # A tip's own rounding may lie either way, so the needle itself says where it ends.
        expected = shape.region.contains(ra, dec)
        assert expected[0], seed
        for name, region in results.items():
            assert region.contains(ra, dec).tolist() == expected.tolist(), (seed, name)
        assert shape.region.convex_hull().contains(ra[0], dec[0]), seed


def test_a_tip_is_kept_when_cut_off_at_the_least_stated_width():
    for seed in range(400):
        shape, tip, base = any_needle(seed)
        radius_rad = angles_rad(tip, base) - THINNEST_RAD / shape.tip_rad
        blot = circle(base, math.degrees(radius_rad)).region
        assert (shape.region | blot).contains(*radec(tip)), seed
        assert (shape.region - blot).contains(*radec(tip)), seed


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [(moved_copies, [26, 32, 41, 50, 54, 73]), (nearly_collinear, range(80)), (box_grids, [77])],
)
def test_a_hull_holds_its_region_slivers_and_all(kind, seeds):
    for seed in seeds:
        rng = np.random.default_rng([KINDS.index(kind), seed])
        size_deg = any_size_deg(rng)
        a, b = (shape.region for shape in kind(rng, Chart(*any_place(rng)), size_deg))
        for region in (a, b, a | b, a - b):
            if region and region.bounding_circle()[2] < 89:
                assert region.convex_hull().holds(region), seed
