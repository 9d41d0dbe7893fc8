"""A view's lines of longitude and latitude, and their labels."""

import math
from typing import Literal, NamedTuple

import numpy as np

from htmcore._vectors import Floats, to_lonlat
from htmcore.sky._paths import Paths, join, line_paths, rows_as_paths
from htmcore.sky._views import MollweideView, View, ZoomView

AXIS_NAMES = {
    "icrs": ("Right ascension", "Declination"),
    "galactic": ("Galactic longitude", "Galactic latitude"),
    "ecliptic": ("Ecliptic longitude", "Ecliptic latitude"),
}

_LINE_POINTS = 181
_STEPS_DEG = [
    *(digit * 10.0**power for power in range(-9, 1) for digit in (1, 2, 5)),
    *(10.0, 15.0, 30.0),
]
_SECONDS_PER_DEG = 240
_HOUR_STEPS_DEG = [
    seconds / _SECONDS_PER_DEG
    for seconds in (
        *(digit * 10.0**power for power in range(-7, 0) for digit in (1, 2, 5)),
        *(count * unit for unit in (1, 60) for count in (1, 2, 5, 10, 20, 30)),
        *(3600, 7200),
    )
]


class Label(NamedTuple):
    """`side` is where the text stands from its point: below or left of the map, or on it."""

    x: float
    y: float
    text: str
    side: Literal["bottom", "left", "inside"]


def graticule(view: View, *, hours: bool = False) -> tuple[Paths, list[Label]]:
    return _zoomed(view, hours) if isinstance(view, ZoomView) else _all_sky(view, hours)


def _lon_text(angle_deg: float, step_deg: float, hours: bool) -> str:
    """In hours, it goes down to the unit of the step."""
    if not hours:
        return _text(angle_deg, step_deg, False)
    step = round(step_deg * _SECONDS_PER_DEG, 9)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    scale = 10**decimals
    whole, fraction = divmod(round(angle_deg * _SECONDS_PER_DEG * scale) % (86400 * scale), scale)
    seconds = f"{whole % 60:02}" + (f".{fraction:0{decimals}}" if decimals else "")
    parts = [f"{whole // 3600}ʰ", f"{whole // 60 % 60:02}ᵐ", f"{seconds}ˢ"]
    return "".join(parts[: 1 + (step < 3600) + (step < 60)])


def _text(angle_deg: float, step_deg: float, is_latitude: bool) -> str:
    decimals = max(0, -math.floor(math.log10(step_deg) + 1e-9))
    angle_deg = round(angle_deg, decimals) + 0.0
    if not is_latitude:
        return f"{angle_deg % 360:.{decimals}f}°"
    return f"{'−' if angle_deg < 0 else '+' if angle_deg > 0 else ''}{abs(angle_deg):.{decimals}f}°"


def _label_at(view: View, lon: float, lat: float, text: str) -> Label:
    x, y = view.project(view.from_frame(lon, lat)).tolist()
    return Label(x, y, text, "inside")


def _all_sky(view: View, hours: bool) -> tuple[Paths, list[Label]]:
    lons, lats = np.arange(0, 360, 30.0), np.arange(-60, 61, 30.0)
    meridians = view.from_frame(lons[:, np.newaxis], np.linspace(-90, 90, 61))
    parallels = view.from_frame(np.linspace(0, 360, 361), lats[:, np.newaxis])
    lines = line_paths(view, join([rows_as_paths(meridians), rows_as_paths(parallels)]))
    if isinstance(view, MollweideView):
        labels = [
            _label_at(view, lon, 0, _lon_text(lon, 30, hours))
            for lon in lons
            if abs((lon - view.center_lon_deg) % 360 - 180) > 12
        ]
        for lat in lats:
            at_edge = _label_at(view, view.center_lon_deg + 179.999, lat, _text(lat, 30, True))
            labels.append(at_edge._replace(side="left"))
        return lines, labels
    # Off the octahedron's meridians, and so off the cuts.
    labels = [_label_at(view, lon, 0, _lon_text(lon, 30, hours)) for lon in lons if lon % 90]
    labels += [_label_at(view, 315, lat, _text(lat, 30, True)) for lat in lats if lat]
    return lines, labels


def _ticks(low: float, high: float, count: int, hours: bool = False) -> tuple[Floats, float]:
    steps = _HOUR_STEPS_DEG if hours else _STEPS_DEG
    step = next((step for step in steps if (high - low) / step <= count), steps[-1])
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * step, step


def _zoomed(view: ZoomView, hours: bool) -> tuple[Paths, list[Label]]:
    across = np.linspace(-1, 1, 41)
    shown = view.unproject(across * view.x_max, across[:, np.newaxis] * view.y_max)
    lon, lat = to_lonlat(shown @ view.to_frame.T)
    lon = (lon - view.center[0] + 180) % 360 - 180 + view.center[0]
    west, east, south, north = lon.min(), lon.max(), lat.min(), lat.max()
    has_pole = False
    for pole in (-90, 90):
        if (abs(view.project(view.from_frame(0, pole))) <= (view.x_max, view.y_max)).all():
            west, east, south, north = 0, 360, min(south, pole), max(north, pole)
            has_pole = True

    lons, lon_step = _ticks(west, east, 12 if east - west > 180 else 8, hours)
    lats, lat_step = _ticks(south, north, 7)
    lons, lats = lons[:-1] if has_pole else lons, lats[abs(lats) < 90 - lat_step / 2]
    along = np.linspace(0, 1, _LINE_POINTS) if has_pole else np.linspace(-0.02, 1.02, _LINE_POINTS)
    is_polar = east - west > 90 and max(-south, north) > 70  # many lines miss the labelled sides
    meridian_lats = (south + along * (north - south)).clip(-90, 90)
    meridians = view.from_frame(lons[:, np.newaxis], meridian_lats)
    parallels = view.from_frame(west + along * (east - west), lats[:, np.newaxis])
    lines = line_paths(view, join([rows_as_paths(meridians), rows_as_paths(parallels)]))

    labels = []
    for lon_deg, line in zip(lons, view.project(meridians), strict=True):
        text = _lon_text(lon_deg, lon_step, hours)
        if crossings := _crossings(line, -view.y_max, view.x_max):
            labels.append(Label(crossings[0], -view.y_max, text, "bottom"))
        elif is_polar:
            labels += _label_within(view, line, text, 0.88)
    for lat_deg, line in zip(lats, view.project(parallels), strict=True):
        text = _text(lat_deg, lat_step, True)
        crossings = _crossings(line[:, ::-1], -view.x_max, view.y_max)
        labels += [Label(-view.x_max, y, text, "left") for y in crossings]
        if is_polar and not crossings:
            label = _label_at(view, view.center[0] // 30 * 30 + 15, lat_deg, text)
            if abs(label.x) < 0.9 * view.x_max and abs(label.y) < 0.93 * view.y_max:
                labels.append(label)
    return lines, labels


def _crossings(line: Floats, level: float, reach: float) -> list[float]:
    """The first coordinates, within `reach` of 0, at which the second passes `level`."""
    along, height = line[:, 0], line[:, 1] - level
    at = np.flatnonzero((height[:-1] < 0) != (height[1:] < 0))
    found = along[at] + (along[at + 1] - along[at]) * height[at] / (height[at] - height[at + 1])
    found = np.sort(found[abs(found) <= reach])
    return [float(each) for each in found[np.diff(found, prepend=-np.inf) > reach / 10]]


def _label_within(view: View, line: Floats, text: str, margin: float) -> list[Label]:
    """A label where a meridian that comes from the pole nears the edge of the picture."""
    inside = line[(abs(line) <= (margin * view.x_max, margin * view.y_max)).all(axis=1)]
    if len(inside) < 2 or np.linalg.norm(inside[0] - inside[-1]) < view.y_max / 3:
        return []
    is_north = isinstance(view, ZoomView) and view.center[1] > 0
    x, y = inside[0 if is_north else -1].tolist()
    return [Label(x, y, text, "inside")]
