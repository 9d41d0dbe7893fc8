"""A crossmatch of tables that Citus distributes, run on its workers by way of the coordinator.

Citus joins on the workers only rows that lie together, so some must move. There are three ways.

- Broadcast. A small side is copied to a temporary table, which Citus sends to each shard of the
  other. The other is read in place, by its index.
- Deal. Two large sides are copied to a pair of scratch tables, with a range of ids in each shard.
  As in shards.py, a left row goes to the one range that holds its id, and a right row to every
  range within reach of it.
- Gather. What is left is copied to the coordinator, and matched there.

Citus has no snapshot across statements, in which keys would stay true. So the rows of a
distributed table are taken in one statement only, and later ones read the copy.
"""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
from psycopg import pq, sql

from htmcore._db import (
    Connection,
    Progress,
    TableName,
    distributed_parts,
    fetch_value,
    shard_rows,
)
from htmcore.catalog._match.margin import ids_near
from htmcore.catalog._match.sides import create_like, indexed_copy
from htmcore.catalog._match.statement import IS_HOME, PART, Match, Side
from htmcore.catalog._sharding.layout import equal_ranges
from htmcore.errors import CatalogWarning

# So many rows are broadcast in less time than scratch tables take to make.
_FEW_ROWS = 5000
_SAMPLE_ROWS_PER_PART = 2000
# Every shard parses the margins' bounds, so they are fitted as for a share of the rows, to a limit.
_FITTED_SHARE, _MOST_FITTED_ROWS = 1 / 16, 1_000_000


@contextmanager
def on_workers(conn: Connection, match: Match, jobs: int, progress: Progress) -> Iterator[Match]:
    """The match with its rows moved so that Citus can run it; or, to gather, just as it was.

    Scratch tables are never committed, so a match that is killed leaves none.
    """
    conn.execute("SET citus.max_intermediate_result_size = -1")
    sides = [match.left, match.right]
    rows = [_estimated_rows(conn, side) for side in sides]
    if not _is_lopsided(conn, sides, rows):  # Then both will be read whole in any case.
        count = sql.SQL("SELECT count(*) FROM ({}) AS s")
        rows = [
            fetch_value(conn, count.format(side.select)) if side.conditions else estimate
            for side, estimate in zip(sides, rows, strict=True)
        ]
    if match.is_self_match:
        rows = [max(rows)] * 2
    if _is_lopsided(conn, sides, rows):
        yield _broadcast(conn, match, rows[0] <= rows[1], progress)
    elif not all(side.key for side in sides) or not (schema := _scratch_schema(conn)):
        message = "the match runs on the coordinator alone, with a copy of each distributed table"
        warnings.warn(message, CatalogWarning, stacklevel=1)
        yield match
    else:
        with conn.transaction():
            dealer = _Dealer(conn, match, schema, rows[1], jobs, progress)
            yield dealer.dealt()
            if conn.info.transaction_status == pq.TransactionStatus.INTRANS:
                for table in dealer.tables:
                    conn.execute(sql.SQL("DROP TABLE {}").format(table.identifier))


def _estimated_rows(conn: Connection, side: Side) -> int:
    if side.is_on_citus:
        return sum(shard_rows(conn, oid) for oid in distributed_parts(conn, side.table))
    explain = sql.SQL("EXPLAIN (FORMAT json) SELECT FROM {}").format(side.source.identifier)
    return int(fetch_value(conn, explain)[0]["Plan"]["Plan Rows"])


def _is_lopsided(conn: Connection, sides: list[Side], rows: list[int]) -> bool:
    """Whether reading the smaller side once for each shard costs less than moving the larger."""
    query = "SELECT count(*) FROM pg_dist_shard WHERE logicalrelid::oid = ANY (%s::oid[])"
    larger = sides[rows[0] <= rows[1]]
    shards: int = fetch_value(conn, query, [distributed_parts(conn, larger.table)])
    return min(rows) <= _FEW_ROWS or min(rows) * max(shards, 1) <= max(rows)


def _broadcast(conn: Connection, match: Match, is_left_small: bool, progress: Progress) -> Match:
    rules = match.rules
    if is_left_small:
        large = match.right
        is_read_once = rules.right_unmatched == "drop"
        has_key = bool(large.key) or not rules.one_to_one
    else:
        large = match.left
        is_read_once = rules.unmatched == "drop" or not rules.needs_all_pairs
        has_key = bool(large.key) or not (rules.best or rules.one_to_one)
    if match.is_self_match or not (large.is_on_citus and is_read_once and has_key):
        return match
    small = match.left if is_left_small else match.right
    if not small.source.schema.startswith("pg_temp"):
        small = indexed_copy(conn, small, "_htm_copy", progress)
    a, b = (small, large) if is_left_small else (large, small)
    return replace(match, left=a, right=b, citus_way="broadcast")


def _scratch_schema(conn: Connection) -> str | None:
    query = """SELECT name FROM unnest(current_schemas(false)) AS name
               WHERE name !~ '^pg_' AND has_schema_privilege(name, 'CREATE')
                 AND name NOT IN (SELECT nspname FROM pg_namespace
                                  JOIN pg_dist_schema ON schemaid = oid)"""
    name: str | None = fetch_value(conn, query)
    return name


def _rounded(ranges: list[range]) -> list[range]:
    """Ends move by at most an eighth of a range, to those of large trixels: margins are simpler."""
    cuts = [ranges[0].start]
    for before, after in pairwise(ranges):
        step = 1 << max(min(len(before), len(after)).bit_length() - 4, 0)
        cuts.append(after.start // step * step)
    return [range(lo, hi) for lo, hi in pairwise([*cuts, ranges[-1].stop])]


class _Dealer:
    def __init__(
        self,
        conn: Connection,
        match: Match,
        schema: str,
        right_rows: int,
        jobs: int,
        progress: Progress,
    ) -> None:
        self._conn, self._match, self._schema, self._progress = conn, match, schema, progress
        self.tables: list[TableName] = []
        workers = "SELECT count(*) FROM pg_dist_node WHERE isactive AND shouldhaveshards"
        wanted = jobs * max(fetch_value(conn, workers), 1)
        ranges = equal_ranges(
            conn,
            sql.SQL("({}) AS s").format(match.right.select),
            match.right.id_in_select(match.extension_schema),
            wanted,
            _SAMPLE_ROWS_PER_PART * wanted / max(right_rows, 1),
        )
        self._ranges = _rounded(ranges)
        self._fitted_rows = min(int(_FITTED_SHARE * right_rows / len(ranges)), _MOST_FITTED_ROWS)

    def dealt(self) -> Match:
        match = self._match
        near = [ids_near(ids, match.reach_deg, self._fitted_rows) for ids in self._ranges]
        if match.is_self_match:
            copy = self._deal(match.both_sides, near)
            a, b = (side.read_from(copy) for side in (match.left, match.right))
        else:
            b = self._deal(match.right, near)
            a = self._deal(match.left, [[ids] for ids in self._ranges])
        return replace(match, left=a.where(sql.Identifier(IS_HOME)), right=b, citus_way="deal")

    def _create(self, side: Side) -> TableName:
        conn, table = self._conn, TableName(self._schema, f"_htm_match_{secrets.token_hex(6)}")
        create_like(conn, table, side)
        conn.execute(sql.SQL("ALTER TABLE {} SET UNLOGGED").format(table.identifier))
        like, count = (str(self.tables[0]), None) if self.tables else ("none", len(self._ranges))
        conn.execute(
            "SELECT create_distributed_table(%s, %s, colocate_with => %s, shard_count => %s)",
            [table.identifier.as_string(), PART, like, count],
        )
        self.tables.append(table)
        return table

    def _part_numbers(self, table: TableName) -> list[int]:
        """For each shard, a number that Citus hashes to it."""
        query = """SELECT array_agg(n ORDER BY shard) FROM (
                       SELECT get_shard_id_for_distribution_column(%s, n) AS shard, min(n) AS n
                       FROM generate_series(1, %s::int) AS n GROUP BY 1) AS firsts"""
        values = [table.identifier.as_string(), 50 * len(self._ranges)]
        numbers: list[int] = fetch_value(self._conn, query, values)
        return numbers

    def _deal(self, side: Side, wanted: list[list[range]]) -> Side:
        """Copies each row to every part that wants its id. One with no id goes to the first."""
        self._progress(f"dealing {side.table} out to the workers", 0, None)
        copy = side.with_columns({PART: "integer", IS_HOME: "boolean"})
        table = self._create(copy)
        numbers = self._part_numbers(table)
        # Bucket i is the ids from bounds[i - 1] up to bounds[i], and no range ends inside one.
        spans = [self._ranges, *wanted]
        bounds = np.unique([end for each in spans for ids in each for end in (ids.start, ids.stop)])

        def buckets(ids: range) -> range:
            return range(*np.searchsorted(bounds, [ids.start, ids.stop], side="right"))

        routes = [(0, numbers[0], True)]
        for number, own, near in zip(numbers, self._ranges, wanted, strict=True):
            home = buckets(own)
            routes += [(bucket, number, bucket in home) for ids in near for bucket in buckets(ids)]
        self._conn.execute(
            sql.SQL("""
                INSERT INTO {} SELECT s.*, r.part, r.is_home FROM ({}) AS s
                JOIN unnest({}::int[], {}::int[], {}::bool[]) AS r(bucket, part, is_home)
                  ON r.bucket = width_bucket(coalesce({}, 0), {}::bigint[])
            """).format(
                table.identifier,
                side.select,
                *map(list, zip(*routes, strict=True)),
                side.id_in_select(self._match.extension_schema, "s"),
                bounds.tolist(),
            )
        )
        return replace(copy.copied_to(table), is_on_citus=True)
