"""The celestial frame of a position: what a file states of it, and the way from it to ICRS.

A frame is a short text: "ICRS", "Galactic", "FK4 B1950.0", or "FK4 B1950.0 J1983.5" with the epoch
of observation. One that is not known keeps the file's words, so that a refusal can name it.
Readers leave it in a field's note "frame" if it is stated of that column, or in "table_frames"
(choices parted by |) if it is stated of the table.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from htmcore import _frames
from htmcore._columns import note

ICRS, GALACTIC = "ICRS", "Galactic"

_SYSTEMS = {
    "icr[sf]\\d?|barycentric": ICRS,
    "(?:eq)?fk5|j2000(?:\\.0)?": "FK5",
    "(?:eq)?fk4|b1950(?:\\.0)?": "FK4",
    "fk4noe(?:terms)?": "FK4-NO-E",
    "gal(?:actic)?(?:ii)?": GALACTIC,
    "supergalactic": "supergalactic",
    "ecl(?:iptic)?(?:fk5)?|barycentricmeanecliptic": "ecliptic",
    "ecl(?:iptic)?fk4": "ecliptic-FK4",
}
_YEAR = r"([BJ]?) ?(\d{4}(?:\.\d*)?)"
_KNOWN = re.compile(rf"(?:{'|'.join(_SYSTEMS.values())})(?: [BJ][\d.]+){{0,2}}")
_OLD_EQUINOX = r"(?:18[57]5|19[05]0|19[27]5)"
_FIRST_JULIAN_EQUINOX = 1984
_MISSION_EPOCHS = (1991.25, 2015.0, 2015.5, 2016.0)  # Of Hipparcos and Gaia.
_OTHER_SKIES = ("supergalactic", "galactic", "ecliptic")
_KEYWORDS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH", "COORDSYS", "FRAME", "MJD-OBS", "DATE-OBS")
_SAYS_NO_SYSTEM = r"(?i)[cq]|cel(?:estial)?|equ?|ra.?dec|sky|none|n/a|unknown"
_MJD_ZERO, _MJD_OF_J2000 = date(1858, 11, 17), 51544.5


def named(system: object, equinox: object = None, epoch: object = None) -> str:
    """The frame, with the defaults that FITS and VOTable share; empty if nothing is stated."""
    word = re.sub(r"[-_\s]", "", str(system or "").lower().rpartition("#")[2])
    year = _equinox_year(equinox)
    if re.search("(?i)date|apparent", str(equinox)) and not re.match("icr|gal|supergal", word):
        return repr(f"equinox {equinox}")
    if word in ("", "equatorial"):
        if not year:
            return ""
        if float(year[2]) in _MISSION_EPOCHS:
            return f"equinox {year[2]} (or is that the epoch?)"
        is_old = year[1] == "B" if year[1] else float(year[2]) < _FIRST_JULIAN_EQUINOX
        word = "fk4" if is_old else "fk5"
    name = next((name for key, name in _SYSTEMS.items() if re.fullmatch(key, word)), None)
    if name is None:
        return repr(str(system).strip())
    if name in (ICRS, GALACTIC, "supergalactic"):
        return name
    letter, usual = ("B", 1950.0) if "FK4" in name else ("J", 2000.0)
    frame = f"{name} {year[1] or letter}{float(year[2])}" if year else f"{name} {letter}{usual}"
    if "FK4" in name and (observed := re.fullmatch(_YEAR, str(epoch).strip().upper())):
        return f"{frame} {observed[1] or 'J'}{float(observed[2])}"
    return ICRS if frame == "FK5 J2000.0" else frame


def _equinox_year(equinox: object) -> re.Match[str] | None:
    """None also for what stands for no value, such as 0 or -9999."""
    text = str(equinox).upper()
    with suppress(ValueError):
        text = str(float(text.replace("D", "E")))
    year = re.search(_YEAR, text)
    return year if year and 1000 <= float(year[2]) <= 3000 else None


def from_text(text: str) -> str:
    """A frame as a user gives it: "fk4", "fk5 J1975" or "B1900"."""
    system, _, equinox = text.strip().partition(" ")
    if re.fullmatch(_YEAR, system.upper()) and not equinox:
        return named(None, system) or repr(text)
    is_year = re.fullmatch(_YEAR, equinox.upper()) and _equinox_year(equinox)
    return named(system, equinox) if is_year or not equinox else repr(text)


def from_keywords(keywords: Mapping[Any, Any]) -> str:
    """The "table_frames" of a FITS header, or of table metadata that came from one."""
    found = {str(key).upper(): keywords[key] for key in keywords if str(key).upper() in _KEYWORDS}
    equinox, radesys = found.get("EQUINOX"), found.get("RADESYS") or found.get("RADECSYS")
    # EPOCH is the old name of EQUINOX, but with any other year it dates the positions.
    years = r"1[89]\d[05]" if "FK4" in str(radesys).upper() else _OLD_EQUINOX
    if equinox is None and re.fullmatch(rf"B?{years}\.?0*", str(found.get("EPOCH"))):
        equinox = found["EPOCH"]
    epoch = observation_epoch(found.get("MJD-OBS"), found.get("DATE-OBS"))
    stated = [named(radesys, equinox, epoch)]
    system = str(found.get("COORDSYS") or "").strip()
    system = "" if re.fullmatch(_SAYS_NO_SYSTEM, system) else system
    if year := re.fullmatch(rf"(?:EQ[A-Z]*?[-_ ]?)?({_YEAR})", system.upper()):
        other = named(None, year[1], epoch)
    else:
        word = {"G": "galactic", "E": "ecliptic"}.get(system, system or found.get("FRAME"))
        other = named(word, equinox, epoch)
    if is_known(other) and not (stated[0] and is_equatorial(other)):
        stated.append(other)
    elif system and other and not is_known(other) and not radesys:  # FRAME has other meanings.
        stated = [other]
    return "|".join(filter(None, stated))


def observation_epoch(mjd: object, day: object) -> str | None:
    """From MJD-OBS, else DATE-OBS. FK4 turns slowly against ICRS, by under 0.01" in a year."""
    days = 0.0
    with suppress(ValueError):
        days = float(str(mjd).upper().replace("D", "E"))
    with suppress(ValueError):
        text = re.sub(r"^(\d\d)/(\d\d)/(\d\d)$", r"19\3-\2-\1", str(day).strip())
        days = days or (date.fromisoformat(text[:10]) - _MJD_ZERO).days
    # The rest stand for no value, as 0 and -9999 do.
    return f"J{2000 + (days - _MJD_OF_J2000) / 365.25:.2f}" if 0 < days < 99_999 else None


def is_known(frame: str) -> bool:
    return bool(_KNOWN.fullmatch(frame))


def is_equatorial(frame: str) -> bool:
    """True of the unknown too, since right ascension may be stated in one."""
    return not frame.lower().startswith(_OTHER_SKIES)


def of_field(field: pa.Field) -> str:
    """By the most particular statement there is; ICRS if there is none."""
    own, ucd, description = (note(field, key) for key in ("frame", "ucd", "description"))
    of_table = [frame for frame in note(field, "table_frames").split("|") if frame]
    if not is_equatorial(own) or own.lower().startswith("'gal"):  # Such as GALACTIC_I.
        return own
    sky = re.match(r"(?i)pos[._](supergalactic|galactic|gal|ecliptic)[._]l", ucd) or re.match(
        r"(?i)(supergalactic|galactic|ecliptic) (?:longitude|latitude)", description
    )
    if sky:
        stated = (frame for frame in of_table if frame.lower().startswith(sky[1].lower()))
        equinox = re.search(r"[BJ]\d[\d.]+", _in_description(description) or own)
        is_fk4 = equinox and equinox[0][0] == "B" and sky[1].lower() == "ecliptic"
        return next(stated, named(sky[1] + "-fk4" * bool(is_fk4), equinox and equinox[0]))
    if own not in ("", ICRS) and not re.search("(?i)2000|icrs", field.name):
        return own
    if particular := _in_name(field.name) or own or _in_description(description):
        return particular
    is_ra_or_dec = re.search(r"(?i)ra|de|alpha", field.name) or "eq" in ucd.lower()
    if is_ra_or_dec and not re.search(r"(?i)lon|lat", field.name):
        of_table = list(filter(is_equatorial, of_table))
        if set(of_table) <= {ICRS} and (doubt := _doubt_in_name(field.name)):
            return doubt
    elif not all(map(is_equatorial, of_table)):
        of_table = [frame for frame in of_table if not is_equatorial(frame)]
    return " or ".join(dict.fromkeys(of_table)) or ICRS


def _in_name(name: str) -> str:
    if year := re.search(
        rf"(?<![\dP])(?<!EP.)(?<!EPOCH)(?<!EPOCH.)([BJ]?{_OLD_EQUINOX}|B1[89]\d[05])(?!\d)",
        name.upper(),
    ):
        return named(None, year[1])
    if re.search("(?i)fk4", name):
        return named("fk4")
    return ICRS if re.search("(?i)2000|icrs", name) else ""


def _doubt_in_name(name: str) -> str:
    """RA_50 may be of B1950 or a median, RA1960 of an equinox or an epoch; RA_APP needs a time."""
    words = " ".join(re.findall(r"[a-z]+|\d+", name.lower()))
    axis = "(?:ra|dec?l?|alpha|delta|ascension|declination)"
    of_date = "app(?:arent)?|(?:of ?)?date|jnow|topo(?:centric)?|cirs|tete"
    found = (
        re.search(rf"{axis} ?[bj]? (50|75|1[89]\d[05])\b", words)
        or re.search(rf"{axis} ?(?:[a-z]+ )?({of_date})\b", words)
        or re.search(rf"\b({of_date}|b 50) ?{axis}", words)
    )
    return f"{found[1]!r} (by the columns' names)" if found else ""


def _in_description(text: str) -> str:
    """As CDS writes it: "Right ascension (B1950)". A year may also be an epoch or a citation."""
    text = re.sub(r"(?:et al\.?|\+),? ?\(?\d{4}", "", text)
    epoch = r"(?i)(?<!and )(?<!& )(?<!,)(?<!/)(?<!=)\bep(?:och|\.)?\s*[=:]?\s*\(?[BJ]?(\d{4}[\d.]*)"
    rest = re.sub(epoch, "", text)
    if doubt := re.search(r"(?i)(?:equinox|equator) of (?:the )?date", text) or re.match(
        r"(?:(?!2000|ICR)[^(])*\((?:B1[89]\d\d|FK4)(?!.*\bto\b).*?(?:J2000|ICR[SF])", rest
    ):
        return repr(doubt[0])
    if re.search("ICR[SF]", text):
        return ICRS
    if re.search(r"(?<![\d.])2000(?!\d)", rest):
        return ICRS
    system = re.search(r"FK4-NO-E|FK[45]", rest)
    year = (
        re.search(r"(?i)(?:equinox\D{0,12}?|\beq\.? ?= ?)([BJ]?\d{4}(?:\.\d+)?)", rest)
        or re.search(r"\b(B1[89]\d\d(?:\.\d+)?)(?![-+\d])", rest)
        or re.search(rf"(?i)(?:\bJ|\(|ascension,? |declination,? )({_OLD_EQUINOX})(?![-+\d])", rest)
        or re.search(rf"(?i)(?:, |\bin )({_OLD_EQUINOX})(?:\.0\b| coord)", rest)
    )
    if system or year:
        return named(system and system[0], year and year[1])
    # Old catalogues say epoch for equinox, and new ones do not.
    dated = re.search(epoch, text)
    is_doubtful = dated and re.fullmatch(rf"{_OLD_EQUINOX}\.?0*", dated[1])
    return repr(dated[0]) if dated and is_doubtful else ""


def to_icrs(lon: pa.Array, lat: pa.Array, frame: str) -> list[pa.Array]:
    """From degrees in a known frame. NULL where the position is impossible."""
    lon, lat = (array.to_numpy(zero_copy_only=False) for array in (lon, lat))
    is_possible = np.isfinite(lon) & (np.abs(lat) <= 90)
    lon, lat = np.where(is_possible, lon, 0), np.where(is_possible, lat, 0)
    turned = _frames.to_icrs(lon, lat, "galactic") if frame == GALACTIC else _turn(lon, lat, frame)
    return [pa.array(angle, mask=~is_possible) for angle in turned]


def _turn(lon: Any, lat: Any, frame: str) -> tuple[Any, Any]:
    from astropy import coordinates
    from astropy.coordinates.matrix_utilities import rotation_matrix
    from astropy.time import Time

    name, *years = frame.split()
    times = dict(zip(("equinox", "obstime"), map(Time, years), strict=False))
    point = coordinates.SkyCoord(lon, lat, unit="deg").data
    if name == "ecliptic-FK4":  # astropy has no such frame. The obliquity is Newcomb's.
        centuries = (times["equinox"].byear - 1900) / 100
        obliquity_arcsec = np.polyval([0.00181, -0.0059, -46.845, 84428.26], centuries)
        point = point.transform(rotation_matrix(-obliquity_arcsec / 3600, "x"))
    kind = {
        "FK5": coordinates.FK5,
        "FK4": coordinates.FK4,
        "FK4-NO-E": coordinates.FK4NoETerms,
        "supergalactic": coordinates.Supergalactic,
        "ecliptic": coordinates.BarycentricMeanEcliptic,
        "ecliptic-FK4": coordinates.FK4,
    }[name]
    icrs = kind(point, **times).transform_to(coordinates.ICRS())
    return icrs.ra.deg, icrs.dec.deg
