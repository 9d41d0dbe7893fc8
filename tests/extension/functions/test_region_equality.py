"""`=` on regions, and htm_equals."""

import time

import pytest

# Forty regions, each three times. Some are big enough to be stored out of line.
REGIONS = """
    CREATE TABLE r AS SELECT n % 40 AS kind, CASE WHEN n % 40 < 30 THEN htm_circle(n % 40, 0, 1)
        ELSE htm_ellipse(n % 40, 0, 2, 1, 0) END AS region FROM generate_series(1, 120) n
"""


@pytest.mark.parametrize("unused", ["enable_hashagg", "enable_sort"])
def test_equal_values_are_grouped_by_sorting_and_by_hashing(conn, unused):
    conn.execute(f"{REGIONS}; SET {unused} = off")
    groups = conn.execute("SELECT count(*), count(DISTINCT kind) FROM r GROUP BY region").fetchall()
    assert groups == [(3, 1)] * 40
    assert (
        conn.execute("SELECT region FROM r UNION SELECT region::text::htm_region FROM r").rowcount
        == 40
    )


def test_the_operators_agree_with_the_bytes(conn):
    conn.execute(REGIONS)
    a, b = (f"(length({side}.region::bytea), {side}.region::bytea)" for side in "ab")
    for operator in ["=", "<>", "<", "<=", ">", ">="]:
        differs = f"(a.region {operator} b.region) <> ({a} {operator} {b})"
        assert conn.execute(f"SELECT FROM r a, r b WHERE {differs} LIMIT 1").rowcount == 0


def test_indexes_and_hash_partitions(conn):
    conn.execute(f"""{REGIONS}; SET enable_seqscan = off;
        CREATE TABLE split (LIKE r) PARTITION BY HASH (region);
        CREATE TABLE s0 PARTITION OF split FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE s1 PARTITION OF split FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO split TABLE r; CREATE INDEX ON split USING hash (region);
        CREATE INDEX ON r (region) WHERE kind < 30""")
    for table in ["split", "r"]:
        query = f"SELECT kind FROM {table} WHERE region = htm_circle(7, 0, 1) AND kind < 30"
        assert conn.execute(query).fetchall() == [(7,)] * 3
    valid = "SELECT bool_and(amvalidate(oid)) FROM pg_opclass WHERE opcname = 'htm_region_ops'"
    assert conn.execute(valid).fetchone() == (True,)


def test_the_same_points_in_another_form(conn):
    box, halves = (
        "htm_radec_box(0, 2, 0, 1)",
        "htm_union(htm_radec_box(0, 2, 0, 1), htm_circle(1, 0.5, 0.2))",
    )
    bite = "htm_circle(0, 0, 1)"
    cut = f"htm_union(htm_difference({box}, {bite}), htm_intersection({box}, {bite}))"
    holed = f"htm_difference({box}, htm_circle(1, 0.5, 1e-6))"
    row = conn.execute(f"""SELECT htm_equals({box}, {halves}), htm_equals({box}, {cut}),
        htm_equals({box}, {holed}), htm_equals({holed}, {box}), {box} = {holed}""").fetchone()
    assert row == (True, True, False, False, False)


@pytest.mark.slow
def test_a_table_with_no_key_replicates(new_cluster):
    cluster = new_cluster({"wal_level": "logical"})
    with cluster.connect() as source:
        source.execute("CREATE DATABASE copy")
        with cluster.connect("copy") as copy:
            for conn in source, copy:
                conn.execute("CREATE EXTENSION htm; CREATE TABLE f (n int, region htm_region)")
            source.execute("ALTER TABLE f REPLICA IDENTITY FULL; CREATE PUBLICATION p FOR TABLE f")
            source.execute("SELECT pg_create_logical_replication_slot('s', 'pgoutput')")
            copy.execute(
                f"CREATE SUBSCRIPTION s CONNECTION '{cluster.dsn().replace(chr(39), chr(39) * 2)}'"
                " PUBLICATION p WITH (create_slot = false, copy_data = false)"
            )
            source.execute(
                "INSERT INTO f SELECT 1, htm_circle(n, 0, 1) FROM generate_series(1, 3) n"
            )
            source.execute("DELETE FROM f WHERE region @> point(1, 0.5)")
            source.execute("UPDATE f SET n = 2 WHERE region @> point(3, 0.5)")
            rows = "SELECT n, region::bytea FROM f ORDER BY n"
            deadline = time.monotonic() + 60
            while copy.execute(rows).fetchall() != source.execute(rows).fetchall():
                assert time.monotonic() < deadline
                time.sleep(0.05)
