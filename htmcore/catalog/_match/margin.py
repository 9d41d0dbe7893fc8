"""The ids that lie within a match's radius of a shard."""

from __future__ import annotations

import math
from collections.abc import Iterator

from htmcore.catalog._sharding.layout import ALL_IDS, ID_LEVEL
from htmcore.mesh import trixel_corners
from htmcore.region import Region

# A shard's ends are rounded outward to trixels of this level, which are about 5′ across.
_FINEST_LEVEL = 10
# With n ranges round a face, the margin is too wide by about 35 / n of the shard's rows. A range
# costs as much as three rows, so the sum is least when n is the root of this many times the rows.
_RANGES_SQUARED_PER_ROW = 10
_LEAST_RANGES, _MOST_RANGES = 8, 32768
# A row may lie a hair outside the trixel of its id.
_SLACK_DEG = 1e-6


def _trixels(ids: range) -> Iterator[tuple[int, int]]:
    """The fewest trixels that hold the ids, each with its level."""
    shift = 2 * (ID_LEVEL - _FINEST_LEVEL)
    first, end = ids.start >> shift, ((ids.stop - 1) >> shift) + 1
    while first < end:
        up = max(n for n in range(_FINEST_LEVEL + 1) if first % 4**n == 0 and first + 4**n <= end)
        yield first >> 2 * up, _FINEST_LEVEL - up
        first += 4**up


def ids_near(ids: range, radius_deg: float, rows: int) -> list[range]:
    """Sorted, disjoint ranges that hold the id of every position within the radius of `ids`.

    The more `rows` the ids have, the tighter the fit that pays.
    """
    if radius_deg >= 90:
        return [ALL_IDS]
    budget = min(math.isqrt(_RANGES_SQUARED_PER_ROW * rows), _MOST_RANGES)
    found: list[tuple[int, int]] = []
    for trixel, level in _trixels(ids):
        reach = Region.polygon(*trixel_corners(trixel)).buffer(radius_deg + _SLACK_DEG)
        cover = reach.cover(max_ranges=max(budget >> level, _LEAST_RANGES))
        found += zip(cover["lo"].tolist(), cover["hi"].tolist(), strict=True)
    merged: list[range] = []
    for lo, hi in sorted(found):
        if merged and lo <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, hi + 1))
        else:
            merged.append(range(lo, hi + 1))
    return merged


def clip(ranges: list[range], ids: range) -> list[range]:
    parts = (range(max(each.start, ids.start), min(each.stop, ids.stop)) for each in ranges)
    return [part for part in parts if part]
