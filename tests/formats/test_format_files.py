"""What holds for every format: round trips, detection, and the ways in which files get saved."""

import gzip

import pytest
from format_samples import SAMPLE_NAMES, assert_same, cap_area_deg2, sample

from htmcore import HtmError, Region, formats
from htmcore.errors import InvalidValueError, LimitError, ParseError

TOLERANCES_ARCSEC = {"lossless": 0, "stcs": 1e-7, "stcx": 1e-7, "mangle": 1e-9, "ds9": 2, "dali": 2}
TEXT_FORMATS = [name for name, f in formats.FORMATS.items() if f.is_text and f.is_writable]


@pytest.mark.parametrize("name", SAMPLE_NAMES)
@pytest.mark.parametrize("format", TOLERANCES_ARCSEC)
def test_what_is_written_is_recognised_and_read_back(format, name):
    data = formats.to_bytes(sample(name), format, tolerance_arcsec=2)
    assert_same(formats.from_bytes(data), sample(name), TOLERANCES_ARCSEC[format])


@pytest.mark.parametrize("format", [name for name, f in formats.FORMATS.items() if f.is_writable])
def test_the_suffix_gives_the_format_and_the_empty_region_survives(format, tmp_path):
    path = tmp_path / f"region{formats.FORMATS[format].suffixes[0].upper()}.gz"
    formats.write(sample("concave"), path, moc_order=8)
    assert gzip.decompress(path.read_bytes()) == formats.to_bytes(
        sample("concave"), format, moc_order=8
    )
    assert Region.read(path).contains([10.2, 11], [1, 1.8]).tolist() == [True, False]
    if format == "dali":
        with pytest.raises(InvalidValueError, match="empty"):
            Region.empty().write(path)
    else:
        Region.empty().write(path)
        assert Region.read(path).is_empty


SAVINGS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode("cp1252"),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("format", [name for name in TEXT_FORMATS if name != "lossless"])
def test_a_file_saved_another_way_reads_alike(format, saving):
    text = formats.to_string(sample("apart"), format, moc_order=5)
    assert formats.from_bytes(SAVINGS[saving](text)) == formats.parse(text, format)


def test_the_unit_of_a_radius_is_never_guessed():
    text = "CIRCLE J2000 10 20 3"
    with pytest.raises(ParseError, match=r"arcminutes .* degrees"):
        formats.from_bytes(text.encode(), filename="field.txt")
    with pytest.raises(ParseError, match="pixels"):
        formats.from_bytes(b"circle 10 20 3", filename="field.reg")
    for radius_deg, region in [
        (3 / 60, formats.parse(text)),
        (3 / 60, formats.from_bytes(text.encode(), filename="field.region")),
        (3 / 60, formats.parse("REGION " + text, None)),
        (3, formats.parse(text, "stcs")),
        (3, formats.from_bytes(text.encode(), filename="field.stcs")),
        (3, formats.parse("CIRCLE ICRS 10 20 3", None)),
    ]:
        assert region.area_deg2 == pytest.approx(cap_area_deg2(radius_deg))


@pytest.mark.parametrize(
    "text", ["10 20 1\n30 40 1", "10 20\n30 40", "0 0 1 0 0 1\n5 5 6 5 5 6", "0 0\n1 0\n0 1 5 5"]
)
def test_a_list_of_numbers_is_not_taken_for_one_shape(text):
    with pytest.raises(ParseError, match="start each shape with its word"):
        formats.from_bytes(text.encode(), filename="fields.dali")
    assert formats.from_bytes(b"0 0\n\n1 0\n0 1\n") == formats.parse("0 0 1 0 0 1", "dali")


@pytest.mark.parametrize("format", [*formats.FORMATS, None])
def test_text_is_never_taken_for_a_path(format, tmp_path):
    path = tmp_path / "circle.stcs"
    sample("circle").write(path)
    with pytest.raises(ParseError):
        formats.parse(str(path), format)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"Dear colleague,\n", "cannot tell the format from line 1"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor FITS"),
        (gzip.compress(b"Circle ICRS 1 2 3")[:-9], "compressed data is damaged"),
        (b"SIMPLE  =" + b"?" * 3000, "FITS"),
    ],
    ids=["empty", "prose", "image", "gzip", "fits"],
)
@pytest.mark.filterwarnings("ignore")
def test_other_files_are_refused(data, message):
    with pytest.raises(ParseError, match=message):
        formats.from_bytes(data)


@pytest.mark.parametrize("format", ["stcs", "stcx", "mangle", "ds9", "moc", "moc-json"])
@pytest.mark.filterwarnings("ignore")
def test_a_damaged_file_gives_a_region_or_our_own_error(format):
    data = formats.to_bytes(sample("apart"), format, moc_order=3)
    refused = 0
    for at in range(0, len(data), max(1, len(data) // 40)):
        for damaged in (data[:at], data[:at] + b"?" + data[at + 1 :]):
            try:
                formats.from_bytes(damaged, format)
            except HtmError as error:
                assert isinstance(error, ValueError)
                refused += 1
    assert refused > 10


def test_unpacking_stops_at_the_limit():
    with pytest.raises(LimitError, match="1,000,000 bytes"):
        formats.from_bytes(gzip.compress(b" " * 3_000_000), max_bytes=1_000_000)


def test_an_error_names_the_file(tmp_path):
    (tmp_path / "bad.stcs").write_text("Union ICRS (\nCircle 1 2)")
    with pytest.raises(ParseError, match=r"bad\.stcs: expected a radius .*line 2"):
        Region.read(tmp_path / "bad.stcs")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "old.txt"
    path.write_text("old")
    for format, message in [(None, "does not tell"), ("wcs", "not written"), ("x", "no format")]:
        with pytest.raises(InvalidValueError, match=message):
            sample("circle").write(path, format)
    assert path.read_text() == "old"
