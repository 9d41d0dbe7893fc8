"""`htmcore tiles`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from htmcore.cli._regions import REGION_HELP, FormatOption, region_from_argument
from htmcore.cli.common import Dsn, note, progress

# The options that each kind of source takes, beside those that all do.
_OWN_OPTIONS = {
    "image": {"planet", "frame", "extension", "interpolation", "colormap", "stretch", "limits"},
    "--region": {"planet", "format", "color"},
    "--density": {"ra", "dec", "dsn", "colormap", "stretch", "limits"},
}


def tiles(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where the pyramid goes.")
    ],
    image: Annotated[
        Path | None,
        typer.Argument(help="A FITS image, a HEALPix map, an all-sky picture or another pyramid."),
    ] = None,
    region: Annotated[
        str | None, typer.Option("--region", metavar="REGION", help=REGION_HELP)
    ] = None,
    density: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Tile the density of a table's sources.")
    ] = None,
    depth: Annotated[
        int | None, typer.Option(help="The deepest level, 0 to 20. [default: to suit the source]")
    ] = None,
    tile_format: Annotated[
        str | None,
        typer.Option(help="png, jpg or fits. [default: fits for an image of numbers, else png]"),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The name that viewers show.")] = None,
    planet: Annotated[
        bool, typer.Option("--planet", help="Tile a planet's surface: east is to the right.")
    ] = False,
    frame: Annotated[
        str | None, typer.Option(help="A picture's or HEALPix map's: icrs, galactic or ecliptic.")
    ] = None,
    extension: Annotated[
        str | None, typer.Option(help="The FITS extension's number or name.")
    ] = None,
    interpolation: Annotated[
        str | None, typer.Option(help="nearest or bilinear. [default: nearest]")
    ] = None,
    colormap: Annotated[
        str | None, typer.Option(help="A matplotlib colormap. [default: gray; magma for density]")
    ] = None,
    stretch: Annotated[
        str | None,
        typer.Option(help="linear, sqrt, asinh or log. [default: asinh; log for density]"),
    ] = None,
    limits: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The values at the ends of the colormap."),
    ] = None,
    color: Annotated[str | None, typer.Option(help="The region's, such as #ff880080.")] = None,
    format: FormatOption = None,
    ra: Annotated[str | None, typer.Option(metavar="COL", help="The table's RA column.")] = None,
    dec: Annotated[str | None, typer.Option(metavar="COL", help="The table's Dec column.")] = None,
    jobs: Annotated[int | None, typer.Option(help="Threads. [default: one for each core]")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the pyramid that is in the folder.")
    ] = False,
    dsn: Dsn = None,
) -> None:
    """Write a TOAST pyramid for WorldWide Telescope, from an image, a region or a table."""
    kinds = [
        k for k, v in zip(_OWN_OPTIONS, (image, region, density), strict=True) if v is not None
    ]
    if len(kinds) != 1:
        raise typer.BadParameter("give just one of an image, --region and --density")
    given: dict[str, Any] = {
        "planet": planet or None,
        "frame": frame,
        "extension": int(extension) if extension and extension.isdecimal() else extension,
        "interpolation": interpolation,
        "colormap": colormap,
        "stretch": stretch,
        "limits": limits,
        "color": color,
        "format": format,
        "ra": ra,
        "dec": dec,
        "dsn": dsn,
    }
    options = {key: value for key, value in given.items() if value is not None}
    if stray := sorted(options.keys() - _OWN_OPTIONS[kinds[0]]):
        raise typer.BadParameter(f"--{stray[0]} does not go with {kinds[0]}")
    reading = {key: options.pop(key) for key in ("frame", "extension", "format") if key in options}
    if tile_format is not None:
        options["format"] = tile_format

    from htmcore import sky

    with progress() as report:
        options |= {"depth": depth, "jobs": jobs, "overwrite": overwrite, "progress": report}
        if image is not None:
            source = sky.read_image(image, planet=planet, **reading)
            pyramid = sky.tile_image(source, output, name=name or image.stem, **options)
        elif region is not None:
            shape = region_from_argument(region, **reading)
            pyramid = sky.tile_region(shape, output, name=name, **options)
        else:
            pyramid = sky.tile_density(str(density), output, name=name, **options)
    note(f"wrote {pyramid.tile_count:,} tiles, down to level {pyramid.depth}")
    typer.echo(pyramid.wtml_path)
