"""Counting the stored ids that are missing or wrong."""

from __future__ import annotations

from dataclasses import dataclass

from psycopg import sql

from htmcore._db import (
    DEFAULT_ID_COLUMN,
    Connection,
    IdColumn,
    Member,
    Progress,
    WorkerGroup,
    check_jobs,
    connect_for_bulk,
    database_errors,
    distributed_parts,
    extension_schema,
    fetch_rows,
    fetch_value,
    find_members,
    find_positions,
    find_remote,
    find_table,
    no_progress,
    resolve_dsn,
)
from htmcore._names import display_name
from htmcore.catalog._backfill.batches import in_blocks, split
from htmcore.catalog._backfill.ledger import block_count
from htmcore.catalog._backfill.sample import degrees
from htmcore.errors import CatalogError

_CHUNK_BLOCKS = 32768

# A cover is padded by the error of older software, so that of a speck at the position holds its
# own trixel and any neighbour that such software may have chosen.
_COUNT = """
    SELECT count(*) FILTER (WHERE stored = id),
           count(*) FILTER (WHERE stored IS NULL AND id IS NULL),
           count(*) FILTER (WHERE stored IS NULL AND id IS NOT NULL),
           count(*) FILTER (WHERE CASE WHEN stored <> id THEN EXISTS (
               SELECT FROM {cover}({circle}(ra, de, 1e-9))
               WHERE stored BETWEEN lo AND hi) END),
           count(*)
    FROM (SELECT {ra}, {dec}, {stored}, {id} FROM {rows} {fence})
         AS compared(ra, de, stored, id)
"""


@dataclass(frozen=True)
class IdCounts:
    """A table's rows, by the state of their stored id."""

    right: int
    without_position: int  #: The position is NULL or impossible, and the id is rightly NULL.
    missing: int
    #: Older software chose the trixel across an edge that the position lies on. Searches that
    #: pass the column as their leading argument still find these rows.
    neighbour: int
    wrong: int


def count_ids(
    conn: Connection, rows: sql.Composable, column: IdColumn, *, is_distributed: bool = False
) -> list[int]:
    """The fields of IdCounts. `rows` is what follows FROM."""
    schema = column.extension_schema
    query = sql.SQL(_COUNT).format(
        cover=sql.Identifier(schema, "htm_cover"),
        circle=sql.Identifier(schema, "htm_circle"),
        ra=degrees(column.ra),
        dec=degrees(column.dec),
        stored=column.identifier,
        id=column.expression(),
        rows=rows,
        # It has each id computed once, but would make Citus bring every row to the coordinator.
        fence=sql.SQL("" if is_distributed else "OFFSET 0"),
    )
    [(*counts, total)] = fetch_rows(conn, query)
    return [*counts, total - sum(counts)]


@database_errors
def verify_ids(
    table: str,
    *,
    dsn: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    column: str | None = None,
    jobs: int = 2,
    progress: Progress | None = None,
) -> IdCounts:
    """Compares every stored id with the id of its row's position. It changes nothing.

    The counts are those of one moment on each server, however many `jobs` read it.
    """
    dsn, report, workers = resolve_dsn(dsn), progress or no_progress, WorkerGroup()
    check_jobs(jobs)
    with connect_for_bulk(dsn) as conn, conn.transaction():
        conn.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
        found = find_table(conn, table)
        if found.kind == "v":
            raise CatalogError(f"{found} is a view; verify the table under it")
        at = find_positions(conn, found, ra, dec)
        stored = found.column(column or at.id_column or DEFAULT_ID_COLUMN)
        if stored.base_type != "int8":
            raise CatalogError(f"column {display_name(stored.name)} is {stored.type}, not bigint")
        id_column = IdColumn(extension_schema(conn), at.ra, at.dec, stored.name)
        if distributed_parts(conn, found):
            return IdCounts(*count_ids(conn, found.identifier, id_column, is_distributed=True))
        members = find_members(conn, found)
        remotes = {m: find_remote(conn, m) for m in members if m.kind == "f"}
        snapshot = sql.SQL("SET TRANSACTION SNAPSHOT {}").format(
            fetch_value(conn, "SELECT pg_export_snapshot()")
        )
        parts: list[tuple[Member, range]] = [(member, range(0)) for member in remotes]
        for leaf in (member for member in members if member.stores_rows):
            parts += [(leaf, b) for b in split(range(block_count(conn, leaf)), _CHUNK_BLOCKS)]
        counted: list[list[int]] = []

        def count_part(part: tuple[Member, range]) -> None:
            member, blocks = part
            if remote := remotes.get(member):
                with workers.watch(remote.server.open(connect_for_bulk)) as worker:
                    names = (remote.renamed_columns.get(n, n) for n in (at.ra, at.dec, stored.name))
                    there = IdColumn(extension_schema(worker), *names)
                    counted.append(count_ids(worker, remote.table.identifier, there))
            else:
                with workers.watch(connect_for_bulk(dsn)) as worker, worker.transaction():
                    worker.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
                    worker.execute(snapshot)
                    rows = sql.SQL("ONLY {} WHERE {}").format(member.identifier, in_blocks(blocks))
                    counted.append(count_ids(worker, rows, id_column))
            report("verifying", len(counted), len(parts))

        workers.run(count_part, parts, jobs)
    return IdCounts(*(sum(counts[i] for counts in counted) for i in range(5)))
