"""Loading a catalogue file into a table, all or nothing."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa
from psycopg import sql

from htmcore._arguments import argument
from htmcore._db import (
    DEFAULT_ID_COLUMN,
    Connection,
    Distribution,
    IdColumn,
    Progress,
    Table,
    TableName,
    allow_mixed_transactions,
    column_definitions,
    comment_columns,
    connect_for_bulk,
    copy_batches,
    database_errors,
    extension_schema,
    fetch_rows,
    fetch_value,
    find_distribution,
    find_table,
    has_citus,
    no_progress,
    resolve_dsn,
    target_table,
)
from htmcore._names import check_name, derived_name, match_name
from htmcore._tableio import CatalogSource, ReadOptions, open_catalog
from htmcore.catalog._append import Appending, index_without_column
from htmcore.catalog._sharding.layout import find_layout
from htmcore.catalog._sharding.staging import check_defaults, load_shards
from htmcore.catalog._sorting import SortedRows, sort_by_id
from htmcore.errors import CatalogError, InvalidValueError


@dataclass(frozen=True)
class LoadReport:
    """What `load` did. `rows` includes the rows without a position, whose id is NULL."""

    table: str
    ra: str
    dec: str
    rows: int
    rows_without_position: int
    rows_rejected: int


@database_errors
def load(
    source: CatalogSource,
    table: str,
    *,
    dsn: str | None = None,
    if_exists: Literal["fail", "append", "replace"] = "fail",
    ra: str | None = None,
    dec: str | None = None,
    unit: str | None = None,
    galactic: bool = False,
    frame: str | None = None,
    column: str = DEFAULT_ID_COLUMN,
    distribute_by: str | None = None,
    rejects: str | os.PathLike[str] | None = None,
    format: str | None = None,
    subtable: int | str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    progress: Progress | None = None,
) -> LoadReport:
    """Load a catalogue in id order, then index and analyze it, all in one transaction.

    Args:
        source: A file's path ("-" is standard input), a folder of Parquet files, a binary file,
            an astropy or Arrow table, or a SkyCoord.
        table: The table's name, with its schema if need be.
        dsn: The database. By default libpq's variables name it, else it is the embedded server.
        if_exists: What to do if the table exists. A sharded table keeps its columns and shards.
        ra: The right ascension's column. By default it is found by UCD or by its name.
        dec: The declination's column.
        unit: "deg", "rad", or "hour" (for the right ascension). It overrules the file's units.
        galactic: The position is Galactic: add `ra` and `dec` columns in ICRS.
        frame: The position's frame, such as "icrs", "fk4" or "fk5 J1975". It overrules the file's.
        column: The name of a new table's id column.
        distribute_by: Have Citus distribute a new table by this column. It then has an index on
            htm_id(ra, dec), and no id column. A replaced table is distributed as it was.
        rejects: A CSV file to list bad rows in. Without it, a bad row stops the load.
        format: "csv", "tsv", "ecsv", "ipac", "cds", "fits", "votable" or "parquet". By default
            the content tells.
        subtable: The number or name of one of several tables in a FITS file or VOTable.
        encoding: The code page of text that is not Unicode.
        delimiter: What parts the fields of delimited text; " " is any run of blanks.
        decimal: The decimal mark, "." or ",".
        progress: Called with a stage's name, the work done, and the total if it is known.

    Raises:
        CatalogError: The file or the table cannot be used as asked. Nothing has changed.
    """
    if if_exists not in ("fail", "append", "replace"):
        raise InvalidValueError(f'if_exists is "fail", "append" or "replace", not {if_exists!r}')
    check_name(column)
    options = ReadOptions(
        format, ra, dec, unit, galactic, encoding, delimiter, decimal, subtable, frame
    )
    progress = progress or no_progress

    with (
        open_catalog(source, options, rejects, progress) as catalog,
        connect_for_bulk(dsn := resolve_dsn(dsn)) as conn,
    ):
        target = target_table(conn, table)
        if has_citus(conn):
            allow_mixed_transactions(conn)
        appending = layout = None
        if not isinstance(target, Table):
            _check_creatable(conn, target)
        elif if_exists != "fail" and (
            (layout := find_layout(conn, target)) or if_exists == "append"
        ):
            appending = Appending(conn, target, catalog, column)
            column = appending.id_column
            if layout and layout.servers:
                check_defaults(conn, layout, catalog.names)
        elif if_exists == "replace":
            _check_replaceable(conn, target)
        else:
            raise CatalogError(
                f"table {target} exists: pass {argument('if_exists', 'append', flag='append')} or"
                f" {argument('if_exists', 'replace', flag='replace')}"
            )

        if distribute_by is not None and appending:
            raise CatalogError(
                f"{argument('distribute_by')} is for a new table, and {target} stays"
            )
        spread = None if appending else _distribution(conn, target, distribute_by, catalog.names)

        with sort_by_id(catalog, column) as rows:
            batches = _reported(rows, progress)
            if layout and appending:
                replaces = if_exists == "replace"
                load_shards(dsn, layout, rows, appending, replaces, progress)
            elif appending:
                with conn.transaction():
                    appending.write(rows.schema, batches)
            else:
                id_column = IdColumn(extension_schema(conn), catalog.ra, catalog.dec, column)
                with conn.transaction():
                    draft = _write_draft(conn, target, rows.schema, batches, id_column, spread)
                    _publish(conn, draft, target, column)
        return LoadReport(
            str(target),
            catalog.ra,
            catalog.dec,
            rows.row_count,
            rows.rows_without_position,
            catalog.rows_rejected,
        )


def _reported(rows: SortedRows, progress: Progress) -> Iterator[pa.RecordBatch]:
    done = 0
    for batch in rows.batches():
        yield batch
        done += len(batch)
        progress("Writing", done, rows.row_count)
    progress("Indexing", 0, None)


def _create(conn: Connection, schema_name: str, columns: sql.Composable) -> TableName:
    draft = TableName(schema_name, f"htmcore_load_{secrets.token_hex(6)}")
    conn.execute(sql.SQL("CREATE TABLE {} ({})").format(draft.identifier, columns))
    return draft


def _check_creatable(conn: Connection, target: TableName) -> None:
    """Meet a missing schema or privilege now, and not after hours of reading."""
    with conn.transaction(force_rollback=True):
        draft = _create(conn, target.schema, sql.SQL(""))
        if isinstance(target, Table):
            _copy_rights(conn, target, draft)


def _check_replaceable(conn: Connection, table: Table) -> None:
    [(is_owner, is_in_hierarchy, dependents)] = fetch_rows(
        conn,
        """SELECT pg_has_role(c.relowner, 'USAGE'),
                  EXISTS (SELECT FROM pg_inherits WHERE c.oid IN (inhrelid, inhparent)),
                  ARRAY(SELECT r.ev_class::regclass::text
                        FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid
                        WHERE d.classid = 'pg_rewrite'::regclass AND d.refobjid = c.oid
                          AND r.ev_class <> c.oid
                        UNION SELECT conrelid::regclass::text FROM pg_constraint
                        WHERE confrelid = c.oid AND conrelid <> c.oid ORDER BY 1)
           FROM pg_class c WHERE c.oid = %s""",
        [table.oid],
    )
    if table.kind != "r" or is_in_hierarchy:
        raise CatalogError(f"{table} is not a plain table, so it cannot be replaced")
    if not is_owner:
        raise CatalogError(f"only the owner of {table} can replace it")
    if dependents:
        raise CatalogError(
            f"cannot replace {table}, since these depend on it: {', '.join(dependents)};"
            " drop them,"
            f" or empty the table and pass {argument('if_exists', 'append', flag='append')}"
        )
    _check_creatable(conn, table)


def _distribution(
    conn: Connection, target: TableName, column: str | None, names: list[str]
) -> Distribution | None:
    """As asked, or else as the table that is replaced has it."""
    if column is None:
        old = find_distribution(conn, target.oid) if isinstance(target, Table) else None
        if old is None or old.column is None:
            return old
        column = old.column
    elif not has_citus(conn):
        raise CatalogError(f"{argument('distribute_by')} needs the extension citus in the database")
    if (name := match_name(column, names)) is None:
        raise CatalogError(
            f"the file has no column {column!r} to distribute {target} by:"
            f" pass one of {', '.join(names)} as {argument('distribute_by')}"
        )
    return Distribution(name)


def _distribute(conn: Connection, draft: Table, target: TableName, spread: Distribution) -> None:
    """A replacement lies with the same tables as the old one, so that their joins go on working."""
    if spread.is_reference:
        conn.execute("SELECT create_reference_table(%s::oid::regclass)", [draft.oid])
    elif spread.column is not None:
        is_alike = (
            isinstance(target, Table)
            and find_distribution(conn, target.oid) == spread
            and target.column(spread.column).type == draft.column(spread.column).type
        )
        conn.execute(
            "SELECT create_distributed_table(%s::oid::regclass, %s, colocate_with => %s)",
            [draft.oid, spread.column, target.identifier.as_string() if is_alike else "default"],
        )


def _write_draft(
    conn: Connection,
    target: TableName,
    schema: pa.Schema,
    batches: Iterator[pa.RecordBatch],
    id_column: IdColumn,
    spread: Distribution | None,
) -> TableName:
    """The finished table under another name, so that an old one stays readable meanwhile."""
    draft = find_table(conn, _create(conn, target.schema, column_definitions(schema)))
    comment_columns(conn, draft.identifier, schema)
    if spread:
        _distribute(conn, draft, target, spread)
    if not find_distribution(conn, draft.oid):  # Citus takes some schemas' tables unasked.
        copy_batches(conn, draft.identifier, schema, batches, freeze=True)
        id_column.finish(conn, draft)
        return draft
    drop = sql.SQL("ALTER TABLE {} DROP COLUMN {}")
    conn.execute(drop.format(draft.identifier, id_column.identifier))
    schema = schema.remove(schema.get_field_index(id_column.name))
    copy_batches(conn, draft.identifier, schema, (each.select(schema.names) for each in batches))
    index_without_column(conn, draft, id_column)
    return draft


def _publish(conn: Connection, draft: TableName, target: TableName, column: str) -> None:
    if isinstance(target, Table):
        _copy_rights(conn, target, draft)
        conn.execute(sql.SQL("DROP TABLE {}").format(target.identifier))
    rename = sql.SQL("ALTER TABLE {} RENAME TO {}")
    conn.execute(rename.format(draft.identifier, sql.Identifier(target.name)))

    index_name = derived_name("", f"{target.name}_{column}", "_idx")
    draft_index = fetch_value(
        conn,
        """SELECT c.relname FROM pg_index JOIN pg_class c ON c.oid = indexrelid
           WHERE indrelid = %s AND NOT EXISTS
               (SELECT FROM pg_class WHERE relname = %s AND relnamespace = c.relnamespace)""",
        [find_table(conn, target).oid, index_name],
    )
    if draft_index:
        index = sql.Identifier(target.schema, draft_index)
        conn.execute(rename.format(index, sql.Identifier(index_name)))


def _copy_rights(conn: Connection, old: Table, new: TableName) -> None:
    """The owner and grants. No grants under row-level security, whose policies are dropped."""
    grants = fetch_rows(
        conn,
        """SELECT a.privilege_type, r.rolname, a.is_grantable
           FROM pg_class c, aclexplode(c.relacl) a LEFT JOIN pg_roles r ON r.oid = a.grantee
           WHERE c.oid = %s AND NOT c.relrowsecurity""",
        [old.oid],
    )
    for privilege, role, is_grantable in grants:
        conn.execute(
            sql.SQL("GRANT {} ON {} TO {} {}").format(
                sql.SQL(privilege),
                new.identifier,
                sql.Identifier(role) if role else sql.SQL("PUBLIC"),
                sql.SQL("WITH GRANT OPTION" if is_grantable else ""),
            )
        )
    query = "SELECT pg_get_userbyid(relowner) FROM pg_class WHERE oid = %s"
    owner = sql.Identifier(fetch_value(conn, query, [old.oid]))
    conn.execute(sql.SQL("ALTER TABLE {} OWNER TO {}").format(new.identifier, owner))
