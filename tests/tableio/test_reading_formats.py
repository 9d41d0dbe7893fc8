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

from htmcore._tableio.reading import ReadOptions, open_catalog, raw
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


def read(source, rejects=None, **options):
    source = source.encode() if isinstance(source, str) else source
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    with open_catalog(source, ReadOptions(**options), rejects) as catalog:
        return pa.Table.from_batches(catalog.batches(), catalog.schema)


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


def test_b1950_is_not_taken_for_icrs(saved):
    data = saved(Table({"target": SkyCoord([10], [20], unit="deg", frame="fk4")}), "ecsv")
    with pytest.raises(CatalogError, match="in FK4, not ICRS"):
        read(data)
    with pytest.warns(CatalogWarning, match="FK4"):
        assert len(read(data, ra="target.ra", dec="target.dec")) == 1


def fits_file(*tables):
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(np.zeros((3, 3))), *tables]).writeto(file)
    return file.getvalue()


def fits_table(name, *columns, kind=fits.BinTableHDU, form="D"):
    position = [fits.Column(axis, form, array=[1.5, 2.5]) for axis in ("RA", "DEC")]
    return kind.from_columns([*position, *columns], name=name)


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


def votable(*tables, head="", tail=""):
    return f"<VOTABLE>{head}<RESOURCE>{''.join(tables)}{tail}</RESOURCE></VOTABLE>"


def votable_table(fields, *rows, name="t"):
    cells = "".join(
        "\n<TR>" + "".join(f"<TD>{cell}</TD>" for cell in row) + "</TR>" for row in rows
    )
    return f'<TABLE name="{name}">{fields}<DATA><TABLEDATA>{cells}</TABLEDATA></DATA></TABLE>'


def field(name, datatype="double", **attributes):
    rest = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f'<FIELD name="{name}" datatype="{datatype}" {rest}/>'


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


def test_an_ipac_tables_equinox():
    assert len(read("\\EQUINOX = 'J2000'\n" + IPAC.format(""))) == 1
    with pytest.raises(CatalogError, match="equinox 1950"):
        read("\\EQUINOX = 'B1950'\n" + IPAC.format(""))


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
