"""The health of each table that holds positions."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

import psycopg

from htmcore._db import (
    DEFAULT_ID_COLUMN,
    Connection,
    IdColumn,
    Table,
    fetch_rows,
    fetch_value,
    find_distribution,
    find_positions,
    id_sources,
    one_line,
    table_by_oid,
)
from htmcore._names import display_name
from htmcore.catalog._backfill.ledger import Ledger, block_count
from htmcore.catalog._backfill.verify import IdCounts, count_ids
from htmcore.catalog._doctor.citus import shard_states
from htmcore.catalog._doctor.findings import Finding
from htmcore.catalog._doctor.sample import sampled
from htmcore.errors import CatalogError, ServerError

# A table of fewer pages is searched quickly however it is indexed or ordered.
_SMALL_PAGES = 32
_STALE_SHARE = 0.2
_ORDERED_CORRELATION = 0.5

_TABLES = """
    SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'm') AND relpersistence <> 't' AND relispopulated
      AND nspname !~ '^pg_|^information_schema$'
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid
          AND deptype = 'e')
    ORDER BY nspname, relname
"""

# An index is ours if its first key is the id column, a region, or a call of one of our functions.
_INDEXES = """
    SELECT indexrelid::regclass::text, indisvalid, coalesce(attname = %(column)s
        OR e.extname <> 'q3c', false),
        e.extname, CASE WHEN indkey[0] = 0 THEN indexrelid ELSE indrelid END, coalesce(attname, ''),
        EXISTS (SELECT FROM pg_stat_progress_create_index WHERE index_relid = indexrelid)
    FROM pg_index
    LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
    LEFT JOIN LATERAL (
        SELECT extname FROM pg_depend used
        JOIN pg_depend member ON (member.classid, member.objid) = (used.refclassid, used.refobjid)
        JOIN pg_extension ON pg_extension.oid = member.refobjid AND member.deptype = 'e'
        WHERE used.classid = 'pg_class'::regclass AND used.objid = indexrelid
          AND extname IN ('htm', 'htm_skyserver', 'htm_q3c', 'q3c') LIMIT 1) e ON true
    WHERE indrelid = %(table)s ORDER BY indisvalid DESC, indexrelid
"""


@dataclass(frozen=True)
class _Index:
    name: str
    is_valid: bool
    is_ours: bool
    extension: str | None
    statistics_oid: int  # of the relation that has the first key's statistics
    column: str  # empty for an expression
    is_being_built: bool


def _backfill(table: Table, *flags: str) -> str:
    return shlex.join(["htmcore", "backfill", str(table), *flags])


def _id_column(conn: Connection, table: Table, schema: str) -> tuple[IdColumn | None, bool]:
    """The table's id column if it has one, and whether it has a position at all."""
    for source in id_sources(conn, table.oid):
        if source.column is not None:
            return IdColumn(schema, source.ra, source.dec, source.column), True
    try:
        at = find_positions(conn, table, None, None)
    except CatalogError:
        return None, False
    stored = table.optional_column(DEFAULT_ID_COLUMN)
    is_id = not at.is_computed and stored is not None and stored.base_type == "int8"
    return (IdColumn(schema, at.ra, at.dec, stored.name) if stored and is_id else None), True


def _examine_upkeep(conn: Connection, table: Table) -> Iterator[Finding]:
    is_partition = fetch_value(
        conn, "SELECT relispartition FROM pg_class WHERE oid = %s", [table.oid]
    )
    is_unproven = any(s.kind == "check" and not s.is_valid for s in id_sources(conn, table.oid))
    if Ledger(table).exists(conn) or (is_unproven and not is_partition):
        problem = "its backfill is unfinished, or still running, so searches do not use its ids"
        yield Finding("warning", "unfinished_backfill", str(table), problem, _backfill(table))
    disabled = """SELECT tgname FROM pg_trigger JOIN pg_proc ON pg_proc.oid = tgfoid
        WHERE tgrelid = %s AND prosrc = 'pghtm_set_id' AND tgenabled IN ('D', 'R')"""
    for (trigger,) in fetch_rows(conn, disabled, [table.oid]):
        problem = (
            "its id trigger is disabled, so a row that comes without its id is refused or lost"
        )
        cure = f"ALTER TABLE {table} ENABLE ALWAYS TRIGGER {display_name(trigger)}"
        yield Finding("error", "disabled_trigger", str(table), problem, cure)


def _examine_ids(conn: Connection, table: Table, column: IdColumn) -> Iterator[Finding]:
    counts = IdCounts(*count_ids(conn, sampled(conn, table), column))
    if counts.wrong or counts.missing:
        rows = (
            counts.right
            + counts.without_position
            + counts.missing
            + counts.neighbour
            + counts.wrong
        )
        problem = (
            f"of {rows:,} sampled rows, {counts.wrong:,} have a wrong"
            f" {display_name(column.name)} and"
            f" {counts.missing:,} have none, so a search through that column misses them"
        )
        cure = _backfill(table, "--column", column.name, "--overwrite")
        if find_distribution(conn, table.oid):
            name, value = display_name(column.name), column.expression().as_string(conn)
            cure = f"UPDATE {table} SET {name} = {value} WHERE {name} IS DISTINCT FROM {value}"
        yield Finding("error", "wrong_ids", str(table), problem, cure)


def _examine_statistics(conn: Connection, table: Table, index: _Index) -> Iterator[Finding]:
    found = fetch_rows(
        conn,
        """SELECT correlation FROM pg_stats
           JOIN pg_class c ON relname = tablename AND relnamespace =
               quote_ident(schemaname)::regnamespace
           JOIN pg_attribute a ON attrelid = c.oid AND a.attname = pg_stats.attname
           WHERE c.oid = %s AND NOT inherited AND (a.attname = %s OR relkind = 'i'
               AND attnum = 1)""",
        [index.statistics_oid, index.column],
    )
    # ANALYZE and VACUUM both note the table's size, so after a VACUUM only the counters can tell.
    [(pages, has_changed, can_see)] = fetch_rows(
        conn,
        """SELECT relpages, n_mod_since_analyze > %s * reltuples AND
               greatest(last_vacuum, last_autovacuum) > greatest(last_analyze, last_autoanalyze),
               pg_has_role(relowner, 'USAGE')
           FROM pg_class JOIN pg_stat_all_tables ON relid = oid WHERE oid = %s""",
        [_STALE_SHARE, table.oid],
    )
    has_grown = block_count(conn, table) > (1 + _STALE_SHARE) * pages
    is_stale = (can_see and not found) or has_grown or has_changed
    yield from _judge_statistics(table, index, is_stale, found[0][0] if found else None)


def _examine_shards(conn: Connection, table: Table, index: _Index) -> Iterator[Finding]:
    shards = shard_states(conn, table, index.name)
    if lacking := sum(not shard.has_index for shard in shards):
        problem = f"{lacking} of its {len(shards)} shards lack a valid {index.name}"
        cure = f"DROP INDEX CONCURRENTLY {index.name}, then run {_backfill(table)}"
        yield Finding("warning", "missing_index", str(table), problem, cure)
    elif (pages := sum(shard.pages for shard in shards)) >= _SMALL_PAGES:
        owns = "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = %s"
        known = [shard.correlation for shard in shards if shard.correlation is not None]
        has_grown = pages > (1 + _STALE_SHARE) * sum(shard.pages_at_analysis for shard in shards)
        is_stale = has_grown or (not known and fetch_value(conn, owns, [table.oid]))
        yield from _judge_statistics(table, index, is_stale, median(known) if known else None)


def _judge_statistics(
    table: Table, index: _Index, is_stale: bool, correlation: float | None
) -> Iterator[Finding]:
    if is_stale:
        problem = "the statistics of its ids are missing or old, so plans rest on wrong row counts"
        yield Finding("warning", "stale_statistics", str(table), problem, f"ANALYZE {table}")
    elif correlation is not None and abs(correlation) < _ORDERED_CORRELATION:
        problem = (
            f"its rows are far from id order (correlation {correlation:.2f}), so a search reads"
            " about a page for each row"
        )
        cure = f"CLUSTER {table} USING {index.name.rpartition('.')[2]}; ANALYZE {table}"
        yield Finding("note", "unordered", str(table), problem, cure)


def _examine_table(conn: Connection, table: Table, schema: str) -> Iterator[Finding]:
    column, has_position = _id_column(conn, table, schema)
    wanted = {"table": table.oid, "column": column.name if column else None}
    indexes = [_Index(*row) for row in conn.execute(_INDEXES, wanted)]
    ours = [index for index in indexes if index.is_ours]
    for index in ours:
        if not index.is_valid and not index.is_being_built:
            cure = (
                f"REINDEX INDEX CONCURRENTLY {index.name}"
                if table.kind != "p"
                else _backfill(table)
            )
            problem = f"the index is invalid, so no search of {table} uses it"
            yield Finding("warning", "invalid_index", index.name, problem, cure)

    upkeep = list(_examine_upkeep(conn, table))
    yield from upkeep
    if table.kind == "p" or any(finding.kind == "unfinished_backfill" for finding in upkeep):
        return
    is_large = block_count(conn, table) >= _SMALL_PAGES
    has_q3c = any(index.extension == "q3c" for index in indexes)
    if has_position and not ours and not has_q3c and (is_large or column is not None):
        cure = (
            _backfill(table)
            if column is None
            else f"CREATE INDEX CONCURRENTLY ON {table} ({display_name(column.name)})"
        )
        problem = "it has positions and no index on their ids, so every search reads it whole"
        yield Finding("warning", "missing_index", str(table), problem, cure)
    if column is not None:
        yield from _examine_ids(conn, table, column)
    on_ids = [i for i in ours if i.is_valid and (i.extension is None or not i.column)]
    if has_position and on_ids and find_distribution(conn, table.oid):
        yield from _examine_shards(conn, table, on_ids[0])
    elif is_large and has_position and on_ids:
        yield from _examine_statistics(conn, table, on_ids[0])


def examine_tables(conn: Connection) -> Iterator[Finding]:
    schema = fetch_value(
        conn,
        (
            "SELECT nspname FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace"
            " WHERE extname = 'htm'"
        ),
    )
    for (oid,) in fetch_rows(conn, _TABLES) if schema is not None else []:
        table = table_by_oid(conn, oid)
        try:
            yield from _examine_table(conn, table, schema)
        except (psycopg.errors.InsufficientPrivilege, psycopg.errors.LockNotAvailable) as error:
            cure = "run this again as its owner, when it is not locked"
            yield Finding("note", "not_examined", str(table), one_line(error), cure)
        except ServerError as error:
            cure = "run this again as its owner, when its workers are up"
            yield Finding("note", "not_examined", str(table), str(error), cure)
