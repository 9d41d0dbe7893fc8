"""A HEALPix map on a plot: its values at the pixels, its contours, and where it lies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from htmcore._cells import Cells, order_for
from htmcore._frames import Circle
from htmcore._halfspace import DEG2_PER_SR
from htmcore._vectors import Floats
from htmcore.region import Region
from htmcore.sky._frame import INK, OUTLINES
from htmcore.sky._views import View
from htmcore.skymap import SkyMap

CONTOUR_LEVELS = (0.5, 0.9)
PROBABILITY_COLORS = LinearSegmentedColormap.from_list(
    "probability", ["#fdd49e00", "#fdd49e", "#fc8d59", "#d7301f", "#7f0000"]
)

_LINE_STYLES = ("solid", "dashed", "dotted", "dashdot")
_FRAMED_LEVEL = 0.97
_ROUGH_TOLERANCE_ARCSEC = 600
_CELLS_ACROSS = 4000
_MOST_DRAWN_RANGES = 50_000
_MOST_FRAMED_RANGES = 500


def densities_deg2(sky_map: SkyMap, ra: Floats, dec: Floats) -> Floats:
    return np.asarray(sky_map._look_up(sky_map._ranking.densities, np.nan, ra, dec) / DEG2_PER_SR)


def density_limits_deg2(sky_map: SkyMap) -> Floats:
    """At the edge of nearly all the probability, and at the peak."""
    densities = sky_map._ranking.densities[sky_map._chosen(0.999)]
    return np.array([densities.min() / DEG2_PER_SR, densities.max() / DEG2_PER_SR])


def draw_contour(ax: Axes, view: View, is_inside: Any, rank: int) -> dict[str, Any]:
    """Outlines the pixels that are inside, and gives the style, which is solid for rank 0."""
    style: dict[str, Any] = {
        "color": INK,
        "linewidth": 0.9,
        "linestyle": _LINE_STYLES[rank % len(_LINE_STYLES)],
    }
    if is_inside.any() and not is_inside.all():
        (x, y), limits = view.origin, {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        ax.contour(
            is_inside.astype(np.float32),
            [0.5],
            origin="lower",
            extent=(x - view.x_max, x + view.x_max, y - view.y_max, y + view.y_max),
            zorder=OUTLINES,
            **{f"{name}s": value for name, value in style.items()},
        )
        ax.set(**limits)
    return style


def drawn_region(shape: Region | SkyMap, view: View) -> Region:
    """Cells finer than the picture can show are merged, and followed no closer than it shows."""
    if isinstance(shape, Region):
        return shape
    span_deg = 360 if view.circle is None else 2 * view.circle[2]
    cells = shape._cells(None)
    if view.circle is not None:
        near = Region.circle(*view.circle[:2], 1.5 * view.circle[2])
        window = Cells.from_region(near, order_for(math.radians(span_deg), 16), "outer")
        cells = cells.within(window.in_frame(cells.frame, window.order, "outer"))
    order = order_for(math.radians(span_deg), _CELLS_ACROSS)
    if cells.order > order:
        cells = cells.in_frame(cells.frame, order, "outer")
    return cells.coarse(_MOST_DRAWN_RANGES).to_region(
        max(3600 * span_deg / _CELLS_ACROSS / 4, 0.01)
    )


def circle_round(shapes: Sequence[Region | SkyMap], levels: Sequence[float] = ()) -> Circle | None:
    """A circle round regions, footprints, and nearly all of each map's probability."""
    regions = []
    for shape in shapes:
        if isinstance(shape, SkyMap):
            cells = shape._cells(max([_FRAMED_LEVEL, *levels]) if shape.is_probability else None)
            shape = cells.coarse(_MOST_FRAMED_RANGES).to_region(_ROUGH_TOLERANCE_ARCSEC)
        regions.append(shape)
    return (regions[0] if len(regions) == 1 else Region.union_all(regions)).bounding_circle()
