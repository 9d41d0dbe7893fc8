"""Opening a side that is a file or a frame."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from htmcore._arguments import argument
from htmcore._db import Progress
from htmcore._tableio import Catalog, ReadOptions, open_catalog
from htmcore.catalog._match.request import SideRequest
from htmcore.errors import CatalogError, InvalidValueError


@contextmanager
def opened(side: SideRequest, progress: Progress) -> Iterator[Catalog]:
    try:
        options = ReadOptions(ra=side.ra, dec=side.dec, **side.read_options)
        with open_catalog(side.source, options, progress=progress) as catalog:
            yield catalog
    except (CatalogError, InvalidValueError) as error:
        if not side.prefix:
            raise
        # The readers name the first side's arguments.
        hint = ""
        if "pass " in str(error) or "say so" in str(error):
            unit = argument("right_read_options", flag="right-unit")
            hint = f" (this side's are {side.argument('ra')}, {unit} and so on)"
        raise type(error)(f"in the second catalogue, {error}{hint}") from None
