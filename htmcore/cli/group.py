"""`htmcore group`."""

from typing import Annotated

import typer

from htmcore.cli import _reading
from htmcore.cli._arrow import import_without_pandas
from htmcore.cli._output import OutputFormatOption, OutputOption, column_names
from htmcore.cli._reading import text_option
from htmcore.cli._sources import (
    IntoOption,
    ParamOption,
    RadiusOption,
    delivery,
    given,
    tables_or_files,
)
from htmcore.cli.common import Dsn


def group(
    source: Annotated[
        str, typer.Argument(metavar="A", help="A table, a catalogue file, or - for standard input.")
    ],
    radius: RadiusOption,
    into: IntoOption = None,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    columns: Annotated[
        str | None, text_option("COL,COL", "The columns to give. Default: all.")
    ] = None,
    where: Annotated[str | None, text_option("SQL", "Only the rows that meet this.")] = None,
    param: ParamOption = None,
    ra: Annotated[str | None, text_option("COL", "The right ascension.")] = None,
    dec: Annotated[str | None, text_option("COL", "The declination.")] = None,
    unit: _reading.UnitOption = None,
    galactic: _reading.GalacticOption = False,
    frame: _reading.FrameOption = None,
    format: _reading.FormatOption = None,
    subtable: _reading.SubtableOption = None,
    encoding: _reading.EncodingOption = None,
    delimiter: _reading.DelimiterOption = None,
    decimal: _reading.DecimalOption = None,
    dsn: Dsn = None,
) -> None:
    """Label the duplicates in A by friends of friends, with group_id and group_size."""
    from htmcore import catalog

    import_without_pandas()
    with delivery(into, output, output_format) as (progress, deliver):
        found = catalog.group(
            tables_or_files([source], dsn)[0],
            radius,
            into=into,
            dsn=dsn,
            ra=ra,
            dec=dec,
            columns=None if columns is None else column_names(columns),
            where=where,
            params=param or None,
            read_options=given(
                unit=unit,
                galactic=galactic,
                frame=frame,
                format=format,
                subtable=subtable,
                encoding=encoding,
                delimiter=delimiter,
                decimal=decimal,
            ),
            progress=progress,
        )
        deliver(found)
