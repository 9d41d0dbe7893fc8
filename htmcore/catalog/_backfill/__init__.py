"""Giving an existing table its ids: online, by rewriting it, or as an expression index."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Literal

from htmcore._db import (
    Connection,
    Progress,
    Remote,
    Server,
    WorkerGroup,
    check_jobs,
    connect_for_bulk,
    database_errors,
    find_remote,
    find_table,
    no_progress,
    resolve_dsn,
)
from htmcore.catalog._backfill.run import Options, Run, check_sample
from htmcore.catalog._backfill.script import comment, script
from htmcore.catalog._backfill.target import Target, inspect
from htmcore.errors import CatalogWarning, InvalidValueError

_MODES = ("online", "rewrite", "index")


@dataclass(frozen=True)
class BackfillReport:
    """What a backfill did."""

    table: str
    ra: str
    dec: str
    column: str | None  #: None in mode "index".
    rows_updated: int  #: By this run. A resumed run does not count the earlier ones' rows.
    rows_without_position: int  #: Their position is NULL or impossible, so their id is NULL.
    warnings: tuple[str, ...]
    sql: str | None = None  #: The statements of a dry run, whose counts are 0.


def _check_options(options: Options) -> None:
    if options.mode not in _MODES:
        raise InvalidValueError(f"mode must be one of {', '.join(_MODES)}, not {options.mode!r}")
    check_jobs(options.jobs)
    for name, value, most in (
        ("the rows in a batch", options.batch_rows, 1e9),
        ("the rate limit", options.rows_per_second, math.inf),
        ("the lock timeout in seconds", options.lock_timeout_s, 86400),
    ):
        if value is not None and not 0 < value <= most:
            raise InvalidValueError(f"{name} must be over 0 and at most {most:g}, not {value}")
    if not options.retry_for_s >= 0:
        raise InvalidValueError(f"the time to retry for cannot be {options.retry_for_s}")
    if options.rows_per_second is not None and options.mode != "online":
        raise InvalidValueError("only an online backfill takes a rate limit")


def _names_there(target: Target, remote: Remote) -> list[str]:
    names = (target.id.ra, target.id.dec, target.id.name)
    return [remote.renamed_columns.get(name, name) for name in names]


def _dry_run(
    conn: Connection, target: Target, remotes: list[Remote], options: Options
) -> tuple[str, list[str]]:
    lines: list[str] = []
    doubts: list[str] = []

    def add(conn: Connection, target: Target) -> None:
        batch_blocks, doubt = check_sample(conn, target, options)
        if doubt:
            doubts.append(doubt)
            warnings.warn(doubt, CatalogWarning, stacklevel=1)
        lines.extend(script(conn, target, options, batch_blocks))

    for remote in remotes:
        lines.append(comment(f"On server {remote.server.name}:"))
        with remote.server.open(connect_for_bulk) as there:
            ra, dec, column = _names_there(target, remote)
            table = find_table(there, remote.table)
            add(there, inspect(there, table, ra, dec, column, uses_column=target.uses_column))
    if remotes:
        lines.append(comment("On this server:"))
    add(conn, target)
    return "\n".join(lines), doubts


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
    dry_run: bool = False,
    progress: Progress | None = None,
) -> BackfillReport:
    """Gives `table` an indexed id column that stays true, and that searches use unaided.

    Mode "online" keeps the table readable and writable throughout. "rewrite" locks it, and stores
    its rows in id order. "index" adds only an index on htm_id(ra, dec). A stopped backfill resumes
    when it is called again, and a second one on the same table waits for the first.

    `ra` and `dec` name columns in degrees, and default to those with usual names. `column` defaults
    to the table's id column, or "htmid"; one that holds other values needs `overwrite`.
    `jobs` and `rows_per_second` apply to each server of a sharded table. No transaction updates
    much over `batch_rows` rows, or waits longer than `lock_timeout_s` in the way of others. A lock
    or a lost connection is tried again for `retry_for_s`.
    """
    options = Options(
        mode, jobs, batch_rows, rows_per_second, lock_timeout_s, retry_for_s, overwrite
    )
    _check_options(options)
    dsn, report, workers = resolve_dsn(dsn), progress or no_progress, WorkerGroup()
    with connect_for_bulk(dsn) as conn:
        target = inspect(
            conn, find_table(conn, table), ra, dec, column, uses_column=mode != "index"
        )
        remotes = [find_remote(conn, member) for member in target.members if member.kind == "f"]
        at = target.id
        heading = (str(target.table), at.ra, at.dec, at.name if target.uses_column else None)
        if dry_run:
            statements, doubts = _dry_run(conn, target, remotes, options)
            return BackfillReport(*heading, 0, 0, tuple(doubts), statements)

    runs = [Run(dsn, options, report, workers)]

    def backfill_server(server: Server) -> int:
        def report_there(stage: str, done: float, total: float | None) -> None:
            report(f"{server.name}: {stage}", done, total)

        run = Run(server.dsn, options, report_there, workers)
        runs.append(run)
        tables = (remote for remote in remotes if remote.server == server)
        return sum(run.complete(each.table, *_names_there(target, each)) for each in tables)

    # Shards go first: the parent's constraint on a foreign table is taken on trust.
    servers = list(dict.fromkeys(remote.server for remote in remotes))
    for server in servers:
        server.open(connect_for_bulk).close()
    without_position = sum(workers.run(backfill_server, servers, len(servers)))
    without_position += runs[0].complete(target.table, at.ra, at.dec, at.name)
    return BackfillReport(
        *heading,
        sum(run.rows_updated for run in runs),
        without_position,
        tuple(warning for run in runs for warning in run.warnings),
    )
