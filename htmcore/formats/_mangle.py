"""Mangle's polygon files, and the FITS tables of polygons that SDSS publishes."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from htmcore._core import Context, ffi, lib
from htmcore.errors import ParseError
from htmcore.formats import _input
from htmcore.mask import Mask
from htmcore.region import Region


def parse(text: str) -> Mask:
    data, mask = text.encode(), ffi.new("HtmMask *")
    with Context() as ctx:
        ctx.call(lib.htm_mangle_parse, data, len(data), mask)
        return Mask._from_convexes(
            Region._create(lib.htm_region_copy, mask.polygons),
            ffi.unpack(mask.ids, mask.count) if mask.count else [],
            ffi.unpack(mask.weights, mask.count) if mask.count else [],
        )


def parse_mask(text: str) -> Mask:
    """As `parse`, of text that a user may have pasted."""
    return parse(_input.tidy(text))


def read_mask(path: str | os.PathLike[str]) -> Mask:
    with _input.open_file(path) as file:
        if not _input.is_fits(file):
            return parse(_input.read_text(file))
        with _input.open_fits(file) as hdus:
            return read_fits(hdus)


def _column_names(hdu: Any) -> set[str]:
    return {str(name).upper() for name in hdu.header["TTYPE*"].values()}


def is_polygon_table(hdu: Any) -> bool:
    return _column_names(hdu) >= {"XCAPS", "CMCAPS", "NCAPS"}


def read_fits(hdus: Any) -> Mask:
    """Ids are row numbers. USE_CAPS, if there is one, has a bit set for each cap that counts."""
    hdu = next(filter(is_polygon_table, hdus), None)
    if hdu is None:
        raise ParseError("the FITS file has no table with the columns XCAPS, CMCAPS and NCAPS")
    table, names = hdu.data, _column_names(hdu)
    caps, first_caps = [], [0]
    ctx = Context()
    for number, row in enumerate(table):
        axes, cms = np.reshape(row["XCAPS"], (-1, 3)), np.ravel(row["CMCAPS"])
        used = int(row["USE_CAPS"]) if "USE_CAPS" in names else -1
        with _input.located(f"row {number + 1}"):
            if not 0 <= row["NCAPS"] <= min(len(axes), len(cms)):
                raise ParseError(f"NCAPS is {row['NCAPS']}, but the row has {len(cms)} caps")
            for i in range(row["NCAPS"]):
                if used >> i & 1:
                    caps.append(ffi.new("HtmCap *"))
                    ctx.call(lib.htm_mangle_cap, *axes[i].tolist(), float(cms[i]), caps[-1])
        first_caps.append(len(caps))
    polygons = Region._create(
        lib.htm_region_from_convexes, [cap[0] for cap in caps], first_caps, len(table)
    )
    weights = table["WEIGHT"] if "WEIGHT" in names else np.ones(len(table))
    return Mask._from_convexes(polygons, np.arange(len(table)), weights)


def _cap_line(cap: Any) -> str:
    cm = cap.versine
    if cap.is_complement:
        cm = -cm or 2.0
    return f" {cap.axis.x!r} {cap.axis.y!r} {cap.axis.z!r} {cm!r}"


def mask_to_string(mask: Mask) -> str:
    """Every number keeps all its digits."""
    lines = [f"{len(mask)} polygons"]
    pointer, count = mask._polygons._pointer, ffi.new("int32_t *")
    for i, (number, weight) in enumerate(
        zip(mask.ids.tolist(), mask.weights.tolist(), strict=True)
    ):
        caps = lib.htm_region_convex_caps(pointer, i, count)
        area_sr = lib.htm_region_convex_area_sr(pointer, i)
        lines.append(
            f"polygon {number} ( {count[0]} caps, {weight!r} weight, 0 pixel, {area_sr!r} str):"
        )
        lines += [_cap_line(caps[cap]) for cap in range(count[0])]
    return "\n".join(lines) + "\n"


def write_region(region: Region) -> str:
    if not lib.htm_region_summary(region._pointer).is_simplified:
        region = Region._create(lib.htm_region_simplify, region._pointer, lib.HTM_STEP_ALL)
    count = region.convex_count
    return mask_to_string(Mask._from_convexes(region, np.arange(count), np.ones(count)))
