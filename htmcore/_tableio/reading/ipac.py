"""IPAC tables: keywords, up to four header lines between bars, then rows of fixed width."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise, takewhile

import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import null_where, with_notes
from htmcore._tableio.reading import frames
from htmcore._tableio.reading.lines import Block, Lines, cells_between, encoding_fault
from htmcore._tableio.reading.raw import UNDECLARED, BadRow, Chunk, Place, RawTable, ReadOptions
from htmcore._tableio.reading.source import Source
from htmcore.errors import CatalogError

# A type may be cut short: "d" is double, and "da" is date.
_TYPES = {
    "integer": pa.int64(),
    "long": pa.int64(),
    "double": pa.float64(),
    "float": pa.float64(),
    "real": pa.float64(),
    "char": pa.string(),
    "date": pa.string(),
}


def read(source: Source, options: ReadOptions) -> RawTable:
    lines = Lines(source, options.encoding)
    head = lines.head().split("\n")
    keywords = len(list(takewhile(lambda line: line.strip()[:1] in ("", "\\"), head)))
    header = list(takewhile(lambda line: line.startswith("|"), head[keywords:]))
    if not header or encoding_fault("".join(header)):
        raise CatalogError(f"line {keywords + 1} is not the header of an IPAC table")
    header[0] = header[0].rstrip().removesuffix("|") + "|"
    bars = [i for i, character in enumerate(header[0]) if character == "|"]
    names, types, units, nulls = (
        [cell.strip(" -" if row < 2 else " ") for cell in line.split("|")[1:]] + [""] * len(bars)
        for row, line in enumerate([*header, "", "", ""][:4])
    )
    stated = re.findall(r"(?m)^\\([\w-]+) *= *['\"]?([^'\"\n]*)", "\n".join(head[:keywords]))
    frame = frames.from_keywords({key: value.strip() for key, value in stated})
    fields = [
        with_notes(
            pa.field(names[i], _type(types[i])), unit=units[i].strip("-"), table_frames=frame
        )
        for i in range(len(bars) - 1)
    ]

    def chunks() -> Iterator[Chunk]:
        for block in lines.blocks(keywords + len(header) + 1, len(fields)):
            yield _split(block, bars, nulls)

    return RawTable(fields, chunks)


def _type(word: str) -> pa.DataType:
    kinds = (kind for name, kind in _TYPES.items() if word and name.startswith(word.lower()))
    return next(kinds, UNDECLARED)


def _split(block: Block, bars: list[int], nulls: list[str]) -> Chunk:
    places, bad_rows = [], []
    for number, line in enumerate(block.text.split("\n"), block.first_line):
        if not line.strip() or line.startswith("\\"):
            continue
        cause = encoding_fault(line)
        padded = line.ljust(bars[-1])
        if "".join([padded[bar] for bar in bars[:-1]]).strip() or line[bars[-1] :].strip():
            cause = "a value is not between the bars of the header"
        if cause:
            bad_rows.append(BadRow(Place(number, line), cause))
        else:
            places.append(Place(number, line))

    rows = pa.array([place.text for place in places], pa.string())
    is_ascii = block.data.isascii()
    columns = []
    for (left, right), null in zip(pairwise(bars), nulls, strict=False):
        cells = pc.utf8_trim_whitespace(cells_between(rows, left + 1, right, is_ascii))
        columns.append(null_where(pc.is_in(cells, pa.array(["", null or "null"])), cells))
    return Chunk(columns, places.__getitem__, bad_rows)
