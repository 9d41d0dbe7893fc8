"""Both cells of each row of docs/porting.md's tables for Q3C and pgSphere run, and agree."""

import math
import re
from pathlib import Path

import numpy as np
import psycopg
import pytest
from astropy import units
from mocpy import MOC

PAGE = (Path(__file__).resolve().parents[2] / "docs/porting.md").read_text()
ROWS = [
    [re.findall("`(.*?)`", cell) for cell in line.split(" | ")]
    for line in PAGE[PAGE.index("\n## Q3C") :].splitlines()
    if line.startswith("| `")
]
MOC_TEXT = "3/256-263 271 4/1100-1120"

# `t` is a field across RA 0, and `s` holds the searches.
SETUP = """
SELECT setseed(0.5);
CREATE TABLE t AS SELECT *, spoint_deg(ra, dec) AS pos, 2016::float8 AS epoch,
    scircle_deg(spoint_deg(ra, dec), size) AS shape, htm_circle(ra, dec, size) AS region
FROM (SELECT id, mod((345 + 30 * random())::numeric, 360)::float8 AS ra,
    -25 + 70 * random() AS dec, 8 * random() AS size FROM generate_series(1, 4000) id) AS rows;
CREATE TABLE s AS SELECT *, spoint_deg(ra0, dec0) AS center, htm_circle(ra0, dec0, r) AS region0,
    scircle_deg(spoint_deg(ra0, dec0), r) AS shape0, 0.4 AS ratio, 10 AS a, 4 AS b, pa AS angle,
    900 AS pmra, -600 AS pmdec, 1991.25 AS epoch0, 30 AS max_years, 24.75 AS years,
    ARRAY[355, 20, 6, 22, 1, 27, 4, 35]::float8[] AS vertices,
    352 AS west, 5 AS east, dec0 - 5 AS south, dec0 + 3 AS north
FROM (VALUES (1::float8, 30::float8, 4::float8, 25::float8), (358, -10, 3, 120))
    AS v(ra0, dec0, r, pa)
"""

# Debian's pgSphere is older than these short forms.
SHORT_FORMS = """
CREATE FUNCTION spoint_deg(float8, float8) RETURNS spoint RETURN spoint(radians($1), radians($2));
CREATE FUNCTION scircle_deg(spoint, float8) RETURNS scircle RETURN scircle($1, radians($2));
CREATE FUNCTION spoint_dwithin(spoint, spoint, float8) RETURNS bool RETURN $1 <-> $2 <= $3;
CREATE FUNCTION spoly_deg(float8[]) RETURNS spoly RETURN (
    SELECT spoly(spoint_deg($1[i], $1[i + 1])) FROM generate_series(1, cardinality($1), 2) i);
"""


def lacks(conn, function):
    return not conn.execute("SELECT FROM pg_proc WHERE proname = %s", [function]).rowcount


@pytest.fixture(scope="module")
def peers(new_peer_database):
    with new_peer_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute("CREATE EXTENSION htm; CREATE EXTENSION q3c; CREATE EXTENSION pg_sphere")
        if lacks(conn, "spoint_deg"):
            conn.execute(SHORT_FORMS)
        conn.execute(SETUP)
        yield conn


def values(conn, expression):
    query = f"SELECT {expression} FROM t, s ORDER BY id, ra0"
    return np.array([value for (value,) in conn.execute(query)])


def in_the_moc(conn):
    """pgSphere has MOCs only if it was built with HEALPix. Otherwise mocpy stands in."""
    if conn.execute("SELECT to_regtype('smoc')").fetchone()[0]:
        return values(conn, f"pos <@ smoc('{MOC_TEXT}')")
    ra, dec = (values(conn, name) * units.deg for name in ("ra", "dec"))
    return MOC.from_str(MOC_TEXT).contains_lonlat(ra, dec)


def check_indexes(conn, theirs, ours):
    cones = {
        "q3c": "q3c_radial_query(ra, dec, 1, 30, 0.8)",
        "gist (pos)": "pos <@ scircle '<(1d,30d),0.8d>'",
        "htm_id": "htm_in_circle(ra, dec, 1, 30, 0.8)",
    }
    found = []
    for statement in (theirs, ours):
        [cone] = [cone for word, cone in cones.items() if word in statement]
        query = f"SELECT id FROM t WHERE {cone}"
        with conn.transaction(force_rollback=True):
            conn.execute(f"{statement}; ANALYZE t; SET LOCAL enable_seqscan = off")
            assert re.search("Index|HtmScan", str(conn.execute(f"EXPLAIN {query}").fetchall()))
            found.append(sorted(conn.execute(query)))
    assert found[0] == found[1] != []


def test_the_page_has_its_rows():
    assert len(ROWS) >= 25


@pytest.mark.parametrize(("spellings", "cell"), ROWS, ids=[row[0][0][:28] for row in ROWS])
def test_a_row_agrees_with_the_peer(peers, spellings, cell):
    ours, *remarks = cell
    if "epoch_prop_pos" in spellings[0] and lacks(peers, "epoch_prop_pos"):
        pytest.skip("they compare with epoch_prop_pos, which needs pgSphere 1.2 or later")
    for theirs in spellings:
        if theirs.startswith("CREATE"):
            check_indexes(peers, theirs, ours)
        elif theirs.startswith("SELECT"):
            nearest = "SELECT id FROM s, LATERAL ({}) AS n ORDER BY ra0"
            found = [peers.execute(nearest.format(each)).fetchall() for each in (theirs, ours)]
            assert found[0] == found[1] and len(found[0]) == 2
        elif "ipix2ang" in theirs:
            for index, name in ((1, "ra_deg"), (2, "dec_deg")):
                found = values(peers, f"({theirs})[{index}]"), values(peers, f"({ours}).{name}")
                np.testing.assert_allclose(*found, rtol=0, atol=1e-6)
        elif "pixarea" in theirs:  # The cells differ: six faces of a cube, and eight octants.
            np.testing.assert_allclose(6 * values(peers, theirs), 4 * math.pi)
            np.testing.assert_allclose(8 * values(peers, ours), 360**2 / math.pi)
        else:
            expected = in_the_moc(peers) if theirs.endswith("moc") else values(peers, theirs)
            found = values(peers, ours)
            if expected.dtype == bool:
                assert 10 <= expected.sum() < len(expected) / 2
                assert np.array_equal(found, expected)
            else:  # Q3C's straight line in RA and Dec leaves the great circle by 1 mas here.
                tolerance_deg = 1e-6 if "dist_pm" in theirs else 1e-9
                np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance_deg)
    for statement in (each for each in remarks if each.startswith("CREATE")):
        with peers.transaction(force_rollback=True):
            peers.execute(f"{statement}; SET LOCAL enable_seqscan = off")
            plan = peers.execute(f"EXPLAIN SELECT id FROM s, t WHERE {ours}").fetchall()
            assert "t_region_idx" in str(plan)


def test_null_motions(peers):
    ours = "htm_propagate_dec(ra0, dec0, {}, pmdec, years)"
    assert np.array_equal(values(peers, ours.format("NULL")), values(peers, ours.format(0)))
    np.testing.assert_allclose(
        values(peers, "q3c_dist_pm(ra0, dec0, NULL, pmdec, 1, epoch0, ra, dec, epoch)"),
        values(peers, "htm_distance(ra, dec, ra0, dec0)"),
    )
