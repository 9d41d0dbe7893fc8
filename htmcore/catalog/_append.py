"""Adding a file's rows to an existing table, whose columns and types stay as they are."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pyarrow as pa
from psycopg import sql

from htmcore._arguments import position_arguments
from htmcore._columns import ARROW_TYPES, type_name
from htmcore._db import (
    Column,
    Connection,
    IdColumn,
    Table,
    TableName,
    copy_batches,
    copy_text,
    extension_schema,
    fetch_value,
    find_distribution,
    find_positions,
    id_sources,
)
from htmcore._names import derived_name
from htmcore._tableio import Catalog, warn, write_batches
from htmcore.errors import CatalogError

# Values are checked against these types as they are read, so that a misfit is a bad row with a
# line. The server reads all other types.
_CHECKED_TYPES = ("bool", "int2", "int4", "int8", "float4", "float8", "text")


class Appending:
    """Fits the catalogue to the table when made, which must be before any row is read."""

    def __init__(self, conn: Connection, table: Table, catalog: Catalog, column: str) -> None:
        if table.kind not in ("r", "p"):
            raise CatalogError(f"{table} is not a table, so rows cannot be appended to it")
        self._conn, self._table = conn, table
        sources = sorted(id_sources(conn, table.oid), key=lambda source: source.kind != "check")
        computed = [s for s in sources if s.is_computed]
        if not (sources := [s for s in sources if s not in computed]) and computed:
            raise CatalogError(
                f"the position in {table} is an expression, which a file cannot fill:"
                " load a new table, and INSERT its rows"
            )
        self._is_distributed = find_distribution(conn, table.oid) is not None
        named = [table.optional_column(name) for name in (catalog.ra, catalog.dec)]
        if sources:
            pairs = [(source.ra, source.dec) for source in sources]
            pair = tuple(column and column.name for column in named)
            source = sources[pairs.index(pair) if pair in pairs else 0]
            ra, dec, self.id_column = source.ra, source.dec, source.column or column
            self._sends_ids, self._new_id = source.kind == "check", None
        else:
            if fetch_value(conn, sql.SQL("SELECT true FROM {} LIMIT 1").format(table.identifier)):
                raise CatalogError(f"{table} has rows but no ids: run `htmcore backfill` first")
            given = (catalog.ra, catalog.dec) if all(named) else (None, None)
            found = find_positions(conn, table, *given)
            ra, dec, self.id_column = found.ra, found.dec, column
            self._sends_ids = not self._is_distributed
            self._new_id = IdColumn(extension_schema(conn), ra, dec, column)
        if unwanted := [name for name in catalog.extra_names if not table.optional_column(name)]:
            warn(f"{table} has no column for {', '.join(unwanted)}, so that is not loaded")
            catalog.leave_out(unwanted)
        catalog.fit_to(
            self._match_columns(catalog, {catalog.ra: ra, catalog.dec: dec}),
            numerics={each.name for each in table.columns if each.base_type == "numeric"},
        )

    def _match_columns(
        self, catalog: Catalog, positions: dict[str, str]
    ) -> dict[str, tuple[str, pa.DataType | None]]:
        matched: dict[str, tuple[str, pa.DataType | None]] = {}
        for name in catalog.names:
            column = self._table.optional_column(name)
            if name in positions:
                if column and column.name != positions[name]:
                    raise CatalogError(
                        f'{self._table} takes its ids from "{positions[name]}", not "{name}":'
                        f" pass {position_arguments()}"
                    )
                column = self._table.column(positions[name])
            elif column is None:
                # A nameless column may turn out empty, and the file's own ids are not needed.
                if name == self.id_column or re.fullmatch(r"col\d+", name):
                    continue
                raise CatalogError(f'{self._table} has no column "{name}", which the file has')
            kind = ARROW_TYPES[column.base_type] if column.base_type in _CHECKED_TYPES else None
            if name in positions and kind != pa.float32():
                kind = None
            if any(column.name == taken for taken, _ in matched.values()):
                raise CatalogError(f'two columns of the file would both fill "{column.name}"')
            matched[name] = column.name, kind
        return matched

    def fitted(
        self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
    ) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
        """The sorted rows, less the columns that the table lacks or computes."""
        left_out = {column.name for column in self._table.columns if column.is_generated}
        if not self._sends_ids:
            left_out.add(self.id_column)
        files_ids = derived_name("", self.id_column, "_in_file")
        if files_ids in schema.names and not self._table.optional_column(files_ids):
            warn(f'the file\'s own "{self.id_column}" is not loaded: ids come from the positions')
            left_out.add(files_ids)
        fields = [field for field in schema if field.name not in left_out]
        return pa.schema(fields), (batch.select([f.name for f in fields]) for batch in batches)

    def copy(
        self,
        conn: Connection,
        into: sql.Composable,
        schema: pa.Schema,
        batches: Iterable[pa.RecordBatch],
    ) -> None:
        """Copy fitted rows into the table, or into another with the same types."""
        if all(_has_type(self._table.optional_column(field.name), field.type) for field in schema):
            copy_batches(conn, into, schema, batches)
        else:
            copy_text(
                conn, into, schema.names, lambda to: write_batches(schema, batches, to, "csv")
            )

    def write(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> None:
        conn, table = self._conn, self._table
        schema, batches = self.fitted(schema, batches)
        if self._new_id and not self._is_distributed:
            if not table.optional_column(self.id_column):
                conn.execute(self._new_id.add_column(table))
            # It mends the id of a position that a numeric column rounds.
            conn.execute(self._new_id.add_trigger(table))
        self.copy(conn, table.identifier, schema, batches)
        if self._new_id and self._is_distributed:
            index_without_column(conn, table, self._new_id)
        elif self._new_id:
            self._new_id.finish(conn, table)
        else:
            conn.execute(sql.SQL("ANALYZE {}").format(table.identifier))


def index_without_column(conn: Connection, table: TableName, ids: IdColumn) -> None:
    """For Citus, which allows no trigger to keep an id column true."""
    conn.execute(sql.SQL("CREATE INDEX ON {} ({})").format(table.identifier, ids.expression()))
    conn.execute(sql.SQL("ANALYZE {}").format(table.identifier))


def _has_type(column: Column | None, kind: pa.DataType) -> bool:
    """Whether binary values of the Arrow type suit the column, which is None for a new id."""
    if column is None:
        return True
    name = type_name(kind)
    return column.base_type == (f"_{name[:-2]}" if name.endswith("[]") else name.partition("(")[0])
