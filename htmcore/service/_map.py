"""The page's map, as SVG paths. The geometry is that of the plots."""

from typing import Any

import numpy as np

from htmcore._vectors import Floats
from htmcore.catalog.footprints import UnknownFootprintError
from htmcore.region import Region
from htmcore.service._models import MapRequest
from htmcore.service._regions import Stores, evaluator
from htmcore.sky import (
    Paths,
    View,
    graticule,
    in_frame,
    make_view,
    region_paths,
    speck_position,
)

_HALF_WIDTH = 5000  # of the map in SVG units, which are whole numbers with y running down


def draw(stores: Stores, body: bytes) -> dict[str, Any]:
    """A footprint that is no longer stored comes as None, and the rest are drawn."""
    request = MapRequest.from_body(body)
    regions: list[Region | None] = []
    with evaluator(stores) as region_of:
        for given in request.regions:
            try:
                regions.append(region_of(given))
            except UnknownFootprintError:
                regions.append(None)
    width_deg = request.width_deg
    center = request.center and in_frame(*request.center, request.frame)
    view = make_view(None, request.frame, center, width_deg, request.aspect)
    lines, labels = graticule(view)
    border = view.border()
    return {
        "width_deg": width_deg,
        "half_size": [_HALF_WIDTH, _HALF_WIDTH * view.y_max / view.x_max],
        "unit": view.x_max / _HALF_WIDTH,
        "axes": view.to_own.tolist(),
        "border": _path(view, Paths(border, np.zeros(len(border), np.int64))) + "Z",
        "grid": _path(view, lines),
        "labels": [
            {"at": _place(view, np.array([x, y])), "text": text, "side": side}
            for x, y, text, side in labels
        ],
        "regions": [None if region is None else _shapes(view, region) for region in regions],
    }


def _shapes(view: View, region: Region) -> dict[str, Any]:
    if (speck := speck_position(view, region)) is not None:
        return {"fill": "", "outline": "", "speck": _place(view, speck)}
    fill, outline = region_paths(view, region)
    return {"fill": _path(view, fill), "outline": _path(view, outline), "speck": None}


def _place(view: View, points: Floats) -> Any:
    return np.rint(points * [1, -1] * (_HALF_WIDTH / view.x_max)).astype(np.int64).tolist()


def _path(view: View, paths: Paths) -> str:
    parts, previous = [], None
    for is_start, point in zip(paths.starts().tolist(), _place(view, paths.points), strict=True):
        if is_start or point != previous:
            parts.append(f"{'M' if is_start else 'L'}{point[0]} {point[1]}")
        previous = point
    return "".join(parts)
