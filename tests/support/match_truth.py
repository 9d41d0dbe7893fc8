"""Catalogues for the match and shard tests, and their crossmatch by brute force."""

import numpy as np
import pyarrow as pa

from htmcore import catalog

# The octahedron's corners and points on its edges, where trixels of every level meet.
AWKWARD = [(0, 0), (90, 0), (180, 0), (270, 0), (0, 90), (0, -90), (0, 45), (359.999, -30), (45, 0)]


def stars(rows, seed, spread_deg=1.0):
    """Half are uniform and half crowd the awkward places. The last two have no position."""
    rng = np.random.default_rng(seed)
    centres = vectors(*np.transpose(AWKWARD))[rng.integers(len(AWKWARD), size=rows)]
    spread = np.where(np.arange(rows) % 2, np.radians(spread_deg), 1e3)
    x, y, z = (centres + spread[:, None] * rng.normal(size=(rows, 3))).T
    ra, dec = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
    dec[-2:] = np.nan, -9999
    return pa.table({"id": np.arange(rows) + seed * 100_000, "ra": ra, "dec": dec})


def store(dsn, name, table):
    catalog.load(table, name, dsn=dsn)
    return table


def vectors(ra, dec):
    ra, dec = np.radians(ra), np.radians(np.where(np.abs(dec) <= 90, dec, np.nan))
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def brute_force(left, right, radius_deg, best=False, unmatched="drop"):
    """{(left id, right id or None): separation in arcseconds or None}."""
    a, b = (vectors(t["ra"].to_numpy(), t["dec"].to_numpy()) for t in (left, right))
    right_ids, pairs = right["id"].to_pylist(), {}
    for row, (left_id, position) in enumerate(zip(left["id"].to_pylist(), a, strict=True)):
        degrees = np.degrees(2 * np.arcsin(np.linalg.norm(b - position, axis=1) / 2))
        near = [i for i in np.flatnonzero(degrees <= radius_deg) if left is not right or i != row]
        if not near and unmatched != "drop":
            pairs[left_id, None] = None
        if unmatched != "only":
            for i in sorted(near, key=degrees.__getitem__)[: 1 if best else None]:
                pairs[left_id, right_ids[i]] = 3600 * degrees[i]
    return pairs


def assert_pairs(rows, expected):
    """`rows` are a match's, as dictionaries. Each expected pair must come exactly once."""
    found = {(r.get("id_1", r.get("id")), r.get("id_2")): r.get("separation_arcsec") for r in rows}
    assert len(expected) > 0
    assert len(rows) == len(found)
    assert found.keys() == expected.keys()
    for pair, separation in expected.items():
        assert found[pair] is None if separation is None else abs(found[pair] - separation) < 1e-6


FORMS = [
    {},
    {"best": True},
    {"unmatched": "keep"},
    {"unmatched": "keep", "best": True},
    {"unmatched": "only"},
]
