"""The pages on sky maps run as they stand, and give what sums over the cells give."""

import re
import shlex
import shutil
from pathlib import Path

import healpy
import numpy as np
import psycopg
import pytest
from astropy.table import Table
from healpix_support import blob, healpy_cells, holds, write_table
from mocpy import MOC
from psycopg.conninfo import conninfo_to_dict

from htmcore import Region

DOCS = Path(__file__).resolve().parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def write_event(path):
    """Cells of order 4, and of order 8 near the peak."""
    near = healpy.query_disc(16, healpy.ang2vec(318, 5, lonlat=True), 0.15, True, nest=True)
    coarse, fine = (
        np.setdiff1d(np.arange(3072), near),
        (256 * near[:, None] + np.arange(256)).ravel(),
    )
    vectors = np.c_[healpy.pix2vec(16, coarse, nest=True), healpy.pix2vec(256, fine, nest=True)]
    density = blob(318.3, 4.6, vectors, 2) / (2 * np.pi * np.radians(2) ** 2)
    columns = {"UNIQ": np.r_[coarse + 4**5, fine + 4**9], "PROBDENSITY": density}
    columns |= {"DISTMU": 900 + 500 * vectors[2], "DISTSIGMA": 0 * density + 200}
    write_table(path, columns | {"DISTNORM": 0 * density + 1e-6}, ORDERING="NUNIQ", COORDSYS="C")


@pytest.mark.slow
@pytest.mark.parametrize("is_real", [False, True])
def test_from_a_map_to_galaxies_and_fields(cli, dsn, tmp_path, monkeypatch, request, is_real):
    monkeypatch.chdir(tmp_path)
    path = Path("bayestar.multiorder.fits")
    if is_real:
        shutil.copy(request.getfixturevalue("shared_data") / "healpix" / path, path)
    else:
        write_event(path)
    ra, dec = Region.circle(318, 5, 12).random_points(4000)
    distance = np.random.default_rng(1).uniform(200, 2000, 4000)
    columns = {"name": [f"G{i}" for i in range(4000)], "ra": ra, "dec": dec}
    Table(columns | {"distance_mpc": distance}).write("galaxies.csv")
    for keyword, value in conninfo_to_dict(dsn).items():
        monkeypatch.setenv("PGDATABASE" if keyword == "dbname" else f"PG{keyword.upper()}", value)

    for line in "".join(blocks("follow-up.md", "sh")).splitlines():
        result = cli(*shlex.split(line)[1:])
        assert result.code == 0, result.err
    names = {}
    for code in blocks("follow-up.md", "python"):
        exec(code, names)

    cells = Table.read(path)
    cells.sort("PROBDENSITY", reverse=True)
    orders = (np.log2(cells["UNIQ"] // 4) // 2).astype(int)
    mass = cells["PROBDENSITY"] * np.pi / 3 / 4.0**orders
    sums = np.cumsum(mass) / mass.sum()
    rank_of = {uniq: rank for rank, uniq in enumerate(cells["UNIQ"])}
    uniqs = np.array([healpy_cells(ra, dec, order) + 4 ** (order + 1) for order in set(orders)]).T
    ranks = np.array([next(rank_of[each] for each in row if each in rank_of) for row in uniqs])
    inside = np.flatnonzero(ranks <= np.searchsorted(sums, 0.9))
    listed = Table.read("candidates.csv")
    rows = [int(name[1:]) for name in listed["name"]]
    assert sorted(rows) == inside.tolist() and len(rows) > 100
    assert list(listed["credible_level"]) == pytest.approx(np.sort(sums[ranks[inside]]), abs=1e-9)

    own = cells[ranks[inside]]
    curve = np.exp(-0.5 * ((distance[inside] - own["DISTMU"]) / own["DISTSIGMA"]) ** 2)
    weights = own["PROBDENSITY"] * own["DISTNORM"] * curve / own["DISTSIGMA"]
    assert names["galaxies"]["name"][0] == f"G{inside[weights.argmax()]}"

    centers = healpy.pix2ang(2**orders, cells["UNIQ"] - 4 ** (orders + 1), nest=True, lonlat=True)
    gains = [gain for _, gain in names["plan"]]
    assert gains == sorted(gains, reverse=True)
    assert sum(gains) == pytest.approx(mass[names["observed"].contains(*centers)].sum(), abs=0.01)
    assert gains[0] > max(mass[field.contains(*centers)].sum() for field in names["fields"])
    assert holds(MOC.from_fits("observed.fits"), *names["observed"].random_points(500)).all()
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("event.png", "plan.png"))


def test_the_sql_of_the_reference(dsn):
    ra, dec = Region.circle(56.75, 24.12, 4).random_points(500)
    with psycopg.connect(dsn) as conn:
        query = "CREATE TABLE stars AS SELECT * FROM unnest(%s::float8[], %s::float8[]) u(ra, dec)"
        conn.execute(query, [ra.tolist(), dec.tolist()])
        (code,) = blocks("healpix.md", "sql")
        *_, last = (conn.execute(statement) for statement in code.split(";")[:-1])
        cells = MOC.from_string(last.fetchone()[0]).flatten()
    assert set(cells) == set(healpy_cells(ra, dec, 6))
