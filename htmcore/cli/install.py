"""`htmcore install`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from htmcore.cli.common import note
from htmcore.errors import ServerError


def install(
    pg_config: Annotated[
        str,
        typer.Option(metavar="PATH", envvar="PG_CONFIG", help="The pg_config of your server."),
    ] = "pg_config",
    destdir: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Put the files under this folder, for packaging."),
    ] = None,
) -> None:
    """Build the extension for your own PostgreSQL 14-18, and install it there.

    Run it on the server's host. It needs a C compiler and the server's headers, and prints the
    files that it wrote.
    """
    from htmcore.server import install_extensions

    program = shutil.which(pg_config)
    if program is None:
        raise ServerError(f"{pg_config} was not found: give your server's with --pg-config")
    for path in install_extensions(Path(program), destdir):
        typer.echo(path)
    note("Now run CREATE EXTENSION htm in each database that is to use it.")
