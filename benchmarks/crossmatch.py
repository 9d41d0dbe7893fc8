"""The crossmatch: warm beside its peers, with no index, and on a server with stock settings.

`python -m benchmarks.crossmatch [ROWS [PROBES]]` runs one far larger match on stock settings, by
default of 100 and 10 million rows. That needs minutes, 5 GB of memory and 10 GB of disk.
"""

import argparse
import math
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import htmcore
from benchmarks._catalogue import positions, probe_positions
from benchmarks._database import PEER_INDEXES, PG_CONFIG, store_positions
from benchmarks._harness import Bench, Row, backend_clock, print_table
from htmcore.catalog.connection import Connection
from tools.postgres import ScratchCluster, private_installation

_METRES_PER_DEG = math.radians(6371008.7714)  # on PostGIS's sphere
_ARCSEC = 1 / 3600
_CONDITIONS = {
    "ours": f"htm_in_circle(b.ra, b.dec, a.ra, a.dec, {_ARCSEC})",
    "q3c": f"q3c_join(a.ra, a.dec, b.ra, b.dec, {_ARCSEC})",
    "pgsphere": "spoint(radians(b.ra), radians(b.dec))"
    f" <@ scircle(spoint(radians(a.ra), radians(a.dec)), radians({_ARCSEC}))",
    "postgis": "ST_DWithin(ST_MakePoint(b.ra, b.dec)::geography,"
    f" ST_MakePoint(a.ra, a.dec)::geography, {_ARCSEC * _METRES_PER_DEG}, false)",
}
_STOCK = {"autovacuum": "off", "jit": "on"}  # memory, costs and workers are PostgreSQL's defaults
_SERIAL = "SET max_parallel_workers_per_gather = 0"
_CHUNK_ROWS = 2_000_000


def _match(probe: str, table: str, system: str = "ours") -> str:
    totals = "count(*), sum(a.id # b.id)"
    return f"SELECT {totals} FROM {probe} a JOIN {table} b ON {_CONDITIONS[system]}"


def _race(bench: Bench, scripts: Mapping[str, list[str]], repeats: int) -> dict[str, float]:
    """The seconds of each system's statements, which are undone. The last must give one answer."""
    conn = bench.db.conn
    answers = {}

    def ask(system: str) -> None:
        with conn.transaction(force_rollback=True):
            answers[system] = [conn.execute(text) for text in scripts[system]][-1].fetchall()

    contenders = {system: partial(ask, system) for system in scripts}
    seconds = bench.race(
        contenders, repeats=repeats, clock=backend_clock(conn), warm_up=repeats > 1
    )
    for system, answer in answers.items():
        if answer != answers["ours"]:
            raise AssertionError(f"{system} and htm disagree about: {scripts['ours']}")
    return seconds


def _beside_peers(bench: Bench) -> Iterator[Row]:
    db = bench.db
    # PostGIS would spend its time on a notice for each RA past 180°.
    db.conn.execute("SET client_min_messages = warning")

    def race(probe: str, systems: list[str], repeats: int) -> dict[str, float]:
        queries = {s: _match(probe, db.ours() if s == "ours" else db.peer(s), s) for s in systems}
        for system, query in queries.items():
            if "Seq Scan on cat_" in str(db.conn.execute(f"EXPLAIN {query}").fetchall()):
                raise AssertionError(f"{system} would not use its index for: {query}")
        return _race(bench, {system: [query] for system, query in queries.items()}, repeats)

    seconds = race(db.probe(), ["ours", "q3c"], 3)
    work = f"Crossmatch {db.rows // 10:,} × {db.rows:,} at 1″"
    yield Row(work, seconds["ours"], "Q3C", seconds["q3c"], must=10, goal=20)

    index = f"CREATE INDEX ON {db.plain()} ({PEER_INDEXES['q3c'][1]})"
    ours, theirs = (_match(db.probe(), db.plain(), system) for system in ("ours", "q3c"))
    seconds = _race(bench, {"ours": [ours], "q3c": [index, theirs]}, 1)
    peer = "Q3C's index build and join"
    yield Row("The same with no index", seconds["ours"], peer, seconds["q3c"], must=3, goal=8)

    db.conn.execute(f"CREATE TABLE tenth AS SELECT * FROM {db.probe()} LIMIT {db.rows // 100}")
    db.conn.execute("ANALYZE tenth")
    seconds = race("tenth", ["ours", "pgsphere", "postgis"], 1)
    note = f"PostGIS {seconds['postgis']:.3g} s"
    work = f"Crossmatch {db.rows // 100:,} × {db.rows:,}"
    yield Row(work, seconds["ours"], "pgSphere", seconds["pgsphere"], note=note)


@contextmanager
def _stock_server() -> Iterator[ScratchCluster]:
    with (
        private_installation(PG_CONFIG) as installation,
        ScratchCluster(installation, _STOCK) as cluster,
    ):
        with cluster.connect() as conn:
            conn.execute("CREATE EXTENSION htm")
        yield cluster


def _store_pair(conn: Connection, name: str, rows: int, probes: int) -> str:
    """Makes a catalogue as `htmcore load` leaves it, and a list in no order. Returns the match."""
    ra, dec = np.empty(rows), np.empty(rows)
    for start in range(0, rows, _CHUNK_ROWS):
        part = slice(start, min(start + _CHUNK_ROWS, rows))
        ra[part], dec[part] = positions(part.stop - start, seed=start + 1)
    store_positions(conn, f"{name}_probe", *probe_positions(ra, dec, probes))

    ids = htmcore.htm_id(ra, dec)
    order = np.argsort(ids)
    with conn.transaction():
        conn.execute(f"""
            CREATE UNLOGGED TABLE {name} (id bigint, ra float8, dec float8, htmid bigint,
                CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec)))
        """)
        with conn.cursor().copy(f"COPY {name} FROM STDIN (FORMAT binary, FREEZE)") as copy:
            copy.write(b"PGCOPY\n\xff\r\n\0" + bytes(8))
            for chosen in np.array_split(order, rows // _CHUNK_ROWS + 1):
                # A field count, then lengths and values.
                records = np.empty(len(chosen), ">i2, >i4, >i8, >i4, >f8, >i4, >f8, >i4, >i8")
                records[:] = (4, 8, 0, 8, 0, 8, 0, 8, 0)
                records["f2"], records["f4"] = chosen, ra[chosen]
                records["f6"], records["f8"] = dec[chosen], ids[chosen]
                copy.write(records.tobytes())
            copy.write(b"\xff\xff")
        conn.execute("SET LOCAL maintenance_work_mem = '1GB'")
        conn.execute(f"CREATE INDEX {name}_index ON {name} (htmid); ANALYZE {name}")
    return _match(f"{name}_probe", name)


def _private_bytes(pid: int) -> int:
    with suppress(OSError, IndexError):  # a worker may have ended
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("RssAnon:")[1].split()[0])
    return 0


def _observe(
    cluster: ScratchCluster, query: str, setting: str
) -> tuple[dict[str, Any], float, int]:
    """The query's plan, elapsed seconds, and greatest private memory in any of its processes.

    It starts with the server's own cache empty.
    """
    cluster.restart()
    with cluster.connect() as conn, cluster.connect() as watcher, ThreadPoolExecutor(1) as pool:
        conn.execute(setting)
        pid, peak_bytes, start = conn.info.backend_pid, 0, time.perf_counter()
        explain = f"EXPLAIN (ANALYZE, BUFFERS, TIMING off, FORMAT JSON) {query}"
        running = pool.submit(conn.execute, explain)
        while not wait([running], timeout=0.05).done:
            workers = watcher.execute(f"SELECT pid FROM pg_stat_activity WHERE leader_pid = {pid}")
            peak_bytes = max(peak_bytes, *(_private_bytes(n) for (n,) in [(pid,), *workers]))
        plan = running.result().fetchall()[0][0][0]["Plan"]
        if "Index Sweep" not in str(plan):
            raise AssertionError(f"the index would not be swept for: {query}")
        return plan, time.perf_counter() - start, peak_bytes


def _reading(cluster: ScratchCluster, name: str, query: str, work: str) -> Iterator[Row]:
    with cluster.connect() as conn:
        sizes = " + ".join(f"pg_relation_size('{name}{end}')" for end in ("", "_index", "_probe"))
        table_bytes = conn.execute(f"SELECT {sizes}").fetchall()[0][0]
    for how, setting in [("one process", _SERIAL), ("three", "RESET ALL")]:
        plan, seconds, peak_bytes = _observe(cluster, query, setting)
        pages = plan["Shared Read Blocks"]
        note = (
            f"{pages:,} pages; {seconds:.3g} s elapsed; {peak_bytes / 2**20:.0f} MB of private"
            f" memory at most in a process; {plan['Temp Written Blocks'] / 128:.0f} MB spilled"
        )
        label = f"Read by {work}, in {how}"
        yield Row(label, 8192 * pages, "its tables", table_bytes, 1 / 1.5, 1 / 1.1, "B", note)


def _on_stock_settings(bench: Bench) -> Iterator[Row]:
    rows = bench.size(20_000_000, 1_000_000)
    with _stock_server() as cluster:
        with cluster.connect() as conn:
            sizes = {"large": rows, "small": rows // 10}
            queries = {name: _store_pair(conn, name, n, n // 10) for name, n in sizes.items()}
            conn.execute(_SERIAL)
            contenders = {name: partial(conn.execute, query) for name, query in queries.items()}
            seconds = bench.race(contenders, repeats=3, clock=backend_clock(conn))
        work = f"{rows // 10:,} × {rows:,} on stock settings"
        tenth = seconds["small"]
        note = f"{seconds['large'] / tenth:.3g} × the time"
        yield Row(
            f"Crossmatch {work}", seconds["large"], "a tenth", tenth, 1 / 13, 1 / 11, note=note
        )
        yield from _reading(cluster, "large", queries["large"], work)


def run(bench: Bench) -> Iterator[Row]:
    yield from _beside_peers(bench)
    yield from _on_stock_settings(bench)


def _run_survey() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.crossmatch", description=__doc__)
    parser.add_argument("rows", type=int, nargs="?", default=100_000_000, help="of the catalogue")
    parser.add_argument("probes", type=int, nargs="?", help="default: a tenth of the rows")
    options = parser.parse_args()
    rows, probes = options.rows, options.probes or options.rows // 10
    if not 0 < probes <= rows:
        parser.error("the probes are some of the catalogue's rows")
    with _stock_server() as cluster:
        with cluster.connect() as conn:
            query = _store_pair(conn, "survey", rows, probes)
            if conn.execute(query).fetchall()[0][0] < probes:
                raise AssertionError("some probe has not found its own row")
        work = f"{probes:,} × {rows:,} on stock settings"
        print_table(_reading(cluster, "survey", query, work))


if __name__ == "__main__":
    _run_survey()
