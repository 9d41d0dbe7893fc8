"""Table files and frames, to Arrow and back.

It knows no database. Other packages use only the names below, each loaded on first use.
"""

from typing import TYPE_CHECKING

from htmcore._lazy import lazy_imports

if TYPE_CHECKING:
    from htmcore._tableio.reading import Catalog, CatalogSource, ReadOptions, open_catalog
    from htmcore._tableio.reading.raw import warn
    from htmcore._tableio.reading.upload import read_upload
    from htmcore._tableio.writing import format_of, write_batches
    from htmcore._tableio.writing.astropy_table import to_astropy
    from htmcore._tableio.writing.dali import (
        error_votable,
        votable_text,
        votable_type,
        write_result_votable,
        write_tsv,
        xml_bytes,
    )
else:
    __getattr__ = lazy_imports(__name__)
