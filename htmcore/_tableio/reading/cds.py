"""Tables of fixed width under a byte-by-byte description, by CDS's standard for catalogues.

The description heads a journal's machine-readable table, or is in a ReadMe beside the file.
astropy's reader of these holds every row, and cannot name a bad one.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatch
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._columns import is_number, null_where, with_notes
from htmcore._compression import without_compression_suffix
from htmcore._tableio.reading.lines import Block, Lines, cells_between, encoding_fault
from htmcore._tableio.reading.raw import BadRow, Chunk, Place, RawTable, ReadOptions, warn
from htmcore._tableio.reading.source import Source
from htmcore._tableio.reading.values import trimmed, without_marker
from htmcore.errors import CatalogError

_MAX_README_BYTES = 4 << 20
_MAX_COLUMNS = 2000
_TITLE = re.compile(r"(?i)\s*Byte-(?:by|per)-byte Description(?: of(?: files?)?)?\s*:?(.*)")
_RULE = re.compile(r"\s*(?:-{20,}|={20,})\s*")
_COLUMN = re.compile(
    r"(?i) {0,8}(\d+)(?:\s*-\s*(\d+))?\s+(\d*)([AIFED])(\d+)(?:\.\d+)?\s+(\S+)\s+(\S+)\s*(.*)"
)
_SKIPPED_BYTES = re.compile(r"\s*\d+(?:\s*-\s*\d+)?\s+\d*X\d*\s.*")
# Before the words: a mark for a note, the limits, the null value, and the order.
_MARKS = re.compile(
    r"\*?\s*(?:[][][^][]*[][](?=\s*\?)|[][][-+\d.eE/, ]*[][](?<!\d\.\d\]))?\s*"
    r"(?:\?(?:=(?P<null>\S*))?|!)?(?:[-+]=?(?=\s|$))?\s*"
)
_PROSE = re.compile(r"\s*(?:Notes?\b|\(End\)|[A-Z][a-z]+(?: [A-Za-z]+)*:)")


@dataclass(frozen=True)
class _Column:
    field: pa.Field
    start: int
    end: int
    null: str


def description_beside(source: Source) -> tuple[list[str], int | None] | None:
    """The lines of a ReadMe from this file's description on, and the rows that it promises."""
    if source.path is None:
        return None
    name = without_compression_suffix(source.path.name).lower()
    whole = re.sub(r"\.\d+$", "", name)  # A large table comes in parts: main.dat.00
    for spelling in (
        "ReadMe",
        "README",
        "readme",
        "Readme",
        "ReadMe.txt",
        "README.txt",
        "readme.txt",
    ):
        path = source.path.with_name(spelling)
        try:
            if not path.is_file() or path.stat().st_size > _MAX_README_BYTES:
                continue
            data = path.read_bytes()
        except OSError:
            continue
        text = data.decode(
            "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8", "replace"
        )
        lines = text.splitlines()
        for i, line in enumerate(lines):
            if title := _TITLE.match(line):
                more = next((j for j in range(i, len(lines)) if _RULE.fullmatch(lines[j])), i)
                files = re.split(r"[,\s]+", " ".join([title[1], *lines[i + 1 : more]]).lower())
                patterns = map(without_compression_suffix, filter(None, files))
                if any(fnmatch(name, p) or whole in (p, f"{p}.dat") for p in patterns):
                    rows = re.search(rf"(?im)^\s*{re.escape(name)}\s+\d+\s+(\d+)\s", text)
                    return lines[i:], int(rows[1]) if rows else None
    return None


def read(source: Source, options: ReadOptions) -> RawTable:
    lines = Lines(source, options.encoding)
    head = lines.head().split("\n")
    titles = [i for i, line in enumerate(head) if _TITLE.match(line)]
    if titles:
        columns, used = _columns(head[titles[0] :])
        first_line, promised = _first_row(head, titles[0] + used) + 1, None
        if len(titles) > 1 or any(line.startswith("(End)") for line in head[first_line - 1 :][:1]):
            raise CatalogError("this is a ReadMe: load one of the tables that it describes")
    elif beside := description_beside(source):
        columns, first_line, promised = _columns(beside[0])[0], 1, beside[1]
    else:
        raise CatalogError("neither the file nor a ReadMe beside it describes its bytes")

    def chunks() -> Iterator[Chunk]:
        nonlocal promised
        rows = 0
        for block in lines.blocks(first_line, len(columns)):
            chunk = _split(block, columns)
            rows += len(chunk.columns[0]) + len(chunk.bad_rows)
            yield chunk
        if promised not in (None, rows):
            warn(f"{source.name} has {rows:,} rows, but its ReadMe says {promised:,}")
        promised = None

    return RawTable([column.field for column in columns], chunks)


def _columns(lines: list[str]) -> tuple[list[_Column], int]:
    """The columns that are described from the first line on, and how many lines that takes."""
    entries: list[list[str]] = []
    used = 0
    for used, line in enumerate(lines, start=1):  # noqa: B007
        line = line.encode(errors="replace").decode()
        if found := _COLUMN.fullmatch(line.expandtabs().rstrip()):
            entries.append(list(found.groups("")))
        elif entries and _RULE.fullmatch(line):
            break
        elif entries and not _SKIPPED_BYTES.fullmatch(line):
            if re.match(r" {0,4}\d+ *- *\d+ ", line):
                raise CatalogError(f"cannot read the description {line.strip()!r}")
            entries[-1][-1] += f" {line.strip()}"
    if not entries:
        raise CatalogError("the byte-by-byte description lists no column")
    return [column for entry in entries for column in _described(*entry)], used


def _described(*entry: str) -> Iterator[_Column]:
    """A format with a count, such as 3F6.2, gives that many columns."""
    first, last, count, code, digits, unit, label, words = entry
    start, end, repeat = int(first) - 1, int(last or first), int(count or 1)
    if not 0 <= start < end < 1 << 24 or not 0 < repeat <= min(_MAX_COLUMNS, end - start):
        raise CatalogError(f'the bytes of column "{label}" are not valid: {first}-{last}')
    kind = {"A": pa.string(), "I": pa.int64()}.get(code.upper(), pa.float64())
    if kind == pa.int64() and int(digits) > 19:
        kind = pa.decimal128(38, 0)
    marks = _MARKS.match(words)
    assert marks
    width = (end - start) // repeat
    for i in range(repeat):
        name = "" if not label.strip("-") else f"{label}_{i + 1}" if repeat > 1 else label
        field = with_notes(
            pa.field(name, kind),
            unit=unit if unit.strip("-") else None,
            description=words[marks.end() :],
        )
        null = (marks["null"] or "").strip("\"'")
        yield _Column(field, start + i * width, start + (i + 1) * width, null)


def _first_row(head: list[str], start: int) -> int:
    """Past the notes, each section of which ends in a rule."""
    rules = [i for i in range(start, len(head)) if _RULE.fullmatch(head[i])]
    for rule in rules:
        first = next((line for line in head[start:rule] if line.strip()), None)
        if first and not _PROSE.match(first):
            break
        start = rule + 1
    return start


def _split(block: Block, columns: list[_Column]) -> Chunk:
    places, bad_rows = [], []
    is_ascii = block.data.isascii()
    for number, line in enumerate(block.text.split("\n"), block.first_line):
        if not line.strip() or (line[0] in "-=" and _RULE.fullmatch(line)):
            continue
        if not is_ascii and (cause := encoding_fault(line)):
            bad_rows.append(BadRow(Place(number, line), cause))
        else:
            places.append(Place(number, line))
    rows = pa.array([place.text for place in places], pa.string())

    is_shifted = _is_shifted(rows, columns, is_ascii)
    if is_shifted.any():
        cause = "a number is not within the bytes of its column"
        bad_rows += [BadRow(places[row], cause) for row in np.flatnonzero(is_shifted)]
        places = [places[row] for row in np.flatnonzero(~is_shifted)]
        rows = rows.filter(~is_shifted)

    arrays = []
    for column in columns:
        cells = trimmed(cells_between(rows, column.start, column.end, is_ascii))
        if is_number(column.field.type):  # Any number of dashes may stand for no value.
            cells = null_where(pc.equal(pc.ascii_ltrim(cells, "-"), "").fill_null(False), cells)
        arrays.append(
            without_marker(cells, column.null, column.field.type) if column.null else cells
        )
    return Chunk(arrays, places.__getitem__, bad_rows)


def _is_shifted(
    rows: pa.Array, columns: list[_Column], is_ascii: bool
) -> np.typing.NDArray[np.bool_]:
    """Whether a number runs on into bytes of no column, which may well hold : or | or a dash."""
    is_shifted = np.zeros(len(rows), bool)
    for before, after in pairwise([None, *sorted(columns, key=lambda c: c.start), None]):
        start = max((c.end for c in columns if before and c.start <= before.start), default=0)
        if after and after.start <= start:
            continue
        tests = []
        if before and before.end == start and is_number(before.field.type):
            tests.append((start - 1, start + 1, r"^[\d.]\d$"))
        if after and is_number(after.field.type):
            tests.append((max(0, after.start - 2), after.start + 1, r"(?:\d|(?:^|\s)-)[\d.]$"))
        for first, last, pattern in tests:
            cells = cells_between(rows, first, last, is_ascii)
            is_whole = pc.equal(pc.utf8_length(cells), last - first)
            is_shifted |= np.asarray(pc.and_(is_whole, pc.match_substring_regex(cells, pattern)))
    return is_shifted
