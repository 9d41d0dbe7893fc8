"""Sets of HEALPix cells, as the core holds them. Their algebra is mocpy's."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from htmcore._core import Context, ffi, lib
from htmcore._frames import frame_rotation, turned
from htmcore._halfspace import DEG2_PER_SR
from htmcore._vectors import Floats
from htmcore.errors import InvalidValueError
from htmcore.region import Region

Integers: TypeAlias = NDArray[np.int64]

MAX_ORDER: int = lib.HTM_HEALPIX_ORDER
SKY_CELLS: int = lib.HTM_HEALPIX_CELLS
SR_PER_CELL = 4 * math.pi / SKY_CELLS

_RAD_PER_ARCSEC = math.pi / 648000
_DEFAULT_TOLERANCE_SIDES = 0.01
_DEFAULT_TOLERANCE_LIMITS_ARCSEC = (0.01, 1.0)


def shift_of(order: Any) -> Any:
    """The bits between a cell's number and that of its first cell of order 29."""
    return 2 * (MAX_ORDER - order)


def checked_order(order: int) -> int:
    if not 0 <= operator.index(order) <= MAX_ORDER:
        raise InvalidValueError(f"a MOC's order runs from 0 to {MAX_ORDER}, not {order}")
    return int(order)


def order_for(length_rad: float, cell_count: float) -> int:
    """The deepest order at which a line crosses no more than so many cells."""
    if length_rad == 0:
        return 0
    order = math.floor(math.log2(lib.htm_healpix_side_rad(0) * cell_count / length_rad))
    return max(0, min(MAX_ORDER, order))


def cells_at(ra_deg: Floats, dec_deg: Floats, frame: str) -> Integers:
    """The cell of order 29, in the frame, of each ICRS position; -1 for an impossible one."""
    rotation = frame_rotation(frame)
    if rotation is not None:
        is_possible = cells_at(ra_deg, dec_deg, "icrs") >= 0
        ra_deg = np.fmod(np.where(is_possible, ra_deg, np.nan), 360)
        turned_deg = turned(ra_deg, np.where(is_possible, dec_deg, np.nan), rotation)
        ra_deg, dec_deg = (np.array(each, order="C") for each in turned_deg)
    cells = np.empty(ra_deg.shape, np.int64)
    Context().call(
        lib.htm_healpix_cells,
        ffi.from_buffer("double[]", ra_deg),
        ffi.from_buffer("double[]", dec_deg),
        cells.size,
        ffi.from_buffer("int64_t[]", cells),
    )
    return cells


def renumbered(function: Any, order: int, cells: Any) -> Integers:
    """Through `lib.htm_healpix_to_ring` or `lib.htm_healpix_from_ring`."""
    result = np.array(cells, np.int64)
    function(order, ffi.from_buffer("int64_t[]", result), result.size)
    return result


def is_mocpy(value: object) -> bool:
    """Whether it is a `mocpy.MOC`, which is slow to import."""
    return hasattr(type(value), "to_depth29_ranges") and hasattr(type(value), "contains_lonlat")


def _mode(name: str) -> int:
    mode = ffi.new("HtmMocMode *")
    Context().call(lib.htm_moc_mode_from_name, str(name).encode(errors="replace"), mode)
    return int(mode[0])


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of order 29 at which a set starts and stops, in the grid of a frame."""

    bounds: Integers
    frame: str = "icrs"

    @classmethod
    def _create(cls, function: Any, *arguments: object, frame: str = "icrs") -> Cells:
        made = ffi.new("HtmMoc *")
        with Context() as ctx:
            ctx.call(function, *arguments, made)
            data = ffi.buffer(made.bounds, 8 * made.bound_count)
            return cls(np.frombuffer(data, np.int64).copy(), frame)

    @classmethod
    def from_ranges(cls, ranges: Integers, frame: str = "icrs") -> Cells:
        """From rows of a first cell and an end, which may overlap."""
        pairs = ffi.from_buffer("int64_t[]", np.ascontiguousarray(ranges, np.int64))
        return cls._create(lib.htm_moc_from_ranges, pairs, len(ranges), frame=frame)

    @classmethod
    def from_mocpy(cls, moc: Any) -> Cells:
        return cls.from_ranges(np.asarray(moc.to_depth29_ranges).astype(np.int64).reshape(-1, 2))

    @classmethod
    def parse(cls, text: str, max_ranges: int) -> tuple[Cells, int]:
        """Also gives the deepest order that the text names."""
        data, order = text.encode(errors="replace"), ffi.new("int *")
        cells = cls._create(lib.htm_moc_parse, data, len(data), max_ranges, order)
        return cells, order[0]

    @classmethod
    def from_region(cls, region: Region, order: int, mode: str) -> Cells:
        order = checked_order(order)
        return cls._create(lib.htm_moc_from_region, region._pointer, order, _mode(mode))

    @property
    def pointer(self) -> Any:
        """An HtmMoc, which lives no longer than this does."""
        return ffi.new("HtmMoc *", [ffi.from_buffer("int64_t[]", self.bounds), len(self.bounds)])

    @property
    def order(self) -> int:
        """That of the smallest cell."""
        return int(lib.htm_moc_order(self.pointer))

    @property
    def area_deg2(self) -> float:
        return float(lib.htm_moc_area_sr(self.pointer)) * DEG2_PER_SR

    def in_frame(self, frame: str, order: int, mode: str) -> Cells:
        """As cells of one order in a frame's grid."""
        own, wanted = (frame_rotation(each) for each in (self.frame, frame))
        arguments = checked_order(order), _mode(mode)
        if frame == self.frame:
            return self._degraded(order, mode)
        matrix = (np.eye(3) if own is None else own) @ (np.eye(3) if wanted is None else wanted.T)
        numbers = matrix.ravel().tolist()
        return self._create(lib.htm_moc_rotated, self.pointer, numbers, *arguments, frame=frame)

    def _degraded(self, order: int, mode: str) -> Cells:
        shift = shift_of(order)
        spare = (1 << shift) - 1
        rounding = {"outer": [0, spare], "inner": [spare, 0], "center": [spare // 4] * 2}[mode]
        ranges = (self.bounds.reshape(-1, 2) + rounding) >> shift << shift
        return Cells.from_ranges(ranges[ranges[:, 0] < ranges[:, 1]], self.frame)

    def within(self, other: Cells) -> Cells:
        """Those that another set in the same frame holds too."""
        both = self.to_mocpy(MAX_ORDER) & other.to_mocpy(MAX_ORDER)
        return Cells(Cells.from_mocpy(both).bounds, self.frame)

    def coarse(self, max_ranges: int) -> Cells:
        """A cover by larger cells, if there are more ranges than that."""
        cells = self
        while len(cells.bounds) > 2 * max_ranges:
            cells = cells._degraded(cells.order - 1, "outer")
        return cells

    def to_mocpy(self, order: int) -> Any:
        """The frame must be ICRS, and the order at least that of the smallest cell."""
        from mocpy import MOC

        if len(self.bounds) == 0:
            return MOC.new_empty(order)
        return MOC.from_depth29_ranges(order, self.bounds.astype(np.uint64).reshape(-1, 2))

    def to_region(self, tolerance_arcsec: float | None) -> Region:
        tolerance_rad = self.tolerance_rad(tolerance_arcsec)
        region = Region._create(lib.htm_moc_to_region, self.pointer, tolerance_rad)
        return self.in_icrs(region)

    def in_icrs(self, region: Region) -> Region:
        """From a region whose coordinates are this frame's."""
        rotation = frame_rotation(self.frame)
        return region if rotation is None else region.rotate(rotation.T)

    def tolerance_rad(self, tolerance_arcsec: float | None) -> float:
        """How closely polygons follow the edges."""
        if tolerance_arcsec is None:
            side_arcsec = lib.htm_healpix_side_rad(self.order) / _RAD_PER_ARCSEC
            least, most = _DEFAULT_TOLERANCE_LIMITS_ARCSEC
            tolerance_arcsec = max(least, min(_DEFAULT_TOLERANCE_SIDES * side_arcsec, most))
        if not 1e-6 <= tolerance_arcsec < math.inf:
            raise InvalidValueError(
                f"the tolerance must be 1e-6 arcsec or more, not {tolerance_arcsec}"
            )
        return tolerance_arcsec * _RAD_PER_ARCSEC
