"""The stored functions that may meet the table's rows.

The server records no dependency from a function's text to a table, so they are found by what they
are attached to, by the types in their signatures, and by the names in their text.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from psycopg import sql
from psycopg.rows import namedtuple_row

from htmcore._db import Connection, fetch_rows
from htmcore._names import display_name
from htmcore.catalog._backfill.check.statements import (
    Body,
    Statement,
    read_plpgsql,
    read_sql,
    text_of,
    tokenize,
    whole_rows_of,
    without_fields,
)
from htmcore.catalog._backfill.target import Target

# One row for a function, or for each way in which triggers use it. Of the functions that belong to
# extensions, only triggers on the table count.
_ROUTINES = """
    WITH row_types AS (
        SELECT array_agg(t) AS oids FROM pg_type, unnest(ARRAY[oid, typarray]) t
        WHERE typrelid = ANY (%(members)s::oid[])
           OR typbasetype IN (SELECT reltype FROM pg_class WHERE oid = ANY (%(members)s::oid[])))
    SELECT DISTINCT ON (p.oid, is_on_table, t.tgnewtable, t.tgoldtable)
        p.proname AS name, p.oid::regprocedure::text AS signature, l.lanname AS language,
        coalesce(pg_get_function_sqlbody(p.oid), p.prosrc) AS source,
        p.proowner::regrole::text AS owner,
        (SELECT rolsuper FROM pg_roles WHERE oid = p.proowner)
            OR pg_has_role(p.proowner, current_user, 'USAGE') AS has_our_rights,
        concat_ws(', ', coalesce(
            (SELECT substr(s, 13) FROM unnest(p.proconfig) s WHERE s LIKE 'search_path=%%'),
            nullif(current_setting('search_path'), '')), p.pronamespace::regnamespace,
            c.relnamespace::regnamespace) AS search_path,
        ARRAY(SELECT ARRAY[coalesce(p.proargmodes[n]::text, 'i'), coalesce(p.proargnames[n], ''),
                           CASE typtype WHEN 'p' THEN 'text' ELSE a::regtype::text END]
              FROM unnest(coalesce(p.proallargtypes, p.proargtypes::oid[]))
                   WITH ORDINALITY u(a, n) JOIN pg_type ON pg_type.oid = a ORDER BY n) AS arguments,
        p.prorettype::regtype::text AS result, p.prorettype = ANY (oids) AS returns_row_type,
        p.prorettype = ANY (oids) OR coalesce(p.proallargtypes, p.proargtypes::oid[]) && oids
            AS uses_row_type,
        t.tgname AS trigger, c.oid::regclass::text AS trigger_table, t.tgtype & 2 > 0 AS is_before,
        array_remove(ARRAY[t.tgnewtable, t.tgoldtable]::text[], NULL) AS transition_tables,
        (SELECT coalesce(string_agg(replace(encode(tgargs, 'escape'), '\\000', ' '), ' '), '')
         FROM pg_trigger WHERE tgfoid = p.oid AND tgrelid = ANY (%(members)s::oid[]))
            AS trigger_arguments,
        is_on_table
    FROM row_types, pg_proc p JOIN pg_language l ON l.oid = p.prolang
    LEFT JOIN pg_trigger t ON t.tgfoid = p.oid AND t.tgparentid = 0
    LEFT JOIN pg_class c ON c.oid = t.tgrelid
    CROSS JOIN LATERAL (SELECT coalesce(t.tgrelid = ANY (%(members)s::oid[]), false))
        AS use (is_on_table)
    WHERE p.oid >= 16384 AND p.prosrc <> 'pghtm_set_id' AND p.prokind IN ('f', 'p')
      AND NOT pg_is_other_temp_schema(p.pronamespace)
      AND (is_on_table OR NOT EXISTS (
           SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e'))
    ORDER BY p.oid, is_on_table, t.tgnewtable, t.tgoldtable, t.oid
"""

_TRIGGER_VARIABLES = {
    **dict.fromkeys(("tg_op", "tg_when", "tg_level"), "text"),
    **dict.fromkeys(("tg_name", "tg_relname", "tg_table_name", "tg_table_schema"), "name"),
    **{"tg_relid": "oid", "tg_nargs": "integer", "tg_argv": "text[]"},
}


@dataclass
class Routine:
    name: str
    signature: str
    language: str
    source: str
    owner: str  # As SQL.
    has_our_rights: bool  # Its owner could gain nothing if we ran its code.
    search_path: str
    arguments: list[list[str]]  # Each one's mode, name and type.
    result: str
    returns_row_type: bool
    uses_row_type: bool
    trigger: str | None
    trigger_table: str | None
    is_before: bool | None
    transition_tables: list[str]
    trigger_arguments: str  # Of all its triggers on the table.
    is_on_table: bool  # A trigger of the table, or of a partition or heir.
    serves_writes: bool = False  # Such a trigger, or called by one.
    body: Body = field(default_factory=Body)

    def __str__(self) -> str:
        if self.trigger is None:
            return f"function {self.signature}"
        name = display_name(self.trigger)
        return f"function {self.signature} of trigger {name} on {self.trigger_table}"

    @property
    def is_readable(self) -> bool:
        return self.language in ("sql", "plpgsql")

    def read(self) -> None:
        if self.is_readable:
            self.body = (read_sql if self.language == "sql" else read_plpgsql)(self.source)
        known = {"found": "boolean"}
        if self.trigger_table:
            known |= _TRIGGER_VARIABLES | dict.fromkeys(("new", "old"), self.trigger_table)
        for number, (_, name, kind) in enumerate(self.arguments, 1):
            known |= {name: kind, f"${number}": kind}
        for name, kind in self.body.variables.items():
            like = tokenize(kind)
            if len(like) == 3 and like[2].word == "type":
                kind = known.get(like[0].name, kind)
            known[name] = kind
        self.body.variables = known
        self._type_records()

    def _type_records(self) -> None:
        """A `record` that is only ever given whole rows of one table has that table's type."""
        variables = self.body.variables
        for name in [name for name, kind in variables.items() if _is_record(kind)]:
            fills = (s.query for s in self.body.statements if list(s.into) == [name])
            sources = (text_of(whole_rows_of(query)) for query in fills)
            kinds = {variables.get(source.lower(), source) for source in sources}
            if len(kinds) == 1 and "" not in kinds:
                variables[name] = kinds.pop()

    def definition(self, statement: Statement, name: str) -> str:
        """A function whose body is that statement alone, with the variables as its parameters."""
        used = {token.name for token in statement.query}
        inputs = [a for a in self.arguments if self.language != "sql" or a[0] in "ibv"]
        parameters = [(n, self.body.variables[n] if n else kind) for _, n, kind in inputs]
        parameters += [
            (variable, kind)
            for variable, kind in self.body.variables.items()
            if variable in used - {"", *dict(parameters)} and not variable.startswith("$")
        ]
        listed = ", ".join(
            f"{sql.Identifier(n).as_string() if n else ''} {'text' if _is_record(kind) else kind}"
            for n, kind in parameters
        )
        records = [name for name, kind in self.body.variables.items() if _is_record(kind)]
        query = text_of(without_fields(statement.query, records))
        if tables := used.intersection(self.transition_tables):
            rows = "WITH " + ", ".join(
                f"{sql.Identifier(table).as_string()} AS (TABLE {self.trigger_table})"
                for table in tables
            )
            has_own = statement.query[0].word == "with"
            query = f"{rows}, {query[4:]}" if has_own else f"{rows} {query}"
        result = self._result_type() if statement.is_result else "void"
        return f"CREATE FUNCTION {name}({listed}) RETURNS {result} BEGIN ATOMIC {query}; END"

    def _result_type(self) -> str:
        outputs = [kind for mode, _, kind in self.arguments if mode in "obt"]
        if len(outputs) > 1:
            columns = ", ".join(f"htm_result_{i} {kind}" for i, kind in enumerate(outputs))
            return f"TABLE ({columns})"
        return self.trigger_table or self.result


def _is_record(kind: str) -> bool:
    return kind.lower() == "record"


def mention_of(names: Iterable[str]) -> str:
    """A pattern for any of these names, quoted or not."""
    spellings = (re.escape(name.replace('"', '""')) for name in sorted(names))
    return rf"""(?<![\w$])"?(?:{"|".join(spellings) or "(?!)"})"?(?![\w$])"""


def find_routines(conn: Connection, target: Target) -> tuple[list[Routine], set[str]]:
    """The functions, and the names through which a query reaches the table's row type."""
    members = [member.oid for member in target.members]
    with conn.cursor(row_factory=namedtuple_row) as cursor:
        routines = [
            Routine(**row._asdict()) for row in cursor.execute(_ROUTINES, {"members": members})
        ]

    callers = [routine for routine in routines if routine.is_on_table]
    for caller in callers:  # The list grows.
        caller.serves_writes = True
        called = {token.name for token in tokenize(caller.source)}
        for routine in routines:
            if routine.name in called and not routine.serves_writes and routine.trigger is None:
                routine.serves_writes = True
                callers.append(routine)

    names = {member.name for member in target.members}
    names |= {routine.name for routine in routines if routine.uses_row_type}
    names |= {
        name
        for (name,) in fetch_rows(
            conn,
            """SELECT attname FROM pg_attribute JOIN pg_type t ON atttypid IN (t.oid, t.typarray)
               WHERE typrelid = ANY (%s::oid[])
               UNION SELECT typname FROM pg_type JOIN pg_class c ON reltype = typbasetype
               WHERE c.oid = ANY (%s::oid[])""",
            [members, members],
        )
    }
    mention = re.compile(mention_of(names), re.IGNORECASE)
    found = [r for r in routines if r.serves_writes or r.uses_row_type or mention.search(r.source)]
    for routine in found:
        routine.read()
    return found, names
