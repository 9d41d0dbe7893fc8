"""A search visits the pages of an unordered table once, within work_mem, and stops early."""

import pytest
from patch_table import CONE, PATCH, entries_read, make_patch, pages_visited
from search_catalog import check, plan_nodes

PARALLEL = """
    SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0;
    SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
    SET min_parallel_index_scan_size = 0
"""


def pages_of(conn, relation):
    return conn.execute(f"SELECT pg_relation_size('{relation}') / 8192").fetchone()[0]


def test_an_unordered_table(db):
    make_patch(db, 60_000)
    db.execute("VACUUM t")
    table_pages, index_pages = pages_of(db, "t"), pages_of(db, "t_index")
    assert table_pages > 3 * 512  # a stripe for each process, and far more than the cache
    totals = "SELECT count(*), sum(id), sum(id::int8 * id) FROM t WHERE"
    assert check(db, f"{totals} {PATCH}")[0][0] == 60_000
    assert pages_visited(db, f"{totals} {PATCH}") < table_pages + 2 * index_pages

    # A LIMIT reads little more than it needs, and when it needs all, few pages twice.
    assert entries_read(db, f"SELECT id FROM t WHERE {PATCH} LIMIT 10") < 600
    assert entries_read(db, f"SELECT id FROM t WHERE {PATCH} LIMIT 1000") < 8000
    assert pages_visited(db, f"SELECT id FROM t WHERE {PATCH} LIMIT 60000") < 4 * table_pages

    # The edge is sifted by id, so no page is visited for a row outside.
    small = "SELECT id FROM t WHERE htm_in_circle(ra, dec, 40, 20, 0.2)"
    scan = plan_nodes(db, small, ", ANALYZE")[0]
    assert scan["Rows Rejected"] > 15
    assert pages_visited(db, small) < len(check(db, small)) + 15
    assert check(db, "SELECT id FROM t WHERE htm_in_ellipse(ra, dec, 40, 20, 2, 1.5, 30)")

    db.execute("SET work_mem = '64kB'")
    for search in (CONE, f"NOT {CONE}"):
        assert check(db, f"{totals} {search}")
    with db.transaction():
        db.execute(f"DECLARE c NO SCROLL CURSOR FOR SELECT id FROM t WHERE {PATCH}; MOVE 50000 c")
        held = (
            "SELECT max(total_bytes) FROM pg_backend_memory_contexts WHERE name = 'ExecutorState'"
        )
        assert db.execute(held).fetchone()[0] < 200_000

    db.execute(f"RESET work_mem; {PARALLEL}")
    assert plan_nodes(db, f"{totals} {PATCH}")[-1]["Parallel Aware"]
    assert pages_visited(db, f"{totals} {PATCH}") < table_pages + 6 * index_pages
    for setting in (
        "parallel_leader_participation = off",
        "max_parallel_workers = 1",
        "max_parallel_workers = 0",
    ):
        db.execute(f"SET {setting}")
        assert check(db, f"{totals} {CONE}")


@pytest.mark.parametrize(("radius", "has_scan"), [(2, True), (9, False)])
def test_the_planner_knows_when_gathering_beats_a_full_scan(db, radius, has_scan):
    """A seventh of the rows lie on every page, but are still the quicker way to them."""
    make_patch(db, 20_000)
    db.execute("SET enable_seqscan = on; SET work_mem = '64kB'")
    query = f"SELECT sum(id) FROM t WHERE htm_in_circle(ra, dec, 40, 20, {radius})"
    assert (plan_nodes(db, query)[-1]["Node Type"] == "Custom Scan") == has_scan
