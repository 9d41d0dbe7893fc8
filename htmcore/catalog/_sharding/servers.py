"""Registering the servers that hold shards, with postgres_fdw."""

from __future__ import annotations

import hashlib
import re

import psycopg
from psycopg import sql

from htmcore._db import Connection, Server, extension_schema, fetch_rows, fetch_value, find_server
from htmcore._names import derived_name, display_name
from htmcore.errors import CatalogError, ServerError

_KEPT_PARAMETERS = ("sslmode", "sslrootcert", "gssencmode", "channel_binding", "require_auth")
_SERVER_OPTIONS = {
    "extensions": "htm",  # Lets the search predicates run on the shard.
    "use_remote_estimate": "true",  # Then the coordinator needs no statistics of its own.
    "async_capable": "true",
    "fetch_size": "10000",
    "batch_size": "1000",
    # A server that vanishes without closing its connections gives an error within a minute or so.
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
}

# The password travels as a parameter, so it is in no statement that pg_stat_activity shows. The
# handler keeps it out of an error's context.
_MAP_USER = """
    DO $$ BEGIN
        EXECUTE format('DROP USER MAPPING IF EXISTS FOR CURRENT_USER SERVER %I',
                       current_setting('htmcore.server'));
        EXECUTE format('CREATE USER MAPPING FOR CURRENT_USER SERVER %I OPTIONS (user %L%s)',
            current_setting('htmcore.server'), current_setting('htmcore.user'),
            ', password ' || quote_literal(nullif(current_setting('htmcore.password'), '')));
    EXCEPTION WHEN OTHERS THEN
        RAISE USING MESSAGE = SQLERRM, ERRCODE = SQLSTATE;
    END $$
"""


def is_connection_string(text: str) -> bool:
    return "=" in text or "://" in text


def _connect_new(dsn: str, number: int) -> Connection:
    try:
        return psycopg.connect(dsn, autocommit=True, connect_timeout=10)
    except psycopg.ProgrammingError:  # Its message quotes the string, which may hold a password.
        raise ServerError(f"the connection string of server {number} does not parse") from None
    except psycopg.OperationalError as error:
        raise ServerError(f"cannot reach server {number}: {error}") from None


def _register(conn: Connection, there: Connection) -> str:
    info = there.info
    address = {"host": info.host, "port": str(info.port), "dbname": info.dbname}
    digest = hashlib.sha256(repr([*address.values(), info.user]).encode()).hexdigest()[:6]
    name = derived_name("htm_", re.sub(r"\W+", "_", info.host).strip("_"), f"_{info.port}_{digest}")
    kept = {key: value for key, value in info.get_parameters().items() if key in _KEPT_PARAMETERS}
    options = sql.SQL(", ").join(
        sql.SQL("{} {}").format(sql.Identifier(key), value)
        for key, value in (address | kept | _SERVER_OPTIONS).items()
    )
    with conn.transaction():
        conn.execute(
            sql.SQL("CREATE EXTENSION IF NOT EXISTS postgres_fdw SCHEMA {}").format(
                sql.Identifier(extension_schema(conn))
            )
        )
        conn.execute(
            sql.SQL(
                "CREATE SERVER IF NOT EXISTS {} FOREIGN DATA WRAPPER postgres_fdw OPTIONS ({})"
            ).format(sql.Identifier(name), options)
        )
        conn.execute(
            """SELECT set_config('htmcore.server', %s, true), set_config('htmcore.user', %s, true),
                      set_config('htmcore.password', %s, true) IS NULL""",
            [name, info.user, info.password if there.pgconn.used_password else ""],
        )
        conn.execute(_MAP_USER)
    return name


def _check_existing(conn: Connection, name: str) -> None:
    rows = fetch_rows(conn, "SELECT srvoptions FROM pg_foreign_server WHERE srvname = %s", [name])
    if not rows:
        raise CatalogError(f"{name!r} is neither a foreign server nor a connection string")
    if not any(re.match(r"extensions=.*\bhtm\b", option) for option in rows[0][0] or ()):
        raise CatalogError(
            f"foreign server {display_name(name)} needs the option extensions 'htm', "
            "or searches would not run on it"
        )


def _install_extension(there: Connection, schema: str, number: int) -> None:
    """postgres_fdw calls functions by their qualified names, so the schemas must agree."""
    query = "SELECT installed_version IS NULL FROM pg_available_extensions WHERE name = 'htm'"
    if fetch_value(there, query):
        create_schema(there, schema)
        there.execute(sql.SQL("CREATE EXTENSION htm SCHEMA {}").format(sql.Identifier(schema)))
    if (found := extension_schema(there)) != schema:
        raise CatalogError(
            f"server {number} has the extension htm in schema {display_name(found)}, "
            f"but it must be in {display_name(schema)}, as it is here"
        )


def create_schema(conn: Connection, name: str) -> None:
    """Unlike IF NOT EXISTS, this needs no privilege when the schema is there."""
    if not fetch_rows(conn, "SELECT FROM pg_namespace WHERE nspname = %s", [name]):
        conn.execute(sql.SQL("CREATE SCHEMA {}").format(sql.Identifier(name)))


def prepare_server(conn: Connection, text: str, number: int) -> Server:
    """The foreign server for a connection string or a server's name, ready to take shards."""
    is_new = is_connection_string(text)
    if not is_new:
        _check_existing(conn, text)
    with _connect_new(text if is_new else find_server(conn, text).dsn, number) as there:
        _install_extension(there, extension_schema(conn), number)
        return find_server(conn, _register(conn, there) if is_new else text)
