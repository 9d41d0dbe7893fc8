"""Crossmatching tables, files and frames: on a server, or in memory with the same rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

from htmcore._arguments import argument
from htmcore._db import Params, Progress, check_jobs, database_errors, no_progress
from htmcore._tableio import CatalogSource
from htmcore.catalog._match.measures import optional_year
from htmcore.catalog._match.memory import match_in_memory
from htmcore.catalog._match.request import Rules, SideRequest, checked_radius_deg
from htmcore.catalog._match.server import match_on_server
from htmcore.catalog._results import Result
from htmcore.errors import InvalidValueError


class _Options(TypedDict, total=False):
    dsn: str | None
    best: bool
    one_to_one: bool
    unmatched: Literal["drop", "keep", "only"]
    right_unmatched: Literal["drop", "keep", "only"]
    ra: str | None
    dec: str | None
    right_ra: str | None
    right_dec: str | None
    columns: Sequence[str] | None
    right_columns: Sequence[str] | None
    where: str | None
    params: Params
    right_where: str | None
    right_params: Params
    epoch: Any
    left_epoch: Any
    right_epoch: Any
    pm: str | Sequence[str] | None
    right_pm: str | Sequence[str] | None
    error: Any
    right_error: Any
    sigma: float | None
    read_options: Mapping[str, Any] | None
    right_read_options: Mapping[str, Any] | None
    jobs: int
    progress: Progress | None


@overload
def match(
    left: str | CatalogSource,
    right: str | CatalogSource,
    radius: Any,
    *,
    into: None = None,
    **_: Unpack[_Options],
) -> Result: ...
@overload
def match(
    left: str | CatalogSource,
    right: str | CatalogSource,
    radius: Any,
    *,
    into: str,
    **_: Unpack[_Options],
) -> int: ...
@database_errors
def match(
    left: str | CatalogSource,
    right: str | CatalogSource,
    radius: Any,
    *,
    into: str | None = None,
    dsn: str | None = None,
    best: bool = False,
    one_to_one: bool = False,
    unmatched: Literal["drop", "keep", "only"] = "drop",
    right_unmatched: Literal["drop", "keep", "only"] = "drop",
    ra: str | None = None,
    dec: str | None = None,
    right_ra: str | None = None,
    right_dec: str | None = None,
    columns: Sequence[str] | None = None,
    right_columns: Sequence[str] | None = None,
    where: str | None = None,
    params: Params = None,
    right_where: str | None = None,
    right_params: Params = None,
    epoch: Any = None,
    left_epoch: Any = None,
    right_epoch: Any = None,
    pm: str | Sequence[str] | None = None,
    right_pm: str | Sequence[str] | None = None,
    error: Any = None,
    right_error: Any = None,
    sigma: float | None = None,
    read_options: Mapping[str, Any] | None = None,
    right_read_options: Mapping[str, Any] | None = None,
    jobs: int = 4,
    progress: Progress | None = None,
) -> Result | int:
    """Pairs each row of `left` with the rows of `right` within `radius` of it.

    Each side is a table's name, or anything else that `load` reads: a `Path`, an open file, a
    frame, an astropy table or a SkyCoord. With no table, `dsn`, `into` or `where`, the match runs
    in memory and no server starts. An argument that begins `right_` is as the one without, for
    the other side.

    The rows have the `columns` of `left`, the `right_columns`, and `separation_arcsec`, in no set
    order. In a catalogue's match with itself a row is not paired with itself, and each pair comes
    both ways round. Returns the rows; or, with `into`, stores them and returns their count.

    Args:
        radius: Text such as "1arcsec", or an astropy angle.
        into: A new table for the rows.
        dsn: The database. By default libpq's variables name it, else it is the embedded server.
        best: Keep only each left row's nearest match.
        one_to_one: Take the pairs nearest first, and skip any with a row that is already taken.
        unmatched: Rows in no pair are dropped, kept with NULLs, or are the only ones given.
        ra: The right ascension's column, where the table's ids or the usual names do not tell.
        dec: The declination's column.
        columns: The columns to give; by default, all.
        where: An SQL condition. Rows that fail it take no part in the match.
        params: The values of the condition's `%s` or `%(name)s`, as for `query`.
        epoch: Move both sides by their proper motion to this Julian year, or astropy Time.
        left_epoch: The epoch of the left positions: a year, a Time, or a column of years. By
            default it is the column `ref_epoch` or `epoch`, or a SkyCoord's `obstime`.
        pm: The two columns of proper motion, the first with the factor cos(dec), in mas a year
            unless they state a unit. By default they are found by name.
        error: The positions' error: a column, a column and its unit as in "ra_error mas", or one
            angle. A pair must then also lie within `sigma` times its errors in quadrature.
        sigma: 3 by default.
        read_options: `load`'s keywords for a file or a frame, such as `unit`.
        jobs: The shards that are matched at once, or the threads of a match in memory.
    """
    radius_deg, year = checked_radius_deg(radius), None
    if epoch is not None and (year := optional_year(epoch, argument("epoch"))) is None:
        raise InvalidValueError(
            f"{argument('epoch')} must be a Julian year, such as 2016.0, not {epoch!r}: a side's"
            f" own column of epochs goes in {argument('left_epoch')} or {argument('right_epoch')}"
        )
    motions = {"left_epoch": left_epoch, "right_epoch": right_epoch, "pm": pm, "right_pm": right_pm}
    for name, value in motions.items():
        if value is not None and epoch is None:
            raise InvalidValueError(
                f"{argument(name)} needs {argument('epoch')}, the year to move the rows to"
            )
    if sigma is not None and error is None and right_error is None:
        raise InvalidValueError(
            f"{argument('sigma')} needs {argument('error')} or {argument('right_error')}"
        )
    rules = Rules(
        radius_deg,
        best,
        unmatched,
        right_unmatched,
        one_to_one,
        3 if sigma is None else sigma,
        year,
    )
    a = SideRequest(
        left, "", ra, dec, columns, read_options or {}, where, params, pm, left_epoch, error
    )
    b = SideRequest(
        right,
        "right_",
        right_ra,
        right_dec,
        right_columns,
        right_read_options or {},
        right_where,
        right_params,
        right_pm,
        right_epoch,
        right_error,
    )
    check_jobs(jobs)
    if a.needs_server or b.needs_server or dsn is not None or into is not None:
        return match_on_server(a, b, rules, into, dsn, jobs, progress or no_progress)
    return match_in_memory(a, b, rules, jobs, progress or no_progress)
