"""Running bulk work on several connections at once, and stopping all of it together."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from queue import Empty, Full, Queue
from typing import TypeAlias, TypeVar

import psycopg

from htmcore._db.connection import Connection, connect
from htmcore._db.tables import fetch_value
from htmcore.errors import InvalidValueError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress: TypeAlias = Callable[[str, float, float | None], None]

MAX_JOBS = 256
_POLL_S = 0.05
_ADVISORY_LOCK_CLASS = 0x68746D31  # "htm1"

# A role's defaults must not cut a long job short, hide rows from it, or change its snapshots.
_BULK_SETTINGS = {
    "statement_timeout": "0",
    "transaction_timeout": "0",
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "lock_timeout": "0",
    "default_transaction_isolation": "read committed",
    "jit": "off",
}


class StoppedError(Exception):
    """Ends a job because another has failed, or the caller has left."""


def no_progress(stage: str, done: float, total: float | None) -> None:
    """The default for a `progress` argument."""


def check_jobs(jobs: int) -> int:
    if not 1 <= jobs <= MAX_JOBS:
        raise InvalidValueError(f"jobs must be from 1 to {MAX_JOBS}, not {jobs}")
    return jobs


def connect_for_bulk(dsn: str) -> Connection:
    """A connection for long work, on which row-level security raises an error and hides nothing."""
    conn = connect(dsn)
    conn.execute(
        """SELECT set_config(name, wanted, false)
           FROM unnest(%s::text[], %s::text[]) AS choice(name, wanted)
           WHERE current_setting(name, true) IS NOT NULL""",
        [[*_BULK_SETTINGS, "row_security"], [*_BULK_SETTINGS.values(), "off"]],
    )
    # A killed client's backend then lets go of its locks. Not every platform can tell.
    with suppress(psycopg.errors.InvalidParameterValue):
        conn.execute("SET client_connection_check_interval = '1s'")
    return conn


class WorkerGroup:
    """Threads whose connections are all cancelled when one fails or the user interrupts."""

    def __init__(self, parent: WorkerGroup | None = None) -> None:
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._connections: set[Connection] = set()
        self._parent = parent

    @contextmanager
    def borrow(self, conn: Connection) -> Iterator[Connection]:
        """Puts a connection within reach of `stop`."""
        with self._lock:
            self._connections.add(conn)
        try:
            self.pause(0)
            yield conn
        finally:
            with self._lock:
                self._connections.discard(conn)

    @contextmanager
    def watch(self, conn: Connection) -> Iterator[Connection]:
        """Like `borrow`, but closes the connection afterwards, undoing any open transaction."""
        with closing(conn), self.borrow(conn):
            yield conn

    def pause(self, seconds: float) -> None:
        """Sleeps, but raises StoppedError once the group is stopped."""
        if self._stopped.wait(seconds):
            raise StoppedError
        if self._parent:
            self._parent.pause(0)

    def stop(self) -> None:
        self._stopped.set()
        with self._lock:
            connections = list(self._connections)
        for conn in connections:
            with suppress(psycopg.Error):
                conn.cancel_safe(timeout=5)

    def run(
        self, work: Callable[[Item], Outcome], items: Sequence[Item], jobs: int
    ) -> list[Outcome]:
        """`work` for each item, `jobs` at a time. The first failure stops all, and is raised."""

        def work_unless_stopped(item: Item) -> Outcome:
            self.pause(0)
            return work(item)

        with ThreadPoolExecutor(max(jobs, 1), "htmcore") as pool:
            futures = [pool.submit(work_unless_stopped, item) for item in items]
            try:
                for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                    future.result()
            except BaseException:
                self.stop()
                # A cancellation that falls between two statements is lost, so repeat it.
                while wait(futures, timeout=0.5).not_done:
                    self.stop()
                raise
        return [future.result() for future in futures]

    def stream(
        self,
        work: Callable[[Item], Generator[Outcome, None, None]],
        items: Sequence[Item],
        jobs: int,
    ) -> Generator[Outcome, None, None]:
        """All that `work` yields for the items, as it comes. Closing it stops the group."""
        queue: Queue[Outcome] = Queue(2 * jobs)

        def offer(outcome: Outcome) -> bool:
            with suppress(Full):
                queue.put(outcome, timeout=_POLL_S)
                return True
            return False

        def produce(item: Item) -> None:
            with closing(work(item)) as outcomes:
                for outcome in outcomes:
                    while not offer(outcome):
                        self.pause(0)

        with ThreadPoolExecutor(1, "htmcore") as pool:
            running = pool.submit(self.run, produce, items, jobs)
            try:
                while not (running.done() and queue.empty()):
                    with suppress(Empty):
                        yield queue.get(timeout=_POLL_S)
                running.result()
            finally:
                while not running.done():
                    self.stop()
                    wait([running], timeout=0.5)


def await_job_lock(
    conn: Connection, table_oid: int, workers: WorkerGroup, progress: Progress
) -> None:
    """Takes the lock, held until `conn` closes, that lets one bulk job at a time at a table."""
    # Polled: a waiting statement holds a snapshot, which the other job's index would wait for.
    query = """SELECT pg_try_advisory_lock(
                   %s::int, coalesce(pg_partition_root(%s::oid)::oid, %s::oid)::int)"""
    while not fetch_value(conn, query, [_ADVISORY_LOCK_CLASS, table_oid, table_oid]):
        progress("waiting for another job on this table", 0, None)
        workers.pause(0.2)
