"""HEALPix maps in FITS: flat, multi-order, and healsparse's.

Every size is checked in the header, before any data is read.
"""

from __future__ import annotations

import math
import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from htmcore._cells import MAX_ORDER, Integers, renumbered, shift_of
from htmcore._core import lib
from htmcore.errors import LimitError, ParseError
from htmcore.skymap import SkyMap, changes, check_run_count, numbers

MAX_STORED_CELLS = 12 << 2 * 13

_CHUNK_CELLS = 1 << 22
_FRAMES = {
    **dict.fromkeys(("C", "Q", "ICRS", "EQUATORIAL", "CELESTIAL", "EQU", "FK5", "J2000"), "icrs"),
    **dict.fromkeys(("G", "GAL", "GALACTIC"), "galactic"),
    **dict.fromkeys(("E", "ECL", "ECLIPTIC"), "ecliptic"),
}
_PROBABILITY_NAMES = ("PROBDENSITY", "PROB", "PROBABILITY")
_INDEX_NAMES = ("UNIQ", "NUNIQ", "PIXEL", "PIX", "IPIX", "HPXPIX")


def word(hdu: Any, key: str) -> str:
    value = hdu.header.get(key)
    return "" if value is None else str(value).strip().upper()


def is_map(hdu: Any) -> bool:
    is_flat = word(hdu, "PIXTYPE") == "HEALPIX" or word(hdu, "ORDERING").startswith(
        ("RING", "NEST")
    )
    return word(hdu, "PIXTYPE") == "HEALSPARSE" or (is_flat and "TFIELDS" in hdu.header)


def frame_of(hdu: Any, is_expected: bool) -> str:
    name = word(hdu, "COORDSYS") or word(hdu, "SKYCOORD")
    if not name and is_expected:
        message = "the HEALPix map has no COORDSYS, so it is taken as equatorial"
        warnings.warn(message, stacklevel=2)
    if name and name not in _FRAMES:
        raise ParseError(f"COORDSYS is {name!r}, which is not a known frame of the sky")
    frame = _FRAMES.get(name, "icrs")
    if frame == "icrs" and not re.fullmatch(r"(J?2000(\.0*)?)?", word(hdu, "EQUINOX")):
        raise ParseError(f"EQUINOX is {word(hdu, 'EQUINOX')}, and only cells of 2000 can be read")
    return frame


def check_rows(is_bad: NDArray[np.bool_], rule: str) -> None:
    if is_bad.any():
        raise ParseError(f"row {is_bad.argmax() + 1} of the table is not valid: {rule}")


def value_count(hdu: Any, column: int) -> int:
    """A column may hold many values in each row."""
    repeat = re.match(r"\d*", word(hdu, f"TFORM{column + 1}"))
    return int(hdu.header["NAXIS2"]) * int((repeat and repeat[0]) or 1)


def _field(hdu: Any, column: int) -> NDArray[Any]:
    for number, each in enumerate(hdu.columns):
        if not each.name:  # FITS allows that, and astropy does not.
            each.name = f"column{number + 1}"
    if "P" in word(hdu, f"TFORM{column + 1}") or "Q" in word(hdu, f"TFORM{column + 1}"):
        raise ParseError(f"column {column + 1} has arrays of varying length, which no map has")
    return np.ravel(hdu.data.field(column))


def integers(hdu: Any, column: int) -> Integers:
    values = _field(hdu, column)
    if values.dtype.kind not in "iu":
        raise ParseError(
            f"column {column + 1} must hold cells' numbers, but is {values.dtype.name}"
        )
    return values.astype(np.int64)


def uniq_ranges(uniq: Integers) -> tuple[Integers, Integers, int]:
    """Starts, ends and the deepest order. A NUNIQ number is 4 * 4**order + cell."""
    check_rows(uniq < 4, "a NUNIQ number is 4 or more")
    firsts = 4 << 2 * np.arange(MAX_ORDER + 1)
    orders = np.searchsorted(firsts, uniq, side="right") - 1
    cells = uniq - firsts[orders]
    check_rows(cells >= 12 << 2 * orders, "the order is past 29")
    return cells << shift_of(orders), (cells + 1) << shift_of(orders), int(orders.max(initial=0))


def _order_of(hdu: Any) -> int:
    nside = hdu.header.get("NSIDE")
    if not isinstance(nside, int | float) or nside not in [1 << k for k in range(MAX_ORDER + 1)]:
        raise ParseError(f"NSIDE is {nside}, and must be a power of 2, up to 2 to the 29th")
    return int(nside).bit_length() - 1


def _names(hdu: Any) -> list[str]:
    return [word(hdu, f"TTYPE{number + 1}") for number in range(hdu.header["TFIELDS"])]


def _value_column(hdu: Any, wanted: str | None, index: int | None) -> int | None:
    names = _names(hdu)
    if wanted is not None and wanted.upper() not in names:
        raise ParseError(f"the map has no column {wanted!r}; it has {', '.join(names)}")
    for name in _PROBABILITY_NAMES if wanted is None else [wanted.upper()]:
        if name in names:
            return names.index(name)
    return next((number for number in range(len(names)) if number != index), None)


def _values(hdu: Any, column: int) -> NDArray[Any]:
    """Masked where the header's mark for no data stands."""
    values = _field(hdu, column)
    null = hdu.header.get(f"TNULL{column + 1}")
    if isinstance(null, int):  # It marks the stored number, before scaling.
        null = null * hdu.header.get(f"TSCAL{column + 1}", 1)
        null += hdu.header.get(f"TZERO{column + 1}", 0)
    for mark in (null, hdu.header.get("BAD_DATA")):
        if isinstance(mark, int | float) and values.dtype.kind in "iuf":
            values = np.ma.masked_where(values == mark, values, copy=False)
    return values


def _check_stored(count: int) -> None:
    if count > MAX_STORED_CELLS:
        raise LimitError(f"the map stores more than the limit of {MAX_STORED_CELLS:,} cells")


def read_fits(hdus: Any, hdu: Any, wanted: str | None, frame: str | None) -> SkyMap:
    if word(hdu, "PIXTYPE") == "HEALSPARSE":
        return _read_healsparse(hdus, wanted, frame or "icrs")
    ordering, names = word(hdu, "ORDERING"), _names(hdu)
    if ordering not in ("RING", "NESTED", "NEST", "NUNIQ"):
        raise ParseError(f"ORDERING is {ordering!r}, and a map's is RING, NESTED or NUNIQ")
    if word(hdu, "INDXSCHM") not in ("", "IMPLICIT", "EXPLICIT"):
        raise ParseError(f"INDXSCHM is {word(hdu, 'INDXSCHM')!r}, and not IMPLICIT or EXPLICIT")
    frame = frame or frame_of(hdu, is_expected=ordering != "NUNIQ")
    index = next((names.index(name) for name in _INDEX_NAMES if name in names), None)
    if index is None and (ordering == "NUNIQ" or word(hdu, "INDXSCHM") == "EXPLICIT"):
        index = 0
    column = _value_column(hdu, wanted, index)
    if index is not None:
        found = _read_listed(hdu, index, column, ordering, frame)
    elif column is not None:
        found = _read_flat(hdu, column, ordering, frame)
    else:
        raise ParseError("the map's table has no columns")
    found._is_named_probability = column is not None and names[column] in _PROBABILITY_NAMES
    return found


def _read_flat(hdu: Any, column: int, ordering: str, frame: str) -> SkyMap:
    count = value_count(hdu, column)
    _check_stored(count)
    if "NSIDE" not in hdu.header:
        return SkyMap(_values(hdu, column), nested=ordering != "RING", frame=frame)
    order = _order_of(hdu)
    cell_count = 12 << 2 * order
    first, last = hdu.header.get("FIRSTPIX", 0), hdu.header.get("LASTPIX", cell_count - 1)
    if count == cell_count:
        first, last = 0, cell_count - 1
    padding, row_size = count - (last + 1 - first), count / max(hdu.header["NAXIS2"], 1)
    if not (0 <= first <= last < cell_count and 0 <= padding < row_size):
        raise ParseError(f"NSIDE {1 << order} needs {cell_count:,} values, and there are {count:,}")
    values = _values(hdu, column)[: last + 1 - first]
    if len(values) == cell_count:
        return SkyMap(values, nested=ordering != "RING", frame=frame)
    check_run_count(len(values))
    return _from_pixels(np.arange(first, last + 1), values, order, ordering, frame)


def _from_pixels(cells: Integers, values: Any, order: int, ordering: str, frame: str) -> SkyMap:
    check_rows((cells < 0) | (cells >= 12 << 2 * order), f"NSIDE {1 << order} has no such cell")
    if ordering == "RING":
        cells = renumbered(lib.htm_healpix_from_ring, order, cells)
    shift = shift_of(order)
    return SkyMap._from_ranges(cells << shift, (cells + 1) << shift, numbers(values), order, frame)


def _read_listed(hdu: Any, index: int, column: int | None, ordering: str, frame: str) -> SkyMap:
    """A table that names each row's cell. With no values, it is a footprint."""
    check_run_count(value_count(hdu, index))
    if column is not None and value_count(hdu, column) != value_count(hdu, index):
        raise ParseError(f"column {column + 1} does not have one value for each cell")
    cells = integers(hdu, index)
    values = np.ones(len(cells)) if column is None else numbers(_values(hdu, column))
    if ordering != "NUNIQ":
        return _from_pixels(cells, values, _order_of(hdu), ordering, frame)
    starts, ends, order = uniq_ranges(cells)
    is_per_cell = (
        column is not None
        and _names(hdu)[column] in _PROBABILITY_NAMES[1:]
        and not re.search("SR|DEG|ARC", word(hdu, f"TUNIT{column + 1}"))
    )
    densities = values / (ends - starts) if is_per_cell else None
    return SkyMap._from_ranges(starts, ends, values, order, frame, densities)


def _sparse_values(hdu: Any, wanted: str | None) -> NDArray[Any]:
    """One for each stored cell. A wide mask's is whether any bit is set."""
    if not hdu.is_image:
        primary = _value_column(hdu, word(hdu, "PRIMARY") or None, None) or 0
        _check_stored(value_count(hdu, primary))
        is_blank = _is_sentinel(hdu, _field(hdu, primary))
        return np.ma.masked_array(
            _field(hdu, primary if wanted is None else _value_column(hdu, wanted, None) or 0),
            is_blank,
        )
    if wanted is not None:
        raise ParseError(f"the map has one value for each cell, and no column {wanted!r}")
    _check_stored(math.prod(hdu.shape))
    stored = np.ravel(hdu.data)
    if hdu.header.get("WIDEMASK"):
        return np.asarray(stored.reshape(-1, hdu.header["WWIDTH"]).any(axis=1))
    return stored


def _is_sentinel(hdu: Any, values: NDArray[Any]) -> Any:
    """A mask's is zero or false, and stays a value."""
    sentinel = hdu.header.get("SENTINEL")
    if sentinel is None or isinstance(sentinel, bool) or hdu.header.get("WIDEMASK"):
        return False
    return values == sentinel


def _read_healsparse(hdus: Any, wanted: str | None, frame: str) -> SkyMap:
    """Each coarse cell has an offset to its block of fine ones. The first block is all blank."""
    parts = [hdu for hdu in hdus if word(hdu, "PIXTYPE") == "HEALSPARSE"]
    if len(parts) != 2:
        raise ParseError("a healsparse file has two parts, COV and SPARSE")
    coverage, sparse = parts
    order, coarse_order = _order_of(sparse), _order_of(coverage)
    if coarse_order > order or coverage.shape != (12 << 2 * coarse_order,):
        raise ParseError("the healsparse coverage does not fit its NSIDE")
    check_run_count(coverage.shape[0])
    block = 1 << 2 * (order - coarse_order)
    firsts = np.arange(coverage.shape[0]) * block
    places = firsts + coverage.data.astype(np.int64)
    stored = _sparse_values(sparse, wanted)
    is_packed = bool(sparse.header.get("BITPACK"))
    if places.min() < 0 or places.max() + block > len(stored) * (8 if is_packed else 1):
        raise ParseError("the healsparse coverage points outside its values")
    firsts, places = firsts[places > 0], places[places > 0]
    if len(places) * block > len(stored) * (8 if is_packed else 1):
        raise ParseError("the healsparse coverage uses a block twice")

    starts, ends, kept = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0)]
    for first in range(0, len(places) * block, _CHUNK_CELLS):
        blocks, within = np.divmod(
            np.arange(first, min(first + _CHUNK_CELLS, len(places) * block)), block
        )
        cells, at = firsts[blocks] + within, places[blocks] + within
        chunk = stored[at >> 3] >> (at & 7) & 1 if is_packed else stored[at]
        values = numbers(chunk)
        if sparse.is_image:
            values[np.broadcast_to(_is_sentinel(sparse, chunk), values.shape)] = np.nan
        is_cut = changes(values) | (np.diff(cells) != 1)
        starts.append(cells[np.r_[True, is_cut]])
        ends.append(cells[np.r_[is_cut, True]] + 1)
        kept.append(values[np.r_[True, is_cut]])
        check_run_count(sum(map(len, kept)))
    bounds = np.concatenate(starts) << shift_of(order), np.concatenate(ends) << shift_of(order)
    return SkyMap._from_ranges(*bounds, np.concatenate(kept), order, frame)
