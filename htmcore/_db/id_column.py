"""A table's id column: recognising one, and making one with its constraint, trigger and index."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from psycopg import sql

from htmcore._db.connection import Connection
from htmcore._db.expressions import Expression, coordinate_sql, split_expressions
from htmcore._db.tables import TableName, fetch_rows
from htmcore._names import IDENTIFIER_PATTERN, derived_name, unquote

DEFAULT_ID_COLUMN = "htmid"

_NAME = IDENTIFIER_PATTERN
_ARGUMENT = rf"\(?({_NAME})(?:\)::double precision)?"
_ID_CALL = rf'(?:{_NAME}\.)?"?(?:htm_id|fhtmeq|fhtmlatlon)"?\({_ARGUMENT}, {_ARGUMENT}(?:, 20)?\)'
_ANY_ID_CALL = rf"(?s)(?:{_NAME}\.)?htm_id\((.*)\)"
_ID_CHECK = rf"\(NOT \(({_NAME}) IS DISTINCT FROM {_ID_CALL}\)\)"


@dataclass(frozen=True)
class IdSource:
    """One place where a table's schema computes level-20 ids from two columns or `Expression`s."""

    kind: Literal["check", "generated", "index"]
    name: str  # Of the constraint, column or index.
    ra: str
    dec: str
    column: str | None  # None for an expression index.
    is_valid: bool

    @property
    def is_computed(self) -> bool:
        return isinstance(self.ra, Expression) or isinstance(self.dec, Expression)

    def is_of(self, ra: str, dec: str) -> bool:
        return (self.ra, self.dec) == (ra, dec)


def _computed_position(expression: str) -> list[str]:
    """The coordinates in a call of htm_id for level 20, or nothing."""
    call = re.fullmatch(_ANY_ID_CALL, expression)
    texts = split_expressions(call[1]) if call else []
    if texts[2:] not in ([], ["20"]):
        return []
    columns = [re.fullmatch(rf"({_NAME})|\(({_NAME})\)::double precision", t) for t in texts[:2]]
    return [
        unquote(column[1] or column[2]) if column else Expression(text)
        for text, column in zip(texts, columns, strict=False)
    ]


def id_sources(conn: Connection, table_oid: int) -> list[IdSource]:
    """The table's id constraints, generated id columns and id expression indexes."""
    rows = fetch_rows(
        conn,
        """SELECT 'check', conname, pg_get_expr(conbin, conrelid), convalidated
           FROM pg_constraint WHERE conrelid = %s AND contype = 'c'
           UNION ALL
           SELECT 'generated', attname, pg_get_expr(adbin, adrelid), true
           FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
           WHERE adrelid = %s AND attgenerated = 's'
           UNION ALL
           SELECT 'index', relname, pg_get_expr(indexprs, indrelid), indisvalid
           FROM pg_index JOIN pg_class ON oid = indexrelid
           WHERE indrelid = %s AND indkey[0] = 0 AND indpred IS NULL
           ORDER BY 1, 2""",
        [table_oid] * 3,
    )
    sources = []
    for kind, name, expression, is_valid in rows:
        if found := re.fullmatch(_ID_CHECK if kind == "check" else _ID_CALL, expression):
            *checked, ra, dec = map(unquote, found.groups())
            if re.search(r'fhtmlatlon"?\(', expression):
                ra, dec = dec, ra
            column = checked[0] if checked else name if kind == "generated" else None
            sources.append(IdSource(kind, name, ra, dec, column, is_valid))
        elif kind != "check" and len(position := _computed_position(expression)) == 2:
            column = name if kind == "generated" else None
            sources.append(IdSource(kind, name, position[0], position[1], column, is_valid))
    return sources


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
            coordinate_sql(self.ra, *row),
            coordinate_sql(self.dec, *row),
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
