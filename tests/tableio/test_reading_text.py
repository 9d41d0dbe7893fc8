"""Delimited text as people save it gives the same table as a clean file."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
from decimal import Decimal

import pyarrow as pa
import pytest
from astropy.coordinates import Angle
from hypothesis import given, settings
from hypothesis import strategies as st

from htmcore._tableio.reading import ReadOptions, open_catalog, raw
from htmcore.errors import CatalogError, CatalogWarning, InvalidValueError

CLEAN = """id,ra,dec,mag,name
1237645879551066262,10.5,-0.5,12.25,Ångström
1237645879551066263,350.25,89.75,,two words
3,0,0,-1.5,
"""
ROWS = [
    {"id": 1237645879551066262, "ra": 10.5, "dec": -0.5, "mag": 12.25, "name": "Ångström"},
    {"id": 1237645879551066263, "ra": 350.25, "dec": 89.75, "mag": None, "name": "two words"},
    {"id": 3, "ra": 0, "dec": 0, "mag": -1.5, "name": None},
]
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(params=["whole", "in pieces"])
def any_chunks(request, monkeypatch):
    """Small chunks put an edge inside every line, character and line end."""
    if request.param == "in pieces":
        monkeypatch.setattr(raw, "CHUNK_BYTES", 7)


def read(data, rejects=None, **options):
    file = io.BytesIO(data.encode() if isinstance(data, str) else data)
    with open_catalog(file, ReadOptions(**options), rejects) as catalog:
        return pa.Table.from_batches(catalog.consume(list), catalog.schema)


def column(*values, **options):
    table = read("ra|dec|x\n" + "".join(f"10|20|{value}\n" for value in values), **options)
    return table["x"].type, table["x"].to_pylist()


def quoted(text, delimiter=","):
    rows = (line.split(delimiter) for line in text.splitlines())
    return "".join(",".join(f'"{field}"' for field in row) + "\n" for row in rows)


SPELLINGS = {
    "clean": CLEAN,
    "UTF-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "blanks": quoted(CLEAN).replace('","', '"   "'),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": quoted(EUROPEAN, ";"),
    "all quoted": quoted(CLEAN),
    "padded": CLEAN.replace(",", " ,  "),
    "padded and quoted": quoted(CLEAN).replace(",", ", "),
    "upper-case header": HEADER.upper() + "\n" + BODY,
    "units in the header": CLEAN.replace("ra,dec", "RA (deg),Dec [deg]"),
    "title": "Stars of 2024, 10 nights\n\n" + CLEAN,
    "title padded by a spreadsheet": "My stars,,,,\n,,,,\n" + CLEAN,
    "title that names the columns": "RA and Dec of some stars\nColumns: id, ra, dec\n" + CLEAN,
    "title with a stray quote": '"Deep field\n' + CLEAN,
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "SkyServer": "#Table1\n" + CLEAN,
    "comments": "# ra,dec\n" + CLEAN.replace("\n3,", '\n# 5" seeing\n# more,,,,\n3,') + "#END\n",
    "comment that opens a quote": CLEAN.replace("\n3,", '\n# a,"b\n3,') + '# 5"\n',
    "trailing delimiter in the header": HEADER + ",\n" + BODY,
    "commented header": "# made today\n# " + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "rows of delimiters": CLEAN + ",,,,\n , ,,,\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": HEADER + "\n" + BODY.replace("\n", ",,\n"),
    "header repeated by cat": CLEAN.replace("\n3,", f"\n{HEADER}\n3,"),
    "unit row": f"{HEADER}\n,deg,deg,mag,\n{BODY}",
    "unit row of dashes": f"{HEADER}\n,-,-,-,\n{BODY}",
    "null words": CLEAN.replace(",,", ",null,"),
    "NaN": CLEAN.replace(",,", ",NaN,"),
    "signs": CLEAN.replace("89.75", "+89.75").replace("\n3,", "\n+3,").replace("-", "−"),
    "Fortran": CLEAN.replace("12.25", "1.225D+01"),
    "sexagesimal": CLEAN.replace("10.5,-0.5", "00:42:00,-00:30:00"),
}


@pytest.mark.parametrize("data", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_table(data, any_chunks):
    table = read(data)
    assert table.to_pylist() == ROWS
    assert table.schema.types == [pa.int64(), *[pa.float64()] * 3, pa.string()]


def test_a_western_code_page_is_read_with_a_warning(any_chunks):
    with pytest.warns(CatalogWarning, match="encoding="):
        assert read(CLEAN.encode("cp1252")).to_pylist() == ROWS


@pytest.mark.parametrize(("name", "encoding"), [("Сириус", "cp1251"), ("昴の星団", "shift_jis")])
def test_other_code_pages_need_the_flag(name, encoding, any_chunks):
    data = CLEAN.replace("Ångström", name).encode(encoding)
    with pytest.raises(CatalogError, match=r"line 2 .* pass encoding="):
        read(data)
    assert read(data, encoding=encoding)["name"][0].as_py() == name


def test_vizier():
    table = read(
        "#\n#   VizieR Astronomical Server\n#Table\tI_1:\n"
        "#Column\t_RAJ2000\t(F10.6)\tComputed by VizieR\t[ucd=pos.eq.ra]\n"
        "#Column\t_DEJ2000\t(F10.6)\tComputed by VizieR\t[ucd=pos.eq.dec]\n"
        "#Column\tRAJ2000\t(A11)\tRight ascension\t[ucd=pos.eq.ra;meta.main]\n"
        "#Column\tDEJ2000\t(A11)\tDeclination\t[ucd=pos.eq.dec;meta.main]\n\n"
        "_RAJ2000\t_DEJ2000\tRAJ2000\tDEJ2000\tb_Vmag\tB_Vmag\n"
        'deg\tdeg\t"h:m:s"\t"d:m:s"\tmag\t \n'
        "----------\t----------\t-----------\t-----------\t-----\t-----\n"
        "010.500000\t-00.500000\t00 42 00.00\t-00 30 00.0\t 9.10\t     \n\n"
    )
    assert table.column_names == ["_raj2000", "_dej2000", "raj2000", "dej2000", "b_Vmag", "B_Vmag"]
    assert list(table.to_pylist()[0].values()) == [10.5, -0.5, 10.5, -0.5, 9.1, None]
    assert table.field("raj2000").metadata[b"description"] == b"Right ascension"
    assert table.field("b_Vmag").metadata == {b"unit": b"mag"}


def test_a_closing_note_that_rows_were_left_out_gets_a_warning():
    with pytest.warns(CatalogWarning, match="cut the rows short"):
        read("ra\tdec\n1\t2\n\n#INFO\tWarning=truncated result (maxtup=1)\n")


def test_source_extractor():
    table = read(
        "#   1 FLUX_APER     Flux vector           [count]\n"
        "#   3 ALPHA_J2000   Right ascension       [deg]\n"
        "#   4 DELTA_J2000   Declination           [deg]\n"
        "  1.5   2.5  10.5  -0.5\n"
    )
    assert table.to_pylist() == [
        {"flux_aper": 1.5, "flux_aper_2": 2.5, "alpha_j2000": 10.5, "delta_j2000": -0.5}
    ]


@pytest.mark.parametrize("delimiter", ",\t ")
def test_numbers_may_name_columns(delimiter):
    table = read("ra,dec,3.6,4.5\n10,20,1,2\n".replace(",", delimiter))
    assert table.to_pylist() == [{"ra": 10, "dec": 20, "3.6": 1, "4.5": 2}]


def test_a_row_that_starts_with_a_hash_is_kept_with_a_warning(any_chunks):
    with pytest.warns(CatalogWarning, match="line 3 starts with #"):
        table = read("name,ra,dec\na,1,2\n#7,3,4\n")
    assert table["name"].to_pylist() == ["a", "#7"]


@pytest.mark.parametrize("delimiter", ",\t ")
def test_ditto_marks_do_not_swallow_a_row(delimiter, any_chunks):
    text = 'id,note,ra,dec\n1,x,10,20\n2,",11,21\n3,",12,22\n'.replace(",", delimiter)
    with pytest.raises(CatalogError, match=r"line 3: a quote .* next line"):
        read(text)


def test_a_file_with_no_header_keeps_its_first_row(any_chunks):
    with pytest.raises(CatalogError, match="pass ra= and dec=; the columns are col1, col2, col3"):
        read("7 10.5 20\n8 11.5 21\n")
    table = read("7 10.5 20\n8 11.5 21\n", ra="col2", dec="col3")
    assert table.to_pydict() == {"col1": [7, 8], "col2": [10.5, 11.5], "col3": [20, 21]}


def test_a_first_row_with_no_position_is_not_taken_for_a_header():
    table = read("a,,,b\nc,10,20,d\n", ra="col2", dec="col3")
    assert table["col1"].to_pylist() == ["a", "c"]


def test_an_overtaken_pass_fails_rather_than_end_early(monkeypatch):
    monkeypatch.setattr(raw, "CHUNK_BYTES", 7)
    with open_catalog(io.BytesIO(CLEAN.encode())) as catalog:
        next(first := catalog.batches())
        assert sum(map(len, catalog.batches())) == 3
        with pytest.raises(CatalogError, match="before its last row"):
            list(first)


def test_names_become_legal_and_distinct():
    long = "é" * 40
    table = read(f",ra,dec,x,x,XMIN,{long}1,{long}2\n0,1,2,3,4,5,6,7\n")
    assert table.column_names == [
        "col1",
        "ra",
        "dec",
        "x",
        "x_2",
        "xmin_",
        "é" * 29,
        "é" * 29 + "_2",
    ]


BIG = 18_446_744_073_709_551_615


@pytest.mark.filterwarnings("ignore:columns that are mostly numbers")
@pytest.mark.parametrize(
    ("texts", "kind", "values"),
    [
        (["1", "", "-2", "NA"], pa.int64(), [1, None, -2, None]),
        (["1", "2.50"], pa.float64(), [1, 2.5]),
        (["", "null", "1e3", "-inf"], pa.float64(), [None, None, 1000, float("-inf")]),
        (["1", "2.50", "x", "NA"], pa.string(), ["1", "2.50", "x", "NA"]),
        (["1", BIG], pa.decimal128(20, 0), [1, Decimal(BIG)]),
        (["1", 10**30], pa.decimal128(38, 0), [1, Decimal(10**30)]),
        ([2**53 + 1, "0.5"], pa.string(), [str(2**53 + 1), "0.5"]),
        ([f"{2**53 + 1}.0", "2"], pa.string(), [f"{2**53 + 1}.0", "2"]),
        (["1e30", f"{1e17:f}"], pa.float64(), [1e30, 1e17]),
        (["1e30", "2"], pa.float64(), [1e30, 2]),
        (["12", "007"], pa.string(), ["12", "007"]),
        (["1.5", "-00"], pa.string(), ["1.5", "-00"]),
        (["12", "0x10"], pa.string(), ["12", "0x10"]),
        (["12", "1e999"], pa.string(), ["12", "1e999"]),
        (["True", "", "false"], pa.bool_(), [True, None, False]),
        (["true", "1"], pa.string(), ["true", "1"]),
        (["T", "F"], pa.string(), ["T", "F"]),
        (["1,000", "2.5"], pa.string(), ["1,000", "2.5"]),
        (["NaN", ""], pa.float64(), [None, None]),
        (["-", ""], pa.string(), ["-", None]),
    ],
)
def test_types_widen_whatever_the_order(texts, kind, values, any_chunks):
    assert column(*texts) == (kind, values)
    assert column(*texts[::-1]) == (kind, values[::-1])


def test_one_word_among_numbers_gets_a_warning(any_chunks):
    with pytest.warns(CatalogWarning, match="\"x\" holds 'Total'"):
        assert column(1, 2, 3, "Total")[0] == pa.string()


@pytest.mark.filterwarnings("ignore:columns that are mostly numbers")
def test_a_comma_before_three_digits_is_no_sign_of_decimal_commas():
    assert column("1,200", "35,000") == (pa.string(), ["1,200", "35,000"])
    with pytest.raises(CatalogError, match='pass decimal=","'):
        read("ra\tdec\n10,125\t20,375\n")


@pytest.mark.filterwarnings("ignore:columns that are mostly numbers")
def test_a_point_among_decimal_commas_may_group_thousands():
    assert column("1,5", "1.234", decimal=",") == (pa.string(), ["1,5", "1.234"])
    assert column("1,5", "0.25", decimal=",") == (pa.float64(), [1.5, 0.25])


@pytest.mark.parametrize(
    "names",
    [
        "ra,dec",
        "RAJ2000,DEJ2000",
        "RA_ICRS,DE_ICRS",
        "raMean,decMean",
        "ALPHA_J2000,DELTA_J2000",
        "lon,lat",
        "RA(J2000),Dec(J2000)",
        "ra_deg,dec_deg",
    ],
)
def test_usual_names(names):
    ra, dec = names.split(",")
    with open_catalog(io.BytesIO(f"ra_error,{dec},{ra}\n1,2,3\n".encode())) as catalog:
        assert (catalog.ra, catalog.dec) == (ra.lower(), dec.lower())


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ("05:34:31.94", "+22:00:52.2"),
        ("23 59 59.99", "-00 00 01"),
        ("5h34m31.94s", "-22d00m52.2s"),
        ("5h 34m 31.94s", "22° 00′ 52.2″"),
        ("83d37m59s", "-22°00'52.2\""),
        ("05:34.5", "-0:30"),
        ("5.5h", "22.5d"),
    ],
)
def test_sexagesimal_agrees_with_astropy(ra, dec):
    [row] = read(f"ra,dec\n{ra},{dec}\n").to_pylist()
    assert row["ra"] == pytest.approx(Angle(ra, "hourangle").deg, abs=1e-12)
    assert row["dec"] == pytest.approx(Angle(dec, "deg").deg, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ra,dec\n3.141592653589793,-0.7853981633974483\n", {"unit": "rad"}),
        ("ra_rad,dec_rad\n3.141592653589793,-0.7853981633974483\n", {}),
        ("ra,dec\nrad,rad\n3.141592653589793,-0.7853981633974483\n", {}),
        ("ra,dec\n12,-45\n", {"unit": "hour"}),
        ("RA [h],Dec [arcmin]\n12,-2700\n", {}),
        ("ra,dec\n180:00:00,-45:00:00\n", {"unit": "deg"}),
        ("ra;dec\n12 00 00,0;-45 00 00,0\n", {}),
    ],
)
def test_units(text, options):
    assert read(text, **options).to_pylist() == [{"ra": 180, "dec": -45}]


def test_galactic():
    text = "GLON,GLAT\n0,90\n122.93192,27.12825\n0,-9999\n"
    with pytest.raises(CatalogError, match="pass galactic=True"):
        read(text)
    table = read(text, galactic=True).to_pydict()
    assert table["glat"] == [90, 27.12825, -9999]
    # The Galactic pole, and the celestial pole, as the Hipparcos catalogue defines them.
    assert table["ra"][0] == pytest.approx(192.85948, abs=1e-5)
    assert table["dec"] == [pytest.approx(27.12825, abs=1e-5), pytest.approx(90, abs=1e-5), None]


def grid(ra_max, dec_max):
    return "".join(f"{ra_max * i / 40},{dec_max * (i / 20 - 1)}\n" for i in range(40))


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n", "pass ra= and dec=; the columns are x, y"),
        ("RAJ2000,DEJ2000,RA_ICRS,DE_ICRS\n1,2,3,4\n", "may be .*: pass ra= and dec="),
        ("ra,dec,ra\n1,2,3\n", "may be .*: pass ra= and dec="),
        ("ra,dec\npix,pix\n--,--\n1,2\n", "no angle: pass unit="),
        ("ra,dec\n" + grid(6.28, 1.5), 'pass unit="rad" or unit="deg"'),
        ("ra,dec\n" + grid(24, 80), 'pass unit="hour" or unit="deg"'),
        ("dec,ra\n" + grid(360, 80), "swapped, say so with ra= and dec="),
        ("RArad,DErad\n" + grid(360, 80), 'seem to be degrees: pass unit="deg"'),
        ("RA [h],Dec\n" + grid(360, 80), 'seem to be degrees: pass unit="deg"'),
        ("ra,dec\n053431.9,+220052\n063431.9,-000052\n", "write hhmmss as hh:mm:ss"),
        ("ra,dec,mag\n1,2,3\n10,5,20,\n4,5,6\n", "line 3: it has 4 fields"),
        ("ra,dec\n180:00:00,1\n", 'line 2: .* pass unit="deg"'),
        ("1,2\n3,4\nra,dec\n5,6\n", "line 1 looks like a row, but the header is on line 3"),
        (bz2.compress(CLEAN.encode())[:20] + bytes(200), "damaged"),
        ("", "empty"),
        ("just words\n", "ra= and dec="),
        ("word\n", "found no table"),
        (b"\0\1\2\xff" * 9, "neither text nor|not valid"),
        (b"PK\x03\x04abc", "save it as CSV"),
        ("<html><body>502</body></html>", "web page"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_it_stops_rather_than_guess(text, message):
    with pytest.raises(CatalogError, match=message):
        read(text)


def test_a_small_field_near_the_origin_gets_only_a_warning():
    with pytest.warns(CatalogWarning, match="radians"):
        assert len(read("ra,dec\n" + grid(2, 1))) == 40


@pytest.mark.parametrize(
    "options",
    [
        {"ra": "ra"},
        {"unit": "furlong"},
        {"format": "xls"},
        {"encoding": "hex"},
        {"delimiter": "ab"},
    ],
)
def test_bad_options(options):
    with pytest.raises(InvalidValueError, match=f"{next(iter(options))}="):
        ReadOptions(**options)


GOOD = '# note\nid,ra,dec,text\n1,10,20,"é\n\nb"\n\n'
BAD_ROWS = {
    b"x,1,2": "it has 3 fields, but the table has 4 columns",
    b"x,1,2,a,b": "it has 5 fields",
    b"x,ten,2,a": "column \"ra\" holds 'ten', which is not an angle",
    b"x,1,10:61:00,a": "column \"dec\" holds '10:61:00'",
    b'x,1,2,"open': "quote",
    b'x,1,2,"a"b': "field 4 opens with a quote",
    b"x,1,2,a\0": "NUL",
    b"x,1,2,\xff": "the byte 0xFF is not UTF-8",
}


@pytest.mark.parametrize(("row", "cause"), BAD_ROWS.items())
def test_a_bad_row_is_named_or_set_aside(row, cause, any_chunks, tmp_path):
    data = GOOD.encode() + row + b'\n2,11,21,c\n3.5,12,22,"d"\n'
    with pytest.raises(CatalogError, match=f"line 7: .*{cause}.*rejects="):
        read(data)
    table = read(data, tmp_path / "bad.csv")
    assert table["id"].to_pylist() == [1, 2, 3.5]  # The bad row has not made it text.
    assert table["text"].to_pylist() == ["é\n\nb", "c", "d"]
    with (tmp_path / "bad.csv").open() as file:
        [listed] = csv.DictReader(file)
    assert (listed["line"], listed["text"]) == (
        "7",
        row.decode(errors="replace").replace("�", "\\udcff"),
    )
    assert cause in listed["cause"]


def test_rejects_do_not_hide_a_wholly_bad_file(tmp_path):
    with pytest.raises(CatalogError, match="every row is bad; the first is line 2"):
        read("ra,dec\na,b\nc,d\n", tmp_path / "bad.csv")


def test_many_rejects(tmp_path):
    rows = "".join(
        f"{i},{'#DIV/0!' if i % 3 else i / 100},{'' if i % 5 else 40}\n" for i in range(9000)
    )
    assert read("id,ra,dec\n" + rows, tmp_path / "bad.csv")["id"].to_pylist() == [
        *range(0, 9000, 3)
    ]
    with (tmp_path / "bad.csv").open() as file:
        lines = [int(row["line"]) for row in csv.DictReader(file)]
    assert lines == [i + 2 for i in range(9000) if i % 3]


def test_rejects_do_not_hide_a_wrong_column(tmp_path):
    with pytest.raises(CatalogError, match="'star0', which is not an angle, and so on"):
        read("ra,dec\n" + "".join(f"star{i},1\n" for i in range(2000)), tmp_path / "bad.csv")


def test_rejects_never_overwrite_the_input(tmp_path):
    (path := tmp_path / "in.csv").write_text(CLEAN)
    with pytest.raises(InvalidValueError, match="rejects="), open_catalog(path, rejects=path):
        pass
    assert path.read_text() == CLEAN


@settings(max_examples=60)
@given(
    st.lists(st.text('a,;"\n# \t\\é', max_size=6).map("x{}y".format), min_size=1, max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from([16, 1 << 20]),
)
def test_any_text_survives_pythons_csv_writer(texts, delimiter, chunk_bytes):
    file = io.StringIO()
    rows = [["a", "ra", "dec", "b"], *([text, 1, 2, text] for text in texts)]
    csv.writer(file, delimiter=delimiter).writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(raw, "CHUNK_BYTES", chunk_bytes)
        table = read(file.getvalue())
    assert table["a"].to_pylist() == table["b"].to_pylist() == texts
