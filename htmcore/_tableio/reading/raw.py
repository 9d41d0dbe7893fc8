"""What the reader of each format is given, and what it gives."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from htmcore._arguments import argument, position_arguments
from htmcore._columns import width_factor
from htmcore.errors import CatalogWarning, InvalidValueError

FORMATS = ("csv", "tsv", "ecsv", "ipac", "fits", "votable", "parquet")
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
    """A field's notes may be "unit", "ucd", "description", and "frame" where it is not ICRS."""

    fields: list[pa.Field]
    chunks: Callable[[], Iterator[Chunk]]  # Each call starts again from the first row.
    place_word: str = "line"
    has_decimal_commas: bool = False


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


def frame_note(system: object, equinox: object) -> str:
    """What to call a stated equatorial frame if it is far from ICRS; else empty."""
    year = re.search(r"\d{4}(?:\.\d+)?", str(equinox))
    if "fk4" in str(system).lower():
        return "FK4"
    if year and float(year[0]) != 2000 and str(system).lower() != "icrs":
        return f"equinox {year[0]}"
    return ""
