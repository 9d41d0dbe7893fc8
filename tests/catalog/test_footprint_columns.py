"""Indexing a table's own column of footprints, with astropy's separations for the truth."""

import csv
import io
import threading
import time

import numpy as np
import psycopg
import pytest
from astropy.coordinates import SkyCoord

from htmcore.catalog.footprints import index_footprints
from htmcore.errors import CatalogError

CIRCLES = """(SELECT i AS id, (i * 0.618034 % 1 * 20 + 350) % 360 AS ra,
    i * 0.414214 % 1 * 20 - 10 AS dec, 0.25 + i % 4 * 0.25 AS r
    FROM generate_series(1, 2000) i) circles"""
STCS = "format('Circle ICRS %s %s %s', ra, dec, r)"
BAD_TEXTS = [
    "Polygon ICRS 1 2 3",
    "Circle ICRS 10 95 1",
    "Circle ICRS NaN 0 1",
    "Polygon 0 0 1 1 1 0 0 1 0 0 180 0",
    "N/A",
    "é" * 300,
    "x" + "é" * 300,
    "Not (" * 200,
    "{(1d, 2d)}",
]


@pytest.fixture
def db(dsn):
    with psycopg.connect(dsn, autocommit=True) as conn:
        yield conn


def holding(conn, ra, dec):
    ids, *place, radius = np.array(conn.execute(f"SELECT * FROM {CIRCLES}").fetchall(), float).T
    apart = SkyCoord(*place, unit="deg").separation(SkyCoord(ra, dec, unit="deg")).deg
    return sorted(ids[apart <= radius])


def indexed_ids(conn, table, expression, ra, dec):
    query = f"SELECT id FROM {table} WHERE htm_in_region({ra}, {dec}, {expression}) ORDER BY id"
    plan = str(conn.execute("EXPLAIN " + query).fetchall())
    assert "Index Cond" in plan and "Seq Scan" not in plan
    return [id for (id,) in conn.execute(query)]


def validity(conn):
    query = """SELECT indrelid::regclass::text, indisvalid FROM pg_index
        JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = relam
        WHERE amname = 'gist'"""
    return sorted(conn.execute(query))


def test_every_form_of_column_is_indexed_once(db, dsn):
    db.execute(f"""
        CREATE DOMAIN stcs AS varchar(200);
        CREATE TABLE "Obs%s" AS SELECT id, {STCS} AS s_region, {STCS}::stcs AS "In %s 'it'",
            {STCS}::char(90) AS padded, concat_ws(' ', ra, dec, r)::varchar AS bare,
            ARRAY[ra, dec, r]::float8[] AS doubles, ARRAY[ra, dec, r]::real[] AS singles,
            htm_circle(ra, dec, r) AS region
        FROM {CIRCLES}""")
    expected = holding(db, 0.1, 3)
    assert len(expected) > 3
    for column in ("s_region", "In %s 'it'", "padded", "bare", "doubles", "singles", "region"):
        first, again = (index_footprints("Obs%s", column, dsn=dsn) for _ in range(2))
        assert (first.indexes_built, again.indexes_built, first.unreadable) == (1, 0, ())
        assert indexed_ids(db, '"Obs%s"', first.expression, 0.1, 3) == expected


def test_bad_values_are_listed_and_stop_nothing_and_never_vanish(db, dsn, cli):
    db.execute(f"""
        CREATE TABLE obs AS SELECT id, {STCS} AS s_region FROM {CIRCLES};
        ALTER TABLE obs ADD PRIMARY KEY (id);
        INSERT INTO obs VALUES (3001, NULL), (3002, ''), (3003, E' \\n'), (3004, 'AllSky');
        CREATE TABLE history (LIKE obs, at timestamptz);
        CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO history SELECT NEW.*, now(); RETURN NEW; END';
        CREATE TRIGGER audit AFTER INSERT ON obs FOR EACH ROW EXECUTE FUNCTION audit()""")
    insert = "INSERT INTO obs SELECT %s + n, s FROM unnest(%s::text[]) WITH ORDINALITY t (s, n)"
    db.execute(insert, [4000, BAD_TEXTS])
    report = index_footprints("obs", dsn=dsn)
    assert [each.value for each in report.unreadable] == [text[:200] for text in BAD_TEXTS]
    for each, text in zip(report.unreadable, BAD_TEXTS, strict=True):
        where = f"FROM {each.table} WHERE {each.row}"
        assert db.execute(f"SELECT s_region {where}").fetchall() == [(text,)]
        with pytest.raises(psycopg.DataError, match="cannot read the footprint") as refusal:
            db.execute(f"SELECT htm_from_footprint(s_region) {where}")
        assert each.error in str(refusal.value) and text[:20] in str(refusal.value)

    db.execute(insert, [5000, ["Circle ICRS 100 50 1", "later junk"]])
    db.execute("UPDATE obs SET s_region = 'Circle ICRS 100 50 2' WHERE id = 1")
    db.execute("UPDATE obs SET s_region = NULL WHERE id > 4001 AND id < 5000")
    assert indexed_ids(db, "obs", report.expression, 100, 50) == [1, 3004, 4001, 5001, 5002]
    code, out, err = cli("footprint", "index", "obs", "--dsn", dsn, "--output-format", "csv")
    assert code == 0 and "already indexed" in err and "2 values are unreadable" in err
    assert [row["row"] for row in csv.DictReader(io.StringIO(out))] == [
        "id = '4001'",
        "id = '5002'",
    ]


def test_arrays_are_never_misread(db, dsn):
    bad = ["{1,NULL,2,3}", "{{1,2},{3,4}}", "{1}", "{1,2,3,4,5}", "{NaN,NaN,NaN}", "{10,100}"]
    good = ["{}", "{1,2}", "[5:7]={1,2,3}", "{-Infinity,Infinity,0,5}", "{0,0,2,0,1,3}"]
    db.execute("CREATE TABLE obs AS SELECT unnest(%s::text[])::float8[] AS s_region", [bad + good])
    report = index_footprints("obs", dsn=dsn)
    assert [each.value for each in report.unreadable] == bad
    assert report.unreadable[1].row == "ctid = '(0,2)'"
    query = "SELECT htm_in_region(1, 2, htm_from_footprint(s_region)) FROM (TABLE obs OFFSET 6) t"
    assert [holds for (holds,) in db.execute(query)] == [None, True, True, True, True]


def test_no_setting_changes_what_is_indexed(conn):
    circles = " ".join(f"Circle {i * 0.1} 0 0.06" for i in range(3000))
    conn.execute("SET htm.memory_limit = '1MB'; SET extra_float_digits = -14")
    with pytest.raises(psycopg.errors.ProgramLimitExceeded):
        conn.execute("SELECT htm_from_stcs(%s)", [circles])
    query = """SELECT htm_footprint_error(%s::text),
        htm_footprint('{10.123456789012345,20,1}'::float8[])
            = htm_circle(10.123456789012345, 20, 1)"""
    assert conn.execute(query, [circles]).fetchone() == (None, True)


def test_partitions_now_and_later(db, dsn):
    db.execute(f"""
        CREATE SCHEMA other;
        CREATE TABLE obs (id int, s_region text) PARTITION BY RANGE (id);
        CREATE TABLE other.low (s_region text, id int);
        ALTER TABLE obs ATTACH PARTITION other.low FOR VALUES FROM (0) TO (700);
        CREATE TABLE high PARTITION OF obs FOR VALUES FROM (700) TO (3000) PARTITION BY HASH (id);
        CREATE TABLE even PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE odd PARTITION OF high FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO obs SELECT id, {STCS} FROM {CIRCLES} UNION ALL SELECT 0, 'junk';
        CREATE INDEX begun ON ONLY high USING gist (htm_footprint(s_region));
        CREATE INDEX begun_even ON even USING gist (htm_footprint(s_region));
        ALTER INDEX begun ATTACH PARTITION begun_even""")
    report = index_footprints("obs", dsn=dsn, jobs=2)
    assert (report.indexes_built, [each.table for each in report.unreadable]) == (2, ["other.low"])
    assert indexed_ids(db, "obs", report.expression, 359, -4) == [0, *holding(db, 359, -4)]
    db.execute("CREATE TABLE later PARTITION OF obs DEFAULT")
    assert validity(db) == [(t, True) for t in ("even", "high", "later", "obs", "odd", "other.low")]


def test_writes_go_on_and_a_stopped_job_resumes(db, dsn):
    db.execute(f"CREATE TABLE obs AS SELECT id, {STCS} AS s_region FROM {CIRCLES}")
    failures = []

    def job():
        try:
            index_footprints("obs", dsn=dsn)
        except Exception as error:
            failures.append(error)

    builder = """SELECT pid FROM pg_stat_activity WHERE datname = current_database()
        AND query LIKE 'CREATE INDEX%' AND wait_event = 'virtualxid'"""
    with psycopg.connect(dsn) as writer:
        writer.execute("INSERT INTO obs VALUES (3001, 'Circle 100 50 1')")
        (thread := threading.Thread(target=job)).start()
        while not (found := db.execute(builder).fetchone()):
            assert thread.is_alive()
            time.sleep(0.01)
        db.execute("SET lock_timeout = '10s'; INSERT INTO obs VALUES (3002, 'Circle 100 50 1')")
        db.execute("SELECT pg_cancel_backend(%s)", found)
        thread.join()
    assert len(failures) == 1 and validity(db) == [("obs", False)]
    report = index_footprints("obs", dsn=dsn)
    assert validity(db) == [("obs", True)]
    assert indexed_ids(db, "obs", report.expression, 100, 50) == [3001, 3002]


def test_what_cannot_be_indexed_is_refused_by_name(db, dsn):
    db.execute("CREATE TABLE obs (id int, s_region text); CREATE VIEW seen AS TABLE obs")
    for table, column, message in [
        ("seen", "s_region", "is a view"),
        ("obs", "id", "is integer; footprints are"),
        ("obs", "nothing", "has no column"),
    ]:
        with pytest.raises(CatalogError, match=message):
            index_footprints(table, column, dsn=dsn)
    with pytest.raises(psycopg.DataError, match="type integer is not a footprint"):
        db.execute("SELECT htm_footprint(1)")
    assert validity(db) == []


def test_pgsphere_columns_give_pgspheres_rows_whatever_its_output_mode(new_peer_database):
    def corner(east, north):
        return f"spoint(radians(ra + {east} * r), radians(dec + {north} * r))"

    with new_peer_database() as dsn, psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute(f"""
            CREATE EXTENSION pg_sphere; CREATE EXTENSION htm;
            CREATE TABLE obs AS SELECT id, scircle({corner(0, 0)}, radians(r)) AS round,
                sbox({corner(-1, -1)}, {corner(1, 1)}) AS square, {corner(0, 0)} AS spot,
                format('{{%s,%s,%s}}', {corner(-1, -1)}, {corner(1, -1)}, {corner(0, 2)})
                    ::spoly AS poly
            FROM {CIRCLES};
            SELECT set_sphere_output('DEG'), set_sphere_output_precision(2)""")
        for column in ("round", "square", "poly"):
            report = index_footprints("obs", column, dsn=dsn)
            assert report.unreadable == ()
            for ra, dec in [(0.1, 3), (355, -7)]:
                point = f"spoint(radians({ra}), radians({dec}))"
                theirs = conn.execute(f"SELECT id FROM obs WHERE {point} @ {column} ORDER BY id")
                ours = indexed_ids(conn, "obs", report.expression, ra, dec)
                assert ours == [id for (id,) in theirs] != []
        held = "htm_in_region(degrees(long(spot)), degrees(lat(spot)), htm_from_footprint(spot))"
        assert conn.execute(f"SELECT bool_and({held}) FROM obs").fetchone() == (True,)
