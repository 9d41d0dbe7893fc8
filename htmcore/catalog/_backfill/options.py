"""What the caller asked of a backfill."""

from __future__ import annotations

import math
from dataclasses import dataclass

from htmcore._db import check_jobs
from htmcore.errors import InvalidValueError

_MODES = ("online", "rewrite", "index")


@dataclass(frozen=True)
class Options:
    mode: str
    jobs: int
    batch_rows: int
    rows_per_second: float | None
    overwrite: bool
    subscribers_ready: bool
    force: bool

    def __post_init__(self) -> None:
        if self.mode not in _MODES:
            raise InvalidValueError(f"mode must be one of {', '.join(_MODES)}, not {self.mode!r}")
        check_jobs(self.jobs)
        for name, value, most in (
            ("the rows in a batch", self.batch_rows, 1e9),
            ("the rate limit", self.rows_per_second, math.inf),
        ):
            if value is not None and not 0 < value <= most:
                raise InvalidValueError(f"{name} must be over 0 and at most {most:g}, not {value}")
        if self.rows_per_second is not None and self.mode != "online":
            raise InvalidValueError("only an online backfill takes a rate limit")
