"""Undoing takes away what a backfill added, and nothing else."""

import pytest
from backfill_support import assert_ids_right, dsn_of, make_stars, trigger, value

from htmcore import catalog
from htmcore.errors import CatalogError

SCHEMA = """
    SELECT relname || '.' || attname FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    WHERE relnamespace = current_schema()::regnamespace AND attnum > 0 AND NOT attisdropped
    UNION SELECT tgname FROM pg_trigger WHERE tgrelid = 'stars'::regclass
    UNION SELECT conname FROM pg_constraint WHERE conrelid = 'stars'::regclass ORDER BY 1
"""
TIE = "CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec))"


@pytest.fixture
def dsn(conn):
    make_stars(conn, 300)
    return dsn_of(conn)


@pytest.mark.parametrize("stop_at", ["setting ids", "validating", "indexing", "analyzing"])
def test_a_stopped_backfill(conn, dsn, stop_at):
    def interrupt(stage, *_):
        if stage == stop_at:
            raise KeyboardInterrupt

    before = conn.execute(SCHEMA).fetchall(), sorted(conn.execute("TABLE stars"))
    with pytest.raises(KeyboardInterrupt):
        catalog.backfill("stars", dsn=dsn, progress=interrupt)
    assert "column htmid" in catalog.undo_backfill("stars", dsn=dsn).removed
    assert (conn.execute(SCHEMA).fetchall(), sorted(conn.execute("TABLE stars"))) == before


@pytest.mark.parametrize(
    "own",
    [
        "ALTER TABLE stars ADD htmid bigint",
        "ALTER TABLE stars ADD htmid bigint; CREATE INDEX mine ON stars (htmid)",
        f"ALTER TABLE stars ADD htmid bigint, ADD {TIE} NOT VALID",
        "ALTER TABLE stars ADD htmid bigint GENERATED ALWAYS AS (htm_id(ra, dec)) STORED",
    ],
)
def test_what_was_there_before_stays(conn, dsn, own):
    conn.execute(own)
    before = conn.execute(SCHEMA).fetchall()
    catalog.backfill("stars", dsn=dsn)
    assert catalog.undo_backfill("stars", dsn=dsn).removed
    assert conn.execute(SCHEMA).fetchall() == before
    assert_ids_right(conn)


@pytest.mark.parametrize(
    ("since", "message"),
    [
        ("CREATE VIEW seen AS TABLE stars", "view seen uses it"),
        ("CREATE INDEX mine ON stars (htmid, id)", "index mine uses it"),
        ("ALTER TABLE stars ADD CONSTRAINT mine CHECK (htmid > 0)", "constraint mine"),
        (trigger("PERFORM NEW.htmid"), "trigger audit on stars, at `SELECT NEW.htmid`, would fail"),
    ],
)
def test_refuses_while_something_needs_the_column(conn, dsn, since, message):
    catalog.backfill("stars", dsn=dsn)
    conn.execute(since)
    before = conn.execute(SCHEMA).fetchall()
    with pytest.raises(CatalogError, match=message):
        catalog.undo_backfill("stars", dsn=dsn)
    assert conn.execute(SCHEMA).fetchall() == before


@pytest.mark.parametrize(
    ("own", "mode"),
    [
        ("CREATE INDEX sky_idx ON stars (htm_id(ra, dec))", "index"),
        (
            """ALTER TABLE stars ADD htmid bigint GENERATED ALWAYS AS (htm_id(ra, dec)) STORED;
               CREATE INDEX sky_idx ON stars (htmid)""",
            "online",
        ),
    ],
)
def test_an_index_of_the_operator_s_stays_without_a_record(conn, dsn, own, mode):
    conn.execute(own)
    catalog.backfill("stars", dsn=dsn, mode=mode)
    assert catalog.undo_backfill("stars", dsn=dsn).removed == ()


def test_an_heir_is_undone_with_its_parent(conn, dsn):
    conn.execute("CREATE TABLE heir () INHERITS (stars)")
    catalog.backfill("stars", dsn=dsn)
    with pytest.raises(CatalogError, match="Undo that of stars"):
        catalog.undo_backfill("heir", dsn=dsn, dry_run=True)


def test_the_column_s_name_chooses_one_of_two(conn, dsn):
    catalog.backfill("stars", dsn=dsn)
    conn.execute('ALTER TABLE stars ADD "X" float8 DEFAULT 1, ADD y float8 DEFAULT 2')
    catalog.backfill("stars", dsn=dsn, ra="X", dec="y", column="other")
    assert "column other" in catalog.undo_backfill("stars", dsn=dsn, column="other").removed
    assert_ids_right(conn)


def test_local_shards_keep_their_key(conn, dsn):
    catalog.shard("stars", dsn=dsn, shards=2)
    with pytest.raises(CatalogError, match="partition key"):
        catalog.undo_backfill("stars", dsn=dsn, force=True)


def test_command(conn, dsn, cli):
    command = ("backfill", "stars", "--dsn", dsn)
    cli(*command)
    cli(*command, "--mode", "index")
    conn.execute("ALTER TABLE stars RENAME htmid TO cell")
    assert 'DROP COLUMN "cell"' in cli(*command, "--undo", "--dry-run").out
    assert cli(*command, "--undo").out.endswith(": trigger, index, constraint, column cell.\n")
    assert cli(*command, "--undo").out.endswith(": index.\n")
    assert value(conn, "SELECT count(*) FROM pg_index WHERE indrelid = 'stars'::regclass") == 0
    again = cli(*command, "--undo")
    assert (again.code, again.out) == (0, "")
    assert "nothing" in again.err
    assert cli(*command, "--undo", "--verify").code == 2
