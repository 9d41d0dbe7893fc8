"""The disk space that clients may fill, all together."""

import threading

from htmcore.service._tap.refusal import TapError


class Quota:
    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes, self._used_bytes = limit_bytes, 0
        self._lock = threading.Lock()

    def take(self, size: int) -> None:
        with self._lock:
            if self._used_bytes + size > self._limit_bytes:
                raise TapError(
                    f"the service's disk quota of {self._limit_bytes / 2**20:,.0f} MB is full:"
                    " ask for less, delete jobs, or try again later",
                    503,
                )
            self._used_bytes += size

    def count(self, size: int) -> None:
        """Space that is in use already, or, if negative, that has been freed."""
        with self._lock:
            self._used_bytes += size
