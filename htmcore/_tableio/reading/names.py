"""A file's column names: what the table calls them, and which of them hold the position."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from htmcore._columns import is_list, note, unique_names
from htmcore._names import MAX_NAME_BYTES, match_name, usual_position_pairs
from htmcore._tableio.reading.angles import degrees_per_unit, is_angle_unit

Pair = tuple[int, int]  # The indexes of a longitude's column and a latitude's.

_SYSTEM_COLUMNS = frozenset({"tableoid", "ctid", "xmin", "xmax", "cmin", "cmax"})
_UNIT_IN_NAME = re.compile(
    r"(?i)(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[_ ]?(rad|radians|hms|dms|hours?|hr))"
)
_EQUATORIAL_UCDS = (("pos.eq.ra", "pos_eq_ra"), ("pos.eq.dec", "pos_eq_dec"))
_LON, _LAT = "(?:l|lon|long|longitude)", "(?:b|lat|latitude)"
_SKY_NAMES = {
    "galactic": (
        (f"(?:g|gal|galactic){_LON}|lii", f"(?:g|gal|galactic){_LAT}|bii"),
        ("l", "b"),
    ),
    "ecliptic": (
        ("(?:e|ecl|ecliptic)lon(?:g|gitude)?", "(?:e|ecl|ecliptic)lat(?:itude)?"),
        ("lambda", "beta"),
    ),
    "supergalactic": ((f"(?:sg|supergalactic){_LON}", f"(?:sg|supergalactic){_LAT}"),),
}
# Words that make of RA an error, a motion, an offset or a bound.
_NO_POSITION = re.compile(
    r"[edsuvfqnor]|pm\w*|mu|err\w*|\w*err|sig\w*|unc\w*|std\w*|rms|i?var\w*|co[rv]\w*|cos\w*|sin"
    r"|delta|del|diff\w*|off\w*|shift|sep|res\w*|rate|dot|vel\w*|min|max|lo|hi|low\w*|high|upp\w*"
    r"|size|width|range|step|bin|flags?|pix\w*|idx|index|m|mas|arc\w+|sec|sign|weight|wt|chi\w*"
)
_SPELLING_AFFIX = "str|string|text|sex|sexa|sexagesimal|decimal|precise|full|rounded|[bj]?\\d{4}"
_LISTED_COLUMNS = 30


def table_names(names: Sequence[str]) -> list[str]:
    """Names that need the least quoting: trimmed, and in lower case unless only case parts two."""
    tidy = [" ".join(re.sub("[\0\ufeff\u200b]", "", name).split()) for name in names]
    tidy = [unicodedata.normalize("NFC", name) for name in tidy]
    spellings = Counter(name.lower() for name in set(tidy))
    result = []
    for number, name in enumerate(tidy, start=1):
        name = (name.lower() if spellings[name.lower()] == 1 else name) or f"col{number}"
        result.append(name + "_" if name in _SYSTEM_COLUMNS else name)
    cut = [_cut(name, MAX_NAME_BYTES) for name in result]
    counts = Counter(cut)
    return unique_names([_cut(n, MAX_NAME_BYTES - 5) if counts[n] > 1 else n for n in cut])


def _cut(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")


def split_unit(name: str) -> tuple[str, str]:
    """("RA", "deg") from "RA (deg)", and ("ra", "rad") from "ra_rad"; else the name and ""."""
    found = _UNIT_IN_NAME.fullmatch(name.strip())
    if found and is_angle_unit(unit := found[2] or found[3]):
        return found[1], unit
    return name, ""


def without_hours(name: str) -> str:
    """ "ra" from "ra_h" or "RAh"; else the name."""
    found = re.fullmatch(
        r"(?i)((?:.*[\W_])?(?:ra|alpha)(?:[\W_]?[bj]?\d{4})?)[_ .]?h", name.strip()
    )
    return found[1] if found else name


def listing(names: Sequence[str]) -> str:
    more = ", ..." * (len(names) > _LISTED_COLUMNS)
    return f"the columns are {', '.join(table_names(names)[:_LISTED_COLUMNS])}{more}"


def index_of(text: str, names: Sequence[str]) -> int | None:
    """The column that a user means."""
    for spellings in (names, table_names(names), [split_unit(name)[0] for name in names]):
        if (name := match_name(text.strip(), spellings)) is not None:
            return spellings.index(name)
    return None


def usual_pairs(fields: Sequence[pa.Field]) -> list[Pair]:
    """The best pairs of right ascension and declination: by UCD, else by the usual names."""
    by_ucd = _pairs_by_ucd(fields, _EQUATORIAL_UCDS)
    by_name = _pairs_by_name(_stems(fields, "pos.eq"))
    return [pair for pair in by_ucd if pair in by_name] or by_ucd or by_name


def other_pairs(fields: Sequence[pa.Field]) -> list[Pair]:
    """All that may be the position of the row itself, in any spelling."""
    stems = _stems(fields, "pos.eq")
    pairs = _pairs_by_ucd(fields, _EQUATORIAL_UCDS, prefers_main=False)
    while found := _pairs_by_name(stems):
        pairs += found
        used = {i for pair in found for i in pair}
        stems = ["" if i in used else stem for i, stem in enumerate(stems)]
    respelled = [p for p, affix in _affixed(fields) if re.fullmatch(_SPELLING_AFFIX, affix)]
    return list(dict.fromkeys(pairs + respelled))


def loose_pairs(fields: Sequence[pa.Field]) -> list[Pair]:
    """Pairs such as (target_ra, target_dec), (RA1950, DE1950) and (ra_h, dec_deg)."""
    if pairs := [pair for pair, _ in _affixed(fields)]:
        return pairs
    fields = [field.with_name(without_hours(field.name)) for field in fields]
    return _pairs_by_name(_stems(fields, "pos.eq")) or [pair for pair, _ in _affixed(fields)]


def longitude_pairs(fields: Sequence[pa.Field], frame: str = "") -> list[Pair]:
    """Longitude and latitude in a frame that is not equatorial, or by default in any."""
    skies = [sky for sky in _SKY_NAMES if frame.lower().startswith(sky)] or list(_SKY_NAMES)
    for sky in skies:
        short = f"pos_{sky[:3]}"
        ucds = [(f"pos.{sky}.{axis}", f"{short}_{axis}") for axis in ("lon", "lat")]
        by_ucd = _pairs_by_ucd(fields, ucds)
        plain = [re.sub(r"[\W_]|deg$", "", stem.lower()) for stem in _stems(fields, f"pos.{sky}")]
        by_name: list[Pair] = []
        for patterns in (*_SKY_NAMES[sky], ("lon|long|longitude", "lat|latitude")):
            lons, lats = (
                [
                    i
                    for i, name in enumerate(plain)
                    if re.fullmatch(rf"(?:{p})(?:[bj]?\d{{4}})?", name)
                ]
                for p in patterns
            )
            by_name = by_name or [(lon, lat) for lon in lons for lat in lats]
        if pairs := [pair for pair in by_ucd if pair in by_name] or by_ucd or by_name:
            return pairs
    return []


def _stems(fields: Sequence[pa.Field], own_ucd: str) -> list[str]:
    """The names without units. A UCD overrules a name: `lon` may be marked as ecliptic."""
    return [
        ""
        if (ucd := note(field, "ucd").lower()).startswith("pos.") and own_ucd not in ucd
        else split_unit(field.name)[0]
        for field in fields
    ]


def _pairs_by_ucd(
    fields: Sequence[pa.Field], axes_ucds: Sequence[Sequence[str]], *, prefers_main: bool = True
) -> list[Pair]:
    ucds = [
        note(field, "ucd").lower().replace("_main", ";meta.main").split(";") for field in fields
    ]
    axes = []
    for spellings in axes_ucds:
        found = [i for i, words in enumerate(ucds) if words[0].strip() in spellings]
        main = [i for i in found if prefers_main and "meta.main" in map(str.strip, ucds[i])]
        axes.append(main or found)
    return list(zip(*axes, strict=False))


def _pairs_by_name(stems: Sequence[str]) -> list[Pair]:
    pairs = [
        (ra, dec)
        for first, second in sorted(set(usual_position_pairs(stems)))
        for ra in _indexes(stems, first)
        for dec in _indexes(stems, second)
    ]
    alike = [(ra, dec) for ra, dec in pairs if (stems[ra][0] == "_") == (stems[dec][0] == "_")]
    return sorted(alike or pairs, key=lambda pair: (stems[pair[0]][0] == "_", pair))


def _affixed(fields: Sequence[pa.Field]) -> list[tuple[Pair, str]]:
    """Pairs whose names differ only in RA and DEC, with the rest of the name."""
    words = [
        re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", stem).lower().removesuffix(" deg")
        for stem in _stems(fields, "pos.eq")
    ]
    places = {
        name.replace(" ", ""): i
        for i, (name, field) in enumerate(zip(words, fields, strict=True))
        if not is_list(field.type) and _may_be_position(field)
    }
    pairs = []
    for ra in places.values():
        for found in re.finditer("ra|alpha|right ?ascension", words[ra]):
            before, after = words[ra][: found.start()], words[ra][found.end() :]
            if any(_NO_POSITION.fullmatch(word) for word in f"{before} {after}".split()):
                continue
            before, after = before.replace(" ", ""), after.replace(" ", "")
            for word in ("delta",) if found[0] == "alpha" else ("dec", "de", "decl", "declination"):
                if (dec := places.get(before + word + after)) is not None:
                    pairs.append(((ra, dec), before + after))
    return pairs


def _may_be_position(field: pa.Field) -> bool:
    """Not by its UCD an error or a motion, nor in a unit of offsets."""
    unit, ucd = note(field, "unit").strip("-"), note(field, "ucd").lower()
    is_angle = not unit or (degrees_per_unit(unit) or 0) >= 1
    return is_angle and not ucd.startswith(("stat.", "pos.pm", "arith."))


def _indexes(names: Sequence[str], name: str) -> list[int]:
    return [i for i, other in enumerate(names) if other == name]
