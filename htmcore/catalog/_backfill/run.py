"""One backfill on one server, from whatever state an earlier run left."""

from __future__ import annotations

import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from queue import Empty, SimpleQueue
from typing import TypeVar

import psycopg
from psycopg import errors, sql

from htmcore._arguments import argument
from htmcore._db import (
    Connection,
    Member,
    TableName,
    WorkerGroup,
    await_job_lock,
    connect_for_bulk,
    fetch_value,
    find_table,
)
from htmcore._names import display_name
from htmcore.catalog._backfill.batches import (
    BATCHES_PER_CHUNK,
    PAGE_SHARES,
    LeafUpdate,
    leaf_update,
    split,
)
from htmcore.catalog._backfill.check import check_backfill
from htmcore.catalog._backfill.ledger import END_OF_BLOCKS, Ledger, Sweep
from htmcore.catalog._backfill.locks import Locks
from htmcore.catalog._backfill.options import Options
from htmcore.catalog._backfill.sample import take_sample
from htmcore.catalog._backfill.script import script
from htmcore.catalog._backfill.target import Names, Target, inspect
from htmcore.errors import CatalogError, CatalogWarning, ServerError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CATCH_UP_ATTEMPTS = 2
_FRUITLESS_ATTEMPTS = 8  # A statement that crashes the server must not be sent for ever.


def _is_connection_lost(error: psycopg.OperationalError) -> bool:
    return error.sqlstate is None or error.sqlstate.startswith(("08", "57P"))


def _check_sample(conn: Connection, target: Target, options: Options) -> tuple[int, str | None]:
    """Refuses to overwrite other data. Returns the blocks in a batch, and any warning."""
    sample = take_sample(conn, target, may_overwrite=options.overwrite or target.is_begun)
    if sample.holds_other_values:
        raise CatalogError(
            f"column {display_name(target.id.name)} of {target.table} holds values that are not "
            f"these positions' level-20 ids; pass another {argument('column')},"
            f" or {argument('overwrite', True)} to replace them"
        )
    return max(1, round(options.batch_rows / sample.rows_per_block)), sample.warning


class Run:
    """Every step may be repeated, so a lost connection is met by starting over."""

    def __init__(self, dsn: str, options: Options, locks: Locks) -> None:
        self.dsn = dsn
        self.options = options
        self.locks = locks
        self.progress = locks.progress
        self.workers = locks.workers
        self.rows_updated = 0
        self.warnings: list[str] = []
        self.cautions: list[str] = []
        self._resources = ExitStack()
        self._connections: list[Connection] = []
        self._batch_blocks = 1
        self._lock = threading.Lock()
        self._next_batch_at = 0.0
        self._last_success = time.monotonic()
        self._jobs = options.jobs

    def check(self, table: TableName, names: Names, *, is_dry: bool) -> list[str]:
        """Raises if the backfill must not begin. A dry run gets the lines of its script."""

        def attempt(conn: Connection) -> list[str]:
            if not is_dry:
                await_job_lock(conn, find_table(conn, table).oid, self.workers, self.progress)
            target = self._inspect(conn, table, names)
            findings = check_backfill(conn, target, self.options, self.locks)
            batch_blocks, warning = _check_sample(conn, target, self.options)
            for doubt in filter(None, [warning, *findings.doubts]):
                self._warn(doubt)
            self.cautions += findings.cautions
            if not is_dry:
                return []
            return script(conn, target, self.options.mode, self.locks.timeout_s, batch_blocks)

        return self._persist(attempt)

    def complete(self, table: TableName, names: Names) -> int:
        """Returns the number of rows with no id."""
        return self._persist(lambda conn: self._attempt(conn, table, names))

    def _persist(self, attempt: Callable[[Connection], Outcome]) -> Outcome:
        was_connected = False
        losses: Counter[int] = Counter()  # By the rows updated until then.
        while True:
            try:
                with self._resources:
                    self._connections = []
                    [conn] = self._connect(1)
                    was_connected = True
                    return attempt(conn)
            except psycopg.OperationalError as error:
                if not _is_connection_lost(error):
                    raise
                if was_connected:
                    self._last_success, was_connected = time.monotonic(), False
                    losses[self.rows_updated] += 1
                if losses[self.rows_updated] >= _FRUITLESS_ATTEMPTS:
                    raise ServerError(
                        f"lost the connection {_FRUITLESS_ATTEMPTS} times with no progress"
                        f" ({error}); see the server's log, then run the backfill again"
                    ) from None
                if time.monotonic() - self._last_success >= self.locks.retry_for_s:
                    raise ServerError(
                        f"lost the connection ({error}); run the backfill again to resume it"
                    ) from None
                self.progress("reconnecting", 0, None)
                self.workers.pause(0.25)

    def _connect(self, count: int) -> list[Connection]:
        """They last for the attempt, since a new backend must map every page afresh."""
        while len(self._connections) < count:
            try:
                opened = self.workers.watch(connect_for_bulk(self.dsn))
            except psycopg.OperationalError as error:
                if not self._connections:
                    raise
                self._connections[0].execute("SELECT")  # If this works, the server is only full.
                self._jobs = len(self._connections)
                self._warn(f"going on with fewer jobs, {self._jobs}: {error}")
                break
            self._connections.append(self._resources.enter_context(opened))
        return self._connections[:count]

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            warnings.warn(message, CatalogWarning, stacklevel=1)

    def _inspect(self, conn: Connection, table: TableName, names: Names) -> Target:
        uses_column = self.options.mode != "index"
        return inspect(conn, find_table(conn, table), *names, uses_column=uses_column)

    def _attempt(self, conn: Connection, name: TableName, names: Names) -> int:
        await_job_lock(conn, find_table(conn, name).oid, self.workers, self.progress)
        mode = self.options.mode
        target = self._inspect(conn, name, names)
        ledger = Ledger(target.table)
        self._batch_blocks, _ = _check_sample(conn, target, self.options)

        if target.unproven or mode == "rewrite":
            self.locks.alter(conn, target.table, [ledger.create(), *target.prepare()])
            ledger.hide(conn)
        if mode == "online" and not target.has_check:
            leaves = [member for member in target.unproven if member.stores_rows]
            self._sweep(conn, target, ledger, leaves, Sweep.FILL)
        self.locks.alter(conn, target.table, target.enforce())

        target = self._inspect(conn, name, names)  # Partitions may have come or gone meanwhile.
        if mode == "rewrite":
            self._rewrite(conn, target, ledger)
        self._validate_constraint(conn, target, ledger)
        self._index(conn, target)
        self.progress("analyzing", 0, None)
        for statement in target.analyze():
            conn.execute(statement)
        if mode != "index":
            ledger.drop(conn)
        count = sql.SQL("SELECT count(*) FROM ONLY {} WHERE {} IS NULL")
        return sum(fetch_value(conn, count.format(m.identifier, target.key)) for m in target.leaves)

    def _share_out(
        self,
        stage: str,
        items: Sequence[Item],
        work: Callable[[Connection, Item], object],
    ) -> None:
        """Does `work` for every item, on up to `jobs` connections."""
        queue: SimpleQueue[Item] = SimpleQueue()
        for item in items:
            queue.put(item)
        workers, done = WorkerGroup(self.workers), 0

        def drain(conn: Connection) -> None:
            nonlocal done
            with workers.borrow(conn):
                while True:
                    workers.pause(0)
                    try:
                        item = queue.get_nowait()
                    except Empty:
                        return
                    work(conn, item)
                    with self._lock:
                        done += 1
                        self.progress(stage, done, len(items))

        if items:
            self.progress(stage, 0, len(items))
            connections = self._connect(min(self._jobs, len(items)))
            workers.run(drain, connections, len(connections))

    def _update(self, leaf: Member, conn: Connection, statement: sql.Composed) -> None:
        rows = self.locks.retry(leaf, lambda: conn.execute(statement).rowcount)
        with self._lock:
            self.rows_updated += rows
            if self.options.rows_per_second is not None:
                earliest = max(self._next_batch_at, time.monotonic() - 1)
                self._next_batch_at = earliest + rows / self.options.rows_per_second
            pause_s = self._next_batch_at - time.monotonic()
        self.workers.pause(max(0.0, pause_s))

    def _sweep(
        self, conn: Connection, target: Target, ledger: Ledger, leaves: list[Member], sweep: Sweep
    ) -> None:
        def update_chunk(conn: Connection, chunk: tuple[LeafUpdate, range]) -> None:
            update, blocks = chunk
            self.locks.limit_waits(conn, is_local=False)
            batches = split(blocks, self._batch_blocks)
            for share in PAGE_SHARES if sweep is Sweep.FILL else [None]:
                for batch in batches:
                    self._update(update.leaf, conn, update.statement(batch, share))
            conn.execute("SET lock_timeout = 0")
            ledger.record(conn, update.leaf, sweep, blocks)

        updates = [leaf_update(conn, target, leaf) for leaf in leaves]
        chunks = [
            (update, blocks)
            for update in updates
            for gap in ledger.remaining(conn, update.leaf, sweep)
            for blocks in split(gap, self._batch_blocks * BATCHES_PER_CHUNK)
        ]
        self._next_batch_at = time.monotonic()
        self._share_out(
            "setting ids" if sweep is Sweep.FILL else "catching up", chunks, update_chunk
        )

    def _rewrite(self, conn: Connection, target: Target, ledger: Ledger) -> None:
        def rewrite_leaf(conn: Connection, leaf: Member) -> None:
            def attempt() -> int:
                with self.locks.briefly(conn, leaf):
                    rows: int = fetch_value(conn, target.rewrite(leaf))
                    ledger.record(conn, leaf, Sweep.REWRITE, range(END_OF_BLOCKS))
                return rows

            rows = self.locks.retry(leaf, attempt)
            with self._lock:
                self.rows_updated += rows

        leaves = [leaf for leaf in target.leaves if not ledger.finished(conn, leaf, Sweep.REWRITE)]
        self._share_out("rewriting", leaves, rewrite_leaf)

    def _validate_constraint(self, conn: Connection, target: Target, ledger: Ledger) -> None:
        """Validates the constraint. On a table that nobody wrote to, that needs no catching up."""
        stale: list[Member] = []

        def validate(conn: Connection, member: Member) -> None:
            try:
                self.locks.retry(member, lambda: conn.execute(target.validate(member)))
            except errors.CheckViolation:
                stale.append(member)

        def validate_all(members: list[Member]) -> list[Member]:
            stale.clear()
            self._share_out("validating", members, validate)
            return list(stale)

        leaves = [member for member in target.unproven if member.stores_rows]
        begun = [leaf for leaf in leaves if ledger.finished(conn, leaf, Sweep.CATCH_UP)]
        pending = begun + validate_all([leaf for leaf in leaves if leaf not in begun])
        for _ in range(_CATCH_UP_ATTEMPTS):
            self._sweep(conn, target, ledger, pending, Sweep.CATCH_UP)
            pending = validate_all(pending)
            for leaf in pending:
                ledger.forget(conn, leaf, Sweep.CATCH_UP)
        if pending:
            raise CatalogError(
                f"some ids in {pending[0]} stay wrong when they are set: a trigger or rule of "
                f"that table cancels the update; disable it, or pass {argument('mode', 'rewrite')}"
            )
        for member in target.unproven:
            if not member.stores_rows:
                conn.execute(target.validate(member))

    def _index(self, conn: Connection, target: Target) -> None:
        def index_leaf(conn: Connection, leaf: Member) -> None:
            # The lock waits out a build in progress, whose index would look abandoned.
            with self.locks.briefly(conn, leaf):
                indexes = target.indexes(conn, leaf)
            for index, is_valid in indexes:
                if not is_valid:
                    drop = sql.SQL("DROP INDEX CONCURRENTLY IF EXISTS {}")
                    conn.execute(drop.format(index.identifier))
            if not any(is_valid for _, is_valid in indexes):
                conn.execute(target.add_index(leaf, concurrently=self.options.mode != "rewrite"))

        self._share_out(
            "indexing",
            target.leaves,
            lambda conn, leaf: self.locks.retry(leaf, lambda: index_leaf(conn, leaf)),
        )
        for member in target.members:
            if member.kind == "p" and not any(valid for _, valid in target.indexes(conn, member)):
                self.locks.alter(conn, member, [target.add_index(member, concurrently=False)])
