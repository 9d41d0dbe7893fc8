"""Exact unions beside S2 and mocpy, and how their cost grows."""

import math
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks._harness import Bench, Row
from htmcore import Mask, Region

_CAP_RADIUS_DEG = 0.235
_PITCH_DEG = 0.25


def _lattice(count: int) -> list[tuple[float, float]]:
    """The centres of a hexagonal lattice across the equator. Each cap overlaps twelve."""
    side = math.isqrt(count - 1) + 1
    rows, columns = np.divmod(np.arange(count), side)
    ra = 100 + _PITCH_DEG * (columns + rows % 2 / 2)
    dec = _PITCH_DEG * math.sqrt(0.75) * (rows - side / 2)
    return list(zip(ra.tolist(), dec.tolist(), strict=True))


def _caps(count: int) -> list[Region]:
    return [Region.circle(ra, dec, _CAP_RADIUS_DEG) for ra, dec in _lattice(count)]


def _area_and_outline(caps: list[Region]) -> tuple[float, int]:
    union = Region.union_all(caps)
    return union.area_deg2, len(union.outline())


def _own_peak_kb() -> str:
    return Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]


def _peak_bytes(count: int) -> int:
    """The peak memory of a new process that does the whole job, Python and the inputs included."""
    code = (
        "from benchmarks.regions import _area_and_outline, _caps, _own_peak_kb;"
        f"_area_and_outline(_caps({count}));"
        "print(_own_peak_kb())"
    )
    return 1024 * int(subprocess.check_output([sys.executable, "-c", code]))


def _squares(bench: Bench) -> Row:
    import spherely

    centers = np.random.default_rng(1).uniform(0, 5, (200, 2))
    rings = centers[:, None] + 0.2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    ours = [Region.polygon(*ring.T) for ring in rings]
    theirs = [spherely.create_polygon(ring.tolist()) for ring in rings]

    def with_s2() -> float:
        level = theirs
        while len(level) > 1:
            pairs = [spherely.union(a, b) for a, b in zip(level[::2], level[1::2], strict=False)]
            level = pairs + level[2 * len(pairs) :]
        return float(spherely.area(level[0], radius=math.degrees(1)))

    def with_ours() -> float:
        return Region.union_all(ours).area_deg2

    assert math.isclose(with_ours(), with_s2(), rel_tol=1e-9)
    seconds = bench.race({"ours": with_ours, "S2": with_s2}, repeats=15)
    return Row("Union and area of 200 squares", seconds["ours"], "S2", seconds["S2"], 1, 3)


def _survey(bench: Bench) -> Iterator[Row]:
    import astropy.units as u
    from mocpy import MOC

    count = bench.size(50_000, 2_000)
    caps, tenth = _caps(count), _caps(count // 10)
    ra, dec = np.transpose(_lattice(count))
    sky_fractions = []

    def with_mocpy() -> None:
        moc = MOC.from_cones(
            ra * u.deg,
            dec * u.deg,
            radius=_CAP_RADIUS_DEG * u.deg,
            max_depth=14,
            union_strategy="large_cones",
        )
        sky_fractions.append(moc.sky_fraction)

    contenders = {"ours": partial(_area_and_outline, caps), "mocpy": with_mocpy}
    seconds = bench.race(contenders, repeats=3, warm_up=False)  # type: ignore[arg-type]
    union = Region.union_all(caps)
    approximate_deg2 = sky_fractions[0] * Region.whole_sky().area_deg2
    assert union.area_deg2 < approximate_deg2 < 1.01 * union.area_deg2
    work = f"Union, area and outline of {count:,} caps"
    yield Row(work, seconds["ours"], "mocpy, order 14", seconds["mocpy"], 5, 30)
    yield Row("… its peak memory", _peak_bytes(count), "limit", 2**30, 1, unit="B")

    sizes = {"all": partial(_area_and_outline, caps), "tenth": partial(_area_and_outline, tenth)}
    seconds = bench.race(sizes, repeats=15)
    growth = f"{seconds['all'] / seconds['tenth']:.1f} × the time of a tenth"
    yield Row("… its growth", seconds["all"], "13 × a tenth", 13 * seconds["tenth"], 1, note=growth)

    simpler = union.igloo()
    assert math.isclose(simpler.area_deg2, union.area_deg2, rel_tol=1e-12)
    yield Row(
        "… after exact Igloo",
        simpler.convex_count,
        "before",
        union.convex_count,
        unit="convexes",
        note=f"same area; {bench.race({'igloo': union.igloo}, repeats=1)['igloo']:.1f} s",
    )


def _dithers(bench: Bench) -> Row:
    offsets = np.random.default_rng(2).normal(0, 0.01, (4000, 3))
    fields = [Region.box(30 + x, 10 + y, 0.4, 0.4, 100 * turn) for x, y, turn in offsets]
    seconds = bench.race({str(n): partial(Region.union_all, fields[:n]) for n in (40, 400, 4000)})
    note = f"40 take {1e3 * seconds['40']:.2g} ms, and 400 take {1e3 * seconds['400']:.2g} ms"
    return Row("Union of 4,000 dithered exposures", seconds["4000"], note=note)


def _rolled_boxes(bench: Bench) -> Row:
    """A telescope's repeated visits: every box reaches the outline."""
    angles_deg = np.random.default_rng(3).uniform(0, 360, 3000)
    boxes = [Region.box(180, 0, 0.05, 0.05, angle) for angle in angles_deg]
    sizes = {
        "all": partial(Region.union_all, boxes),
        "tenth": partial(Region.union_all, boxes[:300]),
    }
    seconds = bench.race(sizes)
    growth = f"{seconds['all'] / seconds['tenth']:.1f} × the time of a tenth"
    work = "Union of a box at 3,000 roll angles"
    return Row(work, seconds["all"], "20 × a tenth", 20 * seconds["tenth"], 1, note=growth)


def _holed_field(count: int) -> None:
    """Builds, measures, covers and searches a field, and prints the process's peak kilobytes."""
    rng = np.random.default_rng(4)
    ra, dec = rng.uniform([170, -10], [190, 10], (count + 1_000_000, 2)).T
    axes_deg = 20 / 3600, 9 / 3600
    holes = [
        Region.ellipse(x, y, *axes_deg, 30) for x, y in zip(ra[:count], dec[:count], strict=True)
    ]
    field = Region.radec_box(170, 190, -10, 10)
    mask = field - Region.union_all(holes)
    hidden = 1 - math.exp(-count * math.pi * math.prod(axes_deg) / field.area_deg2)
    assert math.isclose(1 - mask.area_deg2 / field.area_deg2, hidden, rel_tol=0.01)
    assert math.isclose(1 - mask.contains(ra[count:], dec[count:]).mean(), hidden, rel_tol=0.3)
    assert len(mask.cover(1000)) > 0
    print(_own_peak_kb())


def _elliptical_holes(bench: Bench) -> Iterator[Row]:
    count = bench.size(100_000, 2_000)
    code = f"from benchmarks.regions import _holed_field; _holed_field({count})"
    start = time.perf_counter()
    peak_bytes = 1024 * int(subprocess.check_output([sys.executable, "-c", code]))
    work = f"Area, cover and a million point tests of a field with {count:,} elliptical holes"
    yield Row(work, time.perf_counter() - start)
    yield Row("… its peak memory", peak_bytes, "limit", 2**31, 1, unit="B")


def _cut_tiles(count: int) -> None:
    """Cuts tiles that lie four deep, and prints the seconds, sectors and peak kilobytes."""
    rng = np.random.default_rng(5)
    tile_deg2 = Region.circle(0, 0, 1.5).area_deg2
    height = count * tile_deg2 / 4 / Region.whole_sky().area_deg2
    ra, dec = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-height, height, count)))
    tiles = [Region.circle(x, y, 1.5) for x, y in zip(ra, dec, strict=True)]
    start = time.perf_counter()
    mask = Mask.from_overlaps(tiles)
    seconds = time.perf_counter() - start
    assert math.isclose(mask.areas_deg2 @ mask.weights, count * tile_deg2, rel_tol=1e-9)
    print(seconds, len(mask), _own_peak_kb())


def _sectors(bench: Bench) -> Iterator[Row]:
    count = bench.size(20_000, 2_000)
    code = f"from benchmarks.regions import _cut_tiles; _cut_tiles({count})"
    seconds, sectors, peak_kb = subprocess.check_output([sys.executable, "-c", code]).split()
    work = f"Sectors of {count:,} overlapping tiles"
    yield Row(work, float(seconds), "limit", 30, 1, 6, note=f"{int(sectors):,} sectors")
    yield Row("… its peak memory", 1024 * int(peak_kb), "limit", 2**31, 1, unit="B")


def run(bench: Bench) -> Iterator[Row]:
    yield _squares(bench)
    yield from _survey(bench)
    yield _dithers(bench)
    yield _rolled_boxes(bench)
    yield from _elliptical_holes(bench)
    yield from _sectors(bench)
