"""HTM ids, and the trixels that they name.

Each function takes scalars or arrays, unless it says otherwise, and answers in kind. Ids are
int64, except that those of level 30 fill all 64 bits and are uint64.
"""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from htmcore import _angles
from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError, ParseError

__all__ = [
    "INDEX_LEVEL",
    "MAX_LEVEL",
    "htm_id",
    "htm_id_latlon",
    "trixel_area_deg2",
    "trixel_center",
    "trixel_children",
    "trixel_corners",
    "trixel_id",
    "trixel_level",
    "trixel_name",
    "trixel_neighbors",
    "trixel_parent",
    "trixel_range",
]

INDEX_LEVEL: int = lib.HTM_INDEX_LEVEL
"""The level of stored ids, and of the ranges of a cover."""

MAX_LEVEL: int = lib.HTM_MAX_LEVEL
"""The deepest level, whose trixels are about 0.4 milliarcseconds across."""

_KERNEL: int = lib.htm_fastest_kernel()
_CHUNK_SIZE = 1 << 20  # Ctrl-C is seen between chunks

_Ids = NDArray[np.uint64]


def htm_id(ra: Any, dec: Any = None, level: int = 20) -> Any:
    """The id of the trixel that holds each position, or 0 for an impossible position.

    The position is in degrees or astropy angles, or is a SkyCoord, which is taken in ICRS. The
    call releases the GIL, so threads can share out a large array.
    """
    level = _checked_level(level)
    if type(ra) is float and type(dec) is float:
        return lib.htm_radec_to_id(ra, dec, level)
    ra_deg, dec_deg = _angles.positions(ra, dec)
    ids = np.empty(ra_deg.shape, np.uint64)
    ra_data, dec_data, id_data = _doubles(ra_deg), _doubles(dec_deg), _words(ids)
    for start in range(0, ids.size, _CHUNK_SIZE):
        count = min(_CHUNK_SIZE, ids.size - start)
        lib.htm_radec_to_ids(
            _KERNEL, ra_data + start, dec_data + start, count, level, id_data + start
        )
    return _answer(ids if level == MAX_LEVEL else ids.view(np.int64))


def htm_id_latlon(lat: Any, lon: Any, level: int = 20) -> Any:
    """The id of each place on the Earth: `htm_id` with latitude first."""
    return htm_id(_angles.degrees(lon, "lon"), _angles.degrees(lat, "lat"), level)


def trixel_level(htmid: ArrayLike) -> Any:
    """The level of each id. The eight faces are level 0."""
    return _answer(_levels(_checked_ids(htmid)))


def trixel_name(htmid: ArrayLike) -> Any:
    """The name of each id: 696 is "S2320"."""
    ids = _checked_ids(htmid)
    _levels(ids)
    name = ffi.new("char[]", lib.HTM_NAME_BYTES)
    names = []
    for each in ids.ravel().tolist():
        lib.htm_id_to_name(each, name)
        names.append(ffi.string(name).decode())
    return _answer(np.array(names, str).reshape(ids.shape))


def trixel_id(name: ArrayLike) -> Any:
    """The id of each name, in either letter case."""
    names = np.asarray(name, object)
    ids = np.empty(names.shape, np.uint64)
    context, id_data = Context(), _words(ids)
    for index, each in enumerate(names.flat):
        if not isinstance(each, str) or not each.isascii() or "\0" in each:
            raise ParseError(f"{each!r} is not a trixel's name, such as 'S2320'")
        context.call(lib.htm_id_from_name, each.encode(), id_data + index)
    return _id_answer(ids)


def trixel_corners(htmid: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The RA and Dec of corners 0, 1 and 2 in degrees, along a new last axis."""
    ids = _checked_ids(htmid)
    ra, dec = np.empty((*ids.shape, 3)), np.empty((*ids.shape, 3))
    Context().call(lib.htm_ids_corners, _words(ids), ids.size, _doubles(ra), _doubles(dec))
    return ra, dec


def trixel_center(htmid: ArrayLike) -> tuple[Any, Any]:
    """The RA and Dec, in degrees, of the normalised sum of the corners."""
    ids = _checked_ids(htmid)
    ra, dec = np.empty(ids.shape), np.empty(ids.shape)
    Context().call(lib.htm_ids_centers, _words(ids), ids.size, _doubles(ra), _doubles(dec))
    return _answer(ra), _answer(dec)


def trixel_area_deg2(htmid: ArrayLike) -> Any:
    """The area of each trixel in square degrees."""
    ids = _checked_ids(htmid)
    areas = np.empty(ids.shape)
    Context().call(lib.htm_ids_areas, _words(ids), ids.size, _doubles(areas))
    return _answer(areas)


def trixel_parent(htmid: ArrayLike, level: int | None = None) -> Any:
    """The parent of each trixel, or 0 for a face; with `level`, its ancestor at that level."""
    ids = _checked_ids(htmid)
    levels = _levels(ids)
    if level is None:
        return _id_answer(np.where(levels > 0, ids >> np.uint64(2), np.uint64(0)))
    if np.any(levels < _checked_level(level)):
        raise InvalidValueError(
            f"a trixel of level {levels.min()} has no ancestor at level {level}"
        )
    return trixel_range(ids, level)[0]


def trixel_children(htmid: ArrayLike) -> NDArray[np.integer[Any]]:
    """The four children of each trixel, along a new last axis."""
    ids = _checked_ids(htmid)
    if np.any(_levels(ids) == MAX_LEVEL):
        raise InvalidValueError(f"a trixel of level {MAX_LEVEL}, the deepest, has no children")
    return _narrowed(ids[..., np.newaxis] << np.uint64(2) | np.arange(4, dtype=np.uint64))


def trixel_neighbors(htmid: int, *, with_corners: bool = False) -> list[int]:
    """For one trixel, the three of its level across the edges opposite corners 0, 1 and 2.

    With `with_corners`, those that share only a corner follow in id order.
    """
    ids = _checked_ids(htmid)
    if _levels(ids).ndim != 0:
        raise InvalidValueError(f"expected one id, not an array of shape {ids.shape}")
    neighbors = ffi.new("uint64_t[]", lib.HTM_MAX_NEIGHBORS)
    count = lib.htm_id_neighbors(int(ids), neighbors)
    return list(neighbors[0 : count if with_corners else 3])


def trixel_range(htmid: ArrayLike, level: int = 20) -> tuple[Any, Any]:
    """The first and last id of `level` in each trixel. For a coarser level, its ancestor twice."""
    ids = _checked_ids(htmid)
    shift = 2 * (_checked_level(level) - _levels(ids))
    down, up = np.maximum(shift, 0).astype(np.uint64), np.maximum(-shift, 0).astype(np.uint64)
    lo = ids << down >> up
    return _id_answer(lo), _id_answer(lo | ~(~np.uint64(0) << down))


def _checked_level(level: int, deepest: int = MAX_LEVEL) -> int:
    try:
        level = operator.index(level)
    except TypeError:
        raise InvalidValueError(f"the level must be a whole number, not {level!r}") from None
    if not 0 <= level <= deepest:
        raise InvalidValueError(f"level {level} is outside 0 to {deepest}")
    return level


def _checked_ids(htmid: ArrayLike) -> _Ids:
    ids = np.asarray(htmid)
    if ids.dtype.kind not in "iu" and not isinstance(htmid, np.ndarray):
        # numpy makes floats of a list that has ids of level 30 among others
        items = np.asarray(htmid, object)
        if all(isinstance(item, int | np.integer) and 0 <= item < 2**64 for item in items.flat):
            ids = items.astype(np.uint64)
    if ids.dtype.kind not in "iu" and ids.size > 0:
        raise InvalidValueError(f"an HTM id is an integer of at most 64 bits, not {ids.flat[0]!r}")
    if np.any(ids < 0):
        raise InvalidValueError(f"{ids.min()} is not an HTM id: it is negative")
    return ids.astype(np.uint64, order="C")


def _levels(ids: _Ids) -> NDArray[np.int64]:
    levels = np.empty(ids.shape, np.int64)
    Context().call(lib.htm_ids_levels, _words(ids), ids.size, ffi.from_buffer("int64_t[]", levels))
    return levels


def _doubles(array: NDArray[np.float64]) -> Any:
    return ffi.from_buffer("double[]", array)


def _words(array: _Ids) -> Any:
    return ffi.from_buffer("uint64_t[]", array)


def _narrowed(ids: _Ids) -> NDArray[np.integer[Any]]:
    return ids if np.any(ids >> np.uint64(63)) else ids.astype(np.int64)


def _id_answer(ids: _Ids) -> Any:
    return _answer(_narrowed(ids))


def _answer(array: NDArray[Any]) -> Any:
    return array.item() if array.ndim == 0 else array
