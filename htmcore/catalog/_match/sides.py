"""The catalogues of a crossmatch, as tables that it can use."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import psycopg
import pyarrow as pa
from psycopg import sql

from htmcore._arguments import argument
from htmcore._columns import unique_names
from htmcore._db import (
    Connection,
    IdColumn,
    Positions,
    Progress,
    TableName,
    column_definitions,
    column_metadata,
    comment_columns,
    copy_batches,
    extension_schema,
    fetch_rows,
    fetch_value,
    find_members,
    find_positions,
    find_table,
    id_sources,
    identifiers,
)
from htmcore.catalog._match.files import opened
from htmcore.catalog._match.measures import ColumnFacts, check_epochs, find_column, find_measures
from htmcore.catalog._match.request import Rules, SideRequest
from htmcore.catalog._match.statement import KEY, STORAGE_KEY, Side
from htmcore.catalog._query import plain_params
from htmcore.catalog._sharding.layout import Layout, find_layout
from htmcore.errors import CatalogError
from htmcore.psycopg import register_region

_NUMBER_TYPES = ("float8", "float4", "numeric", "int8", "int4", "int2")


def sharded_over_servers(conn: Connection, side: Side) -> Layout | None:
    """The side's layout, unless reading its shards directly would skip its row-level security."""
    if side.source != side.table:
        return None
    if fetch_value(conn, "SELECT row_security_active(%s::oid)", [side.table.oid]):
        return None
    layout = find_layout(conn, side.table)
    is_by_position = layout and (layout.id.ra, layout.id.dec) == (side.at.ra, side.at.dec)
    return layout if layout and layout.servers and is_by_position else None


def stored_side(conn: Connection, request: SideRequest, progress: Progress) -> Side:
    """A table as it is, or a file's rows in a temporary one; with every column and every row."""
    if not isinstance(request.source, str):
        return _uploaded(conn, request, progress)
    table = find_table(conn, request.source)
    at = find_positions(conn, table, request.ra, request.dec, prefix=request.prefix)
    side = Side(table, table, at, [column.name for column in table.columns])
    # A grant of some columns does not reach ctid. A view has none; a foreign table may repeat them.
    if not fetch_value(conn, "SELECT has_table_privilege(%s::oid, 'SELECT')", [table.oid]):
        return side
    if all(member.kind not in "vf" for member in find_members(conn, table)):
        return replace(side, key=STORAGE_KEY)
    layout = sharded_over_servers(conn, side)
    return replace(side, key=(layout.id.name, "ctid")) if layout else side


def _uploaded(conn: Connection, request: SideRequest, progress: Progress) -> Side:
    name = TableName("pg_temp", f"_htm_{request.prefix}upload")
    with opened(request, progress) as catalog:
        batches, columns = catalog.batches(), catalog.schema.names
        number = unique_names([*columns, "_htm_number"])[-1]
        schema = catalog.schema.append(pa.field(number, pa.int64()))

        def numbered() -> Iterator[pa.RecordBatch]:
            done = 0
            for batch in batches:
                numbers = pa.array(np.arange(done, done := done + len(batch)))
                yield pa.record_batch([*batch.columns, numbers], schema)

        definitions = column_definitions(schema)
        conn.execute(sql.SQL("CREATE TABLE {} ({})").format(name.identifier, definitions))
        comment_columns(conn, name.identifier, schema)
        copy_batches(conn, name.identifier, schema, numbered())
        at = Positions(catalog.ra, catalog.dec, None)
    conn.execute(sql.SQL("ANALYZE {}").format(name.identifier))
    table = find_table(conn, name.name)
    return Side(table, table, at, columns, (number, "ctid"))


def as_requested(conn: Connection, side: Side, request: SideRequest, rules: Rules) -> Side:
    """A stored side, with the columns, the rows and the measures that were asked for."""
    names = side.columns
    if (wanted := request.wanted_columns) is not None:
        chosen = (
            side.table.column(text).name if request.is_table else find_column(request, text, names)
            for text in wanted
        )
        side = replace(side, columns=list(dict.fromkeys(chosen)))
    if request.where is not None:
        side = _filtered(conn, side, request, request.where)
    if rules.epoch is not None or request.error is not None:
        notes = column_metadata(conn, side.table)
        facts = {
            c.name: ColumnFacts(c.base_type in _NUMBER_TYPES, notes[c.name].unit, notes[c.name].ucd)
            for c in map(side.table.column, names)
        }
        is_blank = partial(_is_blank, conn, side)
        side = replace(side, measures=find_measures(request, rules, side.at.ra, facts, is_blank))
    if side.measures.motion and rules.epoch is not None:
        side = replace(side, shift_deg=_farthest_shift_deg(conn, side, request, rules.epoch))
    return side


def _is_blank(conn: Connection, side: Side, column: str) -> bool:
    query = sql.SQL("SELECT NOT EXISTS (SELECT FROM {} WHERE {} IS NOT NULL)")
    is_text = side.table.column(column).base_type == "text"
    return is_text and fetch_value(
        conn, query.format(side.table.identifier, sql.Identifier(column))
    )


def _filtered(conn: Connection, side: Side, request: SideRequest, where: str) -> Side:
    """The condition goes into statements that take no parameters, so its own become literals."""
    register_region(conn)
    text = psycopg.ClientCursor(conn).mogrify(where, plain_params(request.params))
    side = side.where(sql.SQL("({}\n)").format(sql.SQL(text)))
    try:
        # A binary result makes this one statement, whatever the text holds.
        conn.execute(side.select + sql.SQL(" LIMIT 0"), binary=True)
    except psycopg.errors.UndefinedColumn as error:
        raise CatalogError(
            f"{error.diag.message_primary} in {request.argument('where')}: {argument('where')} "
            f"sees the first catalogue alone, and {argument('right_where')} the second"
        ) from None
    return side


def _farthest_shift_deg(conn: Connection, side: Side, request: SideRequest, epoch: float) -> float:
    assert side.measures.motion is not None
    column = side.measures.motion.epoch
    conn.execute("SET enable_partitionwise_aggregate = on")  # Shards then send no rows.
    query = sql.SQL(
        "SELECT max(shift) FILTER (WHERE shift < 'Infinity'), min(epoch), max(epoch) FROM ("
        "SELECT (abs({0}) + abs({1})) * abs({2}) AS shift, nullif({3}::float8, 'NaN') AS epoch "
        "FROM ({4}) AS s WHERE {0} <> 0 OR {1} <> 0) AS moving"
    ).format(
        *side.motion(epoch, "s"),
        sql.Identifier("s", column) if isinstance(column, str) else sql.NULL,
        side.select,
    )
    [(shift_mas, earliest, latest)] = fetch_rows(conn, query)
    check_epochs(request, str(column), earliest, latest)
    return float(shift_mas or 0) / 3.6e6


def _has_id_index(conn: Connection, oid: int, at: Positions) -> bool:
    ties = [s for s in id_sources(conn, oid) if s.is_of(at.ra, at.dec) and s.is_valid]
    leading = fetch_rows(
        conn,
        """SELECT attname FROM pg_index
           JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
           WHERE indrelid = %s AND indisvalid AND indpred IS NULL""",
        [oid],
    )
    return any(tie.kind == "index" or (tie.column,) in leading for tie in ties)


def is_indexed(conn: Connection, side: Side) -> bool:
    """A view or a foreign table counts as indexed, since it is left to the planner."""
    leaves = [member for member in find_members(conn, side.table) if member.stores_rows]
    return all(_has_id_index(conn, leaf.oid, side.at) for leaf in leaves)


def indexed_copy(conn: Connection, side: Side, name: str, progress: Progress) -> Side:
    """The side, read from a temporary copy that has an id index and a key."""
    progress(f"indexing a temporary copy of {side.table}", 0, None)
    copy, rows = TableName("pg_temp", name), side.select
    if not side.key:
        numbered = "SELECT *, row_number() OVER () AS {}, '(0,0)'::tid AS {} FROM ({}) AS s"
        rows = sql.SQL(numbered).format(*map(sql.Identifier, KEY), rows)
    side = replace(side, key=STORAGE_KEY)
    conn.execute(
        sql.SQL(
            "CREATE TABLE {0} AS SELECT {1} FROM ({2}) AS s ORDER BY {3}; "
            "CREATE INDEX ON {0} ({3}); ANALYZE {0}"
        ).format(
            copy.identifier,
            identifiers(list(side.definitions)),
            rows,
            IdColumn(extension_schema(conn), side.at.ra, side.at.dec).expression(),
        )
    )
    return side.copied_to(copy)
