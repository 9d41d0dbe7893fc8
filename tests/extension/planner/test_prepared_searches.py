"""Searches as drivers send them: prepared, with the shape in parameters."""

import pytest
from search_catalog import full_scan, plan_nodes

CONE = "htm_in_circle(s.ra, s.dec, %s, %s, %s)"


def plans_after_many_runs(db, query):
    """psycopg prepares at the sixth run, and the server weighs a generic plan five runs later."""
    for _ in range(20):
        db.execute(query, (200.0, 20.0, 0.001))
    wide = db.execute(query, (200.0, 20.0, 60.0)).fetchall()
    counts = "SELECT generic_plans, custom_plans FROM pg_prepared_statements"
    plans = db.execute(counts, prepare=False).fetchone()
    assert wide == full_scan(db, query % (200, 20, 60))
    return plans


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT count(*) FROM stars s JOIN source o USING (id) WHERE {CONE}",
        "SELECT count(*) FROM stars s JOIN source o USING (id)"
        " WHERE fDistanceEq(s.ra, s.dec, %s, %s) < 60 * %s",
        f"SELECT count(*) FROM parts s WHERE {CONE}",
        f"SELECT count(*) FROM guarded s WHERE {CONE}",
        f"SELECT count(*) FROM stars s WHERE {CONE} AND htmid < 9000000000000",
    ],
)
def test_a_plan_that_depends_on_the_shape_is_made_for_each_shape(db, query):
    assert plans_after_many_runs(db, query) == (0, 16)


def test_a_lone_search_is_planned_once(db):
    assert plans_after_many_runs(db, f"SELECT count(*) FROM stars s WHERE {CONE}") == (11, 5)


def test_a_forced_generic_plan_does_not_count_on_a_single_row(conn):
    conn.execute("""
        CREATE TABLE t AS SELECT i AS id, i % 360 AS ra, i % 90 AS dec
            FROM generate_series(1, 200000) i;
        ANALYZE t; SET plan_cache_mode = force_generic_plan;
        PREPARE q AS SELECT FROM t a JOIN t b USING (id)
            WHERE htm_in_circle(a.ra, a.dec, $1, $2, $3)
    """)
    assert plan_nodes(conn, "EXECUTE q (0, 0, 1)")[0]["Plan Rows"] > 3
