"""Units, UCDs and descriptions, from a file through the database and back."""

import psycopg
import pyarrow.parquet as pq
import pytest
from astropy import units
from astropy.table import Column, MaskedColumn, Table

from htmcore import Region, _db
from htmcore.catalog import load, search

NOTES = {
    "ra": ("deg", "pos.eq.ra;meta.main", "Right ascension"),
    "dec": ("deg", "pos.eq.dec;meta.main", ""),
    "feh": ("", "phys.abund.Fe", "Metallicity [Fe/H]"),
    "flux": ("mJy", "", "[O III] flux at 5007 Å, 'as fitted' & <summed> " + "at length " * 9 + "."),
    "ratio": ("", "", "Over the flux in [mJy]"),
    "speed": ("km / s", "spect.dopplerVeloc", "A {ucd=trap} [m]"),
    "plain": ("", "", ""),
}
FORMATS = {"fits": "fits", "vot": "votable", "ecsv": "ascii.ecsv", "parquet": "parquet"}


@pytest.fixture
def dsn_here(conn):
    return psycopg.conninfo.make_conninfo(conn.info.dsn, password=conn.info.password or None)


def stored(conn, table):
    found = _db.column_metadata(conn, _db.find_table(conn, table))
    return {
        name: (unit and units.Unit(unit).to_string(), ucd, description)
        for name, (unit, ucd, description) in found.items()
        if "htmid" not in name
    }


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_round_trip(conn, dsn_here, tmp_path, suffix):
    first, second = tmp_path / f"first.{suffix}", tmp_path / f"second.{suffix}"
    Table(
        [
            Column(
                [1.5], name, unit=unit or None, description=text, meta={"ucd": ucd} if ucd else {}
            )
            for name, (unit, ucd, text) in NOTES.items()
        ]
    ).write(first, format=FORMATS[suffix])
    load(first, "first", dsn=dsn_here)
    assert stored(conn, "first") == NOTES

    search("first", Region.whole_sky(), dsn=dsn_here).write(second)
    table = Table.read(second, format=FORMATS[suffix])
    for name, notes in NOTES.items():
        column = table[name]
        description = " ".join((column.description or "").split())
        assert (str(column.unit or ""), column.meta.get("ucd", ""), description) == notes
    load(second, "second", dsn=dsn_here)
    assert stored(conn, "second") == NOTES
    if suffix == "parquet":
        described = pq.read_schema(second).metadata[b"IVOA.VOTable-Parquet.content"]
        assert b'ucd="phys.abund.Fe"' in described


@pytest.mark.filterwarnings("ignore:.*has no ids")
def test_comments_by_people_and_by_the_first_release(conn, dsn_here):
    units = ["deg", "mas / yr", "nanomaggies", "[cm/s2]", "10**-17 erg/s/cm2", "MeV", "V", "W/Hz"]
    others = ["Fe/H", "C/H", "alpha/M", "Mg/Fe", "O III", "NII", "3.6", "0,1", "see note 2"]
    expected = {f"Some text [{unit}]": (unit, "", "Some text") for unit in units}
    expected |= {
        "[mag]": ("mag", "", ""),
        "[Fe/H] abundance [dex]": ("dex", "", "[Fe/H] abundance"),
    }
    plain = ["[Fe/H] abundance", "[Fe/H]", *(f"Some text [{other}]" for other in others)]
    expected |= {comment: ("", "", comment) for comment in plain}
    conn.execute("CREATE TABLE t (ra float8, dec float8)")
    for i, comment in enumerate(expected):
        conn.execute(f"ALTER TABLE t ADD c{i} int; COMMENT ON COLUMN t.c{i} IS '{comment}'")

    fields = list(search("t", Region.whole_sky(), dsn=dsn_here).to_arrow().schema)[2:]
    assert [(f.metadata or {}).get(b"unit", b"").decode() for f in fields] == [
        unit for unit, *_ in expected.values()
    ]
    found = _db.column_metadata(conn, _db.find_table(conn, "t"))
    assert list(found.values())[2:] == list(expected.values())


def test_ecsv_keeps_values(dsn_here, tmp_path):
    table = Table({"name": ["#1", 'a "b", c'], "ra": [0.1 + 0.2, 2], "dec": [3.0, 4]})
    table["id"] = MaskedColumn([1237645879551066262, 0], mask=[False, True])
    table["ok"], table["v"] = [True, False], [[1.5, 2], [3, 4]]
    load(table, "t", dsn=dsn_here)
    columns = table.colnames
    search("t", Region.whole_sky(), dsn=dsn_here, columns=columns).write(tmp_path / "t.ecsv")
    load(tmp_path / "t.ecsv", "again", dsn=dsn_here)
    again = search("again", Region.whole_sky(), dsn=dsn_here).to_table()
    for found in (Table.read(tmp_path / "t.ecsv"), again):
        found.sort("ra")
        assert [list(row) for row in found["v"]] == table["v"].tolist()
        assert all(found[name].tolist() == table[name].tolist() for name in columns[:-1])
