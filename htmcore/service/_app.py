"""The service's routes."""

import math
import secrets
import shutil
import tempfile
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from starlette.middleware.body_limit import RequestBodyLimitMiddleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.middleware.trustedhost import TrustedHostMiddleware

from htmcore import __version__
from htmcore._db import database_errors, extension_schema, resolve_dsn
from htmcore.catalog.footprints import list_footprints
from htmcore.errors import HtmError, InvalidValueError
from htmcore.formats import FORMATS, find_format
from htmcore.service import _cone, _map, _regions
from htmcore.service._database import Database
from htmcore.service._front import Front
from htmcore.service._guard import RETRY_AFTER, Guard
from htmcore.service._kept import KeptRegions
from htmcore.service._models import (
    Dec,
    FootprintId,
    Footprints,
    FormatInfo,
    Kept,
    Measures,
    MocSummary,
    Problem,
    Ra,
    RegionInput,
    Service,
    fault_line,
)
from htmcore.service._regions import Stores
from htmcore.service._tap import TapOptions, create_tap
from htmcore.service._workers import RefusalError, WorkerDatabase, Workers

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "[::1]")

_STATIC = Path(__file__).parent / "static"
_BUDGET_BYTES = 128 << 20
_PATIENCE_SECONDS = 10
_PICTURE_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    404: {"model": Problem, "description": "No such footprint"},
    413: {"model": Problem, "description": "Past a limit on size"},
    422: {"model": Problem, "description": "Bad input"},
    503: {"model": Problem, "description": "Busy, out of time, or the database failed"},
}

_Offset = Annotated[int, Query(ge=0, le=10**9)]
_Frame = Literal["icrs", "galactic", "ecliptic"]
_MocOrder = Annotated[int | None, Query(ge=0, le=29)]


async def _json_body(request: Request) -> bytes:
    """Left for a worker to parse. Another site's form cannot claim this type."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != "application/json" and not media_type.endswith("+json"):
        raise RefusalError(422, "body: its Content-Type must be application/json")
    return await request.body()


_Body = Annotated[bytes, Depends(_json_body)]
_SCHEMAS = "#/components/schemas/"
_TAKES_REGION = {
    "requestBody": {
        "required": True,
        "content": {"application/json": {"schema": {"$ref": f"{_SCHEMAS}RegionInput"}}},
    }
}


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
    database = WorkerDatabase(resolve_dsn(dsn), footprint_table, max_seconds)
    with database.connect() as conn:
        extension_schema(conn)
        if footprint_table is not None:
            list_footprints(conn, table=footprint_table, limit=0)
        cones = _cone.name_tables(conn, cone_tables)
    kept = KeptRegions(Path(tempfile.gettempdir(), f"htmcore-web-{secrets.token_hex(8)}"))
    stores = Stores(database, kept)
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
        tap_max_rows=None if tap is None else tap.max_rows,
    )
    workers = Workers(max_seconds)
    tap_app = None
    if tap is not None:
        tap_app = create_tap(
            database, tap, default_rows=max_rows, max_upload_bytes=max_request_bytes
        )

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as resources:
            resources.callback(shutil.rmtree, kept.folder, ignore_errors=True)
            if tap_app is not None:  # A mounted application's own start and end are not run.
                await resources.enter_async_context(tap_app.router.lifespan_context(tap_app))
            yield

    app = FastAPIOffline(
        title="htmcore footprint service",
        version=__version__,
        description="Exact regions on the sky. Angles are degrees, and positions are ICRS.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        lifespan=lifespan,
    )
    if tap_app is not None:
        app.mount("/tap", tap_app)
    app.include_router(_footprint_routes(stores, workers, service))
    app.include_router(_region_routes(stores, workers))
    app.include_router(_cone_routes(database, workers, cones, max_rows))
    app.include_router(_page_routes(stores, workers, cones, max_rows))
    app.include_router(_health_routes(database))
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.exception_handler(RefusalError)(_report_refusal)
    app.exception_handler(RequestValidationError)(_report_bad_request)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=max_request_bytes)
    app.add_middleware(
        Guard,
        budget_bytes=max(_BUDGET_BYTES, 2 * max_request_bytes),
        patience_seconds=min(_PATIENCE_SECONDS, max_seconds),
    )
    app.add_middleware(GZipMiddleware, compresslevel=1)
    if cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=[origin.rstrip("/") for origin in cors_origins],
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["Content-Disposition", "Location", "Retry-After"],
        )
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=host_names, www_redirect=False)
    app.add_middleware(Front, path_prefix=path_prefix)
    _describe_regions(app)
    return app


def _describe_regions(app: FastAPI) -> None:
    """Adds the model that `_TAKES_REGION` refers to, which FastAPI never sees."""
    usual = app.openapi

    def openapi() -> dict[str, Any]:
        described = usual()
        schema = RegionInput.model_json_schema(ref_template=_SCHEMAS + "{model}")
        described["components"]["schemas"].update(schema["$defs"])
        return described

    app.openapi = openapi  # type: ignore[method-assign]


def _health_routes(database: Database) -> APIRouter:
    routes = APIRouter(tags=["service"], responses={503: _PROBLEMS[503]})

    @routes.head("/health", include_in_schema=False)
    @routes.get("/health")
    def check_health() -> dict[str, str]:
        """Whether the service can reach its database."""
        if not database.is_reachable():
            raise RefusalError(503, "the database cannot be reached", may_retry=True)
        return {"status": "ok"}

    return routes


def _footprint_routes(stores: Stores, workers: Workers, service: Service) -> APIRouter:
    routes = APIRouter(prefix="/api", tags=["footprints"], responses=_PROBLEMS)
    limits = Query(min(1000, service.max_rows), ge=1, le=service.max_rows)

    @routes.get("/service", tags=["service"])
    async def describe_service() -> Service:
        """The formats, the cone searches and the limits."""
        return service

    @routes.get("/footprints")
    async def list_stored_footprints(
        name: Annotated[str, Query(max_length=1000, pattern=r"^[^\x00]*$")] = "",
        limit: int = limits,
        offset: _Offset = 0,
    ) -> Footprints:
        """The stored footprints: all, or those whose names hold each word of `name`."""
        return await workers.run(_regions.find, stores, name, "", limit, offset)

    @routes.get("/footprints/at")
    async def find_footprints_at_a_point(
        ra: Ra, dec: Dec, limit: int = limits, offset: _Offset = 0
    ) -> Footprints:
        """The footprints that hold a position, inside or on their edge."""
        return await workers.run(_regions.find, stores, (ra, dec), "", limit, offset)

    @routes.post("/footprints/search", openapi_extra=_TAKES_REGION)
    async def find_footprints_by_region(
        region: _Body,
        relation: Literal["overlaps", "holds", "within"] = "overlaps",
        limit: int = limits,
        offset: _Offset = 0,
    ) -> Footprints:
        """Each footprint that overlaps the region, holds all of it, or lies within it."""
        return await workers.run(_regions.find, stores, region, relation, limit, offset)

    @routes.get("/footprints/{id}/region", response_class=Response)
    async def download_a_footprint(id: FootprintId, format: str = "lossless") -> Response:
        """A stored footprint as a file."""
        region = b'{"footprint": %d}' % id
        return await _download(stores, workers, region, f"footprint-{id}", format, None, None)

    return routes


def _region_routes(stores: Stores, workers: Workers) -> APIRouter:
    routes = APIRouter(prefix="/api/region", tags=["regions"], responses=_PROBLEMS)

    @routes.post("/measure", openapi_extra=_TAKES_REGION)
    async def measure_a_region(region: _Body) -> Measures:
        """The area and other measures of a region, or of a combination of regions."""
        return await workers.run(_regions.measure, stores, region)

    @routes.post("/download", response_class=Response, openapi_extra=_TAKES_REGION)
    async def download_a_region(
        region: _Body,
        format: str = "lossless",
        tolerance_arcsec: float | None = None,
        moc_order: _MocOrder = None,
    ) -> Response:
        """The region as a file. DS9 and DALI follow curves to the tolerance; a MOC has an order."""
        return await _download(
            stores, workers, region, "region", format, tolerance_arcsec, moc_order
        )

    @routes.post("/picture", response_class=Response, openapi_extra=_TAKES_REGION)
    async def draw_a_region(
        region: _Body, format: Literal["png", "svg", "pdf"] = "png", frame: _Frame = "icrs"
    ) -> Response:
        """A map of the region, zoomed to fit it."""
        data = await workers.run(_regions.picture, stores, region, format, frame)
        return _attachment(data, _PICTURE_TYPES[format], f"region.{format}")

    return routes


async def _download(
    stores: Stores,
    workers: Workers,
    region: bytes,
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
        _regions.download, stores, region, found.name, tolerance_arcsec, moc_order
    )
    return _attachment(data, found.media_type, stem + found.suffixes[0])


def _attachment(data: bytes, media_type: str, filename: str) -> Response:
    disposition = {"Content-Disposition": f'attachment; filename="{filename}"'}
    return Response(data, headers=disposition, media_type=media_type)


def _cone_table(cones: dict[str, str], name: str) -> str:
    if name not in cones and name not in cones.values():
        raise RefusalError(404, f"there is no cone search {name[:80]!r}")
    return cones.get(name, name)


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
        status, headers = 200, None
        try:
            full_name = _cone_table(cones, table)
            cone = _cone.parse_cone(request.query_params.multi_items())
            document = await workers.run(_cone.search, database, full_name, cone, max_rows)
        except RefusalError as error:
            document = _cone.error_document(error.message)
            if error.may_retry:
                status, headers = 503, RETRY_AFTER
            elif error.status == 404:
                status = 404
        except HtmError as error:
            document = _cone.error_document(str(error))
        return Response(document, status, headers, _cone.MEDIA_TYPE)

    return routes


def _page_routes(
    stores: Stores, workers: Workers, cones: dict[str, str], max_rows: int
) -> APIRouter:
    routes = APIRouter(include_in_schema=False)

    @routes.get("/")
    def page() -> Response:
        return FileResponse(_STATIC / "index.html")

    @routes.post("/page/map")
    async def draw_map(body: _Body) -> Response:
        return JSONResponse(await workers.run(_map.draw, stores, body))

    @routes.post("/page/keep")
    async def keep_region(region: _Body) -> Kept:
        return await workers.run(_regions.keep, stores, region)

    @routes.post("/page/moc")
    async def summarize_moc(region: _Body, moc_order: _MocOrder = None) -> MocSummary:
        return await workers.run(_regions.summarize_moc, stores, region, moc_order)

    @routes.post("/page/sources")
    async def find_sources(
        region: _Body,
        table: str,
        format: Literal["votable", "csv", "fits", "parquet"] = "votable",
        first: Annotated[int | None, Query(ge=1, le=max_rows + 1)] = None,
    ) -> Response:
        name, limit = _cone_table(cones, table), first or max_rows
        data = await workers.run(
            _cone.search_region, stores, name, region, format, limit, first is not None
        )
        return _attachment(data, "application/octet-stream", "sources")

    return routes


def _problem(status: int, message: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": message.encode(errors="replace").decode()}, status, headers)


async def _report_refusal(_request: Request, error: RefusalError) -> Response:
    return _problem(error.status, error.message, RETRY_AFTER if error.may_retry else None)


async def _report_bad_request(_request: Request, error: RequestValidationError) -> Response:
    return _problem(422, fault_line(error.errors()[0]))
