"""Keeping the embedded server's extensions at this package's version.

A data folder, or a server that still runs, may come from an earlier htmcore. Its sessions are left
alone: each new one loads the new library, which serves a database of any earlier version.
"""

import warnings

from htmcore.errors import CatalogWarning, ServerError
from htmcore.server._cluster import Cluster
from htmcore.server._compile import EXTENSIONS

# Settings of a database or a role must not get in the way, nor a lock keep the caller waiting.
_OPTIONS = "-c default_transaction_read_only=off -c statement_timeout=0 -c lock_timeout=2s"
_DATABASES = "SELECT datname FROM pg_catalog.pg_database WHERE datallowconn AND datconnlimit <> -2"
_IS_OUTDATED = """
    SELECT FROM pg_catalog.pg_available_extensions e, pg_catalog.pg_extension_update_paths(e.name) p
    WHERE e.name = %s AND p.source = e.installed_version AND p.target = e.default_version
      AND p.path IS NOT NULL"""


def set_up_extensions(cluster: Cluster) -> None:
    """Updates them in every database, and creates them in `postgres`.

    That is done once for each run of the server and each copy of the extensions' files. Other
    callers wait meanwhile. A database that cannot be updated now is tried again at the next call.
    """
    record = cluster.folder / "extensions-checked"
    with cluster.locked():
        state = _state(cluster)
        if record.exists() and record.read_text() == state:
            return
        if _update_and_create(cluster.dsn()):
            record.write_text(state)


def _state(cluster: Cluster) -> str:
    pid, _, start_time, *_ = (cluster.data / "postmaster.pid").read_text().splitlines()
    control = cluster.folder / "extension" / "share" / "extension" / "htm.control"
    return f"{pid} {start_time} {control.stat().st_ctime_ns}\n"


def _update_and_create(dsn: str) -> bool:
    """False if some database is left as it was."""
    import psycopg

    try:
        with psycopg.connect(dsn, autocommit=True, options=_OPTIONS) as conn:
            updated = [_update(dsn, name) for (name,) in conn.execute(_DATABASES).fetchall()]
            for name in ("htm", "htm_skyserver"):
                conn.execute(f"CREATE EXTENSION IF NOT EXISTS {name}")
    except psycopg.Error as error:
        raise ServerError(f"cannot set up the embedded server's extensions: {error}") from None
    return all(updated)


def _update(dsn: str, database: str) -> bool:
    import psycopg

    try:
        with psycopg.connect(dsn, dbname=database, options=_OPTIONS) as conn:
            for name in EXTENSIONS:
                if conn.execute(_IS_OUTDATED, [name]).rowcount:
                    conn.execute(f"ALTER EXTENSION {name} UPDATE")
    except psycopg.Error as error:
        cause = error.diag.message_primary or error
        message = f"the extensions of database {database!r} could not be updated yet: {cause}"
        warnings.warn(message, CatalogWarning, stacklevel=1)
        return False
    return True
