"""Values as release 0.1.0 stored them. Add files for later formats, and never change this one."""

import base64
import json
import math
import struct
import zlib
from pathlib import Path

import pytest

from htmcore import Region
from htmcore.errors import BinaryFormatError, LimitError

STORED = json.loads((Path(__file__).parent / "format_1.json").read_text())
SKY_DEG2 = 129600 / math.pi


def cap_deg2(radius_deg):
    return SKY_DEG2 * math.sin(math.radians(radius_deg) / 2) ** 2


# The area, a point inside and a point outside. None is a position that is not there to give.
MEANINGS = {
    "empty": (0, None, (0, 0)),
    "whole sky": (SKY_DEG2, (1, 2), None),
    "circle of 1 degree at 180, 0": (cap_deg2(1), (180.9, 0), (181.1, 0)),
    "circle of 1 milliarcsecond at 10, -20": (cap_deg2(1 / 3.6e6), (10, -20), (10, -20.000001)),
    "ring from 1 to 2 degrees round the north pole": (
        cap_deg2(2) - cap_deg2(1),
        (7, 88.5),
        (0, 90),
    ),
    "RA 100 to 10, Dec 0 to 30": (SKY_DEG2 * 3 / 16, (5, 29), (50, 15)),
    "unsimplified: both sides of the equator, and the north again": (SKY_DEG2, (0, -50), None),
    "unsimplified: an octant": (SKY_DEG2 / 8, (45, 45), (91, 45)),
}


def bytes_of(name):
    return base64.b64decode(STORED[name].removeprefix("htm:"), validate=True)


@pytest.mark.parametrize("name", MEANINGS)
def test_python_reads_format_1(name):
    area_deg2, inside, outside = MEANINGS[name]
    region = Region.parse(STORED[name])
    assert str(region) == STORED[name]
    assert Region.from_bytes(bytes_of(name)).to_bytes() == bytes_of(name)
    assert region.is_simplified != name.startswith("unsimplified")
    assert region.area_deg2 == pytest.approx(area_deg2, rel=1e-13, abs=0)
    assert inside is None or region.contains(*inside)
    assert outside is None or not region.contains(*outside)


@pytest.mark.parametrize("name", MEANINGS)
def test_sql_reads_format_1(conn, name):
    query = "SELECT r::text, htm_area(r) FROM (SELECT %s::htm_region AS r) AS stored"
    text, area_deg2 = conn.execute(query, [STORED[name]]).fetchone()
    assert text == STORED[name]
    assert area_deg2 == pytest.approx(MEANINGS[name][0], rel=1e-13, abs=0)


def test_the_layout_is_the_documented_one():
    data = bytes_of("circle of 1 degree at 180, 0")
    version, flags, convexes, caps, area_sr, *numbers = struct.unpack("<BB6xIId4d4d", data)
    assert (version, flags, convexes, caps) == (1, 1, 1, 1)
    versine = 2 * math.sin(math.radians(0.5)) ** 2
    assert area_sr == pytest.approx(2 * math.pi * versine)
    assert numbers == pytest.approx([-1, 0, 0, math.sqrt(2 * versine), -1, 0, 0, versine])


@pytest.mark.parametrize(
    ("offset", "replacement", "error", "cause"),
    [
        (0, b"\x03", BinaryFormatError, "format version 3"),
        (1, b"\x03", BinaryFormatError, "flags"),
        (8, struct.pack("<I", 2**31), LimitError, "at most"),
        (12, struct.pack("<I", 1), BinaryFormatError, "header implies"),
        (16, struct.pack("<d", math.nan), BinaryFormatError, "area"),
        (56, struct.pack("<I", 99), BinaryFormatError, "more halfspaces"),
        (56, struct.pack("<I", 0), BinaryFormatError, "no convex"),
        (144, struct.pack("<d", math.inf), BinaryFormatError, "axis"),
        (168, struct.pack("<d", 1.5), BinaryFormatError, "size"),
    ],
)
def test_damage_is_named(offset, replacement, error, cause):
    data = bytearray(bytes_of("RA 100 to 10, Dec 0 to 30"))
    data[offset : offset + len(replacement)] = replacement
    with pytest.raises(error, match=cause):
        Region.from_bytes(data)


@pytest.mark.parametrize("count", [0, 1, 400])
def test_the_checksum_is_zlibs_adler_32(count):
    data = Region.union_all(Region.box(i / 2, 10, 0.2, 0.2) for i in range(count)).to_bytes()
    assert data[4:8] == struct.pack("<I", zlib.adler32(data[:4] + data[8:]))


def test_any_flipped_bit_is_refused():
    """Most would leave a possible bound, area or circle, and so a region that misses rows."""
    data = bytes_of("RA 100 to 10, Dec 0 to 30")
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises((BinaryFormatError, LimitError)):
            Region.from_bytes(damaged)


def test_any_mistyped_character_is_refused():
    text = STORED["circle of 1 degree at 180, 0"]
    for i in range(len("htm:"), len(text) - len("==") - 1):  # the last digit has spare bits
        with pytest.raises((BinaryFormatError, LimitError)):
            Region.parse(text[:i] + ("y" if text[i] == "x" else "x") + text[i + 1 :])


def test_a_value_cut_short_anywhere_is_refused():
    data = bytes_of("RA 100 to 10, Dec 0 to 30")
    for size in range(len(data)):
        with pytest.raises(BinaryFormatError):
            Region.from_bytes(data[:size])
