"""pgSphere's text forms, as it prints them and as people type them, against its own point test."""

import re

import numpy as np
import psycopg
import pytest
from search_catalog import offset

from htmcore import Region
from htmcore.errors import HtmError

SHAPES = [
    ("scircle", "<(10d,20d),7d>", 10, 20),
    ("scircle", "< (1h 2m 30.5s, -0d 30m 1s), 0.1 >", 15.6, -0.5),
    ("scircle", "<(0d,90d),5d 30m>", 0, 90),
    ("spoly", "{(355d,-3d),(6d,-4d),(1d,1d),(5d,6d),(356d,4d)}", 0, 0),
    ("spoly", "{(0,1.5),(2,1.45),(4,1.48)}", 0, 90),
    ("sbox", "((355d,-2d),(4d,5d))", 0, 0),
    ("sbox", "(20d,40d),(28d,45d)", 24, 42),
    ("sbox", "((0d,84d),(360d,90d))", 0, 90),
    ("sbox", "((0d,-3d),(360d,3d))", 0, 0),
    ("sellipse", "<{8d,3d},(200d,-40d),25d>", 200, -40),
    ("sellipse", "<{3d,8d},(200d,40d),-70d>", 200, 40),
]


@pytest.mark.parametrize(("kind", "text", "ra", "dec"), SHAPES)
def test_a_shape_holds_the_points_that_pgsphere_finds(peer_dsn, kind, text, ra, dec):
    rng = np.random.default_rng(1)
    ras, decs = offset(ra, dec, 10 * np.sqrt(rng.random(2000)), rng.uniform(0, 7, 2000))
    with psycopg.connect(peer_dsn) as conn:
        inside = f"""SELECT spoint(radians(ra), radians(dec)) <@ %s::{kind}
            FROM unnest(%s::float8[], %s::float8[]) p (ra, dec)"""
        texts = [text]
        for mode in ["RAD", "DEG", "DMS", "HMS"]:
            conn.execute("SELECT set_sphere_output(%s)", [mode])
            texts += conn.execute(f"SELECT %s::{kind}::text", [text]).fetchone()
        for form in texts:
            if re.search(r"d\) , [\d.]+>", form):  # pgSphere has left out the radius's unit
                with pytest.raises(HtmError, match="degrees or radians"):
                    Region.parse(form)
                continue
            # It prints an ellipse on the other side of the equator, and reads it back there.
            side = -1 if kind == "sellipse" and Region.parse(form).contains(ra, -dec) else 1
            points = [ras.tolist(), (side * decs).tolist()]
            meant = form if kind == "sellipse" else text
            expected = [row[0] for row in conn.execute(inside, [meant, *points])]
            assert 100 < sum(expected) < 1900
            (stored,) = conn.execute("SELECT %s::text::htm_region", [form]).fetchone()
            assert Region.parse(stored).contains(*points).tolist() == expected, form


def test_a_point_is_found_where_it_lies():
    point = Region.parse("(0h 40m 0s, -0d 30m)")
    assert point.contains([10, 10], [-0.5, 0.5]).tolist() == [True, False]
    assert Region.parse("(0, 1.5707963267949)").contains(123, 90)


@pytest.mark.parametrize("text", ["<(10d,20d),1d>", "{(0d,0d),(2d,0d),(2d,1d)}", "((0,0),(1,1))"])
def test_a_file_of_that_text_is_recognised(tmp_path, text):
    (tmp_path / "shape.txt").write_text(text + "\n")
    assert Region.read(tmp_path / "shape.txt") == Region.parse(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(10, 20)", "radians"),
        ("<(10d, 20d), 1d", '">"'),
        ("<(10d, 20d), -1d>", "radius"),
        ("(10d 61m, 0d)", "0 to 60"),
        ("{(0d,0d),(1d,0d)}", "three"),
        ("<(10d, -0.5d) , 0.5>", "degrees or radians"),
        ("(1d, 1d) (2d, 2d)", "the end"),
    ],
)
def test_bad_text_is_refused_by_its_cause(text, cause):
    with pytest.raises(HtmError, match=cause):
        Region.parse(text)
