"""`htmcore region`: measure, combine and convert regions, with no database."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from htmcore.cli._regions import (
    REGION_HELP,
    FormatOption,
    LevelOption,
    ToleranceOption,
    shapes_from_arguments,
)
from htmcore.cli.common import note
from htmcore.errors import InvalidValueError

if TYPE_CHECKING:
    from htmcore.region import Region
    from htmcore.skymap import SkyMap

    Shape = Region | SkyMap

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
MocMode = Annotated[
    str,
    typer.Option(
        metavar="MODE",
        help="A MOC's cells: outer (all that it touches), inner (those within) or center.",
    ),
]


def _read(
    values: list[str], format: str | None, tolerance: float | None, level: float | None
) -> list[Shape]:
    """Each map of probability gives its credible region. Another map keeps its weights."""
    from htmcore.skymap import SkyMap

    shapes = shapes_from_arguments(values, format, tolerance)
    maps = [each for each in shapes if isinstance(each, SkyMap)]
    chosen = [each for each in maps if each.is_probability] or ([] if level is None else maps)
    if level is not None and not chosen:
        raise typer.BadParameter("--level needs a map of probability")
    return [
        each.footprint(level) if isinstance(each, SkyMap) and each in chosen else each
        for each in shapes
    ]


def _region(shape: Shape, tolerance: float | None) -> Region:
    from htmcore.region import Region

    return shape if isinstance(shape, Region) else shape.region(tolerance_arcsec=tolerance)


def _area_deg2(shape: Shape) -> float:
    from htmcore.region import Region

    return shape.area_deg2 if isinstance(shape, Region) else shape.area_deg2()


def _combined(
    shapes: list[Shape],
    tolerance: float | None,
    of_regions: Callable[[list[Region]], Region],
    of_two_mocs: Callable[[Any, Any], Any],
) -> Shape:
    """Cells alone are combined as cells, exactly."""
    from htmcore.skymap import SkyMap

    maps = [each for each in shapes if isinstance(each, SkyMap) and each.frame == "icrs"]
    if len(maps) == len(shapes):
        return SkyMap.from_moc(reduce(of_two_mocs, [each.moc() for each in maps]))
    return of_regions([_region(each, tolerance) for each in shapes])


def _emit(
    shape: Shape,
    output: Path | None,
    to: str | None,
    tolerance: float | None,
    order: int | None,
    mode: str,
) -> None:
    from htmcore import formats
    from htmcore.skymap import SkyMap

    path = None if output is None or str(output) == "-" else output
    name = formats.format_to_write(path, to) if path else formats.find_format(to or "htm").name
    if path is None and name == "moc" and sys.stdout.isatty():
        raise InvalidValueError("moc is a binary format: pass --output FILE, or use moc-ascii")
    if name.startswith("moc"):
        cover = formats.to_moc(shape, order, mode)
        data, written = cover.to_bytes(name), str(cover)
    elif name == "mangle" and isinstance(shape, SkyMap):
        mask = shape.mask(tolerance_arcsec=tolerance)
        data = mask.to_string().encode()
        written = f"a mask of {len(mask):,} polygons and {mask.areas_deg2.sum():.9g} square degrees"
    else:
        region = _region(shape, tolerance)
        data = formats.to_bytes(region, name, tolerance_arcsec=tolerance)
        written = f"a region of {region.area_deg2:.9g} square degrees" if path else ""
    if path is not None:
        formats.write_file(path, data)
        note(f"Wrote {written} to {path}")
        return
    typer.echo(data, nl=False)
    if name.startswith("moc"):
        note(f"Wrote {written}")


@app.command()
def area(
    regions: Many,
    format: FormatOption = None,
    tolerance: ToleranceOption = None,
    level: LevelOption = None,
) -> None:
    """Print the area of each region in square degrees."""
    for shape in _read(regions, format, tolerance, level):
        typer.echo(f"{_area_deg2(shape):.15g}")


@app.command()
def info(
    region: One,
    format: FormatOption = None,
    tolerance: ToleranceOption = None,
    level: LevelOption = None,
) -> None:
    """Describe a region: its area, outline, centre and extent."""
    (shape,) = _read([region], format, tolerance, level)
    found, area_deg2 = _region(shape, tolerance), _area_deg2(shape)
    loops = found.outline()
    facts = {
        "area_deg2": f"{area_deg2:.15g}",
        "sky_fraction": f"{area_deg2 / found.whole_sky().area_deg2:.9g}",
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
    moc_mode: MocMode = "outer",
    level: LevelOption = None,
) -> None:
    """Write a region in another format."""
    if destination is not None and output is not None:
        raise typer.BadParameter("give the file to write once")
    (found,) = _read([region], format, tolerance, level)
    _emit(found, destination or output, to, tolerance, moc_order, moc_mode)


@app.command()
def union(
    regions: Many,
    format: FormatOption = None,
    output: Output = None,
    to: OutputFormat = None,
    tolerance: ToleranceOption = None,
    moc_order: MocOrder = None,
    moc_mode: MocMode = "outer",
    level: LevelOption = None,
) -> None:
    """Write the part of the sky that is in any of the regions."""
    from htmcore.region import Region

    shapes = _read(regions, format, tolerance, level)
    result = _combined(shapes, tolerance, Region.union_all, operator.or_)
    _emit(result, output, to, tolerance, moc_order, moc_mode)


@app.command()
def intersect(
    regions: Many,
    format: FormatOption = None,
    output: Output = None,
    to: OutputFormat = None,
    tolerance: ToleranceOption = None,
    moc_order: MocOrder = None,
    moc_mode: MocMode = "outer",
    level: LevelOption = None,
) -> None:
    """Write the part of the sky that is in all of the regions."""
    from htmcore.region import Region

    shapes = _read(regions, format, tolerance, level)
    result = _combined(shapes, tolerance, Region.intersection_all, operator.and_)
    _emit(result, output, to, tolerance, moc_order, moc_mode)


@app.command()
def subtract(
    regions: Many,
    format: FormatOption = None,
    output: Output = None,
    to: OutputFormat = None,
    tolerance: ToleranceOption = None,
    moc_order: MocOrder = None,
    moc_mode: MocMode = "outer",
    level: LevelOption = None,
) -> None:
    """Write the first region less all the others."""
    if len(regions) < 2:
        raise typer.BadParameter("give a region, and at least one to take from it")
    shapes = _read(regions, format, tolerance, level)
    result = _combined(
        shapes, tolerance, lambda each: each[0] - each[0].union_all(each[1:]), operator.sub
    )
    _emit(result, output, to, tolerance, moc_order, moc_mode)


@app.command()
def cover(
    region: One,
    format: FormatOption = None,
    tolerance: ToleranceOption = None,
    max_ranges: Annotated[int, typer.Option(metavar="N", help="The most ranges to give.")] = 64,
    level: LevelOption = None,
) -> None:
    """Print, as CSV, ranges of level-20 HTM ids that hold the region. Inner ones lie within it."""
    (shape,) = _read([region], format, tolerance, level)
    ranges = shape.cover(max_ranges)
    lines = [f"{lo},{hi},{str(is_inner).lower()}" for lo, hi, is_inner in ranges.tolist()]
    typer.echo("\n".join(["lo,hi,is_inner", *lines]))
