"""The SQL that searches by a MOC or a HEALPix map, exactly by cell."""

from __future__ import annotations

from typing import Any

import numpy as np
from psycopg import sql

from htmcore._cells import MAX_ORDER, Cells
from htmcore._db import Positions
from htmcore._frames import frame_rotation
from htmcore.skymap import SkyMap


def _multirange(cells: Cells) -> sql.Composed:
    text = ",".join(f"[{first},{end})" for first, end in cells.bounds.reshape(-1, 2).tolist())
    return sql.SQL("{}::pg_catalog.int8multirange").format(f"{{{text}}}")


def _array(values: Any, element_type: str) -> sql.Composed:
    text = ",".join(map(repr, values.tolist()))
    return sql.SQL("({}::{}[])").format(f"{{{text}}}", sql.Identifier("pg_catalog", element_type))


def _in_frame(positions: Positions, frame: str, schema: str) -> sql.Composed:
    """Longitude and latitude. They are NULL for an impossible position, which `sind` may refuse."""
    rotation = frame_rotation(frame)
    if rotation is None:
        return positions.arguments()
    names = {"ra": sql.Identifier(positions.ra), "dec": sql.Identifier(positions.dec)}
    axis = "({} * cosd({dec}) * cosd({ra}) + {} * cosd({dec}) * sind({ra}) + {} * sind({dec}))"
    x, y, z = (sql.SQL(axis).format(*row, **names) for row in rotation.tolist())
    guard = sql.SQL("CASE WHEN {}({}, 0) IS NOT NULL THEN").format(
        sql.Identifier(schema, "htm_healpix"), positions.arguments()
    )
    return sql.SQL(
        "{guard} atan2d({y}, {x}) END, {guard} atan2d({z}, sqrt({x} ^ 2 + {y} ^ 2)) END"
    ).format(guard=guard, x=x, y=y, z=z)


def map_condition(
    sky_map: SkyMap, level: float | None, positions: Positions, schema: str
) -> sql.Composed:
    """A map in another frame is searched by its cover, and then tested by its own cells."""
    test, function = sql.SQL("{}({}, {})"), sql.Identifier(schema, "htm_in_moc")
    condition = test.format(
        function, positions.arguments(), _multirange(sky_map._icrs_cells(level))
    )
    if sky_map.frame == "icrs":
        return condition
    turned = _in_frame(positions, sky_map.frame, schema)
    exact = test.format(function, turned, _multirange(sky_map._cells(level)))
    return sql.SQL("{} AND {}").format(condition, exact)


def credible_level(
    sky_map: SkyMap, level: float, positions: Positions, schema: str, taken: list[str]
) -> sql.Composed:
    """That of a row in the credible region, by a binary search of the region's cells."""
    runs = np.flatnonzero(sky_map._chosen(level))
    names = ["credible_level", *(f"credible_level_{n + 1}" for n in range(len(taken)))]
    return sql.SQL("{}[pg_catalog.width_bucket({}({}, {}), {})] AS {}").format(
        _array(sky_map._ranking.levels[runs], "float8"),
        sql.Identifier(schema, "htm_healpix"),
        _in_frame(positions, sky_map.frame, schema),
        MAX_ORDER,
        _array(sky_map._starts[runs], "int8"),
        sql.Identifier(next(name for name in names if name not in taken)),
    )
