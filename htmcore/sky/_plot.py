"""Maps of regions, covers and sources, drawn with matplotlib."""

import io
import numbers
import os
import warnings
from collections.abc import Sequence
from pathlib import Path as FilePath
from typing import Any, Self

import numpy as np
from matplotlib import cbook, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from htmcore import _angles, mesh
from htmcore._arguments import argument
from htmcore._frames import Circle
from htmcore._vectors import Floats, angle_deg, to_vectors
from htmcore.cover import Cover
from htmcore.errors import InvalidValueError, LimitError
from htmcore.mask import Mask
from htmcore.region import Region
from htmcore.sky import _density, _sky_maps
from htmcore.sky._colors import find_color
from htmcore.sky._frame import FILLS, INK, OUTLINES, SOURCES, TRIXELS, Frame, LabelSpacer, add_paths
from htmcore.sky._paths import (
    convex_paths,
    line_paths,
    region_paths,
    rows_as_paths,
    speck_position,
)
from htmcore.sky._raster import ColorScale, add_color_bar, draw_raster, pixel_positions
from htmcore.sky._views import View, ZoomView, framing, make_view
from htmcore.skymap import SkyMap, as_shape

MAX_SOURCES = 2_000_000
MAX_TRIXELS = 500_000

_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_COLORS_ON_DENSITY = ("#4dd8ff", "#7dff9b", "#ffffff", "#ffe14d")
_INNER_COLOR, _PARTIAL_COLOR = "#009e73", "#e69f00"
_DOTS_PER_INCH = 200
_SUFFIXES = (".png", ".svg", ".pdf")


class SkyPlot:
    """A map of the sky with east to the left. Each method draws a layer and returns the plot.

    By default it shows the whole sky, in the `projection` "mollweide", "TOT", "TEA", "TOA" or
    "CAH". With a `center` and `width_deg` it zooms in. The grid and the centre, unless that is a
    SkyCoord, are in `frame`: "icrs", "galactic" or "ecliptic". All that is drawn is given in ICRS.
    `hours` labels RA in hours. Pass `ax` to draw in a figure of your own. If that is astropy's
    WCSAxes, its WCS and limits are the view, and it keeps its own grid and labels.
    """

    figure: Figure
    """The matplotlib figure."""
    axes: Axes
    """Its axes, whose data coordinates are those of `project`."""

    def __init__(
        self,
        projection: str | None = None,
        *,
        center: Any = None,
        width_deg: Any = None,
        frame: str = "icrs",
        title: str | None = None,
        hours: bool = False,
        ax: Axes | None = None,
    ) -> None:
        if _is_wcs_axes(ax):
            from htmcore.sky._wcs_view import WcsView

            if hours or any(each is not None for each in (projection, center, width_deg)):
                warnings.warn("WCSAxes keep their own projection, limits and labels", stacklevel=2)
            view: View = WcsView(ax)
        elif ax is not None and ax.name != "rectilinear":
            raise InvalidValueError(f"SkyPlot needs plain axes or WCSAxes, not {ax.name} axes")
        else:
            view = make_view(projection, frame, center, width_deg)
            if hours and frame != "icrs":
                raise InvalidValueError(
                    f"{argument('hours', True)} is for right ascension, not the {frame} frame"
                )
        if ax is None:
            width_in = 9.0 if view.x_max > 1.5 * view.y_max else 7.0
            ax = Figure((width_in, width_in * view.y_max / view.x_max + 0.8)).add_subplot()
        self._view = view
        self.axes = ax
        self.figure = ax.figure.figure
        self._legend: list[Any] = []
        self._color_bars: list[Axes] = []
        self._region_count = 0
        self._has_density = False
        self._spacer = LabelSpacer()
        ax.add_artist(self._spacer)
        ax.set_autoscale_on(False)
        self._frame = None if _is_wcs_axes(ax) else Frame(ax, view, self._spacer, hours)
        if title:
            ax.set_title(title, color=INK, fontsize=12, pad=10, parse_math=False)

    @classmethod
    def around(cls, region: Any, *, frame: str = "icrs", **options: Any) -> Self:
        """An empty plot zoomed to fit a region, MOC or `SkyMap`; the whole sky if that is large."""
        if _is_wcs_axes(options.get("ax")):
            return cls(frame=frame, **options)
        center, width_deg = framing(_sky_maps.circle_round([as_shape(region)]), frame)
        return cls(center=center, width_deg=width_deg, frame=frame, **options)

    def project(self, ra: Any, dec: Any = None) -> tuple[Floats, Floats]:
        """The data coordinates of positions, for drawing on `axes`. NaN for an impossible one."""
        ra_deg, dec_deg = _angles.positions(ra, dec)
        is_valid = np.isfinite(ra_deg) & (abs(dec_deg) <= 90 + 1e-9)
        plane = self._view.project(
            to_vectors(np.where(is_valid, ra_deg, np.nan), dec_deg.clip(-90, 90))
        )
        plane[~is_valid] = np.nan
        return plane[..., 0], plane[..., 1]

    def region(
        self,
        region: Any,
        *,
        label: str | None = None,
        color: str | None = None,
        fill_alpha: float | None = None,
        linewidth: float | None = None,
        **style: Any,
    ) -> Self:
        """Fills and outlines a region or a MOC. A `fill_alpha` of 0 leaves only the outline.

        `style` is that of a matplotlib patch, such as `hatch`, `linestyle`, `facecolor`,
        `edgecolor`, `alpha` or `zorder`. A region too small to be seen is marked with a ring.
        """
        region = _sky_maps.drawn_region(as_shape(region), self._view)
        colors = _COLORS_ON_DENSITY if self._has_density else _COLORS
        style = cbook.normalize_kwargs(style, Patch)
        color = colors[self._region_count % len(colors)] if color is None else color
        alpha = style.pop("alpha", None)
        edge = find_color(style.pop("edgecolor", color))
        face = find_color(style.get("facecolor", color))
        if fill_alpha is None and style.pop("facecolor", None) is None and alpha is None:
            fill_alpha = 0 if style.get("hatch") else 0.08 if self._has_density else 0.25
        if not style.pop("fill", True):
            fill_alpha = 0
        if alpha is not None:
            edge, face = ((*each[:3], each[3] * alpha) for each in (edge, face))
        if fill_alpha is not None:
            face = (*face[:3], fill_alpha)
        self._region_count += 1
        fill, outline = region_paths(self._view, region)
        if linewidth is None:
            linewidth = float(
                np.interp(len(outline.points), [1000, 5000, 50_000], [1.3, 0.7, 0.35])
            )
        style = {"linewidth": linewidth, **style, "edgecolor": edge, "facecolor": face}
        # The fill's own edge follows the map's cuts, so it is never stroked.
        add_paths(self.axes, fill, **{"zorder": FILLS, **style, "linewidth": 0, "linestyle": "-"})
        add_paths(self.axes, outline, **{"zorder": OUTLINES, **style, "fill": False, "hatch": None})
        if (speck := speck_position(self._view, region)) is not None:
            zorder = style.get("zorder", OUTLINES)
            self.axes.plot(*speck, "o", mec=edge, mfc=face, markersize=4, zorder=zorder)
        self._add_to_legend(Patch(**style), label)
        return self

    def cover(self, region: Region, max_ranges: int = 64) -> Self:
        """Draws the trixels of a region's cover, with the inner and the partial in two colours."""
        cover = Cover(region).run(max_ranges=max_ranges)
        self.trixels(cover.trixels("inner"), color=_INNER_COLOR, label="inner trixels")
        return self.trixels(cover.trixels("partial"), color=_PARTIAL_COLOR, label="partial trixels")

    def trixels(self, ids: Any, *, label: str | None = None, color: str = _INNER_COLOR) -> Self:
        """Draws trixels, which may be of mixed levels."""
        if np.size(ids) > MAX_TRIXELS:
            raise LimitError(f"{np.size(ids):,} trixels are more than the {MAX_TRIXELS:,} drawn")
        corners = to_vectors(*mesh.trixel_corners(ids)).reshape(-1, 3, 3)
        rings = rows_as_paths(corners[:, [0, 1, 2, 0]])
        edge = find_color(color)
        face = (*edge[:3], 0.22)
        linewidth = float(np.interp(len(corners), [100, 3000], [0.6, 0.25]))
        fills = convex_paths(self._view, rings)
        add_paths(self.axes, fills, zorder=TRIXELS, facecolor=face, linewidth=0)
        edges = line_paths(self._view, rings)
        add_paths(self.axes, edges, zorder=FILLS, edgecolor=edge, fill=False, linewidth=linewidth)
        self._add_to_legend(Patch(facecolor=face, edgecolor=edge), label if len(corners) else None)
        return self

    def sources(self, ra: Any, dec: Any = None, *, label: str | None = None, **style: Any) -> Self:
        """Draws a dot at each position. `style` goes to matplotlib's `scatter`."""
        x, y = (each.ravel() for each in self.project(ra, dec))
        view = self._view
        across, up = abs(x - view.origin[0]), abs(y - view.origin[1])
        shown = int(((across <= view.x_max) & (up <= view.y_max)).sum())
        if "c" not in style:
            style.setdefault("color", "white" if self._has_density else INK)
        style.setdefault("s", float(np.clip(600 / max(shown, 1) ** 0.66, 0.1, 12)))
        style.setdefault("linewidths", 0)
        style.setdefault("rasterized", shown > 20_000)
        style.setdefault("zorder", SOURCES)
        dots = self.axes.scatter(x, y, **style)
        self._add_to_legend(dots, label)
        return self

    def density(
        self,
        ra: Any,
        dec: Any = None,
        *,
        level: int | None = None,
        weights: Any = None,
        colormap: str | Colormap = "magma",
        vmin: float | None = None,
        vmax: float | None = None,
        norm: Normalize | str | None = None,
        label: str | None = None,
    ) -> Self:
        """Colours each trixel by its sources, or their `weights`, per square degree of its area.

        By default the level is the deepest at which trixels hold a dozen sources or so. `norm` is
        "linear", "log" or a matplotlib `Normalize`, and `label` is the colour bar's.
        """
        scale = ColorScale(colormap, vmin, vmax, norm)
        coarsest, deepest = self._levels(level)
        ids = np.asarray(mesh.htm_id(ra, dec, deepest))
        if (circle := self._counted_circle(coarsest)) is not None:
            ids = np.where(Region.circle(*circle).contains(ra, dec), ids, 0)
        found = _density.coarsened(_density.tally(ids, weights, deepest), coarsest)
        name = "Sources" if weights is None else "Weight"
        return self._draw_density(found, scale, f"{name} per deg²" if label is None else label)

    def mask(
        self,
        mask: Mask,
        *,
        colormap: str | Colormap = "viridis",
        vmin: float | None = None,
        vmax: float | None = None,
        norm: Normalize | str | None = None,
        label: str = "Weight",
    ) -> Self:
        """Colours a mask by its weight, with a colour bar. What no polygon covers is left clear."""
        scale = ColorScale(colormap, vmin, vmax, norm)
        if not isinstance(mask, Mask):
            raise TypeError(f"expected a Mask, not {type(mask).__name__}")
        values = np.append(mask.weights, np.nan)[mask.locate(*pixel_positions(self._view))]
        self._draw_raster(values, scale, scale.fitted(mask.weights, is_density=False), label)
        return self

    def sky_map(
        self,
        sky_map: SkyMap,
        *,
        levels: float | Sequence[float] = _sky_maps.CONTOUR_LEVELS,
        colormap: str | Colormap | None = None,
        vmin: float | None = None,
        vmax: float | None = None,
        norm: Normalize | str | None = None,
        label: str | None = None,
    ) -> Self:
        """Colours a HEALPix map by its values, with a colour bar. Blank cells are left clear.

        A map of probability is shown per square degree, with a contour at each credible level.
        """
        if not isinstance(sky_map, SkyMap):
            raise TypeError(f"expected a SkyMap, not {type(sky_map).__name__}")
        positions = pixel_positions(self._view)
        if not sky_map.is_probability:
            scale = ColorScale(colormap or "viridis", vmin, vmax, norm)
            values = sky_map.value(*positions)
            fitted = scale.fitted(values[np.isfinite(values)], is_density=False)
            self._draw_raster(values, scale, fitted, "Value" if label is None else label)
            return self
        scale = ColorScale(colormap or _sky_maps.PROBABILITY_COLORS, vmin, vmax, norm)
        falling = sorted(np.ravel(levels).tolist(), reverse=True)
        areas_deg2 = {level: sky_map.area_deg2(level) for level in falling}
        values = _sky_maps.densities_deg2(sky_map, *positions)
        fitted = scale.fitted(_sky_maps.density_limits_deg2(sky_map), is_density=False)
        self._draw_raster(values, scale, fitted, "Probability per deg²" if label is None else label)
        for rank, (level, area_deg2) in enumerate(areas_deg2.items()):
            is_inside = sky_map.contains(*positions, level=level)
            style = _sky_maps.draw_contour(self.axes, self._view, is_inside, rank)
            area = f"{area_deg2:,.0f}" if area_deg2 >= 100 else f"{area_deg2:.3g}"
            self._add_to_legend(Line2D([], [], **style), f"{100 * level:g}%: {area} deg²")
        return self

    def table_sources(
        self,
        table: str,
        *,
        dsn: str | None = None,
        ra: str | None = None,
        dec: str | None = None,
        label: str | None = None,
        **style: Any,
    ) -> Self:
        """As `sources`, for a table's rows. More than two million in view are refused."""
        from htmcore.sky._tables import open_table

        with open_table(table, dsn, ra, dec) as rows:
            positions = rows.positions(MAX_SOURCES + 1, self._view.circle)
        if len(positions[0]) > MAX_SOURCES:
            raise LimitError(
                f"table {table} has more than {MAX_SOURCES:,} sources in view: draw their density"
            )
        return self.sources(*positions, label=label, **style)

    def table_density(
        self,
        table: str,
        *,
        dsn: str | None = None,
        ra: str | None = None,
        dec: str | None = None,
        level: int | None = None,
        weights: str | None = None,
        colormap: str | Colormap = "magma",
        vmin: float | None = None,
        vmax: float | None = None,
        norm: Normalize | str | None = None,
        label: str | None = None,
    ) -> Self:
        """As `density`, for a table of any size: the server counts. `weights` names a column."""
        from htmcore.sky._tables import open_table

        scale = ColorScale(colormap, vmin, vmax, norm)
        coarsest, deepest = self._levels(level)
        with open_table(table, dsn, ra, dec) as rows:
            found = rows.tally(deepest, self._counted_circle(coarsest), weights)
        label = f"{weights or 'Sources'} per deg²" if label is None else label
        return self._draw_density(_density.coarsened(found, coarsest), scale, label)

    def save(self, path: str | os.PathLike[str], *, dpi: float = _DOTS_PER_INCH) -> None:
        """Writes a PNG, SVG or PDF file, by its suffix."""
        check_picture_path(path)
        self._write(path, None, dpi)

    def _write(self, target: Any, format: str | None, dpi: float = _DOTS_PER_INCH) -> None:
        with rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
            self.figure.savefig(
                target, format=format, dpi=dpi, bbox_inches="tight", pad_inches=0.12
            )

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self._write(picture, "png", 100)
        return picture.getvalue()

    def _add_to_legend(self, handle: Any, label: str | None) -> None:
        if not label:
            return
        self._legend.append((handle, label))
        handles, texts = zip(*self._legend, strict=True)
        view = self._view
        has_ticks = self._frame is None or isinstance(view, ZoomView)
        legend = self.axes.legend(
            handles,
            texts,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.4 if has_ticks else 1.8 if view.x_max == view.y_max else 0.9,
            ncols=4,
            frameon=False,
            fontsize=9,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        for sample in legend.legend_handles:
            if sample is not None and hasattr(sample, "set_sizes"):
                sample.set(sizes=[14], edgecolor=INK, linewidth=0.5)

    def _levels(self, level: int | None) -> tuple[int, int]:
        coarsest, deepest = _density.level_range(self._view)
        if level is None:
            return coarsest, deepest
        if not isinstance(level, numbers.Integral) or not 0 <= level <= deepest:
            raise InvalidValueError(
                f"the level is {level!r}, and must be from 0 to {deepest}:"
                " deeper trixels are too small to see in this view"
            )
        return level, level

    def _counted_circle(self, level: int) -> Circle | None:
        """A circle that wholly holds each trixel in view."""
        if self._view.circle is None:
            return None
        ra, dec, radius_deg = self._view.circle
        return ra, dec, radius_deg + _density.longest_edge_deg(level)

    def _draw_density(self, found: _density.Tally, scale: ColorScale, label: str) -> Self:
        values = _density.densities_at(found, *pixel_positions(self._view))
        norm = scale.fitted(values[~np.isnan(values)], is_density=True)
        self._draw_raster(values, scale, norm, label)
        self._has_density = True
        if self._frame is not None:
            self._frame.lighten()
        return self

    def _draw_raster(self, values: Floats, scale: ColorScale, norm: Normalize, label: str) -> None:
        image = draw_raster(self.axes, self._view, values, scale.colormap, norm)
        if self._frame is not None:
            image.set_clip_path(self._frame.border)
        self._color_bars.append(
            add_color_bar(self.axes, self._view, image, label, self._color_bars)
        )
        self._spacer.add_axis(self._color_bars[-1].yaxis)


def _is_wcs_axes(ax: Axes | None) -> bool:
    return hasattr(ax, "wcs") and hasattr(ax, "coords")


def cover_circle(region: Region, max_ranges: int) -> Circle | None:
    """A circle round the trixels that `SkyPlot.cover` draws."""
    ids = Cover(region).run(max_ranges=max_ranges).trixels("partial")
    circle = region.bounding_circle()
    if circle is None or len(ids) == 0:
        return circle
    reach_deg = angle_deg(to_vectors(*mesh.trixel_corners(ids)), to_vectors(*circle[:2])).max()
    return circle[0], circle[1], max(circle[2], float(reach_deg))


def check_picture_path(path: str | os.PathLike[str]) -> None:
    if FilePath(path).suffix.lower() not in _SUFFIXES:
        raise InvalidValueError(f"{os.fspath(path)} must end in .png, .svg or .pdf")
