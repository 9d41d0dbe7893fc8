"""The rows of a table that lie in a region."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from psycopg import sql

from htmcore import formats
from htmcore._arguments import argument
from htmcore._columns import with_notes
from htmcore._db import (
    Params,
    column_metadata,
    connect,
    database_errors,
    extension_schema,
    find_positions,
    find_table,
    id_sources,
    require_extension,
)
from htmcore.catalog._map_search import credible_level, map_condition
from htmcore.catalog._query import plain_params
from htmcore.catalog._results import Result, run_query
from htmcore.errors import CatalogWarning, InvalidValueError, ParseError
from htmcore.psycopg import register_region
from htmcore.region import Region
from htmcore.skymap import SkyMap, as_shape


def _shape_of(region: Any, format: str) -> Region | SkyMap:
    """Text never names a file, since it may come from a program's own users."""
    if not isinstance(region, str):
        return as_shape(region)
    try:
        return Region.parse(region) if format == "htm" else formats.parse_shape(region, format)
    except ParseError as error:
        if not formats.format_of_name(region):
            raise
        raise ParseError(f"{error}; to search with a file, pass a Path") from None


@database_errors
def search(
    table: str,
    region: Any,
    *,
    dsn: str | None = None,
    format: str = "htm",
    level: float | None = None,
    columns: Sequence[str] | None = None,
    where: str | None = None,
    params: Params = None,
    limit: int | None = None,
    ra: str | None = None,
    dec: str | None = None,
) -> Result:
    """The rows whose position is in the region or on its boundary, in no particular order.

    Args:
        table: A table or view, with its schema if need be.
        region: A `Region`, or its text in `format`; a `mocpy.MOC` or a `SkyMap`, which are searched
            exactly by cell; or the `Path` of a file of any of these.
        dsn: The database. By default libpq's variables name it, else it is the embedded server.
        format: The format of a region given as text, as for `Region.parse`.
        level: Search a map's credible region at this level, such as 0.9. The rows then come best
            first, each with its `credible_level`.
        columns: The columns to return; by default, all.
        where: An SQL condition that the rows must also meet.
        params: The values of its `%s` or `%(name)s`, as for `query`.
        limit: The most rows to return.
        ra: The right ascension's column. By default it is the one that the table's ids come from.
        dec: The declination's column.
    """
    shape = _shape_of(region, format)
    if level is not None and (isinstance(shape, Region) or shape.is_footprint):
        raise InvalidValueError(f"{argument('level')} needs a map of probability")
    if limit is not None and limit < 0:
        raise InvalidValueError(f"the limit cannot be negative, and is {limit}")
    if params is not None and where is None:
        raise InvalidValueError(f"{argument('params', flag='param')} needs {argument('where')}")
    params = plain_params(params)
    conn = connect(dsn)
    try:
        found = find_table(conn, table)
        positions = find_positions(conn, found, ra, dec)
        if found.kind in ("r", "p") and not id_sources(conn, found.oid):
            message = f"{found} has no ids, so every row is read: `htmcore backfill` indexes it"
            warnings.warn(message, CatalogWarning, stacklevel=3)
        wanted = [columns] if isinstance(columns, str) else columns or ()
        chosen = [found.column(name) for name in wanted] or found.columns
        schema = extension_schema(conn)
        names = [column.name for column in chosen]
        outputs: list[sql.Composable] = [sql.Identifier(name) for name in names]
        if isinstance(shape, Region):
            condition = sql.SQL("{}({}, {}::{})").format(
                sql.Identifier(schema, "htm_in_region"),
                positions.arguments(),
                str(shape),
                sql.Identifier(schema, "htm_region"),
            )
        else:
            require_extension(conn, "0.2.0", "searching by HEALPix cells")
            condition = map_condition(shape, level, positions, schema)
            if level is not None:
                outputs.append(credible_level(shape, level, positions, schema, names))
        query = (
            sql.SQL("SELECT {} FROM {} WHERE {}")
            .format(sql.SQL(", ").join(outputs), found.identifier, condition)
            .as_string(conn)
        )
        if params is not None:
            register_region(conn)
            query = query.replace("%", "%%")  # as in a column's name
        if where is not None:
            query += f" AND ({where}\n)"  # It may end in a comment.
        if level is not None:
            query += f" ORDER BY {len(outputs)}"
        query += sql.SQL(" LIMIT {}").format(limit).as_string(conn)
        notes = column_metadata(
            conn, found
        )  # Citus does not say where a result's columns are from.
        result = run_query(conn, query, params, close=conn.close)
    except BaseException:
        conn.close()
        raise

    ucds = {positions.ra: "pos.eq.ra;meta.main", positions.dec: "pos.eq.dec;meta.main"}
    fields = [
        with_notes(f, **notes[f.name]._asdict()) if f.name in notes else f for f in result.schema
    ]
    fields = [with_notes(f, ucd=ucds[f.name], unit="deg") if f.name in ucds else f for f in fields]
    return Result(pa.schema(fields), result.batches(), result.close)
