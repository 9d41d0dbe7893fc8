"""Buffers against the exact distance to the outline, and buffers of buffers."""

import math

import numpy as np
import pytest
from algebra_shapes import (
    KINDS,
    Chart,
    angles_rad,
    any_place,
    any_size_deg,
    cross,
    footprint,
    radec,
    round_numbered,
    unit,
)


def arcs_of(region):
    return [arc for loop in region.outline() for arc in loop.arcs]


def point_on(arc, share):
    turn, normal = math.radians(arc.sweep_deg * share), np.array(arc.halfspace.normal)
    along = cross(normal, np.subtract(arc.start_vector, arc.halfspace.axis))
    inward = cross(normal, along)
    return arc.start_vector + along * math.sin(turn) + inward * 2 * math.sin(turn / 2) ** 2


def distances_rad(arcs, points):
    least = np.full(len(points), np.inf)
    for arc in arcs:
        axis, normal = np.array(arc.halfspace.axis), np.array(arc.halfspace.normal)
        start, end = np.array(arc.start_vector), np.array(arc.end_vector)
        along, offsets = cross(normal, start - axis), points - axis
        turns_deg = np.degrees(np.arctan2(offsets @ along, offsets @ cross(along, normal))) % 360
        to_circle = abs(angles_rad(points, axis) - angles_rad(start, axis))
        to_ends = np.minimum(angles_rad(points, start), angles_rad(points, end))
        least = np.minimum(least, np.where(turns_deg <= arc.sweep_deg, to_circle, to_ends))
    return least


def checked_buffer(rng, region, angle_deg):
    """It holds the right points, and its every edge is at the distance: there is no speck."""
    arcs, buffer = arcs_of(region), region.buffer(angle_deg)
    if not arcs:
        return buffer
    angle = math.radians(abs(angle_deg))
    tolerance = 1e-12 + 1e-4 * angle
    rim = np.array([point_on(arc, share) for arc in arcs for share in (0, rng.random())])
    points = unit(rim[rng.integers(len(rim), size=300)] + rng.normal(0, angle, (300, 3)))
    middles = np.reshape([point_on(arc, 0.5) for arc in arcs_of(buffer)], (-1, 3))
    distances, of_middles = np.split(distances_rad(arcs, np.concatenate([points, middles])), [300])
    is_inside, is_near = region.contains(*radec(points)), distances < angle
    expected = is_inside | is_near if angle_deg > 0 else is_inside & ~is_near
    is_wrong = buffer.contains(*radec(points)) != expected
    assert (abs(distances[is_wrong] - angle) < tolerance).all()
    assert (abs(of_middles - angle) < tolerance).all()
    return buffer


@pytest.mark.parametrize("seeds", [range(44), [512, 666]], ids=["any", "specks"])
def test_a_buffer_of_degenerate_shapes(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        size, chart = any_size_deg(rng), Chart(*any_place(rng))
        a, b = (shape.region for shape in KINDS[seed % 11](rng, chart, size))
        region = [a | b, a - b, a & b, ~(a | b)][rng.integers(4)]
        checked_buffer(rng, region, size * 10 ** rng.uniform(-2, 0.5) * rng.choice([-1, 1]))


@pytest.mark.parametrize("seed", range(12))
def test_a_footprint_buffered_out_and_in(seed):
    rng = np.random.default_rng(seed)
    size = any_size_deg(rng, most=20)
    region = footprint(rng, Chart(*any_place(rng)), size)
    angle = size * 10 ** rng.uniform(-2, 0) * rng.choice([-1, 1])
    for step in (angle, -angle, -angle):
        region = checked_buffer(rng, region, step)


def test_a_buffer_of_bands_poles_and_hemispheres():
    rng = np.random.default_rng(0)
    for _ in range(60):
        angle = rng.choice([1, 15, 30, 45, 90, 120, 180]) * rng.choice([-1, 1])
        checked_buffer(rng, round_numbered(rng), angle)
