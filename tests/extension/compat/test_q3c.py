"""htm_q3c beside the real Q3C: one script, the same rows, and our plans."""

import numpy as np
import psycopg
import pytest
from search_catalog import PLACES, check, custom_nodes, full_scan, offset

SEED = 3
SCRIPT = """
    CREATE TABLE stars (id int, ra float8, dec float8, pmra float8, pmdec float8, epoch float8);
    INSERT INTO stars SELECT * FROM public.input;
    CREATE TABLE reals AS SELECT id, ra::real, dec::real FROM stars;
    CREATE TABLE probes AS SELECT id, ra + 1e-4 AS ra, dec * 0.999999 AS dec, pmra, pmdec, epoch,
        id % 7 / 20.0::float8 AS r FROM stars WHERE id % 20 = 0 AND ra < 'NaN' AND dec < 'NaN';
    CREATE INDEX ON stars (q3c_ang2ipix(ra, dec));
    CREATE INDEX ON reals (q3c_ang2ipix(ra, dec));
    CLUSTER stars USING stars_q3c_ang2ipix_idx;
    ANALYZE stars, reals, probes;
    SET enable_seqscan = off;
"""


def catalogue():
    """No point is placed on an edge, so none falls within 1e-9° of one."""
    rng = np.random.default_rng(SEED)
    points = [(None, 1), (1, None), (np.nan, 0), (0, np.nan)]
    for ra, dec in PLACES:
        ras, decs = offset(ra, dec, 10 ** rng.uniform(-4, 1, 300), rng.uniform(0, 7, 300))
        points += zip(ras % 360, decs, strict=True)
    for number, point in enumerate(points):
        motion = [*rng.normal(0, 2e4, 2), rng.uniform(2000, 2010)]
        values = [*point, *(None if rng.random() < 0.1 else value for value in motion)]
        yield [number, *(None if value is None else float(value) for value in values)]


@pytest.fixture(scope="module")
def both(new_peer_database):
    """A connection that uses Q3C and one that uses ours, in one database."""
    with (
        new_peer_database() as dsn,
        psycopg.connect(dsn, autocommit=True, options="-c search_path=theirs") as theirs,
        psycopg.connect(dsn, autocommit=True, options="-c search_path=ours") as ours,
    ):
        ours.execute("""
            CREATE SCHEMA ours; CREATE SCHEMA theirs; CREATE EXTENSION q3c SCHEMA theirs;
            CREATE EXTENSION htm SCHEMA public; CREATE EXTENSION htm_q3c SCHEMA ours;
            CREATE TABLE public.input (a int, b float8, c float8, d float8, e float8, f float8)""")
        with ours.cursor().copy("COPY public.input FROM STDIN") as copy:
            for row in catalogue():
                copy.write_row(row)
        for conn in theirs, ours:
            conn.execute(SCRIPT)
        yield theirs, ours


def is_recent(theirs):
    return theirs.execute("SELECT q3c_version()::text >= '2.0.5'").fetchone()[0]


def same_rows(both, query, node):
    theirs, ours = both
    assert custom_nodes(ours, query) & node, query
    found = sorted(ours.execute(query), key=repr)
    assert found == sorted(theirs.execute(query), key=repr), query
    return found


def ring(ra, dec, rng):
    """From 3 to 12 corners about a place, in order or so that edges cross."""
    count = rng.integers(3, 13)
    bearings = rng.uniform(0, 2 * np.pi, count)
    if rng.random() < 0.5:
        bearings.sort()
    ras, decs = offset(ra, dec, rng.uniform(0.5, 5, count), bearings)
    return list(zip((ras % 360).tolist(), decs.tolist(), strict=True))


@pytest.mark.parametrize("table", ["stars", "reals"])
def test_searches(both, table):
    rng, found = np.random.default_rng(SEED), 0
    for ra, dec in PLACES:
        size, ratio, angle = 10 ** rng.uniform(-2, 1), rng.uniform(0.05, 1), rng.uniform(-200, 400)
        corners = ring(ra, dec, rng)
        numbers = f"ARRAY{[number for corner in corners for number in corner]}::float8[]"
        for condition in [
            f"q3c_radial_query(ra, dec, {ra}, {dec}, {size})",
            f"q3c_join({ra}, {dec}, ra, dec, {size})",
            f"q3c_dist(ra, dec, {ra}, {dec}) * 3600 < {size * 3600}",
            f"q3c_ellipse_query(ra, dec, {ra}, {dec}, {size}, {ratio}, {angle})",
            f"q3c_in_ellipse(ra, dec, {ra}, {dec}, {size}, {ratio}, {angle})",
            f"q3c_poly_query(ra, dec, {numbers})",
            f"q3c_poly_query(ra, dec, polygon '{tuple(corners)}')",
            f"q3c_in_poly(ra, dec, {numbers}) AND q3c_dist(ra, dec, {ra}, {dec}) < 20",
            f"q3c_in_poly(ra, dec, polygon '{tuple(corners)}') "
            f"AND q3c_join({ra}, {dec}, ra, dec, 20)",
        ]:
            query = f"SELECT id FROM {table} WHERE {condition}"
            found += len(same_rows(both, query, {"HtmScan"}))
    assert found > 10_000


@pytest.mark.parametrize(
    ("table", "on"),
    [
        ("stars", "q3c_join(p.ra, p.dec, s.ra, s.dec, 0.001)"),
        ("reals", "q3c_join(p.ra, p.dec, s.ra, s.dec, p.r)"),
        ("stars", "q3c_ellipse_join(p.ra, p.dec, s.ra, s.dec, p.r, 0.3, p.id)"),
        *(
            (
                "stars",
                f"q3c_join_pm(p.ra, p.dec, p.pmra, p.pmdec, {flag}, p.epoch,"
                " s.ra, s.dec, s.epoch, 10, 0.02)",
            )
            for flag in (0, 1)
        ),
    ],
)
def test_joins(both, table, on):
    """Q3C's own bounds for a motion fail near the poles."""
    probes = "(SELECT * FROM probes WHERE abs(dec) < 79) p" if "_pm" in on else "probes p"
    for join in ["JOIN", "LEFT JOIN"]:
        query = f"SELECT p.id, s.id FROM {probes} {join} {table} s ON {on}"
        assert len(same_rows(both, query, {"HtmJoin"})) > 1000


def test_the_nearest_neighbour(both):
    query = """SELECT p.id, n.id FROM probes p LEFT JOIN LATERAL (
        SELECT s.id FROM stars s WHERE q3c_join(p.ra, p.dec, s.ra, s.dec, p.r)
        ORDER BY q3c_dist(p.ra, p.dec, s.ra, s.dec) LIMIT 1) n ON true"""
    assert same_rows(both, query, {"HtmScan", "HtmNearest"})
    for centre in ["56, 24", "'NaN', 0"]:
        query = f"SELECT round(q3c_dist(ra, dec, {centre})::numeric, 8) FROM stars"
        query += f" ORDER BY q3c_dist(ra, dec, {centre}) LIMIT 9999"
        assert "HtmNearest" in custom_nodes(both[1], query)
        theirs, ours = ([str(row) for row in conn.execute(query)] for conn in both)
        assert ours == theirs


def test_distances(both):
    moved = "p.ra, p.dec, p.pmra, p.pmdec, nullif(p.id % 3, 2), p.epoch, s.ra, s.dec, s.epoch"
    query = f"""SELECT q3c_dist(p.ra, p.dec, s.ra, s.dec), q3c_sindist(p.ra, p.dec, s.ra, s.dec),
        q3c_dist_pm({moved}), q3c_sindist_pm({moved})
        FROM stars p JOIN stars s ON s.id = p.id + 1
        WHERE p.ra + p.dec + s.ra + s.dec IS NOT NULL ORDER BY p.id"""
    theirs, ours = (conn.execute(query).fetchall() for conn in both)
    assert [[value is None for value in row] for row in ours] == [
        [value is None for value in row] for row in theirs
    ]
    np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), 1e-7, 1e-9)


@pytest.mark.parametrize(
    "call",
    [
        "q3c_radial_query(1, 1, 1, 1, 0)",
        "q3c_radial_query(1, 1, 1, 1, 'NaN')",
        "q3c_radial_query('NaN', 1, 1, 1, 1)",
        "q3c_radial_query(NULL::float8, 1, 1, 1, 1)",
        "q3c_radial_query(1, 1, 1, 91, 1)",
        "q3c_join('NaN', 0, 1, 1, 1)",
        "q3c_join(1, 1, 'NaN'::float8, 1, 1)",
        "q3c_join(1, 1, 1, 1, NULL)",
        "q3c_ellipse_query(0, 0.1, 0, 0, 1, 2, 0)",
        "q3c_ellipse_query(0.001, 0.1, 0, 0, 1, 0, 0)",
        "q3c_ellipse_query(0, 0.1, 0, 0, 0, 1, 0)",
        "q3c_ellipse_query(0, 0.1, 0, 0, 1, NULL, 0)",
        "q3c_poly_query(0, 0, '{-1, -1, 1, -1}'::float8[])",
        "q3c_poly_query(0, 0, '{-1, -1, 1, -1, 0, 1, 5}'::float8[])",
        "q3c_poly_query(0, 0, '{-1, -1, 1, -1, 0, NULL}'::float8[])",
        "q3c_poly_query(0, 0, '{-1, -1, 1, -1, 0, 1, -1, -1}'::float8[])",
        "q3c_poly_query(0, 0, '{1, 1, 1, 1, 1, 1}'::float8[])",
        "q3c_poly_query(0, 0, NULL::float8[])",
        "q3c_join_pm(NULL, 60, 0, 0, 1, 2000, 10, 60, 2001, 5, 1)",
        "q3c_join_pm(10, 60, 0, 0, 1, 2000, 10, 60, 2001, NULL, 1)",
        "q3c_join_pm(10, 60, 0, 0, 1, 2000, 10, 60, 2001, -1, 1)",
        "q3c_join_pm(10, 60, NULL, 9e9, 1, 2000, 10, 60, 2001, 5, 1)",
        "q3c_dist_pm(10, 89.5, 0, 3600000, 1, 2000, 190, 89.5, 2001) < 1e-9",
        "q3c_ang2ipix('NaN'::float8, 0)",
        "q3c_ang2ipix(-10, 5) = q3c_ang2ipix(350, 5)",
        "q3c_pixarea(q3c_ang2ipix(1, 1), 0)",
        "q3c_version()::text LIKE '2.0.%'",
    ],
)
def test_edge_cases(both, call):
    def outcome(conn):
        try:
            return conn.execute(f"SELECT {call}").fetchone()
        except (psycopg.DataError, psycopg.InternalError):
            return "an error"

    assert outcome(both[1]) == outcome(both[0])


@pytest.mark.parametrize(
    ("call", "value"),
    [
        ("q3c_radial_query(1, 1, 1, 1, -1)", False),
        ("q3c_ellipse_query(0, 0.1, 0, 0, 1, -0.5, 0)", True),
        ("q3c_join_pm(10, 60, 0, 0, 1, 2000, NULL, 60, 2001, 5, 1)", None),
        ("q3c_dist_pm(NULL, 60, 0, 0, 1, 2000, 10, 60, 2001)", None),
    ],
)
def test_edge_cases_that_q3c_has_changed(both, call, value):
    """Ours follow 2.0.5, and Debian's Q3C is older."""
    for conn in both if is_recent(both[0]) else both[1:]:
        assert conn.execute(f"SELECT {call}").fetchone() == (value,)


def test_every_public_function_has_the_same_arguments(both):
    arguments = "pg_get_function_arguments(oid)" if is_recent(both[0]) else "proargtypes::text"
    listed = f"""SELECT proname, {arguments}, pg_get_function_result(oid)
        FROM pg_proc WHERE pronamespace = current_schema()::regnamespace
        AND proname ~ '^q3c_' AND proname !~ '_it$|^q3c_sel'"""
    theirs, ours = (set(conn.execute(listed)) for conn in both)
    assert ours >= theirs
    assert len(ours) == 24


def test_the_real_index_is_never_taken_for_ours(both):
    query = "SELECT id FROM {}.stars WHERE q3c_radial_query(ra, dec, 56.75, 24.12, 1) ORDER BY 1"
    assert not custom_nodes(both[1], query.format("theirs"))
    assert both[1].execute(query.format("theirs")).fetchall() == check(
        both[1], query.format("ours")
    )
    (number,) = both[0].execute("SELECT q3c_ang2ipix(10, 20)").fetchone()
    with pytest.raises(psycopg.DataError, match="not a level-20 HTM id"):
        both[1].execute("SELECT q3c_ipix2ang(%s)", [number])


@pytest.fixture
def q3c(db):
    """The catalogues of the other searches, with ours alone."""
    with db.transaction(force_rollback=True):
        db.execute("CREATE EXTENSION htm_q3c")
        yield db


@pytest.mark.parametrize("table", ["stars", "by_expression", "by_real", "parts", "guarded"])
def test_any_id_of_ours_serves(q3c, table):
    for condition in [
        "q3c_radial_query(ra, dec, 0, 90, 1)",
        "q3c_radial_query(ra, dec, 0, 0, 90) AND NOT q3c_join(0, 0, ra, dec, 45)",
        "q3c_ellipse_query(ra, dec, 90, 0, 40, 0.1, 10) OR q3c_dist(ra, dec, 0, 0) <= 1",
        "q3c_radial_query(ra, dec, 0, 0, 180)",
    ]:
        assert check(q3c, f"SELECT id FROM {table} WHERE {condition}")


def test_a_generated_column_of_reals(q3c):
    q3c.execute("""
        CREATE TABLE t (id int, ra real, dec real,
            ipix bigint GENERATED ALWAYS AS (q3c_ang2ipix(ra, dec)) STORED);
        INSERT INTO t SELECT id, ra, dec FROM by_real; CREATE INDEX ON t (ipix)""")
    assert check(q3c, "SELECT id FROM t WHERE q3c_radial_query(ra, dec, 0, 90, 1)")


def test_polygons_past_the_limits_of_q3c(q3c):
    """A regular polygon lies between the circles through its corners and its edges' middles."""
    ras, decs = offset(40, 20, 60, np.arange(500) * 2 * np.pi / 500)
    polygon = f"ARRAY{np.column_stack([ras, decs]).ravel().tolist()}"
    found = set(check(q3c, f"SELECT id FROM stars WHERE q3c_poly_query(ra, dec, {polygon})"))
    inner, outer = (
        set(full_scan(q3c, f"SELECT id FROM stars WHERE htm_in_circle(ra, dec, 40, 20, {radius})"))
        for radius in (59.99, 60)
    )
    assert len(inner) > 500
    assert inner <= found <= outer


def test_a_motion_over_a_pole_is_followed_and_a_short_delta_is_told(q3c):
    query = """SELECT s.id FROM (VALUES (10, 89.99, 72000, 2000), (10, 89.9, 9, 2000))
        p (ra, dec, pm, epoch) JOIN stars s
        ON q3c_join_pm(p.ra, p.dec, p.pm, p.pm, 1, p.epoch, s.ra, s.dec, 2001, {}, 0.02)"""
    warnings = []
    q3c.add_notice_handler(lambda notice: warnings.append(notice.message_primary))
    assert sorted(q3c.execute(query.format(1))) == sorted(full_scan(q3c, query.format(1))) != []
    assert not warnings
    q3c.execute(query.format(0.5))
    assert warnings == ["two epochs are 1 years apart, but max_epoch_delta is 0.5"]


def test_cells_tile_the_sky_and_hold_their_centres(q3c):
    cells = """SELECT DISTINCT q3c_ipixcenter(ra, dec, 28) AS ipix FROM stars WHERE htmid > 0"""
    count, area, are_fixed = q3c.execute(f"""
        SELECT count(*), sum(q3c_pixarea(ipix, 28)),
            bool_and(q3c_ang2ipix((q3c_ipix2ang(ipix))[1], (q3c_ipix2ang(ipix))[2]) = ipix)
        FROM ({cells}) c""").fetchone()
    assert (count, area, are_fixed) == (128, pytest.approx(4 * np.pi, rel=1e-12), True)
