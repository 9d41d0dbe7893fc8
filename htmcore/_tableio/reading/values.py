"""Values into the types that PostgreSQL stores: parsing text, and finding a column's type."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_list, null_where, string_buffers
from htmcore._tableio.writing.cells import as_text

# What stands for "no value" among numbers. The first kind can hardly be anything else.
_SURE_NULLS = ["", "null", "NULL", "Null", "nan", "NaN", "NAN", "-nan", "\\N", "--", "INDEF"]
_NULLS = pa.array(
    [*_SURE_NULLS, "NA", "N/A", "n/a", "#N/A", "None", "none", "-", "---", "...", "?"]
)
_LONG_INTEGERS = [pa.decimal128(20, 0), pa.decimal128(38, 0)]
_WIDENING = [pa.int64(), *_LONG_INTEGERS, pa.float64()]
_EXACT_IN_DOUBLE = 1 << 53
_PROBE_ROWS = 32
_MOSTLY = 0.75

_STORED_AS = {
    pa.int8(): pa.int16(),
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
    pa.date64(): pa.date32(),
} | {
    kind: kind
    for kind in (
        *(pa.bool_(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64()),
        *(pa.binary(), pa.date32()),
    )
}


def storable_type(kind: pa.DataType) -> pa.DataType:
    """The type that `storable` gives. What PostgreSQL has no column for becomes text."""
    if pa.types.is_dictionary(kind):
        return storable_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return storable_type(kind.storage_type)
    if is_list(kind):
        item = storable_type(kind.value_type)
        return item if is_list(item) else pa.list_(item)
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", "UTC" if kind.tz else None)
    if pa.types.is_time(kind):
        return pa.time64("us")
    if pa.types.is_decimal(kind) and 0 <= kind.scale <= kind.precision <= 38:
        return pa.decimal128(kind.precision, kind.scale)
    if pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    return _STORED_AS.get(kind, pa.string())


def storable(array: pa.Array) -> pa.Array:
    """NaN becomes NULL, arrays lose all dimensions but one, and structures become JSON."""
    if pa.types.is_dictionary(array.type):
        return storable(array.dictionary).take(array.indices)  # Arrow cannot take string views.
    if isinstance(array.type, pa.BaseExtensionType):
        return storable(array.storage)
    if is_list(array.type):
        offsets = np.append(0, pc.list_value_length(array).fill_null(0).to_numpy().cumsum())
        items = storable(array.flatten())
        if is_list(items.type):
            offsets, items = items.offsets.to_numpy()[offsets], items.values
        return pa.ListArray.from_arrays(offsets.astype(np.int32), items, mask=array.is_null())
    if pa.types.is_nested(array.type) or pa.types.is_duration(array.type):
        spell = str if pa.types.is_duration(array.type) else lambda v: json.dumps(v, default=str)
        return pa.array([v if v is None else spell(v) for v in array.to_pylist()], pa.string())
    kind = storable_type(array.type)
    if pa.types.is_string_view(array.type) and int(pa.__version__.partition(".")[0]) < 18:
        return pa.array(array.to_pylist(), kind)  # These versions cannot cast it.
    array = array.cast(kind, safe=not pa.types.is_temporal(kind))
    return null_where(pc.is_nan(array), array) if pa.types.is_floating(kind) else array


def convert(array: pa.Array, kind: pa.DataType, has_decimal_commas: bool) -> pa.Array:
    """Values, or their text, as the given type. Raises ValueError if any does not fit."""
    if array.type == pa.string() and kind != pa.string():
        return _parse(array, kind, has_decimal_commas)[0]
    if kind == pa.string():
        array = as_text(array)
    elif pa.types.is_floating(kind) and not pa.types.is_floating(array.type):
        array = storable(as_text(array).cast(kind))
    elif array.type != kind:
        try:
            cast = array.cast(kind)
        except pa.ArrowNotImplementedError as error:
            raise ValueError(error) from None
        if kind == pa.float32() and _count_infinite(cast) > _count_infinite(array):
            raise ValueError("out of range")
        array = cast
    text = array.flatten() if is_list(kind) else array
    if text.type == pa.string():
        offsets, data = string_buffers(text)
        if (
            not data[offsets[0] : offsets[-1]].all()
            and pc.any(pc.match_substring(text, "\0")).as_py()
        ):
            raise ValueError("NUL")
    return array


def failing_rows(function: Callable[[pa.Array], object], array: pa.Array) -> Iterator[int]:
    """The rows whose value makes the function raise ValueError, in order, by halving."""
    spans = [(0, len(array))]
    while spans:
        start, end = spans.pop()
        try:
            function(array[start:end])
        except ValueError:
            if end - start == 1:
                yield start
            elif end > start:
                spans += [((start + end) // 2, end), (start, (start + end) // 2)]


def trimmed(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(text)
    return null_where(pc.equal(text, ""), text)


def tidy_numbers(text: pa.Array, has_decimal_commas: bool) -> pa.Array:
    """Text as Arrow's number parsers want it, with NULL for each way to write "no value"."""
    text = pc.utf8_trim_whitespace(text)
    text = null_where(pc.is_in(text, _NULLS), text)
    if string_buffers(text)[1].max(initial=0) >= 128:
        text = pc.replace_substring_regex(text, "[−–]", "-")
    if has_decimal_commas:  # A point may then group thousands, so it must not pass as a decimal.
        if pc.any(pc.match_substring(text, ".")).as_py():
            text = pc.replace_substring_regex(text, r"^([-+]?[1-9]\d{0,2})\.(\d{3})$", r"\1?\2")
        text = pc.replace_substring(text, ",", ".")
    return text


def numbers_or_null(array: pa.Array) -> pa.Array:
    """As doubles. What is no number is NULL here, and is a bad row where it is converted."""
    if array.type != pa.string():
        return array.cast(pa.float64(), safe=False)
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(array), "[dD]", "e")
    is_number = pc.match_substring_regex(text, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
    return pc.if_else(is_number, text, None).cast(pa.float64())


def without_marker(text: pa.Array, marker: str, kind: pa.DataType) -> pa.Array:
    """NULL for a stated null value. As a number it has many spellings: -99, -99.00, -9.9E1."""
    is_marker = pc.equal(text, marker)
    if pa.types.is_floating(kind):
        values, null = (numbers_or_null(t).cast(kind) for t in (text, pa.array([marker])))
        is_marker = pc.or_kleene(is_marker, pc.equal(values, null[0]))
    elif pa.types.is_integer(kind) and (whole := re.fullmatch(r"(-?)\+?0*(\d+)\.?0*", marker)):
        is_marker = pc.match_substring_regex(text, rf"^{whole[1] or '[+]?'}0*{whole[2]}$")
    return null_where(is_marker.fill_null(False), text)


class TypeFinder:
    """Finds the narrowest type that holds all of a column of text, a chunk at a time.

    The result does not depend on the order of the rows. Nothing is lost: 007 stays text, and so
    does a column that mixes fractions with ids too long for a double.
    """

    def __init__(self, has_decimal_commas: bool) -> None:
        self._has_decimal_commas = has_decimal_commas
        self._candidates = [*_WIDENING, pa.bool_(), pa.string()]
        self._has_values = self._has_numbers = self._has_long_ids = False
        self.spoiler: str | None = None  # Why the column is text, if that may be a surprise.
        self._markers: set[str] = set()

    @property
    def type(self) -> pa.DataType:
        if self._has_values:
            return self._candidates[0]
        is_numeric = self._markers and self._markers <= set(_SURE_NULLS)
        return pa.float64() if is_numeric else pa.string()

    @property
    def is_empty(self) -> bool:
        return not self._has_values and not self._markers

    def read(self, text: pa.Array) -> pa.Array:
        """The chunk as `type`, which is first widened if it must be."""
        if not self._has_values:
            self._look_for_values(text)
            if not self._has_values:
                return trimmed(text) if self.type == pa.string() else pa.nulls(len(text), self.type)
        while self.type != pa.string():
            with suppress(ValueError):
                self._parse(text[:_PROBE_ROWS])  # Failing is slow, so fail early.
                array = self._parse(text)
                self._has_numbers = self.type != pa.bool_()
                return array
            del self._candidates[0]
            if self.type == pa.bool_() and self._has_numbers:
                del self._candidates[0]
            if self.type == pa.string():
                self.spoiler = self._find_non_number(text)
        return trimmed(text)

    def _look_for_values(self, text: pa.Array) -> None:
        for part in (text[:_PROBE_ROWS], text):
            part = trimmed(part).drop_null()
            if not pc.all(pc.is_in(part, _NULLS), min_count=0).as_py():
                self._has_values = True
                return
            self._markers.update(part.unique().to_pylist())

    def _parse(self, text: pa.Array) -> pa.Array:
        array, text = _parse(text, self.type, self._has_decimal_commas)
        if self.type == pa.bool_():
            if pc.any(pc.less(pc.binary_length(text), len("true"))).as_py():
                raise ValueError("T, F, 0 and 1 may mean anything")
            return array
        if _has_padded_integer(text):
            raise ValueError("leading zeros")
        extremes = pc.min_max(array).as_py().values()
        if max(abs(value or 0) for value in extremes) >= _EXACT_IN_DOUBLE:
            self._has_long_ids = self._has_long_ids or _has_long_id(text)
        if self._has_long_ids and self.type == pa.float64():
            raise ValueError("a double would round the ids")
        return array

    def _find_non_number(self, text: pa.Array) -> str | None:
        """The value that keeps a column of mostly numbers from being one."""
        if _has_padded_integer(text := trimmed(text)):
            return None
        is_numeric = pc.match_substring_regex(text, r"^[-+]?\d[\d,. ]*$")
        if not self._has_numbers and (pc.mean(is_numeric).as_py() or 0) < _MOSTLY:
            return None
        commas = self._has_decimal_commas
        row = next(failing_rows(lambda part: _parse(part, pa.float64(), commas), text), None)
        if row is None and self._has_long_ids:
            row = pc.index(pc.match_substring_regex(text, r"[.,eE]|\d{16}"), True).as_py()
        return None if row is None else str(text[row].as_py())


def _parse(text: pa.Array, kind: pa.DataType, commas: bool) -> tuple[pa.Array, pa.Array]:
    """The values, and the tidied text that they came from."""
    if is_list(kind):
        return _parse_lists(text, kind), text
    if not commas and kind != pa.bool_():
        with suppress(ValueError):
            _cast(text[:_PROBE_ROWS], kind)
            return _cast(text, kind), text
    text = tidy_numbers(text, commas)
    if kind == pa.bool_():
        words = pc.replace_substring_regex(text, "^[Tt]$", "1")
        return pc.replace_substring_regex(words, "^[Ff]$", "0").cast(kind), text
    with suppress(ValueError):
        _cast(text[:_PROBE_ROWS], kind)
        return _cast(text, kind), text
    if pa.types.is_floating(kind):  # Fortran's exponent
        text = pc.replace_substring_regex(text, r"^([-+]?\d*\.\d*)[dD]([-+]?\d+)$", r"\1e\2")
    else:
        text = pc.replace_substring_regex(text, r"^\+(\d)", r"\1")
    return _cast(text, kind), text


def _cast(text: pa.Array, kind: pa.DataType) -> pa.Array:
    """Arrow's parsers, without their leniency."""
    array = text.cast(kind)
    if pa.types.is_decimal(kind) and kind.scale == 0 and _has_match(text, "[.eE]"):
        raise ValueError("not a whole number")
    if pa.types.is_integer(kind):
        offsets, data = string_buffers(text)
        if data[offsets[0] : offsets[-1]].max(initial=0) > ord("9") and _has_match(text, "[xX]"):
            raise ValueError("hexadecimal")
    if pa.types.is_floating(kind) and pc.all(pc.is_finite(array)).as_py() is False:
        if _has_match(text.filter(pc.is_inf(array)), r"\d"):
            raise ValueError("out of range")
        return null_where(pc.is_nan(array), array)
    return array


def _parse_lists(text: pa.Array, kind: pa.DataType) -> pa.Array:
    """Arrays as JSON, PostgreSQL or VOTable write them."""
    if kind.value_type == pa.string():
        rows = (v and np.ravel(np.array(json.loads(v), object)) for v in text.to_pylist())
        try:
            return pa.array([None if row is None else row.tolist() for row in rows], kind)
        except pa.ArrowTypeError as error:
            raise ValueError(error) from None
    words = trimmed(pc.replace_substring_regex(text, r"[][{},]", " "))
    lists = pc.utf8_split_whitespace(words)
    items = _parse(lists.values, kind.value_type, False)[0]
    return pa.ListArray.from_arrays(lists.offsets, items, mask=lists.is_null())


def _has_padded_integer(text: pa.Array) -> bool:
    """Whether any value is like 007 or -00. The first bytes rule out most columns quickly."""
    offsets, data = string_buffers(text)
    if not len(data):
        return False
    starts = offsets[:-1] + (data.take(offsets[:-1], mode="clip") < ord("."))
    starts = starts[(data.take(starts, mode="clip") == ord("0")) & (starts + 1 < offsets[1:])]
    return bool((data[starts + 1] >= ord("0")).any()) and _has_match(text, r"^[-+]?0\d+$")


def _has_long_id(text: pa.Array) -> bool:
    """Whether a whole number of up to 20 digits is one that a double would round."""
    long = text.filter(pc.match_substring_regex(text, r"^[-+]?\d{16,20}(\.0*)?$"))
    numbers = (int(value.as_py().partition(".")[0]) for value in long)
    return any(float(number) != number for number in numbers)


def _has_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def _count_infinite(array: pa.Array) -> int:
    return int(pc.sum(pc.is_inf(array)).as_py() or 0)
