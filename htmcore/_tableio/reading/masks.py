"""Masks that astropy saves apart, as it always does in Parquet: "x.mask" beside "x"."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_list, null_where
from htmcore._tableio.reading.raw import Chunk, RawTable
from htmcore._tableio.reading.values import convert
from htmcore.errors import CatalogError


def _mask_of(field: pa.Field) -> tuple[str, pa.DataType]:
    return f"{field.name}.mask", pa.list_(pa.bool_()) if is_list(field.type) else pa.bool_()


def applied(table: RawTable) -> RawTable:
    """The table with NULL wherever a mask says so, and without the masks' columns."""
    fields = table.fields
    places = {(field.name, field.type): i for i, field in enumerate(fields)}
    masks = {i: places[key] for i, field in enumerate(fields) if (key := _mask_of(field)) in places}
    if not masks:
        return table
    kept = [i for i in range(len(fields)) if i not in masks.values()]

    def column(chunk: Chunk, i: int) -> pa.Array:
        array = chunk.columns[i]
        if i not in masks:
            return array
        try:
            mask = convert(chunk.columns[masks[i]], fields[masks[i]].type, False)
            if not is_list(mask.type):
                return null_where(mask.fill_null(False), array)
            array = convert(array, fields[i].type, False)
            items = null_where(mask.flatten(), array.flatten())
            offsets = pc.subtract(array.offsets, array.offsets[0]).cast(pa.int32())
            return pa.ListArray.from_arrays(offsets, items, mask=array.is_null())
        except ValueError as error:
            raise CatalogError(f'column "{fields[i].name}" and its mask differ: {error}') from None

    def chunks() -> Iterator[Chunk]:
        for chunk in table.chunks():
            yield replace(chunk, columns=[column(chunk, i) for i in kept])

    return replace(table, fields=[fields[i] for i in kept], chunks=chunks)
