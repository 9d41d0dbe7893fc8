"""Taking locks on a table that is in use, without standing in others' way."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from psycopg import errors, sql

from htmcore._db import Connection, Progress, TableName, WorkerGroup, find_table
from htmcore.errors import CatalogError, InvalidValueError

Outcome = TypeVar("Outcome")

CONFLICTS = (errors.LockNotAvailable, errors.DeadlockDetected, errors.SerializationFailure)
_LONGEST_PAUSE_S = 2.0
_LONGEST_TIMEOUT_S = 86400


@dataclass(frozen=True)
class Locks:
    timeout_s: float
    retry_for_s: float
    progress: Progress
    workers: WorkerGroup

    def __post_init__(self) -> None:
        if not 0 < self.timeout_s <= _LONGEST_TIMEOUT_S:
            raise InvalidValueError(
                f"the lock timeout in seconds must be over 0 and at most {_LONGEST_TIMEOUT_S},"
                f" not {self.timeout_s}"
            )
        if not self.retry_for_s >= 0:
            raise InvalidValueError(f"the time to retry for cannot be {self.retry_for_s}")

    def retry(self, table: TableName, action: Callable[[], Outcome]) -> Outcome:
        """Gives way to other sessions' locks, and tries again."""
        deadline, pause_s = time.monotonic() + self.retry_for_s, 0.02
        while True:
            self.workers.pause(0)
            try:
                return action()
            except CONFLICTS:
                if time.monotonic() >= deadline:
                    raise CatalogError(
                        f"another session has kept {table} or its rows locked for over "
                        f"{self.retry_for_s:g} s; run the backfill again to resume it"
                    ) from None
            self.progress("waiting for a lock", 0, None)
            self.workers.pause(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def limit_waits(self, conn: Connection, *, is_local: bool) -> None:
        milliseconds = max(1, round(1000 * self.timeout_s))
        conn.execute("SELECT set_config('lock_timeout', %s, %s)", [str(milliseconds), is_local])

    @contextmanager
    def briefly(
        self, conn: Connection, table: TableName, *, roll_back: bool = False
    ) -> Iterator[None]:
        """A transaction that never queues for long in front of readers and writers."""
        with conn.transaction(force_rollback=roll_back):
            # Only a wait of a second or more makes autovacuum yield. This lock keeps it out, and
            # waiting for it blocks no query. LOCK refuses foreign tables, which nobody vacuums.
            if find_table(conn, table).kind in "rp":
                lock = sql.SQL("LOCK {} IN SHARE UPDATE EXCLUSIVE MODE")
                conn.execute(lock.format(table.identifier))
            self.limit_waits(conn, is_local=True)
            yield

    def alter(self, conn: Connection, table: TableName, statements: Sequence[sql.Composed]) -> None:
        """Runs the statements in one such transaction."""

        def attempt() -> None:
            with self.briefly(conn, table):
                for statement in statements:
                    conn.execute(statement)

        if statements:
            self.retry(table, attempt)
