"""Small table files, and reading them back."""

import io

import numpy as np
import pyarrow as pa
from astropy.io import fits

from htmcore._tableio import ReadOptions, open_catalog


def _opened(source, rejects, options):
    source = source.encode() if isinstance(source, str) else source
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    return open_catalog(source, ReadOptions(**options), rejects)


def read(source, rejects=None, **options):
    with _opened(source, rejects, options) as catalog:
        return pa.Table.from_batches(catalog.batches(), catalog.schema)


def positions(source, **options):
    """The ICRS degrees that would be indexed, a row for each row."""
    with _opened(source, None, options) as catalog:
        table = pa.Table.from_batches(catalog.batches(), catalog.schema)
        return np.transpose([table[name].to_numpy() for name in (catalog.ra, catalog.dec)])


def fits_file(*tables, **primary_cards):
    primary = fits.PrimaryHDU(np.zeros((3, 3)))
    primary.header.update(primary_cards)
    fits.HDUList([primary, *tables]).writeto(file := io.BytesIO())
    return file.getvalue()


def fits_table(name, *columns, kind=fits.BinTableHDU, form="D", axes=("RA", "DEC"), **cards):
    position = [fits.Column(axis, form, array=[1.5, 2.5]) for axis in axes]
    hdu = kind.from_columns([*position, *columns], name=name)
    hdu.header.update(cards)
    return hdu


def votable(*tables, head="", tail=""):
    return f"<VOTABLE>{head}<RESOURCE>{''.join(tables)}{tail}</RESOURCE></VOTABLE>"


def votable_table(fields, *rows, name="t"):
    cells = "".join(
        "\n<TR>" + "".join(f"<TD>{cell}</TD>" for cell in row) + "</TR>" for row in rows
    )
    return f'<TABLE name="{name}">{fields}<DATA><TABLEDATA>{cells}</TABLEDATA></DATA></TABLE>'


def field(name, datatype="double", inner="", **attributes):
    rest = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f'<FIELD name="{name}" datatype="{datatype}" {rest}>{inner}</FIELD>'
