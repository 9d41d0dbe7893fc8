"""Backfilling and indexing a table, beside one UPDATE with Q3C and its index."""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import psutil

from benchmarks._harness import Bench, Row
from htmcore import catalog
from htmcore._db.tables import fetch_rows, fetch_value
from htmcore.catalog.connection import Connection

# About the width of a survey's row, with the indexes that make an update dear.
_WIDE = "id, ra, dec, " + ", ".join(f"random()::real AS m{i}" for i in range(40))


def server_clock(*connections: Connection) -> Callable[[], float]:
    """The CPU seconds of this process and of every process of the servers, past and present."""
    postmasters = [psutil.Process(conn.info.backend_pid).parent() for conn in connections]

    def clock() -> float:
        time.sleep(0.2)  # A backend's time joins the postmaster's once it has been reaped.
        seconds = time.process_time()
        for postmaster in postmasters:
            for process in (postmaster, *postmaster.children()):
                with suppress(psutil.NoSuchProcess):
                    seconds += sum(process.cpu_times()[:4])
        return seconds

    return clock


def _race(bench: Bench, title: str, rows: int, columns: str, keys: str) -> Iterator[Row]:
    db, conn = bench.db, bench.db.conn
    start: list[Any] = []
    notes: dict[str, str] = {}
    wall_s: dict[str, list[float]] = {}
    state = "SELECT pg_current_wal_insert_lsn()::text, pg_relation_size('live')"

    def reset(_: str) -> None:
        conn.execute(f"""
            DROP TABLE IF EXISTS live;
            CREATE TABLE live AS SELECT {columns} FROM {db.plain()} LIMIT {rows}; {keys}
        """)
        conn.execute("VACUUM (FREEZE, ANALYZE) live")
        conn.execute("CHECKPOINT")
        start[:] = fetch_rows(conn, state)[0]

    def q3c() -> None:
        with db.connect() as own:
            own.execute("ALTER TABLE live ADD htmid bigint")
            own.execute("UPDATE live SET htmid = q3c_ang2ipix(ra, dec)")
            own.execute("CREATE INDEX ON live (htmid)")

    def noted(name: str, work: Callable[[], object]) -> Callable[[], None]:
        def run() -> None:
            began = time.perf_counter()
            work()
            wall_s.setdefault(name, []).append(time.perf_counter() - began)
            [(lsn, size)] = fetch_rows(conn, state)
            wal = fetch_value(conn, "SELECT %s::pg_lsn - %s::pg_lsn", [lsn, start[0]])
            assert not fetch_rows(conn, "SELECT FROM live WHERE htmid IS NULL LIMIT 1")
            notes[name] = f"WAL {wal / rows:.0f} B a row, table × {size / start[1]:.2f}"

        return run

    contenders: dict[str, Callable[[], object]] = {
        "Q3C": q3c,
        "online": lambda: catalog.backfill("live", dsn=db.dsn),
        "rewrite": lambda: catalog.backfill("live", dsn=db.dsn, mode="rewrite"),
    }
    cpu_s = bench.race(
        {name: noted(name, work) for name, work in contenders.items()},
        repeats=3,
        clock=server_clock(conn),
        before=reset,
        warm_up=False,
    )
    conn.execute("DROP TABLE live")
    for mode, goal in (("online", None), ("rewrite", 2.5)):
        yield Row(
            f"Backfill and index {rows:,} {title}, {mode} (elapsed)",
            statistics.median(wall_s[mode]),
            "Q3C",
            statistics.median(wall_s["Q3C"]),
            must=1,
            goal=goal,
            note=f"Ours{' (2 jobs)' * (mode == 'online')}: CPU {cpu_s[mode]:.1f} s, {notes[mode]}. "
            f"Q3C: CPU {cpu_s['Q3C']:.1f} s, {notes['Q3C']}",
        )


def run(bench: Bench) -> Iterator[Row]:
    yield from _race(bench, "rows", bench.size(2_000_000, 200_000), "id, ra, dec", "")
    keys = "ALTER TABLE live ADD PRIMARY KEY (id); CREATE INDEX ON live (m0)"
    yield from _race(bench, "wide rows with two indexes", bench.size(400_000, 50_000), _WIDE, keys)
