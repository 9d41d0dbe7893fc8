"""examples/dask_parquet.py, run as a user would, on worker processes."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from match_truth import stars, vectors

import htmcore

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
def test_search_equals_a_full_scan(tmp_path):
    long_ids = [None, *range(2**62 + 1, 2**62 + 20_000)]
    catalogue = stars(20_000, 1).append_column("other_id", [long_ids])
    (tmp_path / "raw").mkdir()
    for part in range(4):
        rows = catalogue.slice(5000 * part, 5000)
        pyarrow.parquet.write_table(rows, tmp_path / "raw" / f"{part}.parquet")

    example = [sys.executable, ROOT / "examples" / "dask_parquet.py"]
    printed = subprocess.run(
        [*example, "raw", "ordered", "CIRCLE J2000 0.5 0.2 120"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        check=True,
    ).stdout

    cosines = vectors(catalogue["ra"].to_numpy(), catalogue["dec"].to_numpy()) @ vectors(0.5, 0.2)
    expected = catalogue.filter(cosines >= np.cos(np.radians(2)))["id"].to_pylist()
    assert len(expected) > 500
    assert sorted(pyarrow.csv.read_csv(io.BytesIO(printed))["id"].to_pylist()) == expected
    ordered = pyarrow.parquet.read_table(tmp_path / "ordered")
    ids = htmcore.htm_id(ordered["ra"].to_numpy(), ordered["dec"].to_numpy())
    assert ordered["htmid"].to_pylist() == sorted(ids.tolist())
    assert len(ordered) == 20_000
    assert sorted(ordered["other_id"].drop_null().to_pylist()) == long_ids[1:]
