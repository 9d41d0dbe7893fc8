"""The footprint of a FITS image: the outer edge of its pixels, put on the sky by astropy."""

from __future__ import annotations

import itertools
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from htmcore._vectors import Floats, to_vectors
from htmcore.errors import LimitError, ParseError, ShapeError
from htmcore.formats import _sphere
from htmcore.formats._input import located, refused_as
from htmcore.region import Region

_DEFAULT_TOLERANCE_PIXELS = 0.01
_SAMPLES = 4096  # along each side of a tile
_MAX_TILE_DEG = 45  # well within a hemisphere, so that a tile is the smaller side of its edge
_MAX_TILES = 400
_MAX_SIP_ORDER = 20

_TABLE_KEYWORDS = re.compile(r"(CPDIS|CQDIS|CPERR|CQERR|DP|DQ)\d.*|D2IM.*|AXISCORR")
_SIP_KEYWORDS = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")
_UNIT_SPELLINGS = {
    "deg": "(decimal)?deg(s|rees?)?",
    "arcmin": "arcmin(s|utes?)?",
    "arcsec": "arcsec(s|onds?)?",
    "mas": "mas|milliarcsec(s|onds?)?",
    "rad": "rad(s|ians?)?",
}
_CARD = re.compile(r"([A-Za-z0-9_-]{1,8}) *=\s*(.*)")
_WCS_NUMBER = re.compile(r"(CRPIX|CRVAL|CDELT|CROTA|Z?NAXIS)\d|(CD|PC|PV|A|B)_?\d+_\d+")


def read_fits(hdus: Any, tolerance_arcsec: float | None) -> Region:
    images = [(f"HDU {n}", hdu.header) for n, hdu in enumerate(hdus) if hdu.is_image]
    return _unite(images, hdus, tolerance_arcsec)


def parse(text: str, tolerance_arcsec: float | None) -> Region:
    """Headers saved as text, one after another."""
    return _unite(list(_text_headers(text)), None, tolerance_arcsec)


def _text_headers(text: str) -> Iterator[tuple[str, Any]]:
    from astropy.io import fits

    lines = text.split("\n") if "\n" in text.strip() else re.findall(r".{1,80}", text)
    header, first_line = fits.Header(), 1
    for number, line in enumerate([*lines, "END"], start=1):
        parts, is_end = _CARD.fullmatch(line.strip()), line.strip().upper() == "END"
        # Listings of a file's headers, such as fitsheader's, leave out the END cards.
        if is_end or (parts and parts[1].upper() in ("SIMPLE", "XTENSION")):
            yield f"the header at line {first_line}", header
            header, first_line = fits.Header(), number + is_end
        if parts:
            keyword, value = parts[1].upper(), parts[2].encode("ascii", "replace").decode()
            value = value.lower() if keyword.startswith(("CUNIT", "WAT")) else value.upper()
            card = fits.Card.fromstring(f"{keyword:8}= {value.expandtabs(1)}"[:80])
            try:
                header.append((card.keyword, card.value), end=True)
            except (fits.VerifyError, ValueError):
                header.append((keyword, "?"), end=True)
            if _WCS_NUMBER.fullmatch(keyword) and isinstance(header[-1], str):
                raise ParseError(f"line {number}: {keyword} must be a number, not {value[:30]!r}")
            if _WCS_NUMBER.fullmatch(keyword) and header[keyword] != header[-1]:
                raise ParseError(
                    f"line {number}: {keyword} has another value already; put END between headers"
                )


def _unite(images: list[tuple[str, Any]], hdus: Any, tolerance_arcsec: float | None) -> Region:
    parts = []
    seen: set[tuple[Any, ...]] = set()
    for place, header in images:
        with located(place), refused_as("cannot use the WCS"):
            image = _Image.from_header(header, hdus)
            # Weights and flags come as further extensions with the same WCS.
            if image is not None and (key := image.fingerprint()) not in seen:
                seen.add(key)
                parts.append(image.footprint(tolerance_arcsec))
    if not parts:
        raise ParseError("no header has both an image's size (NAXIS1, NAXIS2) and a celestial WCS")
    return Region.union_all(parts)


def _without_lost_tables(header: Any, hdus: Any) -> Any:
    """Look-up tables of distortion are extensions, which a header by itself has lost."""
    keywords = {key for key in header if _TABLE_KEYWORDS.fullmatch(key)}
    has_tables = hdus is not None and any(hdu.name in ("WCSDVARR", "D2IMARR") for hdu in hdus)
    uses_tables = "AXISCORR" in header or any(str(header[k]).upper() == "LOOKUP" for k in keywords)
    if has_tables or not uses_tables:
        return header
    warnings.warn(
        "the header refers to distortion tables that are not there; the footprint leaves them out",
        stacklevel=2,
    )
    return type(header)([card for card in header.cards if card.keyword not in keywords])


def _with_standard_units(header: Any, axes: list[int]) -> Any:
    """wcslib knows only the standard's own spellings."""
    header = header.copy()
    for key in (f"CUNIT{axis}" for axis in axes):
        word = re.sub(r"[-_.\s]", "", str(header.get(key, "")).lower())
        for unit, spellings in _UNIT_SPELLINGS.items():
            if re.fullmatch(spellings, word):
                header[key] = unit
    return header


def _with_one_distortion(header: Any, axes: list[int]) -> Any:
    """Pipelines give one distortion twice, as SIP and as SCAMP's PV terms. CTYPE says which holds.

    TAN's own PV terms are those up to 4 of the longitude, so any other is SCAMP's.
    """
    types = {axis: str(header.get(f"CTYPE{axis}", "")).strip() for axis in axes}
    terms = {key: found for key in header if (found := re.fullmatch(r"PV0?(\d)_(\d+)", key))}
    terms = {key: found for key, found in terms.items() if int(found[1]) in axes}
    is_scamp = all(each[4:8] in ("-TAN", "-TPV") for each in types.values()) and any(
        int(found[2]) > 4 or re.match("DEC-|.LAT", types[int(found[1])]) for found in terms.values()
    )
    if not is_scamp:
        return header
    has_sip = "A_ORDER" in header and all(each[4:] == "-TAN-SIP" for each in types.values())
    dropped = set(terms) if has_sip else {key for key in header if _SIP_KEYWORDS.fullmatch(key)}
    header = type(header)([card for card in header.cards if card.keyword not in dropped])
    if not has_sip:
        header.update({f"CTYPE{axis}": f"{each[:4]}-TPV" for axis, each in types.items()})
        _use_cd_matrix(header, axes)
    return header


def _use_cd_matrix(header: Any, axes: list[int]) -> None:
    """TPV's polynomial is of degrees, but wcslib would apply it before the scale in CDELT."""
    if any(re.fullmatch(r"CD\d_\d", key) for key in header):
        return
    scales = np.array([header.get(f"CDELT{axis}", 1) for axis in axes])
    keys = [f"PC{i}_{j}" for i in axes for j in axes]
    if any(key in header for key in keys):
        terms = [header.pop(key, key[2] == key[4]) for key in keys]
        matrix = scales[:, None] * np.reshape(terms, (2, 2))
    else:
        turn = math.radians(header.pop(f"CROTA{axes[1]}", 0))
        cos, sin = math.cos(turn), math.sin(turn)
        matrix = np.array([[cos, -sin], [sin, cos]]) * scales
    header.update(
        {f"CD{key[2:]}": float(term) for key, term in zip(keys, matrix.flat, strict=True)}
    )
    header.update({f"CDELT{axis}": 1.0 for axis in axes})


def read_wcs(header: Any, hdus: Any, axes: list[int]) -> Any:
    """An astropy WCS of two of the axes. `hdus` holds any distortion tables."""
    from astropy.wcs import WCS, FITSFixedWarning

    header = _with_one_distortion(_with_standard_units(header, axes), axes)
    types = {f"CTYPE{axis}": str(header.get(f"CTYPE{axis}", "")) for axis in axes}
    if header.get("A_ORDER", 0) > 1 and not all(each.endswith("-SIP") for each in types.values()):
        # astropy would say so on standard output, in the middle of a command's result.
        warnings.warn(
            "the header has SIP terms, but no -SIP in CTYPE; they are applied, as in astropy,"
            " so remove them if the image is already rectified",
            stacklevel=2,
        )
        header = header.copy()
        header.update({key: f"{each[:8]}-SIP" for key, each in types.items()})
    # wcslib reports each old spelling that it mends, as of a date or a unit.
    with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
        return WCS(header, hdus, naxis=axes)


def _require_placement(header: Any, axes: list[int]) -> None:
    """The standard's defaults, such as pixels of a degree, are never what a lost card held."""
    for axis in axes:
        has_matrix = any(re.fullmatch(rf"(CD|PC)0*{axis}_?\d+", key) for key in header)
        for name in ("CRVAL", "CRPIX") if has_matrix else ("CRVAL", "CRPIX", "CDELT"):
            if f"{name}{axis}" not in header:
                raise ParseError(f"the WCS has no {name}{axis}")


def _sky_frame(wcs: Any) -> Any:
    from astropy import coordinates, time
    from astropy.wcs.utils import wcs_to_celestial_frame

    if wcs.wcs.lngtyp == "ELON":
        year = 2000 if math.isnan(wcs.wcs.equinox) else wcs.wcs.equinox
        return coordinates.BarycentricMeanEcliptic(equinox=time.Time(year, format="jyear"))
    if wcs.wcs.lngtyp == "SLON":
        return coordinates.Supergalactic()
    if wcs.wcs.lngtyp not in ("RA", "GLON"):
        raise ParseError(f"the coordinates {wcs.wcs.lngtyp}, {wcs.wcs.lattyp} are not of the sky")
    return wcs_to_celestial_frame(wcs)


class _Image:
    """Places on it run from 0 to 1 along each axis, between the outer edges of the pixels."""

    def __init__(self, wcs: Any, width: int, height: int) -> None:
        self._wcs = wcs
        self._size = np.array([width, height])
        self._frame = _sky_frame(wcs)

    @classmethod
    def from_header(cls, header: Any, hdus: Any) -> _Image | None:
        axes = [
            axis
            for axis in range(1, 10)
            if re.match(r"(RA--|DEC-|.LON|.LAT)", str(header.get(f"CTYPE{axis}", "")))
        ]
        if not axes and "PLTRAH" in header:  # a plate solution of the Digitized Sky Survey
            axes = [1, 2]
        if len(axes) != 2:
            return None
        # Tile compression and plate solvers keep the size under names of their own.
        names = [
            (f"ZNAXIS{n}", f"NAXIS{n}", other)
            for n, other in zip(axes, ("IMAGEW", "IMAGEH"), strict=True)
        ]
        width, height = (next((header[key] for key in keys if key in header), 0) for keys in names)
        if min(width, height) < 1:
            return None
        for key in header:  # Other cards may not even parse, and need not.
            if _WCS_NUMBER.fullmatch(key) and not isinstance(header[key], int | float):
                raise ParseError(f"{key} must be a number, not {header[key]!r}")
            if re.fullmatch("[AB]P?_ORDER", key) and header[key] > _MAX_SIP_ORDER:
                raise LimitError(f"{key} is past the limit of {_MAX_SIP_ORDER}")
        if "PLTRAH" not in header:
            _require_placement(header, axes)
        return cls(read_wcs(_without_lost_tables(header, hdus), hdus, axes), width, height)

    def fingerprint(self) -> tuple[Any, ...]:
        grid = np.linspace(0, 1, 9)
        return tuple(self._size), self._vectors(*np.meshgrid(grid, grid)).tobytes()

    def _vectors(self, x: Any, y: Any) -> Floats:
        """In ICRS; NaN off the sky."""
        from astropy.coordinates import SkyCoord

        x, y = np.broadcast_arrays(x * self._size[0] - 0.5, y * self._size[1] - 0.5)
        world = self._wcs.all_pix2world(x, y, 0)
        lon, lat = world[self._wcs.wcs.lng], world[self._wcs.wcs.lat]
        icrs = SkyCoord(lon, lat, unit="deg", frame=self._frame).icrs
        return to_vectors(icrs.ra.deg, icrs.dec.deg)

    def footprint(self, tolerance_arcsec: float | None) -> Region:
        grid = np.linspace(0, 1, 33)
        vectors = self._vectors(*np.meshgrid(grid, grid, indexing="ij"))
        if not np.isfinite(vectors).all():
            return self._whole_sky()
        spans_rad = np.array(
            [np.linalg.norm(np.diff(vectors, axis=n), axis=2).sum(axis=n).max() for n in (0, 1)]
        )
        tolerance_rad = _DEFAULT_TOLERANCE_PIXELS * (spans_rad / self._size).min()
        if tolerance_arcsec is not None:
            tolerance_rad = tolerance_arcsec * _sphere.RAD_PER_ARCSEC
        counts = np.maximum(1, np.ceil(np.degrees(spans_rad) / _MAX_TILE_DEG)).astype(int)
        if counts.prod() > _MAX_TILES:
            raise ShapeError("the image winds round the sky several times")
        xs, ys = (np.linspace(0, 1, count + 1) for count in counts)
        return Region.union_all(
            self._tile(x_ends, y_ends, tolerance_rad)
            for x_ends in itertools.pairwise(xs)
            for y_ends in itertools.pairwise(ys)
        )

    def _tile(
        self, x_ends: tuple[float, float], y_ends: tuple[float, float], tolerance_rad: float
    ) -> Region:
        """Each side is traced in one direction, so that the tiles on both sides of it agree."""
        x, y = np.linspace(*x_ends, _SAMPLES + 1), np.linspace(*y_ends, _SAMPLES + 1)
        left, right, bottom, top = (np.full_like(x, end) for end in (*x_ends, *y_ends))
        sides = self._vectors(np.stack([x, right, x, left]), np.stack([bottom, y, top, y]))
        if not np.isfinite(sides).all():
            raise ShapeError("part of the image's edge is off the sky")
        low, east, high, west = (_thinned(side, tolerance_rad) for side in sides)
        return _sphere.polygon(np.concatenate([low[:-1], east[:-1], high[:0:-1], west[:0:-1]]))

    def _whole_sky(self) -> Region:
        """An all-sky map has corners that are nowhere. Its edge is the projection's own."""
        lon, lat = np.meshgrid(np.linspace(0.01, 359.99, 1441), np.linspace(-89.99, 89.99, 181))
        native = self._wcs.wcs
        world = np.column_stack([lon.ravel(), lat.ravel()])[:, [native.lng, native.lat]]
        pixels = self._wcs.wcs_world2pix(world, 0)
        if not np.all((pixels >= -1.5) & (pixels <= self._size + 0.5)):
            raise ShapeError(
                "part of the image is off the sky, and it is not an all-sky map;"
                " cut it down to pixels that have positions"
            )
        return Region.whole_sky()


def _thinned(points: Floats, tolerance_rad: float) -> Floats:
    """Douglas and Peucker's choice of the points whose great circles pass close to all the rest."""
    is_kept = np.zeros(len(points), bool)
    is_kept[[0, -1]] = True
    spans = [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        normal = np.cross(points[first], points[last] - points[first])
        strays = np.abs((points[first:last] - points[first]) @ normal)
        if strays.max() > max(0.95 * tolerance_rad, 1e-14) * np.linalg.norm(normal) + 1e-30:
            middle = first + int(strays.argmax())
            is_kept[middle] = True
            spans += [(first, middle), (middle, last)]
    return points[is_kept]
