"""A crossmatch that runs on the servers of the right table's shards, side by side.

Each left row goes to the one shard whose range holds its id, and meets there that shard's rows and
a copy of the other shards' rows within one radius, and whatever proper motion adds. So each pair is
found exactly once, and the nearest match, or the lack of any, is settled in one place.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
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
)
from htmcore._names import display_name
from htmcore.catalog._match.margin import clip, ids_near
from htmcore.catalog._match.sides import create_like, sharded_over_servers
from htmcore.catalog._match.statement import STORAGE_KEY, Match, Side
from htmcore.catalog._sharding.layout import Layout, Shard, holds
from htmcore.errors import ServerError

Piece = TypeVar("Piece")

_LEFT_ROWS = TableName("pg_temp", "_htm_left")
_MARGIN = TableName("pg_temp", "_htm_margin")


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
        computed = IdColumn(match.extension_schema, *match.left.stored_position).expression()
        has_ids = at.id_column and match.left.source == match.left.table
        self._left_id = sql.Identifier(str(at.id_column)) if has_ids else computed
        left = sharded_over_servers(conn, match.left)
        self._left_shards = {(s.ids, s.server): s.table for s in (left.shards if left else ())}
        self._tasks: list[Shard | None] = [
            shard for ids, shard in right.ranged if self._has_left_rows(ids, shard)
        ]
        if match.rules.unmatched != "drop":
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
                    yield from read(conn, self._match.select_unpaired(self._left_rows(None), "a"))
            else:
                with self._connect(shard) as there:
                    yield from read(there, self._prepare(there, shard))
            self._done.append(shard)
            self._progress("matching shards", len(self._done), len(self._tasks))

        return self._workers.stream(work, self._tasks, jobs)

    def _has_left_rows(self, ids: range, shard: Shard) -> bool:
        if (ids, shard.server) in self._left_shards:
            return True
        query = sql.SQL("SELECT true FROM ({}) AS a LIMIT 1").format(self._left_rows(ids).select)
        return bool(fetch_value(self._conn, query))

    def _left_rows(self, ids: range | None) -> Side:
        return self._match.left.where(holds(ids, self._left_id))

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
        is_temporary = self._match.left.source.schema.startswith("pg_temp")
        if is_temporary or self._match.shows_ranks:
            return self._own_connection()
        return self._workers.watch(connect(self._dsn))

    @contextmanager
    def _own_connection(self) -> Iterator[Connection]:
        """No other session can read a temporary table, or see the keys of this one's snapshot."""
        with self._conn_lock:
            yield self._conn

    def _prepare(self, there: Connection, shard: Shard) -> sql.Composed:
        """Brings to the shard's server the rows that it lacks, and returns the query to run."""
        assert shard.ids is not None
        match = self._match
        if alike := self._left_shards.get((shard.ids, shard.server)):
            left = replace(match.left, source=alike)
        else:
            rows, left = self._left_rows(shard.ids), match.left.copied_to(_LEFT_ROWS)
            create_like(there, _LEFT_ROWS, left)
            with self._left_source() as source:
                copy_between(source, rows.select, there, _LEFT_ROWS, list(left.definitions))
            there.execute(sql.SQL("ANALYZE {}").format(_LEFT_ROWS.identifier))
            if match.rules.best and not left.key:  # Every part of the query must agree on it.
                left = replace(left, key=STORAGE_KEY)
        size = "SELECT greatest(reltuples, 0)::bigint FROM pg_class WHERE oid = %s::regclass"
        count = fetch_value(there, size, [shard.table.identifier.as_string()])
        rights = [replace(match.right, source=shard.table)]
        if self._fetch_margin(there, shard, ids_near(shard.ids, match.reach_deg, count)):
            rights.append(match.right.copied_to(_MARGIN))
        return match.select(left, rights)

    def _fetch_margin(self, there: Connection, shard: Shard, near: list[range]) -> bool:
        right, key = self._match.right, self._right.id
        in_range = sql.SQL("{0} >= _htm_range.lo AND {0} < _htm_range.hi").format(key.identifier)
        create_like(there, _MARGIN, right)
        rows = 0
        for ids, other in self._right.ranged:
            if other is shard or not (wanted := clip(near, ids)):
                continue
            # OFFSET 0 keeps the plan to one index scan for each range.
            query = sql.SQL(
                "SELECT m.* FROM unnest({}::bigint[], {}::bigint[]) AS _htm_range(lo, hi), "
                "LATERAL ({} OFFSET 0) AS m"
            ).format(
                [part.start for part in wanted],
                [part.stop for part in wanted],
                replace(right, source=other.table).where(in_range).select,
            )
            with self._connect(other) as source:
                rows += copy_between(source, query, there, _MARGIN, list(right.definitions))
        there.execute(
            sql.SQL("CREATE INDEX ON {0} ({1}); ANALYZE {0}").format(
                _MARGIN.identifier, key.expression()
            )
        )
        return rows > 0
