"""Looking at the sky: plots, images in the octahedral projections, and tile pyramids.

Plots need the extra `plot`; images and pyramids need `tiles`. Each name loads on first use.
"""

from typing import TYPE_CHECKING

from htmcore._lazy import lazy_imports

if TYPE_CHECKING:
    from htmcore.sky._graticule import graticule
    from htmcore.sky._grids import octahedral_header
    from htmcore.sky._image import SkyImage
    from htmcore.sky._image_files import read_image
    from htmcore.sky._notebook import region_png
    from htmcore.sky._paths import Paths, region_paths, speck_position
    from htmcore.sky._plot import SkyPlot, check_picture_path, cover_circle
    from htmcore.sky._sky_maps import circle_round
    from htmcore.sky._tables import table_circle
    from htmcore.sky._tiling import Pyramid, tile_density, tile_image, tile_region
    from htmcore.sky._views import View, framing, in_frame, make_view
else:
    __getattr__ = lazy_imports(__name__)

# Names that are not listed here are for the other packages of htmcore alone.
__all__ = [
    "Pyramid",
    "SkyImage",
    "SkyPlot",
    "octahedral_header",
    "read_image",
    "tile_density",
    "tile_image",
    "tile_region",
]
