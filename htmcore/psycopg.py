"""psycopg adapters, by which a `Region` goes into PostgreSQL and comes out as one, bit for bit."""

from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Dumper, Loader
from psycopg.pq import Format
from psycopg.rows import tuple_row
from psycopg.types import TypeInfo

from htmcore.errors import ServerError
from htmcore.region import Region

__all__ = ["register_region", "register_region_async"]

_FIND_TYPE = """
    SELECT t.oid, t.typarray, pg_catalog.quote_ident(n.nspname) FROM pg_catalog.pg_extension e
    JOIN pg_catalog.pg_namespace n ON n.oid = e.extnamespace
    JOIN pg_catalog.pg_type t ON t.typnamespace = n.oid
    WHERE e.extname = 'htm' AND t.typname = 'htm_region'
"""


def register_region(conn: psycopg.Connection[Any]) -> None:
    """Adapts `htm_region` and its arrays on this connection, for cursors made from now on.

    The extension may be in any schema, on the search path or not.
    """
    with conn.transaction(), psycopg.Cursor(conn, row_factory=tuple_row) as cursor:
        row = cursor.execute(_FIND_TYPE).fetchone()
    _register(conn, row)


async def register_region_async(conn: psycopg.AsyncConnection[Any]) -> None:
    """As `register_region`, for an asynchronous connection."""
    async with conn.transaction(), psycopg.AsyncCursor(conn, row_factory=tuple_row) as cursor:
        row = await (await cursor.execute(_FIND_TYPE)).fetchone()
    _register(conn, row)


class _TextDumper(Dumper):
    def dump(self, obj: Region) -> bytes:
        return str(obj).encode()


class _BinaryDumper(Dumper):
    format = Format.BINARY

    def dump(self, obj: Region) -> bytes:
        return obj.to_bytes()


class _TextLoader(Loader):
    def load(self, data: Buffer) -> Region:
        return Region.parse(bytes(data).decode())


class _BinaryLoader(Loader):
    format = Format.BINARY

    def load(self, data: Buffer) -> Region:
        return Region.from_bytes(bytes(data))


def _register(conn: psycopg.BaseConnection[Any], row: tuple[Any, ...] | None) -> None:
    if row is None:
        raise ServerError(
            f"database {conn.info.dbname!r} lacks the extension htm: run CREATE EXTENSION htm"
        )
    oid, array_oid, schema = row
    TypeInfo("htm_region", oid, array_oid, regtype=f"{schema}.htm_region").register(conn)
    # The oid differs between databases. The last dumper is the one that %s uses.
    for dumper in (_TextDumper, _BinaryDumper):
        conn.adapters.register_dumper(Region, type(dumper.__name__, (dumper,), {"oid": oid}))
    conn.adapters.register_loader(oid, _TextLoader)
    conn.adapters.register_loader(oid, _BinaryLoader)
