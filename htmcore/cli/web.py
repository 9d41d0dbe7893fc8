"""`htmcore web`."""

from typing import Annotated

import typer

from htmcore.cli.common import Dsn, note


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
    max_rows: Annotated[int, typer.Option(help="The most rows in a reply.")] = 100_000,
    max_seconds: Annotated[float, typer.Option(help="The longest that a request may take.")] = 30,
    max_request_mb: Annotated[int, typer.Option(help="The largest request.")] = 32,
    dsn: Dsn = None,
) -> None:
    """Serve the footprint page, its JSON API and cone searches. The database is only read."""
    from htmcore.service import address_of, create_app, listen, serve, usual_host_names

    with listen(host, port) as listener:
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
        )
        address, port = address_of(listener)
        typer.echo(f"http://{address}:{port}/")
        note("Serving until Ctrl-C.")
        serve(app, listener)
