"""The formats, by name and by suffix."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from htmcore._compression import without_compression_suffix
from htmcore.errors import InvalidValueError


@dataclass(frozen=True)
class Format:
    """A way to write a region down. The first of its suffixes is the usual one."""

    name: str
    description: str
    suffixes: tuple[str, ...]
    media_type: str = "text/plain"
    is_text: bool = True
    is_writable: bool = True


FORMATS: Mapping[str, Format] = MappingProxyType(
    {
        each.name: each
        for each in (
            Format("htm", "SkyServer region string", (".region", ".htm")),
            Format("lossless", "htm_region's own exact text", (".lossless",)),
            Format("stcs", "STC-S", (".stcs", ".stc")),
            Format("dali", "DALI shapes", (".dali",)),
            Format("stcx", "STC-X", (".xml", ".stcx"), "application/xml"),
            Format("mangle", "Mangle polygons", (".ply", ".pol")),
            Format("ds9", "DS9 regions", (".reg", ".ds9")),
            Format("moc", "MOC (FITS)", (".fits", ".fit"), "application/fits", is_text=False),
            Format("moc-ascii", "MOC (ASCII)", (".moc",)),
            Format("moc-json", "MOC (JSON)", (".json",), "application/json"),
            Format("wcs", "FITS image or header", (".hdr", ".head", ".wcs"), is_writable=False),
        )
    }
)


def find_format(name: str, *, to_write: bool = False) -> Format:
    found = FORMATS.get(name.lower().replace("stc-", "stc"))
    if found is None:
        raise InvalidValueError(f"there is no format {name!r}; use one of {', '.join(FORMATS)}")
    if to_write and not found.is_writable:
        raise InvalidValueError(f"the format {name} can be read, but not written")
    return found


def format_of_name(filename: str) -> str | None:
    name = without_compression_suffix(filename.lower())
    return next((each.name for each in FORMATS.values() if name.endswith(each.suffixes)), None)
