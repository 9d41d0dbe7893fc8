"""Angles as files write them: in any unit, and in sexagesimal."""

from __future__ import annotations

import math
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from htmcore._columns import null_mask
from htmcore._tableio.reading.values import convert, tidy_numbers
from htmcore._tableio.writing.cells import as_text

# What may follow hours or degrees in the unit of a sexagesimal angle: "h:m:s", "deg arcmin arcsec".
_PARTS = (
    r"(?:[ :,._/-]*(?:m+|(?:arc|a)?min(?:ute)?s?|am|['′])(?:\.m+)?"
    r"(?:[ :,._/-]*(?:s+|(?:arc|a)?sec(?:ond)?s?|as|[\"″])(?:\.s+)?)?)?"
)
_UNIT_DEGREES = {
    rf"(?:[-+±s]?d+|deg(?:s|rees?)?|°){_PARTS}|decimal ?deg(?:rees)?": 1.0,
    r"rad(?:s|ians?)?": math.degrees(1),
    rf"(?:h+|hrs?|hours?|hourangle){_PARTS}": 15.0,
    r"arcmin": 1 / 60,
    r"arcsec": 1 / 3600,
    r"mas": 1 / 3_600_000,
}
_NUMBER = r"(?:\d+(?:\.\d*)?)"
_SEXAGESIMAL = (
    rf"^(?P<sign>[-+]?)\s*(?P<whole>{_NUMBER})\s*(?P<mark>[:hHdD°º\s])\s*"
    rf"(?:(?P<minutes>{_NUMBER})(?:\s*[:mM'′’\s]\s*(?:(?P<seconds>{_NUMBER})\s*(?:[sS\"″”]|'')?)?)?)?$"
)


def degrees_per_unit(unit: str) -> float | None:
    """The size of a unit of angle, or None if it is not one."""
    word = unit.strip("\"'[]() ").lower()
    if word in ("dm", "hm"):  # Lengths.
        return None
    return next((size for key, size in _UNIT_DEGREES.items() if re.fullmatch(key, word)), None)


def is_angle_unit(text: str) -> bool:
    return degrees_per_unit(text) is not None


def to_degrees(
    array: pa.Array, unit_deg: float | None, *, is_ra: bool, has_decimal_commas: bool
) -> pa.Array:
    """Raises ValueError if any value is not an angle.

    With no unit, a plain number is degrees, and a sexagesimal right ascension is hours.
    """
    if array.type == pa.string():
        if has_decimal_commas:  # No angle has thousands.
            array = pc.replace_substring(array, ",", ".")
        with suppress(ValueError):
            convert(array[:32], pa.float64(), False)
            array = convert(array, pa.float64(), False)
        if array.type == pa.string():
            return _parse_mixed(tidy_numbers(array, False), unit_deg, is_ra)
    values = convert(array, pa.float64(), False)
    return values if unit_deg in (None, 1) else pc.multiply(values, unit_deg)


def last_digit_degrees(array: pa.Array, unit_deg: float | None, is_ra: bool) -> float:
    """The finest step that any of these valid angles is written to."""
    steps = [math.inf]
    for text in as_text(array).to_pylist():
        text = text.strip().replace(",", ".")
        if plain := re.fullmatch(r"\D?\d*(?:\.(\d*))?(?:[eE]([-+]?\d{1,2}))?", text):
            steps.append((unit_deg or 1) * 10.0 ** (int(plain[2] or 0) - len(plain[1] or "")))
        elif parts := re.findall(r"\d+(?:\.(\d*))?", text):
            is_hours = is_ra and unit_deg in (None, 15) and not re.search("[dD°º]", text)
            steps.append((15 if is_hours else 1) / 60 ** (len(parts) - 1) / 10 ** len(parts[-1]))
    if array.type == pa.float32() and len(array):
        return max(min(steps), (unit_deg or 1) * float(np.spacing(np.abs(array).max())))
    return min(steps)


def _parse_mixed(text: pa.Array, unit_deg: float | None, is_ra: bool) -> pa.Array:
    parts = pc.extract_regex(text, _SEXAGESIMAL)
    plain = convert(pc.if_else(parts.is_valid(), None, text), pa.float64(), False)
    sign, whole_text, mark, minutes_text, seconds_text = (p.fill_null("") for p in parts.flatten())

    def numbers(part: pa.Array) -> NDArray[np.float64]:
        return np.asarray(pc.if_else(pc.equal(part, ""), "0", part).cast(pa.float64()))

    def is_one_of(part: pa.Array, choices: str) -> NDArray[np.bool_]:
        return np.asarray(pc.is_in(part, pa.array(list(choices))))

    whole, minutes, seconds = numbers(whole_text), numbers(minutes_text), numbers(seconds_text)
    is_hours_by_default = is_ra and unit_deg in (None, 15)
    is_hours = is_one_of(mark, "hH") | (is_hours_by_default & ~is_one_of(mark, "dD°º"))
    # Rounding for print gives 60 seconds now and then.
    if (minutes > 60).any() or (seconds > 60).any():
        raise ValueError("minutes or seconds over 60")
    if ((whole % 1 != 0) & (minutes + seconds > 0)).any() or (minutes % 1 * seconds).any():
        raise ValueError("a fraction before the last part")
    angles = (whole * 3600 + minutes * 60 + seconds) / np.where(is_hours, 240, 3600)
    if (is_hours & (angles > 360)).any():
        raise ValueError("over 24 hours")
    angles = pa.array(np.where(is_one_of(sign, "-"), -angles, angles), mask=null_mask(parts))
    return pc.coalesce(angles, pc.multiply(plain, unit_deg or 1.0))
