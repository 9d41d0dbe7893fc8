"""Reading the position that a backfill is given, whose coordinates may be expressions."""

from __future__ import annotations

import re

import psycopg
from psycopg import sql

from htmcore._arguments import argument, position_arguments
from htmcore._db import (
    Connection,
    Expression,
    IdColumn,
    Table,
    TableName,
    extension_schema,
    find_table,
    id_sources,
    split_expressions,
)
from htmcore._names import IDENTIFIER_PATTERN
from htmcore.errors import CatalogError, InvalidValueError


def _coordinate(table: Table, text: str, name: str) -> str:
    if table.optional_column(text) or re.fullmatch(IDENTIFIER_PATTERN, text) or not text.strip():
        return table.column(text).name
    if len(split_expressions(text)) != 1:
        raise InvalidValueError(
            f"{argument(name)} must be a column of {table} or one expression, not {text!r}"
        )
    return Expression(text + "\n")  # It may end in a comment.


def read_coordinates(
    conn: Connection, table: Table, ra: str | None, dec: str | None
) -> tuple[str | None, str | None]:
    """Column names, or expressions as the server prints them.

    The user's own text is only tried, in an index of an empty table that is rolled back. That
    proves it a number, and fit for an index. What the server prints of it is all that goes on.
    """
    if ra is None or dec is None or isinstance(ra, Expression) or isinstance(dec, Expression):
        return ra, dec
    given = _coordinate(table, ra, "ra"), _coordinate(table, dec, "dec")
    if not any(isinstance(each, Expression) for each in given):
        return ra, dec
    trial = TableName("pg_temp", "_htm_trial")
    key = IdColumn(extension_schema(conn), *given).expression()
    with conn.transaction(force_rollback=True):
        conn.execute("SET LOCAL standard_conforming_strings = on")
        columns = sql.SQL(", ").join(column.definition for column in table.columns)
        conn.execute(sql.SQL("CREATE TABLE {} ({})").format(trial.identifier, columns))
        try:
            # A binary result makes this one statement, whatever the text holds.
            index = sql.SQL("CREATE INDEX ON {} ({})").format(trial.identifier, key)
            conn.execute(index, binary=True)
        except (psycopg.ProgrammingError, psycopg.DataError, psycopg.NotSupportedError) as error:
            raise CatalogError(
                f"{position_arguments()} must be columns of {table}, or expressions of them in"
                f" degrees that an index can hold: {error.diag.message_primary}"
            ) from None
        [source] = id_sources(conn, find_table(conn, trial.name).oid)
    return source.ra, source.dec
