import healpy
import numpy as np
import pytest
from healpix_support import flat_probability, mixed_moc

from htmcore import SkyMap
from htmcore._vectors import angle_deg, to_vectors
from htmcore.sky import SkyPlot


@pytest.mark.parametrize("frame", ["icrs", pytest.param("galactic", marks=pytest.mark.slow)])
def test_a_bell_curve_has_its_peak_and_its_contours_in_place(frame):
    sky_map = SkyMap(flat_probability(7, 120, -20, 5), nested=True)
    plot = SkyPlot.around(sky_map, frame=frame).sky_map(sky_map)
    assert plot.axes.images[0].get_array().max() == pytest.approx(1 / (2 * np.pi * 25), rel=0.01)
    contours = [each for each in plot.axes.collections if hasattr(each, "levels")]
    for contour, level in zip(contours, (0.9, 0.5), strict=True):
        points = plot._view.unproject(*contour.get_paths()[0].vertices.T)
        radius_deg = 5 * np.sqrt(-2 * np.log(1 - level))
        assert abs(angle_deg(points, to_vectors(120, -20)) - radius_deg).max() < 0.5
    labels = [text.get_text() for text in plot.axes.get_legend().get_texts()]
    assert labels[0] == f"90%: {sky_map.area_deg2(0.9):.3g} deg²"


@pytest.mark.slow
def test_the_command_draws_maps_beside_regions(cli, tmp_path):
    healpy.write_map(tmp_path / "map.fits", flat_probability(4), nest=True, coord="C")
    mixed_moc(1, 4, 20).save(tmp_path / "moc.fits")
    shapes = tmp_path / "map.fits", tmp_path / "moc.fits", "CIRCLE J2000 120 -20 60"
    result = cli("plot", *shapes, "--contour", 0.68, "-o", tmp_path / "sky.svg")
    drawn = (tmp_path / "sky.svg").read_text()
    assert result.code == 0 and "68%" in drawn and "moc.fits" in drawn and "90%" not in drawn


def test_one_level_needs_no_list():
    plot = SkyPlot().sky_map(SkyMap(flat_probability(3, width_deg=12), nested=True), levels=0.68)
    assert [text.get_text()[:4] for text in plot.axes.get_legend().get_texts()] == ["68%:"]
