"""Reading images of the sky: FITS files, all-sky pictures and TOAST pyramids."""

import functools
import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from PIL import Image, UnidentifiedImageError

from htmcore._compression import is_compressed
from htmcore.errors import InvalidValueError, LimitError, ParseError
from htmcore.projection import Tile
from htmcore.sky._grids import Indices, OctahedralGrid, grid_of
from htmcore.sky._image import MAX_PIXELS, GridImage, HealpixImage, Pixels, SkyImage, array_image
from htmcore.sky._pyramid import INDEX_NAME, MAX_DEPTH, TILE_PIXELS, depth_for_scale

_HEALPIX_FRAMES = {
    "C": "icrs",
    "Q": "icrs",
    "EQUATORIAL": "icrs",
    "CELESTIAL": "icrs",
    "ICRS": "icrs",
    "G": "galactic",
    "GALACTIC": "galactic",
    "E": "ecliptic",
    "ECLIPTIC": "ecliptic",
}
_CACHED_TILES = 256


def read_image(
    path: str | os.PathLike[str],
    *,
    frame: str | None = None,
    planet: bool = False,
    extension: int | str | None = None,
) -> SkyImage:
    """Reads a FITS image, a HEALPix map, an all-sky picture, or a pyramid's folder or WTML file.

    A FITS image may have any celestial WCS or an octahedral one; `extension` picks its HDU.
    A picture (PNG, JPEG, TIFF) is taken as `SkyImage.plate_carree` describes. `frame` is that of a
    picture, or of a HEALPix map in place of its COORDSYS: "icrs", "galactic" or "ecliptic".
    """
    path = Path(path)
    if path.is_dir() or path.suffix.lower() == ".wtml":
        _refuse_frame(path, frame)
        return _read_pyramid(path / INDEX_NAME if path.is_dir() else path)
    with path.open("rb") as file:
        is_fits = is_compressed(file) or file.read(9) == b"SIMPLE  ="
    if is_fits:
        return _read_fits(path, frame, extension)
    pixels = _read_picture(path)
    height, width = pixels.shape[:2]
    if abs(width - 2 * height) > 2 + width / 100:
        raise ParseError(
            f"{path} is {width} by {height} pixels, but an all-sky picture is twice as wide as it"
            " is high; a part of the sky needs a FITS file with a WCS"
        )
    return SkyImage.plate_carree(pixels, frame=frame or "icrs", planet=planet)


def _refuse_frame(path: Path, frame: str | None) -> None:
    if frame is not None:
        raise InvalidValueError(f"{path} states its own frame, so none can be given")


def _read_picture(path: Path) -> Pixels:
    usual_limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # real maps pass Pillow's
    try:
        with Image.open(path) as picture:
            if picture.width * picture.height > MAX_PIXELS:
                raise LimitError(f"{path} has more than {MAX_PIXELS:,} pixels")
            mode = "RGBA" if picture.has_transparency_data else "RGB"
            is_ready = picture.mode == mode or picture.mode.startswith(("I", "F"))
            return np.asarray(picture if is_ready else picture.convert(mode))
    except UnidentifiedImageError:
        raise ParseError(f"{path} is neither a FITS file nor a picture") from None
    except (OSError, SyntaxError, ValueError) as error:
        raise ParseError(f"{path} is damaged: {error}") from None
    finally:
        Image.MAX_IMAGE_PIXELS = usual_limit


def _read_fits(path: Path, frame: str | None, extension: int | str | None) -> SkyImage:
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            fits.open(path, do_not_scale_image_data=True) as hdus,
        ):
            hdu = _chosen_hdu(hdus, extension)
            if not hdu.is_image:
                return _healpix_image(hdu, frame)
            _refuse_frame(path, frame)
            return _fits_image(hdu, hdus)
    except ParseError as error:
        raise ParseError(f"{path}: {error}") from None
    except (OSError, TypeError, EOFError, fits.VerifyError) as error:
        raise ParseError(f"{path} is damaged or cut short: {error}") from None


def _chosen_hdu(hdus: Any, extension: int | str | None) -> Any:
    try:
        candidates = hdus if extension is None else [hdus[extension]]
    except (KeyError, IndexError):
        raise ParseError(f"there is no extension {extension}") from None
    for hdu in candidates:
        is_image = hdu.is_image and hdu.header.get("NAXIS", 0) >= 2 and "CTYPE1" in hdu.header
        if is_image or (not hdu.is_image and hdu.header.get("PIXTYPE") == "HEALPIX"):
            return hdu
    raise ParseError("found neither an image with a WCS nor a HEALPix map")


def _fits_image(hdu: Any, hdus: Any) -> SkyImage:
    header, stored = hdu.header, hdu.data
    if stored is None or stored.size == 0:
        raise ParseError("the image has no pixels")
    planes = stored.reshape(-1, *stored.shape[-2:])
    grid = grid_of(header, stored.shape[-2:], hdus)
    if len(planes) in (3, 4) and stored.dtype == np.uint8:
        colors = np.full((*grid.shape, 4), 255, np.uint8)
        colors[..., : len(planes)] = np.moveaxis(planes, 0, -1)
        return array_image(colors, grid)
    if len(planes) != 1:
        raise ParseError(f"the image is a cube of {len(planes)} planes: save the one that you want")
    missing = header.get("BLANK") if stored.dtype.kind != "f" else None
    return array_image(planes[0], grid, header.get("BSCALE", 1), header.get("BZERO", 0), missing)


def _healpix_image(hdu: Any, frame: str | None) -> SkyImage:
    header = hdu.header
    if header.get("INDXSCHM") == "EXPLICIT" or header.get("ORDERING") not in ("RING", "NESTED"):
        raise ParseError("a HEALPix map must be full-sky, with ORDERING either RING or NESTED")
    frame = frame or _HEALPIX_FRAMES.get(str(header.get("COORDSYS")).upper())
    if frame is None:
        raise ParseError("the HEALPix map has no known COORDSYS: give its frame")
    return HealpixImage(hdu.data.field(0), header["ORDERING"], frame)


class _PyramidImage(GridImage):
    """One level of a pyramid. Tiles are read when they are needed, and a missing one is blank."""

    _folder: Path

    def __init__(self, folder: Path, pattern: str, planet: bool, depth: int) -> None:
        self._folder, self._pattern, self._planet, self._depth = folder, pattern, planet, depth
        self._tile = functools.lru_cache(_CACHED_TILES)(self._read_tile)
        side = TILE_PIXELS << depth
        step = (-math.pi if planet else math.pi) / side
        grid = OctahedralGrid((side, side), "TOA", ((side - 1) / 2,) * 2, (step, -step))
        is_fits = pattern.endswith(".fits")
        blank = np.array(np.nan, np.float32) if is_fits else np.zeros(4, np.uint8)
        super().__init__(grid, self._gather, blank)

    def _for_scale(self, pixel_deg: float) -> "_PyramidImage":
        depth = min(depth_for_scale(pixel_deg), self._depth)
        return _PyramidImage(self._folder, self._pattern, self._planet, depth)

    def _bounding_circle(self) -> None:
        return None

    def _gather(self, columns: Indices, rows: Indices) -> Pixels:
        (x, columns), (y, rows) = np.divmod(columns, TILE_PIXELS), np.divmod(rows, TILE_PIXELS)
        values = np.full((len(x), *self._blank.shape), self._blank)
        keys = y << self._depth | x
        order = np.argsort(keys, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            if len(group) and (tile := self._tile(int(x[group[0]]), int(y[group[0]]))) is not None:
                values[group] = tile[rows[group], columns[group]]
        return values

    def _read_tile(self, x: int, y: int) -> Pixels | None:
        level, quadkey = self._depth, Tile(self._depth, x, y).quadkey
        fields = {"1": level, "2": x, "3": y, "L": level, "X": x, "Y": y, "Q": quadkey}
        path = self._folder / re.sub(r"\{([123LXYQ])\}", lambda m: str(fields[m[1]]), self._pattern)
        try:
            if self._blank.ndim == 0:
                pixels: Pixels = fits.getdata(path, memmap=False)[::-1]
            else:
                with Image.open(path) as picture:
                    pixels = np.asarray(picture.convert("RGBA"))
        except FileNotFoundError:
            return None
        except (OSError, SyntaxError, TypeError, ValueError) as error:
            raise ParseError(f"the tile {path} is damaged: {error}") from None
        if pixels.shape != (TILE_PIXELS, TILE_PIXELS, *self._blank.shape):
            raise ParseError(f"the tile {path} is not {TILE_PIXELS} pixels square")
        return pixels


def _read_pyramid(index: Path) -> SkyImage:
    from xml.etree import ElementTree

    from wwt_data_formats.enums import DataSetType, ProjectionType
    from wwt_data_formats.folder import Folder

    try:
        # Folder.from_file takes only UTF-8; the XML parser honours marks and declarations.
        folder = Folder.from_xml(ElementTree.fromstring(index.read_bytes()))
        image_sets = [each for *_, each in folder.immediate_imagesets()]
    except OSError:
        raise
    except Exception as error:  # the library's checks raise many kinds
        raise ParseError(f"{index} is not a WTML file: {error}") from None
    found = next((each for each in image_sets if each.projection == ProjectionType.TOAST), None)
    if found is None:
        raise ParseError(f"{index} describes no TOAST pyramid")
    if "://" in found.url:
        raise ParseError(f"{index} points to tiles on the web, and only local ones are read")
    if not 0 <= found.tile_levels <= MAX_DEPTH:
        raise ParseError(f"{index} has {found.tile_levels} levels, and the most is {MAX_DEPTH}")
    planet = found.data_set_type in (DataSetType.PLANET, DataSetType.EARTH)
    image = _PyramidImage(index.parent, found.url, planet, found.tile_levels)
    if image._for_scale(math.inf)._tile(0, 0) is None:
        raise ParseError(f"the tiles {found.url} are not beside {index}")
    return image
