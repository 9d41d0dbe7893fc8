"""Angles that are split over columns, as CDS's RAh, RAm, RAs, DE-, DEd, DEm and DEs are.

The parts are joined as sexagesimal text, so one parser checks every angle and names bad rows.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import note
from htmcore._tableio.reading.raw import warn
from htmcore._tableio.reading.values import numbers_or_null, tidy_numbers
from htmcore._tableio.writing.cells import as_text, concatenate

_ROLES = {
    "hours": "h|hh|hrs?|hours?",
    "degrees": "d|dd|degs?|degrees?|°",
    "minutes": "m|mm|[ad]m|(?:arc|a)?min(?:ute)?s?|'|′",
    "seconds": "s|ss|[acdm]s|(?:arc|a)?sec(?:ond)?s?|\"|''|″",
    "sign": r"sign|sgn|sn|-|\+-?|±",
}
_PART = "|".join(_ROLES.values())
_UNIT_MARKS = "|".join(words for role, words in _ROLES.items() if role != "sign")
_TAG = r"(?:[bj]?\d+|icrs)?"
_NAME = re.compile(rf"(.*?)(ra|alpha|decl?|de|delta)({_TAG})({_PART}|)({_TAG})")
_SIGN_NAME = re.compile("(de|decl?)?(?:i?si?gn|hemi?|hemisphere)(de|decl?)?")
_FRACTIONS = {"d": 0.1, "c": 0.01, "m": 0.001}
_NEGATIVE = r"^\s*[-−–]"
_SIGNS = r"^\s*(?:[-−–+]?1?|[NnSs])\s*$"


@dataclass(frozen=True)
class SplitAngle:
    """`columns` gives the index of each part, by its role; the first is "whole"."""

    name: str
    is_ra: bool
    unit: str
    columns: dict[str, int]

    def text(
        self, fields: Sequence[pa.Field], arrays: Sequence[pa.Array], commas: bool
    ) -> pa.Array:
        """NULL without the whole part. Any part may carry the sign, since -0 is no integer."""
        parts, is_negative = [], pa.repeat(False, len(arrays[0]))
        for role in ("whole", "minutes", "seconds"):
            if (i := self.columns.get(role)) is None:
                continue
            part = _tidy(arrays[i], commas)
            is_negative = pc.or_(is_negative, pc.starts_with(part, "-").fill_null(False))
            part = pc.utf8_ltrim(part, "+- ")
            divisor = 1 if role == "whole" else round(1 / _fraction(fields[i]))
            if divisor != 1 or pc.any(pc.match_substring_regex(part, r"[eE]|^\.")).as_py():
                numbers = pc.divide(numbers_or_null(part), divisor)
                # Arrow would print the very smallest with an exponent.
                part = pc.coalesce(as_text(pc.if_else(pc.less(numbers, 1e-6), 0.0, numbers)), part)
            parts.append(part if role == "whole" else part.fill_null("0"))
        sign = pa.repeat("", len(is_negative))
        if "sign" in self.columns:
            stated = as_text(arrays[self.columns["sign"]]).fill_null("")
            is_negative = pc.or_(is_negative, pc.match_substring_regex(stated, f"{_NEGATIVE}|[Ss]"))
            sign = pc.if_else(pc.match_substring_regex(stated, _SIGNS), "", "?")
        elif not self.is_ra and pa.types.is_integer((whole := arrays[self.columns["whole"]]).type):
            is_zero = pc.and_not(pc.equal(whole, 0), is_negative)
            if pc.any(is_zero).as_py():
                name = fields[self.columns["whole"]].name
                warn(f'"{name}" holds integers, which have no -0: its zeros are read as north')
        digits = pc.binary_join_element_wise(*parts, ":")
        return concatenate(sign, pc.if_else(is_negative, "-", ""), digits)

    def with_sign(self, fields: Sequence[pa.Field], sample: Sequence[pa.Array]) -> SplitAngle:
        """A column of signs before the degrees may have any name: tools make DE_ or DE. of DE-.

        Elsewhere its name must say what it is.
        """
        if self.is_ra or "sign" in self.columns or not sample:
            return self
        before, after = self.columns["whole"] - 1, max(self.columns.values()) + 1
        for i in sorted(range(len(fields)), key=lambda i: i != before):
            name = _plain(fields[i].name)
            named = _SIGN_NAME.fullmatch(name)
            if i not in (before, after) and not (named and (named[1] or named[2])):
                continue
            marks = {mark.strip() for mark in as_text(sample[i]).drop_null().to_pylist()} - {""}
            are_signs = marks <= set("+-−–") or marks <= set("NSns")
            if (named and name != "design") or (
                are_signs
                and (marks or re.fullmatch("de|decl?", name))
                and (i == before or name in ("ns", "n/s", "design"))
            ):
                return replace(self, columns={**self.columns, "sign": i})
        return self

    def fits(self, sample: Sequence[pa.Array], commas: bool) -> bool:
        """Not if the first part has fractions: then ra_min is something else, such as a bound."""
        if "minutes" not in self.columns or not sample:
            return True
        numbers = numbers_or_null(_tidy(sample[self.columns["whole"]], commas))
        return bool((pc.mean(pc.not_equal(numbers, pc.floor(numbers))).as_py() or 0) < 0.5)


def _tidy(part: pa.Array, commas: bool) -> pa.Array:
    """As text, without any unit after the number."""
    text = tidy_numbers(as_text(part), commas and part.type == pa.string())
    return pc.replace_substring_regex(text, rf"(\d) ?(?:{_UNIT_MARKS})$", r"\1")


def find(fields: Sequence[pa.Field]) -> list[SplitAngle]:
    """By names and units alone."""
    groups: dict[tuple[str, bool, str], dict[str, int]] = {}
    plain = [_plain(field.name) for field in fields]
    group = None
    for i, field in enumerate(fields):
        unit = _plain(note(field, "unit"))
        if field.name in ("Design", "design", "Design."):
            continue  # A designation, where DEsign is a sign.
        if found := _NAME.fullmatch(plain[i]):
            prefix, axis, tag, part, suffix = found.groups()
            if f"{prefix}{axis}{tag}max{suffix}" in plain:
                continue
            group = groups.setdefault((prefix, axis in ("ra", "alpha"), tag + suffix), {})
            # Columns may share one name, and differ in their units.
            role = _role(part or unit) or "plain"
            if "minutes" not in group or role not in group:
                group[role] = i
        elif _role(plain[i]) == "sign" and (
            after := _NAME.fullmatch("".join(plain[i + 1 : i + 2]))
        ):
            key = after[1], after[2] in ("ra", "alpha"), after[3] + after[5]
            groups.setdefault(key, {}).setdefault("sign", i)
        elif group and i - 1 in group.values() and (bare := _role(plain[i] or unit)):
            group.setdefault(bare, i)  # RAh, m, s
    angles = (_angle(*key, group) for key, group in groups.items())
    return [angle for angle in angles if angle]


def _angle(prefix: str, is_ra: bool, tag: str, group: dict[str, int]) -> SplitAngle | None:
    leads = [role for role in ("hours" if is_ra else "", "degrees", "plain") if role in group]
    parts: dict[str, int] = {role: group[role] for role in ("minutes", "seconds") if role in group}
    if "minutes" not in parts:
        parts.clear()
    if "sign" in group and not is_ra:
        parts["sign"] = group["sign"]
    if not leads or not parts:
        return None
    # Beside a whole angle's column, the part is the one next to the others.
    beside = parts.get("minutes", group.get("sign", 0))
    lead = min(leads, key=lambda role: abs(group[role] - beside))
    if "seconds" not in parts and beside != group[lead] + 1 and "minutes" in parts:
        return None  # ra, dec, ra_min
    name = "_".join(filter(None, (prefix, "ra" if is_ra else "dec", tag)))
    unit = "h" if is_ra and lead != "degrees" else "deg"
    return SplitAngle(name, is_ra, unit, {"whole": group[lead], **parts})


def _plain(name: str) -> str:
    return re.sub(r"[\s_.()\[\]]|(?<=\w)-(?=[a-z])", "", name.lower())


def _role(part: str) -> str | None:
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, part)), None)


def _fraction(field: pa.Field) -> float:
    """Old catalogues count tenths: RAds in 0.1s, DEdm in 0.1arcmin."""
    unit = note(field, "unit")
    if number := re.match(r"0\.0*1|10-([1-9])", unit):
        return float(f"1e-{number[1]}" if number[1] else number[0])
    found = _NAME.fullmatch(_plain(field.name))
    prefixed = re.fullmatch(r"([dcm])(?:s|min|arcsec|arcmin|as)", unit) or re.fullmatch(
        r"(d(?=m)|[dcm](?=s)).", found[4] if found and not unit else ""
    )
    return _FRACTIONS[prefixed[1]] if prefixed else 1
