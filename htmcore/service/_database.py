"""The service's way to its database, which it only reads."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import psycopg
from psycopg import sql
from psycopg_pool import ConnectionPool

from htmcore._db import Connection

_PROBE_SECONDS = 3
# The pool's pauses between attempts double. It gives up early, and the next request starts afresh.
_RECONNECT_SECONDS = 2
_WAIT_SECONDS = 5


@dataclass(frozen=True)
class Database:
    """`footprint_table` is None for the usual one, which need not exist yet."""

    dsn: str
    footprint_table: str | None
    max_seconds: float

    def connect(self) -> Connection:
        """A connection of one's own, as a worker process needs."""
        conn: Connection = psycopg.connect(self.dsn, **_connect_options(self.max_seconds))
        try:
            self.restrict(conn)
        except BaseException:
            conn.close()
            raise
        return conn

    def restrict(self, conn: Connection) -> None:
        # The server must stop a query itself: it may not notice that the worker has been killed.
        settings = sql.SQL("SET default_transaction_read_only = on; SET statement_timeout = {}")
        conn.execute(settings.format(math.ceil(1000 * self.max_seconds)))

    def is_reachable(self) -> bool:
        """Blocks for a few seconds at most."""
        try:
            psycopg.connect(self.dsn, **_connect_options(_PROBE_SECONDS)).close()
        except psycopg.Error:
            return False
        return True


def _connect_options(timeout_seconds: float) -> dict[str, Any]:
    return {
        "autocommit": True,
        "client_encoding": "UTF8",
        "fallback_application_name": "htmcore web",
        "connect_timeout": math.ceil(timeout_seconds),
    }


class Pool:
    """Up to `size` connections like `Database.connect`'s, made as they are needed."""

    def __init__(self, database: Database, size: int) -> None:
        self._database, self._size = database, size
        self._pool: ConnectionPool[Connection] | None = None
        self._lock = threading.Lock()

    def _opened(self) -> ConnectionPool[Connection]:
        with self._lock:
            if self._pool is None:
                self._pool = ConnectionPool(
                    self._database.dsn,
                    kwargs={**_connect_options(_WAIT_SECONDS), "prepare_threshold": None},
                    configure=self._database.restrict,
                    min_size=0,
                    max_size=self._size,
                    timeout=_WAIT_SECONDS,
                    reconnect_timeout=_RECONNECT_SECONDS,
                    name="htmcore web",
                    open=True,
                )
            return self._pool

    @contextmanager
    def transaction(self, begin: str = "BEGIN") -> Iterator[Connection]:
        """A connection on which `begin` has run. All that is done on it is then rolled back.

        `begin` doubles as the test of the connection. If that was lost, as in a restart of the
        server, so were the others, and all are replaced at once.
        """
        pool = self._opened()
        for is_last_try in (False, True):
            conn, has_begun = pool.getconn(), False
            try:
                conn.execute(begin.encode())
                has_begun = True
                yield conn
                return
            except psycopg.Error:
                if has_begun or is_last_try or not conn.broken:
                    raise
            finally:
                try:
                    conn.rollback()
                except psycopg.Error:
                    conn.close()
                pool.putconn(conn)
            pool.check()

    def close(self) -> None:
        with self._lock:
            pool, self._pool = self._pool, None
        if pool is not None:
            pool.close(timeout=1)
