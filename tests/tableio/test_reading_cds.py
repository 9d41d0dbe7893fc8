"""Tables under a byte-by-byte description."""

import gzip
import io

import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table
from table_samples import positions, read

from htmcore.errors import CatalogError, CatalogWarning

RULE = "-" * 80
DESCRIPTION = f"""Byte-by-byte Description of file: {{}}
{RULE}
   Bytes Format Units   Label     Explanations
{RULE}
   1-  4  A4    ---     Name      Name of the star, which goes on to a
                                   2 or 3 line explanation
   6-  7  I2    h       RAh       [0/23] Right ascension (B1950)
   9- 11  I3    0.1min  RAdm      Right ascension (B1950)
      13  A1    ---     DE-       Sign
  14- 15  I2    deg     DEd       Declination (B1950)
  17- 18  I2    arcmin  DEm       Declination (B1950)
  20- 25  F6.2  [-]     [Fe/H]   *[-5/1]?=-99.9 [Fe/H] abundance
  27- 30  2I2   mag     m         ?=0 Two bands
{RULE}
"""
NOTES = f"Note (1): Notes may\n    1 = look like rows\n{RULE}\nNote (2): More.\n{RULE}\n"
ROWS = "a b  03:177 -00:09 -99.90 1200\n007  11:520 +47:30  -1.25 --\n"
SUMMARY = f"File Summary:\n{RULE}\nReadMe 80 . This\nstars1.dat 30 2 Stars\n{RULE}\n"
OTHER = DESCRIPTION.format("other.dat").replace("RAh ", "Nil ")


def check(source):
    table = read(source)
    assert table.select(["name", "[fe/h]", "m_1", "m_2"]).to_pydict() == {
        "name": ["a b", "007"],
        "[fe/h]": [None, -1.25],
        "m_1": [12, None],
        "m_2": [None, None],
    }
    assert table.field("[fe/h]").metadata[b"description"] == b"[Fe/H] abundance"
    assert table.field("name").metadata[b"description"].endswith(b"a 2 or 3 line explanation")
    icrs = SkyCoord(["3h17.7m -0d09m", "11h52m +47d30m"], frame="fk4").icrs
    assert positions(source).T.tolist() == [pytest.approx(icrs.ra.deg), pytest.approx(icrs.dec.deg)]


@pytest.mark.parametrize("notes", ["", NOTES])
def test_a_machine_readable_table(notes):
    text = f"Title: Stars\n{'=' * 80}\n{DESCRIPTION.format('t1.txt')}{notes}{ROWS}"
    check(text)
    check(text.replace("\n", "\r\n").encode("utf-16"))


def test_as_astropy_writes_one():
    table = Table({"c": SkyCoord([10.5, 200.25], [-1.5, 30], unit="deg")})
    table["v"] = MaskedColumn([1.5, 2], mask=[True, False], unit="km/s")
    table.write(file := io.StringIO(), format="ascii.mrt")
    assert positions(file.getvalue()).tolist() == [[10.5, -1.5], [200.25, 30]]
    assert read(file.getvalue())["v"].to_pylist() == [None, 2]


@pytest.mark.parametrize(
    ("listed", "name"),
    [
        ("stars1.dat", "stars1.dat"),
        ("a.dat,\n   stars?.dat", "stars1.dat.gz"),
        ("stars.dat", "stars.dat.00"),
    ],
)
def test_a_readme_beside_the_table(tmp_path, listed, name):
    (tmp_path / "ReadMe").write_text(SUMMARY + OTHER + DESCRIPTION.format(listed) + "(End)\n")
    (tmp_path / name).write_bytes(gzip.compress(ROWS.encode()) if "gz" in name else ROWS.encode())
    check(tmp_path / name)
    with pytest.raises(CatalogError, match="this is a ReadMe"):
        read(tmp_path / "ReadMe")


def test_what_does_not_fit_the_readme(tmp_path):
    (tmp_path / "ReadMe").write_text(SUMMARY + DESCRIPTION.format("stars1.dat"))
    path = tmp_path / "stars1.dat"
    path.write_text(ROWS.replace("  -1.25", "1000.25"))
    with pytest.raises(CatalogError, match="line 2: a number is not within the bytes"):
        read(path)
    path.write_text(ROWS.splitlines()[0])
    with pytest.warns(CatalogWarning, match="1 rows, but its ReadMe says 2"):
        read(path)
    path.write_text("1.5 2.5\n")
    assert positions(path, ra="col1", dec="col2").tolist() == [[1.5, 2.5]]
