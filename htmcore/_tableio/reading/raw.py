"""What the reader of each format is given, and what it gives."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from htmcore._arguments import argument, position_arguments
from htmcore._columns import width_factor
from htmcore._tableio.reading import frames
from htmcore.errors import CatalogWarning, InvalidValueError

FORMATS = ("csv", "tsv", "ecsv", "ipac", "cds", "fits", "votable", "parquet")
CHUNK_BYTES = 2 << 20

# The declared type of a column of text whose values must tell its type.
UNDECLARED = pa.null()


@dataclass(frozen=True)
class ReadOptions:
    """What a file may fail to say. `htmcore.catalog.load` describes each."""

    format: str | None = None
    ra: str | None = None
    dec: str | None = None
    unit: str | None = None
    galactic: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    subtable: int | str | None = None
    frame: str | None = None

    @property
    def given_frame(self) -> str:
        """The frame that overrules the file's; empty if none does."""
        return frames.GALACTIC if self.galactic else frames.from_text(self.frame or "")

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("format", self.format, FORMATS),
            ("unit", self.unit, ("deg", "rad", "hour")),
            ("decimal", self.decimal, (".", ",")),
        ):
            if value is not None and value not in choices:
                listed = ", ".join(map(repr, choices))
                raise InvalidValueError(f"{argument(name)} must be one of {listed}, not {value!r}")
        if (self.ra is None) != (self.dec is None):
            raise InvalidValueError(f"pass both {position_arguments()}, or neither")
        if self.frame is not None and not frames.is_known(frames.from_text(self.frame)):
            raise InvalidValueError(
                f"{argument('frame')} must be icrs, fk5, fk4, galactic, supergalactic or ecliptic,"
                f" with any equinox after it, as in 'fk4 B1900'; not {self.frame!r}"
            )
        if self.galactic and self.frame and frames.from_text(self.frame) != frames.GALACTIC:
            raise InvalidValueError(
                f"pass {argument('galactic', True)} or {argument('frame')}, not both"
            )
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InvalidValueError(
                f"{argument('delimiter')} must be one ASCII character, not {mark!r}"
            )
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InvalidValueError(
                f"{argument('encoding')} names no known encoding: {self.encoding!r}"
            ) from None


class Place(NamedTuple):
    """Where a row is: its line in a text file, else its number from 1."""

    number: int
    text: str


class BadRow(NamedTuple):
    place: Place
    cause: str


@dataclass
class Chunk:
    """Some rows. A column has its declared type, or is text that has yet to be parsed."""

    columns: list[pa.Array]
    locate: Callable[[int], Place]
    bad_rows: Sequence[BadRow] = ()


@dataclass
class RawTable:
    """A field's notes may be "unit", "ucd", "description", and those that `frames` describes.

    The note "role" is "extra" on a column that the reader adds, and that a table may do without.
    """

    fields: list[pa.Field]
    chunks: Callable[[], Iterator[Chunk]]  # Each call starts again from the first row.
    place_word: str = "line"
    has_decimal_commas: bool = False
    position_names: tuple[str, str] | None = None  # Where the file itself names the columns.


def chunk_bytes(columns: int) -> int:
    return CHUNK_BYTES * width_factor(columns)


def numbered_chunk(columns: list[pa.Array], first_row: int) -> Chunk:
    """A chunk of a format that has no lines. Rows count from 0."""

    def locate(row: int) -> Place:
        values = (column[row].as_py() for column in columns)
        return Place(first_row + row + 1, ",".join("" if v is None else str(v) for v in values))

    return Chunk(columns, locate)


def warn(message: str) -> None:
    warnings.warn(message, CatalogWarning, stacklevel=2)
