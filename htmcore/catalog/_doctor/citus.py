"""What only Citus's workers can tell: the coordinator has neither their rows nor statistics."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from psycopg import sql

from htmcore._db import Connection, Table, ask_shards, fetch_rows, fetch_value, has_citus
from htmcore.catalog._doctor.findings import Finding

_VERSIONS = """SELECT concat_ws(' with the files of ', coalesce(installed_version, 'no version'),
                   nullif(default_version, installed_version))
               FROM pg_catalog.pg_available_extensions WHERE name = 'htm'"""

# Citus may cut the name of a shard's index short, so it is known by its first key. Schemas are
# left out of that, since the search paths differ.
_KEY = r"""regexp_replace(pg_get_indexdef({}, 1, false), '(\w+|"[^"]*")\.', '', 'g')"""
_SHARD_STATE = """
    SELECT json_build_array(i.indexrelid IS NOT NULL, relpages,
        pg_relation_size(c.oid) / current_setting('block_size')::int, correlation)
    FROM pg_class c
    LEFT JOIN pg_index i ON indrelid = c.oid AND indisvalid AND {key_there} = {key}
    LEFT JOIN pg_attribute a ON attnum = greatest(indkey[0], 1)
        AND attrelid = CASE WHEN indkey[0] = 0 THEN indexrelid ELSE indrelid END
    LEFT JOIN pg_stats s ON s.attname = a.attname AND NOT inherited AND tablename =
        (pg_identify_object_as_address(c.tableoid, attrelid, 0)).object_names[2]
        AND quote_ident(schemaname)::regnamespace = relnamespace
    WHERE c.oid = shard LIMIT 1
"""


class ShardState(NamedTuple):
    has_index: bool
    pages_at_analysis: int
    pages: int
    correlation: float | None


def shard_states(conn: Connection, table: Table, index: str) -> list[ShardState]:
    """What each shard has of one of the table's indexes."""
    key = fetch_value(conn, "SELECT " + _KEY.format("%s::regclass"), [index])
    query = _SHARD_STATE.format(key_there=_KEY.format("indexrelid"), key=sql.quote(key, conn))
    return [ShardState(*answer) for answer in ask_shards(conn, table.oid, query)]


def examine_workers(conn: Connection) -> Iterator[Finding]:
    if not has_citus(conn):
        return
    [(wanted,)] = fetch_rows(conn, _VERSIONS) or [("",)]
    query = "SELECT nodename || ':' || nodeport, success, result FROM run_command_on_workers(%s)"
    for worker, has_answered, answer in fetch_rows(conn, query, [_VERSIONS]):
        if not has_answered:
            problem = f"the worker does not answer, so queries of its shards fail: {answer}"
            yield Finding("error", "worker_down", worker, problem, "start it, or fail it over")
        elif answer != wanted:
            problem = f"its htm is {answer or 'missing'}, and the coordinator's is {wanted}"
            cure = "run `htmcore install` on every host, then ALTER EXTENSION htm UPDATE"
            yield Finding("error", "worker_version", worker, problem, cure)
