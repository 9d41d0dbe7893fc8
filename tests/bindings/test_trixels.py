"""htmcore.mesh."""

import math

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked
from mesh_support import SKY_DEG2, angle_rad, corner_vectors, radec, uniform_points

from htmcore import htm_id, mesh
from htmcore.errors import InvalidValueError, ParseError

ID_AT_195 = 14875336553339  # SkyServer's, for (195, 2.5)


def all_ids(level):
    return np.arange(8 * 4**level, 16 * 4**level)


def random_ids(level, count=50):
    return htm_id(*radec(uniform_points(np.random.default_rng(level), count)), level)


@pytest.mark.parametrize(
    ("ra", "dec", "expected"),
    [
        (0, 0, 17042430230528),
        (360, 0, 17042430230528),
        (90, 0, 15942918602752),
        (180, 0, 14843406974976),
        (270, 0, 13743895347200),
        (123, 90, 16767552323584),
        (0, -90, 9070970929152),
        (-10, 5, 13253161780190),
        (195.0, 2.5, ID_AT_195),
        (math.nan, 5.0, 0),
        (10, 100, 0),
        (-9999, -9999, 0),
    ],
)
def test_known_ids(ra, dec, expected):
    assert htm_id(ra, dec) == mesh.htm_id_latlon(dec, ra) == expected
    assert type(htm_id(ra, dec)) is int
    assert htm_id([ra] * 20, dec).tolist() == [expected] * 20


def test_an_id_extends_those_of_coarser_levels():
    ra, dec = radec(uniform_points(np.random.default_rng(0), 500))
    deepest = htm_id(ra, dec, 30)
    assert deepest.dtype == np.uint64
    assert deepest[0] == htm_id(float(ra[0]), float(dec[0]), 30)
    for level in range(30):
        ids = htm_id(ra, dec, level)
        assert ids.dtype == np.int64
        assert ids.tolist() == [each >> 2 * (30 - level) for each in deepest.tolist()]
        assert np.array_equal(mesh.trixel_parent(deepest, level), ids)
        assert (mesh.trixel_level(ids) == level).all()


def test_arrays_of_any_shape_order_and_type():
    ra, dec = np.linspace(1, 300, 24).reshape(4, 6), np.linspace(-80, 80, 6)
    expected = np.array([[htm_id(*p) for p in zip(row, dec, strict=True)] for row in ra])
    assert np.array_equal(htm_id(ra, dec), expected)
    assert np.array_equal(htm_id(ra.T, np.tile(dec, (4, 1)).T), expected.T)
    assert np.array_equal(htm_id(ra.astype(">f8")[::2], dec), expected[::2])
    assert htm_id(np.float32([195]), np.float32([2.5]))[0] == ID_AT_195
    assert htm_id([], []).shape == (0,)


def test_more_than_one_chunk():
    ids = htm_id(np.resize([195.0, 10.0, 20.0], 2**20 + 11), 2.5)
    assert np.array_equal(ids, np.resize(ids[:3], len(ids)))
    assert ids[0] == ID_AT_195


def test_astropy_values():
    assert htm_id(13 * u.hourangle, 150 * u.arcmin) == ID_AT_195
    assert htm_id(SkyCoord(195, 2.5, unit="deg").galactic) == ID_AT_195
    assert htm_id(SkyCoord([195], [2.5], unit="deg"), level=10).tolist() == [ID_AT_195 >> 20]
    for masked in (
        np.ma.array([195, 195], mask=[False, True]),
        MaskedColumn([13, 13], mask=[False, True], unit="hourangle"),
        Masked([195, 195] * u.deg, mask=[False, True]),
    ):
        assert htm_id(masked, 2.5).tolist() == [ID_AT_195, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: htm_id(1, 2, 31), "level 31 is outside 0 to 30"),
        (lambda: htm_id(1, 2, -1), "level -1"),
        (lambda: htm_id(1, 2, 2.5), "whole number"),
        (lambda: htm_id(1), "dec is missing"),
        (lambda: htm_id("north", 2), "ra must be in degrees"),
        (lambda: htm_id(1j, 2), "complex"),
        (lambda: htm_id(1, 2 * u.m), "dec must be an angle"),
        (lambda: htm_id([1, 2], [1, 2, 3]), "do not match"),
        (lambda: htm_id(SkyCoord(1, 2, unit="deg"), 20), "by keyword"),
        (lambda: mesh.trixel_parent(696, 4), "no ancestor at level 4"),
        (lambda: mesh.trixel_children(2**63), "no children"),
        (lambda: mesh.trixel_neighbors([8, 9]), "one id"),
        (lambda: mesh.trixel_id("N" + "0" * 32), "level 31"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InvalidValueError, match=message):
        call()


@pytest.mark.parametrize("bad", [0, 7, 16, 31, -1, 2**62, 2**64, 8.0, "8", None, [8, 16]])
def test_bad_ids(bad):
    for name in set(mesh.__all__) - {"trixel_id"}:
        if name.startswith("trixel_"):
            with pytest.raises(InvalidValueError, match="HTM id"):
                getattr(mesh, name)(bad)


def test_names():
    assert mesh.trixel_name(696) == "S2320"
    assert mesh.trixel_name(ID_AT_195) == "N120131233021223031323"
    assert mesh.trixel_id(["s2320", "N01"]).tolist() == [696, 0x31]
    ids = [int(each) for level in range(31) for each in random_ids(level, 3)]
    assert mesh.trixel_id(mesh.trixel_name(ids)).tolist() == ids


@pytest.mark.parametrize("name", ["", "N", "X0", "N4", "N01 ", "N0\x001", "Né", 696])
def test_bad_names(name):
    with pytest.raises(ParseError, match="name"):
        mesh.trixel_id(name)


def test_a_face():
    assert np.array_equal(mesh.trixel_corners(8), [[0, 0, 90], [0, -90, 0]])
    assert mesh.trixel_center(8) == pytest.approx(
        (45, -math.degrees(math.asin(3**-0.5))), rel=1e-15
    )
    assert mesh.trixel_area_deg2(8) == pytest.approx(SKY_DEG2 / 8, rel=1e-15)
    assert mesh.trixel_range(8) == (8796093022208, 9895604649983)
    assert mesh.trixel_range(15, 30) == (15 << 60, 2**64 - 1)
    assert mesh.trixel_parent(8) == 0
    assert mesh.trixel_neighbors(8, with_corners=True) == [9, 15, 11, 10, 12, 14]


@pytest.mark.parametrize("level", [0, 1, 6, 7, 13, 20, 29])
def test_children_make_up_their_parent(level):
    ids = random_ids(level)
    children = mesh.trixel_children(ids)
    assert (mesh.trixel_parent(children) == ids[:, None]).all()
    assert np.array_equal(htm_id(*mesh.trixel_center(ids), level), ids)
    assert np.array_equal(mesh.trixel_range(ids, level + 1), children.T[[0, 3]])
    # A midpoint is rounded to 1e-16, in a trixel 2^-level across.
    total = mesh.trixel_area_deg2(children).sum(axis=1)
    assert np.allclose(total, mesh.trixel_area_deg2(ids), rtol=1e-15 * 2**level, atol=0)


def test_the_papers_statistics():
    """Szalay et al. 2005, section 2.5, whose depth 7 is level 6."""
    ids = all_ids(6)
    areas = mesh.trixel_area_deg2(ids)
    assert areas.sum() == pytest.approx(SKY_DEG2, rel=1e-13)
    assert round(areas.std() / areas.mean(), 2) == 0.24
    assert areas.max() / areas.min() == pytest.approx(2.1, abs=0.01)
    assert mesh.trixel_name(ids[areas.argmax()]).endswith("333333")
    assert (areas < areas.mean()).mean() == pytest.approx(0.75, abs=0.01)

    corners = corner_vectors(ids)
    edges = angle_rad(corners, np.roll(corners, 1, axis=1)) / (np.pi / 2**7)
    assert edges.min() == pytest.approx(1, rel=1e-12)
    assert edges.mean() == pytest.approx(1.23, abs=0.01)
    assert round(edges.std() / edges.mean(), 2) == 0.15


def test_no_angle_is_under_45_degrees():
    """The pad of a cover rests on this."""
    ids = np.concatenate([all_ids(5), random_ids(20, 1000), htm_id([1e-7, 90], [1e-7, 89.9999])])
    corners = corner_vectors(ids)
    normals = [np.cross(corners, np.roll(corners, shift, axis=1) - corners) for shift in (1, 2)]
    a, b = (normal / np.linalg.norm(normal, axis=-1, keepdims=True) for normal in normals)
    assert np.degrees(angle_rad(a, b)).min() > 45 - 1e-6


@pytest.mark.parametrize("level", [0, 1, 2, 3])
def test_neighbors_of_every_trixel(level):
    ids = all_ids(level)
    corners = corner_vectors(ids)
    is_shared = (np.einsum("aix,bjx->abij", corners, corners) > 1 - 1e-9).any(axis=3)
    for each, shared in zip(ids.tolist(), is_shared, strict=True):
        across = [ids[(shared.sum(axis=1) == 2) & ~shared[:, i]].item() for i in range(3)]
        assert mesh.trixel_neighbors(each) == across
        around = across + ids[shared.sum(axis=1) == 1].tolist()
        assert mesh.trixel_neighbors(each, with_corners=True) == around


@pytest.mark.parametrize("level", [20, 30])
def test_deep_neighbors_are_mutual(level):
    for each, count in [
        (htm_id(0, 0, level), 10),
        *((i, 12) for i in random_ids(level, 5).tolist()),
    ]:
        around = mesh.trixel_neighbors(each, with_corners=True)
        assert len(set(around)) == count
        assert all(each in mesh.trixel_neighbors(other, with_corners=True) for other in around)
        assert all(each in mesh.trixel_neighbors(other) for other in around[:3])
