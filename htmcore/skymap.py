"""HEALPix maps: probability maps, weighted masks and MOCs, kept as the cells that they are.

Positions are ICRS, whatever the map's own frame: degrees, astropy quantities or a SkyCoord.
"""

from __future__ import annotations

import math
import os
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from htmcore import _upward
from htmcore._angles import positions
from htmcore._arguments import argument
from htmcore._cells import (
    MAX_ORDER,
    SKY_CELLS,
    SR_PER_CELL,
    Cells,
    Integers,
    cells_at,
    is_mocpy,
    order_for,
    renumbered,
    shift_of,
)
from htmcore._core import Context, ffi, lib
from htmcore._frames import frame_rotation
from htmcore._halfspace import DEG2_PER_SR
from htmcore._ranges import checked_max_ranges, fetch_ranges
from htmcore._vectors import Floats
from htmcore.errors import InvalidValueError, LimitError
from htmcore.mask import Mask
from htmcore.region import Region

__all__ = ["SkyMap"]

MAX_RUNS = 1 << 26

_UNSEEN = -1.6375e30
_CHUNK_CELLS = 1 << 22

# A shape is summed on a grid this much finer than the map's, with so many cells along its outline.
_FINER_ORDERS = 3
_OUTLINE_CELLS = (8192, 500_000)


def numbers(values: Any) -> Floats:
    """As float64, with NaN for what is masked and for HEALPix's UNSEEN."""
    if np.asarray(values).dtype.kind not in "biuf":
        raise InvalidValueError(f"a map's values must be numbers, not {np.asarray(values).dtype}")
    with np.errstate(invalid="ignore"):
        result = np.array(values, np.float64)
    result[np.ma.getmaskarray(values) | (abs(result - _UNSEEN) < -1e-5 * _UNSEEN)] = np.nan
    return result


def changes(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each value after the first differs from the last. NaN is the same as NaN."""
    is_blank = np.isnan(values)
    result: NDArray[np.bool_] = (values[1:] != values[:-1]) & ~(is_blank[1:] & is_blank[:-1])
    return result


def check_run_count(count: int) -> None:
    if count > MAX_RUNS:
        raise LimitError(f"the map has more than the limit of {MAX_RUNS:,} cells; degrade it")


class _Ranking(NamedTuple):
    densities: Floats  # each run's probability per steradian
    levels: Floats  # each run's credible level
    below: Floats  # the probability of all the runs before each


class SkyMap:
    """A value for each HEALPix cell, which may be of mixed orders. A MOC is a map of ones.

    The methods on probability take the values as a density, scaled to a total of 1. A map is
    immutable and picklable.

    Args:
        values: One for each cell of the sky, as healpy keeps them. NaN and UNSEEN are blank.
        nested: Whether they are in NESTED order, and not RING.
        frame: That of the cells: icrs, galactic or ecliptic.
    """

    # The sky is cut into runs of cells of order 29. The first starts at 0.
    _starts: Integers
    _values: Floats
    _densities: Floats  # in any unit
    _order: int
    _frame: str
    _is_named_probability = False

    def __init__(self, values: ArrayLike, *, nested: bool = False, frame: str = "icrs") -> None:
        flat = np.asanyarray(values)
        order = max(0, (flat.size // 12).bit_length() - 1) // 2
        if flat.shape != (12 << 2 * order,):
            raise InvalidValueError(
                f"a HEALPix map has 12 × 4ᵏ values in a row, and these have the shape {flat.shape}"
            )
        starts, kept = [], []
        for first in range(0, flat.size, _CHUNK_CELLS):
            cells = np.arange(first, min(first + _CHUNK_CELLS, flat.size))
            places = cells if nested else renumbered(lib.htm_healpix_to_ring, order, cells)
            chunk = numbers(flat[places])
            is_start = np.r_[True, changes(chunk)]
            starts.append(cells[is_start] << shift_of(order))
            kept.append(chunk[is_start])
            check_run_count(sum(map(len, kept)))
        self._fill(np.concatenate(starts), np.concatenate(kept), None, order, frame)

    def _fill(
        self, starts: Integers, values: Floats, densities: Floats | None, order: int, frame: str
    ) -> None:
        frame_rotation(frame)
        self._starts, self._values, self._order, self._frame = starts, values, order, frame
        self._densities = values if densities is None else densities

    @classmethod
    def _from_ranges(
        cls,
        starts: Integers,
        ends: Integers,
        values: Floats,
        order: int,
        frame: str,
        densities: Floats | None = None,
    ) -> Self:
        """From ranges of cells in any order. The rest of the sky is blank."""
        rank = np.argsort(starts, kind="stable")
        cuts = np.r_[0, np.column_stack([starts[rank], ends[rank]]).ravel(), SKY_CELLS]
        lengths = np.diff(cuts)
        if (lengths < 0).any():
            first, second = sorted(rank[lengths.argmin() // 2 - 1 :][:2] + 1)
            raise InvalidValueError(f"the cells in rows {first} and {second} overlap")

        def spread(given: Floats) -> Floats:
            with_gaps = np.full(len(lengths), np.nan)
            with_gaps[1::2] = given[rank]
            return np.compress(lengths > 0, with_gaps)

        self = cls.__new__(cls)
        densities = None if densities is None else spread(densities)
        self._fill(cuts[:-1][lengths > 0], spread(values), densities, order, frame)
        return self

    @classmethod
    def _from_cells(cls, cells: Cells, order: int) -> Self:
        starts, ends = cells.bounds[::2], cells.bounds[1::2]
        order = max(order, cells.order)
        self = cls._from_ranges(starts, ends, np.ones(len(starts)), order, cells.frame)
        self._values[np.isnan(self._values)] = 0
        return self

    @classmethod
    def from_moc(cls, moc: Any) -> Self:
        """The map that is 1 in a `mocpy.MOC`, and 0 elsewhere."""
        if not is_mocpy(moc):
            raise TypeError(f"expected a mocpy.MOC, not {type(moc).__name__}")
        return cls._from_cells(Cells.from_mocpy(moc), int(moc.max_order))

    @staticmethod
    def read(
        path: str | os.PathLike[str], column: str | None = None, *, frame: str | None = None
    ) -> SkyMap:
        """Reads a flat or multi-order FITS map, a healsparse file or a MOC, compressed or not.

        The column is by default the probability, or else the first. `frame` replaces the file's.
        """
        return _upward.formats.read_map(path, column, frame)

    def __repr__(self) -> str:
        kind = "probability" if self.is_probability else f"{self.area_deg2():.6g} deg²"
        return f"<SkyMap of order {self._order}, {self._frame}, {kind}>"

    @property
    def order(self) -> int:
        """The order of the finest cells: NSIDE is 2 to this power."""
        return self._order

    @property
    def frame(self) -> str:
        """The frame of the cells: icrs, galactic or ecliptic."""
        return self._frame

    @cached_property
    def is_footprint(self) -> bool:
        """Whether every value is 1, 0 or blank, and is not called a probability."""
        is_plain = (self._values == 0) | (self._values == 1) | np.isnan(self._values)
        return not self._is_named_probability and bool(is_plain.all())

    @cached_property
    def is_probability(self) -> bool:
        """Whether the file calls the values a probability, or they are fractions that sum to 1."""
        if self._is_named_probability:
            return True
        if self.is_footprint or np.nanmin(self._values) < 0 or np.nanmax(self._values) == 1:
            return False
        total = float(np.nansum(self._values * self._lengths()))
        return any(
            abs(total * scale - 1) < 1e-3 for scale in (0.5 ** shift_of(self._order), SR_PER_CELL)
        )

    # Points

    def _look_up(self, table: NDArray[Any], impossible: Any, ra: Any, dec: Any) -> Any:
        cells = cells_at(*positions(ra, dec), self._frame)
        runs = np.empty(cells.shape, np.int32)
        lib.htm_find_runs(
            ffi.from_buffer("int64_t[]", self._starts),
            len(self._starts),
            ffi.from_buffer("int64_t[]", cells),
            cells.size,
            ffi.from_buffer("int32_t[]", runs),
        )
        found = np.where(runs < 0, impossible, table[runs])
        return found if found.ndim else found.item()

    def value(self, ra: Any, dec: Any = None) -> Any:
        """The value, as the file gives it, of each position's cell. NaN where there is none."""
        return self._look_up(self._values, np.nan, ra, dec)

    def credible_level(self, ra: Any, dec: Any = None) -> Any:
        """The probability in all the cells that are at least as dense as each position's own."""
        return self._look_up(self._ranking.levels, np.nan, ra, dec)

    def contains(self, ra: Any, dec: Any = None, *, level: float | None = None) -> Any:
        """Whether each position is in the footprint, or in the credible region at `level`.

        The footprint is the cells that are neither zero nor blank. The test is exact.
        """
        return self._look_up(self._chosen(level), False, ra, dec)

    # Parts of the sky

    def area_deg2(self, level: float | None = None) -> float:
        """The area of the footprint, or of the credible region at `level`."""
        return self._cells(level).area_deg2

    def footprint(self, level: float | None = None) -> SkyMap:
        """The map that is 1 in the footprint, or in the credible region at `level`, and else 0."""
        return SkyMap._from_cells(self._cells(level), self._order)

    def credible_moc(self, level: float) -> Any:
        """The densest cells, up to those that bring the probability to `level`, as a `mocpy.MOC`.

        A MOC is in ICRS, so a map in another frame gives a cover, of cells a quarter as wide.
        """
        return self.moc(level)

    def moc(self, level: float | None = None) -> Any:
        """As `credible_moc`, but by default the footprint."""
        return self._icrs_cells(level).to_mocpy(self._icrs_order)

    def region(
        self, level: float | None = None, *, tolerance_arcsec: float | None = None
    ) -> Region:
        """The footprint or a credible region as polygons, which follow the cells to a tolerance."""
        return self._cells(level).to_region(tolerance_arcsec)

    def cover(self, max_ranges: int = 64, level: float | None = None) -> NDArray[np.void]:
        """Ranges of HTM ids that hold the footprint or a credible region, as `Region.cover`."""
        cells = self._icrs_cells(level)
        limits = ffi.new("HtmCoverLimits *")
        limits.max_ranges, limits.max_level = checked_max_ranges(max_ranges), lib.HTM_INDEX_LEVEL
        limits.flags_inner = self._frame == "icrs"
        return fetch_ranges(lib.htm_cover_moc, cells.pointer, limits)

    def mask(self, *, tolerance_arcsec: float | None = None) -> Mask:
        """Polygons that do not overlap, weighted by the values that are neither zero nor blank."""
        is_kept = (self._values != 0) & ~np.isnan(self._values)
        labels = np.full(len(is_kept), -1, np.int32)
        weights, labels[is_kept] = np.unique(self._values[is_kept], return_inverse=True)
        is_cut = changes(labels)
        runs, labels = Cells(self._starts[1:][is_cut], self._frame), labels[np.r_[True, is_cut]]
        owner, polygons, found = Context(), ffi.new("HtmRegion **"), ffi.new("int32_t **")
        owner.call(
            lib.htm_runs_to_polygons,
            runs.pointer,
            ffi.from_buffer("int32_t[]", labels),
            runs.tolerance_rad(tolerance_arcsec),
            polygons,
            found,
        )
        region = Region._own(owner, polygons[0])
        labels = np.frombuffer(ffi.buffer(found[0], 4 * region.convex_count), np.int32)
        return Mask._from_convexes(runs.in_icrs(region), np.arange(len(labels)), weights[labels])

    def probability(self, region: Any) -> float:
        """The probability inside a `Region`, a `mocpy.MOC`, a footprint's map, or a file of one.

        It is exact for cells in this map's frame. Any other shape is summed on a finer grid.
        """
        shape = as_shape(region)
        if isinstance(shape, Region):
            rotation = frame_rotation(self._frame)
            length_rad, area_deg2 = math.radians(shape.perimeter_deg), shape.area_deg2
            least, most = (order_for(length_rad, count) for count in _OUTLINE_CELLS)
            order = max(least, min(self._order + _FINER_ORDERS, most))
            shape = shape if rotation is None else shape.rotate(rotation)
            cells = Cells.from_region(shape, order, "center")
            if not len(cells.bounds):  # Specks or threads, which slip between the centres.
                points = shape.random_points(_OUTLINE_CELLS[0] if area_deg2 > 0 else 0)
                return self._corrected(0, area_deg2, cells_at(*points, "icrs"))
        else:
            cells = shape._cells(None)
            area_deg2 = cells.area_deg2
            if cells.frame != self._frame:
                cells = cells.in_frame(self._frame, _finer(cells, _FINER_ORDERS + 2), "center")
        runs = self._runs_of(cells.bounds)
        within = (cells.bounds - self._starts[runs]) * SR_PER_CELL * self._ranking.densities[runs]
        total = np.diff(self._ranking.below[runs])[::2].sum() + np.diff(within)[::2].sum()
        return self._corrected(total, area_deg2 - cells.area_deg2, cells.bounds)

    def _corrected(self, total: float, missing_deg2: float, edge: Integers) -> float:
        """What the grid gains or loses in area lies along the edge, and has its mean density."""
        if len(edge):
            density = self._ranking.densities[self._runs_of(edge)].mean()
            total += missing_deg2 / DEG2_PER_SR * density
        return float(min(1, max(0, total)))

    # Runs

    def _runs_of(self, cells: Integers) -> Integers:
        return np.searchsorted(self._starts, cells, side="right") - 1

    def _lengths(self) -> Integers:
        return np.diff(self._starts, append=SKY_CELLS)

    @cached_property
    def _ranking(self) -> _Ranking:
        """Equally dense cells share a level, so that their order in the file decides nothing."""
        densities = np.where(np.isnan(self._densities), 0, self._densities)
        masses = densities * (self._lengths() * SR_PER_CELL)
        if densities.min() < 0 or not 0 < masses.sum() < math.inf:
            raise InvalidValueError(
                "this is not a map of probability: its values are negative, infinite or all zero"
            )
        _, ranks = np.unique(-densities, return_inverse=True)
        sums = np.cumsum(np.bincount(ranks, masses))
        below = np.r_[0, np.cumsum(masses)[:-1]]
        return _Ranking(densities / sums[-1], (sums / sums[-1])[ranks], below / sums[-1])

    def _chosen(self, level: float | None) -> NDArray[np.bool_]:
        """The runs in the footprint, or in a credible region."""
        if level is None:
            if self.is_probability:
                raise InvalidValueError(
                    "this is a map of probability, so give the credible level of the region that"
                    f" you want, such as {argument('level', flag='level 0.9')}"
                )
            return np.asarray((self._values != 0) & ~np.isnan(self._values))
        if not 0 < level <= 1:
            raise InvalidValueError(f"a credible level is above 0 and at most 1, not {level}")
        densities, levels, _ = self._ranking
        least = densities[levels >= level].max() if level < 1 else 0
        return np.asarray((densities >= least) & (densities > 0))

    def _cells(self, level: float | None) -> Cells:
        is_bound = np.diff(self._chosen(level), prepend=False, append=False)
        return Cells(np.append(self._starts, SKY_CELLS)[is_bound], self._frame)

    @property
    def _icrs_order(self) -> int:
        return self._order if self._frame == "icrs" else min(self._order + 2, MAX_ORDER)

    def _icrs_cells(self, level: float | None) -> Cells:
        """The cells themselves, or a cover of them if they are in another frame."""
        cells = self._cells(level)
        return cells if self._frame == "icrs" else cells.in_frame("icrs", self._icrs_order, "outer")


def _finer(cells: Cells, orders: int) -> int:
    """An order up to so much deeper than the cells', as far as their outline stays short."""
    room = int(math.log2(max(1, 4 * _OUTLINE_CELLS[1] / max(len(cells.bounds), 1))))
    return min(max(cells.order + min(orders, room), 10), MAX_ORDER)


def as_shape(value: Any) -> Region | SkyMap:
    """What a user gave as a part of the sky, with cells kept as cells. A string names a file."""
    if isinstance(value, Region | SkyMap):
        return value
    if isinstance(value, str | os.PathLike):
        return _upward.formats.read_shape(value)
    if is_mocpy(value):
        return SkyMap.from_moc(value)
    raise TypeError(
        f"expected a Region, a mocpy.MOC, a SkyMap or a file, not {type(value).__name__}"
    )
