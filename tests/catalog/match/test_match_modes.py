"""Every mode of a match: in memory against a plain loop, and on servers against memory."""

import psycopg
import pyarrow as pa
import pytest
from match_truth import (
    MODES,
    assert_pairs,
    assert_same_rows,
    by_plain_loop,
    in_memory,
    store,
    survey,
)

from htmcore import Region, catalog
from htmcore._db import no_progress
from htmcore.catalog._match.request import Rules, SideRequest
from htmcore.catalog._match.server import _asked_match
from htmcore.catalog.connection import connect
from htmcore.errors import CatalogError, DatabaseError
from tools.postgres import ScratchCluster

A, B = survey(300, 1), survey(500, 2)
RADIUS, RADIUS_DEG = "1arcmin", 1 / 60
COLUMNS = {"columns": A.column_names, "right_columns": B.column_names}  # Tables have ids too.


def label(form):
    return ",".join(f"{name}={value}" for name, value in form.items() if name != "right_params")


@pytest.fixture(scope="module")
def db(new_database):
    with new_database() as dsn, connect(dsn) as conn:
        store(dsn, "a", A)
        store(dsn, "b", B)
        for name in "ab":
            conn.execute(f"""
                CREATE VIEW {name}_view AS TABLE {name};
                COMMENT ON COLUMN {name}_view.pmdec IS '[arcsec/yr]';
                COMMENT ON COLUMN {name}_view.error IS '[arcsec]';
            """)
        yield dsn


def on_server(dsn, left, right, form, columns=COLUMNS):
    return catalog.match(left, right, RADIUS, dsn=dsn, **columns, **form).to_arrow()


@pytest.mark.parametrize("form", MODES, ids=label)
def test_in_memory(form):
    found = in_memory(A, B, RADIUS, form)
    assert_pairs(found.to_pylist(), by_plain_loop(A, B, RADIUS_DEG, form))
    if "where" not in form:
        found = in_memory(B, B, RADIUS, form)
        assert_pairs(found.to_pylist(), by_plain_loop(B, B, RADIUS_DEG, form))


@pytest.mark.parametrize("form", MODES, ids=label)
def test_a_server_gives_the_same(db, form):
    expected = in_memory(A, B, RADIUS, form)
    assert_same_rows(on_server(db, "a", "b", form), expected)
    assert_same_rows(on_server(db, A, B, form, {}), expected)


@pytest.mark.parametrize("form", MODES[-4:], ids=label)
@pytest.mark.parametrize(
    ("left", "right"),
    [("a_view", "b_view"), ("b", "b"), ("b_view", "b_view"), (B, B)],
    ids=["views", "table", "view", "upload"],
)
def test_views_and_a_catalogue_with_itself(db, left, right, form):
    found = on_server(db, left, right, form, {})
    expected = by_plain_loop(B if left is right else A, B, RADIUS_DEG, form)
    rows = found.to_pylist()
    if left == "a_view" and "best" in form and "right_unmatched" not in form:
        # The view is read as it is, and its rows have no order: any of a pile may stand for it.
        first = {200_000 + n: 200_000 + n % 2 for n in range(8)}
        rows = [row | {"id_2": first.get(row["id_2"], row["id_2"])} for row in rows]
        expected = {(i, first.get(j, j)): value for (i, j), value in expected.items()}
    assert_pairs(rows, expected)


def test_a_full_one_to_one_match_into_a_table(db):
    expected = by_plain_loop(A, B, RADIUS_DEG, MODES[-1])
    assert catalog.match(A, "b", RADIUS, dsn=db, into="kept", **COLUMNS, **MODES[-1]) == len(
        expected
    )
    stored = catalog.query("TABLE kept", dsn=db).to_arrow()
    assert_same_rows(stored, in_memory(A, B, RADIUS, MODES[-1]))


def test_motion_errors_and_conditions_leave_the_index_in_use(db):
    sides = [SideRequest(name, where="id > 0", error="error") for name in "ab"]
    with connect(db) as conn:
        match = _asked_match(conn, *sides, Rules(1 / 3600, best=True, epoch=2030), no_progress)
        plan = conn.execute(f"EXPLAIN {match.select(match.left, [match.right]).as_string()}")
        assert "HtmJoin" in (text := str(plan.fetchall()))
        assert "Seq Scan on b" not in text


def test_a_condition_is_one_sides_and_its_parameters_are_values(db):
    with pytest.raises(CatalogError, match="right_where= the second"):
        catalog.match("a", "b", RADIUS, dsn=db, where="name2 = ''")
    with pytest.raises(DatabaseError, match="multiple commands"):
        catalog.match("a", "b", RADIUS, dsn=db, where="true); DROP TABLE a; SELECT (1")
    text = "'); {0} 100%s"
    found = on_server(db, "a", "b", {"where": "length(%s) = 13 AND a.id > 0", "params": [text]})
    assert_same_rows(found, in_memory(A, B, RADIUS, {}))


def test_a_region_and_an_array_as_parameters(db, cli):
    north, ids = Region.circle(0, 90, 1), A["id"].to_numpy()[::-2]
    form = {"where": "id = ANY(%s)", "params": [ids], "right_where": "htm_in_region(ra, dec, %s)"}
    found = on_server(db, "a", "b", form | {"right_params": [north]})
    some = A.take(ids - 100_000), B.filter(north.contains(B["ra"], B["dec"]))
    assert len(found) > 0
    assert_same_rows(found, in_memory(*some, RADIUS, {}))
    flags = ["--where", "id = %s", "--param", 100_000, "--right-where", "dec > %s"]
    done = cli("match", "a", "b", "-r", RADIUS, *flags, "--right-param", 0, "--dsn", db)
    assert "(4 rows)" in done.err


def test_columns_with_no_values_count_as_unknown(db):
    blank = pa.table({"ra": [20.0], "dec": [0.0]} | {n: [None] for n in ("pmra", "pmdec", "e")})
    form = {"epoch": 2030, "left_epoch": "e", "error": "e mas"}
    expected = in_memory(blank, B, RADIUS, form)
    assert len(expected) == 8
    assert_same_rows(on_server(db, blank, B, form, {}), expected)


def test_a_one_to_one_match_may_be_left_unread(db):
    with catalog.match("a", "b", "40deg", dsn=db, right_unmatched="keep", one_to_one=True) as rows:
        assert "separation_arcsec" in rows.schema.names
    with catalog.match("b", "b", "40deg", dsn=db, right_unmatched="keep") as rows:
        assert len(next(rows.batches())) > 0


def test_a_grant_of_some_columns_is_enough(db):
    with connect(db) as conn:
        role = f"{conn.info.dbname}_reader"
        conn.execute(f"CREATE ROLE {role}; GRANT SELECT (id, ra, dec, htmid) ON a, b TO {role}")
    dsn = psycopg.conninfo.make_conninfo(db, options=f"-c role={role}")
    for form in ({}, {"one_to_one": True}):
        found = on_server(dsn, "a", "b", form, {"columns": "id", "right_columns": "id"})
        assert_pairs(found.to_pylist(), by_plain_loop(A, B, RADIUS_DEG, form))


@pytest.fixture(scope="module")
def sharded(db, installation):
    """The crowds lie where faces meet, so most pairs cross from one shard to another."""
    with ScratchCluster(installation, tcp=True) as server:
        catalog.shard("b", dsn=db, servers=[server.dsn()], shards=3, into="b_far")
        catalog.shard("a", dsn=db, like="b_far", into="a_far")
        yield db


@pytest.mark.slow
@pytest.mark.parametrize("form", [MODES[3], MODES[6], *MODES[-5:]], ids=label)
def test_shards_give_the_same(sharded, form):
    expected = in_memory(A, B, RADIUS, form)
    for left in ("a_far", A):
        assert_same_rows(on_server(sharded, left, "b_far", form), expected)


@pytest.mark.slow
def test_shards_on_the_left_and_on_both_sides(sharded):
    form = MODES[-1]
    assert_same_rows(on_server(sharded, "a_far", "b", form), in_memory(A, B, RADIUS, form))
    for left, table in (("b_far", B), ("a_view", A)):
        found = on_server(sharded, left, "b_far", form, {})
        assert_pairs(found.to_pylist(), by_plain_loop(table, B, RADIUS_DEG, form))
    labels = catalog.group("b_far", RADIUS, dsn=sharded).to_arrow().sort_by("id")
    assert labels["group_size"] == catalog.group(B, RADIUS).to_arrow()["group_size"]
