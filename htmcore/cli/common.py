"""Options and output that several commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

Dsn = Annotated[
    str | None,
    typer.Option(
        "--dsn",
        metavar="DSN",
        help="Connection string or URL. Default: libpq's PG* variables, else the embedded server.",
    ),
]


def note(message: str) -> None:
    """Prints a line for the user on standard error, which keeps standard output for results."""
    typer.echo(message, err=True)


@contextmanager
def progress() -> Iterator[Callable[[str, float, float | None], None]]:
    """Yields `report(stage, done, total)`, which draws a bar for each stage on standard error.

    `total` is None while it is unknown. Nothing is drawn unless standard error is a terminal.
    """
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=console,
        disable=not console.is_terminal,
        redirect_stdout=False,
    )
    tasks: dict[str, bars.TaskID] = {}

    def finish_open_ended() -> None:
        for task in display.tasks:
            if task.total is None:
                display.update(task.id, total=1, completed=1)

    def report(stage: str, done: float, total: float | None) -> None:
        if stage not in tasks:
            finish_open_ended()
            tasks[stage] = display.add_task(stage, total=total)
        display.update(tasks[stage], completed=done, total=total)

    with display:
        yield report
        finish_open_ended()
