"""Timing, and the table of results.

A benchmark is a module of this package with `def run(bench: Bench) -> Iterator[Row]`.
"""

import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from benchmarks._database import Database, open_database
from htmcore.catalog.connection import Connection

_T = TypeVar("_T")
_SCALES = {
    "s": ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")),
    "B": ((2.0**30, "GB"), (2.0**20, "MB"), (2.0**10, "kB"), (1.0, "B")),
}


@dataclass(frozen=True)
class Row:
    """One comparison of costs, where less is better.

    `must` and `goal` are values of peer / ours, so "within 1.5 × the peer's time" is 1 / 1.5.
    `unit` is "s", "B", or a word that is printed as it stands.
    """

    work: str
    ours: float
    peer_name: str = ""
    peer: float | None = None
    must: float | None = None
    goal: float | None = None
    unit: str = "s"
    note: str = ""

    @property
    def ratio(self) -> float | None:
        return None if self.peer is None else self.peer / self.ours

    @property
    def miss(self) -> str | None:
        """In words, the lower of the two aims that the ratio falls short of."""
        for name, aim in (("MUST", self.must), ("goal", self.goal)):
            if self.ratio is not None and aim is not None and self.ratio < aim:
                return f"{name} missed: {self.work}: {_digits(self.ratio)} ×, not {_digits(aim)} ×"
        return None

    def cells(self) -> list[str]:
        peer = "" if self.peer is None else f"{self.peer_name} {_amount(self.peer, self.unit)}"
        ratio = "" if self.ratio is None else f"{_digits(self.ratio)} ×"
        return [self.work, _amount(self.ours, self.unit), peer, ratio, self.note]


def print_table(rows: Iterable[Row]) -> None:
    """Prints each row as it comes, for users. The missed aims follow on standard error."""
    headings = ["Work", "Ours", "Peer", "Peer / ours", "Note"]
    print(_table_line(headings), _table_line("---" for _ in headings), sep="\n", flush=True)
    misses = []
    for row in rows:
        print(_table_line(row.cells()), flush=True)
        if row.miss is not None:
            misses.append(row.miss)
    if misses:
        print("", *sorted(misses), sep="\n", file=sys.stderr)


def _table_line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _amount(value: float, unit: str) -> str:
    scales = _SCALES.get(unit, ((1.0, unit),))
    size, name = next((scale for scale in scales if value >= scale[0]), scales[-1])
    return f"{_digits(value / size)} {name}".strip()


def backend_clock(conn: Connection) -> Callable[[], float]:
    """A clock of the CPU seconds that a local connection's backend has used."""
    clock_id = (~conn.info.backend_pid << 3) | 2  # Linux's clock_getcpuclockid()
    return lambda: time.clock_gettime(clock_id)


@contextmanager
def on_one_core(conn: Connection) -> Iterator[None]:
    """Keeps this process and a local connection's backend on one core, where they take turns.

    On a virtual machine, waking another core can cost more than a small query, and that cost
    changes from one second to the next by more than the contenders differ.
    """
    cores, backend = sorted(os.sched_getaffinity(0)), conn.info.backend_pid
    os.sched_setaffinity(0, cores[:1])
    os.sched_setaffinity(backend, cores[:1])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
        os.sched_setaffinity(backend, cores)


class Bench:
    """What a benchmark is given. With `quick`, inputs are small and ratios only indicative."""

    def __init__(self, quick: bool, resources: ExitStack) -> None:
        self.quick = quick
        self._resources = resources

    def size(self, full: _T, quick: _T) -> _T:
        return quick if self.quick else full

    @cached_property
    def db(self) -> Database:
        """The benchmark server, which starts on first use."""
        return self._resources.enter_context(open_database(self.size(5_000_000, 200_000)))

    def race(
        self,
        contenders: Mapping[str, Callable[[], object]],
        *,
        repeats: int = 5,
        clock: Callable[[], float] = time.process_time,
        before: Callable[[str], object] | None = None,
        warm_up: bool = True,
    ) -> dict[str, float]:
        """Each contender's median seconds, over interleaved runs.

        `before(name)` runs ahead of each, untimed. The default clock is this process's CPU time.
        """
        seconds: dict[str, list[float]] = {name: [] for name in contenders}
        for lap in range(-warm_up, min(repeats, 3) if self.quick else repeats):
            for name, contender in contenders.items():
                if before is not None:
                    before(name)
                start = clock()
                contender()
                if lap >= 0:
                    seconds[name].append(clock() - start)
        return {name: statistics.median(laps) for name, laps in seconds.items()}
