"""`htmcore match`."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

import typer

from htmcore.cli import _reading
from htmcore.cli._arrow import import_without_pandas
from htmcore.cli._output import OutputFormatOption, OutputOption, column_names, count_of_rows, emit
from htmcore.cli.common import Dsn, progress
from htmcore.errors import CatalogError, InvalidValueError


def _table_or_file(text: str, dsn: str | None) -> str | Path | BinaryIO:
    from htmcore._db import connect, optional_table

    if text == "-":
        return sys.stdin.buffer
    with connect(dsn) as conn:
        table = optional_table(conn, text)
    is_file = os.access(text, os.F_OK) and not Path(text).is_dir()
    if table and is_file:
        raise CatalogError(f"{text!r} is both a file and a table: write ./{text} or {table}")
    if not table and not is_file:
        raise CatalogError(f"there is no file or table {text!r}")
    return text if table else Path(text)


def match(
    left: Annotated[
        str, typer.Argument(metavar="A", help="A table, a catalogue file, or - for standard input.")
    ],
    right: Annotated[str, typer.Argument(metavar="B", help="The table to look in.")],
    radius: Annotated[
        str, typer.Option("--radius", "-r", metavar="ANGLE", help="Such as 1arcsec or 2arcmin.")
    ],
    best: Annotated[bool, typer.Option("--best", help="Only each row's nearest match.")] = False,
    unmatched: Annotated[
        Literal["drop", "keep", "only"], typer.Option(help="The rows of A that have no match.")
    ] = "drop",
    into: Annotated[
        str | None, typer.Option(metavar="NAME", help="Store the rows in this new table.")
    ] = None,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    columns: Annotated[
        str | None, typer.Option(metavar="COL,COL", help="A's columns to give. Default: all.")
    ] = None,
    right_columns: Annotated[
        str | None, typer.Option(metavar="COL,COL", help="B's columns to give. Default: all.")
    ] = None,
    ra: Annotated[str | None, typer.Option(metavar="COL", help="A's right ascension.")] = None,
    dec: Annotated[str | None, typer.Option(metavar="COL", help="A's declination.")] = None,
    right_ra: Annotated[
        str | None, typer.Option(metavar="COL", help="B's right ascension.")
    ] = None,
    right_dec: Annotated[str | None, typer.Option(metavar="COL", help="B's declination.")] = None,
    unit: _reading.UnitOption = None,
    galactic: _reading.GalacticOption = False,
    format: _reading.FormatOption = None,
    subtable: _reading.SubtableOption = None,
    encoding: _reading.EncodingOption = None,
    delimiter: _reading.DelimiterOption = None,
    decimal: _reading.DecimalOption = None,
    jobs: Annotated[int, typer.Option("--jobs", "-j", help="Shards to match at once.")] = 4,
    dsn: Dsn = None,
) -> None:
    """Pair each row of A with the rows of B near it, and give their separations."""
    from htmcore import catalog

    import_without_pandas()
    if into is not None and (output is not None or output_format is not None):
        raise InvalidValueError("--into stores the rows in a table, so it takes no --output")
    read_options = {
        "unit": unit,
        "galactic": galactic,
        "format": format,
        "subtable": subtable,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
    }
    with ExitStack() as bars:
        found = catalog.match(
            _table_or_file(left, dsn),
            right,
            radius,
            into=into,
            dsn=dsn,
            best=best,
            unmatched=unmatched,
            ra=ra,
            dec=dec,
            right_ra=right_ra,
            right_dec=right_dec,
            columns=None if columns is None else column_names(columns),
            right_columns=None if right_columns is None else column_names(right_columns),
            read_options={name: value for name, value in read_options.items() if value},
            jobs=jobs,
            progress=bars.enter_context(progress()),
        )
        if output is None:
            bars.close()  # They would be drawn among the rows.
        if isinstance(found, int):
            typer.echo(f"Stored {count_of_rows(found)} in {into}")
        else:
            emit(found, output, output_format)
