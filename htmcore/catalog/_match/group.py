"""Labelling the duplicates within one catalogue, by friends of friends."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TypedDict, Unpack, overload

import numpy as np
import pyarrow as pa
from psycopg import sql

from htmcore._columns import unique_names, with_comment, with_notes
from htmcore._db import (
    Connection,
    Params,
    Progress,
    TableName,
    column_definitions,
    comment_columns,
    connect,
    copy_batches,
    database_errors,
    identifiers,
    no_progress,
)
from htmcore._names import derived_name
from htmcore._tableio import CatalogSource
from htmcore.catalog._match.memory import Floats, Frame, rows_as_result
from htmcore.catalog._match.request import Rules, SideRequest, checked_radius_deg
from htmcore.catalog._match.server import new_table
from htmcore.catalog._match.sides import as_requested, column_comments, stored_side
from htmcore.catalog._match.statement import KEY, Side, named
from htmcore.catalog._results import Result, run_query
from htmcore.index import SkyIndex

_LABELS = pa.schema(
    with_notes(pa.field(name, pa.int64()), description=description)
    for name, description in {
        "group_id": "Shared by rows that a chain of neighbours links",
        "group_size": "The number of rows in the group",
    }.items()
)
_LABEL_TABLE = TableName("pg_temp", "_htm_labels")


class _Options(TypedDict, total=False):
    dsn: str | None
    ra: str | None
    dec: str | None
    columns: Sequence[str] | None
    where: str | None
    params: Params
    read_options: Mapping[str, Any] | None
    progress: Progress | None


@overload
def group(
    source: str | CatalogSource, radius: Any, *, into: None = None, **_: Unpack[_Options]
) -> Result: ...
@overload
def group(source: str | CatalogSource, radius: Any, *, into: str, **_: Unpack[_Options]) -> int: ...
@database_errors
def group(
    source: str | CatalogSource,
    radius: Any,
    *,
    into: str | None = None,
    dsn: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    columns: Sequence[str] | None = None,
    where: str | None = None,
    params: Params = None,
    read_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result | int:
    """Gives every row a `group_id` and a `group_size`, by friends of friends.

    Rows within `radius` of each other share a group. Ids count from 0, and a row with no friend is
    a group of one. The arguments are as for `match`. Even a table's positions are held in memory.
    """
    rules, report = Rules(checked_radius_deg(radius)), progress or no_progress
    request = SideRequest(source, "", ra, dec, columns, read_options or {}, where, params)
    if not request.needs_server and dsn is None and into is None:
        frame = Frame.read([request], rules, report)
        labels = _labels(frame.numbers(frame.ra), frame.numbers(frame.dec), rules.radius_deg)
        chosen, rows = frame.chosen(request), np.arange(len(labels))
        return rows_as_result(_names(chosen.column_names), [(chosen, rows), (labels, rows)])

    with ExitStack() as resources:
        conn = resources.enter_context(connect(dsn))
        target = new_table(conn, into)
        asked = as_requested(conn, stored_side(conn, request, report), request, rules)
        query = _label_on_server(conn, asked, rules.radius_deg)
        with run_query(conn, asked.select_nothing) as nothing:
            noted = [*map(with_comment, nothing.schema, column_comments(conn, asked)), *_LABELS]
        fields = list(map(pa.Field.with_name, noted, _names(asked.columns)))
        if target is not None:
            with conn.transaction():
                create = sql.SQL("CREATE TABLE {} AS {}").format(target.identifier, query)
                count = conn.execute(create).rowcount
                comment_columns(conn, target.identifier, pa.schema(fields))
            conn.execute(sql.SQL("ANALYZE {}").format(target.identifier))
            return count
        result = resources.enter_context(run_query(conn, query))
        schema = pa.schema(map(pa.Field.with_type, fields, result.schema.types))
        return Result(schema, result.batches(), resources.pop_all().close)


def _labels(ra_deg: Floats, dec_deg: Floats, radius_deg: float) -> pa.Table:
    labels = SkyIndex(ra_deg, dec_deg).groups(radius_deg)
    return pa.table([labels, np.bincount(labels)[labels]], _LABELS)


def _names(columns: list[str]) -> list[str]:
    """As in a match, a column of the catalogue's that has one of the new names ends in _1."""
    own = [derived_name("", name, "_1") if name in _LABELS.names else name for name in columns]
    return unique_names([*own, *_LABELS.names])


def _label_on_server(conn: Connection, side: Side, radius_deg: float) -> sql.Composed:
    """Stores each row's labels under its number, and returns the query that joins them."""
    order = sql.SQL("ORDER BY {}").format(identifiers(list(KEY))) if side.key else sql.SQL("")
    numbered = sql.SQL("SELECT *, row_number() OVER ({}) - 1 AS _htm_row FROM ({}) AS s")
    rows = numbered.format(order, side.select)
    copy = TableName("pg_temp", "_htm_numbered")
    conn.execute(sql.SQL("CREATE TABLE {} AS {}").format(copy.identifier, rows))
    query = sql.SQL("SELECT {}::float8, {}::float8 FROM {} ORDER BY _htm_row").format(
        sql.Identifier(side.at.ra), sql.Identifier(side.at.dec), copy.identifier
    )
    ra_deg, dec_deg = (column.to_numpy() for column in run_query(conn, query).to_arrow().columns)
    labels = _labels(ra_deg, dec_deg, radius_deg)
    labels = labels.append_column("_htm_row", pa.array(np.arange(len(labels))))
    table = _LABEL_TABLE.identifier
    conn.execute(sql.SQL("CREATE TABLE {} ({})").format(table, column_definitions(labels.schema)))
    copy_batches(conn, table, labels.schema, labels.to_batches())
    values = [sql.Identifier("s", name) for name in side.columns]
    values += [sql.Identifier("g", name) for name in _LABELS.names]
    return sql.SQL("SELECT {} FROM {} AS s JOIN {} AS g USING (_htm_row) ORDER BY _htm_row").format(
        named(values, _names(side.columns)), copy.identifier, table
    )
