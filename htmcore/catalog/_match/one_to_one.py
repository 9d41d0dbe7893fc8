"""Giving each row one partner at most: pairs are taken nearest first, unless a row is taken.

Equally near pairs go by the rank of the left row and then of the right. The outcome is the one
stable matching in which every row prefers the nearer partner and then the one of lower rank. That
description treats the sides alike, so swapping them gives the same pairs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from htmcore._core import Context, ffi, lib


def choose_one_to_one(
    left: NDArray[np.int64],
    right: NDArray[np.int64],
    separation: NDArray[np.float64],
    left_ranks: Sequence[NDArray[Any]] = (),
    right_ranks: Sequence[NDArray[Any]] = (),
) -> NDArray[np.bool_]:
    """Which pairs are kept. Rows rank by their values in `ranks`, in turn, and then by number."""
    left_counts, right_counts = np.bincount(left), np.bincount(right)
    is_kept: NDArray[np.bool_] = (left_counts[left] == 1) & (right_counts[right] == 1)
    contested = np.flatnonzero(~is_kept)
    order = contested[np.argsort(separation[contested])]

    repeats = np.flatnonzero(np.diff(separation[order]) == 0)
    places = np.union1d(repeats, repeats + 1)
    tied = order[places]
    keys = [separation[tied]]
    for rows, ranks in ((left[tied], left_ranks), (right[tied], right_ranks)):
        keys += [*(rank[rows] for rank in ranks), rows]
    order[places] = tied[np.lexsort(keys[::-1])]

    is_taken = [np.zeros(len(counts), bool) for counts in (left_counts, right_counts)]
    is_free = np.empty(len(order), bool)
    Context().call(
        lib.htm_pairs_take_free,
        *(ffi.from_buffer("int64_t[]", rows[order]) for rows in (left, right)),
        len(order),
        *(ffi.from_buffer("bool[]", flags) for flags in (*is_taken, is_free)),
    )
    is_kept[order] = is_free
    return is_kept
