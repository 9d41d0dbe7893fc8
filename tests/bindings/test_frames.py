import numpy as np
from astropy.coordinates import SkyCoord

from htmcore._frames import to_icrs


def test_galactic_positions_are_astropys_in_a_batch_of_any_size():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-720, 720, 300), rng.uniform(-90, 90, 300)
    together = to_icrs(lon, lat, "galactic")
    truth = SkyCoord(lon, lat, unit="deg", frame="galactic").icrs
    assert truth.separation(SkyCoord(*together, unit="deg")).deg.max() < 1e-12
    alone = [to_icrs(lon[i : i + 1], lat[i : i + 1], "galactic") for i in range(len(lon))]
    assert np.array_equal(np.hstack(alone), together)
