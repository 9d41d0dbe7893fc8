"""Finding the database, and the extension in it."""

import os
import re
from typing import Any, TypeAlias

import psycopg

from htmcore import server
from htmcore.errors import ServerError

Connection: TypeAlias = psycopg.Connection[tuple[Any, ...]]

_LIBPQ_TARGETS = ("PGHOST", "PGHOSTADDR", "PGPORT", "PGDATABASE", "PGUSER", "PGSERVICE")
_FIND_SCHEMA = """
    SELECT n.nspname FROM pg_catalog.pg_extension e
    JOIN pg_catalog.pg_namespace n ON n.oid = e.extnamespace WHERE e.extname = 'htm'
"""


def resolve_dsn(dsn: str | None = None) -> str:
    """`dsn` if given; else "" if libpq's variables name a database; else the embedded server's.

    The embedded server is started if need be.
    """
    if dsn is not None:
        return dsn
    if any(os.environ.get(name) for name in _LIBPQ_TARGETS):
        return ""
    return server.start()


def connect(dsn: str | None = None) -> Connection:
    """Opens an autocommit connection to the database of `resolve_dsn`, with `htm` in it."""
    conn = psycopg.connect(
        resolve_dsn(dsn),
        autocommit=True,
        client_encoding="UTF8",
        fallback_application_name="htmcore",
    )
    try:
        extension_schema(conn)
    except BaseException:
        conn.close()
        raise
    return conn


def extension_schema(conn: Connection) -> str:
    """The name of the schema that holds `htm`. The extension is created if it is missing."""
    with conn.cursor(row_factory=psycopg.rows.scalar_row) as cursor:
        if (schema := cursor.execute(_FIND_SCHEMA).fetchone()) is None:
            _create_extension(conn)
            schema = cursor.execute(_FIND_SCHEMA).fetchone()
    return str(schema)


def require_extension(conn: Connection, version: str, purpose: str, *, name: str = "htm") -> None:
    """Call it before SQL that came in `version`. `purpose` is the subject of "... needs"."""
    query = """SELECT (SELECT extversion FROM pg_catalog.pg_extension WHERE extname = %(name)s),
        (SELECT default_version FROM pg_catalog.pg_available_extensions WHERE name = %(name)s)"""
    with conn.cursor(row_factory=psycopg.rows.tuple_row) as cursor:
        [(installed, on_disk)] = cursor.execute(query, {"name": name}).fetchall()
    if version_key(installed) >= version_key(version):
        return
    cure = f"ALTER EXTENSION {name} UPDATE" if installed else f"CREATE EXTENSION {name}"
    cure = f"have its owner run {cure}"
    if version_key(on_disk) < version_key(version):
        cure = f"run `htmcore install` on the server's host, then {cure} in a new session"
    raise ServerError(
        f"{purpose} needs version {version} of the extension {name}, but database"
        f" {conn.info.dbname!r} has {installed or 'none'}: {cure}"
    )


def version_key(version: str | None) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version or "")]


def _create_extension(conn: Connection) -> None:
    available = "SELECT FROM pg_catalog.pg_available_extensions WHERE name = 'htm'"
    if conn.execute(available).rowcount == 0:
        raise ServerError("the server lacks the extension htm: run `htmcore install` on its host")
    try:
        with conn.transaction():
            conn.execute("CREATE EXTENSION IF NOT EXISTS htm")
    except psycopg.errors.UniqueViolation:
        pass  # another session has just created it
    except (psycopg.errors.InsufficientPrivilege, psycopg.errors.ReadOnlySqlTransaction) as error:
        raise ServerError(
            f"the database lacks the extension htm ({error.diag.message_primary}):"
            " have its owner run CREATE EXTENSION htm"
        ) from None
