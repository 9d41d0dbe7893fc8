"""htm_set_id keeps the id column true through whatever happens to the table."""

import psycopg
import pytest
from backfill_support import IMPOSSIBLE, assert_finished, assert_ids_right, make_stars, value

from htmcore import catalog
from htmcore._db.id_column import IdColumn
from htmcore._db.tables import find_table


@pytest.fixture
def stars(conn):
    make_stars(conn, 0, key="UNIQUE")
    conn.execute("ALTER TABLE stars ADD htmid bigint")
    IdColumn("public", "ra", "dec").finish(conn, find_table(conn, "stars"))


def test_every_kind_of_write(conn, stars):
    conn.execute(f"""
        INSERT INTO stars VALUES (1, 10, 20), (2, 30, 40), (3, 50, 60);
        INSERT INTO stars VALUES (4, 70, 80, 12345);
        INSERT INTO stars (ra, dec) VALUES {IMPOSSIBLE};
        UPDATE stars SET ra = 11 WHERE id = 1;
        UPDATE stars SET dec = NULL WHERE id = 2;
        UPDATE stars SET htmid = 5 WHERE id = 3;
        INSERT INTO stars VALUES (4, 1, 1) ON CONFLICT (id) DO UPDATE SET dec = -80;
        SET session_replication_role = replica;
    """)
    with conn.cursor().copy("COPY stars (id, ra, dec) FROM STDIN") as copy:
        copy.write("5\t100\t-5\n6\t200\t5\n")
    assert assert_ids_right(conn) == 12


def test_follows_a_trigger_that_moves_the_row(conn, stars):
    conn.execute("""
        CREATE FUNCTION flip() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN NEW.dec := -NEW.dec; RETURN NEW; END';
        CREATE TRIGGER flip BEFORE INSERT OR UPDATE ON stars FOR EACH ROW EXECUTE FUNCTION flip();
        INSERT INTO stars VALUES (1, 10, 20), (2, 30, 40);
        UPDATE stars SET id = 3 WHERE id = 2;
    """)
    assert_ids_right(conn)


def test_survives_renames_and_a_restore_that_renumbers_columns(cluster):
    with cluster.connect() as conn:
        conn.execute("""
            CREATE SCHEMA sky; CREATE EXTENSION htm SCHEMA sky;
            CREATE TABLE stars (gone int, ra real, dec numeric); INSERT INTO stars VALUES (0, 1, 2);
        """)
        catalog.backfill("stars", dsn=cluster.dsn())
        conn.execute("""
            ALTER TABLE stars DROP gone; ALTER TABLE stars RENAME ra TO "x y";
            ALTER TABLE stars RENAME htmid TO cell; INSERT INTO stars VALUES (3, 4);
        """)
        conn.execute("CREATE DATABASE restored")
    archive = cluster.socket_folder / "stars.dump"
    cluster.run("pg_dump", "-Fc", "-f", archive, cluster.dsn())
    cluster.run("pg_restore", "--exit-on-error", "-d", cluster.dsn("restored"), archive)
    with cluster.connect("restored") as conn:
        conn.execute("INSERT INTO stars VALUES (5, 6); UPDATE stars SET dec = -dec")
        assert assert_ids_right(conn, ra="x y", column="cell") == 3
        assert_finished(conn, column="cell")


def test_a_row_in_the_wrong_partition_for_another_reason_is_refused(conn):
    conn.execute("""
        CREATE TABLE stars (id int, ra float8, dec float8, htmid bigint) PARTITION BY LIST (id);
        CREATE TABLE one PARTITION OF stars FOR VALUES IN (1);
        CREATE TABLE two PARTITION OF stars FOR VALUES IN (2);
    """)
    IdColumn("public", "ra", "dec").finish(conn, find_table(conn, "stars"))
    with pytest.raises(psycopg.Error, match="partition"):
        conn.execute("INSERT INTO one VALUES (2, 10, 20)")
    assert value(conn, "SELECT count(*) FROM stars") == 0


@pytest.mark.parametrize(
    "clause",
    [
        "BEFORE UPDATE ON t FOR EACH ROW",
        "BEFORE UPDATE ON t FOR EACH ROW WHEN (NEW.h IS NULL)",
        "BEFORE UPDATE ON t FOR EACH ROW WHEN (NEW.ra IS DISTINCT FROM NEW.dec)",
        "BEFORE UPDATE ON t FOR EACH ROW WHEN (NEW.h IS DISTINCT FROM 5)",
        "BEFORE UPDATE ON t FOR EACH ROW WHEN (NEW.h IS DISTINCT FROM htm_id(OLD.ra, OLD.dec))",
        "AFTER UPDATE ON t FOR EACH ROW WHEN (NEW.h IS DISTINCT FROM htm_id(NEW.ra, NEW.dec))",
        "BEFORE UPDATE ON t FOR EACH STATEMENT",
    ],
)
def test_misuse_is_an_error(conn, clause):
    conn.execute("CREATE TABLE t AS SELECT 1::float8 AS ra, 2::float8 AS dec, NULL::bigint AS h")
    conn.execute(f"CREATE TRIGGER wrong {clause} EXECUTE FUNCTION htm_set_id()")
    with pytest.raises(psycopg.errors.TriggerProtocolViolated):
        conn.execute("UPDATE t SET ra = 3")
