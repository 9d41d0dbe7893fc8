"""Source counts in trixels, and the level that suits a view of them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from htmcore import mesh
from htmcore._vectors import Floats
from htmcore.errors import InvalidValueError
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


class Tally(NamedTuple):
    """The trixels of one level that hold sources, in order."""

    ids: Counts
    counts: Counts
    sums: Floats  # of the sources' weights
    level: int


def tally(ids: Counts, weights: Any, level: int) -> Tally:
    """A source whose id is 0, or whose weight is masked, NaN or infinite, is left out."""
    try:
        numbers: Floats = np.ma.filled(
            np.ma.asarray(1 if weights is None else weights, float), np.nan
        )
        numbers = np.broadcast_to(np.asarray(numbers), np.shape(ids))
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"the weights must be numbers, one for each of the {np.size(ids):,} sources"
        ) from None
    is_kept = (ids != 0) & np.isfinite(numbers)
    if weights is None:
        ids, counts = np.unique(ids[is_kept], return_counts=True)
        return Tally(ids, counts, counts.astype(float), level)
    ids, at, counts = np.unique(ids[is_kept], return_inverse=True, return_counts=True)
    return Tally(ids, counts, np.bincount(at, numbers[is_kept]).astype(float), level)


def coarsened(found: Tally, coarsest: int) -> Tally:
    """Merges trixels into their parents until they hold enough sources."""
    ids, counts, sums, level = found
    while level > coarsest and counts.sum() < _SOURCES_PER_TRIXEL * len(ids):
        ids, firsts = np.unique(ids >> 2, return_index=True)
        counts, sums = np.add.reduceat(counts, firsts), np.add.reduceat(sums, firsts)
        level -= 1
    return Tally(ids, counts, sums, level)


def densities_at(found: Tally, ra: Floats, dec: Floats) -> Floats:
    """The weight per square degree in each position's trixel, or NaN where there is no position."""
    under = mesh.htm_id(ra, dec, found.level)
    densities = np.append(found.sums / mesh.trixel_area_deg2(found.ids), 0)
    at = np.searchsorted(found.ids, under)
    values = np.where(np.append(found.ids, -1)[at] == under, densities[at], 0)
    return np.where(under == 0, np.nan, values)
