"""Running the service from the command line."""

import asyncio
import contextlib
import ipaddress
import logging
import os
import queue
import socket
import threading
import time
from types import FrameType
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from htmcore.errors import ServerError
from htmcore.service._app import LOOPBACK_NAMES
from htmcore.service._guard import READER_PATIENCE

_MAX_CONNECTIONS = 900  # within the usual limit of 1,024 open files
_IDLE_SECONDS = 10.0
_FINISH_SECONDS = 2
_EXIT_SECONDS = 4.5


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise ServerError(f"cannot listen on {host} port {port}: {error.strerror}") from None


def address_of(listener: socket.socket) -> tuple[str, int]:
    """The host as a URL spells it, and the port."""
    host, port = listener.getsockname()[:2]
    return f"[{host}]" if ":" in host else host, port


def usual_host_names(listener: socket.socket) -> list[str]:
    """On loopback, only its own names: a web site must not reach it by pointing a name here."""
    if ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        return [*LOOPBACK_NAMES, address_of(listener)[0]]
    return ["*"]


class _Connection(H11Protocol):
    """Drops a client that stalls where no route sees it: in its headers, or after the reply."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._check(None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def _check(self, before: object) -> None:
        is_idle = self.cycle is None or self.cycle.response_complete or self.transport.is_closing()
        unread_bytes = self.transport.get_write_buffer_size()
        now = (self.cycle, unread_bytes) if is_idle else None
        seconds = _IDLE_SECONDS * (READER_PATIENCE if unread_bytes else 1)
        self._timer: asyncio.TimerHandle = self.loop.call_later(seconds, self._check, now)
        if is_idle and now == before:
            self.transport.abort()


class _Log(logging.Handler):
    """Writes to standard error from a thread, and drops lines rather than wait for a full pipe."""

    def __init__(self) -> None:
        super().__init__()
        formatter = logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        formatter.converter = time.gmtime
        self.setFormatter(formatter)
        self._lines: queue.Queue[str] = queue.Queue(10_000)
        threading.Thread(target=self._write, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError):
            return  # A request was cut short by stopping, and has its own line.
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            with contextlib.suppress(OSError):
                os.write(2, f"{line}\n".encode(errors="replace"))
            self._lines.task_done()

    async def drain(self) -> None:
        for _ in range(10):
            await asyncio.sleep(0.02)
            if not self._lines.unfinished_tasks:
                return


class _Server(uvicorn.Server):
    log: _Log

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """A thread that waits on a dead database must not keep the process."""
        last_resort = threading.Timer(_EXIT_SECONDS, os._exit, [1])
        last_resort.daemon = True
        last_resort.start()
        super().handle_exit(sig, frame)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await super().shutdown(sockets)
        if self.server_state.tasks:  # Those just cancelled have workers to kill, and replies.
            await asyncio.wait(self.server_state.tasks, timeout=1)
        await self.log.drain()


def serve(app: Any, listener: socket.socket) -> None:
    """Until SIGINT or SIGTERM, after which the process is to end."""
    config = uvicorn.Config(
        app,
        http=_Connection,
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        limit_concurrency=_MAX_CONNECTIONS,
        timeout_graceful_shutdown=_FINISH_SECONDS,
        server_header=False,
    )
    server = _Server(config)
    server.log = _Log()
    logging.getLogger("htmcore.service").setLevel(logging.INFO)
    for name in ("htmcore.service", "uvicorn"):
        logging.getLogger(name).addHandler(server.log)
    server.run([listener])
