"""Hierarchical Triangular Mesh indexing and exact regions on the sphere."""

from htmcore.errors import HtmError
from htmcore.mesh import htm_id

__version__ = "0.1.0"

__all__ = [
    "HtmError",
    "htm_id",
]
