"""Frames and SkyCoords with the gaps and the types that real ones have."""

import astropy.units as u
import numpy as np
import pandas as pd
import polars as pl
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time

from htmcore import catalog
from htmcore.errors import CatalogError

STARS = pd.DataFrame({"ra": [10.0, 20.0], "dec": [0.0, 60.0]})


@pytest.mark.parametrize("frame", ["icrs", "fk5", "galactic"])
@pytest.mark.parametrize(
    "gaps",
    [
        {"distance": [np.nan, 10] * u.pc},
        {"distance": [10, 10] * u.pc, "radial_velocity": [np.nan, 10] * u.km / u.s},
    ],
)
def test_a_star_with_no_distance_or_velocity_still_moves(frame, gaps):
    names = ("pm_l_cosb", "pm_b") if frame == "galactic" else ("pm_ra_cosdec", "pm_dec")
    given = dict.fromkeys(names, [1, 2] * u.arcsec / u.yr)
    given |= {"frame": frame, "obstime": Time("J2000")}
    angles = [10, 20] * u.deg, [0, 60] * u.deg
    later = SkyCoord(*angles, distance=10 * u.pc, **given).apply_space_motion(Time("J2020")).icrs
    truth = pd.DataFrame({"ra": later.ra.deg, "dec": later.dec.deg})
    found = catalog.match(SkyCoord(*angles, **gaps, **given), truth, "1mas", epoch=2020).to_pandas()
    assert len(found) == 2
    for name, values in gaps.items():
        np.testing.assert_allclose(found[name], values.value)


def test_categories_and_a_named_index_are_kept():
    kinds = pl.from_pandas(STARS).with_columns(kind=pl.Series(["a", None], dtype=pl.Categorical))
    named = STARS.set_index(pd.RangeIndex(7, 9, name="source_id"))
    found = catalog.match(kinds, named, "1arcsec").to_arrow()
    assert found["kind"].to_pylist() == ["a", None]
    assert found["source_id"].to_pylist() == [7, 8]


def test_a_column_of_mixed_types_is_named():
    with pytest.raises(CatalogError, match="column mixed"):
        catalog.match(STARS.assign(mixed=[1, "x"]), STARS, "1arcsec")
