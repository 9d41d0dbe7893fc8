"""The API's work on regions and footprints. Each public function runs in a worker process."""

import base64
import dataclasses
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from psycopg import sql

from htmcore import formats
from htmcore._db import Connection, extension_schema, fetch_rows, find_table, optional_table
from htmcore.catalog import footprints
from htmcore.errors import ParseError
from htmcore.region import Region
from htmcore.service._database import Database
from htmcore.service._kept import KeptRegions
from htmcore.service._models import (
    Circle,
    Footprint,
    Footprints,
    Kept,
    Measures,
    MocSummary,
    RegionInput,
)

_MAX_WARNINGS = 10
_USUAL_TABLE = "footprints"


@dataclasses.dataclass(frozen=True)
class Stores:
    """Where the regions are that a request can name."""

    database: Database
    kept: KeptRegions


def _table_name(database: Database, conn: Connection) -> str | None:
    if database.footprint_table is None and optional_table(conn, _USUAL_TABLE) is None:
        return None
    return database.footprint_table or _USUAL_TABLE


def _from_file(contents: str, format: str | None, filename: str | None) -> Region:
    try:
        data = base64.b64decode("".join(contents.split()), validate=True)
    except ValueError:
        raise ParseError("the file is not in base64") from None
    return formats.from_bytes(data, format, filename=filename)


@contextmanager
def evaluator(stores: Stores) -> Iterator[Callable[[RegionInput], Region]]:
    """The database is opened only if a stored footprint is named."""
    database = stores.database
    with ExitStack() as resources:

        @functools.cache
        def open_table() -> tuple[Connection, str | None]:
            conn = resources.enter_context(database.connect())
            return conn, _table_name(database, conn)

        @functools.cache
        def stored(footprint_id: int) -> Region:
            conn, table = open_table()
            if table is None:
                raise footprints.UnknownFootprintError("no footprints are stored")
            return footprints.footprint_region(conn, footprint_id, table=table)

        yield functools.partial(_evaluate, stored=stored, kept=functools.cache(stores.kept.get))


def evaluate(stores: Stores, body: bytes) -> Region:
    with evaluator(stores) as region_of:
        return region_of(RegionInput.from_body(body))


def _evaluate(
    given: RegionInput, stored: Callable[[int], Region], kept: Callable[[str], Region]
) -> Region:
    if given.kept is not None:
        return kept(given.kept)
    if given.text is not None:
        return formats.parse(given.text, given.format)
    if given.file is not None:
        return _from_file(given.file, given.format, given.filename)
    if given.footprint is not None:
        return stored(given.footprint)
    regions = [_evaluate(each, stored, kept) for each in given.regions]
    match given.operation:
        case "intersection":
            return Region.intersection_all(regions)
        case "difference":
            return regions[0] - Region.union_all(regions[1:])
        case "complement":
            return ~Region.union_all(regions)
    return Region.union_all(regions)


def _measured(stores: Stores, body: bytes) -> tuple[Region, Measures]:
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        region = evaluate(stores, body)
    doubts = (str(each.message) for each in caught if issubclass(each.category, UserWarning))
    circle = region.bounding_circle()
    return region, Measures(
        area_deg2=region.area_deg2,
        perimeter_deg=region.perimeter_deg,
        convex_count=region.convex_count,
        bounding_circle=circle and Circle(ra=circle[0], dec=circle[1], radius_deg=circle[2]),
        warnings=list(dict.fromkeys(doubts))[:_MAX_WARNINGS],
    )


def measure(stores: Stores, body: bytes) -> Measures:
    return _measured(stores, body)[1]


def keep(stores: Stores, body: bytes) -> Kept:
    region, measures = _measured(stores, body)
    return Kept(key=stores.kept.put(body, region), **dict(measures))


def summarize_moc(stores: Stores, body: bytes, order: int | None) -> MocSummary:
    cover = formats.to_moc(evaluate(stores, body), order)
    return MocSummary(order=cover.order, area_deg2=cover.area_deg2)


def download(
    stores: Stores,
    body: bytes,
    format: str,
    tolerance_arcsec: float | None,
    moc_order: int | None,
) -> bytes:
    region = evaluate(stores, body)
    return formats.to_bytes(region, format, tolerance_arcsec=tolerance_arcsec, moc_order=moc_order)


def picture(stores: Stores, body: bytes, format: str, frame: str) -> bytes:
    from htmcore.sky import SkyPlot

    region = evaluate(stores, body)
    file = io.BytesIO()
    SkyPlot.around(region, frame=frame).region(region)._write(file, format)
    return file.getvalue()


def find(
    stores: Stores,
    place: tuple[float, float] | bytes | str,
    relation: str,
    limit: int,
    offset: int,
) -> Footprints:
    """The footprints at a position, in a relation to a body's region, or with words in the name."""
    database = stores.database
    region = evaluate(stores, place) if isinstance(place, bytes) else None
    with database.connect() as conn:
        table, count = _table_name(database, conn), limit + 1
        if table is None:
            found = []
        elif region is not None:
            found = footprints.find_footprints(
                conn, region, relation=relation, table=table, limit=count, offset=offset
            )
        elif isinstance(place, tuple):
            found = footprints.find_footprints_at(
                conn, *place, table=table, limit=count, offset=offset
            )
        elif isinstance(place, str) and place.split():
            found = _find_named(conn, table, place.split(), count, offset)
        else:
            found = footprints.list_footprints(conn, table=table, limit=count, offset=offset)
    return Footprints(
        footprints=[Footprint(**dataclasses.asdict(each)) for each in found[:limit]],
        has_more=len(found) > limit,
    )


def _find_named(
    conn: Connection, table: str, words: list[str], limit: int, offset: int
) -> list[footprints.Footprint]:
    footprints.list_footprints(conn, table=table, limit=0)  # checks the table
    has_word = sql.SQL("pg_catalog.strpos(pg_catalog.lower(name), pg_catalog.lower({})) > 0")
    select = sql.SQL(
        "SELECT id, name, {}(region), added FROM {} WHERE {} ORDER BY id LIMIT {} OFFSET {}"
    ).format(
        sql.Identifier(extension_schema(conn), "htm_area"),
        find_table(conn, table).identifier,
        sql.SQL(" AND ").join(has_word.format(word) for word in words),
        limit,
        offset,
    )
    return [footprints.Footprint(*row) for row in fetch_rows(conn, select)]
