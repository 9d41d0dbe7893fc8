"""Nearest neighbours. Ties may come in any order, so distances are compared, or ids break ties."""

import psycopg
import pytest
from search_catalog import PLACES, check, custom_nodes, full_scan, plan_nodes


def nearest(table, center, tail="LIMIT 10", where="true"):
    distance = f"htm_distance(ra, dec, {center})"
    return f"SELECT {distance} FROM {table} WHERE {where} ORDER BY 1 {tail}"


@pytest.mark.parametrize("place", [*PLACES, (200, -50)])
def test_the_nearest_at_awkward_places(db, place):
    for limit in [1, 10, 150]:
        query = nearest("stars", f"{place[0]}, {place[1]}", f"LIMIT {limit}")
        assert len(check(db, query, "HtmNearest", ordered=True)) == limit


@pytest.mark.parametrize(
    "table", ["by_expression", "by_generated", "by_real", "by_numeric", "parts"]
)
def test_every_kind_of_btree(db, table):
    assert check(db, nearest(table, "0, 0", "LIMIT 30 OFFSET 90"), "HtmNearest", ordered=True)


def test_the_whole_table_in_order_with_unplaced_rows_last(db):
    db.execute("SET enable_sort = off")
    found = check(db, nearest("stars", "90, 0", ""), "HtmNearest", ordered=True)
    assert found[-1] == (None,)
    assert found[0] == (0,)
    found = check(db, nearest("stars", "(SELECT NULL::float8), 0", ""), "HtmNearest")
    assert set(found) == {(None,)}


@pytest.mark.parametrize("table", ["stars", "parts", "guarded"])
@pytest.mark.parametrize("center", ["mag, mag", "ra + 1, 0", "0, mag", "random() * 0, 0"])
def test_a_centre_that_changes_with_the_row_is_left_to_a_sort(db, table, center):
    query = nearest(table, center)
    assert not custom_nodes(db, query)
    every = db.execute(f"SELECT htm_distance(ra, dec, {center}) FROM {table}").fetchall()
    assert db.execute(query).fetchall() == sorted(row for row in every if row != (None,))[:10]


@pytest.mark.parametrize("table", ["stars", "parts", "guarded"])
@pytest.mark.parametrize(
    ("center", "rest"),
    [
        ("unnest('{10, 20}'::float8[]), unnest('{5, 6}'::float8[])", ""),
        ("count(*) OVER (), 0", ""),
        ("count(*), 0", "WHERE ra = 0 AND dec = 0 GROUP BY ra, dec"),
    ],
)
def test_so_is_a_centre_that_is_computed_after_the_scan(db, table, center, rest):
    query = f"SELECT htm_distance(ra, dec, {center}) FROM {table} {rest} ORDER BY 1 LIMIT 5"
    assert db.execute(query).fetchall() == full_scan(db, query) != []


def test_filters_ties_and_either_argument_order(db):
    query = "SELECT id FROM stars WHERE mag < 15 ORDER BY htm_distance(0, 90, ra, dec), id LIMIT 20"
    assert check(db, query, "HtmNearest", ordered=True)
    query = "SELECT id FROM stars ORDER BY htm_distance(ra, dec, 9, 9) LIMIT 3 FOR UPDATE"
    assert check(db, query, "HtmNearest", ordered=True)


def test_a_centre_from_each_row(db):
    lateral = nearest("stars s", "p.ra, p.dec", "LIMIT 2").replace("(ra, dec", "(s.ra, s.dec")
    check(db, f"SELECT p.id, near.* FROM probes p, LATERAL ({lateral}) near", "HtmNearest")


def test_a_radius_ends_the_search(db):
    db.execute("SET enable_sort = off")
    query = nearest("stars", "0, 0", "LIMIT 500", "htm_in_circle(ra, dec, 0, 0, 1)")
    assert 0 < len(check(db, query, "HtmNearest", ordered=True)) < 500
    assert plan_nodes(db, query, ", ANALYZE")[1]["Candidates"] < 300


@pytest.mark.parametrize("table", ["stars", "parts"])
@pytest.mark.parametrize(
    "shape",
    [
        "htm_in_circle(ra, dec, 180, 0, 10)",
        "htm_in_region(ra, dec, (SELECT htm_box(56.75, 24.12, 20, 3)))",
        "(htm_in_circle(ra, dec, 0, 0, 1) AND mag > 3 OR htm_in_circle(ra, dec, 0, -90, 1))",
        "htm_in_circle(ra, dec, 0, 0, 100) AND htm_in_circle(ra, dec, 90, 0, 5)",
        "htm_in_region(ra, dec, (SELECT NULL::htm_region))",
    ],
)
def test_another_shape_ends_the_search(db, table, shape):
    db.execute("SET enable_sort = off")
    for center in ["56, 24", "(SELECT NULL::float8), 0"]:
        query = nearest(table, center, "LIMIT 5000", shape)
        assert bool(check(db, query, "HtmNearest", ordered=True)) == ("NULL" not in shape)
        assert sum(node.get("Candidates", 0) for node in plan_nodes(db, query, ", ANALYZE")) < 700


def test_the_nearest_within_a_wide_footprint_do_not_need_all_of_it(db):
    query = nearest("stars", "200, -50", where="htm_in_region(ra, dec, htm_circle(180, 0, 100))")
    assert len(check(db, query, "HtmNearest", ordered=True)) == 10
    assert plan_nodes(db, query, ", ANALYZE")[1]["Candidates"] < 150


def test_another_shape_for_each_row(db):
    db.execute("SET enable_sort = off")
    near = nearest("stars", "9, 9", "LIMIT 2", "htm_in_circle(ra, dec, p.ra, p.dec, 3)")
    assert check(db, f"SELECT p.id, near.* FROM probes p, LATERAL ({near}) near", "HtmNearest")


def test_few_rows_are_read(db):
    scan = plan_nodes(db, nearest("stars", "200, -50"), ", ANALYZE")[1]
    assert 10 <= scan["Candidates"] < 150


@pytest.mark.parametrize(
    "query",
    [
        nearest("stars", "0, 0", "DESC LIMIT 1"),
        nearest("stars", "0, 0", "NULLS FIRST LIMIT 1"),
        nearest("stars", "mag, 0"),
        nearest("stars", "random(), 0"),
        nearest("legacy", "0, 0"),
        nearest("by_brin", "0, 0"),
        nearest("stars", "0, 0", where="htm_in_circle(mag, mag, 9, 9, 1)"),
    ],
)
def test_other_orders_are_sorted(db, query):
    assert "HtmNearest" not in custom_nodes(db, query)


def test_a_bad_constant_centre_is_an_error(db):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="swapped"):
        db.execute(nearest("stars", "24, 156"))
