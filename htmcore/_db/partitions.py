"""The tables that hold a table's rows: its partitions and heirs, here or on other servers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import psycopg
from psycopg import pq
from psycopg.conninfo import make_conninfo

from htmcore._db.connection import Connection
from htmcore._db.tables import Table, TableName, fetch_rows
from htmcore._names import display_name
from htmcore.errors import CatalogError, ServerError


@dataclass(frozen=True)
class Member(TableName):
    oid: int
    kind: str
    is_partition: bool

    @property
    def stores_rows(self) -> bool:
        return self.kind in "rm"


@dataclass(frozen=True)
class Server:
    """A server that holds shards. `dsn` may hold a password, so messages use `name`."""

    name: str
    dsn: str = field(repr=False)

    def open(self, connect: Callable[[str], Connection]) -> Connection:
        try:
            return connect(self.dsn)
        except psycopg.OperationalError as error:
            raise ServerError(f"cannot reach server {display_name(self.name)}: {error}") from None


@dataclass(frozen=True)
class Remote:
    """What a foreign table stands for."""

    server: Server
    table: TableName
    renamed_columns: dict[str, str] = field(compare=False)


def find_members(conn: Connection, table: Table) -> list[Member]:
    """The table and all below it, each before its parents."""
    rows = fetch_rows(
        conn,
        """WITH RECURSIVE tree(oid, depth) AS (
               SELECT %s::oid, 0
               UNION SELECT inhrelid, depth + 1 FROM tree JOIN pg_inherits ON inhparent = tree.oid)
           SELECT n.nspname, c.relname, c.oid, c.relkind::text, c.relispartition
           FROM tree JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = c.relnamespace
           GROUP BY 1, 2, 3, 4, 5 ORDER BY max(depth) DESC, c.oid""",
        [table.oid],
    )
    return [Member(*row) for row in rows]


def _options(pairs: list[str] | None) -> dict[str, str]:
    return dict(pair.split("=", 1) for pair in pairs or ())


def find_server(conn: Connection, name: str) -> Server:
    """How to reach a foreign server directly, as the user whom postgres_fdw would connect as.

    A password that the mapping does not show to this user is left to libpq's password file.
    """
    [(handler, server_options, user_options, user)] = fetch_rows(
        conn,
        """SELECT p.proname, s.srvoptions,
                  (SELECT umoptions FROM pg_user_mappings
                   WHERE srvid = s.oid AND usename IN (current_user, 'public')
                   ORDER BY umuser DESC LIMIT 1), current_user
           FROM pg_foreign_server s JOIN pg_foreign_data_wrapper w ON w.oid = s.srvfdw
           LEFT JOIN pg_proc p ON p.oid = w.fdwhandler WHERE s.srvname = %s""",
        [name],
    )
    if handler != "postgres_fdw_handler":
        raise CatalogError(f"foreign server {display_name(name)} does not use postgres_fdw")
    keywords = {option.keyword.decode() for option in pq.Conninfo.get_defaults()}
    options = {"user": user} | _options(server_options) | _options(user_options)
    return Server(name, make_conninfo("", **{k: v for k, v in options.items() if k in keywords}))


def find_remote(conn: Connection, member: Member) -> Remote:
    [(server, pairs)] = fetch_rows(
        conn,
        """SELECT srvname, ftoptions FROM pg_foreign_table
           JOIN pg_foreign_server s ON s.oid = ftserver WHERE ftrelid = %s""",
        [member.oid],
    )
    renamed = fetch_rows(
        conn,
        """SELECT attname, option_value FROM pg_attribute, pg_options_to_table(attfdwoptions)
           WHERE attrelid = %s AND option_name = 'column_name'""",
        [member.oid],
    )
    options = _options(pairs)
    table = TableName(
        options.get("schema_name", member.schema), options.get("table_name", member.name)
    )
    return Remote(find_server(conn, server), table, dict(renamed))
