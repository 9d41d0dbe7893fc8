"""TAP's routes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from htmcore.service._database import Database, Pool
from htmcore.service._tap.options import TapOptions


def create_tap(
    database: Database, options: TapOptions, *, default_rows: int, max_upload_bytes: int
) -> Starlette:
    """Whoever mounts it must also run its `router.lifespan_context`."""
    pool = Pool(database, options.connections)

    @asynccontextmanager
    async def lifespan(_app: Starlette) -> AsyncIterator[None]:
        try:
            yield
        finally:
            pool.close()

    def availability(_request: Request) -> Response:
        return Response(
            '<availability xmlns="http://www.ivoa.net/xml/VOSIAvailability/v1.0">'
            f"<available>{str(database.is_reachable()).lower()}</available></availability>",
            media_type="text/xml",
        )

    return Starlette(routes=[Route("/availability", availability)], lifespan=lifespan)
