import psycopg
import pytest
from search_catalog import copy_partitioned, copy_with_ids, positions, store_positions

INDEXED_COPIES = """
    CREATE TABLE by_expression AS SELECT * FROM source;
    CREATE INDEX ON by_expression (dbo.fHtmEq(ra, dec));

    CREATE TABLE by_generated (
        LIKE source, htmid bigint GENERATED ALWAYS AS (htm_id(ra, dec, 20)) STORED);
    INSERT INTO by_generated SELECT * FROM source;
    CREATE INDEX ON by_generated (htmid, mag) INCLUDE (name);

    CREATE TABLE by_real AS SELECT id, ra::real, dec::real, mag FROM source;
    CREATE INDEX ON by_real (htm_id(ra, dec));

    CREATE TABLE by_numeric AS SELECT id, ra::numeric, dec::numeric, mag FROM source;
    ALTER TABLE by_numeric ADD htmid bigint;
    UPDATE by_numeric SET htmid = htm_id(ra, dec);
    ALTER TABLE by_numeric ADD CHECK (htm_id(ra, dec) IS NOT DISTINCT FROM htmid);
    CREATE INDEX ON by_numeric (htmid);

    CREATE TABLE by_descending AS SELECT * FROM source;
    CREATE INDEX ON by_descending (htm_id(ra, dec) DESC);

    CREATE TABLE by_brin AS SELECT * FROM source ORDER BY htm_id(ra, dec);
    CREATE INDEX ON by_brin USING brin (htm_id(ra, dec)) WITH (pages_per_range = 1);

    CREATE TABLE legacy AS SELECT *, htm_id(ra, dec) AS htmid FROM source;
    CREATE INDEX ON legacy (htmid);

    CREATE TABLE nested_parts (LIKE source) PARTITION BY RANGE (mag);
    CREATE TABLE bright_parts PARTITION OF nested_parts FOR VALUES FROM (0) TO (9)
        PARTITION BY RANGE (htm_id(ra, dec));
    CREATE TABLE faint_parts PARTITION OF nested_parts DEFAULT PARTITION BY RANGE (htm_id(ra, dec));
    DO $$ DECLARE parent text; BEGIN
    FOREACH parent IN ARRAY '{bright_parts,faint_parts}'::text[] LOOP
        EXECUTE format('CREATE TABLE %s_none PARTITION OF %1$s DEFAULT', parent);
        FOR face IN 8..15 LOOP
            EXECUTE format('CREATE TABLE %s_%s PARTITION OF %1$s FOR VALUES FROM (%3$s) TO (%4$s)',
                parent, face, face::bigint << 40, (face + 1)::bigint << 40);
        END LOOP;
    END LOOP; END $$;
    INSERT INTO nested_parts TABLE source;
    CREATE INDEX ON nested_parts (htm_id(ra, dec));

    CREATE VIEW united_parts AS SELECT id, ra, dec, mag FROM parts
        UNION ALL SELECT -id, ra, dec, mag FROM bright_parts;
    CREATE VIEW guarded WITH (security_barrier) AS
        SELECT id, ra, dec, mag FROM stars WHERE mag < 18;
    CREATE VIEW guarded_parts WITH (security_barrier) AS SELECT * FROM parts WHERE mag < 18;
    ALTER TABLE probes SET (parallel_workers = 2);
    ANALYZE;
"""


@pytest.fixture(scope="session")
def search_dsn(new_database):
    """A database with one catalogue, `source`, indexed in each way, and a smaller one, `probes`."""
    with new_database() as dsn:
        with psycopg.connect(dsn, autocommit=True) as conn:
            store_positions(conn, "source", positions(seed=1, uniform=2000, per_place=100))
            store_positions(conn, "probes", positions(seed=1, uniform=60, per_place=2)[:200])
            copy_with_ids(conn, "stars")
            copy_partitioned(conn, "parts")
            conn.execute(INDEXED_COPIES)
        yield dsn


@pytest.fixture
def db(search_dsn):
    """A new connection to it, which prefers any index to reading a table of so few pages."""
    options = "-c enable_seqscan=off -c jit=off"
    with psycopg.connect(search_dsn, autocommit=True, options=options) as conn:
        yield conn
