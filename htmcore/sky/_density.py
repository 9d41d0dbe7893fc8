"""Source counts in trixels, and the level that suits a view of them."""

import math

import numpy as np
from numpy.typing import NDArray

from htmcore import mesh
from htmcore._frames import Circle
from htmcore._vectors import angle_deg, normalized, to_lonlat, to_vectors
from htmcore.sky._views import View

Counts = NDArray[np.int64]

_SOURCES_PER_TRIXEL = 12  # fewer, and the map shows mostly noise
_DEEPEST_LEVEL = 29


def longest_edge_deg(level: int) -> float:
    """No edge of the level is longer."""
    return 141 / 2.0**level


def level_range(view: View) -> tuple[int, int]:
    """The coarsest level worth drawing in a view, and the one whose trixels are a few pixels."""
    radius_deg = 120 if view.circle is None else view.circle[2]
    coarsest = min(math.ceil(math.log2(longest_edge_deg(0) / (radius_deg / 3))), _DEEPEST_LEVEL)
    return coarsest, min(coarsest + 6, _DEEPEST_LEVEL)


def coarsened(ids: Counts, counts: Counts, level: int, coarsest: int) -> tuple[Counts, Counts, int]:
    """Merges sorted trixels into their parents until they hold enough sources."""
    while level > coarsest and counts.sum() < _SOURCES_PER_TRIXEL * len(ids):
        ids, firsts = np.unique(ids >> 2, return_index=True)
        counts, level = np.add.reduceat(counts, firsts), level - 1
    return ids, counts, level


def table_circle(table: str, dsn: str | None, ra: str | None, dec: str | None) -> Circle | None:
    """A circle round a table's sources, or None if they spread over much of the sky."""
    from htmcore.sky._tables import open_table

    circle = None
    for level in (5, 10, 15, 20):
        with open_table(table, dsn, ra, dec) as rows:
            ids, _ = rows.trixel_counts(level)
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
