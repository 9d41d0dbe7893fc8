"""TAP: small cones from eight clients beside the same SQL through psycopg, and one long result."""

import http.client
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import urlencode, urlsplit

import psutil

from benchmarks._catalogue import probe_positions
from benchmarks._harness import Bench, Row

_CLIENTS = 8
_RADIUS_DEG = 10 / 60


@contextmanager
def _service(dsn: str, table: str) -> Iterator[tuple[str, psutil.Process]]:
    """Its host and port, and its process."""
    command = [sys.executable, "-m", "htmcore", "web", "--dsn", dsn, "--port", "0", "--tap", table]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [*command, "--tap-job-folder", folder, "--tap-sync-seconds", "600"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        ) as process,
    ):
        try:
            assert process.stdout is not None
            yield urlsplit(process.stdout.readline().strip()).netloc, psutil.Process(process.pid)
        finally:
            process.terminate()


def _ask(client: http.client.HTTPConnection, adql: str, **more: object) -> http.client.HTTPResponse:
    client.request("GET", "/tap/sync?" + urlencode({"LANG": "ADQL", "QUERY": adql, **more}))
    response = client.getresponse()
    assert response.status == 200, response.read()
    return response


def _cpu_seconds(process: psutil.Process) -> float:
    return float(sum(process.cpu_times()[:2]))


def run(bench: Bench) -> Iterator[Row]:
    table = bench.db.ours()
    with _service(bench.db.dsn, table) as (address, process):
        yield from _cones(bench, table, address, process)
        yield from _long_result(bench, table, address, process)


def _cones(bench: Bench, table: str, address: str, process: psutil.Process) -> Iterator[Row]:
    count = bench.size(1600, 240)
    centers = [
        f"{a}, {d}" for a, d in zip(*probe_positions(*bench.db.positions, count), strict=True)
    ]
    select = f"SELECT id, ra, dec FROM {table} WHERE"
    counts: dict[str, list[list[int]]] = {}
    with ExitStack() as stack, ThreadPoolExecutor(_CLIENTS) as threads:
        clients = [
            stack.enter_context(closing(http.client.HTTPConnection(address)))
            for _ in range(_CLIENTS)
        ]
        conns = [stack.enter_context(bench.db.connect()) for _ in range(_CLIENTS)]

        def by_tap(i: int, center: str) -> int:
            adql = f"{select} 1 = CONTAINS(POINT(ra, dec), CIRCLE({center}, {_RADIUS_DEG}))"
            return _ask(clients[i], adql).read().count(b"<TR>")

        def by_sql(i: int, center: str) -> int:
            query = f"{select} htm_in_circle(ra, dec, {center}, {_RADIUS_DEG})"
            return len(conns[i].execute(query).fetchall())

        def in_parallel(name: str, ask: Callable[[int, str], int]) -> None:
            shares = threads.map(
                lambda i: [ask(i, c) for c in centers[i::_CLIENTS]], range(_CLIENTS)
            )
            counts[name] = list(shares)

        seconds = bench.race(
            {"tap": lambda: in_parallel("tap", by_tap), "sql": lambda: in_parallel("sql", by_sql)},
            repeats=3,
            clock=time.perf_counter,
        )
        before = _cpu_seconds(process)
        in_parallel("tap", by_tap)
        cpu_ms = 1e3 * (_cpu_seconds(process) - before) / count
    assert counts["tap"] == counts["sql"] and min(map(min, counts["sql"])) > 0
    work, each = f"A 10′ cone through TAP's /sync, {_CLIENTS} clients", seconds["tap"] / count
    note = f"{1 / each:,.0f} a second; {cpu_ms:.1f} ms of the service's CPU each"
    yield Row(work, each, "the same SQL through psycopg", seconds["sql"] / count, note=note)
    yield Row(f"{work}, against the aim", each, "100 a second", 0.01, must=1, goal=4)


def _long_result(bench: Bench, table: str, address: str, process: psutil.Process) -> Iterator[Row]:
    adql = " UNION ALL ".join([f"SELECT id, ra, dec FROM {table}"] * 2)
    rows = 2 * bench.db.rows
    for format, line_start in (
        ("votable", b"\n<TR>"),
        ("csv", b"\n"),
        ("fits", None),
        ("parquet", None),
    ):
        peak, found, size, last = 0, 0, 0, b""
        start, before = time.perf_counter(), _cpu_seconds(process)
        with closing(http.client.HTTPConnection(address)) as client:
            response = _ask(client, adql, FORMAT=format, MAXREC=rows)
            while piece := response.read(1 << 20):
                peak, size = max(peak, process.memory_info().rss), size + len(piece)
                if line_start:
                    found += (last + piece).count(line_start) - last.count(line_start)
                    last = piece[-8:]
        assert not line_start or found == rows + (format == "csv")
        seconds, cpu_seconds = time.perf_counter() - start, _cpu_seconds(process) - before
        note = (
            f"{size / 2**20:,.0f} MB in {seconds:.1f} s; {cpu_seconds:.1f} s of the service's CPU"
        )
        work = f"The service's memory while {rows:,} rows stream as {format}"
        yield Row(work, peak, "the limit", 500 << 20, must=1, unit="B", note=note)
