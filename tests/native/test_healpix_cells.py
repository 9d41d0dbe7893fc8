import healpy
import numpy as np
import pytest
from format_samples import SAMPLE_NAMES, SKY_DEG2, sample, sky_points
from healpix_support import edge_points, healpy_cells, holds_by_healpy, mixed_moc
from mocpy import MOC

from htmcore import Region, htm_id
from htmcore._cells import Cells, cells_at, renumbered
from htmcore._core import ffi, lib
from htmcore._ranges import fetch_ranges


def test_a_million_cells_equal_healpys_at_every_order():
    ra, dec = np.concatenate([sky_points(600_000, 1), edge_points(400_000, 2)], axis=1)
    cells = cells_at(ra, dec, "icrs")
    assert len(cells) == 1_000_000
    assert np.array_equal(cells, healpy_cells(ra, dec))
    for order in range(29):
        some = slice(order, None, 29)
        assert np.array_equal(
            cells[some] >> 2 * (29 - order), healpy_cells(ra[some], dec[some], order)
        )


def test_impossible_and_unwrapped_positions():
    ra = np.array([np.nan, np.inf, 1, 1, 360.0 * 2**40 + 10, 10])
    dec = np.array([0, 0, 90.001, np.nan, 20, 90 + 1e-10])
    expected = [-1] * 4 + [healpy_cells(10, 20), healpy_cells(10, 90)]
    assert cells_at(ra, dec, "icrs").tolist() == expected


@pytest.mark.parametrize("order", [0, 1, 2, 5, 13, 29])
def test_ring_numbers_centres_and_reach(order):
    count = 12 << 2 * order
    cells = np.arange(count) if order <= 5 else healpy_cells(*edge_points(4000, order), order)
    rings = healpy.nest2ring(1 << order, cells)
    assert np.array_equal(renumbered(lib.htm_healpix_to_ring, order, cells), rings)
    assert np.array_equal(renumbered(lib.htm_healpix_from_ring, order, rings), cells)
    centers = [lib.htm_healpix_center(order, cell) for cell in cells.tolist()]
    centers = np.array([(each.x, each.y, each.z) for each in centers])
    assert abs(centers.T - healpy.pix2vec(1 << order, cells, nest=True)).max() < 2e-14
    edges = healpy.boundaries(1 << order, cells, step=8, nest=True)
    farthest = 2 * np.arcsin(np.linalg.norm(edges - centers[..., None], axis=1).max() / 2)
    assert max(farthest, healpy.max_pixrad(1 << order)) < lib.htm_healpix_reach_rad(order)


def cover(moc, max_ranges, range_cost_sr=0.0):
    cells = Cells.from_mocpy(moc)
    limits = {"max_ranges": max_ranges, "max_level": 20, "range_cost_sr": range_cost_sr}
    limits = ffi.new("HtmCoverLimits *", {**limits, "flags_inner": True})
    return fetch_ranges(lib.htm_cover_moc, cells.pointer, limits)


def check_cover(moc, ranges, ra, dec):
    ids, is_inside = htm_id(ra, dec), holds_by_healpy(moc, ra, dec)
    at = ranges[np.searchsorted(ranges["lo"], ids, side="right") - 1]
    is_covered = (at["lo"] <= ids) & (ids <= at["hi"])
    assert is_inside.any()
    assert is_covered[is_inside].all()
    assert is_inside[is_covered & at["is_inner"]].all()
    return is_covered.sum() / is_inside.sum(), (is_covered & at["is_inner"]).sum() / is_inside.sum()


@pytest.mark.parametrize("seed", range(3))
def test_a_cover_is_conservative_and_close(seed):
    for moc in (mixed_moc(seed), mixed_moc(seed).complement()):
        for max_ranges in (1, 30, 20_000):
            ranges = cover(moc, max_ranges)
            assert len(ranges) <= max_ranges
            check_cover(moc, ranges, *edge_points(30_000, seed))
        outer, inner = check_cover(moc, ranges, *sky_points(30_000, seed))
        assert 0.85 < inner <= outer < 1.15


@pytest.mark.parametrize("order", [3, 12, 20, 29])
def test_a_cover_holds_single_cells_on_every_kind_of_edge(order):
    ra, dec = edge_points(1024, order)
    moc = MOC.from_healpix_cells(healpy_cells(ra, dec, order), order, max_depth=order)
    check_cover(moc, cover(moc, 30_000), ra, dec)
    holes = cover(moc.complement(), 30_000)
    check_cover(moc.complement(), holes, *np.c_[[ra, dec], sky_points(100, 1)])


@pytest.mark.parametrize("order", [4, 7, 11])
def test_a_cover_is_right_all_along_the_edges_of_its_cells(order):
    """Each trixel's rectangle is only just large enough there, the more so near a pole."""
    ra, dec = sky_points(120, order)
    dec[60:] = np.resize([89.9, -89, 86, -80, 41.8, -42], 60)
    cells = np.unique(healpy_cells(ra, dec, order))
    moc = MOC.from_healpix_cells(cells, order, max_depth=order)
    edges = np.moveaxis(healpy.boundaries(1 << order, cells, step=100, nest=True), 1, 2)
    jitter = np.random.default_rng(order).normal(size=edges.shape) * 1e-5 / 2**order
    points = healpy.vec2ang((edges + jitter).reshape(-1, 3), lonlat=True)
    for each in (moc, moc.complement()):
        for trixels_in_cell in (1, 16, 256):
            check_cover(each, cover(each, 0, 1 / 4**order / trixels_in_cell), *points)


@pytest.mark.parametrize("name", SAMPLE_NAMES)
def test_the_three_modes(name):
    region = sample(name)
    order = 24 if name == "tiny circle" else 4 if region.area_deg2 > 1000 else 8
    found = {mode: Cells.from_region(region, order, mode) for mode in ("outer", "inner", "center")}
    outer, inner, center = (
        np.sort(each.to_mocpy(order).flatten()).astype(int) for each in found.values()
    )
    near = np.unique(np.r_[outer, healpy.get_all_neighbours(1 << order, outer, nest=True).ravel()])
    near = near[near >= 0]
    centers = healpy.pix2ang(1 << order, near, nest=True, lonlat=True)
    assert np.array_equal(center, near[region.contains(*centers)])
    corners = np.moveaxis(healpy.boundaries(1 << order, near, step=8, nest=True), 1, 2)
    is_held = region.contains(*healpy.vec2ang(corners.reshape(-1, 3), lonlat=True)).reshape(-1, 32)
    assert np.isin(near[is_held.any(axis=1)], outer).all()
    assert is_held[np.isin(near, inner)].all()
    strip_deg2 = (SKY_DEG2 / 12) ** 0.5 / 2**order * region.perimeter_deg + 1e-9
    assert -1e-9 <= found["outer"].area_deg2 - region.area_deg2 <= strip_deg2
    assert -1e-9 <= region.area_deg2 - found["inner"].area_deg2 <= strip_deg2


def test_a_speck_and_a_pinhole_are_not_missed():
    speck = Region.circle(33.3, 44.4, 1e-7)
    assert Cells.from_region(speck, 2, "outer").area_deg2 == pytest.approx(SKY_DEG2 / 192)
    assert Cells.from_region(~speck, 2, "inner").area_deg2 == pytest.approx(SKY_DEG2 * 191 / 192)


@pytest.mark.parametrize("tolerance_arcsec", [None, 30, 1000])
@pytest.mark.parametrize("text", ["0/0 12/", "0/4 10", "1/3 5 20 44 3/700"])
def test_polygons_keep_their_tolerance_on_coarse_cells(text, tolerance_arcsec):
    moc = MOC.from_string(text)
    region = Cells.from_mocpy(moc).to_region(tolerance_arcsec)
    reach_deg = (tolerance_arcsec or 1) / 3600
    grown, shrunk = region.buffer(reach_deg), region.buffer(-reach_deg)
    for order, cell in zip(*np.array([divided(each) for each in moc.uniq_hpx]).T, strict=True):
        edge = healpy.vec2ang(healpy.boundaries(1 << order, cell, 500, True).T, lonlat=True)
        assert grown.contains(*edge).all()
        assert not shrunk.contains(*edge).any()


def divided(uniq):
    order = (int(uniq).bit_length() - 3) // 2
    return order, int(uniq) - (4 << 2 * order)
