"""The index on stored footprints, beside pgSphere's GiST on the same polygons."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks._catalogue import positions
from benchmarks._harness import Bench, Row, backend_clock
from htmcore.catalog.connection import Connection

HALF_WIDTH_DEG = 0.05
TABLES = {"ours": "fields_htm", "pgSphere": "fields_pgsphere"}
HOLDS = {
    "ours": "htm_in_region({ra}, {dec}, region)",
    "pgSphere": "region @> spoint(radians({ra}), radians({dec}))",
}


def _make_tables(conn: Connection, count: int, probe_count: int) -> list[tuple[float, float]]:
    """Squares of 0.1 degrees, in the catalogue's distribution, and a point in some of them."""
    ra, dec = positions(count)
    dec = np.clip(dec, -89, 89)
    conn.execute("CREATE UNLOGGED TABLE centers (id int, ra float8, dec float8)")
    with conn.cursor().copy("COPY centers FROM STDIN") as copy:
        for row in zip(range(count), ra.tolist(), dec.tolist(), strict=True):
            copy.write_row(row)
    corners = f"""
        FROM centers, LATERAL (SELECT {HALF_WIDTH_DEG}::float8 AS h,
                                      {HALF_WIDTH_DEG} / cosd(dec) AS w) AS size,
        LATERAL (SELECT ARRAY[ra - w, dec - h, ra + w, dec - h,
                              ra + w, dec + h, ra - w, dec + h] AS v) AS vertices"""
    conn.execute(f"""
        CREATE UNLOGGED TABLE fields_htm AS SELECT id, htm_polygon(v) AS region {corners};
        CREATE UNLOGGED TABLE fields_pgsphere AS
            SELECT id, format('{{(%sd,%sd),(%sd,%sd),(%sd,%sd),(%sd,%sd)}}', VARIADIC v)::spoly
                       AS region {corners};
        CREATE UNLOGGED TABLE field_probes AS
            SELECT ra, dec + 0.01 AS dec FROM centers WHERE id % {count // probe_count} = 0""")
    conn.execute("VACUUM (FREEZE, ANALYZE) fields_htm, fields_pgsphere, field_probes")
    return conn.execute("SELECT * FROM field_probes LIMIT 1000").fetchall()


def run(bench: Bench) -> Iterator[Row]:
    bench.db.create_peer("pgsphere")
    conn = bench.db.connect()
    clock = backend_clock(conn)
    count, probe_count = bench.size((1_000_000, 20_000), (50_000, 2_000))
    points = _make_tables(conn, count, probe_count)

    def build(name: str) -> None:
        conn.execute(f"CREATE INDEX {TABLES[name]}_index ON {TABLES[name]} USING gist (region)")

    def look_up(name: str) -> list[list[tuple[int]]]:
        query = f"SELECT id FROM {TABLES[name]} WHERE {HOLDS[name]}"
        return [sorted(conn.execute(query.format(ra=ra, dec=dec))) for ra, dec in points]

    def join(name: str) -> object:
        condition = HOLDS[name].format(ra="p.ra", dec="p.dec")
        query = f"SELECT count(*), sum(id) FROM field_probes p JOIN {TABLES[name]} ON {condition}"
        return conn.execute(query).fetchone()

    builds = {name: partial(build, name) for name in TABLES}
    seconds = bench.race(builds, repeats=1, clock=clock, warm_up=False)
    yield Row(f"Index {count:,} footprints", seconds["ours"], "pgSphere", seconds["pgSphere"])
    sizes = conn.execute(
        "SELECT pg_relation_size('fields_htm_index'), pg_relation_size('fields_pgsphere_index')"
    ).fetchall()[0]
    yield Row("Size of that index", sizes[0], "pgSphere", sizes[1], unit="B")

    for work, query, share, must in [
        (f"Which of {count:,} footprints hold a point", look_up, len(points), 1.0),
        (f"Join {probe_count:,} points to them", join, 1, None),
    ]:
        if query("ours") != query("pgSphere"):
            raise AssertionError(f"{work}: the rows differ from pgSphere's")
        seconds = bench.race({name: partial(query, name) for name in TABLES}, clock=clock)
        yield Row(work, seconds["ours"] / share, "pgSphere", seconds["pgSphere"] / share, must=must)
    conn.execute("DROP TABLE centers, fields_htm, fields_pgsphere, field_probes")
    conn.close()
