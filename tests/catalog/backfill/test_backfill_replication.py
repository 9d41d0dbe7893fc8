"""Backfills under a real publication and subscription, between two databases of one server."""

import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from backfill_support import add_stars, assert_ids_right, value
from psycopg import sql

from htmcore import catalog
from htmcore.errors import CatalogError
from tools.postgres import ScratchCluster

SETTINGS = {"wal_level": "logical", "wal_retrieve_retry_interval": "20ms", "autovacuum": "off"}
ROWS = "SELECT id, ra, dec FROM stars ORDER BY id"


@pytest.fixture(scope="module")
def link(installation):
    with ScratchCluster(installation, SETTINGS) as cluster, ExitStack() as stack:
        source = stack.enter_context(cluster.connect())
        source.execute("CREATE DATABASE copy")
        copy = stack.enter_context(cluster.connect("copy"))
        for conn in (source, copy):
            conn.execute("CREATE EXTENSION htm; CREATE TABLE beats (n serial)")
        source.execute("CREATE PUBLICATION everything FOR ALL TABLES")
        source.execute("SELECT pg_create_logical_replication_slot('mirror', 'pgoutput')")
        subscribe = """CREATE SUBSCRIPTION mirror CONNECTION {} PUBLICATION everything
                       WITH (create_slot = false, copy_data = false)"""
        copy.execute(sql.SQL(subscribe).format(cluster.dsn()))
        yield SimpleNamespace(
            source=source, copy=copy, publisher=cluster.dsn(), subscriber=cluster.dsn("copy")
        )


def catch_up(link):
    beat = value(link.source, "INSERT INTO beats DEFAULT VALUES RETURNING n")
    deadline = time.monotonic() + 120
    while value(link.copy, "SELECT max(n) FROM beats") != beat:
        assert time.monotonic() < deadline, "the subscriber has stopped"
        time.sleep(0.01)


def replicate_stars(link, identity, key=""):
    catch_up(link)
    for conn in (link.source, link.copy):
        conn.execute(f"""
            DROP TABLE IF EXISTS stars; CREATE TABLE stars (id bigint {key}, ra float8, dec float8);
            ALTER TABLE stars REPLICA IDENTITY {identity};
        """)
    link.copy.execute("ALTER SUBSCRIPTION mirror REFRESH PUBLICATION WITH (copy_data = false)")
    catch_up(link)
    add_stars(link.source, "stars", 200)


def write(link):
    link.source.execute("""
        INSERT INTO stars (id, ra, dec) SELECT max(id) + 1, 10, 20 FROM stars;
        UPDATE stars SET dec = -dec WHERE id % 9 = 0;
        UPDATE stars SET ra = ra / 2 WHERE id % 18 = 0;
        DELETE FROM stars WHERE id = (SELECT min(id) FROM stars);
    """)


def assert_in_step(link):
    write(link)
    catch_up(link)
    assert link.copy.execute(ROWS).fetchall() == link.source.execute(ROWS).fetchall()


def assert_refused(link, dsn, message, **options):
    with pytest.raises(CatalogError, match=message):
        catalog.backfill("stars", dsn=dsn, force=True, **options)
    assert_in_step(link)


@pytest.mark.parametrize(
    ("identity", "mode"), [("DEFAULT", "online"), ("DEFAULT", "rewrite"), ("FULL", "online")]
)
def test_with_a_key_the_subscriber_goes_first(link, identity, mode):
    replicate_stars(link, identity, "PRIMARY KEY")
    assert_refused(link, link.publisher, "everything would send.*mirror", mode=mode)
    catalog.backfill("stars", dsn=link.subscriber, mode=mode)
    assert_in_step(link)
    catalog.backfill("stars", dsn=link.publisher, mode=mode, subscribers_ready=True)
    assert_in_step(link)
    assert assert_ids_right(link.source) == assert_ids_right(link.copy) == 200

    with pytest.raises(CatalogError, match="subscription mirror stops"):
        catalog.undo_backfill("stars", dsn=link.subscriber)
    catalog.undo_backfill("stars", dsn=link.publisher, force=identity == "FULL")
    assert_in_step(link)
    catalog.undo_backfill("stars", dsn=link.subscriber, force=True)
    assert_in_step(link)


def test_without_a_key_the_ids_come_from_the_publisher(link):
    replicate_stars(link, "FULL")
    for mode in ("online", "rewrite"):
        assert_refused(link, link.subscriber, "mirror .* ADD COLUMN", mode=mode)
    link.copy.execute("ALTER TABLE stars ADD htmid bigint")
    assert_refused(link, link.subscriber, "when its ids have arrived")
    assert_refused(link, link.publisher, "IDENTITY FULL", mode="rewrite", subscribers_ready=True)

    def write_meanwhile(stage, done, total):
        """The subscriber's turn comes as early as it can, while the publisher is still at work."""
        assert_in_step(link)
        if stage == "setting ids" and done == total:
            catalog.backfill("stars", dsn=link.subscriber)
            assert_in_step(link)

    catalog.backfill(
        "stars", dsn=link.publisher, subscribers_ready=True, jobs=1, progress=write_meanwhile
    )
    for dsn in (link.publisher, link.subscriber):
        catalog.backfill("stars", dsn=dsn, mode="rewrite")
        assert_in_step(link)
    assert assert_ids_right(link.source) == assert_ids_right(link.copy) == 200
    with pytest.raises(CatalogError, match="everything identifies rows by all"):
        catalog.undo_backfill("stars", dsn=link.publisher)


def test_an_expression_index_needs_no_order(link):
    replicate_stars(link, "FULL")
    for dsn in (link.subscriber, link.publisher):
        catalog.backfill("stars", dsn=dsn, mode="index")
        assert_in_step(link)


def test_a_published_table_without_identity_cannot_be_updated(link):
    replicate_stars(link, "DEFAULT")
    with pytest.raises(CatalogError, match="everything bars updates of"):
        catalog.backfill("stars", dsn=link.publisher, subscribers_ready=True)


def test_a_row_filter_may_bar_updates(link):
    if link.source.info.server_version < 150000:
        pytest.skip("row filters came with PostgreSQL 15")
    replicate_stars(link, "DEFAULT", "PRIMARY KEY")
    link.source.execute("CREATE PUBLICATION north FOR TABLE stars WHERE (dec > 0)")
    with pytest.raises(CatalogError, match=r"north bars updates of .*WHERE"):
        catalog.backfill("stars", dsn=link.publisher, subscribers_ready=True)
    assert len(link.source.execute("TABLE stars").description) == 3
    link.source.execute("DROP PUBLICATION north")


def test_a_rewrite_gives_the_decoder_nothing_to_send_or_hold(link):
    source = link.source
    replicate_stars(link, "DEFAULT")
    link.copy.execute("ALTER TABLE stars ADD htmid bigint")
    source.execute("ALTER TABLE stars ADD htmid bigint")
    add_stars(source, "stars", 20_000)
    catch_up(link)
    source.execute("SELECT pg_create_logical_replication_slot('watch', 'pgoutput', true)")
    source.execute("SELECT _htm_rewrite('stars', 'ra', 'dec', 'htmid')")
    source.execute("SET logical_decoding_work_mem = '1MB'")
    sent = """SELECT count(*) FROM pg_logical_slot_get_binary_changes('watch', NULL, NULL,
                  'proto_version', '1', 'publication_names', 'everything')
              WHERE chr(get_byte(data, 0)) NOT IN ('B', 'C')"""
    assert value(source, sent) == 0
    spilled = "SELECT spill_bytes FROM pg_stat_replication_slots WHERE slot_name = 'watch'"
    assert value(source, spilled) == 0
    source.execute("SELECT pg_drop_replication_slot('watch')")
    catch_up(link)
    assert link.copy.execute("SELECT count(*), count(htmid) FROM stars").fetchone() == (20_200, 0)
