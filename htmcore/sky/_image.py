"""Images of the sky, and resampling them."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike, NDArray

from htmcore import _angles
from htmcore._frames import Circle, frame_rotation, turned
from htmcore._vectors import Floats
from htmcore.errors import InvalidValueError, LimitError, ParseError
from htmcore.sky._grids import Grid, Indices, PlateCarreeGrid, Shape, grid_of

Interpolation = Literal["nearest", "bilinear"]
Pixels = NDArray[Any]
"""Either floats, with NaN for no data; or uint8 with a last axis of red, green, blue and perhaps
alpha, with zeros for no data."""

MAX_PIXELS = 2**32
_CHUNK_PIXELS = 2**16
# In a target's header, these describe another image's values.
_VALUE_KEYWORDS = ("BLANK", "BSCALE", "BUNIT", "BZERO", "CHECKSUM", "DATAMAX", "DATAMIN", "DATASUM")


class SkyImage(ABC):
    """An image that knows where it lies on the sky. `read_image` reads one from a file.

    Its values are floats, with NaN where there are no data; or colours, which add a last axis of
    three or four bytes and are zero where there are no data.
    """

    pixel_deg: float
    """The side of a typical pixel."""

    _rotation: Floats | None  # from ICRS to the image's own frame
    _blank: Pixels  # one pixel with no data
    _folder: Path | None = None  # of the tiles, if it is a pyramid

    @staticmethod
    def from_array(data: ArrayLike, wcs: Any) -> "SkyImage":
        """An array, with the FITS header or astropy WCS that places it."""
        pixels = _checked_pixels(data)
        return array_image(pixels, grid_of(wcs, (pixels.shape[0], pixels.shape[1])))

    @staticmethod
    def plate_carree(data: ArrayLike, *, frame: str = "icrs", planet: bool = False) -> "SkyImage":
        """An all-sky picture with north in its first row and longitude 0 in the middle.

        East is to the left, or to the right on a planet.
        """
        pixels = _checked_pixels(data)
        shape = pixels.shape[0], pixels.shape[1]
        return array_image(pixels, PlateCarreeGrid(shape, frame, planet))

    def sample(self, ra: Any, dec: Any = None, *, interpolation: Interpolation = "nearest") -> Any:
        """The values at ICRS positions."""
        lon, lat = _angles.positions(ra, dec)
        return self._sample_icrs(lon, lat, check_interpolation(interpolation))[()]

    def resample(
        self, target: Any, shape: Shape | None = None, *, interpolation: Interpolation = "bilinear"
    ) -> Pixels:
        """The image on the grid of a FITS header or an astropy WCS.

        The header may be an `octahedral_header`. `shape`, in rows and columns, is needed if the
        target has no size. Values are interpolated and not summed, as suits surface brightness.
        """
        return self._resample(grid_of(target, shape), check_interpolation(interpolation))

    def write(
        self,
        path: str | os.PathLike[str],
        header: Any,
        *,
        interpolation: Interpolation = "bilinear",
        overwrite: bool = False,
    ) -> None:
        """Resamples the image to the grid of a header or a WCS, and writes both as a FITS file."""
        pixels = self.resample(header, interpolation=interpolation)
        if not isinstance(header, fits.Header):
            header = header.celestial.to_header(relax=True)
        header = fits.Header([card for card in header.cards if card.keyword not in _VALUE_KEYWORDS])
        planes = pixels if pixels.ndim == 2 else np.moveaxis(pixels, -1, 0)
        fits.writeto(path, planes, header, overwrite=overwrite)

    def _resample(self, grid: Grid, interpolation: Interpolation) -> Pixels:
        height, width = grid.shape
        if height < 1 or width < 1:
            raise InvalidValueError(f"the target's shape {grid.shape} has no pixels")
        if height * width > MAX_PIXELS:
            raise LimitError(f"{width} by {height} is more than {MAX_PIXELS:,} pixels")
        source = self._for_scale(grid.pixel_deg)
        to_icrs = None if grid.rotation is None else grid.rotation.T
        result = np.empty((height, width, *self._blank.shape), self._blank.dtype)
        side = math.isqrt(_CHUNK_PIXELS)  # square blocks touch few of a pyramid's tiles
        for top in range(0, height, side):
            for left in range(0, width, side):
                block = np.s_[top : min(top + side, height), left : min(left + side, width)]
                rows, columns = np.mgrid[block].astype(np.float64)
                ra, dec = turned(*grid.to_sky(columns, rows), to_icrs)
                result[block] = source._sample_icrs(ra, dec, interpolation)
        return result

    def _sample_icrs(self, ra: Floats, dec: Floats, interpolation: Interpolation) -> Pixels:
        result = np.full((*ra.shape, *self._blank.shape), self._blank)
        is_valid = np.isfinite(ra) & (abs(dec) <= 90)
        if is_valid.any():
            lon, lat = turned(ra[is_valid] % 360, dec[is_valid], self._rotation)
            result[is_valid] = self._sample(lon, lat, interpolation)
        return result

    @abstractmethod
    def _sample(self, lon: Floats, lat: Floats, interpolation: Interpolation) -> Pixels:
        """The values at flat arrays of valid positions in the image's own frame."""

    def _for_scale(self, pixel_deg: float) -> "SkyImage":
        """The version of the image that best suits pixels of this size."""
        return self

    def _bounding_circle(self) -> Circle | None:
        return None


class GridImage(SkyImage):
    """`fetch(columns, rows)` gives the values of pixels that lie within the grid."""

    def __init__(
        self, grid: Grid, fetch: Callable[[Indices, Indices], Pixels], blank: Pixels
    ) -> None:
        self._grid, self._fetch, self._blank = grid, fetch, blank
        self.pixel_deg, self._rotation = grid.pixel_deg, grid.rotation

    def _bounding_circle(self) -> Circle | None:
        return self._grid.bounding_circle()

    def _sample(self, lon: Floats, lat: Floats, interpolation: Interpolation) -> Pixels:
        columns, rows = self._grid.to_pixels(lon, lat)
        if not np.isfinite(columns.sum() + rows.sum()):
            is_placed = np.isfinite(columns + rows)
            result = np.full((len(lon), *self._blank.shape), self._blank)
            if is_placed.any():
                result[is_placed] = self._interpolate(
                    columns[is_placed], rows[is_placed], interpolation
                )
            return result
        return self._interpolate(columns, rows, interpolation)

    def _interpolate(self, columns: Floats, rows: Floats, interpolation: Interpolation) -> Pixels:
        if interpolation == "nearest":
            return self._look_up(_floor(columns + 0.5), _floor(rows + 0.5))[0]
        left, top = _floor(columns), _floor(rows)
        across, down = columns - left, rows - top
        corners = [self._look_up(left + i, top + j) for j in (0, 1) for i in (0, 1)]
        weights = [a * b for b in (1 - down, down) for a in (1 - across, across)]
        return _blend(
            np.stack([values for values, _ in corners]),
            np.stack(weights),
            np.stack([is_inside for _, is_inside in corners]),
        )

    def _look_up(self, columns: Indices, rows: Indices) -> tuple[Pixels, NDArray[np.bool_]]:
        columns, rows = self._grid.wrapped(columns, rows)
        height, width = self._grid.shape
        is_inside = (columns.view(np.uint64) < width) & (rows.view(np.uint64) < height)
        if is_inside.all():
            return self._fetch(columns, rows), is_inside
        values = np.full((len(columns), *self._blank.shape), self._blank)
        values[is_inside] = self._fetch(columns[is_inside], rows[is_inside])
        return values, is_inside


class HealpixImage(SkyImage):
    """A full-sky HEALPix map. Its values may be in rows, as FITS tables hold them."""

    _UNSEEN = -1.6375e30

    def __init__(self, values: Pixels, ordering: str, frame: str) -> None:
        self._values = values.reshape(len(values), -1)
        self._nside = math.isqrt(values.size // 12)
        if 12 * self._nside**2 != values.size or self._nside.bit_count() != 1:
            raise ParseError(f"a full-sky HEALPix map has 12 × 4ⁿ values, not {values.size}")
        self._order = "nested" if ordering.upper().startswith("NEST") else "ring"
        self._rotation, self._blank = frame_rotation(frame), blank_pixel(self._values)
        self.pixel_deg = math.degrees(math.sqrt(4 * math.pi / values.size))

    def _sample(self, lon: Floats, lat: Floats, interpolation: Interpolation) -> Pixels:
        import astropy_healpix
        from astropy.units import deg

        position = lon * deg, lat * deg
        if interpolation == "nearest":
            return self._fetch(
                astropy_healpix.lonlat_to_healpix(*position, self._nside, order=self._order)
            )
        indices, weights = astropy_healpix.bilinear_interpolation_weights(
            *position, self._nside, order=self._order
        )
        return _blend(self._fetch(indices), weights, np.ones(indices.shape, bool))

    def _fetch(self, indices: Indices) -> Pixels:
        values: Pixels = self._values[np.divmod(indices, self._values.shape[1])]
        values = values.astype(self._blank.dtype)
        values[np.isclose(values, self._UNSEEN)] = np.nan
        return values


def array_image(
    pixels: Pixels, grid: Grid, scale: float = 1, zero: float = 0, missing: int | None = None
) -> GridImage:
    """An image over an array, which may be mapped from a file and is never copied.

    A stored value stands for `zero + scale * value`, and `missing` for no data.
    """
    blank = blank_pixel(pixels)
    flat = pixels.reshape(-1, *blank.shape) if pixels.flags.c_contiguous else None

    def fetch(columns: Indices, rows: Indices) -> Pixels:
        stored: Pixels = (
            pixels[rows, columns]
            if flat is None
            else flat.take(rows * grid.shape[1] + columns, axis=0)
        )
        if (scale, zero, missing) == (1, 0, None):
            return stored.astype(blank.dtype, copy=False)
        values = np.where(stored == missing, np.nan, stored * np.float64(scale) + zero)
        return values.astype(blank.dtype)

    return GridImage(grid, fetch, blank)


def blank_pixel(pixels: Pixels) -> Pixels:
    if pixels.ndim == 3:
        return np.zeros(pixels.shape[2], np.uint8)
    return np.array(np.nan, np.result_type(pixels.dtype.newbyteorder("="), np.float32))


def check_interpolation(name: str) -> Interpolation:
    if name == "nearest":
        return "nearest"
    if name == "bilinear":
        return "bilinear"
    raise InvalidValueError(f"unknown interpolation {name!r}: expected nearest or bilinear")


def _checked_pixels(data: ArrayLike) -> Pixels:
    pixels = np.asarray(data)
    is_color = pixels.ndim == 3 and pixels.shape[2] in (3, 4) and pixels.dtype == np.uint8
    is_plane = pixels.ndim == 2 and pixels.dtype.kind in "biuf"
    if not (is_color or is_plane) or pixels.size == 0:
        raise InvalidValueError(
            "an image is a 2-D array of numbers, or uint8 with a last axis of 3 or 4 colours;"
            f" this is {pixels.dtype} of shape {pixels.shape}"
        )
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), blank_pixel(pixels), pixels)
    return pixels


def _floor(values: Floats) -> Indices:
    return np.floor(values).clip(-(2**62), 2**62).astype(np.int64)


def _blend(values: Pixels, weights: Floats, is_inside: NDArray[np.bool_]) -> Pixels:
    """Weighted means along the first axis, over the pixels that have data.

    The result has data just where the nearest pixel has, so an image neither grows nor shrinks.
    """
    is_color = values.ndim == 3
    if not is_color:
        has_data = np.isfinite(values)
    else:
        has_data = is_inside & (values[..., 3] > 0) if values.shape[2] == 4 else is_inside
    is_kept = has_data[weights.argmax(axis=0), np.arange(weights.shape[1])]
    weights = weights * has_data
    weights /= np.where(is_kept, weights.sum(axis=0), np.inf)
    if is_color:
        colors: Pixels = np.einsum("ij,ijk->jk", weights, values) + 0.5
        return colors.astype(np.uint8)
    means = (weights * np.where(has_data, values, 0)).sum(axis=0)
    return np.where(is_kept, means, np.nan).astype(values.dtype)
