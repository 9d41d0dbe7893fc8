"""Giving an existing table its ids: online, by rewriting it, or as an expression index."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from htmcore._arguments import argument
from htmcore._db import (
    Progress,
    Server,
    WorkerGroup,
    connect_for_bulk,
    database_errors,
    find_remote,
    find_table,
    no_progress,
    resolve_dsn,
)
from htmcore.catalog._backfill.locks import Locks
from htmcore.catalog._backfill.options import Options
from htmcore.catalog._backfill.run import Run
from htmcore.catalog._backfill.script import comment
from htmcore.catalog._backfill.target import Target, inspect
from htmcore.errors import CatalogError


@dataclass(frozen=True)
class BackfillReport:
    """What a backfill did."""

    table: str
    ra: str
    dec: str
    column: str | None  #: None if there is only an expression index.
    rows_updated: int  #: By this run. A resumed run does not count the earlier ones' rows.
    rows_without_position: int  #: Their position is NULL or impossible, so their id is NULL.
    warnings: tuple[str, ...]
    sql: str | None = None  #: The statements of a dry run, whose counts are 0.
    cautions: tuple[str, ...] = ()  #: What the change means for clients, which cannot be checked.


def _fitted(options: Options, target: Target, column: str | None) -> Options:
    """Where no trigger can keep a column true, the expression index is the online way."""
    if not target.why_no_trigger or (target.uses_column and options.mode == "online"):
        return options
    if options.mode == "rewrite":
        raise CatalogError(
            f"{target.why_no_trigger}, so it cannot be rewritten: leave out {argument('mode')},"
            " and then CLUSTER it on the new index"
        )
    if column is not None or options.rows_per_second is not None:
        raise CatalogError(
            f"{target.why_no_trigger}, so it gets an index and no id column:"
            f" leave out {argument('column')} and any rate limit"
        )
    return replace(options, mode="index")


@database_errors
def backfill(
    table: str,
    *,
    dsn: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    column: str | None = None,
    mode: Literal["online", "rewrite", "index"] = "online",
    jobs: int = 2,
    batch_rows: int = 50_000,
    rows_per_second: float | None = None,
    lock_timeout_s: float = 0.25,
    retry_for_s: float = 600.0,
    overwrite: bool = False,
    subscribers_ready: bool = False,
    force: bool = False,
    dry_run: bool = False,
    progress: Progress | None = None,
    notify: Callable[[str], None] | None = None,
) -> BackfillReport:
    """Gives `table` an indexed id column that stays true, and that searches use unaided.

    Mode "online" keeps the table readable and writable throughout. "rewrite" locks it, and stores
    its rows in id order. "index" adds only an index on htm_id(ra, dec). A stopped backfill resumes
    when it is called again, and a second one on the same table waits for the first.

    `ra` and `dec` name columns in degrees, and default to those with usual names. Text that names
    no column is one SQL expression, such as "degrees(long(pos))". Such a position, and a table that
    Citus distributes, get the index of mode "index" and no column. `column` defaults
    to the table's id column, or "htmid"; one that holds other values needs `overwrite`.
    `jobs` and `rows_per_second` apply to each server of a sharded table. No transaction updates
    much over `batch_rows` rows, or waits longer than `lock_timeout_s` in the way of others. A lock
    or a lost connection is tried again for `retry_for_s`.

    A check comes first, in a dry run too. If a trigger, function or replica would break, it raises
    CatalogError and nothing is changed. `force` makes warnings of its findings in triggers and
    functions. `subscribers_ready` says that every logical subscriber has the column.
    `notify` is given each of the report's `cautions` before the first change.
    """
    options = Options(mode, jobs, batch_rows, rows_per_second, overwrite, subscribers_ready, force)
    report = progress or no_progress
    locks = Locks(lock_timeout_s, retry_for_s, report, WorkerGroup())
    dsn = resolve_dsn(dsn)
    with connect_for_bulk(dsn) as conn:
        target = inspect(
            conn, find_table(conn, table), ra, dec, column, uses_column=mode != "index"
        )
        options = _fitted(options, target, column)
        remotes = [find_remote(conn, member) for member in target.members if member.kind == "f"]

    def run_at(server: Server) -> Run:
        def report_there(stage: str, done: float, total: float | None) -> None:
            report(f"{server.name}: {stage}", done, total)

        server.open(connect_for_bulk).close()
        return Run(server.dsn, options, replace(locks, progress=report_there))

    def backfill_server(server: Server) -> int:
        tables = (remote for remote in remotes if remote.server == server)
        return sum(shards[server].complete(each.table, target.names_at(each)) for each in tables)

    here = Run(dsn, options, locks)
    shards = {server: run_at(server) for server in dict.fromkeys(r.server for r in remotes)}
    own_lines = here.check(target.table, target.names, is_dry=dry_run)
    lines = []
    for remote in remotes:
        lines.append(comment(f"On server {remote.server.name}:"))
        lines += shards[remote.server].check(remote.table, target.names_at(remote), is_dry=dry_run)
    lines += [comment("On this server:")] * bool(remotes) + own_lines

    if notify:
        for caution in here.cautions:
            notify(caution)

    without_position = 0
    if not dry_run:
        # Shards go first: the parent's constraint on a foreign table is taken on trust.
        without_position = sum(locks.workers.run(backfill_server, list(shards), len(shards)))
        without_position += here.complete(target.table, target.names)
    runs = [here, *shards.values()]
    return BackfillReport(
        str(target.table),
        target.id.ra,
        target.id.dec,
        target.id.name if target.uses_column else None,
        sum(run.rows_updated for run in runs),
        without_position,
        tuple(warning for run in runs for warning in run.warnings),
        "\n".join(lines) if dry_run else None,
        tuple(here.cautions),
    )
