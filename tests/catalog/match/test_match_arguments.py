"""Values stay values in a condition, and the commands read all that `load` reads."""

import match_truth as truth
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord

from htmcore import Region, catalog
from htmcore.errors import CatalogError, InvalidValueError

ROWS = pa.table({"ra": [1.0, 2.0], "dec": [0.0, 0.0], "name": ["a", "b' OR 'x' = 'x"]})


def names(dsn, where, params):
    found = catalog.match(ROWS[:], ROWS, "1arcsec", dsn=dsn, where=where, params=params)
    return found.to_arrow()["name_1"].to_pylist()


@pytest.mark.parametrize(
    "where",
    ["name = '%(v)s'", "name = %(v)s OR name = $$%(v)s$$", 'name = "%(v)s"', "true -- %(v)s"],
)
def test_a_placeholder_in_quotes_is_refused(common_dsn, where):
    with pytest.raises(InvalidValueError, match="write it bare"):
        names(common_dsn, where, {"v": " OR true OR name = "})


def test_values(common_dsn):
    odd = ROWS["name"][1].as_py()
    assert names(common_dsn, "name = %s AND name LIKE 'b%%'", [odd]) == [odd]
    assert names(common_dsn, "htm_in_region(ra, dec, %s)", [Region.circle(1, 0, 0.1)]) == ["a"]


def test_folders_and_frames(cli, tmp_path):
    stars = truth.stars(20, 1)[:18]
    old = SkyCoord(stars["ra"].to_numpy(), stars["dec"].to_numpy(), unit="deg").fk4
    for name, ra, dec in (("icrs", stars["ra"], stars["dec"]), ("fk4", old.ra.deg, old.dec.deg)):
        (tmp_path / name).mkdir()
        pq.write_table(pa.table({"ra": ra, "dec": dec}), tmp_path / name / "0.parquet")
    icrs, fk4 = tmp_path / "icrs", tmp_path / "fk4"
    for arguments, rows in (
        (["match", fk4, icrs], 0),
        (["match", fk4, icrs, "--frame", "fk4"], 18),
        (["match", icrs, fk4, "--right-frame", "fk4"], 18),
        (["group", fk4, "--frame", "fk4"], 18),
    ):
        done = cli(*arguments, "-r", "0.1arcsec", "--output-format", "csv")
        assert (done.code, len(done.out.splitlines())) == (0, 1 + rows), done.err


def test_only_citus_distributes(common_dsn):
    with pytest.raises(CatalogError, match="needs the extension citus"):
        catalog.load(ROWS, "spread", dsn=common_dsn, distribute_by="name")
