"""The synthetic catalogue that the database benchmarks share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_DISC_FRACTION = 0.6
_DISC_SCALE_RAD = 0.12
_DISC_TILT_RAD = np.radians(62.9)
_PROBE_SHIFT_RAD = np.radians(0.3 / 3600)


def _to_vectors(lon_rad: Floats, lat_rad: Floats) -> Floats:
    ring = np.cos(lat_rad)
    return np.stack([ring * np.cos(lon_rad), ring * np.sin(lon_rad), np.sin(lat_rad)])


def _to_degrees(vectors: Floats) -> tuple[Floats, Floats]:
    x, y, z = vectors
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def positions(rows: int, seed: int = 1) -> tuple[Floats, Floats]:
    """RA and Dec in random order: 40% uniform, and 60% in a tilted disc like the Milky Way's."""
    rng = np.random.default_rng(seed)
    uniform_rad = np.arcsin(rng.uniform(-1, 1, rows))
    disc_rad = rng.laplace(0, _DISC_SCALE_RAD, rows)
    lat_rad = np.where(rng.random(rows) < _DISC_FRACTION, disc_rad, uniform_rad)
    x, y, z = _to_vectors(rng.uniform(0, 2 * np.pi, rows), lat_rad)
    cos, sin = np.cos(_DISC_TILT_RAD), np.sin(_DISC_TILT_RAD)
    return _to_degrees(np.stack([x, cos * y - sin * z, sin * y + cos * z]))


def probe_positions(ra: Floats, dec: Floats, rows: int, seed: int = 2) -> tuple[Floats, Floats]:
    """Some of the positions, in random order, each moved by 0.3″ in a random direction."""
    rng = np.random.default_rng(seed)
    chosen = rng.choice(len(ra), rows, replace=False)
    vectors = _to_vectors(np.radians(ra[chosen]), np.radians(dec[chosen]))
    sideways = np.cross(vectors, rng.normal(size=vectors.shape), axis=0)
    return _to_degrees(vectors + _PROBE_SHIFT_RAD * sideways / np.linalg.norm(sideways, axis=0))
