"""A SkyCoord as plain columns, with its motion and its epoch: in memory, or as astropy saves it."""

from __future__ import annotations

from typing import Any

import numpy as np

from htmcore._angles import with_distances

# In ICRS, under astropy's own names: each column's unit and UCD.
COMPONENTS = {
    "ra": ("deg", "pos.eq.ra"),
    "dec": ("deg", "pos.eq.dec"),
    "pm_ra_cosdec": ("mas / yr", "pos.pm;pos.eq.ra"),
    "pm_dec": ("mas / yr", "pos.pm;pos.eq.dec"),
    "distance": ("pc", "pos.distance"),
    "radial_velocity": ("km / s", "spect.dopplerVeloc"),
    "epoch": ("yr", "time.epoch"),
}


def components(coordinate: Any) -> dict[str, Any]:
    """Those of `COMPONENTS` that the SkyCoord has, as quantities. The epoch is a Julian year."""
    from astropy import coordinates, units

    placed = with_distances(coordinate)
    moving = _with_radial_velocities(placed)
    icrs = moving.icrs
    sphere = icrs.represent_as("spherical")
    found = {"ra": sphere.lon, "dec": sphere.lat}
    # A change of frame makes up zeros for the parts of a velocity that were not given.
    if (given := coordinate.data.differentials.get("s")) is not None:
        velocity = icrs.represent_as("spherical", "sphericalcoslat").differentials["s"]
        if not isinstance(given, coordinates.RadialDifferential):
            found |= {"pm_ra_cosdec": velocity.d_lon_coslat, "pm_dec": velocity.d_lat}
        is_angular = isinstance(
            given,
            coordinates.UnitSphericalDifferential | coordinates.UnitSphericalCosLatDifferential,
        )
        if not is_angular and velocity.d_distance.unit.is_equivalent("km/s"):
            found["radial_velocity"] = velocity.d_distance
            if moving is not placed:
                is_known = np.isfinite(given.d_distance)
                found["radial_velocity"] = np.where(is_known, velocity.d_distance, np.nan)
    if sphere.distance.unit.is_equivalent("pc"):
        found["distance"] = sphere.distance
        if placed is not coordinate:
            own = coordinate.data.distance
            found["distance"] = np.where(placed.data.distance == own, sphere.distance, own)
    # FK4 has an epoch by default, which says nothing of these rows unless they move.
    is_implied = "obstime" in coordinate.frame.frame_attributes and (
        coordinate.frame.is_frame_attr_default("obstime")
    )
    if coordinate.obstime is not None and (given is not None or not is_implied):
        found["epoch"] = coordinate.obstime.jyear * np.ones(coordinate.shape) * units.yr
    return {name: found[name].to(unit) for name, (unit, _) in COMPONENTS.items() if name in found}


def _with_radial_velocities(coordinate: Any) -> Any:
    """With 0 for those that are NaN, which a change of frame would spread to the proper motion."""
    from astropy.coordinates import SkyCoord

    given = coordinate.data.differentials.get("s")
    if not hasattr(given, "d_distance") or np.isfinite(given.d_distance).all():
        return coordinate
    parts = {name: getattr(given, name) for name in given.components}
    parts["d_distance"] = np.where(np.isfinite(given.d_distance), given.d_distance, 0)
    data = coordinate.data.without_differentials().with_differentials(type(given)(**parts))
    return SkyCoord(coordinate.frame.realize_frame(data), obstime=coordinate.obstime)
