"""An Arrow table as an astropy table."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy import units
from astropy.table import Column, MaskedColumn, Table
from numpy.typing import NDArray

from htmcore._columns import is_list, is_number, note, null_mask
from htmcore._tableio.writing import with_unique_names


def to_astropy(table: pa.Table) -> Table:
    columns = []
    for field, chunks in zip(with_unique_names(table.schema), table.columns, strict=True):
        values = _values(chunks.combine_chunks())
        unit, ucd = note(field, "unit"), note(field, "ucd")
        columns.append(
            (MaskedColumn if np.ma.is_masked(values) else Column)(
                values,
                name=field.name,
                unit=units.Unit(unit, parse_strict="silent") if unit else None,
                description=note(field, "description") or None,
                meta={"ucd": ucd} if ucd else None,
            )
        )
    return Table(columns, copy=False)


def _values(array: pa.Array) -> NDArray[Any]:
    if is_list(array.type):
        return _list_values(array)
    if pa.types.is_decimal(array.type):
        array = _without_decimal(array)
    if array.type == pa.string():
        values = np.array(array.fill_null("").to_pylist(), dtype=str)
    elif is_number(array.type) or array.type == pa.bool_():
        values = array.fill_null(pa.scalar(0).cast(array.type)).to_numpy(False, writable=True)
    else:
        values = array.to_numpy(False, writable=True)
    return np.ma.array(values, mask=null_mask(array)) if array.null_count else values


def _list_values(array: pa.Array) -> NDArray[Any]:
    """A column of two dimensions if the arrays have one length, else a column of objects."""
    lengths = pc.list_value_length(array).fill_null(0).to_numpy()
    items = _values(array.flatten())
    if len(array) and lengths.min() == lengths.max() > 0:
        return items.reshape(len(array), -1)
    values = np.empty(len(array), object)
    for row, (end, length) in enumerate(zip(lengths.cumsum(), lengths, strict=True)):
        values[row] = items[end - length : end]
    return np.ma.array(values, mask=null_mask(array)) if array.null_count else values


def _without_decimal(array: pa.Array) -> pa.Array:
    """Whole numbers stay exact, as text if need be."""
    if array.type.scale > 0:
        return array.cast(pa.string()).cast(pa.float64())
    for kind in (pa.int64(), pa.uint64()):
        with suppress(pa.ArrowInvalid):
            return array.cast(kind)
    return array.cast(pa.string())
