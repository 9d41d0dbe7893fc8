"""What is written, as astropy reads it and as a load does."""

import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.table import Table
from table_samples import read

from htmcore._columns import note, with_notes
from htmcore._tableio import write_batches

FLUX = u.Unit(1e-17 * u.erg / u.s / u.cm**2)
MEANINGS = {
    "1e-17 erg / (s cm2)": FLUX,
    "10**-17 erg/s/cm2": FLUX,
    "mas / yr": u.mas / u.yr,
    "km.s-1": u.km / u.s,
    "mag/arcsec^2": u.mag / u.arcsec**2,
    "Msun": u.solMass,
    "µm": u.um,
    "Å": u.AA,
    "mJy": u.mJy,
}
UNKNOWN = ["nanomaggies", "[cm/s2]", "mag(AB)", "dex", "---", 'a "b" <c>', "1/0", "0 m", "1e999 m"]


def written(table, format):
    write_batches(table.schema, table.to_batches(), file := io.BytesIO(), format)
    return file.getvalue()


def with_units(spellings):
    fields = [with_notes(pa.field(f"c{i}", "f8"), unit=unit) for i, unit in enumerate(spellings)]
    schema = pa.schema([("ra", "f8"), ("dec", "f8"), *fields])
    return pa.table([[1.5]] * len(schema), schema=schema)


def loaded_units(content):
    return [note(field, "unit") for field in read(content).schema][2:]


@pytest.mark.parametrize("format", ["fits", "votable", "parquet"])
def test_units_are_understood_and_come_back_as_given(format):
    table = Table.read(io.BytesIO(written(with_units(MEANINGS), format)), format=format)
    assert [column.unit for column in table.itercols()][2:] == list(MEANINGS.values())
    spellings = [*MEANINGS, *UNKNOWN]
    assert loaded_units(written(with_units(spellings), format)) == spellings


@pytest.mark.parametrize("format", ["fits", "votable"])
def test_a_unit_that_a_tool_changed_stands(format):
    content = written(with_units(["Msun"]), format)
    assert loaded_units(content.replace(b"solMass", b"jupMass")) == ["jupMass"]


@pytest.mark.parametrize("unit", ["", "deg"])
def test_parquet_with_null_text(unit):
    table = with_units([unit])
    table = pa.concat_tables([table, table])
    columns = {"s": [None, "a longer tëxt"], "b": [b"abcdefg", None], "none": [None, None]}
    for name, values in columns.items():
        table = table.append_column(name, pa.array(values, "binary" if name == "b" else "string"))
    content = written(table, "parquet")
    found = Table.read(io.BytesIO(content), format="parquet")
    assert (found["s"][1], found["b"][0]) == ("a longer tëxt", "abcdefg")
    assert pq.read_table(io.BytesIO(content)).select(list(columns)).to_pydict() == columns
    assert read(content).select(list(columns)).to_pydict() == columns
