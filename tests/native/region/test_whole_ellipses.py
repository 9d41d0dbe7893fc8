"""Regions that keep their ellipses whole, against the same regions made of convexes."""

import math
import pickle
import struct
import zlib

import numpy as np
import pytest
from algebra_laws import EDGE_ERROR_DEG, SKY_DEG2
from algebra_shapes import Chart, radec

from htmcore import Mask, Region, htm_id
from htmcore.cover import Cover
from htmcore.errors import BinaryFormatError, InvalidValueError, LimitError

COUNT = 300


class Field:
    """Ellipses that overlap each other and the edge of a ring. Most are nearly round, and cheap."""

    def __init__(self, place, size_deg):
        rng, chart = np.random.default_rng(1), Chart(*place)
        self.ring = Region.circle(*place, size_deg) - Region.circle(*place, size_deg / 4)
        centers = radec(chart.at(*rng.uniform(-size_deg, size_deg, (2, COUNT))))
        major = size_deg * rng.uniform(0.01, 0.06, COUNT)
        minor = major * np.where(np.arange(COUNT) < 6, rng.uniform(0.01, 0.9, COUNT), 0.9999)
        self.numbers = np.transpose([*centers, major, minor, rng.uniform(0, 360, COUNT)])
        ellipses = [Region.ellipse(*numbers) for numbers in self.numbers]
        self.whole = Region.union_all(ellipses)
        self.plain = Region.union_all(Region.from_bytes(e.to_bytes()) for e in ellipses)
        self.window = Region.circle(*radec(chart.at(size_deg / 2, 0)), size_deg / 3)
        self.tolerance_deg2 = EDGE_ERROR_DEG * 7 * major.sum()

        # Points all over, on the arcs, and a billionth of the field to either side of them.
        loops = [loop for ellipse in ellipses[:20] for loop in ellipse.outline()]
        corners = np.array([arc.start_vector for loop in loops for arc in loop.arcs])
        nudged = corners + rng.normal(0, 1e-9 * math.radians(size_deg), corners.shape)
        anywhere = chart.at(*rng.uniform(-1.2 * size_deg, 1.2 * size_deg, (2, 20_000)))
        self.points = radec(np.concatenate([anywhere, corners, nudged]))


@pytest.fixture(
    scope="module",
    params=[((0, 0), 0.05), pytest.param(((77, 88), 25), marks=pytest.mark.slow)],
    ids=["small", "polar"],
)
def field(request):
    return Field(*request.param)


def is_whole(region):
    return region.to_bytes()[0] == 2


@pytest.mark.parametrize(
    ("make", "stays_whole"),
    [
        (lambda ring, ellipses, window: ellipses, True),
        (lambda ring, ellipses, window: ellipses | window, True),
        (lambda ring, ellipses, window: (ring | window) - (ellipses | ellipses), True),
        (lambda ring, ellipses, window: ~(~ellipses - window), True),
        (lambda ring, ellipses, window: ~ellipses & window, False),
        (lambda ring, ellipses, window: window & ellipses, False),
        (lambda ring, ellipses, window: window - ~ellipses, False),
    ],
)
def test_each_operation_gives_the_set_that_convexes_do(field, make, stays_whole):
    whole, plain = (make(field.ring, part, field.window) for part in (field.whole, field.plain))
    assert is_whole(whole) == stays_whole and not is_whole(plain)
    tolerance = field.tolerance_deg2 + 4e-15 * plain.area_deg2
    assert whole.area_deg2 == pytest.approx(plain.area_deg2, abs=tolerance, rel=0)
    is_inside = whole.contains(*field.points)
    assert np.array_equal(is_inside, plain.contains(*field.points))

    ids = htm_id(*field.points)
    for cover in (whole.cover(8), whole.cover(3000)):
        index = np.searchsorted(cover["lo"], ids, side="right") - 1
        is_covered = (index >= 0) & (ids <= cover["hi"][index])
        assert is_covered[is_inside].all()
        assert is_inside[is_covered & cover["is_inner"][index]].all()


def test_a_cover_closes_in_on_the_area_from_both_sides(field):
    for region in (field.whole, ~field.whole & field.ring.buffer(field.numbers[0, 2] * 30)):
        assert is_whole(region)
        cover = Cover(region).run(inner_ratio=0.7)
        assert 0.7 * cover.outer_area_deg2 <= cover.inner_area_deg2 < region.area_deg2
        assert region.area_deg2 < cover.outer_area_deg2


def test_all_else_works_on_the_convexes(field):
    whole, plain = field.whole, field.plain
    assert whole.perimeter_deg == pytest.approx(plain.perimeter_deg, rel=1e-9)
    assert whole.convex_count == len(Mask([whole])) == plain.convex_count
    assert whole.holds(plain) and not (~whole).overlaps(plain)


def test_the_stored_form_is_small_and_reads_back_bit_for_bit(field):
    holed = ~field.whole
    data = holed.to_bytes()
    assert len(data) == 56 + 40 * COUNT + 56
    assert struct.unpack_from("<BB10xI", data) == (2, 1, COUNT)
    assert np.array_equal(np.frombuffer(data, "<f8", 5 * COUNT, 56), field.numbers.ravel())
    for copy in (
        Region.from_bytes(data),
        Region.parse(str(holed)),
        pickle.loads(pickle.dumps(holed)),
    ):
        assert copy == holed
        assert copy.area_deg2 == pytest.approx(SKY_DEG2 - field.plain.area_deg2, rel=1e-14)

    for offset, patch, cause in [
        (1, b"\x02", "flags"),
        (12, struct.pack("<I", 0), "counts"),
        (12, struct.pack("<I", COUNT + 2), "no convexes"),
        (56, struct.pack("<d", math.nan), "ellipse is impossible"),
        (72, struct.pack("<d", 50), "ellipse is impossible"),
    ]:
        forged = bytearray(data)
        forged[offset : offset + len(patch)] = patch
        forged[4:8] = struct.pack("<I", zlib.adler32(forged[:4] + forged[8:]))
        with pytest.raises(BinaryFormatError, match=cause):
            Region.from_bytes(forged)
    with pytest.raises(BinaryFormatError, match="checksum"):
        Region.from_bytes(data[:60] + bytes([data[60] ^ 1]) + data[61:])


def test_holes_that_cover_the_field_leave_it_empty():
    holes = Region.union_all(
        Region.ellipse(5, 5, 1 + i / 1e3, 0.9999 + i / 1e3) for i in range(256)
    )
    rest = Region.circle(5, 5, 0.5) - holes
    assert is_whole(rest) and rest.is_empty and rest.area_deg2 == 0


def test_a_bad_ellipse_is_refused_when_it_is_made():
    with pytest.raises(InvalidValueError, match="91"):
        Region.ellipse(0, 91, 0.2, 0.1)


@pytest.mark.slow
def test_too_many_holes_for_convexes_are_measured_searched_and_cut():
    ra, dec = np.mgrid[10:24:0.1, -5:5:0.1].reshape(2, -1)
    major, minor = 20 / 3600, 5 / 3600
    field = Region.radec_box(9, 25, -6, 6)
    holes = [Region.ellipse(x, y, major, minor) for x, y in zip(ra, dec, strict=True)]
    mask = field - Region.union_all(holes)
    hidden_deg2 = field.area_deg2 - mask.area_deg2
    assert hidden_deg2 == pytest.approx(len(ra) * math.pi * major * minor, rel=1e-6)
    assert not mask.contains(ra, dec + 0.999 * major).any()
    assert mask.contains(ra, dec + 1.001 * major).all()
    assert len((mask & Region.box(15.05, 0.05, 0.2, 0.2)).outline()) == 1 + 4
    assert mask.convex_count > 4_000_000
    with pytest.raises(LimitError, match=r"14000 ellipses.*smaller part"):
        mask.outline()


def test_sql_keeps_them_whole_and_agrees(conn):
    field = Field((0, 0), 0.05)
    holed = Region.circle(0, 0, 1) - field.whole
    ra, dec = (values[::10] for values in field.points)
    row = conn.execute(
        """SELECT r::bytea, htm_area(r), (r - w)::bytea, htm_complement(r)::bytea, r && w,
                  htm_convex_count(r), htm_area(r & w),
                  ARRAY(SELECT r @> point(ra, dec) FROM unnest(%s, %s) AS p (ra, dec))
           FROM (SELECT %s::htm_region, %s::htm_region OFFSET 0) AS given (r, w)""",
        [ra.tolist(), dec.tolist(), str(holed), str(field.window)],
    ).fetchone()
    assert row == (
        holed.to_bytes(),
        pytest.approx(holed.area_deg2, rel=1e-15),
        (holed - field.window).to_bytes(),
        (~holed).to_bytes(),
        True,
        holed.convex_count,
        pytest.approx((field.window - field.plain).area_deg2, rel=1e-9),
        holed.contains(ra, dec).tolist(),
    )


def test_an_index_search_needs_no_convexes(conn):
    """The memory limit leaves no room to expand the holes."""
    field = Field((0, 0), 0.05)
    holed = Region.circle(0, 0, 0.055) - field.whole
    ra, dec = (values[::4] for values in field.points)
    conn.execute("CREATE TEMP TABLE stars (n bigint, ra float8, dec float8)")
    conn.execute(
        """INSERT INTO stars SELECT n - 1, ra, dec
           FROM unnest(%s, %s) WITH ORDINALITY AS p (ra, dec, n)""",
        [ra.tolist(), dec.tolist()],
    )
    conn.execute("CREATE INDEX ON stars (htm_id(ra, dec)); SET htm.memory_limit = '1MB'")
    query = f"SELECT n FROM stars WHERE htm_in_region(ra, dec, '{holed}')"
    expected = np.flatnonzero(holed.contains(ra, dec)).tolist()
    assert sorted(n for (n,) in conn.execute(query)) == expected
    conn.execute("SET enable_seqscan = off")
    assert "Custom Scan" in str(conn.execute(f"EXPLAIN {query}").fetchall())
    assert sorted(n for (n,) in conn.execute(query)) == expected
