"""A crossmatch of files or frames with no server. Its arithmetic follows statement.py's exactly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from htmcore._columns import is_number, note, one_batch, with_notes
from htmcore._core import Context, ffi, lib
from htmcore._db import Progress
from htmcore.catalog._match.files import opened
from htmcore.catalog._match.measures import (
    LEAST_ERROR,
    MOST_ERROR,
    ColumnFacts,
    Measures,
    Scaled,
    check_epochs,
    check_motions,
    find_column,
    find_measures,
)
from htmcore.catalog._match.one_to_one import choose_one_to_one
from htmcore.catalog._match.request import SEPARATION, Rules, SideRequest
from htmcore.catalog._results import Result
from htmcore.index import _crossmatch

Floats = NDArray[np.float64]
Rows = NDArray[np.int64]

_NO_ROW = -1
_BATCH_BYTES = 16 << 20
_BATCH_ROWS = 1 << 18


@dataclass(frozen=True)
class Frame:
    """A catalogue in memory, with the columns that its sides need."""

    table: pa.Table
    ra: str
    dec: str
    facts: dict[str, ColumnFacts]  # Of all its columns, and in their order.

    @classmethod
    def read(cls, sides: list[SideRequest], rules: Rules, progress: Progress) -> Frame:
        with opened(sides[0], progress) as catalog:
            is_whole = rules.epoch is not None or any(
                s.columns is None or s.error is not None for s in sides
            )
            kept = {catalog.ra, catalog.dec}
            for side in sides:
                kept |= {find_column(side, n, catalog.names) for n in side.wanted_columns or ()}

            def needed(names: list[str]) -> list[str]:
                return [name for name in names if is_whole or name in kept]

            batches = catalog.consume(lambda all: [b.select(needed(b.schema.names)) for b in all])
            schema = catalog.schema
        table = pa.Table.from_batches(batches, pa.schema(map(schema.field, needed(schema.names))))
        facts = {
            f.name: ColumnFacts(is_number(f.type), note(f, "unit"), note(f, "ucd")) for f in schema
        }
        return cls(table, catalog.ra, catalog.dec, facts)

    def numbers(self, name: str) -> Floats:
        """NULL is NaN."""
        column = self.table[name]
        if pa.types.is_decimal(column.type):  # Only by way of text is it rounded as SQL does.
            column = column.cast(pa.string())
        values: Floats = column.cast(pa.float64(), safe=False).to_numpy()
        return values

    def is_blank(self, name: str) -> bool:
        column = self.table[name]
        return bool(column.type == pa.string() and column.null_count == len(column))

    def chosen(self, side: SideRequest) -> pa.Table:
        wanted, names = side.wanted_columns, list(self.facts)
        if wanted is not None:
            names = list(dict.fromkeys(find_column(side, text, names) for text in wanted))
        return self.table.select(names)


def _positions(
    frame: Frame, side: SideRequest, measures: Measures, epoch: float | None
) -> tuple[Floats, Floats]:
    ra, dec = frame.numbers(frame.ra), frame.numbers(frame.dec)
    if (motion := measures.motion) is None or epoch is None:
        return ra, dec
    pms = [frame.numbers(c) * factor for c, factor in (motion.pm_ra_mas_yr, motion.pm_dec_mas_yr)]
    if isinstance(motion.epoch, str):
        epochs = frame.numbers(motion.epoch)
        used = epochs[((np.abs(pms[0]) > 0) | (np.abs(pms[1]) > 0)) & ~np.isnan(epochs)]
        if len(used):
            check_epochs(side, motion.epoch, used.min(), used.max())
        years = np.where(np.isfinite(epochs), epoch - epochs, 0)
    else:
        years = np.full(len(ra), epoch - motion.epoch)
    ra, dec = ra.copy(), dec.copy()
    arrays = [ffi.from_buffer("double[]", each) for each in (ra, dec, *pms, years)]
    Context().call(lib.htm_propagate_all, *arrays, len(ra))
    return ra, dec


def _variances(frame: Frame, error_arcsec: Scaled | float) -> Floats:
    """In square arcseconds, and infinite where the error is unknown."""
    if not isinstance(error_arcsec, Scaled):
        return np.full(len(frame.table), error_arcsec * error_arcsec)
    errors = frame.numbers(error_arcsec.column)
    scaled = np.clip(errors, LEAST_ERROR, MOST_ERROR) * error_arcsec.factor
    return np.where(errors >= 0, scaled * scaled, np.inf)


def _find_pairs(
    frames: list[Frame], sides: list[SideRequest], rules: Rules, jobs: int
) -> tuple[Rows, Rows, Floats]:
    """Rows of each side, in the order of the left ones, and their separations in arcseconds."""
    measures = [
        find_measures(s, rules, f.ra, f.facts, f.is_blank)
        for f, s in zip(frames, sides, strict=True)
    ]
    check_motions(rules, *measures)
    is_self = frames[0] is frames[1] and measures[0].motion == measures[1].motion
    a = _positions(frames[0], sides[0], measures[0], rules.epoch)
    b = a if is_self else _positions(frames[1], sides[1], measures[1], rules.epoch)
    needs_nearest = (rules.best or rules.unmatched == "only") and not rules.one_to_one
    if sides[0].error is None and sides[1].error is None:
        pairs = _crossmatch(a, b, rules.radius_deg, needs_nearest, is_self, jobs)
    else:
        variances = [_variances(f, m.error_arcsec) for f, m in zip(frames, measures, strict=True)]
        widest_deg = rules.sigma * np.sqrt(variances[0] + variances[1].max(initial=0)) / 3600
        radii_deg = np.minimum(widest_deg * (1 + 1e-9), rules.radius_deg)
        pairs = left, right, arcsec = _crossmatch(a, b, radii_deg, False, is_self, jobs)
        is_near = arcsec <= rules.sigma * np.sqrt(variances[0][left] + variances[1][right])
        pairs = _taken(pairs, is_near)
        if needs_nearest:
            pairs = _taken(pairs, np.diff(pairs[0], prepend=_NO_ROW) != 0)
    return _taken(pairs, choose_one_to_one(*pairs, a, b)) if rules.one_to_one else pairs


def _taken(
    pairs: tuple[Rows, Rows, Floats], which: NDArray[np.bool_] | Rows
) -> tuple[Rows, Rows, Floats]:
    return pairs[0][which], pairs[1][which], pairs[2][which]


def _unmatched(matched: Rows, row_count: int) -> Rows:
    is_unmatched = np.ones(row_count, bool)
    is_unmatched[matched] = False
    return np.flatnonzero(is_unmatched)


def match_in_memory(
    left: SideRequest, right: SideRequest, rules: Rules, jobs: int, progress: Progress
) -> Result:
    sides = [left, right]
    if left.reads_as(right):
        frames = [Frame.read(sides, rules, progress)] * 2
    else:
        frames = [Frame.read([side], rules, progress) for side in sides]
    a, b = (frame.chosen(side) for frame, side in zip(frames, sides, strict=True))
    names = rules.names(a.column_names, b.column_names)
    left_rows, right_rows, arcsec = _find_pairs(frames, sides, rules, jobs)
    if not rules.gives_pairs:
        table, matched = (a, left_rows) if rules.unmatched == "only" else (b, right_rows)
        return rows_as_result(names, [(table, _unmatched(matched, len(table)))])

    matched_right = right_rows
    if rules.unmatched == "keep":
        rows = _unmatched(left_rows, len(frames[0].table))
        places = np.searchsorted(left_rows, rows)
        left_rows = np.insert(left_rows, places, rows)
        right_rows = np.insert(right_rows, places, _NO_ROW)
        arcsec = np.insert(arcsec, places, np.nan)
    if rules.right_unmatched == "keep":
        alone = _unmatched(matched_right, len(frames[1].table))
        left_rows = np.append(left_rows, np.full(len(alone), _NO_ROW))
        right_rows = np.append(right_rows, alone)
        arcsec = np.append(arcsec, np.full(len(alone), np.nan))
    separations = pa.table([pa.array(arcsec, mask=np.isnan(arcsec))], pa.schema([SEPARATION]))
    parts = [(a, left_rows), (b, right_rows), (separations, np.arange(len(arcsec)))]
    return rows_as_result(names, parts)


def rows_as_result(names: list[str], parts: list[tuple[pa.Table, Rows]]) -> Result:
    """The tables' columns side by side, each table at its own rows. Row -1 is NULL."""
    parts = [(table, rows) for table, rows in parts if table.num_columns]
    fields = [field for table, _ in parts for field in table.schema]
    schema = pa.schema(
        with_notes(field.with_name(name)) for field, name in zip(fields, names, strict=True)
    )
    row_bytes = sum(table.nbytes // max(len(table), 1) for table, _ in parts)
    step = max(1, min(_BATCH_BYTES // max(row_bytes, 1), _BATCH_ROWS))

    def batches() -> Iterator[pa.RecordBatch]:
        wholes = [one_batch(table.cast(_roomy(table.schema))) for table, _ in parts]
        for start in range(0, len(parts[0][1]), step):
            columns = []
            for whole, (_, rows) in zip(wholes, parts, strict=True):
                some = rows[start : start + step]
                columns += whole.take(pa.array(some, mask=some == _NO_ROW)).columns
            yield pa.record_batch(columns, names).cast(schema)

    return Result(schema, batches())


def _roomy(schema: pa.Schema) -> pa.Schema:
    """Types of which one array may pass 2 GB."""

    def roomy(kind: pa.DataType) -> pa.DataType:
        if pa.types.is_list(kind):
            return pa.large_list(roomy(kind.value_type))
        return {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}.get(kind, kind)

    return pa.schema(field.with_type(roomy(field.type)) for field in schema)
