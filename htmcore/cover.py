"""Covers: the trixels, or the ranges of level-20 ids, that stand for a region in an index.

Ranges come as a structured array with the fields `lo`, `hi` and `is_inner`. They are sorted and
disjoint, and both ends are inclusive. Which ranges come out may change between releases; that the
outer cover holds the region, and that an inner range lies within it, does not.
"""

import functools
import math
import numbers
import threading
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from htmcore._core import Context, ffi, lib
from htmcore._halfspace import DEG2_PER_SR
from htmcore._ranges import checked_max_ranges, fetch_ranges, whole_number
from htmcore.errors import InvalidValueError
from htmcore.region import Region

__all__ = ["Cover", "level_for_density"]

_KINDS = {
    "outer": lib.HTM_COVER_OUTER,
    "inner": lib.HTM_COVER_INNER,
    "partial": lib.HTM_COVER_PARTIAL,
    "flagged": lib.HTM_COVER_FLAGGED,
}


class Cover:
    """A region's cover, which starts from the eight faces and is refined a level at a time.

    With `heuristic`, a trixel is left whole when its children show that splitting gains little
    (Szalay et al. 2005, section 4.4).
    """

    def __init__(self, region: Region, *, heuristic: bool = False) -> None:
        if not hasattr(region, "_stored"):
            raise TypeError(f"a cover is of a Region, not of {type(region).__name__}")
        self._region = region
        self._context = Context()
        self._lock = threading.Lock()
        result = ffi.new("HtmCover **")
        self._context.call(lib.htm_cover_begin, region._stored, bool(heuristic), result)
        self._pointer = result[0]

    @property
    def level(self) -> int:
        """The level reached, from 0 to 20."""
        return int(self._progress().level)

    @property
    def is_finished(self) -> bool:
        """Whether no further step can change the cover."""
        return bool(self._progress().is_finished)

    @property
    def inner_area_deg2(self) -> float:
        """The area of the inner trixels: at most the region's."""
        return float(self._progress().inner_area_sr) * DEG2_PER_SR

    @property
    def outer_area_deg2(self) -> float:
        """The area of the inner and partial trixels: at least the region's."""
        return float(self._progress().outer_area_sr) * DEG2_PER_SR

    def step(self) -> Self:
        """Splits the partial trixels once, unless the cover is finished."""
        with self._lock:
            self._context.call(lib.htm_cover_step, self._pointer)
        return self

    def run(
        self,
        *,
        max_ranges: int | None = None,
        max_level: int = 20,
        inner_ratio: float | None = None,
        seconds: float | None = None,
    ) -> Self:
        """Steps until any of the limits is met.

        `max_ranges` stops once there is enough detail for that many ranges; pass it to `ranges`
        too. `inner_ratio` is the inner area over the outer.
        """
        limits = ffi.new("HtmCoverLimits *")
        limits.max_ranges = 0 if max_ranges is None else checked_max_ranges(max_ranges)
        limits.max_level = whole_number(max_level, "max_level", 0, lib.HTM_INDEX_LEVEL)
        limits.inner_ratio = 0 if inner_ratio is None else _positive(inner_ratio, "inner_ratio", 1)
        limits.seconds = 0 if seconds is None else _positive(seconds, "seconds")
        with self._lock:
            self._context.call(lib.htm_cover_run, self._pointer, limits)
        return self

    def ranges(
        self,
        kind: Literal["outer", "inner", "partial", "flagged"] = "outer",
        max_ranges: int | None = None,
    ) -> NDArray[np.void]:
        """Merged ranges. "flagged" is the outer cover, cut where `is_inner` changes.

        To keep within `max_ranges`, the inner cover loses its smallest ranges and the other kinds
        close their smallest gaps.
        """
        budget = 0 if max_ranges is None else checked_max_ranges(max_ranges)
        with self._lock:
            return fetch_ranges(lib.htm_cover_ranges, self._pointer, _kind_code(kind), budget, 0)

    def trixels(self, kind: Literal["outer", "inner", "partial"] = "outer") -> NDArray[np.int64]:
        """The ids of the trixels, which are of mixed levels, in the order of their ranges."""
        with self._lock:
            ranges = fetch_ranges(lib.htm_cover_trixels, self._pointer, _kind_code(kind))
        ids: NDArray[np.int64] = ranges["lo"] // (ranges["hi"] - ranges["lo"] + 1)
        return ids

    def __repr__(self) -> str:
        return (
            f"<Cover at level {self.level}: inner {self.inner_area_deg2:.6g} deg2, "
            f"outer {self.outer_area_deg2:.6g} deg2>"
        )

    def _progress(self) -> Any:
        with self._lock:
            return lib.htm_cover_progress(self._pointer)


def level_for_density(rows_per_deg2: float, rows_per_probe: float = 5) -> int:
    """The deepest level worth reaching in a cover, for a catalogue of this density.

    One index probe costs as much as testing `rows_per_probe` rows. Splitting a trixel adds three
    probes and saves a quarter of its rows, so it pays while its area is over 12 probes' worth.
    """
    rows_per_sr = _positive(rows_per_deg2, "rows_per_deg2") * DEG2_PER_SR
    return int(lib.htm_level_for_density(rows_per_sr, _positive(rows_per_probe, "rows_per_probe")))


@functools.lru_cache
def _kind_code(kind: str) -> int:
    if kind not in _KINDS:
        raise InvalidValueError(f"the kind of cover is {kind!r}, not one of {', '.join(_KINDS)}")
    return int(_KINDS[kind])


def _positive(value: Any, name: str, most: float = math.inf) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) <= most:
        bound = "" if math.isinf(most) else f" and at most {most}"
        raise InvalidValueError(f"{name} is {value!r}, and must be above 0{bound}")
    return float(value)
