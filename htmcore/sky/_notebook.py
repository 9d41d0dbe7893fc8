"""How a region shows itself in a notebook."""

from importlib.util import find_spec

from htmcore.region import Region

_MAX_CONVEXES = 200_000  # beyond this, merely naming a region would keep its user waiting


def region_png(region: Region) -> bytes | None:
    """None leaves the notebook to show the region's text."""
    if find_spec("matplotlib") is None or region.convex_count > _MAX_CONVEXES:
        return None
    from htmcore.sky._plot import SkyPlot

    plot = SkyPlot.around(region, title=f"{region.area_deg2:,.6g} deg²").region(region)
    plot.figure.set_size_inches(0.75 * plot.figure.get_size_inches())
    return plot._repr_png_()
