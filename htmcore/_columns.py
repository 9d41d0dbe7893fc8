"""What the readers, the database and the writers all know of an Arrow column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

# The PostgreSQL types that Arrow holds exactly, besides decimals and arrays of all these.
ARROW_TYPES = {
    "bool": pa.bool_(),
    "int2": pa.int16(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "text": pa.string(),
    "bytea": pa.binary(),
    "date": pa.date32(),
    "time": pa.time64("us"),
    "timestamp": pa.timestamp("us"),
    "timestamptz": pa.timestamp("us", "UTC"),
}

_TYPE_NAMES = {kind: name for name, kind in ARROW_TYPES.items()}
_COMMENT_WITH_UNIT = re.compile(r"(?:(.*) )?\[(\S+(?: \S+){0,4})\]", re.DOTALL)


def note(field: pa.Field, key: str) -> str:
    """The field's "unit", "ucd" or "description"; empty if it has none."""
    return bytes((field.metadata or {}).get(key.encode(), b"")).decode(errors="replace")


def with_notes(field: pa.Field, **notes: object) -> pa.Field:
    """The field with these notes set. An empty note is removed."""
    metadata = dict(field.metadata or {})
    for key, value in notes.items():
        metadata[key.encode()] = " ".join(str(value or "").replace("\0", " ").split()).encode()
    return field.with_metadata({key: value for key, value in metadata.items() if value})


def comment_of(field: pa.Field) -> str:
    """The comment that keeps a column's notes in the database: "description [unit]"."""
    unit = note(field, "unit")
    return f"{note(field, 'description')} {f'[{unit}]' if unit else ''}".strip()


def with_comment(field: pa.Field, comment: str) -> pa.Field:
    """The inverse of `comment_of`."""
    if match := _COMMENT_WITH_UNIT.fullmatch(comment):
        return with_notes(field, description=match[1], unit=match[2])
    return with_notes(field, description=comment)


def type_name(kind: pa.DataType) -> str:
    """The PostgreSQL type that stores an Arrow type."""
    if pa.types.is_list(kind):
        return type_name(kind.value_type) + "[]"
    if pa.types.is_decimal(kind):
        return f"numeric({kind.precision}, {kind.scale})"
    return _TYPE_NAMES[kind]


def is_list(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    )


def is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def null_mask(array: pa.Array) -> NDArray[np.bool_]:
    mask: NDArray[np.bool_] = array.is_null().to_numpy(zero_copy_only=False)
    return mask


def null_where(mask: Any, array: pa.Array) -> pa.Array:
    """The array with nulls wherever the mask is true."""
    if not pc.any(mask).as_py():
        return array
    return pc.if_else(mask, pa.scalar(None, array.type), array)


def string_buffers(array: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """A string or binary array's offsets, and the bytes that they index, without a copy."""
    _, offsets, data = array.buffers()
    return (
        np.frombuffer(offsets or bytes(4), np.int32)[array.offset : array.offset + len(array) + 1],
        np.frombuffer(data or b"", np.uint8),
    )


def string_bytes(array: pa.Array) -> memoryview:
    """The values of a string or binary array, end to end."""
    offsets, data = string_buffers(array)
    return data[offsets[0] : offsets[-1]].data


def width_factor(columns: int) -> int:
    """How much larger a batch of so many columns must be, lest each column's overhead rule."""
    return min(1 + columns // 32, 8)


def one_batch(table: pa.Table) -> pa.RecordBatch:
    return pa.record_batch([column.combine_chunks() for column in table.columns], table.schema)


def unique_names(names: Sequence[str]) -> list[str]:
    """The names, with a number after each repeat."""
    taken = set(names)
    unique: dict[str, None] = {}
    for name in names:
        if name in unique:
            name = next(new for n in count(2) if (new := f"{name}_{n}") not in taken)
            taken.add(name)
        unique[name] = None
    return list(unique)
