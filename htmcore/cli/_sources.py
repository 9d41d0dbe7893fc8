"""What `match` and `group` share: catalogues that may be tables or files, and their output."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

import typer

from htmcore.cli._output import count_of_rows, emit
from htmcore.cli.common import progress
from htmcore.errors import CatalogError, InvalidValueError

if TYPE_CHECKING:
    from collections.abc import Callable

    from htmcore._db import Progress
    from htmcore.catalog import Result

RadiusOption = Annotated[
    str, typer.Option("--radius", "-r", metavar="ANGLE", help="Such as 1arcsec or 2arcmin.")
]
ParamOption = Annotated[
    list[str] | None,
    typer.Option(metavar="VALUE", help="The value of the next %s in --where. Repeatable."),
]
IntoOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Store the rows in this new table.")
]


def _is_file(text: str) -> bool:
    """Or a folder, as of Parquet files or a HATS catalogue."""
    return os.access(text, os.F_OK)


def tables_or_files(texts: list[str], dsn: str | None) -> list[str | Path | BinaryIO]:
    """If all are files with a suffix or a folder, and no server is named, none is asked."""
    from htmcore._db import connect, optional_table

    if texts.count("-") > 1:
        raise InvalidValueError("only one catalogue can come from standard input")
    if dsn is None and all(t == "-" or (_is_file(t) and set(t) & set("./")) for t in texts):
        return [sys.stdin.buffer if text == "-" else Path(text) for text in texts]
    sources: list[str | Path | BinaryIO] = []
    with connect(dsn) as conn:
        for text in texts:
            table = text != "-" and optional_table(conn, text)
            # The catalogue to look in is a table wherever it can be, and so is a folder's name.
            if table and _is_file(text) and not Path(text).is_dir() and not sources:
                raise CatalogError(
                    f"{text!r} is both a file and a table: write ./{text} or {table}"
                )
            if not table and not _is_file(text) and text != "-":
                raise CatalogError(f"there is no file or table {text!r}")
            sources.append(text if table else sys.stdin.buffer if text == "-" else Path(text))
    return sources


def given(**read_options: Any) -> dict[str, Any]:
    return {name: value for name, value in read_options.items() if value}


@contextmanager
def delivery(
    into: str | None, output: Path | None, output_format: str | None
) -> Iterator[tuple[Progress, Callable[[Result | int], None]]]:
    """Yields the job's progress report, and the function that takes its outcome."""
    if into is not None and (output is not None or output_format is not None):
        raise InvalidValueError("--into stores the rows in a table, so it takes no --output")
    with ExitStack() as bars:

        def deliver(found: Result | int) -> None:
            if output is None:
                bars.close()  # They would be drawn among the rows.
            if isinstance(found, int):
                typer.echo(f"Stored {count_of_rows(found)} in {into}")
            else:
                emit(found, output, output_format)

        yield bars.enter_context(progress()), deliver
