"""Tables whose rows Citus keeps in shards. The coordinator's own table is then an empty shell."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from htmcore._db.connection import Connection
from htmcore._db.tables import Table, fetch_rows, fetch_value
from htmcore.errors import ServerError


@dataclass(frozen=True)
class Distribution:
    column: str | None  # None if one shard has all the rows, as in a reference table.
    is_reference: bool = False


def has_citus(conn: Connection) -> bool:
    return bool(fetch_value(conn, "SELECT to_regclass('pg_catalog.pg_dist_partition')"))


def find_distribution(conn: Connection, table_oid: int) -> Distribution | None:
    query = """SELECT column_to_column_name(logicalrelid, partkey), repmodel = 't'
               FROM pg_dist_partition WHERE logicalrelid = %s::oid"""
    rows = fetch_rows(conn, query, [table_oid]) if has_citus(conn) else []
    return Distribution(*rows[0]) if rows else None


def distributed_parts(conn: Connection, table: Table) -> list[int]:
    """The oids of the Citus tables that hold its rows: itself, its partitions, or a view's."""
    query = """
        WITH RECURSIVE uses(whole, part) AS (
            SELECT inhparent, inhrelid FROM pg_inherits
            UNION SELECT ev_class, refobjid FROM pg_rewrite r
            JOIN pg_class ON pg_class.oid = ev_class AND relkind = 'v'
            JOIN pg_depend ON classid = r.tableoid AND objid = r.oid
                AND refclassid = 'pg_class'::regclass),
        tree(oid) AS (SELECT %s::oid UNION SELECT part FROM tree JOIN uses ON whole = oid)
        SELECT oid FROM tree JOIN pg_class USING (oid)
        JOIN pg_dist_partition ON logicalrelid = oid WHERE relkind <> 'p'"""
    return [oid for (oid,) in fetch_rows(conn, query, [table.oid])] if has_citus(conn) else []


def ask_shards(conn: Connection, table_oid: int, query: str) -> list[Any]:
    """The query's one value for each shard, which it knows as the regclass `shard`.

    Each node is asked once, where run_command_on_shards would connect for every shard.
    """
    rows = fetch_rows(
        conn,
        """WITH shards AS (
               SELECT DISTINCT ON (shardid) nodename, nodeport, shard_name(logicalrelid, shardid)
               FROM pg_dist_shard JOIN pg_dist_shard_placement USING (shardid)
               WHERE logicalrelid = %s::oid),
           nodes AS (
               SELECT nodename, nodeport, format(
                   'SELECT json_agg((%%s)) FROM unnest(%%L::regclass[]) AS shard',
                   %s::text, array_agg(shard_name)) AS command
               FROM shards GROUP BY 1, 2),
           lists AS (
               SELECT array_agg(nodename) AS hosts, array_agg(nodeport) AS ports,
                   array_agg(command) AS commands FROM nodes)
           SELECT success, result FROM lists, master_run_on_worker(hosts, ports, commands, true)""",
        [table_oid, query],
    )
    for has_answered, answer in rows:
        if not has_answered:
            raise ServerError(f"a Citus worker did not answer: {answer}")
    return [value for _, answer in rows for value in json.loads(answer)]


def shard_blocks(conn: Connection, table_oid: int) -> int:
    """The pages of all its shards, each counted once."""
    query = "SELECT pg_relation_size(shard) / current_setting('block_size')::int"
    return int(sum(ask_shards(conn, table_oid, query)))


def shard_rows(conn: Connection, table_oid: int) -> int:
    """An estimate, from the shards' present sizes and their last statistics."""
    query = """SELECT CASE WHEN reltuples > 0 THEN reltuples / greatest(relpages, 1) ELSE 100 END
                   * pg_relation_size(oid) / current_setting('block_size')::int
               FROM pg_class WHERE oid = shard"""
    return int(sum(ask_shards(conn, table_oid, query)))


def allow_mixed_transactions(conn: Connection) -> None:
    """Citus refuses some DDL in a transaction that has used local shards directly."""
    conn.execute("SET citus.enable_local_execution = off")
