"""The crossmatch, beside Q3C, pgSphere and PostGIS."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

from benchmarks._harness import Bench, Row, backend_clock

_METRES_PER_DEG = math.radians(6371008.7714)  # on PostGIS's sphere
_ARCSEC = 1 / 3600


def _race(bench: Bench, queries: Mapping[str, list[str]], repeats: int) -> dict[str, float]:
    """Each system's seconds a query. All must give the same answers."""
    conn = bench.db.conn
    for system, (query, *_) in queries.items():
        if "Seq Scan on cat_" in str(conn.execute(f"EXPLAIN {query}").fetchall()):
            raise AssertionError(f"{system} would not use its index for: {query}")
    answers: dict[str, list[object]] = {}

    def ask(system: str) -> None:
        answers[system] = [conn.execute(query).fetchall() for query in queries[system]]

    contenders = {system: partial(ask, system) for system in queries}
    seconds = bench.race(contenders, repeats=repeats, clock=backend_clock(conn))
    for system, found in answers.items():
        if found != answers["ours"]:
            raise AssertionError(f"{system} and htm disagree about: {queries['ours'][0]}")
    return {system: total / len(queries[system]) for system, total in seconds.items()}


def run(bench: Bench) -> Iterator[Row]:
    db = bench.db
    # PostGIS would spend its time on a notice for each RA past 180°.
    db.conn.execute("SET client_min_messages = warning")
    joins = {
        "ours": f"htm_in_circle(b.ra, b.dec, a.ra, a.dec, {_ARCSEC})",
        "q3c": f"q3c_join(a.ra, a.dec, b.ra, b.dec, {_ARCSEC})",
        "pgsphere": "spoint(radians(b.ra), radians(b.dec))"
        f" <@ scircle(spoint(radians(a.ra), radians(a.dec)), radians({_ARCSEC}))",
        "postgis": "ST_DWithin(ST_MakePoint(b.ra, b.dec)::geography,"
        f" ST_MakePoint(a.ra, a.dec)::geography, {_ARCSEC * _METRES_PER_DEG}, false)",
    }

    def race(probe: str, systems: list[str], repeats: int) -> dict[str, float]:
        select = f"SELECT count(*), sum(a.id # b.id) FROM {probe} a"
        tables = {s: db.ours() if s == "ours" else db.peer(s) for s in systems}
        queries = {s: [f"{select} JOIN {tables[s]} b ON {joins[s]}"] for s in systems}
        return _race(bench, queries, repeats)

    work = f"Crossmatch {db.rows // 10:,} × {db.rows:,} at 1″"
    seconds = race(db.probe(), ["ours", "q3c"], 3)
    yield Row(work, seconds["ours"], "Q3C", seconds["q3c"], must=10, goal=20)

    db.conn.execute(f"CREATE TABLE tenth AS SELECT * FROM {db.probe()} LIMIT {db.rows // 100}")
    db.conn.execute("ANALYZE tenth")
    seconds = race("tenth", ["ours", "pgsphere", "postgis"], 1)
    note = f"PostGIS {seconds['postgis']:.3g} s"
    yield Row(
        "The same, a tenth of it", seconds["ours"], "pgSphere", seconds["pgsphere"], note=note
    )
