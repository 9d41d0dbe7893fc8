"""`htmcore backfill`."""

from dataclasses import asdict
from typing import Annotated, Literal

import typer

from htmcore.cli._output import count_of_rows
from htmcore.cli.common import Dsn, note, progress


def backfill(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="The table, as psql names it.")],
    ra: Annotated[
        str | None,
        typer.Option(
            metavar="COL", help="Right ascension in degrees: a column, or an SQL expression."
        ),
    ] = None,
    dec: Annotated[str | None, typer.Option(metavar="COL", help="Declination, likewise.")] = None,
    column: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The id column. Default: the table's own, else htmid."),
    ] = None,
    mode: Annotated[
        Literal["online", "rewrite", "index"],
        typer.Option(
            help="online: the table stays in use. rewrite: lock it, and store it in id order. "
            "index: add only an expression index."
        ),
    ] = "online",
    jobs: Annotated[int, typer.Option("--jobs", "-j", help="Connections to each server.")] = 2,
    batch_rows: Annotated[
        int, typer.Option(metavar="N", help="The most rows in one transaction, roughly.")
    ] = 50_000,
    rate: Annotated[
        float | None, typer.Option(metavar="N", help="The most rows a second on each server.")
    ] = None,
    lock_timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Wait this long for a lock, then give way.")
    ] = 0.25,
    retry_for: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="Keep trying a lock or a lost server this long."),
    ] = 600.0,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace other values in an existing column.")
    ] = False,
    subscribers_ready: Annotated[
        bool,
        typer.Option("--subscribers-ready", help="Every logical subscriber has the column."),
    ] = False,
    force: Annotated[
        bool,
        typer.Option("--force", help="Go on although a trigger or function seems to break."),
    ] = False,
    undo: Annotated[
        bool, typer.Option("--undo", help="Drop what a backfill added, finished or not.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Run the check, print the SQL, and change nothing.")
    ] = False,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Only count the ids; exit with 1 if any is missing or wrong."
        ),
    ] = False,
    dsn: Dsn = None,
) -> None:
    """Give an existing table indexed ids. Run it again to resume."""
    from htmcore import catalog

    if verify and undo:
        raise typer.BadParameter("pass --verify or --undo, not both")
    if undo:
        with progress() as report:
            undone = catalog.undo_backfill(
                table,
                dsn=dsn,
                ra=ra,
                dec=dec,
                column=column,
                lock_timeout_s=lock_timeout,
                retry_for_s=retry_for,
                force=force,
                dry_run=dry_run,
                progress=report,
            )
        if not undone.removed:
            note(f"{undone.table} has nothing that a backfill adds.")
        else:
            dropped = f"Dropped from {undone.table}: {', '.join(undone.removed)}."
            typer.echo(undone.sql if dry_run else dropped)
        return
    if verify:
        with progress() as report:
            counts = catalog.verify_ids(
                table, dsn=dsn, ra=ra, dec=dec, column=column, jobs=jobs, progress=report
            )
        for name, count in asdict(counts).items():
            typer.echo(f"{name.replace('_', ' '):<17}{count:>15,}")
        raise typer.Exit(1 if counts.missing or counts.wrong else 0)

    with progress() as report:
        done = catalog.backfill(
            table,
            dsn=dsn,
            ra=ra,
            dec=dec,
            column=column,
            mode=mode,
            jobs=jobs,
            batch_rows=batch_rows,
            rows_per_second=rate,
            lock_timeout_s=lock_timeout,
            retry_for_s=retry_for,
            overwrite=overwrite,
            subscribers_ready=subscribers_ready,
            force=force,
            dry_run=dry_run,
            progress=report,
            notify=lambda caution: note(f"warning: {caution}"),
        )
    if done.sql is not None:
        typer.echo(done.sql)
        return
    key = f"htm_id({done.ra}, {done.dec})"
    if done.column is not None:
        key = f"{done.column} = {key}, set in {count_of_rows(done.rows_updated)}"
    typer.echo(f"{done.table} is indexed on {key}.")
    if done.rows_without_position:
        typer.echo(
            f"Rows with no possible position: {done.rows_without_position:,}. Their id is NULL."
        )
