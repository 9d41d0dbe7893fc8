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
_MARKED_COMMENT = re.compile(r"(?:(.*) )?\{ucd=([^{}]*)\}(?: \[(.*)\])?", re.DOTALL)
_COMMENT_WITH_UNIT = re.compile(r"(?:(.*) )?\[(\S+(?: \S+){0,4})\]", re.DOTALL)
# What astronomers put in brackets besides units. Some would parse as one: C/H, Mg/H.
_NO_UNIT = re.compile(
    r"""(?:[A-Z][a-z]?(?:\ ?I+|\+[A-Z][a-z]?)*|[Aa]lpha|α|a|m|CNO)\ ?/\ ?  # [Fe/H], [alpha/M]
        (?:H|He|C|N|O|Na|Mg|Al|Si|Ca|Ti|Fe|Ni|Zn|Sr|Y|Ba|La|Eu|M|Me)
      | [A-Z][a-z]?\ ?(?:I{1,3}|I?V|VI+|I?X|XI*V?)(?<!eV)(?<![MGT]V)(?:\ ?\d+)?  # [O III]
      | [-+]?[\d.]+(?:\ ?[-,/:]\ ?[-+]?[\d.]+)*  # [3.6], [12], [0,1]
      | (?:.*\ )?(?:see|from|if|the|or|and|not)\ .*""",
    re.VERBOSE,
)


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
    """The comment that keeps a column's notes in the database: "description {ucd=...} [unit]".

    The braces are left out if they would be empty and the comment reads back rightly without them.
    """
    description, unit = note(field, "description"), note(field, "unit")
    ucd, bracket = re.sub("[{}]", "", note(field, "ucd")), f"[{unit}]" if unit else ""
    short = f"{description} {bracket}".strip()
    if parse_comment(short) == (unit, ucd, description):
        return short
    return f"{description} {{ucd={ucd}}} {bracket}".strip()


def parse_comment(comment: str) -> tuple[str, str, str]:
    """The unit, UCD and description, by the inverse of `comment_of`. Anyone may have written it."""
    if found := _MARKED_COMMENT.fullmatch(comment):
        return found[3] or "", found[2], found[1] or ""
    if (found := _COMMENT_WITH_UNIT.fullmatch(comment)) and not _NO_UNIT.fullmatch(found[2]):
        return found[2], "", found[1] or ""
    return "", "", comment


def with_comment(field: pa.Field, comment: str) -> pa.Field:
    unit, ucd, description = parse_comment(comment)
    return with_notes(field, unit=unit, ucd=ucd, description=description)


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
