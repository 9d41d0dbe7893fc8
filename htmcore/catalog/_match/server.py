"""A crossmatch in PostgreSQL.

Most are one SELECT, or one on each shard. A one-to-one match, and one that gives the right side's
unmatched rows, must see all pairs first: those go by way of a temporary table, and name their rows
by key. Such a match runs in one snapshot, since an update moves a row and so changes its key.
"""

from __future__ import annotations

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import chain
from tempfile import TemporaryFile

import numpy as np
import psycopg
import pyarrow as pa
from psycopg import sql

from htmcore._columns import with_comment
from htmcore._db import (
    Connection,
    Progress,
    Table,
    TableName,
    comment_columns,
    connect,
    connect_for_bulk,
    copy_batches,
    copy_in,
    copy_out,
    extension_schema,
    find_table,
    identifiers,
    resolve_dsn,
    target_table,
)
from htmcore.catalog._match.citus import on_workers
from htmcore.catalog._match.measures import check_motions
from htmcore.catalog._match.one_to_one import choose_one_to_one
from htmcore.catalog._match.request import SEPARATION, Rules, SideRequest
from htmcore.catalog._match.shards import ShardedMatch
from htmcore.catalog._match.sides import (
    as_requested,
    column_comments,
    indexed_copy,
    is_indexed,
    sharded_over_servers,
    stored_side,
)
from htmcore.catalog._match.statement import Match, Side, named, places
from htmcore.catalog._results import Result, run_query
from htmcore.errors import CatalogError

_PAIRS = TableName("pg_temp", "_htm_pairs")
_LOSERS = TableName("pg_temp", "_htm_losers")
_SPOOL_BLOCK_BYTES = 1 << 20


def new_table(conn: Connection, into: str | None) -> TableName | None:
    target = None if into is None else target_table(conn, into)
    if isinstance(target, Table):
        raise CatalogError(f"table {target} already exists")
    return target


def match_on_server(
    left: SideRequest,
    right: SideRequest,
    rules: Rules,
    into: str | None,
    dsn: str | None,
    jobs: int,
    progress: Progress,
) -> Result | int:
    dsn = resolve_dsn(dsn)
    with ExitStack() as resources:
        conn = resources.enter_context(connect(dsn))
        target = new_table(conn, into)
        if needs_all_pairs := rules.needs_all_pairs:
            conn.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        asked = _asked_match(conn, left, right, rules, progress)
        match = asked
        if asked.left.is_on_citus or asked.right.is_on_citus:
            match = resources.enter_context(on_workers(conn, asked, jobs, progress))
        if match.citus_way is None:
            match = _runnable(conn, match, needs_all_pairs, progress)
        elif not match.left.is_on_citus and rules.unmatched != "drop":
            needs_all_pairs = True  # No one shard can tell that a broadcast row has no match.
        rows: sql.Composed | ShardedMatch
        if needs_all_pairs:
            resources.enter_context(conn.transaction())
            rows = _settle_pairs(conn, dsn, match, jobs, progress)
        else:
            rows = _rows(conn, dsn, match, progress)
        if target is None:
            return _to_result(conn, asked, rows, jobs, resources)
        return _to_table(conn, dsn, asked, rows, target, jobs)


def _asked_match(
    conn: Connection, left: SideRequest, right: SideRequest, rules: Rules, progress: Progress
) -> Match:
    whole_b = stored_side(conn, right, progress)
    whole_a = whole_b if left.reads_as(right) else stored_side(conn, left, progress)
    b, a = as_requested(conn, whole_b, right, rules), as_requested(conn, whole_a, left, rules)
    check_motions(rules, a.measures, b.measures)
    rules.names(a.columns, b.columns)
    ways = [(side.table.oid, side.stored_position, side.measures.motion) for side in (a, b)]
    is_self = ways[0] == ways[1]
    has_errors = left.error is not None or right.error is not None
    return Match(extension_schema(conn), a, b, rules, is_self, has_errors)


def _runnable(conn: Connection, match: Match, needs_keys: bool, progress: Progress) -> Match:
    """The match, with copies of the sides that lack a key or an index that it needs."""
    a, b = match.left, match.right
    is_searchable = not b.is_on_citus and (sharded_over_servers(conn, b) or is_indexed(conn, b))
    if match.is_self_match and not (b.key and is_searchable):
        copy = indexed_copy(conn, match.both_sides, "_htm_right_copy", progress)
        return replace(match, left=a.read_from(copy), right=b.read_from(copy))
    if a.is_on_citus or (needs_keys and not a.key):
        a = indexed_copy(conn, a, "_htm_copy", progress)
    if not (needs_keys or match.is_self_match or match.rules.best):
        a, b = replace(a, key=None), replace(b, key=None)
    if (needs_keys and not b.key) or not is_searchable:
        b = indexed_copy(conn, b, "_htm_right_copy", progress)
    return replace(match, left=a, right=b)


def _rows(
    conn: Connection, dsn: str, match: Match, progress: Progress
) -> sql.Composed | ShardedMatch:
    if layout := sharded_over_servers(conn, match.right):
        return ShardedMatch(conn, dsn, match, layout, progress)
    return match.select(match.left, [match.right])


def _settle_pairs(
    conn: Connection, dsn: str, match: Match, jobs: int, progress: Progress
) -> sql.Composed:
    """Stores the pairs, and returns the query that gives the match's rows."""
    rules = match.rules
    inner = replace(
        match,
        rules=Rules(
            rules.radius_deg,
            rules.best and not rules.one_to_one,
            sigma=rules.sigma,
            epoch=rules.epoch,
        ),
        shows_ranks=True,
    )
    if not rules.gives_pairs:
        inner = replace(inner, left=_no_output(match.left), right=_no_output(match.right))
    _store_pairs(conn, inner, _rows(conn, dsn, inner, progress), jobs)
    if rules.one_to_one:
        _drop_losers(conn, places(len(inner.names))[-1])
    conn.execute(sql.SQL("ANALYZE {} (a_key, a_ctid, b_key, b_ctid)").format(_PAIRS.identifier))

    parts = []
    if rules.gives_pairs:
        outputs = named(list(map(sql.Identifier, places(len(match.names)))), match.names)
        parts.append(sql.SQL("SELECT {} FROM {}").format(outputs, _PAIRS.identifier))
    sides = (match.left, "a", rules.unmatched), (match.right, "b", rules.right_unmatched)
    for side, alias, choice in sides:
        if choice != "drop":
            is_unmatched = (
                f"NOT EXISTS (SELECT FROM {_PAIRS} AS p WHERE p.{alias}_key = {alias}._htm_key"
                f" AND p.{alias}_ctid = {alias}._htm_ctid)"
            )
            parts.append(match.select_unpaired(side, alias, is_unmatched))
    return sql.SQL(" UNION ALL ").join(parts)


def _no_output(side: Side) -> Side:
    return replace(side, columns=[])


def _store_pairs(
    conn: Connection, match: Match, rows: sql.Composed | ShardedMatch, jobs: int
) -> None:
    table = _PAIRS.identifier
    conn.execute(sql.SQL("CREATE TABLE {} AS {}").format(table, match.select_nothing))
    conn.execute(sql.SQL("ALTER TABLE {} ADD n bigint GENERATED ALWAYS AS IDENTITY").format(table))
    if not isinstance(rows, ShardedMatch):
        columns = identifiers(match.output_names)
        conn.execute(sql.SQL("INSERT INTO {} ({}) {}").format(table, columns, rows))
        return
    # `conn` may have an upload to hand out meanwhile, so it takes the pairs only afterwards.
    with TemporaryFile() as spool, closing(rows.stream(copy_out, jobs)) as blocks:
        spool.writelines(blocks)
        spool.seek(0)
        copy_in(
            conn, _PAIRS, match.output_names, iter(partial(spool.read, _SPOOL_BLOCK_BYTES), b"")
        )


def _drop_losers(conn: Connection, separation: str) -> None:
    """Only the pairs that share a row with another come here, as four numbers each."""
    query = sql.SQL("""
        SELECT n, a, b, separation FROM (
            SELECT n, {} AS separation, dense_rank() OVER a AS a, dense_rank() OVER b AS b,
                count(*) OVER (a RANGE CURRENT ROW) + count(*) OVER (b RANGE CURRENT ROW) AS sharers
            FROM {}
            WINDOW a AS (ORDER BY a_ra, a_dec, a_key, a_ctid),
                b AS (ORDER BY b_ra, b_dec, b_key, b_ctid)
        ) AS p WHERE sharers > 2
    """).format(sql.Identifier(separation), _PAIRS.identifier)
    numbers, *pairs = (column.to_numpy() for column in run_query(conn, query).to_arrow().columns)
    losers = pa.table({"n": numbers[np.logical_not(choose_one_to_one(*pairs))]})
    conn.execute(sql.SQL("CREATE TABLE {} (n bigint)").format(_LOSERS.identifier))
    copy_batches(conn, _LOSERS.identifier, losers.schema, losers.to_batches())
    conn.execute(
        sql.SQL("ANALYZE {0}; DELETE FROM {1} AS p USING {0} AS l WHERE p.n = l.n").format(
            _LOSERS.identifier, _PAIRS.identifier
        )
    )


def _read_batches(conn: Connection, query: sql.Composed) -> Generator[pa.RecordBatch, None, None]:
    with run_query(conn, query) as result:
        yield from result.batches()


def _noted_fields(conn: Connection, match: Match) -> list[pa.Field]:
    shown = [match.left] * (match.rules.right_unmatched != "only")
    shown += [match.right] * (match.rules.unmatched != "only")
    comments = [comment for side in shown for comment in column_comments(conn, side)]
    with run_query(conn, match.select_nothing) as nothing:
        fields = list(map(with_comment, nothing.schema, comments))
    if match.rules.gives_pairs:
        fields.append(SEPARATION.with_name(match.names[-1]))
    return fields


def _to_result(
    conn: Connection,
    match: Match,
    rows: sql.Composed | ShardedMatch,
    jobs: int,
    resources: ExitStack,
) -> Result:
    fields = _noted_fields(conn, match)
    if isinstance(rows, ShardedMatch):
        batches = resources.enter_context(closing(rows.stream(_read_batches, jobs)))
    else:
        batches = resources.enter_context(closing(_read_batches(conn, rows)))
    # The values of a `numeric` column decide its type, so the first rows settle the schema.
    if (first := next(batches, None)) is not None:
        fields = list(map(pa.Field.with_type, fields, first.schema.types))

    def alike() -> Generator[pa.RecordBatch, None, None]:
        for batch in chain([] if first is None else [first], batches):
            for field, kind in zip(fields, batch.schema.types, strict=True):
                if field.type != kind:
                    raise CatalogError(
                        f'column "{field.name}" holds whole numbers too long for a double:'
                        " write the match to a table"
                    )
            yield batch

    return Result(pa.schema(fields), alike(), resources.pop_all().close)


def _to_table(
    conn: Connection,
    dsn: str,
    match: Match,
    rows: sql.Composed | ShardedMatch,
    target: TableName,
    jobs: int,
) -> int:
    notes = pa.schema(_noted_fields(conn, match))
    if not isinstance(rows, ShardedMatch):
        with conn.transaction():
            create = sql.SQL("CREATE TABLE {} AS {}").format(target.identifier, rows)
            count = conn.execute(create).rowcount
            comment_columns(conn, target.identifier, notes)
    else:
        # `conn` may have an upload to hand out meanwhile, so another connection writes. Only `conn`
        # can see the upload's column types, though.
        conn.execute(
            sql.SQL("CREATE TABLE {} AS {}").format(_PAIRS.identifier, match.select_nothing)
        )
        columns = sql.SQL(", ").join(
            column.definition for column in find_table(conn, _PAIRS.name).columns
        )
        with (
            connect_for_bulk(dsn) as writer,
            writer.transaction(),
            closing(rows.stream(copy_out, jobs)) as blocks,
        ):
            writer.execute(sql.SQL("CREATE TABLE {} ({})").format(target.identifier, columns))
            comment_columns(writer, target.identifier, notes)
            count = copy_in(writer, target, match.names, blocks, freeze=True)
    conn.execute(sql.SQL("ANALYZE {}").format(target.identifier))
    return count
