"""Searches of 50 million rows beside 5 million: `python -m benchmarks._scale`.

It needs minutes and 5 GB of disk, so it is not among the benchmarks that run by default.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from benchmarks._harness import Bench, Row, backend_clock, print_table

_COPIES = 10


def run(bench: Bench) -> Iterator[Row]:
    db = bench.db
    small = db.ours()
    # Each row and nine neighbours within an arcminute, so the table is nearly in id order.
    db.conn.execute(f"""
        CREATE UNLOGGED TABLE big (id bigint, ra float8, dec float8,
                                   htmid bigint GENERATED ALWAYS AS (htm_id(ra, dec)) STORED);
        INSERT INTO big SELECT id * {_COPIES} + n, ra + n * 0.002 * (random() - 0.5),
                                                   dec + n * 0.002 * (random() - 0.5)
            FROM (SELECT *, generate_series(0, {_COPIES - 1}) AS n FROM {small}) copies;
        CREATE INDEX ON big (htmid);
        ANALYZE big;
    """)

    def cones(table: str) -> None:
        for ra, dec in zip(*(values[:200] for values in db.positions), strict=True):
            cone = f"htm_in_circle(ra, dec, {ra:.3f}, {dec:.3f}, 1.0 / 60)"
            db.conn.execute(f"SELECT count(*), sum(id) FROM {table} WHERE {cone}")

    contenders = {table: partial(cones, table) for table in ("big", small)}
    seconds = bench.race(contenders, clock=backend_clock(db.conn))
    rows = f"{db.rows * _COPIES:,} rows"
    yield Row(f"Cone of 1′, {rows}", seconds["big"] / 200, "a tenth", seconds[small] / 200)
    db.conn.execute("DROP TABLE big")


if __name__ == "__main__":
    with ExitStack() as resources:
        print_table(run(Bench("--quick" in sys.argv, resources)))
