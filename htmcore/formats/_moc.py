"""Multi-order coverage maps, through mocpy.

HEALPix edges are not circles, so each direction approximates. A MOC that is read has its edges
followed to a tolerance. One that is written holds every cell that the region touches.
"""

from __future__ import annotations

import io
import json
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from htmcore._vectors import to_lonlat
from htmcore.errors import InvalidValueError, LimitError, ParseError
from htmcore.formats import _healpix, _sphere
from htmcore.formats._healpix import MAX_ORDER, cell_side_rad
from htmcore.formats._input import line_at
from htmcore.formats._shapes import outline
from htmcore.formats._stcs import Frame
from htmcore.region import Region

MAX_CELLS = 1_000_000

_DEFAULT_TOLERANCE_CELLS = 0.01
_MIN_DEFAULT_TOLERANCE_ARCSEC = 0.01
_DEFAULT_EDGE_CELLS = 2048
_SAMPLES_PER_CELL = 4

Integers = NDArray[np.int64]


def _cell_count(order: int) -> int:
    return 12 << 2 * order


def _cells(moc: Any) -> tuple[Integers, Integers]:
    """Orders and indices. A NUNIQ number is 4 * 4**order + index."""
    uniq = np.asarray(moc.uniq_hpx).astype(np.int64)
    firsts = 4 << 2 * np.arange(MAX_ORDER + 1)
    orders = np.searchsorted(firsts, uniq, side="right") - 1
    return orders, uniq - firsts[orders]


def _from_ranges(ranges: Any, order: int) -> Any:
    """Ranges are half-open, at order 29, and may overlap."""
    from mocpy import MOC

    if len(ranges) == 0:
        return MOC.new_empty(order)
    return MOC.from_depth29_ranges(order, np.array(ranges, dtype=np.uint64).reshape(-1, 2))


def _ranges(orders: Integers, cells: Integers) -> Integers:
    ends: Integers = np.column_stack([cells, cells + 1])
    return ends << 2 * (MAX_ORDER - orders)[:, None]


def _to_region(ranges: Any, tolerance_arcsec: float | None) -> Region:
    if len(ranges) > MAX_CELLS:
        raise LimitError(f"the MOC has more than the limit of {MAX_CELLS:,} cells; degrade it")
    orders, cells = _cells(_from_ranges(ranges, MAX_ORDER))
    if len(cells) > MAX_CELLS:
        raise LimitError(f"the MOC has more than the limit of {MAX_CELLS:,} cells; degrade it")
    if len(cells) == 0:
        return Region.empty()
    if tolerance_arcsec is None:
        side_arcsec = cell_side_rad(int(orders.max())) / _sphere.RAD_PER_ARCSEC
        tolerance_arcsec = max(
            _DEFAULT_TOLERANCE_CELLS * side_arcsec, _MIN_DEFAULT_TOLERANCE_ARCSEC
        )
    return _healpix.to_region(orders, cells, tolerance_arcsec * _sphere.RAD_PER_ARCSEC)


def _run(order: int | None, first: int, last: int) -> tuple[int, int]:
    if order is None:
        raise ParseError("expected an order, such as 3/, before the cells")
    if not 0 <= first <= last < _cell_count(order):
        raise ParseError(f"expected ascending cells from 0 to {_cell_count(order) - 1}")
    shift = 2 * (MAX_ORDER - order)
    return first << shift, (last + 1) << shift


def _ascii_ranges(text: str) -> list[tuple[int, int]]:
    """mocpy's own reader does not say where a fault is, and refuses cells that overlap."""
    ranges, order = [], None
    for token in re.finditer(r"[^\s,/]+/?|/", text):
        word = token[0].lower()
        try:
            if parts := re.fullmatch(r"s?([12]?[0-9])/", word):
                order = int(parts[1])
            elif parts := re.fullmatch(r"([0-9]{1,19})(?:-([0-9]{1,19}))?", word):
                ranges.append(_run(order, int(parts[1]), int(parts[2] or parts[1])))
            elif word != "s":
                raise ParseError("expected an order from 0/ to 29/, or cells, of a spatial MOC")
        except ParseError as error:
            place = line_at(text, token.start())
            raise ParseError(f"{error} at {place}, found {token[0][:24]!r}") from None
    if order is None:
        raise ParseError("expected an order, such as 3/, at line 1, found the end of the text")
    return ranges


def _json_ranges(text: str) -> list[tuple[int, int]]:
    try:
        pairs = json.loads(text, object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise ParseError(f"the JSON is not valid: {error}") from None
    ranges = []
    for key, cells in pairs:
        is_list = isinstance(cells, list) and all(type(cell) is int for cell in cells)
        try:
            if not re.fullmatch(r"[12]?[0-9]", key) or not is_list:
                raise ParseError("expected an order from 0 to 29, with a list of cells,")
            ranges += [_run(int(key), cell, cell) for cell in cells]
        except ParseError as error:
            place = line_at(text, max(0, text.find(json.dumps(key))))
            raise ParseError(f"{error} at {place}, under {key[:24]!r}") from None
    return ranges


def parse(text: str, tolerance_arcsec: float | None) -> Region:
    text = re.sub(r"#.*", "", text)
    is_json = text.lstrip().startswith("{")
    return _to_region(_json_ranges(text) if is_json else _ascii_ranges(text), tolerance_arcsec)


def is_moc(hdu: Any) -> bool:
    return str(hdu.header.get("ORDERING", "")).strip().upper() in ("NUNIQ", "RANGE", "RANGE29")


def read_fits(hdus: Any, tolerance_arcsec: float | None) -> Region:
    hdu = next(filter(is_moc, hdus), None)
    if hdu is None:
        raise ParseError("the FITS file has no MOC: no table has ORDERING = 'NUNIQ' or 'RANGE'")
    keys = ("MOCDIM", "MOC", "COORDSYS", "ORDERING")
    header = {key: str(hdu.header[key]).strip().upper() for key in keys if key in hdu.header}
    if header.get("MOCDIM", header.get("MOC", "SPACE")) != "SPACE":
        raise ParseError("this is not a spatial MOC: it has a time or frequency axis")
    if len(hdu.columns) != 1:
        raise ParseError("this is a multi-order map of values; a MOC has one column")
    system = {"C": "ICRS", "G": "GALACTIC", "E": "ECLIPTIC"}.get(header.get("COORDSYS", "C"))
    if system is None:
        raise ParseError(f"the MOC's COORDSYS is {header['COORDSYS']!r}, which is not a sky frame")

    column = hdu.data.field(0)
    values = np.ravel(column).astype(np.int64, casting="same_kind")
    if header["ORDERING"] == "NUNIQ":
        _check_rows(values < 4, "a NUNIQ number is 4 or more")
        firsts = 4 << 2 * np.arange(MAX_ORDER + 1)
        orders = np.searchsorted(firsts, values, side="right") - 1
        _check_rows(values - firsts[orders] >= 12 << 2 * orders, "the order is past 29")
        ranges = _ranges(orders, values - firsts[orders])
    else:
        # Narrower integers count cells of the deepest order that they can hold.
        values <<= 2 * (MAX_ORDER - {2: 5, 4: 13}.get(column.itemsize, MAX_ORDER))
        _check_rows((values < 0) | (values > _cell_count(MAX_ORDER)), "the cell does not exist")
        if len(values) % 2:
            raise ParseError(f"row {len(values)} of the MOC starts a range that has no end")
        ranges = values.reshape(-1, 2)
        _check_rows(np.repeat(ranges[:, 0] >= ranges[:, 1], 2), "the range does not ascend")
    return Frame(system).region(_to_region(ranges, tolerance_arcsec))


def _check_rows(is_bad: NDArray[np.bool_], rule: str) -> None:
    if is_bad.any():
        raise ParseError(f"row {is_bad.argmax() + 1} of the MOC is not valid: {rule}")


def _cover(region: Region, order: int | None) -> Any:
    """The cells near the outline, and then those of the rest that lie inside.

    Discs along the outline hold all of it, so any other cell is wholly in or wholly out.
    """
    from astropy import units
    from mocpy import MOC

    arcs = [arc for loop in outline(region) for arc in loop.arcs]
    lengths_rad = [abs(arc.sweep_rad) * arc.sine for arc in arcs]
    length_rad = sum(lengths_rad)
    if order is None:
        side_rad = (
            length_rad / min(_DEFAULT_EDGE_CELLS + 4 * len(arcs), MAX_CELLS / 4) if arcs else 1
        )
        order = max(0, min(MAX_ORDER, math.floor(math.log2(cell_side_rad(0) / side_rad))))
    elif order not in range(MAX_ORDER + 1):
        raise InvalidValueError(f"a MOC's order runs from 0 to {MAX_ORDER}, not {order}")
    if length_rad > MAX_CELLS * cell_side_rad(order):
        raise LimitError(f"at order {order} the outline would cross over {MAX_CELLS:,} cells")

    edge = MOC.new_empty(order)
    if arcs:
        step_rad = cell_side_rad(order) / _SAMPLES_PER_CELL
        counts = [math.ceil(length / step_rad) or 1 for length in lengths_rad]
        step_rad = np.divide(lengths_rad, counts).max()
        points = np.concatenate([arc.points(n) for arc, n in zip(arcs, counts, strict=True)])
        lon, lat = to_lonlat(points)
        edge = MOC.from_cones(
            lon * units.deg,
            lat * units.deg,
            radius=0.51 * step_rad * units.rad,
            max_depth=order,
            delta_depth=min(2, MAX_ORDER - order),
            union_strategy="small_cones",
        )
    orders, cells = _cells(edge.complement())
    is_inside = region.contains(*to_lonlat(_healpix.centers(orders, cells)))
    return edge.union(_from_ranges(_ranges(orders[is_inside], cells[is_inside]), order))


def write_text(region: Region, style: str, order: int | None) -> str:
    return str(_cover(region, order).to_string(format=style)).strip()


def write_fits(region: Region, order: int | None) -> bytes:
    """NUNIQ, which readers of either version of the standard know."""
    file = io.BytesIO()
    _cover(region, order).serialize("fits", v1_compatible=True).writeto(file)
    return file.getvalue()
