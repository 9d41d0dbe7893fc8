"""Taking away what a backfill added, whether or not it finished."""

from __future__ import annotations

import re
from contextlib import ExitStack
from dataclasses import dataclass

from psycopg import sql

from htmcore._arguments import argument
from htmcore._db import (
    Connection,
    Progress,
    Table,
    TableName,
    WorkerGroup,
    await_job_lock,
    connect_for_bulk,
    database_errors,
    fetch_value,
    find_remote,
    find_table,
    id_sources,
    no_progress,
    resolve_dsn,
)
from htmcore._names import MAX_NAME_BYTES, display_name, match_name
from htmcore.catalog._backfill.check import (
    Findings,
    check_dropping,
    check_replication_without_column,
)
from htmcore.catalog._backfill.ledger import Ledger
from htmcore.catalog._backfill.locks import Locks
from htmcore.catalog._backfill.script import comment
from htmcore.catalog._backfill.target import EARLIER_PARTS_NOTE, Target, inspect

# What else would go with the column, or stop it from going.
_DEPENDENTS = """
    SELECT DISTINCT CASE WHEN r.rulename = '_RETURN' THEN 'view ' || r.ev_class::regclass
                         ELSE pg_describe_object(classid, objid, objsubid) END
    FROM pg_attribute JOIN pg_depend
      ON refclassid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum
    LEFT JOIN pg_rewrite r ON r.tableoid = classid AND r.oid = objid
    LEFT JOIN pg_trigger t ON t.tableoid = classid AND t.oid = objid
    LEFT JOIN pg_constraint c ON c.tableoid = classid AND c.oid = objid
    LEFT JOIN pg_index i ON classid = 'pg_class'::regclass AND indexrelid = objid
    WHERE attrelid = ANY (%(members)s::oid[]) AND attname = %(column)s
      AND c.conname IS DISTINCT FROM %(check)s
      AND NOT EXISTS (SELECT FROM pg_proc WHERE oid = t.tgfoid AND prosrc = 'pghtm_set_id')
      AND (i.indnatts = 1 AND i.indkey[0] = attnum AND NOT i.indisunique) IS NOT TRUE
    UNION
    SELECT 'the partition key of ' || partrelid::regclass FROM pg_partitioned_table
    JOIN pg_attribute ON attrelid = partrelid AND attnum = ANY (partattrs)
    WHERE partrelid = ANY (%(members)s::oid[]) AND attname = %(column)s
    ORDER BY 1
"""
_PARENT_WITH_COLUMN = """
    SELECT inhparent::regclass::text FROM pg_inherits JOIN pg_constraint ON conrelid = inhparent
    JOIN pg_attribute ON attrelid = inhparent AND attnum = ANY (conkey)
    WHERE inhrelid = %s AND attname = %s AND contype = 'c' AND NOT connoinherit
      AND cardinality(conkey) = 3
"""


@dataclass(frozen=True)
class UndoReport:
    """What was taken away from a table."""

    table: str
    removed: tuple[str, ...]  #: Such as "column htmid". Empty if there was nothing to undo.
    sql: str  #: The statements that were run, or that a dry run would run.


@dataclass
class _Plan:
    target: Target
    removed: list[str]
    statements: list[sql.Composed]

    def drop(self, what: str, statement: str, *names: sql.Composable) -> None:
        self.removed.append(what)
        self.statements.append(sql.SQL(statement).format(*names))

    def drop_indexes(self, conn: Connection, target: Target, *, by_name: bool) -> None:
        """Parents go first, and take their partitions' indexes along.

        Where no trigger has recorded what was there before, only its name shows an index as ours.
        """
        key = re.escape(target.id.name) if target.uses_column else "htm_id"
        for member in reversed(target.members):
            for index, _ in target.indexes(conn, member):
                is_cut = len(index.name.encode()) > MAX_NAME_BYTES - 4  # Before a whole character.
                is_usual = re.search(rf"{'' if is_cut else key}_idx\d*$", index.name)
                if not by_name or (is_usual and not _is_attached(conn, index)):
                    self.drop("index", "DROP INDEX IF EXISTS {}", index.identifier)


def _is_attached(conn: Connection, index: TableName) -> bool:
    query = "SELECT relispartition FROM pg_class WHERE oid = %s::regclass"
    return bool(fetch_value(conn, query, [index.identifier.as_string()]))


def _inspect(
    conn: Connection, table: Table, ra: str | None, dec: str | None, column: str | None
) -> Target:
    """The table with its id column if a backfill has begun on one, and else with its expression."""
    ties = [source for source in id_sources(conn, table.oid) if source.column]
    if ra is None and dec is None and column is not None:
        name = match_name(column, [str(source.column) for source in ties])
        ra, dec = next(((s.ra, s.dec) for s in ties if s.column == name), (None, None))
    plain = inspect(conn, table, ra, dec, column, uses_column=False)
    if any(source.column == plain.id.name for source in ties) or plain.id_triggers(conn):
        return inspect(conn, table, ra, dec, column)
    return plain


def _parts_from_before(conn: Connection, target: Target) -> set[str]:
    """Which of "column", "constraint" and "index" were there before the backfill."""
    note = fetch_value(
        conn,
        """SELECT obj_description(oid, 'pg_trigger') FROM pg_trigger
           WHERE tgrelid = %s AND tgname = %s""",
        [target.table.oid, target.id.trigger_name],
    )
    if note and note.startswith(EARLIER_PARTS_NOTE):
        return set(note.removeprefix(EARLIER_PARTS_NOTE).split(", "))
    is_handmade = target.has_check and not re.fullmatch(
        r"htm_.*_check(_\d+)?", target.id.check_name, re.DOTALL
    )
    return {"column", "constraint", "trigger"} if is_handmade or target.is_generated else set()


def _plan(conn: Connection, target: Target, locks: Locks, force: bool) -> _Plan:
    plan, table = _Plan(target, [], []), target.table
    ledger = Ledger(table)
    if ledger.exists(conn):
        plan.drop("record of progress", "DROP TABLE {}", ledger.table.identifier)
    if not target.uses_column:
        plan.drop_indexes(conn, target, by_name=True)
        return plan

    parent = fetch_value(conn, _PARENT_WITH_COLUMN, [table.oid, target.id.name])
    if parent:
        Findings([f"it has its ids from {parent}"]).refuse(
            f"undo the backfill of {table}", [f"Undo that of {parent}"]
        )
    kept = _parts_from_before(conn, target)
    if "trigger" not in kept:
        for member, name in target.id_triggers(conn):
            plan.drop("trigger", "DROP TRIGGER {} ON {}", sql.Identifier(name), member.identifier)
    if "index" not in kept:
        plan.drop_indexes(conn, target, by_name="trigger" in kept)
    if "constraint" not in kept and target.has_check:
        check = sql.Identifier(target.id.check_name)
        plan.drop("constraint", "ALTER TABLE {} DROP CONSTRAINT {}", table.identifier, check)
    if "column" in kept:
        return plan
    column = f"column {display_name(target.id.name)}"
    plan.drop(column, "ALTER TABLE {} DROP COLUMN {}", table.identifier, target.id.identifier)

    values = {
        "members": [member.oid for member in target.members],
        "column": target.id.name,
        "check": target.id.check_name,
    }
    findings = Findings([f"{name} uses it" for (name,) in conn.execute(_DEPENDENTS, values)])
    ways = ["Mend that"]
    if not findings.refusals and not force:
        check_replication_without_column(conn, target, findings)
        check_dropping(conn, target, plan.statements, locks, findings)
        ways.append(f"pass {argument('force', True)} if you know better")
    findings.refuse(f"drop {column} of {table}", ways)
    return plan


@database_errors
def undo_backfill(
    table: str,
    *,
    dsn: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    column: str | None = None,
    lock_timeout_s: float = 0.25,
    retry_for_s: float = 600.0,
    force: bool = False,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> UndoReport:
    """Drops what `backfill` added to `table`, finished or not, in one transaction on each server.

    That is the id column with its constraint, trigger and index; or, if there is no such column,
    the expression index. A column that was there before the backfill stays, with its new values.
    It refuses if a view or an index needs the column; and, without `force`, a function or replica.
    """
    report = progress or no_progress
    locks = Locks(lock_timeout_s, retry_for_s, report, WorkerGroup())
    with ExitStack() as stack:
        conn = stack.enter_context(connect_for_bulk(resolve_dsn(dsn)))
        if not dry_run:
            await_job_lock(conn, find_table(conn, table).oid, locks.workers, report)
        target = _inspect(conn, find_table(conn, table), ra, dec, column)
        # This server goes first, so that no foreign table has a column that its shard lacks.
        plans = [("this server", conn, _plan(conn, target, locks, force))]
        shards: dict[str, Connection] = {}
        for remote in (find_remote(conn, m) for m in target.members if m.kind == "f"):
            name = f"server {remote.server.name}"
            if name not in shards:
                shards[name] = stack.enter_context(remote.server.open(connect_for_bulk))
            there = shards[name]
            shard = _inspect(there, find_table(there, remote.table), *target.names_at(remote))
            plans.append((name, there, _plan(there, shard, locks, force)))

        lines = []
        for server, there, plan in plans:
            if shards:
                lines.append(comment(f"On {server}:"))
            lines += [statement.as_string(there) + ";" for statement in plan.statements]
            if not dry_run:
                locks.alter(there, plan.target.table, plan.statements)
    removed = dict.fromkeys(what for *_, plan in plans for what in plan.removed)
    return UndoReport(str(target.table), tuple(removed), "\n".join(lines))
