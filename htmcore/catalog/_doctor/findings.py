"""What the doctor reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with a database, or worth knowing, and what to do about it."""

    #: An error loses rows or refuses writes. A warning makes searches slow. A note is advice.
    severity: Literal["error", "warning", "note"]
    kind: str  #: A fixed word for programs, such as "invalid_index".
    subject: str  #: The extension, table, index, view or function.
    problem: str
    cure: str  #: A statement or a command.


@dataclass(frozen=True)
class Diagnosis:
    """The findings, worst first."""

    findings: tuple[Finding, ...]
    #: A script for psql that replaces Q3C by htm_q3c, where Q3C is installed.
    switch_sql: str | None

    @property
    def is_healthy(self) -> bool:
        """Whether there is nothing worse than a note."""
        return all(finding.severity == "note" for finding in self.findings)
