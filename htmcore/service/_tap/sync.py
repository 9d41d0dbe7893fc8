"""/sync: a query's thread writes, and the request's task sends what it has written.

Nothing is sent until there is a whole piece. So a small result goes out in one, and an early
failure still gets its status. The thread waits while the client is slow, and ends when it leaves.
"""

import asyncio
import io
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO, cast

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from htmcore.service._tap.parameters import is_astroquery, query_request, read_parameters
from htmcore.service._tap.query import Archive, Query, out_of_time
from htmcore.service._tap.refusal import TapError
from htmcore.service._tap.results import Format

_PIECE_BYTES = 256 << 10
_PIECES_AHEAD = 4
_WAITING_PER_CONNECTION = 16
_GRACE_SECONDS = 3  # For the end of a result that ran out of time.


class BrokenResultError(Exception):
    """Breaks the connection, which is the only way to tell some clients that rows are missing."""


def result_headers(format: Format) -> dict[str, str]:
    """Text formats are attachments, so that no browser takes a client's text for a page."""
    is_text = format.name in ("csv", "tsv")
    return {
        "content-type": format.media_type + (";charset=utf-8" if is_text else ""),
        "content-disposition": f'attachment; filename="result.{format.suffix}"',
    }


class _Pipe(io.RawIOBase):
    """`pieces` gets bytes, and then None, once `rest` and `failure` are set."""

    def __init__(self) -> None:
        self.pieces: asyncio.Queue[bytes | None] = asyncio.Queue()
        self.rest = bytearray()
        self.failure: TapError | None = None
        self.room = threading.Semaphore(_PIECES_AHEAD)
        self._loop = asyncio.get_running_loop()
        self.is_filled = self._is_abandoned = False
        self._size = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        for start in range(0, len(view), _PIECE_BYTES):
            self.rest += view[start : start + _PIECE_BYTES]
            if len(self.rest) >= _PIECE_BYTES:
                piece, self.rest = bytes(self.rest), bytearray()
                if self._is_abandoned or not self.room.acquire() or self._is_abandoned:
                    raise TapError("the client has left")
                self._loop.call_soon_threadsafe(self.pieces.put_nowait, piece)
        self._size += len(view)
        return len(view)

    def fill(self, query: Query) -> None:
        try:
            query.run(cast(BinaryIO, self))
        except TapError as error:
            self.failure = error
        self.is_filled = True
        if not self._is_abandoned:
            self._loop.call_soon_threadsafe(self.pieces.put_nowait, None)

    def abandon(self) -> None:
        self._is_abandoned = True
        self.room.release()


class SyncQueries:
    """An ASGI application."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._threads = ThreadPoolExecutor(archive.options.connections, "tap-sync")
        self._queries: set[Query] = set()

    def close(self) -> None:
        for query in list(self._queries):
            query.stop(TapError("the service is stopping", 503))
        self._threads.shutdown(wait=False)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, archive = Request(scope, receive), self._archive
        async with read_parameters(request, archive.max_upload_bytes) as parameters:
            asked = query_request(parameters.values)
            if len(self._queries) >= _WAITING_PER_CONNECTION * archive.options.connections:
                raise TapError("the service is busy: try again soon, or submit a job", 503)
            query = Query(archive, asked, parameters.files, archive.options.sync_seconds)
            self._queries.add(query)
            try:
                await self._answer(request, query, asked.format, send)
            finally:
                self._queries.remove(query)

    async def _answer(self, request: Request, query: Query, format: Format, send: Send) -> None:
        seconds, pipe = self._archive.options.sync_seconds, _Pipe()
        work = self._threads.submit(pipe.fill, query)
        timer = asyncio.get_running_loop().call_later(seconds, query.stop, out_of_time(seconds))
        sending = asyncio.create_task(_send_result(request, query, format, pipe, send))
        leaving = asyncio.create_task(_await_departure(request))
        try:
            done, _ = await asyncio.wait(
                (sending, leaving),
                timeout=seconds + _GRACE_SECONDS,
                return_when=asyncio.FIRST_COMPLETED,
            )
            if sending in done:
                sending.result()
            elif not done:
                is_sending = pipe.tell() >= _PIECE_BYTES
                raise BrokenResultError("out of time") if is_sending else out_of_time(seconds)
        finally:
            for each in (timer, sending, leaving, work):
                each.cancel()
            if not pipe.is_filled:
                query.stop(TapError("the client has left"))
                pipe.abandon()


async def _await_departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


async def _send_result(
    request: Request, query: Query, format: Format, pipe: _Pipe, send: Send
) -> None:
    headers = result_headers(format)
    piece = await pipe.pieces.get()
    if piece is None:
        if pipe.failure is not None:
            raise pipe.failure
        headers["x-query-status"] = "OVERFLOW" if query.has_overflowed else "OK"
        await Response(bytes(pipe.rest), headers=headers)(request.scope, request.receive, send)
        return
    raw_headers = [(name.encode(), value.encode()) for name, value in headers.items()]
    await send({"type": "http.response.start", "status": 200, "headers": raw_headers})
    while piece is not None:
        await send({"type": "http.response.body", "body": piece, "more_body": True})
        pipe.room.release()
        piece = await pipe.pieces.get()
    # A VOTable ends with its error, but astroquery does not look for one there.
    if pipe.failure is not None and (format.name != "votable" or is_astroquery(request)):
        raise BrokenResultError(pipe.failure.message)
    await send({"type": "http.response.body", "body": bytes(pipe.rest)})
