"""Delimited text: finding its delimiter, its header, its units and its decimal mark."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

import pyarrow as pa

from htmcore._arguments import argument
from htmcore._columns import with_notes
from htmcore._tableio.reading.angles import is_angle_unit
from htmcore._tableio.reading.lines import Lines, encoding_fault
from htmcore._tableio.reading.locate import has_position_names
from htmcore._tableio.reading.raw import UNDECLARED, RawTable, ReadOptions
from htmcore._tableio.reading.records import BLANKS, Records, looks_like_data, split_record
from htmcore._tableio.reading.source import Source
from htmcore.errors import CatalogError

_DELIMITERS = ("\t", ",", ";", "|", BLANKS)
_SAMPLE_LINES = 200
_RULE = re.compile(r"[-=+|,;:\s]*(?:--|==)[-=+|,;:\s]*")
_VIZIER_COLUMN = re.compile(r"^#Column\t(.+?)\t\(.*?\)\t(.*?)\s*(?:\[ucd=(.*?)\])?$", re.MULTILINE)
_SEXTRACTOR_COLUMN = re.compile(r"^# +(\d{1,4}) (\S+) *(.*?) *(?:\[(.*)\])? *$", re.MULTILINE)


@dataclass(frozen=True)
class _Record:
    """One of the first lines, as one delimiter splits it."""

    line: int
    next_line: int
    fields: list[str]
    is_comment: bool
    is_rule: bool


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: _Record | None
    body: list[_Record]  # The sample's records below the header, without comments.


def read(source: Source, options: ReadOptions) -> RawTable:
    lines = Lines(source, options.encoding)
    head = lines.head()
    given = options.delimiter or ("\t" if options.format == "tsv" else None)
    samples = {mark: _sample(head, mark) for mark in ([given] if given else _DELIMITERS)}
    layout = (
        _layout_by_names(samples, options, allows_numbers=False)
        or _layout_by_names(samples, options, allows_numbers=True)
        or _layout_by_shape(samples, options)
    )

    header, body = layout.header, layout.body
    if header is None:
        names = [""] * len(body[0].fields)
        fields = _numbered_fields(head, len(names))
        first_line = body[0].line
    else:
        names = header.fields
        if fault := encoding_fault("".join(names)):
            raise CatalogError(f"line {header.line}: {fault}")
        _check_title(samples[layout.delimiter], header)
        units, skipped = _rows_below_header(body)
        fields = _named_fields(head, names, units)
        first_line = [header, *body][skipped].next_line
        body = body[skipped:]

    decimal = options.decimal or _decimal_mark(body, layout.delimiter)
    width = _usual_width(body)
    if header and width and not any(names[width:]):  # Only the header ends in a delimiter.
        names, fields = names[:width], fields[:width]
    records = Records(lines, first_line, layout.delimiter, names, width)
    return RawTable(fields, records.chunks, has_decimal_commas=decimal == ",")


def _sample(head: str, delimiter: str) -> list[_Record]:
    records: list[_Record] = []
    start, line, uncommented = 0, 1, 0
    while start < len(head) and uncommented < _SAMPLE_LINES:
        end = head.index("\n", start) + 1
        text = head[start:end]
        is_comment = text.lstrip().startswith("#")
        try:
            if is_comment:
                fields = split_record(text.lstrip().lstrip("#"), 0, delimiter)[0]
            else:
                fields, end = split_record(head, start, delimiter)
        except ValueError:
            fields = [text]
        next_line = line + head.count("\n", start, end)
        if any(fields):
            is_rule = bool(_RULE.fullmatch(text[:1000]))
            records.append(_Record(line, next_line, fields, is_comment, is_rule))
            uncommented += not is_comment
        start, line = end, next_line
    return records


def _below(records: list[_Record], header: _Record) -> list[_Record]:
    return [r for r in records if r.line > header.line and not r.is_comment]


def _usual_width(records: list[_Record]) -> int:
    counts = Counter(len(record.fields) for record in records).most_common(1)
    return counts[0][0] if counts else 0


def _layout_by_names(
    samples: dict[str, list[_Record]], options: ReadOptions, *, allows_numbers: bool
) -> _Layout | None:
    """The header is the line that names the position columns, whatever stands above it.

    With `allows_numbers`, other columns may have names like 3.6.
    """

    def is_header(record: _Record) -> bool:
        names = record.fields
        is_wordy = len(names) > 1 and (allows_numbers or not looks_like_data(names))
        return is_wordy and has_position_names(names, options)

    layouts = []
    for delimiter, records in samples.items():
        plain = [record for record in records if not record.is_comment]
        first = next((i for i, record in enumerate(plain) if is_header(record)), None)
        if first is not None:  # A title may list the columns too, so take the last in a row.
            *_, header = takewhile(is_header, plain[first : first + 1 if allows_numbers else None])
        else:
            rows = [record for record in plain if looks_like_data(record.fields)]
            above = [r for r in records if r.is_comment and rows and r.line < rows[0].line]
            commented = [r for r in above if len(r.fields) == len(rows[0].fields) and is_header(r)]
            if not commented or plain[0] is not rows[0]:
                continue
            header = commented[-1]
        layouts.append(_Layout(delimiter, header, _below(records, header)))

    def has_rows(layout: _Layout) -> bool:
        return any(looks_like_data(record.fields) for record in layout.body)

    # A title in plain words may name the columns, but it has no rows that split as it does.
    for layout in layouts:
        if has_rows(layout) or layout.delimiter != BLANKS:
            return layout
    return layouts[0] if layouts and not layouts[0].body else None


def _layout_by_shape(samples: dict[str, list[_Record]], options: ReadOptions) -> _Layout:
    """With no known names, the table starts where most lines' count of fields does."""
    has_no_header = re.fullmatch(r"(?i)col\d+", options.ra or "")
    for delimiter, records in samples.items():
        plain = [record for record in records if not record.is_comment]
        if (width := _usual_width(plain)) < 2:
            continue
        for i, record in enumerate(plain):
            is_full = len(record.fields) == width
            if looks_like_data(record.fields) or (is_full and has_no_header):
                return _Layout(delimiter, None, plain[i:])
            if is_full and sum(map(bool, record.fields)) > 1:
                return _Layout(delimiter, record, plain[i + 1 :])
    raise CatalogError(
        "found no table with two or more columns:"
        f" see {argument('delimiter')} and {argument('format')}"
    )


def _check_title(records: list[_Record], header: _Record) -> None:
    """What stands above the header is skipped, so it must not be rows, as it is after `sort`."""
    for record in takewhile(lambda record: record is not header, records):
        is_full = len(record.fields) == len(header.fields)
        if is_full and not record.is_comment and looks_like_data(record.fields):
            raise CatalogError(
                f"line {record.line} looks like a row, but the header is on line {header.line}:"
                " move it down, or start it with #"
            )


def _rows_below_header(body: list[_Record]) -> tuple[list[str], int]:
    """The columns' units, and how many records they and a rule of dashes take up."""
    if not body or body[0].is_rule or set(body[0].fields) <= {"", "-"}:
        return [], min(1, len(body))
    has_rule = len(body) > 1 and body[1].is_rule
    first = body[0].fields
    if not looks_like_data(first) and (has_rule or sum(map(is_angle_unit, first)) >= 2):
        return [unit.strip("[]()") if is_angle_unit(unit) else unit for unit in first], 1 + has_rule
    return [], 0


def _named_fields(head: str, names: list[str], units: list[str]) -> list[pa.Field]:
    described = {name.strip(): notes for name, *notes in _VIZIER_COLUMN.findall(head)}
    fields = []
    for i, name in enumerate(names):
        description, ucd = described.get(name, ("", ""))
        unit = units[i] if i < len(units) else ""
        field = pa.field(name, UNDECLARED)
        fields.append(with_notes(field, unit=unit, ucd=ucd, description=description))
    return fields


def _numbered_fields(head: str, count: int) -> list[pa.Field]:
    """Source Extractor lists the columns in comments. Otherwise they are col1, col2, ..."""
    listed = {int(number): rest for number, *rest in _SEXTRACTOR_COLUMN.findall(head)}
    is_listed = 1 in listed and 2 <= len(listed) <= count
    fields = []
    for number in range(1, count + 1):
        if not is_listed:
            name, description, unit = f"col{number}", "", ""
        elif number in listed:  # The columns that it skips continue a vector.
            name, description, unit = listed[number]
        fields.append(with_notes(pa.field(name, UNDECLARED), unit=unit, description=description))
    return fields


def _decimal_mark(body: list[_Record], delimiter: str) -> str:
    """Commas, if more columns hold numbers like 1,5 than like 1.5."""
    if not any("," in field for record in body for field in record.fields):
        return "."

    def columns_like(pattern: str) -> int:
        cells = (cell for record in body for cell in enumerate(record.fields))
        return len({i for i, field in cells if re.fullmatch(pattern, field)})

    # 1,000 may be a thousand, but semicolons are the sign of a decimal comma.
    no_thousands = "" if delimiter == ";" else r"(?![-+−]?[1-9]\d{0,2},\d{3}$)"
    points = columns_like(r"[-+−]?[\d: ]*\.\d+(?:[eE][-+]?\d+)?")
    commas = columns_like(no_thousands + r"[-+−]?[\d: ]*,\d+(?:[eE][-+]?\d+)?")
    return "," if commas > points else "."
