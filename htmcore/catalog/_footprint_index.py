"""Indexing a column of footprints where it stands.

The index is on an expression, so the table gains no column and no trigger, no row is rewritten,
and PostgreSQL itself keeps the index current. The job's only state is the catalogue's: each table
that stores rows has a valid index, an abandoned one, or none.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from psycopg import sql

from htmcore._db import (
    FOOTPRINT_TYPES,
    Column,
    Connection,
    Member,
    Progress,
    Table,
    TableName,
    WorkerGroup,
    await_job_lock,
    check_jobs,
    connect_for_bulk,
    database_errors,
    extension_schema,
    fetch_rows,
    find_members,
    find_table,
    indexed_footprint,
    no_progress,
    require_extension,
    resolve_dsn,
)
from htmcore._names import display_name
from htmcore.catalog._backfill.locks import Locks
from htmcore.errors import CatalogError

_QUOTED_CHARACTERS = 200

_INDEXES = """
    SELECT c.relname, i.indisvalid FROM pg_index i
    JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am am ON am.oid = c.relam
    WHERE i.indrelid = %s AND am.amname = 'gist' AND i.indpred IS NULL AND i.indnatts = 1
        AND pg_get_indexdef(c.oid, 1, true) IN (
            SELECT format(form, %s::text, %s::text)
            FROM unnest(ARRAY['%%2$I', 'htm_footprint(%%2$I)', '%%I.htm_footprint(%%I)']) form)
    ORDER BY c.oid
"""
_PRIMARY_KEY = """
    SELECT attname FROM pg_constraint, unnest(conkey) WITH ORDINALITY AS key (number, place)
    JOIN pg_attribute ON attnum = number
    WHERE conrelid = %s AND contype = 'p' AND attrelid = conrelid ORDER BY place
"""


@dataclass(frozen=True)
class UnreadableFootprint:
    """A value that is no footprint. `row` is a condition that finds it in `table`."""

    table: str
    row: str
    value: str  # Its first 200 characters.
    error: str


@dataclass(frozen=True)
class FootprintIndexReport:
    """What `index_footprints` did and found."""

    table: str
    expression: str  # What SQL must search, to use the index.
    indexes_built: int
    unreadable: tuple[UnreadableFootprint, ...]
    foreign_tables: tuple[str, ...]  # Partitions on other servers, to be indexed there.


@database_errors
def index_footprints(
    table: str,
    column: str = "s_region",
    *,
    dsn: str | None = None,
    jobs: int = 1,
    lock_timeout_s: float = 0.25,
    progress: Progress = no_progress,
) -> FootprintIndexReport:
    """Indexes a column of STC-S, DALI's arrays or pgSphere's shapes, while the table is in use.

    Run it again to resume it, or to list the unreadable values afresh. `jobs` partitions are
    indexed at a time. Writers queue behind it for at most `lock_timeout_s` at a time.
    """
    workers, dsn = WorkerGroup(), resolve_dsn(dsn)
    locks = Locks(lock_timeout_s, math.inf, progress, workers)
    check_jobs(jobs)
    with workers.watch(connect_for_bulk(dsn)) as conn:
        found = find_table(conn, table)
        job = _Job(conn, found, found.column(column), locks)
        await_job_lock(conn, found.oid, workers, progress)
        members = find_members(conn, found)
        leaves = [member for member in members if member.stores_rows]
        done: list[Member] = []

        def index_leaf(leaf: Member) -> bool:
            with workers.watch(connect_for_bulk(dsn)) as own:
                is_new = locks.retry(leaf, lambda: job.index_leaf(own, leaf))
                own.execute(sql.SQL("ANALYZE {}").format(leaf.identifier))
            done.append(leaf)
            progress("indexing", len(done), len(leaves))
            return is_new

        progress("indexing", 0, len(leaves))
        built = sum(workers.run(index_leaf, leaves, jobs))
        for member in members:
            if member.kind == "p":
                job.index_parent(conn, member)
        return FootprintIndexReport(
            str(found),
            job.expression,
            built,
            tuple(value for leaf in leaves for value in job.unreadable(conn, leaf)),
            tuple(str(member) for member in members if member.kind == "f"),
        )


class _Job:
    def __init__(self, conn: Connection, table: Table, column: Column, locks: Locks) -> None:
        if table.kind in "vf":
            kind = "a view" if table.kind == "v" else "a foreign table"
            raise CatalogError(f"{table} is {kind}: index the table that holds its footprints")
        self._column, self._locks, self._schema = column, locks, extension_schema(conn)
        self._is_region = column.base_type == "htm_region"
        self.expression = sql.Identifier(column.name).as_string(conn)
        if self._is_region:
            return
        if column.base_type not in FOOTPRINT_TYPES:
            raise CatalogError(
                f"column {display_name(column.name)} of {table} is {column.type}; footprints are"
                " text, arrays of real or double precision, spoint, scircle, sbox or spoly"
            )
        require_extension(conn, "0.2.0", "indexing a column of footprints")
        prefix = sql.Identifier(self._schema).as_string(conn) + "."
        self.expression = indexed_footprint(self.expression, prefix)

    def _indexes(self, conn: Connection, member: Member) -> dict[TableName, bool]:
        """Whether each index of the expression is valid, whoever made it."""
        rows = fetch_rows(conn, _INDEXES, [member.oid, self._schema, self._column.name])
        return {TableName(member.schema, name): is_valid for name, is_valid in rows}

    def _create(self, member: Member) -> sql.Composed:
        return sql.SQL("CREATE INDEX {}ON {} USING gist ({})").format(
            sql.SQL("CONCURRENTLY " if member.stores_rows else ""),
            member.identifier,
            sql.SQL(self.expression),
        )

    def index_leaf(self, conn: Connection, leaf: Member) -> bool:
        """Whether an index had to be built."""
        # The lock waits out a build in progress, whose index would look abandoned.
        with self._locks.briefly(conn, leaf):
            indexes = self._indexes(conn, leaf)
        for index, is_valid in indexes.items():
            if not is_valid:
                drop = sql.SQL("DROP INDEX CONCURRENTLY IF EXISTS {}")
                conn.execute(drop.format(index.identifier))
        if any(indexes.values()):
            return False
        conn.execute(self._create(leaf))
        return True

    def index_parent(self, conn: Connection, parent: Member) -> None:
        """Adopts the partitions' indexes, so that later partitions get one too."""
        indexes = self._indexes(conn, parent)
        if not indexes:
            self._locks.alter(conn, parent, [self._create(parent)])
        elif not any(indexes.values()):
            # One made ON ONLY may own some of them, which a new one would build again, offline.
            rows = fetch_rows(
                conn, "SELECT inhrelid FROM pg_inherits WHERE inhparent = %s", [parent.oid]
            )
            attach = sql.SQL("ALTER INDEX {} ATTACH PARTITION {}")
            statements = [
                attach.format(next(iter(indexes)).identifier, index.identifier)
                for child in find_members(conn, find_table(conn, parent))
                if (child.oid,) in rows
                for index in list(self._indexes(conn, child))[:1]
            ]
            self._locks.alter(conn, parent, statements)

    def unreadable(self, conn: Connection, leaf: Member) -> list[UnreadableFootprint]:
        """They stand for the whole sky, so the index finds them among the few at both poles."""
        if self._is_region:
            return []
        key = [name for (name,) in fetch_rows(conn, _PRIMARY_KEY, [leaf.oid])] or ["ctid"]
        terms = sql.SQL(", ").join(
            sql.SQL("format('%I = %L', {}::text, {})").format(name, sql.Identifier(name))
            for name in key
        )
        query = sql.SQL("""
            SELECT concat_ws(' AND ', {terms}), left({column}::text, {length}),
                {htm}.htm_footprint_error({column})
            FROM ONLY {table} AS t
            WHERE {htm}.htm_in_region(0, 90, {region}) AND {htm}.htm_in_region(0, -90, {region})
                AND {htm}.htm_footprint_error({column}) IS NOT NULL
            ORDER BY {order}""").format(
            terms=terms,
            column=sql.Identifier(self._column.name),
            length=_QUOTED_CHARACTERS,
            htm=sql.Identifier(self._schema),
            table=leaf.identifier,
            region=sql.SQL(self.expression),
            order=sql.SQL(", ").join(sql.Identifier("t", name) for name in key),
        )
        return [UnreadableFootprint(str(leaf), *row) for row in fetch_rows(conn, query)]
