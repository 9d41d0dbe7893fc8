"""`htmcore web`."""

import socket
from pathlib import Path
from typing import Annotated, Any

import typer

from htmcore.cli.common import Dsn, note

_TAP = "TAP"


def _tap_option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=_TAP)


def web(
    cone: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE", help="Serve a Simple Cone Search of this table. Repeatable."),
    ] = None,
    footprints: Annotated[
        str | None,
        typer.Option(metavar="TABLE", help="The table of footprints. [default: footprints]"),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free port.")] = 8000,
    host_name: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Answer requests to this name, as behind a proxy. Repeatable."
            " [default: on loopback, its own names; otherwise any]",
        ),
    ] = None,
    path_prefix: Annotated[
        str, typer.Option(metavar="PATH", help="The path under which a proxy offers the service.")
    ] = "",
    cors_origin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ORIGIN", help="Let this site's pages call the service; * is any. Repeatable."
        ),
    ] = None,
    max_rows: Annotated[
        int, typer.Option(help="The most rows in a reply, and TAP's default MAXREC.")
    ] = 100_000,
    max_seconds: Annotated[float, typer.Option(help="The longest that a request may take.")] = 30,
    max_request_mb: Annotated[int, typer.Option(help="The largest request.")] = 32,
    tap: Annotated[
        list[str] | None,
        _tap_option("Publish this through TAP, at /tap. Repeatable.", "TABLE_OR_SCHEMA"),
    ] = None,
    tap_role: Annotated[str | None, _tap_option("Run queries as this role.", "ROLE")] = None,
    tap_max_rows: Annotated[int, _tap_option("The most that MAXREC may ask for.")] = 100_000_000,
    tap_sync_seconds: Annotated[float, _tap_option("The time limit of a query to /sync.")] = 60,
    tap_job_seconds: Annotated[float, _tap_option("The time limit of a job.")] = 3600,
    tap_job_days: Annotated[float, _tap_option("How long a job is kept.")] = 7,
    tap_job_folder: Annotated[
        Path | None,
        _tap_option("Where jobs are kept. [default: in the user's state folder]", "FOLDER"),
    ] = None,
    tap_job_quota_mb: Annotated[int, _tap_option("The disk space of all jobs together.")] = 10_240,
    tap_upload_host: Annotated[
        list[str] | None,
        _tap_option("Fetch uploads by URL from this host. Repeatable.", "HOST[:PORT]"),
    ] = None,
    tap_connections: Annotated[int, _tap_option("The most queries to /sync at a time.")] = 8,
    dsn: Dsn = None,
) -> None:
    """Serve the footprint page, its JSON API, cone searches and TAP. The database is only read."""
    from htmcore.service import TapOptions, address_of, create_app, listen, serve, usual_host_names

    tap_options = None
    if tap:
        tap_options = TapOptions(
            publish=tap,
            role=tap_role,
            max_rows=tap_max_rows,
            sync_seconds=tap_sync_seconds,
            job_seconds=tap_job_seconds,
            job_days=tap_job_days,
            job_folder=tap_job_folder,
            job_quota_bytes=tap_job_quota_mb << 20,
            upload_hosts=tap_upload_host or (),
            connections=tap_connections,
        )
    with listen(host, port) as listener:
        # Connections inherit it. Without it, a reply's body can wait 40 ms behind its headers.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        usual_names = usual_host_names(listener)
        if host_name:
            usual_names = [name for name in usual_names if name != "*"]
        app = create_app(
            dsn,
            footprint_table=footprints,
            cone_tables=cone or (),
            max_rows=max_rows,
            max_seconds=max_seconds,
            max_request_bytes=max_request_mb << 20,
            host_names=usual_names + [name.lower() for name in host_name or ()],
            tap=tap_options,
            cors_origins=cors_origin or (),
            path_prefix=path_prefix,
        )
        address, port = address_of(listener)
        typer.echo(f"http://{address}:{port}/")
        if tap:
            note(f"TAP is at http://{address}:{port}/tap")
        note("Serving until Ctrl-C.")
        serve(app, listener)
