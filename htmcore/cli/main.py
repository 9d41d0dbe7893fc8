"""The `htmcore` command: its list of commands, and how failures are reported."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from htmcore import __version__
from htmcore._arguments import spelled_as_flags
from htmcore.cli import (
    backfill,
    demo,
    doctor,
    footprint,
    group,
    install,
    load,
    match,
    plot,
    query,
    region,
    search,
    sectors,
    server,
    shard,
    tiles,
    web,
)
from htmcore.cli.common import note
from htmcore.errors import HtmError

app = typer.Typer(
    name="htmcore",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# Command modules import psycopg, pyarrow and the like inside their functions, to start fast.
app.command()(demo.demo)
app.add_typer(server.app, name="server")
app.command(context_settings={"ignore_unknown_options": True})(server.psql)
app.command()(install.install)
app.command()(load.load)
app.command()(backfill.backfill)
app.command()(search.search)
app.command()(match.match)
app.command()(group.group)
app.command()(shard.shard)
app.command()(doctor.doctor)
app.add_typer(region.app, name="region")
app.command()(sectors.sectors)
app.add_typer(footprint.app, name="footprint")
app.command()(query.query)
app.command()(plot.plot)
app.command()(tiles.tiles)
app.command()(web.web)

# The extra that brings each optional library.
_EXTRAS = {
    "matplotlib": "plot",
    **dict.fromkeys(("PIL", "astropy_healpix", "wwt_data_formats"), "tiles"),
    **dict.fromkeys(("anyio", "fastapi", "fastapi_offline", "pydantic", "uvicorn"), "web"),
}


def _print_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"htmcore {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Show the version and exit."),
    ] = False,
) -> None:
    """Index sky catalogues in PostgreSQL, search them, and work with regions on the sphere."""


def _explain(error: Exception) -> str | None:
    """The message for a failure that the user can mend, or None for a fault of ours."""
    psycopg = sys.modules.get("psycopg")
    if psycopg is not None and isinstance(error, psycopg.Error):
        from htmcore._db import one_line

        return one_line(error)
    if isinstance(error, OSError) and error.strerror and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ModuleNotFoundError) and (extra := _EXTRAS.get(error.name or "")):
        return f"{error.name} is missing: in htmcore's folder, run pip install '.[{extra}]'"
    if isinstance(error, UnicodeEncodeError):
        return f"cannot write {error.object[error.start : error.end]!a} as {error.encoding}"
    if isinstance(error, HtmError | OSError):
        return str(error)
    return "out of memory" if isinstance(error, MemoryError) else None


def _describe_fault(error: Exception) -> str:
    return (
        f"internal error: {type(error).__name__}: {error}; please report it, with what the"
        " command prints when HTMCORE_TRACEBACK=1 is set"
    )


def main(arguments: Sequence[str] | None = None) -> None:
    """Runs a command. It always ends by raising SystemExit."""
    try:
        try:
            with warnings.catch_warnings(), spelled_as_flags():
                warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
                app(arguments, prog_name="htmcore")
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes again at exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        if os.environ.get("HTMCORE_TRACEBACK"):
            raise
        with spelled_as_flags():
            explanation = _explain(error)
        message = _describe_fault(error) if explanation is None else explanation
        note("htmcore: " + " ".join(line.strip() for line in message.splitlines()))
        sys.exit(os.EX_SOFTWARE if explanation is None else 1)
