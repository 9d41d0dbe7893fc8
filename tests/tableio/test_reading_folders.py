"""Folders of Parquet files."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from table_samples import positions, read

from htmcore.errors import CatalogError, CatalogWarning, InvalidValueError


def put(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


def test_a_data_set_as_pyarrow_partitions_it(tmp_path):
    columns = {"ra": [1, 2, 3], "dec": [4, 5, 6], "band": ["a/b", None, "g"], "night": [7, 8, 8]}
    pq.write_to_dataset(pa.table(columns), tmp_path, ["band", "night"])
    (tmp_path / "_SUCCESS").touch()
    put(tmp_path / "_temporary" / "part.parquet", ra=[9], dec=[9])
    assert read(tmp_path).sort_by("ra").to_pydict() == columns


def test_files_that_differ(tmp_path):
    put(tmp_path / "a.parquet", ra=[1], dec=[2], n=[None])
    put(tmp_path / "b", dec=[4.5], ra=[3], n=[5], late=["x"])
    expected = {"ra": [1, 3], "dec": [2, 4.5], "n": [None, 5], "late": [None, "x"]}
    assert read(tmp_path).to_pydict() == expected
    with pytest.raises(InvalidValueError, match="being loaded"):
        read(tmp_path, tmp_path / "b")
    (tmp_path / "more.csv").write_text("ra,dec\n1,2\n")
    with pytest.warns(CatalogWarning, match="left out: .*more.csv"):
        read(tmp_path)
    (tmp_path / "more.csv").rename(tmp_path / "c.parquet")
    with pytest.raises(CatalogError, match=r"c\.parquet: this Parquet file cannot be read"):
        read(tmp_path)
    put(tmp_path / "c.parquet", ra=[1], dec=[2], n=["text"])
    with pytest.raises(CatalogError, match=r"c\.parquet: its columns differ"):
        read(tmp_path)


def saved(**attributes):
    return Table({"c": SkyCoord([1], [2], unit="deg", **attributes)})


def in_unit(unit):
    return Table({"ra": [1.0], "dec": [1.0]}, units={"ra": unit})


@pytest.mark.parametrize(
    ("first", "second", "kind"),
    [
        (in_unit("deg"), in_unit("rad"), "unit"),
        (in_unit(None), in_unit("rad"), "unit"),
        (saved(), saved(frame="fk4"), "frame"),
        (saved(obstime="J2000"), saved(obstime="J2016"), "epoch"),
    ],
)
def test_footers_that_differ(tmp_path, first, second, kind):
    first.write(tmp_path / "a.parquet")
    first.write(tmp_path / "b.parquet")
    assert len(read(tmp_path)) == 2
    second.write(tmp_path / "c.parquet")
    with pytest.raises(CatalogError, match=rf"c\.parquet: .* another {kind}"):
        read(tmp_path)


def test_an_id_is_not_rounded_to_suit_another_file(tmp_path):
    put(tmp_path / "a.parquet", ra=[1], dec=[2], id=[2**62 + 1])
    put(tmp_path / "b.parquet", ra=[1], dec=[2], id=[float("nan")])
    with pytest.raises(CatalogError, match='"id" would lose digits'):
        read(tmp_path)


def test_folders_that_hold_rows_twice(tmp_path):
    put(tmp_path / "stars/dataset/Norder=0/Dir=0/Npix=1.parquet", ra=[1], dec=[2])
    put(tmp_path / "stars/dataset/data_thumbnail.parquet", ra=[1], dec=[2])
    (tmp_path / "stars/hats.properties").write_text("hats_nrows=1")
    with pytest.raises(CatalogError, match=r"load .*stars by itself"):
        read(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(CatalogError, match="Delta Lake"):
        read(tmp_path)


def test_ids_that_pandas_saves_as_a_range(tmp_path):
    frame = pd.DataFrame({"ra": [1, 2, 3], "dec": 0}, pd.RangeIndex(10, 16, 2, name="id"))
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=2)
    assert read(tmp_path / "a.parquet")["id"].to_pylist() == [10, 12, 14]
    frame.set_axis(pd.Index([5, 9, 2], name="id")).to_parquet(tmp_path / "b.parquet")
    assert read(tmp_path)["id"].to_pylist() == [10, 12, 14, 5, 9, 2]


def test_a_frame_in_a_votable_that_cannot_be_read(tmp_path):
    xml = '<VOTABLE><COOSYS system="eq_FK4"/><TABLE><FIELD datatype="int64"/></TABLE></VOTABLE>'
    table = pa.table({"ra": [1], "dec": [2]}, metadata={"IVOA.VOTable-Parquet.content": xml})
    pq.write_table(table, tmp_path / "a.parquet")
    with pytest.warns(CatalogWarning), pytest.raises(CatalogError, match=r"eq_FK4.*pass frame="):
        read(tmp_path / "a.parquet")


def test_a_folder_with_no_rows(tmp_path):
    with pytest.raises(CatalogError, match="no Parquet file"):
        read(tmp_path)


@pytest.mark.parametrize("name", ["properties", "hats.properties"])
def test_a_hats_collection(tmp_path, name):
    (tmp_path / "collection.properties").write_text("#HATS\nhats_primary_table_url=main\n")
    for i, place in enumerate(
        [
            "main/dataset/Norder=0/Dir=0/Npix=4.parquet",
            "main/dataset/Norder=1/Dir=0/Npix=20/part0.parquet",
            "main/dataset/data_thumbnail.parquet",
            "margin/dataset/Norder=0/Dir=0/Npix=4.parquet",
        ]
    ):
        put(tmp_path / place, ra=[0], dec=[0], x=[i + 1], y=[5])
    (tmp_path / "main" / name).write_text("hats_col_ra = x\nhats_col_dec=y\nhats_nrows=2\n")
    for folder in (tmp_path, tmp_path / "main"):
        assert positions(folder).tolist() == [[1, 5], [2, 5]]
        assert read(folder).column_names == ["ra", "dec", "x", "y"]
    (tmp_path / "main/dataset/Norder=0/Dir=0/Npix=4.parquet").unlink()
    with pytest.warns(CatalogWarning, match="1 rows, but its properties say 2"):
        read(tmp_path)
