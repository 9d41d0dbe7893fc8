"""Reading, writing and resampling images, against a sky whose value is known everywhere."""

import gzip

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image
from sky_support import gradient, gradient_on, uniform_points, wcs_header

from htmcore import projection
from htmcore.errors import InvalidValueError, ParseError
from htmcore.sky import SkyImage, octahedral_header, read_image, tile_image

TAN = ("RA---TAN", "DEC--TAN")
SIP = {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 4e-4, "B_1_1": -3e-4}
HEADERS = {
    "across RA 0": wcs_header(TAN, (0.5, 20), 0.1, (60, 80), CROTA2=30),
    "south pole": wcs_header(("RA---ZEA", "DEC--ZEA"), (0, -90), 0.5, (64, 64)),
    "galactic": wcs_header(("GLON-SIN", "GLAT-SIN"), (120, -20), 0.2, (50, 50)),
    "fk4": wcs_header(TAN, (200, 50), 0.1, (40, 40), RADESYS="FK4", EQUINOX=1950.0),
    "swapped axes": wcs_header(TAN[::-1], (20, 100), 0.1, (30, 50)),
    "distorted": wcs_header(("RA---TAN-SIP", "DEC--TAN-SIP"), (50, 5), 0.1, (90, 90), **SIP),
}


@pytest.fixture(scope="module")
def whole_sky():
    lon, lat = 179.75 - np.arange(720) / 2, 89.75 - np.arange(360)[:, None] / 2
    return SkyImage.plate_carree(gradient(lon, lat))


@pytest.mark.parametrize("code", ["TOT", "TEA", "TOA", "CAH"])
@pytest.mark.parametrize("frame", ["icrs", "galactic"])
def test_octahedral_images_are_written_and_read(tmp_path, whole_sky, code, frame):
    whole_sky.write(tmp_path / "sky.fits", octahedral_header(code, 200, frame=frame))

    data, header = fits.getdata(tmp_path / "sky.fits", header=True)
    assert header["CTYPE1"] == {"icrs": "RA---", "galactic": "GLON-"}[frame] + code
    assert (header["CRVAL1"], header["CRVAL2"], header["CRPIX1"]) == (0, 90, 100.5)
    side_deg = {"TOT": 198.478, "TEA": 203.108, "TOA": 180, "CAH": 486.171}[code]
    assert 200 * header["CDELT1"] == pytest.approx(side_deg, abs=1e-3)
    rows, columns = np.indices(data.shape) + 1
    x, y = (
        np.radians(header[f"CDELT{i}"] * (p - header[f"CRPIX{i}"]))
        for i, p in ((1, columns), (2, rows))
    )
    icrs = SkyCoord(*projection.inverse(code, x, y), unit="deg", frame=frame).icrs
    np.testing.assert_allclose(data, gradient(icrs.ra.deg, icrs.dec.deg), atol=5e-3)

    ra, dec = uniform_points(5000)
    values = read_image(tmp_path / "sky.fits").sample(ra, dec, interpolation="bilinear")
    assert np.isnan(values).mean() <= (0.02 if code == "CAH" else 0)
    assert np.nanmax(abs(values - gradient(ra, dec))) < (0.15 if code == "CAH" else 0.04)


def test_skyviews_mirrored_images_and_single_tiles_are_read(whole_sky):
    header = octahedral_header("TOA", 512)
    data = whole_sky.resample(header)
    ra, dec = uniform_points(2000)
    expected = SkyImage.from_array(data, header).sample(ra, dec)

    mirrored = header.copy()
    mirrored.update(CDELT1=-header["CDELT1"], CRVAL2=5156.62)
    assert np.array_equal(SkyImage.from_array(data[:, ::-1], mirrored).sample(ra, dec), expected)

    header.update(CRPIX1=0.5, CRPIX2=0.5)  # tile (1, 1, 0)
    in_tile = SkyImage.from_array(data[256:, 256:], header).sample(ra, dec)
    np.testing.assert_array_equal(in_tile, np.where(ra < 90, expected, np.nan))


def test_interpolation_continues_across_the_squares_edges():
    header = octahedral_header("TOT", 8)
    image = SkyImage.from_array(np.random.default_rng(0).random((8, 8)), header)
    for ra in (0, 90, 180, 270):
        west, east = (image.sample(ra + d, -40, interpolation="bilinear") for d in (-1e-7, 1e-7))
        assert west == pytest.approx(east, abs=1e-6)


@pytest.mark.parametrize("name", HEADERS)
def test_resampling_into_and_out_of_any_wcs(tmp_path, whole_sky, name):
    header = HEADERS[name]
    expected = gradient_on(header)
    toast = SkyImage.from_array(whole_sky.resample(grid := octahedral_header("TOA", 256)), grid)
    misses = abs(toast.resample(header) - expected)
    assert np.median(misses) < 1e-3
    assert misses.max() < 0.07 * 0.4  # half a pixel, where the map kinks on the faces' edges
    assert np.array_equal(toast.resample(WCS(header)), toast.resample(header))

    fits.writeto(tmp_path / "field.fits", expected, header)
    field = read_image(tmp_path / "field.fits")
    assert np.array_equal(field.resample(header, interpolation="nearest"), expected)
    ra, dec = uniform_points(20_000)
    values = field.sample(ra, dec)
    assert np.nanmax(abs(values - gradient(ra, dec))) < 0.03
    assert np.isfinite(values).mean() < 1.5 * expected.size * header["CDELT2"] ** 2 / 41253 + 5e-4


def test_a_pyramid_is_resampled_from_the_level_that_suits(tmp_path, whole_sky):
    tile_image(whole_sky, tmp_path, depth=1, interpolation="bilinear")
    pyramid = read_image(tmp_path)
    for header in (HEADERS["across RA 0"], HEADERS["south pole"]):
        assert abs(pyramid.resample(header) - gradient_on(header)).max() < 0.01

    for path in tmp_path.glob("1/*/*.fits"):
        path.unlink()
    coarse = wcs_header(("RA---AIT", "DEC--AIT"), (0, 0), 2, (90, 180))
    np.testing.assert_allclose(
        read_image(tmp_path).resample(coarse), gradient_on(coarse), atol=0.02
    )
    assert np.isnan(read_image(tmp_path).resample(HEADERS["galactic"])).all()


def test_a_cylindrical_map_may_start_at_any_longitude():
    header = wcs_header(("RA---CAR", "DEC--CAR"), (0, 0), 1, (180, 360), CRPIX1=0.5)
    data = gradient(-0.5 - np.arange(360), np.arange(180)[:, None] - 89.5)
    ra, dec = uniform_points(3000)
    image = SkyImage.from_array(data, header)
    assert abs(image.sample(ra, dec, interpolation="bilinear") - gradient(ra, dec)).max() < 0.02
    np.testing.assert_allclose(image.resample(header), data, atol=1e-9)


@pytest.mark.parametrize("frame", ["galactic", "ecliptic"])
def test_a_pictures_frame(frame):
    lon, lat = np.meshgrid(179.5 - np.arange(360), 89.5 - np.arange(180))
    name = {"galactic": "galactic", "ecliptic": "barycentricmeanecliptic"}[frame]
    icrs = SkyCoord(lon, lat, unit="deg", frame=name).icrs
    data = gradient(icrs.ra.deg, icrs.dec.deg)
    assert np.array_equal(SkyImage.plate_carree(data, frame=frame).sample(icrs), data)


@pytest.mark.parametrize("order", ["ring", "nested"])
def test_healpix_maps(tmp_path, order):
    from astropy_healpix import HEALPix

    icrs = SkyCoord(*HEALPix(32, order).healpix_to_lonlat(np.arange(12288)), frame="galactic").icrs
    values = gradient(icrs.ra.deg, icrs.dec.deg)
    values[5] = -1.6375e30
    table = fits.BinTableHDU.from_columns([fits.Column("T", "1024E", array=values.reshape(12, -1))])
    table.header.update(PIXTYPE="HEALPIX", ORDERING=order.upper())
    table.writeto(tmp_path / "map.fits")
    with pytest.raises(ParseError, match="no known COORDSYS"):
        read_image(tmp_path / "map.fits")
    image = read_image(tmp_path / "map.fits", frame="galactic")
    values[5] = np.nan
    np.testing.assert_allclose(image.sample(icrs), values, atol=1e-6)
    ra, dec = uniform_points(1000)
    assert (
        np.nanmax(abs(image.sample(ra, dec, interpolation="bilinear") - gradient(ra, dec))) < 0.06
    )


def test_scaled_integers_spare_axes_and_compression(tmp_path):
    header = wcs_header(TAN, (10, 10), 0.1, (2, 2))
    image = fits.ImageHDU(np.array([[[[1, 2], [-99, 4]]]], np.int16), header, name="SCI")
    image.header.update(BSCALE=0.5, BZERO=100, BLANK=-99)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(tmp_path / "a.fits")
    (tmp_path / "b").write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    for read in (read_image(tmp_path / "a.fits", extension="SCI"), read_image(tmp_path / "b")):
        np.testing.assert_allclose(read.resample(header), [[100.5, 101], [np.nan, 102]])


def test_only_the_grid_is_taken_from_a_target(tmp_path, whole_sky):
    header = wcs_header(("RA---TAN", "DEC--TAN"), (10, 20), 0.1, (30, 20))
    header.update(BUNIT="adu", BLANK=0, BZERO=100, DATAMAX=9)
    for target in (header, WCS(header)):
        whole_sky.write(tmp_path / "cut.fits", target, overwrite=True)
        data, written = fits.getdata(tmp_path / "cut.fits", header=True)
        assert not {"BUNIT", "BLANK", "BZERO", "DATAMAX"} & set(written)
        np.testing.assert_allclose(data, gradient_on(header), atol=0.01)
        np.testing.assert_allclose(data, gradient_on(written), atol=0.01)


def test_colours_survive_a_fits_file(tmp_path):
    colors = np.zeros((90, 180, 3), np.uint8)
    colors[:45], colors[45:] = (200, 10, 30), (0, 90, 255)
    Image.fromarray(colors).quantize(2).save(tmp_path / "sky.png")
    read_image(tmp_path / "sky.png").write(tmp_path / "sky.fits", octahedral_header("TEA", 64))
    found = read_image(tmp_path / "sky.fits").sample([10, 10, np.nan], [50, -50, 0])
    assert found.tolist() == [[200, 10, 30, 255], [0, 90, 255, 255], [0, 0, 0, 0]]


def test_files_that_cannot_be_placed(tmp_path):
    header = wcs_header(TAN, (10, 10), 0.1, (40, 40))
    fits.writeto(tmp_path / "plain.fits", np.zeros((4, 4)))
    fits.writeto(tmp_path / "cube.fits", np.zeros((5, 40, 40)), header)
    fits.writeto(
        tmp_path / "sun.fits",
        np.zeros((4, 4)),
        wcs_header(("HPLN-TAN", "HPLT-TAN"), (0, 0), 1, (4, 4)),
    )
    fits.writeto(
        tmp_path / "code.fits",
        np.zeros((4, 4)),
        wcs_header(("RA---XYZ", "DEC--XYZ"), (0, 0), 1, (4, 4)),
    )
    fits.writeto(tmp_path / "whole.fits", np.zeros((40, 40)), header)
    (tmp_path / "cut.fits").write_bytes((tmp_path / "whole.fits").read_bytes()[:5000])
    Image.new("RGB", (50, 50)).save(tmp_path / "square.png")
    (tmp_path / "words.png").write_text("not a picture")
    (tmp_path / "words.wtml").write_text("<Folder")
    for name, message in {
        "plain.fits": "neither an image with a WCS",
        "cube.fits": "cube of 5 planes",
        "sun.fits": "not in an equatorial",
        "code.fits": "WCS cannot be used",
        "cut.fits": "cut short",
        "square.png": "twice as wide",
        "words.png": "neither a FITS file nor a picture",
        "words.wtml": "not a WTML file",
    }.items():
        with pytest.raises(ParseError, match=message):
            read_image(tmp_path / name)
    with pytest.raises(InvalidValueError, match="states its own frame"):
        read_image(tmp_path / "whole.fits", frame="galactic")
