"""A folder of Parquet files: a data set with key=value subfolders, or a HATS catalogue."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from htmcore._columns import note
from htmcore._tableio.reading import frames, parquet, raw
from htmcore._tableio.reading.angles import degrees_per_unit
from htmcore._tableio.reading.source import Folder
from htmcore._tableio.reading.values import TypeFinder, storable, storable_type
from htmcore.errors import CatalogError

_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
_SUFFIXES = (".parquet", ".parq", ".pq")
# Their logs say which of the files hold rows that have since been changed or deleted.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NO_DATA = re.compile(r"(?i)readme.*|licen[sc]e.*|.*\.(?:md|json|ya?ml|html?|crc|md5|properties)")


def read(folder: Folder, options: raw.ReadOptions) -> raw.RawTable:
    root, properties = _hats_catalogue(folder.path)
    # Beside its pixels HATS keeps a thumbnail, which repeats some of their rows.
    pixels = sorted(root.glob("Norder=*"))
    folder.files = files = [file for top in pixels or [root] for file in _parquet_files(top)]
    if not files:
        raise CatalogError("the folder holds no Parquet file")
    _refuse_repeats(root, [] if pixels else files)
    folder.size = sum(file.stat().st_size for file in files)

    schema, footer, rows = _survey(files, folder)
    if (stated := properties.get("hats_nrows", "")).isdigit() and int(stated) != rows:
        raw.warn(f"{folder.name} has {rows:,} rows, but its properties say {int(stated):,}")
    keys = {} if pixels and properties else _partition_keys(files, root, schema.names)
    fields = [field.with_type(storable_type(field.type)) for field in schema]

    def chunks() -> Iterator[raw.Chunk]:
        first_row = folder.bytes_read = 0
        for number, path in enumerate(files):
            with _opened(path, folder) as file:
                for batch in parquet.batches(file):
                    own = dict(zip(batch.schema.names, batch.columns, strict=True))
                    for field in fields:
                        _require_exact(own.get(field.name), field)
                    columns = [
                        storable(own[f.name]) if f.name in own else pa.nulls(len(batch), f.type)
                        for f in fields
                    ]
                    columns += [pa.repeat(values[number], len(batch)) for values in keys.values()]
                    yield raw.numbered_chunk(columns, first_row)
                    first_row += len(batch)
            folder.bytes_read += path.stat().st_size

    ra, dec = properties.get("hats_col_ra"), properties.get("hats_col_dec")
    table = raw.RawTable(
        [*fields, *(pa.field(key, values.type) for key, values in keys.items())],
        chunks,
        "row",
        position_names=(ra, dec) if ra and dec else None,
    )
    return parquet.described(table, footer, added=len(keys))


def _refuse_repeats(root: Path, files: list[Path]) -> None:
    """Some folders hold rows twice, by design."""
    for pattern, kind in _VERSIONED.items():
        if any(root.glob(pattern)):
            raise CatalogError(
                f"the files of this {kind} table may hold old rows too: export it as plain Parquet"
            )
    places = {place for file in files for place in file.relative_to(root).parents[:-1]}
    for place in sorted(place for place in places if len(place.parts) <= 2):
        if any(key.startswith("hats_") for key in _hats_catalogue(root / place)[1]):
            raise CatalogError(f"the folder holds a HATS catalogue: load {root / place} by itself")


def _require_exact(array: pa.Array | None, field: pa.Field) -> None:
    if array is not None and pa.types.is_integer(array.type) and field.type == pa.float64():
        try:
            array.cast(field.type)
        except pa.ArrowInvalid:
            raise CatalogError(
                f'"{field.name}" would lose digits, since other files hold it as floating point'
            ) from None


def _properties(folder: Path, *names: str) -> dict[str, str]:
    """A file of Java properties."""
    for path in (folder / name for name in names):
        if path.is_file():
            text = path.read_text(encoding="utf-8-sig", errors="replace")
            found = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*[=: \t][ \t]*(.*)$", text)
            return {key: re.sub(r"\\(.)", r"\1", value.strip()) for key, value in found}
    return {}


def _hats_catalogue(folder: Path) -> tuple[Path, dict[str, str]]:
    """Where the rows are. Of a collection that is its main table, not the margins and indexes."""
    if main := _properties(folder, "collection.properties").get("hats_primary_table_url"):
        name = main.rstrip("/").rpartition("/")[2]
        if name in ("", "..") or not (folder / name).is_dir():
            raise CatalogError(f"the collection's main table, {main!r}, is not in the folder")
        folder = folder / name
    properties = _properties(folder, "hats.properties", "properties")
    has_dataset = (folder / "dataset").is_dir() and (
        properties or any(folder.glob("dataset/Norder=*"))
    )
    return (folder / "dataset" if has_dataset else folder), properties


def _parquet_files(top: Path) -> list[Path]:
    """Names that start with _ or . are a writer's own notes and unfinished work."""

    def fail(error: OSError) -> None:
        raise error

    files, others, seen = [], [], set()
    for place, folders, names in os.walk(top, onerror=fail, followlinks=True):
        is_new = (real := Path(place).resolve()) not in seen
        seen.add(real)
        folders[:] = sorted(f for f in folders if is_new and (f[0] not in "._" or "=" in f))
        for path in (Path(place, name) for name in sorted(names) if is_new and name[0] not in "._"):
            if path.suffix.lower() in _SUFFIXES or _starts_as_parquet(path):
                files.append(path)
            elif not _NO_DATA.fullmatch(path.name):
                others.append(path)
    if files and others:
        more = f" and {len(others) - 1:,} more" * (len(others) > 1)
        raw.warn(f"files that are not Parquet are left out: {others[0]}{more}")
    return files


def _starts_as_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


@contextmanager
def _opened(path: Path, folder: Folder) -> Iterator[pq.ParquetFile]:
    with path.open("rb") as file:
        try:
            yield parquet.opened(file)
        except CatalogError as error:
            raise CatalogError(f"{path.relative_to(folder.path)}: {error}") from None


def _survey(files: list[Path], folder: Folder) -> tuple[pa.Schema, dict[bytes, bytes], int]:
    """A schema that holds every file's columns; the first footer's notes; and the count of rows."""
    schema, footer, rows = pa.schema([]), None, 0
    meanings: dict[tuple[str, str], str] = {}
    seen: list[object] = []
    for path in files:
        with _opened(path, folder) as file:
            notes = parquet.footer(file)
            footer = notes if footer is None else footer
            rows += file.metadata.num_rows
            own = pa.schema(
                field if field.type == pa.null() else field.with_type(storable_type(field.type))
                for field in parquet.schema_of(file)
            )
            stated = [*map(notes.get, parquet.NOTE_KEYS), own.serialize().to_pybytes()]
            if stated not in seen:
                seen = [*seen[-8:], stated]
                _require_same_meaning(own, notes, meanings)
            try:
                schema = pa.unify_schemas([schema, own], promote_options="permissive")
            except pa.ArrowException as error:
                raise CatalogError(f"its columns differ from earlier files': {error}") from None
    return schema, footer or {}, rows


def _require_same_meaning(
    schema: pa.Schema, footer: dict[bytes, bytes], meanings: dict[tuple[str, str], str]
) -> None:
    """The first footer is applied to all rows. `meanings` gathers what the files have stated."""
    for field in parquet.described(raw.RawTable(list(schema), lambda: iter(())), footer).fields:
        unit = note(field, "unit")
        stated = {
            "unit": unit,
            # A position with no unit is in degrees, and so not in radians or hours.
            "unit of angle": str(max(degrees_per_unit(unit) or 1.0, 1.0)),
            "frame": frames.of_field(field),
            "epoch": note(field, "epoch"),
        }
        for kind, value in stated.items():
            if value and meanings.setdefault((field.name, kind), value) != value:
                raise CatalogError(f'"{field.name}" has another {kind} than in earlier files')


def _partition_keys(files: list[Path], root: Path, taken: list[str]) -> dict[str, pa.Array]:
    """Each key's value for each file, typed as a column of text would be."""
    by_file = [
        {
            unquote(key): None if value == _NULL_KEY else unquote(value)
            for key, equals, value in (p.partition("=") for p in file.relative_to(root).parts[:-1])
            if equals
        }
        for file in files
    ]
    return {
        key: TypeFinder(False).read(pa.array([each.get(key) for each in by_file], pa.string()))
        for key in dict.fromkeys(key for each in by_file for key in each)
        if key not in taken
    }
