"""A query that wants no column is answered from the index, where the pages are all-visible."""

import psycopg
import pytest
from patch_table import CONE, PATCH, make_patch, pages_visited, patch_rows
from search_catalog import (
    PLACES,
    RADII,
    check,
    copy_with_ids,
    plan_nodes,
    positions,
    store_positions,
)

COUNT = f"SELECT count(*) FROM t WHERE {CONE}"


def test_a_count_reads_the_index_alone(db):
    make_patch(db, 20_000)
    assert pages_visited(db, COUNT) > 500
    db.execute("VACUUM t")
    leaves = db.execute("SELECT pg_relation_size('t_index') / 8192").fetchone()[0]
    for query in (COUNT, f"SELECT 1 FROM t WHERE {CONE}", f"SELECT FROM t WHERE {PATCH}"):
        assert check(db, query)
        assert pages_visited(db, query) < 2 * leaves
    assert pages_visited(db, f"SELECT FROM t WHERE {PATCH} LIMIT 1") < 10

    scan = plan_nodes(db, COUNT, ", ANALYZE")[-1]
    assert scan["Candidates"] - scan["Rows Rejected"] == check(db, COUNT)[0][0]
    for search in (
        f"{CONE} AND id % 2 = 0",
        f"{CONE} AND (SELECT id < 500)",
        f"NOT {CONE}",
        f"{CONE} OR htm_in_circle(ra, dec, 44, 20, 1)",
        f"({CONE} AND id < 500) OR htm_in_circle(ra, dec, 44, 20, 1)",
        "htm_in_ellipse(ra, dec, 40, 20, 4, 3, 30)",
        "htm_distance(ra, dec, 40, 20) < least(4, id / 1000.0)",
        "3600 * htm_distance(ra, dec, 40, 20) < 7200",
        "htm_in_region(ra, dec, 'POLY J2000 36 16 44 16 40 24')",
    ):
        assert check(db, f"SELECT count(*) FROM t WHERE {search}")[0][0] > 0
    assert check(db, f"SELECT count(t.*), max(ctid), max(tableoid) FROM t WHERE {CONE}")
    assert check(
        db,
        "SELECT (SELECT count(*) FROM t WHERE htm_in_circle(ra, dec, x, 20, x / 20.0)),"
        " (SELECT count(*) FROM (SELECT FROM t WHERE htm_in_circle(ra, dec, x, 20, 2) LIMIT 7) s)"
        " FROM generate_series(32, 48, 2) x",
    )


def test_counts_are_exact_at_awkward_places(db):
    store_positions(db, "source", positions(seed=4, uniform=500, per_place=100))
    copy_with_ids(db, "t")
    db.execute("DROP TABLE source")
    db.execute("VACUUM t")
    for condition in (
        "htm_in_circle(ra, dec, x, y, r)",
        "htm_distance(ra, dec, x, y) < r",
        "htm_distance(ra, dec, x, y) <= r",
    ):
        places = ", ".join(f"({ra}::float8, {dec}::float8)" for ra, dec in PLACES)
        assert check(
            db,
            f"SELECT x, y, r, (SELECT count(*) FROM t WHERE {condition})"
            f" FROM (VALUES {places}) p(x, y), unnest(ARRAY{RADII}::float8[]) r",
        )


def test_each_snapshot_counts_its_own_rows(db, other):
    make_patch(db, 5000)
    count = f"SELECT count(*) FROM t WHERE {PATCH}"
    db.execute("VACUUM t")
    with other.transaction():
        other.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        other.execute("DELETE FROM t WHERE id BETWEEN 1000 AND 1099")
        db.execute(f"DELETE FROM t WHERE id <= 300; INSERT INTO t {patch_rows(6001, 6500)}")
        db.execute("VACUUM t")
        assert (check(db, count), check(other, count)) == ([(5200,)], [(4900,)])


def test_a_vacuum_during_a_count_brings_no_dead_row_back(db, other):
    make_patch(db, 5000)
    db.execute("VACUUM t")
    db.execute("DELETE FROM t WHERE id % 2 = 0")
    with db.transaction():
        db.execute(f"DECLARE c NO SCROLL CURSOR FOR SELECT FROM t WHERE {PATCH}")
        found = db.execute("MOVE 300 c").rowcount
        other.execute("VACUUM (INDEX_CLEANUP on, TRUNCATE off) t")
        all_visible = "SELECT relallvisible >= relpages - 1 FROM pg_class WHERE relname = 't'"
        assert other.execute(all_visible).fetchone() == (True,)
        assert found + db.execute("MOVE ALL c").rowcount == 2500


def test_serializable_counts_conflict_with_deletions(db, other):
    make_patch(db, 5000)
    db.execute("VACUUM t")
    cones = [f"htm_in_circle(ra, dec, {ra}, 20, 2)" for ra in (37, 43)]
    middle = "SELECT ctid FROM t ORDER BY htm_distance(ra, dec, %s, 20) LIMIT 1"
    rows = [db.execute(middle, [ra]).fetchone()[0] for ra in (37, 43)]
    for conn, cone in zip([db, other], cones, strict=True):
        conn.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        assert conn.execute(f"SELECT count(*) FROM t WHERE {cone}").fetchone()[0] > 100
    db.execute(f"DELETE FROM t WHERE ctid = '{rows[1]}'; COMMIT")
    with pytest.raises(psycopg.errors.SerializationFailure):
        other.execute(f"DELETE FROM t WHERE ctid = '{rows[0]}'; COMMIT")
    other.execute("ROLLBACK")
