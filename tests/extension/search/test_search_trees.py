"""Random trees of shapes, in every spelling, each compared with a full scan."""

import random

import pytest
from search_catalog import PLACES, RADII, check, custom_nodes, full_scan, plan_nodes
from search_trees import TreeMaker

PARALLEL = """
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_table_scan_size = 0; SET min_parallel_index_scan_size = 0;
"""
TABLES = ["stars", "by_expression", "by_real", "by_numeric", "by_brin", "parts", "nested_parts"]
TABLES += ["united_parts", "guarded", "guarded_parts", "legacy", "source"]
JOINS = {
    "inner": "SELECT p.id, s.id FROM {outer} JOIN {table} s ON {on}",
    "left": "SELECT p.id, s.id FROM {outer} LEFT JOIN {table} s ON {on}",
    "right": "SELECT p.id, s.id FROM {outer} RIGHT JOIN {table} s ON {on}",
    "semi": "SELECT p.id FROM {outer} WHERE EXISTS (SELECT FROM {table} s WHERE {on})",
    "anti": "SELECT p.id FROM {outer} WHERE NOT EXISTS (SELECT FROM {table} s WHERE {on})",
    "reversed semi": "SELECT s.id FROM {table} s WHERE EXISTS (SELECT FROM {outer} WHERE {on})",
    "reversed anti": "SELECT s.id FROM {table} s WHERE NOT EXISTS (SELECT FROM {outer} WHERE {on})",
    "lateral": """SELECT p.id, near.id FROM {outer},
        LATERAL (SELECT s.id FROM {table} s WHERE {on} OFFSET 0) near""",
}


def compare(db, query):
    found = sorted(db.execute(query, prepare=False), key=repr)
    assert found == sorted(full_scan(db, query), key=repr), query
    return found


def search_trees(db, table, seed, count):
    rng, found, indexed = random.Random(f"{table} {seed}"), 0, 0
    for _ in range(count):
        tree = TreeMaker(rng, leading_id=table == "legacy").tree(rng.randrange(4))
        query = f"SELECT s.id FROM {table} s WHERE {tree.sql}"
        found += bool(compare(db, query))
        nodes = plan_nodes(db, query)
        is_scanned = any(node["Node Type"] == "Seq Scan" for node in nodes)
        # No function is called in `<@ ANY`, so nothing tells us of it in time to enter a view.
        must_scan = table == "source" or (
            "guarded" in table and "htm_in" not in query and "<@ ANY" in query
        )
        assert must_scan or not (tree.is_bounded and is_scanned), query
        indexed += any(node.get("Custom Plan Provider") == "HtmScan" for node in nodes)
    assert found > count / 2
    assert indexed == 0 if table == "source" else indexed > count / 3


@pytest.mark.parametrize("table", TABLES)
def test_random_trees(db, table):
    search_trees(db, table, seed=0, count=25)


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_more_random_trees(db, table):
    search_trees(db, table, seed=1, count=120)


@pytest.mark.parametrize("table", ["stars", "parts"])
def test_random_trees_in_parallel(db, table):
    db.execute(PARALLEL)
    rng, parallel = random.Random(table), 0
    for _ in range(15):
        query = f"SELECT count(*), sum(s.id) FROM {table} s WHERE {TreeMaker(rng).tree(2).sql}"
        compare(db, query)
        parallel += any(
            node["Parallel Aware"] and "Custom Plan Provider" in node
            for node in plan_nodes(db, query)
        )
    assert parallel


@pytest.mark.parametrize("table", ["stars", "by_expression", "parts", "guarded", "source"])
@pytest.mark.parametrize("join", JOINS)
def test_random_trees_in_joins(db, table, join):
    rng, found = random.Random(f"{table} {join}"), 0
    db.execute("SET work_mem = '64kB'")
    for settings in ["", "", PARALLEL]:
        db.execute(settings)
        while not (tree := TreeMaker(rng, centre="p.ra, p.dec").tree(2)).is_bounded:
            pass
        outer = f"(SELECT * FROM probes WHERE id % 8 = {rng.randrange(8)}) p"
        query = JOINS[join].format(outer=outer, table=table, on=tree.sql)
        found += len(compare(db, query))
        if (table, join) != ("source", "lateral"):
            assert custom_nodes(db, query) & {"HtmJoin", "HtmScan"}, query
    assert found


@pytest.mark.parametrize("table", ["stars", "by_expression", "parts", "source"])
def test_random_trees_in_full_joins(db, table):
    """PostgreSQL has no plan of its own for these, so the truth is a left and an anti join."""
    rng = random.Random(f"{table} full")
    db.execute("SET work_mem = '64kB'")
    for number in range(3):
        while not (tree := TreeMaker(rng, centre="p.ra, p.dec").tree(2)).is_bounded:
            pass
        parts = {"outer": f"(SELECT * FROM probes WHERE id % 8 = {number}) p", "table": table}
        left, alone = (JOINS[j].format(**parts, on=tree.sql) for j in ("left", "reversed anti"))
        expected = full_scan(db, left) + [(None, *row) for row in full_scan(db, alone)]
        query = left.replace("LEFT JOIN", "FULL JOIN")
        assert sorted(db.execute(query), key=repr) == sorted(expected, key=repr), query
        assert "HtmJoin" in custom_nodes(db, query)


def test_a_hole_is_not_read(conn):
    conn.execute("""
        CREATE TABLE t AS SELECT x / 40.0::float8 AS ra, y / 40.0::float8 AS dec
        FROM generate_series(0, 160) x, generate_series(0, 160) y;
        CREATE INDEX ON t (htm_id(ra, dec)); ANALYZE t; SET enable_seqscan = off""")
    query = "SELECT * FROM t WHERE htm_in_circle(ra, dec, 2, 2, 1.5) AND {}"
    for hole in ["NOT htm_in_circle(ra, dec, 2, 2, 1.3)", "htm_distance(ra, dec, 2, 2) > 1.3"]:
        (scan,) = plan_nodes(conn, query.format(hole), ", ANALYZE")
        assert scan["Candidates"] < 2 * len(check(conn, query.format(hole)))  # the disc has 4 times


def test_rows_with_an_impossible_position_pass_a_negation_and_null_ones_do_not(db):
    sky = "htm_in_circle(ra, dec, 0, 0, 180)"
    assert len(check(db, f"SELECT id FROM stars WHERE NOT {sky}")) == 4
    assert len(check(db, f"SELECT id FROM stars WHERE {sky} IS NOT TRUE")) == 7
    assert check(db, "SELECT id FROM stars WHERE htm_distance(ra, dec, 0, 0) > 180") == []


@pytest.mark.parametrize(
    ("radius", "is_bounded"),
    [
        ("greatest(0.001, least(1, mag / 10))", True),
        ("greatest((SELECT NULL::float8), least(1, mag / 10))", True),
        ("greatest((SELECT 2), least(1, mag / 10))", True),
        ("least(3600, (mag * 300)::real) / 3600", True),
        ("3 * least(0.3, (mag / 30)::real) + 0.1::real", True),
        ("2 * least(1800, (mag * 300)::numeric) / 3600", True),
        ("coalesce(least(0.01, mag) * 2, 1)", True),
        ("CASE WHEN mag < 5 THEN 1 WHEN mag < 9 THEN least(0.1, mag) * 20 END", True),
        ("CASE id % 2 WHEN 0 THEN 0.001 ELSE 2 END", True),
        ("greatest(0.001, mag)", False),
        ("coalesce(nullif(mag, 7), 1)", False),
        ("-2 * least(1, -mag::numeric)", False),
        ("least(1, -mag::real) / -2", False),
        ("CASE WHEN mag < 99 THEN 1 ELSE 1 / (SELECT 0) END", False),
    ],
)
def test_a_radius_from_the_row_is_searched_as_far_as_its_bound(db, radius, is_bounded):
    query = f"SELECT id FROM stars WHERE htm_distance(ra, dec, 56.75, 24.12) < {radius}"
    assert bool(custom_nodes(db, query)) == is_bounded
    assert compare(db, query)


def test_a_thousand_cones(db):
    cones = " OR ".join(f"htm_in_circle(ra, dec, {i * 0.36}, 0, 0.2)" for i in range(1000))
    assert check(db, f"SELECT id FROM parts WHERE {cones}")


def test_an_array_of_regions_from_a_table(db):
    regions = "SELECT htm_circle(ra, dec, 0.5) FROM probes WHERE htm_id(ra, dec) IS NOT NULL"
    assert check(db, f"SELECT id FROM stars WHERE point(ra, dec) <@ ANY (ARRAY({regions}))")
    none = "ARRAY(SELECT NULL::htm_region WHERE false)"
    assert not check(db, f"SELECT id FROM stars WHERE point(ra, dec) <@ ANY ({none})")


@pytest.mark.parametrize("count", [1, 2, 3, 97])
@pytest.mark.parametrize(
    "extra", ["NULL", "htm_circle(200, -20, 100)", "htm_complement(htm_circle(0, 0, 180))"]
)
def test_no_region_of_an_array_is_passed_over(db, count, extra):
    """Each circle has rows on its very edge."""
    rng = random.Random(count)
    circles = [(*rng.choice(PLACES), rng.choice(RADII[:9])) for _ in range(count)]
    regions = ", ".join(f"htm_circle{circle}" for circle in circles)
    inside = f"point(ra, dec) <@ ANY (ARRAY[{regions}, {extra}])"
    assert check(db, f"SELECT id FROM stars WHERE {inside}")
    assert check(db, f"SELECT id FROM stars WHERE ({inside}) IS NOT TRUE")


def test_a_subquery_among_the_conditions(db):
    near = "htm_in_circle(ra, dec, {}, 0, 1)"
    listed = "id IN (SELECT id * 7 FROM probes p WHERE p.mag <> stars.mag)"
    assert check(
        db, f"SELECT id FROM stars WHERE {near.format(0)} AND {listed} OR {near.format(90)}"
    )


def test_the_indexed_one_of_two_positions_is_used(db):
    other = "htm_in_circle(mag, mag, 10, 10, 5)"
    near = "htm_in_circle(ra, dec, {}, 0, 1)"
    assert check(
        db, f"SELECT id FROM stars WHERE ({other} AND {near.format(0)}) OR {near.format(90)}"
    )


@pytest.mark.parametrize(
    "key",
    [
        "3600 * htm_distance(ra, dec, 56, 24)",
        "htm_distance(56, 24, ra, dec) / 0.1",
        "radians(htm_distance(ra, dec, 56, 24))",
        "fDistanceEq(ra, dec, 56, 24)",
        "60 * dbo.fDistanceArcMinEq(56, 24, ra, dec)",
        "fDistanceEq(ra, dec, 56, 91)",
    ],
)
@pytest.mark.parametrize("table", ["stars", "parts"])
def test_an_ordering_by_a_scaled_distance(db, table, key):
    assert check(db, f"SELECT {key} FROM {table} ORDER BY 1 LIMIT 150", "HtmNearest", ordered=True)


def test_a_negative_scale_turns_the_meaning_round(db):
    far = "-1 * htm_distance(ra, dec, 56, 24)"
    for query in [
        f"SELECT id FROM stars WHERE {far} < -5",
        f"SELECT {far} FROM stars ORDER BY 1 LIMIT 3",
    ]:
        assert not custom_nodes(db, query)
