import csv
import math
import re

import astropy.units as u
import numpy as np
import psycopg
import pytest
import spherely
from astropy import coordinates
from astropy.coordinates import SkyCoord
from format_samples import (
    DEG2_PER_SR,
    SAMPLE_NAMES,
    SKY_DEG2,
    assert_same,
    cap_area_deg2,
    points_around,
    sample,
    sky_points,
)
from hypothesis import given
from hypothesis import strategies as st
from mocpy import MOC

from htmcore import HtmError, Region
from htmcore.errors import InvalidValueError, LimitError, ParseError, ShapeError

RING = cap_area_deg2(2) - cap_area_deg2(1)
SQUARE = "10 10 10 11 11 11 11 10"
HOLE = "10.2 10.2 10.4 10.2 10.4 10.4 10.2 10.4"


def stcs(text):
    return Region.parse(text, format="stcs")


@pytest.mark.parametrize(
    ("text", "area_deg2"),
    [
        ("AllSky ICRS", SKY_DEG2),
        ("Circle ICRS 10 20 1", cap_area_deg2(1)),
        ("CIRCLE J2000 180 0 60", cap_area_deg2(60)),
        ("circle 10 20 1", cap_area_deg2(1)),
        ("Circle fillfactor 0.5 FK5 J1975.0 GEOCENTER SPHER2 10 20 1", cap_area_deg2(1)),
        ("CIRCLE UNKNOWNFRAME UNKNOWNREFPOS SPHERICAL2 10 20 1", cap_area_deg2(1)),
        ("Circle ICRS UNITSPHER 0 0 1 1", cap_area_deg2(1)),
        ("Circle ICRS 10 20 1 Position 10 20 unit deg Error 1 1 Size 2 2", cap_area_deg2(1)),
        (
            "TimeInterval TT GEOCENTER 2011-01-01 2012-03-30T12:00:00 Circle ICRS 10 20 1"
            " SpectralInterval 4000 7000 unit Angstrom Redshift 0.1",
            cap_area_deg2(1),
        ),
        ("Box ICRS 10 20 10 10", 4 * math.asin(math.sin(math.radians(5)) ** 2) * DEG2_PER_SR),
        ("Ellipse ICRS 10 20 1 1 30", cap_area_deg2(1)),
        ("Convex ICRS 1 0 0 0  0 1 0 0  0 0 1 0", SKY_DEG2 / 8),
        ("Polygon ICRS 0 0 90 0 0 90", SKY_DEG2 / 8),
        ("Polygon ICRS 0 90 90 0 0 0 0 90", SKY_DEG2 / 8),
        ("PositionInterval ICRS 0 0 90 30 180 0 270 30", SKY_DEG2 / 8),
        ("Intersection ICRS (Circle 10 20 2 Not (Circle 10 20 1))", RING),
        ("Difference GALACTIC (Circle 10 20 2 Circle 10 20 1)", RING),
        ("Difference ICRS (Circle 10 20 1 Circle 10 20 2)", 0),
        ("Not (Circle ICRS 10 20 1)", SKY_DEG2 - cap_area_deg2(1)),
        ("Union ICRS (Circle 10 20 1 Not (Circle 10 20 2))", SKY_DEG2 - RING),
        (f"Union ICRS (Polygon {SQUARE} Not (Polygon {SQUARE}))", SKY_DEG2),
        ("Intersection ICRS(Not(Circle 0 0 1)Not(Circle 9 0 1))", SKY_DEG2 - 2 * cap_area_deg2(1)),
        ("circle 10 20 1 circle 50 20 1", 2 * cap_area_deg2(1)),
        ("RANGE 0 90 0 30", SKY_DEG2 / 16),
        ("range 315 45 0 30", SKY_DEG2 / 16),
        ("RANGE -Inf +Inf 0 Inf", SKY_DEG2 / 2),
        ("10 20 1", cap_area_deg2(1)),
        ("0 90 0 30", SKY_DEG2 / 16),
        ("0 0 90 0 0 90", SKY_DEG2 / 8),
    ],
)
def test_areas_have_their_closed_forms(text, area_deg2):
    assert stcs(text).area_deg2 == pytest.approx(area_deg2, rel=1e-12, abs=1e-12)


def test_the_unit_scales_every_number_but_an_angle():
    assert_same(stcs("Circle ICRS 600 1200 30 unit arcmin"), Region.circle(10, 20, 0.5))
    assert_same(
        stcs("Union ICRS (Ellipse 600 1200 60 30 45 Not (AllSky)) unit arcmin"),
        Region.ellipse(10, 20, 1, 0.5, 45),
    )


def test_an_ellipse_turns_north_through_east():
    ellipse = stcs("Ellipse ICRS 10 0 2 0.2 45")
    assert ellipse.contains([11, 9, 9, 11], [1, -1, 1, -1]).tolist() == [True, True, False, False]


@pytest.mark.parametrize("text", ["Position ICRS 10 20", "CIRCLE ICRS 10 20 0.0", "10 20 0"])
def test_a_position_can_be_found(text):
    position = stcs(text)
    assert position.contains(10, 20) and position.overlaps(Region.circle(10, 20, 1))
    assert position.area_deg2 == pytest.approx(cap_area_deg2(1 / 3.6e6), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "form", ["Polygon ICRS {} Not (Polygon {})", "Union (Polygon {} Not (Polygon {}))"]
)
def test_a_negated_polygon_within_the_one_before_is_its_hole(form):
    assert_same(stcs(form.format(SQUARE, HOLE)), stcs(SQUARE) - stcs(HOLE))


def test_the_papers_union_of_convexes():
    region = stcs("Union J2000\n(\nConvex 1 0 0 0.1\n-1 0 0 -0.5\nConvex 0 1 0 0.0\n)")
    assert region.area_deg2 == pytest.approx(SKY_DEG2 * (0.5 + 0.2 / 2), rel=1e-12)


def test_the_papers_union_of_frames():
    region = stcs(
        "Union\n(\nPolygon FK5 J2000 180 0 182 0 182 2 180 2\nCircle FK4 B1950 179 0 2\n)"
    )
    corners = SkyCoord([180, 182, 182, 180], [0, 0, 2, 2], unit="deg", frame="fk5")
    center = SkyCoord(179, 0, unit="deg", frame="fk4")
    assert_same(region, Region.polygon(corners) | Region.circle(center, radius_deg=2), 1e-5)


FRAMES = {
    "ICRS": coordinates.ICRS(),
    "J2000": coordinates.FK5(),
    "FK5": coordinates.FK5(),
    "FK5 J1975": coordinates.FK5(equinox="J1975"),
    "FK5 B1900": coordinates.FK5(equinox="B1900"),
    "FK4": coordinates.FK4(),
    "B1950": coordinates.FK4(),
    "FK4 B1875": coordinates.FK4(equinox="B1875"),
    "GALACTIC": coordinates.Galactic(),
    "SUPER_GALACTIC": coordinates.Supergalactic(),
    "ECLIPTIC": coordinates.BarycentricMeanEcliptic(),
    "ECLIPTIC J2050": coordinates.BarycentricMeanEcliptic(equinox="J2050"),
}


@pytest.mark.parametrize("name", FRAMES)
def test_positions_agree_with_astropy(name):
    lon, lat = sky_points(30, seed=3)
    circles = [stcs(f"Circle {name} {x:.17g} {y:.17g} 2") for x, y in zip(lon, lat, strict=True)]
    found = SkyCoord([c.convexes[0].halfspaces[0].center for c in circles], unit="deg")
    expected = SkyCoord(lon, lat, unit="deg", frame=FRAMES[name]).icrs
    assert found.separation(expected).max() < 0.001 * u.mas


@pytest.mark.parametrize("name", ["FK5 J1975", "FK4", "GALACTIC", "ECLIPTIC"])
def test_edges_agree_with_astropy(name):
    region = stcs(f"PositionInterval {name} 20 -30 130 55")
    along = np.linspace(0.01, 0.99, 20)

    def edge(inward_deg):
        sides = (20 + inward_deg * 2, 130 - inward_deg * 2)
        lon = [20 + 110 * along] * 2 + [np.full(20, side) for side in sides]
        lat = [np.full(20, -30 + inward_deg), np.full(20, 55 - inward_deg)] + [85 * along - 30] * 2
        return SkyCoord(np.ravel(lon), np.ravel(lat), unit="deg", frame=FRAMES[name])

    assert region.contains(edge(0.002 / 3.6e6)).all()
    assert not region.contains(edge(-0.002 / 3.6e6)).any()


def test_a_part_keeps_its_own_frame_and_else_takes_the_enclosing_one():
    found = stcs("Union GALACTIC (Circle ICRS 10 20 1 Circle 10 20 1)")
    assert_same(found, stcs("Circle ICRS 10 20 1") | stcs("Circle GALACTIC 10 20 1"))


def s2_polygon(numbers):
    ring = np.array(numbers.split(), float).reshape(-1, 2)
    ring = ring[np.any(ring != np.roll(ring, 1, axis=0), axis=1)]
    return spherely.create_polygon([((x + 180) % 360 - 180, y) for x, y in ring])


def test_archives_strings_parse_and_their_areas_agree_with_s2(shared_data, conn):
    with (shared_data / "stcs/s_region.csv").open() as file:
        texts = [row["s_region"] for row in csv.DictReader(file)]
    compared = 0
    for text in texts:
        region = stcs(text)
        assert not region.is_empty
        assert_same(stcs(region.to_string("stcs")), region)
        stored = conn.execute("SELECT htm_from_stcs(%s)::text", [text]).fetchone()[0]
        assert stored == str(region)
        expected = None
        pattern = r"(not \()?polygon (?:[a-z]\w+ )?([-\d. ]+)"
        for negated, numbers in re.findall(pattern, text.lower()):
            combine = spherely.difference if negated else spherely.union
            part = s2_polygon(numbers)
            expected = part if expected is None else combine(expected, part)
        if expected is not None:
            area_deg2 = spherely.area(expected, radius=1) * DEG2_PER_SR
            assert region.area_deg2 == pytest.approx(area_deg2, rel=1e-8, abs=0), text
            compared += 1
    assert (len(texts), compared) == (150, 85)


@pytest.mark.parametrize(
    ("region", "text"),
    [
        (lambda: Region.circle(10, 20, 0.5), "Circle ICRS 10 20 0.5"),
        (lambda: ~Region.circle(0, -90, 1e-7), "Not ICRS (Circle 0 -90 0.0000001)"),
        (Region.empty, "Not ICRS (AllSky)"),
        (Region.whole_sky, "AllSky ICRS"),
    ],
)
def test_simple_regions_are_written_simply(region, text):
    assert region().to_string("stcs") == text
    assert_same(stcs(text), region())


@pytest.mark.parametrize("vertices", [SQUARE, "10 0 10 2 11 0.5 12 2 12 0"])
def test_a_polygon_is_written_whole_in_the_standard_winding(vertices):
    words = stcs(vertices).to_string("stcs").split()
    assert words[:2] == ["Polygon", "ICRS"]
    assert len(words[2:]) == len(vertices.split())
    assert " ".join(words[2:]) in f"{vertices} {vertices}"


@pytest.mark.parametrize("name", ["circle", "concave", "ring", "apart", "holes"])
def test_mocpy_reads_what_is_written(name):
    region = sample(name)
    moc = MOC.from_stcs(region.to_string("stcs"), max_depth=13)
    ra, dec = points_around(region)
    agrees = moc.contains_lonlat(ra * u.deg, dec * u.deg) == region.contains(ra, dec)
    assert agrees.mean() > 0.97


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("", ParseError, "a shape .* at position 1"),
        ("Circle ICRS 10 20", ParseError, "a radius at position 18"),
        ("Circle ICRS 10 20 1 2", ParseError, "position 21"),
        ("Circle GEO_C 10 20 1", ParseError, 'sky frame .* position 8, found "GEO_C"'),
        ("Circle FK5 J20 10 20 1", ParseError, "an equinox .* position 12"),
        ("Circle ICRS 10 20 nan", ParseError, "position 19"),
        ("Circle ICRS 10 20 1 unit kpc", ParseError, "a unit .* position 26"),
        ("Circle ICRS 1 2 3 Spectral 5 Circle 4 5 6", ParseError, "position 30"),
        ("Polygon ICRS 1 2 3 4 5 6 7", ParseError, "a latitude at position 27"),
        ("Union ICRS (\nCircle 1 2 3\nCircel 1 2 3)", ParseError, "line 3, column 1"),
        ("Difference (Circle 1 2 3)", ParseError, "a shape .* position 25"),
        ("Not (Circle 1 2 3 Circle 1 2 3)", ParseError, "position 19"),
        ("Union (Circle 1 2 3 Circle 20 100 1)", InvalidValueError, "Circle at position 21"),
        ("Circle ICRS 10 20 -1", InvalidValueError, "Circle at position 1"),
        ("Polygon 0 0 1 1 1 0 0 1", ShapeError, "cross.*Polygon at position 1"),
        pytest.param("Not (" * 101 + "AllSky" + ")" * 101, LimitError, "limit of 100", id="deep"),
    ],
)
def test_bad_text_is_refused_with_its_place(text, error, message):
    with pytest.raises(error, match=message):
        stcs(text)


def test_nesting_up_to_the_limit_works():
    assert_same(stcs("Not (" * 100 + "Circle 1 2 3" + ")" * 100), Region.circle(1, 2, 3))


WORDS = "Union Intersection Difference Not ( ( ) ) Circle Polygon Box Ellipse Convex Range AllSky"
WORDS += " Position FK4 GALACTIC B1900 UNITSPHER unit rad 0 0 1 1 10 20 90 -90 180 1e300 1e-300"


@given(st.lists(st.sampled_from(WORDS.split()), max_size=14))
def test_any_words_give_a_region_or_an_error(words):
    try:
        assert 0 <= stcs(" ".join(words)).area_deg2 <= SKY_DEG2 * (1 + 1e-12)
    except HtmError as error:
        assert isinstance(error, ValueError) and "position" in str(error)


def test_sql_gives_the_same_text_and_regions(conn):
    for name in SAMPLE_NAMES:
        query = "SELECT t, htm_from_stcs(t)::text FROM htm_to_stcs(%s::htm_region) AS t"
        text, stored = conn.execute(query, [str(sample(name))]).fetchone()
        assert text == sample(name).to_string("stcs")
        assert stored == str(stcs(text))
    with pytest.raises(psycopg.errors.InvalidTextRepresentation, match="position 13"):
        conn.execute("SELECT htm_from_stcs('Circle ICRS x')")
