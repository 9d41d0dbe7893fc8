"""A crossmatch that runs on the servers of the right table's shards, side by side.

Each left row goes to the one shard whose range holds its id, and meets there that shard's rows and
a copy of the other shards' rows within one radius. So each pair is found exactly once, and the
nearest match, or the lack of any, is settled in one place.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

import psycopg
from psycopg import sql

from htmcore._db import (
    Connection,
    IdColumn,
    Progress,
    TableName,
    WorkerGroup,
    connect,
    connect_for_bulk,
    copy_between,
    fetch_value,
    identifiers,
)
from htmcore._names import display_name
from htmcore.catalog._match.margin import clip, ids_near
from htmcore.catalog._match.statement import Match, Side
from htmcore.catalog._sharding.layout import Layout, Shard, find_layout, holds
from htmcore.errors import ServerError

Piece = TypeVar("Piece")

_LEFT_ROWS = TableName("pg_temp", "_htm_left")
_MARGIN = TableName("pg_temp", "_htm_margin")


def sharded_by_position(conn: Connection, side: Side) -> Layout | None:
    """The side's layout, unless reading its shards directly would skip its row-level security."""
    if fetch_value(conn, "SELECT row_security_active(%s::oid)", [side.table.oid]):
        return None
    layout = find_layout(conn, side.table)
    return layout if layout and (layout.id.ra, layout.id.dec) == (side.at.ra, side.at.dec) else None


def _create_like(conn: Connection, table: TableName, side: Side) -> None:
    columns = sql.SQL(", ").join(side.table.column(name).definition for name in side.needed_columns)
    conn.execute(sql.SQL("CREATE TABLE {} ({})").format(table.identifier, columns))


class ShardedMatch:
    def __init__(
        self, conn: Connection, dsn: str, match: Match, right: Layout, progress: Progress
    ) -> None:
        self._conn, self._dsn, self._match, self._right = conn, dsn, match, right
        self._progress = progress
        self._workers = WorkerGroup()
        self._conn_lock = threading.Lock()
        self._done: list[Shard | None] = []

        at = match.left.at
        computed = IdColumn(match.extension_schema, at.ra, at.dec).expression("a")
        self._left_id = sql.Identifier("a", at.id_column) if at.id_column else computed
        left = sharded_by_position(conn, match.left)
        self._left_shards = {(s.ids, s.server): s.table for s in (left.shards if left else ())}
        self._tasks: list[Shard | None] = [
            shard for ids, shard in right.ranged if self._has_left_rows(ids, shard)
        ]
        if match.unmatched != "drop":
            self._tasks.append(None)  # The left rows that have no position.
        # A server that is down then stops the match before it gives a row.
        for server in {shard.server for shard in self._tasks if shard and shard.server}:
            server.open(connect_for_bulk).close()

    def stream(
        self, read: Callable[[Connection, sql.Composed], Generator[Piece, None, None]], jobs: int
    ) -> Generator[Piece, None, None]:
        """All that `read` makes of each shard's query."""

        def work(shard: Shard | None) -> Generator[Piece, None, None]:
            if shard is None:
                with self._left_source() as conn:
                    yield from read(conn, self._match.select_unpaired(holds(None, self._left_id)))
            else:
                with self._connect(shard) as there:
                    yield from read(there, self._prepare(there, shard))
            self._done.append(shard)
            self._progress("matching shards", len(self._done), len(self._tasks))

        return self._workers.stream(work, self._tasks, jobs)

    def _has_left_rows(self, ids: range, shard: Shard) -> bool:
        if (ids, shard.server) in self._left_shards:
            return True
        query = sql.SQL("SELECT true FROM {} AS a WHERE {} LIMIT 1")
        left = self._match.left.table.identifier
        return bool(fetch_value(self._conn, query.format(left, holds(ids, self._left_id))))

    @contextmanager
    def _connect(self, shard: Shard) -> Iterator[Connection]:
        with self._workers.watch(shard.connect(self._dsn)) as conn:
            try:
                yield conn
            except psycopg.OperationalError as error:
                if shard.server is None or not conn.broken:
                    raise
                raise ServerError(
                    f"lost server {display_name(shard.server.name)}: {error}"
                ) from None

    def _left_source(self) -> AbstractContextManager[Connection]:
        if self._match.left.table.schema.startswith("pg_temp"):
            return self._own_connection()
        return self._workers.watch(connect(self._dsn))

    @contextmanager
    def _own_connection(self) -> Iterator[Connection]:
        """An uploaded file is in a temporary table, which no other session can read."""
        with self._conn_lock:
            yield self._conn

    def _prepare(self, there: Connection, shard: Shard) -> sql.Composed:
        """Brings to the shard's server the rows that it lacks, and returns the query to run."""
        assert shard.ids is not None
        match = self._match
        left = self._left_shards.get((shard.ids, shard.server))
        if left is None:
            left, columns = _LEFT_ROWS, match.left.needed_columns
            rows = sql.SQL("SELECT {} FROM {} AS a WHERE {}").format(
                identifiers(columns), match.left.table.identifier, holds(shard.ids, self._left_id)
            )
            _create_like(there, left, match.left)
            with self._left_source() as source:
                copy_between(source, rows, there, left, columns)
            there.execute(sql.SQL("ANALYZE {}").format(left.identifier))
        size = "SELECT greatest(reltuples, 0)::bigint FROM pg_class WHERE oid = %s::regclass"
        count = fetch_value(there, size, [shard.table.identifier.as_string()])
        has_margin = self._fetch_margin(there, shard, ids_near(shard.ids, match.radius_deg, count))
        return match.select(left, [shard.table, _MARGIN] if has_margin else [shard.table])

    def _fetch_margin(self, there: Connection, shard: Shard, near: list[range]) -> bool:
        columns, key = self._match.right.needed_columns, self._right.id
        _create_like(there, _MARGIN, self._match.right)
        rows = 0
        for ids, other in self._right.ranged:
            if other is shard or not (wanted := clip(near, ids)):
                continue
            # OFFSET 0 keeps the plan to one index scan for each range.
            query = sql.SQL(
                "SELECT m.* FROM unnest({0}::bigint[], {1}::bigint[]) AS r(lo, hi), LATERAL "
                "(SELECT {2} FROM {3} AS b WHERE b.{4} >= r.lo AND b.{4} < r.hi OFFSET 0) AS m"
            ).format(
                [part.start for part in wanted],
                [part.stop for part in wanted],
                identifiers(columns, "b"),
                other.table.identifier,
                key.identifier,
            )
            with self._connect(other) as source:
                rows += copy_between(source, query, there, _MARGIN, columns)
        there.execute(
            sql.SQL("CREATE INDEX ON {0} ({1}); ANALYZE {0}").format(
                _MARGIN.identifier, key.expression()
            )
        )
        return rows > 0
