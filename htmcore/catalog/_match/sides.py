"""The catalogues of a crossmatch, as tables that it can use."""

from __future__ import annotations

import re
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
    Expression,
    Positions,
    Progress,
    Table,
    TableName,
    code_only,
    column_definitions,
    column_metadata,
    comment_columns,
    copy_batches,
    distributed_parts,
    extension_schema,
    fetch_rows,
    fetch_value,
    find_distribution,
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
from htmcore.errors import CatalogError, InvalidValueError
from htmcore.psycopg import register_region

_NUMBER_TYPES = ("float8", "float4", "numeric", "int8", "int4", "int2")
_PLACEHOLDER = re.compile(r"%(?:\([^)]+\))?.")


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
    if at.is_computed:
        added = {"_htm_ra": (at.ra, "float8"), "_htm_dec": (at.dec, "float8")}
        side = replace(side, at=Positions("_htm_ra", "_htm_dec", at.id_column), added=added)
    side = replace(side, is_on_citus=bool(distributed_parts(conn, table)))
    # A grant of some columns does not reach ctid. A view has none; a foreign table may repeat them.
    if not fetch_value(conn, "SELECT has_table_privilege(%s::oid, 'SELECT')", [table.oid]):
        return side
    if side.is_on_citus:
        return replace(side, key=_citus_key(conn, table))
    if all(member.kind not in "vf" for member in find_members(conn, table)):
        return replace(side, key=STORAGE_KEY)
    layout = sharded_over_servers(conn, side)
    return replace(side, key=(layout.id.name, "ctid")) if layout else side


def _citus_key(conn: Connection, table: Table) -> tuple[str, str] | None:
    """Tables on two workers may have the same oid, but no value of the distribution column."""
    distribution = find_distribution(conn, table.oid)
    lacks_ctid = """SELECT bool_or(amname <> 'heap') FROM pg_class
                    JOIN pg_am ON pg_am.oid = relam WHERE pg_class.oid = ANY (%s::oid[])"""
    if not distribution or fetch_value(conn, lacks_ctid, [distributed_parts(conn, table)]):
        return None
    if distribution.column is None:
        return STORAGE_KEY
    column = table.column(distribution.column)
    if table.kind == "r" and column.base_type in ("int8", "int4", "int2"):
        return column.name, "ctid"
    name = sql.Identifier(column.name).as_string(conn)
    return Expression(f"pg_catalog.hash_record_extended(ROW({name}, tableoid), 0)"), "ctid"


def create_like(conn: Connection, table: TableName, side: Side) -> None:
    columns = sql.SQL(", ").join(
        sql.SQL("{} {}").format(sql.Identifier(name), sql.SQL(kind))
        for name, kind in side.definitions.items()
    )
    conn.execute(sql.SQL("CREATE TABLE {} ({})").format(table.identifier, columns))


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


def column_comments(conn: Connection, side: Side) -> list[str]:
    """Of its output columns. Copies, unions and Citus's plans all lose them."""
    query = (
        "SELECT attname, col_description(attrelid, attnum) FROM pg_attribute WHERE attrelid = %s"
    )
    comments = dict(fetch_rows(conn, query, [side.table.oid]))
    return [comments[name] or "" for name in side.columns]


def _is_blank(conn: Connection, side: Side, column: str) -> bool:
    query = sql.SQL("SELECT NOT EXISTS (SELECT FROM {} WHERE {} IS NOT NULL)")
    is_text = side.table.column(column).base_type == "text"
    return is_text and fetch_value(
        conn, query.format(side.table.identifier, sql.Identifier(column))
    )


def _check_placeholders(conn: Connection, request: SideRequest, where: str) -> None:
    """Inside quotes or a comment, a literal's own quotes would turn its value into SQL."""
    name, marked = request.argument("where"), where.replace("\0", " ")
    if "\\" in where and conn.info.parameter_status("standard_conforming_strings") != "on":
        raise InvalidValueError(f"a backslash in {name} needs standard_conforming_strings = on")
    marked = _PLACEHOLDER.sub(lambda found: "%" if found[0] == "%%" else "\0", marked)
    code = code_only(marked)
    if code.count("\0") < marked.count("\0") or re.search(r"[\w$]\0[\w$]|\$\0", code):
        raise InvalidValueError(
            f"a placeholder in {name} stands inside quotes, a comment or a word: write it bare,"
            " as in name = %s, since its value is quoted for you"
        )


def _filtered(conn: Connection, side: Side, request: SideRequest, where: str) -> Side:
    """The condition goes into statements that take no parameters, so its own become literals."""
    if request.params is not None:
        _check_placeholders(conn, request, where)
    register_region(conn)
    text = psycopg.ClientCursor(conn).mogrify(where, plain_params(request.params))
    side = side.where(sql.SQL("({}\n)").format(sql.SQL(text)))
    try:
        # A binary result makes this one statement, whatever the text holds.
        conn.execute(side.select_nothing, binary=True)
    except psycopg.errors.InternalError_ as error:
        if not (side.is_on_citus and "invalid attnum" in str(error)):
            raise
        # Citus fails on ctid once it sees that no shard can meet a condition. No row has this one.
        return replace(side, conditions=(sql.SQL("ctid = '(0,0)'"),))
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


def _has_id_index(conn: Connection, oid: int, position: tuple[str, str]) -> bool:
    ties = [s for s in id_sources(conn, oid) if s.is_of(*position) and s.is_valid]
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
    return all(_has_id_index(conn, leaf.oid, side.stored_position) for leaf in leaves)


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
            side.id_in_select(extension_schema(conn)),
        )
    )
    return side.copied_to(copy)
