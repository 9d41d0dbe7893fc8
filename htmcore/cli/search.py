"""`htmcore search`."""

from typing import Annotated

import typer

from htmcore.cli._arrow import import_without_pandas
from htmcore.cli._output import OutputFormatOption, OutputOption, column_names, emit
from htmcore.cli._regions import REGION_HELP, FormatOption, LevelOption, shape_from_argument
from htmcore.cli.common import Dsn


def search(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="A table or view.")],
    region: Annotated[str, typer.Argument(metavar="REGION", help=REGION_HELP)],
    format: FormatOption = None,
    level: LevelOption = None,
    columns: Annotated[
        list[str] | None,
        typer.Option("--columns", "-c", metavar="A,B", help="The columns to return. Default: all."),
    ] = None,
    where: Annotated[
        str | None, typer.Option(metavar="SQL", help="A condition that the rows must also meet.")
    ] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="VALUE", help="The value of the next %s in --where. Repeatable."),
    ] = None,
    limit: Annotated[int | None, typer.Option(metavar="N", help="The most rows to return.")] = None,
    ra: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The right ascension. Default: the indexed one."),
    ] = None,
    dec: Annotated[str | None, typer.Option(metavar="COL", help="The declination.")] = None,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    dsn: Dsn = None,
) -> None:
    """Print or save the rows of a table that lie in a region, a MOC or a HEALPix map.

    With --level they come best first, each with its credible level.
    """
    from htmcore import catalog

    import_without_pandas()
    names = column_names(",".join(columns or ()))
    area = shape_from_argument(region, format)
    result = catalog.search(
        table,
        area,
        dsn=dsn,
        level=level,
        columns=names,
        where=where,
        params=param or None,
        limit=limit,
        ra=ra,
        dec=dec,
    )
    emit(result, output, output_format)
