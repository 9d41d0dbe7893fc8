"""Running a user's own SQL."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import psycopg
import pyarrow as pa
from psycopg.sql import SQL, Composable, Identifier
from psycopg.types.multirange import Int8Multirange
from psycopg.types.range import Int8Range

from htmcore._arguments import argument
from htmcore._cells import Cells, is_mocpy
from htmcore._db import Connection, Params, connect, database_errors, fetch_rows, stream_query
from htmcore.catalog._frames import REGION_NOTE
from htmcore.catalog._results import Result
from htmcore.errors import InvalidValueError
from htmcore.psycopg import register_region
from htmcore.skymap import SkyMap

# A value of a pseudo-type, such as a record or void, cannot be read back from its text.
_TYPE_NAMES = """
    SELECT CASE WHEN t.typtype = 'p' THEN 'pg_catalog.text' ELSE pg_catalog.format_type(o, m) END
    FROM unnest(%s::oid[], %s::int[]) WITH ORDINALITY AS u(o, m, n)
    JOIN pg_catalog.pg_type t ON t.oid = o ORDER BY n
"""


@database_errors
def query(sql: str | Composable, params: Params = None, *, dsn: str | None = None) -> Result:
    """Runs any SQL on a connection of its own, and commits it. A SELECT's rows are streamed.

    Args:
        sql: The statement. If there are `params`, a percent sign in it is written `%%`.
        params: The values of its `%s` or `%(name)s`. They may be regions, MOCs, lists or arrays.
        dsn: The database. By default libpq's variables name it, else it is the embedded server.
    """
    params = plain_params(params)
    with ExitStack() as cleanup:
        conn = connect(dsn)
        cleanup.callback(conn.close)
        register_region(conn)
        text = sql if isinstance(sql, str) else sql.as_string(conn)
        select = text.strip().rstrip(";")
        try:
            cursor = conn.execute(f"SELECT * FROM ({select}\n) AS q LIMIT 0", params)
        except (psycopg.errors.SyntaxError, psycopg.errors.FeatureNotSupported):
            cursor = None  # It cannot be a subquery. If it is at fault, it will now say so itself.
        if cursor is None:
            cursor = conn.execute(text, params).set_result(-1)
            if not cursor.description:
                return Result(pa.schema([]), [])
            select, params = _as_select(conn, cursor)
        region = conn.adapters.types["htm_region"]
        notes = {region.oid: b"one", region.array_oid: b"array"}
        kinds = [notes.get(column.type_code) for column in cursor.description or ()]
        schema, batches, close = stream_query(conn, select, params, close=cleanup.pop_all().close)
    fields = [
        field.with_metadata({**(field.metadata or {}), REGION_NOTE: kind}) if kind else field
        for field, kind in zip(schema, kinds, strict=True)
    ]
    return Result(pa.schema(fields), batches, close)


def plain_params(params: Params) -> Params:
    """With arrays and columns as lists, and MOCs as multiranges, which psycopg knows."""
    if params is None:
        return None
    if isinstance(params, Mapping):
        return {name: _plain(value) for name, value in params.items()}
    if isinstance(params, str | bytes) or not hasattr(params, "__iter__"):
        raise InvalidValueError(
            f"{argument('params', flag='param')} must be a list or a dict,"
            f" not a {type(params).__name__}"
        )
    return [_plain(value) for value in params]


def _plain(value: Any) -> Any:
    if isinstance(value, list | set | frozenset | range):
        is_plain = set(map(type, value)) <= {int, float, str}
        return list(value if is_plain else map(_plain, value))
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas' NULLs
        return None
    if hasattr(type(value), "light_travel_time"):  # An astropy Time.
        return np.asarray(value.utc.to_datetime(datetime.UTC)).tolist()
    if is_mocpy(value):
        return _multirange(Cells.from_mocpy(value))
    if isinstance(value, SkyMap):
        if value.is_probability:
            raise InvalidValueError(
                "a parameter is a map of probability: pass a part of it, such as .footprint(0.9)"
            )
        return _multirange(value._cells(None))
    if hasattr(value, "to_value") and hasattr(value, "unit"):
        raise InvalidValueError(f"a parameter has the unit '{value.unit}': pass its bare number")
    if hasattr(value, "isna"):  # A pandas column has its own kinds of NULL.
        return value.to_numpy(object, na_value=None).tolist()
    if hasattr(value, "dtype") and getattr(value.dtype, "kind", "") == "M":
        return value.astype("datetime64[us]").tolist()  # Nanoseconds would become integers.
    if hasattr(value, "to_list"):  # polars
        return value.to_list()
    return value.tolist() if hasattr(value, "tolist") else value


def _multirange(cells: Cells) -> Int8Multirange:
    if cells.frame != "icrs":
        raise InvalidValueError(
            f"a parameter's cells are {cells.frame}, and SQL's are in ICRS: give the map to"
            " search() as its region, which is exact, or pass its .moc(), which is a cover"
        )
    pairs = cells.bounds.reshape(-1, 2).tolist()
    return Int8Multirange(Int8Range(first, end) for first, end in pairs)


def _as_select(conn: Connection, cursor: psycopg.Cursor[Any]) -> tuple[str, Params]:
    """A SELECT of the rows that RETURNING, EXPLAIN or the like gave, so that they convert alike."""
    rows, encoding = cursor.pgresult, conn.info.encoding
    assert rows is not None
    places = range(rows.nfields)
    types = fetch_rows(
        conn, _TYPE_NAMES, [list(map(each, places)) for each in (rows.ftype, rows.fmod)]
    )
    outputs = SQL(", ").join(
        SQL("CAST({} AS {}) AS {}").format(Identifier(f"c{i}"), SQL(kind), Identifier(column.name))
        for i, ((kind,), column) in enumerate(zip(types, cursor.description or (), strict=True))
    )
    arrays = ", ".join("pg_catalog.unnest(%s::pg_catalog.text[])" for _ in places)
    names = ", ".join(f"c{i}" for i in places)
    cells = [[rows.get_value(row, i) for row in range(rows.ntuples)] for i in places]
    return (
        f"SELECT {outputs.as_string(conn).replace('%', '%%')}"
        f" FROM ROWS FROM ({arrays}) AS u({names})",
        [[None if cell is None else cell.decode(encoding) for cell in each] for each in cells],
    )
