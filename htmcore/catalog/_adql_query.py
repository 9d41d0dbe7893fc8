"""Running ADQL queries."""

from contextlib import ExitStack

from htmcore._adql import parse, translate
from htmcore._db import connect, database_errors
from htmcore.catalog._results import Result, run_query


@database_errors
def adql_to_sql(adql: str, *, dsn: str | None = None) -> str:
    """The SQL that `query_adql` would run. The database supplies the names and types of columns."""
    query = parse(adql)
    with connect(dsn) as conn:
        return translate(conn, query)


@database_errors
def query_adql(adql: str, *, dsn: str | None = None) -> Result:
    """Runs one ADQL query in a read-only transaction, and streams its rows."""
    query = parse(adql)
    with ExitStack() as cleanup:
        conn = connect(dsn)
        cleanup.callback(conn.close)
        # A transaction, and not a setting of the session, so that a pooler cannot lose or leak it.
        conn.execute("BEGIN READ ONLY")
        conn.execute("SET LOCAL extra_float_digits = 1")  # Some numbers pass through text.
        sql = translate(conn, query)
        return run_query(conn, sql, close=cleanup.pop_all().close)
