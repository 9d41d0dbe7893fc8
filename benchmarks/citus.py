"""Crossmatches on a Citus cluster of this machine, beside plain tables of its coordinator.

It runs only under `python -m tools.citus`. CPU is summed over the client and every node.
"""

import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import psycopg
import pyarrow as pa
from psycopg.conninfo import make_conninfo

from benchmarks._catalogue import positions, probe_positions
from benchmarks._harness import Bench, Row
from benchmarks.backfill import server_clock
from htmcore import catalog
from htmcore._db import connect, fetch_rows
from tools.citus import VARIABLE

_LIST_ROWS = 2000


def run(bench: Bench) -> Iterator[Row]:
    if not (cluster := os.environ.get(VARIABLE)):
        print(f"citus is left out: it needs a cluster in {VARIABLE}", file=sys.stderr)
        return
    rows = bench.size(2_000_000, 200_000)
    ra, dec = positions(rows)
    probe_ra, probe_dec = probe_positions(ra, dec, rows // 2)
    probe = pa.table({"id": np.arange(rows // 2), "ra": probe_ra, "dec": probe_dec})
    tables = {
        "stars": pa.table({"id": np.arange(rows), "ra": ra, "dec": dec}),
        "probe": probe,
        "list": probe[:_LIST_ROWS],
    }
    schema = f"bench_{secrets.token_hex(6)}"
    dsn = make_conninfo(cluster, options=f"-c search_path={schema},public")

    with ExitStack() as stack:
        conn = stack.enter_context(connect(dsn))
        conn.execute(f"CREATE SCHEMA {schema}")
        stack.callback(conn.execute, f"DROP SCHEMA {schema} CASCADE")
        workers = [
            stack.enter_context(psycopg.connect(cluster, host=host, port=port, autocommit=True))
            for host, port in fetch_rows(conn, "SELECT * FROM citus_get_active_worker_nodes()")
        ]
        clock = server_clock(conn, *workers)
        for name, table in tables.items():
            catalog.load(table, f"{name}_one", dsn=dsn)
            catalog.load(table, f"{name}_citus", dsn=dsn, distribute_by="id")

        def cost(left: str, where: str, keeps: bool) -> tuple[float, float, object]:
            cpu, start = clock(), time.perf_counter()
            catalog.match(
                f"{left}_{where}",
                f"stars_{where}",
                "1arcsec",
                dsn=dsn,
                into="pairs",
                best=keeps,
                unmatched="keep" if keeps else "drop",
            )
            elapsed, cpu = time.perf_counter() - start, clock() - cpu
            digest = fetch_rows(conn, "SELECT count(*), sum(id_1 # id_2) FROM pairs")
            conn.execute("DROP TABLE pairs")
            return elapsed, cpu, digest

        for left, keeps in (("list", True), ("probe", False), ("probe", True)):
            spread, plain = cost(left, "citus", keeps), cost(left, "one", keeps)
            assert spread[2] == plain[2]
            work = f"Citus, {len(workers)} workers: match {len(tables[left]):,} × {rows:,}"
            work += ", best and unmatched" * keeps
            yield Row(f"{work} (time)", spread[0], "one server", plain[0])
            yield Row(f"{work} (CPU)", spread[1], "one server", plain[1])
