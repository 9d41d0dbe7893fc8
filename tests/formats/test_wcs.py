import csv
import gzip
import io

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable
from astropy.wcs.utils import wcs_to_celestial_frame
from format_samples import SKY_DEG2, assert_same

from htmcore import Region, formats
from htmcore.errors import ParseError, ShapeError

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")

SIP = {"A_ORDER": 3, "B_ORDER": 3, "A_0_2": 2e-4, "B_2_0": -1e-4, "B_3_0": 3e-6}


def header(types=("RA---TAN", "DEC--TAN"), size=(200, 100), scale=1e-3, at=(10, 20), **cards):
    result = fits.Header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 2})
    for axis in (1, 2):
        result[f"NAXIS{axis}"] = size[axis - 1]
    for axis in (1, 2):
        result[f"CTYPE{axis}"] = types[axis - 1]
        result[f"CRPIX{axis}"] = size[axis - 1] / 2 + 0.5
        result[f"CRVAL{axis}"] = at[axis - 1]
        result[f"CDELT{axis}"] = scale * (-1) ** axis
    result.update(cards)
    return result


def footprint(header, **options):
    return formats.parse(header.tostring(sep="\n"), None, **options)


def assert_holds_just_the_pixels(region, wcs, size, margin_pixels=0.012):
    def edge(inward):
        x, y = (np.linspace(inward - 0.5, n - 0.5 - inward, 1501) for n in size)
        return wcs.pixel_to_world(
            np.concatenate([x, x, np.full_like(y, x[0]), np.full_like(y, x[-1])]),
            np.concatenate([np.full_like(x, y[0]), np.full_like(x, y[-1]), y, y]),
        )

    assert region.contains(edge(margin_pixels)).all()
    assert region.contains(edge(min(size) / 3)).all()
    assert not region.contains(edge(-margin_pixels)).any()


@pytest.mark.parametrize(
    "cards",
    [
        header(),
        header(at=(0, 90), CROTA2=30),
        header(("RA---TAN-SIP", "DEC--TAN-SIP"), **SIP),
        header(("DEC--SIN", "RA---SIN"), scale=0.1),
        header(("GLON-CAR", "GLAT-CAR"), scale=0.5, at=(0, 0)),
        header(("RA---ZEA", "DEC--ZEA"), size=(150, 150), scale=1),
        header(RADESYS="FK4", EQUINOX=1950.0),
    ],
    ids=["tan", "pole", "sip", "swapped", "galactic", "over a hemisphere", "fk4"],
)
def test_a_footprint_holds_the_pixels_and_no_others(cards):
    # Towards the rim of the widest image, a pixel is much thinner than the average one.
    margin = 0.05 if cards["CTYPE1"] == "RA---ZEA" else 0.012
    size = cards["NAXIS1"], cards["NAXIS2"]
    assert_holds_just_the_pixels(footprint(cards), WCS(cards), size, margin)


@pytest.mark.parametrize(
    ("unit", "per_degree"),
    [("degree", 1), ("Degrees", 1), ("DEG", 1), ("arcsecond", 3600), ("ARC-MINUTES", 60)],
)
def test_units_as_whole_words(unit, per_degree):
    at, scale = (10 * per_degree, 20 * per_degree), 1e-3 * per_degree
    cards = header(at=at, scale=scale, CUNIT1=unit, CUNIT2=unit)
    for region in (footprint(cards), formats.from_bytes(cards.tostring().encode() + bytes(20160))):
        assert_holds_just_the_pixels(region, WCS(header()), (200, 100))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("code", ["TAN-SIP", "TPV", "TAN", "TPV-SIP"])
def test_a_distortion_that_is_given_twice_is_applied_once(code):
    """These PV terms are SIP's, in degrees."""
    pv = {"PV1_1": 1.0, "PV1_6": -0.2, "PV2_1": 1.0, "PV2_6": -0.1, "PV2_10": -3.0}
    region = footprint(header((f"RA---{code}", f"DEC--{code}"), **SIP, **pv))
    truth = WCS(header(("RA---TAN-SIP", "DEC--TAN-SIP"), **SIP))
    assert_holds_just_the_pixels(region, truth, (200, 100))


@pytest.mark.parametrize("turn", [{"CROTA2": 30}, {"PC1_2": 0.5, "PC2_1": -0.25}])
def test_tpv_that_distorts_nothing(turn):
    region = footprint(header(("RA---TPV", "DEC--TPV"), PV1_1=1.0, PV2_1=1.0, **turn))
    assert_holds_just_the_pixels(region, WCS(header(**turn)), (200, 100))


def test_an_undistorted_image_has_four_edges():
    assert [len(loop.arcs) for loop in footprint(header()).outline()] == [4]


def test_the_tolerance_is_followed():
    cards = header(("RA---TAN-SIP", "DEC--TAN-SIP"), **SIP)
    fine, coarse = (footprint(cards, tolerance_arcsec=arcsec) for arcsec in (0.0036, 1.8))
    assert_holds_just_the_pixels(fine, WCS(cards), (200, 100), 0.0012)
    assert_holds_just_the_pixels(coarse, WCS(cards), (200, 100), 0.6)
    assert len(coarse.outline()[0].arcs) < len(fine.outline()[0].arcs) / 5


def test_ecliptic_coordinates():
    center = SkyCoord(10, 20, unit="deg", frame="barycentricmeanecliptic").icrs
    found = footprint(header(("ELON-TAN", "ELAT-TAN"))).centroid()
    assert found == pytest.approx((center.ra.deg, center.dec.deg), abs=1e-8)


@pytest.mark.parametrize(("code", "size"), [("CAR", (360, 180)), ("AIT", (330, 166))])
def test_an_all_sky_map(code, size):
    cards = header((f"RA---{code}", f"DEC--{code}"), size, scale=1, at=(0, 0))
    assert footprint(cards).area_deg2 == pytest.approx(SKY_DEG2, rel=1e-9)


def test_a_strip_round_the_sky():
    cards = header(("RA---CAR", "DEC--CAR"), (360, 20), scale=1, at=(0, 0))
    assert_same(footprint(cards), Region.radec_box(0, 360, -10, 10), 36)


def test_every_extension_counts(tmp_path):
    plane = np.zeros((100, 200), np.int16)
    cube = header(at=(12, 20), CTYPE3="FREQ", CRVAL3=1e9, CDELT3=1e6, CRPIX3=1)
    fits.HDUList(
        [
            fits.PrimaryHDU(),
            fits.ImageHDU(plane, header()),
            fits.ImageHDU(plane, header()),
            fits.ImageHDU(plane),
            fits.BinTableHDU.from_columns([fits.Column("x", "D", array=[1])]),
            fits.CompImageHDU(plane, fits.ImageHDU(plane, header(at=(11, 20))).header),
            fits.ImageHDU(np.stack([plane, plane]), cube),
        ]
    ).writeto(tmp_path / "mosaic.fits.gz")
    chips = [header(at=(ra, 20)) for ra in (10, 11, 12)]
    expected = Region.union_all(map(footprint, chips))
    assert_same(Region.read(tmp_path / "mosaic.fits.gz"), expected)
    assert_same(
        formats.parse("\n".join(chip.tostring(sep="\n") for chip in chips), "wcs"), expected
    )


@pytest.mark.filterwarnings("ignore")
def test_a_mosaic_that_is_cut_short_does_not_lose_chips(tmp_path):
    plane, file = np.random.default_rng(0).random((100, 200)), io.BytesIO()
    chips = [fits.ImageHDU(plane, header(at=(ra, 20))) for ra in (10, 11)]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto(file)
    data, path = file.getvalue(), tmp_path / "mosaic.fits"
    second = data.rindex(b"XTENSION")
    for damaged, message in [
        (data[: second - 5000], "cut short in HDU 1"),
        (data[: second + 500], "cut short in HDU 2"),
        (data[:second] + b"?" * 30 + data[second + 30 :], "damaged in HDU 2"),
        (gzip.compress(data, 1)[:100_000], "compressed data is damaged"),
    ]:
        path.write_bytes(damaged)
        with pytest.raises(ParseError, match=message):
            Region.read(path)
    for harmless in (data + bytes(2880), data + b"\n", data[:-100]):
        assert formats.from_bytes(harmless) == formats.from_bytes(data)
    assert formats.from_bytes(header().tostring().encode()) == footprint(header())


def test_distortion_tables_are_followed_and_missed_aloud(tmp_path):
    wcs = WCS(header())
    table = np.random.default_rng(1).uniform(-1, 1, (6, 11)).astype(np.float32)
    wcs.cpdis1 = wcs.cpdis2 = DistortionLookupTable(table, (1, 1), (0, 0), (20, 20))
    hdus = wcs.to_fits()
    hdus[0].data = np.zeros((100, 200), np.uint8)
    hdus.writeto(tmp_path / "image.fits")
    assert_holds_just_the_pixels(Region.read(tmp_path / "image.fits"), wcs, (200, 100), 0.015)
    with pytest.warns(UserWarning, match="distortion tables"):
        assert_same(footprint(hdus[0].header), footprint(header()))


def test_a_header_saved_another_way_reads_alike():
    text = header(CUNIT1="DEG").tostring(sep="\n")
    trimmed = "\r\n".join(line.rstrip() for line in text.lower().splitlines())
    for data in (trimmed.encode("utf-16"), header().tostring(padding=False).encode()):
        assert formats.from_bytes(data) == footprint(header())


def test_headers_listed_without_end_cards_are_kept_apart():
    chips = [header(at=(ra, 20)) for ra in (10, 11)]
    first, second = (chip.tostring(sep="\n", endcard=False, padding=False) for chip in chips)
    cards = second.partition("\n")[2]
    listing = f"# HDU 0 in a.fits:\n{first}\n\n# HDU 1 in a.fits:\nXTENSION= 'IMAGE'\n{cards}"
    assert_same(formats.parse(listing, None), Region.union_all(map(footprint, chips)))
    with pytest.raises(ParseError, match="line 20: CRVAL1 has another value already"):
        formats.parse(f"{first}\n{cards}", None)


def test_irafs_distortion_survives_as_text():
    cards = header(("RA---TNX", "DEC--TNX"), CD1_1=-1e-3, CD2_2=1e-3)
    for axis, name in enumerate(("lng", "lat"), start=1):
        del cards[f"CDELT{axis}"]
        terms = f'{name}cor = "3. 3. 3. 2. -1. 1. -1. 1. 0.001 0. 0.1 0. 0.1 0.1 "'
        text = f"wtype=tnx axtype={('ra', 'dec')[axis - 1]} {terms}"
        cards[f"WAT{axis}_001"], cards[f"WAT{axis}_002"] = text[:68], text[68:]
    assert_holds_just_the_pixels(footprint(cards), WCS(cards), (200, 100))


@pytest.mark.parametrize("keyword", ["CRVAL1", "CRPIX2", "CDELT2"])
def test_a_lost_card_is_not_given_the_standards_default(keyword):
    cards = header(size=(20, 10))
    del cards[keyword]
    with pytest.raises(ParseError, match=f"has no {keyword}"):
        footprint(cards)


def test_doubtful_distortion_warns_and_prints_nothing(capfd):
    with pytest.warns(UserWarning, match="SIP"):
        found = footprint(header(**SIP))
    assert found == footprint(header(("RA---TAN-SIP", "DEC--TAN-SIP"), **SIP))
    assert capfd.readouterr().out == ""


@pytest.mark.filterwarnings("ignore")
def test_a_broken_card_that_is_not_needed_does_no_harm():
    data = header(AIRMASS=1.25).tostring().replace("1.25", "1,2x").encode() + bytes(20160)
    assert formats.from_bytes(data) == footprint(header())


def test_headers_without_a_footprint_are_refused():
    with pytest.raises(ParseError, match="celestial WCS"):
        footprint(header(("LINEAR", "LINEAR")))
    with pytest.raises(ParseError, match="line 8: CRVAL1 must be a number"):
        footprint(header(CRVAL1="ten"))
    with pytest.raises(ParseError, match="header at line 1: cannot use the WCS"):
        footprint(header(("RA---XYZ", "DEC--XYZ")))
    with pytest.raises(ShapeError, match="off the sky"):
        footprint(header(("RA---SIN", "DEC--SIN"), scale=1))


@pytest.mark.filterwarnings("ignore:the header refers to distortion tables")
def test_published_headers(shared_data):
    with (shared_data / "wcs/corners_astropy.csv").open() as file:
        corners = list(csv.DictReader(file))
    paths = sorted((shared_data / "wcs").glob("*.hdr"))
    assert len(paths) == 6
    for path in paths:
        cards = fits.Header.fromtextfile(path)
        if path.name.startswith("hst"):
            cards.update(NAXIS1=4096, NAXIS2=2048)
            region = footprint(cards)
        else:
            region = Region.read(path)
        for keyword in ("CPDIS*", "DP*", "D2IM*", "AXISCORR*"):
            del cards[keyword]
        assert_holds_just_the_pixels(region, WCS(cards), (cards["NAXIS1"], cards["NAXIS2"]))

        *stated, center = [
            (float(r["ra"]), float(r["dec"])) for r in corners if r["header"] == path.stem
        ]
        assert region.contains(*center)
        for corner in stated:
            position = SkyCoord(*corner, unit="deg", frame=wcs_to_celestial_frame(WCS(cards)))
            nearby = Region.circle(position, radius_deg=1e-7)
            assert 0.15 < (nearby & region).area_deg2 / nearby.area_deg2 < 0.35
