"""Cells of big-endian binary rows, as FITS and VOTable both pack them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from htmcore._columns import null_where
from htmcore._tableio.reading.values import storable, storable_type

_TEXT_WIDTHS = {"ascii": 1, "ucs2": 2}


@dataclass(frozen=True)
class Cell:
    """How a column's items are stored, and what they mean."""

    item: str  # A numpy type, or "logical", "bit", "ascii" or "ucs2".
    is_array: bool
    null: int | float | None = None
    scale: float = 1
    zero: float = 0
    text_length: int = 0  # Of each text, where a cell holds an array of them.

    def size(self, items: Any) -> Any:
        """The bytes that so many items take."""
        if self.item == "bit":
            return (items + 7) // 8
        if self.item in _TEXT_WIDTHS:
            return items * _TEXT_WIDTHS[self.item]
        return items * (1 if self.item == "logical" else np.dtype(self.item).itemsize)

    @property
    def type(self) -> pa.DataType:
        nothing = np.zeros(0, np.int64)
        return storable_type(self.decode(nothing.view(np.uint8), nothing).type)

    def decode(self, data: NDArray[np.uint8], counts: NDArray[np.int64]) -> pa.Array:
        """`data` holds the cells end to end, and `counts` their numbers of items."""
        if self.text_length:
            counts = counts // self.text_length
            items = self._text(data, np.full(counts.sum(), self.text_length))
        elif self.item in _TEXT_WIDTHS:
            return self._text(data, counts)
        elif self.item == "bit" and not self.is_array:  # Writers differ on which bit they set.
            items = pa.array(data != 0)
        elif self.item == "bit":
            padded = self.size(counts) * 8
            places = np.arange(padded.sum()) - np.repeat(padded.cumsum() - padded, padded)
            items = pa.array(np.unpackbits(data)[places < np.repeat(counts, padded)].astype(bool))
        elif self.item == "logical":
            is_true, is_false = np.isin(data, list(b"Tt1")), np.isin(data, list(b"Ff0"))
            items = pa.array(is_true, mask=~(is_true | is_false))
        else:
            items = self._numbers(data.view(self.item))
        if self.is_array:
            offsets = np.concatenate([[0], counts.cumsum()]).astype(np.int32)
            items = pa.ListArray.from_arrays(offsets, items, mask=pa.array(counts == 0))
        return storable(items)

    def _numbers(self, stored: NDArray[Any]) -> pa.Array:
        values = stored.astype(stored.dtype.newbyteorder("="))
        is_whole = values.dtype.kind in "iu"
        mask = None
        if self.null is not None:
            with np.errstate(over="ignore"):
                mask = values == (self.null if is_whole else values.dtype.type(self.null))
        if (self.scale, self.zero) == (1, 0):
            return pa.array(values, mask=mask)
        if is_whole and self.scale == 1 and self.zero == 1 << 63 and values.itemsize == 8:
            values = values.view(np.uint64) ^ np.uint64(1 << 63)
        elif is_whole and self.scale == 1 and self.zero % 1 == 0 and abs(self.zero) < 1 << 62:
            values = values.astype(np.int64) + int(self.zero)
        else:
            values = values.astype(np.float64) * self.scale + self.zero
        return pa.array(values, mask=mask)

    def _text(self, data: NDArray[np.uint8], counts: NDArray[np.int64]) -> pa.Array:
        """A NUL ends the text, and padding is dropped."""
        offsets = np.concatenate([[0], self.size(counts).cumsum()]).astype(np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
        cells = pa.Array.from_buffers(pa.binary(), len(counts), buffers)
        if self.item == "ascii" and data.max(initial=0) < 128:
            text = cells.view(pa.string())
        else:
            text = pa.array(list(map(self._decode_text, cells.to_pylist())), pa.string())
        text = pc.list_element(pc.split_pattern(text, "\0", max_splits=1), 0)
        text = pc.utf8_trim_whitespace(text)
        return null_where(pc.equal(text, ""), text)

    def _decode_text(self, cell: bytes) -> str:
        try:
            return cell.decode("utf-16-be" if self.item == "ucs2" else "utf-8")
        except UnicodeDecodeError:
            return cell.decode("utf-16-be" if self.item == "ucs2" else "latin-1", "replace")
