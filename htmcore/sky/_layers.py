"""What a pyramid can show: an image, a region, or the density of a table's sources."""

import bisect
import functools
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import numpy as np

from htmcore.cover import Cover
from htmcore.errors import LimitError
from htmcore.mesh import INDEX_LEVEL
from htmcore.projection import Tile
from htmcore.region import Region
from htmcore.sky._image import Interpolation, Pixels, SkyImage
from htmcore.sky._pyramid import TILE_PIXELS, Layer, Leaf

MAX_TILES = 100_000_000
PIXEL_LEVELS = 8  # a pixel is a tile this many levels deeper

Painter = Callable[[Pixels], Pixels]
CountBatches = Generator[tuple[Pixels, Pixels], None, None]

_MAX_RANGES = 100_000


class TileSet:
    """The tiles of one level that may meet a region."""

    def __init__(self, region: Region, depth: int, planet: bool) -> None:
        self._depth, self._planet = depth, planet
        self._trixel_level = max(depth - 1, 0)
        cover = Cover(region).run(max_level=self._trixel_level, max_ranges=_MAX_RANGES)
        ranges = cover.ranges("outer", _MAX_RANGES)
        shift = 2 * (INDEX_LEVEL - self._trixel_level)
        lo, hi = ranges["lo"] >> shift, ranges["hi"] >> shift
        self._lo, self._hi = lo.tolist(), hi.tolist()
        self._trixel_count = int((hi - lo + 1).sum() - (lo[1:] == hi[:-1]).sum())
        if self._trixel_count > 2 * MAX_TILES:
            raise LimitError(
                f"a depth of {depth} needs about {self._trixel_count // 2:,} tiles,"
                f" and the most is {MAX_TILES:,}"
            )

    def _trixels_met(self, tile: Tile) -> int:
        shift = 2 * (self._trixel_level - max(tile.level - 1, 0))
        count = 0
        for trixel in tile.trixels():
            first = bisect.bisect_left(self._hi, trixel << shift)
            count += first < len(self._lo) and self._lo[first] < (trixel + 1) << shift
        return count

    def __iter__(self) -> Iterator[tuple[Tile, float]]:
        """In the order of their quadkeys, each with the fraction of the set that it completes."""
        stack, done = [Tile(0, 0, 0, planet=self._planet)], 0
        while stack:
            tile = stack.pop()
            met = self._trixels_met(tile)
            if met and tile.level < self._depth:
                stack.extend(reversed(tile.children()))
            elif met:
                done += met
                yield tile, done / self._trixel_count


class ImageLayer(Layer):
    def __init__(
        self, image: SkyImage, tiles: TileSet, interpolation: Interpolation, painter: Painter | None
    ) -> None:
        self._image, self._tiles, self._interpolation = image, tiles, interpolation
        self._painter, self.blank = painter, image._blank

    def leaves(self) -> Generator[Leaf, None, None]:
        for tile, fraction_done in self._tiles:
            yield Leaf(tile, functools.partial(self._render, tile), fraction_done)

    def _render(self, tile: Tile) -> Pixels | None:
        lon, lat = tile._turned_pixel_centers(TILE_PIXELS, self._image._rotation)
        values = self._image._sample(lon.ravel(), lat.ravel(), self._interpolation)
        if values.ndim == 1:
            values = values.astype(np.float32, copy=False)
            values[np.isinf(values)] = np.nan
            if np.isnan(values).all():
                return None
        elif values.shape[1] == 4:
            if not values[:, 3].any():
                return None
            values[values[:, 3] == 0] = 0
        return values.reshape(*lon.shape, *self.blank.shape)

    def halve(self, values: Pixels) -> Pixels:
        if values.ndim == 3:
            return (_block_sums(values, np.uint16) >> 2).astype(np.uint8)
        has_data = ~np.isnan(values)
        sums = _block_sums(np.where(has_data, values, 0), np.float64)
        with np.errstate(invalid="ignore"):
            means: Pixels = sums / _block_sums(has_data, np.uint8)
        return means.astype(np.float32)

    def paint(self, tile: Tile, values: Pixels) -> Pixels:
        return values if self._painter is None else self._painter(values)


class RegionLayer(Layer):
    """Its values are the fraction of each pixel that the region covers."""

    blank = np.array(0, np.float32)

    def __init__(self, region: Region, tiles: TileSet, painter: Painter | None) -> None:
        self._region, self._tiles, self._painter = region, tiles, painter

    def leaves(self) -> Generator[Leaf, None, None]:
        for tile, fraction_done in self._tiles:
            yield Leaf(tile, functools.partial(self._render, tile), fraction_done)

    def _render(self, tile: Tile) -> Pixels | None:
        is_inside: Pixels = self._region.contains(*tile.pixel_centers(TILE_PIXELS))
        return is_inside.astype(np.float32) if is_inside.any() else None

    def halve(self, values: Pixels) -> Pixels:
        return _block_sums(values, np.float32) * np.float32(0.25)

    def paint(self, tile: Tile, values: Pixels) -> Pixels:
        return values if self._painter is None else self._painter(values)


class DensityLayer(Layer):
    """Its values are counts, so that every level is divided by its own pixels' true areas.

    `batches` gives the deepest pixels that hold sources, as `SkyTable.tile_counts` does.
    """

    blank = np.array(0, np.int64)

    def __init__(
        self, batches: CountBatches, depth: int, source_count: int, painter: Painter | None
    ) -> None:
        self._batches, self._depth = batches, depth
        self._source_count, self._painter = source_count, painter

    def leaves(self) -> Generator[Leaf, None, None]:
        done = 0
        for key, counts in self._tiles():
            done += int(counts.sum())
            x, y = split_quadkey(np.array(key), self._depth)
            tile = Tile(self._depth, int(x), int(y))
            yield Leaf(tile, counts.view, min(done / self._source_count, 1))

    def _tiles(self) -> Iterator[tuple[int, Pixels]]:
        key, grid = -1, self.blank
        with closing(self._batches):
            for keys, counts in self._batches:
                tile_keys, (x, y) = keys >> 2 * PIXEL_LEVELS, split_quadkey(keys, PIXEL_LEVELS)
                for run in np.split(np.arange(len(keys)), np.flatnonzero(np.diff(tile_keys)) + 1):
                    if tile_keys[run[0]] != key:
                        if key >= 0:
                            yield key, grid
                        key = int(tile_keys[run[0]])
                        grid = np.zeros((TILE_PIXELS, TILE_PIXELS), np.int64)
                    grid[y[run], x[run]] = counts[run]
        if key >= 0:
            yield key, grid

    def halve(self, values: Pixels) -> Pixels:
        return _block_sums(values, np.int64)

    def paint(self, tile: Tile, values: Pixels) -> Pixels:
        density: Pixels = values / tile.pixel_areas_deg2(TILE_PIXELS)
        if self._painter is None:
            return density.astype(np.float32)
        return self._painter(np.where(values > 0, density, np.nan))


def split_quadkey(keys: Pixels, digit_count: int) -> tuple[Pixels, Pixels]:
    """The x and y that the last digits of quadkeys spell."""
    x, y = np.zeros_like(keys), np.zeros_like(keys)
    for bit in range(digit_count):
        x |= (keys >> bit) & (1 << bit)
        y |= (keys >> (bit + 1)) & (1 << bit)
    return x, y


def _block_sums(values: Pixels, dtype: type) -> Pixels:
    rows = np.add(values[0::2], values[1::2], dtype=dtype)
    sums: Pixels = rows[:, 0::2] + rows[:, 1::2]
    return sums
