"""Requests are worked on in other processes, so that one which takes too long can be killed."""

import contextlib
import functools
import importlib
import logging
import os
import resource
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import anyio
import anyio.to_process
import psycopg

from htmcore import errors
from htmcore._db import Connection
from htmcore.catalog.footprints import UnknownFootprintError
from htmcore.service._database import Database

_P = ParamSpec("_P")
_T = TypeVar("_T")

_MAX_MEMORY_BYTES = 4 << 30
_WAITING_SHARE = 0.75
_START_SECONDS = 60
_log = logging.getLogger("htmcore.service")


class RefusalError(Exception):
    """A request that gets an HTTP status and a message in place of its answer."""

    def __init__(self, status: int, message: str, may_retry: bool = False) -> None:
        super().__init__(status, message, may_retry)
        self.status, self.message, self.may_retry = status, message, may_retry


class WorkerDatabase(Database):
    """Its queries end when their worker is killed, on servers whose system can tell."""

    def restrict(self, conn: Connection) -> None:
        super().restrict(conn)
        with contextlib.suppress(psycopg.errors.InvalidParameterValue):
            conn.execute("SET client_connection_check_interval = 500")


class Workers:
    """At most one process for each core works at a time. Waiting counts toward the time limit.

    Under overload, workers must not be killed as fast as they are replaced. So a request that has
    little time left is refused before it takes one, and a worker's start is neither timed nor
    cancelled with the request.
    """

    def __init__(self, max_seconds: float) -> None:
        self._max_seconds = max_seconds
        # anyio's own limit comes after the arguments are copied, and so every waiter has a copy.
        self._turns = anyio.Semaphore(os.cpu_count() or 2)
        self._idle_count = 0

    async def _in_turn(self, call: Callable[[], _T]) -> _T:
        deadline = anyio.current_time() + self._max_seconds
        with anyio.move_on_after(_WAITING_SHARE * self._max_seconds) as wait:
            await self._turns.acquire()
        if wait.cancelled_caught:
            raise RefusalError(503, "the service is too busy: try again shortly", may_retry=True)
        seconds_left = deadline - anyio.current_time()
        try:
            if self._idle_count:
                self._idle_count -= 1
            else:
                with anyio.fail_after(_START_SECONDS, shield=True):
                    await anyio.to_process.run_sync(_load_modules, cancellable=True)
            with anyio.fail_after(seconds_left):
                result = await anyio.to_process.run_sync(_in_worker, call, cancellable=True)
            self._idle_count += 1  # After a failure it may be dead, and the next request checks.
            return result
        finally:
            self._turns.release()

    async def run(self, work: Callable[_P, _T], *arguments: _P.args, **options: _P.kwargs) -> _T:
        call = functools.partial(work, *arguments, **options)
        try:
            return await self._in_turn(call)
        except (TimeoutError, psycopg.errors.QueryCanceled):
            message = f"the request took more than the limit of {self._max_seconds:g} seconds"
            raise RefusalError(503, message) from None
        except UnknownFootprintError as error:
            raise RefusalError(404, str(error)) from None
        except errors.LimitError as error:
            raise RefusalError(413, str(error)) from None
        except anyio.BrokenWorkerProcess as error:
            _log.error("a worker process died: %r", error.__cause__)
            raise RefusalError(503, "the process that worked on the request died") from None
        except MemoryError:
            raise RefusalError(413, "the request needs more memory than is allowed") from None
        except (psycopg.Error, errors.ServerError, errors.CatalogError) as error:
            _log.error("the database failed: %s", error)  # this may name hosts and accounts
            raise RefusalError(
                503, "the database failed; the service's log says why", True
            ) from None
        except errors.HtmError as error:
            if isinstance(error, errors.InternalError):
                raise
            raise RefusalError(422, str(error)) from None


def _load_modules() -> None:
    for name in ("_cone", "_map"):
        importlib.import_module(f"{__package__}.{name}")


def _in_worker(call: Callable[[], _T]) -> _T:
    _limit_memory()
    try:
        return call()
    except Exception as error:
        # anyio keeps the last error, and with it the frames that hold a large upload.
        if not isinstance(error, RefusalError | errors.HtmError | MemoryError):
            raise
        error.__context__ = error.__cause__ = None
        raise error.with_traceback(None) from None


@functools.cache
def _limit_memory() -> None:
    """Counts from what the libraries have reserved, which grows with the cores. Linux only."""
    with contextlib.suppress(OSError, ValueError):
        data_pages = int(Path("/proc/self/statm").read_text().split()[5])
        limit = data_pages * os.sysconf("SC_PAGE_SIZE") + _MAX_MEMORY_BYTES
        resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
