"""Crossmatches on one server, against brute force."""

import io

import astropy.units as u
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from match_truth import FORMS, assert_pairs, brute_force, stars, store

from htmcore import catalog
from htmcore._db import no_progress
from htmcore.catalog._match.request import Rules, SideRequest
from htmcore.catalog._match.sides import stored_side
from htmcore.catalog._match.statement import Match
from htmcore.catalog.connection import connect
from htmcore.errors import CatalogError, InvalidValueError

A, B = stars(400, 1), stars(1500, 2)


@pytest.fixture(scope="module")
def db(new_database):
    with new_database() as dsn, connect(dsn) as conn:
        store(dsn, "a", A)
        store(dsn, "b", B)
        conn.execute("""
            CREATE TABLE bare AS SELECT id, ra, dec FROM b;
            CREATE VIEW a_view AS TABLE a;
            CREATE VIEW b_view AS TABLE b;
        """)
        catalog.shard("b", dsn=dsn, shards=3, into="b_parts")
        yield dsn


def rows_of(result):
    return result.to_arrow().to_pylist()


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize(
    ("left", "right"),
    [("a", "b"), ("a", "bare"), ("a_view", "b_view"), ("a", "b_parts"), (A, "b")],
    ids=["tables", "no index", "views", "partitions", "upload"],
)
def test_every_form(db, left, right, form):
    rows = rows_of(catalog.match(left, right, "20arcmin", dsn=db, **form))
    assert_pairs(rows, brute_force(A, B, 20 / 60, **form))


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("table", ["b", "bare", "b_view", "b_parts"])
def test_a_row_is_not_its_own_match(db, table, form):
    rows = rows_of(catalog.match(table, table, "0.2 deg", dsn=db, **form))
    assert_pairs(rows, brute_force(B, B, 0.2, **form))


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("right", ["b", "b_view", "b_parts"])
def test_the_join_uses_the_index(db, right, form):
    with connect(db) as conn:
        a, b = (stored_side(conn, SideRequest(table), no_progress) for table in ("a", right))
        match = Match("public", a, b, Rules(1 / 3600, **form))
        query = match.select(a, [b]).as_string()
        assert "HtmJoin" in str(conn.execute(f"EXPLAIN {query}").fetchall())


def test_foreign_rows_are_told_apart(db):
    """The rows of a partitioned table repeat their ctids, which is all that postgres_fdw gives."""
    with connect(db) as conn:
        info = conn.info
        conn.execute(f"""
            CREATE EXTENSION postgres_fdw;
            CREATE SERVER here FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '{info.host}', port '{info.port}', dbname '{info.dbname}');
            CREATE USER MAPPING FOR CURRENT_USER SERVER here
                OPTIONS (user '{info.user}', password '{info.password}');
            CREATE FOREIGN TABLE far (id bigint, ra float8, dec float8)
                SERVER here OPTIONS (table_name 'b_parts');
        """)
    rows = rows_of(catalog.match("far", "a", "2deg", dsn=db, best=True))
    assert_pairs(rows, brute_force(B, A, 2, best=True))
    rows = rows_of(catalog.match("far", "far", "0.2deg", dsn=db))
    assert_pairs(rows, brute_force(B, B, 0.2))


def test_one_column_may_be_given_as_text(db):
    with catalog.match("a", "b", "1mas", dsn=db, columns="ra", right_columns="id") as result:
        assert result.schema.names == ["ra", "id", "separation_arcsec"]


def test_identical_rows_each_get_their_best_match(db):
    twins = pa.concat_tables([B.slice(0, 1)] * 2)
    rows = rows_of(catalog.match(twins, "b", "0mas", dsn=db, best=True))
    assert [(row["id_2"], row["separation_arcsec"]) for row in rows] == [(200_000, 0)] * 2


@pytest.mark.parametrize("radius", ["1200arcsec", '1200"', "20′", " 1.2E6 mas", 20 * u.arcmin])
def test_radius_spellings(db, radius):
    assert_pairs(rows_of(catalog.match("a", "b", radius, dsn=db)), brute_force(A, B, 20 / 60))


def test_columns_and_units(db):
    result = catalog.match("a", "b", "1deg", dsn=db, columns=["ID", "ra"], right_columns=["id"])
    table = result.to_table()
    assert table.colnames == ["id_1", "ra", "id_2", "separation_arcsec"]
    assert table["separation_arcsec"].unit == u.arcsec


def test_into_a_table_with_odd_names_and_matched_again(db):
    name = 'pairs "1"; 100%s'
    expected = brute_force(A, B, 0.5, best=True)
    assert catalog.match("a", "b", "0.5deg", dsn=db, best=True, into=name) == len(expected)
    with connect(db) as conn:
        conn.execute('ALTER TABLE "pairs ""1""; 100%s" RENAME ra_2 TO "x; %s"')
    again = catalog.match(name, "b", "0deg", dsn=db, ra="x; %s", dec="dec_2", best=True)
    rows = rows_of(again)
    assert {(row["id_1"], row["id"]) for row in rows} == expected.keys()
    assert {row["separation_arcsec"] for row in rows} == {0}
    assert all(row["separation_arcsec_1"] > 0 for row in rows)


@pytest.mark.parametrize(
    ("radius", "options", "message"),
    [
        (1, {}, "a number and a unit"),
        ("1 parsec", {}, "a number and a unit"),
        ("-1arcsec", {}, "from 0 to 180"),
        ("1e999deg", {}, "from 0 to 180"),
        ("1deg", {"unmatched": "all"}, "drop, keep or only"),
        ("1deg", {"into": "b"}, "already exists"),
        ("1deg", {"right_ra": "ra"}, "right_ra= and right_dec="),
        ("1deg", {"columns": ["mag"]}, "no column 'mag'"),
        ("1deg", {"read_options": {"unit": "rad"}}, "only a file"),
    ],
)
def test_bad_requests_name_the_cause(db, radius, options, message):
    with pytest.raises((CatalogError, InvalidValueError), match=message):
        catalog.match("a", "b", radius, dsn=db, **options)


def test_command(db, cli, tmp_path):
    expected = brute_force(A, B, 0.25, best=True, unmatched="keep")
    options = ("b", "--radius", "15arcmin", "--best", "--unmatched", "keep", "--dsn", db)
    printed = cli("match", "a", *options, "--output-format", "csv")
    assert_pairs(pyarrow.csv.read_csv(io.BytesIO(printed.out.encode())).to_pylist(), expected)

    pyarrow.csv.write_csv(A.rename_columns(["id", "x", "y"]), tmp_path / "mine.csv")
    output = tmp_path / "pairs.parquet"
    done = cli("match", tmp_path / "mine.csv", *options, "--ra", "x", "--dec", "y", "-o", output)
    assert done.code == 0
    assert_pairs(pyarrow.parquet.read_table(output).to_pylist(), expected)

    assert "400 rows" in cli("match", "a", *options, "--into", "kept").out
    assert "no file or table" in cli("match", tmp_path / "gone.csv", *options).err
