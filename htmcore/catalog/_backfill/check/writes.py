"""Can the ids be written, and would writing them change nothing else?"""

from __future__ import annotations

from psycopg import Error, errors, sql

from htmcore._arguments import argument
from htmcore._db import Connection, Member, fetch_rows, fetch_value, require_extension, table_by_oid
from htmcore._names import display_name
from htmcore.catalog._backfill.batches import leaf_update
from htmcore.catalog._backfill.check.findings import Findings, some
from htmcore.catalog._backfill.locks import CONFLICTS, Locks
from htmcore.catalog._backfill.target import Target
from htmcore.errors import ServerError

_TRIAL_TIMEOUT = "5s"  # The table may be locked meanwhile.
_CANCELS = "cancels the update that sets an id"
_CHANGES = "would change"

# What an update of the id column sets off in a table, and whether that replaces the update.
_REACTIONS = """
    SELECT 'trigger ' || quote_ident(tgname), false FROM pg_trigger t
    JOIN pg_proc p ON p.oid = tgfoid
    LEFT JOIN pg_attribute ON attrelid = tgrelid AND attname = %s
    WHERE tgrelid = %s AND tgtype & 16 > 0 AND tgenabled IN ('O', 'A') AND NOT tgisinternal
      AND prosrc <> 'pghtm_set_id' AND (tgattr = '' OR attnum = ANY (tgattr))
    UNION ALL
    SELECT 'rule ' || quote_ident(rulename), is_instead FROM pg_rewrite
    WHERE ev_class = %s AND ev_type = '2' AND ev_enabled IN ('O', 'A')
    ORDER BY 1
"""

# The constraints that old rows may break. From PostgreSQL 18, NOT NULL can be one.
_UNVALIDATED = """
    SELECT conname, coalesce(pg_get_expr(conbin, conrelid), quote_ident(attname) || ' IS NOT NULL')
    FROM pg_constraint LEFT JOIN pg_attribute ON attrelid = conrelid AND attnum = conkey[1]
    WHERE conrelid = %s AND contype IN ('c', 'n') AND NOT convalidated AND conname <> %s
"""

# The same test as the rewrite's own.
_IS_RELIED_ON = """
    SELECT FROM pg_attribute a WHERE attrelid = ANY (%s::oid[]) AND attname = %s AND (
        EXISTS (SELECT FROM pg_depend d
                LEFT JOIN pg_constraint c ON c.oid = objid AND c.tableoid = classid
                WHERE refclassid = 'pg_class'::regclass AND refobjid = attrelid
                  AND refobjsubid = attnum
                  AND (convalidated OR objsubid > 0 OR classid = 'pg_attrdef'::regclass))
        OR EXISTS (SELECT FROM pg_partitioned_table
                   WHERE partrelid = attrelid AND attnum = ANY (partattrs)))
"""


def _find_row(conn: Connection, leaf: Member, condition: sql.Composable) -> str | None:
    query = sql.SQL("SELECT ctid::text FROM ONLY {} WHERE {} LIMIT 1")
    place: str | None = fetch_value(conn, query.format(leaf.identifier, condition))
    return place


def _needs_id(target: Target) -> sql.Composed:
    if target.has_column:
        return target.id.is_stale()
    return sql.SQL("{} IS NOT NULL").format(target.id.expression())


def _try_update(conn: Connection, target: Target, leaf: Member, place: str) -> str | None:
    """Sets one row's id in the open transaction, and tells what else that did to the row."""
    columns = [c.name for c in table_by_oid(conn, leaf.oid).columns if not c.is_generated]
    others = [name for name in columns if name != target.id.name]
    values = sql.SQL(", ").join(sql.SQL("{}::text").format(sql.Identifier(n)) for n in others)
    row = sql.SQL("ctid = {}").format(place)
    read = sql.SQL("SELECT {} FROM ONLY {} WHERE {} FOR UPDATE")
    before = fetch_rows(conn, read.format(values, leaf.identifier, row))
    if not before:
        return None  # A writer has moved it meanwhile.
    update = sql.SQL("{} {} RETURNING tableoid::regclass::text, ctid::text, {}").format(
        leaf_update(conn, target, leaf).head, row, target.id.is_stale()
    )
    updated = fetch_rows(conn, update)
    conn.execute("SET CONSTRAINTS ALL IMMEDIATE")
    if not updated or updated[0][2]:
        return _CANCELS
    # Read afresh, since a trigger that runs after the update may update the row again.
    [(table, moved_to, _)] = updated
    newest = sql.SQL("ctid = (SELECT currtid2({}, {}))").format(table, moved_to)
    after = fetch_rows(conn, read.format(values, sql.SQL(table), newest))
    if not after:
        return "deletes the row that gets an id"
    pairs = zip(others, before[0], after[0], strict=True)
    if changed := [display_name(name) for name, old, new in pairs if old != new]:
        return f"{_CHANGES} {some(changed)} in every row"
    return None


def _harm_of_update(
    conn: Connection, target: Target, leaf: Member, place: str, locks: Locks
) -> str | None:
    def attempt() -> str | None:
        with locks.briefly(conn, target.table, roll_back=True):
            conn.execute(f"SET LOCAL statement_timeout = '{_TRIAL_TIMEOUT}'")
            if target.adds_column:
                conn.execute(target.id.add_column(target.table))
            try:
                return _try_update(conn, target, leaf, place)
            except Error as error:
                if conn.broken or isinstance(error, CONFLICTS):
                    raise
                return f"fails the update that sets an id: {error.diag.message_primary}"

    try:
        return locks.retry(target.table, attempt)
    except (errors.InsufficientPrivilege, errors.ReadOnlySqlTransaction):
        return None  # A dry run by another role, or on a standby.


def _way_round() -> str:
    return f"{argument('mode', 'rewrite')} updates no row"


def check_reactions(conn: Connection, target: Target, locks: Locks, findings: Findings) -> None:
    """Tries the online mode's update on one row of each table that has triggers or rules for it."""
    tried = set()
    for leaf in (member for member in target.unproven if member.stores_rows):
        reactions = tuple(fetch_rows(conn, _REACTIONS, [target.id.name, leaf.oid, leaf.oid]))
        if not reactions or reactions in tried:
            continue  # Partitions mostly share their triggers.
        if (place := _find_row(conn, leaf, _needs_id(target))) is None:
            continue
        tried.add(reactions)
        names = " or ".join(name for name, _ in reactions)
        if replacing := [name for name, is_instead in reactions if is_instead]:
            names, harm = some(replacing), _CANCELS
        else:
            harm = _harm_of_update(conn, target, leaf, place, locks) or ""
        if harm:
            undo = ", and undoing the backfill drops the column" if target.is_begun else ""
            # A job that has begun may go on as it began, if it can.
            can_go_on = target.is_begun and harm.startswith(_CHANGES)
            found = findings.doubts if can_go_on else findings.refusals
            found.append(f"{names} on {leaf} {harm} ({_way_round()}{undo})")
        else:
            findings.doubts.append(
                f"{names} on {leaf} fires as each row gets its id ({_way_round()})"
            )


def _check_own_column(conn: Connection, target: Target, mode: str, findings: Findings) -> None:
    """The column was there before, and may have constraints that its true values break."""
    column = f"column {display_name(target.id.name)} of {target.table}"
    members = [member.oid for member in target.members]
    if (
        mode == "rewrite"
        and fetch_rows(conn, _IS_RELIED_ON, [members, target.id.name])
        and any(_find_row(conn, leaf, target.id.is_stale()) for leaf in target.leaves)
    ):
        raise errors.ObjectNotInPrerequisiteState(
            f"a rewrite cannot change {column}, which a constraint, generated column or"
            " partition key relies on; backfill it online first"
        )
    for leaf in target.leaves:
        [(is_required, keys)] = fetch_rows(
            conn,
            """SELECT attnotnull, ARRAY(SELECT indexrelid::regclass::text FROM pg_index
                   WHERE indrelid = attrelid AND indisunique AND indnkeyatts = 1
                     AND indkey[0] = attnum AND indpred IS NULL)
               FROM pg_attribute WHERE attrelid = %s AND attname = %s""",
            [leaf.oid, target.id.name],
        )
        true_id = target.id.expression()
        if is_required and _find_row(conn, leaf, sql.SQL("{} IS NULL").format(true_id)):
            findings.refusals.append(f"{column} is NOT NULL, and rows of {leaf} have no position")
        shared = sql.SQL("SELECT count({0}) > count(DISTINCT {0}) FROM ONLY {1}")
        if keys and fetch_value(conn, shared.format(true_id, leaf.identifier)):
            findings.refusals.append(f"index {some(keys)} is unique, and rows of {leaf} share ids")


def _check_unvalidated(conn: Connection, target: Target, leaf: Member, findings: Findings) -> None:
    for name, test in fetch_rows(conn, _UNVALIDATED, [leaf.oid, target.id.check_name]):
        if _find_row(
            conn, leaf, sql.SQL("NOT ({}) AND {}").format(sql.SQL(test), _needs_id(target))
        ):
            findings.refusals.append(
                f"rows of {leaf} break constraint {display_name(name)}, which is NOT VALID,"
                f" so they cannot be updated ({_way_round()})"
            )


def _check_numerics(conn: Connection, target: Target, findings: Findings) -> None:
    """Before version 0.2.0, the extension fails on a numeric that no float8 can hold."""
    columns = [c for c in target.table.columns if c.name in (target.id.ra, target.id.dec)]
    names = [
        sql.Identifier(c.name) for c in columns if c.base_type == "numeric" and "(" not in c.type
    ]
    if not names:
        return
    try:
        require_extension(conn, "0.2.0", f"a numeric position such as 1e400 in {target.table}")
    except ServerError as error:
        test = sql.SQL(
            "{0} <> 0 AND abs({0}) < 'Infinity' AND abs({0}) NOT BETWEEN 1e-323 AND 1e308"
        )
        extreme = sql.SQL(" OR ").join(map(test.format, names))
        if any(_find_row(conn, leaf, extreme) for leaf in target.leaves):
            raise
        findings.cautions.append(str(error))


def check_rows(conn: Connection, target: Target, mode: str, findings: Findings) -> None:
    """Looks for a row that would stop the job halfway, where the schema allows for one."""
    _check_numerics(conn, target, findings)
    if target.unproven and target.has_column:
        _check_own_column(conn, target, mode, findings)
    for member in target.unproven if mode == "online" else ():
        if member.stores_rows:
            _check_unvalidated(conn, target, member, findings)
