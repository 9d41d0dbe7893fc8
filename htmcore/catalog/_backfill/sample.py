"""A look at some of the rows before any is changed."""

from __future__ import annotations

import math
from dataclasses import dataclass

from psycopg import sql

from htmcore._db import Connection, coordinate_sql, fetch_rows
from htmcore._names import display_name
from htmcore.catalog._backfill.ledger import block_count
from htmcore.catalog._backfill.target import Target

_SAMPLE_BLOCKS = 30
_SAMPLE_LEAVES = 10
_LEAST_ROWS = 20  # Fewer say nothing about units.
_USUAL_ROWS_PER_BLOCK = 50


@dataclass(frozen=True)
class Sample:
    rows_per_block: float
    warning: str | None
    holds_other_values: bool  # Most of what the id column holds is not these ids, and must stay.


def degrees(column: str) -> sql.Composed:
    """The column as a float8, even if it holds a numeric that the cast would refuse."""
    return sql.SQL(
        "(CASE WHEN {0} NOT BETWEEN -1e30 AND 1e30 THEN 'NaN'"
        " WHEN {0} BETWEEN -1e-30 AND 1e-30 THEN 0 ELSE {0}::float8 END)"
    ).format(coordinate_sql(column))


def take_sample(conn: Connection, target: Target, *, may_overwrite: bool) -> Sample:
    sized = [(leaf, blocks) for leaf in target.leaves if (blocks := block_count(conn, leaf))]
    chosen = sized[:: math.ceil(len(sized) / _SAMPLE_LEAVES) or 1]
    stored = target.id.identifier if target.has_column else sql.SQL("NULL::bigint")
    percent = min(100.0, 100 * _SAMPLE_BLOCKS / max(1, sum(blocks for _, blocks in chosen)))
    rows, densities = [], []
    for leaf, _ in chosen:
        query = sql.SQL(
            "SELECT {}, {}, {} = {}, (ctid::text::point)[0] "
            "FROM ONLY {} TABLESAMPLE SYSTEM ({}) REPEATABLE (0)"
        ).format(
            degrees(target.id.ra),
            degrees(target.id.dec),
            stored,
            target.id.expression(),
            leaf.identifier,
            percent,
        )
        if found := fetch_rows(conn, query):
            rows += found
            densities.append(len(found) / len({row[3] for row in found}))
    agreements = [row[2] for row in rows if row[2] is not None]
    if target.has_column and not may_overwrite and len(agreements) < _LEAST_ROWS:
        agreements = _first_agreements(conn, target)
    # Beside shards on other servers, the local rows are just those with no position.
    is_fair = all(member.kind != "f" for member in target.members)
    return Sample(
        max(densities, default=_USUAL_ROWS_PER_BLOCK),
        _suspect_positions(target, [row[:2] for row in rows]) if is_fair else None,
        not may_overwrite and 2 * sum(agreements) < len(agreements),
    )


def _first_agreements(conn: Connection, target: Target) -> list[bool]:
    """A sample misses the values of a column that is nearly empty, so look for some."""
    query = sql.SQL("SELECT {0} = {1} FROM ONLY {2} WHERE {0} IS NOT NULL LIMIT 1000")
    queries = (
        query.format(target.id.identifier, target.id.expression(), leaf.identifier)
        for leaf in target.leaves
    )
    return [same for each in queries for (same,) in fetch_rows(conn, each) if same is not None]


def _suspect_positions(target: Target, positions: list[tuple[float, ...]]) -> str | None:
    # Past 360 a value marks a missing position, and NaN fails the comparison.
    known = [p for p in positions if all(x is not None and abs(x) <= 360 for x in p)]
    names = f"{display_name(target.id.ra)} and {display_name(target.id.dec)} of {target.table}"
    if not known:
        return f"{names} hold no possible position in any sampled row" if positions else None
    ras, decs = ([position[i] for position in known] for i in (0, 1))
    past_pole = [dec for dec in decs if abs(dec) > 90]
    if len(past_pole) > len(decs) / 20 and len(set(past_pole)) > 1 and max(map(abs, ras)) <= 90:
        return (
            f"{names} look swapped: {len(past_pole) / len(decs):.0%} of the sampled declinations "
            "are past a pole, and no right ascension is over 90"
        )
    if len(known) < _LEAST_ROWS:
        return None
    if max(map(abs, ras)) <= 2 * math.pi and max(map(abs, decs)) <= math.pi / 2:
        return f"{names} look like radians, but are read as degrees"
    if min(ras) >= 0 and 20 < max(ras) <= 24 and max(decs) - min(decs) > 60:
        return f"{names} look like hours and degrees, but both are read as degrees"
    return None
