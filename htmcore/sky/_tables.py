"""What plots and tiles ask of a catalogue table. The server counts, and sends only the sums."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from psycopg import sql

from htmcore import mesh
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
from htmcore._vectors import Floats, angle_deg, normalized, to_lonlat, to_vectors
from htmcore.sky._density import Tally, longest_edge_deg

_BATCH_ROWS = 20_000

Counts = NDArray[np.int64]


class SkyTable:
    def __init__(self, conn: Connection, table: str, ra: str | None, dec: str | None) -> None:
        found = find_table(conn, table)
        self.name = found.name
        self._conn, self._table = conn, found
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
        return sql.SQL(text).format(within=within, **self._names, **values)

    def tally(self, level: int, circle: Circle | None = None, weights: str | None = None) -> Tally:
        """A row whose weight is NULL, NaN or infinite is left out."""
        weight: sql.Composable = sql.Literal(1)
        if weights is not None:
            weight = sql.Identifier(self._table.column(weights).name)
        query = self._query(
            "SELECT {htm}.htm_id({position}, {level}), pg_catalog.count(*),"
            " pg_catalog.sum({weight}::pg_catalog.float8) FROM {table} WHERE {within}"
            " AND pg_catalog.abs({weight}::pg_catalog.float8) < 'Infinity' GROUP BY 1",
            circle,
            level=level,
            weight=weight,
        )
        rows = sorted(row for row in fetch_rows(self._conn, query) if row[0] is not None)
        ids, counts = np.array([row[:2] for row in rows], np.int64).reshape(-1, 2).T
        return Tally(ids, counts, np.array([row[2] for row in rows], np.float64), level)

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


def table_circle(table: str, dsn: str | None, ra: str | None, dec: str | None) -> Circle | None:
    """A circle round a table's sources, or None if they spread over much of the sky."""
    circle = None
    for level in (5, 10, 15, 20):
        with open_table(table, dsn, ra, dec) as rows:
            ids = rows.tally(level).ids
        points = to_vectors(*mesh.trixel_center(ids))
        if len(ids) == 0 or np.linalg.norm(points.mean(axis=0)) < 0.5:
            return None
        middle = normalized(points.min(axis=0) + points.max(axis=0))
        lon, lat = to_lonlat(middle)
        spread_deg = float(angle_deg(points, middle).max())
        circle = float(lon), float(lat), spread_deg + longest_edge_deg(level) / 2
        if spread_deg > 4 * longest_edge_deg(level):
            break
    return circle
