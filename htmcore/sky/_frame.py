"""What surrounds a map: its border, its grid, and labels that keep clear of each other."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.text import Text

from htmcore.sky._graticule import AXIS_NAMES, graticule
from htmcore.sky._paths import Paths
from htmcore.sky._views import View, ZoomView

INK, _GRID_COLOR = "#222222", "#8a8f98"
_GAP_POINTS = 1.5  # round each label

# What lies over what.
RASTER, TRIXELS, FILLS, GRID, SOURCES, OUTLINES, BORDER, TEXT = range(1, 9)


def add_paths(ax: Axes, paths: Paths, **style: Any) -> PathPatch:
    """All the paths make one patch, so that no seam shows where two of them abut."""
    path = Path(paths.points, np.where(paths.starts(), Path.MOVETO, Path.LINETO))
    defaults = {"joinstyle": "round", "capstyle": "round", "snap": False, "in_layout": False}
    patch = PathPatch(path, **defaults | style)
    ax.add_artist(patch)  # add_patch would walk the path for the data's limits
    return patch


class LabelSpacer(Artist):
    """Hides labels that would collide. It is drawn first, when the figure's size is known."""

    zorder = -np.inf

    def __init__(self) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.rows: list[Callable[[], Sequence[Text]]] = []  # each in order, and thinned evenly
        self.others: list[Text] = []
        self._hidden: list[Text] = []

    def add_axis(self, axis: Axis) -> None:
        self.rows.append(partial(_tick_labels, axis))

    def draw(self, renderer: Any) -> None:
        for label in self._hidden:
            label.set_visible(True)
        self._hidden = []
        gap = renderer.points_to_pixels(_GAP_POINTS)
        taken: list[Any] = []
        for row in [*(each() for each in self.rows), *([label] for label in self.others)]:
            labels = [label for label in row if label.get_visible() and label.get_text()]
            boxes = [label.get_window_extent(renderer).padded(gap) for label in labels]
            stride = next(
                n
                for n in itertools.count(1)
                if not any(a.overlaps(b) for a, b in itertools.combinations(boxes[::n], 2))
            )
            for i, (label, box) in enumerate(zip(labels, boxes, strict=True)):
                if i % stride or any(box.overlaps(other) for other in taken):
                    label.set_visible(False)
                    self._hidden.append(label)
                else:
                    taken.append(box)


def _tick_labels(axis: Axis) -> list[Text]:
    low, high = sorted(axis.get_view_interval())
    at = 0 if axis.axis_name == "x" else 1  # type: ignore[attr-defined]
    labels = [each for each in axis.get_majorticklabels() if low <= each.get_position()[at] <= high]
    return sorted(labels, key=lambda each: each.get_position()[at])


class Frame:
    """Draws the surroundings of one of our own views."""

    def __init__(self, ax: Axes, view: View, spacer: LabelSpacer, hours: bool) -> None:
        is_zoomed = isinstance(view, ZoomView)
        margin = 0 if is_zoomed else 0.004 * view.x_max  # for the border's line
        ax.set_xlim(-view.x_max - margin, view.x_max + margin)
        ax.set_ylim(-view.y_max - margin, view.y_max + margin)
        ax.set_aspect("equal")
        ax.grid(False)
        self.border = Polygon(view.border(), fill=False, edgecolor=INK, linewidth=0.8)
        self.border.set(zorder=BORDER, visible=not is_zoomed)
        ax.add_patch(self.border)

        lines, labels = graticule(view, hours=hours)
        self._grid = add_paths(
            ax, lines, zorder=GRID, edgecolor=_GRID_COLOR, fill=False, linewidth=0.4, alpha=0.55
        )
        inside, bottom, left = (
            [each for each in labels if each.side == side] for side in ("inside", "bottom", "left")
        )
        self._inner_labels = [
            ax.text(x, y, text, ha="center", va="center", size=7.5, zorder=TEXT)
            for x, y, text, _ in sorted(inside)
        ]
        self._color_inner_labels(INK, "white")
        if is_zoomed:
            ax.set_xticks([each.x for each in bottom], [each.text for each in bottom])
            ax.set_yticks([each.y for each in left], [each.text for each in left])
            ax.tick_params(labelsize=9, colors=INK)
            ax.set_xlabel(AXIS_NAMES[view.frame][0], color=INK)
            ax.set_ylabel(AXIS_NAMES[view.frame][1], color=INK)
            ax.spines[:].set_zorder(BORDER)
            spacer.add_axis(ax.xaxis)
            spacer.add_axis(ax.yaxis)
            spacer.others += self._inner_labels
            return
        beside = [
            ax.annotate(
                text,
                (x, y),
                (-4, 6 * y / view.y_max),
                textcoords="offset points",
                annotation_clip=False,
                ha="right",
                va="center",
                size=8.5,
                color=INK,
            )
            for x, y, text, _ in left
        ]
        if beside:
            spacer.rows += [partial(list, beside), partial(list, self._inner_labels)]
        else:
            spacer.others += self._inner_labels
        ax.set(xticks=[], yticks=[], frame_on=False)
        name = "ICRS" if view.frame == "icrs" else view.frame.capitalize()
        is_square = view.x_max == view.y_max
        corner = {"ha": "right", "va": "top" if is_square else "bottom", "transform": ax.transAxes}
        ax.text(0.995, -0.01 if is_square else 0, name, corner, size=8.5, color=_GRID_COLOR)

    def lighten(self) -> None:
        """For a dark picture underneath."""
        self._color_inner_labels("white", "black")
        self._grid.set(edgecolor="white", alpha=0.35)

    def _color_inner_labels(self, color: str, halo_color: str) -> None:
        halo = patheffects.withStroke(linewidth=1.8, foreground=halo_color, alpha=0.7)
        for label in self._inner_labels:
            label.set(color=color, path_effects=[halo])
