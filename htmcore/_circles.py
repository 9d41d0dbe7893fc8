"""Arrays of circles, as the C core takes them."""

from typing import Any

import numpy as np

from htmcore import _angles
from htmcore._core import ffi
from htmcore.errors import InvalidValueError


def circle_arguments(ra: Any, dec: Any, radius_deg: Any) -> tuple[Any, ...]:
    """Those of `htm_region_from_circles`. Centres and radii broadcast."""
    if _angles.is_coordinate(ra) and radius_deg is None:
        dec, radius_deg = None, dec
    if radius_deg is None:
        raise TypeError("radius_deg is missing")
    ra_deg, dec_deg = _angles.positions(ra, dec)
    radii_deg = _angles.degrees(radius_deg, "radius_deg")
    try:
        columns = np.broadcast_arrays(ra_deg, dec_deg, radii_deg)
    except ValueError:
        raise InvalidValueError(
            f"the centres have shape {ra_deg.shape} and the radii {radii_deg.shape}, "
            "which do not match"
        ) from None
    buffers = [ffi.from_buffer("double[]", column.flatten()) for column in columns]
    return (*buffers, columns[0].size)
