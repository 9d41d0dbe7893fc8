"""Cones, polygons and nearest neighbours, beside Q3C, pgSphere and PostGIS."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from benchmarks._database import PEER_INDEXES, Database
from benchmarks._harness import Bench, Row, backend_clock, on_one_core

_NAMES = {
    "q3c": "Q3C",
    "pgsphere": "pgSphere",
    "pgsphere_knn": "pgSphere",
    "postgis": "PostGIS",
}
_SPOINT = PEER_INDEXES["pgsphere"][1]
_GEOGRAPHY = PEER_INDEXES["postgis"][1]
_METRES_PER_DEG = math.radians(6371008.7714)  # on PostGIS's sphere

# For each system, the text that follows the name of its table in a query about one place.
_Tails = Callable[[float, float], dict[str, str]]


def _cone(radius: float, ra: float, dec: float) -> dict[str, str]:
    """The closest rival runs straight after us, since the machine's speed shifts within a lap."""
    center = f"spoint(radians({ra}), radians({dec}))"
    return {
        "ours": f"WHERE htm_in_circle(ra, dec, {ra}, {dec}, {radius})",
        "pgsphere": f"WHERE {_SPOINT} <@ scircle({center}, radians({radius}))",
        "q3c": f"WHERE q3c_radial_query(ra, dec, {ra}, {dec}, {radius})",
        "postgis": f"WHERE ST_DWithin({_GEOGRAPHY}, ST_MakePoint({ra}, {dec})::geography,"
        f" {radius * _METRES_PER_DEG}, false)",
    }


def _polygon(ra: float, dec: float) -> dict[str, str]:
    """A five-pointed star, 2° across."""
    dec = min(max(dec, -80), 80)
    turns = np.arange(10) * np.pi / 5
    reach = np.where(np.arange(10) % 2, 0.5, 1.0)
    ras = (ra + reach * np.sin(turns) / np.cos(np.radians(dec))) % 360
    corners = list(zip(ras.round(6), (dec + reach * np.cos(turns)).round(6), strict=True))
    numbers = ", ".join(f"{x}, {y}" for x, y in corners)
    points = ", ".join(f"({x}d, {y}d)" for x, y in corners)
    return {
        "ours": f"WHERE htm_in_region(ra, dec, htm_polygon('{{{numbers}}}'))",
        "q3c": f"WHERE q3c_poly_query(ra, dec, '{{{numbers}}}'::float8[])",
        "pgsphere": f"WHERE {_SPOINT} <@ spoly '{{{points}}}'",
    }


def _nearest(ra: float, dec: float) -> dict[str, str]:
    return {
        "ours": f"ORDER BY htm_distance(ra, dec, {ra}, {dec}) LIMIT 10",
        "pgsphere_knn": f"ORDER BY {_SPOINT} <-> spoint(radians({ra}), radians({dec})) LIMIT 10",
        "postgis": f"ORDER BY {_GEOGRAPHY} <-> ST_MakePoint({ra}, {dec})::geography LIMIT 10",
    }


def _centers(db: Database, count: int) -> list[tuple[float, float]]:
    """Places near rows, so that they follow the catalogue's density."""
    ra, dec = (values[:count].round(3).tolist() for values in db.positions)
    return list(zip(ra, dec, strict=True))


def _pgsphere_nearest_table(db: Database) -> str:
    """pgSphere orders by distance only with an operator class that is not its default."""
    table = "cat_pgsphere_nearest"
    if db.conn.execute("SELECT to_regclass(%s)", [table]).fetchone() == (None,):
        db.conn.execute(f"""
            CREATE TABLE cached.{table} AS TABLE {db.peer("pgsphere")};
            CREATE INDEX ON {table} USING gist ({_SPOINT} spoint3);
        """)
        db.conn.execute(f"VACUUM (FREEZE, ANALYZE) {table}")
    return table


def _table(db: Database, system: str) -> str:
    if system == "pgsphere_knn":
        return _pgsphere_nearest_table(db)
    return db.ours() if system == "ours" else db.peer(system)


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
    with on_one_core(conn):
        seconds = bench.race(contenders, repeats=repeats, clock=backend_clock(conn))
    for system, found in answers.items():
        if found != answers["ours"]:
            raise AssertionError(f"{system} and htm disagree about: {queries['ours'][0]}")
    return {system: total / len(queries[system]) for system, total in seconds.items()}


def _race_at_places(bench: Bench, tails: _Tails, count: int, select: str) -> dict[str, float]:
    places = [tails(ra, dec) for ra, dec in _centers(bench.db, count)]
    tables = {system: _table(bench.db, system) for system in places[0]}
    queries = {
        system: [f"SELECT {select} FROM {table} {place[system]}" for place in places]
        for system, table in tables.items()
    }
    return _race(bench, queries, repeats=15)


def _row(work: str, seconds: dict[str, float], peer: str | None, must: float, goal: float) -> Row:
    """Against one peer, or the fastest. The note gives the others."""
    peers = {system: time for system, time in seconds.items() if system != "ours"}
    peer = peer or min(peers, key=peers.__getitem__)
    others = [f"{_NAMES[name]} {time * 1e3:.3g} ms" for name, time in peers.items() if name != peer]
    return Row(work, seconds["ours"], _NAMES[peer], peers[peer], must, goal, note=", ".join(others))


def _searches(bench: Bench) -> Iterator[Row]:
    totals = "count(*), sum(id)"
    for label, radius, must, goal in [("1′", 1 / 60, 1.2, 1.5), ("10′", 1 / 6, 1.4, 2)]:
        seconds = _race_at_places(bench, partial(_cone, radius), 100, totals)
        yield _row(f"Cone of {label}", seconds, "pgsphere", must, goal)
    for radius, count, must, goal in [(1, 50, 2.3, 4), (5, 15, 3.9, 8)]:
        seconds = _race_at_places(bench, partial(_cone, radius), count, totals)
        yield _row(f"Cone of {radius}°", seconds, None, must, goal)
    seconds = _race_at_places(bench, _polygon, 30, totals)
    yield _row("Concave polygon 2° across", seconds, None, must=5, goal=15)
    seconds = _race_at_places(bench, _nearest, 200, "id")
    yield _row("Ten nearest", seconds, "pgsphere_knn", must=1 / 1.5, goal=1.5)


def _index_build(bench: Bench) -> Iterator[Row]:
    conn, table = bench.db.conn, bench.db.plain()
    keys = {"ours": "htm_id(ra, dec)", "q3c": PEER_INDEXES["q3c"][1]}
    sizes: dict[str, float] = {}

    def build(system: str) -> None:
        with conn.transaction(force_rollback=True):
            conn.execute(f"CREATE INDEX built ON {table} ({keys[system]})")
            sizes[system] = conn.execute("SELECT pg_relation_size('built')").fetchall()[0][0]

    contenders = {system: partial(build, system) for system in keys}
    seconds = bench.race(contenders, repeats=9, clock=backend_clock(conn), warm_up=False)
    yield _row("Index build", seconds, "q3c", must=1, goal=1.3)
    yield Row("Index size", sizes["ours"], "Q3C", sizes["q3c"], must=0.99, unit="B")


def _estimates(bench: Bench) -> Iterator[Row]:
    db = bench.db
    rng = np.random.default_rng(3)
    anywhere = [
        (180 * (x + 1), math.degrees(math.asin(z))) for x, z in rng.uniform(-1, 1, (100, 2))
    ]
    errors = []
    for number, (ra, dec) in enumerate([*_centers(db, 100), *anywhere]):
        tail = _cone([1, 2, 5, 15][number % 4], ra, dec)["ours"]
        explain = f"EXPLAIN (ANALYZE, TIMING off, FORMAT JSON) SELECT FROM {db.ours()} {tail}"
        plan = db.conn.execute(explain).fetchall()[0][0][0]["Plan"]
        ratio = plan["Plan Rows"] / max(plan["Actual Rows"], 1)
        errors.append(max(ratio, 1 / ratio))
    yield Row(
        "Error of the row estimate, cones of 1° to 15°, nine cases in ten",
        float(np.quantile(errors, 0.9)),
        "allowed",
        3,
        must=1,
        unit="×",
        note=f"median {np.median(errors):.2f} ×",
    )


def run(bench: Bench) -> Iterator[Row]:
    # PostGIS would spend its time on a notice for each RA past 180°.
    bench.db.conn.execute("SET client_min_messages = warning")
    yield from _searches(bench)
    yield from _index_build(bench)
    yield from _estimates(bench)
