"""A small catalogue that is dense at the mesh's awkward places, and the differential check."""

import numpy as np

VERTICES = [(0, 0), (90, 0), (180, 0), (270, 0), (0, 90), (0, -90)]
EDGES = [(0, 45), (90, -30), (180, 60), (270, -45), (45, 0), (315, 0), (359.9999999, 12.5)]
PLACES = [*VERTICES, *EDGES, (45, 35.264389682754654), (56.75, 24.12), (123, 89.9999)]
RADII = [0, 1e-10, 1e-7, 1e-5, 1 / 3600, 0.01, 0.3, 1, 5, 45, 89.99999, 90, 90.00001, 135]
RADII += [179.99999, 180, 200]
NO_POSITION = [(None, 1), (1, None), (None, None), (np.nan, 0), (0, np.nan), (10, -9999), (10, 91)]
TIED = "CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec))"


def offset(ra, dec, distance_deg, bearing_rad):
    """The positions at these distances and bearings, north through east, from a centre."""
    ra, dec, distance = np.radians(ra), np.radians(dec), np.radians(distance_deg)
    north = np.sin(distance) * np.cos(bearing_rad)
    east = np.sin(distance) * np.sin(bearing_rad)
    out = np.cos(distance) * np.cos(dec) - north * np.sin(dec)
    up = np.cos(distance) * np.sin(dec) + north * np.cos(dec)
    return np.degrees(ra + np.arctan2(east, out)), np.degrees(np.arctan2(up, np.hypot(out, east)))


def positions(seed, uniform, per_place):
    """Uniform points, swarms of every scale at PLACES, points on their circles, and bad ones."""
    rng = np.random.default_rng(seed)
    sines = rng.uniform(-1, 1, uniform)
    points = list(zip(rng.uniform(0, 360, uniform), np.degrees(np.arcsin(sines)), strict=True))
    for ra, dec in PLACES:
        distances = np.concatenate([10 ** rng.uniform(-11, 1, per_place), RADII[:-1]])
        swarm = offset(ra, dec, distances, rng.uniform(0, 2 * np.pi, len(distances)))
        points += zip(*swarm, strict=True)
        points += [(ra, dec), (ra, dec), (ra - 360, dec), (ra + 720, dec), (ra + 180, -dec)]
    points += NO_POSITION
    return [points[i] for i in rng.permutation(len(points))]


def store_positions(conn, table, points):
    conn.execute(f"CREATE TABLE {table} (id int, ra float8, dec float8, mag float8, name text)")
    with conn.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for number, point in enumerate(points):
            values = [None if value is None else float(value) for value in point]
            copy.write_row([number, *values, number * 7 % 20, f"star {number}"])
    conn.execute(f"ANALYZE {table}")


def copy_with_ids(conn, table, source="source"):
    """A copy of the table as `htmcore load` would leave it."""
    conn.execute(f"""
        CREATE TABLE {table} AS SELECT *, htm_id(ra, dec) AS htmid FROM {source} ORDER BY htmid;
        ALTER TABLE {table} ADD {TIED};
        CREATE INDEX ON {table} (htmid);
        ANALYZE {table};
    """)


def copy_partitioned(conn, table, source="source"):
    """A copy with two partitions for each face of the mesh, and one for rows with no id."""
    conn.execute(f"""
        CREATE TABLE {table} (LIKE {source}, htmid bigint, {TIED}) PARTITION BY RANGE (htmid);
        CREATE TABLE {table}_none PARTITION OF {table} DEFAULT;
    """)
    bounds = ["MINVALUE", *(half << 39 for half in range(17, 32)), "MAXVALUE"]
    for part in range(16):
        # Its columns are in another order than its parent's.
        conn.execute(f"""
            CREATE TABLE {table}_{part} (
                htmid bigint, name text, dec float8, ra float8, mag float8, id int,
                CONSTRAINT {table}_check {TIED});
            ALTER TABLE {table} ATTACH PARTITION {table}_{part}
                FOR VALUES FROM ({bounds[part]}) TO ({bounds[part + 1]});
        """)
    conn.execute(f"""
        INSERT INTO {table} SELECT *, htm_id(ra, dec) FROM {source};
        CREATE INDEX ON {table} (htmid);
        ANALYZE {table};
    """)


def plan_nodes(conn, query, options=""):
    """Every node of the query's plan, parents first."""

    def walk(node):
        yield node
        for child in node.get("Plans", []):
            yield from walk(child)

    explained = conn.execute(f"EXPLAIN (FORMAT JSON{options}) {query}", prepare=False)
    return list(walk(explained.fetchone()[0][0]["Plan"]))


def custom_nodes(conn, query):
    return {node.get("Custom Plan Provider") for node in plan_nodes(conn, query)} - {None}


def full_scan(conn, query):
    conn.execute("SET htm.enable_scan = off")
    try:
        return conn.execute(query, prepare=False).fetchall()
    finally:
        conn.execute("RESET htm.enable_scan")


def check(conn, query, node="HtmScan", *, ordered=False):
    """Asserts that the plan has the node and gives a full scan's rows, and returns them."""
    assert node in custom_nodes(conn, query), query
    found, expected = conn.execute(query, prepare=False).fetchall(), full_scan(conn, query)
    arrange = list if ordered else sorted
    assert arrange(map(repr, found)) == arrange(map(repr, expected)), query
    return found
