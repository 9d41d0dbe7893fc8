"""SkyIndex and distance, against brute force, scipy, mpmath and SQL."""

import pickle
import signal
import threading

import astropy.units as u
import healpy
import mpmath
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from mocpy import MOC
from scipy.sparse.csgraph import connected_components

import htmcore
from htmcore import Region, SkyIndex, SkyMap, index
from htmcore._core import lib
from htmcore.errors import InvalidValueError, LimitError

KERNELS = [
    kernel
    for kernel in (lib.HTM_KERNEL_PORTABLE, lib.HTM_KERNEL_AVX2, lib.HTM_KERNEL_AVX512)
    if lib.htm_kernel_is_supported(kernel)
]
RADII_DEG = [0, 1e-9, 1 / 3600, 0.31, 7.3, 91.3, 179.7, 180]


def uniform(rng, rows):
    return rng.uniform(0, 360, rows), np.degrees(np.arcsin(rng.uniform(-1, 1, rows)))


def hard_sky(seed, rows=60):
    """Crowds of every scale at the poles and across RA 0, repeats, and rows with no position."""
    rng = np.random.default_rng(seed)
    parts = [uniform(rng, 3 * rows)]
    for scale in (1e-9, 3e-4, 0.4):
        parts += [
            rng.normal(0, scale, (2, rows)),
            rng.normal([[266.4], [-29]], scale, (2, rows)),
            (
                rng.uniform(0, 360, rows),
                rng.choice([-1, 1], rows) * (90 - scale * rng.random(rows)),
            ),
        ]
    parts += [
        np.tile([[10.0], [20.0]], rows),
        (rng.uniform(0, 360, 40), np.full(40, 90.0)),
        (rng.uniform(0, 1e-20, 40), np.zeros(40)),  # too close for the sort to part
        ([np.nan, 1, np.inf, 1, 360, -350, 190], [1, np.nan, 0, -9999, 0, 20, -20]),
    ]
    ra, dec = np.concatenate(parts, axis=1)
    order = rng.permutation(len(ra))
    return ra[order], dec[order]


def all_distances(left, right):
    return htmcore.distance(left[0][:, None], left[1][:, None], *right)


LEFT, RIGHT = hard_sky(1, 20), hard_sky(2)
DISTANCES = all_distances(LEFT, RIGHT)
RANKING = np.argsort(DISTANCES, axis=1, kind="stable")
INDEX = SkyIndex(*RIGHT)


def assert_brute_force(pairs, radius_deg, k=None):
    ranking = RANKING[:, :k]
    ranked = np.take_along_axis(DISTANCES, ranking, axis=1)
    radius_deg = np.reshape(radius_deg, (-1, 1))
    slack_deg = np.where(radius_deg > 0, np.degrees(1e-14), 0)
    left, place = np.nonzero(ranked <= radius_deg + slack_deg)
    assert len(left) > 0
    np.testing.assert_array_equal(pairs.left, left)
    np.testing.assert_array_equal(pairs.right, ranking[left, place])
    np.testing.assert_array_equal(pairs.separation_deg, ranked[left, place])


@pytest.fixture(params=KERNELS)
def kernel(request, monkeypatch):
    monkeypatch.setattr(index, "_KERNEL", request.param)


@pytest.mark.parametrize("radius_deg", RADII_DEG)
def test_pairs_are_those_of_brute_force(kernel, radius_deg):
    assert_brute_force(INDEX.within(*LEFT, radius_deg), radius_deg)
    for k in (1, 2, 45):
        assert_brute_force(INDEX.nearest(*LEFT, k, radius_deg), radius_deg, k)


def test_a_radius_for_each_row_and_no_limit(kernel):
    radii_deg = np.random.default_rng(3).choice(RADII_DEG, len(LEFT[0]))
    assert_brute_force(INDEX.within(*LEFT, radii_deg), radii_deg)
    for k in (1, 7, 10**12):
        assert_brute_force(INDEX.nearest(*LEFT, k, radii_deg), radii_deg, k)
        assert_brute_force(INDEX.nearest(*LEFT, k), 180, k)


def test_slices_and_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(index, "_THREAD_ROWS", 70)
    monkeypatch.setattr(index, "_SLICE_ROWS", 70)
    pairs = SkyIndex(0, 0).within(*LEFT, 1)
    assert pairs.left.tolist() == np.flatnonzero(htmcore.distance(*LEFT, 0, 0) <= 1).tolist()
    radii_deg = np.linspace(0, 3, len(LEFT[0]))
    for jobs in (1, 3):
        assert_brute_force(INDEX.within(*LEFT, radii_deg, jobs=jobs), radii_deg)
        assert_brute_force(INDEX.nearest(*LEFT, jobs=jobs), 180, 1)


def test_vector_kernels_give_the_scalar_bits(kernel):
    rng = np.random.default_rng(10)
    ra, dec = uniform(rng, 100_000)
    ra[:30_000] = rng.choice([0, 90, 180, 270, 360, -90, 0.25, 1e-300, 725], 30_000)
    ra[30_000:50_000] -= 360 + rng.choice([0, 1e-7], 20_000)
    dec[::7] = rng.choice([0, -0.0, 90, -90, 45.25, -1e-310, 89.9999999], len(dec[::7]))
    step = rng.normal(size=(2, len(ra))) * 10 ** rng.uniform(-14, 0.5, len(ra))
    there = ra + step[0], np.clip(dec + step[1], -90, 90)
    for block in range(0, len(ra), 1000):  # Small indexes, so that far neighbours are common too.
        a, b = ((x[block : block + 1000], y[block : block + 1000]) for x, y in ((ra, dec), there))
        left, right, separation_deg = SkyIndex(*b).nearest(*a, k=1 + block % 3)
        expected = htmcore.distance(a[0][left], a[1][left], b[0][right], b[1][right])
        assert len(left) == 1000 * (1 + block % 3)
        np.testing.assert_array_equal(separation_deg, expected)


def test_a_deep_tree_agrees_with_scipy():
    from scipy.spatial import cKDTree

    rng = np.random.default_rng(4)
    field = rng.normal([[53.1], [-27.8]], 0.05, (2, 2, 30_000)).reshape(2, 2, -1)
    left, right = (np.concatenate([uniform(rng, 30_000), each], axis=1) for each in field)
    a, b = (SkyCoord(*each, unit="deg").cartesian.xyz.value.T for each in (left, right))
    chords, rows = cKDTree(b).query(a, 3)
    pairs = SkyIndex(*right).nearest(*left, k=3)
    np.testing.assert_array_equal(pairs.right, rows.ravel())
    angles_deg = np.degrees(2 * np.arcsin(chords.ravel() / 2))
    np.testing.assert_allclose(pairs.separation_deg, angles_deg, rtol=0, atol=1e-12)


def test_the_boundary_is_that_of_sql(conn):
    """Each radius is a pair's own distance, moved to about where the slack ends."""
    rng = np.random.default_rng(5)
    left = np.array(uniform(rng, 200))
    right = np.clip(left + rng.normal(size=(2, 200)) * 10 ** rng.uniform(-8, 2.5, 200), -90, 450)
    right[1] = np.minimum(right[1], 90)
    radii_deg = htmcore.distance(*left, *right) - np.degrees(1e-14)
    radii_deg += np.spacing(radii_deg) * rng.integers(-2, 3, 200)
    expected = conn.execute(
        """SELECT a.n - 1, b.n - 1, htm_distance(b.ra, b.dec, a.ra, a.dec)
           FROM unnest(%s::float8[], %s::float8[], %s::float8[]) WITH ORDINALITY a(ra, dec, r, n),
                unnest(%s::float8[], %s::float8[]) WITH ORDINALITY b(ra, dec, n)
           WHERE htm_in_circle(b.ra, b.dec, a.ra, a.dec, a.r) ORDER BY 1, 3, 2""",
        [each.tolist() for each in (*left, radii_deg, *right)],
    ).fetchall()
    assert 40 < sum(a == b for a, b, _ in expected) < 160
    assert list(zip(*SkyIndex(*right).within(*left, radii_deg), strict=True)) == expected


@pytest.mark.parametrize("radius_deg", [0, 4e-10, 1e-4, 0.13, 11, 100, 180])
def test_groups_are_connected_components(radius_deg):
    reach_deg = radius_deg + (radius_deg > 0) * np.degrees(1e-14)
    _, labels = connected_components(all_distances(RIGHT, RIGHT) <= reach_deg)
    np.testing.assert_array_equal(INDEX.groups(radius_deg), labels)


def test_groups_near_percolation():
    from scipy.sparse import coo_array
    from scipy.spatial import cKDTree

    ra, dec = np.random.default_rng(6).normal(0, 1, (2, 20_000))
    tree = cKDTree(SkyCoord(ra, dec, unit="deg").cartesian.xyz.value.T)
    links = tree.query_pairs(2 * np.sin(np.radians(0.03) / 2), output_type="ndarray")
    _, labels = connected_components(coo_array((np.ones(len(links)), links.T), (20_000, 20_000)))
    np.testing.assert_array_equal(SkyIndex(ra, dec).groups(0.03), labels)


def test_piles_cost_their_rows_and_not_their_pairs():
    """With any quadratic step, this would not end."""
    rows = 300_000
    ra = np.repeat([10.0, 10.001], rows // 2)
    for dec in (np.zeros(rows), np.random.default_rng(7).normal(0, 1e-7, rows)):
        crowd = SkyIndex(ra, dec)
        np.testing.assert_array_equal(crowd.groups(0.0009), ra > 10)
        pairs = crowd.nearest(ra, dec, k=2)
        assert not pairs.separation_deg[::2].any()
        np.testing.assert_array_equal(ra[pairs.right], ra.repeat(2))


@pytest.mark.parametrize(
    "region",
    [
        Region.circle(0, 90, 2e-4),
        Region.radec_box(350, 10, -0.1, 20),
        ~Region.circle(266.4, -29, 1e-9),
        Region.circles(*uniform(np.random.default_rng(8), 200), 4, simplify=False),
        Region.whole_sky(),
        Region.empty(),
    ],
    ids=repr,
)
def test_rows_in_a_region(region):
    np.testing.assert_array_equal(INDEX.in_region(region), np.flatnonzero(region.contains(*RIGHT)))


@pytest.mark.parametrize("nothing", [([], []), ([np.nan] * 2, [0, 95])], ids=["empty", "blank"])
def test_no_positions(nothing):
    empty = pickle.loads(pickle.dumps(SkyIndex(*nothing)))
    for pairs in (empty.within(*LEFT, 180), empty.nearest(*LEFT), INDEX.nearest(*nothing)):
        assert [(len(each), each.dtype.kind) for each in pairs] == [(0, "i"), (0, "i"), (0, "f")]
    assert empty.groups(180).tolist() == list(range(len(nothing[0])))
    assert empty.in_region(Region.whole_sky()).size == 0


def test_an_index_is_pickled_and_keeps_its_own_positions():
    ra, dec = np.array(RIGHT)
    original = SkyIndex(ra, dec)
    ra[:] = 0
    assert_brute_force(original.nearest(*LEFT, 3), 180, 3)
    assert_brute_force(pickle.loads(pickle.dumps(original)).nearest(*LEFT, 3), 180, 3)
    assert repr(original) == f"<SkyIndex of {len(ra):,} rows>"


def test_astropy_objects_scalars_and_masks():
    stars = SkyCoord([10, 10, 50], [0, 1, 0], unit="deg")
    found = SkyIndex(stars.galactic)
    assert found.within(stars[0], 61 * u.arcmin).right.tolist() == [0, 1]
    assert found.nearest(49, 0).right.tolist() == [2]
    assert found.nearest(stars, k=2, max_radius_deg=2 * u.deg).right.tolist() == [0, 1, 1, 0, 2]
    ra = np.ma.array([10, 50], mask=[True, False])
    assert found.within(ra, [0, 0], ra / 50).left.tolist() == [1]
    assert found.groups(2 * u.deg).tolist() == [0, 0, 1]
    for second in ([stars[0]], [10, 0]):
        assert htmcore.distance(stars, *second) == pytest.approx([0, 1, 40])
        assert htmcore.distance(50, 0, *second) == pytest.approx(40)


def test_distance_against_mpmath():
    cases = [(10, 20, 10 + 1e-7, 20), (0, 89.9999, 180, 89.9999), (359.5, 0, 0.5, 3)]
    cases += [(10, 20, 190, -20 + 1e-7), (1, 2, 200, -70)]
    with mpmath.workdps(60):
        for case in cases:
            ra1, dec1, ra2, dec2 = map(mpmath.radians, case)
            cosine = mpmath.cos(dec1) * mpmath.cos(dec2) * mpmath.cos(ra1 - ra2)
            exact = mpmath.degrees(mpmath.acos(cosine + mpmath.sin(dec1) * mpmath.sin(dec2)))
            assert abs(htmcore.distance(*case) - exact) < 5e-14
    assert np.isnan(htmcore.distance(0, 91, 0, 0))


def test_too_large_a_result_is_refused_with_its_size():
    ra, dec = np.zeros((2, 300_000))
    with pytest.raises(LimitError, match=r"about 9e\+10 pairs and take 2,160.0 GB"):
        SkyIndex(ra, dec).within(ra, dec, 1)


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_stops_a_search(jobs):
    """Every point of a ring is as near to its pole as any other, so this would take hours.

    The signal goes to the timer's thread, so it does not wake the main one from a wait.
    """
    ring = SkyIndex(np.linspace(0, 360, 100_000), np.zeros(100_000))
    poles = np.linspace(0, 360, 1_000_000), np.linspace(90 - 1e-13, 90 - 1e-12, 1_000_000)
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        ring.nearest(*poles, jobs=jobs)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: INDEX.within(0, 0, -1), "radius_deg is negative$"),
        (lambda: INDEX.within([0, 1], [0, 1], [1, np.nan]), "not a number in row 1"),
        (lambda: INDEX.within([0, 1], [0, 1], [1, 2, 3]), "one for each of the 2 positions"),
        (lambda: INDEX.nearest(0, 0, 0), "k must be a whole number"),
        (lambda: INDEX.nearest(0, 0, 1.5), "k must be a whole number"),
        (lambda: INDEX.nearest(0, 0, jobs=0), "jobs must be"),
        (lambda: INDEX.groups(np.nan), "not a number"),
        (lambda: SkyIndex(np.zeros((2, 2)), 0), "one dimension"),
        (lambda: htmcore.distance([0, 1], 0, [0, 1, 2], 0), "do not match"),
        (lambda: Region.circles([0, 1], [0, 95], 1), "circle 1: declination 95"),
        (lambda: Region.circles([0, 1], 0, [1, -1]), "circle 1: the radius is negative"),
        (lambda: Region.circles([0, 1], 0, [1, 2, 3]), "do not match"),
    ],
)
def test_bad_arguments_name_the_cause(call, message):
    with pytest.raises(InvalidValueError, match=message):
        call()


def test_circles_from_arrays():
    rng = np.random.default_rng(9)
    centers, radii_deg = uniform(rng, 60), rng.uniform(0, 20, 60)
    points = uniform(rng, 3000)
    is_inside = (all_distances(points, centers) <= radii_deg).any(axis=1)
    union = Region.circles(SkyCoord(*centers, unit="deg"), radii_deg * u.deg)
    np.testing.assert_array_equal(union.contains(*points), is_inside)
    assert union.is_simplified
    assert Region.circles(*centers, radii_deg, simplify=False).convex_count == 60
    cap_deg2 = 2 * np.pi * (1 - np.cos(np.radians(2))) * np.degrees(1) ** 2
    assert Region.circles([0, 0, 90], 0, 2).area_deg2 == pytest.approx(2 * cap_deg2, rel=1e-12)
    assert Region.circles([], [], 1).is_empty


def test_rows_in_a_moc_go_by_the_cells_of_the_given_positions(tmp_path):
    """Corners and edges of cells, and poles, where one unit vector stands for several cells."""
    corners = np.hstack(healpy.boundaries(4, np.arange(192), step=2, nest=True))
    ra, dec = np.hstack([healpy.vec2ang(corners.T, lonlat=True), [[10, 100, 190, 280], [90] * 4]])
    cells = np.arange(0, 192, 3)
    expected = np.flatnonzero(np.isin(healpy.ang2pix(4, ra, dec, nest=True, lonlat=True), cells))
    assert np.isin(np.arange(len(ra))[-4:], expected).tolist() == [True, False, False, True]
    moc = MOC.from_healpix_cells(cells, 2, 2)
    moc.save(tmp_path / "moc.fits")
    given = np.r_[ra, np.nan, 10], np.r_[dec, 0, 91]
    original = SkyIndex(*given)
    given[0][:] = 0
    for found in (original, pickle.loads(pickle.dumps(original))):
        for shape in (moc, tmp_path / "moc.fits", SkyMap.from_moc(moc)):
            np.testing.assert_array_equal(found.in_region(shape), expected)
    assert SkyIndex([], []).in_region(moc).size == 0


def test_rows_in_a_credible_region_of_a_galactic_map():
    stars = SkyCoord(*uniform(np.random.default_rng(3), 500), unit="deg")
    found, values = SkyIndex(stars), np.r_[0.6, 0.29, np.full(10, 0.011)]
    sky_map = SkyMap(values, frame="galactic")
    cells = healpy.ang2pix(1, stars.galactic.l.deg, stars.galactic.b.deg, lonlat=True)
    np.testing.assert_array_equal(found.in_region(sky_map, level=0.8), np.flatnonzero(cells < 2))
    with pytest.raises(InvalidValueError, match="give the credible level"):
        found.in_region(sky_map)
    with pytest.raises(InvalidValueError, match="needs a map"):
        found.in_region(Region.whole_sky(), level=0.8)


@pytest.mark.parametrize("frame", ["icrs", "galactic", "fk5", "fk4"])
def test_a_star_with_no_distance_keeps_its_direction(frame):
    angles = [10, 20, 30, 40] * u.deg, [0, 60, -5, 7] * u.deg
    stars = SkyCoord(*angles, distance=[np.nan, 0, np.inf, 5] * u.pc, frame=frame)
    pairs = SkyIndex(stars).within(SkyCoord(*angles, frame=frame), 1e-10)
    assert pairs.left.tolist() == pairs.right.tolist() == [0, 1, 2, 3]


def test_quantities_in_a_list_keep_their_units():
    found = htmcore.distance([[0.5, 1] * u.rad, [1, 2] * u.hourangle], 0, 0, 0)
    np.testing.assert_allclose(found, [np.degrees([0.5, 1]), [15, 30]])
    pairs = SkyIndex([0], [0]).within([1, 1], [0, 0], [59 * u.arcmin, 0.02 * u.rad])
    assert pairs.left.tolist() == [1]
