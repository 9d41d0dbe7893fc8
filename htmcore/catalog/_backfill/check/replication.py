"""Would logical replication still carry every change?

Two facts of the apply worker decide it. It stops at a column that its own table lacks. And where
its table has no key, it finds the row to update or delete by comparing every local column with the
publisher's old row, and skips the change without an error if none is equal. So a subscriber needs
the column first; and one without a key must hold at each moment the very ids that its publisher
held, which it does only if it gets all of them by replication.

Neither server's catalogue describes the other, so each refuses what it cannot tell to be safe.
"""

from __future__ import annotations

from psycopg import errors, sql

from htmcore._arguments import argument
from htmcore._db import Connection, Member, fetch_rows, fetch_value
from htmcore._names import display_name
from htmcore.catalog._backfill.check.findings import Findings, some
from htmcore.catalog._backfill.target import Target

# Column lists came with PostgreSQL 15, so they are read through JSON.
_PUBLICATIONS = """
    SELECT DISTINCT pubname, pubupdate, pubdelete,
        to_jsonb(r) ->> 'prattrs' IS NULL OR to_jsonb(t) -> 'attnames' ? %s
    FROM pg_publication p JOIN pg_publication_tables t USING (pubname)
    JOIN pg_namespace n ON nspname = schemaname
    JOIN pg_class c ON relnamespace = n.oid AND relname = tablename
    LEFT JOIN pg_publication_rel r ON prpubid = p.oid AND prrelid = c.oid
    WHERE c.oid = ANY (%s::oid[]) OR c.oid IN (SELECT pg_partition_ancestors(%s::oid))
    ORDER BY 1
"""
_KEYED = """
    SELECT indrelid FROM pg_index JOIN pg_class c ON c.oid = indrelid
    WHERE indrelid = ANY (%s::oid[]) AND indisvalid AND indimmediate
      AND (indisreplident AND relreplident = 'i' OR indisprimary AND (%s OR relreplident = 'd'))
"""


def _without_key(conn: Connection, leaves: list[Member], *, to_receive: bool) -> list[Member]:
    """A subscriber uses its primary key whatever its replica identity is."""
    keyed = fetch_rows(conn, _KEYED, [[leaf.oid for leaf in leaves], to_receive])
    return [leaf for leaf in leaves if (leaf.oid,) not in keyed]


def _publications(conn: Connection, target: Target) -> list[tuple[str, bool, bool, bool]]:
    """Each one's name, and whether it sends updates, deletes, and the id column."""
    members = [member.oid for member in target.members]
    return fetch_rows(conn, _PUBLICATIONS, [target.id.name, members, target.table.oid])


def _slots(conn: Connection) -> list[str]:
    query = """SELECT slot_name FROM pg_replication_slots
               WHERE database = current_database() AND plugin = 'pgoutput' ORDER BY 1"""
    return [name for (name,) in fetch_rows(conn, query)]


def _subscriptions(conn: Connection, target: Target) -> dict[Member, str]:
    rows = fetch_rows(
        conn,
        """SELECT leaf, subname FROM unnest(%s::oid[]) leaf
           JOIN pg_subscription_rel ON srrelid = leaf
                                    OR srrelid IN (SELECT pg_partition_ancestors(leaf))
           JOIN pg_subscription s ON s.oid = srsubid""",
        [[leaf.oid for leaf in target.leaves]],
    )
    names = dict(rows)
    return {leaf: display_name(names[leaf.oid]) for leaf in target.leaves if leaf.oid in names}


def _why_updates_fail(conn: Connection, target: Target) -> str | None:
    """A row filter or column list may not suit the replica identity. EXPLAIN checks that too."""
    for leaf in target.leaves:
        update = sql.SQL("EXPLAIN UPDATE ONLY {} SET {} = DEFAULT")
        try:
            with conn.transaction(force_rollback=True):
                conn.execute(update.format(leaf.identifier, sql.Identifier(target.id.ra)))
        except errors.InvalidColumnReference as error:
            return f"{leaf} ({(error.diag.message_detail or '').rstrip('.')})"
        except errors.Error:  # Such as a dry run by another role. Other checks name other faults.
            if conn.broken:
                raise
    return None


def _check_publisher(
    conn: Connection, target: Target, mode: str, subscribers_ready: bool, findings: Findings
) -> None:
    publications = _publications(conn, target)
    updating = [display_name(name) for name, updates, *_ in publications if updates]
    if mode == "online" and updating:
        leaves = [leaf for leaf in target.leaves if leaf.oid not in target.sends_whole_rows]
        if bare := _without_key(conn, leaves, to_receive=False):
            findings.refusals.append(
                f"publication {some(updating)} bars updates of {some(bare)}, which has no replica"
                f" identity; give it one, or pass {argument('mode', 'rewrite')}"
            )
        elif cause := _why_updates_fail(conn, target):
            findings.refusals.append(
                f"publication {some(updating)} bars updates of {cause}; mend it, or pass"
                f" {argument('mode', 'rewrite')}"
            )
    slots = _slots(conn)
    for name, updates, deletes, has_id in publications if slots else ():
        publication = f"publication {display_name(name)}"
        if has_id and target.adds_column and not subscribers_ready:
            findings.refusals.append(
                f"{publication} would send the new column, and stop each subscriber that lacks it"
                f" (slots: {some(slots)}); add it there first, then pass"
                f" {argument('subscribers_ready', True)}"
            )
        is_replicated = mode == "online" and updates
        if has_id and target.sends_whole_rows and (updates or deletes) and not is_replicated:
            findings.refusals.append(
                f"{publication} identifies rows by all their columns (REPLICA IDENTITY FULL), and"
                " would not send the ids, so subscribers would skip later updates and deletes;"
                " set the ids online, with updates published"
            )


def _has_received_ids(conn: Connection, target: Target, leaves: list[Member]) -> bool:
    if not target.has_column:
        return False

    def any_row(condition: sql.Composable) -> bool:
        query = sql.SQL("SELECT EXISTS (SELECT FROM ONLY {} WHERE {})")
        return any(fetch_value(conn, query.format(leaf.identifier, condition)) for leaf in leaves)

    has_id = sql.SQL("{} IS NOT NULL").format(target.id.identifier)
    return any_row(has_id) and not any_row(target.id.is_stale())


def _check_subscriber(conn: Connection, target: Target, findings: Findings) -> None:
    subscriptions = _subscriptions(conn, target)
    keyless = _without_key(conn, list(subscriptions), to_receive=True)
    if keyless and not _has_received_ids(conn, target, keyless):
        add = target.id.add_column(target.table).as_string()
        first = "" if target.has_column else f"run {add} here, then "
        findings.refusals.append(
            f"subscription {subscriptions[keyless[0]]} finds rows of {some(keyless)} by all their"
            " columns, for lack of a key, and would skip updates and deletes if ids were set here;"
            f" {first}backfill the publisher online, and come back when its ids have arrived"
        )


def check_replication(
    conn: Connection, target: Target, mode: str, subscribers_ready: bool, findings: Findings
) -> None:
    if target.unproven:
        _check_publisher(conn, target, mode, subscribers_ready, findings)
    if target.unproven or target.lacks_trigger:
        _check_subscriber(conn, target, findings)


def check_replication_without_column(conn: Connection, target: Target, findings: Findings) -> None:
    force = argument("force", True)
    if subscriptions := _subscriptions(conn, target):
        findings.refusals.append(
            f"subscription {next(iter(subscriptions.values()))} stops if the column is still sent;"
            f" undo the publisher's backfill first, let this server catch up, and pass {force}"
        )
    for name, updates, deletes, has_id in _publications(conn, target) if _slots(conn) else ():
        if has_id and target.sends_whole_rows and (updates or deletes):
            findings.refusals.append(
                f"publication {display_name(name)} identifies rows by all their columns, so a"
                " subscriber that still has the ids would skip updates and deletes; stop the"
                f" writers, let the subscribers catch up, and undo it everywhere with {force}"
            )
