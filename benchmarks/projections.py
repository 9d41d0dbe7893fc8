"""TOAST coordinates and pyramids, against toasty."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from toasty import builder, pyramid, samplers, toast

from benchmarks._catalogue import positions
from benchmarks._harness import Bench, Row
from htmcore import projection, sky


def run(bench: Bench) -> Iterator[Row]:
    ra, dec = positions(bench.size(1_000_000, 100_000))
    x, y = projection.forward("TOA", ra, dec)
    times = bench.race(
        {
            "forward": lambda: projection.forward("TOA", ra, dec),
            "inverse": lambda: projection.inverse("TOA", x, y),
        }
    )
    for direction, seconds in times.items():
        yield Row(f"TOAST {direction}, a point", seconds / len(ra))
    yield _tile_coordinates(bench)
    with tempfile.TemporaryDirectory() as folder:
        yield _pyramid(bench, Path(folder))


def _tile_coordinates(bench: Bench) -> Row:
    ours, theirs = projection.Tile(3, 2, 5), toast.create_single_tile(pyramid.Pos(3, 2, 5))
    misses = np.degrees(toast.toast_tile_get_coords(theirs)) - ours.pixel_centers()
    if abs((misses + 180) % 360 - 180).max() > 1e-11:
        raise AssertionError("toasty's coordinates differ")
    contenders = {"ours": ours.pixel_centers, "toasty": lambda: toast.toast_tile_get_coords(theirs)}
    times = bench.race(contenders, repeats=15)
    return Row("A 256² tile's coordinates", times["ours"], "toasty", times["toasty"], 10, 30)


def _picture() -> NDArray[np.uint8]:
    """A glowing band with a photograph's noise. Odd sides keep pixels' centres off its edges."""
    rng = np.random.default_rng(0)
    glow = 20 + 150 * np.exp(-(np.linspace(-6, 6, 1023) ** 2))[:, None, None] * [1, 0.9, 0.7]
    pixels: NDArray[np.float64] = glow + rng.normal(0, 5, (1023, 2047, 3))
    return pixels.clip(0, 255).astype(np.uint8)


def _pyramid(bench: Bench, folder: Path) -> Row:
    picture, depth = _picture(), bench.size(3, 2)

    def ours() -> None:
        sky.tile_image(sky.SkyImage.plate_carree(picture), folder / "ours", depth=depth, jobs=1)

    def theirs() -> None:
        made = builder.Builder(pyramid.PyramidIO(str(folder / "toasty"), default_format="png"))
        made.toast_base(samplers.plate_carree_sampler(picture), depth, parallel=1)
        made.cascade(parallel=1).write_index_rel_wtml()

    times = bench.race(
        {"ours": ours, "toasty": theirs},
        repeats=3,
        before=lambda name: shutil.rmtree(folder / name, ignore_errors=True),
    )
    paths = [path.relative_to(folder / "toasty") for path in (folder / "toasty").rglob("*.png")]
    for path in paths:
        with Image.open(folder / "ours" / path) as a, Image.open(folder / "toasty" / path) as b:
            if a.tobytes() != b.convert("RGB").tobytes():
                raise AssertionError(f"toasty's tile {path} differs")
    sizes = [sum((folder / name / path).stat().st_size for path in paths) for name in times]
    note = f"one core each; same pixels; our files are {sizes[0] / sizes[1]:.2f} × the size"
    work = f"A pyramid of {len(paths)} PNG tiles"
    return Row(work, times["ours"], "toasty", times["toasty"], 3, 8, note=note)
