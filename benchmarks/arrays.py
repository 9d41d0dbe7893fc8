"""Crossmatching arrays in memory on one thread, building included, against the k-d trees."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import _catalogue
from benchmarks._catalogue import Floats
from benchmarks._harness import Bench, Row
from htmcore import SkyIndex
from htmcore._vectors import to_vectors

Sky = tuple[Floats, Floats]

RADIUS_DEG = 1 / 3600

# Prints the growth of the process's peak memory, in kB, over one match of its own arrays.
_MEMORY_PROBE = """
import re, sys, numpy as np, htmcore
def peak_kb(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
sides = np.random.default_rng(1).random((4, int(sys.argv[1])))
sides[0] *= 360; sides[1] *= 180; sides[1] -= 90
sides[2] = sides[0, ::-1]; sides[3] = sides[1, ::-1]
before = peak_kb()
pairs = htmcore.SkyIndex(*sides[:2]).nearest(*sides[2:], max_radius_deg=1 / 3600)
assert len(pairs.left) == sides.shape[1]
print(peak_kb() - before)
"""


def run(bench: Bench) -> Iterator[Row]:
    rows = bench.size(1_000_000, 100_000)
    size = f"{rows:,} × {rows:,}"
    sky, crowded = _catalogue.positions(rows), clustered_positions(rows)
    probes = _catalogue.probe_positions(*sky, rows)
    yield race(bench, f"Best match within 1″, {size}", probes, sky, RADIUS_DEG, must=4, goal=8)
    yield race(bench, f"Nearest at any distance, {size}", probes, sky, None, must=1.5, goal=4)
    others = _catalogue.positions(rows, seed=3)
    yield race(bench, "The same, for unrelated positions", others, sky, None, must=1.5, goal=4)
    work = f"Best match within 1″ on a clustered sky, {size}"
    yield race(bench, work, _catalogue.probe_positions(*crowded, rows), crowded, RADIUS_DEG)
    yield from one_position(bench, sky)
    yield from ten_times_the_rows(bench, probes, sky)


def clustered_positions(rows: int) -> Sky:
    """Half in the Galactic centre's bulge, most of the rest in a deep field, a tenth anywhere."""
    rng = np.random.default_rng(4)
    bulge = rng.laplace([[266.4], [-29.0]], 0.5, (2, rows))
    deep_field = rng.uniform([[53.0], [-27.9]], [[53.25], [-27.7]], (2, rows))
    choice = rng.random(rows)
    anywhere = np.array(_catalogue.positions(rows))
    ra, dec = np.where(choice < 0.5, bulge, np.where(choice < 0.9, deep_field, anywhere))
    return ra, dec


def race(
    bench: Bench,
    work: str,
    left: Sky,
    right: Sky,
    radius_deg: float | None,
    *,
    must: float | None = None,
    goal: float | None = None,
) -> Row:
    """The trees are given unit vectors, made outside the timing. We start from degrees."""
    from pykdtree.kdtree import KDTree
    from scipy.spatial import cKDTree

    a, b = to_vectors(*left), to_vectors(*right)
    limit = {}
    if radius_deg is not None:
        limit["distance_upper_bound"] = 2 * np.sin(np.radians(radius_deg) / 2)
    contenders: dict[str, Callable[[], Any]] = {
        "ours": lambda: SkyIndex(*right).nearest(*left, max_radius_deg=radius_deg),
        "pykdtree": lambda: KDTree(b).query(a, **limit),
        "cKDTree": lambda: cKDTree(b, balanced_tree=False, compact_nodes=False).query(a, **limit),
    }
    found = {}

    def keep_rows(name: str) -> None:
        found[name] = contenders[name]()[1]

    # The clock counts every thread, so a tree gains nothing by using more than one.
    seconds = bench.race({n: partial(keep_rows, n) for n in contenders}, repeats=3, warm_up=False)
    assert all(np.array_equal(rows, found["ours"]) for rows in found.values())
    faster, slower = sorted(("pykdtree", "cKDTree"), key=seconds.__getitem__)
    note = f"{slower} {seconds[slower]:.3g} s"
    return Row(work, seconds["ours"], faster, seconds[faster], must, goal, note=note)


def one_position(bench: Bench, sky: Sky) -> Iterator[Row]:
    """A k-d tree is quadratic here, so the measure is our own time on the ordinary sky."""
    pile = np.full_like(sky[0], 10.0), np.full_like(sky[1], 20.0)
    works: dict[str, Callable[[Sky], object]] = {
        "Nearest": lambda rows: SkyIndex(*rows).nearest(*rows),
        "Groups within 1″": lambda rows: SkyIndex(*rows).groups(RADIUS_DEG),
    }
    for name, work in works.items():
        seconds = bench.race({"pile": partial(work, pile), "sky": partial(work, sky)})
        title = f"{name}, {len(pile[0]):,} rows at one position"
        yield Row(title, seconds["pile"], "over the sky", seconds["sky"])


def ten_times_the_rows(bench: Bench, probes: Sky, sky: Sky) -> Iterator[Row]:
    rows = 10 * len(sky[0])
    large_sky = _catalogue.positions(rows)
    large_probes = _catalogue.probe_positions(*large_sky, rows)
    before = os.times()
    seconds = bench.race(
        {
            "small": lambda: SkyIndex(*sky).nearest(*probes, 1, RADIUS_DEG),
            "large": lambda: SkyIndex(*large_sky).nearest(*large_probes, 1, RADIUS_DEG),
        }
    )
    work = f"Best match within 1″, {rows:,} × {rows:,}"
    # Some virtual machines take free pages back, and then a large run pays to have them again.
    user, system = np.subtract(os.times(), before)[:2]
    note = f"{system / (user + system):.0%} of both is the system's, for new pages"
    yield Row(work, seconds["large"], "a tenth of the rows", seconds["small"], 1 / 13, note=note)
    peak_kb = int(subprocess.check_output([sys.executable, "-c", _MEMORY_PROBE, str(rows)]))
    note = "both sides and the result, for each row of one side"
    yield Row(f"{work}: peak memory", peak_kb * 1024 / rows, "limit", 100, 1, unit="B", note=note)
