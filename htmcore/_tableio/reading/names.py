"""A file's column names: what the table calls them, and which of them hold the position."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import pyarrow as pa

from htmcore._arguments import argument, position_arguments
from htmcore._columns import note, unique_names
from htmcore._names import MAX_NAME_BYTES, match_name, usual_position_pairs
from htmcore._tableio.reading.angles import is_angle_unit
from htmcore._tableio.reading.raw import ReadOptions
from htmcore.errors import CatalogError

_SYSTEM_COLUMNS = frozenset({"tableoid", "ctid", "xmin", "xmax", "cmin", "cmax"})
_UNIT_IN_NAME = re.compile(
    r"(?i)(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[_ ]?(rad|radians|hms|dms|hours?|hr))"
)
_EQUATORIAL_UCDS = (("pos.eq.ra", "pos_eq_ra"), ("pos.eq.dec", "pos_eq_dec"))
_GALACTIC_UCDS = (("pos.galactic.lon", "pos_gal_lon"), ("pos.galactic.lat", "pos_gal_lat"))
_GALACTIC_NAMES = (
    (
        r"(?:g|gal|galactic)(?:l|lon|long|longitude)|lii",
        r"(?:g|gal|galactic)(?:b|lat|latitude)|bii",
    ),
    ("l", "b"),
    ("lon|long|longitude", "lat|latitude"),
)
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


def foreign_frame(field: pa.Field) -> str:
    """The column's equatorial frame, if it is known to be far from ICRS."""
    if year := re.search(r"(?<!\d)(?:18[57]5|19[05]0)(?!\d)", field.name):
        return f"equinox {year[0]}"
    return "" if re.search("(?i)2000|icrs", field.name) else note(field, "frame")


def has_position_names(names: Sequence[str], options: ReadOptions) -> bool:
    if options.ra is not None and options.dec is not None:
        found = (_index_of(options.ra, names), _index_of(options.dec, names))
        return all(i is not None and names[i] for i in found)
    return bool(_pairs_by_name(names, options.galactic))


def has_positions(fields: Sequence[pa.Field], options: ReadOptions) -> bool:
    by_ucd = options.ra is None and _pairs_by_ucd(fields, options.galactic)
    return bool(by_ucd) or has_position_names([field.name for field in fields], options)


def find_positions(fields: Sequence[pa.Field], options: ReadOptions) -> tuple[int, int]:
    """The indexes of the position columns: as given, else by UCD, else by the usual names."""
    names = [field.name for field in fields]
    listed = ", ".join(table_names(names)[:_LISTED_COLUMNS]) + ", ..." * (
        len(names) > _LISTED_COLUMNS
    )
    if options.ra is not None and options.dec is not None:
        ra, dec = _index_of(options.ra, names), _index_of(options.dec, names)
        if ra is None or dec is None:
            missing = options.ra if ra is None else options.dec
            raise CatalogError(f"there is no column {missing!r}; the columns are {listed}")
        if ra == dec:
            raise CatalogError(f"{position_arguments()} both name the column {options.ra!r}")
        return ra, dec

    blank = pa.field("", pa.null())
    usable = [blank if foreign_frame(f) and not options.galactic else f for f in fields]
    pairs = _pairs(usable, options.galactic)
    if len(pairs) == 1:
        return pairs[0]
    if pairs:
        choices = " or ".join(f"({names[ra]}, {names[dec]})" for ra, dec in pairs)
        raise CatalogError(f"the position may be {choices}: pass {position_arguments()}")
    if not options.galactic and (pairs := _pairs(fields, galactic=True)):
        lon, lat = (names[i] for i in pairs[0])
        raise CatalogError(
            f"({lon}, {lat}) look Galactic: pass {argument('galactic', True)} to convert them"
        )
    if not options.galactic and (pairs := _pairs(fields, galactic=False)):
        raise CatalogError(
            f"the position is in {foreign_frame(fields[pairs[0][0]])}, not ICRS or J2000:"
            f" convert it, or pass {position_arguments()} to load it as it is"
        )
    raise CatalogError(
        f"cannot tell which columns hold the position: pass {position_arguments()};"
        f" the columns are {listed}"
    )


def _index_of(text: str, names: Sequence[str]) -> int | None:
    for spellings in (names, table_names(names), [split_unit(name)[0] for name in names]):
        if (name := match_name(text.strip(), spellings)) is not None:
            return spellings.index(name)
    return None


def _pairs(fields: Sequence[pa.Field], galactic: bool) -> list[tuple[int, int]]:
    by_ucd = _pairs_by_ucd(fields, galactic)
    # A UCD overrules a name: `lon` may be marked as ecliptic.
    own = "pos.galactic" if galactic else "pos.eq"
    names = [
        "" if (ucd := note(f, "ucd").lower()).startswith("pos.") and own not in ucd else f.name
        for f in fields
    ]
    by_name = _pairs_by_name(names, galactic)
    return [pair for pair in by_ucd if pair in by_name] or by_ucd or by_name


def _pairs_by_ucd(fields: Sequence[pa.Field], galactic: bool) -> list[tuple[int, int]]:
    ucds = [
        note(field, "ucd").lower().replace("_main", ";meta.main").split(";") for field in fields
    ]
    axes = []
    for spellings in _GALACTIC_UCDS if galactic else _EQUATORIAL_UCDS:
        found = [i for i, words in enumerate(ucds) if words[0].strip() in spellings]
        axes.append([i for i in found if "meta.main" in map(str.strip, ucds[i])] or found)
    return list(zip(*axes, strict=False))


def _pairs_by_name(names: Sequence[str], galactic: bool) -> list[tuple[int, int]]:
    stems = [split_unit(name)[0] for name in names]
    if not galactic:
        pairs = set(usual_position_pairs(stems))
        return [
            (ra, dec)
            for first, second in sorted(pairs)
            for ra in _indexes(stems, first)
            for dec in _indexes(stems, second)
        ]
    plain = [re.sub(r"[\W_]|deg$", "", stem.lower()) for stem in stems]
    for patterns in _GALACTIC_NAMES:
        lons, lats = ([i for i, n in enumerate(plain) if re.fullmatch(p, n)] for p in patterns)
        if lons and lats:
            return [(lon, lat) for lon in lons for lat in lats]
    return []


def _indexes(names: Sequence[str], name: str) -> list[int]:
    return [i for i, other in enumerate(names) if other == name]
