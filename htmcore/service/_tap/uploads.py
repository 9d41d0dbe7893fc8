"""Uploaded tables: fetching those given by URL, and putting them where a query can read them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import BinaryIO
from xml.parsers import expat

import httpx
import psycopg
import pyarrow as pa
from psycopg import sql

from htmcore._adql import KINDS_OF_TYPES, Column, Kind, Relation, quote
from htmcore._columns import is_list, note, type_name
from htmcore._db import Connection, column_definitions, copy_batches
from htmcore._names import check_name
from htmcore._tableio import read_upload
from htmcore.errors import CatalogError, InvalidValueError
from htmcore.service._tap.refusal import TapError, log

_MAX_REDIRECTS = 5
_SILENCE_SECONDS = 3  # Also the longest that a fetch can delay the end of the service.
_USUAL_PORTS = {"http": 80, "https": 443}
_NOTES = ("datatype", "arraysize", "xtype", "unit", "ucd", "utype", "description")
_PIECE_BYTES = 1 << 20
_TABLE_END = re.compile(rb"TABLE(?<=[/:]TABLE)\s*>")
_HOST = re.compile(r"(?:([a-z0-9][a-z0-9.-]*)|\[([0-9a-f:.]+)\])(?::([0-9]{1,5}))?")


class UploadHosts:
    """The hosts that the operator lists. One with no port is reached only on its scheme's own."""

    def __init__(self, hosts: Sequence[str]) -> None:
        self._allowed: set[tuple[str, int | None]] = set()
        for text in hosts:
            found = _HOST.fullmatch(text.lower())
            if found is None:
                raise InvalidValueError(f"an upload host is HOST or HOST:PORT, not {text!r}")
            self._allowed.add((found[1] or found[2], int(found[3]) if found[3] else None))

    def _check(self, url: httpx.URL) -> None:
        usual = _USUAL_PORTS.get(url.scheme)
        port = usual if url.port is None else url.port
        host = url.raw_host.decode()
        is_listed = (host, port) in self._allowed or (
            port == usual and (host, None) in self._allowed
        )
        if usual is None or url.userinfo or not is_listed:
            raise TapError(
                "its URL, or one that it redirects to, is not on a host that this service fetches"
                " from: send the table with the request"
            )

    def fetch(self, address: str, write: Callable[[bytes], object]) -> None:
        """Each address is checked as the same object that is then fetched, before any contact."""
        try:
            url = httpx.URL(address)
            self._check(url)
            with httpx.Client(
                timeout=_SILENCE_SECONDS, trust_env=False, headers={"Accept-Encoding": "identity"}
            ) as client:
                for _ in range(_MAX_REDIRECTS + 1):
                    write(b"")
                    with client.stream("GET", url) as response:
                        if response.next_request is not None:
                            url = response.next_request.url
                            self._check(url)
                            continue
                        if response.status_code != 200:
                            raise TapError(f"its URL answers with status {response.status_code}")
                        for piece in response.iter_raw():
                            write(piece)
                        return
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise TapError(f"its URL cannot be fetched ({type(error).__name__})") from None
        raise TapError(f"its URL redirects more than {_MAX_REDIRECTS} times")


def store_upload(
    conn: Connection, name: str, number: int, file: BinaryIO, check: Callable[[], None]
) -> Relation:
    """As a temporary table that ends with the transaction. `check` is called between batches."""
    table = f"pg_temp.upload_{number}"
    try:
        with ExitStack() as stack:
            schema, batches = read_upload(file, stack)
            # A table's own columns could not be named xmin or ctid.
            stored = pa.schema((f"c{i}", kind) for i, kind in enumerate(schema.types))
            items = [
                f"{_value(f'c{i}', field)} AS {quote(check_name(field.name))}"
                for i, field in enumerate(schema)
            ]

            def renamed() -> Iterator[pa.RecordBatch]:
                for batch in batches:
                    check()
                    if len(batch):
                        yield pa.record_batch(batch.columns, stored)

            create = sql.SQL("CREATE TABLE {} ({})")
            conn.execute(create.format(sql.SQL(table), column_definitions(stored)))
            copy_batches(conn, sql.SQL(table), stored, renamed())
            _require_one_table(file, check)
    except CatalogError as error:
        raise TapError(f"the upload {name} cannot be read: {error}") from None
    except psycopg.errors.InsufficientPrivilege as error:
        log.error("uploads need the TEMPORARY privilege on the database: %s", error)
        raise TapError("this service takes no uploads", 403) from None
    conn.execute(f"ANALYZE {table}")
    query = f"SELECT {', '.join(items)} FROM {table}"
    return Relation("TAP_UPLOAD", name, list(map(_column, schema)), query)


def _require_one_table(file: BinaryIO, check: Callable[[], None]) -> None:
    """Only the first is read. The file is parsed again only if it seems to end two tables."""
    file.seek(0)
    ends, tail = 0, b""
    while piece := file.read(_PIECE_BYTES):
        text = tail + piece.replace(b"\0", b"")  # as in UTF-16
        ends, tail = ends + len(_TABLE_END.findall(text)), text[-100:]
    if ends < 2:
        return
    tables = 0

    def start(name: str, _attributes: object) -> None:
        nonlocal tables
        tag = name.rpartition(":")[2]
        tables += tag == "TABLE"
        if tables > 1 and tag in ("TR", "STREAM"):
            raise CatalogError("it has rows in a second table: send each table as an upload")

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    file.seek(0)
    try:
        while piece := file.read(_PIECE_BYTES):
            check()
            parser.Parse(piece)
    except expat.ExpatError as error:
        raise CatalogError(f"the VOTable is not valid XML ({error})") from None


def _value(column: str, field: pa.Field) -> str:
    """An array of a fixed size cannot be left out, so a shape that is missing comes as NaNs."""
    if is_list(field.type) and note(field, "xtype") in ("circle", "polygon"):
        return f"CASE WHEN cardinality(array_remove({column}, NULL)) > 0 THEN {column} END"
    return column


def _column(field: pa.Field) -> Column:
    notes = {key: note(field, key) for key in _NOTES}
    stored = (
        "_" + type_name(field.type.value_type) if is_list(field.type) else type_name(field.type)
    )
    kind = KINDS_OF_TYPES.get(stored, Kind.OTHER)
    if kind is Kind.ARRAY and notes["xtype"] == "point":
        kind = Kind.POINT
    return Column(field.name, kind, notes=notes)
