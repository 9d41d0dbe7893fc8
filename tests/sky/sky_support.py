"""Images and tables with known contents."""

import numpy as np
from astropy.io import fits


def uniform_points(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))


def gradient(ra, dec):
    """A smooth sky that no turn or mirror leaves alone. It changes by under 0.07 a degree."""
    ra, dec = np.radians(ra), np.radians(dec)
    return np.cos(dec) * (np.cos(ra) + 2 * np.sin(ra)) + 3 * np.sin(dec)


def wcs_header(ctypes, center, pixel_deg, shape, **more):
    header = fits.Header({"NAXIS": 2, "NAXIS1": shape[1], "NAXIS2": shape[0]})
    for axis, ctype, value, step, count in zip(
        (1, 2), ctypes, center, (-pixel_deg, pixel_deg), shape[::-1], strict=True
    ):
        header[f"CTYPE{axis}"], header[f"CRVAL{axis}"] = ctype, value
        header[f"CDELT{axis}"], header[f"CRPIX{axis}"] = step, (count + 1) / 2
    header.update(more)
    return header


def gradient_on(header):
    """The gradient at each pixel, placed by astropy alone."""
    from astropy.wcs import WCS

    rows, columns = np.indices((header["NAXIS2"], header["NAXIS1"]))
    icrs = WCS(header).pixel_to_world(columns, rows).icrs
    return gradient(icrs.ra.deg, icrs.dec.deg)


def make_table(dsn, name, ra, dec):
    """The table also gets a row with no position, and one with an impossible one."""
    import psycopg
    from psycopg import sql

    with psycopg.connect(dsn) as conn:
        table = sql.Identifier(name)
        conn.execute(sql.SQL("CREATE TABLE {} (ra float8, dec float8)").format(table))
        with conn.cursor().copy(sql.SQL("COPY {} FROM STDIN").format(table)) as copy:
            for row in [*zip(ra.tolist(), dec.tolist(), strict=True), (None, 1), (1, -9999)]:
                copy.write_row(row)
