"""Galactic and ecliptic positions, by the core's own rotations."""

import functools

import numpy as np

from htmcore._core import ffi, lib
from htmcore._vectors import Floats, to_lonlat, to_vectors
from htmcore.errors import InvalidValueError

Circle = tuple[float, float, float]  # ICRS RA, Dec and radius, in degrees

_FRAME_KINDS = {"galactic": lib.HTM_FRAME_GALACTIC, "ecliptic": lib.HTM_FRAME_ECLIPTIC}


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


def to_icrs(lon_deg: Floats, lat_deg: Floats, frame: str) -> tuple[Floats, Floats]:
    """For positions that are stored: each comes out the same, whatever others it comes with."""
    rotation = frame_rotation(frame)
    if rotation is None:
        return lon_deg, lat_deg
    # The remainder is exact, where the radians of many turns would not be.
    x, y, z = np.moveaxis(to_vectors(np.fmod(lon_deg, 360), lat_deg), -1, 0)[..., None]
    # A matrix product rounds differently for different numbers of rows.
    return to_lonlat(x * rotation[0] + y * rotation[1] + z * rotation[2])
