"""Cold cones and counts on a wide, unordered table with stock memory, and rows into Arrow."""

import os
import time
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version

import adbc_driver_postgresql.dbapi as adbc
import pyarrow as pa

from benchmarks._catalogue import positions
from benchmarks._database import PG_CONFIG, store_positions
from benchmarks._harness import Bench, Row
from htmcore.catalog._results import run_query
from tools.postgres import ScratchCluster, private_installation

# Memory and costs are PostgreSQL's defaults.
_SETTINGS = {
    "autovacuum": "off",
    "effective_io_concurrency": 32,
    "max_parallel_workers_per_gather": 0,
    "max_wal_senders": 0,
    "wal_level": "minimal",
}
_CONES = {"ours": "htm_in_circle", "q3c": "q3c_radial_query"}


class _ColdTable:
    """The table `wide`, of 230 bytes a row in no order, with our index and Q3C's."""

    def __init__(self, cluster: ScratchCluster, rows: int) -> None:
        self.cluster = cluster
        ra, dec = positions(rows)
        self.centers = [f"{x:.3f}, {y:.3f}" for x, y in zip(ra[:3], dec[:3], strict=True)]
        self.conn = cluster.connect()
        store_positions(self.conn, "narrow", ra, dec)
        self.conn.execute("""
            CREATE EXTENSION htm;
            CREATE EXTENSION q3c;
            SET maintenance_work_mem = '512MB';
            CREATE TABLE wide AS
                SELECT *, htm_id(ra, dec) AS htmid, repeat('x', 170) AS other_columns FROM narrow;
            DROP TABLE narrow;
            ALTER TABLE wide ADD CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec));
            CREATE INDEX ON wide (htmid);
            CREATE INDEX ON wide (q3c_ang2ipix(ra, dec));
        """)
        self.conn.execute("VACUUM (FREEZE, ANALYZE) wide")
        query = "SELECT pg_relation_filepath(oid) FROM pg_class WHERE relname LIKE 'wide%'"
        self.files = [cluster.data / path for (path,) in self.conn.execute(query)]

    def chill(self, query: str) -> None:
        """Drops the table and its indexes from both caches. Only the query's planning is warm."""
        self.conn.close()
        self.cluster.restart()
        for file in self.files:
            for segment in file.parent.glob(f"{file.name}*"):
                with segment.open("rb") as opened:
                    os.fdatasync(opened.fileno())
                    os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self.conn = self.cluster.connect()
        self.conn.execute(f"EXPLAIN {query}")

    def pages_read(self, query: str, settings: str, node: str) -> int:
        self.chill(query)
        self.conn.execute(settings)
        explain = f"EXPLAIN (ANALYZE, BUFFERS, TIMING off, FORMAT JSON) {query}"
        plan = self.conn.execute(explain).fetchall()[0][0][0]["Plan"]
        if node not in str(plan):
            raise AssertionError(f"no {node} would run for: {query}")
        return int(plan["Shared Read Blocks"])


def _cold_cone(bench: Bench, table: _ColdTable, radius_deg: float) -> Row:
    """Each lap is at another place."""
    queries = {
        system: [
            f"SELECT count(*), sum(id) FROM wide WHERE {cone}(ra, dec, {center}, {radius_deg})"
            for center in table.centers
        ]
        for system, cone in _CONES.items()
    }
    answers: dict[str, list[tuple[int, int]]] = {system: [] for system in queries}

    def ask(system: str) -> None:
        answers[system] += table.conn.execute(queries[system].pop()).fetchall()

    seconds = bench.race(
        {system: partial(ask, system) for system in queries},
        repeats=len(table.centers),
        clock=time.perf_counter,
        before=lambda system: table.chill(queries[system][-1]),
        warm_up=False,
    )
    if answers["ours"] != answers["q3c"]:
        raise AssertionError(f"Q3C and htm disagree about cones of {radius_deg}°")
    note = f"{sorted(answers['ours'])[1][0]:,} rows; elapsed time"
    work = f"Cold cone of {radius_deg}°, unordered table, stock memory"
    return Row(work, seconds["ours"], "Q3C", seconds["q3c"], must=1, goal=2, note=note)


def _count(table: _ColdTable) -> Row:
    center = table.centers[0]
    ours = table.pages_read(
        f"SELECT count(*) FROM wide WHERE htm_in_circle(ra, dec, {center}, 5)", "SELECT", "HtmScan"
    )
    floor = table.pages_read(
        f"SELECT count(*) FROM htm_cover(htm_circle({center}, 5), 256)"
        " JOIN wide ON htmid BETWEEN lo AND hi",
        "SET enable_seqscan = off; SET enable_bitmapscan = off",
        "Index Only Scan",
    )
    peer = "an index-only scan of the cover"
    return Row("`count(*)` in a cone of 5°", ours, peer, floor, 1 / 2, 1 / 1.2, unit="pages")


def _into_arrow(bench: Bench) -> Iterator[Row]:
    """The second query has a survey's mix of types."""
    db = bench.db
    mixed = [f"(ra + {n})::real AS m{n}, nullif(id % 9, {n})::int2 AS f{n}" for n in range(8)]
    mixed += ["'J' || id AS name", "dec > 0 AS is_north", "ARRAY[ra, dec] AS pair"]
    tables: dict[str, pa.Table] = {}
    with db.connect() as conn, adbc.connect(db.dsn) as peer_conn:

        def ours(query: str) -> None:
            tables["ours"] = run_query(conn, query).to_arrow()

        def peer(query: str) -> None:
            with peer_conn.cursor() as cursor:
                cursor.execute(query)
                tables["peer"] = cursor.fetch_arrow_table()

        for columns, radius_deg in [("*", 68), (", ".join(["*", *mixed]), 30)]:
            cone = f"htm_in_circle(ra, dec, 0, 0, {radius_deg})"
            query = f"SELECT {columns} FROM {db.ours()} WHERE {cone}"
            contenders = {"ours": partial(ours, query), "peer": partial(peer, query)}
            seconds = bench.race(contenders, repeats=7, clock=time.perf_counter)
            found = tables["ours"]
            if found.columns != tables["peer"].columns:
                raise AssertionError(f"ADBC and htmcore disagree about: {query}")
            work = f"{found.num_rows:,} rows of {found.num_columns} columns into Arrow"
            name = f"ADBC {version('adbc-driver-postgresql')}"
            yield Row(work, seconds["ours"], name, seconds["peer"], 1 / 1.2, 1, note="elapsed time")


def run(bench: Bench) -> Iterator[Row]:
    yield from _into_arrow(bench)
    with (
        private_installation(PG_CONFIG) as installation,
        ScratchCluster(installation, _SETTINGS) as cluster,
    ):
        table = _ColdTable(cluster, bench.size(3_000_000, 200_000))
        try:
            yield _cold_cone(bench, table, 3)
            yield _cold_cone(bench, table, 15)
            yield _count(table)
        finally:
            table.conn.close()
