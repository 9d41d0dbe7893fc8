"""The page's map, as SVG paths. The geometry is that of the plots."""

from typing import Any

import numpy as np

from htmcore._vectors import Floats, to_vectors
from htmcore.errors import InvalidValueError
from htmcore.region import Region
from htmcore.service._database import Database
from htmcore.service._models import MapRequest
from htmcore.service._regions import evaluate
from htmcore.sky import (
    Paths,
    View,
    framing,
    graticule,
    in_frame,
    make_view,
    region_paths,
    speck_position,
)

_HALF_WIDTH = 5000  # of the map in SVG units, which are whole numbers with y running down


def draw(database: Database, request: MapRequest) -> dict[str, Any]:
    regions = evaluate(database, request.regions)
    width_deg = request.width_deg
    center = request.center and in_frame(*request.center, request.frame)
    if request.fit is not None:
        if request.fit >= len(regions):
            raise InvalidValueError(f"there is no region {request.fit} to fit")
        center, width_deg = framing(
            regions[request.fit].bounding_circle(), request.frame, request.aspect
        )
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
        "regions": [_shapes(view, region) for region in regions],
        "marker": request.marker and _place(view, view.project(to_vectors(*request.marker))),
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
