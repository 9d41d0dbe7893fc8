"""Hierarchical Triangular Mesh indexing and exact regions on the sphere."""

from htmcore.errors import HtmError

__version__ = "0.1.0"

__all__ = [
    "HtmError",
]
