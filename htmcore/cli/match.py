"""`htmcore match`."""

from typing import Annotated, Literal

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


def match(
    left: Annotated[
        str, typer.Argument(metavar="A", help="A table, a catalogue file, or - for standard input.")
    ],
    right: Annotated[str, typer.Argument(metavar="B", help="The table or file to look in.")],
    radius: RadiusOption,
    best: Annotated[bool, typer.Option("--best", help="Only each row's nearest match.")] = False,
    one_to_one: Annotated[
        bool, typer.Option("--one-to-one", help="Nearest pairs first, and no row in two.")
    ] = False,
    unmatched: Annotated[
        Literal["drop", "keep", "only"], typer.Option(help="The rows of A that have no match.")
    ] = "drop",
    right_unmatched: Annotated[
        Literal["drop", "keep", "only"], typer.Option(help="The rows of B that have no match.")
    ] = "drop",
    into: IntoOption = None,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    columns: Annotated[
        str | None, text_option("COL,COL", "A's columns to give. Default: all.")
    ] = None,
    right_columns: Annotated[
        str | None, text_option("COL,COL", "B's columns to give. Default: all.")
    ] = None,
    where: Annotated[str | None, text_option("SQL", "Only the rows of A that meet this.")] = None,
    param: ParamOption = None,
    right_where: Annotated[
        str | None, text_option("SQL", "Only the rows of B that meet this.")
    ] = None,
    right_param: Annotated[list[str] | None, text_option("VALUE", "--param for B.")] = None,
    epoch: Annotated[
        str | None, text_option("YEAR", "Move both sides by their proper motion to this epoch.")
    ] = None,
    left_epoch: Annotated[
        str | None, text_option("YEAR|COL", "The epoch of A. Default: its ref_epoch or epoch.")
    ] = None,
    right_epoch: Annotated[str | None, text_option("YEAR|COL", "The epoch of B.")] = None,
    pm: Annotated[
        str | None, text_option("COL,COL", "A's proper motion. Default: by the usual names.")
    ] = None,
    right_pm: Annotated[str | None, text_option("COL,COL", "B's proper motion.")] = None,
    error: Annotated[
        str | None, text_option("COL|ANGLE", "A's position error, such as 'ra_error mas'.")
    ] = None,
    right_error: Annotated[str | None, text_option("COL|ANGLE", "B's position error.")] = None,
    sigma: Annotated[
        float | None, text_option("N", "Pairs lie within N times their joint error. Default: 3.")
    ] = None,
    ra: Annotated[str | None, text_option("COL", "A's right ascension.")] = None,
    dec: Annotated[str | None, text_option("COL", "A's declination.")] = None,
    right_ra: Annotated[str | None, text_option("COL", "B's right ascension.")] = None,
    right_dec: Annotated[str | None, text_option("COL", "B's declination.")] = None,
    unit: _reading.UnitOption = None,
    galactic: _reading.GalacticOption = False,
    frame: _reading.FrameOption = None,
    format: _reading.FormatOption = None,
    subtable: _reading.SubtableOption = None,
    encoding: _reading.EncodingOption = None,
    delimiter: _reading.DelimiterOption = None,
    decimal: _reading.DecimalOption = None,
    right_unit: Annotated[str | None, text_option("deg|rad|hour", "--unit for B.")] = None,
    right_galactic: Annotated[
        bool, typer.Option("--right-galactic", help="--galactic for B.")
    ] = False,
    right_frame: Annotated[str | None, text_option("NAME", "--frame for B.")] = None,
    right_format: Annotated[str | None, text_option("NAME", "--format for B.")] = None,
    right_subtable: Annotated[str | None, text_option("N|NAME", "--subtable for B.")] = None,
    right_encoding: Annotated[str | None, text_option("NAME", "--encoding for B.")] = None,
    right_delimiter: Annotated[str | None, text_option("CHAR", "--delimiter for B.")] = None,
    right_decimal: Annotated[str | None, text_option(".|,", "--decimal for B.")] = None,
    jobs: Annotated[
        int, typer.Option("--jobs", "-j", help="Shards to match at once, or threads in memory.")
    ] = 4,
    dsn: Dsn = None,
) -> None:
    """Pair each row of A with the rows of B near it, and give their separations.

    Two files are matched in memory, with no server.
    """
    from htmcore import catalog

    import_without_pandas()
    with delivery(into, output, output_format) as (progress, deliver):
        a, b = tables_or_files([left, right], dsn)
        found = catalog.match(
            a,
            b,
            radius,
            into=into,
            dsn=dsn,
            best=best,
            one_to_one=one_to_one,
            unmatched=unmatched,
            right_unmatched=right_unmatched,
            ra=ra,
            dec=dec,
            right_ra=right_ra,
            right_dec=right_dec,
            columns=None if columns is None else column_names(columns),
            right_columns=None if right_columns is None else column_names(right_columns),
            where=where,
            params=param or None,
            right_where=right_where,
            right_params=right_param or None,
            epoch=epoch,
            left_epoch=left_epoch,
            right_epoch=right_epoch,
            pm=None if pm is None else column_names(pm),
            right_pm=None if right_pm is None else column_names(right_pm),
            error=error,
            right_error=right_error,
            sigma=sigma,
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
            right_read_options=given(
                unit=right_unit,
                galactic=right_galactic,
                frame=right_frame,
                format=right_format,
                subtable=right_subtable,
                encoding=right_encoding,
                delimiter="\t" if right_delimiter == r"\t" else right_delimiter,
                decimal=right_decimal,
            ),
            jobs=jobs,
            progress=progress,
        )
        deliver(found)
