import pickle

import astropy.units as u
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from format_samples import DEG2_PER_SR, SKY_DEG2, sky_points
from healpix_support import blob, flat_probability, healpy_cells, holds, mixed_moc
from mocpy import MOC

from htmcore import Region, SkyMap
from htmcore.errors import InvalidValueError


def test_levels_and_regions_agree_with_a_sum_over_the_cells():
    values = flat_probability(5)
    sky_map = pickle.loads(pickle.dumps(SkyMap(7 * values, nested=True)))
    rank = np.argsort(-values)
    levels = np.empty_like(values)
    levels[rank] = np.cumsum(values[rank])
    ra, dec = sky_points(5000, 1)
    cells = healpy_cells(ra, dec, 5)
    assert np.array_equal(sky_map.value(ra, dec), 7 * values[cells])
    assert sky_map.credible_level(ra, dec) == pytest.approx(levels[cells], rel=1e-12)
    for level in (0.01, 0.5, 0.9):
        expected = rank[: np.searchsorted(levels[rank], level) + 1]
        moc = sky_map.credible_moc(level)
        assert sorted(moc.flatten()) == sorted(expected)
        assert np.array_equal(sky_map.contains(ra, dec, level=level), np.isin(cells, expected))
        assert sky_map.area_deg2(level) == pytest.approx(len(expected) * SKY_DEG2 / len(values))
        assert sky_map.probability(moc) == pytest.approx(values[expected].sum(), rel=1e-12)
    position = SkyCoord(120 * u.deg, -20 * u.deg).galactic
    assert sky_map.credible_level(position) == pytest.approx(levels[healpy_cells(120, -20, 5)])
    assert np.isnan(sky_map.credible_level(0, 91)) and sky_map.contains(0, 91, level=1) is False


def test_equally_dense_cells_go_together():
    sky_map = SkyMap([0.4, 0.2, 0, 0.2, 0.2, np.nan] + [0] * 6)
    areas = [sky_map.area_deg2(level) * 12 / SKY_DEG2 for level in (0.3, 0.5, 1)]
    assert areas == pytest.approx([1, 4, 4])


@pytest.mark.parametrize("frame", ["icrs", pytest.param("galactic", marks=pytest.mark.slow)])
def test_the_probability_in_a_region_is_that_of_its_part_of_each_cell(frame):
    values = np.random.default_rng(1).uniform(0, 1, 192)
    sky_map = SkyMap(values, frame=frame)
    mask = sky_map.mask(tolerance_arcsec=600)
    assert mask.areas_deg2.sum() == pytest.approx(SKY_DEG2, rel=1e-12)
    cells = [SkyMap(np.arange(192) == i, frame=frame).region() for i in range(192)]
    shapes = [Region.circle(10, 20, 30), Region.radec_box(0, 45, -10, 30), Region.box(3, 80, 2, 2)]
    for region in [*shapes, Region.circle(1, 2, 1e-8), Region.whole_sky(), Region.empty()]:
        areas_deg2 = [(region & cell).area_deg2 for cell in cells]
        expected = values @ areas_deg2 / values.sum() * 192 / SKY_DEG2
        assert sky_map.probability(region) == pytest.approx(expected, rel=2e-4, abs=0)
    moc = mixed_moc(1, 4, 20)
    expected = sky_map.probability(SkyMap.from_moc(moc).region())
    assert sky_map.probability(moc) == pytest.approx(expected, rel=1e-3)


def test_a_long_edge_through_a_narrow_peak():
    moc = MOC.from_cone(40 * u.deg, 0 * u.deg, radius=0.6 * u.deg, max_depth=11)
    cells = moc.flatten().astype(np.int64)
    values = blob(40, 0, healpy.pix2vec(2048, cells, nest=True), 0.1)
    sky_map = SkyMap._from_ranges(cells << 36, (cells + 1) << 36, values, 11, "icrs")
    one_sigma_north = Region.radec_box(0, 360, 0.1, 90)
    assert sky_map.probability(one_sigma_north) == pytest.approx(0.158655, abs=3e-3)


def test_a_galactic_map_is_exact_for_points_and_covered_by_its_moc():
    values = flat_probability(4)
    sky_map = SkyMap(values, nested=True, frame="galactic")
    ra, dec = sky_points(50_000, 2)
    turned = SkyCoord(ra * u.deg, dec * u.deg).galactic
    assert np.array_equal(
        sky_map.value(ra, dec), values[healpy_cells(turned.l.deg, turned.b.deg, 4)]
    )
    moc, is_inside = sky_map.credible_moc(0.9), sky_map.contains(ra, dec, level=0.9)
    assert holds(moc, ra, dec)[is_inside].all()
    assert 1 < moc.sky_fraction * SKY_DEG2 / sky_map.area_deg2(0.9) < 1.25
    assert np.array_equal(sky_map.region(0.9).contains(ra, dec), is_inside)
    assert np.isnan(sky_map.value([0, np.inf], [95, 0])).all()


def test_a_moc_is_a_map_of_ones():
    moc = mixed_moc(3, 12)
    sky_map = SkyMap.from_moc(moc)
    ra, dec = sky_points(50_000, 3)
    assert np.array_equal(sky_map.contains(ra, dec), holds(moc, ra, dec))
    assert np.array_equal(sky_map.value(ra, dec), holds(moc, ra, dec))
    assert sky_map.moc() == moc and sky_map.order == 12 and not sky_map.is_probability
    assert SkyMap.from_moc(MOC.new_empty(3)).area_deg2() == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SkyMap(np.ones(13)), "12 × 4ᵏ"),
        (lambda: SkyMap(["a"] * 12), "must be numbers"),
        (lambda: SkyMap(np.ones(12), frame="fk4"), "unknown frame"),
        (lambda: SkyMap(np.ones(12)).credible_moc(90), "at most 1, not 90"),
        (lambda: SkyMap(np.arange(12) - 1).credible_moc(0.9), "negative"),
        (lambda: SkyMap(np.zeros(12)).probability(Region.whole_sky()), "all zero"),
        (lambda: SkyMap(flat_probability(3)).contains(1, 2), "give the credible level"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InvalidValueError, match=message):
        call()


def test_the_real_map_and_the_real_moc(shared_data):
    path = shared_data / "healpix" / "bayestar.multiorder.fits"
    galex_path = shared_data / "healpix" / "P-GALEXGR6-AIS-FUV.fits"
    sky_map, table = SkyMap.read(path), Table.read(path)
    table.sort("PROBDENSITY", reverse=True)
    areas_sr = np.pi / 3 / 4 ** (np.log2(table["UNIQ"] // 4) // 2)
    sums = np.cumsum(areas_sr * table["PROBDENSITY"])
    for level, area_deg2 in ((0.5, 10.166600), (0.9, 53.085323)):
        summed_deg2 = areas_sr[: np.searchsorted(sums, level) + 1].sum() * DEG2_PER_SR
        assert sky_map.area_deg2(level) == pytest.approx(summed_deg2, rel=1e-12)
        assert sky_map.area_deg2(level) == pytest.approx(area_deg2, abs=1e-6)
    assert sky_map.value([318, 319], [5, 7]) == pytest.approx([231.336831, 21.793984])
    assert sky_map.credible_level([318, 319], [5, 7]) == pytest.approx([0.0421, 0.800515], abs=1e-6)
    assert sky_map.probability(galex_path) == pytest.approx(0.836237732172, abs=1e-11)
    galex, (ra, dec) = SkyMap.read(galex_path), sky_points(1_000_000, 4)
    assert galex.area_deg2() == pytest.approx(28138.788220, abs=1e-6)
    assert np.array_equal(galex.contains(ra, dec), holds(MOC.from_fits(galex_path), ra, dec))
