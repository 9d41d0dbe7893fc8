"""Hierarchical Triangular Mesh indexing and exact regions on the sphere."""

from htmcore import cover as cover
from htmcore import projection
from htmcore.errors import HtmError
from htmcore.index import SkyIndex, distance
from htmcore.mask import Mask
from htmcore.mesh import htm_id
from htmcore.region import Convex, Halfspace, Region
from htmcore.skymap import SkyMap

__version__ = "0.2.0"

__all__ = [
    "Convex",
    "Halfspace",
    "HtmError",
    "Mask",
    "Region",
    "SkyIndex",
    "SkyMap",
    "distance",
    "htm_id",
    "projection",
]
