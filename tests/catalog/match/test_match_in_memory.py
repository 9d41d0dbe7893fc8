"""Matching and grouping files and frames with no server, against astropy, scipy and STILTS."""

import decimal
import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from match_truth import assert_same_rows, by_plain_loop, store, survey, vectors
from scipy.sparse.csgraph import connected_components

import htmcore.server
from htmcore import catalog
from htmcore.catalog.connection import connect
from htmcore.errors import CatalogError, CatalogWarning, InvalidValueError

ROOT = Path(__file__).resolve().parents[3]
A, B = survey(300, 1), survey(500, 2)


@pytest.fixture(autouse=True)
def no_server_starts(monkeypatch):
    monkeypatch.setattr(htmcore.server, "start", lambda: pytest.fail("a server was started"))


def crowd(rows, seed):
    """Four rows to a circle of 1″, across RA 0."""
    ra, dec = np.random.default_rng(seed).uniform(-1, 1, (2, rows)) * np.sqrt(rows / 5) / 3600
    return pa.table({"id": np.arange(rows), "ra": ra % 360, "dec": dec + 10})


def id_pairs(table):
    return sorted(zip(table["id_1"].to_pylist(), table["id_2"].to_pylist(), strict=True))


def test_one_to_one_in_a_crowd_and_with_the_sides_swapped():
    a, b = crowd(1000, 1), crowd(1000, 2)
    pairs = id_pairs(catalog.match(a, b, "1arcsec", one_to_one=True).to_arrow())
    assert pairs == sorted(by_plain_loop(a, b, 1 / 3600, {"one_to_one": True}))

    rng = np.random.default_rng(3)  # On a coarse grid about the equator, nearly all pairs tie.
    a, b = (
        pa.table(
            {"id": range(200), "ra": rng.integers(9, 12, 200), "dec": rng.integers(-2, 3, 200)}
        )
        for _ in range(2)
    )
    there, back = (catalog.match(*sides, "3deg", one_to_one=True) for sides in ((a, b), (b, a)))
    pairs = id_pairs(there.to_arrow())
    assert len(pairs) > 190
    assert pairs == sorted((i, j) for j, i in id_pairs(back.to_arrow()))


def test_of_equally_near_rows_the_least_ra_wins_even_at_one_place():
    right = pa.table({"id": range(80), "ra": np.arange(80.0)[::-1], "dec": [90.0] * 80})
    left = pa.table({"id": [0], "ra": [5.0], "dec": [89.0]})
    assert id_pairs(catalog.match(left, right, "2deg", best=True).to_arrow()) == [(0, 79)]


def test_a_pile_finds_its_best_matches_at_once():
    pile = pa.table({"id": np.arange(200_000), "ra": [10.0] * 200_000, "dec": [5.0] * 200_000})
    found = catalog.match(pile, pile, "1arcsec", best=True).to_arrow()
    assert found["id_2"].to_pylist() == [1] + [0] * 199_999


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("stilts"), reason="they compare with Debian's stilts")
@pytest.mark.parametrize(("find", "form"), [("all", {}), ("best1", {"best": True})])
def test_against_stilts(tmp_path, find, form):
    paths = tmp_path / "a.csv", tmp_path / "b.csv"
    for path, seed in zip(paths, (1, 2), strict=True):
        stars = survey(1000, seed).select(["id", "ra", "dec"])[
            8:-2
        ]  # STILTS breaks ties otherwise.
        pyarrow.csv.write_csv(
            pa.concat_tables([crowd(2000, seed), stars.cast(crowd(1, 0).schema)]), path
        )
    command = "stilts tmatch2 ifmt1=csv ifmt2=csv matcher=sky params=5 ofmt=csv progress=none"
    sides = [f"in1={paths[0]}", f"in2={paths[1]}", "values1=ra dec", "values2=ra dec"]
    printed = subprocess.run(
        [*command.split(), *sides, f"find={find}"], capture_output=True, check=True
    )
    order = [("id_1", "ascending"), ("id_2", "ascending")]
    theirs = pyarrow.csv.read_csv(io.BytesIO(printed.stdout)).sort_by(order)
    ours = catalog.match(*paths, "5arcsec", **form).to_arrow().sort_by(order)
    assert len(ours) > 2000
    assert id_pairs(ours) == id_pairs(theirs)
    np.testing.assert_allclose(ours["separation_arcsec"], theirs["Separation"], rtol=0, atol=1e-6)


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
def test_epochs_against_astropy():
    """Barnard's and Kapteyn's stars, two that cross a pole, one across RA 0, and a still one."""
    mas_yr = u.mas / u.yr
    then = SkyCoord(
        [269.4485, 77.9599, 30, 200, 359.999, 100] * u.deg,
        [4.7394, -45.0438, 89.99, -89.999, 20, 10] * u.deg,
        pm_ra_cosdec=[-801.6, 6491.2, 0, 300, 2000, 0] * mas_yr,
        pm_dec=[10362.4, -5708.6, 5000, -4000, 0, 0] * mas_yr,
        distance=2 * u.pc,
        radial_velocity=0 * u.km / u.s,
        obstime=Time("J1991.25"),
    )
    moved = then.apply_space_motion(Time("J2030"))
    now = pd.DataFrame({"n": range(6), "ra": moved.ra.deg, "dec": moved.dec.deg})
    assert len(catalog.match(then, now, "1arcsec").to_arrow()) == 1
    for sides in ((then, now), (now, then), (Table({"coord": then.galactic}), now), (then, moved)):
        found = catalog.match(*sides, "1mas", epoch=Time("J2030")).to_arrow()
        assert len(found) == 6
        assert max(found["separation_arcsec"].to_pylist()) < 1e-4

    columns = {"ra": then.ra.deg, "dec": then.dec.deg, "x": then.pm_ra_cosdec.value}
    plain = pd.DataFrame(columns | {"y": then.pm_dec.value, "seen": 1991.25})
    for epoch in ("seen", 1991.25, "J1991.25", then):
        found = catalog.match(now, plain, "1mas", epoch=2030, right_epoch=epoch, right_pm="x,y")
        assert found.to_arrow()["n"].to_pylist() == list(range(6))


@pytest.mark.parametrize(
    ("error", "right_error", "count"),
    [
        ("e mas", "400mas", 2),
        ("e_arcsec", 0.4 * u.arcsec, 2),
        ("e mas", None, 1),
        (None, "1deg", 3),
    ],
)
def test_errors_add_in_quadrature(error, right_error, count):
    left = pd.DataFrame({"ra": [10], "dec": [0], "e": [300], "e_arcsec": [0.3]})
    right = pd.DataFrame({"ra": 10, "dec": np.array([0.89, 1.49, 1.51, 2.1]) / 3600})
    found = catalog.match(left, right, "2arcsec", error=error, right_error=right_error)
    assert len(found.to_arrow()) == count


def test_every_type_and_empty_sides_are_as_on_a_server(common_dsn):
    odd = pa.table(
        {
            "ra": pa.array([10, 11, None], pa.float32()),
            "dec": [0, 0, 0],
            "source_id": [2**63 - 1, None, 5],
            "flags": [[1, None], [], None],
            "price": [decimal.Decimal("1.10"), None, decimal.Decimal("-3.00")],
            "blob": [b"\0", None, b""],
            "is_good": [True, None, False],
            "seen": pa.array([0, None, 10**15], pa.timestamp("us", "UTC")),
            "separation_arcsec": ["x", "", None],
        }
    )
    full = {"unmatched": "keep", "right_unmatched": "keep", "one_to_one": True}
    for left, right, form, count in [
        (odd, odd[:1], full, 3),
        (odd[:0], odd, full, 3),
        (odd, odd[:0], {"unmatched": "keep", "columns": []}, 3),
        (odd[:0], odd[:0], full | {"right_columns": "blob"}, 0),
    ]:
        found = catalog.match(left, right, "1arcsec", **form).to_arrow()
        assert len(found) == count
        assert_same_rows(
            catalog.match(left, right, "1arcsec", dsn=common_dsn, **form).to_arrow(), found
        )


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        (B, {"unmatched": "only", "right_unmatched": "keep"}, "must then be drop"),
        (B, {"right_columns": ["mag"]}, "second catalogue.* no column 'mag'"),
        (B.drop_columns("ra"), {}, "second catalogue.*right_ra="),
        (B, {"epoch": 57000}, "one Julian year"),
        (B, {"epoch": "ref_epoch"}, "goes in left_epoch="),
        (B, {"left_epoch": 2016}, "needs epoch="),
        (B.drop_columns("ref_epoch"), {"epoch": 2000}, "with right_epoch="),
        (B, {"epoch": 2000, "right_epoch": "id"}, "holds 200.*Julian year"),
        (B, {"epoch": 2000, "pm": "pmra"}, "two columns"),
        (B, {"epoch": 2000, "pm": ["pmra", "error"]}, "no angle a year"),
        (B.append_column("pm_ra", B["pmra"]), {"epoch": 2000}, "may be meant: pass right_pm="),
        (B, {"error": "id"}, "'id mas' or"),
        (B, {"error": "name1 mas"}, "must hold numbers"),
        (B, {"error": 0.1}, "such as 0.1arcsec"),
        (B, {"sigma": 2}, "needs error="),
        (B, {"sigma": 0, "error": "error"}, "over 0"),
        (B, {"params": [1]}, "needs where="),
    ],
)
def test_bad_requests_name_the_cause(right, options, message):
    with pytest.raises((CatalogError, InvalidValueError), match=message):
        catalog.match(A, right, "1arcsec", **options)


def test_a_motion_that_is_not_found_is_never_passed_over_in_silence(common_dsn):
    half = B.drop_columns("pmdec")
    with pytest.warns(CatalogWarning, match="pmra may be a proper motion"):
        catalog.match(A, half, "1arcsec", epoch=2000).close()
    with pytest.raises(CatalogError, match="neither side"):
        catalog.match(crowd(5, 1), crowd(5, 2), "1arcsec", epoch=2000)
    with pytest.raises(CatalogError, match="Julian year"):
        catalog.match(A, B, "1arcsec", epoch=2000, right_epoch="id", dsn=common_dsn)


def test_groups_of_a_frame_a_table_and_a_view(dsn):
    points = vectors(B["ra"].to_numpy(), B["dec"].to_numpy())
    is_near = np.linalg.norm(points[:, None] - points, axis=2) <= 2 * np.sin(np.radians(0.01) / 2)
    _, labels = connected_components(is_near)
    found = catalog.group(B, "0.01deg").to_arrow()
    assert found["group_id"].to_pylist() == labels.tolist()
    assert found["group_size"].to_pylist() == np.bincount(labels)[labels].tolist()
    assert_same_rows(catalog.group(B, "0.01deg", dsn=dsn).to_arrow(), found)
    again = catalog.group(found, "0deg", columns="group_id")
    assert again.schema.names == ["group_id_1", "group_id", "group_size"]

    store(dsn, "b", B)
    with connect(dsn) as conn:
        conn.execute("CREATE VIEW b_view AS TABLE b")
        for name in ("b", "b_view"):
            assert catalog.group(name, "0.01deg", dsn=dsn, into=f"{name}_groups") == len(B)
            query = f"SELECT group_id FROM {name}_groups ORDER BY id"
            stored = np.array(conn.execute(query).fetchall())
            np.testing.assert_array_equal(stored == stored.T, labels[:, None] == labels)
    some = catalog.group("b", "0deg", dsn=dsn, where="ra = %s", params=[20], columns=[]).to_arrow()
    assert sorted(some["group_id"].to_pylist()) == [0] * 4 + [1] * 4


def test_commands(cli, tmp_path):
    a, b, output = tmp_path / "a.parquet", tmp_path / "b.csv", tmp_path / "pairs.parquet"
    pa.parquet.write_table(A, a)
    pm_dec = pa.compute.multiply(B["pmdec"], 1000)
    renamed = B.set_column(4, "y", pm_dec).rename_columns({"pmra": "x", "ref_epoch": "when"})
    pyarrow.csv.write_csv(renamed, b, pyarrow.csv.WriteOptions(delimiter="\t"))
    flags = "-r 1arcmin --one-to-one --right-unmatched keep --epoch J2030 --right-epoch when"
    flags += r" --right-pm x,y --error error --sigma 2 --right-delimiter \t --right-error"
    done = cli("match", a, b, *flags.split(), "error arcsec", "-o", output)
    assert done.code == 0, done.err
    form = {"one_to_one": True, "right_unmatched": "keep", "epoch": 2030, "error": "", "sigma": 2}
    found = pa.parquet.read_table(output).to_pylist()
    assert {(r["id_1"], r["id_2"]) for r in found} == by_plain_loop(A, B, 1 / 60, form).keys()

    itself = cli("match", a, a, "-r", "0mas", "--columns", "id", "--right-columns", "id")
    assert "(26 rows)" in itself.err  # Of piles of three and five.
    groups = cli("group", a, "-r", "0mas", "--columns", "id", "--output-format", "csv").out
    assert groups.splitlines()[:2] == ["id,group_id,group_size", "100000,0,3"]
    assert "standard input" in cli("match", "-", "-", "-r", "1deg").err


@pytest.mark.slow
def test_the_manuals_page(tmp_path):
    page = (ROOT / "docs" / "two-catalogues.md").read_text()
    samples, recipe = re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    [shown] = re.findall(r"^```text\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert len(recipe.splitlines()) < 20
    run = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", samples + recipe],
        cwd=tmp_path,
        env={"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg", "HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout == shown
    pairs = Table.read(tmp_path / "pairs.fits")
    assert len(pairs) > 4900
    assert np.mean(pairs["source_id"] == pairs["plate_id"]) > 0.999
    assert (tmp_path / "offsets.png").read_bytes().startswith(b"\x89PNG")


def test_quantities_as_an_error_and_an_epoch():
    moving = pd.DataFrame({"id": [1, 2], "ra": [10.0, 20], "dec": 0.0, "pmra": 0, "pmdec": 3600})
    later = pd.DataFrame({"ra": [10.0, 20], "dec": [0.01, 0.01 + 4 / 3600]})
    options = {"columns": ["id"], "right_columns": [], "error": 1 * u.arcsec}
    found = catalog.match(moving, later.assign(dec=[0, 0.01]), "1deg", **options)
    assert found.to_arrow()["id"].to_pylist() == [1]
    epochs = {"epoch": 2010 * u.yr, "left_epoch": 2000 * u.yr}
    found = catalog.match(moving, later, "1deg", **options, **epochs)
    assert found.to_arrow()["id"].to_pylist() == [1]
    with pytest.raises(InvalidValueError, match="Julian year"):
        catalog.match(moving, later, "1deg", epoch=2010 * u.deg)
