"""What an operator decides about a TAP service."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from htmcore.errors import InvalidValueError

_LIMITS = ("max_rows", "sync_seconds", "job_seconds", "job_days", "job_quota_bytes", "connections")


@dataclass(frozen=True, kw_only=True)
class TapOptions:
    """What to publish through TAP, and within which limits.

    `publish` names tables, views and whole schemas. Queries run as `role`, if there is one.
    Uploads by URL come only from `upload_hosts`, each a HOST or HOST:PORT. `max_rows` is the most
    that MAXREC can ask for. Jobs are kept in `job_folder`, by default in the user's state folder.
    """

    publish: Sequence[str]
    role: str | None = None
    max_rows: int = 100_000_000
    sync_seconds: float = 60
    job_seconds: float = 3600
    job_days: float = 7
    job_folder: str | os.PathLike[str] | None = None
    job_quota_bytes: int = 10 << 30
    upload_hosts: Sequence[str] = ()
    connections: int = 8

    def __post_init__(self) -> None:
        for name in ("publish", "upload_hosts"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        if not self.publish:
            raise InvalidValueError("TAP needs a table or a schema to publish")
        for name in _LIMITS:
            if not 0 < (limit := getattr(self, name)) < math.inf:
                what = name.removesuffix("_bytes").replace("_", " ")
                raise InvalidValueError(f"TAP's {what} must be above 0, not {limit}")
