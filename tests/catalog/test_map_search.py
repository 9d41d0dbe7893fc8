import healpy
import numpy as np
import psycopg
import pytest
from format_samples import sky_points
from healpix_support import flat_probability, holds, mixed_moc
from search_catalog import NO_POSITION, copy_with_ids, store_positions

from htmcore import Region, SkyMap, catalog
from htmcore.catalog import footprints
from htmcore.errors import InvalidValueError, ParseError

RA, DEC = sky_points(8000, 7)


@pytest.fixture(scope="module")
def stars(new_database):
    with new_database() as dsn:
        with psycopg.connect(dsn, autocommit=True) as conn:
            store_positions(conn, "source", [*zip(RA, DEC, strict=True), *NO_POSITION, (np.inf, 0)])
            copy_with_ids(conn, "stars")
            conn.execute("CREATE VIEW ranked AS SELECT *, 1 AS credible_level FROM source")
        yield dsn


def column(result, name="id"):
    return result.to_arrow()[name].to_pylist()


def test_a_moc_is_searched_exactly_however_it_is_given(stars, tmp_path):
    moc = mixed_moc(4)
    moc.save(tmp_path / "moc.fits")
    expected = np.flatnonzero(holds(moc, RA, DEC)).tolist()
    for given in (moc, tmp_path / "moc.fits", SkyMap.from_moc(moc)):
        assert sorted(column(catalog.search("stars", given, dsn=stars))) == expected
    found = catalog.search("stars", moc.to_string(), format="moc-ascii", dsn=stars)
    assert sorted(column(found)) == expected
    with pytest.raises(ParseError, match="pass a Path"):
        catalog.search("stars", str(tmp_path / "moc.fits"), dsn=stars)
    for plain in (Region.circle(1, 2, 3), moc, tmp_path / "moc.fits"):
        with pytest.raises(InvalidValueError, match="needs a map"):
            catalog.search("stars", plain, level=0.9, dsn=stars)


def test_a_table_of_footprints_asks_for_a_region_in_a_moc_s_place(conn):
    moc = mixed_moc(4)
    footprints.create_footprint_table(conn)
    for given in (moc, SkyMap.from_moc(moc)):
        with pytest.raises(TypeError, match=r"\.region\(\) makes one"):
            footprints.find_footprints(conn, given)
        with pytest.raises(TypeError, match=r"\.region\(\) makes one"):
            footprints.add_footprints(conn, [("cells", given)])


@pytest.mark.parametrize("frame", ["icrs", "galactic", "ecliptic"])
@pytest.mark.parametrize("table", ["stars", "ranked"])
def test_the_rows_of_a_credible_region_come_best_first(stars, table, frame):
    sky_map = SkyMap(flat_probability(4, width_deg=12), nested=True, frame=frame)
    name = "credible_level" if table == "stars" else "credible_level_1"
    found = catalog.search(table, sky_map, level=0.9, dsn=stars).to_arrow()
    rows, levels = found["id"].to_pylist(), found[name].to_pylist()
    assert sorted(rows) == np.flatnonzero(sky_map.contains(RA, DEC, level=0.9)).tolist()
    assert levels == sorted(levels) == sky_map.credible_level(RA[rows], DEC[rows]).tolist()
    options = {"where": "id %% 2 = %s", "params": [1], "limit": 5, "columns": ["id"]}
    best = catalog.search(table, sky_map, level=0.9, dsn=stars, **options)
    odd = [level for row, level in zip(rows, levels, strict=True) if row % 2]
    assert column(best, best.schema.names[-1]) == odd[:5]


def test_the_command(cli, stars, tmp_path):
    path = tmp_path / "map.fits"
    healpy.write_map(path, flat_probability(4), nest=True, coord="C")
    assert "--level 0.9" in cli("search", "stars", path, "--dsn", stars).err
    lines = cli("search", "stars", path, "--level", 0.5, "-c", "id", "--dsn", stars).out
    lines = [line for line in lines.splitlines() if line.strip("-─ ")]
    assert lines[0].split() == ["id", "credible_level"]
    assert len(lines) - 1 == SkyMap.read(path).contains(RA, DEC, level=0.5).sum() > 10


def test_a_moc_as_a_parameter(stars):
    moc = mixed_moc(4)
    is_inside = holds(moc, RA, DEC)
    test = "htm_in_moc(ra, dec, %s)"
    for given in (moc, SkyMap.from_moc(moc)):
        found = catalog.query(f"SELECT id FROM stars WHERE {test}", [given], dsn=stars)
        assert sorted(column(found)) == np.flatnonzero(is_inside).tolist()
    outside = {"where": f"NOT {test}", "params": [moc], "dsn": stars}
    found = catalog.search("stars", Region.whole_sky(), **outside)
    assert sorted(column(found)) == np.flatnonzero(~is_inside).tolist()
    found = catalog.group("stars", "0deg", where=test, params=[moc], dsn=stars)
    assert sorted(column(found)) == np.flatnonzero(is_inside).tolist()
    areas = "SELECT htm_moc_area(moc) AS area FROM unnest(%s) AS moc"
    found = catalog.query(areas, [[moc - moc, moc]], dsn=stars)
    assert column(found, "area") == pytest.approx([0, moc.sky_fraction * 360**2 / np.pi])
    refused = {
        "footprint": SkyMap(flat_probability(2), nested=True),
        "galactic": SkyMap(np.ones(12), frame="galactic"),
    }
    for word, sky_map in refused.items():
        with pytest.raises(InvalidValueError, match=word):
            catalog.query("SELECT %s", [sky_map], dsn=stars)
