"""Splitting a table into shards.

The sharded table is built under a working name and takes its real one in a last transaction, so a
failure changes nothing that users see. Its partitions are defined first, and so say what to remove.
"""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import psycopg
from psycopg import sql

from htmcore._arguments import argument
from htmcore._db import (
    DEFAULT_ID_COLUMN,
    Connection,
    IdColumn,
    Progress,
    Server,
    Table,
    TableName,
    WorkerGroup,
    await_job_lock,
    check_jobs,
    connect_for_bulk,
    copy_between,
    database_errors,
    distributed_parts,
    extension_schema,
    fetch_value,
    find_members,
    find_positions,
    find_table,
    identifiers,
    no_progress,
    optional_table,
    resolve_dsn,
    target_table,
)
from htmcore._names import derived_name
from htmcore.catalog._sharding import definition
from htmcore.catalog._sharding.layout import (
    ALL_IDS,
    Layout,
    Shard,
    equal_ranges,
    find_layout,
    holds,
)
from htmcore.catalog._sharding.servers import create_schema, prepare_server
from htmcore.errors import CatalogError, CatalogWarning, HtmError, InvalidValueError

MAX_SHARDS = 1000
# Past this many rows a shard, the bounds come from a sample: the counts then differ by about 0.3%.
_SAMPLE_ROWS_PER_SHARD = 100_000
# A session queued for an exclusive lock on the source waits for us, and our readers would for it.
_FAIL_RATHER_THAN_QUEUE = "SET lock_timeout = '30s'"


@dataclass(frozen=True)
class ShardInfo:
    """One shard. It holds the ids from `lo` to `hi` inclusive, or the rows with no id."""

    table: str  #: Its name on its own server.
    server: str | None  #: The foreign server's name, or None for a local partition.
    lo: int | None
    hi: int | None
    rows: int


@dataclass(frozen=True)
class ShardReport:
    """What `shard` made."""

    table: str
    original: str  #: Where the unsharded rows still are.
    shards: tuple[ShardInfo, ...]


def _count(conn: Connection, table: TableName) -> int:
    return int(fetch_value(conn, sql.SQL("SELECT count(*) FROM {}").format(table.identifier)))


def _equal_ranges(conn: Connection, source: Table, key: sql.Composable, count: int) -> list[range]:
    share = _SAMPLE_ROWS_PER_SHARD * count / max(1, _count(conn, source))
    ranges = equal_ranges(conn, source.identifier, key, count, share)
    if len(ranges) < count:
        raise CatalogError(f"{source} has too few different positions to make {count} shards")
    return ranges


def _discard(conn: Connection, dsn: str, parent: TableName) -> None:
    """Removes an unfinished sharded table, with its tables on other servers."""
    if (table := optional_table(conn, parent)) is None:
        return
    drop = sql.SQL("DROP TABLE IF EXISTS {}")
    layout = find_layout(conn, table)
    for part in layout.shards if layout else ():
        if part.server:
            with part.connect(dsn) as there:
                there.execute(drop.format(part.table.identifier))
    conn.execute(drop.format(parent.identifier))


def _add_partitions(
    conn: Connection, parent: TableName, stem: str, places: list[tuple[range, Server | None]]
) -> None:
    # Names must not meet those of an earlier sharding, here or on a server that others use too.
    token = secrets.token_hex(3)

    def add(label: str, bounds: sql.Composable, server: Server | None) -> None:
        name = sql.Identifier(parent.schema, derived_name("", stem, f"_{label}_{token}"))
        table = sql.SQL("TABLE {} PARTITION OF {} {}").format(name, parent.identifier, bounds)
        if server is None:
            conn.execute(sql.SQL("CREATE {}").format(table))
            return
        conn.execute(
            sql.SQL("CREATE FOREIGN {} SERVER {} OPTIONS (schema_name {}, table_name {})").format(
                table,
                sql.Identifier(server.name),
                parent.schema,
                derived_name("", stem, f"_shard{label}_{token}"),
            )
        )

    for number, (ids, server) in enumerate(places):
        bounds = sql.SQL("FOR VALUES FROM ({}) TO ({})").format(
            sql.SQL("MINVALUE") if ids.start == ALL_IDS.start else ids.start,
            sql.SQL("MAXVALUE") if ids.stop == ALL_IDS.stop else ids.stop,
        )
        add(str(number), bounds, server)
    add("no_id", sql.SQL("DEFAULT"), None)


def _fill(
    conn: Connection,
    dsn: str,
    source: Table,
    layout: Layout,
    key: sql.Composable,
    indexes: list[tuple[bool, str]],
    is_empty: bool,
    jobs: int,
    progress: Progress,
) -> dict[Shard, int]:
    """Copies each shard's rows in id order, then indexes them. Returns the counts."""
    names = [
        c.name for c in layout.table.columns if not c.is_generated and c.name != layout.id.name
    ]
    columns = [*names, layout.id.name]
    remote_definition = definition.remote_definition(conn, layout.table)
    workers, counts = WorkerGroup(), {}

    def fill_shard(part: Shard) -> None:
        rows = sql.SQL("SELECT {}, {} FROM {} WHERE {} ORDER BY {}").format(
            identifiers(names),
            key,
            source.identifier,
            sql.SQL("false") if is_empty else holds(part.ids, key),
            len(columns),
        )
        with workers.watch(part.connect(dsn)) as there, there.transaction():
            if part.server is None:
                there.execute(_FAIL_RATHER_THAN_QUEUE)
                insert = sql.SQL("INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE {}")
                insert_rows = insert.format(part.table.identifier, identifiers(columns), rows)
                count = there.execute(insert_rows).rowcount
            else:
                there.execute(
                    sql.SQL("CREATE TABLE {} ({}, CHECK ({} IS NOT NULL AND {}))").format(
                        part.table.identifier,
                        remote_definition,
                        layout.id.identifier,
                        holds(part.ids, layout.id.identifier),
                    )
                )
                with workers.watch(connect_for_bulk(dsn)) as here:
                    here.execute(_FAIL_RATHER_THAN_QUEUE)
                    count = copy_between(here, rows, there, part.table, columns, freeze=True)
                there.execute(layout.id.add_trigger(part.table))
            for index in indexes:
                there.execute(definition.create_index(part.table, index))
            there.execute(sql.SQL("ANALYZE {}").format(part.table.identifier))
        counts[part] = count
        progress("filling shards", len(counts), len(layout.shards))

    for server in layout.servers:
        with server.open(connect_for_bulk) as there:
            create_schema(there, layout.table.schema)
    workers.run(fill_shard, layout.shards, jobs)
    return counts


def _places(
    conn: Connection, shards: int | None, servers: Sequence[str], like: str | None
) -> tuple[list[range] | None, list[Server | None]]:
    """The ranges if they are settled already, and each shard's server."""
    if like is not None:
        if shards is not None or servers:
            raise InvalidValueError(
                f"{argument('like')} takes its shards and servers from the other table"
            )
        if (model := find_layout(conn, find_table(conn, like))) is None:
            raise CatalogError(f"{like} is not sharded")
        return [ids for ids, _ in model.ranged], [part.server for _, part in model.ranged]
    if shards is None and not servers:
        raise InvalidValueError(
            f"say how to shard the table: pass {argument('shards')},"
            f" {argument('servers', flag='server')} or {argument('like')}"
        )
    count, least = len(servers) if shards is None else shards, max(1, len(servers))
    if not least <= count <= MAX_SHARDS:
        raise InvalidValueError(f"shards must be from {least} to {MAX_SHARDS}, not {count}")
    hosts = [prepare_server(conn, text, number) for number, text in enumerate(servers, 1)]
    # Dealt out in turn, so that a query over neighbouring shards has several servers work on it.
    return None, [hosts[number % len(hosts)] if hosts else None for number in range(count)]


def _final_names(
    conn: Connection, source: Table, into: str | None, is_empty: bool
) -> tuple[TableName, TableName]:
    """The names that the sharded table and the original will have."""
    if into is not None:
        if isinstance(name := target_table(conn, into), Table):
            raise CatalogError(f"table {name} already exists")
        return name, source
    if is_empty:
        raise InvalidValueError(
            f"an empty sharded table needs a name of its own: pass {argument('into')}"
        )
    original = TableName(source.schema, derived_name("", source.name, "_unsharded"))
    if optional_table(conn, original):
        raise CatalogError(
            f"{original} is in the way of the original: drop it, or pass {argument('into')}"
        )
    if attached := definition.attached_objects(conn, source):
        raise CatalogError(
            f"a sharded table cannot take over from {source}, which has {', '.join(attached)}; "
            f"pass {argument('into')} to shard a copy"
        )
    return source, original


def _rename(conn: Connection, table: TableName, name: str) -> None:
    conn.execute(
        sql.SQL("ALTER TABLE {} RENAME TO {}").format(table.identifier, sql.Identifier(name))
    )


@database_errors
def shard(
    table: str,
    *,
    dsn: str | None = None,
    shards: int | None = None,
    servers: Sequence[str] = (),
    like: str | None = None,
    into: str | None = None,
    empty: bool = False,
    ra: str | None = None,
    dec: str | None = None,
    jobs: int = 4,
    progress: Progress | None = None,
) -> ShardReport:
    """Splits `table` into ranges of ids with equal row counts. Writers wait; readers go on.

    The shards are local partitions, or are dealt out over `servers`: connection strings or the
    names of foreign servers, by default one shard each. `like` copies another sharded table's
    ranges and servers, which makes matches between the two fastest.

    The sharded table takes over the name, and the original is kept as `<table>_unsharded`. With
    `into` it gets that name instead; with `empty` too, `table` is only a sample for the ranges.
    """
    dsn, report = resolve_dsn(dsn), progress or no_progress
    check_jobs(jobs)
    with connect_for_bulk(dsn) as conn:
        await_job_lock(conn, find_table(conn, table).oid, WorkerGroup(), report)
        source = find_table(conn, table)
        if source.kind not in "rp":
            raise CatalogError(f"{source} is not a table; copy its rows into one first")
        if distributed_parts(conn, source):
            raise CatalogError(f"Citus distributes {source}, so it has shards already")
        at = find_positions(conn, source, ra, dec)
        if at.is_computed:
            raise CatalogError(f"the position in {source} is an expression; shards need columns")
        if at.id_column is None and source.optional_column(DEFAULT_ID_COLUMN):
            raise CatalogError(f"{source} has ids that nothing checks; backfill it first")
        column = IdColumn(extension_schema(conn), at.ra, at.dec, at.id_column or DEFAULT_ID_COLUMN)
        key = column.identifier if at.id_column else column.expression()
        final, original = _final_names(conn, source, into, empty)
        ranges, hosts = _places(conn, shards, servers, like)
        report("choosing ranges", 0, None)
        places = list(
            zip(ranges or _equal_ranges(conn, source, key, len(hosts)), hosts, strict=True)
        )
        indexes = definition.index_definitions(conn, source, column)
        if any(is_unique for is_unique, _ in indexes):
            warnings.warn(
                f"the unique keys of {source} will hold within each shard only",
                CatalogWarning,
                stacklevel=3,
            )

        working = TableName(final.schema, f"_htm_sharding_{source.oid}")
        _discard(conn, dsn, working)
        try:
            with conn.transaction():
                definition.create_parent(conn, source, working, column)
                _add_partitions(conn, working, final.name, places)
            layout = find_layout(conn, find_table(conn, working))
            assert layout is not None
            with conn.transaction():
                conn.execute(sql.SQL("LOCK {} IN SHARE MODE").format(source.identifier))
                counts = _fill(conn, dsn, source, layout, key, indexes, empty, jobs, report)
                report("publishing", 0, None)
                _check_counts(conn, source, layout, 0 if empty else _count(conn, source))
                _publish(conn, source, layout, indexes, final, original)
        except BaseException:
            # What cannot be removed now is removed by the next attempt.
            with suppress(psycopg.Error, HtmError):
                _discard(conn, dsn, working)
            raise
    return ShardReport(
        str(final), str(original), tuple(_describe(part, counts[part]) for part in layout.shards)
    )


def _check_counts(conn: Connection, source: Table, layout: Layout, rows: int) -> None:
    """Read through postgres_fdw, so it also proves that the coordinator reaches the same shards."""
    found = sum(_count(conn, part) for part in find_members(conn, layout.table)[:-1])
    if found != rows:
        raise CatalogError(f"the shards hold {found:,} rows where {source} has {rows:,}")


def _publish(
    conn: Connection,
    source: Table,
    layout: Layout,
    indexes: list[tuple[bool, str]],
    final: TableName,
    original: TableName,
) -> None:
    parent, takes_over = layout.table, original is not source
    conn.execute(layout.id.add_trigger(parent))
    if not layout.servers:
        conn.execute(sql.SQL("ANALYZE {}").format(parent.identifier))
    if takes_over:
        definition.carry_rights(conn, source, parent, find_members(conn, parent)[:-1])
    definition.carry_sequences(conn, source, parent, adopt=takes_over)
    if takes_over:
        _rename(conn, source, original.name)
    _rename(conn, parent, final.name)
    # These adopt the local shards' indexes. A unique one cannot span shards.
    for is_unique, text in indexes:
        if not is_unique:
            conn.execute(definition.create_index(final, (is_unique, text)))


def _describe(part: Shard, rows: int) -> ShardInfo:
    lo, hi = (None, None) if part.ids is None else (part.ids[0], part.ids[-1])
    return ShardInfo(str(part.table), part.server.name if part.server else None, lo, hi, rows)
