"""Crossmatching in memory: an index of points, and the angle between positions.

Angles are degrees or astropy quantities, and a SkyCoord may stand for `ra, dec`.
"""

import operator
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from htmcore import _angles
from htmcore._angles import Degrees
from htmcore._arguments import argument
from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError, LimitError
from htmcore.region import Region
from htmcore.skymap import as_shape

__all__ = ["Pairs", "SkyIndex", "distance"]

_Rows = NDArray[np.int64]

_KERNEL: int = lib.htm_fastest_kernel()
_ALL = 2**31 - 1
# Queries are sorted a slice at a time, which bounds the scratch memory and shares out the work.
# A merge is fastest when each leaf serves many, so slices grow with the index. A third of its rows
# keeps a match of equal sides under 100 bytes a row.
_SLICE_ROWS = 1 << 18
_SLICES_PER_INDEX = 3
_THREAD_ROWS = 1 << 12  # Fewer are not worth a thread.
_SAMPLE_ROWS = 2000
_SIGNAL_CHECK_SECONDS = 0.1


class Pairs(NamedTuple):
    """Pairs as three arrays, in the order of `left` and then nearest first."""

    left: _Rows
    """The row among the positions that were asked about."""
    right: _Rows
    """The row in the index."""
    separation_deg: Degrees
    """The angle between them, as `distance` gives it."""


def distance(ra1: Any, dec1: Any = None, ra2: Any = None, dec2: Any = None) -> Any:
    """The angle between positions in degrees, or NaN where one is impossible.

    It has the bits of SQL's `htm_distance`. Arrays broadcast, and either end may be a SkyCoord.
    """
    if _angles.is_coordinate(ra1) and dec1 is not None:
        if dec2 is not None:
            raise TypeError("too many arguments: a SkyCoord stands for both ra and dec")
        dec1, ra2, dec2 = None, dec1, ra2
    if ra2 is None:
        raise TypeError("the second position is missing")
    first, second = _angles.positions(ra1, dec1), _angles.positions(ra2, dec2)
    try:
        columns = np.broadcast_arrays(*first, *second)
    except ValueError:
        raise InvalidValueError(
            f"the positions have shapes {first[0].shape} and {second[0].shape}, which do not match"
        ) from None
    result = np.empty(columns[0].shape)
    inputs = [_doubles(np.ascontiguousarray(column)) for column in columns]
    Context().call(lib.htm_distances_deg, *inputs, result.size, _doubles(result))
    return result if result.ndim else float(result)


class SkyIndex:
    """Points in memory, for crossmatching with no server. Rows count from 0.

    Its answers are those of SQL's `htm_in_circle`, `htm_distance`, `htm_in_region` and
    `htm_in_moc`, bit for bit. A row with an impossible position, such as NaN, matches nothing. An
    index keeps its own copy of the positions, is immutable and picklable, and releases the GIL, so
    threads may share it.
    """

    __slots__ = ("__weakref__", "_context", "_pointer", "_positions")

    def __init__(self, ra: Any, dec: Any = None) -> None:
        ra_deg, dec_deg = _columns(ra, dec)
        self._build(ra_deg, dec_deg, ranks_by_position=False)
        # A unit vector does not tell the HEALPix cell of a position on an edge, or at a pole.
        self._positions = ra_deg.copy(), dec_deg.copy()

    def _build(self, ra_deg: Degrees, dec_deg: Degrees, ranks_by_position: bool) -> None:
        """The arrays are kept as they are: one that ranks by position points into them."""
        if len(ra_deg) > lib.HTM_MAX_INDEX_ROWS:
            raise LimitError(f"an index holds at most {lib.HTM_MAX_INDEX_ROWS:,} rows")
        context, result = Context(), ffi.new("HtmSkyIndex **")
        columns = _doubles(ra_deg), _doubles(dec_deg), len(ra_deg)
        try:
            context.call(lib.htm_sky_index_build, _KERNEL, *columns, ranks_by_position, result)
        except BaseException:
            lib.htm_context_release(context.ptr)  # now, and not when the traceback goes
            raise
        self._context, self._pointer, self._positions = context, result[0], (ra_deg, dec_deg)

    def __len__(self) -> int:
        return len(self._positions[0])

    def __repr__(self) -> str:
        return f"<SkyIndex of {len(self):,} {'row' if len(self) == 1 else 'rows'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._positions

    def within(self, ra: Any, dec: Any = None, radius_deg: Any = None, *, jobs: int = 1) -> Pairs:
        """Every pair of a position and a row that lie within the radius, the boundary included.

        The radius is one angle, or one for each position. `jobs` threads share the work. A result
        that would take over half of the machine's memory raises `LimitError`, with its size.
        """
        if _angles.is_coordinate(ra) and radius_deg is None:
            dec, radius_deg = None, dec
        if radius_deg is None:
            raise TypeError("radius_deg is missing")
        return self._pairs(_Query.of(ra, dec, radius_deg, "radius_deg", _ALL), jobs)

    def nearest(
        self, ra: Any, dec: Any = None, k: int = 1, max_radius_deg: Any = None, *, jobs: int = 1
    ) -> Pairs:
        """Each position's `k` nearest rows. Of equally near rows, the first ones are taken.

        A position has fewer, or none, if fewer lie within `max_radius_deg`, which is one angle or
        one for each position. Otherwise it is as `within`.
        """
        radius = 180.0 if max_radius_deg is None else max_radius_deg
        query = _Query.of(ra, dec, radius, "max_radius_deg", min(_at_least_one(k, "k"), _ALL))
        return self._pairs(query, jobs)

    def in_region(self, region: Any, *, level: float | None = None) -> _Rows:
        """The rows that the region holds, the boundary included, in rising order.

        It is a `Region`; a `mocpy.MOC` or a `SkyMap`, in which each row's cell is looked up; or a
        file of any of these. `level` chooses the credible region of a map of probability.
        """
        region = as_shape(region)
        if not isinstance(region, Region):
            return np.flatnonzero(region.contains(*self._positions, level=level))
        if level is not None:
            raise InvalidValueError(f"{argument('level')} needs a map of probability")
        with Context() as context:
            rows, count = ffi.new("int32_t **"), ffi.new("int32_t *")
            context.call(lib.htm_sky_index_in_region, self._pointer, region._pointer, rows, count)
            found = np.frombuffer(ffi.buffer(rows[0], 4 * count[0]), np.int32)
            return np.sort(found).astype(np.int64)

    def groups(self, radius_deg: Any) -> _Rows:
        """A friends-of-friends label for each row: rows within the radius of each other share one.

        Labels count from 0 in the order of each group's first row, so `numpy.bincount(labels)`
        gives the sizes. A row with no friend, or with no possible position, is a group by itself.
        """
        radius = _angles.angle_deg(radius_deg, "radius_deg")
        _check_radii(np.asarray(radius), "radius_deg")
        labels = np.empty(len(self), np.int64)
        with Context() as context:
            context.call(lib.htm_sky_index_groups, self._pointer, radius, _integers(labels))
        return labels

    def _pairs(self, query: "_Query", jobs: int = 1) -> Pairs:
        jobs, row_count = _at_least_one(jobs, "jobs"), len(query.ra_deg)
        slice_rows = max(_SLICE_ROWS, -(-len(self) // _SLICES_PER_INDEX))
        slice_count = max(-(-row_count // slice_rows), min(jobs, row_count // _THREAD_ROWS), 1)
        ends = [row_count * n // slice_count for n in range(slice_count + 1)]
        slices = [_Slice(self, query, rows) for rows in pairwise(ends)]
        max_pairs = slices[0].context.ptr.budget_bytes // query.pair_bytes

        def count(part: _Slice) -> None:
            part.count(max_pairs - sum(each.pair_count for each in slices))

        try:
            _share_out(count, slices, jobs)
            offsets = list(accumulate((part.pair_count for part in slices), initial=0))
            if offsets[-1] > max_pairs:
                self._refuse(query, offsets[-1], max_pairs)
            pairs = Pairs(*(np.empty(offsets[-1], kind) for kind in (np.int64, np.int64, float)))
            starts = dict(zip(slices, offsets, strict=False))
            _share_out(lambda part: part.write(pairs, starts[part]), slices, jobs)
        finally:
            for part in slices:
                lib.htm_context_release(part.context.ptr)
        return pairs

    def _refuse(self, query: "_Query", counted: int, max_pairs: int) -> NoReturn:
        row_count = len(query.ra_deg)
        rows = np.random.default_rng(0).integers(row_count, size=_SAMPLE_ROWS)
        sample = _Slice(self, query.taking(rows), (0, _SAMPLE_ROWS))
        sample.count(2**62)
        estimate = max(sample.pair_count * row_count / _SAMPLE_ROWS, counted)
        raise LimitError(
            f"the result would have about {estimate:.2g} pairs and take "
            f"{estimate * query.pair_bytes / 1e9:,.1f} GB, but at most "
            f"{max_pairs * query.pair_bytes / 1e9:,.1f} GB is allowed: ask for a smaller radius, "
            "for the nearest only, or for fewer rows at a time"
        )


def _crossmatch(
    left: tuple[Degrees, Degrees],
    right: tuple[Degrees, Degrees],
    radius_deg: float | Degrees,
    needs_nearest: bool,
    is_self_match: bool,
    jobs: int,
) -> tuple[_Rows, _Rows, NDArray[np.float64]]:
    """Pairs as `catalog.match` ranks them in SQL: by arcseconds, and then by RA, Dec and row."""
    index = SkyIndex.__new__(SkyIndex)
    index._build(*_columns(*right), ranks_by_position=True)
    query = _Query.of(*left, radius_deg, "the radius", 1 if needs_nearest else _ALL)
    query = replace(query, skips_own_row=is_self_match, units_per_deg=3600, pair_bytes=100)
    return index._pairs(query, min(jobs, os.cpu_count() or 1))


@dataclass(frozen=True)
class _Query:
    """The fields of HtmPairQuery that all slices share."""

    ra_deg: Degrees
    dec_deg: Degrees
    radius_deg: Degrees  # 0-d, or one for each row
    max_neighbors: int = _ALL
    skips_own_row: bool = False
    units_per_deg: float = 1.0
    pair_bytes: int = 24  # What the caller will need for each.

    @classmethod
    def of(cls, ra: Any, dec: Any, radius: Any, name: str, max_neighbors: int) -> Self:
        ra_deg, dec_deg = _columns(ra, dec)
        radius_deg = np.require(_angles.degrees(radius, name), requirements=["C", "A"])
        if radius_deg.shape not in ((), ra_deg.shape):
            raise InvalidValueError(
                f"{name} must be one angle or one for each of the {len(ra_deg):,} positions, "
                f"not an array of shape {radius_deg.shape}"
            )
        if radius_deg.ndim and np.isnan(radius_deg).any():  # a blank row needs no radius
            radius_deg = np.where(np.isnan(ra_deg) | np.isnan(dec_deg), 0, radius_deg)
        _check_radii(radius_deg, name)
        return cls(ra_deg, dec_deg, radius_deg, max_neighbors)

    def taking(self, rows: _Rows) -> "_Query":
        radius_deg = self.radius_deg[rows] if self.radius_deg.ndim else self.radius_deg
        return _Query(self.ra_deg[rows], self.dec_deg[rows], radius_deg, self.max_neighbors)


class _Slice:
    """The search for a stretch of a query's rows."""

    def __init__(self, index: SkyIndex, query: _Query, rows: tuple[int, int]) -> None:
        start, stop = rows
        self.context, self.pair_count = Context(), 0
        self._index, self._query = index, query
        self._search = ffi.new("HtmPairSearch **")
        has_radii = query.radius_deg.ndim > 0
        self._fields = {
            "ra_deg": _doubles(query.ra_deg[start:stop]),
            "dec_deg": _doubles(query.dec_deg[start:stop]),
            "radii_deg": _doubles(query.radius_deg[start:stop]) if has_radii else ffi.NULL,
            "radius_deg": 0.0 if has_radii else float(query.radius_deg),
            "row_count": stop - start,
            "max_neighbors": query.max_neighbors,
            "first_row": start,
            "skips_own_row": query.skips_own_row,
            "units_per_deg": query.units_per_deg,
            "kernel": _KERNEL,
        }

    def count(self, max_pairs: int) -> None:
        if max_pairs >= 0:
            query = ffi.new("HtmPairQuery *", {**self._fields, "max_pairs": max_pairs})
            total = ffi.new("int64_t *")
            self.context.call(lib.htm_pairs_count, self._index._pointer, query, self._search, total)
            self.pair_count = total[0]

    def write(self, pairs: Pairs, offset: int) -> None:
        self.context.call(
            lib.htm_pairs_write,
            self._search[0],
            _integers(pairs.left[offset:]),
            _integers(pairs.right[offset:]),
            _doubles(pairs.separation_deg[offset:]),
        )


def _share_out(work: Callable[[_Slice], None], slices: Sequence[_Slice], jobs: int) -> None:
    """Only the main thread sees Ctrl-C, so it stops the others through the flag."""
    if jobs == 1 or len(slices) == 1:
        for part in slices:
            work(part)
        return
    from concurrent.futures import ThreadPoolExecutor, wait

    is_stopped = ffi.new("bool *")
    for part in slices:
        lib.htm_context_stop_by(part.context.ptr, is_stopped)
    with ThreadPoolExecutor(jobs) as pool:
        try:
            for future in [pool.submit(work, part) for part in slices]:
                # A signal that comes just before a wait, or to another thread, does not end it.
                while not wait([future], _SIGNAL_CHECK_SECONDS).done:
                    pass
                future.result()
        except BaseException:
            is_stopped[0] = True
            pool.shutdown(cancel_futures=True)
            raise


def _columns(ra: Any, dec: Any) -> tuple[Degrees, Degrees]:
    ra_deg, dec_deg = _angles.positions(ra, dec)
    if ra_deg.ndim > 1:
        raise InvalidValueError(
            f"positions must be in one dimension, not of shape {ra_deg.shape}: use .ravel()"
        )
    return ra_deg.reshape(-1), dec_deg.reshape(-1)


def _check_radii(radius_deg: Degrees, name: str) -> None:
    if not (is_good := radius_deg >= 0).all():
        row = int(np.argmin(is_good))
        fault = "negative" if radius_deg.flat[row] < 0 else "not a number"
        raise InvalidValueError(f"{name} is {fault}" + (f" in row {row}" * radius_deg.ndim))


def _at_least_one(value: int, name: str) -> int:
    try:
        if (number := operator.index(value)) >= 1:
            return number
    except TypeError:
        pass
    raise InvalidValueError(f"{name} must be a whole number of at least 1, not {value!r}")


def _doubles(array: Degrees) -> Any:
    return ffi.from_buffer("double[]", array)


def _integers(array: _Rows) -> Any:
    return ffi.from_buffer("int64_t[]", array)
