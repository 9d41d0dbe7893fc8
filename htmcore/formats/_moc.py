"""Multi-order coverage maps. They are read as cells, and written through mocpy."""

from __future__ import annotations

import io
import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from htmcore._cells import MAX_ORDER, SKY_CELLS, Cells, order_for, shift_of
from htmcore._core import lib
from htmcore.errors import InvalidValueError, LimitError, ParseError
from htmcore.formats import _healpix
from htmcore.formats._healpix import check_rows, word
from htmcore.formats._registry import find_format
from htmcore.skymap import SkyMap, as_shape

MAX_RANGES: int = lib.HTM_MAX_MOC_RANGES
MAX_REGION_CELLS: int = lib.HTM_MAX_REGION_CELLS

_DEFAULT_EDGE_CELLS = 2048
_MAX_DEFAULT_EDGE_CELLS = 250_000
_ORDERINGS = ("NUNIQ", "RANGE", "RANGE29")


def parse(text: str, max_ranges: int, frame: str | None = None) -> SkyMap:
    cells, order = Cells.parse(text, max_ranges)
    return SkyMap._from_cells(Cells(cells.bounds, frame or "icrs"), order)


def is_moc(hdu: Any) -> bool:
    """Whether it holds HEALPix cells, with values or without."""
    return word(hdu, "ORDERING") in _ORDERINGS or _healpix.is_map(hdu)


def read_fits(
    hdus: Any, max_ranges: int, column: str | None = None, frame: str | None = None
) -> SkyMap:
    hdu = next(filter(is_moc, hdus), None)
    if hdu is None:
        raise ParseError("the FITS file has no MOC or HEALPix map: no table has a known ORDERING")
    if (word(hdu, "MOCDIM") or word(hdu, "MOC")) not in ("", "SPACE", "TRUE"):
        raise ParseError("this is not a spatial MOC: it has a time or frequency axis")
    if word(hdu, "ORDERING") not in _ORDERINGS or hdu.header.get("TFIELDS") != 1:
        return _healpix.read_fits(hdus, hdu, column, frame)
    if column is not None:
        raise ParseError(f"this is a MOC, which has no column of values such as {column!r}")

    is_nuniq = word(hdu, "ORDERING") == "NUNIQ"
    if _healpix.value_count(hdu, 0) > max_ranges * (1 if is_nuniq else 2):
        raise LimitError(
            f"the MOC lists more than the limit of {max_ranges} cells and ranges; degrade it"
        )
    frame = frame or _healpix.frame_of(hdu, is_expected=False)
    if is_nuniq:
        ranges = np.column_stack(_healpix.uniq_ranges(_healpix.integers(hdu, 0))[:2])
    else:
        values = _healpix.integers(hdu, 0)
        # Narrower integers count cells of the deepest order that they can hold.
        shift = shift_of({2: 5, 4: 13}.get(hdu.columns[0].dtype.base.itemsize, MAX_ORDER))
        check_rows((values < 0) | (values > SKY_CELLS >> shift), "the cell does not exist")
        if len(values) % 2:
            raise ParseError(f"row {len(values)} of the MOC starts a range that has no end")
        ranges = values.reshape(-1, 2) << shift
        check_rows(np.repeat(ranges[:, 0] >= ranges[:, 1], 2), "the range does not ascend")
    stated = hdu.header.get("MOCORD_S", hdu.header.get("MOCORDER"))
    is_usable = type(stated) is int and 0 <= stated <= MAX_ORDER and frame == "icrs"
    return SkyMap._from_cells(Cells.from_ranges(ranges, frame), stated if is_usable else 0)


@dataclass(frozen=True)
class MocCover:
    """A shape as a `mocpy.MOC`. `str()` says which order it has, and how far the area moved."""

    moc: Any
    order: int
    mode: str
    area_deg2: float
    shape_area_deg2: float

    def __str__(self) -> str:
        start = f"a MOC of order {self.order}"
        if self.area_deg2 == self.shape_area_deg2:
            return f"{start} with the same {self.area_deg2:.9g} square degrees"
        change = 100 * (self.area_deg2 / (self.shape_area_deg2 or math.nan) - 1)
        return (
            f"{start} ({self.mode}) with {self.area_deg2:.9g} square degrees,"
            f" {change:+.3g}% from the region's {self.shape_area_deg2:.9g}"
        )

    def to_bytes(self, format: str = "moc") -> bytes:
        """A file's contents in the format moc, moc-ascii or moc-json."""
        name = find_format(format).name
        if not name.startswith("moc"):
            raise InvalidValueError(f"a MOC is written as moc, moc-ascii or moc-json, not {format}")
        if name != "moc":
            return (str(self.moc.to_string(format=name[4:])).strip() + "\n").encode()
        # NUNIQ, which readers of either version of the standard know.
        hdus, file = self.moc.serialize("fits", v1_compatible=True), io.BytesIO()
        hdus[1].header.add_history(f"htmcore wrote {self}")
        hdus.writeto(file)
        return file.getvalue()


def to_moc(
    region: Any, order: int | None = None, mode: str = "outer", *, level: float | None = None
) -> MocCover:
    """A `Region`, a `mocpy.MOC` or a `SkyMap` as cells no smaller than those of `order`.

    The mode `outer` takes every cell that the shape touches, `inner` those that lie within it, and
    `center` those whose centres it holds. `level` chooses a credible region of a map.
    """
    shape = as_shape(region)
    if isinstance(shape, SkyMap):
        order = shape._icrs_order if order is None else order
        own = shape._cells(level)
        cells, area_deg2 = own.in_frame("icrs", order, mode), own.area_deg2
    elif level is not None:
        raise InvalidValueError("a credible level needs a map of probability, and this is a region")
    else:
        if order is None:
            arc_count = sum(len(loop.arcs) for loop in shape.outline())
            edge_cells = min(_DEFAULT_EDGE_CELLS + 4 * arc_count, _MAX_DEFAULT_EDGE_CELLS)
            order = order_for(math.radians(shape.perimeter_deg), edge_cells)
        cells, area_deg2 = Cells.from_region(shape, order, mode), shape.area_deg2
    cover = MocCover(cells.to_mocpy(order), order, mode, cells.area_deg2, area_deg2)
    logging.getLogger("htmcore").info("made %s", cover)
    return cover
