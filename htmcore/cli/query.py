"""`htmcore query`: run ADQL."""

import sys
from typing import Annotated

import typer

from htmcore.cli._output import OutputFormatOption, OutputOption, emit
from htmcore.cli._regions import is_file
from htmcore.cli.common import Dsn


def query(
    adql: Annotated[
        str,
        typer.Option(
            "--adql",
            metavar="QUERY",
            help="The query, a file that holds it, or - for standard input.",
        ),
    ],
    print_sql: Annotated[
        bool, typer.Option("--print-sql", help="Print the SQL, and do not run it.")
    ] = False,
    output: OutputOption = None,
    output_format: OutputFormatOption = None,
    dsn: Dsn = None,
) -> None:
    """Run an ADQL 2.1 query, read-only. Its geometry uses the indexes."""
    from htmcore.catalog import adql_to_sql, query_adql
    from htmcore.formats import MAX_TEXT_BYTES, decode, open_file, read_within

    if adql == "-":
        adql = decode(sys.stdin.buffer.read())
    elif is_file(adql):
        with open_file(adql) as file:
            adql = decode(read_within(file, MAX_TEXT_BYTES))
    if print_sql:
        typer.echo(adql_to_sql(adql, dsn=dsn) + ";")
    else:
        emit(query_adql(adql, dsn=dsn), output, output_format)
