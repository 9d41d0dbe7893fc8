"""Counting the ids that are right, missing, wrong, or an older program's neighbour."""

import pytest
from backfill_support import IMPOSSIBLE, make_stars

from htmcore import catalog
from htmcore.catalog.connection import connect
from htmcore.errors import CatalogError


def test_counts_each_kind(dsn, cli):
    with connect(dsn) as conn:
        make_stars(conn, 1000)
        conn.execute(f"""
            ALTER TABLE stars ADD "htmID" bigint;
            UPDATE stars SET "htmID" = htm_id(ra, dec) WHERE id > 10;
            INSERT INTO stars (ra, dec) VALUES {IMPOSSIBLE};
            -- On the equator, which is an edge: one of each two ids is the neighbour's.
            INSERT INTO stars SELECT 0, ra, 0, htm_id(ra, side)
                FROM unnest('{{10.1, 100.2, 200.3}}'::float8[]) ra,
                     unnest('{{1e-10, -1e-10}}'::float8[]) side;
            INSERT INTO stars VALUES
                (0, 10, 20, htm_id(10, 20.0003)), (0, 10, 20, htm_id(10, 20, 19)),
                (0, 10, 20, -1), (0, -9999, -9999, htm_id(10, 20));
        """)
    assert catalog.verify_ids("stars", dsn=dsn, jobs=2) == catalog.IdCounts(
        right=993, without_position=6, missing=10, neighbour=3, wrong=4
    )
    failed = cli("backfill", "stars", "--verify", "--dsn", dsn)
    assert failed.code == 1
    assert ["neighbour", "3"] in [line.split() for line in failed.out.splitlines()]

    catalog.backfill("stars", dsn=dsn)
    assert catalog.verify_ids("stars", dsn=dsn) == catalog.IdCounts(1009, 7, 0, 0, 0)
    assert cli("backfill", "stars", "--verify", "--dsn", dsn).code == 0


def test_needs_an_id_column(dsn):
    with connect(dsn) as conn:
        make_stars(conn, 1)
    with pytest.raises(CatalogError, match="no column 'htmid'"):
        catalog.verify_ids("stars", dsn=dsn)
