"""Which polygon of a mask holds a point, beside pymangle."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pymangle

from benchmarks._harness import Bench, Row, backend_clock
from htmcore import Mask, Region

POLYGON_COUNT = 5140
WORK = f"Which of {POLYGON_COUNT:,} mask polygons holds a point"


def survey_mask() -> Mask:
    """A window like a spectroscopic survey's: disjoint pieces of overlapping round plates."""
    rng = np.random.default_rng(1)
    covered = Region.empty()
    pieces: list[Region] = []
    while len(pieces) < POLYGON_COUNT:
        plate = Region.circle(rng.uniform(120, 240), rng.uniform(-10, 10), 1.49)
        for part in (plate - covered).convexes:
            whole = Region.from_convexes([part])
            # Scan lines cut the plates into strips.
            strips = (
                whole & Region.radec_box(0, 360, d, d + 0.42) for d in np.arange(-12, 12, 0.42)
            )
            pieces += [strip for strip in strips if strip.convex_count == 1]
        covered |= plate
    return Mask(pieces[:POLYGON_COUNT], rng.uniform(0.5, 1, POLYGON_COUNT))


def run(bench: Bench) -> Iterator[Row]:
    mask = survey_mask()
    with tempfile.TemporaryDirectory() as folder:
        mask.write(Path(folder, "mask.ply"))
        peer = pymangle.Mangle(str(Path(folder, "mask.ply")))

    # Points inside the mask are our slowest case and pymangle's fastest: it stops at the first hit.
    count, peer_count = bench.size((1_000_000, 10_000), (100_000, 1000))
    ra, dec = mask.region().random_points(count)
    few = ra[:peer_count].astype(np.longdouble), dec[:peer_count].astype(np.longdouble)
    if not np.array_equal(peer.polyid(*few), mask.polygon_id(ra, dec)[:peer_count]):
        raise AssertionError("pymangle finds other polygons")

    conn = bench.db.conn
    conn.execute("CREATE TABLE masks AS SELECT htm_from_mangle(%s) AS mask", [mask.to_string()])
    conn.execute(
        """CREATE TABLE mask_points AS
           SELECT p.* FROM masks, htm_random_points(htm_mask_region(mask), %s::int, 0) AS p""",
        [count],
    )
    conn.execute("VACUUM ANALYZE masks, mask_points")
    query = "SELECT count(htm_mask_polygon(ra_deg, dec_deg, mask)) FROM mask_points, masks"
    if conn.execute(query).fetchone() != (count,):
        raise AssertionError("SQL misses points that are in the mask")

    backend_seconds = backend_clock(conn)
    seconds = bench.race(
        {
            "ours": lambda: mask.polygon_id(ra, dec),
            "SQL": lambda: conn.execute(query),
            "peer": lambda: peer.polyid(*few),
        },
        repeats=9,
        clock=lambda: time.process_time() + backend_seconds(),
    )
    peer_seconds = seconds["peer"] / peer_count
    note = "points in random order, all inside the mask"
    yield Row(WORK, seconds["ours"] / count, "pymangle", peer_seconds, must=50, goal=300, note=note)
    note = "the scan of the table is included"
    yield Row(f"{WORK}, in SQL", seconds["SQL"] / count, "pymangle", peer_seconds, 50, note=note)
