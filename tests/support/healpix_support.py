"""Awkward positions, MOCs and maps, made by healpy and mocpy."""

import astropy.units as u
import healpy
import numpy as np
from astropy.io import fits
from format_samples import sky_points
from mocpy import MOC


def holds(moc, ra, dec):
    return moc.contains_lonlat(ra * u.deg, dec * u.deg)


def healpy_cells(ra, dec, order=29):
    return healpy.ang2pix(1 << order, ra, dec, nest=True, lonlat=True)


def holds_by_healpy(moc, ra, dec):
    """On a cell's very edge, mocpy and healpy may choose different sides."""
    bounds = moc.to_depth29_ranges.astype(np.int64).ravel()
    return np.searchsorted(bounds, healpy_cells(ra, dec), side="right") % 2 == 1


def edge_points(count, seed):
    """On and beside the poles, the faces' edges and the edges of cells of every order."""
    rng = np.random.default_rng(seed)
    parts = []
    for order in (0, 1, 2, 5, 8, 13, 21, 29):
        cells = rng.integers(0, 12 << 2 * order, count // 128)
        vectors = healpy.boundaries(1 << order, cells, step=2, nest=True)
        parts.append(healpy.vec2ang(np.moveaxis(vectors, 1, 2).reshape(-1, 3), lonlat=True))
    ra, dec = sky_points(count // 8, seed)
    special = np.degrees(np.arcsin([0, 1 / 3, 0.5, 2 / 3, 1, np.cos(0.01)]))
    special = rng.choice(special, len(ra)) * rng.choice([-1, 1], len(ra))
    meridians = 45.0 * rng.integers(-8, 17, len(ra))
    near_pole = np.copysign(90 - 10 ** rng.uniform(-14, 0, len(ra)), dec)
    parts += [(ra, special), (meridians, dec), (meridians, special), (ra, near_pole)]
    ra, dec = np.concatenate(parts, axis=1)
    nudges = rng.choice([0, 0, 1e-14, -1e-14, 1e-9, -1e-9], (2, len(ra)))
    return ra + nudges[0], np.clip(dec + nudges[1], -90, 90)


def mixed_moc(seed, deepest=8, count=300):
    rng = np.random.default_rng(seed)
    orders = np.r_[0, 1, 1, rng.integers(2, deepest + 1, count)]
    return MOC.from_healpix_cells(rng.integers(0, 12 * 4**orders), orders, max_depth=deepest)


def blob(ra, dec, vectors, width_deg):
    """A bell curve of the angle from a position, for unit vectors along the first axis."""
    cosines = healpy.ang2vec(ra, dec, lonlat=True) @ np.array(vectors)
    return np.exp((cosines - 1) / np.radians(width_deg) ** 2)


def flat_probability(order, ra=120.3, dec=-20.7, width_deg=6):
    """In NESTED order."""
    values = blob(ra, dec, healpy.pix2vec(1 << order, np.arange(12 << 2 * order), True), width_deg)
    return values / values.sum()


def write_table(path, columns, **cards):
    table = fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), names=list(columns)))
    table.header.update(cards)
    table.writeto(path)
    return path
