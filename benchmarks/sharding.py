"""A catalogue over three servers on this machine, beside the same catalogue on one.

Times are CPU seconds summed over the client and all servers, which is what carries over to
separate machines. They show what sharding costs, not what it gains.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from benchmarks._catalogue import positions, probe_positions
from benchmarks._harness import Bench, Row
from benchmarks.backfill import server_clock
from htmcore import catalog
from htmcore._db.tables import fetch_rows, fetch_value
from tools.postgres import ScratchCluster

_SETTINGS = {"shared_buffers": "256MB", "work_mem": "64MB", "autovacuum": "off"}
_CONES = 300


def run(bench: Bench) -> Iterator[Row]:
    rows = bench.size(1_500_000, 60_000)
    ra, dec = positions(rows)
    probe_ra, probe_dec = probe_positions(ra, dec, rows // 5)
    stars = pa.table({"id": np.arange(rows), "ra": ra, "dec": dec})
    probe = pa.table({"id": np.arange(rows // 5), "ra": probe_ra, "dec": probe_dec})

    with ExitStack() as stack:
        head, *servers = (
            stack.enter_context(ScratchCluster(settings=_SETTINGS, tcp=True)) for _ in range(4)
        )
        conn, *others = (stack.enter_context(each.connect()) for each in (head, *servers))
        conn.prepare_threshold = None
        dsn, clock = head.dsn(), server_clock(conn, *others)

        def cost(work: Callable[[], object]) -> float:
            start = clock()
            work()
            return clock() - start

        def row(work: str, sharded: float, plain: float) -> Row:
            return Row(f"Three servers: {work} (CPU)", sharded, "one server", plain)

        plain_load = cost(lambda: catalog.load(stars, "one", dsn=dsn))
        dsns = [server.dsn() for server in servers]
        split = cost(lambda: catalog.shard("one", dsn=dsn, servers=dsns, into="stars"))
        size = fetch_value(conn, "SELECT pg_total_relation_size('one')") / rows
        yield Row(f"Three servers: split {rows:,} rows (CPU)", split, note=f"{size:.0f} B a row")
        reload = cost(lambda: catalog.load(stars, "stars", dsn=dsn, if_exists="replace"))
        yield row(f"load {rows:,} rows", reload, plain_load)

        def cones(table: str) -> list[object]:
            query = f"SELECT sum(id) FROM {table} WHERE htm_in_circle(ra, dec, {{}}, {{}}, 1 / 6.0)"
            return [fetch_rows(conn, query.format(ra[i], dec[i])) for i in range(_CONES)]

        assert cones("stars") == cones("one")
        contenders = {table: partial(cones, table) for table in ("stars", "one")}
        seconds = bench.race(contenders, repeats=3, clock=clock, warm_up=False)
        yield row("cone of 10′", seconds["stars"] / _CONES, seconds["one"] / _CONES)

        catalog.load(probe, "probe_one", dsn=dsn)
        catalog.shard("probe_one", dsn=dsn, like="stars", into="probe")
        sharded = cost(lambda: catalog.match("probe", "stars", "1arcsec", dsn=dsn, into="pairs"))
        plain = cost(
            lambda: catalog.match("probe_one", "one", "1arcsec", dsn=dsn, into="pairs_one")
        )
        digest = "SELECT count(*), sum(id_1 # id_2) FROM "
        assert fetch_rows(conn, digest + "pairs") == fetch_rows(conn, digest + "pairs_one")
        yield row(f"match {len(probe):,} × {rows:,} into a table", sharded, plain)
