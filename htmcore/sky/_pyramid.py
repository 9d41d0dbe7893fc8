"""Writing a TOAST pyramid: its deepest tiles are rendered, and the rest merged from them."""

import math
import os
import re
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from PIL import Image

from htmcore.errors import InvalidValueError
from htmcore.projection import Tile
from htmcore.sky._image import Pixels
from htmcore.sky._png import encode_png

TILE_PIXELS = 256
MAX_DEPTH = 20  # pixels of 3 milliarcseconds
INDEX_NAME = "index_rel.wtml"
THUMBNAIL_NAME = "thumb.jpg"

Progress = Callable[[str, float, float | None], None]

ROOT_PIXEL_DEG = math.sqrt(129600 / math.pi) / TILE_PIXELS
_TILE_NAME = re.compile(r"\d+/\d+/\d+_\d+\.(png|jpg|fits)")


def depth_for_scale(pixel_deg: float) -> int:
    """The first level whose pixels are about this small."""
    doublings = math.log2(ROOT_PIXEL_DEG) - math.log2(pixel_deg)
    return math.ceil(min(max(doublings - 0.05, 0), MAX_DEPTH))


class Leaf(NamedTuple):
    """One of the deepest tiles. `render` runs in any thread, and gives None for an empty tile."""

    tile: Tile
    render: Callable[[], Pixels | None]
    fraction_done: float  # of the work, once this tile and those before it are written


class Layer(ABC):
    """What a pyramid shows. Its values may be of any kind until `paint` makes pixels of them."""

    blank: Pixels  # the value where a tile is missing

    @abstractmethod
    def leaves(self) -> Generator[Leaf, None, None]:
        """The deepest tiles that may hold something, in the order of their quadkeys."""

    @abstractmethod
    def halve(self, values: Pixels) -> Pixels:
        """A quarter of a parent: one value for each block of 2 by 2."""

    def paint(self, tile: Tile, values: Pixels) -> Pixels:
        """What is written: colours for PNG and JPEG, or floats for FITS."""
        return values


@dataclass
class Written:
    """What the WTML must say of the tiles."""

    tile_count: int = 0
    root: Pixels | None = None
    smallest: float = math.inf
    largest: float = -math.inf


class _Parent:
    """A tile that gathers its children. Whichever thread brings the last of them writes it."""

    def __init__(self, tile: Tile, parent: "_Parent | None") -> None:
        self.tile, self.parent = tile, parent
        self.values: Pixels | None = None
        self.awaited = 1  # the children under way, and one more until all have been started


class _Writer:
    def __init__(self, layer: Layer, folder: Path, tile_format: str) -> None:
        self._layer, self._folder, self._format = layer, folder, tile_format
        self._lock = threading.Lock()
        self.written = Written()

    def run(self, jobs: int, progress: Progress | None) -> None:
        """Only the ancestors of a few leaves for each thread are ever in memory."""
        pool = ThreadPoolExecutor(jobs)
        running: deque[tuple[Future[None], float]] = deque()
        ancestors: list[_Parent] = []

        def wait(until_count: int) -> None:
            while len(running) > until_count:
                future, fraction_done = running.popleft()
                future.result()
                if progress is not None:
                    progress("tiles", fraction_done, 1)

        def close_ancestors(until_count: int, fraction_done: float) -> None:
            while len(ancestors) > until_count:
                running.append((pool.submit(self._release, ancestors.pop()), fraction_done))

        try:
            with closing(self._layer.leaves()) as leaves:
                for tile, render, fraction_done in leaves:
                    shared = sum(
                        each.tile == _ancestor(tile, each.tile.level) for each in ancestors
                    )
                    close_ancestors(shared, running[-1][1] if running else 0)
                    for level in range(shared, tile.level):
                        ancestors.append(
                            _Parent(_ancestor(tile, level), self._expect_child(ancestors))
                        )
                    future = pool.submit(self._render, tile, render, self._expect_child(ancestors))
                    running.append((future, fraction_done))
                    wait(4 * jobs)
            close_ancestors(0, 1)
            wait(0)
        finally:
            pool.shutdown(cancel_futures=True)

    def _expect_child(self, ancestors: list[_Parent]) -> _Parent | None:
        """Tells the deepest of the ancestors to wait for one more child."""
        if not ancestors:
            return None
        with self._lock:
            ancestors[-1].awaited += 1
        return ancestors[-1]

    def _render(self, tile: Tile, render: Callable[[], Pixels | None], up: _Parent | None) -> None:
        self._finish(tile, render(), up)

    def _release(self, node: _Parent) -> None:
        with self._lock:
            node.awaited -= 1
            is_complete = node.awaited == 0
        if is_complete:
            self._finish(node.tile, node.values, node.parent)

    def _finish(self, tile: Tile, values: Pixels | None, parent: _Parent | None) -> None:
        if values is not None:
            self._write(tile, self._layer.paint(tile, values))
        if parent is None:
            return
        if values is not None:
            halved = self._layer.halve(values)
            half = TILE_PIXELS // 2
            top, left = tile.y % 2 * half, tile.x % 2 * half
            with self._lock:
                if parent.values is None:
                    parent.values = np.full(values.shape, self._layer.blank, values.dtype)
                parent.values[top : top + half, left : left + half] = halved
        self._release(parent)

    def _write(self, tile: Tile, pixels: Pixels) -> None:
        path = self._folder / f"{tile.level}/{tile.y}/{tile.y}_{tile.x}.{self._format}"
        path.parent.mkdir(parents=True, exist_ok=True)
        smallest, largest = math.inf, -math.inf
        if self._format == "fits":
            smallest, largest = float(np.nanmin(pixels)), float(np.nanmax(pixels))
            header = fits.Header({"DATAMIN": smallest, "DATAMAX": largest})
            # astropy writes an array that is not contiguous one value at a time.
            fits.writeto(path, np.ascontiguousarray(pixels[::-1], ">f4"), header)
        elif self._format == "png":
            path.write_bytes(encode_png(pixels))
        else:
            Image.fromarray(on_black(pixels)).save(path, "JPEG", quality=90)
        with self._lock:
            self.written.tile_count += 1
            self.written.smallest = min(self.written.smallest, smallest)
            self.written.largest = max(self.written.largest, largest)
            if tile.level == 0:
                self.written.root = pixels


def _ancestor(tile: Tile, level: int) -> Tile:
    shift = tile.level - level
    return Tile(level, tile.x >> shift, tile.y >> shift, planet=tile.planet)


def on_black(colors: Pixels) -> Pixels:
    if colors.shape[-1] == 3:
        return colors
    return (colors[..., :3] * (colors[..., 3:] / 255) + 0.5).astype(np.uint8)


def check_folder(folder: Path, overwrite: bool) -> None:
    if not overwrite and folder.exists() and any(folder.iterdir()):
        raise InvalidValueError(f"{folder} is not empty: name another folder, or ask to overwrite")


def _remove_pyramid(folder: Path) -> None:
    """An old tile must not show through where the new pyramid has none. Other files stay."""
    for name in (INDEX_NAME, THUMBNAIL_NAME):
        (folder / name).unlink(missing_ok=True)
    for path in folder.glob("[0-9]*/[0-9]*/[0-9]*"):
        if _TILE_NAME.fullmatch(path.relative_to(folder).as_posix()):
            path.unlink()


def write_tiles(
    layer: Layer, folder: Path, tile_format: str, jobs: int | None, progress: Progress | None
) -> Written:
    """Writes L/Y/Y_X.png (or .jpg, .fits) for each tile that is not empty."""
    if jobs is None:
        has_affinity = hasattr(os, "sched_getaffinity")
        jobs = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    folder.mkdir(parents=True, exist_ok=True)
    _remove_pyramid(folder)
    writer = _Writer(layer, folder, tile_format)
    writer.run(jobs, progress)
    return writer.written
