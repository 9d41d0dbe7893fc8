"""A unit as FITS or VOTable spells it.

A writer keeps the user's spelling beside the format's, and a reader goes back to it.
"""

from __future__ import annotations

import threading
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any, Literal

Standard = Literal["fits", "vounit"]

LINK_TITLE = "unit as given"  # Of the LINK in which a VOTable's FIELD keeps the user's spelling.

_SAME_EVERYWHERE = ("", "deg", "arcmin", "arcsec", "mas", "mag", "yr")  # These spare an import.
_IN_ASCII = str.maketrans(
    {"µ": "u", "μ": "u", "Å": "Angstrom", "\u212b": "Angstrom", "°": "deg", "²": "2", "³": "3"}
)
_WARNING_FILTERS = threading.Lock()  # All threads share them.


@lru_cache(maxsize=1024)
def spelled(unit: str, standard: Standard) -> str:
    """Unchanged if it is the standard's already, or if astropy has no spelling for it there."""
    if unit in _SAME_EVERYWHERE:
        return unit
    plain = unit.translate(_IN_ASCII)
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        meant = _parsed(plain, "generic") or _parsed(plain, "cds")
        if meant is not None:
            if _parsed(plain, standard) == meant and (standard == "fits" or " " not in plain):
                return plain
            with suppress(ValueError, TypeError):
                text = str(meant.to_string(standard))
                if text and _parsed(text, standard) == meant:
                    return text
    return plain if standard == "fits" else unit


def as_given(stated: str, given: str, standard: Standard) -> str:
    """The user's spelling, unless a tool has since changed the stated unit."""
    return given if given != stated and spelled(given, standard) == stated else stated


def _parsed(text: str, format: str) -> Any:
    from astropy.units import Unit

    with suppress(ValueError, TypeError, ArithmeticError):
        unit = Unit(text, format=format)
        return None if getattr(unit, "scale", 1) == 0 else unit  # astropy 6 misreads some scales.
    return None
