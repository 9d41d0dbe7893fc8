"""Ids and a region search over Parquet partitions, with Dask and no database.

    python examples/dask_parquet.py CATALOGUE_FOLDER OUTPUT_FOLDER 'CIRCLE J2000 56.75 24.12 60'

The catalogue's files have the columns `ra` and `dec`. It is written again in id order, so that a
search skips every file and row group that the region's cover does not touch.
"""

import math
import sys
from typing import Any

import dask.dataframe as dd
from distributed import Client

import htmcore


def read(folder: str, **options: Any) -> Any:
    """By default, pandas would round a column of long ids to floats if it had a NULL."""
    return dd.read_parquet(folder, dtype_backend="numpy_nullable", **options)


def positions(partition: Any) -> list[Any]:
    return [partition[name].to_numpy(float, na_value=math.nan) for name in ("ra", "dec")]


def with_ids(partition: Any) -> Any:
    """A row with an impossible position gets id 0, which no cover holds."""
    return partition.assign(htmid=htmcore.htm_id(*positions(partition)))


def inside(partition: Any, region: htmcore.Region) -> Any:
    return partition[region.contains(*positions(partition))]


def write_in_id_order(source: str, target: str) -> None:
    catalogue = read(source).map_partitions(with_ids)
    catalogue.sort_values("htmid").to_parquet(target, write_index=False)


def search(folder: str, region: htmcore.Region) -> Any:
    """The rows in the region, as a Dask frame. The region is pickled and sent to the workers."""
    ranges = [
        [("htmid", ">=", lo), ("htmid", "<=", hi)]
        for lo, hi, _ in region.cover(max_ranges=16).tolist()
    ]
    return read(folder, filters=ranges or None).map_partitions(inside, region)


if __name__ == "__main__":
    source, target, text = sys.argv[1:]
    with Client(n_workers=2, host="127.0.0.1", dashboard_address=None):
        write_in_id_order(source, target)
        print(search(target, htmcore.Region.parse(text)).compute().to_csv(index=False), end="")
