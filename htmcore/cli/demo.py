"""`htmcore demo`."""

import os
import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from htmcore import server
from htmcore.cli.common import note, progress


def _own_command() -> str:
    """How to call htmcore from here: `make demo` runs it from an environment that is not active."""
    program = Path(sys.argv[0])
    if program.name != "htmcore":
        return f"{shlex.quote(sys.executable)} -m htmcore"
    if shutil.which("htmcore") == str(program):
        return "htmcore"
    is_near = program.absolute().is_relative_to(Path.cwd())
    return shlex.quote(os.path.relpath(program) if is_near else str(program))


def demo(
    dsn: Annotated[
        str | None,
        typer.Option("--dsn", metavar="DSN", help="Use this database, not the embedded server."),
    ] = None,
    picture: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to save the map of the stars.")
    ] = Path("htmcore-demo.png"),
) -> None:
    """Load the Hipparcos and OpenNGC catalogues, and show some searches with their SQL.

    It makes the tables hipparcos and openngc unless they exist. It needs the extra `demo`.
    """
    from rich import box
    from rich.console import Console
    from rich.syntax import Syntax
    from rich.table import Table

    from htmcore._db import connect, resolve_dsn
    from htmcore.cli import _demo_steps

    target = server.start() if dsn is None else dsn
    with progress() as report:
        _demo_steps.prepare(target, report)

    console = Console(markup=False, highlight=False, soft_wrap=True)
    with connect(target) as conn:
        console.print(_demo_steps.summary(conn))
        for title, query in _demo_steps.QUERIES.items():
            cursor = conn.execute(query)
            table = Table(*(column.name for column in cursor.description or ()), box=box.SIMPLE)
            for row in cursor:
                table.add_row(*("" if value is None else str(value) for value in row))
            console.print(f"\n{title}\n", style="bold")
            console.print(Syntax("", "sql", theme="ansi_dark").highlight(query), end="")
            console.print(table, soft_wrap=False)
    try:
        _demo_steps.save_picture(target, picture)
    except OSError as error:
        note(f"warning: cannot save the map as {picture} ({error.strerror}): see --picture")
    else:
        console.print(f"A map of the stars and that footprint is in {picture}.")

    psql = f"{_own_command()} psql"
    if dsn is not None:
        psql += " --dsn DSN"  # not the string itself, which may hold a password
    elif resolve_dsn() != target:
        psql += f" --dsn {shlex.quote(target)}"
    if dsn is None:
        console.print(f"The server runs until: {_own_command()} server stop")
    console.print(f"To open psql on this data: {psql}", style="bold")
