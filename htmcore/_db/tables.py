"""Finding the tables and columns that users name, and quoting them.

A name may hold any character, `%` included, and psycopg reads `%` in a composed statement as a
placeholder. So a statement that holds a user's name takes its values as `sql.Literal`, and is
executed without parameters.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from psycopg import sql
from psycopg.rows import tuple_row

from htmcore._db.connection import Connection
from htmcore._names import IDENTIFIER_PATTERN, check_name, display_name, match_name, unquote
from htmcore.errors import CatalogError

_QUALIFIED_NAME = re.compile(rf"(?:({IDENTIFIER_PATTERN})\.)?({IDENTIFIER_PATTERN})")


@dataclass(frozen=True)
class TableName:
    """Where a table is, or will be."""

    schema: str
    name: str

    @property
    def identifier(self) -> sql.Identifier:
        return sql.Identifier(self.schema, self.name)

    def __str__(self) -> str:
        """The name as a user would type it; `find_table` reads it back."""
        return f"{display_name(self.schema)}.{display_name(self.name)}"


@dataclass(frozen=True)
class Column:
    name: str
    type: str  # As format_type() prints it: SQL, ready for a column definition.
    base_type: str  # pg_type.typname, looking through a domain: "float8", "int8", "text", ...
    is_generated: bool

    @property
    def definition(self) -> sql.Composed:
        return sql.SQL("{} {}").format(sql.Identifier(self.name), sql.SQL(self.type))


@dataclass(frozen=True)
class Table(TableName):
    """A table, view or foreign table that exists."""

    oid: int
    kind: str  # pg_class.relkind: r table, p partitioned, f foreign, v view, m materialized view.
    columns: tuple[Column, ...]

    def column(self, text: str) -> Column:
        """The column that a user means by `text`, or an error that lists the choices."""
        found = self.optional_column(text)
        if found is None:
            choices = ", ".join(display_name(column.name) for column in self.columns)
            raise CatalogError(f"table {self} has no column {text!r}; its columns are {choices}")
        return found

    def optional_column(self, text: str) -> Column | None:
        names = [column.name for column in self.columns]
        name = match_name(text, names)
        return None if name is None else self.columns[names.index(name)]


def fetch_rows(
    conn: Connection, query: str | sql.SQL | sql.Composed, values: Sequence[Any] | None = None
) -> list[tuple[Any, ...]]:
    """A query's rows as tuples, whatever the connection's row factory."""
    with conn.cursor(row_factory=tuple_row) as cursor:
        return cursor.execute(query, values).fetchall()


def fetch_value(
    conn: Connection, query: str | sql.SQL | sql.Composed, values: Sequence[Any] | None = None
) -> Any:
    """The first value of a query's first row, or None if it has no rows."""
    rows = fetch_rows(conn, query, values)
    return rows[0][0] if rows else None


def identifiers(names: Sequence[str], *alias: str) -> sql.Composed:
    """A list of column names, each of the row with the given alias if there is one."""
    return sql.SQL(", ").join(sql.Identifier(*alias, name) for name in names)


def _readings(text: str) -> list[tuple[str | None, str]]:
    """The (schema, name) pairs that `text` may mean, best first: as SQL, then as written."""
    readings: list[tuple[str | None, str]] = []
    if parts := _QUALIFIED_NAME.fullmatch(text):
        readings.append((parts[1] and unquote(parts[1]), unquote(parts[2])))
    readings.append((None, text))
    if "." in text:
        schema, name = text.split(".", 1)
        readings.append((schema, name))
    return readings


def table_by_oid(conn: Connection, oid: int) -> Table:
    [(schema, name, kind)] = fetch_rows(
        conn,
        """SELECT n.nspname, c.relname, c.relkind::text
           FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = %s""",
        [oid],
    )
    columns = fetch_rows(
        conn,
        """SELECT a.attname, format_type(a.atttypid, a.atttypmod),
                  coalesce(base.typname, t.typname), a.attgenerated <> ''
           FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
           LEFT JOIN pg_type base ON base.oid = t.typbasetype
           WHERE a.attrelid = %s AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum""",
        [oid],
    )
    return Table(schema, name, oid, kind, tuple(Column(*row) for row in columns))


def optional_table(conn: Connection, text: str | TableName) -> Table | None:
    """The table that `text` names, read as psql would or else as written; None if there is none."""
    readings = _readings(text) if isinstance(text, str) else [(text.schema, text.name)]
    for schema, name in readings:
        if "\0" in name + (schema or ""):
            continue
        oid = fetch_value(
            conn,
            """SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
               WHERE c.relname = %s::text AND c.relkind IN ('r', 'p', 'f', 'v', 'm')
                 AND coalesce(n.nspname = %s::text, pg_table_is_visible(c.oid))""",
            [name, schema],
        )
        if oid is not None:
            return table_by_oid(conn, oid)
    return None


def find_table(conn: Connection, text: str | TableName) -> Table:
    table = optional_table(conn, text)
    if table is None:
        raise CatalogError(f"there is no table {str(text)!r} in database {conn.info.dbname!r}")
    return table


def target_table(conn: Connection, text: str) -> TableName:
    """Where to write: the `Table` that `text` names if it exists, else the name to create."""
    if existing := optional_table(conn, text):
        return existing
    schema, name = _readings(text)[0]
    schema = schema or fetch_value(conn, "SELECT current_schema()")
    if schema is None:
        raise CatalogError(f"the search path holds no schema to create {text!r} in; name one")
    return TableName(check_name(schema), check_name(name))
