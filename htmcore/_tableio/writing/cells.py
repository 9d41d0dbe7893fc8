"""Values as text."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_list, string_buffers


def as_text(array: pa.Array) -> pa.Array:
    """Each value as text that reads back exactly. Arrays and bytes are spelled as in PostgreSQL."""
    kind = array.type
    if is_list(kind):
        items = as_text(array.values)
        if kind.value_type == pa.string():
            escaped = pc.replace_substring_regex(items, r'(["\\])', r"\\\1")
            items = concatenate('"', escaped, '"')
        return concatenate("{", join_items(array, items.fill_null("NULL"), ","), "}")
    if pa.types.is_binary(kind):
        values = [None if value is None else "\\x" + value.hex() for value in array.to_pylist()]
        return pa.array(values, pa.string())
    if pa.types.is_timestamp(kind):
        return pc.replace_substring(array.cast(pa.string()), " ", "T")
    return array.cast(pa.string())


def as_text_with_points(array: pa.Array) -> pa.Array:
    """Like `as_text`, but a whole float keeps its ".0", so that it is read back as a float."""
    text = as_text(array)
    if not pa.types.is_floating(array.type):
        return text
    values = array.to_numpy(zero_copy_only=False)
    if not (values == np.floor(values)).any():
        return text
    return pc.replace_substring_regex(text, r"^(-?\d+)$", r"\1.0")


def concatenate(*parts: pa.Array | str) -> pa.Array:
    """Row by row; null if any part is."""
    return pc.binary_join_element_wise(*parts, "")


def join_items(lists: pa.Array, items: pa.Array, separator: str) -> pa.Array:
    """Join each list's items, given as the text of all `lists.values`."""
    joined = pc.binary_join(pa.ListArray.from_arrays(lists.offsets, items), separator)
    return pc.if_else(lists.is_valid(), joined, None)


def longest(text: pa.Array) -> int:
    """The length of the longest value, in bytes."""
    return int(np.diff(string_buffers(text)[0]).max(initial=0))
