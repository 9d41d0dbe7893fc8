"""Ranges of ids from the core as numpy arrays, for both `Region.cover` and `Cover`."""

import functools
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError

_RANGE = np.dtype([("lo", np.int64), ("hi", np.int64), ("is_inner", np.bool_)], align=True)
_RANGE_ARRAY = ffi.typeof("HtmRange[]")
_RANGE_BYTES = _RANGE.itemsize
_MAX_CAP_RANGES: int = lib.HTM_MAX_CAP_RANGES


def flagged_ranges(region_pointer: Any, max_ranges: int) -> NDArray[np.void]:
    """What Region.cover returns. A circle takes a few microseconds, so this path is kept short."""
    if type(max_ranges) is not int:
        max_ranges = checked_max_ranges(max_ranges)
    limits = _limits_of(max_ranges)
    if max_ranges <= _MAX_CAP_RANGES:
        memory = bytearray(max_ranges * _RANGE_BYTES)
        count = lib.htm_cover_if_circle(
            region_pointer, limits, ffi.from_buffer(_RANGE_ARRAY, memory)
        )
        if count >= 0:
            return np.frombuffer(memory, _RANGE, count)
    return fetch_ranges(lib.htm_cover_region, region_pointer, limits)


@functools.lru_cache
def _limits_of(max_ranges: int) -> Any:
    fields = {"max_ranges": checked_max_ranges(max_ranges), "flags_inner": True}
    return ffi.new("HtmCoverLimits *", {**fields, "max_level": lib.HTM_INDEX_LEVEL})


def fetch_ranges(function: Any, *arguments: object) -> NDArray[np.void]:
    ranges, count = ffi.new("HtmRange **"), ffi.new("int32_t *")
    with Context() as context:
        context.call(function, *arguments, ranges, count)
        return np.frombuffer(ffi.buffer(ranges[0], count[0] * _RANGE_BYTES), _RANGE).copy()


def checked_max_ranges(max_ranges: int) -> int:
    return whole_number(max_ranges, "max_ranges", 1, lib.HTM_MAX_COVER_RANGES)


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InvalidValueError(
            f"{name} is {value!r}, and must be a whole number from {least} to {most}"
        )
    return int(value)
