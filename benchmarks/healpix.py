"""MOCs and sky maps, beside mocpy and a B-tree on HEALPix cells.

The GALEX MOC and a BAYESTAR map are used if they lie beside the checkout. Otherwise, stand-ins of
about their size are made.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._catalogue import positions
from benchmarks._harness import Bench, Row, backend_clock
from htmcore import Region, SkyMap

_DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "healpix"


def _survey(folder: Path) -> tuple[str, Path]:
    if (real := _DATA / "P-GALEXGR6-AIS-FUV.fits").exists():
        return "the GALEX MOC", real
    ra, dec = positions(30_000, seed=3)
    Region.circles(ra, dec, 0.7).write(folder / "survey.fits", moc_order=8)
    return "a survey's MOC", folder / "survey.fits"


def _credible_moc() -> Any:
    from htmcore import formats

    if (real := _DATA / "bayestar.multiorder.fits").exists():
        return SkyMap.read(real).credible_moc(0.9)
    return formats.to_moc(Region.ellipse(318, 5, 8, 2, 20), 8).moc


def _in_memory(bench: Bench, name: str, path: Path) -> Iterator[Row]:
    from astropy import units
    from mocpy import MOC

    ra, dec = positions(bench.size(1_000_000, 200_000))
    found = {}

    def ours() -> None:
        found["ours"] = SkyMap.read(path).contains(ra, dec)

    def peer() -> None:
        found["mocpy"] = MOC.from_fits(path).contains_lonlat(ra * units.deg, dec * units.deg)

    seconds = bench.race({"ours": ours, "mocpy": peer})
    if not np.array_equal(found["ours"], found["mocpy"]):
        raise AssertionError("mocpy and htmcore disagree about some points")
    work = f"Open {name} and test {len(ra):,} points"
    yield Row(work, seconds["ours"], "mocpy", seconds["mocpy"], 1 / 1.5, 1)
    seconds = bench.race({"ours": partial(Region.read, path)}, repeats=1, warm_up=False)
    yield Row(f"Read {name} as a region", seconds["ours"])


def _by_cell(bench: Bench) -> str:
    """The catalogue with a B-tree on cells of order 29, in that order."""
    conn, table = bench.db.conn, "cat_healpix"
    if conn.execute("SELECT to_regclass(%s)", [table]).fetchone() == (None,):
        conn.execute(f"""
            CREATE TABLE cached.{table} AS
                SELECT *, htm_healpix(ra, dec, 29) AS cell FROM {bench.db.plain()} ORDER BY cell;
            CREATE INDEX ON {table} (cell);
        """)
        conn.execute(f"VACUUM (FREEZE, ANALYZE) {table}")
    return table


def _in_database(bench: Bench, name: str, moc: Any, repeats: int) -> Row:
    """Each side has the MOC stored already, in the form that suits it."""
    conn = bench.db.conn
    conn.execute("DROP TABLE IF EXISTS moc, moc_ranges")
    conn.execute("CREATE TABLE moc AS SELECT htm_moc(%s) AS cells", [moc.to_string()])
    conn.execute("""
        CREATE TABLE moc_ranges AS SELECT lower(r) AS lo, upper(r) AS hi FROM moc, unnest(cells) r;
        ANALYZE moc, moc_ranges;
    """)
    totals = "SELECT count(*), sum(id)"
    queries = {
        "ours": f"{totals} FROM {bench.db.ours()} WHERE htm_in_moc(ra, dec, (TABLE moc))",
        "peer": f"{totals} FROM moc_ranges JOIN {_by_cell(bench)} ON cell >= lo AND cell < hi",
    }
    answers: dict[str, Any] = {}

    def ask(system: str) -> None:
        answers[system] = conn.execute(queries[system]).fetchone()

    for query in queries.values():
        if "Seq Scan on cat_" in str(conn.execute(f"EXPLAIN {query}").fetchall()):
            raise AssertionError(f"no index would serve: {query}")
    contenders = {system: partial(ask, system) for system in queries}
    clock = backend_clock(conn)
    first = bench.race({"ours": contenders["ours"]}, repeats=1, clock=clock, warm_up=False)
    seconds = bench.race(contenders, repeats=repeats, clock=clock)
    if answers["ours"] != answers["peer"]:
        raise AssertionError(f"the two searches of {name} disagree")
    work = f"The {answers['ours'][0]:,} rows in {name}"
    note = f"{first['ours'] * 1e3:.3g} ms the first time, with the cover to make"
    return Row(work, seconds["ours"], "B-tree on cells", seconds["peer"], 1, 3, note=note)


def run(bench: Bench) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        name, path = _survey(Path(folder))
        yield from _in_memory(bench, name, path)
        yield _in_database(bench, name, SkyMap.read(path).moc(), 5)
    yield _in_database(bench, "a sky map's 90% region", _credible_moc(), 41)
