"""What becomes of a bad row: it stops the reading, or goes to the rejects file."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from typing import TextIO

from htmcore._arguments import argument
from htmcore._tableio.reading.raw import BadRow
from htmcore.errors import CatalogError


class Rejects:
    def __init__(self, file: TextIO | None, place_word: str) -> None:
        self._file = file
        self._place_word = place_word
        self._written_to = 0  # A second pass over the file meets the same rows again.
        self.count = 0
        self.first: str | None = None
        if file:
            csv.writer(file, lineterminator="\n").writerow([place_word, "cause", "text"])

    @property
    def is_tolerant(self) -> bool:
        return self._file is not None

    def restart(self) -> None:
        self.count = 0

    def add(self, rows: Iterable[BadRow]) -> None:
        for place, cause in sorted(rows):
            self.first = self.first or f"{self._place_word} {place.number}: {cause}"
            if self._file is None:
                option = argument("rejects", flag="rejects FILE")
                raise CatalogError(f"{self.first} ({option} sets such rows aside)")
            self.count += 1
            if self.count > self._written_to:
                self._written_to = self.count
                csv.writer(self._file, lineterminator="\n").writerow(
                    [place.number, cause, place.text]
                )
        if self._file:
            self._file.flush()  # A full disk must stop the load before it commits.
