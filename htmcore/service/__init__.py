"""The footprint service: a web page, a JSON API and the IVOA Simple Cone Search.

It needs the extra `web`.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from htmcore.service._app import create_app

__all__ = ["create_app"]


def __getattr__(name: str) -> Any:
    """Worker processes import this package too, and have no use for the web framework."""
    if name != "create_app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from htmcore.service._app import create_app

    return create_app
