"""PostgreSQL's binary values as Arrow arrays, a column at a time. A `numeric` comes as text."""

from __future__ import annotations

import sys
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from htmcore._db.cells import Cells, array_items
from htmcore._db.copy_arrow import EPOCH_DAYS

_DAY_US = 86_400_000_000
# Arrow's calendar ends here, and its writers garble later dates. PostgreSQL's infinities are the
# least and the greatest integer.
_END_DAY = int((np.datetime64("32768-01-01") - np.datetime64("2000-01-01")).astype(int))
_EXACT_DIGITS = 15  # A double holds any whole number of this many.
_SAFE_CHARACTERS = 300  # No shorter number is beyond a double's range.


def decode(
    cells: Cells, kind: pa.DataType, encoding: str, report_loss: Callable[[str], None]
) -> pa.Array:
    """A value that the type cannot hold becomes null, and `report_loss` is told what it was."""
    if pa.types.is_list(kind):
        counts, items = array_items(cells)
        offsets = np.concatenate([[0], counts.cumsum()])
        values = decode(items, kind.value_type, encoding, report_loss)
        mask = pa.array(cells.lengths < 0)
        return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values, kind, mask=mask)
    if kind == pa.binary():
        return _as_binary(cells)
    if kind == pa.string():
        return decode_text(cells, encoding)
    if pa.types.is_decimal(kind):
        text = decode_text(cells, "ascii")
        is_nan = pc.equal(text, "NaN")
        if is_nan.true_count:
            report_loss("NaN")
            text = pc.if_else(is_nan, None, text)
        return text.cast(kind)
    return _decode_fixed(cells, kind, report_loss)


def decode_text(cells: Cells, encoding: str) -> pa.Array:
    binary = _as_binary(cells)
    if encoding in ("utf-8", "ascii"):  # A database of SQL_ASCII may well hold UTF-8.
        return binary.cast(pa.string())
    return pa.array(
        [x if x is None else x.decode(encoding) for x in binary.to_pylist()], pa.string()
    )


def fit_doubles(numbers: pa.Array) -> bool:
    """False if a double would round a whole number, such as an id, or is out of range for any."""
    lengths = pc.binary_length(numbers)
    is_long_whole = pc.and_not(pc.greater(lengths, _EXACT_DIGITS), pc.match_substring(numbers, "."))
    doubtful = numbers.filter(pc.or_(is_long_whole, pc.greater(lengths, _SAFE_CHARACTERS)))
    return all(map(_fits_double, doubtful.to_pylist()))


def _fits_double(text: str) -> bool:
    exact, double = Decimal(text), float(text)
    return exact == double or (
        "." in text and sys.float_info.min <= abs(double) <= sys.float_info.max
    )


def _bitmap(flags: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _validity(is_valid: NDArray[np.bool_]) -> pa.Buffer | None:
    return None if is_valid.all() else _bitmap(is_valid)


def _as_binary(cells: Cells) -> pa.Array:
    offsets = np.zeros(len(cells.lengths) + 1, np.int64)
    np.cumsum(np.maximum(cells.lengths, 0), out=offsets[1:])
    buffers = [_validity(cells.lengths >= 0), pa.py_buffer(offsets), pa.py_buffer(cells.data)]
    return pa.Array.from_buffers(pa.large_binary(), len(cells.lengths), buffers).cast(pa.binary())


def _decode_fixed(cells: Cells, kind: pa.DataType, report_loss: Callable[[str], None]) -> pa.Array:
    width = max(kind.bit_width // 8, 1)
    is_valid = cells.lengths >= 0
    values: NDArray[Any] = cells.data.view(f">i{width}").astype(f"=i{width}")
    if len(values) < len(is_valid):
        present, values = values, np.zeros(len(is_valid), values.dtype)
        values[is_valid] = present

    if pa.types.is_temporal(kind):
        if pa.types.is_time(kind):
            is_lost, what = values == _DAY_US, "24:00:00"
        else:
            per_day = 1 if pa.types.is_date(kind) else _DAY_US
            is_lost = (values == np.iinfo(values.dtype).min) | (values >= _END_DAY * per_day)
            what = "a date that is infinite or past the year 32767"
            values += EPOCH_DAYS * per_day
        if is_lost.any():
            report_loss(what)
            is_valid &= ~is_lost
            values[is_lost] = 0
    data = _bitmap(values != 0) if kind == pa.bool_() else pa.py_buffer(values)
    return pa.Array.from_buffers(kind, len(values), [_validity(is_valid), data])
