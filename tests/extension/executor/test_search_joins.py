"""Crossmatches, each compared with a full scan."""

import re
from pathlib import Path

import psycopg
import pytest
from join_support import join_node
from search_catalog import check, custom_nodes, plan_nodes

MATCH = "htm_in_circle(s.ra, s.dec, p.ra, p.dec, 1.0 / 3600)"
FORMS = {
    "pairs": "SELECT p.name, s.name FROM probes p JOIN {table} s ON {on}",
    "left": "SELECT p.name, s.id, s.mag + 1 FROM probes p LEFT JOIN {table} s"
    " ON {on} AND s.mag < p.mag",
    "semi": "SELECT p.id FROM probes p WHERE EXISTS"
    " (SELECT FROM {table} s WHERE {on} AND s.id > 9 * p.id)",
    "anti": "SELECT p.id FROM probes p WHERE NOT EXISTS"
    " (SELECT FROM {table} s WHERE {on} AND s.mag > 17)",
}


@pytest.mark.parametrize("table", ["stars", "by_expression", "parts"])
@pytest.mark.parametrize("form", FORMS)
def test_each_kind_of_join(db, form, table):
    assert check(db, FORMS[form].format(table=table, on=MATCH), "HtmJoin")


@pytest.mark.parametrize(
    ("table", "on"),
    [
        ("stars", "htm_in_circle(p.ra, p.dec, s.ra, s.dec, 0)"),
        ("stars", "htm_in_circle(s.ra, s.dec, p.ra, p.dec, nullif(10 ^ (2.3 - p.mag / 2), 100))"),
        ("stars", "htm_distance(p.ra, p.dec, s.ra, s.dec) < p.mag / 10 - 0.2"),
        ("stars", "htm_distance(s.ra, s.dec, p.ra, p.dec) <= 1e-5"),
        ("stars", "htm_in_ellipse(s.ra, s.dec, p.ra, p.dec, p.mag / 10, p.mag / 50, p.id)"),
        ("stars", "htm_in_ellipse(s.ra, s.dec, p.ra, p.dec, 25, p.mag / 2, p.id)"),
        ("stars", "htm_in_ellipse(p.ra, p.dec, s.ra, s.dec, 25, 2, 45)"),
        ("stars", "htm_in_ellipse(p.ra, p.dec, s.ra, s.dec, 1, 0.2, 45)"),
        ("by_real", "htm_in_circle(s.ra, s.dec, p.ra, p.dec, 0.01)"),
        ("legacy", "htm_in_circle(s.htmid, s.ra, s.dec, p.ra, p.dec, 0.01)"),
        (
            "stars",
            "htm_in_circle(s.ra, s.dec, htm_propagate_ra(p.ra, p.dec, p.id, -p.id, 25),"
            " htm_propagate_dec(p.ra, p.dec, p.id, -p.id, 25), 0.001)",
        ),
    ],
)
def test_each_kind_of_condition(db, table, on):
    query = f"SELECT p.id, s.id FROM probes p LEFT JOIN {table} s ON {on}"
    assert any(row[1] is not None for row in check(db, query, "HtmJoin"))


@pytest.mark.parametrize(
    "query",
    [
        f"SELECT count(*) FROM stars s, probes p WHERE {MATCH}",
        f"SELECT p, s, s.tableoid FROM stars s RIGHT JOIN probes p ON {MATCH}",
        f"SELECT p, s FROM probes p LEFT JOIN parts s ON {MATCH}",
        f"SELECT p.id FROM probes p LEFT JOIN stars s ON {MATCH} WHERE s.id IS NULL",
        f"SELECT p.id FROM probes p LEFT JOIN stars s ON {MATCH} WHERE coalesce(s.mag, 0) < 5",
        f"SELECT p.id, s.id FROM probes p LEFT JOIN stars s ON {MATCH} AND p.mag < 9",
        f"SELECT p.id, s.id FROM probes p JOIN stars s ON {MATCH} WHERE current_date > '2000-1-1'"
        " AND s.mag IN (SELECT mag FROM probes WHERE id < 9)",
        f"SELECT p.id, s.id FROM probes p LEFT JOIN source s ON {MATCH} AND now() < '2000-1-1'",
        f"SELECT p.id, one FROM probes p LEFT JOIN (SELECT *, 1 AS one FROM stars) s ON {MATCH}",
        "SELECT q.id, pair FROM probes q LEFT JOIN (SELECT p.id, coalesce(s.id, -p.id) AS pair"
        f" FROM probes p LEFT JOIN source s ON {MATCH}) j ON j.id = 2 * q.id",
        "SELECT q.id, pair FROM probes q LEFT JOIN (SELECT p.id, coalesce(s.mag, p.mag) AS pair"
        f" FROM probes p JOIN source s ON {MATCH}) j ON j.id = 2 * q.id",
        "SELECT p.id, s.n FROM probes p LEFT JOIN (SELECT coalesce(a.ra, b.ra), coalesce(a.dec,"
        f" b.dec), id FROM source a FULL JOIN probes b USING (id)) s (ra, dec, n) ON {MATCH}",
        f"SELECT p.id, count(s.id) FROM probes p LEFT JOIN stars s ON {MATCH} GROUP BY 1",
        f"SELECT q.id, s.id FROM probes q LEFT JOIN probes p ON p.id = 2 * q.id"
        f" LEFT JOIN stars s ON {MATCH}",
        f"SELECT p.id, s.id, t.id FROM probes p LEFT JOIN stars s ON {MATCH} AND s.mag = 3"
        " LEFT JOIN by_expression t ON htm_in_circle(t.ra, t.dec, s.ra, s.dec, 0)",
        "SELECT p.id, s.id FROM probes p JOIN (SELECT id, ra, dec FROM stars UNION ALL"
        f" SELECT id, ra, dec FROM by_expression) s ON {MATCH}",
        f"SELECT p.id, s.id FROM stars p JOIN stars s ON {MATCH} AND p.id < s.id WHERE p.mag = 1",
        f"SELECT n, (SELECT sum(s.id) FROM probes p JOIN stars s ON {MATCH}"
        " WHERE p.mag > n AND s.mag < 3 * n) FROM generate_series(1, 3) n",
        "SELECT p.id, s.id FROM (SELECT id, ra, dec FROM probes ORDER BY id LIMIT 90) p"
        f" JOIN parts s ON {MATCH} AND s.htmid > (SELECT 12::bigint << 40)",
    ],
)
@pytest.mark.slow
def test_joins_within_larger_queries(db, query):
    db.execute("SET enable_seqscan = on")
    assert check(db, query, "HtmJoin")
    assert plan_nodes(db, query, ", VERBOSE")


@pytest.mark.parametrize("form", FORMS)
def test_wide_rows_under_a_tiny_work_mem(db, form):
    db.execute("""
        CREATE TEMP TABLE probes AS SELECT id, ra, dec, mag, repeat(name, 200) AS name FROM probes;
        ANALYZE probes;
        SET work_mem = '64kB';
    """)
    query = FORMS[form].format(table="stars", on=MATCH).replace("SELECT p.id", "SELECT p.name")
    assert check(db, query, "HtmJoin")
    assert plan_nodes(db, query, ", ANALYZE")[-1]["Actual Loops"] > 4


@pytest.mark.parametrize("comparison", ["<", ">"])
def test_a_one_time_condition(db, comparison):
    query = f"SELECT s.id FROM probes p JOIN stars s ON {MATCH} WHERE now() {comparison} '2000-1-1'"
    # Before 17, PostgreSQL asks no extension about such a join.
    node = "HtmJoin" if db.info.server_version >= 170000 else "HtmScan"
    assert bool(check(db, query, node)) == (comparison == ">")


def test_the_planner_probes_the_larger_table(db):
    db.execute("""
        CREATE TEMP TABLE few AS TABLE probes; CREATE INDEX ON few (htm_id(ra, dec)); ANALYZE few;
        SET enable_seqscan = on;
    """)
    for tables in ["few p JOIN stars s", "few s JOIN stars p"]:
        assert plan_nodes(db, f"SELECT FROM {tables} ON {MATCH}")[-1]["Relation Name"] == "stars"


def test_a_brin_index_serves_a_nested_loop(db):
    query = f"SELECT p.id, s.id FROM probes p JOIN by_brin s ON {MATCH}"
    assert check(db, query)
    assert custom_nodes(db, query) == {"HtmScan"}


def test_a_join_of_partitions_pair_by_pair(db):
    db.execute("SET enable_partitionwise_join = on; SET enable_hashjoin = off")
    db.execute("SET enable_mergejoin = off")
    query = f"SELECT p.id, s.id FROM parts p JOIN parts s ON p.htmid = s.htmid AND {MATCH}"
    db.execute("SET enable_indexscan = off; SET enable_bitmapscan = off")
    assert check(db, f"{query} WHERE p.mag = 1 FOR SHARE OF p")


@pytest.mark.parametrize("table", ["stars", "parts"])
@pytest.mark.parametrize("radius", [0.001, 20])
def test_best_match(db, table, radius):
    query = f"""
        SELECT p.id, separation FROM probes p LEFT JOIN LATERAL (
            SELECT htm_distance(s.ra, s.dec, p.ra, p.dec) AS separation FROM {table} s
            WHERE htm_in_circle(s.ra, s.dec, p.ra, p.dec, {radius}) AND s.mag > 15
            ORDER BY 1 LIMIT 1) best ON true
    """
    (node,) = custom_nodes(db, query) - {"HtmNearestMerge"}
    assert len(check(db, query, node)) == 200


@pytest.mark.parametrize("table", ["stars", "parts"])
def test_footprints_against_stars(db, table):
    db.execute("""
        CREATE TEMP TABLE fields AS
            SELECT id, CASE id % 4
                WHEN 0 THEN htm_circle(ra, dec, mag)
                WHEN 1 THEN htm_box(ra, dec, 2, 0.001, id)
                WHEN 2 THEN htm_circle(ra, dec, 1) - htm_circle(ra, dec, 1e-5) END AS footprint
            FROM probes WHERE htm_id(ra, dec) IS NOT NULL AND id < 60;
        ANALYZE fields;
    """)
    on = "htm_in_region(s.ra, s.dec, f.footprint)"
    query = f"SELECT f.id, s.id FROM fields f LEFT JOIN {table} s ON {on}"
    assert check(db, query, "HtmSweep" if table == "stars" else "HtmScan")


def test_the_examples_of_the_manual(db):
    page = (Path(__file__).parents[3] / "docs" / "joins.md").read_text()
    blocks = re.findall(r"```sql\n(.*?)```", page, flags=re.DOTALL)
    statements = [text for block in blocks for text in block.split(";\n") if text.strip()]
    assert len(statements) > 10
    db.execute("""
        CREATE TEMP TABLE b AS SELECT *, 5 AS pmra, 5 AS pmdec, 1e-4 AS error_deg
            FROM source WHERE id % 5 = 0;
        CREATE INDEX ON b (htm_id(ra, dec));
        CREATE TEMP TABLE a AS SELECT *, 2000 AS epoch FROM b WHERE id % 200 = 0
            UNION ALL VALUES (-1, 1, 1, 0, '', 0, 0, 0, 2000);
        CREATE TEMP TABLE fields AS SELECT htm_circle(181, 1, 50) AS footprint;
        ANALYZE a, b, fields;
    """)
    for statement in statements:
        assert ("HtmNearest" if "LATERAL" in statement else "HtmJoin") in custom_nodes(
            db, statement
        )
        assert db.execute(statement).fetchall(), statement


def test_a_bad_radius_in_a_row_is_an_error(db):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="negative"):
        db.execute(
            "SELECT FROM probes p JOIN stars s ON htm_in_circle(s.ra, s.dec, p.ra, p.dec, -p.mag)"
        )


def test_covers_shrink_to_suit_a_dense_field(db):
    db.execute("""
        CREATE TEMP TABLE field AS SELECT n AS id, 10 + n % 150 * 1e-3::float8 AS ra,
            10 + n / 150 * 1e-3::float8 AS dec FROM generate_series(0, 22499) n;
        CREATE INDEX ON field (htm_id(ra, dec));
    """)
    query = f"SELECT FROM field p JOIN field s ON {MATCH}"
    db.execute("ANALYZE field")
    for has_index in True, False:
        join = join_node(db, query, ", ANALYZE")
        assert (join["Method"] == "Index Sweep") == has_index
        assert join["Actual Rows"] == 22500
        assert join["Pairs Rejected"] < 10 * 22500
        db.execute("DROP INDEX IF EXISTS field_htm_id_idx")
