"""Users' angles and positions as degrees: numbers, astropy quantities and SkyCoords.

Astropy is never imported here: whoever holds one of its objects has imported it already.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from htmcore.errors import InvalidValueError

Degrees = NDArray[np.float64]


def degrees(value: Any, name: str) -> Degrees:
    """An array of any shape. Numbers are degrees, and a masked value becomes NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if isinstance(value, list | tuple) and any(
        issubclass(kind, np.ndarray) for kind in set(map(type, value))
    ):
        value = [degrees(item, name) for item in value]  # numpy would drop their units and masks.
    scale = 1.0
    if _has_unit(value):
        unit = value.unit
        try:
            scale = float(unit.to("deg"))
        except (TypeError, ValueError):
            raise InvalidValueError(f"{name} must be an angle, but its unit is '{unit}'") from None
    try:
        array = np.asarray(getattr(value, "unmasked", value))
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidValueError(f"{name} must be in degrees or an astropy angle: {error}") from None
    mask = getattr(value, "mask", False)
    if not callable(mask) and np.any(mask):  # in pandas it is a method
        array = np.where(mask, np.nan, array)
    return array if scale == 1 else np.asarray(array * scale)


def _has_unit(value: Any) -> bool:
    return hasattr(getattr(value, "unit", None), "to")


def angle_deg(value: Any, name: str) -> float:
    """One angle."""
    if type(value) in (float, int):
        return float(value)
    array = degrees(value, name)
    if array.ndim != 0:
        raise InvalidValueError(f"{name} must be one angle, not an array of shape {array.shape}")
    return float(array)


def is_coordinate(value: Any) -> bool:
    """Whether this is a SkyCoord or an astropy frame, and so stands for both RA and Dec."""
    return hasattr(type(value), "transform_to")


def _icrs(coordinate: Any) -> tuple[Any, Any]:
    from astropy.coordinates import SkyCoord

    spherical = with_distances(SkyCoord(coordinate, copy=False)).icrs.represent_as("unitspherical")
    return spherical.lon, spherical.lat


def with_distances(coordinate: Any) -> Any:
    """The SkyCoord, with a far distance where it has none, as for a negative parallax.

    Astropy changes frames through x, y and z, so it would lose those rows' directions.
    """
    from astropy import coordinates, units

    data = coordinate.data
    if not isinstance(data, coordinates.SphericalRepresentation):
        return coordinate
    is_known = np.isfinite(data.distance.value) & (data.distance.value > 0)
    if is_known.all():
        return coordinate
    unit = data.distance.unit
    far = units.Mpc.to(unit) if unit.is_equivalent("pc") else 1
    distance = np.where(is_known, data.distance.value, far) * unit
    placed = type(data)(data.lon, data.lat, distance, differentials=data.differentials)
    return coordinates.SkyCoord(coordinate.frame.realize_frame(placed), obstime=coordinate.obstime)


def positions(ra: Any, dec: Any = None) -> tuple[Degrees, Degrees]:
    """C-contiguous arrays of one shape, 0-d for scalars. A SkyCoord comes alone, as `ra`."""
    if is_coordinate(ra):
        if dec is not None:
            raise InvalidValueError(
                "a SkyCoord holds both coordinates, so pass the arguments after it by keyword"
            )
        ra, dec = _icrs(ra)
    elif dec is None:
        raise InvalidValueError("dec is missing: give ra and dec, or a SkyCoord")
    ra_deg, dec_deg = degrees(ra, "ra"), degrees(dec, "dec")
    if ra_deg.shape != dec_deg.shape:
        try:
            ra_deg, dec_deg = (each.copy() for each in np.broadcast_arrays(ra_deg, dec_deg))
        except ValueError:
            raise InvalidValueError(
                f"ra has shape {ra_deg.shape} and dec has {dec_deg.shape}, which do not match"
            ) from None
    return _packed(ra_deg), _packed(dec_deg)


def _packed(array: Degrees) -> Degrees:
    return array if array.flags.c_contiguous and array.flags.aligned else array.copy()


def position(ra: Any, dec: Any = None) -> tuple[float, float]:
    """One position."""
    if type(ra) in (float, int) and type(dec) in (float, int):
        return float(ra), float(dec)
    ra_deg, dec_deg = positions(ra, dec)
    if ra_deg.ndim != 0:
        raise InvalidValueError(f"expected one position, not an array of shape {ra_deg.shape}")
    return float(ra_deg), float(dec_deg)
