"""The view of astropy's WCSAxes, whose plane is an image's pixels.

A FITS projection is cut only along its native meridians, and is singular only at its native poles
or horizon. So the sheets are the native octants, less those places, and less what is far from a
small picture.
"""

import itertools
import math
import warnings
from typing import Any

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from htmcore._vectors import Floats, angle_deg, normalized, to_lonlat, to_vectors
from htmcore.errors import InvalidValueError
from htmcore.sky._grids import frame_of
from htmcore.sky._views import View, turn_to

# Projections of one hemisphere, and the slope above the horizon at which their sheets end.
_HORIZONS = {"SIN": 1e-6, "NCP": 1e-6, **dict.fromkeys(("TAN", "TPV", "TNX", "AZP", "SZP"), 0.02)}
_ZENITHAL = (*_HORIZONS, "AIR", "ARC", "STG", "ZEA", "ZPN", "ZPX")
_POLYNOMIAL = ("TPV", "TNX", "ZPN", "ZPX")
_CUBES = ("CSC", "QSC", "TSC")
_POLE_SLOPE = 1e4  # A pole may be a line on the map, or at infinity: the sheets stop 20" short.
_MAX_CIRCLE_DEG = 60


class WcsView(View):
    def __init__(self, ax: Any) -> None:
        shown = {each.coord_type: each for each in ax.coords if each.coord_index is not None}
        if set(shown) != {"longitude", "latitude"}:
            raise InvalidValueError("both of the WCSAxes' axes must be celestial")
        self._coords = shown["longitude"], shown["latitude"]
        self._to_pixels = ax.get_transform("world") - ax.transData
        fits = ax.wcs.celestial if isinstance(ax.wcs, WCS) else None
        self._sky_frame = _sky_frame(ax.wcs, fits)
        self.frame, self.to_frame = "icrs", np.eye(3)

        limits = np.sort([ax.get_xlim(), ax.get_ylim()])
        is_unset = ax.get_autoscale_on() and not ax.has_data()
        if is_unset and fits is not None and fits.pixel_shape:  # as imshow would set them
            ax.set(xlim=(-0.5, fits.pixel_shape[0] - 0.5), ylim=(-0.5, fits.pixel_shape[1] - 0.5))
            ax.set_aspect("equal")
            limits = np.array([ax.get_xlim(), ax.get_ylim()])
        elif is_unset:
            raise InvalidValueError(
                "the WCSAxes have no extent yet: show the image or set their limits first"
            )
        self.origin = limits.mean(axis=1)
        self.x_max, self.y_max = np.ptp(limits, axis=1) / 2
        self.circle = self._circle_round_picture()

        code = None if fits is None else fits.wcs.ctype[0][5:8]
        # Far from the image a distortion's polynomial means nothing, and may fold back onto it.
        self._is_local = fits is None or code in _POLYNOMIAL + _CUBES or _is_distorted(fits)
        if self.circle is None and self._is_local:
            raise InvalidValueError(
                "this WCS is not defined far from its image: narrow the axes' limits"
            )
        self.to_own = turn_to(*self.circle[:2]) if fits is None else self._native_axes(fits)  # type: ignore[index]
        if code not in _ZENITHAL and self._sky_frame.name not in ("icrs", "fk5", "galactic"):
            # FK4 is no rotation of ICRS, so the cut is not quite a plane.
            self.push_rad = min(1e-5, self._size_rad() * 1e-4)
        self.sheets = [np.vstack([each, self._box()]) for each in self._octants(code)]

    def border(self) -> Floats:
        return self._rectangle() + self.origin

    def project(self, points: Floats) -> Floats:
        flat = points.reshape(-1, 3)
        is_placed = np.isfinite(flat).all(axis=1)
        if self._is_local:
            is_placed &= (flat @ self._box().T > -1e-9).all(axis=1)
        pixels = np.full((len(flat), 2), np.nan)
        if is_placed.any():
            here = SkyCoord(*to_lonlat(flat[is_placed]), unit="deg").transform_to(self._sky_frame)
            world = np.empty((len(here), 2))
            for axis, angle in zip(self._coords, _lon_lat(here), strict=True):
                world[:, axis.coord_index] = angle.to_value(axis.coord_unit)
            with warnings.catch_warnings(action="ignore"):  # of slow convergence off the image
                pixels[is_placed] = self._to_pixels.transform(world)
        return pixels.reshape(*points.shape[:-1], 2)

    def unproject(self, x: Floats, y: Floats) -> Floats:
        pixels = np.stack(np.broadcast_arrays(x, y), axis=-1)
        world = self._to_pixels.inverted().transform(pixels.reshape(-1, 2))
        lon, lat = (units.Quantity(world[:, c.coord_index], c.coord_unit) for c in self._coords)
        return self._in_icrs(lon, lat).reshape(*pixels.shape[:-1], 3)

    def _in_icrs(self, lon: Any, lat: Any) -> Floats:
        icrs = SkyCoord(lon, lat, unit="deg", frame=self._sky_frame).icrs
        return to_vectors(*(angle.deg for angle in _lon_lat(icrs)))

    def _size_rad(self) -> float:
        return math.radians(180 if self.circle is None else self.circle[2])

    def _circle_round_picture(self) -> tuple[float, float, float] | None:
        across = np.linspace(-1, 1, 33)
        x, y = across * self.x_max + self.origin[0], across * self.y_max + self.origin[1]
        points = self.unproject(x, y[:, np.newaxis])
        radius_deg = 1.02 * float(angle_deg(points, points[16, 16]).max())
        if not radius_deg < _MAX_CIRCLE_DEG:  # also when some points are off the sky
            return None
        ra, dec = to_lonlat(points[16, 16])
        return float(ra), float(dec), radius_deg

    def _native_axes(self, fits: Any) -> Floats:
        fits.wcs.set()
        lon_deg, colatitude_deg, pole_lon_deg = fits.wcs.cel.euler[:3]
        pole, east, north = turn_to(lon_deg, 90 - colatitude_deg)
        turn = math.radians(pole_lon_deg)
        x, z = self._in_icrs(
            *to_lonlat(np.array([math.cos(turn) * north + math.sin(turn) * east, pole]))
        )
        y = normalized(np.cross(z, x))
        return np.array([np.cross(y, z), y, z])

    def _octants(self, code: str | None) -> list[Floats]:
        octants = []
        for x, y, z in itertools.product((1, -1), repeat=3):
            normals: list[list[float]] = [[x, 0, 0], [0, y, 0], [0, 0, z]]
            if code in _HORIZONS:
                if z < 0:
                    continue
                normals.append([-x * _HORIZONS[code], -y * _HORIZONS[code], 1])
            elif code is not None and (z < 0 or code not in _ZENITHAL):
                normals.append([x * _POLE_SLOPE, y * _POLE_SLOPE, -z])
            octants.append(normalized(np.array(normals, float)) @ self.to_own)
        return octants

    def _box(self) -> Floats:
        """The sides of what is drawn, with room to zoom out a little."""
        if self.circle is None:
            return np.empty((0, 3))
        reach = min(self._size_rad() * (1.05 if self._is_local else 5), math.radians(85))
        sine, cosine = math.sin(reach), math.cos(reach)
        normals = [[sine, cosine, 0], [sine, -cosine, 0], [sine, 0, cosine], [sine, 0, -cosine]]
        return np.asarray(normals @ turn_to(*self.circle[:2]))


def _lon_lat(coordinate: Any) -> tuple[Any, Any]:
    spherical = coordinate.represent_as("unitspherical")
    return spherical.lon, spherical.lat


def _is_distorted(fits: Any) -> bool:
    is_scamp = fits.wcs.ctype[0][5:8] == "TAN" and bool(fits.wcs.get_pv())
    return bool(fits.has_distortion or is_scamp)


def _sky_frame(system: Any, fits: Any) -> Any:
    if fits is not None and fits.wcs.lngtyp == "ELON":  # which astropy may take for equatorial
        return frame_of(fits)
    for kind, _, options, *_ in system.world_axis_object_classes.values():
        if kind is SkyCoord and options.get("frame") is not None:
            frame = SkyCoord(0, 0, unit="deg", frame=options["frame"])
            if frame.is_transformable_to("icrs"):
                return frame.frame.replicate_without_data()
    raise InvalidValueError("the WCSAxes' coordinates are in no celestial frame that astropy knows")
