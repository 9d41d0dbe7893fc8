"""The service's routes."""

import math
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.middleware.body_limit import RequestBodyLimitMiddleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.middleware.trustedhost import TrustedHostMiddleware

from htmcore import __version__
from htmcore._db import database_errors, extension_schema, find_positions, find_table, resolve_dsn
from htmcore.catalog.footprints import list_footprints
from htmcore.errors import CatalogError, HtmError, InvalidValueError
from htmcore.formats import FORMATS, find_format
from htmcore.service import _cone, _map, _regions
from htmcore.service._database import Database
from htmcore.service._models import (
    Dec,
    FootprintId,
    Footprints,
    FormatInfo,
    MapRequest,
    Measures,
    Problem,
    Ra,
    RegionInput,
    Service,
)
from htmcore.service._tap import TapOptions, create_tap
from htmcore.service._workers import RefusalError, Workers

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")

_STATIC = Path(__file__).parent / "static"
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
# The OpenAPI page starts itself from a script and styles within it.
_DOCS_POLICY = f"{_POLICY}; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'"
_PICTURE_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    404: {"model": Problem, "description": "No such footprint"},
    413: {"model": Problem, "description": "Past a limit on size"},
    422: {"model": Problem, "description": "Bad input"},
    503: {"model": Problem, "description": "Out of time, or the database failed"},
}

_Offset = Annotated[int, Query(ge=0, le=10**9)]
_Frame = Literal["icrs", "galactic", "ecliptic"]


@database_errors
def create_app(
    dsn: str | None = None,
    *,
    footprint_table: str | None = None,
    cone_tables: Sequence[str] = (),
    max_rows: int = 100_000,
    max_seconds: float = 30,
    max_request_bytes: int = 32 << 20,
    host_names: Sequence[str] = LOOPBACK_NAMES,
    tap: TapOptions | None = None,
    cors_origins: Sequence[str] = (),
    path_prefix: str = "",
) -> FastAPI:
    """The service as an ASGI application. The tables are checked at once.

    Requests must be addressed to one of `host_names`, or to any if that is ["*"]. Worker processes
    import the main script, so it needs an `if __name__ == "__main__"` guard.

    With `tap`, a TAP service is at /tap. Pages of `cors_origins` may call the service.
    `path_prefix` is the path under which a proxy offers it.
    """
    for name, limit in (("rows", max_rows), ("seconds", max_seconds), ("size", max_request_bytes)):
        if not 0 < limit < math.inf:
            raise InvalidValueError(f"the limit on {name} must be above 0, not {limit}")
    database = Database(resolve_dsn(dsn), footprint_table, max_seconds)
    cones = _check_tables(database, cone_tables)
    service = Service(
        version=__version__,
        formats=[
            FormatInfo(
                name=each.name,
                description=each.description,
                suffix=each.suffixes[0],
                is_text=each.is_text,
                is_writable=each.is_writable,
            )
            for each in FORMATS.values()
        ],
        cone_searches=list(cones),
        max_request_bytes=max_request_bytes,
        max_rows=max_rows,
        max_seconds=max_seconds,
    )
    workers = Workers(max_seconds)
    tap_app = None
    if tap is not None:
        tap_app = create_tap(
            database, tap, default_rows=max_rows, max_upload_bytes=max_request_bytes
        )

    app = FastAPIOffline(
        title="htmcore footprint service",
        version=__version__,
        description="Exact regions on the sky. Angles are degrees, and positions are ICRS.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        root_path=f"/{path_prefix.strip('/')}".rstrip("/"),
        # A mounted application's own start and end are not run.
        lifespan=None if tap_app is None else tap_app.router.lifespan_context,
    )
    if tap_app is not None:
        app.mount("/tap", tap_app)
    app.include_router(_footprint_routes(database, workers, service))
    app.include_router(_region_routes(database, workers))
    app.include_router(_cone_routes(database, workers, cones, max_rows))
    app.include_router(_page_routes(database, workers))
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.exception_handler(RefusalError)(_report_refusal)
    app.exception_handler(RequestValidationError)(_report_bad_request)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=max_request_bytes)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.middleware("http")(_add_policy)
    if cors_origins:
        app.add_middleware(CORSMiddleware, allow_origins=cors_origins, allow_methods=["*"])
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=host_names, www_redirect=False)
    return app


def _check_tables(database: Database, cone_tables: Sequence[str]) -> dict[str, str]:
    """Each cone search's name in URLs, which is its table's without the schema, and the table."""
    cones: dict[str, str] = {}
    with database.connect() as conn:
        extension_schema(conn)
        if database.footprint_table is not None:
            list_footprints(conn, table=database.footprint_table, limit=0)
        for text in cone_tables:
            table = find_table(conn, text)
            try:
                find_positions(conn, table, None, None)
            except CatalogError as error:
                cause = str(error).partition("; pass ")[0]
                raise CatalogError(f"{cause}; serve a view that names them ra and dec") from None
            if cones.setdefault(table.name, str(table)) != str(table):
                raise InvalidValueError(
                    f"{table} and {cones[table.name]} would share one address: make a view of one"
                )
    return cones


def _footprint_routes(database: Database, workers: Workers, service: Service) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["footprints"], responses=_PROBLEMS)
    limits = Query(min(1000, service.max_rows), ge=1, le=service.max_rows)

    @routes.get("/service", tags=["service"])
    def describe_service() -> Service:
        """The formats, the cone searches and the limits."""
        return service

    @routes.get("/footprints")
    async def list_stored_footprints(limit: int = limits, offset: _Offset = 0) -> Footprints:
        """All the stored footprints."""
        return await workers.run(_regions.find, database, None, "", limit, offset)

    @routes.get("/footprints/at")
    async def find_footprints_at_a_point(
        ra: Ra, dec: Dec, limit: int = limits, offset: _Offset = 0
    ) -> Footprints:
        """The footprints that hold a position, inside or on their edge."""
        return await workers.run(_regions.find, database, (ra, dec), "", limit, offset)

    @routes.post("/footprints/search")
    async def find_footprints_by_region(
        region: RegionInput,
        relation: Literal["overlaps", "holds", "within"] = "overlaps",
        limit: int = limits,
        offset: _Offset = 0,
    ) -> Footprints:
        """Each footprint that overlaps the region, holds all of it, or lies within it."""
        return await workers.run(_regions.find, database, region, relation, limit, offset)

    @routes.get("/footprints/{id}/region", response_class=Response)
    async def download_a_footprint(id: FootprintId, format: str = "lossless") -> Response:
        """A stored footprint as a file."""
        region = RegionInput.model_validate({"footprint": id})
        return await _download(database, workers, region, f"footprint-{id}", format, None, None)

    return routes


def _region_routes(database: Database, workers: Workers) -> APIRouter:
    routes = APIRouter(prefix="/api/region", tags=["regions"], responses=_PROBLEMS)

    @routes.post("/measure")
    async def measure_a_region(region: RegionInput) -> Measures:
        """The area and other measures of a region, or of a combination of regions."""
        return await workers.run(_regions.measure, database, region)

    @routes.post("/download", response_class=Response)
    async def download_a_region(
        region: RegionInput,
        format: str = "lossless",
        tolerance_arcsec: float | None = None,
        moc_order: Annotated[int | None, Query(ge=0, le=29)] = None,
    ) -> Response:
        """The region as a file. DS9 and DALI follow curves to the tolerance; a MOC has an order."""
        return await _download(
            database, workers, region, "region", format, tolerance_arcsec, moc_order
        )

    @routes.post("/picture", response_class=Response)
    async def draw_a_region(
        region: RegionInput, format: Literal["png", "svg", "pdf"] = "png", frame: _Frame = "icrs"
    ) -> Response:
        """A map of the region, zoomed to fit it."""
        data = await workers.run(_regions.picture, database, region, format, frame)
        return _attachment(data, _PICTURE_TYPES[format], f"region.{format}")

    return routes


async def _download(
    database: Database,
    workers: Workers,
    region: RegionInput,
    stem: str,
    format: str,
    tolerance_arcsec: float | None,
    moc_order: int | None,
) -> Response:
    try:
        found = find_format(format, to_write=True)
    except HtmError as error:
        raise RefusalError(422, str(error)) from None
    data = await workers.run(
        _regions.download, database, region, found.name, tolerance_arcsec, moc_order
    )
    return _attachment(data, found.media_type, stem + found.suffixes[0])


def _attachment(data: bytes, media_type: str, filename: str) -> Response:
    disposition = {"Content-Disposition": f'attachment; filename="{filename}"'}
    return Response(data, headers=disposition, media_type=media_type)


def _cone_routes(
    database: Database, workers: Workers, cones: dict[str, str], max_rows: int
) -> APIRouter:
    routes = APIRouter(tags=["cone search"])
    parameters = [
        {"name": name, "in": "query", "required": name != "VERB", "schema": {"type": kind}}
        for name, kind in (
            ("RA", "number"),
            ("DEC", "number"),
            ("SR", "number"),
            ("VERB", "integer"),
        )
    ]

    @routes.get(
        "/scs/{table:path}", response_class=Response, openapi_extra={"parameters": parameters}
    )
    async def cone_search(table: str, request: Request) -> Response:
        """The IVOA Simple Cone Search: a VOTable of the rows within SR degrees of RA and DEC.

        VERB=1 gives only the identifier and the position. An error is a VOTable too.
        """
        status = 200 if table in cones else 404
        try:
            if table not in cones:
                raise InvalidValueError(f"there is no cone search {table[:80]!r}")
            cone = _cone.parse_cone(request.query_params.multi_items())
            document = await workers.run(_cone.search, database, cones[table], cone, max_rows)
        except RefusalError as error:
            document = _cone.error_document(error.message)
        except HtmError as error:
            document = _cone.error_document(str(error))
        return Response(document, status, media_type=_cone.MEDIA_TYPE)

    return routes


def _page_routes(database: Database, workers: Workers) -> APIRouter:
    routes = APIRouter(include_in_schema=False)

    @routes.get("/")
    def page() -> Response:
        return FileResponse(_STATIC / "index.html")

    @routes.post("/page/map")
    async def draw_map(request: MapRequest) -> Response:
        return JSONResponse(await workers.run(_map.draw, database, request))

    return routes


def _problem(status: int, message: str) -> Response:
    return JSONResponse({"detail": message.encode(errors="replace").decode()}, status)


def _report_refusal(_request: Request, error: RefusalError) -> Response:
    return _problem(error.status, error.message)


def _report_bad_request(_request: Request, error: RequestValidationError) -> Response:
    """One line, as for any other bad input. FastAPI's own reply repeats the whole request."""
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"])
    return _problem(422, f"{place[:200]}: {first['msg'].removeprefix('Value error, ')}")


async def _add_policy(
    request: Request, answer: Callable[[Request], Awaitable[Response]]
) -> Response:
    response = await answer(request)
    is_docs = request.url.path == request.scope.get("root_path", "") + "/docs"
    response.headers["Content-Security-Policy"] = _DOCS_POLICY if is_docs else _POLICY
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response
