"""Sharding into partitions on one server."""

import numpy as np
import psycopg
import pyarrow as pa
import pytest
from match_truth import stars, store, vectors

import htmcore
from htmcore import catalog
from htmcore.catalog._match.margin import ids_near
from htmcore.catalog.connection import connect
from htmcore.errors import CatalogError, InvalidValueError

STARS = stars(2002, 1)


@pytest.fixture
def db(dsn):
    with connect(dsn) as conn:
        store(dsn, "stars", STARS)
        yield conn


def value(conn, query):
    return conn.execute(query).fetchone()[0]


def test_equal_counts_in_id_order(db, dsn, cli):
    done = cli("shard", "stars", "--shards", 4, "--dsn", dsn)
    assert "stars_unsharded is unchanged" in done.err
    counts = "SELECT count(*) FROM stars GROUP BY tableoid ORDER BY min(htmid)"
    assert db.execute(counts).fetchall() == [(500,)] * 4 + [(2,)]
    assert value(db, "SELECT count(*) FROM (TABLE stars INTERSECT TABLE stars_unsharded) q") == 2002
    unordered = """SELECT count(*) FROM (SELECT htmid < lag(htmid) OVER
                   (PARTITION BY tableoid ORDER BY ctid) AS fell FROM stars) q WHERE fell"""
    assert value(db, unordered) == 0
    assert "CREATE" not in catalog.backfill("stars", dsn=dsn, dry_run=True).sql
    assert catalog.backfill("stars", dsn=dsn, mode="rewrite").rows_without_position == 2


def test_keeps_the_definition_and_takes_rows_without_ids(db, dsn):
    name = '"odd ""t""; %s"'
    db.execute(f"""
        CREATE TABLE {name} (
            id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n serial, "r; %s" real, "d'" real,
            mag real DEFAULT 9 CHECK (mag < 30), flux real GENERATED ALWAYS AS (-mag) STORED);
        INSERT INTO {name} ("r; %s", "d'") SELECT ra, dec FROM stars LIMIT 100;
        CREATE INDEX ON {name} (mag) WHERE mag < 5;
        GRANT SELECT, UPDATE (mag) ON {name} TO pg_monitor;
        COMMENT ON TABLE {name} IS 'Odd';
    """)
    with pytest.warns(UserWarning, match="within each shard"):
        report = catalog.shard(name, dsn=dsn, shards=2, ra="r; %s", dec="d'")
    db.execute(f"DROP TABLE {report.original}")
    db.execute(f"""INSERT INTO {name} ("r; %s", "d'") VALUES (10, 20)""")
    assert db.execute(f"SELECT id, n, flux, htmid FROM {name} WHERE id > 100").fetchall() == [
        (101, 101, -9, htmcore.htm_id(10.0, 20.0))
    ]
    with pytest.raises(psycopg.errors.CheckViolation):
        db.execute(f"UPDATE {name} SET mag = 31")
    assert value(db, f"SELECT has_column_privilege('pg_monitor', '{name}', 'mag', 'UPDATE')")
    assert not value(db, f"SELECT has_table_privilege('pg_monitor', '{name}', 'UPDATE')")
    assert value(db, f"SELECT obj_description('{name}'::regclass)") == "Odd"
    indexes = "SELECT count(*) FROM pg_index WHERE indrelid = %s::regclass"
    assert db.execute(indexes, [report.shards[0].table]).fetchone() == (3,)


def test_generated_ids_and_sharding_again(db, dsn):
    db.execute("""
        CREATE TABLE t (ra float8, dec float8,
                        h bigint GENERATED ALWAYS AS (htm_id(ra, dec)) STORED);
        INSERT INTO t SELECT ra, dec FROM stars;
    """)
    catalog.shard("t", dsn=dsn, shards=2)
    db.execute("DROP TABLE t_unsharded")
    assert [part.rows for part in catalog.shard("t", dsn=dsn, shards=5).shards] == [400] * 5 + [2]


def test_load_appends_and_replaces(db, dsn):
    catalog.shard("stars", dsn=dsn, shards=3, into="big", empty=True)
    assert value(db, "SELECT count(*) FROM big") == 0
    for if_exists, rows in (("append", 2002), ("append", 4004), ("replace", 2002)):
        catalog.load(STARS, "big", dsn=dsn, if_exists=if_exists)
        assert db.execute("SELECT count(*), count(DISTINCT id) FROM big").fetchone() == (rows, 2002)
    assert value(db, r"SELECT count(*) FROM pg_class WHERE relname LIKE '\_htm%'") == 0


def test_a_load_never_goes_to_shards_that_were_retired_meanwhile(db, dsn, tmp_path):
    catalog.shard("stars", dsn=dsn, shards=2, into="big")
    (path := tmp_path / "one.csv").write_text("id,ra,dec\n0,1,2\n")

    def shard_again(*_):
        if not value(db, "SELECT to_regclass('big_unsharded')"):
            catalog.shard("big", dsn=dsn, shards=3)

    with pytest.raises(CatalogError, match="was replaced during this load"):
        catalog.load(path, "big", dsn=dsn, if_exists="replace", progress=shard_again)
    assert value(db, "SELECT count(*) FROM big_unsharded") == 2002


def test_load_places_rows_by_their_rounded_position(db, dsn):
    db.execute(
        "CREATE TABLE t AS SELECT id, ra::numeric(4, 0), dec::numeric(3, 0) FROM stars LIMIT 0"
    )
    catalog.shard("t", dsn=dsn, like=catalog.shard("stars", dsn=dsn, shards=4).table)
    catalog.load(STARS.slice(0, 2000), "t", dsn=dsn, if_exists="append")
    assert catalog.verify_ids("t", dsn=dsn) == catalog.IdCounts(2000, 0, 0, 0, 0)


def test_bad_requests_change_nothing(db, dsn):
    store(dsn, "alike", pa.table({"ra": [1.0] * 9, "dec": [2.0] * 9}))
    db.execute("CREATE VIEW north AS TABLE stars; CREATE TABLE legacy AS TABLE stars")
    tables = value(db, "SELECT count(*) FROM pg_class")
    for table, options, message in [
        ("alike", {}, "pass shards=, servers= or like="),
        ("alike", {"shards": 0}, "from 1 to 1000"),
        ("alike", {"shards": 3}, "too few different positions"),
        ("alike", {"shards": 2, "empty": True}, "into="),
        ("alike", {"like": "stars"}, "not sharded"),
        ("alike", {"servers": ["elsewhere"]}, "neither a foreign server"),
        ("alike", {"shards": 2, "into": "stars"}, "already exists"),
        ("stars", {"shards": 2}, "view north.*into="),
        ("north", {"shards": 2}, "not a table"),
        ("legacy", {"shards": 2}, "backfill it first"),
    ]:
        with pytest.raises((CatalogError, InvalidValueError), match=message):
            catalog.shard(table, dsn=dsn, **options)
    assert value(db, "SELECT count(*) FROM pg_class") == tables


@pytest.mark.parametrize("radius_deg", [0, 1 / 3600, 0.1, 5, 89])
def test_margin_holds_every_position_within_the_radius(radius_deg):
    rng = np.random.default_rng(3)
    for width in (1, 1 << 21, 1 << 33, 3 << 40):
        first = int(rng.integers(8 << 40, (16 << 40) - width))
        near = ids_near(range(first, first + width), radius_deg, rows=10**7)
        # Corners of trixels of all sizes, which is where the range's boundary runs.
        shifts = 2 * rng.integers(0, 20, 20_000)
        inside = np.clip(
            rng.integers(first, first + width, 20_000) >> shifts << shifts, first, None
        )
        points = vectors(*htmcore.mesh.trixel_corners(inside)).reshape(-1, 3)
        aside = np.cross(points, rng.normal(size=points.shape))
        aside /= np.linalg.norm(aside, axis=1, keepdims=True)
        x, y, z = (points + np.tan(np.radians(radius_deg)) * aside).T
        ids = htmcore.htm_id(
            np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
        )
        ends = [end for each in near for end in (each.start, each.stop)]
        assert np.all(np.searchsorted(ends, ids, side="right") % 2 == 1)
        if width == 3 << 40 and radius_deg < 0.01:
            assert sum(map(len, near)) < 1.01 * width
