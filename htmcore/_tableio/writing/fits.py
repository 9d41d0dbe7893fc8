"""A FITS binary table.

The header must give the row count and the widest values, so the rows wait in a temporary file.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.io import fits
from numpy.typing import NDArray

from htmcore._columns import is_list, note, null_mask, unique_names
from htmcore._tableio.units import spelled
from htmcore._tableio.writing.cells import as_text, longest
from htmcore._tableio.writing.yaml_header import yaml_lines
from htmcore.errors import CatalogError

_BLOCK_BYTES = 2880
_MAX_COLUMNS = 999
_WRITE_BYTES = 16 << 20
_CODES = {
    pa.bool_(): ("L", "u1"),
    pa.int16(): ("I", ">i2"),
    pa.int32(): ("J", ">i4"),
    pa.int64(): ("K", ">i8"),
    pa.uint64(): ("K", ">i8"),
    pa.float32(): ("E", ">f4"),
    pa.float64(): ("D", ">f8"),
}
_UNSIGNED_ZERO = 1 << 63
_COMMENT_WIDTH = 70


class _Column:
    """Learns from all the values how to store them, and then does."""

    def __init__(self, field: pa.Field) -> None:
        self.field = field
        self.is_array = is_list(field.type) and field.type.value_type in _CODES
        self.repeat = 1
        self.shortest: int | None = None
        self.has_nulls = False
        self.low = self.high = 0

    def measure(self, array: pa.Array) -> None:
        self.has_nulls |= array.null_count > 0
        if self.is_array:
            lengths = pc.list_value_length(array).fill_null(0).to_numpy()
            self.repeat = max(self.repeat, int(lengths.max()))
            self.shortest = min(int(lengths.min()), self.shortest or self.repeat)
            array = array.flatten()
            self.has_nulls |= array.null_count > 0 or self.shortest < self.repeat
        if pa.types.is_integer(array.type) or pa.types.is_decimal(array.type):
            extremes = pc.min_max(array).as_py()
            self.low = min(self.low, extremes["min"] or 0)
            self.high = max(self.high, extremes["max"] or 0)
        if array.type not in _CODES:
            self.repeat = max(self.repeat, longest(as_text(array)))

    @property
    def stored(self) -> pa.DataType:
        """The type of a stored item. Its lowest value is kept free for NULL, if there are any."""
        kind = self.field.type.value_type if self.is_array else self.field.type
        if pa.types.is_decimal(kind) and kind.scale > 0:
            return pa.float64()
        if pa.types.is_decimal(kind) or pa.types.is_integer(kind):
            for wider in (pa.int16(), pa.int32(), pa.int64()):
                limit = 1 << (wider.bit_width - 1)
                is_wide_enough = wider.bit_width >= min(kind.bit_width, 64)
                if is_wide_enough and self.has_nulls - limit <= self.low and self.high < limit:
                    return wider
            if self.low >= 0 and self.high < (1 << 64) - self.has_nulls:
                return pa.uint64()
            if not pa.types.is_decimal(kind):
                raise CatalogError(
                    f'FITS has no value left for NULL in column "{self.field.name}": write Parquet'
                )
        return kind if kind in _CODES else pa.string()

    @property
    def null_value(self) -> int | None:
        """As stored, that is, before TZERO is added."""
        if not (self.has_nulls and pa.types.is_integer(self.stored)):
            return None
        limit = 1 << (self.stored.bit_width - 1)
        return int(limit - 1 if self.stored == pa.uint64() else -limit)

    @property
    def dtype(self) -> np.dtype[Any]:
        if self.stored == pa.string():
            return np.dtype(f"S{self.repeat}")
        return np.dtype((_CODES[self.stored][1], (self.repeat,) if self.is_array else ()))

    def cards(self) -> dict[str, object]:
        code = _CODES[self.stored][0] if self.stored in _CODES else "A"
        return {
            "TFORM": f"{self.repeat}{code}" if self.is_array or code == "A" else code,
            "TUNIT": _header_text(spelled(note(self.field, "unit"), "fits")),
            "TNULL": self.null_value,
            "TZERO": _UNSIGNED_ZERO if self.stored == pa.uint64() else None,
            "TUCD": _header_text(note(self.field, "ucd")),
            "TCOMM": _header_text(note(self.field, "description")),
        }

    def encode(self, array: pa.Array) -> NDArray[Any]:
        if self.stored == pa.string():
            text = as_text(array).fill_null("").cast(pa.binary())
            return np.array(text.to_pylist(), self.dtype)
        if self.is_array:  # Shorter arrays are filled up with NULL.
            lengths = pc.list_value_length(array).fill_null(0).to_numpy()
            cells = np.full((len(array), self.repeat), self._filler, self.dtype.base)
            cells[np.arange(self.repeat) < lengths[:, None]] = self._encode_items(array.flatten())
            return cells
        return self._encode_items(array)

    @property
    def _filler(self) -> float:
        return np.nan if pa.types.is_floating(self.stored) else self.null_value or 0

    def _encode_items(self, array: pa.Array) -> NDArray[Any]:
        if pa.types.is_decimal(array.type):
            array = array.cast(pa.string())
        if self.stored == pa.bool_():
            array = pc.if_else(array, ord("T"), ord("F"))
        else:
            array = array.cast(self.stored)
        values: NDArray[Any] = array.fill_null(0).to_numpy().copy()
        if self.stored == pa.uint64():
            values = (values ^ np.uint64(_UNSIGNED_ZERO)).view(np.int64)
        values[null_mask(array)] = self._filler
        return values


def write(schema: pa.Schema, batches: Iterator[pa.RecordBatch], sink: BinaryIO) -> None:
    if len(schema) > _MAX_COLUMNS:
        raise CatalogError(f"a FITS table holds at most {_MAX_COLUMNS} columns: write Parquet")
    columns = [_Column(field) for field in schema]
    rows = 0
    with tempfile.TemporaryFile() as spool:
        with pa.ipc.new_stream(spool, schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
                rows += len(batch)
                for column, array in zip(columns, batch.columns, strict=True):
                    column.measure(array)

        row_type = np.dtype([(f"f{i}", column.dtype) for i, column in enumerate(columns)])
        sink.write(fits.PrimaryHDU().header.tostring().encode())
        sink.write(_table_header(columns, row_type.itemsize, rows).tostring().encode())
        spool.seek(0)
        step = max(1, _WRITE_BYTES // row_type.itemsize)
        for batch in pa.ipc.open_stream(spool):
            for start in range(0, len(batch), step):
                part = batch.slice(start, step)
                records = np.empty(len(part), row_type)
                for i, column in enumerate(columns):
                    records[f"f{i}"] = column.encode(part.column(i))
                sink.write(records.tobytes())
    sink.write(bytes(-rows * row_type.itemsize % _BLOCK_BYTES))


def _table_header(columns: list[_Column], row_bytes: int, rows: int) -> fits.Header:
    header = fits.BinTableHDU().header
    header.update(NAXIS1=row_bytes, NAXIS2=rows, TFIELDS=len(columns))
    names = unique_names([_header_text(column.field.name) for column in columns])
    for number, (name, column) in enumerate(zip(names, columns, strict=True), start=1):
        for keyword, value in {"TTYPE": name, **column.cards()}.items():
            if value:
                header.append((f"{keyword}{number}", value), end=True)
    fields = [column.field.with_name(name) for name, column in zip(names, columns, strict=True)]
    if any(map(_needs_comments, fields)):
        for line in _astropy_comments(pa.schema(fields)):
            header.append(("COMMENT", line), end=True)
    return header


def _needs_comments(field: pa.Field) -> bool:
    unit = note(field, "unit")
    return bool(note(field, "description") or note(field, "ucd")) or spelled(unit, "fits") != unit


def _astropy_comments(schema: pa.Schema) -> Iterator[str]:
    """astropy reads descriptions and UCDs only from these, which also keep text beyond ASCII."""
    yield "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--"
    for line in [*yaml_lines(schema), "meta: {__serialized_columns__: {}}"]:
        for start in range(0, len(line), _COMMENT_WIDTH):
            end = start + _COMMENT_WIDTH
            yield line[start:end] + "\\" * (end < len(line))
    yield "--END-ASTROPY-SERIALIZED-COLUMNS--"


def _header_text(text: str) -> str:
    """A header holds only printable ASCII."""
    return "".join(c if " " <= c <= "~" else "_" for c in text)
