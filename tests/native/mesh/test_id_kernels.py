"""Every kernel gives the plain descent's bits, and those are SkyServer's."""

import csv
import math

import mpmath
import numpy as np
import pytest
from mesh_support import (
    ESUTIL_EPSILON,
    OUR_EPSILON,
    angle_rad,
    core_vector,
    corner_vectors,
    descend,
    edge_points,
    moved,
    normalized,
    plain_ids,
    radec,
    uniform_points,
    vectors,
)

from htmcore._core import ffi, lib
from tools import mesh_tables


@pytest.fixture(params=["SCALAR", "PORTABLE", "AVX2", "AVX512"])
def kernel(request):
    code = getattr(lib, f"HTM_KERNEL_{request.param}")
    if not lib.htm_kernel_is_supported(code):
        pytest.skip(f"this processor has no {request.param}")

    def run(ra, dec, level=20):
        ra, dec = (ffi.from_buffer("double[]", np.array(each, float)) for each in (ra, dec))
        ids = np.zeros(len(ra) + 1, np.uint64)
        lib.htm_radec_to_ids(code, ra, dec, len(ra), level, ffi.from_buffer("uint64_t[]", ids))
        assert ids[-1] == 0
        return ids[:-1]

    return run


def read_columns(path, **types):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return [np.array([kind(row[name]) for row in rows]) for name, kind in types.items()]


def aimed_points(level, count, seed):
    """At and near edges: from within rounding, through the kernels' margin, to well past it."""
    rng = np.random.default_rng(seed)
    # The kernels err most at a face's centre, and the plain descent at its corners.
    centers = normalized(rng.choice([-1.0, 1.0], (count, 3)))
    corners = np.eye(3)[rng.integers(3, size=count)] * rng.choice([-1, 1], (count, 1))
    anchors = np.choose(
        rng.integers(3, size=(count, 1)), [centers, corners, uniform_points(rng, count)]
    )
    around = moved(rng, anchors, 0.3 * rng.random(count) ** 2)
    edge_levels = [level // 4, level // 2, min(level, 20), level, level, level]
    points = np.concatenate(
        [
            edge_points(rng, part, edge_level)
            for part, edge_level in zip(np.array_split(around, 6), edge_levels, strict=True)
        ]
    )
    margin_rad = 1e-3 * 2.0**-level * rng.uniform(0, 3, count)
    offsets = np.where(rng.random(count) < 0.3, 10 ** rng.uniform(-17, -8, count), margin_rad)
    return radec(moved(rng, points, offsets))


@pytest.fixture(scope="module", params=[0, 1, 5, 7, 10, 11, 16, 19, 20, 21, 25, 30])
def aimed(request):
    level = request.param
    ra, dec = aimed_points(level, 40_000 if level in (20, 30) else 4000, seed=level)
    return ra, dec, level, plain_ids(ra, dec, level)


def test_kernels_agree_with_the_plain_descent_near_edges(kernel, aimed):
    ra, dec, level, expected = aimed
    assert np.array_equal(kernel(ra, dec, level), expected)


def test_the_kernel_for_vectors_agrees_too(aimed):
    ra, dec, level, expected = (*(each[:10_000] for each in aimed[:2]), *aimed[2:])
    ids = [lib.htm_vec_to_id(core_vector(*p), level) for p in zip(ra, dec, strict=True)]
    assert ids == expected[:10_000].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("level", [20, 30])
def test_kernels_agree_on_a_million_aimed_points(level):
    ra, dec = aimed_points(level, 1_000_000, seed=100 + level)
    expected, ids = plain_ids(ra, dec, level), np.empty(len(ra), np.uint64)
    arguments = (ffi.from_buffer("double[]", ra), ffi.from_buffer("double[]", dec), len(ra), level)
    for code in filter(lib.htm_kernel_is_supported, range(lib.HTM_KERNEL_AVX512 + 1)):
        lib.htm_radec_to_ids(code, *arguments, ffi.from_buffer("uint64_t[]", ids))
        assert np.array_equal(ids, expected), code


@pytest.mark.parametrize("level", [0, 3, 20, 30])
def test_kernels_agree_on_round_and_odd_numbers(kernel, level):
    odd = [math.nan, math.inf, -math.inf, -9999, -0.0, 5e-324, -1e-300, 1e300, 1e15 + 45]
    ras = [*np.arange(-720, 721, 22.5), *odd, np.nextafter(360, 0), np.nextafter(90, 91), 560]
    decs = [*np.arange(-90, 91, 7.5), *odd, 90 + 1e-10, -90 - 1e-10, 90.001, np.nextafter(90, 0)]
    ra, dec = (each.ravel() for each in np.meshgrid(ras, decs))
    expected = plain_ids(ra, dec, level)
    assert np.array_equal(expected == 0, ~(np.isfinite(ra) & (abs(dec) < 90.0001)))
    assert np.array_equal(kernel(ra, dec, level), expected)


def test_kernels_take_any_length(kernel):
    ra, dec = radec(uniform_points(np.random.default_rng(1), 140))
    expected = plain_ids(ra, dec)
    for count in range(141):
        assert np.array_equal(kernel(ra[:count], dec[:count]), expected[:count])


def test_the_plain_descent_is_the_published_rule():
    ra, dec = aimed_points(20, 6000, seed=7)
    units = np.array([[u.x, u.y, u.z] for u in map(core_vector, ra, dec)])
    expected, ids = descend(units, OUR_EPSILON), plain_ids(ra, dec).astype(np.int64)
    is_defined = expected != 0
    assert is_defined.mean() > 0.99
    assert np.array_equal(ids[is_defined], expected[is_defined])


@pytest.mark.parametrize(("level", "bound_rad"), [(20, 8.3e-10), (30, 8.3e-10), (10, 1e-12)])
def test_a_point_is_never_far_outside_its_trixel(level, bound_rad):
    ra, dec = aimed_points(level, 20_000, seed=8)
    corners, p = corner_vectors(plain_ids(ra, dec, level)), vectors(ra, dec)[:, None]
    normals = normalized(np.cross(corners, np.roll(corners, -1, axis=1) - corners))
    assert (normals * (p - corners)).sum(axis=-1).min() > -bound_rad
    assert angle_rad(corners, p).max() < 2.6 * 2.0**-level + bound_rad


def test_deep_digits_have_no_tolerance():
    rng = np.random.default_rng(9)
    ids = plain_ids(*radec(uniform_points(rng, 3000)), 30)
    weights = rng.dirichlet([0.3] * 3, len(ids)) + 1e-5
    points = (corner_vectors(ids) * weights[..., None]).sum(axis=1)
    found = plain_ids(*radec(points), 30)
    keeps_level_20 = found >> np.uint64(20) == ids >> np.uint64(20)
    assert keeps_level_20.mean() > 0.99
    assert np.array_equal(found[keeps_level_20], ids[keeps_level_20])


@pytest.mark.parametrize("name", ["ids_random.csv", "ids_edge.csv"])
def test_skyservers_ids(kernel, shared_data, name):
    ra, dec, ids = read_columns(shared_data / "skyserver" / name, ra=float, dec=float, htmid=int)
    assert np.array_equal(kernel(ra, dec), ids.astype(np.uint64))
    assert np.array_equal(plain_ids(ra, dec), ids.astype(np.uint64))


def test_the_tests_model_of_esutil(shared_data):
    path = shared_data / "skyserver" / "ids_random.csv"
    ra, dec, ids = read_columns(path, ra=float, dec=float, esutil_id=int)
    assert np.array_equal(descend(vectors(ra, dec), ESUTIL_EPSILON), ids)


def test_published_sdss_ids(kernel, shared_data):
    ra, dec, ids = read_columns(shared_data / "sdss" / "htmid.csv", ra=float, dec=float, htmid=int)
    differs = kernel(ra, dec) != ids.astype(np.uint64)
    is_cut = (ra.round(6) == ra) & (dec.round(6) == dec)
    follows_older_rule = descend(vectors(ra, dec), ESUTIL_EPSILON) == ids
    assert differs.sum() == 7
    assert (differs & follows_older_rule).sum() == 2
    assert (differs & ~follows_older_rule & is_cut).sum() == 5


def test_sines_are_correctly_rounded():
    rng = np.random.default_rng(2)
    near_zeros = rng.choice([0, 90, 180, 270], 2000) + 10 ** rng.uniform(-13, 0, 2000)
    steps = np.arange(0.25, 360, 0.25)
    angles = np.concatenate([rng.uniform(0, 360, 12_000), near_zeros, 360 - near_zeros, steps])
    with mpmath.workprec(200):
        for angle in angles[angles % 90 != 0].tolist():
            cosine, sine = map(float, mpmath.cos_sin(angle * 0.017453292519943295))
            unit = core_vector(angle, 0)
            assert (unit.x, unit.y) == (cosine, sine), angle
            if angle < 90:
                unit = core_vector(0, -angle)
                assert (unit.x, unit.z) == (cosine, -sine), angle


def test_one_place_has_one_vector():
    for ra in (0, 45, 90, 200, 315, 337.5):
        units = [core_vector(ra + 360 * turns, 12.5) for turns in (0, -1, 1, -5, 1000)]
        assert len({(unit.x, unit.y, unit.z) for unit in units}) == 1


def test_the_tables_are_the_generators():
    for path, text in mesh_tables.tables().items():
        assert path.read_text() == text
