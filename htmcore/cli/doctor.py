"""`htmcore doctor`."""

import json
from dataclasses import asdict
from typing import Annotated

import typer

from htmcore.cli.common import Dsn, note


def doctor(
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    only_sql: Annotated[
        bool, typer.Option("--sql", help="Print only the SQL that replaces Q3C, for psql.")
    ] = False,
    dsn: Dsn = None,
) -> None:
    """Check a database, and plan the switch from Q3C. It only reads; it exits with 1 on a fault."""
    from htmcore import catalog

    found = catalog.doctor(dsn=dsn)
    if only_sql:
        if found.switch_sql is None:
            note("Q3C is not installed in this database.")
        typer.echo(found.switch_sql or "", nl=False)
        return
    if as_json:
        typer.echo(json.dumps({"is_healthy": found.is_healthy, **asdict(found)}, indent=2))
    else:
        for finding in found.findings:
            typer.echo(f"{finding.severity}: {finding.subject}: {finding.problem}")
            typer.echo(f"  cure: {finding.cure}")
        if not found.findings:
            typer.echo("No faults found.")
        if found.switch_sql is not None:
            typer.echo("\n" + found.switch_sql, nl=False)
    raise typer.Exit(0 if found.is_healthy else 1)
