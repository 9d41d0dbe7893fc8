"""Folders of Parquet files."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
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
