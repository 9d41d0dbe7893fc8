"""Arrow tables, astropy tables and SkyCoords that are already in memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from htmcore._angles import is_coordinate
from htmcore._columns import with_notes
from htmcore._tableio.reading import frames, raw, skycoords
from htmcore._tableio.reading.values import storable, storable_type
from htmcore.errors import CatalogError, InvalidValueError


def read(table: Any) -> raw.RawTable:
    if is_coordinate(table):
        from astropy.coordinates import SkyCoord

        table = _from_astropy({"": SkyCoord(table, copy=False).reshape(-1)})
    elif hasattr(table, "colnames"):
        frame = frames.from_keywords(getattr(table, "meta", {}))
        table = _from_astropy(table.columns, frame)
    elif hasattr(table, "__arrow_c_stream__"):
        try:
            table = pa.table(_with_named_range(table))
        except pa.ArrowException as error:
            reasons = "; ".join(map(str, reversed(error.args)))
            raise CatalogError(f"the frame cannot be read: {reasons}") from None
    else:
        raise InvalidValueError(
            f"expected a path, a binary file or a table, not {type(table).__name__}"
        )
    table_bytes = max(1, table.get_total_buffer_size())
    batch_rows = max(1, len(table) * raw.chunk_bytes(table.num_columns) // table_bytes)

    def chunks() -> Iterator[raw.Chunk]:
        first_row = 0
        for batch in table.to_batches(batch_rows):
            yield raw.numbered_chunk(list(map(storable, batch.columns)), first_row)
            first_row += len(batch)

    fields = [field.with_type(storable_type(field.type)) for field in table.schema]
    return raw.RawTable(fields, chunks, "row")


def _with_named_range(table: Any) -> Any:
    """Arrow drops a pandas index of evenly spaced ids. One with a name is a column."""
    index = getattr(table, "index", None)
    if type(index).__name__ == "RangeIndex" and index is not None and index.name is not None:
        return pa.Table.from_pandas(table, preserve_index=index.name not in table.columns)
    return table


def _from_astropy(columns: Mapping[str, Any], table_frames: str = "") -> pa.Table:
    from astropy.coordinates import SkyCoord
    from astropy.table import Table, represent_mixins_as_columns

    plain = Table()
    converted: dict[str, dict[str, object]] = {}
    for name, column in columns.items():
        if isinstance(column, SkyCoord):
            for component, values in skycoords.components(column).items():
                label = f"{name}.{component}" if name else component
                plain[label] = values
                plain[label].meta["ucd"] = skycoords.COMPONENTS[component][1]
                role = None if component in ("ra", "dec") else "extra"
                converted[label] = {"frame": frames.ICRS, "role": role}
        else:
            plain.add_column(column, name=name, copy=False)

    fields, arrays = [], []
    for name, column in represent_mixins_as_columns(plain).columns.items():
        try:
            arrays.append(_from_numpy(column.data))
        except pa.ArrowException as error:
            raise CatalogError(f'column "{name}" cannot be stored: {error}') from None
        notes = {"unit": column.unit, "description": column.description}
        notes |= converted.get(name, {"table_frames": table_frames})
        field = pa.field(name, arrays[-1].type)
        fields.append(with_notes(field, ucd=column.meta.get("ucd"), **notes))
    return pa.table(arrays, pa.schema(fields))


def _from_numpy(data: Any) -> pa.Array:
    values = np.ma.getdata(data).ravel()
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    array = pa.array(values, mask=np.ma.getmaskarray(data).ravel())
    if data.ndim > 1:
        return pa.FixedSizeListArray.from_arrays(array, int(np.prod(data.shape[1:])))
    return array
