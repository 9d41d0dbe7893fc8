"""Weighted masks, as mangle keeps them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from htmcore import _upward
from htmcore._angles import positions
from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError
from htmcore.region import Region

__all__ = ["Mask"]

_DEG2_PER_SR = (180 / np.pi) ** 2


def _one_each(values: ArrayLike, count: int, dtype: type, name: str) -> NDArray[Any]:
    """A read-only array of `count` values, from that many or from one."""
    try:
        array = np.asarray(values)
        if array.size:
            array = array.astype(dtype, casting="same_kind")
        array = np.array(np.broadcast_to(array, count), dtype=dtype)
    except (TypeError, ValueError):
        raise InvalidValueError(
            f"{name} must be {count} numbers of type {dtype.__name__}"
        ) from None
    if not np.isfinite(array).all():
        raise InvalidValueError(f"a mask's {name} must be finite")
    array.flags.writeable = False
    return array


class Mask:
    """Polygons in order, each with an id and a weight. Where they overlap, the later one counts.

    As in mangle, a polygon is an intersection of caps. A region that has several convexes gives
    several polygons, with one id and one weight. Ids count the regions from 0 unless given.
    """

    __slots__ = ("_ids", "_locator", "_polygons", "_weights")

    def __init__(
        self, regions: Iterable[Region], weights: ArrayLike = 1.0, ids: ArrayLike | None = None
    ) -> None:
        parts = list(regions)
        count, sizes = len(parts), [part.convex_count for part in parts]
        self._fill(
            Region._create(lib.htm_region_concatenate, [part._pointer for part in parts], count),
            _one_each(range(count) if ids is None else ids, count, np.int64, "ids").repeat(sizes),
            _one_each(weights, count, np.float64, "weights").repeat(sizes),
        )

    def _fill(self, polygons: Region, ids: ArrayLike, weights: ArrayLike) -> None:
        self._polygons = polygons
        self._locator: tuple[Any, Context] | None = None
        self._ids = _one_each(ids, polygons.convex_count, np.int64, "ids")
        self._weights = _one_each(weights, polygons.convex_count, np.float64, "weights")

    @classmethod
    def _from_convexes(cls, polygons: Region, ids: ArrayLike, weights: ArrayLike) -> Self:
        mask = cls.__new__(cls)
        mask._fill(polygons, ids, weights)
        return mask

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_mask, (self._polygons, self._ids, self._weights)

    @staticmethod
    def parse(text: str) -> Mask:
        """From the text of a mangle polygon file."""
        return _upward.formats.parse_mask(text)

    @staticmethod
    def read(path: str | os.PathLike[str]) -> Mask:
        """From a mangle polygon file or an SDSS FITS table of polygons, compressed or not."""
        return _upward.formats.read_mask(path)

    def to_string(self) -> str:
        """The text of a mangle polygon file, which SQL's `htm_from_mangle` also reads."""
        return _upward.formats.mask_to_string(self)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Writes a mangle polygon file."""
        _upward.formats.write_file(path, self.to_string().encode())

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        return f"<Mask of {len(self)} polygons>"

    @property
    def ids(self) -> NDArray[np.int64]:
        """Each polygon's id. Ids may repeat."""
        return self._ids

    @property
    def weights(self) -> NDArray[np.float64]:
        """Each polygon's weight."""
        return self._weights

    @property
    def areas_deg2(self) -> NDArray[np.float64]:
        """Each polygon's whole area, even where later ones cover it."""
        pointer = self._polygons._pointer
        areas_sr = [lib.htm_region_convex_area_sr(pointer, i) for i in range(len(self))]
        return np.array(areas_sr, dtype=np.float64) * _DEG2_PER_SR

    def locate(self, ra: Any, dec: Any = None) -> Any:
        """The index in `ids` and `weights` of the last polygon that holds each position, or -1."""
        ra_deg, dec_deg = positions(ra, dec)
        found = np.empty(ra_deg.shape, np.int32)
        if self._locator is None and found.size > lib.HTM_LOCATOR_LOOK_UPS_PER_CONVEX * len(self):
            owner, result = Context(), ffi.new("HtmLocator **")
            owner.call(lib.htm_locator_build, self._polygons._pointer, result)
            self._locator = result[0], owner
        locator = self._locator  # held here, since another thread may build one too
        Context().call(
            lib.htm_locator_find_radec if locator else lib.htm_region_locate_radec,
            locator[0] if locator else self._polygons._pointer,
            ffi.from_buffer("double[]", ra_deg),
            ffi.from_buffer("double[]", dec_deg),
            found.size,
            ffi.from_buffer("int32_t[]", found),
        )
        return found if found.ndim else int(found)

    def polygon_id(self, ra: Any, dec: Any = None) -> Any:
        """The id of the last polygon that holds each position, or -1."""
        return self._look_up(self._ids, self.locate(ra, dec), -1)

    def weight(self, ra: Any, dec: Any = None) -> Any:
        """The weight of the last polygon that holds each position, or 0."""
        return self._look_up(self._weights, self.locate(ra, dec), 0)

    @staticmethod
    def _look_up(values: NDArray[Any], index: Any, outside: int) -> Any:
        found = np.where(index < 0, outside, values[index] if len(values) else values.sum())
        return found if found.ndim else found.item()

    def region(self, min_weight: float | None = None) -> Region:
        """The part of the sky whose weight is not zero, or else is at least `min_weight`."""
        is_kept = self._weights != 0 if min_weight is None else self._weights >= min_weight
        flags = ffi.from_buffer("bool[]", is_kept)
        return Region._create(lib.htm_region_paint, self._polygons._pointer, flags)


def _restore_mask(polygons: Region, ids: ArrayLike, weights: ArrayLike) -> Mask:
    """Not a classmethod, which cloudpickle would copy by value, along with the C library."""
    return Mask._from_convexes(polygons, ids, weights)
