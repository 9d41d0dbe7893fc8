"""A CSV file to an indexed, ordered table, and the client's memory on the way."""

import compileall
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import htmcore
from benchmarks._catalogue import positions
from benchmarks._harness import Bench, Row

_WRITE_ROWS = 1_000_000
# Linux counts a parent's memory in the peak of a child, so a small process stands between.
_PEAK_OF_CHILD = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _write_csv(path: Path, rows: int) -> None:
    schema = pa.schema({"id": pa.int64(), "ra": pa.float64(), "dec": pa.float64()})
    with pyarrow.csv.CSVWriter(str(path), schema) as writer:
        for start in range(0, rows, _WRITE_ROWS):
            ids = np.arange(start, min(rows, start + _WRITE_ROWS))
            writer.write(pa.record_batch([ids, *positions(len(ids), seed=start + 1)], schema))


def run(bench: Bench) -> Iterator[Row]:
    conn = bench.db.conn
    rows = bench.size(2_000_000, 100_000)
    compileall.compile_dir(Path(htmcore.__file__).parent, quiet=1)  # As pip does on installing.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "catalogue.csv")
        _write_csv(path, rows)
        command = [sys.executable, "-m", "htmcore", "load", str(path), "--table", "load_ours"]
        command += ["--dsn", bench.db.dsn]

        def ours() -> None:
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)

        def q3c() -> None:
            conn.execute("CREATE TABLE load_q3c (id bigint, ra float8, dec float8)")
            statement = "COPY load_q3c FROM STDIN (FORMAT csv, HEADER)"
            with conn.cursor().copy(statement) as copy, path.open("rb") as file:
                while data := file.read(1 << 20):
                    copy.write(data)
            conn.execute("CREATE INDEX load_q3c_index ON load_q3c (q3c_ang2ipix(ra, dec))")
            conn.execute("CLUSTER load_q3c USING load_q3c_index")
            conn.execute("ANALYZE load_q3c")

        def clear(name: str) -> None:
            conn.execute(f"DROP TABLE IF EXISTS load_{name}")
            conn.execute("CHECKPOINT")

        # Client and server work side by side, so this is wall time, Python's start included.
        seconds = bench.race(
            {"ours": ours, "q3c": q3c}, clock=time.perf_counter, before=clear, warm_up=False
        )
        same = "SELECT count(*) FROM load_ours JOIN load_q3c USING (id, ra, dec)"
        assert conn.execute(same).fetchone() == (rows,)
        clear("q3c")
        yield Row(
            f"{rows:,}-row CSV to an indexed, ordered table",
            seconds["ours"],
            "COPY, Q3C index, CLUSTER",
            seconds["q3c"],
            must=1.5,
            goal=3,
            note="wall time of the whole command",
        )

        def peak_bytes() -> int:
            clear("ours")
            return 1024 * int(
                subprocess.check_output([sys.executable, "-c", _PEAK_OF_CHILD, *command])
            )

        small = peak_bytes()
        _write_csv(path, 10 * rows)
        large = peak_bytes()
        clear("ours")
        yield Row(
            f"The loader's peak memory at {10 * rows:,} rows",
            large,
            f"itself at {rows:,} rows",
            small,
            must=0.8,
            unit="B",
        )
