"""Each self-describing format, as astropy and pyarrow write it, and as archives do."""

import base64
import datetime as dt
import gzip
import io
import struct
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from table_samples import field, fits_file, fits_table, read, votable, votable_table

from htmcore._tableio.reading import open_catalog, raw
from htmcore.errors import CatalogError, CatalogWarning

WRITERS = {
    "ecsv": {"format": "ascii.ecsv"},
    "ecsv with commas": {"format": "ascii.ecsv", "delimiter": ","},
    "ipac": {"format": "ascii.ipac"},
    "fits": {"format": "fits"},
    "votable": {"format": "votable"},
    "votable binary": {"format": "votable", "tabledata_format": "binary"},
    "votable binary2": {"format": "votable", "tabledata_format": "binary2"},
    "parquet": {"format": "parquet"},
}


@pytest.fixture(params=[50, 1 << 20], ids=["in pieces", "whole"])
def any_chunks(request, monkeypatch):
    monkeypatch.setattr(raw, "CHUNK_BYTES", request.param)


@pytest.fixture
def saved(tmp_path):
    def save(table, writer):
        table.write(tmp_path / "table", overwrite=True, **WRITERS[writer])
        return (tmp_path / "table").read_bytes()

    return save


def stars():
    table = Table()
    table["ID"] = [1237645879551066262, 1237645879551066263, 3]
    table["RAJ2000"] = np.radians([180, 90, 0])
    table["DEJ2000"] = [-0.5, 89.75, 0]
    table["mag"] = [12.25, np.nan, -1.5]
    table["name"] = ["007", "a <b>, c", "12"]
    table["RAJ2000"].unit, table["DEJ2000"].unit, table["mag"].unit = "rad", "deg", "mag"
    return table


STARS = {
    "id": [1237645879551066262, 1237645879551066263, 3],
    "raj2000": [180, 90, 0],
    "dej2000": [-0.5, 89.75, 0],
    "mag": [12.25, None, -1.5],
    "name": ["007", "a <b>, c", "12"],
}


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_same_table(saved, writer, any_chunks):
    data = saved(stars(), writer)
    for table in (read(data), read(gzip.compress(data))):
        assert table.to_pydict() == STARS
        assert table.field("mag").metadata[b"unit"] == b"mag"
        assert table.field("raj2000").metadata[b"unit"] == b"deg"


@pytest.mark.parametrize("writer", ["ecsv", "ipac"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_formats_saved_on_windows(saved, writer, encoding):
    text = saved(stars(), writer).decode().replace("\n", "\r\n") + "\r\n"
    assert read(text.encode(encoding)).to_pydict() == STARS


@pytest.mark.parametrize("writer", WRITERS)
def test_no_rows(saved, writer):
    assert read(saved(stars()[:0], writer)).to_pydict() == {name: [] for name in STARS}


@pytest.mark.parametrize("writer", ["fits", "votable", "votable binary2", "parquet"])
def test_a_file_cut_short_is_refused(saved, writer):
    data = saved(stars()[[0, 1, 2] * 100], writer)
    with pytest.raises(CatalogError, match=r"cut short|not valid XML|cannot be read"):
        read(data[: len(data) * 3 // 4])


@pytest.mark.parametrize("writer", ["ecsv", "fits", "votable", "votable binary2", "parquet", None])
def test_nulls_flags_and_arrays(saved, writer, any_chunks):
    table = Table({"ra": np.float32([0.1, 2]), "dec": [3, 4], "flag": [True, False]})
    table["n"] = MaskedColumn(np.int32([5, 6]), mask=[False, True])
    table["byte"] = np.uint8([0, 255])
    table["grid"] = np.array([[[1, 2], [3, np.nan]], [[5, 6], [7, 8]]], np.float32)
    assert read(saved(table, writer) if writer else table).to_pydict() == {
        "ra": [pytest.approx(0.1), 2],
        "dec": [3, 4],
        "flag": [True, False],
        "n": [5, None],
        "byte": [0, 255],
        "grid": [[1, 2, 3, None], [5, 6, 7, 8]],
    }


@pytest.mark.parametrize("format", ["parquet", "ascii.ecsv", "fits"])
def test_a_mask_that_astropy_saves_apart(format, tmp_path):
    table = Table({"ra": [1.0, 2.0], "dec": [3.0, 4.0], "v": [[5, 6], [7, 8]]}, masked=True)
    table["dec"].mask[1] = table["v"].mask[0, 1] = True
    for column in table.columns.values():
        column.info.serialize_method.update(ecsv="data_mask", fits="data_mask")
    table.write(tmp_path / "table", format=format)
    expected = {"ra": [1, 2], "dec": [3, None], "v": [[5, None], [7, 8]]}
    assert read(tmp_path / "table").to_pydict() == expected


@pytest.mark.parametrize("writer", ["ecsv", "fits", None])
def test_an_array_of_texts(saved, writer):
    table = Table({"ra": [1, 2], "dec": [3, 4], "bands": [["g", "Ks"], ["W1", "r"]]})
    found = read(saved(table, writer) if writer else table)
    assert found["bands"].to_pylist() == [["g", "Ks"], ["W1", "r"]]


def test_a_column_that_no_type_holds_is_named():
    with pytest.raises(CatalogError, match='column "odd"'):
        read(Table({"ra": [1, 2], "dec": [3, 4], "odd": np.array([1, "a"], object)}))


@pytest.mark.parametrize("writer", ["ecsv", "parquet", None])
def test_a_skycoord_column(saved, writer):
    table = Table({"target": SkyCoord([10], [20], unit="deg")})
    assert read(saved(table, writer) if writer else table).to_pylist() == [
        {"target.ra": 10, "target.dec": 20}
    ]


def test_fits_column_kinds():
    hdu = fits_table(
        "T",
        fits.Column("u64", "K", bzero=2**63, array=np.uint64([2**64 - 1, 0])),
        fits.Column("u16", "I", bzero=2**15, array=np.uint16([65535, 0])),
        fits.Column("scaled", "I", null=-1, array=np.int16([3, -1])),
        fits.Column("bits", "3X", array=[[1, 0, 1], [0, 1, 0]]),
        fits.Column("ragged", "PJ()", array=np.array([[1, 2, 3], [4]], object)),
        fits.Column("z", "C", array=[1 + 2j, 3j]),
    )
    hdu.header.update(TSCAL5=0.5, TZERO5=10)
    assert read(fits_file(hdu)).drop(["ra", "dec"]).to_pydict() == {
        "u64": [Decimal(2**64 - 1), 0],
        "u16": [65535, 0],
        "scaled": [11.5, None],
        "bits": [[True, False, True], [False, True, False]],
        "ragged": [[1, 2, 3], [4]],
        "z": [[1, 2], [0, 3]],
    }


def test_a_blank_in_a_fits_ascii_table_is_null():
    number = fits.Column("n", "I5", array=[12345, 54321])
    data = fits_file(fits_table("T", number, kind=fits.TableHDU, form="D25.17"))
    assert read(data.replace(b"54321", b"     ")).to_pydict() == {
        "ra": [1.5, 2.5],
        "dec": [1.5, 2.5],
        "n": [12345, None],
    }


@pytest.mark.parametrize(
    ("form", "cards", "cells", "expected"),
    [
        ("F8.2", {}, ["1234", "-5"], [12.34, -0.05]),
        ("F8.2", {}, ["12.", ""], [12, None]),
        ("E8.3", {}, ["1234E2", "1.5-3"], [123.4, 0.0015]),
        ("D8.1", {"TNULL3": "-99"}, ["15D1", "-99"], [15, None]),
        ("I8", {"TSCAL3": 0.5, "TZERO3": 10}, ["3", ""], [11.5, None]),
    ],
)
def test_fortran_numbers_in_a_fits_ascii_table(form, cards, cells, expected):
    text = fits.Column("v", "A8", array=[cell.rjust(8) for cell in cells])
    data = fits_file(fits_table("T", text, kind=fits.TableHDU, form="F8.3"))
    start = data.index(b"XTENSION")
    header = fits.Header.fromstring(data[start : start + 2880])
    header.update(TFORM3=form, **cards)
    data = data[:start] + header.tostring().encode() + data[start + 2880 :]
    assert read(data)["v"].to_pylist() == expected


@pytest.mark.filterwarnings("ignore:.*is taken for NULL")
@pytest.mark.parametrize("kind", [np.uint16, np.uint32, np.uint64])
@pytest.mark.parametrize("fill", [None, 0, 99, "max"])
def test_unsigned_nulls_as_astropy_writes_them(saved, kind, fill):
    high = int(np.iinfo(kind).max)
    table = Table({"ra": [1, 2, 3], "dec": [1, 2, 3]})
    table["n"] = MaskedColumn(kind([7, 1, high - 1]), mask=[False, True, False])
    if fill is not None:
        table["n"].fill_value = high if fill == "max" else fill
    assert read(saved(table, "fits"))["n"].to_pylist() == [7, None, high - 1]


@pytest.mark.parametrize("null", [32767, 99, -32768])
def test_unsigned_nulls_as_the_standard_has_them(null):
    column = fits.Column("n", "I", bzero=2**15, array=np.uint16([null + 2**15, abs(null)]))
    assert read(fits_file(fits_table("T", column, TNULL3=null)))["n"].to_pylist() == [
        None,
        abs(null),
    ]


@pytest.mark.parametrize("axes", [("ALPHAWIN_J2000", "DELTAWIN_J2000"), ("X_WORLD", "Y_WORLD")])
def test_ldac_gives_every_chip(axes, any_chunks):
    cards = [["CTYPE1  = 'RA---TAN'".ljust(80), "RADESYS = 'ICRS'".ljust(80)]]
    image = fits.Column("Field Header Card", "160A", dim="(80,2)", array=cards)
    hdus = []
    for name in ("a", "long"):
        label = fits.Column("NAME", f"{len(name)}A", array=[name] * 2)
        hdus.append(fits.BinTableHDU.from_columns([image], name="LDAC_IMHEAD"))
        hdus.append(fits_table("LDAC_OBJECTS", label, axes=axes))
    table = read(fits_file(*hdus)).to_pydict()
    assert (table["chip"], table["name"]) == ([1, 1, 2, 2], ["a", "a", "long", "long"])
    assert read(fits_file(*hdus), subtable=4)["name"].to_pylist() == ["long"] * 2


def test_choosing_a_fits_table():
    log = fits.BinTableHDU.from_columns([fits.Column("step", "J", array=[1])])
    first, second = (fits_table(n, fits.Column(n, "J", array=[1, 2])) for n in ("A", "B"))
    assert "a" in read(fits_file(log, first)).column_names
    with pytest.raises(CatalogError, match=r"subtable= .*: 1 A, 2 B"):
        read(fits_file(first, second))
    for subtable in (2, "b"):
        assert "b" in read(fits_file(first, second), subtable=subtable).column_names
    with pytest.raises(CatalogError, match="holds no table"):
        read(fits_file())


PLAIN = field("ra") + field("dec")


@pytest.mark.parametrize(
    "ucds", [("pos.eq.ra;meta.main", "pos.eq.dec;meta.main"), ("POS_EQ_RA_MAIN", "POS_EQ_DEC_MAIN")]
)
def test_the_main_ucd_beats_a_name(ucds):
    fields = (
        field("ra", ucd="pos.eq.ra")
        + field("dec", ucd="pos.eq.dec")
        + field("error", ucd="stat.error;pos.eq.ra")
        + field("x", "char", arraysize="*", unit="&quot;h:m:s&quot;", ucd=ucds[0])
        + field("y", ucd=ucds[1])
    )
    document = votable(votable_table(fields, [1, 2, 3, "12 00 00", 5]))
    with open_catalog(io.BytesIO(document.encode())) as catalog:
        assert (catalog.ra, catalog.dec) == ("x", "y")
        assert next(catalog.batches())["x"].to_pylist() == [180]


def test_vizier_gives_j2000_beside_a_main_position_in_b1950():
    fields = "".join(
        field(f"{axis}{suffix}", ucd=f"pos.eq.{axis}{main}", ref=ref)
        for suffix, main, ref in (("_old", ";meta.main", "B"), ("_new", "", "J"))
        for axis in ("ra", "dec")
    )
    head = '<COOSYS ID="B" system="eq_FK4"/><COOSYS ID="J" system="eq_FK5" equinox="J2000"/>'
    with open_catalog(io.BytesIO(votable(votable_table(fields), head=head).encode())) as catalog:
        assert catalog.ra == "ra_new"


def test_votable_spellings_of_cells():
    fields = (
        PLAIN
        + '<FIELD name="n" datatype="int" arraysize="*"><VALUES null="-9"/></FIELD>'
        + field("flags", "boolean", arraysize="3")
        + field("bits", "bit", arraysize="2")
    )
    [row] = read(
        votable(votable_table(fields, [1, 2, "0x1F -9 -99", "T ? false", "10"]))
    ).to_pylist()
    assert list(row.values()) == [1, 2, [31, None, -99], [True, None, False], [True, False]]


def binary_table(fields, data):
    stream = f'<STREAM encoding="base64">{base64.b64encode(data).decode()}</STREAM>'
    return votable(f"<TABLE>{fields}<DATA><BINARY>{stream}</BINARY></DATA></TABLE>")


def test_votable_null_values(any_chunks):
    fields = (
        PLAIN
        + field("a", "short", '<VALUES ID="v" null="0xFFFF"/>')
        + field("b", "short", '<VALUES ref="v"/>')
        + field("c", "float", '<VALUES null="-9.99e1"/>')
        + field("d", "double", '<VALUES null="-99"/>', arraysize="2")
        + field("e", "char", '<VALUES null="no"/>', arraysize="2")
    )
    rows = [
        [1, 2, "0xffff", "-01", "-99.90", "-99.0 1", "no"],
        [1, 2, 255, 1, "-99.5", "2 3", "ok"],
    ]
    values = [(1, 2, -1, -1, -99.9, -99, 1, b"no"), (1, 2, 255, 1, -99.5, 2, 3, b"ok")]
    packed = b"".join(struct.pack(">2d2hf2d2s", *row) for row in values)
    for document in (votable(votable_table(fields, *rows)), binary_table(fields, packed)):
        assert [list(row.values())[2:] for row in read(document).to_pylist()] == [
            [None, None, None, [None, 1], None],
            [255, 1, -99.5, [2, 3], "ok"],
        ]


@pytest.mark.parametrize("per_pair", [2, 1], ids=["as STILTS counts", "as astropy does"])
def test_votable_arrays_of_two_dimensions(per_pair, any_chunks):
    fields = (
        PLAIN
        + field("track", "short", arraysize="2x*")
        + field("bands", "char", arraysize="2x*")
        + field("names", "unicodeChar", arraysize="3x2")
    )
    packed = b"".join(
        struct.pack(f">2di{2 * n}hi", 1, 2, n * per_pair, *range(2 * n), n * per_pair)
        + b"g\0Ks"[: 2 * n]
        + "α  abc".encode("utf-16-be")
        for n in (2, 2, 1)
    )
    rows = [[1, 2, "0 1 2 3", "g Ks", "α  abc"]] * 2 + [[1, 2, "0 1", "g", "α  abc"]]
    for document in (votable(votable_table(fields, *rows)), binary_table(fields, packed)):
        assert read(document).drop(["ra", "dec"]).to_pydict() == {
            "track": [[0, 1, 2, 3], [0, 1, 2, 3], [0, 1]],
            "bands": [["g", "Ks"], ["g", "Ks"], ["g"]],
            "names": [["α", "abc"]] * 3,
        }


def test_choosing_a_votable_table(any_chunks):
    document = votable(
        votable_table(PLAIN, [1, 2], name="a"), votable_table(PLAIN, [3, 4], name="b")
    )
    with pytest.raises(CatalogError, match=r"subtable= .*: 1 a, 2 b"):
        read(document)
    assert read(document, subtable="b")["ra"].to_pylist() == [3]
    assert read(document, subtable=1)["ra"].to_pylist() == [1]


def test_a_stream_that_is_encoded_in_parts(any_chunks):
    rows = "".join(base64.b64encode(struct.pack(">2d", i, i)).decode() for i in range(5))
    data = f'<DATA><BINARY><STREAM encoding="base64">{rows}</STREAM></BINARY></DATA>'
    assert read(votable(f"<TABLE>{PLAIN}{data}</TABLE>"))["ra"].to_pylist() == [0, 1, 2, 3, 4]


def test_a_votable_says_when_it_is_incomplete():
    table = votable_table(PLAIN, [1, 2])
    with pytest.warns(CatalogWarning, match="OVERFLOW"):
        read(votable(table, tail='<INFO name="QUERY_STATUS" value="OVERFLOW"/>'))
    with pytest.raises(CatalogError, match="reports an error: timed out"):
        read(votable(table, tail='<INFO name="QUERY_STATUS" value="ERROR">timed out</INFO>'))


def test_a_votable_cannot_pull_in_other_files():
    linked = f'<TABLE>{PLAIN}<DATA><BINARY><STREAM href="rows.bin"/></BINARY></DATA></TABLE>'
    with pytest.raises(CatalogError, match="not followed"):
        read(votable(linked))
    with pytest.raises(CatalogError, match="entities"):
        read('<!DOCTYPE VOTABLE [<!ENTITY a "1">]>' + votable(votable_table(PLAIN, ["&a;", 2])))


IPAC = """\\fixlen = T
\\ A comment
|     ra|    dec|    n|
| double| double|  int|
|    deg|    deg|     |
|   null|   null|  -99|
    10.5    20.5   -99
{}
"""
ECSV = """# %ECSV 1.0
# ---
# delimiter: ','
# datatype:
# - {{name: ra, datatype: float64}}
# - {{name: dec, datatype: float64}}
# - {{name: n, datatype: int16}}
ra,dec,n
10.5,20.5,null
{}
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (IPAC.format("    11.5    21.5   1.5"), "line 8: column \"n\" holds '1.5'"),
        (IPAC.format("    11.55   21.5     1"), "line 8: a value is not between the bars"),
        (ECSV.format("11.5,21.5,40000"), "line 10: .*'40000', which is not a valid int2"),
        (
            votable(votable_table(PLAIN + field("n", "int"), [10.5, 20.5, ""], [1, 2])),
            "line 3: it has 2 cells",
        ),
    ],
    ids=["type", "width", "range", "cells"],
)
def test_bad_rows(text, message, tmp_path, any_chunks):
    with pytest.raises(CatalogError, match=message):
        read(text)
    assert read(text, tmp_path / "bad.csv").to_pylist() == [{"ra": 10.5, "dec": 20.5, "n": None}]


@pytest.mark.parametrize(("cell", "expected"), [("null", [None, None]), ("[1]", [[1], "null"])])
def test_the_word_null_is_missing_text_where_it_is_a_missing_number(cell, expected):
    text = ECSV.format("").replace("10.5,20.5,null", f"1,2,{cell},null").replace(",n\n", ",n,s\n")
    columns = "string, subtype: 'int16[null]'}\n# - {name: s, datatype: string}"
    [row] = read(text.replace("int16}", columns)).to_pylist()
    assert [row["n"], row["s"]] == expected


@pytest.mark.parametrize(
    ("subtype", "cell", "expected"),
    [("boolean[null]", "[true,null]", [True, None]), ("double[2]", "[1.5,NaN]", [1.5, None])],
)
def test_ecsv_types_as_gaia_names_them(subtype, cell, expected):
    text = ECSV.format(f'1,2,"{cell}"').replace("int16}", f"string, subtype: '{subtype}'}}")
    assert read(text)["n"].to_pylist() == [None, expected]


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_an_ecsv_row_of_empty_cells_is_a_row(delimiter):
    mask = [True, False, True, False, True]
    table = Table({name: MaskedColumn(np.arange(5.0), mask=mask) for name in ("ra", "dec", "mag")})
    table.write(file := io.StringIO(), format="ascii.ecsv", delimiter=delimiter)
    assert read(file.getvalue() + "\n \n")["mag"].to_pylist() == [None, 1, None, 3, None]


@pytest.mark.parametrize("order", [["x", "y", "m"], ["y", "x"]], ids=["as written", "rearranged"])
def test_voparquet(order):
    fields = (
        field("x", unit="rad", ucd="pos.eq.ra;meta.main")
        + field("y", ucd="pos.eq.dec;meta.main")
        + field("M 1", inner="<DESCRIPTION>Mass</DESCRIPTION>", unit="kg")
    )
    table = pa.table({"x": [np.pi], "y": [2.0], "m": [3.0]}).select(order)
    with pq.ParquetWriter(file := io.BytesIO(), table.schema) as writer:
        writer.write_table(table)
        content = votable(f"<TABLE>{fields}</TABLE>")
        writer.add_key_value_metadata({"IVOA.VOTable-Parquet.content": content})
    found = read(file.getvalue())
    assert (found["x"].to_pylist(), found["y"].to_pylist()) == ([180], [2])
    if "m" in order:
        assert found.field("m").metadata == {b"unit": b"kg", b"description": b"Mass"}


def test_parquet_column_kinds():
    columns = {
        "ra": pa.array([Decimal("10.1")]),
        "dec": pa.array([20], pa.int8()),
        "band": pa.array(["g"]).dictionary_encode(),
        "seen": pa.array([1_500], pa.timestamp("ns", "Europe/Paris")),
        "nested": pa.array([[[1], [2, 3]]]),
        "record": pa.array([{"a": 1}]),
        "nothing": pa.nulls(1),
    }
    pq.write_table(pa.table(columns), file := io.BytesIO())
    assert read(file.getvalue()).to_pylist() == [
        {
            "ra": 10.1,
            "dec": 20,
            "band": "g",
            "seen": dt.datetime(1970, 1, 1, microsecond=1, tzinfo=dt.UTC),
            "nested": [1, 2, 3],
            "record": '{"a": 1}',
            "nothing": None,
        }
    ]


def test_a_bad_row_of_a_binary_format_has_a_number():
    with pytest.raises(CatalogError, match="row 2: column \"ra\" holds 'x'"):
        read(pa.table({"ra": ["1", "x"], "dec": [1, 2]}))
