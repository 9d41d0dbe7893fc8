"""Catalogue files as Arrow batches, with positions in degrees.

A module for each format gives a `RawTable`: the columns as the file declares them, and chunks of
rows. `Catalog` then does what all formats share: names, positions, types and bad rows.
"""

from htmcore._tableio.reading.catalog import Catalog, open_catalog
from htmcore._tableio.reading.raw import ReadOptions
from htmcore._tableio.reading.source import CatalogSource

__all__ = ["Catalog", "CatalogSource", "ReadOptions", "open_catalog"]
