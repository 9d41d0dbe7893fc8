"""`htmcore sectors`: cut overlapping tiles into a mask of disjoint sectors."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from htmcore.cli._regions import REGION_HELP, FormatOption, ToleranceOption, regions_from_arguments
from htmcore.cli.common import note
from htmcore.errors import ParseError

if TYPE_CHECKING:
    from htmcore.mask import Mask
    from htmcore.region import Region


def _listed_tiles(path: Path, format: str) -> tuple[list[Region], list[float]]:
    from htmcore.region import Region

    tiles, weights = [], []
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        rows = csv.DictReader(file, restval="")
        if "region" not in (rows.fieldnames or []):
            raise ParseError(f"{path} has no column named region")
        for row in rows:
            try:
                tiles.append(Region.parse(row["region"], format))
                weights.append(float(row.get("weight", 1)))
            except ValueError as error:
                raise ParseError(f"{path}, line {rows.line_num}: {error}") from None
    return tiles, weights


def _write_members(mask: Mask, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["sector", "tile"])
        writer.writerows((i, tile) for i in range(len(mask)) for tile in mask.members(i))


def sectors(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="The mangle polygon file to write."),
    ],
    regions: Annotated[
        list[str] | None,
        typer.Argument(metavar="[REGION]...", help=f"A tile of weight 1. {REGION_HELP}"),
    ] = None,
    tiles: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A CSV file of more tiles, with the columns region and, if wanted, weight.",
        ),
    ] = None,
    combine: Annotated[
        str,
        typer.Option(
            metavar="HOW", help="sum, mean, product, min, max, first or last of the weights."
        ),
    ] = "sum",
    members: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write, as CSV, the tiles over each sector. Both count from 0.",
        ),
    ] = None,
    format: FormatOption = None,
    tolerance: ToleranceOption = None,
) -> None:
    """Cut overlapping tiles into a mask of disjoint sectors, by default weighted by depth."""
    from htmcore.mask import Mask

    if not regions and tiles is None:
        raise typer.BadParameter("give some regions, or --tiles")
    given = regions_from_arguments(regions or [], format, tolerance)
    listed, weights = _listed_tiles(tiles, format or "htm") if tiles else ([], [])
    mask = Mask.from_overlaps(given + listed, [1.0] * len(given) + weights, combine)
    mask.write(output)
    if members is not None:
        _write_members(mask, members)
    note(f"Wrote {len(mask):,} sectors of {mask.areas_deg2.sum():.9g} square degrees to {output}")
