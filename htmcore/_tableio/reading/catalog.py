"""A file's rows with clean names, settled types and positions in degrees."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from htmcore._arguments import argument
from htmcore._columns import note, null_where, type_name, unique_names, with_notes
from htmcore._compression import refusing_damage
from htmcore._prefetch import prefetched
from htmcore._tableio.reading import cds, frames, masks, memory, names, positions, values
from htmcore._tableio.reading.angles import to_degrees
from htmcore._tableio.reading.locate import locate
from htmcore._tableio.reading.raw import UNDECLARED, BadRow, Chunk, RawTable, ReadOptions, warn
from htmcore._tableio.reading.rejects import Rejects
from htmcore._tableio.reading.source import CatalogSource, Folder, Source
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
        file: Source | Folder | None = None
        if (
            isinstance(source, str | os.PathLike)
            and os.fspath(source) not in ("", "-")
            and Path(source).is_dir()
        ):
            file = Folder(source)
        elif isinstance(source, str | os.PathLike) or hasattr(source, "seekable"):
            file = Source(source, stack)
        with _errors_with_file_name(file):
            if file is None:
                table = memory.read(source)
            else:
                table = import_module(f"{__package__}.{_reader(file, options)}").read(file, options)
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


def _reader(file: Source | Folder, options: ReadOptions) -> str:
    if isinstance(file, Folder):
        if options.format not in (None, "parquet"):
            raise CatalogError(f"a folder can be read as Parquet, but not as {options.format}")
        return "folder"
    format = options.format or file.detect_format()
    is_delimited = (
        options.format or options.delimiter or re.fullmatch(r"(?i)col\d+", options.ra or "")
    )
    if format == "csv" and not is_delimited and cds.description_beside(file):
        return "cds"
    return format.replace("tsv", "csv")


@contextmanager
def _errors_with_file_name(source: Source | Folder | None) -> Iterator[None]:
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
        source: Source | Folder | None,
        progress: Callable[[str, float, float | None], None] | None,
    ) -> None:
        if len(table.fields) > _MAX_COLUMNS:
            raise CatalogError(f"{len(table.fields)} columns are over the limit of {_MAX_COLUMNS}")
        location = locate(table, options)
        self._table = table = location.table
        self._options, self._rejects = options, rejects
        self._source, self._progress = source, progress
        self._axes, self._rounded, self._frame = location.axes, location.rounded, location.frame
        self._units = {
            i: positions.unit_degrees(table.fields[i], options, is_first=i == pair[0])
            for pair in (self._axes, self._rounded)
            if pair
            for i in pair
        }
        self._is_converted = self._frame != frames.ICRS
        self._roles = [note(field, "role") for field in table.fields]
        self._left_out = {i for i, role in enumerate(self._roles) if role == "hidden"}
        self._fields = self._table_fields()
        count = len(table.fields)
        self._place = (count, count + 1) if self._is_converted else self._axes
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
        return [field.name for i, field in enumerate(self._fields) if i not in self._left_out]

    @property
    def extra_names(self) -> list[str]:
        """The columns that the reader has added, such as a SkyCoord's epoch."""
        return [self._fields[i].name for i, role in enumerate(self._roles) if role == "extra"]

    def leave_out(self, names: Collection[str]) -> None:
        self._left_out |= {i for i, field in enumerate(self._fields) if field.name in names}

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
        fields = [with_notes(field, frame=None, table_frames=None, role=None) for field in fields]
        if self._is_converted:
            for i, axis in zip(self._axes, ("lon", "lat"), strict=True):
                fields[i] = self._with_frame_stated(fields[i], axis)
        fields = list(map(pa.Field.with_name, fields, names.table_names([f.name for f in fields])))
        place = self._axes
        if self._is_converted:
            used = [field.name for field in fields]
            suffix = "_icrs" if {"ra", "dec"} & set(map(str.lower, used)) else ""
            added = unique_names([*used, f"ra{suffix}", f"dec{suffix}"])[-2:]
            fields += [with_notes(pa.field(name, pa.float64()), unit="deg") for name in added]
            place = len(fields) - 2, len(fields) - 1
        if self._is_converted or "joined" in self._roles:  # A table has one main position.
            for i, field in enumerate(fields):
                if main := re.fullmatch(r"(pos\.eq\.\w+);meta\.main", note(field, "ucd")):
                    fields[i] = with_notes(field, ucd=main[1])
            for i, axis in zip(place, ("ra", "dec"), strict=True):
                fields[i] = with_notes(fields[i], ucd=f"pos.eq.{axis};meta.main")
        return fields

    def _with_frame_stated(self, field: pa.Field, axis: str) -> pa.Field:
        """A column that stays in the file's frame must not pass for ICRS."""
        if field.name.strip().lower() in ("ra", "dec") and not self._options.galactic:
            field = field.with_name(f"{field.name.strip()}_in_file")
        if not frames.is_equatorial(self._frame):
            sky = re.split("[- ]", self._frame.lower())[0]
            if not note(field, "ucd").startswith(f"pos.{sky}"):
                field = with_notes(field, ucd=f"pos.{sky}.{axis}")
        if frames.of_field(field) == self._frame:
            return field
        stated = self._frame.replace(" ", ", equinox ", 1)
        return with_notes(field, description=f"{note(field, 'description')} ({stated})")

    def _kept(self) -> list[int]:
        """A delimiter at the end of each line makes a column with no name and no values."""
        return [
            i
            for i in range(len(self._fields))
            if i not in self._left_out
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
                unit_deg = self._units[self._axes[0]]
                if self._options.unit is None:
                    extent.check_unit(self._table.fields[self._axes[0]].name, unit_deg)
                extent.check(
                    [self._fields[i].name for i in self._axes],
                    is_unit_known=unit_deg is not None,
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
        if self._rounded and any(columns[i].null_count for i in self._axes):
            self._fill_from_rounded(columns, self._rounded)
        return columns

    def _fill_from_rounded(self, columns: list[pa.Array], rounded: tuple[int, int]) -> None:
        """A row that lacks the precise position still has one."""
        for axis, i in zip(self._axes, rounded, strict=True):
            if axis != i:
                spare, function = null_where(columns[axis].is_valid(), columns[i]), self._angles(i)
                is_bad = np.isin(np.arange(len(spare)), list(values.failing_rows(function, spare)))
                columns[axis] = pc.coalesce(columns[axis], function(null_where(is_bad, spare)))

    def _angles(self, i: int) -> Callable[[pa.Array], pa.Array]:
        is_longitude = i in (self._axes[0], self._rounded and self._rounded[0])
        return partial(
            to_degrees,
            unit_deg=self._units[i],
            is_ra=is_longitude and frames.is_equatorial(self._frame),
            has_decimal_commas=self._table.has_decimal_commas,
        )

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
            return self._angles(i)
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
        if self._is_converted:
            columns += frames.to_icrs(columns[self._axes[0]], columns[self._axes[1]], self._frame)
        for i, finder in self._finders.items():
            columns[i] = finder.read(columns[i])
        schema = self._schema_so_far()
        return pa.record_batch([columns[i] for i in self._kept()], schema.names).cast(schema)
