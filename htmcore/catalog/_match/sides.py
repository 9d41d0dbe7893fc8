"""The two catalogues of a crossmatch, as tables that it can use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from psycopg import sql

from htmcore._db import (
    Connection,
    IdColumn,
    Positions,
    Progress,
    Table,
    TableName,
    column_definitions,
    comment_columns,
    copy_batches,
    extension_schema,
    fetch_rows,
    find_members,
    find_positions,
    find_table,
    id_sources,
    identifiers,
)
from htmcore._tableio import CatalogSource, ReadOptions, open_catalog
from htmcore.catalog._match.statement import Side

_UPLOAD = TableName("pg_temp", "_htm_upload")
_INDEXED_COPY = TableName("pg_temp", "_htm_indexed")


def _side(conn: Connection, table: Table, at: Positions, columns: Sequence[str] | None) -> Side:
    wanted = [columns] if isinstance(columns, str) else columns
    chosen = table.columns if wanted is None else map(table.column, wanted)
    has_row_ids = all(member.kind not in "vf" for member in find_members(conn, table))
    return Side(table, at, list(dict.fromkeys(column.name for column in chosen)), has_row_ids)


def table_side(
    conn: Connection,
    table: Table,
    ra: str | None,
    dec: str | None,
    columns: Sequence[str] | None,
    argument_prefix: str,
) -> Side:
    return _side(conn, table, find_positions(conn, table, ra, dec, prefix=argument_prefix), columns)


def uploaded_side(
    conn: Connection,
    source: CatalogSource,
    options: ReadOptions,
    columns: Sequence[str] | None,
    progress: Progress,
) -> Side:
    """Puts a file's rows in a temporary table."""
    with open_catalog(source, options, progress=progress) as catalog:
        batches = catalog.batches()
        definitions = column_definitions(catalog.schema)
        conn.execute(sql.SQL("CREATE TABLE {} ({})").format(_UPLOAD.identifier, definitions))
        comment_columns(conn, _UPLOAD.identifier, catalog.schema)
        copy_batches(conn, _UPLOAD.identifier, catalog.schema, batches)
        at = Positions(catalog.ra, catalog.dec, None)
    conn.execute(sql.SQL("ANALYZE {}").format(_UPLOAD.identifier))
    return _side(conn, find_table(conn, _UPLOAD.name), at, columns)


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


def indexed(
    conn: Connection, side: Side, progress: Progress, *, needs_row_ids: bool = False
) -> Side:
    """The side itself if it has an id index; else a temporary copy with one.

    Without an index every row would be compared with every other. A view or a foreign table is left
    to the planner, unless the caller `needs_row_ids`.
    """
    leaves = [member for member in find_members(conn, side.table) if member.stores_rows]
    is_indexed = all(_has_id_index(conn, leaf.oid, side.at) for leaf in leaves)
    if is_indexed and (side.has_row_ids or not needs_row_ids):
        return side
    progress(f"indexing a temporary copy of {side.table}", 0, None)
    key = IdColumn(extension_schema(conn), side.at.ra, side.at.dec).expression()
    conn.execute(
        sql.SQL(
            "CREATE TABLE {0} AS SELECT {1} FROM {2} ORDER BY {3}; "
            "CREATE INDEX ON {0} ({3}); ANALYZE {0}"
        ).format(
            _INDEXED_COPY.identifier, identifiers(side.needed_columns), side.table.identifier, key
        )
    )
    return replace(side, table=find_table(conn, _INDEXED_COPY.name), has_row_ids=True)
