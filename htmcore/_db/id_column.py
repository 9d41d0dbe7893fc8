"""The id column that load and backfill leave behind: its constraint, trigger and index."""

from __future__ import annotations

from dataclasses import dataclass

from psycopg import sql

from htmcore._db.connection import Connection
from htmcore._db.tables import TableName
from htmcore._names import derived_name

DEFAULT_ID_COLUMN = "htmid"


@dataclass(frozen=True)
class IdColumn:
    """A bigint column equal to htm_id(ra, dec), and the statements that make it so.

    The planner trusts the column because of the validated constraint. The trigger spares writers
    from filling it in. Neither's name depends on the table's, so a staged table can be renamed.
    """

    extension_schema: str
    ra: str
    dec: str
    name: str = DEFAULT_ID_COLUMN
    check: str | None = None  # These two override the usual names.
    trigger: str | None = None

    @property
    def identifier(self) -> sql.Identifier:
        return sql.Identifier(self.name)

    @property
    def check_name(self) -> str:
        return self.check or derived_name("htm_", self.name, "_check")

    @property
    def trigger_name(self) -> str:
        # Triggers fire in name order, and this one must follow any that moves the position.
        return self.trigger or derived_name("zz_htm_set_", self.name)

    def expression(self, *row: str) -> sql.Composed:
        """htm_id(ra, dec), of the row with the given alias if there is one."""
        return sql.SQL("{}({}, {})").format(
            sql.Identifier(self.extension_schema, "htm_id"),
            sql.Identifier(*row, self.ra),
            sql.Identifier(*row, self.dec),
        )

    def is_stale(self, *row: str) -> sql.Composed:
        return sql.SQL("{} IS DISTINCT FROM {}").format(
            sql.Identifier(*row, self.name), self.expression(*row)
        )

    def add_column(self, table: TableName) -> sql.Composed:
        return sql.SQL("ALTER TABLE {} ADD COLUMN {} bigint").format(
            table.identifier, self.identifier
        )

    def add_check(self, table: TableName, *, validate: bool = True) -> sql.Composed:
        return sql.SQL(
            "ALTER TABLE {} ADD CONSTRAINT {} CHECK ({} IS NOT DISTINCT FROM {}){}"
        ).format(
            table.identifier,
            sql.Identifier(self.check_name),
            self.identifier,
            self.expression(),
            sql.SQL("" if validate else " NOT VALID"),
        )

    def add_trigger(self, table: TableName, *, on_update: bool = True) -> sql.Composed:
        """The function reads its columns from the WHEN clause, which follows renames.

        It is enabled always, so that rows from logical replication get their ids too.
        """
        return sql.SQL(
            "CREATE OR REPLACE TRIGGER {name} BEFORE {events} ON {table} FOR EACH ROW "
            "WHEN ({stale}) EXECUTE FUNCTION {function}();\n"
            "ALTER TABLE {table} ENABLE ALWAYS TRIGGER {name}"
        ).format(
            name=sql.Identifier(self.trigger_name),
            events=sql.SQL("INSERT OR UPDATE" if on_update else "INSERT"),
            table=table.identifier,
            stale=self.is_stale("new"),
            function=sql.Identifier(self.extension_schema, "htm_set_id"),
        )

    def add_index(self, table: TableName) -> sql.Composed:
        """The server names the index after the table."""
        return sql.SQL("CREATE INDEX ON {} ({})").format(table.identifier, self.identifier)

    def finish(self, conn: Connection, table: TableName) -> None:
        """Constrains, indexes and analyzes a new table whose rows already hold their ids."""
        conn.execute(self.add_check(table))
        conn.execute(self.add_trigger(table))
        conn.execute(self.add_index(table))
        conn.execute(sql.SQL("ANALYZE {}").format(table.identifier))
