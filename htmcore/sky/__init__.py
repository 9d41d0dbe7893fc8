"""Looking at the sky: plots, images in the octahedral projections, and tile pyramids.

Plots need the extra `plot`; images and pyramids need `tiles`. Each name loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from htmcore.sky._grids import octahedral_header
    from htmcore.sky._image import SkyImage
    from htmcore.sky._image_files import read_image
    from htmcore.sky._plot import SkyPlot
    from htmcore.sky._tiling import Pyramid, tile_density, tile_image, tile_region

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

_MODULES = {
    "Pyramid": "_tiling",
    "SkyImage": "_image",
    "SkyPlot": "_plot",
    "octahedral_header": "_grids",
    "read_image": "_image_files",
    "tile_density": "_tiling",
    "tile_image": "_tiling",
    "tile_region": "_tiling",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
