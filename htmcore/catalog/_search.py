"""The rows of a table that lie in a region."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import pyarrow as pa
from psycopg import sql

from htmcore._arguments import argument
from htmcore._columns import with_notes
from htmcore._db import (
    Params,
    connect,
    database_errors,
    extension_schema,
    find_positions,
    find_table,
    id_sources,
)
from htmcore.catalog._query import plain_params
from htmcore.catalog._results import Result, run_query
from htmcore.errors import CatalogWarning, InvalidValueError
from htmcore.psycopg import register_region
from htmcore.region import Region


@database_errors
def search(
    table: str,
    region: Region | str,
    *,
    dsn: str | None = None,
    format: str = "htm",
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
        region: A `Region`, or its text in `format`.
        dsn: The database. By default libpq's variables name it, else it is the embedded server.
        format: The format of a region given as text, as for `Region.parse`.
        columns: The columns to return; by default, all.
        where: An SQL condition that the rows must also meet.
        params: The values of its `%s` or `%(name)s`, as for `query`.
        limit: The most rows to return.
        ra: The right ascension's column. By default it is the one that the table's ids come from.
        dec: The declination's column.
    """
    if not isinstance(region, Region):
        region = Region.parse(region, format)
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
        query = (
            sql.SQL("SELECT {} FROM {} WHERE {}({}, {}::{})")
            .format(
                sql.SQL(", ").join(sql.Identifier(column.name) for column in chosen),
                found.identifier,
                sql.Identifier(schema, "htm_in_region"),
                positions.arguments(),
                str(region),
                sql.Identifier(schema, "htm_region"),
            )
            .as_string(conn)
        )
        if params is not None:
            register_region(conn)
            query = query.replace("%", "%%")  # as in a column's name
        if where is not None:
            query += f" AND ({where}\n)"  # It may end in a comment.
        query += sql.SQL(" LIMIT {}").format(limit).as_string(conn)
        result = run_query(conn, query, params, close=conn.close)
    except BaseException:
        conn.close()
        raise

    ucds = {positions.ra: "pos.eq.ra;meta.main", positions.dec: "pos.eq.dec;meta.main"}
    fields = [
        with_notes(f, ucd=ucds[f.name], unit="deg") if f.name in ucds else f for f in result.schema
    ]
    return Result(pa.schema(fields), result.batches(), result.close)
