"""The footprint service: a web page, a JSON API, and the IVOA's cone search and TAP.

It needs the extra `web`.
"""

from typing import TYPE_CHECKING

from htmcore._lazy import lazy_imports

if TYPE_CHECKING:
    from htmcore.service._app import create_app
    from htmcore.service._serve import address_of, listen, serve, usual_host_names
    from htmcore.service._tap import TapOptions
else:
    __getattr__ = lazy_imports(__name__)

# Names that are not listed here are for the other packages of htmcore alone.
__all__ = ["TapOptions", "create_app"]
