"""A table `t` of one patch of sky, for the tests that count pages."""

from search_catalog import plan_nodes

PATCH = "htm_in_circle(ra, dec, 40, 20, 9)"  # holds every row
CONE = "htm_in_circle(ra, dec, 40, 20, 4)"


def patch_rows(first, last):
    """A query of rows in no order on the sky. A row's position depends only on its id."""
    return f"""
        SELECT id, 35 + (id * 0.7548776662 % 1 * 10)::float8 AS ra,
            15 + (id * 0.5698402910 % 1 * 10)::float8 AS dec, repeat('x', 150) AS pad
        FROM generate_series({first}, {last}) id
    """


def make_patch(conn, rows, kind="", order="id", options=""):
    conn.execute(f"""
        CREATE {kind} TABLE t {options} AS SELECT * FROM ({patch_rows(1, rows)}) r ORDER BY {order};
        CREATE INDEX t_index ON t (htm_id(ra, dec));
        ANALYZE t;
    """)


def pages_visited(conn, query):
    """How often the query pins a page, cached or not."""
    top = plan_nodes(conn, query, ", ANALYZE, BUFFERS")[0]
    return sum(
        top[f"{cache} {how} Blocks"] for cache in ("Shared", "Local") for how in ("Hit", "Read")
    )


def entries_read(conn, query):
    """How many index entries the query follows, counts or finds dead."""
    so_far = "SELECT pg_stat_get_xact_tuples_returned('t_index'::regclass)"
    with conn.transaction():
        conn.execute(f"EXPLAIN {query}")
        before = conn.execute(so_far).fetchone()[0]
        conn.execute(query)
        return conn.execute(so_far).fetchone()[0] - before
