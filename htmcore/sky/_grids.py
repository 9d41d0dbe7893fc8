"""Pixel grids on the sky: where each pixel of an image lies, and which pixel holds a position."""

import math
import operator
import threading
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from astropy import coordinates, wcs
from astropy.io import fits
from numpy.typing import NDArray

from htmcore import projection
from htmcore._frames import Circle, frame_rotation
from htmcore._vectors import Floats, angle_deg, normalized, to_lonlat, to_vectors
from htmcore.errors import InvalidValueError, ParseError
from htmcore.formats import read_wcs

Indices = NDArray[np.int64]
Shape = tuple[int, int]  # rows, columns

_AXIS_NAMES = {"icrs": ("RA--", "DEC-"), "galactic": ("GLON", "GLAT"), "ecliptic": ("ELON", "ELAT")}
_OCTAHEDRAL_CODES = ("TOT", "TEA", "TOA", "CAH", "TSO")


class Grid(ABC):
    """Pixel coordinates count from 0, and are whole at pixels' centres. NaN is off the map.

    Positions are in the grid's own frame, to which `rotation` takes ICRS; None stands for ICRS.
    """

    shape: Shape
    pixel_deg: float
    rotation: Floats | None = None

    @abstractmethod
    def to_pixels(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """Columns and rows."""

    @abstractmethod
    def to_sky(self, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """Longitudes and latitudes."""

    def wrapped(self, columns: Indices, rows: Indices) -> tuple[Indices, Indices]:
        """The same pixels, with those that lie across one of the map's cuts brought back."""
        return columns, rows

    def bounding_circle(self) -> Circle | None:
        """A circle round the image, if that is small enough for one."""
        columns, rows = np.meshgrid(*(np.linspace(-0.5, n - 0.5, 65) for n in self.shape[::-1]))
        points = to_vectors(*self.to_sky(columns, rows))
        if self.rotation is not None:
            points = points @ self.rotation
        middle = points.mean(axis=(0, 1))
        if not np.linalg.norm(middle) > 0.7:  # also when some points are off the sky
            return None
        spacing = angle_deg(points[1:, 1:], points[:-1, :-1]).max()
        ra, dec = to_lonlat(middle)
        return float(ra), float(dec), float(angle_deg(points, normalized(middle)).max() + spacing)


class PlateCarreeGrid(Grid):
    """An all-sky picture: north at the top, longitude 0 in the middle, and east to the left.

    On a planet, east is to the right.
    """

    def __init__(self, shape: Shape, frame: str, planet: bool) -> None:
        self.shape, self.rotation = shape, frame_rotation(frame)
        self.pixel_deg = math.sqrt(360 * 180 / (shape[0] * shape[1]))
        self._columns_per_deg = (shape[1] if planet else -shape[1]) / 360

    def to_pixels(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        height, width = self.shape
        columns = lon * self._columns_per_deg + (width - 1) / 2
        return columns, lat * (-height / 180) + (height - 1) / 2

    def to_sky(self, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        height, width = self.shape
        return (columns - (width - 1) / 2) / self._columns_per_deg, 90 - (rows + 0.5) * 180 / height

    def wrapped(self, columns: Indices, rows: Indices) -> tuple[Indices, Indices]:
        height, width = self.shape
        return columns - columns // width * width, np.clip(rows, 0, height - 1)

    def bounding_circle(self) -> None:
        return None


class OctahedralGrid(Grid):
    """(x, y) is `steps_rad * (pixel - origin)`, each a pair for the column and the row."""

    def __init__(
        self,
        shape: Shape,
        code: str,
        origin: tuple[float, float],
        steps_rad: tuple[float, float],
        frame: str = "icrs",
    ) -> None:
        self.shape, self.rotation = shape, frame_rotation(frame)
        self._code, self._origin, self._steps_rad = code, origin, steps_rad
        x_max, y_max = projection.extent(code)
        map_area = 12 * math.sqrt(3) if x_max != y_max else 4 * x_max**2
        pixel_sr = abs(steps_rad[0] * steps_rad[1]) * 4 * math.pi / map_area
        self.pixel_deg = math.degrees(math.sqrt(pixel_sr))
        self._is_whole_square = x_max == y_max and all(
            abs(middle - (count - 1) / 2) < 1e-3 and abs(count - 2 * x_max / abs(step)) < 0.01
            for middle, step, count in zip(origin, steps_rad, shape[::-1], strict=True)
        )

    def to_pixels(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        x, y = projection.forward(self._code, lon, lat)
        return x / self._steps_rad[0] + self._origin[0], y / self._steps_rad[1] + self._origin[1]

    def to_sky(self, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        x = (columns - self._origin[0]) * self._steps_rad[0]
        return projection.inverse(self._code, x, (rows - self._origin[1]) * self._steps_rad[1])

    def wrapped(self, columns: Indices, rows: Indices) -> tuple[Indices, Indices]:
        if not self._is_whole_square:
            return columns, rows
        height, width = self.shape
        (across, columns), (down, rows) = np.divmod(columns, width), np.divmod(rows, height)
        is_turned = (across + down) & 1
        return (
            np.where(is_turned, width - 1 - columns, columns),
            np.where(is_turned, height - 1 - rows, rows),
        )


class WcsGrid(Grid):
    """A grid that astropy's WCS describes, distortions included. Its positions are ICRS."""

    def __init__(self, shape: Shape, system: Any) -> None:
        if not system.has_celestial or system.naxis != 2:
            raise ParseError("the image's first two axes have no celestial WCS")
        self.shape = shape
        self._original, self._copies, self._lock = system, threading.local(), threading.Lock()
        self._frame = frame_of(system)
        self._order = system.wcs.lng, system.wcs.lat
        scales = system.pixel_scale_matrix
        self.pixel_deg = math.sqrt(abs(np.linalg.det(scales)))
        if not self.pixel_deg > 0:
            raise ParseError("the image's WCS gives its pixels no size")

        # A cylindrical map repeats along its rows, but wcslib only gives the copy about CRPIX.
        is_cylinder = system.wcs.ctype[0][5:8] in ("CAR", "CEA", "MER")
        is_upright = self._order == (0, 1) and scales[0, 1] == scales[1, 0] == 0
        self._period = 360 / abs(scales[0, 0]) if is_cylinder and is_upright else None

    @property
    def _system(self) -> Any:
        """wcslib keeps scratch space in its struct, so each thread has a copy."""
        if not hasattr(self._copies, "system"):
            with self._lock:
                self._copies.system = self._original.deepcopy()
                self._copies.system.wcs.bounds_check(self._period is None, True)
        return self._copies.system

    def to_pixels(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        system = self._system
        if self._frame is not None:
            lon, lat = _transformed(lon, lat, coordinates.ICRS(), self._frame)
        world = np.stack([lon.ravel(), lat.ravel()], axis=1)[:, self._order]
        pixels = system.wcs_world2pix(world, 0)
        if system.has_distortion:
            # Far from the image a distortion's polynomial means nothing, and may fold back onto it.
            size = np.array(self.shape[::-1])
            is_near = (abs(pixels - size / 2) < 0.7 * size + 100).all(axis=1)
            pixels[~is_near] = np.nan
            if is_near.any():
                found = system.all_world2pix(world[is_near], 0, quiet=True)
                back = to_vectors(*system.all_pix2world(found, 0)[:, self._order].T)
                miss = angle_deg(back, to_vectors(*world[is_near][:, self._order].T))
                found[~(miss < 0.1 * self.pixel_deg)] = np.nan
                pixels[is_near] = found
        columns, rows = pixels.T.reshape(2, *lon.shape)
        return columns if self._period is None else (columns + 0.5) % self._period - 0.5, rows

    def to_sky(self, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
        world = self._system.all_pix2world(columns, rows, 0)
        lon, lat = world[self._order[0]], world[self._order[1]]
        lat = np.where(abs(lat) <= 90, lat, np.nan)
        if self._frame is None:
            return lon, lat
        return _transformed(lon, lat, self._frame, coordinates.ICRS())

    def wrapped(self, columns: Indices, rows: Indices) -> tuple[Indices, Indices]:
        if self._period is not None and abs(self._period - self.shape[1]) < 0.01:
            return columns % self.shape[1], rows
        return columns, rows


def frame_of(system: Any) -> Any:
    """The astropy frame of a WCS, or None for ICRS."""
    if system.wcs.lngtyp == "ELON":
        equinox = system.wcs.equinox
        return coordinates.BarycentricMeanEcliptic(
            equinox=f"J{2000 if math.isnan(equinox) else equinox}"
        )
    try:
        frame = wcs.utils.wcs_to_celestial_frame(system)
    except ValueError:
        frame = None
    if frame is None or frame.name not in ("icrs", "fk5", "fk4", "fk4noeterms", "galactic"):
        raise ParseError(
            f"the image's axes {' and '.join(system.wcs.ctype)} are not in an equatorial,"
            " Galactic or ecliptic frame"
        )
    return None if frame.name == "icrs" else frame


def _transformed(lon: Floats, lat: Floats, source: Any, target: Any) -> tuple[Floats, Floats]:
    found = coordinates.SkyCoord(lon, lat, unit="deg", frame=source).transform_to(target)
    spherical = found.represent_as("unitspherical")
    return spherical.lon.deg, spherical.lat.deg


def grid_of(header: Any, shape: Shape | None = None, hdus: Any = None) -> Grid:
    """The grid of a FITS header or an astropy WCS. `hdus` holds any distortion tables."""
    if isinstance(header, wcs.WCS):
        if (shape := shape or header.celestial.array_shape) is None:
            raise InvalidValueError("the WCS does not know its image's size: pass shape")
        return WcsGrid(shape, header if header.naxis == 2 else header.celestial)
    if shape is None:
        if "NAXIS1" not in header or "NAXIS2" not in header:
            raise InvalidValueError("the header has no NAXIS1 and NAXIS2: pass shape")
        shape = header["NAXIS2"], header["NAXIS1"]
    if str(header.get("CTYPE1", ""))[5:8] in _OCTAHEDRAL_CODES:
        return _octahedral_grid(header, shape)
    try:
        return WcsGrid(shape, read_wcs(header, hdus, [1, 2]))
    except ParseError:
        raise
    except (ValueError, KeyError, MemoryError) as error:  # wcslib's errors take all these forms
        raise ParseError(f"the image's WCS cannot be used: {error}") from None


def _octahedral_grid(header: Any, shape: Shape) -> OctahedralGrid:
    """The pole is always at CRPIX. SkyView writes nonsense in CRVAL, so that is not read."""
    name, code = header["CTYPE1"][:4], header["CTYPE1"][5:8]
    frame = next((frame for frame, names in _AXIS_NAMES.items() if names[0] == name), None)
    if frame is None:
        raise ParseError(f"CTYPE1 is {header['CTYPE1']!r}, and must start with RA, GLON or ELON")
    if frame != "galactic" and header.get("EQUINOX", 2000) != 2000:
        raise ParseError(f"a {code} image must have the equinox 2000, not {header['EQUINOX']}")
    if any(header.get(key) for key in ("CD1_2", "CD2_1", "PC1_2", "PC2_1", "CROTA2")):
        raise ParseError(f"a {code} image must not be rotated")
    try:
        column, row = (float(header[f"CRPIX{i}"]) - 1 for i in (1, 2))
        x_step, y_step = (
            math.radians(
                header.get(f"CD{i}_{i}") or header[f"CDELT{i}"] * header.get(f"PC{i}_{i}", 1)
            )
            for i in (1, 2)
        )
    except (KeyError, TypeError, ValueError):
        x_step = y_step = 0
    if x_step == 0 or y_step == 0:
        raise ParseError(f"a {code} image needs numbers for CRPIX1, CRPIX2, CDELT1 and CDELT2")
    return OctahedralGrid(shape, code, (column, row), (x_step, y_step), frame)


def octahedral_header(code: str, size: int, *, frame: str = "icrs") -> Any:
    """The FITS header of an all-sky image, `size` pixels wide, in an octahedral projection.

    `frame` is "icrs", "galactic" or "ecliptic". A TOAST image has the orientation of its tiles.
    """
    x_max, y_max = projection.extent(code)
    frame_rotation(frame)
    if operator.index(size) < 2:
        raise InvalidValueError(f"an all-sky image must be at least 2 pixels wide, not {size}")
    counts = size, math.ceil(size * (y_max / x_max))
    header = fits.Header({"NAXIS": 2, "NAXIS1": counts[0], "NAXIS2": counts[1]})
    for axis, name, count, pole in zip((1, 2), _AXIS_NAMES[frame], counts, (0, 90), strict=True):
        header[f"CTYPE{axis}"] = f"{name}-{code.upper()[:3]}"
        header[f"CUNIT{axis}"] = "deg"
        header[f"CRVAL{axis}"] = float(pole)
        header[f"CRPIX{axis}"] = (count + 1) / 2
        header[f"CDELT{axis}"] = math.degrees(2 * x_max / size)
    if frame != "galactic":
        header["RADESYS"] = "ICRS"
    return header
