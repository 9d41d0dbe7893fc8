"""A number at each pixel of a map, shown in colours, with a colour bar."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.transforms import ScaledTranslation

from htmcore._arguments import argument
from htmcore._vectors import Floats, to_lonlat
from htmcore.errors import InvalidValueError
from htmcore.sky._colors import check_limits, find_colormap
from htmcore.sky._frame import INK, RASTER
from htmcore.sky._views import View

_PIXELS = 1_500_000
_BAR_SPACING_IN = 0.95


def pixel_positions(view: View) -> tuple[Floats, Floats]:
    """The RA and Dec of each pixel, from the bottom row up. NaN is off the map."""
    width = max(round((_PIXELS * view.x_max / view.y_max) ** 0.5), 1)
    x, y = ((np.arange(n) + 0.5) * 2 / n - 1 for n in (width, max(_PIXELS // width, 1)))
    x, y = x * view.x_max + view.origin[0], y * view.y_max + view.origin[1]
    return to_lonlat(view.unproject(x, y[:, np.newaxis]))


@dataclass(frozen=True)
class ColorScale:
    """What the user chose. It is checked at once, before any counting."""

    colormap: Any
    vmin: float | None
    vmax: float | None
    norm: Normalize | str | None

    def __post_init__(self) -> None:
        find_colormap(self.colormap)
        limits = [limit for limit in (self.vmin, self.vmax) if limit is not None]
        if isinstance(self.norm, Normalize) and limits:
            raise InvalidValueError("a Normalize has its own limits: give vmin and vmax to it")
        if not isinstance(self.norm, Normalize) and self.norm not in (None, "linear", "log"):
            raise InvalidValueError(
                f"unknown norm {self.norm!r}: expected linear, log or a matplotlib Normalize"
            )
        if not np.isfinite(limits).all():
            raise InvalidValueError(f"{argument('vmin')} and {argument('vmax')} must be finite")
        if len(limits) == 2:
            check_limits((limits[0], limits[1]))
        if self.norm == "log" and min(limits, default=1) <= 0:
            raise InvalidValueError(f"a log norm needs limits above 0, not {min(limits):g}")

    def fitted(self, values: Floats, *, is_density: bool) -> Normalize:
        """A density's scale stops at percentiles, and is logarithmic if they are far apart."""
        if isinstance(self.norm, Normalize):
            self.norm.autoscale_None(values)
            return self.norm
        if is_density or self.norm == "log":
            values = values[values > 0 if self.norm == "log" else values != 0]
        percentiles = [0.5, 99.8] if is_density else [0, 100]
        least, most = np.percentile(values, percentiles) if values.size else (1.0, 1.0)
        low = least if self.vmin is None else self.vmin
        high = most if self.vmax is None else self.vmax
        is_log = self.norm == "log" or (self.norm is None and is_density and high > 4 * low > 0)
        if self.vmin is None and not is_log:
            low = min(low, 0)
        if low >= high and self.vmax is None:
            high = 10 * low if is_log else low + (abs(low) or 1)
        elif low >= high:
            low = high / 10 if is_log else high - (abs(high) or 1)
        return LogNorm(low, high) if is_log else Normalize(low, high)


def draw_raster(ax: Axes, view: View, values: Floats, colormap: Any, norm: Normalize) -> AxesImage:
    """NaN is left clear. On a log scale, 0 takes the lowest colour."""
    if isinstance(norm, LogNorm) and norm.vmin:
        values = np.where(values <= 0, norm.vmin / 2, values)
    (x, y), limits = view.origin, {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    image = ax.imshow(
        np.ma.masked_invalid(values),
        find_colormap(colormap),
        norm,
        aspect=ax.get_aspect(),
        extent=(x - view.x_max, x + view.x_max, y - view.y_max, y + view.y_max),
        origin="lower",
        interpolation_stage="rgba",
        zorder=RASTER,
    )
    ax.set(**limits)
    return image


def add_color_bar(ax: Axes, view: View, image: AxesImage, label: str, earlier: list[Axes]) -> Axes:
    """To the right of the map, and of the `earlier` bars. An arrow marks values past an end."""
    height = 1 if view.x_max < 1.5 * view.y_max else 0.8
    bounds = (1.025, (1 - height) / 2, 0.028 * height**2, height)
    shift = ScaledTranslation(_BAR_SPACING_IN * len(earlier), 0, ax.figure.dpi_scale_trans)
    bar_axes = ax.inset_axes(bounds, transform=ax.transAxes + shift)
    norm: Any = image.norm
    shown: Any = image.get_array()
    is_under, is_over = bool((shown < norm.vmin).any()), bool((shown > norm.vmax).any())
    bar = ax.figure.colorbar(
        image,
        bar_axes,
        format=ticker.FuncFormatter(_short_number),
        extend=("neither", "min", "max", "both")[is_under + 2 * is_over],
        extendfrac=0.03,
    )
    if isinstance(image.norm, LogNorm):
        digits = (1, 1.5, 2, 3, 5, 7) if norm.vmax < 20 * norm.vmin else (1, 2, 5)
        bar.locator = ticker.LogLocator(subs=digits if norm.vmax < 500 * norm.vmin else (1,))
        bar.minorticks_off()
    bar.set_label(label, color=INK, size=9, parse_math=False)
    bar_axes.tick_params(labelsize=8.5, colors=INK)
    return bar_axes


def _short_number(value: float, _position: object) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:g}"
