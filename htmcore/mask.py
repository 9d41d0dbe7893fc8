"""Weighted masks, as mangle keeps them."""

from __future__ import annotations

import operator
import os
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from htmcore import _upward
from htmcore._angles import Degrees, positions
from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError
from htmcore.region import Region, _pointers, _random_points

__all__ = ["Mask"]

_DEG2_PER_SR = (180 / np.pi) ** 2


def _one_each(values: ArrayLike, count: int, dtype: type, name: str) -> NDArray[Any]:
    """A read-only array of `count` values, from that many or from one."""
    is_blank = getattr(values, "mask", False)
    if not callable(is_blank) and np.any(is_blank):  # in pandas it is a method
        raise InvalidValueError(f"some of the {name} are masked: fill them, or leave those out")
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


def _copied(pointer: Any, count: int) -> NDArray[np.int32]:
    array = np.frombuffer(ffi.buffer(pointer, 4 * count), np.int32).copy()
    array.flags.writeable = False
    return array


class _Members(NamedTuple):
    """Polygon i lies under the regions `numbers[starts[i]:ends[i]]`."""

    starts: NDArray[np.int32]
    ends: NDArray[np.int32]
    numbers: NDArray[np.int32]


class Mask:
    """Polygons in order, each with an id and a weight. Where they overlap, the later one counts.

    As in mangle, a polygon is an intersection of caps. A region that has several convexes gives
    several polygons, with one id and one weight. Ids count the regions from 0 unless given.
    `mask & region` and `mask - region` cut the polygons, and keep their ids, weights and members.
    """

    __slots__ = ("_ids", "_locator", "_members", "_polygons", "_weights")

    def __init__(
        self, regions: Iterable[Region], weights: ArrayLike = 1.0, ids: ArrayLike | None = None
    ) -> None:
        parts = list(regions)
        pointers = _pointers(parts)
        count, sizes = len(parts), [part.convex_count for part in parts]
        self._fill(
            Region._create(lib.htm_region_concatenate, pointers, count),
            _one_each(range(count) if ids is None else ids, count, np.int64, "ids").repeat(sizes),
            _one_each(weights, count, np.float64, "weights").repeat(sizes),
        )

    def _fill(self, polygons: Region, ids: ArrayLike, weights: ArrayLike) -> None:
        self._polygons = polygons
        self._members: _Members | None = None
        self._locator: tuple[Any, Context] | None = None
        self._ids = _one_each(ids, polygons.convex_count, np.int64, "ids")
        self._weights = _one_each(weights, polygons.convex_count, np.float64, "weights")

    @classmethod
    def _from_convexes(cls, polygons: Region, ids: ArrayLike, weights: ArrayLike) -> Self:
        mask = cls.__new__(cls)
        mask._fill(polygons, ids, weights)
        return mask

    @classmethod
    def from_overlaps(
        cls, regions: Iterable[Region], weights: ArrayLike = 1, combine: str = "sum"
    ) -> Self:
        """Cuts overlapping regions into disjoint sectors, each a polygon whose id is its index.

        A sector's weight is the "sum", "mean", "product", "min", "max", "first" or "last" of the
        weights of the regions over it. So by default it is their number.
        """
        tiles = list(regions)
        tile_weights = _one_each(weights, len(tiles), np.float64, "weights")
        how, sectors = ffi.new("HtmCombine *"), ffi.new("HtmSectors *")
        with Context() as context:
            context.call(lib.htm_require_combine, str(combine).encode(), how)
            context.call(lib.htm_sectors_build, _pointers(tiles), len(tiles), sectors)
            polygons = Region._create(lib.htm_region_copy, sectors.convexes)
            combined = np.empty(polygons.convex_count)
            context.call(
                lib.htm_sectors_weigh,
                sectors,
                ffi.from_buffer("double[]", tile_weights),
                how[0],
                ffi.from_buffer("double[]", combined),
            )
            bounds = _copied(sectors.first_member, len(combined) + 1)
            members = _Members(bounds[:-1], bounds[1:], _copied(sectors.members, int(bounds[-1])))
        mask = cls._from_convexes(polygons, np.arange(len(combined)), combined)
        mask._members = members
        return mask

    def members(self, index: int) -> list[int]:
        """The numbers of the regions over a polygon of `from_overlaps`, in ascending order.

        `index` is as from `locate`, so -1 stands for the sky outside, which has none.
        """
        if self._members is None:
            raise InvalidValueError("only a mask from Mask.from_overlaps() has members")
        if not -1 <= operator.index(index) < len(self):
            raise IndexError(f"the mask has {len(self)} polygons, and no polygon {index}")
        starts, ends, numbers = self._members
        return [] if index < 0 else list(numbers[starts[index] : ends[index]].tolist())

    def _parts(self, function: Any, *arguments: object) -> Self:
        parts = ffi.new("HtmLayerParts *")
        with Context() as context:
            context.call(function, self._polygons._pointer, *arguments, parts)
            polygons = Region._create(lib.htm_region_copy, parts.convexes)
            parents = _copied(parts.parents, polygons.convex_count)
        mask = self._from_convexes(polygons, self._ids[parents], self._weights[parents])
        if self._members is not None:
            starts, ends, numbers = self._members
            mask._members = _Members(starts[parents], ends[parents], numbers)
        return mask

    def __and__(self, region: Region) -> Self:
        if not isinstance(region, Region):
            return NotImplemented
        return self._parts(lib.htm_layers_cut, region._pointer, True)

    __rand__ = __and__

    def __sub__(self, region: Region) -> Self:
        if not isinstance(region, Region):
            return NotImplemented
        return self._parts(lib.htm_layers_cut, region._pointer, False)

    def flatten(self) -> Self:
        """The same ids and weights at each position, from polygons that do not overlap."""
        return self._parts(lib.htm_layers_flatten)

    def random_points(self, count: int, seed: int = 0) -> tuple[Degrees, Degrees]:
        """RA and Dec of points whose density follows the weights, which must not be negative.

        A seed gives the same points here and in SQL, and its first n do not depend on `count`.
        """
        arguments = self._polygons._pointer, ffi.from_buffer("double[]", self._weights)
        return _random_points(lib.htm_layers_random_points, arguments, count, seed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_mask, (self._polygons, self._ids, self._weights, self._members)

    @staticmethod
    def parse(text: str) -> Mask:
        """From the text of a mangle polygon file."""
        return _upward.formats.parse_mask(text)

    @staticmethod
    def read(path: str | os.PathLike[str]) -> Mask:
        """From a mangle polygon file or an SDSS FITS table of polygons, compressed or not."""
        return _upward.formats.read_mask(path)

    def to_string(self) -> str:
        """The text of a mangle polygon file, which SQL's `htm_from_mangle` also reads.

        The mask is flattened first, since readers differ on which of two polygons counts.
        """
        return _upward.formats.mask_to_string(self.flatten())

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


def _restore_mask(
    polygons: Region, ids: ArrayLike, weights: ArrayLike, members: _Members | None = None
) -> Mask:
    """Not a classmethod, which cloudpickle would copy by value, along with the C library."""
    mask = Mask._from_convexes(polygons, ids, weights)
    mask._members = members
    return mask
