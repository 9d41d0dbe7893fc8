"""Searches of tables whose rows are partly hidden: they use the index, and leak nothing."""

import secrets

import psycopg
import pytest
from search_catalog import check, custom_nodes, plan_nodes

CONE = "htm_in_circle(ra, dec, 56.75, 24.12, 1)"


@pytest.fixture(params=["view", "policy"])
def visitor(request, db):
    """A role that sees only the even rows of `seen`. Row 1 is hidden, and lies alone."""
    role = f"visitor_{secrets.token_hex(4)}"
    guard = {
        "view": """CREATE VIEW seen WITH (security_barrier) AS SELECT * FROM t WHERE id % 2 = 0""",
        "policy": """ALTER TABLE t RENAME TO seen; ALTER TABLE seen ENABLE ROW LEVEL SECURITY;
            CREATE POLICY even ON seen USING (id % 2 = 0)""",
    }
    with db.transaction(force_rollback=True):
        db.execute(f"""
            CREATE TABLE t AS SELECT * FROM source WHERE id <> 1;
            INSERT INTO t VALUES (1, 20, 20, -5, 'secret');
            CREATE INDEX ON t (htm_id(ra, dec)); ANALYZE t;
            {guard[request.param]};
            CREATE ROLE {role}; GRANT SELECT ON seen, probes TO {role}; SET LOCAL ROLE {role};
            CREATE FUNCTION pg_temp.tell(id int) RETURNS boolean COST 0.0001 LANGUAGE plpgsql
            AS 'BEGIN RAISE NOTICE ''%'', id; RETURN true; END';
        """)
        yield db


@pytest.mark.parametrize(
    "condition",
    [
        CONE,
        "3600 * htm_distance(ra, dec, 56.75, 24.12) < 2520",
        f"{CONE} OR htm_in_region(ra, dec, (SELECT htm_circle(0, 0, 1)))",
        f"{CONE} AND NOT htm_in_circle(ra, dec, 56.75, 24.12, 0.001)",
    ],
)
def test_a_search_uses_the_index_and_shows_no_function_a_hidden_row(visitor, condition):
    told = set()
    visitor.add_notice_handler(lambda notice: told.add(int(notice.message_primary)))
    query = f"SELECT id FROM seen WHERE ({condition}) AND pg_temp.tell(id) AND 1 / (id % 2 - 1) < 0"
    assert {row[0] % 2 for row in check(visitor, query)} == {number % 2 for number in told} == {0}
    assert sum(node.get("Candidates", 0) for node in plan_nodes(visitor, query, ", ANALYZE")) < 400


def test_a_search_for_each_row_of_a_list(visitor):
    near = "SELECT count(*) FROM seen s WHERE htm_in_circle(s.ra, s.dec, p.ra, p.dec, 0.1)"
    assert check(visitor, f"SELECT id, ({near}) FROM probes p WHERE id < 30")


@pytest.mark.parametrize(
    "condition",
    [
        "htm_in_circle(ra, dec, 20, 20, mag)",
        "htm_in_circle(ra, dec, 20, 20, least(1, mag))",
        "htm_in_circle(ra, dec, 20, 20, 1) AND htm_in_circle(0, 0, 0, 0, mag)"
        " OR htm_in_circle(ra, dec, 0, 0, 1)",
    ],
)
def test_no_error_quotes_a_hidden_row(visitor, condition):
    """The hidden row's magnitude, as a radius, would be refused by its value."""
    assert (1,) not in visitor.execute(f"SELECT id FROM seen WHERE {condition}").fetchall()


def counts(conn, query):
    names = ["Actual Rows", "Rows Removed by Filter", "Candidates", "Rows Rejected", "Ranges"]
    return [[node.get(name) for name in names] for node in plan_nodes(conn, query, ", ANALYZE")]


def test_no_count_tells_where_in_its_trixel_a_hidden_row_lies(visitor):
    """The cones are far smaller than a trixel, and one of them holds the hidden row."""
    holding, missing = (
        counts(visitor, f"SELECT id FROM seen WHERE htm_in_circle(ra, dec, 20, {dec}, 1e-9)")
        for dec in (20, 20 + 1e-8)
    )
    assert holding == missing
    assert holding[-1][:4] == [0, 1, 1, 0]


def test_nor_does_a_join(visitor):
    join = """SELECT s.id FROM (SELECT 20, {} FROM probes LIMIT 50) p (ra, dec)
        JOIN seen s ON htm_in_circle(s.ra, s.dec, p.ra, p.dec, 1e-9)"""
    visitor.execute("SET LOCAL enable_nestloop = off")
    assert check(visitor, join.format(20), "HtmSweep") == []
    assert counts(visitor, join.format(20)) == counts(visitor, join.format(20 + 1e-8))


def test_nor_does_an_ordering_by_distance(visitor):
    """The hidden row is just nearer than the one that is found, or just farther."""
    (role,) = visitor.execute("SELECT current_user").fetchone()
    visitor.execute(f"""
        SET LOCAL ROLE NONE; INSERT INTO seen VALUES (-2, 20, 20 - 2e-8); SET LOCAL ROLE {role}""")
    nearest = "SELECT id FROM seen ORDER BY htm_distance(ra, dec, 20, 20 - {}) LIMIT 1"
    assert check(visitor, nearest.format(0), "HtmNearest") == [(-2,)]
    assert counts(visitor, nearest.format(0)) == counts(visitor, nearest.format(2e-8))


@pytest.mark.parametrize(
    ("query", "node"),
    [
        ("probes p JOIN seen s ON htm_in_circle(s.ra, s.dec, p.ra, p.dec, 0.1) AND {}", "HtmSweep"),
        ("seen s WHERE {} ORDER BY htm_distance(ra, dec, 20, 20), id LIMIT 9", "HtmNearest"),
    ],
)
def test_joins_and_orderings_show_no_function_a_hidden_row(visitor, query, node):
    told = set()
    visitor.add_notice_handler(lambda notice: told.add(int(notice.message_primary)))
    visitor.execute("SET LOCAL enable_nestloop = off")
    query = "SELECT s.id FROM " + query.format("pg_temp.tell(s.id) AND 1 / (s.id % 2 - 1) < 0")
    found = check(visitor, query, node)
    assert {row[0] % 2 for row in found} == {number % 2 for number in told} == {0}


def test_bad_arguments_are_refused_above_the_view_and_never_within_it(db):
    """Whether a scan within a view ever starts may depend on hidden rows."""
    for shape, cause in [("0, 0, -1", "radius"), ("0, 91, 1", "91")]:
        query = f"SELECT id FROM {{}} WHERE htm_in_circle(ra, dec, {shape})"
        with pytest.raises(psycopg.errors.InvalidParameterValue, match=cause):
            db.execute(query.format("guarded"))
        db.execute("""CREATE OR REPLACE TEMP VIEW none WITH (security_barrier)
            AS SELECT * FROM stars WHERE mag < -1""")
        assert check(db, query.format("none")) == []


@pytest.mark.parametrize(
    ("view", "is_indexed"),
    [
        ("SELECT * FROM guarded WHERE mag > 2", True),
        ("SELECT id, ra, dec FROM by_numeric WHERE id % 3 = 0", True),
        ("SELECT s.* FROM stars s JOIN probes p ON p.id = s.id % 300", True),
        ("SELECT id, ra, dec FROM stars UNION ALL SELECT -id, ra, dec FROM by_expression", True),
        ("SELECT max(id) AS id, ra, dec FROM stars GROUP BY ra, dec", True),
        ("SELECT * FROM stars ORDER BY id LIMIT 1000", False),
        ("SELECT rank() OVER (ORDER BY id) AS id, ra, dec FROM stars", False),
        ("SELECT id, round(ra) AS ra, round(dec) AS dec FROM stars", False),
    ],
)
def test_kinds_of_view(db, view, is_indexed):
    db.execute(f"CREATE TEMP VIEW v WITH (security_barrier) AS {view}")
    db.execute(f"CREATE TEMP VIEW open AS {view} {'' if 'LIMIT' in view else 'OFFSET 0'}")
    query = f"SELECT id FROM {{}} WHERE {CONE} ORDER BY id"
    assert ("HtmScan" in custom_nodes(db, query.format("v"))) == is_indexed
    found = db.execute(query.format("v")).fetchall()
    db.execute("SET htm.enable_scan = off")
    assert found == db.execute(query.format("open")).fetchall() != []


def test_a_position_is_not_computed_for_a_hidden_row(db):
    db.execute("""
        CREATE TEMP TABLE raw (id, ra, dec) AS VALUES (1, '56.75', 24.12::float8), (2, 'secret', 0);
        CREATE TEMP TABLE released AS SELECT 1 AS id;
        CREATE TEMP VIEW v WITH (security_barrier) AS
            SELECT id, ra::float8, dec FROM raw JOIN released USING (id)""")
    assert db.execute(f"SELECT id FROM v WHERE {CONE}").fetchall() == [(1,)]


def test_the_estimate_is_not_narrowed_twice(db):
    db.execute("SET enable_seqscan = on")
    view, table = (
        plan_nodes(db, f"SELECT id FROM {source} htm_in_circle(ra, dec, 20, 20, 20)")[0][
            "Plan Rows"
        ]
        for source in ("guarded WHERE", "stars WHERE mag < 18 AND")
    )
    assert table / 2 < view <= table


@pytest.mark.parametrize(
    "condition",
    [
        CONE,
        "fDistanceEq(ra, dec, 56.75, 24.12) < 9",
        "point(ra, dec) <@ 'CIRCLE J2000 0 0 9'::htm_region",
    ],
)
@pytest.mark.parametrize("source", ["guarded", "parts"])
def test_the_first_query_of_a_session(db, source, condition):
    assert check(db, f"SELECT id FROM {source} WHERE {condition}")
