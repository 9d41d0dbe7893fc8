import psycopg
import pytest

from htmcore._db import require_extension
from htmcore.catalog.connection import connect, extension_schema, resolve_dsn
from htmcore.errors import ServerError


def test_both_extensions_are_present(conn):
    names = conn.execute("SELECT extname FROM pg_extension WHERE extname LIKE 'htm%'").fetchall()
    assert sorted(names) == [("htm",), ("htm_skyserver",)]


def test_connect_creates_the_extension(empty_dsn):
    with connect(empty_dsn) as conn:
        assert conn.execute("SELECT FROM pg_extension WHERE extname = 'htm'").rowcount == 1
        assert extension_schema(conn) == "public"


def test_the_extension_is_found_in_any_schema(empty_dsn):
    with psycopg.connect(empty_dsn) as conn:
        conn.execute('CREATE SCHEMA "My sky"; CREATE EXTENSION htm SCHEMA "My sky"')
    with connect(empty_dsn) as conn:
        assert extension_schema(conn) == "My sky"


def test_a_reader_is_told_who_can_create_the_extension(empty_dsn):
    with pytest.raises(ServerError, match="have its owner run CREATE EXTENSION htm"):
        connect(psycopg.conninfo.make_conninfo(empty_dsn, options="-c role=pg_monitor"))


def test_a_dsn_comes_before_the_environment(monkeypatch):
    monkeypatch.setenv("PGDATABASE", "other")
    assert resolve_dsn("dbname=mine") == "dbname=mine"
    assert resolve_dsn() == ""


def test_a_missing_version_is_told_how_to_get_it(empty_dsn):
    with psycopg.connect(empty_dsn, row_factory=psycopg.rows.dict_row) as conn:
        with pytest.raises(
            ServerError, match=r"has none: have its owner run CREATE EXTENSION htm$"
        ):
            require_extension(conn, "0.1.0", "a search")
        conn.execute("CREATE EXTENSION htm")
        require_extension(conn, "0.1.0", "a search")
        require_extension(conn, "0.2.0", "a MOC")
        with pytest.raises(ServerError, match=r"`htmcore install` .* ALTER EXTENSION htm UPDATE"):
            require_extension(conn, "0.100.0", "the future")
