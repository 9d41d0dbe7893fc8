import itertools

import numpy as np
import pytest
from algebra_laws import SKY_DEG2
from algebra_shapes import Chart, radec

from htmcore import Convex, Halfspace, Region
from htmcore.errors import InvalidValueError


def convex(*halfspaces):
    return Region.from_convexes([Convex(halfspaces)])


def test_the_cube_has_eight_patches():
    faces = [Halfspace.from_normal(*(sign * axis), -0.6) for axis in np.eye(3) for sign in (1, -1)]
    cube = convex(*faces)
    assert cube.convex_count == 1
    assert [len(patch.arcs) for patch in cube.patches()] == [3] * 8
    for patch in cube.patches():
        assert patch.area_deg2 == pytest.approx(cube.area_deg2 / 8, rel=1e-11)
        assert np.abs(patch.bound.axis) == pytest.approx(3**-0.5, abs=1e-9)


HOLES = [~Halfspace.circle(180 + x, y, 1.1) for x, y in itertools.product((-1, 1), repeat=2)]


@pytest.mark.parametrize("place", range(5))
def test_the_diamond_of_four_holes_keeps_its_selecting_halfspace(place):
    selector, idle = Halfspace.circle(180, 0, 1.2), Halfspace.circle(181, 1, 30)
    diamond = convex(idle, *HOLES[:place], selector, *HOLES[place:], ~Halfspace.circle(0, 0, 5))
    assert set(diamond.convexes[0].halfspaces) == {selector, *HOLES}
    assert [len(patch.arcs) for patch in diamond.patches()] == [4]
    assert diamond.contains(180, 0) and not diamond.contains(90, 0)
    assert sorted(patch.is_hole for patch in convex(*HOLES).patches()) == [False, True]


def test_redundant_halfspaces_go():
    small, hole = Halfspace.circle(10, 10, 1), ~Halfspace.circle(10, 10, 0.5)
    ring = convex(Halfspace.circle(11, 10, 5), small, small, ~Halfspace.circle(50, 0, 3), hole)
    assert set(ring.convexes[0].halfspaces) == {small, hole}
    assert convex(small, ~small).is_empty
    assert convex(small, Halfspace.circle(20, 10, 1)).is_empty


def test_a_convex_within_another_goes():
    large = Region.circle(10, 10, 2)
    assert Region.union_all([Region.box(10, 10, 1, 1), large, Region.circle(10, 11, 1)]) == large


def test_a_grid_of_boxes_stitches_into_one():
    cells = [Region.radec_box(x, x + 1, y, y + 1) for x in range(20, 30) for y in range(40, 50)]
    union = Region.union_all(cells)
    assert [len(convex.halfspaces) for convex in union.convexes] == [4]
    assert union.area_deg2 == pytest.approx(Region.radec_box(20, 30, 40, 50).area_deg2, rel=1e-13)


def test_a_region_and_its_complement_stitch_into_the_sky():
    for region in (Region.circle(3, 4, 5), Region.circle(0, 90, 90), Region.box(3, 4, 5, 6)):
        sky = region | ~region
        assert sky.area_deg2 == pytest.approx(SKY_DEG2, rel=1e-15)
        assert sky.outline() == ()
        assert sky.convex_count <= len(region.convexes[0].halfspaces)


def test_a_convex_of_thousands_of_halfspaces():
    centers = np.transpose(radec(Chart(0, 0).at(*np.mgrid[-20:20, -20:20].reshape(2, -1))))
    sieve = convex(*(~Halfspace.circle(*center, 0.3) for center in centers))
    holes_deg2 = len(centers) * Region.circle(0, 0, 0.3).area_deg2
    assert sieve.area_deg2 == pytest.approx(SKY_DEG2 - holes_deg2, rel=1e-13)
    assert [loop.is_hole for loop in sieve.outline()] == [True] * len(centers)

    count = 3000  # tangents to the circle of 10 degrees round the pole
    tangents = convex(*(Halfspace.circle(ra, 10, 90) for ra in np.arange(count) * 360 / count))
    corner = np.arccos(np.cos(np.radians(10)) * np.sin(np.pi / count))
    expected_sr = 2 * np.pi - count * (np.pi - 2 * corner)
    assert tangents.area_deg2 == pytest.approx(expected_sr * np.degrees(1) ** 2, rel=1e-9)


@pytest.fixture(scope="module", params=[(20, 0), (0, 90)])
def survey(request):
    """Overlapping pointings with one left out, across the equator and round a pole."""
    rows, columns = np.mgrid[-20:20, -20:20].reshape(2, -1)
    points = Chart(*request.param).at(0.25 * (columns + rows % 2 / 2), 0.2165 * rows)
    return Region.union_all(
        Region.circle(*center, 0.235)
        for center in np.transpose(radec(np.delete(points, 700, axis=0)))
    )


@pytest.mark.parametrize("level", [None, 7])
def test_igloo_keeps_the_set_in_fewer_convexes(survey, level):
    survey = survey - Region.circle(*survey.centroid(), 1e-6)
    simpler = survey.igloo(level)
    assert simpler.area_deg2 == pytest.approx(survey.area_deg2, rel=1e-12)
    assert simpler.holds(survey) and survey.holds(simpler)
    assert simpler.convex_count < 0.6 * survey.convex_count
    assert len(simpler.outline()) == len(survey.outline()) > 1


def test_approximate_igloo_is_the_region_plus_its_mask(survey):
    simpler, mask = survey.igloo_masked(0.5)
    assert 0 < mask.area_deg2 < 0.1 * survey.area_deg2
    assert simpler.convex_count < survey.igloo().convex_count
    assert not mask.overlaps(survey)
    assert (simpler - mask).holds(survey) and survey.holds(simpler - mask)
    with pytest.raises(InvalidValueError, match="fill"):
        survey.igloo_masked(0)


@pytest.mark.parametrize("level", [None, 20])
def test_igloo_stops_along_slivers_that_lie_side_by_side(level):
    radii = 30 + 1e-11 * np.arange(8)
    circles = [Region.circle(10, 20, radius) for radius in radii]
    rings = Region.union_all(b - a for a, b in zip(circles[::2], circles[1::2], strict=True))
    assert rings.convex_count == 4
    assert rings.igloo(level) == rings
