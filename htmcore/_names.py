"""The rules for names of tables and columns, which files and the database share."""

import re
import string
from collections.abc import Sequence

from htmcore.errors import CatalogError

MAX_NAME_BYTES = 63  # The server would cut a longer name short without an error.
IDENTIFIER_PATTERN = r'(?:"(?:[^"]|"")+"|[A-Za-z_\x80-\U0010ffff][\w$\x80-\U0010ffff]*)'
_FOLD_ASCII = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)

# Usual names without case or punctuation, in tiers: a pair in an earlier tier wins outright.
_USUAL_NAMES = (
    ((r"ra", r"dec?|decl"),),
    tuple(
        (f"(?:ra|alpha){suffix}", f"(?:dec?|decl|delta){suffix}")
        for suffix in (
            "(?:deg|degrees?|d)?",
            "j?2000(?:deg|degrees?|d)?",
            "icrs(?:deg|degrees?|d)?",
            "mean",
            "stack",
            "winj2000",
        )
    )
    + (
        ("rightascension(?:deg)?", "declination(?:deg)?"),
        ("coordra", "coorddec"),
        ("sra", "sdec"),
    ),
    (("lon|long|longitude", "lat|latitude"),),
)


def unquote(identifier: str) -> str:
    """The name that one SQL identifier stands for."""
    if identifier.startswith('"'):
        return identifier[1:-1].replace('""', '"')
    return identifier.translate(_FOLD_ASCII)


def display_name(name: str) -> str:
    """A name for messages, in double quotes unless it is plain."""
    return name if re.fullmatch(r"[a-z_][a-z0-9_]*", name) else '"' + name.replace('"', '""') + '"'


def match_name(text: str, names: Sequence[str]) -> str | None:
    """The column name meant by `text`: as written, else read as SQL, else in any letter case."""
    if text in names:
        return text
    if re.fullmatch(IDENTIFIER_PATTERN, text) and unquote(text) in names:
        return unquote(text)
    alike = [name for name in names if name.casefold() == text.casefold()]
    return alike[0] if len(alike) == 1 else None


def check_name(name: str) -> str:
    """Returns a name for a new table or column, if the server can hold it."""
    if not name or "\0" in name:
        raise CatalogError(f"{name!r} cannot name a table or column")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise CatalogError(
            f"the name {name!r} is over PostgreSQL's limit of {MAX_NAME_BYTES} bytes"
        )
    return name


def derived_name(prefix: str, name: str, suffix: str = "") -> str:
    """prefix + name + suffix, with `name` shortened to fit."""
    room = MAX_NAME_BYTES - len((prefix + suffix).encode())
    return prefix + name.encode()[:room].decode(errors="ignore") + suffix


def usual_position_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """The best (ra, dec) pairs among column names. Anything but one pair would need a guess."""
    plain = {name: re.sub(r"[\W_]", "", name.lower()) for name in names}
    for tier in _USUAL_NAMES:
        pairs = [
            (ra, dec)
            for ra_pattern, dec_pattern in tier
            for ra in names
            if re.fullmatch(ra_pattern, plain[ra])
            for dec in names
            if re.fullmatch(dec_pattern, plain[dec])
        ]
        if pairs:
            return pairs
    return []
