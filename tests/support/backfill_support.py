"""Tables and checks that the backfill tests share."""

import numpy as np
import psycopg
from psycopg import sql

import htmcore

IMPOSSIBLE = "(NULL, 1), (1, NULL), ('NaN', 1), (1, 'Infinity'), (-9999, -9999), (10, 90.5)"


def add_stars(conn, table, rows, first=1):
    conn.execute("SELECT setseed(0.5)")
    conn.execute(
        f"""INSERT INTO {table} (id, ra, dec)
            SELECT i, 360 * random(), asind(2 * random() - 1)
            FROM generate_series({first}, {first + rows - 1}) i"""
    )


def make_stars(conn, rows=3000, table="stars", key=""):
    conn.execute(f"CREATE TABLE {table} (id bigint {key}, ra float8, dec float8)")
    add_stars(conn, table, rows)


def value(conn, query):
    return conn.execute(query).fetchone()[0]


def assert_ids_right(conn, table="stars", ra="ra", dec="dec", column="htmid"):
    """Compares with the Python kernel, and returns the number of rows."""
    query = sql.SQL("SELECT {}::float8, {}::float8, coalesce({}, 0) FROM {}").format(
        *map(sql.Identifier, (ra, dec, column)), sql.SQL(table)
    )
    ras, decs, ids = zip(*conn.execute(query).fetchall(), strict=True)
    assert htmcore.htm_id(np.array(ras, float), np.array(decs, float)).tolist() == list(ids)
    return len(ids)


def assert_finished(conn, table="stars", column="htmid"):
    """One valid constraint, trigger and index on the ids, and nothing left over."""
    checks, triggers, indexes = conn.execute(
        """SELECT ARRAY(SELECT convalidated FROM pg_constraint
                        WHERE conrelid = attrelid AND contype = 'c' AND attnum = ANY (conkey)),
                  ARRAY(SELECT tgtype & 20 FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
                        WHERE tgrelid = attrelid AND proname = 'htm_set_id'),
                  ARRAY(SELECT indisvalid FROM pg_index
                        WHERE indrelid = attrelid AND indkey[0] = attnum)
           FROM pg_attribute WHERE attrelid = %s::regclass AND attname = %s""",
        [table, column],
    ).fetchone()
    assert (checks, triggers, indexes) == ([True], [20], [True])
    assert not conn.execute(r"SELECT FROM pg_class WHERE relname LIKE '\_htm\_backfill%'").rowcount


def dsn_of(conn, **changes):
    return psycopg.conninfo.make_conninfo(conn.info.dsn, password=conn.info.password, **changes)


def dump(cluster, *options, database="postgres"):
    text = cluster.run("pg_dump", *options, cluster.dsn(database))
    return [line for line in text.splitlines() if line and not line.startswith(("--", "\\"))]


def trigger(
    body, when="AFTER INSERT OR UPDATE", *, on="stars", name="audit", declare="", each="ROW"
):
    """The SQL for a PL/pgSQL trigger, whose function has the same name."""
    timing, _, referencing = when.partition(" REFERENCING")
    return f"""
        CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql
            AS $body$ DECLARE {declare} BEGIN {body}; RETURN NEW; END $body$;
        CREATE TRIGGER {name} {timing} ON {on} {referencing and "REFERENCING" + referencing}
            FOR EACH {each} EXECUTE FUNCTION {name}();
    """
