"""Run a SELECT and stream its rows as Arrow batches."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from decimal import Decimal
from itertools import islice
from typing import Any, NamedTuple

import psycopg
import pyarrow as pa
from psycopg import sql
from psycopg.rows import tuple_row

from htmcore._columns import ARROW_TYPES, with_comment
from htmcore.errors import CatalogError

_BATCH_CELLS = 200_000
_FETCH_ROWS = 1000
_MAX_DECIMAL_DIGITS = 38


Params = Sequence[Any] | Mapping[str, Any] | None


def _arrow_type(type_oid: int, precision: int | None, scale: int | None) -> pa.DataType | None:
    """The Arrow type that holds a PostgreSQL type exactly, if there is one."""
    info = psycopg.postgres.types.get(type_oid)
    if info is None:
        return None
    kind = ARROW_TYPES.get(info.name)
    if info.name == "numeric" and precision and scale is not None:
        fits = 0 <= scale <= precision <= _MAX_DECIMAL_DIGITS
        kind = pa.decimal128(precision, scale) if fits else None
    return pa.list_(kind) if kind is not None and type_oid == info.array_oid else kind


class RowStream(NamedTuple):
    """A running query. Its owner must call `close`, even after the last batch."""

    schema: pa.Schema
    batches: Iterator[pa.RecordBatch]
    close: Callable[[], None]


def stream_query(
    connection: psycopg.Connection[Any],
    query: str | sql.Composable,
    params: Params = None,
    *,
    close: Callable[[], object] | None = None,
) -> RowStream:
    """Start one SELECT. The connection is busy until the stream is closed.

    `close` is called once, when that happens or the query fails. A type that Arrow lacks comes
    as text. Errors up to the first batch are raised here, before any output has begun.
    """
    text = query if isinstance(query, str) else query.as_string(connection)
    subquery = sql.SQL(text.strip().rstrip(";") + "\n")
    try:
        stream = _stream(connection, subquery, params)
        schema = next(stream)
    except BaseException:
        if close:
            close()
        raise

    def finish() -> None:
        stream.close()
        if close:
            close()

    return RowStream(schema, stream, finish)


def _stream(
    connection: psycopg.Connection[Any], query: sql.SQL, params: Params
) -> Generator[Any, None, None]:
    """Yield the schema, then the batches."""
    with psycopg.Cursor(connection, row_factory=tuple_row) as cursor:
        cursor.execute(sql.SQL("SELECT * FROM ({}) AS q LIMIT 0").format(query), params)
        columns = cursor.description or []
        comments = _comments(cursor)
        kinds = [_arrow_type(c.type_code, c.precision, c.scale) for c in columns]
        is_numeric = [c.type_code == psycopg.postgres.types["numeric"].oid for c in columns]

        aliases = [sql.Identifier(f"c{i}") for i in range(len(columns))]
        outputs = [
            alias if kind or numeric else sql.SQL("{}::pg_catalog.text").format(alias)
            for alias, kind, numeric in zip(aliases, kinds, is_numeric, strict=True)
        ]
        select = sql.SQL("SELECT {} FROM ({}) AS q({})").format(
            sql.SQL(", ").join(outputs), query, sql.SQL(", ").join(aliases)
        )
        fetch_rows = _FETCH_ROWS if psycopg.capabilities.has_stream_chunked() else 1
        batch_rows = max(1, _BATCH_CELLS // max(1, len(columns)))
        with closing(cursor.stream(select, params, binary=True, size=fetch_rows)) as rows:  # type: ignore[type-var]
            cells = list(zip(*islice(rows, batch_rows), strict=True))
            fields = []
            for i, column in enumerate(columns):
                kind = kinds[i] or pa.string()
                if is_numeric[i] and not kinds[i] and not (cells and _needs_text(cells[i])):
                    kind = pa.float64()
                fields.append(with_comment(pa.field(column.name, kind), comments[i] or ""))
            schema = pa.schema(fields)
            yield schema
            while cells:
                yield pa.record_batch(list(map(_to_array, cells, schema, is_numeric)), schema)
                cells = list(zip(*islice(rows, batch_rows), strict=True))


def _comments(cursor: psycopg.Cursor[Any]) -> list[str | None]:
    """The comment of each column of the cursor's result that comes straight from a table."""
    result = cursor.pgresult
    assert result is not None
    positions = range(result.nfields)
    cursor.execute(
        "SELECT pg_catalog.col_description(t, c)"
        " FROM unnest(%s::oid[], %s::int[]) WITH ORDINALITY AS u(t, c, n) ORDER BY n",
        ([result.ftable(i) for i in positions], [result.ftablecol(i) for i in positions]),
    )
    return [comment for (comment,) in cursor]


def _needs_text(values: Sequence[Decimal | None]) -> bool:
    """Whether a `numeric` column holds a whole number, such as an id, that a double would round."""
    return any(
        value is not None and value.as_tuple().exponent == 0 and float(value) != value
        for value in values
    )


def _to_array(values: Sequence[Any], field: pa.Field, is_numeric: bool) -> pa.Array:
    if is_numeric and pa.types.is_decimal(field.type):
        values = [None if value is None or value.is_nan() else value for value in values]
    elif is_numeric and field.type == pa.string():
        values = [None if value is None else f"{value:f}" for value in values]
    elif is_numeric:
        if _needs_text(values):
            raise CatalogError(
                f'column "{field.name}" holds whole numbers too long for a double:'
                " cast it to numeric(38) or to text"
            )
        values = [None if value is None else float(value) for value in values]
    elif pa.types.is_list(field.type):
        values = [None if value is None else _flatten(value) for value in values]
    return pa.array(values, field.type)


def _flatten(items: list[Any]) -> list[Any]:
    while items and isinstance(items[0], list):
        items = [item for row in items for item in row]
    return items
