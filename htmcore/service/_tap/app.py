"""TAP's routes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from htmcore.errors import ServerError
from htmcore.service._database import Database
from htmcore.service._tap import documents
from htmcore.service._tap.documents import xml_response
from htmcore.service._tap.examples import examples_page
from htmcore.service._tap.jobs import Jobs
from htmcore.service._tap.metadata import PublishedTable
from htmcore.service._tap.options import TapOptions
from htmcore.service._tap.parameters import base_url
from htmcore.service._tap.published import Publication
from htmcore.service._tap.query import Archive
from htmcore.service._tap.refusal import TapError, explained
from htmcore.service._tap.sync import SyncQueries
from htmcore.service._tap.uws import Uws


def create_tap(
    database: Database, options: TapOptions, *, default_rows: int, max_upload_bytes: int
) -> Starlette:
    """Whoever mounts it must also run its `router.lifespan_context`."""
    archive = Archive(database, options, default_rows, max_upload_bytes)
    jobs, sync = Jobs(archive), SyncQueries(archive)

    @asynccontextmanager
    async def lifespan(_app: Starlette) -> AsyncIterator[None]:
        jobs.start()
        try:
            yield
        finally:
            for close in (sync.close, jobs.close, archive.pool.close):
                await run_in_threadpool(close)

    routes = [
        Route("/sync", sync, methods=["GET", "POST"]),
        *Uws(jobs, max_upload_bytes).routes(),
        *_describing_routes(archive),
    ]
    kinds = (TapError, HTTPException, ClientDisconnect, ServerError, OSError)
    return Starlette(
        routes=routes, lifespan=lifespan, exception_handlers=dict.fromkeys(kinds, _report)
    )


async def _report(_request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        response = TapError(error.detail, error.status_code).response()
        response.headers.update(error.headers or {})
        return response
    if isinstance(error, ClientDisconnect):
        return TapError("the request was cut short").response()
    return explained(error).response()


def _find_table(publication: Publication, name: str) -> PublishedTable:
    """By its listed name; or as clients often write it, in any case and with its schema."""
    for table in publication.tables:
        if table.name == name:
            return table
    for table in publication.tables:
        if name.lower() in (table.name.lower(), f"{table.schema_name}.{table.name}".lower()):
            return table
    raise TapError(f"there is no table {name[:200]}", 404)


def _describing_routes(archive: Archive) -> list[Route]:
    def availability(_request: Request) -> Response:
        return xml_response(documents.availability(archive.database.is_reachable()))

    def capabilities(request: Request) -> Response:
        publication = archive.publication()
        return xml_response(documents.capabilities(archive, publication, base_url(request)))

    def tables(request: Request) -> Response:
        publication = archive.publication()
        asked = {name.lower(): value for name, value in request.query_params.items()}
        chosen = publication.tables
        if "tables" in asked:  # astroquery's way
            chosen = [_find_table(publication, asked["tables"])]
        has_columns = asked.get("detail") != "min"
        return xml_response(documents.tableset(publication, chosen, has_columns=has_columns))

    def table(request: Request) -> Response:
        found = _find_table(archive.publication(), request.path_params["name"])
        return xml_response(documents.one_table(found))

    def examples(_request: Request) -> Response:
        return xml_response(examples_page(archive.publication()), "application/xhtml+xml")

    return [
        Route("/availability", availability),
        Route("/capabilities", capabilities),
        Route("/tables", tables),
        Route("/tables/{name:path}", table),
        Route("/examples", examples),
        Route("/", examples),
    ]
