"""Searches of one table, each compared with a full scan."""

import psycopg
import pytest
from search_catalog import PLACES, RADII, check, custom_nodes, full_scan, plan_nodes

CONE = "htm_in_circle(ra, dec, 56.75, 24.12, 1)"
REGIONS = [
    "POLY J2000 180 0 182 0 182 2 180 2",
    "POLY J2000 -3 -3 3 -3 3 3 0 1e-6 -3 3",
    "POLY J2000 0 0 90 0 0 90",
    "POLY J2000 0 85 120 85 240 85",
    "RECT J2000 350 -1 10 46",
    "RECT J2000 0 -90 360 -89.9999",
    "CONVEX 0 0 1 0",
    "CONVEX 0 0 1 -1",
    "CONVEX J2000 56.75 24.12 0.99 236.75 -24.12 -0.9999999999",
    "REGION CIRCLE J2000 0 0 0.001 CIRCLE J2000 90 -30 30 CIRCLE J2000 0 -90 1",
    "REGION",
]


@pytest.mark.parametrize("place", PLACES)
def test_cones_of_every_radius_at_awkward_places(db, place):
    counts = [
        len(
            check(
                db,
                f"SELECT id FROM stars WHERE htm_in_circle(ra, dec, {place[0]}, {place[1]}, {r})",
            )
        )
        for r in RADII
    ]
    assert counts == sorted(counts)
    assert counts[0] >= 2
    assert counts[-1] == db.execute("SELECT count(htmid) FROM stars").fetchone()[0]


@pytest.mark.parametrize("operator", ["<", "<="])
def test_distance_comparisons_are_exact_at_their_limit(db, operator):
    for ra, dec in [(0, 0), (0, 90), (56.75, 24.12)]:
        distance = f"htm_distance(ra, dec, {ra}, {dec})"
        limits = db.execute(f"SELECT {distance} FROM stars WHERE id % 400 = 1").fetchall()
        for limit in [*RADII, -1, "NaN", "Infinity", *(row[0] for row in limits if row[0])]:
            check(db, f"SELECT id FROM stars WHERE {distance} {operator} '{limit}'")


@pytest.mark.parametrize(
    "condition",
    [
        "htm_in_circle(56.75, 24.12, ra, dec, 1)",
        "htm_distance(56.75, 24.12, ra, dec) < 1",
        "1 > htm_distance(ra, dec, 56.75, 24.12)",
        "1::real >= htm_distance(ra, dec, 56.75, 24.12)",
        "htm_distance(ra, dec, 56.75, 24.12) <= 1::real",
        "htm_distance(ra, dec, 56.75, 24.12) BETWEEN 0.001 AND 1",
        "htm_in_circle(radius_deg => 1, ra_deg => ra, dec_deg => dec, ra0_deg => 0, dec0_deg => 0)",
        "htm_in_circle(htmid, ra, dec, 56.75, 24.12, 1)",
        "htm_in_circle(ra, dec, (SELECT 56.75), (SELECT 24.12), (SELECT 1))",
        "htm_in_circle(ra, dec, 56.75, 24.12, length(current_database()) / 20.0)",
        f"{CONE} AND mag < 10 AND name LIKE '%1%'",
        f"{CONE} AND htm_in_circle(ra, dec, 57, 24, 0.3)",
        f"{CONE} AND mag > (SELECT mag FROM probes p WHERE p.id = stars.id % 97)",
        f"{CONE} IS TRUE AND htm_in_circle(ra, dec, 57, 24, 5)",
    ],
)
def test_ways_to_write_a_cone(db, condition):
    assert check(db, f"SELECT stars, ctid, mag + 1 FROM stars WHERE {condition}")


@pytest.mark.parametrize(
    "table",
    ["by_expression", "by_generated", "by_real", "by_numeric", "by_descending", "by_brin", "parts"],
)
def test_every_kind_of_index(db, table):
    for ra, dec in PLACES[::3]:
        for radius in [1e-5, 1, 100]:
            query = f"SELECT id FROM {table} WHERE htm_in_circle(ra, dec, {ra}, {dec}, {radius})"
            assert check(db, query)
    assert check(db, f"SELECT id FROM {table} WHERE htm_in_region(ra, dec, '{REGIONS[1]}')")


@pytest.mark.parametrize("region", REGIONS)
def test_regions(db, region):
    found = check(db, f"SELECT id FROM stars WHERE htm_in_region(ra, dec, '{region}')")
    assert bool(found) == (region != "REGION")
    check(db, f"SELECT id FROM legacy WHERE htm_in_region(htmid, ra, dec, '{region}')")


@pytest.mark.parametrize("axes", ["0, 0", "1e-6, 1e-8", "2, 0", "2, 0.1", "60, 20", "89.9, 89.9"])
def test_ellipses(db, axes):
    for ra, dec in PLACES[::4]:
        shape = f"{ra}, {dec}, {axes}, 30"
        assert check(db, f"SELECT id FROM stars WHERE htm_in_ellipse(ra, dec, {shape})")
        check(db, f"SELECT id FROM legacy WHERE htm_in_ellipse(htmid, ra, dec, {shape})")
        check(db, f"SELECT id FROM stars WHERE htm_in_ellipse({ra}, {dec}, ra, dec, {axes}, 30)")


@pytest.mark.parametrize("minor", [0, 1e-7, 0.05])
def test_a_thin_ellipse_is_covered_closely(db, minor):
    db.execute("""
        CREATE TEMP TABLE t AS SELECT n AS id, (n % 101 - 50) / 25.0::float8 AS ra,
            (n / 101 - 50) / 25.0::float8 AS dec FROM generate_series(0, 10200) n;
        CREATE INDEX ON t (htm_id(ra, dec));
        ANALYZE t;
    """)
    for angle in [0, 45, 90]:
        query = f"SELECT id FROM t WHERE htm_in_ellipse(ra, dec, 0, 0, 2, {minor}, {angle})"
        assert len(check(db, query)) >= (1 if angle == 45 else 101)
        assert minor < 0.05 or plan_nodes(db, query, ", ANALYZE")[0]["Candidates"] < 1500


def test_a_legacy_id_may_be_the_neighbour_across_an_edge(db):
    with db.transaction(force_rollback=True):
        db.execute("UPDATE legacy SET htmid = htm_id(ra - 1e-9, dec - 1e-9) WHERE abs(dec) < 89")
        db.execute("UPDATE legacy SET htmid = NULL WHERE id % 5 = 0")
        for ra, dec in PLACES[:4]:
            for radius in [0, 1e-8, 1]:
                shape = f"{ra}, {dec}, {radius}"
                check(db, f"SELECT id FROM legacy WHERE htm_in_circle(htmid, ra, dec, {shape})")


@pytest.mark.parametrize(
    "setup",
    [
        "CREATE INDEX ON t (htmid)",
        "CREATE INDEX ON t (htm_id(dec, ra))",
        "CREATE INDEX ON t (htm_id(ra, dec, 12))",
        "CREATE INDEX ON t (mag, htm_id(ra, dec))",
        "CREATE INDEX ON t (htm_id(ra, dec)) WHERE mag < 5",
        "CREATE INDEX ON t USING hash (htm_id(ra, dec))",
        "CREATE INDEX ON t (htmid); ALTER TABLE t ADD CHECK (htmid = htm_id(ra, dec))",
        "CREATE INDEX ON t (htmid);"
        "ALTER TABLE t ADD CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec)) NOT VALID",
        "CREATE FUNCTION pg_temp.htm_id(float8, float8) RETURNS bigint IMMUTABLE"
        " LANGUAGE plpgsql AS 'BEGIN RETURN 0; END'; CREATE INDEX ON t (pg_temp.htm_id(ra, dec))",
    ],
)
def test_an_index_that_could_lose_rows_is_left_alone(db, setup):
    db.execute(f"CREATE TEMP TABLE t AS SELECT *, NULL::bigint AS htmid FROM probes; {setup}")
    assert not custom_nodes(db, f"SELECT id FROM t WHERE {CONE}")


def test_a_partial_index_serves_the_queries_that_it_covers(db):
    db.execute("CREATE TEMP TABLE t AS SELECT * FROM source")
    db.execute("CREATE INDEX ON t (htm_id(ra, dec)) WHERE mag < 5")
    assert check(db, f"SELECT id FROM t WHERE {CONE} AND mag < 3")


@pytest.mark.parametrize(
    "query",
    [
        "SELECT id FROM stars WHERE htm_in_circle(ra, dec, 0, 0, random())",
        "SELECT id FROM stars WHERE htm_in_circle(ra, dec, 0, 0, mag)",
        f"SELECT id FROM stars TABLESAMPLE bernoulli (50) WHERE {CONE}",
    ],
)
def test_what_no_cover_can_serve_gets_a_stock_plan(db, query):
    assert not custom_nodes(db, query)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("htm_in_circle(ra, dec, 10, 100, 1)", "swapped"),
        ("htm_in_circle(10, 100, ra, dec, 1)", "swapped"),
        ("htm_distance(ra, dec, 'NaN', 0) < 1", "not finite"),
        ("htm_in_circle(ra, dec, 10, 10, -1)", "negative"),
        ("htm_in_circle(ra, dec, 10, 10, 'NaN')", "not a number"),
        ("htm_in_ellipse(ra, dec, 10, 10, 1e-9, 2, 0)", "semi-minor"),
    ],
)
@pytest.mark.parametrize("table", ["stars", "parts", "source"])
def test_a_bad_shape_is_an_error_with_or_without_the_index(db, table, condition, message):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match=message):
        db.execute(f"SELECT id FROM {table} WHERE {condition}")


def test_an_empty_table_and_a_crowded_id(db):
    db.execute("CREATE TEMP TABLE t (id int, ra float8, dec float8)")
    db.execute("CREATE INDEX ON t (htm_id(ra, dec))")
    assert check(db, f"SELECT id FROM t WHERE {CONE}") == []
    db.execute(
        "INSERT INTO t SELECT n, 56.75 + n % 2 * 1e-4, 24.12 FROM generate_series(1, 20000) n"
    )
    query = "SELECT id FROM t WHERE htm_in_circle(ra, dec, 56.75, 24.12, 1e-6)"
    assert len(check(db, query)) == 10000


def test_explain_analyze_counts_ranges_candidates_and_rejections(db):
    query = f"SELECT id FROM stars WHERE {CONE} AND mag < 10"
    scan = plan_nodes(db, query, ", ANALYZE")[0]
    in_cone = len(full_scan(db, f"SELECT id FROM stars WHERE {CONE}"))
    assert scan["Index Name"] == "stars_htmid_idx"
    assert scan["Search"].startswith("htm_in_circle(ra,")
    assert scan["Ranges"] >= 1
    assert scan["Candidates"] - scan["Rows Rejected"] == in_cone
    assert scan["Candidates"] < 2 * in_cone
    assert scan["Actual Rows"] + scan["Rows Removed by Filter"] == in_cone


def test_brin_reads_few_pages(db):
    scan = plan_nodes(db, f"SELECT id FROM by_brin WHERE {CONE}", ", ANALYZE")[0]
    assert scan["Actual Rows"] < scan["Candidates"] < 600
