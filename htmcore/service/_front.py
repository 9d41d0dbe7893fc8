"""What every request passes first: the path prefix, the log and the pages' security policy."""

import logging
import time
from urllib.parse import quote, quote_from_bytes

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
# The OpenAPI page starts itself from a script and styles within it.
_DOCS_POLICY = f"{_POLICY}; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'"
_MAX_LOGGED_CHARACTERS = 500
_log = logging.getLogger("htmcore.service.requests")


class Front:
    def __init__(self, app: ASGIApp, path_prefix: str) -> None:
        self._app = app
        self._prefix = f"/{path_prefix.strip('/')}".rstrip("/")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        prefix = self._prefix or scope.get("root_path", "")
        scope = {**scope, "root_path": prefix}
        if not f"{scope['path']}/".startswith(f"{prefix}/"):
            # Some proxies take the prefix off. Mounts and the addresses in replies need it on.
            raw_path = quote(prefix).encode() + (scope.get("raw_path") or b"")
            scope = {**scope, "path": prefix + scope["path"], "raw_path": raw_path}
        path = scope["path"]
        route = path.removeprefix(prefix)
        start, status, sent_bytes = time.monotonic(), 500, 0

        async def send_with_policy(message: Message) -> None:
            nonlocal status, sent_bytes
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers["Content-Security-Policy"] = _DOCS_POLICY if route == "/docs" else _POLICY
                headers["X-Content-Type-Options"] = "nosniff"
                if route == "/" or route.startswith("/static/"):
                    headers["Cache-Control"] = "no-cache"  # Modules of two releases must not mix.
            sent_bytes += len(message.get("body", b""))
            await send(message)

        try:
            await self._app(scope, receive, send_with_policy)
        finally:
            query = quote_from_bytes(scope["query_string"], safe="%&=+,:/*()'")
            target = quote(path, errors="replace") + (query and f"?{query}")
            _log.info(
                "%s %s %s %d %d %.3f",
                quote((scope.get("client") or "-")[0], safe=":"),
                scope["method"],
                target[:_MAX_LOGGED_CHARACTERS],
                status,
                sent_bytes,
                time.monotonic() - start,
            )
