"""The record of finished blocks, from which a stopped backfill resumes."""

from __future__ import annotations

from enum import IntEnum

from psycopg import sql

from htmcore._db import (
    Connection,
    Member,
    Table,
    TableName,
    fetch_rows,
    fetch_value,
    find_distribution,
    optional_table,
    shard_blocks,
)

END_OF_BLOCKS = 2**32
_COMMENT = "Progress of an unfinished htmcore backfill"


class Sweep(IntEnum):
    FILL = 1  # Sets the missing ids, before the trigger watches updates.
    CATCH_UP = 2  # Mends wrong ids, and the rows that others moved meanwhile.
    REWRITE = 3


def block_count(conn: Connection, leaf: Member | Table) -> int:
    if find_distribution(conn, leaf.oid):
        return shard_blocks(conn, leaf.oid)
    query = "SELECT pg_relation_size(%s::oid) / current_setting('block_size')::int"
    return int(fetch_value(conn, query, [leaf.oid]))


class Ledger:
    """A small table beside the target, dropped when the backfill ends.

    Blocks are recorded by storage file, so a VACUUM FULL between two runs voids its table's
    entries. The ledger only saves work: the validated constraint is what proves the ids.
    """

    def __init__(self, table: Table) -> None:
        self.table = TableName(table.schema, f"_htm_backfill_{table.oid}")

    def exists(self, conn: Connection) -> bool:
        return optional_table(conn, self.table) is not None

    def create(self) -> sql.Composed:
        return sql.SQL(
            "CREATE TABLE IF NOT EXISTS {0} (leaf oid, file oid, sweep int, "
            "first_block bigint, end_block bigint);"
            "COMMENT ON TABLE {0} IS {1}"
        ).format(self.table.identifier, _COMMENT)

    def hide(self, conn: Connection) -> None:
        """A subscriber would stop at rows for a table that it lacks."""
        published = "SELECT FROM pg_publication_tables WHERE schemaname = %s AND tablename = %s"
        if fetch_rows(conn, published, [self.table.schema, self.table.name]):
            conn.execute(sql.SQL("ALTER TABLE {} SET UNLOGGED").format(self.table.identifier))

    def drop(self, conn: Connection) -> None:
        """Ledgers of tables that are gone go too. A restore makes one, by changing the oids."""
        orphans = fetch_rows(
            conn,
            r"""SELECT relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                WHERE nspname = %s AND relname ~ '^_htm_backfill_\d+$'
                  AND obj_description(c.oid, 'pg_class') = %s AND pg_has_role(relowner, 'USAGE')
                  AND relname NOT IN (SELECT '_htm_backfill_' || oid FROM pg_class)""",
            [self.table.schema, _COMMENT],
        )
        for name in [self.table.name, *(name for (name,) in orphans)]:
            ledger = sql.Identifier(self.table.schema, name)
            conn.execute(sql.SQL("DROP TABLE IF EXISTS {}").format(ledger))

    def record(self, conn: Connection, leaf: Member, sweep: Sweep, blocks: range) -> None:
        conn.execute(
            sql.SQL(
                "INSERT INTO {0} VALUES ({1}, pg_relation_filenode({1}::oid), {2}, {3}, {4})"
            ).format(self.table.identifier, leaf.oid, int(sweep), blocks.start, blocks.stop)
        )

    def finished(self, conn: Connection, leaf: Member, sweep: Sweep) -> list[tuple[int, int]]:
        query = sql.SQL(
            "SELECT first_block, end_block FROM {0} WHERE leaf = {1}::oid "
            "AND file = pg_relation_filenode({1}::oid) AND sweep = {2} ORDER BY 1"
        )
        return fetch_rows(conn, query.format(self.table.identifier, leaf.oid, int(sweep)))

    def remaining(self, conn: Connection, leaf: Member, sweep: Sweep) -> list[range]:
        """The blocks still to do, of those that the table had when the sweep first began."""
        if not self.finished(conn, leaf, sweep):
            self.record(conn, leaf, sweep, range(block_count(conn, leaf), END_OF_BLOCKS))
        gaps, reached = [], 0
        for first, end in self.finished(conn, leaf, sweep):
            if first > reached:
                gaps.append(range(reached, first))
            reached = max(reached, end)
        return gaps

    def forget(self, conn: Connection, leaf: Member, sweep: Sweep) -> None:
        """Makes a sweep start again, and cover the blocks added since."""
        query = sql.SQL("DELETE FROM {} WHERE leaf = {}::oid AND sweep = {}")
        conn.execute(query.format(self.table.identifier, leaf.oid, int(sweep)))
