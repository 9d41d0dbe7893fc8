"""Which columns hold the position, and in which frame.

Names and UCDs rank the pairs of columns: those in ICRS before those that must be converted. Where
a file gives one position several times, as the first rows show, the most precise pair is taken.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from htmcore._arguments import argument, position_arguments
from htmcore._columns import note, with_notes
from htmcore._tableio.reading import frames, names, positions, split
from htmcore._tableio.reading.angles import last_digit_degrees, to_degrees
from htmcore._tableio.reading.names import Pair
from htmcore._tableio.reading.raw import Chunk, RawTable, ReadOptions
from htmcore._tableio.reading.values import failing_rows
from htmcore.errors import CatalogError

_BLANK = pa.field("", pa.null())
_SAMPLE_ROWS = 1000
_MAX_COMPARED_PAIRS = 16
_COARSEST_DEG = 0.25  # A minute of right ascension. Agreement to less says nothing.
_FINE_DEG = 0.005 / 3600  # Digits past this are no reason to pass over the usual columns.


@dataclass(frozen=True)
class Location:
    """`table` has gained a column for each axis that was split over several."""

    table: RawTable
    axes: Pair
    frame: str
    rounded: Pair | None = None  # The same position, for rows that lack the precise one.


def has_position_names(header: Sequence[str], options: ReadOptions) -> bool:
    """Whether a line of text names a position."""
    if options.ra is not None and options.dec is not None:
        found = (names.index_of(options.ra, header), names.index_of(options.dec, header))
        return all(i is not None and header[i] for i in found)
    return has_positions([pa.field(name, pa.null()) for name in header], options)


def has_positions(
    fields: Sequence[pa.Field], options: ReadOptions, *, loosely: bool = False
) -> bool:
    if options.ra is not None:
        return has_position_names([field.name for field in fields], options)
    if not frames.is_equatorial(options.given_frame):
        return bool(names.longitude_pairs(fields))
    joined = [pa.field(angle.name, pa.null()) for angle in split.find(fields)]
    if names.usual_pairs([*fields, *joined]):
        return True
    return loosely and bool(names.loose_pairs(fields) or names.longitude_pairs(fields))


def locate(table: RawTable, options: ReadOptions) -> Location:
    return _Search(table, options).location()


class _Search:
    """Its fields are the table's, and then one for each split angle."""

    def __init__(self, table: RawTable, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._count = len(table.fields)
        self._commas = table.has_decimal_commas
        self._splits = [
            angle.with_sign(table.fields, self._sample)
            for angle in split.find(table.fields)
            if angle.fits(self._sample, self._commas)
        ]
        self._fields = [*table.fields, *map(self._joined_field, self._splits)]

    @cached_property
    def _sample(self) -> list[pa.Array]:
        with closing(self._table.chunks()) as chunks:  # type: ignore[type-var]
            first = next((chunk for chunk in chunks if len(chunk.columns[0])), None)
        return [column[:_SAMPLE_ROWS] for column in first.columns] if first else []

    def _joined_field(self, angle: split.SplitAngle) -> pa.Field:
        whole = self._table.fields[angle.columns["whole"]]
        field = pa.field(angle.name, pa.string())
        return with_notes(
            field, unit=angle.unit, frame=frames.of_field(whole), ucd=note(whole, "ucd")
        )

    def _column(self, i: int, arrays: Sequence[pa.Array]) -> pa.Array:
        if i < self._count:
            return arrays[i]
        return self._splits[i - self._count].text(self._table.fields, arrays, self._commas)

    def location(self) -> Location:
        given = self._options.ra, self._options.dec
        if given[0] is None and not self._options.galactic:
            given = self._table.position_names or given
        rounded = None
        if given[0] is not None and given[1] is not None:
            axes = self._named(given[0], given[1])
        else:
            axes, rounded = self._best()
        frame = self._frame(axes)
        self._note_hours(axes)

        used = [i for i in dict.fromkeys((*axes, *(rounded or ()))) if i >= self._count]
        place = {old: new for new, old in enumerate([*range(self._count), *used])}
        fields = self._fields[: self._count]
        for i in used:
            field = self._fields[i]
            if field.name in (other.name.lower() for other in fields):
                field = field.with_name(f"{field.name}_joined")
            fields.append(with_notes(field, role="joined" if i in axes else "hidden"))

        def chunks() -> Iterator[Chunk]:
            for chunk in self._table.chunks():
                joined = [self._column(i, chunk.columns) for i in used]
                yield replace(chunk, columns=[*chunk.columns, *joined])

        return Location(
            replace(self._table, fields=fields, chunks=chunks),
            (place[axes[0]], place[axes[1]]),
            frame,
            rounded and (place[rounded[0]], place[rounded[1]]),
        )

    def _named(self, ra: str, dec: str) -> Pair:
        """The first part of a split angle stands for all of it."""
        known = [field.name for field in self._table.fields]
        wholes = {a.columns["whole"]: i for i, a in enumerate(self._splits, self._count)}
        wholes_by_name = {a.name: i for i, a in enumerate(self._splits, self._count)}
        axes = []
        for text in (ra, dec):
            if (i := names.index_of(text, known)) is None:
                i = wholes_by_name.get(text.lower())
            if i is None:
                raise CatalogError(f"there is no column {text!r}; {names.listing(known)}")
            axes.append(wholes.get(i, i))
        if axes[0] == axes[1]:
            raise CatalogError(f"{position_arguments()} both name the column {ra!r}")
        return axes[0], axes[1]

    def _frame(self, axes: Pair) -> str:
        if self._options.given_frame:
            return self._options.given_frame
        stated = {frames.of_field(self._fields[i]) for i in axes}
        frame = " and ".join(sorted(stated - {frames.ICRS})) or frames.ICRS
        if not frames.is_known(frame):
            raise CatalogError(
                f"the position's frame is {frame}, which cannot be converted to ICRS:"
                f" pass {argument('frame')} with the right one, or {argument('frame', 'icrs')}"
                " to load it as it is"
            )
        return frame

    def _note_hours(self, axes: Pair) -> None:
        ra, dec = (self._fields[i] for i in axes)
        stem = names.without_hours(ra.name)
        if stem != ra.name and not dec.name.lower().endswith("h"):  # ra_h, dec_h are of a band.
            taken = {field.name.lower() for field in self._fields}
            is_renamed = self._options.ra is None and stem.lower() not in taken
            ra = with_notes(ra, unit=note(ra, "unit") or "h")
            self._fields[axes[0]] = ra.with_name(stem) if is_renamed else ra

    def _best(self) -> tuple[Pair, Pair | None]:
        parts = {i for angle in self._splits for i in angle.columns.values()}
        by_frame: dict[str, set[int]] = {frames.ICRS: set()}
        for i, field in enumerate(self._fields):
            if i not in parts:
                by_frame.setdefault(frames.of_field(field), set()).add(i)
        everything = set().union(*by_frame.values())

        def only(indexes: set[int]) -> list[pa.Field]:
            return [field if i in indexes else _BLANK for i, field in enumerate(self._fields)]

        def usual(indexes: set[int]) -> list[Pair]:
            whole = {i for i in indexes if i < self._count}
            return names.usual_pairs(only(whole)) or names.usual_pairs(only(indexes))

        if not frames.is_equatorial(given := self._options.given_frame):
            own = by_frame.get(given, set())
            for indexes in (own, own | by_frame[frames.ICRS], everything):
                if pairs := names.longitude_pairs(only(indexes), given):
                    return self._finest(pairs, [])
            raise self._none_found()

        # Known frames come first. One axis may be all that states the frame.
        ranked = sorted(by_frame, key=lambda frame: not frames.is_known(frame))
        equatorial = [by_frame[frame] for frame in ranked if frames.is_equatorial(frame)]
        for indexes in equatorial:
            if pairs := usual(indexes):
                return self._finest(pairs, names.other_pairs(only(indexes)))
        for indexes in equatorial:
            if pairs := names.loose_pairs(only(indexes)):
                return self._finest(pairs, [])
        for frame in ranked:
            if not frames.is_equatorial(frame) or not frames.is_known(frame):
                fields = only(by_frame[frame])
                if pairs := names.longitude_pairs(fields, frame) or names.usual_pairs(fields):
                    return self._finest(pairs, [])
        if pairs := usual(everything) or names.loose_pairs(only(everything)):
            return self._finest(pairs, [])
        for sky, flag in (
            (frames.GALACTIC, argument("galactic", True)),
            *((sky, argument("frame", sky)) for sky in ("ecliptic", "supergalactic")),
        ):
            if pairs := names.longitude_pairs(self._fields, sky):
                raise CatalogError(
                    f"{self._shown(pairs[0])} look {sky}: pass {flag} to convert them"
                )
        raise self._none_found()

    def _none_found(self) -> CatalogError:
        return CatalogError(
            f"cannot tell which columns hold the position: pass {position_arguments()};"
            f" {names.listing([field.name for field in self._table.fields])}"
        )

    def _shown(self, pair: Pair) -> str:
        first_parts = [*range(self._count), *(angle.columns["whole"] for angle in self._splits)]
        return f"({', '.join(self._fields[first_parts[i]].name for i in pair)})"

    def _finest(self, pairs: list[Pair], others: list[Pair]) -> tuple[Pair, Pair | None]:
        """Of `pairs`, which must be one position; or of `others`, if one has it more finely."""
        others = [pair for pair in others if pair not in pairs]
        if len(pairs) == 1 and not others:
            return pairs[0], None
        compared = [*pairs, *others][:_MAX_COMPARED_PAIRS]
        read = {pair: sample for pair in compared if (sample := self._read(pair))}
        first = pairs[0]
        if not all(first in read and p in read and read[first].agrees(read[p]) for p in pairs[1:]):
            # VizieR computes _RAJ2000 from the catalogue's own RAJ2000.
            own = [p for p in pairs if not any(self._fields[i].name.startswith("_") for i in p)]
            if len(own) != 1:
                choices = " or ".join(map(self._shown, pairs))
                raise CatalogError(f"the position may be {choices}: pass {position_arguments()}")
            first = own[0]
        if first not in read:
            return first, None
        same = [pair for pair, sample in read.items() if read[first].agrees(sample)]
        finest = min(same, key=lambda pair: read[pair].steps_deg.sum(), default=first)
        coarse, fine = read[first], read[finest]
        is_better = coarse.steps_deg.sum() > max(2 * _FINE_DEG, 1.5 * fine.steps_deg.sum())
        # Decimals that repeat what the usual columns say exactly add nothing.
        if is_better and np.nanmax(np.abs(coarse.degrees - fine.degrees)) > _FINE_DEG / 2:
            return finest, first
        return first, None

    def _read(self, pair: Pair) -> _Sample | None:
        """None if the columns do not hold angles. A few bad rows are left out."""
        if not self._sample:
            return None
        degrees, steps = [], []
        for i, is_ra in zip(pair, (True, False), strict=True):
            array = self._column(i, self._sample)
            try:
                unit_deg = positions.unit_degrees(self._fields[i], self._options, is_first=is_ra)
            except CatalogError:
                return None

            def angles(
                part: pa.Array, unit_deg: float | None = unit_deg, is_ra: bool = is_ra
            ) -> pa.Array:
                return to_degrees(part, unit_deg, is_ra=is_ra, has_decimal_commas=self._commas)

            is_bad = np.zeros(len(array), bool)
            for row in failing_rows(angles, array):
                is_bad[row] = True
                if is_bad.sum() > 20:
                    return None
            values = np.full(len(array), np.nan)
            values[~is_bad] = angles(array.filter(~is_bad)).to_numpy(zero_copy_only=False)
            degrees.append(values)
            steps.append(last_digit_degrees(array.filter(np.isfinite(values)), unit_deg, is_ra))
        return _Sample(np.array(degrees), np.array(steps))


@dataclass(frozen=True)
class _Sample:
    """A pair's first rows, and the size of the last digit on each axis."""

    degrees: np.typing.NDArray[np.float64]
    steps_deg: np.typing.NDArray[np.float64]

    def agrees(self, other: _Sample) -> bool:
        gaps = np.abs((self.degrees - other.degrees + 180) % 360 - 180)
        gaps = gaps[:, np.isfinite(gaps).all(axis=0)]
        steps = np.maximum(self.steps_deg, other.steps_deg).clip(max=_COARSEST_DEG)
        return bool(gaps.size and (gaps <= 1.5 * steps[:, None] + _FINE_DEG).all())
