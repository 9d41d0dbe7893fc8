"""An Arrow table as a frame, with every digit of its integers, and with its regions as objects."""

from __future__ import annotations

import json
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from htmcore._columns import is_list, unique_names
from htmcore.region import Region

# In a field's metadata: its text is that of "one" region, or of an "array" of them.
REGION_NOTE = b"htm_region"


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{error}: pip install {name}", name=name) from None


def to_pandas(table: pa.Table, pandas: Any) -> Any:
    """Integers are nullable even with no NULL, so that a later outer merge keeps them exact too."""

    def dtype(kind: pa.DataType) -> Any:
        if pa.types.is_integer(kind):
            return pandas.api.types.pandas_dtype(_nullable_name(kind))
        if is_list(kind) and pa.types.is_integer(kind.value_type):
            return pandas.ArrowDtype(kind)
        return pandas.BooleanDtype() if kind == pa.bool_() else None

    names = unique_names(table.column_names)
    frame = table.rename_columns(names).to_pandas(types_mapper=dtype, ignore_metadata=True)
    for name, regions in region_columns(table).items():
        frame[name] = regions
    return frame


def to_polars(table: pa.Table, polars: Any) -> Any:
    frame = polars.from_arrow(table.rename_columns(unique_names(table.column_names)))
    return frame.with_columns(
        polars.Series(name, regions.tolist(), polars.Object)
        for name, regions in region_columns(table).items()
    )


def with_nullable_integers(table: pa.Table) -> pa.Table:
    """Tells Arrow's own `to_pandas` not to turn long integers beside NULLs into floats."""
    columns = [
        {"name": name, "field_name": name, "pandas_type": str(column.type), "metadata": None}
        | {"numpy_type": _nullable_name(column.type)}
        for name, column in zip(table.column_names, table.columns, strict=True)
        if column.null_count
        and column.type in (pa.int64(), pa.uint64())
        and table.column_names.count(name) == 1
    ]
    if not columns:
        return table
    note = json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})
    return table.replace_schema_metadata({**(table.schema.metadata or {}), b"pandas": note})


def region_columns(table: pa.Table) -> dict[str, NDArray[np.object_]]:
    """The columns that hold regions, by the names that they have in a frame."""
    found = {}
    names = unique_names(table.column_names)
    for name, field, column in zip(names, table.schema, table.columns, strict=True):
        if kind := (field.metadata or {}).get(REGION_NOTE):
            parse = Region.parse if kind == b"one" else _parse_array
            values = (None if text is None else parse(text) for text in column.to_pylist())
            found[name] = np.fromiter(values, object, len(column))
    return found


def _parse_array(text: str) -> list[Region | None]:
    """Flattened, like any array. A region's lossless text has no comma, brace or quote."""
    items = (item.strip('{}"') for item in text[text.index("{") :].split(","))
    return [None if item == "NULL" else Region.parse(item) for item in items if item]


def _nullable_name(kind: pa.DataType) -> str:
    return f"{'U' if pa.types.is_unsigned_integer(kind) else ''}Int{kind.bit_width}"
