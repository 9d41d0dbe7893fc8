"""Covers in SQL, and the joins that the papers make with them."""

import numpy as np
import psycopg
import pytest
from mesh_support import ESUTIL_EPSILON, HARD_PLACES, descend, edge_points, moved, radec, vectors

from htmcore import Region, mesh
from htmcore.cover import Cover

FOOTPRINT = "REGION CIRCLE J2000 180 0 60 POLY J2000 180 0 182 0 182 2 180 2"
WHOLE_SKY = (2**43, 2**44 - 1)


def rows(conn, call, *parameters):
    return conn.execute(f"SELECT * FROM {call}", parameters or None).fetchall()


def id_count(ranges):
    return sum(hi - lo + 1 for lo, hi in ranges)


@pytest.fixture(scope="module")
def catalogue(module_conn):
    """Rows at every distance from the hard places, half of them within 1e-9 rad of an edge."""
    rng = np.random.default_rng(0)
    centers = np.repeat(vectors(*np.transpose(HARD_PLACES)), 800, axis=0)
    points = moved(rng, centers, 10 ** rng.uniform(-8, 0.4, len(centers)))
    points[::2] = moved(
        rng, edge_points(rng, points[::2], 20), rng.uniform(0, 1e-9, len(points) // 2)
    )
    ra, dec = np.concatenate([radec(points), np.transpose(HARD_PLACES)], axis=1)
    older_ids = descend(vectors(ra, dec), ESUTIL_EPSILON)
    module_conn.execute(
        "CREATE TABLE PhotoObj (objID serial, RA float8, Dec float8, HtmID bigint, older bigint)"
    )
    with module_conn.cursor().copy("COPY PhotoObj (RA, Dec, older) FROM STDIN") as copy:
        for row in zip(ra.tolist(), dec.tolist(), older_ids.tolist(), strict=True):
            if row[2] != 0:
                copy.write_row(row)
    module_conn.execute("UPDATE PhotoObj SET HtmID = dbo.fHtmEq(RA,Dec)")
    module_conn.execute("CREATE INDEX ON PhotoObj (HtmID); CREATE INDEX ON PhotoObj (older)")
    module_conn.execute("ANALYZE PhotoObj")
    assert rows(module_conn, "(SELECT count(*) FROM PhotoObj WHERE HtmID <> older) t")[0][0] > 1000
    table = np.array(module_conn.execute("SELECT objID, RA, Dec FROM PhotoObj").fetchall())
    return module_conn, table[:, 0].astype(int), table[:, 1], table[:, 2]


def test_the_papers_join_uses_the_index(catalogue):
    conn, ids, ra, dec = catalogue
    query = """
        WITH Cover AS (SELECT * FROM dbo.fHtmCoverRegion('REGION CIRCLE J2000 180 0 10'))
        SELECT o.ObjID FROM PhotoObj AS o INNER JOIN Cover AS c
        ON o.HtmID BETWEEN c.HtmIDStart AND c.HtmIDEnd
    """
    plan = "\n".join(row[0] for row in conn.execute(f"EXPLAIN {query}"))
    assert "photoobj_htmid_idx" in plan
    found = {row[0] for row in conn.execute(query)}
    assert set(ids[Region.circle(180, 0, 10 / 60).contains(ra, dec)]) <= found
    assert found <= set(ids[Region.circle(180, 0, 20 / 60).contains(ra, dec)])


@pytest.mark.parametrize("column", ["HtmID", "older"])
def test_a_cover_join_and_the_exact_test_equal_a_full_scan(catalogue, column):
    conn, ids, ra, dec = catalogue
    rng = np.random.default_rng(1)
    query = f"""
        SELECT objID FROM htm_cover(%(region)s::htm_region, %(budget)s) JOIN PhotoObj
        ON {column} BETWEEN lo AND hi
        WHERE is_inner OR %(region)s::htm_region @> point(RA, Dec) ORDER BY objID
    """
    for place in HARD_PLACES:
        for size_deg in 10 ** rng.uniform(-6, 1.9, 4):
            circle = Region.circle(*place, size_deg)
            box = Region.box(*place, size_deg, size_deg / 3, rng.uniform(0, 180))
            for region in (circle, circle - box):
                parameters = {"region": str(region), "budget": int(rng.choice([3, 64, 300]))}
                found = [row[0] for row in conn.execute(query, parameters)]
                assert found == sorted(ids[region.contains(ra, dec)]), (place, size_deg)


@pytest.mark.parametrize("column", ["HtmID", "older"])
def test_skyservers_circles_lose_no_row(catalogue, column):
    conn, ids, ra, dec = catalogue
    for place in HARD_PLACES:
        for radius_arcmin in (1e-5, 0.003, 1, 600, 10799):
            found = conn.execute(
                "SELECT array_agg(objID) FROM dbo.fHtmCoverCircleEq(%s, %s, %s) JOIN PhotoObj"
                f" ON {column} BETWEEN HtmIDStart AND HtmIDEnd",
                (*place, radius_arcmin),
            ).fetchone()[0]
            assert len(found) == len(set(found))
            assert np.isin(
                ids[Region.circle(*place, radius_arcmin / 60).contains(ra, dec)], found
            ).all()


def test_native_covers_are_pythons(conn):
    region, text = Region.parse(FOOTPRINT), f"'{FOOTPRINT}'"
    assert rows(conn, f"htm_cover({text})") == region.cover().tolist()
    assert rows(conn, f"htm_cover({text}, 500)") == region.cover(500).tolist()
    assert rows(conn, f"htm_cover_until({text}, 500)") == region.cover(500).tolist()
    for arguments, cover in {
        "max_level => 9": Cover(region).run(max_level=9),
        "inner_ratio => 0.8, seconds => 100": Cover(region).run(inner_ratio=0.8),
        "max_level => 12, heuristic => true": Cover(region, heuristic=True).run(max_level=12),
    }.items():
        assert (
            rows(conn, f"htm_cover_until({text}, {arguments})") == cover.ranges("flagged").tolist()
        )
    cover, trixels = Cover(region).run(max_level=9), rows(conn, f"htm_cover_trixels({text}, 9)")
    assert [each for each, _ in trixels] == cover.trixels().tolist()
    assert [each for each, is_inner in trixels if is_inner] == cover.trixels("inner").tolist()
    assert rows(conn, "htm_cover_until(NULL, 5)") == rows(conn, "htm_cover('REGION')") == []
    assert rows(conn, "htm_level_for_density(40 * 3600)") == [(12,)]


def test_a_trixel_as_a_region(conn):
    for each in (8, 696, 14875336553339):
        [(area,)] = rows(conn, "htm_area(htm_trixel_region(%s))", each)
        assert area == pytest.approx(mesh.trixel_area_deg2(each), rel=1e-8)


def test_skyservers_circle_covers(conn):
    ranges = rows(conn, "dbo.fHtmCoverCircleEq(90, 0, 60)")
    assert 4 <= len(ranges) <= 20
    assert rows(conn, "dbo.fHtmCoverCircleLatLon(0, 90, 60)") == ranges
    assert rows(conn, "dbo.fHtmCoverCircleXyz(0, 5, 0, 60)") == ranges
    assert rows(conn, "dbo.fHtmCoverRegion('CIRCLE J2000 90 0 60')") == ranges
    assert rows(conn, "fHtmCoverCircleEq(190, 10, 0)") == []
    assert rows(conn, "fHtmCoverCircleEq(190, 10, 10800)") == [WHOLE_SKY]
    assert rows(conn, "fHtmCoverCircleEq(190, 10, 12000)") == [WHOLE_SKY]
    assert rows(conn, "fHtmCoverRegion('REGION')") == rows(conn, "fHtmCoverRegion(NULL)") == []


def test_skyservers_kinds_of_cover(conn):
    text = f"'{FOOTPRINT}'"
    outer, full, partial = (
        rows(conn, f"dbo.fHtmCoverRegionSelect({text}, '{kind}')")
        for kind in ("", "FULL", "partial")
    )
    assert 0 < id_count(full) == id_count(outer) - id_count(partial)
    typed = rows(conn, f"dbo.fHtmCoverTypedRegion({text})")
    assert typed == sorted([(*each, 1) for each in full] + [(*each, 0) for each in partial])
    listed = [each for (each,) in rows(conn, f"dbo.fHtmCoverList({text})")]
    assert id_count(zip(*mesh.trixel_range(listed), strict=True)) == id_count(outer)

    advanced = rows(conn, f"dbo.fHtmCoverRegionAdvanced({text})")
    assert advanced == rows(conn, f"dbo.fHtmCoverBinaryAdvanced(sph.fSimplifyString({text}))")
    assert [each[:2] for each in advanced if each[2] == 0] == rows(conn, f"fHtmCoverRegion({text})")
    inner = {each[:2] for each in advanced if each[2] == 1}
    assert inner
    assert inner <= set(full)


@pytest.mark.parametrize(
    ("call", "ratio"),
    [
        ("sph.fGetHtmRanges({})", 0.9),
        ("dbo.fSphGetHtmRanges({})", 0.9),
        ("sph.fGetHtmRangesAdvanced({}, 0.5, 100)", 0.5),
    ],
)
def test_get_htm_ranges(conn, call, ratio):
    cover = Cover(Region.parse(FOOTPRINT)).run(inner_ratio=ratio)
    expected = [
        (int(flag), lo, hi)
        for kind in ("outer", "inner")
        for lo, hi, flag in cover.ranges(kind).tolist()
    ]
    assert rows(conn, call.format(f"fSimplifyString('{FOOTPRINT}')")) == expected
    assert rows(conn, call.format("NULL")) == []


def test_a_long_cover_can_be_cancelled(conn):
    conn.execute("SET statement_timeout = '20ms'")
    with pytest.raises(psycopg.errors.QueryCanceled):
        rows(conn, "htm_cover_until('CIRCLE J2000 10 20 4000', max_level => 18)")


@pytest.mark.parametrize(
    ("call", "sqlstate", "message"),
    [
        ("htm_cover('REGION', 0)", "22023", "max_ranges is 0"),
        ("htm_cover('REGION', 1000001)", "22023", "from 1 to 1000000"),
        ("htm_cover_until('REGION', inner_ratio => 2)", "22023", "inner_ratio is 2"),
        ("htm_cover_until('REGION', seconds => 'NaN')", "22023", "seconds"),
        ("htm_cover_trixels('REGION', 21)", "22023", "max_level is 21"),
        ("htm_level_for_density(-1)", "22023", "rows_per_deg2"),
        ("fHtmCoverCircleEq(10, 20, -1)", "22023", "radius is -1"),
        ("fHtmCoverCircleEq(10, 20, 'NaN')", "22023", "radius"),
        ("fHtmCoverCircleEq(20, 190, 1)", "22023", "swapped"),
        ("fHtmCoverCircleXyz(0, 0, 0, 1)", "22023", "zero or not finite"),
        ("fHtmCoverRegion('garbage')", "22P02", "expected"),
    ],
)
def test_errors(conn, call, sqlstate, message):
    with pytest.raises(psycopg.DataError, match=message) as caught:
        rows(conn, call)
    assert caught.value.sqlstate == sqlstate
