"""Unit vectors, and the frames that maps and images may be drawn in."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from htmcore._core import ffi, lib
from htmcore.errors import InvalidValueError

Floats = NDArray[np.float64]
Circle = tuple[float, float, float]  # ICRS RA, Dec and radius, in degrees

_FRAME_KINDS = {"galactic": lib.HTM_FRAME_GALACTIC, "ecliptic": lib.HTM_FRAME_ECLIPTIC}


def to_vectors(lon_deg: Any, lat_deg: Any) -> Floats:
    """Unit vectors, along a new last axis."""
    lon, lat = np.broadcast_arrays(np.radians(lon_deg), np.radians(lat_deg))
    across = np.cos(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], axis=-1)


def to_lonlat(vectors: Floats) -> tuple[Floats, Floats]:
    """Degrees, with longitudes from 0 to 360. The vectors may have any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def normalized(vectors: Floats) -> Floats:
    result: Floats = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return result


def angle_deg(a: Floats, b: Floats) -> Floats:
    """The angles between unit vectors."""
    halves = np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))
    return np.asarray(np.degrees(2 * halves))


@functools.cache
def frame_rotation(frame: str) -> Floats | None:
    """The matrix that takes ICRS vectors to the frame, or None for ICRS itself."""
    if frame == "icrs":
        return None
    if frame not in _FRAME_KINDS:
        raise InvalidValueError(f"unknown frame {frame!r}: expected icrs, galactic or ecliptic")
    made = lib.htm_frame_make(_FRAME_KINDS[frame], 2000.0)
    return np.reshape(ffi.unpack(made.matrix, 9), (3, 3)).T


def turned(lon_deg: Floats, lat_deg: Floats, rotation: Floats | None) -> tuple[Floats, Floats]:
    if rotation is None:
        return lon_deg, lat_deg
    return to_lonlat(to_vectors(lon_deg, lat_deg) @ rotation.T)
