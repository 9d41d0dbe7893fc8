"""Maps of regions, covers and sources, drawn with matplotlib."""

import io
import numbers
import os
from pathlib import Path as FilePath
from typing import Any, Self

import numpy as np
from matplotlib import patheffects, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch, Polygon
from matplotlib.path import Path

from htmcore import _angles, mesh
from htmcore._frames import Circle
from htmcore._vectors import Floats, angle_deg, to_lonlat, to_vectors
from htmcore.cover import Cover
from htmcore.errors import InvalidValueError, LimitError
from htmcore.region import Region
from htmcore.sky import _density
from htmcore.sky._colors import find_color, find_colormap
from htmcore.sky._density import Counts
from htmcore.sky._graticule import AXIS_NAMES, graticule
from htmcore.sky._paths import (
    Paths,
    convex_paths,
    line_paths,
    region_paths,
    rows_as_paths,
    speck_position,
)
from htmcore.sky._views import ZoomView, framing, make_view

MAX_SOURCES = 2_000_000
MAX_TRIXELS = 500_000

_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_COLORS_ON_DENSITY = ("#4dd8ff", "#7dff9b", "#ffffff", "#ffe14d")
_INNER_COLOR, _PARTIAL_COLOR = "#009e73", "#e69f00"
_INK, _GRID_COLOR = "#222222", "#8a8f98"
_DOTS_PER_INCH = 200
_RASTER_PIXELS = 1_500_000
_SUFFIXES = (".png", ".svg", ".pdf")

# What lies over what.
_DENSITY, _TRIXELS, _FILLS, _GRID, _SOURCES, _OUTLINES, _BORDER, _TEXT = range(1, 9)


class SkyPlot:
    """A map of the sky with east to the left. Each method draws a layer and returns the plot.

    By default it shows the whole sky, in the `projection` "mollweide", "TOT", "TEA", "TOA" or
    "CAH". With a `center` and `width_deg` it zooms in. The grid and the centre, unless that is a
    SkyCoord, are in `frame`: "icrs", "galactic" or "ecliptic". All that is drawn is given in ICRS.
    Pass `ax` to draw in a figure of your own.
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
        ax: Axes | None = None,
    ) -> None:
        self._view = view = make_view(projection, frame, center, width_deg)
        if ax is None:
            width_in = 9.0 if view.x_max > 1.5 * view.y_max else 7.0
            ax = Figure((width_in, width_in * view.y_max / view.x_max + 0.8)).add_subplot()
        self.axes = ax
        self.figure = ax.figure.figure
        self._legend: list[Any] = []
        self._region_count = 0
        self._has_density = False
        self._draw_frame()
        if title:
            ax.set_title(title, color=_INK, fontsize=12, pad=10, parse_math=False)

    @classmethod
    def around(cls, region: Region, *, frame: str = "icrs", **options: Any) -> Self:
        """An empty plot zoomed to fit a region, or of the whole sky if the region is large."""
        center, width_deg = framing(region.bounding_circle(), frame)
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
        region: Region,
        *,
        label: str | None = None,
        color: str | None = None,
        fill_alpha: float | None = None,
        linewidth: float | None = None,
    ) -> Self:
        """Fills and outlines a region. A `fill_alpha` of 0 leaves only the outline.

        A region too small to be seen is marked with a ring.
        """
        colors = _COLORS_ON_DENSITY if self._has_density else _COLORS
        edge = find_color(color or colors[self._region_count % len(colors)])
        if fill_alpha is None:
            fill_alpha = 0.08 if self._has_density else 0.25
        face = (*edge[:3], fill_alpha)
        self._region_count += 1
        fill, outline = region_paths(self._view, region)
        if linewidth is None:
            linewidth = float(
                np.interp(len(outline.points), [1000, 5000, 50_000], [1.3, 0.7, 0.35])
            )
        self._add_paths(fill, _FILLS, facecolor=face, linewidth=0)
        self._add_paths(outline, _OUTLINES, edgecolor=edge, fill=False, linewidth=linewidth)
        if (speck := speck_position(self._view, region)) is not None:
            self.axes.plot(*speck, "o", mec=edge, mfc=face, markersize=4, zorder=_OUTLINES)
        self._add_to_legend(Patch(facecolor=face, edgecolor=edge), label)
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
        self._add_paths(convex_paths(self._view, rings), _TRIXELS, facecolor=face, linewidth=0)
        edges = line_paths(self._view, rings)
        self._add_paths(edges, _FILLS, edgecolor=edge, fill=False, linewidth=linewidth)
        self._add_to_legend(Patch(facecolor=face, edgecolor=edge), label if len(corners) else None)
        return self

    def sources(self, ra: Any, dec: Any = None, *, label: str | None = None, **style: Any) -> Self:
        """Draws a dot at each position. `style` goes to matplotlib's `scatter`."""
        x, y = (each.ravel() for each in self.project(ra, dec))
        shown = int(((abs(x) <= self._view.x_max) & (abs(y) <= self._view.y_max)).sum())
        if "c" not in style:
            style.setdefault("color", "white" if self._has_density else _INK)
        style.setdefault("s", float(np.clip(600 / max(shown, 1) ** 0.66, 0.1, 12)))
        style.setdefault("linewidths", 0)
        style.setdefault("rasterized", shown > 20_000)
        dots = self.axes.scatter(x, y, zorder=_SOURCES, **style)
        self._add_to_legend(dots, label)
        return self

    def density(
        self, ra: Any, dec: Any = None, *, level: int | None = None, colormap: str = "magma"
    ) -> Self:
        """Colours each trixel by its sources per square degree of its true area.

        By default the level is the deepest at which trixels hold a dozen sources or so.
        """
        coarsest, deepest = self._levels(level)
        ids = np.ravel(mesh.htm_id(ra, dec, deepest))
        if (circle := self._counted_circle(coarsest)) is not None:
            ids = ids[np.ravel(Region.circle(*circle).contains(ra, dec))]
        ids, counts = np.unique(ids[ids != 0], return_counts=True)
        return self._draw_density(*_density.coarsened(ids, counts, deepest, coarsest), colormap)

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
        colormap: str = "magma",
    ) -> Self:
        """As `density`, for a table of any size: the server counts its rows."""
        from htmcore.sky._tables import open_table

        coarsest, deepest = self._levels(level)
        with open_table(table, dsn, ra, dec) as rows:
            ids, counts = rows.trixel_counts(deepest, self._counted_circle(coarsest))
        return self._draw_density(*_density.coarsened(ids, counts, deepest, coarsest), colormap)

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

    def _draw_frame(self) -> None:
        ax, view = self.axes, self._view
        is_zoomed = isinstance(view, ZoomView)
        margin = 0 if is_zoomed else 0.004 * view.x_max  # for the border's line
        ax.set_xlim(-view.x_max - margin, view.x_max + margin)
        ax.set_ylim(-view.y_max - margin, view.y_max + margin)
        ax.set_aspect("equal")
        ax.grid(False)
        self._border = Polygon(view.border(), fill=False, edgecolor=_INK, linewidth=0.8)
        self._border.set(zorder=_BORDER, visible=not is_zoomed)
        ax.add_patch(self._border)

        lines, labels = graticule(view)
        self._grid = self._add_paths(
            lines, _GRID, edgecolor=_GRID_COLOR, fill=False, linewidth=0.4, alpha=0.55
        )
        self._inner_labels = [
            ax.text(x, y, text, ha="center", va="center", size=7.5, zorder=_TEXT)
            for x, y, text, side in labels
            if side == "inside"
        ]
        self._color_inner_labels(_INK, "white")
        if is_zoomed:
            bottom, left = ([each for each in labels if each.side == s] for s in ("bottom", "left"))
            ax.set_xticks([each.x for each in bottom], [each.text for each in bottom])
            ax.set_yticks([each.y for each in left], [each.text for each in left])
            ax.tick_params(labelsize=9, colors=_INK)
            ax.set_xlabel(AXIS_NAMES[view.frame][0], color=_INK)
            ax.set_ylabel(AXIS_NAMES[view.frame][1], color=_INK)
            ax.spines[:].set_zorder(_BORDER)
            return
        for x, y, text, side in labels:
            if side == "left":
                ax.annotate(
                    text,
                    (x, y),
                    (-4, 6 * y / view.y_max),
                    textcoords="offset points",
                    annotation_clip=False,
                    ha="right",
                    va="center",
                    size=8.5,
                    color=_INK,
                )
        ax.set(xticks=[], yticks=[], frame_on=False)
        name = "ICRS" if view.frame == "icrs" else view.frame.capitalize()
        is_square = view.x_max == view.y_max
        corner = {"ha": "right", "va": "top" if is_square else "bottom", "transform": ax.transAxes}
        ax.text(0.995, -0.01 if is_square else 0, name, corner, size=8.5, color=_GRID_COLOR)

    def _color_inner_labels(self, color: str, halo_color: str) -> None:
        halo = patheffects.withStroke(linewidth=1.8, foreground=halo_color, alpha=0.7)
        for label in self._inner_labels:
            label.set(color=color, path_effects=[halo])

    def _add_paths(self, paths: Paths, zorder: int, **style: Any) -> PathPatch:
        """All the paths make one patch, so that no seam shows where two of them abut."""
        path = Path(paths.points, np.where(paths.starts(), Path.MOVETO, Path.LINETO))
        patch = PathPatch(path, zorder=zorder, joinstyle="round", capstyle="round", **style)
        patch.set(snap=False, in_layout=False)
        self.axes.add_artist(patch)  # add_patch would walk the path for the data's limits
        return patch

    def _add_to_legend(self, handle: Any, label: str | None) -> None:
        if not label:
            return
        self._legend.append((handle, label))
        handles, texts = zip(*self._legend, strict=True)
        legend = self.axes.legend(
            handles,
            texts,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.4 if isinstance(self._view, ZoomView) else 0.9,
            ncols=4,
            frameon=False,
            fontsize=9,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
        for sample in legend.legend_handles:
            if sample is not None and hasattr(sample, "set_sizes"):
                sample.set(sizes=[14], edgecolor=_INK, linewidth=0.5)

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

    def _draw_density(self, ids: Counts, counts: Counts, level: int, colormap: str) -> Self:
        view, colors = self._view, find_colormap(colormap)
        width = round((_RASTER_PIXELS * view.x_max / view.y_max) ** 0.5)
        x, y = ((np.arange(n) + 0.5) * 2 / n - 1 for n in (width, _RASTER_PIXELS // width))
        under = mesh.htm_id(
            *to_lonlat(view.unproject(x * view.x_max, y[:, None] * view.y_max)), level
        )
        densities = np.append(counts / mesh.trixel_area_deg2(ids), 0)
        at = np.searchsorted(ids, under)
        values = np.where(np.append(ids, -1)[at] == under, densities[at], 0)

        occupied = values[values > 0]
        low, high = np.percentile(occupied, [0.5, 99.8]) if occupied.size else (0.0, 1.0)
        is_wide = high > 4 * low > 0
        norm = LogNorm(low, high) if is_wide else Normalize(0, high)
        image = self.axes.imshow(
            np.ma.masked_where(under == 0, np.maximum(values, low / 2) if is_wide else values),
            colors,
            norm,
            extent=(-view.x_max, view.x_max, -view.y_max, view.y_max),
            origin="lower",
            interpolation_stage="rgba",
            zorder=_DENSITY,
        )
        image.set_clip_path(self._border)
        height = 1 if view.x_max < 1.5 * view.y_max else 0.8
        bar_axes = self.axes.inset_axes((1.025, (1 - height) / 2, 0.028 * height**2, height))
        bar = self.figure.colorbar(
            image,
            bar_axes,
            format=ticker.FuncFormatter(_short_number),
            extend="both" if is_wide else "max",  # the scale stops at percentiles
            extendfrac=0.03,
        )
        if is_wide:
            digits = (1, 1.5, 2, 3, 5, 7) if high < 20 * low else (1, 2, 5)
            bar.locator = ticker.LogLocator(subs=digits if high < 500 * low else (1,))
            bar.minorticks_off()
        bar.set_label("Sources per deg²", color=_INK, size=9)
        bar_axes.tick_params(labelsize=8.5, colors=_INK)
        self._has_density = True
        self._color_inner_labels("white", "black")
        self._grid.set(edgecolor="white", alpha=0.35)
        return self


def _short_number(value: float, _position: object) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e7 else f"{value:g}"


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
