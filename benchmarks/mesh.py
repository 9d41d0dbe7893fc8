"""Ids in SQL and from arrays, and the cover of a circle."""

import math
from collections.abc import Iterator

import numpy as np

import htmcore
from benchmarks import _catalogue
from benchmarks._harness import Bench, Row, backend_clock

ID_COUNT = 2**43
SKY_DEG2 = 4 * math.pi * math.degrees(1) ** 2


def run(bench: Bench) -> Iterator[Row]:
    yield from array_ids(bench)
    yield from circle_covers(bench)
    yield from sql_ids(bench)


def sql_ids(bench: Bench) -> Iterator[Row]:
    conn, table = bench.db.conn, bench.db.plain()
    seconds = bench.race(
        {
            "ours": lambda: conn.execute(f"SELECT max(htm_id(ra, dec)) FROM {table}"),
            "Q3C": lambda: conn.execute(f"SELECT max(q3c_ang2ipix(ra, dec)) FROM {table}"),
            "scan": lambda: conn.execute(f"SELECT max(ra + dec) FROM {table}"),
        },
        clock=backend_clock(conn),
    )
    yield Row(
        f"Ids in SQL, {bench.db.rows:,} rows",
        seconds["ours"],
        "Q3C",
        seconds["Q3C"],
        must=1 / 1.5,
        goal=1,
        note=f"the bare scan takes {seconds['scan']:.2f} s",
    )


def array_ids(bench: Bench) -> Iterator[Row]:
    import esutil.htm
    import healpy

    ra, dec = _catalogue.positions(bench.size(1_000_000, 100_000))
    share = len(ra) // 10
    peer = esutil.htm.HTM(20)
    # The two rules differ only within a nanoradian of an edge.
    same = peer.lookup_id(ra[:share], dec[:share]) == htmcore.htm_id(ra[:share], dec[:share])
    assert same.mean() > 0.998
    seconds = bench.race(
        {
            "ours": lambda: htmcore.htm_id(ra, dec),
            "esutil": lambda: peer.lookup_id(ra[:share], dec[:share]),
            "healpy": lambda: healpy.ang2pix(2**20, ra, dec, nest=True, lonlat=True),
        }
    )
    ours = seconds["ours"] / len(ra)
    yield Row("An id from arrays", ours, "esutil", seconds["esutil"] / share, must=20)
    yield Row("An id from arrays", ours, "healpy", seconds["healpy"] / len(ra), goal=1)


def circle_covers(bench: Bench) -> Iterator[Row]:
    from lsst import sphgeom

    radius_deg, max_ranges = 10 / 60, 32
    centers = np.column_stack(_catalogue.positions(bench.size(2000, 300))).tolist()
    regions = [htmcore.Region.circle(ra, dec, radius_deg) for ra, dec in centers]
    circles = [
        sphgeom.Circle(
            sphgeom.UnitVector3d(sphgeom.LonLat.fromDegrees(ra, dec)),
            sphgeom.Angle.fromDegrees(radius_deg),
        )
        for ra, dec in centers
    ]
    peer = sphgeom.HtmPixelization(20)
    seconds = bench.race(
        {
            "ours": lambda: [region.cover(max_ranges) for region in regions],
            "sphgeom": lambda: [peer.envelope(circle, max_ranges) for circle in circles],
        }
    )
    work = f"Cover of a 10' circle, {max_ranges} ranges"
    count = len(centers)
    yield Row(work, seconds["ours"] / count, "sphgeom", seconds["sphgeom"] / count, must=5, goal=15)

    ranges = np.concatenate([region.cover(max_ranges) for region in regions])
    our_ids = int((ranges["hi"] - ranges["lo"] + 1).sum())
    peer_ids = sum(peer.envelope(circle, max_ranges).cardinality() for circle in circles)
    circle_ids = count * regions[0].area_deg2 / SKY_DEG2 * ID_COUNT
    yield Row(
        f"{work}: area",
        our_ids / circle_ids,
        "sphgeom",
        peer_ids / circle_ids,
        must=1,
        unit="circles",
    )
