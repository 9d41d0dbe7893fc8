"""Tells a file's format from its content."""

import re
from typing import Any

from htmcore.errors import ParseError
from htmcore.formats import _mangle, _moc, _stcs
from htmcore.formats._registry import FORMATS
from htmcore.region import Region

_SAMPLE_CHARACTERS = 1 << 18
_STCS_WORDS = (
    "allsky|box|circle|convex|difference|ellipse|intersection|not|point|polygon|position"
    "|positioninterval|range|union|time|timeinterval|starttime|stoptime"
)

# The first that is found wins. \A is the start of the text, and ^ that of a line.
_SIGNS = [
    (name, re.compile(pattern, re.IGNORECASE | re.MULTILINE))
    for name, pattern in (
        ("htm", r"\A([<{(]\s*)?\(\s*[-+.\d]|\A<\s*\{"),  # pgSphere's forms
        ("stcx", r"\A<"),
        ("wcs", r"\A(SIMPLE|XTENSION) *=|CTYPE1 *="),
        ("mangle", r"^[ \t]*(polygon[ \t]+-?\d+[ \t(]+\d+[ \t]+cap|\d+[ \t]+polygons[ \t]*$)"),
        ("ds9", r"\A# *Region file format|^[ \t]*global[ \t]+\w+ *="),
        ("moc-json", r"\A\{|\A#MOC.*\n\{"),
        ("moc-ascii", r"\A[st]? *\d+/|\A#MOC"),
        ("htm", r"\A(region|poly|rect|chull)\b|\A(circle|convex)\s+(cartesian|latlon)\b"),
        ("stcs", rf"\A({_STCS_WORDS})\b(?![ \t]*\([ \t]*[-+.\d])|\A[-+.\d]"),
        ("ds9", r"^[ \t]*(icrs|fk[45]|j2000|b1950|galactic|ecliptic|image|physical)[ \t]*(;|#|$)"),
        ("ds9", r"^[ \t]*[-+]?(circle|ellipse|box|polygon|annulus)[ \t]*\("),
    )
]


def detect_fits(hdus: Any) -> str:
    if any(_moc.is_moc(hdu) for hdu in hdus):
        return "moc"
    return "mangle" if any(_mangle.is_polygon_table(hdu) for hdu in hdus) else "wcs"


def detect_text(text: str, format_of_suffix: str | None) -> str:
    sample = text.lstrip()[:_SAMPLE_CHARACTERS]
    if not sample:
        raise ParseError("there is no region here: the text is empty")
    if _stcs.is_lossless(sample):
        return "lossless"
    found = next((name for name, sign in _SIGNS if sign.search(sample)), format_of_suffix)
    if found is None:
        raise ParseError(
            f"cannot tell the format from line 1, {sample.splitlines()[0][:40]!r};"
            f" give one of {', '.join(FORMATS)}"
        )
    if found == "stcs" and format_of_suffix == "ds9":
        return "ds9"  # where `circle 10 20 1`, with no frame, is in pixels
    if found == "stcs" and re.match(r"circle|convex", sample, re.IGNORECASE):
        return _htm_or_stcs(text, format_of_suffix)
    return found


def _htm_or_stcs(text: str, format_of_suffix: str | None) -> str:
    """The two share the words CIRCLE and CONVEX, but not the unit of a radius."""
    if format_of_suffix in ("htm", "stcs", "dali"):
        return format_of_suffix
    if re.match(r"\s*circle\s+j2000\s+[-+.\d]", text, re.IGNORECASE) and not re.search(
        r"\b(unit|polygon|poly|rect|chull|cartesian|latlon)\b", text, re.IGNORECASE
    ):
        raise ParseError(
            "the radius in CIRCLE J2000 is arcminutes in a region string and degrees in STC-S;"
            " give the format, htm or stcs"
        )
    try:
        Region.parse(text)
    except ValueError:
        return "stcs"
    return "htm"
