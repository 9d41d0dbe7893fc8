import json

import healpy
import healsparse
import numpy as np
import pymangle
import pytest
from astropy.io import fits
from format_samples import SKY_DEG2, sky_points
from healpix_support import flat_probability, healpy_cells, write_table

from htmcore import Mask, Region, SkyMap, formats
from htmcore.errors import HtmError, LimitError, ParseError

RA, DEC = sky_points(20_000, 5)


def assert_values(sky_map, nested_values):
    order = healpy.npix2order(len(nested_values))
    expected = nested_values[healpy_cells(RA, DEC, order)]
    assert np.array_equal(sky_map.value(RA, DEC), expected, equal_nan=True)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize(("dtype", "name"), [(np.float32, "a.fits.gz"), (np.float64, "a.fits")])
def test_healpys_files(tmp_path, nest, partial, dtype, name):
    values = np.random.default_rng(1).uniform(0, 1, (2, 3072)).astype(dtype)
    values[:, 500:900] = healpy.UNSEEN
    stored = values if nest else healpy.reorder(values, n2r=True)
    options = {"nest": nest, "partial": partial, "coord": "C", "dtype": dtype}
    healpy.write_map(tmp_path / name, stored, column_names=["A", "B"], **options)
    values[:, 500:900] = np.nan
    assert_values(SkyMap.read(tmp_path / name), values[0])
    assert_values(SkyMap.read(tmp_path / name, "b"), values[1])


def test_frames_blanks_and_parts(tmp_path):
    cards = {"PIXTYPE": "HEALPIX", "ORDERING": "NESTED", "NSIDE": 2}
    values = np.arange(48, dtype=np.int16)
    path = write_table(tmp_path / "a.fits", {"N": values}, COORDSYS="galactic", TNULL1=3, **cards)
    assert SkyMap.read(path).frame == "galactic"
    assert_values(SkyMap.read(path, frame="icrs"), np.where(values == 3, np.nan, values))
    path = write_table(tmp_path / "b.fits", {"N": values[5:9]}, FIRSTPIX=5, LASTPIX=8, **cards)
    with pytest.warns(UserWarning, match="no COORDSYS"):
        assert_values(SkyMap.read(path), np.where((values >= 5) & (values < 9), values, np.nan))
    path = write_table(tmp_path / "c.fits", {"PIXEL": values[[9, 2]]}, COORDSYS="C", **cards)
    assert SkyMap.read(path).area_deg2() == pytest.approx(SKY_DEG2 / 24)


@pytest.mark.parametrize("column", ["PROBDENSITY", "PROB"])
def test_a_multi_order_map_is_ranked_by_density(tmp_path, column):
    """The four small cells are the densest, though each holds the least."""
    uniq = np.r_[5:16, 16:20]
    mass = np.r_[np.full(11, 0.08), np.full(4, 0.03)]
    values = mass if column == "PROB" else mass / (np.pi / 3 / np.where(uniq < 16, 1, 4))
    path = write_table(
        tmp_path / "a.fits",
        {"UNIQ": uniq[::-1], "DISTMU": mass, column: values[::-1]},
        ORDERING="NUNIQ",
    )
    sky_map = SkyMap.read(path)
    assert sky_map.credible_moc(0.1).to_string().split() == ["0/0", "1/"]
    assert sky_map.credible_level(45, 40) == pytest.approx(0.12)
    assert sky_map.value(45, 40) == values[-1]
    with pytest.raises(ParseError, match="map of probability"):
        Region.read(path)


@pytest.mark.parametrize("kind", ["float", "integer", "boolean", "packed", "wide", "record"])
def test_healsparse_files(tmp_path, kind):
    rng = np.random.default_rng(2)
    cells = np.r_[rng.choice(3000, 900, replace=False), 9000:9700]
    values = rng.integers(1, 4, len(cells))
    make = lambda dtype, **options: healsparse.HealSparseMap.make_empty(4, 32, dtype, **options)  # noqa: E731
    if kind == "wide":
        made = make(healsparse.WIDE_MASK, wide_mask_maxbits=16)
        made.set_bits_pix(cells, [11])
    elif kind == "record":
        made = make([("a", "f4"), ("b", "f8")], primary="b")
        made[cells] = np.array(list(zip(-values, values, strict=True)), made.dtype)
    elif kind in ("boolean", "packed"):
        made = make(np.bool_, bit_packed=kind == "packed")
        made[cells] = True
    else:
        made = make(np.float32 if kind == "float" else np.int32)
        made[cells] = values.astype(made.dtype)
    made.write(str(tmp_path / "a.hsp"))
    sky_map = SkyMap.read(tmp_path / "a.hsp")
    assert sorted(sky_map.moc().flatten()) == sorted(cells)
    if kind in ("float", "integer", "record"):
        expected = np.full(12288, np.nan)
        expected[cells] = values
        assert_values(sky_map, expected)
        if kind == "record":
            assert_values(SkyMap.read(tmp_path / "a.hsp", "a"), -expected)


def test_a_mask_becomes_a_mangle_file_with_its_weights(tmp_path):
    weights = np.random.default_rng(3).choice([0, 0, 0.25, 1, 1, 1], 768)
    weights[:70] = 1
    healpy.write_map(tmp_path / "a.fits", weights, nest=True, coord="C")
    SkyMap.read(tmp_path / "a.fits").mask(tolerance_arcsec=200).write(tmp_path / "a.ply")
    peer = pymangle.Mangle(str(tmp_path / "a.ply"))
    centers = healpy.pix2ang(32, np.arange(0, 12288, 7), nest=True, lonlat=True)
    assert np.array_equal(peer.weight(*centers), weights.repeat(16)[::7])
    assert float(peer.areas @ peer.weights) == pytest.approx(weights.mean() * SKY_DEG2, rel=1e-3)
    expected = weights[healpy_cells(RA, DEC, 3)]
    assert np.mean(Mask.read(tmp_path / "a.fits").weight(RA, DEC) != expected) < 2e-4


@pytest.mark.parametrize(
    ("columns", "cards", "message"),
    [
        ({"T": np.ones(47)}, {}, "needs 48 values, and there are 47"),
        ({"T": np.ones(108)}, {"NSIDE": 3}, "power of 2"),
        ({"T": np.ones(48)}, {"COORDSYS": "Z"}, "'Z'"),
        ({"T": np.ones(48)}, {"EQUINOX": 1950.0}, "1950"),
        ({"T": np.ones(48)}, {"ORDERING": ""}, "ORDERING is ''"),
        ({"PIXEL": [1, 48], "T": [1, 1]}, {}, "row 2"),
        ({"PIXEL": [7, 3, 7], "T": [1, 1, 2]}, {}, "rows 1 and 3 overlap"),
        ({"PIXEL": [1.5], "T": [1]}, {}, "cells' numbers"),
        ({"UNIQ": [4, 17], "T": [1, 1]}, {"ORDERING": "NUNIQ"}, "rows 1 and 2 overlap"),
    ],
)
def test_bad_maps_are_refused(tmp_path, columns, cards, message):
    usual = {"PIXTYPE": "HEALPIX", "ORDERING": "RING", "NSIDE": 2, "COORDSYS": "C"}
    with pytest.raises(HtmError, match=message):
        SkyMap.read(write_table(tmp_path / "a.fits", columns, **usual | cards))


@pytest.mark.parametrize(
    ("read", "ordering", "rows"),
    [
        (Region.read, "NUNIQ", 1_000_001),
        (Region.read, "RANGE", 2_000_002),
        (SkyMap.read, "NUNIQ", 16_000_001),
        (SkyMap.read, "RING", 12 * 4**14),
    ],
)
def test_a_table_past_the_limit_is_refused_from_its_header(tmp_path, read, ordering, rows):
    """Its rows are a hole in the file, and as zeros would be another error."""
    header = fits.BinTableHDU.from_columns([fits.Column("A", "B")]).header
    header.update(NAXIS2=rows, ORDERING=ordering, COORDSYS="C")
    with (tmp_path / "a.fits").open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        file.truncate(file.tell() + -(-rows // 2880) * 2880)
    with pytest.raises(LimitError, match="limit of"):
        read(tmp_path / "a.fits")


@pytest.mark.parametrize("start", ["9/", '{"9":['])
def test_text_past_the_limit_is_refused_before_its_end_is_read(start):
    with pytest.raises(LimitError, match="limit of 1000000"):
        formats.parse(start + "1," * 1_000_001 + "nonsense", None)


def test_a_column_needs_no_name(tmp_path):
    path = write_table(tmp_path / "a.fits", {"R": [0, 1 << 58]}, ORDERING="RANGE")
    path.write_bytes(path.read_bytes().replace(b"TTYPE1  =", b"COMMENT  "))
    assert SkyMap.read(path).area_deg2() == pytest.approx(SKY_DEG2 / 12)


def test_a_probability_is_known_by_its_sum(tmp_path):
    healpy.write_map(tmp_path / "a.fits", flat_probability(4), nest=True, coord="C")
    assert SkyMap.read(tmp_path / "a.fits").is_probability


@pytest.mark.parametrize(
    "name",
    [
        "coarse.moc",
        "healpix_mask.fits",
        "moc_unnamed_column.fits",
        "probability.multiorder.fits",
        "probability_flat.fits.gz",
    ],
)
def test_ordinary_files(shared_data, name):
    cases = json.loads((shared_data / "ordinary" / "expected.json").read_text())
    case = next(each for each in cases if each["file"] == name)
    path, level = shared_data / "ordinary" / name, case.get("level")
    sky_map = SkyMap.read(path)
    region = Region.read(path) if level is None else sky_map.region(level)
    for area_deg2 in (region.area_deg2, sky_map.area_deg2(level)):
        assert area_deg2 == pytest.approx(case["area_deg2"], rel=case["rel"])
    for side in ("inside", "outside"):
        for point in case.get(side, []):
            assert region.contains(*point) == (side == "inside")
            assert sky_map.contains(*point, level=level) == (side == "inside")
