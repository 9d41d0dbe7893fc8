"""The UPDATE statements that set the ids of a range of blocks."""

from __future__ import annotations

from dataclasses import dataclass

from psycopg import sql

from htmcore._db import Connection, Member, fetch_rows, fetch_value, table_by_oid
from htmcore.catalog._backfill.target import Target

# Updating a full page at once sends every new row version to another page and into every index.
# Updating it in shares lets each share use the room that the last one freed: those updates stay on
# their page and touch no index. With these cumulative shares, a table grows about 1.5 times in
# place of 2.15, and writes a quarter less WAL.
PAGE_SHARES = (0.42, 0.74, 1.0)

# Batches that take each pass in turn. By the time a batch's next pass comes, the other jobs'
# snapshots have moved on, and the server may reclaim its old row versions.
BATCHES_PER_CHUNK = 4


def split(blocks: range, size: int) -> list[range]:
    return [blocks[start : start + size] for start in range(0, len(blocks), size)]


def in_blocks(blocks: range) -> sql.Composed:
    return sql.SQL("ctid >= {} AND ctid < {}").format(f"({blocks.start},0)", f"({blocks.stop},0)")


@dataclass(frozen=True)
class LeafUpdate:
    """Writes the statements for one table that stores rows."""

    target: Target
    leaf: Member
    head: sql.Composed  # The statement up to its last conditions.

    def statement(self, blocks: range, share: float | None = None) -> sql.Composed:
        """Sets the stale ids in `blocks`; with `share`, only that part of the missing ones."""
        conditions = [in_blocks(blocks)]
        column = self.target.id
        if share is not None:
            # Unlike IS NULL, num_nulls cannot tempt the planner to scan an index on the column.
            conditions.append(sql.SQL("num_nulls({}) = 1").format(column.identifier))
        if share is None or share == 1:
            conditions.append(column.is_stale())
        else:
            # Cheaper than computing each id twice. The last share takes what this leaves.
            conditions.append(
                sql.SQL(
                    "hashtid(ctid) < {} AND {} BETWEEN -360 AND 360 AND {} BETWEEN -90 AND 90"
                ).format(int((share - 0.5) * 2**32), *map(sql.Identifier, (column.ra, column.dec)))
            )
        return sql.SQL("{} {}").format(self.head, sql.SQL(" AND ").join(conditions))


def leaf_update(conn: Connection, target: Target, leaf: Member) -> LeafUpdate:
    assignment = sql.SQL("SET {} = {}").format(target.id.identifier, target.id.expression())
    keyed_by_id = fetch_rows(
        conn,
        """SELECT pg_partition_root(partrelid)::oid FROM pg_partition_ancestors(%s::oid)
           JOIN pg_partitioned_table ON partrelid = relid
           JOIN pg_attribute ON attrelid = partrelid AND attnum = ANY (partattrs)
           WHERE attname = %s""",
        [leaf.oid, target.id.name],
    )
    if not keyed_by_id:
        head = sql.SQL("UPDATE ONLY {} {} WHERE").format(leaf.identifier, assignment)
        return LeafUpdate(target, leaf, head)
    # Only an update of the root can move a row to another partition. The bounds prune the others.
    bounds = fetch_value(conn, "SELECT pg_get_partition_constraintdef(%s::oid)", [leaf.oid])
    head = sql.SQL("UPDATE {} {} WHERE tableoid = {}::oid AND {} AND").format(
        table_by_oid(conn, keyed_by_id[0][0]).identifier,
        assignment,
        leaf.oid,
        sql.SQL(bounds or "true"),
    )
    return LeafUpdate(target, leaf, head)
