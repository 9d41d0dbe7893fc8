"""What the database refuses is an HtmError with a cure, and still psycopg's error."""

import inspect
import pickle

import psycopg
import pytest
from psycopg import errors
from psycopg.conninfo import make_conninfo

from htmcore import HtmError, Region, catalog, sky
from htmcore._db import database_errors
from htmcore.catalog import connection, footprints, run_query

CIRCLE = Region.parse("CIRCLE J2000 10 20 60")


@pytest.fixture(scope="module")
def stars_dsn(new_database):
    with new_database() as dsn:
        with psycopg.connect(dsn) as conn:
            conn.execute("""
                CREATE TABLE stars AS SELECT 10.0::float8 AS ra, 20.0::float8 AS dec;
                CREATE INDEX ON stars (htm_id(ra, dec));
                CREATE VIEW slow AS SELECT ra, dec FROM stars, pg_sleep(60)""")
        yield dsn


def refusal(kind, cure, work):
    with pytest.raises(kind) as caught:
        work()
    original = caught.value
    for error in (original, pickle.loads(pickle.dumps(original))):
        assert isinstance(error, HtmError) and isinstance(error, kind)
        assert cure in error.cure and str(error).count(error.cure) == 1
        assert error.sqlstate == kind.sqlstate
        assert error.diag.message_primary == original.diag.message_primary
        assert (error.diag.message_primary is None) == (kind.sqlstate is None)


def test_connecting(tmp_path, cli):
    nowhere = f"host={tmp_path}"
    for work in (
        lambda: connection.connect(nowhere),
        lambda: catalog.backfill("t", dsn=nowhere),
        lambda: sky.tile_density("t", tmp_path / "tiles", dsn=nowhere),
    ):
        refusal(psycopg.OperationalError, "in dsn= or", work)
    refusal(psycopg.ProgrammingError, "host=H", lambda: connection.connect("sky"))
    assert "in --dsn or" in cli("footprint", "list", "--dsn", nowhere).err


def test_statements(stars_dsn, cli):
    def given(setting):
        return make_conninfo(stars_dsn, options=f"-c {setting}")

    def search(table, setting):
        return lambda: catalog.search(table, CIRCLE, dsn=given(setting)).to_arrow()

    refusal(errors.InsufficientPrivilege, "GRANT", search("stars", "role=pg_monitor"))
    refusal(
        errors.QueryCanceled, "raise statement_timeout", search("slow", "statement_timeout=500")
    )
    with psycopg.connect(stars_dsn) as holder:
        holder.execute("LOCK stars")
        refusal(errors.LockNotAvailable, "holds a lock", search("stars", "lock_timeout=20"))
    with connection.connect(given("default_transaction_read_only=on")) as conn:
        refusal(
            errors.ReadOnlySqlTransaction,
            "primary",
            lambda: footprints.add_footprints(conn, [("a", CIRCLE)]),
        )
        run = database_errors(conn.execute)
        refusal(errors.UndefinedTable, "search_path", lambda: run("TABLE nothing"))
        refusal(errors.UndefinedFunction, "htmcore install", lambda: run("SELECT htm_new()"))
    denied = cli("search", "stars", str(CIRCLE), "--dsn", given("role=pg_monitor"))
    assert (denied.code, denied.err.count("\n"), denied.err.count("GRANT")) == (1, 1, 1)


def test_an_error_after_the_first_rows(conn, monkeypatch):
    monkeypatch.setattr("htmcore._db.query._BATCH_CELLS", 10)
    result = run_query(conn, "SELECT 1 / (5000 - i) FROM generate_series(1, 5000) AS i")
    with pytest.raises(errors.DivisionByZero) as caught:
        result.to_arrow()
    assert isinstance(caught.value, HtmError) and caught.value.cure is None


def test_every_public_function_that_reaches_the_database_is_decorated():
    guard = database_errors(print).__code__
    bare = [
        name
        for module in (catalog, connection, footprints)
        for name in module.__all__
        if inspect.isfunction(function := getattr(module, name))
        and {"dsn", "conn"} & set(inspect.signature(function).parameters)
        and function.__code__ is not guard
    ]
    assert bare == ["resolve_dsn"]  # It only chooses a database.
