"""TOAST pyramids for WorldWide Telescope, from an image, a region or a table."""

import math
import numbers
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image
from wwt_data_formats import write_xml_doc
from wwt_data_formats.enums import DataSetType, ProjectionType
from wwt_data_formats.folder import Folder
from wwt_data_formats.imageset import ImageSet
from wwt_data_formats.place import Place

from htmcore._frames import Circle
from htmcore.errors import CatalogError, InvalidValueError
from htmcore.projection import Tile, tile_xy
from htmcore.region import Region
from htmcore.sky._colors import check_limits, coverage_painter, value_painter
from htmcore.sky._image import Interpolation, Pixels, SkyImage, check_interpolation
from htmcore.sky._layers import (
    PIXEL_LEVELS,
    DensityLayer,
    ImageLayer,
    RegionLayer,
    TileSet,
    split_quadkey,
)
from htmcore.sky._pyramid import (
    INDEX_NAME,
    MAX_DEPTH,
    ROOT_PIXEL_DEG,
    THUMBNAIL_NAME,
    Layer,
    Progress,
    check_folder,
    depth_for_scale,
    on_black,
    write_tiles,
)

_FORMATS = ("png", "jpg", "fits")
_MAX_JOBS = 1024
_REGION_PIXELS = 4000  # across a region, at the default depth
_WHOLE_SKY_RADIUS_DEG = 60


@dataclass(frozen=True)
class Pyramid:
    """A pyramid that has been written. `read_image` reads it back."""

    wtml_path: Path
    depth: int
    tile_count: int


def tile_image(
    image: SkyImage,
    folder: str | os.PathLike[str],
    *,
    depth: int | None = None,
    format: str | None = None,
    planet: bool = False,
    interpolation: Interpolation = "nearest",
    colormap: str = "gray",
    stretch: str = "asinh",
    limits: tuple[float, float] | None = None,
    name: str | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Pyramid:
    """Writes an image as a pyramid, by default as deep as its own resolution.

    `format` is "png", "jpg" or "fits": by default PNG for colours and FITS for numbers. Numbers
    become colours through `colormap`, `stretch` and `limits`, which default to percentiles.
    """
    is_color = image._blank.ndim == 1
    job = _Job(Path(folder), format or ("png" if is_color else "fits"), name, jobs, progress)
    job.check(depth, overwrite)
    if image._folder is not None and image._folder.resolve() == job.folder.resolve():
        raise InvalidValueError("a pyramid cannot be written over the one that it is made from")
    if is_color and job.format == "fits":
        raise InvalidValueError("a colour image cannot be written as FITS tiles: use png or jpg")
    depth = depth_for_scale(image.pixel_deg) if depth is None else depth
    circle = image._bounding_circle()
    area = Region.whole_sky() if circle is None else Region.circle(*circle)
    tiles, source = TileSet(area, depth, planet), image._for_scale(ROOT_PIXEL_DEG / 2**depth)
    painter = None
    if not is_color:
        limits = check_limits(limits or _usual_limits(source, area))
        painter = None if job.format == "fits" else value_painter(colormap, stretch, limits)
    layer = ImageLayer(source, tiles, check_interpolation(interpolation), painter)
    return job.write(layer, depth, planet, circle, limits)


def tile_region(
    region: Region,
    folder: str | os.PathLike[str],
    *,
    depth: int | None = None,
    format: str = "png",
    planet: bool = False,
    color: str = "#3aa0ff80",
    name: str | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Pyramid:
    """Writes a region as an overlay in one colour. FITS tiles hold the fraction covered.

    By default the region is about 4,000 pixels across at the deepest level.
    """
    job = _Job(Path(folder), format, name, jobs, progress)
    job.check(depth, overwrite)
    if (circle := region.bounding_circle()) is None:
        raise InvalidValueError("the region is empty, so it has no tiles")
    depth = depth_for_scale(2 * circle[2] / _REGION_PIXELS) if depth is None else depth
    painter = None if format == "fits" else coverage_painter(color)
    layer = RegionLayer(region, TileSet(region, depth, planet), painter)
    return job.write(layer, depth, planet, circle, (0, 1))


def tile_density(
    table: str,
    folder: str | os.PathLike[str],
    *,
    dsn: str | None = None,
    ra: str | None = None,
    dec: str | None = None,
    depth: int | None = None,
    format: str = "png",
    colormap: str = "magma",
    stretch: str = "log",
    limits: tuple[float, float] | None = None,
    name: str | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Pyramid:
    """Writes the density of a table's sources, per square degree of each pixel's true area.

    By default the pyramid goes down to where crowded pixels hold about one source each.
    """
    from htmcore.sky._tables import open_table

    job = _Job(Path(folder), format, name or table, jobs, progress)
    job.check(depth, overwrite)
    with open_table(table, dsn, ra, dec) as sources:
        if progress is not None:
            progress("counting", 0, None)
        batches = list(sources.tile_counts(PIXEL_LEVELS))
        if not batches:
            raise CatalogError(f"table {table} has no rows with a position")
        keys, counts = (np.concatenate(each) for each in zip(*batches, strict=True))
        x, y = split_quadkey(keys, PIXEL_LEVELS)
        areas = Tile(0, 0, 0).pixel_areas_deg2()[y, x]
        if depth is None:
            depth = min(math.ceil(math.log(np.percentile(counts, 99), 4)), MAX_DEPTH)
        densities = counts / areas
        one_source = 4**depth / areas.mean()
        limits = check_limits(limits or (densities.min() / 2, max(densities.max(), 2 * one_source)))
        painter = None if format == "fits" else value_painter(colormap, stretch, limits)
        pixels = sources.tile_counts(depth + PIXEL_LEVELS)
        layer = DensityLayer(pixels, depth, int(counts.sum()), painter)
        return job.write(layer, depth, False, None, limits)


def _usual_limits(image: SkyImage, area: Region) -> tuple[float, float]:
    values = image.sample(*area.random_points(20_000))
    values = values[np.isfinite(values)]
    if values.size == 0:
        return 0, 1
    low, high = np.percentile(values.astype(np.float64), [0.5, 99.9])
    return float(low), float(high if high > low else max(values.max(), low + abs(low) + 1))


@dataclass(frozen=True)
class _Job:
    """The options that every kind of pyramid has."""

    folder: Path
    format: str
    name: str | None
    jobs: int | None
    progress: Progress | None

    def check(self, depth: int | None, overwrite: bool) -> None:
        if self.format not in _FORMATS:
            raise InvalidValueError(f"unknown tile format {self.format!r}: expected png, jpg, fits")
        for name, value, least, most in (
            ("depth", depth, 0, MAX_DEPTH),
            ("jobs", self.jobs, 1, _MAX_JOBS),
        ):
            is_whole = isinstance(value, numbers.Integral)
            if value is not None and not (is_whole and least <= value <= most):
                raise InvalidValueError(f"{name} is {value!r}, and must be from {least} to {most}")
        if self.name is not None and not self.name.isprintable():
            raise InvalidValueError(f"the name {self.name!r} has a control character")
        check_folder(self.folder, overwrite)

    def write(
        self,
        layer: Layer,
        depth: int,
        planet: bool,
        circle: Circle | None,
        limits: tuple[float, float] | None,
    ) -> Pyramid:
        """The WTML comes last, so a folder that has one is complete."""
        written = write_tiles(layer, self.folder, self.format, self.jobs, self.progress)
        if written.root is None:
            raise InvalidValueError(f"every pixel is empty at depth {depth}, so there are no tiles")
        images = ImageSet(
            name=self.name or self.folder.resolve().name,
            data_set_type=DataSetType.PLANET if planet else DataSetType.SKY,
            projection=ProjectionType.TOAST,
            base_degrees_per_tile=180,
            tile_levels=int(depth),
            file_type=f".{self.format}",
            url=f"{{1}}/{{3}}/{{3}}_{{2}}.{self.format}",
            thumbnail_url=THUMBNAIL_NAME,
        )
        root = written.root
        if self.format == "fits" and limits is not None:
            images.data_min, images.data_max = written.smallest, written.largest
            images.pixel_cut_low, images.pixel_cut_high = limits
            root = value_painter("gray", "asinh", limits)(root)
        _thumbnail(root, planet).save(self.folder / THUMBNAIL_NAME)

        index = Folder(name=images.name, children=[images])
        if circle is not None and circle[2] < _WHOLE_SKY_RADIUS_DEG and not planet:
            # A zoom level is six times the view's height in degrees.
            place = Place(
                name=images.name, data_set_type=DataSetType.SKY, foreground_image_set=images
            )
            place.ra_hr, place.dec_deg, place.zoom_level = circle[0] / 15, circle[1], 15 * circle[2]
            place.thumbnail = THUMBNAIL_NAME
            index.children = [images, place]
        with (self.folder / INDEX_NAME).open("wb") as file:
            write_xml_doc(index.to_xml(), dest_stream=file, dest_wants_bytes=True)
        return Pyramid(self.folder / INDEX_NAME, int(depth), written.tile_count)


def _thumbnail(root: Pixels, planet: bool) -> Image.Image:
    """The whole sphere at the 96 by 45 pixels that WorldWide Telescope shows."""
    lon = (np.arange(192) - 95.5) * (360 / 192 if planet else -360 / 192)
    x, y = tile_xy(lon, 89 - 2.0 * np.arange(90)[:, np.newaxis], PIXEL_LEVELS, planet=planet)
    return Image.fromarray(on_black(root[y, x])).reduce(2)
