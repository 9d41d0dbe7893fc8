"""The IVOA Simple Cone Search, version 1.03, and the same tables' rows in any region."""

import io
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from xml.sax.saxutils import quoteattr

from psycopg import sql

from htmcore._core import Context, ffi, lib
from htmcore._db import (
    Connection,
    Positions,
    Table,
    coordinate_sql,
    extension_schema,
    fetch_value,
    find_positions,
    find_table,
)
from htmcore.errors import CatalogError, InvalidValueError, LimitError
from htmcore.service._database import Database
from htmcore.service._regions import Stores, evaluate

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


def name_tables(conn: Connection, texts: Sequence[str]) -> dict[str, str]:
    """Each table's name in URLs, and the table. A name has its schema only if it needs it."""
    tables = {str(table): table for table in (find_table(conn, text) for text in texts)}
    for table in tables.values():
        try:
            find_positions(conn, table, None, None)
        except CatalogError as error:
            cause = str(error).partition("; pass ")[0]
            raise CatalogError(f"{cause}; serve a view that names them ra and dec") from None
    uses = Counter([*tables, *(table.name for table in tables.values())])
    return {table.name if uses[table.name] == 1 else full: full for full, table in tables.items()}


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


def _position_names(table: Table, positions: Positions) -> list[str]:
    """As a result has them. A coordinate that is an expression gets a name that no column has."""
    taken = [column.name for column in table.columns]
    lowered = {name.lower() for name in taken}
    names = []
    for axis, coordinate in (("ra", positions.ra), ("dec", positions.dec)):
        name = coordinate
        if name not in taken:
            name = axis
            while name in lowered:
                name += "_deg"
        names.append(name)
    return names


def _in_degrees(coordinate: str, name: str) -> sql.Composed:
    return sql.SQL("{}::pg_catalog.float8 AS {}").format(
        coordinate_sql(coordinate), sql.Identifier(name)
    )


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
        ra_name, dec_name = _position_names(table, positions)
        query = sql.SQL(
            "SELECT {id}, {ra}, {dec} {rest} FROM {table}"
            " WHERE {htm}.htm_in_circle({at}, {circle}) LIMIT {limit}"
        ).format(
            id=sql.Identifier(id_column)
            if id_column
            else sql.SQL("pg_catalog.concat_ws(' ', {}) AS id").format(positions.arguments()),
            ra=_in_degrees(positions.ra, ra_name),
            dec=_in_degrees(positions.dec, dec_name),
            at=positions.arguments(),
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


def search_region(
    stores: Stores, table_name: str, body: bytes, format: str, limit: int, may_cut: bool
) -> bytes:
    """Runs in a worker process. Rows past the limit are an error, unless `may_cut`."""
    import pyarrow as pa

    from htmcore._columns import with_notes
    from htmcore.catalog import Result, run_query

    region = evaluate(stores, body)
    with stores.database.connect() as conn:
        table = find_table(conn, table_name)
        positions = find_positions(conn, table, None, None)
        ra_name, dec_name = _position_names(table, positions)
        pairs = ((positions.ra, ra_name), (positions.dec, dec_name))
        computed = [_in_degrees(each, name) for each, name in pairs if each != name]
        query = sql.SQL(
            "SELECT {items} FROM {table}"
            " WHERE {htm}.htm_in_region({at}, {region}::{htm}.htm_region) LIMIT {limit}"
        ).format(
            items=sql.SQL(", ").join([*computed, sql.SQL("*")]),
            table=table.identifier,
            htm=sql.Identifier(extension_schema(conn)),
            at=positions.arguments(),
            region=str(region),
            limit=limit if may_cut else limit + 1,
        )
        rows = run_query(conn, query).to_arrow()
    if len(rows) > limit:
        raise LimitError(f"the region holds more than the limit of {limit:,} rows")

    ucds = {ra_name: "pos.eq.ra;meta.main", dec_name: "pos.eq.dec;meta.main"}
    schema = pa.schema(
        with_notes(each, ucd=ucds[each.name], unit="deg") if each.name in ucds else each
        for each in rows.schema
    )
    file = io.BytesIO()
    Result(schema, rows.to_batches()).write(file, format)
    return file.getvalue()
