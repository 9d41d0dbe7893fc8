"""The shapes that the readers and writers share."""

from typing import Any

import numpy as np

from htmcore._core import ffi, lib
from htmcore._vectors import Floats, normalized, to_vectors
from htmcore.region import Region

RAD_PER_ARCSEC = np.pi / 648000


def polygon(vertices: Floats) -> Region:
    packed = ffi.from_buffer("HtmVec[]", np.ascontiguousarray(vertices))
    return Region._create(lib.htm_shape_polygon, packed, len(vertices))


def convex(caps: list[Any]) -> Region:
    """From HtmCaps."""
    return Region._create(lib.htm_region_from_caps, ffi.new("HtmCap[]", caps), len(caps))


def hemisphere(pole: Floats) -> Region:
    return convex([lib.htm_cap_from_offset(tuple(normalized(pole)), 0)])


def ellipse(
    lon: float, lat: float, along_deg: float, across_deg: float, angle_deg: float
) -> Region:
    """Either semi-axis may be the longer."""
    if along_deg < across_deg:
        along_deg, across_deg, angle_deg = across_deg, along_deg, angle_deg + 90
    return Region.ellipse(lon, lat, along_deg, across_deg, angle_deg)


def sector(lon_deg: float, lat_deg: float, start_deg: float, stop_deg: float) -> Region:
    """The directions from a point whose position angles rise from `start_deg` to `stop_deg`."""
    span_deg = (stop_deg - start_deg) % 360
    if span_deg == 0:
        return Region.whole_sky()
    north, east = to_vectors(lon_deg, lat_deg + 90), to_vectors(lon_deg + 90, 0.0)
    start, stop = np.radians([start_deg, stop_deg])
    after = hemisphere(east * np.cos(start) - north * np.sin(start))
    before = hemisphere(north * np.sin(stop) - east * np.cos(stop))
    return after & before if span_deg <= 180 else after | before
