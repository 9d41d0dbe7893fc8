"""What a user makes with the package's jobs, and the answers that it gives.

Release 0.1.0 runs this file too, so it uses only that release's public names.
"""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import sample_archive
from psycopg import sql

from htmcore import Mask, Region, catalog, htm_id, server
from htmcore.catalog import footprints
from htmcore.catalog.connection import connect, extension_schema

ROWS = 6000
FIELD = Region.polygon([350, 20, 20, 5, 350], [-10, -10, 20, 0, 20]) - Region.circle(0, -3, 4)
_CONE = "htm_in_circle(ra, dec, 10, 0, 12)"
_PAIR = "htm_in_circle(s.ra, s.dec, t.ra, t.dec, 1.5)"

# Each query, and a word that its plan must hold.
_QUERIES = {
    f"SELECT objid FROM stars WHERE {_CONE}": "Htm",
    f"SELECT objid FROM sharded WHERE {_CONE}": "Htm",
    f"SELECT objid FROM by_index WHERE {_CONE}": "Htm",
    "SELECT objid FROM stars WHERE htm_in_ellipse(ra, dec, 0, 80, 20, 9, 30)": "Htm",
    f"SELECT t.objid, s.objid FROM targets t JOIN stars s ON {_PAIR}": "Htm",
    "SELECT objid FROM stars ORDER BY htm_distance(ra, dec, 359.9, -45) LIMIT 9": "Htm",
    """SELECT objid FROM fields f JOIN stars s ON htm_in_region(s.ra, s.dec, f.region)
        WHERE f.id = 1""": "Htm",
    "SELECT id FROM fields WHERE region && htm_circle(10, 0, 30)": "fields_region",
    "SELECT id, htm_area(region)::numeric(14, 8) FROM fields": "",
    """SELECT objid, htm_mask_polygon(ra, dec, mask), htm_mask_weight(ra, dec, mask)
        FROM stars, masks""": "",
    "SELECT objid, htmid, distance::numeric(12, 6) FROM dbo.fGetNearbyObjEq(10, 0, 600)": "",
    "SELECT objid FROM dbo.fGetNearestObjEq(200, 50, 600)": "",
    "SELECT objid FROM dbo.fGetObjFromRectEq(10, 10, 30, 30)": "",
    "SELECT regionid FROM dbo.fPolygonsContainingPointEq(10, 0, 900) AS found (regionid)": "",
    """SELECT objid FROM stars JOIN dbo.fHtmCoverCircleEq(10, 0, 600) c
        ON htmid BETWEEN c.htmidstart AND c.htmidend
        WHERE dbo.fDistanceEq(ra, dec, 10, 0) < 600""": "",
}


def _session(dsn):
    conn = connect(dsn)
    path = sql.SQL("SET search_path = public, {}; SET enable_seqscan = off")
    conn.execute(path.format(sql.Identifier(extension_schema(conn))))
    return conn


class _Stop(Exception):
    pass


def _stop_half_way(stage, done, total):
    if stage == "setting ids" and done >= total // 2:
        raise _Stop


def store(dsn):
    number = np.arange(ROWS)
    ra, dec = number * 137.50776405 % 360, np.degrees(np.arcsin(number * 0.7548776662 % 2 - 1))
    catalog.load(pa.table({"objid": number, "ra": ra, "dec": dec}), "stars", dsn=dsn)
    catalog.shard("stars", dsn=dsn, shards=4, into="sharded")
    circles = [Region.circle(ra[i], dec[i], 1 + i % 13) for i in range(200)]
    mask = Mask([FIELD, *circles[:30]], weights=np.linspace(0.1, 1, 31))
    with _session(dsn) as conn:
        named = [(f"field {i}", region) for i, region in enumerate([FIELD, *circles])]
        footprints.add_footprints(conn, named, table="fields")
        conn.execute("CREATE TABLE masks (mask htm_mask)")
        conn.execute("INSERT INTO masks VALUES (htm_from_mangle(%s))", [mask.to_string()])
        conn.execute("""
            CREATE TABLE targets AS SELECT objid, ra, dec * 0.99 AS dec FROM stars WHERE objid < 99;
            CREATE TABLE by_index AS SELECT objid, ra, dec FROM stars;
            CREATE TABLE unfinished AS SELECT objid, ra, dec, repeat('x', 120) AS note FROM stars;
            SELECT htm_skyserver_bind('stars');
            SELECT htm_skyserver_bind_regions('fields');
            ANALYZE;
        """)
    catalog.backfill("by_index", dsn=dsn, mode="index")
    with suppress(_Stop):
        catalog.backfill("unfinished", dsn=dsn, jobs=1, batch_rows=100, progress=_stop_half_way)


def _rows(result, *columns):
    return sorted(zip(*result.to_arrow().select(columns).to_pydict().values(), strict=True))


def answers(dsn):
    """Each answer by its question. None is empty, and each search must use its index."""
    found = {}
    with _session(dsn) as conn:
        for query, word in _QUERIES.items():
            plan = str(conn.execute(f"EXPLAIN {query}").fetchall())
            assert word in plan, f"{query}: {plan}"
            found[query] = sorted(conn.execute(query))
        for table in ("stars", "sharded", "masks", "fields"):
            found[table] = sorted(conn.execute(f"SELECT whole::text FROM {table} whole"))
        at = footprints.find_footprints_at(conn, 15, 0, table="fields")
        found["footprints at"] = [(each.id, each.name) for each in at]
        found["footprint"] = footprints.footprint_region(conn, 1, table="fields").to_bytes()
    for table in ("stars", "sharded"):
        found[f"search {table}"] = _rows(catalog.search(table, FIELD, dsn=dsn), "objid", "htmid")
        pairs = catalog.match("targets", table, "90arcmin", dsn=dsn, best=True).to_arrow()
        found[f"match {table}"] = sorted(
            [round(value, 5) for value in row.values()] for row in pairs.to_pylist()
        )
        found[f"match {table}, columns"] = pairs.column_names
    cone = "CONTAINS(POINT('ICRS', ra, dec), CIRCLE('ICRS', 10, 0, 12))"
    adql = catalog.query_adql(f"SELECT objid FROM stars WHERE 1 = {cone}", dsn=dsn)
    found["adql"] = _rows(adql, "objid")
    assert all(found.values()), [question for question, answer in found.items() if not answer]
    return found


def assert_the_backfill_resumes(dsn):
    with _session(dsn) as conn:
        (missing,) = conn.execute("SELECT count(*) FROM unfinished WHERE htmid IS NULL").fetchone()
        assert 0.2 * ROWS < missing < 0.8 * ROWS, missing
        assert catalog.backfill("unfinished", dsn=dsn).rows_updated == missing
        ra, dec, ids = np.array(conn.execute("SELECT ra, dec, htmid FROM unfinished").fetchall()).T
        assert len(ids) == ROWS
        assert (htm_id(ra, dec) == ids).all()
        search = f"SELECT objid FROM unfinished WHERE {_CONE}"
        assert "Htm" in str(conn.execute(f"EXPLAIN {search}").fetchall())
        in_stars = conn.execute(f"SELECT objid FROM stars WHERE {_CONE}")
        assert sorted(conn.execute(search)) == sorted(in_stars)


def assert_new_rows_are_found(dsn):
    row = pa.table({"objid": [-1], "ra": [123.4], "dec": [-56.7]})
    for table in ("stars", "sharded"):
        catalog.load(row, table, dsn=dsn, if_exists="append")
        with _session(dsn) as conn:
            conn.execute(f"INSERT INTO {table} (objid, ra, dec) VALUES (-2, 123.4, -56.7)")
        found = catalog.search(table, Region.circle(123.4, -56.7, 1e-4), dsn=dsn)
        assert _rows(found, "objid") == [(-2,), (-1,)]


def store_with_the_archive(dsn):
    sample_archive.create(dsn)
    store(dsn)
    return answers(dsn)


def store_in_the_embedded_server():
    store(server.start())
    return answers(None)


def start_the_embedded_server():
    server.start()
