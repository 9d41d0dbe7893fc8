import io

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from format_samples import SAMPLE_NAMES, SKY_DEG2, points_around, sample, sky_points
from mocpy import MOC

from htmcore import Region, formats
from htmcore.errors import InvalidValueError, LimitError, ParseError


def holds(moc, ra, dec):
    return moc.contains_lonlat(ra * u.deg, dec * u.deg)


def fits_bytes(hdus):
    file = io.BytesIO()
    hdus.writeto(file)
    return file.getvalue()


@pytest.mark.parametrize("name", SAMPLE_NAMES)
def test_what_is_written_is_a_close_cover(name, tmp_path):
    region = sample(name)
    region.write(tmp_path / "cover.fits")
    moc = MOC.from_fits(tmp_path / "cover.fits")
    assert holds(moc, *region.random_points(2000)).all()
    for loop in region.outline():
        assert holds(moc, *loop.points(0.02)).all()
    side_deg = (SKY_DEG2 / 12) ** 0.5 / 2**moc.max_order
    excess_deg2 = moc.sky_fraction * SKY_DEG2 - region.area_deg2
    assert -1e-9 <= excess_deg2 <= 1.2 * side_deg * region.perimeter_deg + 1e-9


def test_the_three_forms_hold_the_same_cells(tmp_path):
    region = sample("ring")
    region.write(tmp_path / "ring.fits", moc_order=7)
    expected = MOC.from_fits(tmp_path / "ring.fits")
    assert expected.max_order == 7
    for style in ("ascii", "json"):
        text = region.to_string(f"moc-{style}", moc_order=7)
        assert MOC.from_string(text, format=style) == expected


@pytest.mark.parametrize("seed", range(3))
def test_cells_of_mixed_orders_are_read_without_cracks(seed):
    """Cells near the poles and along the edges of base cells are the hard ones."""
    rng = np.random.default_rng(seed)
    orders = rng.integers(0, 5, 60) | (np.arange(60) > 3)
    moc = MOC.from_healpix_cells(rng.integers(0, 12 * 4**orders), orders, max_depth=5)
    inside, outside = (
        formats.parse(each.to_string(), "moc-ascii", tolerance_arcsec=60)
        for each in (moc, moc.complement())
    )
    assert (inside & outside).area_deg2 < 1e-8
    assert inside.area_deg2 + outside.area_deg2 == pytest.approx(SKY_DEG2, rel=1e-12)
    assert inside.perimeter_deg == pytest.approx(outside.perimeter_deg, rel=1e-9)
    ra, dec = sky_points(20_000, seed)
    wrong = inside.contains(ra, dec) != holds(moc, ra, dec)
    for point in zip(ra[wrong], dec[wrong], strict=True):
        nearby = Region.circle(*point, 60 / 3600)
        assert nearby.overlaps(inside) and nearby.overlaps(outside)


def test_the_sky_and_the_finest_cell():
    assert Region.parse("0/0-11", "moc-ascii").area_deg2 == pytest.approx(SKY_DEG2, rel=1e-12)
    area_deg2 = Region.parse("29/123456789012345", "moc-ascii").area_deg2
    assert area_deg2 == pytest.approx(SKY_DEG2 / 12 / 4**29, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "text",
    ["s2/5 8-10 3/100 6/", "2/5,8-10,9\n3/100 33", '{"2":[5,8,9,10],"3":[100],"6":[]}'],
)
def test_spellings_of_one_moc(text):
    expected = Region.parse("2/5 8-10 3/100", "moc-ascii")
    assert formats.parse(text, None) == expected
    assert expected.area_deg2 == pytest.approx(SKY_DEG2 * 17 / 768, rel=2e-3)


@pytest.mark.parametrize("order", [4, 12, 16])
@pytest.mark.parametrize("is_nuniq", [False, True])
def test_both_fits_layouts(order, is_nuniq):
    radius = 200 * u.deg / 2**order
    moc = MOC.from_cone(40 * u.deg, 70 * u.deg, radius=radius, max_depth=order)
    region = formats.from_bytes(fits_bytes(moc.serialize("fits", v1_compatible=is_nuniq)))
    ra, dec = points_around(region)
    assert np.mean(region.contains(ra, dec) == holds(moc, ra, dec)) > 0.998


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3/1\n2/192", "0 to 191 at line 2, column 3"),
        ("3/5-2", "ascending"),
        ("30/1", "line 1, column 1"),
        ("5 3/1", "expected an order"),
        ("t61/1 s3/1", "spatial MOC at line 1, column 1"),
        ('{"1": [1],\n"0": [12]}', "0 to 11 at line 2"),
        ('{"1": [1.5]}', "a list of cells"),
        ('{"1": [1,\n]}', "line 2"),
    ],
)
def test_bad_text_is_refused_with_its_place(text, message):
    with pytest.raises(ParseError, match=message):
        Region.parse(text, "moc-ascii")


@pytest.mark.parametrize(
    ("values", "cards", "message"),
    [
        ([5, 3], {"ORDERING": "NUNIQ"}, "row 2"),
        ([5, 3], {"ORDERING": "RANGE"}, "row 1"),
        ([1, 2, 3], {"ORDERING": "RANGE"}, "row 3"),
        ([1, 2], {"ORDERING": "RANGE", "MOCDIM": "TIME"}, "not a spatial MOC"),
    ],
)
def test_bad_tables_are_refused(values, cards, message):
    table = fits.BinTableHDU.from_columns([fits.Column("UNIQ", "K", array=values)])
    table.header.update(cards)
    with pytest.raises(ParseError, match=message):
        formats.from_bytes(fits_bytes(table))


def test_an_order_out_of_reach_is_refused_at_once():
    with pytest.raises(LimitError, match="order 29"):
        sample("circle").to_string("moc-ascii", moc_order=29)
    with pytest.raises(InvalidValueError, match="0 to 29"):
        sample("circle").to_string("moc-ascii", moc_order=30)
