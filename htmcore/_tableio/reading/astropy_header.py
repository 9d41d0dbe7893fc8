"""The YAML header that astropy writes in ECSV, FITS and Parquet: notes, and saved SkyCoords.

A SkyCoord is saved as a column for each component, in its own frame. The header has the frame,
and the epoch if all rows share it. The columns stay; the epoch and the motion in ICRS are added.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from astropy.table import meta

from htmcore._columns import note, with_notes
from htmcore._tableio.reading import frames, masks, skycoords
from htmcore._tableio.reading.raw import Chunk, RawTable
from htmcore._tableio.reading.values import numbers_or_null, storable
from htmcore._tableio.units import as_given
from htmcore.errors import CatalogError

_POSITION_UCDS = {
    "ra": "pos.eq.ra",
    "dec": "pos.eq.dec",
    "l": "pos.galactic.lon",
    "b": "pos.galactic.lat",
    "lon": "pos.ecliptic.lon",
    "lat": "pos.ecliptic.lat",
    "sgl": "pos.supergalactic.lon",
    "sgb": "pos.supergalactic.lat",
}
_MOTION = ("pm_ra_cosdec", "pm_dec")


def parse(yaml: list[str]) -> dict[str, Any]:
    try:
        header = meta.get_header_from_yaml(yaml)
    except meta.YamlParseError as error:
        detail = " ".join(str(error.__cause__).split())
        raise CatalogError(f"the YAML header is not valid ({detail})") from None
    columns = header.get("datatype") if isinstance(header, dict) else None
    if not isinstance(columns, list) or not all("name" in _mapping(c) for c in columns):
        raise CatalogError("the YAML header does not list the columns under `datatype`")
    return dict(header)


def applied(table: RawTable, header: dict[str, Any]) -> RawTable:
    """The table with all that the header says of it. A unit that the table has already stands."""
    described = {str(column["name"]): column for column in header["datatype"]}
    table_meta = _mapping(header.get("meta"))
    table_frames = frames.from_keywords(table_meta)
    fields = []
    for field in table.fields:
        column = described.get(field.name, {})
        unit, given = note(field, "unit"), str(column.get("unit") or "")
        notes = {
            "unit": as_given(unit, given, "fits") if unit else given,
            "description": column.get("description"),
            "ucd": _mapping(column.get("meta")).get("ucd"),
            "table_frames": table_frames,
        }
        fields.append(with_notes(field, **{key: value for key, value in notes.items() if value}))
    table = masks.applied(replace(table, fields=fields))
    for name, saved in _mapping(table_meta.get("__serialized_columns__")).items():
        if str(_mapping(saved).get("__class__")).endswith("SkyCoord"):
            table = _with_skycoord(table, str(name), saved)
    return table


def _mapping(value: object) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {}


def _year(time: object, letter: str) -> str | None:
    if time is None or isinstance(time, dict):
        return None
    return f"{letter}{getattr(time, f'{letter.lower()}year', 0):.6f}"


def _with_skycoord(table: RawTable, name: str, saved: dict[str, Any]) -> RawTable:
    system = str(saved.get("frame"))
    equinox = _year(saved.get("equinox"), "B" if "fk4" in system else "J")
    epoch = _year(saved.get("obstime"), "J")
    frame = frames.named(system, equinox, epoch)
    if isinstance(saved.get("equinox"), dict):
        frame = repr(f"{system} with an equinox for each row")
    has_motion = any(key.startswith(("pm_", "v_")) for key in saved)
    is_plain_motion = frame == frames.ICRS and all(key in saved for key in _MOTION)

    fields = list(table.fields)
    for i, field in enumerate(fields):
        prefix, _, component = field.name.rpartition(".")
        if prefix == name and component in _POSITION_UCDS:
            ucd = _POSITION_UCDS[component if frames.is_known(frame) else _as_equatorial(component)]
            fields[i] = with_notes(field, ucd=ucd, frame=frame)
        elif prefix == name and component in _MOTION and is_plain_motion:
            fields[i] = with_notes(field, ucd=skycoords.COMPONENTS[component][1])

    added = list(_MOTION) if has_motion and not is_plain_motion else []
    if "obstime" in saved and (has_motion or saved["obstime"] != saved.get("equinox")):
        added.append("epoch")
    if not added or not frames.is_known(frame):
        return replace(table, fields=fields)
    names = [field.name for field in fields]
    for component in added:
        label, (unit, ucd) = f"{name}.{component}", skycoords.COMPONENTS[component]
        field = pa.field(label + "_icrs" * (label in names), pa.float64())
        fields.append(with_notes(field, unit=unit, ucd=ucd, role="extra", epoch=epoch))

    def chunks() -> Iterator[Chunk]:
        for chunk in table.chunks():
            try:
                found = _computed(saved, added, dict(zip(names, chunk.columns, strict=True)))
            except (ValueError, TypeError, LookupError) as error:
                raise CatalogError(f'cannot read the SkyCoord "{name}": {error}') from None
            yield replace(chunk, columns=[*chunk.columns, *found])

    return replace(table, fields=fields, chunks=chunks)


def _as_equatorial(component: str) -> str:
    """So that a position in an unknown frame is found, and refused by the frame's name."""
    return "dec" if component in ("dec", "b", "lat", "sgb") else "ra"


def _computed(
    saved: dict[str, Any], wanted: list[str], columns: dict[str, pa.Array]
) -> list[pa.Array]:
    from astropy.coordinates import SkyCoord

    rows = len(next(iter(columns.values())))
    if not rows:
        return [pa.nulls(0, pa.float64()) for _ in wanted]
    if wanted == ["epoch"]:
        found = {"epoch": _rebuilt(saved["obstime"], columns).jyear * np.ones(rows)}
    else:
        arguments = {key: _rebuilt(part, columns) for key, part in saved.items() if key[:2] != "__"}
        found = skycoords.components(SkyCoord(**arguments))
    plain = (np.ma.filled(getattr(found[key], "value", found[key]), np.nan) for key in wanted)
    return [storable(pa.array(np.asarray(values))) for values in plain]


def _rebuilt(saved: Any, columns: dict[str, pa.Array]) -> Any:
    """An attribute of a SkyCoord: as it is in the header, or made of the columns that it names."""
    from astropy.time import Time

    if not isinstance(saved, dict):
        return saved
    if "name" in saved:
        column = columns[saved["name"]]
        numbers = numbers_or_null(column)
        is_text = numbers.null_count == len(column) > column.null_count
        return column.to_pylist() if is_text else numbers.to_numpy(zero_copy_only=False)
    if "jd1" in saved:
        parts = (np.ma.masked_invalid(_rebuilt(saved[key], columns)) for key in ("jd1", "jd2"))
        return Time(*parts, format="jd", scale=saved["scale"])
    values = _rebuilt(saved["value" if "value" in saved else "data"], columns)
    if "scale" in saved:
        values = values if isinstance(values, list) else np.ma.masked_invalid(values)
        return Time(values, format=saved["format"], scale=saved["scale"])
    return values * saved["unit"] if "unit" in saved else values
