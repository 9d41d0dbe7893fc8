"""A small archive that uses the extension in every way that is stored, and checks of its health."""

import psycopg

from htmcore.catalog import backfill

EXT = '"Sky Ext"'  # the extension's own schema, which is never on the search path
CATALOGUES = ("by_expression", "by_generated", "by_check", "by_partition")
PATCH = f"{EXT}.htm_polygon('{{350,-10, 20,-10, 20,20, 5,0, 350,20}}')"

_TABLES = f"""
    CREATE SCHEMA {EXT};
    CREATE EXTENSION htm SCHEMA {EXT};
    CREATE EXTENSION htm_skyserver;

    CREATE TABLE by_expression (id int, ra float8, dec float8);
    CREATE INDEX ON by_expression (dbo.fHtmEq(ra, dec));
    CREATE INDEX ON by_expression (id) WHERE {EXT}.htm_in_region(ra, dec, {PATCH});

    CREATE TABLE by_generated (
        id int, ra float8, dec float8,
        htmid bigint GENERATED ALWAYS AS ({EXT}.htm_id(ra, dec)) STORED);
    CREATE INDEX ON by_generated (htmid);

    CREATE TABLE by_check (id int PRIMARY KEY, ra float8, dec float8);

    CREATE TABLE by_partition (
        id int, ra float8, dec float8,
        htmid bigint CHECK (htmid IS NOT DISTINCT FROM {EXT}.htm_id(ra, dec))
    ) PARTITION BY RANGE (htmid);
    CREATE TABLE south PARTITION OF by_partition FOR VALUES FROM (MINVALUE) TO ({12 << 40});
    CREATE TABLE elsewhere PARTITION OF by_partition DEFAULT;
    CREATE INDEX ON by_partition (htmid);

    CREATE TABLE footprints (
        id serial, region {EXT}.htm_region,
        area float8 GENERATED ALWAYS AS ({EXT}.htm_area(region)) STORED);
    CREATE INDEX footprints_index ON footprints USING gist (region);
    INSERT INTO footprints (region) VALUES
        (NULL), ('REGION'), ('CONVEX 0 0 1 -1'),
        ({EXT}.htm_circle(0.1, 0.2, 1e-7)),
        ({EXT}.htm_complement({EXT}.htm_circle(0.1, 0.2, 1e-7))),
        (sph.fConvexAddHalfspace(sph.fConvexAddHalfspace(NULL, 0, 1, 2, 3, 0.5), 0, 1, 2, 3, 0.4));
    INSERT INTO footprints (region)  -- large enough to be stored out of line
        SELECT {EXT}.htm_union({EXT}.htm_circle(i * 1.7, sin(i) * 40, 1))
        FROM generate_series(1, 200) i;

    CREATE VIEW in_patch AS SELECT id FROM by_generated
        WHERE {EXT}.htm_in_region(ra, dec, 'CIRCLE J2000 3 4 600');
    CREATE MATERIALIZED VIEW coverage AS
        SELECT {EXT}.htm_union(region) AS region FROM footprints WHERE id > 6;
"""


def create(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(_TABLES)
        backfill("by_check", dsn=dsn)
        add_rows(conn, 0, 6000)
        conn.execute("REFRESH MATERIALIZED VIEW coverage")


def add_rows(conn, first, count):
    """Adds the same rows to each catalogue, and a footprint for one in twenty."""
    rows = f"""
        SELECT i AS id, (i * 137.50776405 % 360)::float8 AS ra,
            CASE WHEN i % 1000 = 7 THEN -9999
                ELSE asind((i * 0.7548776662 % 2 - 1)::float8) END AS dec
        FROM generate_series({first}, {first + count - 1}) i
    """
    with conn.transaction():
        for table in CATALOGUES[:-1]:
            conn.execute(f"INSERT INTO {table} (id, ra, dec) {rows}")
        conn.execute(f"INSERT INTO by_partition SELECT *, {EXT}.htm_id(ra, dec) FROM ({rows}) r")
        conn.execute(f"""
            INSERT INTO footprints (region)
            SELECT {EXT}.htm_box(ra, dec, 9, 5, id) FROM ({rows}) r WHERE id % 20 = 0
        """)


def contents(conn):
    """Everything stored, with regions and areas as their bytes."""
    queries = [f"SELECT * FROM {table} ORDER BY id" for table in (*CATALOGUES, "in_patch")]
    queries += ["SELECT * FROM footprints ORDER BY id", "SELECT * FROM coverage"]
    return [conn.execute(query, binary=True).fetchall() for query in queries]


def assert_indexes_work(conn):
    """Each search uses its index, and finds what a full scan does."""
    searches = {
        f"SELECT id FROM {table} WHERE {EXT}.htm_in_circle(ra, dec, 10, 0, 12)": "HtmScan"
        for table in CATALOGUES
    }
    overlap = f"SELECT id FROM footprints WHERE region OPERATOR({EXT}.&&) {PATCH}"
    searches[overlap] = "footprints_index"
    for search, node in searches.items():
        with conn.transaction(force_rollback=True):
            conn.execute("SET LOCAL enable_seqscan = off")
            assert node in str(conn.execute(f"EXPLAIN {search}").fetchall()), search
            found = sorted(conn.execute(search))
        with conn.transaction(force_rollback=True):
            for setting in ("htm.enable_scan", "enable_indexscan", "enable_bitmapscan"):
                conn.execute(f"SET LOCAL {setting} = off")
            assert node not in str(conn.execute(f"EXPLAIN {search}").fetchall())
            assert found == sorted(conn.execute(search))
        assert len(found) > 3


def assert_still_writable(conn):
    """New rows get their ids, and are found."""
    add_rows(conn, 10**6, 1000)
    assert_indexes_work(conn)
