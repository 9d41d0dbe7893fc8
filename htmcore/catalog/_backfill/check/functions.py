"""Would the stored functions still work, with the column added or dropped?

Running them would try one branch of each, and could do what no rollback undoes. So each query that
may depend on the table's list of columns is only parsed, as the body of a BEGIN ATOMIC function,
before and after the change, in a transaction that is rolled back. The server renders such a body
with every `*` spelled out and every INSERT's columns named. That shows both what would fail and
what would silently put a value in the wrong place.

What cannot be parsed beforehand, such as the text given to EXECUTE, is judged by its look. If that
is bad, it stops the job where writes to the table depend on it, and is warned of elsewhere.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from psycopg import errors, sql

from htmcore._db import Connection, fetch_rows, fetch_value
from htmcore.catalog._backfill.check.findings import Findings
from htmcore.catalog._backfill.check.routines import Routine, find_routines, mention_of
from htmcore.catalog._backfill.check.statements import (
    Statement,
    Tokens,
    inserted_columns,
    result_columns,
    spreads_a_row,
    text_of,
    tokenize,
)
from htmcore.catalog._backfill.locks import Locks
from htmcore.catalog._backfill.target import Target

_TRIAL = "pg_temp.htm_trial"

# Parsing a literal can run a domain's check, and anybody may write a function that names the table.
# So a superuser parses each with the rights of its owner, and others leave strangers' code alone.
_PARSER = f"""
    CREATE FUNCTION {{}}(definition text, path text, OUT body text, OUT failure text)
    LANGUAGE plpgsql SECURITY DEFINER AS $$
    BEGIN
        PERFORM pg_catalog.set_config('search_path', path, true);
        EXECUTE definition;
        body := pg_catalog.pg_get_function_sqlbody(pg_catalog.to_regproc('{_TRIAL}'));
        RAISE SQLSTATE 'HTM00';
    EXCEPTION
        WHEN SQLSTATE 'HTM00' THEN NULL;
        WHEN lock_not_available OR deadlock_detected THEN RAISE;
        WHEN OTHERS THEN failure := SQLERRM;
    END $$
"""
# In each pattern, {} stands for the table.
_HARMFUL_COMMANDS = {
    r"\blike\s+{}(?![\w\s]*excluding\s+constraints)[\w\s]*including\s+(all|constraints)\b": (
        "makes copies, which would get the id's constraint without its trigger"
    ),
    r"\binherits\s*\(\s*{}": "makes heirs, which would get the id's constraint without its trigger",
    r"{}\s+attach\s+partition\b": "attaches partitions, which would need the new column",
    r"\bcopy\s+{}\s+from\b": "copies rows in without naming their columns",
}
_SPREAD_IN_TEXT = re.compile(r"\.\s*\*|\bselect\s+\*|,\s*\*\s+from\b", re.IGNORECASE)


@dataclass(frozen=True)
class _Parse:
    query: Tokens = ()  # As the server renders it.
    failure: str | None = "it was not tried"


@dataclass
class _Trial:
    routine: Routine
    statement: Statement
    before: _Parse = _Parse()
    after: _Parse = _Parse()

    @property
    def breaks(self) -> bool:
        return bool(self.after.failure and not self.before.failure)

    def __str__(self) -> str:
        return f"{self.routine}, at `{textwrap.shorten(text_of(self.statement.query), 90)}`,"


def _row_variables(routine: Routine, names: set[str]) -> set[str]:
    """Those that may hold the table's rows."""
    rows = {
        variable
        for variable, kind in routine.body.variables.items()
        if "%" not in kind and any(token.name in names for token in tokenize(kind))
    }
    if routine.is_on_table:
        rows.update(routine.transition_tables)
    for other in routine.body.statements:
        if (
            len(other.into) == 1
            and routine.body.variables.get(other.into[0], "").lower() == "record"
        ):
            is_filled = any(token.name in names for token in other.query)
            rows.update(other.into if is_filled and spreads_a_row(other.query) else ())
    return rows


def _may_depend(
    routine: Routine, statement: Statement, names: set[str], rows: set[str], column: str
) -> bool:
    """False for most queries, so that most backfills take no lock for a trial."""
    query = statement.query
    used = {token.name for token in query}
    if statement.is_result and routine.trigger:
        return routine.is_on_table and not used <= {"select", "", "new", "old", "null"}
    if statement.is_result and routine.uses_row_type:
        return True
    if not used & (names | rows):
        return routine.serves_writes and spreads_a_row(query)
    is_read_as_type = any(
        token.name in names and before.word not in ("from", "join", "into", "update", "only")
        for before, token in pairwise(query)
    )
    return spreads_a_row(query) or is_read_as_type or column in used


def _parse_all(
    conn: Connection,
    target: Target,
    trials: list[_Trial],
    change: Sequence[sql.Composed],
    locks: Locks,
) -> None:
    is_superuser = fetch_value(conn, "SELECT current_setting('is_superuser')::boolean")
    safe = [t for t in trials if is_superuser or t.routine.has_our_rights or t.routine.is_on_table]
    owners = list({trial.routine.owner for trial in safe})

    def parser(owner: str) -> sql.Identifier:
        return sql.Identifier("pg_temp", f"htm_parse_{owners.index(owner)}")

    def parse(trial: _Trial) -> _Parse:
        routine = trial.routine
        [(body, failure)] = fetch_rows(
            conn,
            sql.SQL("SELECT * FROM {}(%s, %s)").format(parser(routine.owner)),
            [routine.definition(trial.statement, _TRIAL), routine.search_path],
        )
        return _Parse(tokenize(body or "")[2:-1], failure)

    def attempt() -> None:
        with locks.briefly(conn, target.table, roll_back=True):
            for owner in owners:
                conn.execute(sql.SQL(_PARSER).format(parser(owner)))
                if is_superuser:
                    give = sql.SQL("ALTER FUNCTION {} OWNER TO {}")
                    conn.execute(give.format(parser(owner), sql.SQL(owner)))
            before = [parse(trial) for trial in safe]
            for statement in change:
                conn.execute(statement)
            for trial, earlier in zip(safe, before, strict=True):
                trial.before, trial.after = earlier, parse(trial)

    try:
        if safe:
            locks.retry(target.table, attempt)
    except (errors.InsufficientPrivilege, errors.ReadOnlySqlTransaction, errors.RaiseException):
        pass  # A role, a standby or an event trigger bars the trial. They are judged by their look.


def _slots(conn: Connection, trial: _Trial) -> Sequence[str]:
    """The variables, or the fields of the one variable, that take the query's columns."""
    into = trial.statement.into
    kind = trial.routine.body.variables.get(into[0], "") if len(into) == 1 else ""
    if not kind or "%" in kind:
        return into
    if kind.lower() == "record":
        return ()
    query = """SELECT attname FROM pg_attribute JOIN pg_type t ON typrelid = attrelid
               WHERE typname = %s AND attnum > 0 AND NOT attisdropped
               ORDER BY t.oid, attnum"""
    return [name for (name,) in fetch_rows(conn, query, [tokenize(kind)[-1].name])] or into


def _misplacement(conn: Connection, trial: _Trial, column: str) -> str | None:
    """How a query that still parses would go wrong."""
    before, after = trial.before.query, trial.after.query
    for old, new in zip(inserted_columns(before), inserted_columns(after), strict=True):
        is_not_last = any(
            token.name == column and next_token.word == "," for token, next_token in pairwise(after)
        )
        if new != old and (new != [*old, column] or is_not_last):
            return "would put values in the wrong columns"
    columns = result_columns(after)
    if len(columns) > len(result_columns(before)) and column in columns:
        at = columns.index(column)
        if list(_slots(conn, trial)[at : at + 1]) not in ([], [column]):
            return "would put values in the wrong variables"
        if trial.statement.is_result and trial.routine.result == "record":
            return "would return a column that its callers do not list"
    query = trial.statement.query
    is_named_bare = any(
        token.name == column and before.word not in (".", "as") for before, token in pairwise(query)
    )
    has_changed = [token.name for token in before] != [token.name for token in after]
    if column in trial.routine.body.variables and is_named_bare and has_changed:
        return f"would confuse its variable {column} with the new column"
    return None


def _judge_text(routine: Routine, target: Target, findings: Findings) -> None:
    """Judges what the server cannot be asked about: other languages, DDL, and dynamic SQL."""
    if not routine.is_readable:
        if routine.is_on_table or routine.uses_row_type:
            findings.doubts.append(
                f"{routine} is in language {routine.language}, so it was not checked"
            )
        return
    tokens = tokenize(routine.source)
    text = text_of(tokens)
    table = r"(?:[\w\"]+\.)?" + mention_of(member.name for member in target.members)
    for pattern, harm in _HARMFUL_COMMANDS.items():
        if re.search(pattern.format(table), text, re.IGNORECASE):
            findings.refusals.append(f"{routine} {harm}")
        elif re.search(pattern.format(r"(?:%[\w$.%]+|'[^;]*?')"), text, re.IGNORECASE):
            _suspect(routine, f"{routine} {harm}, if it does so for this table", findings)

    by_text = r"\b(?:new|old)\s*::\s*(?:text|varchar)\s*\)?\s*::\s*"
    if routine.is_on_table and re.search(
        rf"{by_text}(?!\s|{table}|text\b|bytea\b|varchar\b|name\b)", text, re.IGNORECASE
    ):
        _suspect(routine, f"{routine} reads a row's text as another type's", findings)

    returns_all = (
        r"\breturn\s+query\s+execute\s*(?:format\s*)?\(?\s*(?:e?'|\$\w*\$)\s*"
        rf"(?:select\b[^();]*?\*\s*(?:,[^;]*?)?from|table)\s+{table}"
    )
    if re.search(returns_all, text, re.IGNORECASE) and not routine.returns_row_type:
        findings.refusals.append(f"{routine} returns all of the table's columns as another type")

    strings = " ".join(token.text for token in tokens if token.is_string)
    joined = re.sub(r"'\s+'", "", strings)  # A statement may be put together from pieces.
    strings = f"{strings} {joined} {routine.trigger_arguments}"
    words = [token.word for token in tokens]
    reads_all = re.search(rf"\*\s+from\s+{table}", strings, re.IGNORECASE)
    inserts = "execute" in words and re.search(r"(?i)\binsert\s+into\b", strings)
    if inserts and _SPREAD_IN_TEXT.search(strings):
        message = f"{routine} builds an INSERT with `*` as it runs, which cannot be proven to fit"
        has_heirs = any(not member.is_partition for member in target.members[:-1])
        returns_row = re.search(r"(?i)\breturn\s+new\b", text)
        if has_heirs and routine.is_before and not returns_row:
            findings.doubts.append(message)  # It sends rows on to heirs, which get the column too.
        else:
            _suspect(routine, message, findings)
    elif "execute" in words and reads_all and not routine.uses_row_type:
        findings.doubts.append(f"{routine} builds a query with `*` as it runs")


def _is_spread_insert(query: Tokens) -> bool:
    return spreads_a_row(query) and any(token.word == "insert" for token in query)


def _suspect(routine: Routine, message: str, findings: Findings) -> None:
    (findings.refusals if routine.serves_writes else findings.doubts).append(message)


def _try(
    conn: Connection, target: Target, change: Sequence[sql.Composed], locks: Locks
) -> tuple[list[Routine], list[_Trial]]:
    routines, names = find_routines(conn, target)
    trials = [
        _Trial(routine, statement)
        for routine in routines
        for rows in [_row_variables(routine, names)]
        for statement in routine.body.statements
        if _may_depend(routine, statement, names, rows, target.id.name)
    ]
    _parse_all(conn, target, trials, change, locks)
    return routines, trials


def check_adding(conn: Connection, target: Target, locks: Locks, findings: Findings) -> None:
    routines, trials = _try(conn, target, [target.id.add_column(target.table)], locks)
    for trial in trials:
        if trial.breaks:
            findings.refusals.append(f"{trial} would fail: {trial.after.failure}")
        elif trial.after.failure and _is_spread_insert(trial.statement.query):
            message = f"{trial} cannot be proven to work: {trial.after.failure}"
            _suspect(trial.routine, message, findings)
        elif trial.before.query and (harm := _misplacement(conn, trial, target.id.name)):
            findings.refusals.append(f"{trial} {harm}")
    for routine in routines:
        _judge_text(routine, target, findings)


def check_added(conn: Connection, target: Target, locks: Locks, findings: Findings) -> None:
    """An earlier run added the column, perhaps without a check."""
    for trial in _try(conn, target, [], locks)[1]:
        is_vital = trial.routine.serves_writes and _is_spread_insert(trial.statement.query)
        if is_vital and trial.after.failure:
            findings.doubts.append(
                f"{trial} may be failing since the column was added: {trial.after.failure}"
                f" (undoing the backfill drops it)"
            )


def check_dropping(
    conn: Connection,
    target: Target,
    drops: Sequence[sql.Composed],
    locks: Locks,
    findings: Findings,
) -> None:
    for trial in _try(conn, target, drops, locks)[1]:
        if trial.breaks:
            findings.refusals.append(f"{trial} would fail: {trial.after.failure}")
