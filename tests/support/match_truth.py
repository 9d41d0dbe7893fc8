"""Catalogues for the match and shard tests, and their crossmatch by brute force."""

import numpy as np
import pyarrow as pa

from htmcore import catalog
from htmcore._columns import with_notes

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


def survey(rows, seed):
    """Crowded stars with motions, epochs and errors, some unknown; and rows that tie."""
    rng = np.random.default_rng(seed)
    table = stars(rows, seed, spread_deg=0.02)
    ra, dec = (table[name].to_numpy().copy() for name in ("ra", "dec"))
    pm_ra, pm_dec = rng.normal(0, 1500, (2, rows))
    ra[:8], pm_ra[:8], pm_dec[:8] = 20, 0, 0
    dec[:8] = [0] * 3 + [0.01] * 5 if seed % 2 else [0.004, -0.004] * 4

    def with_gaps(values):
        values = np.where(rng.random(rows) < 0.05, np.nan, values)
        return pa.array(values, mask=rng.random(rows) < 0.05)

    columns = {
        "id": (table["id"], ""),
        "ra": (ra, "deg"),
        "dec": (dec, "deg"),
        "pmra": (with_gaps(pm_ra), "mas/yr"),
        "pmdec": (with_gaps(pm_dec / 1000), "arcsec/yr"),
        "ref_epoch": (with_gaps(rng.choice([1991.25, 2000, 2016], rows)), "yr"),
        "error": (with_gaps(rng.uniform(-1, 15, rows).astype(np.float32)), "arcsec"),
        f"name{seed}": ([f"star {'*' * n}" for n in rng.integers(99, size=rows)], ""),
    }
    table = pa.table({name: values for name, (values, _) in columns.items()})
    fields = (with_notes(field, unit=columns[field.name][1]) for field in table.schema)
    return table.cast(pa.schema(fields))


def at_epoch(table, epoch):
    """Unit vectors: each star goes straight along its tangent."""
    ra, dec = (table[name].to_numpy() for name in ("ra", "dec"))
    if epoch is None:
        return vectors(ra, dec)
    years = np.nan_to_num(epoch - table["ref_epoch"].to_numpy())
    east = np.nan_to_num(table["pmra"].to_numpy()) / 1000 * years
    north = np.nan_to_num(table["pmdec"].to_numpy()) * years
    here, eastward = vectors(ra, dec), vectors(ra + 90, 0 * ra)
    step = east[:, None] * eastward + north[:, None] * np.cross(here, eastward)
    moved = here + np.radians(step / 3600)
    return moved / np.linalg.norm(moved, axis=1, keepdims=True)


def by_plain_loop(left, right, radius_deg, form):
    """As `brute_force`, for two surveys and any of `MODES`. Either id may be None."""
    a, b = (at_epoch(table, form.get("epoch")) for table in (left, right))
    arcsec = 3600 * np.degrees(2 * np.arcsin(np.linalg.norm(a[:, None] - b, axis=2) / 2))
    is_near = arcsec <= 3600 * radius_deg
    if "error" in form:
        errors = [table["error"].to_numpy().astype(float) for table in (left, right)]
        errors = [np.where(each >= 0, each, np.inf) for each in errors]
        is_near &= arcsec <= form.get("sigma", 3) * np.hypot(errors[0][:, None], errors[1])
    if left is right:
        np.fill_diagonal(is_near, False)
    left_ids, right_ids = left["id"].to_pylist(), right["id"].to_pylist()
    a_rows = {i for i, id in enumerate(left_ids) if "where" not in form or id % 3}
    b_rows = {j for j, id in enumerate(right_ids) if "right_where" not in form or id % 4}

    def order(pair):
        return round(arcsec[pair], 7), a[pair[0], 2], pair[0], b[pair[1], 2], pair[1]

    pairs, a_taken, b_taken = {}, set(), set()
    for i, j in sorted(zip(*np.nonzero(is_near), strict=True), key=order):
        if i not in a_rows or j not in b_rows:
            continue
        if (i in a_taken and "best" in form) or (
            "one_to_one" in form and (i in a_taken or j in b_taken)
        ):
            continue
        pairs[left_ids[i], right_ids[j]] = arcsec[i, j]
        a_taken.add(i)
        b_taken.add(j)
    if "only" in form.values():
        pairs = {}
    if "unmatched" in form:
        pairs |= {(left_ids[i], None): None for i in a_rows - a_taken}
    if "right_unmatched" in form:
        for j in b_rows - b_taken:  # Alone, its column is plain `id`.
            pairs[(right_ids[j], None) if "only" in form.values() else (None, right_ids[j])] = None
    return pairs


FULL = {"unmatched": "keep", "right_unmatched": "keep"}
ERRORS = {"error": "error", "right_error": "error"}
FILTERS = {
    "where": "id % 3 <> 0",
    "right_where": "id %% %(n)s <> 0 -- a remark",
    "right_params": {"n": 4},
}
MODES = [
    *FORMS,
    {"right_unmatched": "keep"},
    {"right_unmatched": "only", "best": True},
    FULL,
    {"one_to_one": True},
    {"one_to_one": True, "unmatched": "only"},
    {"epoch": 2030, "unmatched": "keep"},
    {"epoch": 2000, "best": True, **FULL},
    {"sigma": 2, **ERRORS},
    {"best": True, "unmatched": "keep", **ERRORS, **FILTERS},
    {"one_to_one": True, "epoch": 2030, **FULL, **ERRORS, **FILTERS},
]


def in_memory(left, right, radius, form):
    """The match with no server, which takes no SQL: so rows are filtered beforehand."""
    if "where" in form:
        assert left is not right
        left, right = (t.filter(t["id"].to_numpy() % n != 0) for t, n in ((left, 3), (right, 4)))
    form = {name: value for name, value in form.items() if name not in FILTERS}
    return catalog.match(left, right, radius, **form).to_arrow()


def assert_same_rows(found, expected):
    """The same columns, with their types and notes, and the same values, bit for bit."""
    assert found.schema.equals(expected.schema, check_metadata=True), (
        found.schema,
        expected.schema,
    )
    assert sorted(map(repr, found.to_pylist())) == sorted(map(repr, expected.to_pylist()))
