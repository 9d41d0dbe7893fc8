import astropy.units as u
import numpy as np
import psycopg
import pytest
from format_samples import SKY_DEG2, sky_points
from healpix_support import edge_points, healpy_cells, holds, holds_by_healpy, mixed_moc
from mocpy import MOC
from search_catalog import (
    NO_POSITION,
    check,
    copy_partitioned,
    copy_with_ids,
    custom_nodes,
    plan_nodes,
    store_positions,
)

UNIFORM = 6000
RA, DEC = np.concatenate([sky_points(UNIFORM, 1), edge_points(6400, 2)], axis=1)
ON_EDGES = np.arange(UNIFORM, len(RA), 9)
MOCS = {
    "mixed": mixed_moc(1, 7),
    "cone": MOC.from_cone(90 * u.deg, 41.8 * u.deg, radius=9 * u.deg, max_depth=9),
    "specks": MOC.from_healpix_cells(healpy_cells(RA[ON_EDGES], DEC[ON_EDGES]), 29, max_depth=29),
    "empty": MOC.new_empty(3),
}


def literal(name):
    return f"htm_moc('{MOCS[name].to_string()}')"


def rows_in(name):
    return set(np.flatnonzero(holds_by_healpy(MOCS[name], RA, DEC)).tolist())


def ids(rows):
    return {row[0] for row in rows}


@pytest.fixture(scope="module")
def db(module_conn):
    conn = module_conn
    store_positions(conn, "source", [*zip(RA, DEC, strict=True), *NO_POSITION])
    copy_with_ids(conn, "stars")
    copy_partitioned(conn, "parts")
    conn.execute("""
        CREATE VIEW guarded WITH (security_barrier) AS SELECT * FROM stars WHERE id >= 0;
        CREATE TABLE brin AS TABLE source;
        CREATE INDEX ON brin USING brin (htm_id(ra, dec));
        CREATE TABLE mocs (name text, moc int8multirange);
        SET enable_seqscan = off; SET jit = off;
    """)
    for name in MOCS:
        conn.execute(f"INSERT INTO mocs VALUES ('{name}', {literal(name)})")
    conn.execute("INSERT INTO mocs VALUES ('null', NULL); ANALYZE mocs")
    return conn


def test_cells_are_healpys(db):
    query = "SELECT htm_healpix(ra, dec, 29), htm_healpix(ra, dec, id % 30) FROM source ORDER BY id"
    deepest, coarser = zip(*db.execute(query).fetchall(), strict=True)
    cells = healpy_cells(RA, DEC)
    assert list(deepest) == cells.tolist() + [None] * len(NO_POSITION)
    assert np.array_equal(coarser[: len(RA)], cells >> 2 * (29 - np.arange(len(RA)) % 30))


@pytest.mark.parametrize("table", ["stars", "guarded", "parts", "brin"])
@pytest.mark.parametrize("name", ["mixed", "cone", "specks"])
def test_a_search_gives_mocpys_rows_through_the_index(db, table, name):
    found = ids(check(db, f"SELECT id FROM {table} WHERE htm_in_moc(ra, dec, {literal(name)})"))
    assert found == rows_in(name)
    by_mocpy = np.flatnonzero(holds(MOCS[name], RA[:UNIFORM], DEC[:UNIFORM]))
    assert {row for row in found if row < UNIFORM} == set(by_mocpy)


def test_trees_and_spellings(db):
    mixed, cone, specks = (f"htm_in_moc(ra, dec, {literal(name)})" for name in list(MOCS)[:3])
    impossible = {len(RA) + i for i, point in enumerate(NO_POSITION) if None not in point}
    everything = set(range(len(RA))) | impossible
    cases = {
        f"{cone} OR {specks}": rows_in("cone") | rows_in("specks"),
        f"{mixed} AND NOT {specks}": rows_in("mixed") - rows_in("specks"),
        f"NOT {mixed}": everything - rows_in("mixed"),
        f"{specks}::int = 1": rows_in("specks"),
        f"htm_in_moc(htmid, ra, dec, {literal('specks')})": rows_in("specks"),
        f"htm_in_moc(ra, dec, '{{(,)}}' - {literal('specks')})": set(range(len(RA)))
        - rows_in("specks"),
        "htm_in_moc(ra, dec, (SELECT range_agg(r) FROM mocs, unnest(moc) r))": rows_in("mixed")
        | rows_in("cone")
        | rows_in("specks"),
        f"htm_in_moc(ra, dec, {literal('empty')})": set(),
    }
    for condition, expected in cases.items():
        assert ids(check(db, f"SELECT id FROM stars WHERE {condition}")) == expected
    assert check(db, f"SELECT id FROM stars WHERE {mixed} AND htm_in_circle(ra, dec, 0, 90, 30)")


@pytest.mark.parametrize("table", ["stars", "parts"])
@pytest.mark.parametrize("moc", ["moc", "moc * htm_moc('0/0-11')"])
def test_a_join_probes_the_index_for_each_moc(db, table, moc):
    query = f"SELECT s.id, m.name FROM mocs m JOIN {table} s ON htm_in_moc(ra, dec, {moc})"
    assert custom_nodes(db, query) & {"HtmScan", "HtmSweep"}
    assert sorted(db.execute(query)) == sorted(
        (row, name) for name in MOCS for row in rows_in(name)
    )


def test_a_nested_loop_and_a_join_with_no_index(db):
    expected = sorted((row, name) for name in MOCS for row in rows_in(name))
    each = "SELECT id FROM stars WHERE htm_in_moc(ra, dec, moc) OFFSET 0"
    for query, node in {
        f"SELECT id, name FROM mocs, LATERAL ({each}) s": "HtmScan",
        "SELECT id, m.name FROM mocs m JOIN source ON htm_in_moc(ra, dec, moc)": "HtmJoin",
    }.items():
        assert custom_nodes(db, query) == {node}
        assert sorted(db.execute(query)) == expected


def test_workers_make_the_cover_that_the_leader_remembers(db):
    query = f"SELECT id FROM stars WHERE htm_in_moc(ra, dec, {literal('mixed')})"
    db.execute(query)
    with db.transaction():
        for name in "parallel_setup_cost", "parallel_tuple_cost":
            db.execute(f"SET LOCAL {name} = 0")
        db.execute("SET LOCAL min_parallel_table_scan_size = 0")
        db.execute("SET LOCAL min_parallel_index_scan_size = 0")
        assert any(node["Parallel Aware"] for node in plan_nodes(db, query))
        assert sorted(row for (row,) in check(db, query)) == sorted(rows_in("mixed"))


def test_mocs_of_one_size_do_not_share_a_cover(db):
    cells = healpy_cells(RA, DEC, 1)
    for cell in [*range(20), 0, 19]:
        query = f"SELECT id FROM stars WHERE htm_in_moc(ra, dec, htm_moc('1/{cell}'))"
        assert ids(db.execute(query)) == set(np.flatnonzero(cells == cell))


def test_partitions_are_pruned_while_planning_and_while_running(db):
    def scanned(query):
        nodes = plan_nodes(db, query, ", ANALYZE")
        return sum(n.get("Custom Plan Provider") == "HtmScan" and n["Actual Loops"] for n in nodes)

    search = "SELECT id FROM parts WHERE htm_in_moc(ra, dec, {})"
    assert 0 < scanned(search.format(literal("cone"))) <= 4
    db.execute(f"PREPARE by_moc(int8multirange) AS {search.format('$1')}")
    db.execute("SET plan_cache_mode = force_generic_plan")
    for name in ("cone", "specks"):
        assert ids(db.execute(f"EXECUTE by_moc({literal(name)})")) == rows_in(name)
    assert 0 < scanned(f"EXECUTE by_moc({literal('cone')})") <= 4
    db.execute("RESET plan_cache_mode")


def test_the_estimate_is_near_and_a_small_moc_needs_no_persuasion(db):
    query = f"SELECT id FROM stars WHERE htm_in_moc(ra, dec, {literal('cone')})"
    with db.transaction():
        db.execute("SET LOCAL enable_seqscan = on")
        assert custom_nodes(db, query) == {"HtmScan"}
        assert 1 / 3 < plan_nodes(db, query)[0]["Plan Rows"] / len(rows_in("cone")) < 3


@pytest.mark.parametrize("storage", ["EXTERNAL", "EXTENDED"])
def test_a_toasted_moc_is_fetched_once_and_not_for_each_row(db, storage):
    with db.transaction(force_rollback=True):
        db.execute(f"""
            CREATE TABLE big (step int, moc int8multirange);
            ALTER TABLE big ALTER moc SET STORAGE {storage};
            INSERT INTO big SELECT step, range_agg(int8range(i << 44, (i + 1) << 44))
            FROM generate_series(2, 3) step, generate_series(0::int8, 196607, step) i GROUP BY step;
        """)
        query = """
            SELECT sum((SELECT count(*) FROM big WHERE htm_in_moc(ra, dec, moc)))::int FROM source
        """
        cells = healpy_cells(RA, DEC, 7)
        assert db.execute(query).fetchone()[0] == (cells % 2 == 0).sum() + (cells % 3 == 0).sum()
        top = plan_nodes(db, query, ", ANALYZE, BUFFERS")[0]
        assert top["Shared Hit Blocks"] + top["Shared Read Blocks"] < len(RA) + 2000


def test_a_variable_that_changes_is_read_again(db):
    db.execute("""
        CREATE FUNCTION faces(ra float8, dec_deg float8) RETURNS int[] LANGUAGE plpgsql AS $$
        DECLARE moc int8multirange; found int[] = '{}';
        BEGIN
            FOR face IN 0..11 LOOP
                moc = NULL;
                moc = htm_moc('0/' || face);
                IF htm_in_moc(ra, dec_deg, moc) THEN found = found || face; END IF;
            END LOOP;
            RETURN found;
        END $$""")
    assert db.execute("SELECT faces(90, 0)").fetchone()[0] == [5]


def test_text_areas_and_algebra_agree_with_mocpy(db):
    for name, moc in MOCS.items():
        query = "SELECT htm_moc_text(moc), htm_moc_area(moc), moc = htm_moc(%s) FROM mocs"
        row = db.execute(f"{query} WHERE name = %s", [moc.to_string(format="json"), name])
        text, area_deg2, is_same = row.fetchone()
        assert text.split() == moc.to_string().split() or name == "empty"
        fraction = np.diff(moc.to_depth29_ranges).sum() / 12 / 4**29
        assert is_same and area_deg2 == pytest.approx(fraction * SKY_DEG2, rel=1e-12, abs=0)
    text = db.execute(f"SELECT htm_moc_text({literal('mixed')} - {literal('cone')})").fetchone()[0]
    assert MOC.from_string(text) == MOCS["mixed"].difference(MOCS["cone"])
    query = "SELECT htm_moc_text(m), htm_moc_area(m) FROM (SELECT %s::int8multirange) v(m)"
    for whole in ("{(,)}", "{[-9,-7), [-5,)}", "{(,9000000000000000000)}"):
        assert db.execute(query, [whole]).fetchone() == ("0/0-11", pytest.approx(SKY_DEG2))
    assert db.execute(query, ["{}"]).fetchone() == ("0/", 0)


def test_the_modes_nest(db):
    row = db.execute("""
        SELECT i <@ c AND c <@ o, htm_moc_area(i), htm_moc_area(c), htm_moc_area(o), htm_area(r)
        FROM htm_circle(10, 20, 3) r, htm_moc(r, 10) o, htm_moc(r, 10, 'inner') i,
             htm_moc(r, 10, 'center') c""").fetchone()
    nests, inner, center, outer, exact = row
    assert nests and 0.96 * exact < inner < exact < outer < 1.04 * exact
    assert center == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("htm_healpix(1, 2, 30)", "0 to 29, not 30"),
        ("htm_moc(htm_circle(1, 2, 3), -1)", "0 to 29, not -1"),
        ("htm_moc(htm_circle(1, 2, 3), 29)", "limit of 4000000 cells"),
        ("htm_moc(htm_circle(1, 2, 3), 5, 'centre')", "outer, inner or center"),
        ("htm_moc('3/1 é')", "line 1, column 5"),
        ("htm_moc('29/99999999999999999999999')", "ascending cells"),
        ("htm_moc('')", "end of the text"),
    ],
)
def test_refusals(db, call, message):
    with pytest.raises(psycopg.Error, match=message):
        db.execute(f"SELECT {call}")
