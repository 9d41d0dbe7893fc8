import healpy
import numpy as np
import pytest
from astropy.io import fits
from format_samples import SKY_DEG2, cap_area_deg2, sky_points
from healpix_support import flat_probability, holds, mixed_moc
from mocpy import MOC

from htmcore import Mask, SkyMap, htm_id

CIRCLE = "CIRCLE J2000 10 20 120"


def test_writing_a_moc_tells_its_order_and_how_far_the_area_moved(cli, tmp_path):
    for mode, sign in (("outer", 1), ("inner", -1)):
        path = tmp_path / f"{mode}.fits"
        result = cli("region", "convert", CIRCLE, path, "--moc-mode", mode)
        moc = MOC.from_fits(path)
        change = 100 * (moc.sky_fraction * SKY_DEG2 / cap_area_deg2(2) - 1)
        assert 0 < sign * change < 1
        for said in (result.err, "".join(fits.getheader(path, 1)["HISTORY"])):
            assert f"order {moc.max_order} ({mode})" in said and f"{change:+.3g}%" in said
    assert "order 3" in cli("region", "convert", CIRCLE, "--to", "moc-ascii", "--moc-order", 3).err
    assert "inner or center" in cli("region", "convert", CIRCLE, path, "--moc-mode", "x").err


def test_mocs_stay_exact(cli, tmp_path):
    a, b = mixed_moc(1), mixed_moc(2, 10)
    paths = tmp_path / "a.fits", tmp_path / "b.moc"
    a.save(paths[0])
    paths[1].write_text(b.to_string())
    for command, expected in (("union", a | b), ("intersect", a & b), ("subtract", a - b)):
        result = cli("region", command, *paths, "--to", "moc-ascii")
        assert MOC.from_string(result.out) == expected and "the same" in result.err
    area_deg2 = float(cli("region", "area", paths[0]).out)
    assert area_deg2 == pytest.approx(a.sky_fraction * SKY_DEG2, rel=1e-13)

    def degraded(mode):
        options = "--to", "moc-ascii", "--moc-order", 3, "--moc-mode", mode
        return MOC.from_string(cli("region", "convert", paths[0], *options).out)

    assert degraded("outer") == a.degrade_to_order(3)
    assert degraded("inner") == a.complement().degrade_to_order(3).complement()
    assert np.array_equal(
        np.sort(degraded("center").flatten()),
        np.flatnonzero(np.isin(np.arange(768) * 1024 + 768, a.flatten())),
    )

    lines = cli("region", "cover", paths[0]).out.split()[1:]
    lo, hi = np.array([line.split(",")[:2] for line in lines], np.int64).T
    ra, dec = sky_points(5000, 1)
    ids = htm_id(ra, dec)[holds(a, ra, dec), None]
    assert ((lo <= ids) & (ids <= hi)).any(axis=1).all()


def test_a_map_of_probability_needs_a_level(cli, tmp_path):
    healpy.write_map(tmp_path / "map.fits", flat_probability(5), nest=True, coord="C")
    assert "--level 0.9" in cli("region", "area", tmp_path / "map.fits").err
    assert "needs a map" in cli("region", "area", CIRCLE, "--level", 0.9).err
    cli("region", "convert", tmp_path / "map.fits", tmp_path / "90.fits", "--level", 0.9)
    assert MOC.from_fits(tmp_path / "90.fits") == SkyMap.read(tmp_path / "map.fits").credible_moc(
        0.9
    )


def test_a_mask_keeps_its_weights_in_mangle(cli, tmp_path):
    healpy.write_map(tmp_path / "mask.fits", np.arange(48) % 3 / 2, coord="C")
    cli("region", "convert", tmp_path / "mask.fits", tmp_path / "mask.ply", "--tolerance", 60)
    centers = healpy.pix2ang(2, np.arange(48), lonlat=True)
    assert np.array_equal(Mask.read(tmp_path / "mask.ply").weight(*centers), np.arange(48) % 3 / 2)
