"""Draws docs/images/sky.png from the demo's tables: `htmcore demo`, then this module."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from htmcore import Region
from htmcore.catalog.connection import connect
from htmcore.sky import SkyPlot

PATH = Path(__file__).resolve().parent.parent / "docs" / "images" / "sky.png"
CREDITS = "Hipparcos: ESA, reduced by van Leeuwen (2007).   OpenNGC: Mattia Verga, CC-BY-SA-4.0."


def main() -> None:
    field = Region.circle(186, 12.5, 4.5) | Region.box(190, 10.5, 8, 5, 20)
    field -= Region.circle(187.706, 12.391, 1.5)  # M87
    with connect() as conn:
        galaxies = conn.execute(
            "SELECT ra, dec FROM openngc WHERE type = 'G' AND htm_in_region(ra, dec, %s)",
            [str(field)],
        ).fetchall()

    figure = Figure((13, 4.5))
    left, right = figure.add_axes((0.025, 0.1, 0.52, 0.8)), figure.add_axes((0.67, 0.2, 0.33, 0.7))
    stars = SkyPlot(frame="galactic", title="The density of Hipparcos stars", ax=left)
    stars.table_density("hipparcos").region(field)
    virgo = SkyPlot.around(field, title="A search of the Virgo cluster, and its cover", ax=right)
    virgo.cover(field, 200).region(field, fill_alpha=0)
    virgo.sources(*np.transpose(galaxies), label="OpenNGC galaxies", s=3)
    figure.text(0.025, 0.03, CREDITS, size=8, color="#6b7280")

    picture = io.BytesIO()
    figure.savefig(picture, dpi=125, bbox_inches="tight", pad_inches=0.15)
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        PATH, optimize=True
    )


if __name__ == "__main__":
    main()
