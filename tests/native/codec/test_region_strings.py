"""The region-string grammar and SkyServer's printers, against closed forms."""

import locale
import math
import random
import subprocess
from decimal import Decimal

import pytest

from htmcore import Convex, Halfspace, Region
from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError, LimitError, ParseError, ShapeError

SKY = 129600 / math.pi
OCTANT = SKY / 8


def circle_area(radius_deg):
    return SKY * math.sin(math.radians(radius_deg) / 2) ** 2


def band_area(ra_span, dec_min, dec_max):
    height = math.sin(math.radians(dec_max)) - math.sin(math.radians(dec_min))
    return SKY * ra_span / 360 * height / 2


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("CIRCLE J2000 180 0 60", circle_area(1)),
        ("region circle j2000 -180 +0. 6e1", circle_area(1)),
        ("\ufeff \tREGION\r\nCIRCLE\tLATLON 80 200 .6E+2\n", circle_area(1)),
        ("CIRCLE 0 -7 0 60", circle_area(1)),
        ("CIRCLE CARTESIAN 1e300 1e300 0 60", circle_area(1)),
        ("CIRCLE J2000 10 10 1.6666666666666667e-5", circle_area(1 / 3.6e6)),
        ("CIRCLE J2000 10 10 0", 0),
        ("CIRCLE J2000 10 10 10800", SKY),
        ("CIRCLE J2000 10 10 12000", SKY),
        ("CIRCLE J2000 10 10 60 CIRCLE J2000 100 10 60", 2 * circle_area(1)),
        ("CIRCLE J2000 10 10 60 CIRCLE J2000 10 10 30", circle_area(1)),
        ("RECT J2000 10 10 20 20", band_area(10, 10, 20)),
        ("RECT J2000 10 20 20 10", band_area(10, 10, 20)),
        ("RECT J2000 350 10 10 20", band_area(20, 10, 20)),
        ("RECT J2000 20 10 10 20", band_area(350, 10, 20)),
        ("RECT J2000 0 10 270 20", band_area(270, 10, 20)),
        ("RECT J2000 0 -90 360 90", SKY),
        ("RECT LATLON 10 10 20 40", band_area(30, 10, 20)),
        ("RECT 1 0 0 0 1 1", band_area(90, 0, 45)),
        ("POLY J2000 0 0 90 0 0 90", OCTANT),
        ("POLY J2000 0 90 90 0 0 0 0 90", OCTANT),
        ("POLY LATLON 0 0 0 90 90 0", OCTANT),
        ("POLY 2 0 0 0 3 0 0 0 4", OCTANT),
        ("POLY 0 0 90 0 0 90", OCTANT),
        ("POLY 0 0 45 0 90 0 0 90", OCTANT),
        ("POLY 1 0 0 0.707 0.707 0 0 1 0 0 0 1", OCTANT),
        ("POLY J2000 0 0 90 0 180 0 270 0 0 90", 3 * OCTANT),
        ("CHULL J2000 0 0 20 20 90 0 0 90", OCTANT),
        ("REGION CHULL 1 0 0 0 1 0 0 0 1 CIRCLE J2000 200 0 60", OCTANT + circle_area(1)),
        ("CONVEX 0 0 2 0.5", SKY / 4),
        ("CONVEX J2000 0 90 -0.5", SKY * 3 / 4),
        ("CONVEX 1 0 0 0 0 1 0 0 0 0 1 0", OCTANT),
        ("CONVEX CARTESIAN 1 0 0 0 CARTESIAN 0 1 0 0 J2000 0 90 0", OCTANT),
        ("CONVEX 0 0 1 0.5 CONVEX 0 0 -1 0.5", SKY / 2),
        ("CONVEX 0 0 1 -1", SKY),
        ("CONVEX 0 0 1 -1.5", SKY),
        ("CONVEX 0 0 1 1.5", 0),
        ("CONVEX", 0),
        ("REGION CONVEX CARTESIAN CONVEX 0 0 1 0", SKY / 2),
        ("REGION", 0),
    ],
)
def test_areas(text, area):
    region = Region.parse(text)
    assert region.is_simplified
    assert region.area_deg2 == pytest.approx(area, rel=1e-12, abs=0)


def test_coordinate_order():
    assert Region.parse("CIRCLE LATLON 20 50 1").contains(50, 20)
    assert Region.parse("CIRCLE J2000 50 20 1").contains(50, 20)
    assert Region.parse("RECT J2000 350 10 10 20").contains([0, 180], 15).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("", ParseError, "expected REGION, CIRCLE.* at position 1, found the end"),
        ("garbage", ParseError, 'at position 1, found "garbage"'),
        ("CIRCLE J2000 190 0", ParseError, "expected a radius in arcminutes at position 19"),
        ("CIRCLE 190 0 1", ParseError, "without the word J2000"),
        ("CIRCLE ICRS 190 0 1", ParseError, 'expected J2000, LATLON.* found "ICRS"'),
        ("CIRCLE J2000 10,10,60", ParseError, 'a right ascension at position 14, found "10,10,60"'),
        ("CIRCLE J2000 10 10 60 junk", ParseError, 'at position 23, found "junk"'),
        ("CIRCLE J2000 20 19 0 1", ParseError, 'expected CIRCLE.* found "1"'),
        ("REGION\r\nCIRCLE J2000\r\n 1 x", ParseError, r"position 26 \(line 3, column 4\)"),
        ("CIRCLE J2000 1 2 é", ParseError, r'found "\\xC3\\xA9"'),
        ("CIRCLE J2000 1 2 3\0", ParseError, r'found "3\\x00"'),
        ("RECT J2000 0 0 10 0 10 10 0 10", ParseError, "position 21"),
        ("RECT J2000 0 0 10", ParseError, "expected a declination"),
        ("POLY J2000 0 0 10 0", ParseError, "at least three points"),
        ("POLY J2000 0 0 10 0 10 10 5", ParseError, "expected a declination"),
        ("POLY 1 1 2 1 3 2 2 3 1 3 0 2", ParseError, "frame word J2000 or CARTESIAN"),
        ("CONVEX 0 0 1", ParseError, "offset"),
        ("CONVEX 0 0 1 0 CARTESIAN", ParseError, "expected a halfspace"),
        ("CIRCLE J2000 10 10 -60", InvalidValueError, r"negative \(the number at position 20\)"),
        ("CIRCLE J2000 10 100 1", InvalidValueError, "swapped.*position 14"),
        ("CIRCLE 0 0 0 1", InvalidValueError, "zero vector"),
        ("RECT J2000 0 0 10 95", InvalidValueError, "the RECT at position 1"),
        ("REGION POLY J2000 10 10 20 20 20 10 10 20", ShapeError, "cross.*the POLY at position 8"),
        ("CHULL J2000 0 0 10 0 20 0", ShapeError, "great circle"),
        ("CHULL J2000 0 0 120 0 240 0 0 90 0 -90", ShapeError, "hemisphere"),
    ],
)
def test_errors_name_the_cause_and_place(text, error, message):
    with pytest.raises(error, match=message):
        Region.parse(text)


@pytest.mark.parametrize(
    "number", ["nan", "inf", "-inf", "1e999", "0x10", "1e", "1e+", ".", "-", "1.2.3", "1d2", "--1"]
)
def test_only_finite_decimal_numbers(number):
    with pytest.raises(ParseError, match="expected a radius"):
        Region.parse(f"CIRCLE J2000 0 0 {number}")


def test_too_many_vertices_are_refused():
    with pytest.raises(LimitError, match="more than 1000000 vertices"):
        Region.parse("POLY J2000" + " 1 2" * 1_000_001)


def parsed_offset(number):
    """Offsets from 0.5 to 1 are kept exactly."""
    text = f"CONVEX 0 0 1 {number}".encode()
    return (
        Region._create(lib.htm_region_string_parse, text, len(text))
        .convexes[0]
        .halfspaces[0]
        .offset
    )


def test_numbers_are_correctly_rounded():
    generator = random.Random(1)
    for _ in range(300):
        low = generator.uniform(0.5, 1)
        tie = f"{int((Decimal(low) * 2**53).to_integral() * 2 + 1) * 5**54:054d}"
        for number in (
            repr(low),
            f"{low:.{generator.randint(1, 15)}f}",
            f"0.{tie}",
            f"0.{tie}{'0' * 900}1",
            f"{tie}{'0' * 900}e-954",
            f"0.{'0' * 900}{tie}E+900",
        ):
            assert parsed_offset(number) == float(number), number


def test_the_locale_changes_nothing(tmp_path, monkeypatch):
    source = tmp_path / "comma"
    source.write_text(
        'LC_NUMERIC\ndecimal_point ","\nthousands_sep ""\ngrouping -1\nEND LC_NUMERIC\n'
    )
    text = "CIRCLE J2000 10.123456789012345678 20.5 30.25"
    expected = Region.parse(text)
    printed = expected.to_string()
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        command = ["localedef", "-c", "-i", source, tmp_path / "xx_XX"]
        subprocess.run(command, capture_output=True, check=False)
        monkeypatch.setenv("LOCPATH", str(tmp_path))
        locale.setlocale(locale.LC_NUMERIC, "xx_XX")
    except (OSError, locale.Error):
        pytest.skip("no locale with a decimal comma can be made here")
    try:
        assert locale.localeconv()["decimal_point"] == ","
        assert Region.parse(text) == expected
        assert expected.to_string() == printed
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_skyserver_layout():
    first = Convex([Halfspace.from_normal(0, 0, 1, 0.1), Halfspace.from_normal(-3, 0, 0, -5.35e-5)])
    region = Region.from_convexes([first, Convex()], simplify=False)
    assert region.to_string() == (
        "REGION\r\n\tCONVEX\r\n\t0 0 1 0.1\r\n\t-1 0 0 -5.35E-05\r\n\tCONVEX\r\n\t0 0 1 -1"
    )
    assert Region.empty().to_string() == "REGION"


def test_normal_form_layout():
    region = Region.parse("CONVEX 0 0 -1 -0.25")
    with Context() as ctx:
        text, length = ffi.new("char **"), ffi.new("size_t *")
        ctx.call(lib.htm_region_string_print_normal, region._pointer, text, length)
        printed = ffi.string(text[0]).decode()
    assert printed == "REGION CONVEX CARTESIAN " + "".join(
        f"{x:20.15f} " for x in (0, 0, -1, -0.25)
    )


def test_printed_regions_read_back():
    region = Region.parse("CIRCLE J2000 10 10 60 RECT J2000 10 10 12 12") - Region.circle(
        11, 11, 0.2
    )
    again = Region.parse(region.to_string())
    assert (again - region).area_deg2 + (region - again).area_deg2 < 1e-10
    assert again.area_deg2 == pytest.approx(region.area_deg2, rel=1e-11)


@pytest.mark.parametrize("radius_deg", [1, 0.017, 0.016, 1e-3, 1e-5, 1 / 3.6e6, 1e-9])
def test_tiny_circles_and_holes_keep_their_size_in_print(radius_deg):
    circle = Region.circle(123, -45, radius_deg)
    for region in (circle, ~circle):
        text = region.to_string()
        (before,), (after,) = (r.convexes[0].halfspaces for r in (region, Region.parse(text)))
        assert after.is_complement == before.is_complement
        assert after.versine == pytest.approx(before.versine, rel=3e-9, abs=0)
        assert float(text.split()[-1]) == pytest.approx(before.offset, rel=2e-16, abs=0)


def test_a_long_cosine_is_read_in_full():
    assert Region.parse(f"CONVEX 0 0 1 0.{'9' * 19}750").area_deg2 == pytest.approx(
        SKY * 2.5e-20 / 2, rel=1e-14, abs=0
    )
    assert Region.parse(f"CONVEX 0 0 1 0.{'9' * 19}e-1").area_deg2 == pytest.approx(SKY * 0.45)
