"""What keeps the service alive under load. It wraps every route, TAP's too.

- Memory. Bodies are charged to one budget, a request's as it arrives and a reply's when it is
  ready, until the request ends. So a stalled upload holds only what it has sent. Whoever finds the
  budget full gets a 503 and gives back their share, so some always finish. The first bytes of each
  are free, which keeps small requests working, and the number of requests is limited.
- Time. A client has `patience_seconds` in hand. Waiting for its body spends them, and bytes earn
  them back, so neither a stall nor a trickle lasts.
- Clients that leave. Once the body is read, all that can arrive is the end of the connection. The
  route is told, has a moment to finish or to stop by itself, and is then cancelled.
"""

import asyncio

import anyio
from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

RETRY_AFTER = {"Retry-After": "5"}

_MAX_REQUESTS = 256
_FREE_BYTES = 64 << 10
_PIECE_BYTES = 256 << 10
_MIN_BYTES_PER_SECOND = 4096
# Readers may pause for longer than senders: they may be working on the rows.
READER_PATIENCE = 6
# Cancelling kills a worker process, which costs more than this to replace.
_GRACE_SECONDS = 0.5


def _busy(cause: str = "is too busy") -> Response:
    return JSONResponse({"detail": f"the service {cause}: try again shortly"}, 503, RETRY_AFTER)


class Guard:
    def __init__(
        self,
        app: ASGIApp,
        budget_bytes: int,
        patience_seconds: float,
        max_requests: int = _MAX_REQUESTS,
    ) -> None:
        self.app, self.patience_seconds = app, patience_seconds
        self.budget_bytes, self.charged_bytes = budget_bytes, 0
        self._free_places = max_requests

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        if not self._free_places:
            return await _busy()(scope, receive, send)
        exchange = _Exchange(self, receive, send)
        self._free_places -= 1
        try:
            await exchange.run(scope)
        except asyncio.CancelledError:
            exchange.refusal = _busy("is stopping")
            raise
        finally:
            self._free_places += 1
            exchange.release()
            if exchange.refusal is not None and not exchange.has_started:
                with anyio.move_on_after(1, shield=True):
                    await exchange.refusal(scope, receive, send)


class _Exchange:
    """One request and its reply."""

    def __init__(self, guard: Guard, receive: Receive, send: Send) -> None:
        self._guard, self._receive, self._send = guard, receive, send
        self._seconds_in_hand = guard.patience_seconds
        self._held_bytes = self._charged_bytes = 0
        self._is_read, self._has_left = anyio.Event(), anyio.Event()
        self._work = anyio.CancelScope()
        self._unread: Message | None = None
        self._unsent: Message | None = None
        self.has_started = self._has_ended = False
        self.refusal: Response | None = None

    async def run(self, scope: Scope) -> None:
        headers = Headers(scope=scope)
        has_body = "transfer-encoding" in headers or headers.get("content-length", "0") != "0"
        watcher = asyncio.create_task(self._watch())
        try:
            with self._work:
                if not has_body:  # Its route may never read, and the watcher waits for that.
                    self._unread = await self.receive()
                await self._guard.app(scope, self.receive, self.send)
        finally:
            watcher.cancel()

    async def _watch(self) -> None:
        await self._is_read.wait()
        while not self._has_left.is_set() and (await self._receive())["type"] != "http.disconnect":
            pass
        self._has_left.set()
        await anyio.sleep(_GRACE_SECONDS)
        if not self._has_ended:
            # Nobody gets this, but a server takes no reply for a fault, and the log has it.
            self.refusal = self.refusal or Response(status_code=499)
            self._work.cancel()

    async def _abandon(self, refusal: Response | None) -> None:
        self.refusal = refusal
        self.release()  # Now, or all that are waiting for room would be refused along with it.
        self._work.cancel()
        await anyio.lowlevel.checkpoint()

    def release(self) -> None:
        self._guard.charged_bytes -= self._charged_bytes
        self._charged_bytes = 0

    def _hold(self, size: int) -> bool:
        """False if there is no room. A request that is alone always has room."""
        guard = self._guard
        extra = max(self._held_bytes + size - _FREE_BYTES, 0) - self._charged_bytes
        is_alone = guard.charged_bytes == self._charged_bytes
        if extra and not is_alone and guard.charged_bytes + extra > guard.budget_bytes:
            return False
        self._held_bytes += size
        self._charged_bytes += extra
        guard.charged_bytes += extra
        return True

    async def receive(self) -> Message:
        if self._unread is not None:
            unread, self._unread = self._unread, None
            return unread
        if self._is_read.is_set():
            if not self._has_left.is_set():  # A route may ask without being ready to wait.
                await self._has_left.wait()
            return {"type": "http.disconnect"}

        message: Message = {"type": "http.disconnect"}
        start = anyio.current_time()
        with anyio.move_on_after(self._seconds_in_hand) as wait:
            message = await self._receive()
        size = len(message.get("body", b""))
        earned = size / _MIN_BYTES_PER_SECOND - (anyio.current_time() - start)
        self._seconds_in_hand = min(self._seconds_in_hand + earned, self._guard.patience_seconds)
        if not message.get("more_body"):
            self._is_read.set()
        if wait.cancelled_caught:
            problem = {"detail": "the request's body came too slowly"}
            await self._abandon(JSONResponse(problem, 408, {"Connection": "close"}))
        elif message["type"] == "http.disconnect":
            self._has_left.set()
            await self._abandon(Response(status_code=499))
        elif not self._hold(size):
            await self._abandon(_busy())
        return message

    async def send(self, message: Message) -> None:
        if self._work.cancel_called:
            return  # A route's own task may outlast the cancellation by a moment.
        if message["type"] == "http.response.start":
            self._unsent = message  # until it is known that the body has room
            return
        body, has_more = message.get("body", b""), message.get("more_body", False)
        if self._unsent is not None:
            # A stream holds just one piece at a time, and that is its route's to bound.
            if not has_more and not self._hold(len(body)):
                return await self._abandon(_busy())
            start, self._unsent, self.has_started = self._unsent, None, True
            await self._send(start)
        # In pieces, since the server would copy it all, and keep it for as long as it is not read.
        for at in range(0, len(body) or 1, _PIECE_BYTES):
            piece = message
            if len(body) > _PIECE_BYTES:
                is_last = at + _PIECE_BYTES >= len(body) and not has_more
                piece = {**message, "body": body[at : at + _PIECE_BYTES], "more_body": not is_last}
            with anyio.move_on_after(READER_PATIENCE * self._guard.patience_seconds) as wait:
                await self._send(piece)
            if wait.cancelled_caught:
                return await self._abandon(None)
        self._has_ended = not has_more
