"""The octahedral projections, and TOAST tiles.

Longitudes and latitudes are degrees or astropy angles; x and y are radians. The codes are "TOT",
"TEA", "TOA" (or "TOAST") and "CAH" (or "TSO"), the butterfly.
"""

import operator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from htmcore import _angles
from htmcore._core import Context, ffi, lib
from htmcore.errors import InvalidValueError

__all__ = ["Tile", "TileMesh", "extent", "forward", "inverse", "tile_xy"]

_KERNEL: int = lib.htm_fastest_kernel()

_Floats = NDArray[np.float64]


def forward(code: str, lon: Any, lat: Any = None) -> tuple[Any, Any]:
    """The x and y of each position, or NaN for an impossible one.

    A point on one of the map's cuts has several images, and is given one of them.
    """
    return _map_pairs(lib.htm_project, code, *_angles.positions(lon, lat))


def inverse(code: str, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
    """The longitude, from 0 up to 360, and the latitude at each x and y.

    The squares continue over the whole plane. A point off the butterfly gives NaN.
    """
    try:
        xs, ys = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    except (TypeError, ValueError) as error:
        raise InvalidValueError(f"x and y must be numbers of one shape: {error}") from None
    return _map_pairs(lib.htm_unproject, code, np.require(xs, None, "C"), np.require(ys, None, "C"))


def extent(code: str) -> tuple[float, float]:
    """The largest |x| and |y| on the map."""
    limits = ffi.new("double[2]")
    lib.htm_projection_extent(_projection(Context(), code), limits, limits + 1)
    return limits[0], limits[1]


def tile_xy(lon: Any, lat: Any, level: int, *, planet: bool = False) -> tuple[Any, Any]:
    """The x and y of the tile that holds each position, or -1 for an impossible one.

    A point on an edge goes to the tile whose `ranges` hold its id.
    """
    root = Tile(level, 0, 0, planet=planet)
    lon_deg, lat_deg = _angles.positions(lon, lat)
    x, y = np.empty(lon_deg.shape, np.int32), np.empty(lon_deg.shape, np.int32)
    results = ffi.from_buffer("int32_t[]", x), ffi.from_buffer("int32_t[]", y)
    arrays = _doubles(lon_deg), _doubles(lat_deg)
    Context().call(lib.htm_tiles_at, *arrays, x.size, root.level, root.planet, *results)
    return (x.item(), y.item()) if x.ndim == 0 else (x, y)


class TileMesh(NamedTuple):
    """A tile's triangles for a renderer. They run anticlockwise, seen from outside the sphere."""

    vertices: _Floats
    """Unit vectors, (n, 3), row by row from the tile's top left."""
    indices: NDArray[np.uint32]
    """Each triangle's vertices, (m, 3)."""
    uv: _Floats
    """Each vertex's place on the tile's image, (n, 2): (0, 0) at the top left, (1, 1) opposite."""


@dataclass(frozen=True, slots=True)
class Tile:
    """A TOAST tile of level 0 to 30. `x` counts from the left and `y` from the top.

    A planet's tiles are the sky's, turned by 180 degrees of longitude.
    """

    level: int
    x: int
    y: int
    planet: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("level", "x", "y"):
            object.__setattr__(self, name, _whole_number(getattr(self, name), f"a tile's {name}"))
        object.__setattr__(self, "planet", bool(self.planet))
        Context().call(
            lib.htm_require_tile, self.level, self.x, self.y, self.planet, ffi.new("HtmTile *")
        )

    @classmethod
    def at(cls, lon: Any, lat: Any, level: int, *, planet: bool = False) -> Self:
        """The tile that holds one position."""
        position = _angles.position(lon, lat)
        Context().call(lib.htm_require_radec, *position, ffi.new("HtmVec *"))
        return cls(level, *tile_xy(*position, level, planet=planet), planet=planet)

    @classmethod
    def from_quadkey(cls, quadkey: str, *, planet: bool = False) -> Self:
        """The tile that a quadkey names."""
        if not isinstance(quadkey, str):
            raise InvalidValueError(f"a quadkey is text, such as '0212', and not {quadkey!r}")
        digits, tile = quadkey.encode("ascii", "replace"), ffi.new("HtmTile *")
        Context().call(lib.htm_tile_from_quadkey, digits, len(digits), bool(planet), tile)
        return cls(tile.level, tile.x, tile.y, planet=planet)

    @property
    def quadkey(self) -> str:
        """A digit from 0 to 3 for each level, coarsest first. The root's is empty."""
        digits = ffi.new("char[]", lib.HTM_QUADKEY_BYTES)
        lib.htm_tile_to_quadkey(self._pointer(), digits)
        return str(ffi.string(digits).decode())

    def parent(self) -> Self | None:
        """The tile one level up, or None for the root."""
        if self.level == 0:
            return None
        return type(self)(self.level - 1, self.x // 2, self.y // 2, planet=self.planet)

    def children(self) -> tuple[Self, ...]:
        """The four tiles one level down, in the order of their quadkeys."""
        return tuple(
            type(self)(self.level + 1, 2 * self.x + column, 2 * self.y + row, planet=self.planet)
            for row in (0, 1)
            for column in (0, 1)
        )

    def corners(self) -> tuple[_Floats, _Floats]:
        """The longitudes and latitudes of the upper left, upper right, lower right, lower left."""
        vectors, lon, lat = ffi.new("HtmVec[4]"), np.empty(4), np.empty(4)
        lib.htm_tile_corners(self._pointer(), vectors)
        for i in range(4):
            lib.htm_vec_to_radec(vectors[i], _doubles(lon) + i, _doubles(lat) + i)
        return lon, lat

    def trixels(self) -> list[int]:
        """The ids of the two trixels, one level coarser, that make up the tile.

        The root has the eight faces.
        """
        ids = ffi.new("uint64_t[]", lib.HTM_MAX_TILE_TRIXELS)
        return list(ids[0 : lib.htm_tile_trixels(self._pointer(), ids)])

    def ranges(self) -> list[tuple[int, int]]:
        """One or two inclusive ranges of level-20 ids. Past level 21 they overshoot the tile."""
        lo, hi = ffi.new("uint64_t[2]"), ffi.new("uint64_t[2]")
        return [(lo[i], hi[i]) for i in range(lib.htm_tile_ranges(self._pointer(), lo, hi))]

    def pixel_centers(self, size: int = 256) -> tuple[_Floats, _Floats]:
        """The longitudes and latitudes of `size` by `size` pixels, with the top row first.

        The size is a power of two up to 16,384.
        """
        return self._turned_pixel_centers(size, None)

    def pixel_areas_deg2(self, size: int = 256) -> _Floats:
        """The true area of each of those pixels."""
        size = self._checked_size(size)
        areas = np.empty((size, size))
        Context().call(lib.htm_tile_pixel_areas, self._pointer(), size, _doubles(areas))
        return areas

    def mesh(self, size: int = 16) -> TileMesh:
        """The tile as `size` by `size` cells of two triangles, each of which is a trixel."""
        size = self._checked_size(size)
        vertices = np.empty(((size + 1) ** 2, 3))
        Context().call(
            lib.htm_tile_vertices, self._pointer(), size, ffi.from_buffer("HtmVec[]", vertices)
        )
        rows, columns = np.divmod(np.arange(size * size), size)
        is_rising = (
            (2 * rows < size) == (2 * columns < size)
            if self.level == 0
            else np.full(size * size, lib.htm_tile_is_rising(self._pointer()))
        )
        below = size + 1
        steps = np.where(
            is_rising[:, np.newaxis],
            [0, below, 1, 1, below, below + 1],
            [0, below + 1, 1, 0, below, below + 1],
        )
        indices = (rows * below + columns)[:, np.newaxis] + steps
        v, u = np.divmod(np.arange(len(vertices)), below)
        uv = np.column_stack([u / size, v / size])
        return TileMesh(vertices, indices.reshape(-1, 3).astype(np.uint32), uv)

    def _turned_pixel_centers(self, size: int, rotation: _Floats | None) -> tuple[_Floats, _Floats]:
        size = self._checked_size(size)
        lon, lat = np.empty((2, size, size))
        matrix = ffi.NULL if rotation is None else rotation.ravel().tolist()
        Context().call(
            lib.htm_tile_pixel_centers, self._pointer(), size, matrix, _doubles(lon), _doubles(lat)
        )
        return lon, lat

    def _checked_size(self, size: int) -> int:
        size = _whole_number(size, "the size")
        Context().call(lib.htm_require_grid_size, self._pointer(), size)
        return size

    def _pointer(self) -> Any:
        return ffi.new("HtmTile *", (self.level, self.x, self.y, self.planet))


def _whole_number(value: Any, name: str) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise InvalidValueError(f"{name} must be a whole number, not {value!r}") from None
    if abs(number) >= 2**63:
        raise InvalidValueError(f"{name} is far too large")
    return number


def _projection(context: Context, code: str) -> int:
    letters, projection = str(code).encode("ascii", "replace"), ffi.new("HtmProjection *")
    context.call(lib.htm_projection_from_code, letters, len(letters), projection)
    return int(projection[0])


def _map_pairs(function: Any, code: str, first: _Floats, second: _Floats) -> tuple[Any, Any]:
    context, results = Context(), (np.empty(first.shape), np.empty(first.shape))
    arrays = _doubles(first), _doubles(second), first.size, *map(_doubles, results)
    context.call(function, _KERNEL, _projection(context, code), *arrays)
    return (results[0].item(), results[1].item()) if first.ndim == 0 else results


def _doubles(array: _Floats) -> Any:
    return ffi.from_buffer("double[]", array)
