"""A SkyCoord keeps its motion and its epoch."""

import astropy.units as u
import numpy as np
import pyarrow as pa
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import QTable
from astropy.time import Time

from htmcore._tableio import open_catalog

MAS_YR = u.mas / u.yr
STARS = SkyCoord(
    [269.45, 10] * u.deg,
    [4.74, 60] * u.deg,
    pm_ra_cosdec=[-0.8, 0.002] * u.arcsec / u.yr,
    pm_dec=[10362, -3] * MAS_YR,
    obstime=Time("J2016"),
)
COLUMNS = {
    "ra": [269.45, 10],
    "dec": [4.74, 60],
    "pm_ra_cosdec": [-800, 2],
    "pm_dec": [10362, -3],
    "epoch": [2016, 2016],
}


def read(source):
    with open_catalog(source) as catalog:
        return pa.Table.from_batches(catalog.batches(), catalog.schema)


def close_to(columns, prefix=""):
    return {prefix + name: pytest.approx(values, abs=1e-7) for name, values in columns.items()}


@pytest.mark.parametrize("frame", ["icrs", "galactic", "barycentricmeanecliptic"])
def test_motion_and_epoch_become_columns_in_icrs(frame):
    stars = SkyCoord(STARS.transform_to(frame))
    assert read(stars).to_pydict() == close_to(COLUMNS)
    table = read(QTable({"star": stars}))
    assert table.to_pydict() == close_to(COLUMNS, "star.")
    notes = table.field("star.pm_ra_cosdec").metadata
    assert notes == {b"unit": b"mas / yr", b"ucd": b"pos.pm;pos.eq.ra"}


def test_only_what_was_given_becomes_a_column():
    place = [10, 20] * u.deg, [60, 0] * u.deg
    assert read(SkyCoord(*place, frame="fk4")).column_names == ["ra", "dec"]
    receding = read(SkyCoord(*place, radial_velocity=[5, 6] * u.km / u.s))
    assert receding.drop(["ra", "dec"]).to_pydict() == close_to({"radial_velocity": [5, 6]})
    full = SkyCoord(
        *place,
        distance=[1, 2] * u.kpc,
        pm_ra=[8, np.nan] * MAS_YR,
        pm_dec=[1, 2] * MAS_YR,
        differential_type="spherical",
        obstime=Time([1991.25, 2000], format="jyear"),
    )
    first = read(full).to_pylist()[0]
    expected = {"pm_ra_cosdec": 4, "pm_dec": 1, "distance": 1000, "epoch": 1991.25}
    assert first == close_to({"ra": 10, "dec": 60, **expected})


@pytest.mark.parametrize("format", ["ascii.ecsv", "fits", "parquet"])
@pytest.mark.parametrize("frame", ["icrs", "galactic", "barycentricmeanecliptic"])
@pytest.mark.parametrize("epochs", [Time("J2016"), Time([2016, 1991.25], format="jyear")])
def test_a_saved_skycoord(tmp_path, format, frame, epochs):
    stars = SkyCoord(
        STARS.frame.transform_to(SkyCoord(0, 0, unit="deg", frame=frame).frame), obstime=epochs
    )
    QTable({"star": stars}).write(tmp_path / "t", format=format)
    with open_catalog(tmp_path / "t") as catalog:
        table = pa.Table.from_batches(catalog.batches(), catalog.schema).to_pydict()
        found = {"ra": table[catalog.ra], "dec": table[catalog.dec]}
    found |= {name: table[f"star.{name}"] for name in ("pm_ra_cosdec", "pm_dec", "epoch")}
    assert found == close_to(COLUMNS | {"epoch": epochs.jyear * np.ones(2)})
