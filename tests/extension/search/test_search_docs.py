"""Every SQL example of the pages on searching and porting runs, and finds something."""

import re
from pathlib import Path

import pytest
from search_catalog import custom_nodes

DOCS = Path(__file__).parents[3] / "docs"
TABLES = """
    CREATE SCHEMA manual;
    SET LOCAL search_path = manual, public;
    CREATE TABLE b AS
        SELECT n AS id, x AS ra, y AS dec, 5 AS pmra, 5 AS pmdec
        FROM (VALUES (56.75, 24.12), (181, 1), (10.68, 41.27), (185, -0.5)) v (x, y),
             generate_series(1, 300) n;
    CREATE INDEX ON b (htm_id(ra, dec));
    CREATE VIEW stars AS TABLE b;
    CREATE TABLE a AS SELECT *, 1e-4 AS error_deg, 2000 AS epoch FROM b WHERE id = 1
        UNION ALL VALUES (0, 0, 0, 0, 0, 0, 2000);
    CREATE TABLE fields AS SELECT htm_circle(181, 1, 1) AS footprint;
    CREATE TABLE PhotoObj AS SELECT id AS objID, ra, dec, 20 AS r, htm_id(ra, dec) AS htmID FROM b;
    CREATE INDEX ON PhotoObj (htm_id(ra, dec));
    CREATE TABLE SpecObj AS SELECT 1 AS bestObjID, 0.1 AS z;
    CREATE TABLE upload AS SELECT id, ra, dec, 0.1 AS radius_arcmin FROM a;
    CREATE TABLE Region AS
        SELECT 1 AS regionid, 'POLYGON' AS type, htm_circle(185, 0, 1) AS regionBinary;
    ANALYZE a, b, fields, PhotoObj, SpecObj, upload, Region;
"""


@pytest.mark.parametrize("page", ["searching.md", "porting.md"])
def test_the_examples(db, page):
    blocks = re.findall(r"```sql\n(.*?)```", (DOCS / page).read_text(), flags=re.DOTALL)
    statements = [text for block in blocks for text in block.split(";\n") if text.strip()]
    assert len(statements) > 10
    with db.transaction(force_rollback=True):
        db.execute(TABLES)
        for statement in statements:
            assert db.execute(statement).fetchall(), statement
            assert page == "porting.md" or custom_nodes(db, statement), statement
