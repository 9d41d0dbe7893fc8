"""What depends on Q3C, and the SQL that replaces it by htm_q3c.

The two cannot share a schema. So ours is installed in a schema of its own, and its indexes are
built there while Q3C goes on serving. One short transaction then points the views at ours, and
exchanges the two extensions' places. Q3C and its indexes are dropped only once every transaction
from before that has ended, since one of those may have chosen its functions and not yet run them.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import psycopg
from psycopg import sql

from htmcore._db import (
    Connection,
    IdColumn,
    Table,
    fetch_rows,
    fetch_value,
    find_positions,
    table_by_oid,
)
from htmcore._names import derived_name
from htmcore.catalog._doctor.findings import Finding
from htmcore.catalog._doctor.sample import sampled
from htmcore.errors import CatalogError

_STAGING_SCHEMA = "htm_q3c_new"
_RETIRED_SCHEMA = "htm_q3c_old"
_AWAIT_OLDER = """DO $$ BEGIN
    WHILE EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database()
                  AND backend_type = 'client backend' AND xact_start < now()) LOOP
        PERFORM pg_sleep(0.1), pg_stat_clear_snapshot();
    END LOOP;
END $$;"""
_BY_SWITCH = "run the SQL of the switch"
_INTERNAL = re.compile(r"q3c_\w*_it\b|q3c_sel|q3c_type|==<<>>==")

_SCHEMA_OF = """SELECT quote_ident(nspname) FROM pg_extension JOIN pg_namespace n
    ON n.oid = extnamespace
    WHERE extname = %s"""
_MEMBERS = """SELECT classid, objid FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
    WHERE deptype = 'e' AND extname = 'q3c'"""
_DEPENDENTS = f"""
    SELECT DISTINCT classid::regclass::text, objid, objsubid, pg_describe_object(classid,
        objid, objsubid)
    FROM pg_depend WHERE deptype = 'n' AND (refclassid, refobjid) IN ({_MEMBERS})
      AND (classid, objid) NOT IN ({_MEMBERS})
    ORDER BY objid
"""


@dataclass
class _Switch:
    """Each list holds the statements of one step."""

    conn: Connection
    old_schema: str  # The three are quoted.
    new_schema: str
    htm_schema: str
    findings: list[Finding] = field(default_factory=list)
    builds: list[str] = field(default_factory=list)
    redefinitions: list[str] = field(default_factory=list)
    index_swaps: list[str] = field(default_factory=list)
    drops: list[str] = field(default_factory=list)
    updates: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    columns: set[tuple[int, str]] = field(default_factory=set)

    def __post_init__(self) -> None:
        query = (
            f"SELECT DISTINCT proname FROM pg_proc p JOIN ({_MEMBERS}) m"
            f" ON (classid, objid) = (p.tableoid, p.oid)"
        )
        names = "|".join(name for (name,) in fetch_rows(self.conn, query))
        call = rf"(?<![\w.$]){re.escape(self.old_schema)}(?=\.(?:{names})\()"
        self._calls = re.compile(rf"""({call})|'(?:[^']|'')*'|"(?:[^"]|"")*\"""")

    @property
    def has_changed_over(self) -> bool:
        return self.old_schema == _RETIRED_SCHEMA

    def moved(self, definition: str) -> str:
        """The server's text of a definition, calling our functions. Quoted text stays as it is."""
        return self._calls.sub(lambda found: self.new_schema if found[1] else found[0], definition)

    def quoted(self, *names: str) -> str:
        return sql.Identifier(*names).as_string(self.conn)

    def note(self, kind: str, subject: str, problem: str) -> None:
        self.findings.append(Finding("note", kind, subject, problem, _BY_SWITCH))

    def leave_to_user(self, subject: str, problem: str) -> None:
        cure = "define it again after the change-over, so that Q3C can be dropped"
        self.findings.append(Finding("note", "q3c_obstacle", subject, problem, cure))
        self.obstacles.append(f"{subject}: {problem}")


def _switch_index(switch: _Switch, oid: int) -> bool:
    found = fetch_rows(
        switch.conn,
        """SELECT nspname, relname, relkind = 'I', relispartition, indrelid::regclass::text,
               indisclustered, pg_get_indexdef(c.oid), quote_ident(relname),
               (SELECT quote_ident(spcname) FROM pg_tablespace WHERE oid = reltablespace)
           FROM pg_class c JOIN pg_index ON indexrelid = c.oid JOIN pg_namespace n
               ON n.oid = relnamespace
           WHERE c.oid = %s AND NOT EXISTS (SELECT FROM pg_constraint WHERE conindid = c.oid)""",
        [oid],
    )
    if not found or _INTERNAL.search(found[0][6]):
        return False
    schema, name, is_parent, is_child, table, is_clustered, definition, printed, tablespace = found[
        0
    ]
    old, new_name = switch.quoted(schema, name), derived_name("", name, "_htm")
    head, _, rest = switch.moved(definition).partition(f" {printed} ON ")
    # A parent's index comes after its partitions', and adopts them.
    how, rest = ("", rest.removeprefix("ONLY ")) if is_parent else (" CONCURRENTLY", rest)
    build = f"{head}{how} IF NOT EXISTS {switch.quoted(new_name)} ON {rest};"
    if tablespace is not None:
        build = f"SET default_tablespace = {tablespace};\n{build}\nRESET default_tablespace;"
    switch.builds.insert(len(switch.builds) if is_parent else 0, f"{build}\nANALYZE {table};")
    # This fails if a stopped build left the new index invalid, and so keeps the old one.
    switch.redefinitions.insert(0, _require_valid(switch, switch.quoted(schema, new_name)))
    retired = name if switch.has_changed_over else derived_name("", name, "_q3c")
    if not is_child:
        switch.drops.append(f"DROP INDEX{how} {switch.quoted(schema, retired)};")
    switch.index_swaps.append(f"ALTER INDEX {old} RENAME TO {switch.quoted(retired)};")
    switch.index_swaps.append(f"ALTER INDEX {switch.quoted(schema, new_name)} RENAME TO {printed};")
    if is_clustered:
        switch.index_swaps.append(f"ALTER TABLE {table} CLUSTER ON {printed};")
    switch.note("q3c_index", f"{schema}.{name}", f"an index of Q3C's on {table}")
    return True


def _require_valid(switch: _Switch, index: str) -> str:
    name = sql.quote(index, switch.conn)
    body = (
        f"BEGIN IF NOT (SELECT indisvalid FROM pg_index WHERE indexrelid = {name}::regclass)"
        f" THEN RAISE 'drop the invalid index %, and start again', {name}; END IF; END"
    )
    return f"DO {sql.quote(body, switch.conn)};"


def _switch_view(switch: _Switch, rule_oid: int) -> bool:
    found = fetch_rows(
        switch.conn,
        """SELECT c.oid::regclass::text, pg_get_viewdef(c.oid), array_to_string(reloptions, ', ')
           FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class
           WHERE r.oid = %s AND rulename = '_RETURN' AND relkind = 'v'""",
        [rule_oid],
    )
    if not found or _INTERNAL.search(found[0][1]):
        return False
    [(view, definition, options)] = found
    with_options = f" WITH ({options})" if options else ""
    switch.redefinitions.append(
        f"CREATE OR REPLACE VIEW {view}{with_options} AS\n{switch.moved(definition)}"
    )
    switch.note("q3c_view", view, "a view that calls Q3C")
    return True


def _switch_function(switch: _Switch, oid: int) -> bool:
    """Only a body in standard SQL is bound to the functions that it calls."""
    query = (
        "SELECT oid::regprocedure::text, pg_get_functiondef(oid) FROM pg_proc"
        " WHERE oid = %s AND prosqlbody IS NOT NULL"
    )
    found = fetch_rows(switch.conn, query, [oid])
    if not found or _INTERNAL.search(found[0][1]):
        return False
    switch.redefinitions.append(switch.moved(found[0][1]).rstrip() + ";")
    switch.note("q3c_function", found[0][0], "a function that calls Q3C")
    return True


def _recompute(switch: _Switch, table: Table, column: str, value: str) -> None:
    name = switch.quoted(column)
    value = switch.moved(value) if switch.has_changed_over else value
    target = switch.quoted(table.schema, table.name)
    problem = "it holds Q3C's numbers, which mean nothing to htm_q3c"
    switch.columns.add((table.oid, column))
    if table.kind == "m":
        cure = f"after the switch, REFRESH MATERIALIZED VIEW {table}"
        switch.findings.append(Finding("note", "q3c_column", f"{table}.{column}", problem, cure))
        return
    switch.updates.append(
        f"UPDATE ONLY {target} SET {name} = {value} WHERE {name} IS DISTINCT FROM {value};"
        f"\nANALYZE {target};"
    )
    switch.note("q3c_column", f"{table}.{column}", problem)


def _switch_generated(switch: _Switch, table_oid: int, number: int) -> bool:
    """The column becomes a plain one that our trigger fills, which takes no rewrite."""
    query = """SELECT attname, pg_get_expr(adbin, adrelid) FROM pg_attrdef
        JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
        WHERE adrelid = %s AND adnum = %s AND attgenerated = 's' AND attinhcount = 0"""
    table = table_by_oid(switch.conn, table_oid)
    for column, expression in fetch_rows(switch.conn, query, [table_oid, number]):
        call = re.fullmatch(
            rf'{re.escape(switch.old_schema)}\.q3c_ang2ipix\("?(\w+)"?, "?(\w+)"?\)', expression
        )
        if call is None or table.kind != "r":
            return False
        ids = IdColumn(switch.htm_schema.strip('"').replace('""', '"'), call[1], call[2], column)
        target = switch.quoted(table.schema, table.name)
        switch.index_swaps.append(
            f"ALTER TABLE {target} ALTER {switch.quoted(column)} DROP EXPRESSION;"
        )
        switch.index_swaps.append(ids.add_trigger(table).as_string(switch.conn) + ";")
        _recompute(switch, table, column, expression)
        return True
    return False


def _switch_dependents(switch: _Switch) -> None:
    for catalogue, oid, column, description in fetch_rows(switch.conn, _DEPENDENTS):
        if catalogue == "pg_attrdef":
            place = "SELECT adrelid, adnum FROM pg_attrdef WHERE oid = %s"
            [(oid, column)] = fetch_rows(switch.conn, place, [oid])
        if column:
            is_switched = _switch_generated(switch, oid, column)
        else:
            switches = {
                "pg_class": _switch_index,
                "pg_rewrite": _switch_view,
                "pg_proc": _switch_function,
            }
            is_switched = catalogue in switches and switches[catalogue](switch, oid)
        if not is_switched:
            switch.leave_to_user(description, "it depends on Q3C, and cannot be redefined in place")


def _find_functions(switch: _Switch) -> None:
    """A body in text finds its functions by name as it runs, so it needs no change."""
    query = f"""SELECT oid::regprocedure::text, prosrc FROM pg_proc
        WHERE prosrc ~* 'q3c_' AND (tableoid, oid) NOT IN ({_MEMBERS})
          AND prolang NOT IN (SELECT oid FROM pg_language WHERE lanname IN ('c', 'internal'))"""
    for function, source in fetch_rows(switch.conn, query):
        if _INTERNAL.search(source.lower()):
            switch.leave_to_user(
                function, "it calls an internal function of Q3C's, which htm_q3c lacks"
            )
        else:
            problem = "a function that calls Q3C by name"
            switch.findings.append(
                Finding("note", "q3c_function", function, problem, "none is needed")
            )


def _likely_values(switch: _Switch, table: Table) -> list[str]:
    """The calls that Q3C's indexes of the table are on, and the call on its position."""
    start = f"{switch.old_schema}.q3c_ang2ipix("
    query = "SELECT pg_get_indexdef(indexrelid, 1, true) FROM pg_index WHERE indrelid = %s"
    values = [key for (key,) in fetch_rows(switch.conn, query, [table.oid])]
    with contextlib.suppress(CatalogError):
        at = find_positions(switch.conn, table, None, None)
        values.append(f"{start}{at.arguments().as_string(switch.conn)})")
    return [value for value in values if value.startswith(start)]


def _holds(switch: _Switch, table: Table, column: str, value: str) -> bool:
    try:
        rows = sampled(switch.conn, table).as_string(switch.conn)
        query = f"SELECT avg(({switch.quoted(column)} = {value})::int) > 0.5 FROM {rows}"
        return bool(fetch_value(switch.conn, query))
    except (CatalogError, psycopg.ProgrammingError, psycopg.DataError):
        return False


def _find_columns(switch: _Switch) -> None:
    """By a sample of the values, or else by the name."""
    query = """SELECT attrelid, attname FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
        WHERE atttypid = 'int8'::regtype AND NOT attisdropped AND relkind IN ('r', 'm')
            AND relispopulated AND relpersistence <> 't'
          AND relnamespace::regnamespace::text !~ '^pg_|^information_schema$' ORDER BY 1, attnum"""
    for oid, column in fetch_rows(switch.conn, query):
        if (oid, column) in switch.columns:
            continue
        table = table_by_oid(switch.conn, oid)
        values = _likely_values(switch, table)
        if value := next((each for each in values if _holds(switch, table, column, each)), None):
            _recompute(switch, table, column, value)
        elif re.search("ipix|q3c", column, re.IGNORECASE):
            problem = "by its name it may hold Q3C's numbers, which mean nothing to htm_q3c"
            cure = "compute it again from the position, after the switch"
            switch.findings.append(
                Finding("note", "q3c_column", f"{table}.{column}", problem, cure)
            )


def _change_over(switch: _Switch, is_installed: bool) -> Iterator[str]:
    new = switch.new_schema
    yield "\n-- 1. Install ours beside Q3C, and build its indexes. Searches and writes go on."
    yield "CREATE EXTENSION IF NOT EXISTS htm SCHEMA " + switch.htm_schema + ";"
    if not is_installed:
        yield f"CREATE SCHEMA IF NOT EXISTS {new};"
        yield f"CREATE EXTENSION IF NOT EXISTS htm_q3c SCHEMA {new};"
    yield from switch.builds
    yield "\n-- 2. Change over. It gives way, rather than keep other sessions waiting."
    yield "BEGIN;\nSET LOCAL lock_timeout = '900ms';"
    yield from switch.redefinitions + switch.index_swaps
    yield f"CREATE SCHEMA {_RETIRED_SCHEMA};\nALTER EXTENSION q3c SET SCHEMA {_RETIRED_SCHEMA};"
    yield f"ALTER EXTENSION htm_q3c SET SCHEMA {switch.old_schema};"
    if new == _STAGING_SCHEMA:
        yield f"DROP SCHEMA {new};"
    yield "COMMIT;"


def _script(switch: _Switch, is_installed: bool) -> Iterator[str]:
    yield "-- Replaces Q3C by htm_q3c. Run it as a superuser, with psql -v ON_ERROR_STOP=1."
    yield "-- If it stops, have the doctor write it again: that script goes on from there."
    for obstacle in switch.obstacles:
        yield "-- The last step will stop at " + " ".join(obstacle.split())
    if not switch.has_changed_over:
        yield from _change_over(switch, is_installed)
    yield "\n-- 3. Wait for older transactions, replace Q3C's stored numbers, and drop it."
    yield from [_AWAIT_OLDER, *switch.drops, *switch.updates]
    yield f"DROP EXTENSION q3c;\nDROP SCHEMA {_RETIRED_SCHEMA};"


def plan_switch(conn: Connection) -> tuple[list[Finding], str | None]:
    """The findings and the script, or none where Q3C is not installed."""
    old, new, htm = (fetch_value(conn, _SCHEMA_OF, [name]) for name in ("q3c", "htm_q3c", "htm"))
    if old is None:
        return [], None
    switch = _Switch(conn, old, new or _STAGING_SCHEMA, htm or old)
    switch.note("q3c", "q3c", "Q3C is installed, and htm_q3c can take its place")
    _switch_dependents(switch)
    _find_functions(switch)
    _find_columns(switch)
    return switch.findings, "\n".join(_script(switch, new is not None)) + "\n"
