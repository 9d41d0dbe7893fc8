"""Positions as arrays of unit vectors."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]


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
