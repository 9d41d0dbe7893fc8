"""`htmcore load`."""

from pathlib import Path
from typing import Annotated

import typer

from htmcore.cli import _reading
from htmcore.cli._arrow import import_without_pandas
from htmcore.cli._output import count_of_rows
from htmcore.cli.common import Dsn, note, progress
from htmcore.errors import InvalidValueError


def load(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="The catalogue's file or folder, or - for standard input."
        ),
    ],
    table: Annotated[str, typer.Option("--table", "-t", metavar="NAME", help="The table to fill.")],
    append: Annotated[bool, typer.Option("--append", help="Add to an existing table.")] = False,
    replace: Annotated[bool, typer.Option("--replace", help="Replace an existing table.")] = False,
    ra: Annotated[
        str | None,
        _reading.text_option("COL", "The right ascension. Default: found by UCD or by name."),
    ] = None,
    dec: Annotated[str | None, _reading.text_option("COL", "The declination.")] = None,
    unit: _reading.UnitOption = None,
    galactic: _reading.GalacticOption = False,
    frame: _reading.FrameOption = None,
    column: Annotated[str, typer.Option(metavar="COL", help="The new id column.")] = "htmid",
    distribute_by: Annotated[
        str | None, _reading.text_option("COL", "Have Citus distribute a new table by this column.")
    ] = None,
    rejects: Annotated[
        Path | None,
        _reading.text_option("FILE", "List bad rows in this CSV file, and load the rest."),
    ] = None,
    format: _reading.FormatOption = None,
    subtable: _reading.SubtableOption = None,
    encoding: _reading.EncodingOption = None,
    delimiter: _reading.DelimiterOption = None,
    decimal: _reading.DecimalOption = None,
    dsn: Dsn = None,
) -> None:
    """Load a catalogue file into an indexed table, all or nothing.

    It reads CSV, TSV, ECSV, IPAC, CDS, FITS, VOTable and Parquet, compressed or not.
    """
    from htmcore import catalog

    import_without_pandas()
    if append and replace:
        raise InvalidValueError("pass --append or --replace, not both")
    with progress() as report:
        loaded = catalog.load(
            file,
            table,
            dsn=dsn,
            if_exists="append" if append else "replace" if replace else "fail",
            ra=ra,
            dec=dec,
            unit=unit,
            galactic=galactic,
            frame=frame,
            column=column,
            distribute_by=distribute_by,
            rejects=rejects,
            format=format,
            subtable=subtable,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            progress=report,
        )
    print(
        f"Loaded {count_of_rows(loaded.rows)} into {loaded.table},"
        f" indexed on ({loaded.ra}, {loaded.dec})"
    )
    if loaded.rows_without_position:
        unplaced = count_of_rows(loaded.rows_without_position)
        note(f"{unplaced} with a missing or impossible position got no id")
    if loaded.rows_rejected:
        note(f"{count_of_rows(loaded.rows_rejected)} set aside in {rejects}")
