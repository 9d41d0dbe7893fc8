"""Views of the sky: a map projection with its centre and frame. East is to the left in all."""

import itertools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from htmcore import _angles, projection
from htmcore._core import Context, ffi, lib
from htmcore._frames import Circle, frame_rotation, turned
from htmcore._vectors import Floats, to_lonlat, to_vectors
from htmcore.errors import InvalidValueError

MIN_WIDTH_DEG = 1e-6
MAX_WIDTH_DEG = 120.0
ZOOM_ASPECT = 0.75  # height over width


class View(ABC):
    """Takes ICRS unit vectors to the plane of a map, and back.

    `sheets` are convex pieces of the sky that the map does not cut, and that together hold all
    that it shows. Each is given by the inward normals of its great circles, the cuts first.
    """

    frame: str
    to_frame: Floats  # the matrix from ICRS
    to_own: Floats  # and that to the view's own axes
    x_max: float
    y_max: float
    sheets: list[Floats]
    circle: Circle | None = None  # round what is shown, unless that is the whole sky
    origin: Floats = np.zeros(2)  # the middle of the map
    push_rad = 1e-10  # how far from a cut a point is surely on one side of it

    def __init__(self, frame: str, turn: Floats) -> None:
        """`turn` takes the frame's vectors to the view's own axes."""
        rotation = frame_rotation(frame)
        self.frame, self.to_frame = frame, np.eye(3) if rotation is None else rotation
        self.to_own = turn @ self.to_frame

    def project(self, points: Floats) -> Floats:
        """x and y along the last axis."""
        return np.stack(self._project(*np.moveaxis(points @ self.to_own.T, -1, 0)), axis=-1)

    def unproject(self, x: Floats, y: Floats) -> Floats:
        """NaN off the map."""
        return self._unproject(*np.broadcast_arrays(x, y)) @ self.to_own

    def from_frame(self, lon: Any, lat: Any) -> Floats:
        return to_vectors(lon, lat) @ self.to_frame

    @abstractmethod
    def border(self) -> Floats:
        """The polygon round the map."""

    def _project(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """From the view's own axes. A view has this and its inverse, or its own `project`."""
        raise NotImplementedError

    def _unproject(self, x: Floats, y: Floats) -> Floats:
        raise NotImplementedError

    def _cut_along(self, *axes: int) -> list[Floats]:
        normals = self.to_own[list(axes)]
        signs = itertools.product((1, -1), repeat=len(axes))
        return [normals * np.array(each)[:, np.newaxis] for each in signs]

    def _rectangle(self) -> Floats:
        return np.multiply([[-1, -1], [1, -1], [1, 1], [-1, 1]], [self.x_max, self.y_max])


def turn_to(lon_deg: float, lat_deg: float) -> Floats:
    """The axes: toward the position, east of it and north of it."""
    return to_vectors([lon_deg, lon_deg + 90, lon_deg], [lat_deg, 0, lat_deg + 90])


class MollweideView(View):
    x_max, y_max = 2.0, 1.0

    def __init__(self, frame: str, center_lon_deg: float) -> None:
        super().__init__(frame, turn_to(center_lon_deg, 0))
        self.center_lon_deg = center_lon_deg
        self.sheets = self._cut_along(1, 2)

    def border(self) -> Floats:
        angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
        return np.column_stack([2 * np.cos(angles), np.sin(angles)])

    def _project(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        # Solves gap - sin gap = area, where gap is twice the auxiliary angle from the pole.
        area = np.pi * (x * x + y * y) / (1 + abs(z))
        gap = np.cbrt(6 * area)
        for _ in range(4):
            step = (gap - np.sin(gap) - area) / np.maximum(1 - np.cos(gap), 1e-30)
            gap = np.where(gap > 1e-3, gap - step, gap)
        return -2 / np.pi * np.arctan2(y, x) * np.sin(gap / 2), np.copysign(np.cos(gap / 2), z)

    def _unproject(self, x: Floats, y: Floats) -> Floats:
        y = np.where((x / 2) ** 2 + y * y <= 1, y, np.nan)
        across = np.sqrt(1 - y * y)
        sine = (2 / np.pi * (np.arcsin(y) + y * across)).clip(-1, 1)
        return to_vectors(-90 * x / np.maximum(across, 1e-300), np.degrees(np.arcsin(sine)))


class OctahedralView(View):
    def __init__(self, frame: str, code: str, center_lon_deg: float) -> None:
        super().__init__(frame, turn_to(center_lon_deg, 0))
        self._code = code
        self.x_max, self.y_max = projection.extent(code)
        self.sheets = self._cut_along(0, 1, 2)

    def border(self) -> Floats:
        if self.x_max == self.y_max:
            return self._rectangle()
        wing = np.array([[0, -1], [2, -2], [2, 0], [4, 1], [2, 2], [0, 1]])
        corners = np.concatenate([wing, wing[-2:0:-1] * [-1, 1]])
        return np.asarray(corners * [self.x_max / 4, self.y_max / 2])

    def _project(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        plane_x, plane_y = projection.forward(self._code, *to_lonlat(np.stack([x, y, z], axis=-1)))
        return np.negative(plane_x), np.asarray(plane_y)

    def _unproject(self, x: Floats, y: Floats) -> Floats:
        x = np.where((abs(x) <= self.x_max) & (abs(y) <= self.y_max), -x, np.nan)
        return to_vectors(*projection.inverse(self._code, x, y))


class ZoomView(View):
    """Stereographic, with north up: circles stay circles. x and y are degrees at the centre."""

    def __init__(self, frame: str, center: tuple[float, float], width_deg: float, aspect: float):
        if not MIN_WIDTH_DEG <= width_deg <= MAX_WIDTH_DEG:
            raise InvalidValueError(
                f"the width is {width_deg:g} degrees, and must be from {MIN_WIDTH_DEG:g}"
                f" to {MAX_WIDTH_DEG:g}"
            )
        super().__init__(frame, turn_to(*center))
        self.center, self.width_deg = center, width_deg
        self.x_max = math.degrees(2 * math.tan(math.radians(width_deg) / 4))
        self.y_max = aspect * self.x_max
        reach = 2 * math.atan(math.radians(math.hypot(self.x_max, self.y_max)) / 2)
        ra, dec = to_lonlat(self.to_own[0])
        self.circle = float(ra), float(dec), math.degrees(reach)

        # The one sheet ends outside the picture, so that its edges are never seen.
        sine, cosine = math.sin(1.05 * reach), math.cos(1.05 * reach)
        normals = [[sine, cosine, 0], [sine, -cosine, 0], [sine, 0, cosine], [sine, 0, -cosine]]
        self.sheets = [np.array(normals) @ self.to_own]

    def border(self) -> Floats:
        return self._rectangle()

    def _project(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        scale = math.degrees(2) / np.maximum(1 + x, 1e-6)
        is_opposite = 1 + x < 1e-6  # its image is at infinity, and must not fall in the middle
        return -np.where(is_opposite, 1, y) * scale, z * scale

    def _unproject(self, x: Floats, y: Floats) -> Floats:
        east, north = np.radians(-x) / 2, np.radians(y) / 2
        square = east * east + north * north
        return np.stack([1 - square, 2 * east, 2 * north], axis=-1) / (1 + square)[..., np.newaxis]


def make_view(
    name: str | None, frame: str, center: Any, width_deg: Any, aspect: float = ZOOM_ASPECT
) -> View:
    """A zoomed view if there is a width, and otherwise the whole sky in the named projection.

    `center` is a SkyCoord, or a longitude and latitude in the frame.
    """
    if center is not None:
        center = _center_in_frame(center, frame)
    if width_deg is not None:
        if name is not None:
            raise InvalidValueError("a projection is for the whole sky, so it takes no width")
        if center is None:
            raise InvalidValueError("a zoomed view needs a centre as well as a width")
        return ZoomView(frame, center, _angles.angle_deg(width_deg, "the width"), aspect)
    if name is None or name.lower() == "mollweide":
        usual_lon_deg = 180 if frame == "icrs" else 0
        return MollweideView(frame, usual_lon_deg if center is None else center[0])
    try:
        return OctahedralView(frame, name, 0 if center is None else center[0])
    except InvalidValueError:
        frame_rotation(frame)
        raise InvalidValueError(
            f"unknown projection {name!r}: expected mollweide, TOT, TEA, TOA or CAH"
        ) from None


def _center_in_frame(center: Any, frame: str) -> tuple[float, float]:
    if _angles.is_coordinate(center):
        return in_frame(*_angles.position(center), frame)
    try:
        lon, lat = center
    except (TypeError, ValueError):
        raise InvalidValueError(f"a centre is two angles or a SkyCoord, not {center!r}") from None
    position = _angles.position(lon, lat)
    Context().call(lib.htm_require_radec, *position, ffi.new("HtmVec *"))
    return position[0] % 360, position[1]


def in_frame(ra: float, dec: float, frame: str) -> tuple[float, float]:
    lon, lat = turned(np.asarray(ra), np.asarray(dec), frame_rotation(frame))
    return float(lon), float(lat)


def framing(
    circle: Circle | None, frame: str, aspect: float = ZOOM_ASPECT
) -> tuple[tuple[float, float], float] | tuple[None, None]:
    """The centre and width that show a circle with a margin, or None twice for the whole sky."""
    if circle is not None and circle[2] < 90:
        half_height = 1.15 * math.tan(math.radians(circle[2]) / 2)
        width_deg = math.degrees(4 * math.atan(half_height / min(aspect, 1)))
        if width_deg <= MAX_WIDTH_DEG:
            return in_frame(circle[0], circle[1], frame), max(width_deg, MIN_WIDTH_DEG)
    return None, None
