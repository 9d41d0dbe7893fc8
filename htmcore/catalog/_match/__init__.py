"""Crossmatching a table or a file with a table."""

from __future__ import annotations

import math
import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Literal, TypedDict, Unpack, overload

import pyarrow as pa
from psycopg import sql

from htmcore._angles import angle_deg
from htmcore._columns import with_notes
from htmcore._db import (
    Connection,
    Progress,
    Table,
    TableName,
    check_jobs,
    connect,
    connect_for_bulk,
    copy_in,
    copy_out,
    database_errors,
    extension_schema,
    find_table,
    no_progress,
    resolve_dsn,
    target_table,
)
from htmcore._tableio import CatalogSource, ReadOptions
from htmcore.catalog._match.shards import ShardedMatch, sharded_by_position
from htmcore.catalog._match.sides import indexed, table_side, uploaded_side
from htmcore.catalog._match.statement import SEPARATION, Match
from htmcore.catalog._results import Result, run_query
from htmcore.errors import CatalogError, InvalidValueError

_UNIT_DEG = {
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
_RADIUS = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*")


def _radius_deg(radius: Any) -> float:
    if hasattr(radius, "unit"):
        degrees = angle_deg(radius, "the radius")
    elif (parts := _RADIUS.fullmatch(str(radius).lower())) and parts[2] in _UNIT_DEG:
        degrees = float(parts[1]) * _UNIT_DEG[parts[2]]
    else:
        raise InvalidValueError(
            f"the radius must be a number and a unit, such as 1arcsec, 2arcmin or 0.5deg, "
            f"not {radius!r}"
        )
    if not 0 <= degrees <= 180:
        raise InvalidValueError(f"the radius must be from 0 to 180 degrees, not {radius}")
    return degrees


@dataclass(frozen=True)
class _Plan:
    match: Match
    shards: ShardedMatch | None

    @property
    def select(self) -> sql.Composed:
        return self.match.select(self.match.left.table, [self.match.right.table])

    @property
    def select_nothing(self) -> sql.Composed:
        return self.match.select_unpaired(sql.SQL("false"))

    def labelled(self, schema: pa.Schema) -> pa.Schema:
        if self.match.unmatched == "only":
            return schema
        notes = {"unit": "arcsec", "ucd": "pos.angDistance"}
        return schema.set(len(schema) - 1, with_notes(schema.field(SEPARATION), **notes))


def _plan(conn: Connection, dsn: str, match: Match, progress: Progress) -> _Plan:
    if not match.names:
        raise InvalidValueError("the unmatched rows need at least one column")
    layout = sharded_by_position(conn, match.right)
    if layout and layout.servers:
        return _Plan(match, ShardedMatch(conn, dsn, match, layout, progress))
    if not match.is_self_match:
        return _Plan(replace(match, right=indexed(conn, match.right, progress)), None)
    # Rows are told apart by where they are stored, so both sides must read the same copy.
    both = replace(match.right, columns=match.left.columns + match.right.columns)
    table = indexed(conn, both, progress, needs_row_ids=True).table
    left, right = (replace(s, table=table, has_row_ids=True) for s in (match.left, match.right))
    return _Plan(replace(match, left=left, right=right), None)


def _read_batches(conn: Connection, query: sql.Composed) -> Generator[pa.RecordBatch, None, None]:
    with run_query(conn, query) as result:
        yield from result.batches()


def _to_result(conn: Connection, plan: _Plan, jobs: int, resources: ExitStack) -> Result:
    if plan.shards is None:
        rows = resources.enter_context(run_query(conn, plan.select))
        return Result(plan.labelled(rows.schema), rows.batches(), resources.pop_all().close)

    with run_query(conn, plan.select_nothing) as nothing:
        fields = list(nothing.schema)
    batches = resources.enter_context(closing(plan.shards.stream(_read_batches, jobs)))
    # The values of a `numeric` column decide its type, so the first rows settle the schema.
    if (first := next(batches, None)) is not None:
        fields = list(map(pa.Field.with_type, fields, first.schema.types))

    def alike() -> Generator[pa.RecordBatch, None, None]:
        for batch in chain([] if first is None else [first], batches):
            for field, kind in zip(fields, batch.schema.types, strict=True):
                if field.type != kind:
                    raise CatalogError(
                        f'column "{field.name}" holds whole numbers too long for a double:'
                        " write the match to a table"
                    )
            yield batch

    return Result(plan.labelled(pa.schema(fields)), alike(), resources.pop_all().close)


def _to_table(conn: Connection, dsn: str, plan: _Plan, target: TableName, jobs: int) -> int:
    create = sql.SQL("CREATE TABLE {} AS ").format(target.identifier)
    if plan.shards is None:
        rows = conn.execute(create + plan.select).rowcount
    else:
        # `conn` may have an upload to hand out meanwhile, so another connection writes. Only `conn`
        # can see the upload's column types, though.
        conn.execute(sql.SQL("CREATE TEMP TABLE _htm_pairs AS ") + plan.select_nothing)
        columns = sql.SQL(", ").join(
            column.definition for column in find_table(conn, "_htm_pairs").columns
        )
        with (
            connect_for_bulk(dsn) as writer,
            writer.transaction(),
            closing(plan.shards.stream(copy_out, jobs)) as blocks,
        ):
            writer.execute(sql.SQL("CREATE TABLE {} ({})").format(target.identifier, columns))
            rows = copy_in(writer, target, plan.match.names, blocks, freeze=True)
    conn.execute(sql.SQL("ANALYZE {}").format(target.identifier))
    return rows


class _Options(TypedDict, total=False):
    dsn: str | None
    best: bool
    unmatched: Literal["drop", "keep", "only"]
    ra: str | None
    dec: str | None
    right_ra: str | None
    right_dec: str | None
    columns: Sequence[str] | None
    right_columns: Sequence[str] | None
    read_options: Mapping[str, Any] | None
    jobs: int
    progress: Progress | None


@overload
def match(
    left: str | CatalogSource, right: str, radius: Any, *, into: None = None, **_: Unpack[_Options]
) -> Result: ...
@overload
def match(
    left: str | CatalogSource, right: str, radius: Any, *, into: str, **_: Unpack[_Options]
) -> int: ...
@database_errors
def match(
    left: str | CatalogSource,
    right: str,
    radius: Any,
    *,
    into: str | None = None,
    dsn: str | None = None,
    best: bool = False,
    unmatched: Literal["drop", "keep", "only"] = "drop",
    ra: str | None = None,
    dec: str | None = None,
    right_ra: str | None = None,
    right_dec: str | None = None,
    columns: Sequence[str] | None = None,
    right_columns: Sequence[str] | None = None,
    read_options: Mapping[str, Any] | None = None,
    jobs: int = 4,
    progress: Progress | None = None,
) -> Result | int:
    """Pairs each row of `left` with the rows of table `right` within `radius` of it.

    `left` is a table's name, or anything else that `load` reads: a `Path`, an open file, or an
    astropy or Arrow table, for which `read_options` holds `load`'s keywords, such as `unit`.
    `radius` is text such as "1arcsec", or an astropy angle.

    The rows have the `columns` of `left`, the `right_columns`, and `separation_arcsec`, in no
    set order. `best` keeps each left row's nearest match. Left rows with no match are dropped,
    kept with NULLs, or are the only ones given, as `unmatched` says. In a table's match with
    itself a row is not paired with itself, and each pair comes both ways round.

    Returns the rows; or, with `into`, stores them in that new table and returns their count.
    If `right` is sharded over servers, `jobs` shards are matched at once.
    """
    radius_deg, report = _radius_deg(radius), progress or no_progress
    if unmatched not in ("drop", "keep", "only"):
        raise InvalidValueError(f"unmatched must be drop, keep or only, not {unmatched!r}")
    if isinstance(left, str) and read_options:
        raise InvalidValueError(f"{', '.join(read_options)}: only a file takes that, not a table")
    check_jobs(jobs)
    dsn = resolve_dsn(dsn)
    with ExitStack() as resources:
        conn = resources.enter_context(connect(dsn))
        target = None if into is None else target_table(conn, into)
        if isinstance(target, Table):
            raise CatalogError(f"table {target} already exists")
        b = table_side(conn, find_table(conn, right), right_ra, right_dec, right_columns, "right_")
        if isinstance(left, str):
            a = table_side(conn, find_table(conn, left), ra, dec, columns, "")
        else:
            options = ReadOptions(ra=ra, dec=dec, **(read_options or {}))
            a = uploaded_side(conn, left, options, columns, report)
        plan = _plan(
            conn, dsn, Match(extension_schema(conn), a, b, radius_deg, best, unmatched), report
        )
        if target is None:
            return _to_result(conn, plan, jobs, resources)
        return _to_table(conn, dsn, plan, target, jobs)
