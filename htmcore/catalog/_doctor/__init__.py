"""The health check. It only reads, so it does not even create the extension."""

from __future__ import annotations

from collections.abc import Iterator

import psycopg

from htmcore import __version__
from htmcore._db import Connection, database_errors, fetch_rows, resolve_dsn, version_key
from htmcore.catalog._doctor.citus import examine_workers
from htmcore.catalog._doctor.findings import Diagnosis, Finding
from htmcore.catalog._doctor.q3c import plan_switch
from htmcore.catalog._doctor.tables import examine_tables

__all__ = ["Diagnosis", "Finding", "doctor"]

_SEVERITIES = ("error", "warning", "note")

# With no search path, the server prints every name with its schema.
_SETTINGS = "SET default_transaction_read_only = on; SET search_path = ''; SET lock_timeout = '5s'"


def _examine_versions(conn: Connection, has_q3c: bool) -> Iterator[Finding]:
    extensions = fetch_rows(
        conn,
        """SELECT name, extversion, default_version
           FROM unnest('{htm,htm_skyserver,htm_q3c}'::name[]) AS ours (name)
           LEFT JOIN pg_extension ON extname = name LEFT JOIN pg_available_extensions USING (name)
           WHERE extversion IS NOT NULL OR name = 'htm'""",
    )
    for name, installed, on_disk in extensions:
        if version_key(on_disk) < max(version_key(__version__), version_key(installed)):
            problem = (
                f"the server has the files of {on_disk or 'no version'}, and this is {__version__}"
            )
            cure = "run `htmcore install` on the server's host"
            yield Finding("warning" if on_disk else "error", "old_files", name, problem, cure)
        elif version_key(on_disk) > version_key(__version__):
            problem = f"the server has {on_disk}, and this package is {__version__}"
            yield Finding("warning", "old_package", name, problem, "upgrade the Python package")
        if installed is None:
            problem = "the database lacks the extension"
            cure = "CREATE EXTENSION htm"
            yield Finding("note" if has_q3c else "warning", "no_extension", name, problem, cure)
        elif version_key(installed) < version_key(on_disk):
            problem = f"the database is at {installed}, and the server has {on_disk}"
            cure = f"ALTER EXTENSION {name} UPDATE"
            yield Finding("warning", "old_extension", name, problem, cure)


@database_errors
def doctor(*, dsn: str | None = None) -> Diagnosis:
    """Checks the extensions' versions, and each catalogue's indexes, ids and statistics.

    Where Q3C is installed, it also lists what depends on that, and writes the SQL of the switch.
    """
    with psycopg.connect(
        resolve_dsn(dsn),
        autocommit=True,
        client_encoding="UTF8",
        fallback_application_name="htmcore",
    ) as conn:
        conn.execute(_SETTINGS)
        of_q3c, switch_sql = plan_switch(conn)
        findings = [
            *_examine_versions(conn, switch_sql is not None),
            *examine_workers(conn),
            *examine_tables(conn),
            *of_q3c,
        ]
    findings.sort(key=lambda finding: _SEVERITIES.index(finding.severity))
    return Diagnosis(tuple(findings), switch_sql)
