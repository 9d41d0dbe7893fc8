"""Each way of writing a search beside its best form, and nearest neighbours on partitions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from benchmarks._harness import Bench, Row, backend_clock, on_one_core

_PLACES = 40
_PARTITIONS = 64
_ROLE = "htmcore_bench_visitor"

_A = "htm_in_circle(ra, dec, {ra}, {dec}, 0.7)"
_B = "htm_in_circle(ra, dec, {ra} + 180, -({dec}), 0.7)"
_DISTANCE = "htm_distance(ra, dec, {ra}, {dec})"
_BOX_A, _BOX_B = "htm_box({ra}, {dec}, 1, 1)", "htm_box({ra} + 180, -({dec}), 1, 1)"
_IN_BOX = "htm_in_region(ra, dec, {})"
_SHOWN = "(SELECT * FROM {table} WHERE id > 9)"


def _where(*conditions: str, table: str = "{table}") -> str:
    """The rows that pass each condition, which share none."""
    parts = " UNION ALL ".join(f"SELECT id FROM {table} WHERE {part}" for part in conditions)
    return f"SELECT count(*), sum(id) FROM ({parts}) found"


def _nearest(key: str, table: str = "{table}") -> str:
    return f"SELECT id FROM {table} s ORDER BY {key} LIMIT 10"


def _match(table: str) -> str:
    """With a list of 1,000 positions."""
    near = "htm_in_circle(s.ra, s.dec, p.ra, p.dec, 0.01)"
    return f"SELECT count(*), sum(s.id) FROM (TABLE probe LIMIT 1000) p JOIN {table} s ON {near}"


# A name, the query, and its best form.
_SPELLINGS = [
    ("`a OR b`", _where(f"{_A} OR {_B}"), _where(_A, _B)),
    (
        "`(a AND id % 2 = 0) OR b`",
        _where(f"({_A} AND id % 2 = 0) OR {_IN_BOX.format(_BOX_B)}"),
        _where(f"{_A} AND id % 2 = 0", _IN_BOX.format(_BOX_B)),
    ),
    (
        "`a AND NOT b`",
        _where(f"{_A} AND NOT {_A.replace('0.7', '0.6')}"),
        _where(
            _IN_BOX.format(
                "htm_difference(htm_circle({ra}, {dec}, 0.7), htm_circle({ra}, {dec}, 0.6))"
            )
        ),
    ),
    (
        "`point(ra, dec) <@ ANY (…)`",
        _where(f"point(ra, dec) <@ ANY (ARRAY[{_BOX_A}, {_BOX_B}])"),
        _where(_IN_BOX.format(_BOX_A), _IN_BOX.format(_BOX_B)),
    ),
    ("`a IS TRUE`", _where(f"{_A} IS TRUE"), _where(_A)),
    ("`a::int = 1`", _where(f"{_A}::int = 1"), _where(_A)),
    ("`3600 * htm_distance(…) < 2520`", _where(f"3600 * {_DISTANCE} < 2520"), _where(_A)),
    ("`fDistanceEq(…) < 42`", _where("fDistanceEq(ra, dec, {ra}, {dec}) < 42"), _where(_A)),
    (
        "`region @> point(ra, dec)`",
        _where(f"{_BOX_A} @> point(ra, dec)"),
        _where(_IN_BOX.format(_BOX_A)),
    ),
    ("`ORDER BY 3600 * htm_distance(…)`", _nearest(f"3600 * {_DISTANCE}"), _nearest(_DISTANCE)),
    (
        "`ORDER BY fDistanceEq(…)`",
        _nearest("fDistanceEq(ra, dec, {ra}, {dec})"),
        _nearest(_DISTANCE),
    ),
    ("Through a `security_barrier` view", _where(_A, table="guarded"), _where(f"{_A} AND id > 9")),
    ("Ten nearest, through that view", _nearest(_DISTANCE, "guarded"), _nearest(_DISTANCE, _SHOWN)),
    ("A list of 1,000 joined to that view", _match("guarded"), _match(_SHOWN)),
]


def _race(
    bench: Bench, queries: dict[str, list[str]], before: Callable[[str], object] | None = None
) -> dict[str, float]:
    """The seconds a query of "ours" and of "best", which must give the same answers."""
    conn = bench.db.conn
    answers: dict[str, list[object]] = {}

    def ask(name: str) -> None:
        answers[name] = [conn.execute(query, prepare=False).fetchall() for query in queries[name]]

    contenders = {name: partial(ask, name) for name in queries}
    with on_one_core(conn):
        seconds = bench.race(contenders, clock=backend_clock(conn), before=before)
    if answers["ours"] != answers["best"]:
        raise AssertionError(f"its best form disagrees with: {queries['ours'][0]}")
    return {name: total / len(queries[name]) for name, total in seconds.items()}


def _spelling(
    bench: Bench, work: str, ours: str, best: str, before: Callable[[str], object] | None = None
) -> Row:
    table = bench.db.ours()
    places = list(
        zip(*(axis[:_PLACES].round(3).tolist() for axis in bench.db.positions), strict=True)
    )
    queries = {
        name: [query.format(table=table, ra=ra, dec=dec) for ra, dec in places]
        for name, query in (("ours", ours), ("best", best))
    }
    seconds = _race(bench, queries, before)
    return Row(work, seconds["ours"], "its best form", seconds["best"], 1 / 4, 1 / 1.5)


def _spellings(bench: Bench) -> Iterator[Row]:
    conn, table = bench.db.conn, bench.db.ours()
    bench.db.probe()
    with conn.transaction(force_rollback=True):
        conn.execute(f"""
            CREATE VIEW guarded WITH (security_barrier) AS SELECT * FROM {table} WHERE id > 9;
            CREATE ROLE {_ROLE} IN ROLE pg_read_all_data;
            ALTER TABLE {table} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY released ON {table} USING (id > 9)""")
        for spelling in _SPELLINGS:
            yield _spelling(bench, *spelling)
        yield _spelling(
            bench,
            "Under row-level security",
            _where(_A),
            _where(f"{_A} AND id > 9"),
            lambda name: conn.execute(f"SET ROLE {_ROLE if name == 'ours' else 'NONE'}"),
        )


def _q3c_functions(bench: Bench) -> Iterator[Row]:
    """Ours, in a schema of their own, since the real Q3C is there too."""
    conn, probes = bench.db.conn, bench.db.probe()
    join = f"SELECT count(*), sum(s.id) FROM {probes} p JOIN {bench.db.ours()} s ON {{}}"
    with conn.transaction(force_rollback=True):
        conn.execute("CREATE SCHEMA compatible; CREATE EXTENSION htm_q3c SCHEMA compatible")
        cone = _A.replace("htm_in_circle", "compatible.q3c_radial_query")
        row = _spelling(bench, "`q3c_radial_query` of htm_q3c", _where(cone), _where(_A))
        yield replace(row, must=1 / 1.1, goal=1)
        seconds = _race(
            bench,
            {
                "ours": [join.format("compatible.q3c_join(p.ra, p.dec, s.ra, s.dec, 1 / 3600.0)")],
                "best": [join.format("htm_in_circle(s.ra, s.dec, p.ra, p.dec, 1 / 3600.0)")],
            },
        )
        yield Row(
            "`q3c_join` of htm_q3c", seconds["ours"], "its best form", seconds["best"], 1 / 1.1, 1
        )


def _partitions(bench: Bench) -> Row:
    conn, table = bench.db.conn, bench.db.ours()
    ra, dec = (axis[:300].round(3).tolist() for axis in bench.db.positions)
    query = f"""
        SELECT sum(near.id) FROM unnest(ARRAY{ra}::float8[], ARRAY{dec}::float8[]) p (ra, dec),
        LATERAL (SELECT id FROM {{}} s
            ORDER BY htm_distance(s.ra, s.dec, p.ra, p.dec) LIMIT 10) near
    """
    step = (8 << 40) // _PARTITIONS
    conn.execute(
        "CREATE TABLE split (id bigint, ra float8, dec float8) PARTITION BY RANGE (htm_id(ra, dec))"
    )
    for part, first in enumerate(range(8 << 40, 16 << 40, step)):
        bounds = f"FROM ({first}) TO ({first + step})"
        conn.execute(f"CREATE UNLOGGED TABLE split_{part} PARTITION OF split FOR VALUES {bounds}")
    try:
        conn.execute(f"INSERT INTO split SELECT id, ra, dec FROM {table}")
        conn.execute("CREATE INDEX ON split (htm_id(ra, dec))")
        conn.execute("VACUUM (FREEZE, ANALYZE) split")
        seconds = _race(bench, {"ours": [query.format("split")], "best": [query.format(table)]})
    finally:
        conn.execute("DROP TABLE split")
    work = f"Ten nearest, for each of 300 rows, on {_PARTITIONS} id partitions"
    return Row(work, seconds["ours"], "one table", seconds["best"], 1 / 3, 1 / 1.5)


def run(bench: Bench) -> Iterator[Row]:
    yield from _spellings(bench)
    yield from _q3c_functions(bench)
    yield _partitions(bench)
