"""Reading a DS9 file of many circles, beside the regions package and the same shapes as STC-S."""

from collections.abc import Iterator

import numpy as np

from benchmarks._harness import Bench, Row
from htmcore import Region


def run(bench: Bench) -> Iterator[Row]:
    from regions import Regions

    count = bench.size(3000, 500)
    centers = np.random.default_rng(1).uniform(0, 20, (count, 2))
    ds9 = "icrs\n" + "".join(f"circle({ra},{dec},0.002)\n" for ra, dec in centers)
    stcs = "".join(f"Circle ICRS {ra} {dec} 0.002 " for ra, dec in centers)

    theirs = [
        Region.circle(shape.center, radius_deg=shape.radius)
        for shape in Regions.parse(ds9, format="ds9")
    ]
    assert Region.parse(ds9, "ds9") == Region.union_all(theirs)
    seconds = bench.race(
        {
            "ours": lambda: Region.parse(ds9, "ds9"),
            "regions": lambda: Regions.parse(ds9, format="ds9"),
            "STC-S": lambda: Region.parse(stcs, "stcs"),
        }
    )
    work = f"Read and unite {count:,} DS9 circles"
    note = f"the same as STC-S take {1e3 * seconds['STC-S']:.2g} ms"
    yield Row(work, seconds["ours"], "regions, reading alone", seconds["regions"], 20, note=note)
