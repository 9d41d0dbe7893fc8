"""Reading a sharded table's layout from the server's own record of its partitions."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise

from psycopg import sql

from htmcore._db import (
    Connection,
    IdColumn,
    Server,
    Table,
    TableName,
    connect_for_bulk,
    extension_schema,
    fetch_value,
    find_members,
    find_remote,
    id_sources,
)

ID_LEVEL = 20
ALL_IDS = range(8 << 2 * ID_LEVEL, 16 << 2 * ID_LEVEL)

_BOUNDS = re.compile(r"FOR VALUES FROM \('?(-?\w+)'?\) TO \('?(-?\w+)'?\)")


@dataclass(frozen=True)
class Shard:
    ids: range | None  # None for the partition of rows that have no id.
    table: TableName  # On its own server.
    server: Server | None  # None on the coordinator, which is the server that users query.

    def connect(self, coordinator_dsn: str) -> Connection:
        if self.server is None:
            return connect_for_bulk(coordinator_dsn)
        return self.server.open(connect_for_bulk)


@dataclass(frozen=True)
class Layout:
    table: Table
    id: IdColumn
    shards: list[Shard]  # In id order, leaving no gap; then the one without ids, if there is one.

    @property
    def ranged(self) -> list[tuple[range, Shard]]:
        return [(shard.ids, shard) for shard in self.shards if shard.ids is not None]

    @property
    def servers(self) -> list[Server]:
        return list(dict.fromkeys(shard.server for shard in self.shards if shard.server))


def holds(ids: range | None, key: sql.Composable) -> sql.Composed:
    """The condition that `key` is among `ids`, or is NULL if they are None."""
    if ids is None:
        return sql.SQL("{} IS NULL").format(key)
    return sql.SQL("{0} >= {1} AND {0} < {2}").format(key, ids.start, ids.stop)


def equal_ranges(
    conn: Connection, rows: sql.Composable, key: sql.Composable, count: int, sampled_share: float
) -> list[range]:
    """Up to `count` ranges that span the sky, with equal shares of the rows of a FROM item."""
    if count == 1:
        return [ALL_IDS]
    # A range starts at the first id past its share of the rows.
    query = sql.SQL(
        "SELECT percentile_disc({}::float8[]) WITHIN GROUP (ORDER BY {}) FROM {} "
        "WHERE random() < {}"
    ).format([i / count + 1e-12 for i in range(1, count)], key, rows, sampled_share)
    cuts = sorted({ALL_IDS.start, *(fetch_value(conn, query) or ()), ALL_IDS.stop})
    return [range(lo, hi) for lo, hi in pairwise(cuts)]


def _bound(text: str) -> int:
    value = {"MINVALUE": ALL_IDS.start, "MAXVALUE": ALL_IDS.stop}.get(text) or int(text)
    return min(max(value, ALL_IDS.start), ALL_IDS.stop)


def find_layout(conn: Connection, table: Table) -> Layout | None:
    """The layout of a table partitioned once, by ranges of its id column that span the sky."""
    key = fetch_value(
        conn,
        """SELECT attname FROM pg_partitioned_table
           JOIN pg_attribute ON attrelid = partrelid AND attnum = partattrs[0]
           WHERE partrelid = %s AND partstrat = 'r' AND partnatts = 1""",
        [table.oid],
    )
    sources = id_sources(conn, table.oid) if key else []
    tie = next((source for source in sources if source.column == key and source.is_valid), None)
    if tie is None:
        return None

    shards = []
    for member in find_members(conn, table)[:-1]:
        query = "SELECT pg_get_expr(relpartbound, oid) FROM pg_class WHERE oid = %s"
        bounds = _BOUNDS.fullmatch(fetch_value(conn, query, [member.oid]))
        remote = find_remote(conn, member) if member.kind == "f" else None
        if member.kind == "p" or (remote and remote.renamed_columns):
            return None
        ids = range(_bound(bounds[1]), _bound(bounds[2])) if bounds else None
        shards.append(
            Shard(ids, remote.table, remote.server) if remote else Shard(ids, member, None)
        )
    shards.sort(key=lambda shard: ALL_IDS.stop + 1 if shard.ids is None else shard.ids.start)
    layout = Layout(table, IdColumn(extension_schema(conn), tie.ra, tie.dec, key), shards)
    return layout if sum(len(ids) for ids, _ in layout.ranged) == len(ALL_IDS) else None
