"""The first rows of a result, for a terminal or a notebook."""

import html
import io
from collections.abc import Sequence

import pyarrow as pa

from htmcore._columns import is_number, note, unique_names
from htmcore._tableio import write_batches
from htmcore.catalog._frames import region_columns

SHOWN_ROWS = 10
_MAX_CELL_CHARACTERS = 60


def as_text(head: pa.Table) -> str:
    """`head` has all the rows, or else more than are shown."""
    if not head.num_columns:
        return f"<{_summary(head)}>"
    cells = pa.table([pa.array(each, pa.string()) for each in _cells(head)], head.column_names)
    for i, field in enumerate(head.schema):
        if is_number(field.type):  # which the writer aligns to the right
            cells = cells.set_column(i, field.name, head.column(i)[:SHOWN_ROWS])
    sink = io.BytesIO()
    write_batches(cells.schema, cells.combine_chunks().to_batches(), sink, "table")
    return f"<{_summary(head)}>\n{sink.getvalue().decode().rstrip()}"


def as_html(head: pa.Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    units = [note(field, "unit") for field in head.schema]
    heading = row("th", head.column_names) + (row("td", units) if any(units) else "")
    body = "".join(row("td", cells) for cells in zip(*_cells(head), strict=True))
    return f"<p>{_summary(head)}</p><table><thead>{heading}</thead><tbody>{body}</tbody></table>"


def _summary(head: pa.Table) -> str:
    if len(head) > SHOWN_ROWS:
        return f"Result: the first {SHOWN_ROWS} rows"
    return f"Result of {len(head)} {'row' if len(head) == 1 else 'rows'}"


def _cells(head: pa.Table) -> list[list[str]]:
    head = head.slice(0, SHOWN_ROWS)
    regions = region_columns(head)
    columns = []
    for name, column in zip(unique_names(head.column_names), head.columns, strict=True):
        if name in regions:
            texts = [None if value is None else repr(value) for value in regions[name]]
        else:  # Arrow prints a real in its own few digits.
            texts = (column.cast(pa.string()) if is_number(column.type) else column).to_pylist()
        columns.append([_shortened("" if text is None else str(text)) for text in texts])
    return columns


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_CELL_CHARACTERS else text[: _MAX_CELL_CHARACTERS - 1] + "…"
