"""`htmcore plot`."""

import math
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

import typer

from htmcore.cli._regions import REGION_HELP, FormatOption, is_file, shapes_from_arguments
from htmcore.cli.common import Dsn, note


def plot(
    regions: Annotated[
        list[str] | None, typer.Argument(metavar="[REGION]...", help=REGION_HELP)
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf file.")
    ] = Path("sky.png"),
    format: FormatOption = None,
    label: Annotated[
        list[str] | None,
        typer.Option(help="Each region's name in the legend. Repeatable. [default: its file's]"),
    ] = None,
    cover: Annotated[
        int | None,
        typer.Option(metavar="RANGES", help="Draw the trixels of a cover of about so many ranges."),
    ] = None,
    density: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Draw the density of a table's sources.")
    ] = None,
    sources: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Draw a dot for each of a table's sources.")
    ] = None,
    level: Annotated[
        int | None, typer.Option(help="The level of the density's trixels. [default: to suit]")
    ] = None,
    weights: Annotated[
        str | None, typer.Option(metavar="COL", help="Sum this column, in place of counting rows.")
    ] = None,
    mask: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Colour a mangle mask by its weights.")
    ] = None,
    contour: Annotated[
        list[float] | None,
        typer.Option(metavar="P", help="A map's credible level. Repeatable. [default: 0.5, 0.9]"),
    ] = None,
    colormap: Annotated[
        str,
        typer.Option(help="The matplotlib colormap of the density, or else of a mask or map."),
    ] = "magma",
    vmin: Annotated[float | None, typer.Option(help="The value of its lowest colour.")] = None,
    vmax: Annotated[float | None, typer.Option(help="The value of its highest colour.")] = None,
    norm: Annotated[str | None, typer.Option(help="linear or log. [default: to suit]")] = None,
    hatch: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Each region's hatching, such as //. Repeatable."),
    ] = None,
    hours: Annotated[bool, typer.Option("--hours", help="Label RA in hours.")] = False,
    projection: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Show the whole sky: mollweide, TOT, TEA, TOA or CAH."),
    ] = None,
    center: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LON LAT", help="The view's centre, in degrees of --frame."),
    ] = None,
    width: Annotated[
        float | None, typer.Option(metavar="DEG", help="Zoom in to a view this wide, up to 120.")
    ] = None,
    frame: Annotated[str, typer.Option(help="The grid's: icrs, galactic or ecliptic.")] = "icrs",
    title: Annotated[str | None, typer.Option(help="A title above the map.")] = None,
    ra: Annotated[str | None, typer.Option(metavar="COL", help="The tables' RA column.")] = None,
    dec: Annotated[str | None, typer.Option(metavar="COL", help="The tables' Dec column.")] = None,
    dsn: Dsn = None,
) -> None:
    """Draw regions, their covers, sky maps, a mask, and a table's sources or density.

    Unless a view is given, the map is zoomed to fit the regions, or else the mask or the table.
    """
    values, labels, table = regions or [], label or [], density or sources
    if not values and table is None and mask is None:
        raise typer.BadParameter("give a region, --mask, --density or --sources")
    if cover is not None and not values:
        raise typer.BadParameter("--cover needs a region")
    if len(labels) > len(values):
        raise typer.BadParameter("there are more labels than regions")
    hatches = hatch or []
    if len(hatches) > len(values):
        raise typer.BadParameter("there are more hatchings than regions")
    if weights is not None and density is None:
        raise typer.BadParameter("--weights needs --density")
    chosen = {"colormap": colormap, "vmin": vmin, "vmax": vmax, "norm": norm}
    scale: dict[str, Any] = {name: value for name, value in chosen.items() if value is not None}

    from htmcore.mask import Mask
    from htmcore.region import Region
    from htmcore.sky import (
        SkyPlot,
        check_picture_path,
        circle_round,
        cover_circle,
        framing,
        in_frame,
        table_circle,
    )
    from htmcore.skymap import SkyMap

    check_picture_path(output)
    shapes = shapes_from_arguments(values, format, None)
    maps = [each for each in shapes if isinstance(each, SkyMap) and not each.is_footprint]
    if scale.keys() - {"colormap"} and density is None and mask is None and not maps:
        raise typer.BadParameter("--vmin, --vmax and --norm need --density or --mask, or a map")
    if contour and not any(each.is_probability for each in maps):
        raise typer.BadParameter("--contour needs a map of probability")
    covered = Region.union_all(
        each if isinstance(each, Region) else each.region(0.9 if each.is_probability else None)
        for each in (shapes if cover is not None else [])
    )
    weighted = None if mask is None else Mask.read(mask)
    if projection is None and center is None:
        if cover is not None:
            circle = cover_circle(covered, cover)
        elif shapes:
            circle = circle_round(shapes, contour or ())
        elif weighted is not None:
            circle = weighted.region(-math.inf).bounding_circle()
        else:
            circle = table_circle(str(table), dsn, ra, dec)
        if width is None:
            center, width = framing(circle, frame)
        elif circle is not None:
            center = in_frame(circle[0], circle[1], frame)

    sky = SkyPlot(projection, center=center, width_deg=width, frame=frame, title=title, hours=hours)
    if density is not None:
        sky.table_density(density, dsn=dsn, ra=ra, dec=dec, level=level, weights=weights, **scale)
    if weighted is not None:
        sky.mask(weighted, **(scale if density is None else {}))
    for each in maps:
        options: dict[str, Any] = {"levels": contour} if contour else {}
        sky.sky_map(each, **options, **(scale if density is None and mask is None else {}))
    if cover is not None:
        sky.cover(covered, cover)
    labels += [Path(each).name if is_file(each) else "" for each in values[len(labels) :]]
    for shape, name, pattern in zip_longest(shapes, labels, hatches):
        if not any(shape is each for each in maps):
            sky.region(shape, label=name, hatch=pattern, fill_alpha=None if cover is None else 0)
    if sources is not None:
        sky.table_sources(sources, dsn=dsn, ra=ra, dec=dec, label=sources if shapes else None)
    sky.save(output)
    note(f"wrote {output}")
