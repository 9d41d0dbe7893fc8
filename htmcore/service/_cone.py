"""The IVOA Simple Cone Search, version 1.03."""

import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

from psycopg import sql

from htmcore._core import Context, ffi, lib
from htmcore._db import Connection, Table, extension_schema, fetch_value, find_positions, find_table
from htmcore.errors import InvalidValueError, LimitError
from htmcore.service._database import Database

MEDIA_TYPE = "text/xml"

_PRIMARY_KEY = """
    SELECT attname FROM pg_catalog.pg_index
    JOIN pg_catalog.pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
    WHERE indrelid = %s AND indisprimary AND indnkeyatts = 1
"""
_ID_NAMES = ("id", "source_id", "objid", "object_id", "designation", "name")


@dataclass(frozen=True)
class Cone:
    ra: float
    dec: float
    radius_deg: float
    has_all_columns: bool


def parse_cone(parameters: Iterable[tuple[str, str]]) -> Cone:
    """Names may be in any letter case, and unknown ones are ignored, as the protocol asks."""
    given = {name.upper(): value.strip() for name, value in parameters}
    numbers = []
    for name in ("RA", "DEC", "SR"):
        if name not in given:
            raise InvalidValueError(f"{name} is missing: give RA, DEC and SR in decimal degrees")
        try:
            numbers.append(float(given[name]))
        except ValueError:
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise InvalidValueError(f"{name} is {given[name][:40]!r}, and not decimal degrees")
    Context().call(lib.htm_require_circle, *numbers, ffi.new("HtmCap *"))
    if (verbosity := given.get("VERB") or "2") not in ("0", "1", "2", "3"):
        raise InvalidValueError("VERB must be 1, 2 or 3")
    return Cone(numbers[0], numbers[1], numbers[2], verbosity > "1")


def error_document(message: str) -> bytes:
    printable = "".join(each if each.isprintable() else " " for each in message)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">\n'
        f'<INFO ID="Error" name="Error" value={quoteattr(printable)}/>\n'
        '<RESOURCE type="results"><INFO name="QUERY_STATUS" value="ERROR"/></RESOURCE>\n'
        "</VOTABLE>\n"
    ).encode()


def _id_column(conn: Connection, table: Table, others: list[str]) -> str | None:
    """The primary key, else a column with a usual name, else the first of the others."""
    key = fetch_value(conn, _PRIMARY_KEY, [table.oid])
    named = [name for usual in _ID_NAMES for name in others if name.lower() == usual]
    return next(iter(([key] if key in others else []) + named + others), None)


def search(database: Database, table_name: str, cone: Cone, max_rows: int) -> bytes:
    """Runs in a worker process. The protocol cannot say that rows were left out, so none are."""
    import pyarrow as pa

    from htmcore._columns import with_notes
    from htmcore.catalog import Result, run_query

    with database.connect() as conn:
        table = find_table(conn, table_name)
        positions = find_positions(conn, table, None, None)
        others = [c.name for c in table.columns if c.name not in (positions.ra, positions.dec)]
        id_column = _id_column(conn, table, others)
        rest = [name for name in others if name != id_column and cone.has_all_columns]
        query = sql.SQL(
            "SELECT {id}, {ra}::pg_catalog.float8, {dec}::pg_catalog.float8 {rest} FROM {table}"
            " WHERE {htm}.htm_in_circle({ra}, {dec}, {circle}) LIMIT {limit}"
        ).format(
            id=sql.Identifier(id_column)
            if id_column
            else sql.SQL("pg_catalog.concat_ws(' ', {}) AS id").format(positions.arguments()),
            ra=sql.Identifier(positions.ra),
            dec=sql.Identifier(positions.dec),
            rest=sql.Composed([sql.SQL(", {}").format(sql.Identifier(name)) for name in rest]),
            table=table.identifier,
            htm=sql.Identifier(extension_schema(conn)),
            circle=sql.SQL(", ").join([cone.ra, cone.dec, cone.radius_deg]),
            limit=max_rows + 1,
        )
        rows = run_query(conn, query).to_arrow()
    if len(rows) > max_rows:
        raise LimitError(
            f"the cone holds more than the limit of {max_rows:,} rows: use a smaller SR"
        )

    identifier, ra, dec, *fields = rows.schema
    schema = pa.schema(
        [
            with_notes(identifier, ucd="ID_MAIN"),
            with_notes(ra, ucd="POS_EQ_RA_MAIN", unit="deg"),
            with_notes(dec, ucd="POS_EQ_DEC_MAIN", unit="deg"),
            *fields,
        ]
    )
    document = io.BytesIO()
    Result(schema, rows.to_batches()).write(document, "votable")
    return document.getvalue()
