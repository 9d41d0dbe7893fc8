"""ADQL's arithmetic, written so that PostgreSQL keeps every digit.

Left alone, PostgreSQL sums and multiplies reals as reals, turns a bigint beside a real into a real,
floors a bigint as a double, and keeps 6 digits of a real and 15 of a double in a cast to numeric.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from htmcore._adql.geometry import Scalar
from htmcore._adql.scope import EXACT_KINDS, NUMBER_KINDS, Kind

ROUNDING_FUNCTIONS = ("ceiling", "floor", "round", "trunc")

# A quotient has as many places as its dividend: enough to tell two bigints' from a whole number.
_LONG_ONE = "1." + "0" * 24
# The largest double has 309 digits.
_ALL_DIGITS = "'9.' || repeat('9', 310) || 'EEEE'"
_REAL_DIGITS = 6


def common_kind(kinds: Iterable[Kind]) -> Kind:
    """The kind that PostgreSQL gives to a choice among values."""
    distinct = set(kinds) - {Kind.NULL}
    if distinct and distinct <= set(NUMBER_KINDS):
        return max(distinct, key=NUMBER_KINDS.index)
    return distinct.pop() if len(distinct) == 1 else Kind.OTHER


def widened(value: Scalar) -> Scalar:
    """A real as a double. Anything else is left as it is."""
    if value.kind is not Kind.REAL:
        return value
    return Scalar(f"CAST({value.sql} AS float8)", Kind.DOUBLE, value.has_column)


def choices(values: Sequence[Scalar]) -> list[Scalar]:
    """The results of a CASE or the like, such that none is squeezed into a real."""
    return list(values if all(map(_fits_a_real, values)) else map(widened, values))


def _fits_a_real(value: Scalar) -> bool:
    if re.fullmatch(r"[-+]?[\d.]+", value.sql):
        return len(re.sub(r"\D", "", value.sql).lstrip("0")) <= _REAL_DIGITS
    return value.kind in (Kind.REAL, Kind.NULL)


def operation(left: Scalar, sign: str, right: Scalar, *, is_angle: bool) -> Scalar:
    """One more step of a chain of sums, or of products."""
    sql, has_column = left.sql, left.has_column or right.has_column
    kind = common_kind([left.kind, right.kind])
    if kind is Kind.REAL:
        right, kind = widened(right), Kind.DOUBLE
    # As integers, a radius of 1/3600 would be 0 and would silently match nothing.
    if sign == "/" and kind in EXACT_KINDS and (is_angle or kind is not Kind.INTEGER):
        if has_column:
            sql += f" * {_LONG_ONE}"
        elif kind is not Kind.DECIMAL:
            sql += " * 1.0"
        kind = Kind.DECIMAL
    kind = kind if kind in NUMBER_KINDS else Kind.OTHER
    return Scalar(f"{sql} {sign} {right.sql}", kind, has_column)


def rounded(function: str, value: Scalar, places: Scalar | None = None) -> tuple[str, Kind]:
    """One of `ROUNDING_FUNCTIONS`."""
    is_whole = value.kind in (Kind.INTEGER, Kind.WHOLE)
    if places is None:
        if is_whole:
            return f"CAST({value.sql} AS bigint)", Kind.WHOLE
        return f"{function}({value.sql})", widened(value).kind
    sql = f"{function}({_decimal(value)}, ({places.sql})::int)"
    if is_whole:
        return f"{sql}::bigint", Kind.WHOLE
    return (sql, Kind.DECIMAL) if value.kind is Kind.DECIMAL else (f"{sql}::float8", Kind.DOUBLE)


def remainder(dividend: Scalar, divisor: Scalar) -> tuple[str, Kind]:
    kind = common_kind([dividend.kind, divisor.kind])
    if kind in EXACT_KINDS:
        return f"mod({dividend.sql}, {divisor.sql})", kind
    return f"mod({_exactly(dividend)}, {_exactly(divisor)})::float8", Kind.DOUBLE


def whole_power(base: Scalar, exponent: Scalar) -> str | None:
    """A constant such as POWER(2, 35) as an exact number, since ids are divided by it."""
    if not (re.fullmatch(r"\d{1,18}", base.sql) and re.fullmatch(r"\d{1,2}", exponent.sql)):
        return None
    power = int(base.sql) ** int(exponent.sql)
    return f"({power}.0)" if power <= 2**64 else None


def _decimal(value: Scalar) -> str:
    """The decimal that a number stands for, so that 0.7 is not truncated to 0.6."""
    sql = f"({value.sql})"
    if value.kind in EXACT_KINDS:
        return f"{sql}::numeric"
    if value.kind is Kind.REAL:
        return (
            f"CASE WHEN {sql}::numeric::real = {sql} THEN {sql}::numeric"
            f" ELSE {sql}::float8::text::numeric END"
        )
    return f"{sql}::text::numeric"


def _exactly(value: Scalar) -> str:
    """A float's binary value in full. to_char prints NaN and infinity as a row of #."""
    if value.kind not in (Kind.REAL, Kind.DOUBLE):
        return _decimal(value)
    digits = f"to_char(({value.sql})::float8, {_ALL_DIGITS})"
    return f"regexp_replace({digits}, '^ *#.*', 'NaN')::numeric"
