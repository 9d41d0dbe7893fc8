"""The search functions by themselves, against astropy and closed forms."""

import numpy as np
import psycopg
import pytest
from astropy import units
from astropy.coordinates import SkyCoord, angular_separation
from astropy.time import Time
from search_catalog import NO_POSITION, PLACES, offset


def apply(conn, call, *columns):
    """The call's value for each row of the columns, which it knows as a, b, c and so on."""
    names = ", ".join("abcdefg"[: len(columns)])
    arrays = ", ".join(["%s::float8[]"] * len(columns))
    values = [[None if x is None else float(x) for x in column] for column in columns]
    rows = conn.execute(f"SELECT {call} FROM unnest({arrays}) AS t ({names})", values)
    return np.array([row[0] for row in rows])


def separation_deg(*degrees):
    return np.degrees(angular_separation(*map(np.radians, degrees)))


def test_distance_from_nanodegrees_to_the_antipode(conn):
    rng = np.random.default_rng(1)
    ra, dec = rng.uniform(-360, 720, 500), rng.uniform(-90, 90, 500)
    small = 10 ** rng.uniform(-9, 2, 500)
    other = offset(ra, dec, np.where(ra > 180, small, 180 - small), rng.uniform(0, 7, 500))
    found = apply(conn, "htm_distance(a, b, c, d)", ra, dec, *other)
    np.testing.assert_allclose(found, separation_deg(ra, dec, *other), rtol=0, atol=3e-13)
    assert (found == apply(conn, "htm_distance(c, d, a, b)", ra, dec, *other)).all()


@pytest.mark.parametrize("radius", [1e-7, 1 / 3600, 1, 90, 135, 179.9999])
def test_a_circle_holds_its_boundary_and_no_more(conn, radius):
    bearings = np.linspace(0, 2 * np.pi, 16)
    for ra, dec in PLACES[::3]:
        call = f"htm_in_circle(a, b, {ra}, {dec}, {radius})"
        assert apply(conn, call, *offset(ra, dec, radius, bearings)).all()
        assert not apply(conn, call, *offset(ra, dec, radius + 1e-11, bearings)).any()


@pytest.mark.parametrize(("major", "minor"), [(0.01, 0.002), (3, 1), (80, 10), (20, 20)])
def test_an_ellipse_is_the_sum_of_distances_to_its_foci(conn, major, minor):
    rng = np.random.default_rng(2)
    focal = np.degrees(np.arccos(np.cos(np.radians(major)) / np.cos(np.radians(minor))))
    for (ra, dec), angle in zip(PLACES, rng.uniform(-360, 360, len(PLACES)), strict=True):
        points = offset(ra, dec, rng.uniform(0, 1.2 * major, 200), rng.uniform(0, 7, 200))
        foci = [offset(ra, dec, side * focal, np.radians(angle)) for side in (1, -1)]
        expected = sum(separation_deg(*points, *focus) for focus in foci) <= 2 * major
        call = f"htm_in_ellipse(a, b, {ra}, {dec}, {major}, {minor}, {angle})"
        assert 0 < expected.sum() < 200
        assert (apply(conn, call, *points) == expected).all()
        reach, bearings = np.array([major, minor] * 2), np.radians(angle + 90 * np.arange(4))
        assert apply(conn, call, *offset(ra, dec, reach, bearings)).all()
        assert not apply(conn, call, *offset(ra, dec, reach + 1e-10, bearings)).any()
        assert not apply(conn, call, [ra + 180], [-dec]).any()


@pytest.mark.filterwarnings("ignore:ERFA")
def test_proper_motion_agrees_with_astropy(conn):
    rng = np.random.default_rng(3)
    ra, dec = rng.uniform(0, 360, 100), np.append(rng.uniform(-90, 90, 99), 89.9999)
    east, north = rng.normal(0, 3000, (2, 100))
    speed = units.mas / units.yr
    moved = SkyCoord(
        ra * units.deg,
        dec * units.deg,
        distance=2 * units.pc,
        pm_ra_cosdec=east * speed,
        pm_dec=north * speed,
        obstime=Time("J2016"),
    ).apply_space_motion(Time("J1991.25"))
    found = [
        apply(conn, f"htm_propagate_{axis}(a, b, c, d, -24.75)", ra, dec, east, north)
        for axis in ("ra", "dec")
    ]
    assert separation_deg(*found, moved.ra.deg, moved.dec.deg).max() < 0.05 / 3.6e6
    assert separation_deg(*found, ra, dec).max() > 100 / 3600


def test_an_unknown_motion_is_none_and_an_unknown_epoch_is_null(conn):
    row = conn.execute("""
        SELECT htm_propagate_ra(10.1, 20, NULL, 'NaN', 25), htm_propagate_dec(0, 0, NULL, 1, 3600),
               htm_propagate_ra(10, 20, 1, 1, NULL), htm_propagate_dec(10, -9999, 1, 1, 1),
               htm_propagate_ra(10, 20, 'Infinity', 1, 1)
    """).fetchone()
    assert row == (10.1, pytest.approx(0.001), None, None, None)


@pytest.mark.parametrize(
    "call",
    [
        "htm_distance(a, b, 0, 0) IS NOT NULL",
        "htm_distance(0, 0, a, b) IS NOT NULL",
        "htm_in_circle(a, b, 0, 0, 180)",
        "htm_in_circle(0, 0, a, b, 180)",
        "htm_in_circle(a, b, a, b, 180)",
        "htm_in_ellipse(10, 89, a, b, 89, 89, 0)",
        "htm_in_region(a, b, 'CONVEX 0 0 1 -1')",
    ],
)
def test_a_row_with_no_position_matches_nothing(conn, call):
    points = [point for bad in NO_POSITION for point in ((10, 10), bad)]
    found = apply(conn, f"({call}) IS TRUE", *zip(*points, strict=True))
    assert found.tolist() == [True, False] * len(NO_POSITION)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("htm_distance(0, 0, 24, 156)", "swapped"),
        ("htm_in_circle(0, 0, 0, 0, -1e-300)", "negative"),
        ("htm_in_ellipse(0, 0, 0, 0, 90, 1, 0)", "semi-major"),
        ("htm_in_ellipse(0, 0, 0, 0, 1, 'NaN', 0)", "semi-minor"),
        ("htm_in_ellipse(0, 0, 0, 0, 1, 1, 'Infinity')", "angle"),
    ],
)
def test_bad_shapes_name_their_fault(conn, call, message):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match=message):
        conn.execute(f"SELECT {call}")
