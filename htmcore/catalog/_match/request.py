"""What a match was asked for, checked as far as it can be without reading either side."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from htmcore._angles import angle_deg
from htmcore._arguments import argument
from htmcore._columns import unique_names, with_notes
from htmcore._names import derived_name
from htmcore.errors import InvalidValueError

if TYPE_CHECKING:
    from htmcore._db import Params
    from htmcore._tableio import CatalogSource

SEPARATION = with_notes(
    pa.field("separation_arcsec", pa.float64()), unit="arcsec", ucd="pos.angDistance"
)

UNIT_DEG = {
    name: degrees
    for degrees, names in {
        1.0: "deg degree degrees d °",
        1 / 60: "arcmin arcminute arcminutes amin ' ′",
        1 / 3600: 'arcsec arcsecond arcseconds asec " ″',
        1 / 3.6e6: "mas",
        1 / 3.6e9: "uas µas",
        180 / math.pi: "rad",
    }.items()
    for name in names.split()
}
_ANGLE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*")


def optional_angle_deg(angle: Any, name: str) -> float | None:
    """An astropy angle, or text that is a number and a unit; else None."""
    if hasattr(angle, "unit"):
        return angle_deg(angle, name)
    parts = _ANGLE.fullmatch(str(angle).lower())
    return float(parts[1]) * UNIT_DEG[parts[2]] if parts and parts[2] in UNIT_DEG else None


def checked_radius_deg(radius: Any) -> float:
    degrees = optional_angle_deg(radius, "the radius")
    if degrees is None:
        raise InvalidValueError(
            f"the radius must be a number and a unit, such as 1arcsec, 2arcmin or 0.5deg, "
            f"not {radius!r}"
        )
    if not 0 <= degrees <= 180:
        raise InvalidValueError(f"the radius must be from 0 to 180 degrees, not {radius}")
    return degrees


@dataclass(frozen=True)
class SideRequest:
    """One catalogue's arguments. `prefix` begins their names: "" or "right_"."""

    source: str | CatalogSource
    prefix: str = ""
    ra: str | None = None
    dec: str | None = None
    columns: Sequence[str] | None = None
    read_options: Mapping[str, Any] = field(default_factory=dict)
    where: str | None = None
    params: Params = None
    pm: str | Sequence[str] | None = None
    epoch: Any = None
    error: Any = None

    def __post_init__(self) -> None:
        if self.is_table and self.read_options:
            raise InvalidValueError(
                f"{', '.join(self.read_options)}: only a file takes that, not a table"
            )
        if self.params is not None and self.where is None:
            name = argument(f"{self.prefix}params", flag=f"{self.prefix}param".replace("_", "-"))
            raise InvalidValueError(f"{name} needs {self.argument('where')}")

    @property
    def is_table(self) -> bool:
        return isinstance(self.source, str)

    @property
    def needs_server(self) -> bool:
        return self.is_table or self.where is not None

    @property
    def wanted_columns(self) -> Sequence[str] | None:
        return [self.columns] if isinstance(self.columns, str) else self.columns

    def argument(self, name: str) -> str:
        """How this side's argument is spelled. Plain `epoch` is the one that both are moved to."""
        return argument((self.prefix or "left_" * (name == "epoch")) + name)

    def reads_as(self, other: SideRequest) -> bool:
        """Whether the two are one file or frame, read in one way."""
        a, b = self.source, other.source
        is_same = a is b
        if isinstance(a, os.PathLike) and isinstance(b, os.PathLike):
            is_same = os.path.realpath(a) == os.path.realpath(b)
        ways = [(side.ra, side.dec, dict(side.read_options)) for side in (self, other)]
        return is_same and not self.is_table and ways[0] == ways[1]


@dataclass(frozen=True)
class Rules:
    """Which pairs count, and which rows are given."""

    radius_deg: float
    best: bool = False
    unmatched: str = "drop"
    right_unmatched: str = "drop"
    one_to_one: bool = False
    sigma: float = 3.0
    epoch: float | None = None

    def __post_init__(self) -> None:
        choices = {"unmatched": self.unmatched, "right_unmatched": self.right_unmatched}
        for name, choice in choices.items():
            if choice not in ("drop", "keep", "only"):
                raise InvalidValueError(
                    f"{argument(name)} must be drop, keep or only, not {choice!r}"
                )
        if "only" in choices.values() and "drop" not in choices.values():
            raise InvalidValueError(
                f"'only' gives one side's rows alone, so one of {argument('unmatched')} and "
                f"{argument('right_unmatched')} must then be drop"
            )
        if not 0 < self.sigma <= 1e6:
            raise InvalidValueError(
                f"{argument('sigma')} must be over 0 and at most a million, not {self.sigma}"
            )

    @property
    def needs_all_pairs(self) -> bool:
        """Whether no row can be given until every pair is known."""
        return self.one_to_one or self.right_unmatched != "drop"

    @property
    def gives_pairs(self) -> bool:
        return "only" not in (self.unmatched, self.right_unmatched)

    def names(self, left: list[str], right: list[str]) -> list[str]:
        """The output's columns. A name that both sides have ends in _1 and _2."""
        if not self.gives_pairs:
            if not (names := left if self.unmatched == "only" else right):
                raise InvalidValueError("the unmatched rows need at least one column")
            return names
        clashes = set(left) & set(right) | {SEPARATION.name}
        names = [
            derived_name("", name, suffix) if name in clashes else name
            for columns, suffix in ((left, "_1"), (right, "_2"))
            for name in columns
        ]
        return unique_names([*names, SEPARATION.name])
