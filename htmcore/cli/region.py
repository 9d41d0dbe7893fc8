"""`htmcore region`: measure, combine and convert regions, with no database."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from htmcore.cli._regions import (
    REGION_HELP,
    FormatOption,
    ToleranceOption,
    region_from_argument,
    regions_from_arguments,
)
from htmcore.cli.common import note
from htmcore.errors import InvalidValueError

if TYPE_CHECKING:
    from htmcore.region import Region

app = typer.Typer(no_args_is_help=True, help="Measure, combine and convert regions.")

One = Annotated[str, typer.Argument(metavar="REGION", help=REGION_HELP)]
Many = Annotated[list[str], typer.Argument(metavar="REGION...", help=REGION_HELP)]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="[default: standard output]"),
]
OutputFormat = Annotated[
    str | None,
    typer.Option(
        "--to",
        "--output-format",
        metavar="FORMAT",
        help="htm, lossless, stcs, dali, stcx, mangle, ds9, moc, moc-ascii or moc-json."
        " [default: by the file's suffix, else htm]",
    ),
]
MocOrder = Annotated[
    int | None,
    typer.Option(metavar="ORDER", help="The order of a MOC's smallest cells. [default: to suit]"),
]


def _emit(
    region: Region, output: Path | None, to: str | None, tolerance: float | None, order: int | None
) -> None:
    from htmcore import formats

    if output is not None and str(output) != "-":
        formats.write(region, output, to, tolerance_arcsec=tolerance, moc_order=order)
        note(f"Wrote a region of {region.area_deg2:.9g} square degrees to {output}")
    elif to == "moc" and sys.stdout.isatty():
        raise InvalidValueError("moc is a binary format: pass --output FILE, or use moc-ascii")
    else:
        data = formats.to_bytes(region, to or "htm", tolerance_arcsec=tolerance, moc_order=order)
        typer.echo(data, nl=False)


@app.command()
def area(regions: Many, format: FormatOption = None, tolerance: ToleranceOption = None) -> None:
    """Print the area of each region in square degrees."""
    for region in regions_from_arguments(regions, format, tolerance):
        typer.echo(f"{region.area_deg2:.15g}")


@app.command()
def info(region: One, format: FormatOption = None, tolerance: ToleranceOption = None) -> None:
    """Describe a region: its area, outline, centre and extent."""
    found = region_from_argument(region, format, tolerance)
    loops = found.outline()
    facts = {
        "area_deg2": f"{found.area_deg2:.15g}",
        "sky_fraction": f"{found.area_deg2 / found.whole_sky().area_deg2:.9g}",
        "perimeter_deg": f"{found.perimeter_deg:.12g}",
        "convexes": found.convex_count,
        "loops": len(loops),
        "holes": sum(loop.is_hole for loop in loops),
        "centroid_deg": _numbers(found.centroid()),
        "bounding_circle_deg": _numbers(found.bounding_circle()),
    }
    for name, value in facts.items():
        typer.echo(f"{name + ':':21}{value}")


def _numbers(values: tuple[float, ...] | None) -> str:
    return "none" if values is None else " ".join(f"{round(x, 10) + 0.0:.13g}" for x in values)


@app.command()
def convert(
    region: One,
    destination: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="The same as --output.")
    ] = None,
    format: FormatOption = None,
    output: Output = None,
    to: OutputFormat = None,
    tolerance: ToleranceOption = None,
    moc_order: MocOrder = None,
) -> None:
    """Write a region in another format."""
    if destination is not None and output is not None:
        raise typer.BadParameter("give the file to write once")
    found = region_from_argument(region, format, tolerance)
    _emit(found, destination or output, to, tolerance, moc_order)


@app.command()
def union(
    regions: Many,
    format: FormatOption = None,
    output: Output = None,
    to: OutputFormat = None,
    tolerance: ToleranceOption = None,
    moc_order: MocOrder = None,
) -> None:
    """Write the part of the sky that is in any of the regions."""
    from htmcore.region import Region

    result = Region.union_all(regions_from_arguments(regions, format, tolerance))
    _emit(result, output, to, tolerance, moc_order)


@app.command()
def intersect(
    regions: Many,
    format: FormatOption = None,
    output: Output = None,
    to: OutputFormat = None,
    tolerance: ToleranceOption = None,
    moc_order: MocOrder = None,
) -> None:
    """Write the part of the sky that is in all of the regions."""
    from htmcore.region import Region

    result = Region.intersection_all(regions_from_arguments(regions, format, tolerance))
    _emit(result, output, to, tolerance, moc_order)


@app.command()
def subtract(
    regions: Many,
    format: FormatOption = None,
    output: Output = None,
    to: OutputFormat = None,
    tolerance: ToleranceOption = None,
    moc_order: MocOrder = None,
) -> None:
    """Write the first region less all the others."""
    if len(regions) < 2:
        raise typer.BadParameter("give a region, and at least one to take from it")
    first, *others = regions_from_arguments(regions, format, tolerance)
    _emit(first - first.union_all(others), output, to, tolerance, moc_order)


@app.command()
def cover(
    region: One,
    format: FormatOption = None,
    tolerance: ToleranceOption = None,
    max_ranges: Annotated[int, typer.Option(metavar="N", help="The most ranges to give.")] = 64,
) -> None:
    """Print, as CSV, ranges of level-20 HTM ids that hold the region. Inner ones lie within it."""
    ranges = region_from_argument(region, format, tolerance).cover(max_ranges)
    lines = [f"{lo},{hi},{str(is_inner).lower()}" for lo, hi, is_inner in ranges.tolist()]
    typer.echo("\n".join(["lo,hi,is_inner", *lines]))
