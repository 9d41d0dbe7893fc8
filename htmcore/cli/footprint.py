"""`htmcore footprint`: keep footprints in an indexed table, and search it."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from htmcore.cli._output import OutputFormatOption, OutputOption, emit
from htmcore.cli._regions import (
    REGION_HELP,
    FormatOption,
    ToleranceOption,
    is_file,
    region_from_argument,
    regions_from_arguments,
)
from htmcore.cli.common import Dsn, note, progress

if TYPE_CHECKING:
    from htmcore.catalog.footprints import Footprint

app = typer.Typer(no_args_is_help=True, help="Keep footprints in a table, and search it.")

Table = Annotated[str, typer.Option("--table", metavar="TABLE", help="The table of footprints.")]
Limit = Annotated[int | None, typer.Option(metavar="N", min=0, help="The most rows to give.")]

_MAX_DEFAULT_NAME = 80


def _emit(footprints: list[Footprint], output: Path | None, output_format: str | None) -> None:
    import pyarrow as pa

    from htmcore.catalog import Result

    types = {"id": pa.int64(), "name": pa.string(), "area_deg2": pa.float64()}
    schema = pa.schema({**types, "added": pa.timestamp("us", "UTC")})
    table = pa.Table.from_pylist([asdict(footprint) for footprint in footprints], schema)
    emit(Result(schema, table.to_batches()), output, output_format)


def _default_name(argument: str) -> str:
    return (
        Path(argument).name if is_file(argument) else " ".join(argument.split())[:_MAX_DEFAULT_NAME]
    )


@app.command()
def add(
    regions: Annotated[list[str], typer.Argument(metavar="REGION...", help=REGION_HELP)],
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="[default: each file's name]")
    ] = None,
    table: Table = "footprints",
    format: FormatOption = None,
    tolerance: ToleranceOption = None,
    dsn: Dsn = None,
) -> None:
    """Add a footprint for each region, all or none, and print their ids. Creates the table."""
    from htmcore._db import connect
    from htmcore.catalog.footprints import add_footprints

    names = [name or _default_name(argument) for argument in regions]
    found = regions_from_arguments(regions, format, tolerance)
    with connect(dsn) as conn:
        ids = add_footprints(conn, zip(names, found, strict=True), table=table)
    typer.echo("\n".join(map(str, ids)))
    note(f"Added {len(ids):,} {'footprint' if len(ids) == 1 else 'footprints'} to {table}")


@app.command()
def index(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="A table of your own.")],
    column: Annotated[
        str,
        typer.Option(
            "--column", metavar="COLUMN", help="STC-S, DALI's arrays, or pgSphere's shapes."
        ),
    ] = "s_region",
    jobs: Annotated[int, typer.Option(metavar="N", help="Partitions to index at a time.")] = 1,
    lock_timeout_s: Annotated[
        float,
        typer.Option(
            "--lock-timeout", metavar="SECONDS", help="The longest that writers queue behind it."
        ),
    ] = 0.25,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    dsn: Dsn = None,
) -> None:
    """Index a column of footprints in place and online, and list the values that are unreadable.

    Run it again to resume it, or to list those values afresh.
    """
    import pyarrow as pa

    from htmcore.catalog import Result
    from htmcore.catalog.footprints import index_footprints

    with progress() as advance:
        report = index_footprints(
            table, column, dsn=dsn, jobs=jobs, lock_timeout_s=lock_timeout_s, progress=advance
        )
    state = "is now" if report.indexes_built else "was already"
    note(f"{report.table} {state} indexed on {report.expression}")
    for name in report.foreign_tables:
        note(f"{name} is a foreign table: index its footprints on its own server")
    if report.unreadable or output or output_format:
        schema = pa.schema(dict.fromkeys(("table", "row", "value", "error"), pa.string()))
        rows = pa.Table.from_pylist([asdict(value) for value in report.unreadable], schema)
        emit(Result(schema, rows.to_batches()), output, output_format)
    if count := len(report.unreadable):
        note(
            f"{count:,} {'value is' if count == 1 else 'values are'} unreadable. An ADQL search"
            " that could match such a row stops with an error: correct each, or set it to NULL"
        )


@app.command("list")
def list_all(
    table: Table = "footprints",
    limit: Limit = None,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    dsn: Dsn = None,
) -> None:
    """List the footprints."""
    from htmcore._db import connect
    from htmcore.catalog.footprints import list_footprints

    with connect(dsn) as conn:
        _emit(list_footprints(conn, table=table, limit=limit), output, output_format)


@app.command()
def find(
    region: Annotated[str | None, typer.Argument(metavar="[REGION]", help=REGION_HELP)] = None,
    ra: Annotated[float | None, typer.Option("--ra", metavar="DEG", help="A position.")] = None,
    dec: Annotated[float | None, typer.Option("--dec", metavar="DEG")] = None,
    relation: Annotated[
        str,
        typer.Option(
            "--relation",
            metavar="RELATION",
            help="Whether a footprint `overlaps` the region, `holds` it, or lies `within` it.",
        ),
    ] = "overlaps",
    table: Table = "footprints",
    format: FormatOption = None,
    tolerance: ToleranceOption = None,
    limit: Limit = None,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    dsn: Dsn = None,
) -> None:
    """List the footprints that hold a position, or that meet a region."""
    from htmcore._db import connect
    from htmcore.catalog.footprints import find_footprints, find_footprints_at

    if (ra, dec).count(None) != (0 if region is None else 2):
        raise typer.BadParameter("give either a region, or --ra and --dec")
    if region is None and relation not in ("overlaps", "holds"):
        raise typer.BadParameter(f"--relation {relation} needs a region")
    shape = None if region is None else region_from_argument(region, format, tolerance)
    with connect(dsn) as conn:
        if shape is None:
            found = find_footprints_at(conn, ra, dec, table=table, limit=limit)
        else:
            found = find_footprints(conn, shape, relation=relation, table=table, limit=limit)
    _emit(found, output, output_format)


@app.command()
def remove(
    ids: Annotated[list[int], typer.Argument(metavar="ID...")],
    table: Table = "footprints",
    dsn: Dsn = None,
) -> None:
    """Remove footprints by their ids."""
    from htmcore._db import connect
    from htmcore.catalog.footprints import remove_footprints

    with connect(dsn) as conn:
        count = remove_footprints(conn, ids, table=table)
    note(f"Removed {count:,} {'footprint' if count == 1 else 'footprints'} from {table}")
