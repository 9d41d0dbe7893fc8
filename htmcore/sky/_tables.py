"""What plots and tiles ask of a catalogue table. The server counts, and sends only the sums."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from psycopg import sql

from htmcore._db import (
    Connection,
    adopting_errors,
    connect,
    extension_schema,
    fetch_rows,
    find_positions,
    find_table,
)
from htmcore._frames import Circle
from htmcore._vectors import Floats

_BATCH_ROWS = 20_000

Counts = NDArray[np.int64]


class SkyTable:
    def __init__(self, conn: Connection, table: str, ra: str | None, dec: str | None) -> None:
        found = find_table(conn, table)
        self.name = found.name
        self._conn = conn
        self._names: dict[str, sql.Composable] = {
            "htm": sql.Identifier(extension_schema(conn)),
            "table": found.identifier,
            "position": find_positions(conn, found, ra, dec).arguments(),
        }

    def _query(self, text: str, circle: Circle | None = None, **values: object) -> sql.Composed:
        within: sql.Composable = sql.SQL("true")
        if circle is not None:
            within = sql.SQL("{htm}.htm_in_circle({position}, {shape})").format(
                shape=sql.SQL(", ").join(sql.Literal(float(each)) for each in circle), **self._names
            )
        literals = {name: sql.Literal(value) for name, value in values.items()}
        return sql.SQL(text).format(within=within, **self._names, **literals)

    def trixel_counts(self, level: int, circle: Circle | None = None) -> tuple[Counts, Counts]:
        """The trixels that hold sources, in order, and how many each holds."""
        query = self._query(
            "SELECT {htm}.htm_id({position}, {level}), pg_catalog.count(*) FROM {table}"
            " WHERE {within} GROUP BY 1",
            circle,
            level=level,
        )
        rows = sorted(row for row in fetch_rows(self._conn, query) if row[0] is not None)
        ids, counts = np.array(rows, np.int64).reshape(-1, 2).T
        return ids, counts

    def positions(self, limit: int, circle: Circle | None = None) -> tuple[Floats, Floats]:
        query = self._query(
            "SELECT a::pg_catalog.float8, b::pg_catalog.float8"
            " FROM (SELECT {position} FROM {table} WHERE {within} LIMIT {limit}) AS rows(a, b)",
            circle,
            limit=limit,
        )
        ra, dec = np.array(fetch_rows(self._conn, query), np.float64).reshape(-1, 2).T
        return ra, dec

    def tile_counts(self, level: int) -> Generator[tuple[Counts, Counts], None, None]:
        """Batches of the tiles that hold sources, in order, and how many each holds.

        A tile is its quadkey, read as a number in base 4.
        """
        query = self._query(
            "SELECT quadkey, pg_catalog.count(*) FROM"
            ' (SELECT {htm}.htm_tile_quadkey_at({position}, {level}) COLLATE pg_catalog."C"'
            " FROM {table} OFFSET 0) AS rows(quadkey)"
            " WHERE quadkey IS NOT NULL GROUP BY 1 ORDER BY 1",
            level=level,
        )
        with self._conn.transaction(), self._conn.cursor("htmcore_tiles") as cursor:
            cursor.execute(query)
            while batch := cursor.fetchmany(_BATCH_ROWS):
                keys, counts = np.array([(int(key, 4), count) for key, count in batch], np.int64).T
                yield keys, counts


@contextmanager
def open_table(
    table: str, dsn: str | None, ra: str | None = None, dec: str | None = None
) -> Iterator[SkyTable]:
    with adopting_errors(), connect(dsn) as conn:
        yield SkyTable(conn, table, ra, dec)
