"""The API's work on regions and footprints. Each public function runs in a worker process."""

import base64
import dataclasses
import functools
import io
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from htmcore import formats
from htmcore._db import Connection, optional_table
from htmcore.catalog import footprints
from htmcore.errors import ParseError
from htmcore.region import Region
from htmcore.service._database import Database
from htmcore.service._models import Circle, Footprint, Footprints, Measures, RegionInput

_USUAL_TABLE = "footprints"


def _table_name(database: Database, conn: Connection) -> str | None:
    if database.footprint_table is None and optional_table(conn, _USUAL_TABLE) is None:
        return None
    return database.footprint_table or _USUAL_TABLE


@functools.lru_cache(4)  # the page sends its uploads again with each view
def _from_file(contents: str, format: str | None, filename: str | None) -> Region:
    try:
        data = base64.b64decode("".join(contents.split()), validate=True)
    except ValueError:
        raise ParseError("the file is not in base64") from None
    return formats.from_bytes(data, format, filename=filename)


def evaluate(database: Database, inputs: Sequence[RegionInput]) -> list[Region]:
    """The database is opened only if a stored footprint is named."""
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

        return [_evaluate(each, stored) for each in inputs]


def _evaluate(given: RegionInput, stored: Callable[[int], Region]) -> Region:
    if given.text is not None:
        return formats.parse(given.text, given.format)
    if given.file is not None:
        return _from_file(given.file, given.format, given.filename)
    if given.footprint is not None:
        return stored(given.footprint)
    regions = [_evaluate(each, stored) for each in given.regions]
    match given.operation:
        case "intersection":
            return Region.intersection_all(regions)
        case "difference":
            return regions[0] - Region.union_all(regions[1:])
        case "complement":
            return ~Region.union_all(regions)
    return Region.union_all(regions)


def measure(database: Database, given: RegionInput) -> Measures:
    (region,) = evaluate(database, [given])
    circle = region.bounding_circle()
    return Measures(
        area_deg2=region.area_deg2,
        perimeter_deg=region.perimeter_deg,
        convex_count=region.convex_count,
        bounding_circle=circle and Circle(ra=circle[0], dec=circle[1], radius_deg=circle[2]),
    )


def download(
    database: Database,
    given: RegionInput,
    format: str,
    tolerance_arcsec: float | None,
    moc_order: int | None,
) -> bytes:
    (region,) = evaluate(database, [given])
    return formats.to_bytes(region, format, tolerance_arcsec=tolerance_arcsec, moc_order=moc_order)


def picture(database: Database, given: RegionInput, format: str, frame: str) -> bytes:
    from htmcore.sky import SkyPlot

    (region,) = evaluate(database, [given])
    file = io.BytesIO()
    SkyPlot.around(region, frame=frame).region(region)._write(file, format)
    return file.getvalue()


def find(
    database: Database,
    place: tuple[float, float] | RegionInput | None,
    relation: str,
    limit: int,
    offset: int,
) -> Footprints:
    """The footprints at a position, those in a relation to a region, or all of them."""
    region = evaluate(database, [place])[0] if isinstance(place, RegionInput) else None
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
        else:
            found = footprints.list_footprints(conn, table=table, limit=count, offset=offset)
    return Footprints(
        footprints=[Footprint(**dataclasses.asdict(each)) for each in found[:limit]],
        has_more=len(found) > limit,
    )
