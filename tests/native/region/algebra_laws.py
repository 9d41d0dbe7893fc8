"""The laws that any two regions obey. As a script, it checks them on as many cases as asked."""

import argparse
import math
import multiprocessing
import sys

import numpy as np
from algebra_shapes import KINDS, Chart, any_place, any_size_deg, needles, radec, unit, vectors

SKY_DEG2 = 129600 / math.pi
# The stated guarantee: no edge is misplaced by more than 1e-14 rad.
EDGE_ERROR_DEG = math.degrees(1e-14)
CLEAR_RAD = 3e-14
# An operation may lose a part of an operand that is thinner than this.
THINNEST_RAD = 1e-14
JOIN_RAD = 2e-13
LAW_KINDS = [*KINDS, needles]


def points_near(rng, edge_points, size_deg):
    """Points at every distance from the edges, down to the limit of the guarantee."""
    picked = edge_points[rng.integers(len(edge_points), size=48)]
    distance = np.exp(rng.uniform(math.log(CLEAR_RAD), math.log(math.radians(size_deg) * 2), 48))
    return radec(unit(picked + rng.normal(size=(48, 3)) * distance[:, None]))


def check_outline(region, tolerance_deg2):
    """The loops close, and enclose the region's area."""
    loops = region.outline()
    for loop in loops:
        for arc, following in zip(loop.arcs, loop.arcs[1:] + loop.arcs[:1], strict=True):
            assert math.dist(arc.end_vector, following.start_vector) < JOIN_RAD, "an open loop"
    enclosed = sum(-loop.area_deg2 if loop.is_hole else loop.area_deg2 for loop in loops)
    error = math.remainder(enclosed - region.area_deg2, SKY_DEG2)
    assert abs(error) <= 10 * tolerance_deg2, "the outline's area"


def check_corners(shape, other, either, both, only_shape):
    """Each point of the shape's own edge is kept, but for the exceptions that the manual states."""
    ra, dec = radec(shape.edge_points)
    points = vectors(ra, dec)
    is_own = shape.region.contains(ra, dec) & (shape.depth_rad(points) > -1e-15)
    is_own &= shape.width_rad(points) > THINNEST_RAD
    depth, margin = other.depth_rad(points), CLEAR_RAD / min(shape.tip_rad, other.tip_rad)
    assert either.contains(ra, dec)[is_own & (abs(depth) > margin)].all(), "corners of a union"
    assert both.contains(ra, dec)[is_own & (depth > margin)].all(), "corners of an intersection"
    assert only_shape.contains(ra, dec)[is_own & (depth < -margin)].all(), "corners of a difference"


def check_case(kind, seed):
    rng = np.random.default_rng([LAW_KINDS.index(kind), seed])
    size_deg = any_size_deg(rng)
    first, second = kind(rng, Chart(*any_place(rng)), size_deg)
    a, b = first.region, second.region
    either, both, only_a, not_a = a | b, a & b, a - b, ~a

    area_a, area_b = a.area_deg2, b.area_deg2
    edge_deg = first.edge_deg + second.edge_deg
    tolerance = EDGE_ERROR_DEG * edge_deg + 2e-15 * (area_a + area_b)
    assert abs(either.area_deg2 + both.area_deg2 - area_a - area_b) <= tolerance, "union"
    assert abs(only_a.area_deg2 + both.area_deg2 - area_a) <= tolerance, "difference"
    assert abs(not_a.area_deg2 + area_a - SKY_DEG2) <= tolerance + 4e-15 * SKY_DEG2, "complement"
    assert abs((b | a).area_deg2 - either.area_deg2) <= tolerance, "the order of a union"
    assert abs((b & a).area_deg2 - both.area_deg2) <= tolerance, "the order of an intersection"
    assert either.holds(a) and either.holds(b) and a.holds(both) and b.holds(both), "holds"
    assert not only_a.overlaps(b) and not not_a.overlaps(a), "overlaps"
    check_outline(
        [either, both, only_a, not_a][seed % 4], tolerance + 4e-15 * SKY_DEG2 * (seed % 4 == 3)
    )

    check_corners(first, second, either, both, only_a)
    check_corners(second, first, either, both, b - a)
    ra, dec = points_near(rng, np.concatenate([first.edge_points, second.edge_points]), size_deg)
    points = vectors(ra, dec)
    depth_a, depth_b = first.depth_rad(points), second.depth_rad(points)
    for name, region, depth in [
        ("a | b", either, np.maximum(depth_a, depth_b)),
        ("a & b", both, np.minimum(depth_a, depth_b)),
        ("a - b", only_a, np.minimum(depth_a, -depth_b)),
        ("~a", not_a, -depth_a),
    ]:
        is_wrong = (region.contains(ra, dec) != (depth > 0)) & (np.abs(depth) > CLEAR_RAD)
        assert not is_wrong.any(), f"membership in {name}, at depths {depth[is_wrong]}"


def failures_among(numbers):
    failures = []
    for number in numbers:
        kind, seed = LAW_KINDS[number % len(LAW_KINDS)], number // len(LAW_KINDS)
        try:
            check_case(kind, seed)
        except Exception as error:
            failures.append(f"{kind.__name__} {seed}: {error!r}")
    return failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    numbers = range(options.first, options.first + options.cases)
    failed = 0
    with multiprocessing.Pool(options.jobs) as pool:
        batches = (numbers[i : i + 1000] for i in range(0, len(numbers), 1000))
        for failures in pool.imap_unordered(failures_among, batches):
            failed += len(failures)
            for failure in failures:
                print(failure, flush=True)
    print(f"{options.cases - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
