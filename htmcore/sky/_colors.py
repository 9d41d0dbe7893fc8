"""Turning numbers into colours."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from htmcore.errors import InvalidValueError

# Each takes 0..1 to 0..1. Past its knee, asinh is logarithmic.
_STRETCHES: dict[str, Callable[[NDArray[Any]], NDArray[Any]]] = {
    "linear": lambda x: x,
    "sqrt": np.sqrt,
    "asinh": lambda x: np.arcsinh(30 * x) / math.asinh(30),
}


def find_colormap(name: Any) -> Any:
    from matplotlib import colormaps, colors

    if isinstance(name, colors.Colormap):
        return name
    if name not in colormaps:
        raise InvalidValueError(f"{name!r} is not a matplotlib colormap, such as gray or viridis")
    return colormaps[name]


def find_color(name: Any) -> tuple[float, float, float, float]:
    from matplotlib.colors import to_rgba

    try:
        return to_rgba(name)
    except ValueError:
        raise InvalidValueError(f"{name!r} is not a colour, such as orange or #ff8800") from None


def check_limits(limits: tuple[float, float]) -> tuple[float, float]:
    low, high = map(float, limits)
    if not -math.inf < low < high < math.inf:
        raise InvalidValueError(f"the limits {low:g} and {high:g} must be finite and in order")
    return low, high


def value_painter(
    colormap: str, stretch: str, limits: tuple[float, float]
) -> Callable[[NDArray[Any]], NDArray[np.uint8]]:
    """A function from values to RGBA bytes. NaN is transparent."""
    if stretch != "log" and stretch not in _STRETCHES:
        raise InvalidValueError(f"unknown stretch {stretch!r}: expected linear, sqrt, asinh or log")
    low, high = limits
    if stretch == "log" and low <= 0:
        raise InvalidValueError(f"a log stretch needs limits above 0, and the lower is {low:g}")
    table = np.zeros((257, 4), np.uint8)
    table[:256] = find_colormap(colormap)(np.linspace(0, 1, 256), bytes=True)

    def paint(values: NDArray[Any]) -> NDArray[np.uint8]:
        values = values.astype(np.float64).clip(low, high)
        if stretch == "log":
            levels = np.log(values / low) / math.log(high / low)
        else:
            levels = _STRETCHES[stretch]((values - low) / (high - low))
        rows: NDArray[np.intp] = np.nan_to_num(levels * 255 + 0.5, nan=256).astype(np.intp)
        return table.take(rows, axis=0)

    return paint


def coverage_painter(color: str) -> Callable[[NDArray[Any]], NDArray[np.uint8]]:
    """A function from fractions to RGBA bytes: one colour, as opaque as the pixel is covered."""
    *rgb, opacity = find_color(color)

    def paint(fractions: NDArray[Any]) -> NDArray[np.uint8]:
        colors = np.empty((*fractions.shape, 4), np.uint8)
        colors[..., :3] = np.rint(np.multiply(rgb, 255))
        colors[..., 3] = np.ceil(fractions * (255 * opacity))  # a speck shows at every level
        return colors

    return paint
