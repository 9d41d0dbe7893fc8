"""Splitting delimited text into rows: by Arrow where it is regular, else line by line."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from htmcore._tableio.reading.lines import Block, Lines, encoding_fault
from htmcore._tableio.reading.raw import BadRow, Chunk, Place, warn

BLANKS = " "  # As a delimiter, it means any run of spaces and tabs.

_MAX_QUOTED_BYTES = 4 << 20
_OPEN_QUOTE = re.compile(r'[ \t]*"(?:[^"]++|"")*+\Z')
_TRUNCATION = re.compile(r"#INFO\s.*(?:OVERFLOW|truncated result)")  # As VizieR ends a file.
_NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[-+\d.,:eE hmsd°'\"′″]*")


class UnclosedQuoteError(ValueError):
    pass


def looks_like_data(fields: Sequence[str]) -> bool:
    """A row has at least its two coordinates; a title or a header has no such pair."""
    return sum(bool(_NUMBER_LIKE.fullmatch(field)) for field in fields) >= 2


@cache
def _field_pattern(delimiter: str) -> re.Pattern[str]:
    """A quote is special only at the start of a field: 12°30'15" needs no escaping."""
    if delimiter == BLANKS:
        return re.compile(
            r'[ \t]*+(?:"((?:[^"]++|"")*+)"|(?!")([^ \t\n]*+))(?:[ \t]*+(\n)|[ \t])',
        )
    mark = re.escape(delimiter)
    return re.compile(rf' *+(?:"((?:[^"]++|"")*+)" *+|(?!")([^{mark}\n]*+))(?:(\n)|{mark})')


def split_record(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """The trimmed fields of the record at `start`, and where the next begins.

    Raises ValueError if its quotes are wrong.
    """
    end = text.index("\n", start)
    line = text[start:end]
    if '"' not in line:
        fields = line.split() if delimiter == BLANKS else line.split(delimiter)
        return [field.strip() for field in fields], end + 1
    pattern = _field_pattern(delimiter)
    fields = []
    while found := pattern.match(text, start):
        quoted, plain, line_end = found.groups()
        fields.append((plain if quoted is None else quoted.replace('""', '"')).strip())
        start = found.end()
        if line_end:
            return fields, start
    if _OPEN_QUOTE.match(text, start):
        raise UnclosedQuoteError(f"the quote that opens field {len(fields) + 1} is never closed")
    raise ValueError(f"field {len(fields) + 1} opens with a quote, but does not end with one")


class Records:
    """The rows below a header. Blank rows, comments and repeats of the header are not rows.

    `padded_width` is the usual count of fields, where rows end in spare delimiters. In just one
    row, a spare field more likely means that a stray delimiter has shifted the values.

    With `keeps_empty_rows`, only a line of white space is blank: `,,` and `"" ""` are rows.
    """

    def __init__(
        self,
        lines: Lines,
        first_line: int,
        delimiter: str,
        names: Sequence[str],
        padded_width: int = 0,
        *,
        keeps_empty_rows: bool = False,
    ) -> None:
        self._lines = lines
        self._first_line = first_line
        self._delimiter = delimiter
        self._names = list(names)
        self._widths = {len(names), max(len(names), padded_width)}
        self._keeps_empty_rows = keeps_empty_rows
        self._warnings: set[str] = set()

    def chunks(self) -> Iterator[Chunk]:
        rest = None  # A record that a quoted line end has carried past the end of its block.
        for block in self._lines.blocks(self._first_line, len(self._names)):
            if rest:
                block = Block(rest.data + block.data, rest.first_line)
            if columns := self._split_regular(block.data):
                chunk, rest = self._lazily_located(columns, block), None
            else:
                chunk, rest = self._split_any(block, is_last=False)
            yield chunk
        if rest:
            yield self._split_any(rest, is_last=True)[0]

    def _lazily_located(self, columns: list[pa.Array], block: Block) -> Chunk:
        again = cache(lambda: self._split_any(block, is_last=True)[0])
        return Chunk(columns, lambda row: again().locate(row))

    def _split_regular(self, data: bytes) -> list[pa.Array] | None:
        """The columns that `_split_any` would give, but for padding; or None if in any doubt."""
        has_quotes = b'"' in data
        try:
            if self._delimiter == BLANKS:
                columns = None if has_quotes else self._split_blanks(data)
            elif has_quotes and not self._has_regular_quotes(data):
                columns = None
            else:
                columns = self._split_marks(data)
        except pa.ArrowInvalid:
            return None
        return None if columns is None or self._may_hold_other_lines(columns) else columns

    def _split_marks(self, data: bytes) -> list[pa.Array]:
        names = [str(i) for i in range(len(self._names))]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=len(data) + 1, use_threads=False
            ),
            pyarrow.csv.ParseOptions(delimiter=self._delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=not data.isascii(),
            ),
        )
        return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]

    def _split_blanks(self, data: bytes) -> list[pa.Array] | None:
        lines = pc.split_pattern(pa.array([data]).cast(pa.string()), "\n").flatten()
        lines = pc.utf8_trim_whitespace(lines)
        rows = pc.utf8_split_whitespace(lines.filter(pc.not_equal(lines, "")))
        count = len(self._names)
        if not pc.all(pc.equal(pc.list_value_length(rows), count)).as_py():
            return None
        fields = rows.flatten()
        return [fields.take(np.arange(i, len(fields), count)) for i in range(count)]

    def _has_regular_quotes(self, data: bytes) -> bool:
        """Whether all quotes come in pairs, on one line, around whole fields."""
        text = np.frombuffer(data, np.uint8)
        quotes = np.flatnonzero(text == ord('"'))
        is_border = np.zeros(256, bool)
        is_border[list(f'"\n{self._delimiter}'.encode())] = True
        # Before the first byte comes, by numpy's wrapping, the final line end.
        return bool(
            len(quotes) % 2 == 0
            and is_border[text[quotes[::2] - 1]].all()
            and is_border[text[quotes[1::2] + 1]].all()
            and not (np.searchsorted(quotes, np.flatnonzero(text == ord("\n"))) % 2).any()
        )

    def _may_hold_other_lines(self, columns: list[pa.Array]) -> bool:
        first = pc.utf8_trim_whitespace(columns[0])
        if pc.any(pc.or_(pc.starts_with(first, "#"), pc.equal(first, self._names[0]))).as_py():
            return True
        is_blank = pc.equal(first, "").fill_null(True)
        for column in columns[1:]:
            if not pc.any(is_blank).as_py():
                return False
            is_blank = pc.and_(
                is_blank, pc.equal(pc.utf8_trim_whitespace(column), "").fill_null(True)
            )
        return bool(pc.any(is_blank).as_py())

    def _is_row(self, fields: Sequence[str]) -> bool:
        return len(fields) in self._widths and looks_like_data(fields)

    def _is_comment(self, text: str, line: int) -> bool:
        """A name may start with #, so a line that has the form of a whole row is one."""
        if not text.lstrip().startswith("#"):
            return False
        if _TRUNCATION.match(text):
            self._warn_once("the file says that its service cut the rows short")
        try:
            if not self._is_row(split_record(text, 0, self._delimiter)[0]):
                return True
        except ValueError:
            return True
        self._warn_once("line {} starts with #, but has the form of a row, so is loaded", line)
        return False

    def _warn_once(self, message: str, *values: object) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            warn(message.format(*values))

    def _is_several_rows(self, record: str) -> bool:
        """Whether stray quotes, such as ditto marks, have joined lines that are whole rows."""
        first, *others = (
            self._is_row(split_record(line + "\n", 0, self._delimiter)[0])
            for line in record.replace('"', "'").split("\n")
        )
        return first and any(others)

    def _split_any(self, block: Block, *, is_last: bool) -> tuple[Chunk, Block | None]:
        text, count = block.text, len(self._names)
        rows, places, bad_rows = [], [], []
        start, line, rest = 0, block.first_line, None
        while start < len(text):
            fields: list[str] = []
            cause, line_end = None, text.index("\n", start) + 1
            if self._is_comment(text[start:line_end], line):
                start, line = line_end, line + 1
                continue
            try:
                fields, end = split_record(text, start, self._delimiter)
                if end > line_end and self._is_several_rows(text[start : end - 1]):
                    raise ValueError("a quote takes in the next lines, which look like rows")
            except ValueError as error:
                may_close = not is_last and len(text) - start < _MAX_QUOTED_BYTES
                if may_close and isinstance(error, UnclosedQuoteError):
                    rest = Block(text[start:].encode(errors="surrogateescape"), line)
                    break
                cause, end = str(error), line_end
            place = Place(line, text[start : end - 1])
            start, line = end, line + 1 + place.text.count("\n")

            is_blank = not (place.text.strip() if self._keeps_empty_rows else any(fields))
            if not cause and (is_blank or fields == self._names):
                continue
            if not cause and (len(fields) not in self._widths or any(fields[count:])):
                found = f"{len(fields)} field{'s' * (len(fields) != 1)}"
                cause = f"it has {found}, but the table has {count} columns"
            if cause := cause or encoding_fault(place.text):
                bad_rows.append(BadRow(place, cause))
            else:
                rows.append(fields)
                places.append(place)
        columns = [pa.array([row[i] or None for row in rows], pa.string()) for i in range(count)]
        return Chunk(columns, places.__getitem__, bad_rows), rest
