"""Joins and orderings through views that the planner does not flatten, against a full scan."""

import pytest
from join_support import PARALLEL, nodes_named
from search_catalog import check, custom_nodes, full_scan, plan_nodes

MATCH = "htm_in_circle(s.ra, s.dec, p.ra, p.dec, 0.01)"
FEW = "(SELECT * FROM probes WHERE id % 5 = 0) p"
JOINS = [
    f"SELECT p.id, s.id, s.mag FROM {FEW} JOIN v s ON {MATCH}",
    f"SELECT p.id, s::text FROM {FEW} LEFT JOIN v s ON {MATCH} AND s.mag + 0 > 4",
    f"SELECT p.id FROM {FEW} WHERE EXISTS (SELECT FROM v s WHERE {MATCH} AND s.id > 99)",
    f"SELECT p.id FROM {FEW} WHERE NOT EXISTS (SELECT FROM v s WHERE {MATCH} AND s.mag + 0 = 7)",
    f"SELECT s.id FROM v s WHERE EXISTS (SELECT FROM {FEW} WHERE {MATCH})",
]
DISTANCE = "htm_distance(s.ra, s.dec, 56.75, 24.12)"
ORDERINGS = [
    f"SELECT id, mag FROM v s ORDER BY {DISTANCE}, id LIMIT 30",
    f"SELECT 3600 * {DISTANCE} FROM v s WHERE (id + 0) % 3 > 0 ORDER BY 1 LIMIT 9 OFFSET 4",
    f"SELECT s::text FROM v s WHERE id > 50 ORDER BY {DISTANCE}, 1 LIMIT 5",
    f"""SELECT p.id, near.* FROM {FEW}, LATERAL (
        SELECT htm_distance(p.ra, p.dec, s.ra, s.dec), id FROM v s ORDER BY 1, 2 LIMIT 2) near""",
]
COLUMNS = "SELECT id, ra, dec, mag FROM"

# Each view, and whether a join and an ordering reach its index.
VIEWS = {
    "filtered": (f"{COLUMNS} stars WHERE mag < 18", True),
    "computed": ("SELECT mag / 2 AS mag, dec, -id AS a, ra, id FROM stars WHERE id > 9", True),
    "cast": ("SELECT id, ra::float8, dec::float8, mag FROM by_real", True),
    "computed position": ("SELECT id, hours * 15 AS ra, dec::float8, mag FROM in_hours", True),
    "numeric": (f"{COLUMNS} by_numeric WHERE id % 3 > 0", True),
    "partitioned": ("SELECT id, ra, dec, mag + 1 AS mag FROM parts WHERE mag < 18", True),
    "sub-partitioned": (f"{COLUMNS} nested_parts WHERE mag <> 3", True),
    "inherited": ("SELECT id, ra, dec, mag + 1 AS mag FROM elder", True),
    "subquery": (f"{COLUMNS} stars WHERE mag < (SELECT max(mag) FROM probes)", True),
    "array": (f"{COLUMNS} stars WHERE mag = ANY (ARRAY(SELECT mag + 1 FROM probes))", True),
    "one-time filter": (f"{COLUMNS} stars WHERE current_user IS NOT NULL", True),
    "hashed list": (f"{COLUMNS} stars WHERE id NOT IN (SELECT id * 9 FROM probes)", True),
    "nested": (f"{COLUMNS} guarded WHERE mag > 2", True),
    "union": (f"{COLUMNS} stars WHERE mag < 5 UNION ALL {COLUMNS} parts WHERE mag > 9", True),
    "semi join": (f"{COLUMNS} stars WHERE mag IN (SELECT mag + 1 FROM probes)", False),
    "limited": (f"{COLUMNS} stars ORDER BY id LIMIT 2000", False),
    "distinct": ("SELECT DISTINCT id % 999 AS id, ra, dec, 7 AS mag FROM stars", False),
    "window": (
        "SELECT rank() OVER (ORDER BY id) AS id, ra, dec, min(mag) OVER (PARTITION BY id) AS mag"
        " FROM stars",
        False,
    ),
    "several rows": ("SELECT id, ra, dec, generate_series(6, 7) AS mag FROM stars", False),
    "sampled": (f"{COLUMNS} stars WHERE random() < 2", False),
    "swapped": ("SELECT id, dec AS ra, ra / 4 AS dec, mag FROM stars", False),
    "no index": (f"{COLUMNS} source", False),
}


@pytest.fixture
def db(db):
    db.execute("SET enable_seqscan = on; SET random_page_cost = 0.1; SET seq_page_cost = 30")
    with db.transaction(force_rollback=True):
        yield db


def create_view(db, definition):
    if "elder" in definition:
        db.execute("""
            CREATE TABLE elder AS SELECT * FROM source WHERE id % 2 = 0;
            CREATE TABLE younger (name text, dec float8, ra float8, id int, mag float8);
            INSERT INTO younger SELECT name, dec, ra, id, mag FROM source WHERE id % 2 = 1;
            ALTER TABLE younger INHERIT elder;
            CREATE INDEX ON elder (htm_id(ra, dec)); CREATE INDEX ON younger (htm_id(ra, dec));
            ANALYZE elder, younger""")
    if "in_hours" in definition:
        db.execute("""
            CREATE TABLE in_hours (id int, hours float8, dec real, mag float8)
                PARTITION BY LIST (mag);
            CREATE TABLE seventh PARTITION OF in_hours FOR VALUES IN (7);
            CREATE TABLE others PARTITION OF in_hours DEFAULT;
            INSERT INTO in_hours SELECT id, ra / 15, dec, mag FROM source;
            CREATE INDEX ON in_hours (htm_id(hours * 15, dec)); ANALYZE in_hours""")
    db.execute(f"CREATE VIEW v WITH (security_barrier) AS {definition}")
    db.execute("CREATE TABLE copied AS TABLE v")


def assert_rows(db, query, arrange):
    """The truth is from a copy of the view's rows, to which the planner can add nothing."""
    expected = full_scan(db, query.replace(" v s", " copied s"))
    assert arrange(map(repr, db.execute(query))) == arrange(map(repr, expected)), query
    assert expected, query


@pytest.mark.parametrize("view", VIEWS)
def test_joins(db, view):
    definition, is_swept = VIEWS[view]
    create_view(db, definition)
    db.execute("SET enable_seqscan = off")
    for query in JOINS:
        assert_rows(db, query, sorted)
        assert ("HtmSweep" in custom_nodes(db, query)) == is_swept, query


@pytest.mark.parametrize("view", VIEWS)
def test_orderings(db, view):
    definition, is_ordered = VIEWS[view]
    create_view(db, definition)
    for query in ORDERINGS:
        assert_rows(db, query, sorted if "LATERAL" in query else list)
        assert ("HtmNearest" in custom_nodes(db, query)) == is_ordered, query


@pytest.mark.parametrize("view", ["filtered", "partitioned", "subquery", "union"])
def test_joins_in_parallel_and_again(db, view):
    create_view(db, VIEWS[view][0])
    db.execute(f"{PARALLEL}; SET enable_seqscan = off; SET work_mem = '64kB'")
    assert_rows(db, f"SELECT count(*), sum(s.id) FROM probes p JOIN v s ON {MATCH}", list)
    inner = f"SELECT sum(s.id) FROM {FEW} JOIN v s ON {MATCH} AND s.mag > n AND p.mag > n"
    query = f"SELECT ({inner}) FROM (VALUES (3), (12), (0)) numbers (n)"
    assert_rows(db, query, list)
    assert "HtmSweep" in custom_nodes(db, query)


def test_a_legacy_id_leads_a_join_into_the_view(db):
    create_view(db, "SELECT htmid AS key, id, ra, dec FROM legacy WHERE id % 2 = 0")
    query = f"SELECT p.id, s.id FROM {FEW} JOIN v s ON {MATCH.replace('(', '(s.key, ')}"
    db.execute("SET enable_seqscan = off")
    assert check(db, query, "HtmSweep")


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT id FROM v s ORDER BY {DISTANCE} DESC, id LIMIT 9",
        f"SELECT id FROM v s ORDER BY {DISTANCE} NULLS FIRST, id LIMIT 9",
        f"SELECT id FROM v s ORDER BY mag, {DISTANCE}, id LIMIT 9",
        f"SELECT id FROM v s WHERE {DISTANCE} = 0 ORDER BY {DISTANCE}, id DESC LIMIT 3",
        f"SELECT id FROM v s ORDER BY {DISTANCE}, id LIMIT 99 OFFSET 3400",
        f"SELECT id FROM v s ORDER BY {DISTANCE}, id LIMIT NULL",
        f"SELECT DISTINCT round({DISTANCE}) FROM v s ORDER BY 1 LIMIT 9",
        f"SELECT {DISTANCE}, count(*) OVER () FROM v s ORDER BY 1 LIMIT 9",
        f"SELECT {DISTANCE} FROM v s ORDER BY 1 FETCH FIRST 1 ROW WITH TIES",
        "SELECT id FROM v s ORDER BY htm_distance(ra, dec, mag, mag), id LIMIT 9",
        "SELECT id FROM v s ORDER BY htm_distance(ra, dec, (SELECT 3), 4), id LIMIT 9",
    ],
)
def test_other_orders_are_kept(db, query):
    create_view(db, VIEWS["filtered"][0])
    assert_rows(db, query, list)


def test_the_nearest_within_a_cone_reads_no_further(db):
    create_view(db, VIEWS["filtered"][0])
    near = "htm_in_circle(ra, dec, 200, -20, 4) AND id + 0 < 0"
    query = f"SELECT id FROM v WHERE {near} ORDER BY htm_distance(ra, dec, 200, -20) LIMIT 1"
    assert 0 < sum(node.get("Candidates", 0) for node in plan_nodes(db, query, ", ANALYZE")) < 99


def test_a_prepared_ordering(db):
    create_view(db, VIEWS["partitioned"][0])
    query = "SELECT id FROM {} ORDER BY htm_distance(ra, dec, %s, %s), id LIMIT %s"
    for number in range(12):
        values = [30.0 * number, 7.0 * number, number + 1]
        found = db.execute(query.format("v"), values, prepare=True).fetchall()
        assert found == db.execute(query.format("copied"), values).fetchall()


@pytest.mark.parametrize("view", ["filtered", "no index"])
def test_a_condition_above_the_view_still_guards_the_distance(db, view):
    create_view(db, VIEWS[view][0])
    distance = "htm_distance(ra + 1 / mag, dec, 0, 0)"
    assert_rows(db, f"SELECT {distance} FROM v s WHERE abs(mag) > 0 ORDER BY 1 LIMIT 5", list)


def test_a_condition_that_few_rows_pass_is_left_to_a_scan_and_a_bounded_sort(db):
    create_view(db, VIEWS["filtered"][0])
    db.execute("RESET random_page_cost; RESET seq_page_cost")
    query = f"SELECT id FROM v s WHERE abs(mag) = 3 AND abs(id) = 9 ORDER BY {DISTANCE} LIMIT 5"
    nodes = [node["Node Type"] for node in plan_nodes(db, query)]
    assert nodes == ["Limit", "Sort", "Subquery Scan", "Seq Scan"]


def test_only_the_near_partitions_behind_a_view_are_opened(db):
    create_view(db, VIEWS["partitioned"][0])
    nodes = nodes_named(plan_nodes(db, ORDERINGS[0], ", ANALYZE"), "HtmNearest")
    assert sum(node["Actual Loops"] for node in nodes) == 2 < len(nodes)  # one is the default


@pytest.mark.parametrize("inner", ["guarded", f"(TABLE guarded UNION ALL {COLUMNS} parts) u"])
def test_rows_that_are_hidden_above_their_scan_are_swept_but_never_ordered(db, inner):
    """The count of those that came before a shown row would tell how near they are."""
    create_view(db, f"{COLUMNS} {inner} WHERE abs(mag) > 2")
    db.execute("SET enable_seqscan = off")
    assert "HtmNearest" not in custom_nodes(db, ORDERINGS[0])
    assert "HtmSweep" in custom_nodes(db, JOINS[0])
    assert_rows(db, JOINS[0], sorted)
