"""The options and the output of the commands that return rows."""

from __future__ import annotations

import csv
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from htmcore.cli.common import note
from htmcore.errors import CatalogError

if TYPE_CHECKING:
    from htmcore.catalog import Result

OutputOption = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write the rows to a .csv, .ecsv, .parquet, .fits or .vot file."
        " [default: standard output]",
    ),
]
OutputFormatOption = Annotated[
    str | None,
    typer.Option(
        "--output-format",
        metavar="FORMAT",
        help="table, csv, ecsv, parquet, fits or votable."
        " [default: by the file's suffix, else table]",
    ),
]


def column_names(text: str) -> list[str]:
    """The names in a list parted by commas or line ends. Quotes guard a name with a comma."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name]


def emit(result: Result, output: Path | None, output_format: str | None) -> None:
    """Write the rows to the file or to standard output, and their count to standard error."""
    with result:
        if output is not None and str(output) != "-":
            note(f"Wrote {count_of_rows(result.write(output, output_format))} to {output}")
            return
        if output_format in ("parquet", "fits") and sys.stdout.isatty():
            raise CatalogError(f"{output_format} is a binary format: pass --output FILE")
        sys.stdout.flush()
        rows = result.write(sys.stdout.buffer, output_format)
        sys.stdout.buffer.flush()
        note(f"({count_of_rows(rows)})")


def count_of_rows(rows: int) -> str:
    return f"{rows:,} {'row' if rows == 1 else 'rows'}"
