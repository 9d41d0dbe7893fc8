"""Loading into a sharded table: stage the rows on every shard, then publish them.

A journal on the coordinator names the load. A shard's staging table is made in one transaction,
and dropped in the one that publishes it. So before the journal says "publishing", a staging table
that exists is complete; afterwards, one that is gone has been published.
"""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import astuple, dataclass, replace

import psycopg
import pyarrow as pa
from psycopg import sql

from htmcore._db import (
    Connection,
    Progress,
    TableName,
    WorkerGroup,
    await_job_lock,
    connect_for_bulk,
    copy_blocks,
    fetch_rows,
    find_table,
    identifiers,
    optional_table,
)
from htmcore.catalog._append import Appending
from htmcore.catalog._sharding.definition import coordinators_defaults
from htmcore.catalog._sharding.layout import Layout, Shard, holds
from htmcore.catalog._sorting import SortedRows
from htmcore.errors import CatalogError, ServerError

_STAGING_JOBS = 8
# No server can see a deadlock that runs through several of them.
_PUBLISH_LOCK_TIMEOUT = "SET LOCAL lock_timeout = '60s'"


@dataclass(frozen=True)
class _Entry:
    token: str
    fingerprint: str
    replaces: bool
    is_publishing: bool


class _Load:
    def __init__(self, conn: Connection, dsn: str, layout: Layout, progress: Progress) -> None:
        self.conn, self.dsn, self.layout, self.progress = conn, dsn, layout, progress
        self.journal = TableName(layout.table.schema, f"_htm_load_{layout.table.oid}")

    def read_journal(self) -> _Entry | None:
        if optional_table(self.conn, self.journal) is None:
            return None
        [row] = fetch_rows(self.conn, sql.SQL("TABLE {}").format(self.journal.identifier))
        return _Entry(*row)

    def write_journal(self, entry: _Entry | None) -> None:
        with self.conn.transaction():
            self.conn.execute(sql.SQL("DROP TABLE IF EXISTS {}").format(self.journal.identifier))
            if entry is not None:
                create = sql.SQL(
                    "CREATE TABLE {} (token, fingerprint, replaces, is_publishing) "
                    "AS VALUES ({}, {}, {}, {})"
                )
                self.conn.execute(create.format(self.journal.identifier, *astuple(entry)))

    def stage_of(self, entry: _Entry, shard: Shard) -> TableName:
        first = "no_id" if shard.ids is None else shard.ids.start
        return TableName(shard.table.schema, f"_htm_stage_{entry.token}_{first}")

    def discard(self, entry: _Entry) -> None:
        for shard in self.layout.shards:
            with shard.connect(self.dsn) as there:
                stage = self.stage_of(entry, shard)
                there.execute(sql.SQL("DROP TABLE IF EXISTS {}").format(stage.identifier))
        self.write_journal(None)

    def stage(self, entry: _Entry, rows: SortedRows, appending: Appending) -> None:
        workers, done, key = WorkerGroup(), [], self.layout.id
        # A column that rounds the position may move a row over a boundary. Each shard then gets
        # every row, and keeps those that are its own.
        types = (self.layout.table.column(name).type for name in (key.ra, key.dec))
        rounds = not set(types) <= {"double precision", "real", "numeric"}

        def own_batches(shard: Shard) -> Iterable[pa.RecordBatch]:
            if rounds:
                return rows.batches()
            if shard.ids is None:
                return rows.batches(None, 1)
            return rows.batches(shard.ids.start, shard.ids.stop)

        def stage_shard(shard: Shard) -> None:
            stage = self.stage_of(entry, shard)
            with workers.watch(shard.connect(self.dsn)) as there, there.transaction():
                if optional_table(there, stage) is None:
                    schema, batches = appending.fitted(rows.schema, own_batches(shard))
                    there.execute(
                        sql.SQL("CREATE TABLE {} AS SELECT {} FROM {} WITH NO DATA").format(
                            stage.identifier, identifiers(schema.names), shard.table.identifier
                        )
                    )
                    appending.copy(there, stage.identifier, schema, batches)
                    if rounds:
                        there.execute(
                            sql.SQL(
                                "DELETE FROM {0} WHERE ({1}) IS NOT TRUE; "
                                "UPDATE {0} SET {2} = {3} WHERE {4}"
                            ).format(
                                stage.identifier,
                                holds(shard.ids, key.expression()),
                                key.identifier,
                                key.expression(),
                                key.is_stale(),
                            )
                        )
            done.append(shard)
            self.progress("staging on shards", len(done), len(self.layout.shards))

        workers.run(stage_shard, self.layout.shards, _STAGING_JOBS)

    def publish(self, entry: _Entry) -> None:
        """No server commits until all have taken their rows, so a refused row undoes the load."""
        workers = WorkerGroup()
        groups = [
            [shard for shard in self.layout.shards if shard.server == server]
            for server in dict.fromkeys(shard.server for shard in self.layout.shards)
        ]
        self.progress("publishing", 0, None)
        with ExitStack() as stack:
            servers = [
                (stack.enter_context(workers.watch(g[0].connect(self.dsn))), g) for g in groups
            ]
            workers.run(lambda server: self._insert(entry, *server), servers, len(servers))
            self.write_journal(replace(entry, is_publishing=True))
            for done, (there, _) in enumerate(servers, 1):
                there.execute("COMMIT")
                self.progress("committing", done, len(servers))
            workers.run(lambda server: self._analyze(*server), servers, len(servers))
        self.write_journal(None)

    def _insert(self, entry: _Entry, there: Connection, shards: list[Shard]) -> None:
        there.execute("BEGIN")
        there.execute(_PUBLISH_LOCK_TIMEOUT)
        for shard in shards:
            stage = optional_table(there, self.stage_of(entry, shard))
            if stage is None and entry.is_publishing:
                continue
            if stage is None:
                raise CatalogError(f"the rows staged for {shard.table} are gone; load them again")
            if entry.replaces:
                there.execute(sql.SQL("TRUNCATE {}").format(shard.table.identifier))
            # The parent has the identity columns' sequences.
            target = shard.table if shard.server else self.layout.table
            there.execute(
                sql.SQL(
                    "INSERT INTO {0} ({1}) OVERRIDING SYSTEM VALUE SELECT {1} FROM {2}; "
                    "SET CONSTRAINTS ALL IMMEDIATE; DROP TABLE {2}"
                ).format(
                    target.identifier,
                    identifiers([column.name for column in stage.columns]),
                    stage.identifier,
                )
            )

    def _analyze(self, there: Connection, shards: list[Shard]) -> None:
        tables = [shard.table for shard in shards] if self.layout.servers else [self.layout.table]
        for table in tables:
            there.execute(sql.SQL("ANALYZE {}").format(table.identifier))


def _fingerprint(rows: SortedRows, appending: Appending, replaces: bool) -> str:
    schema, batches = appending.fitted(rows.schema, rows.batches())
    digest = hashlib.sha256(repr((schema.names, schema.types, replaces)).encode())
    for block in copy_blocks(batches):
        digest.update(block)
    return digest.hexdigest()


def check_defaults(conn: Connection, layout: Layout, given: list[str]) -> None:
    """Other servers would put NULL where only the coordinator can work out the default."""
    for name in coordinators_defaults(conn, layout.table):
        if name not in given:
            raise CatalogError(
                f'the file must have the column "{name}" of {layout.table}, since the servers of'
                " its shards cannot work out that column's default"
            )


def load_shards(
    dsn: str,
    layout: Layout,
    rows: SortedRows,
    appending: Appending,
    replaces: bool,
    progress: Progress,
) -> None:
    """Adds the rows to the shards, or puts them in place of the old ones.

    A load that is stopped goes on when it is given the same rows again.
    """
    if rows.rows_without_position and layout.shards[-1].ids is not None:
        raise CatalogError(f"{layout.table} needs a DEFAULT partition for rows with no position")
    fingerprint = _fingerprint(rows, appending, replaces)
    with connect_for_bulk(dsn) as conn:
        await_job_lock(conn, layout.table.oid, WorkerGroup(), progress)
        if find_table(conn, layout.table).oid != layout.table.oid:
            raise CatalogError(f"{layout.table} was replaced during this load; run it again")
        load = _Load(conn, dsn, layout, progress)
        entry = load.read_journal()
        if entry and entry.fingerprint != fingerprint:
            if entry.is_publishing:
                load.publish(entry)
                raise CatalogError(
                    f"an earlier load into {layout.table} had stopped half published, and is now "
                    "complete; run this one again if it is not the same"
                )
            load.discard(entry)
            entry = None
        if entry is None:
            entry = _Entry(secrets.token_hex(6), fingerprint, replaces, False)
            load.write_journal(entry)
        try:
            if not entry.is_publishing:
                load.stage(entry, rows, appending)
            load.publish(entry)
        except (psycopg.OperationalError, ServerError) as error:
            raise ServerError(f"{error}; run the same load again to resume it") from None
        except (psycopg.Error, CatalogError):
            if (entry := load.read_journal()) and not entry.is_publishing:
                load.discard(entry)
            raise
