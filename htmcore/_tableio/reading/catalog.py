"""A file's rows with clean names, settled types and positions in degrees."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from htmcore._arguments import argument
from htmcore._columns import null_where, type_name, unique_names, with_notes
from htmcore._compression import refusing_damage
from htmcore._prefetch import prefetched
from htmcore._tableio.reading import masks, memory, names, positions, values
from htmcore._tableio.reading.angles import to_degrees
from htmcore._tableio.reading.raw import UNDECLARED, BadRow, Chunk, RawTable, ReadOptions, warn
from htmcore._tableio.reading.rejects import Rejects
from htmcore._tableio.reading.source import CatalogSource, Source
from htmcore.errors import CatalogError, InvalidValueError

T = TypeVar("T")

_MAX_COLUMNS = 1597  # PostgreSQL allows 1,600, and a load adds up to three.
_SHOWN_CHARACTERS = 60
_HOPELESS_VALUES = 200  # So many bad values with no good one between mean a wrong column.


class _TypesWidenedError(Exception):
    """The batches so far have narrower types than the file needs."""


@contextmanager
def open_catalog(
    source: CatalogSource,
    options: ReadOptions | None = None,
    rejects: str | os.PathLike[str] | None = None,
    progress: Callable[[str, float, float | None], None] | None = None,
) -> Iterator[Catalog]:
    """Read a file's header, and find its position columns.

    A bad row raises CatalogError, unless `rejects` names a file to list such rows in.
    """
    options = options or ReadOptions()
    with ExitStack() as stack:
        file = None
        if isinstance(source, str | os.PathLike) or hasattr(source, "seekable"):
            file = Source(source, stack)
        with _errors_with_file_name(file):
            if file is None:
                table = memory.read(source)
            else:
                format = (options.format or file.detect_format()).replace("tsv", "csv")
                table = import_module(f"{__package__}.{format}").read(file, options)
            table = masks.applied(table)
            listing = None
            if rejects is not None:
                if file and file.is_file(Path(rejects)):
                    raise InvalidValueError(
                        f"{argument('rejects')} names the file that is being loaded"
                    )
                listing = stack.enter_context(
                    Path(rejects).open("w", encoding="utf-8", errors="backslashreplace", newline="")
                )
            catalog = Catalog(table, options, Rejects(listing, table.place_word), file, progress)
        with closing(catalog):
            yield catalog


@contextmanager
def _errors_with_file_name(source: Source | None) -> Iterator[None]:
    """Put the file's name before the message of any fault in it."""
    prefix = f"{source.name}: " if source else ""
    try:
        with refusing_damage(lambda cause: CatalogError(f"it is damaged or cut short ({cause})")):
            yield
    except CatalogError as error:
        raise CatalogError(f"{prefix}{error}") from None


class Catalog:
    """The rows of one file. `ra` and `dec` name the columns that hold ICRS degrees."""

    def __init__(
        self,
        table: RawTable,
        options: ReadOptions,
        rejects: Rejects,
        source: Source | None,
        progress: Callable[[str, float, float | None], None] | None,
    ) -> None:
        if len(table.fields) > _MAX_COLUMNS:
            raise CatalogError(f"{len(table.fields)} columns are over the limit of {_MAX_COLUMNS}")
        self._table, self._options, self._rejects = table, options, rejects
        self._source, self._progress = source, progress
        self._axes = names.find_positions(table.fields, options)
        self._units = [
            positions.unit_degrees(table.fields[i], options, is_first=i == self._axes[0])
            for i in self._axes
        ]
        if not options.galactic and (frame := names.foreign_frame(table.fields[self._axes[0]])):
            warn(f"the position is in {frame}, and is loaded as it is")
        self._fields = self._table_fields()
        self._place = (len(table.fields), len(table.fields) + 1) if options.galactic else self._axes
        self.ra, self.dec = (self._fields[i].name for i in self._place)
        self._finders = {
            i: values.TypeFinder(table.has_decimal_commas)
            for i, field in enumerate(self._fields)
            if field.type == UNDECLARED
        }
        self._numerics: Collection[str] = ()
        self._has_read_all = False
        self._chunks: Generator[Chunk, None, None] | None = None

    @property
    def names(self) -> list[str]:
        """The columns' names, known without reading. A nameless, empty one is not in `schema`."""
        return [field.name for field in self._fields]

    @property
    def rows_rejected(self) -> int:
        return self._rejects.count

    @property
    def schema(self) -> pa.Schema:
        """For text with no declared types, the first use reads the whole file."""
        if self._finders and not self._has_read_all:
            for _ in self._read():
                pass
        return self._schema_so_far()

    def batches(self) -> Iterator[pa.RecordBatch]:
        """The rows in the file's order, as `schema`."""
        return self._steady(self.schema, self._read())

    def consume(self, function: Callable[[Iterator[pa.RecordBatch]], T]) -> T:
        """`function(self.batches())`, in one pass if the first rows have the final types.

        If they do not, an exception passes through the function, and it is called again.
        """
        batches = self._read()
        try:
            return function(self._steady(None, batches))
        except _TypesWidenedError:
            for _ in batches:
                pass
        return function(self.batches())

    def fit_to(
        self, columns: Mapping[str, tuple[str, pa.DataType | None]], numerics: Collection[str]
    ) -> None:
        """Give columns the names and types of an existing table's. None keeps the file's type.

        Text for the table's `numerics` stays text, but is spelled as the server reads numbers.
        """
        self._numerics = numerics
        for i, field in enumerate(self._fields):
            if field.name in columns:
                name, kind = columns[field.name]
                kind = kind or (pa.string() if field.type == UNDECLARED else field.type)
                self._fields[i] = field.with_name(name).with_type(kind)
                self._finders.pop(i, None)
        self.ra, self.dec = (self._fields[i].name for i in self._place)

    def close(self) -> None:
        """End any unfinished pass, whose thread may still be reading the file."""
        if self._chunks:
            self._chunks.close()
        self._chunks = None

    def _table_fields(self) -> list[pa.Field]:
        fields = list(self._table.fields)
        taken = {field.name.lower() for field in fields}
        for i in self._axes:
            # A name must not go on stating a unit that the values have left.
            stem = names.split_unit(fields[i].name)[0]
            field = fields[i] if stem.lower() in taken else fields[i].with_name(stem)
            fields[i] = with_notes(field.with_type(pa.float64()), unit="deg")
        fields = list(map(pa.Field.with_name, fields, names.table_names([f.name for f in fields])))
        if self._options.galactic:
            suffix = "_icrs" if taken & {"ra", "dec"} else ""
            added = unique_names([*(f.name for f in fields), f"ra{suffix}", f"dec{suffix}"])[-2:]
            fields += [with_notes(pa.field(name, pa.float64()), unit="deg") for name in added]
        return [with_notes(field, frame=None) for field in fields]

    def _kept(self) -> list[int]:
        """A delimiter at the end of each line makes a column with no name and no values."""
        return [
            i
            for i in range(len(self._fields))
            if i not in self._finders or self._table.fields[i].name or not self._finders[i].is_empty
        ]

    def _schema_so_far(self) -> pa.Schema:
        return pa.schema(
            self._fields[i].with_type(self._finders[i].type)
            if i in self._finders
            else self._fields[i]
            for i in self._kept()
        )

    def _steady(
        self, schema: pa.Schema | None, batches: Iterator[pa.RecordBatch]
    ) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            schema = schema or batch.schema
            if batch.schema != schema:
                if self._has_read_all:
                    raise CatalogError("the file changed while it was being read")
                raise _TypesWidenedError
            yield batch

    def _read(self) -> Iterator[pa.RecordBatch]:
        self.close()
        self._rejects.restart()
        extent = positions.Extent()
        stage = "Reading again" if self._has_read_all else "Reading"
        rows = 0
        with (
            _errors_with_file_name(self._source),
            closing(prefetched(self._table.chunks())) as chunks,
        ):
            self._chunks = chunks
            for chunk in chunks:
                columns = self._checked_columns(chunk)
                if len(columns[0]):
                    rows += len(columns[0])
                    extent.add(*(columns[i] for i in self._axes))
                    yield self._batch(columns)
                if self._progress and self._source:
                    self._progress(stage, self._source.bytes_read, self._source.size)
            if self._chunks is not chunks:
                raise CatalogError("this pass over the file was ended before its last row")
            if self._rejects.count and not rows:
                raise CatalogError(f"every row is bad; the first is {self._rejects.first}")
            if not self._has_read_all:
                self._warn_of_text()
                if self._options.unit is None:
                    extent.check_unit(self._table.fields[self._axes[0]].name, self._units[0])
                extent.check(
                    [self._fields[i].name for i in self._axes],
                    is_unit_known=self._units[0] is not None,
                    are_columns_given=self._options.ra is not None,
                )
        if self._progress and self._source:
            self._progress(stage, self._source.size, self._source.size)
        self._has_read_all = True

    def _warn_of_text(self) -> None:
        spoiled = [
            f'"{self._fields[i].name}" holds {finder.spoiler[:_SHOWN_CHARACTERS]!r}'
            for i, finder in self._finders.items()
            if finder.spoiler
        ]
        if spoiled:
            warn(f"columns that are mostly numbers are read as text, since {', '.join(spoiled)}")

    def _checked_columns(self, chunk: Chunk) -> list[pa.Array]:
        """The good rows. Undeclared columns are still text: bad rows have no say in their types."""
        causes: dict[int, str] = {}
        columns = []
        for i, array in enumerate(chunk.columns):
            function = self._converter(i)
            try:
                columns.append(function(array))
            except ValueError:
                failures = self._failures(i, array)
                causes = failures | causes
                if self._rejects.is_tolerant:
                    is_bad = np.isin(np.arange(len(array)), list(failures))
                    columns.append(function(null_where(is_bad, array)))
        bad_rows = [BadRow(chunk.locate(row), cause) for row, cause in causes.items()]
        self._rejects.add([*chunk.bad_rows, *bad_rows])
        if causes:
            is_good = np.isin(np.arange(len(columns[0])), list(causes), invert=True)
            columns = [column.filter(is_good) for column in columns]
        return columns

    def _failures(self, i: int, array: pa.Array) -> dict[int, str]:
        """The cause for each row whose value is bad; just the first, if that ends the reading."""
        function = self._converter(i)
        if not self._rejects.is_tolerant:
            row = next(values.failing_rows(function, array))
            return {row: self._cause(i, array[row : row + 1])}
        # Finding a bad value is slow, so each is tried once.
        distinct, codes = array, np.arange(len(array))
        if array.type == pa.string():
            coded = array.dictionary_encode(null_encoding="encode")
            distinct, codes = coded.dictionary, coded.indices.to_numpy()
        causes = {}
        for code in values.failing_rows(function, distinct):
            causes[code] = self._cause(i, distinct[code : code + 1])
            if len(causes) == code + 1 == _HOPELESS_VALUES:
                raise CatalogError(f"{causes[0]}, and so on for {code + 1:,} values in a row")
        rows = np.flatnonzero(np.isin(codes, list(causes)))
        return {int(row): causes[codes[row]] for row in rows}

    def _converter(self, i: int) -> Callable[[pa.Array], pa.Array]:
        commas = self._table.has_decimal_commas
        if i in self._axes:
            is_ra = i == self._axes[0] and not self._options.galactic
            unit_deg = self._units[self._axes.index(i)]
            return partial(to_degrees, unit_deg=unit_deg, is_ra=is_ra, has_decimal_commas=commas)
        kind = pa.string() if i in self._finders else self._fields[i].type
        convert = partial(values.convert, kind=kind, has_decimal_commas=commas)
        if kind == pa.string() and self._fields[i].name in self._numerics:
            return lambda text: values.tidy_numbers(convert(text), commas)
        if (
            kind == pa.string()
            and self._table.fields[i].type == UNDECLARED
            and i not in self._finders
        ):
            return lambda text: convert(values.trimmed(text))
        return convert

    def _cause(self, i: int, cell: pa.Array) -> str:
        value, field = str(cell[0].as_py()).strip(), self._fields[i]
        shown = value[:_SHOWN_CHARACTERS] + "..." * (len(value) > _SHOWN_CHARACTERS)
        start = f'column "{field.name}" holds {shown!r}'
        if "\0" in value:
            return f"{start}, but PostgreSQL cannot store a NUL character"
        if i not in self._axes:
            return f"{start}, which is not a valid {type_name(field.type)}"
        try:
            to_degrees(cell, 1.0, is_ra=False, has_decimal_commas=True)
        except ValueError:
            return f"{start}, which is not an angle"
        if "," in value and not self._table.has_decimal_commas:
            return f"{start}: if that is a decimal comma, pass {argument('decimal', ',')}"
        return f"{start}, which is over 24 hours: if it is degrees, pass {argument('unit', 'deg')}"

    def _batch(self, columns: list[pa.Array]) -> pa.RecordBatch:
        if self._options.galactic:
            columns += positions.galactic_to_icrs(*(columns[i] for i in self._axes))
        for i, finder in self._finders.items():
            columns[i] = finder.read(columns[i])
        schema = self._schema_so_far()
        return pa.record_batch([columns[i] for i in self._kept()], schema.names).cast(schema)
