"""The position columns as ICRS degrees, and a check that they look like it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._arguments import argument, position_arguments
from htmcore._columns import note
from htmcore._tableio.reading.angles import degrees_per_unit
from htmcore._tableio.reading.names import split_unit
from htmcore._tableio.reading.raw import ReadOptions, warn
from htmcore.errors import CatalogError

# Fewer rows than this say nothing about their unit.
_TELLING_ROWS = 20


def unit_degrees(field: pa.Field, options: ReadOptions, *, is_first: bool) -> float | None:
    """The size of a position column's unit: by `options`, else as stated; None if nothing says."""
    unit = options.unit or note(field, "unit").strip("-") or split_unit(field.name)[1]
    if options.unit == "hour" and not is_first:
        return 1.0
    if unit.lower().startswith("sexa"):
        return None
    size = degrees_per_unit(unit)
    if unit and size is None:
        from astropy import units

        try:
            size = float(units.Unit(unit).to("deg"))
        except ValueError:
            raise CatalogError(
                f'the unit of column "{field.name}" is {unit!r}, which is no angle:'
                f" pass {argument('unit')}"
            ) from None
    return size


class Extent:
    """The range of the positions seen, which may betray radians, hours or swapped columns."""

    def __init__(self) -> None:
        self._rows = self._past_pole = self._past_turns = 0
        self._ras_past_turns: set[float] = set()  # Some of them: one alone is a marker.
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)

    def add(self, ra: pa.Array, dec: pa.Array) -> None:
        axes = [array.to_numpy(zero_copy_only=False) for array in (ra, dec)]
        if len(past_turns := axes[0][axes[0] > 720]):
            self._past_turns += len(past_turns)
            if len(self._ras_past_turns) < 2:
                self._ras_past_turns |= {past_turns.min(), past_turns.max()}
        if not (pc.max(pc.abs(dec)).as_py() or 0) <= 90 or ra.null_count or dec.null_count:
            # Markers such as -99 and -9999 are not positions.
            is_used = (np.abs(axes[0]) <= 360) & (axes[1] >= -90) & (axes[1] <= 360)
            axes = [values[is_used] for values in axes]
            self._past_pole += int((axes[1] > 90).sum())
        self._rows += len(axes[0])
        self._low = np.minimum(self._low, [values.min(initial=np.inf) for values in axes])
        self._high = np.maximum(self._high, [values.max(initial=-np.inf) for values in axes])

    def check_unit(self, name: str, unit_deg: float | None) -> None:
        """Stop where a column named RArad holds degrees, or one of degrees holds 053431.9."""
        if self._past_turns * 2 > self._rows and len(self._ras_past_turns) > 1:
            doubt = f'{self._past_turns:,} values of "{name}" are over two full turns'
            if unit_deg in (None, 1):
                raise CatalogError(
                    f"{doubt}: write hhmmss as hh:mm:ss, or pass {argument('unit', 'deg')}"
                )
            raise CatalogError(
                f"in their stated unit, {doubt}, so they seem to be degrees:"
                f" pass {argument('unit', 'deg')}"
            )

    def check(self, names: Sequence[str], *, is_unit_known: bool, are_columns_given: bool) -> None:
        """Stop where degrees are implausible, and warn where they are only doubtful."""
        ra_size, dec_size = np.maximum(np.abs(self._low), np.abs(self._high))
        ra_span, dec_span = self._high - self._low
        if self._past_pole * 4 > self._rows and ra_size <= 90:
            doubt = (
                f'{self._past_pole:,} values of "{names[1]}" are over 90, but none of "{names[0]}"'
            )
            if not are_columns_given and self._past_pole > 1:
                raise CatalogError(
                    f"{doubt}: if they are swapped, say so with {position_arguments()}"
                )
            warn(f"{doubt}: are they swapped?")
        if is_unit_known or self._rows < _TELLING_ROWS:
            return
        if ra_size <= 2 * math.pi + 1e-6 and dec_size <= math.pi / 2 + 1e-6:
            doubt = "every position could be in radians"
            choice = f"{argument('unit', 'rad')} or {argument('unit', 'deg')}"
            if ra_span > 5 and dec_span > 1:
                raise CatalogError(f"{doubt}: pass {choice}")
            warn(f"{doubt}, but is read as degrees; to be sure, pass {choice}")
        elif self._low[0] >= 0 and ra_size <= 24 and ra_span > 20 and dec_span > 45:
            raise CatalogError(
                f'"{names[0]}" runs from 0 to 24, as hours do:'
                f" pass {argument('unit', 'hour')} or {argument('unit', 'deg')}"
            )
