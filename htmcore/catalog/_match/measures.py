"""Finding a catalogue's proper motion, epoch and position error among its columns."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from htmcore._arguments import argument
from htmcore._names import display_name, match_name
from htmcore.catalog._match.request import UNIT_DEG, Rules, SideRequest, optional_angle_deg
from htmcore.errors import CatalogError, CatalogWarning, InvalidValueError

# Julian years. A Julian date, modified or not, falls outside.
EARLIEST_EPOCH, LATEST_EPOCH = 1000.0, 3000.0
# An error is held within these, in its column's unit, so that its square is a normal number.
LEAST_ERROR, MOST_ERROR = 1e-100, 1e100

# Names without case or punctuation. An earlier pattern wins outright.
_USUAL_NAMES = {
    "pm_ra": ["pmracosdec?|pmracos", "pmra|pmalpha|mura|mualpha(?:star)?"],
    "pm_dec": ["pmdec?|pmdecl|pmdelta|mudec?|mudelta"],
    "epoch": ["refepoch", "epoch"],
}
_UCDS = {"pm_ra": "pos.pm;pos.eq.ra", "pm_dec": "pos.pm;pos.eq.dec"}
_MAS_PER_YEAR = re.compile(r"|mas ?/ ?(?:yr|a|year)|mas[. ](?:yr|a)(?:\*\*|\^)?-1")


class ColumnFacts(NamedTuple):
    is_number: bool
    unit: str
    ucd: str


class Scaled(NamedTuple):
    """A column, and the factor that brings it to the unit wanted."""

    column: str
    factor: float


@dataclass(frozen=True)
class Motion:
    pm_ra_mas_yr: Scaled  # With the factor cos(dec).
    pm_dec_mas_yr: Scaled
    epoch: str | float  # A column, or a Julian year.


@dataclass(frozen=True)
class Measures:
    motion: Motion | None = None
    error_arcsec: Scaled | float = 0.0

    @property
    def columns(self) -> list[str]:
        values: list[object] = [self.error_arcsec]
        if motion := self.motion:
            values += [motion.pm_ra_mas_yr, motion.pm_dec_mas_yr, motion.epoch]
        names = [value.column if isinstance(value, Scaled) else value for value in values]
        return [name for name in names if isinstance(name, str)]


def optional_year(epoch: Any, name: str) -> float | None:
    """The Julian year of a number, "J2016.0", a Time or a SkyCoord; None for other text."""
    if isinstance(epoch, str):
        if not re.fullmatch(r"\s*[Jj]?\d+\.?\d*\s*", epoch):
            return None
        epoch = epoch.strip().lstrip("Jj")
    epoch = getattr(epoch, "obstime", epoch)
    try:
        epoch = getattr(epoch, "jyear", epoch)
        year = float(epoch.to_value("yr") if hasattr(epoch, "to_value") else epoch)
    except (TypeError, ValueError):
        year = float("nan")
    if not EARLIEST_EPOCH <= year <= LATEST_EPOCH:
        raise InvalidValueError(f"{name} must be one Julian year, such as 2016.0, not {epoch}")
    return year


def check_epochs(side: SideRequest, column: str, least: float | None, most: float | None) -> None:
    """Takes the range of an epoch column, over the rows that move."""
    for year in (least, most):
        if year is not None and not EARLIEST_EPOCH <= year <= LATEST_EPOCH:
            raise CatalogError(
                f"column {display_name(column)} holds {year:g}, but an epoch must be a Julian "
                f"year such as 2016.0: pass {side.argument('epoch')}"
            )


def check_motions(rules: Rules, left: Measures, right: Measures) -> None:
    if rules.epoch is not None and not left.motion and not right.motion:
        raise CatalogError(
            f"{argument('epoch')} moves rows by their proper motion, but neither side has columns "
            f"such as pmra and pmdec: name them with {argument('pm')} or {argument('right_pm')}"
        )


def find_column(side: SideRequest, text: str, names: list[str]) -> str:
    if (name := match_name(text, names)) is None:
        which = "the second catalogue" if side.prefix else "the catalogue"
        choices = ", ".join(map(display_name, names))
        raise CatalogError(f"{which} has no column {text!r}; its columns are {choices}")
    return name


def find_measures(
    side: SideRequest,
    rules: Rules,
    ra: str,
    columns: Mapping[str, ColumnFacts],
    is_blank: Callable[[str], bool],
) -> Measures:
    """`ra` names the position's column, whose motion is wanted.

    A column with no values at all is read as text. `is_blank` tells it from one of words.
    """
    finder = _Finder(side, ra, columns, is_blank)
    motion = None if rules.epoch is None else finder.motion()
    return Measures(motion, 0.0 if side.error is None else finder.error_arcsec())


@dataclass(frozen=True)
class _Finder:
    side: SideRequest
    ra: str
    columns: Mapping[str, ColumnFacts]
    is_blank: Callable[[str], bool]

    def motion(self) -> Motion | None:
        side = self.side
        if side.pm is None:
            pm_ra, pm_dec = self._usual("pm_ra", "pm"), self._usual("pm_dec", "pm")
            if pm_ra is None or pm_dec is None:
                self._warn_of_unused_motion()
                return None
        else:
            texts = side.pm.split(",") if isinstance(side.pm, str) else list(side.pm)
            if len(texts) != 2:
                raise InvalidValueError(f"{side.argument('pm')} takes two columns, not {side.pm!r}")
            pm_ra, pm_dec = (text.strip() for text in texts)
        epoch = self._usual("epoch", "epoch") if side.epoch is None else side.epoch
        if epoch is None:
            raise CatalogError(
                f"the position with the motion {display_name(pm_ra)} has no column such as "
                f"ref_epoch: give its Julian year or its column with {side.argument('epoch')}"
            )
        year = optional_year(epoch, side.argument("epoch"))
        return Motion(self._in_mas_yr(pm_ra), self._in_mas_yr(pm_dec), year or self._number(epoch))

    def error_arcsec(self) -> Scaled | float:
        name, text = self.side.argument("error"), self.side.error
        if (degrees := optional_angle_deg(text, name)) is not None:
            if not 0 <= degrees <= 180:
                raise InvalidValueError(f"{name} must be from 0 to 180 degrees, not {text}")
            return degrees * 3600 if degrees > LEAST_ERROR else 0.0
        if not isinstance(text, str):
            raise InvalidValueError(
                f"{name} must be a column, or an angle such as 0.1arcsec, not {text!r}"
            )
        stem, _, unit = text.rpartition(" ")
        if not stem or unit not in UNIT_DEG or match_name(text, list(self.columns)):
            stem, unit = text, ""
        column = self._number(stem.strip())
        unit = unit or self.columns[column].unit
        if not unit and (last := re.split(r"[\W_]+", column.rstrip(")]"))[-1]) in UNIT_DEG:
            unit = last if len(last) > 1 else ""
        size_deg = UNIT_DEG.get(unit) or _converted(unit, "deg")
        if size_deg is None:
            raise CatalogError(
                f"column {display_name(column)} states no unit of angle: "
                f"give {name} as '{column} mas' or '{column} arcsec'"
            )
        return Scaled(column, size_deg * 3600)

    def _usual(self, role: str, argument_name: str) -> str | None:
        """A column with a usual name; best one that begins or ends as the position's own does."""
        prefix = self.ra[: self.ra.rfind(".") + 1]
        suffix = "".join(re.findall(r"_\d$", self.ra))
        tiers = [
            [
                name
                for name in self.columns
                if name.startswith(start)
                and name.endswith(end)
                and re.fullmatch(pattern, _plain(name.removeprefix(start).removesuffix(end)))
            ]
            for start, end in ((prefix, suffix), ("", ""))
            for pattern in _USUAL_NAMES[role]
        ]
        ucds = {name: facts.ucd.removesuffix(";meta.main") for name, facts in self.columns.items()}
        tiers.append([name for name, ucd in ucds.items() if ucd == _UCDS.get(role)])
        found = next(filter(None, tiers), [])
        if len(found) > 1:
            choices = " or ".join(map(display_name, found))
            raise CatalogError(f"{choices} may be meant: pass {self.side.argument(argument_name)}")
        return found[0] if found else None

    def _warn_of_unused_motion(self) -> None:
        alike = [n for n in self.columns if re.search("(?:pm|mu|motion)(?:ra|de|alpha)", _plain(n))]
        if alike:
            message = (
                f"{display_name(alike[0])} may be a proper motion, but its rows are not moved "
                f"unless {self.side.argument('pm')} names both components"
            )
            warnings.warn(message, CatalogWarning, stacklevel=2)

    def _number(self, text: str) -> str:
        name = find_column(self.side, text, list(self.columns))
        if not self.columns[name].is_number and not self.is_blank(name):
            raise CatalogError(f"column {display_name(name)} must hold numbers")
        return name

    def _in_mas_yr(self, text: str) -> Scaled:
        column = self._number(text)
        unit = self.columns[column].unit
        factor = 1.0 if _MAS_PER_YEAR.fullmatch(unit.strip("-")) else _converted(unit, "mas/yr")
        if factor is None:
            raise CatalogError(
                f"the unit of column {display_name(column)} is {unit!r}, which is no angle a year"
            )
        return Scaled(column, factor)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _converted(unit: str, target: str) -> float | None:
    if not unit:
        return None
    from astropy import units

    for format in ("generic", "vounit", "cds"):
        try:
            with warnings.catch_warnings(action="ignore"):
                return float(units.Unit(unit, format=format).to(target))
        except ValueError:
            continue
    return None
