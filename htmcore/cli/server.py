"""`htmcore server` and `htmcore psql`."""

import os
import shutil
from typing import Annotated

import typer

from htmcore import server
from htmcore.cli.common import Dsn, note

app = typer.Typer(no_args_is_help=True, help="Run the embedded PostgreSQL server.")


@app.command()
def start() -> None:
    """Start the server, creating its data on first use, and print its connection string."""
    typer.echo(server.start())


@app.command()
def stop() -> None:
    """Stop the server. Its data stays."""
    note("The server has stopped." if server.stop() else "The server was not running.")


@app.command()
def status() -> None:
    """Show whether the server runs, and where. The exit status is 3 if it does not."""
    dsn = server.running_dsn()
    typer.echo(f"state: {'running' if dsn else 'stopped'}\nhome: {server.home()}")
    if dsn is None:
        raise typer.Exit(3)
    typer.echo(f"dsn: {dsn}")


def psql(
    arguments: Annotated[list[str] | None, typer.Argument(help="Passed on to psql.")] = None,
    dsn: Dsn = None,
) -> None:
    """Open psql on the database. Other arguments go to psql: htmcore psql -c 'SELECT 1'."""
    from htmcore._db import resolve_dsn
    from htmcore.server import Installation

    # The system's psql has line editing and TLS, which the embedded one lacks.
    program = shutil.which("psql") or str(Installation.embedded().bindir / "psql")
    target = resolve_dsn(dsn)
    os.execv(program, [program, *(["--dbname", target] if target else []), *(arguments or [])])
