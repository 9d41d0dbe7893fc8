"""`htmcore shard`."""

from contextlib import suppress
from typing import Annotated

import typer

from htmcore.cli.common import Dsn, note, progress
from htmcore.errors import InvalidValueError


def _refuse_passwords(servers: list[str]) -> None:
    from psycopg import ProgrammingError
    from psycopg.conninfo import conninfo_to_dict

    for server in servers:
        with suppress(ProgrammingError):  # A server's name, or a fault that is reported later.
            if "password" in conninfo_to_dict(server):
                raise InvalidValueError(
                    "other users can read a command line: put the servers' passwords in "
                    "~/.pgpass, or the file that PGPASSFILE names"
                )


def shard(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="The table to split.")],
    shards: Annotated[
        int | None, typer.Option(metavar="N", help="How many. Default: one for each server.")
    ] = None,
    server: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DSN|NAME",
            help="A server to hold shards; repeat it for each. Default: local partitions.",
        ),
    ] = None,
    like: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Use this table's ranges and servers.")
    ] = None,
    into: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Give the sharded table this name, and keep TABLE's."),
    ] = None,
    empty: Annotated[
        bool, typer.Option("--empty", help="Copy no rows: TABLE is a sample. Needs --into.")
    ] = False,
    ra: Annotated[
        str | None, typer.Option(metavar="COL", help="Right ascension, in degrees.")
    ] = None,
    dec: Annotated[str | None, typer.Option(metavar="COL", help="Declination, in degrees.")] = None,
    jobs: Annotated[int, typer.Option("--jobs", "-j", help="Shards to fill at once.")] = 4,
    dsn: Dsn = None,
) -> None:
    """Split a table into id ranges of equal row count, here or over several servers."""
    from htmcore import catalog

    _refuse_passwords(server or [])
    with progress() as report:
        done = catalog.shard(
            table,
            dsn=dsn,
            shards=shards,
            servers=server or (),
            like=like,
            into=into,
            empty=empty,
            ra=ra,
            dec=dec,
            jobs=jobs,
            progress=report,
        )
    for part in done.shards:
        ids = "no position" if part.lo is None else f"{part.lo} to {part.hi}"
        place = f"{part.table} on {part.server}" if part.server else part.table
        typer.echo(f"{ids:>32} {part.rows:>15,}  {place}")
    note(f"{done.table} is sharded. {done.original} is unchanged; drop it if you need it no more.")
