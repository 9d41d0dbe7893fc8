"""What the system catalogues show to depend on the table's list of columns.

Views, rules and foreign tables that point here keep the columns that they were made with, so a new
one leaves them alone. The exceptions are below.
"""

from __future__ import annotations

from htmcore._db import Connection
from htmcore._names import display_name
from htmcore.catalog._backfill.check.findings import Findings, some
from htmcore.catalog._backfill.target import Target

# Each query names the objects to which its key applies.
_BARS_A_COLUMN = {
    "takes its columns from a type or from its parent": """
        SELECT 'table ' || oid::regclass FROM pg_class
        WHERE oid = %(table)s AND (reloftype <> 0 OR relispartition)""",
    "has a column of that name already, which would be overwritten": """
        SELECT 'table ' || attrelid::regclass FROM pg_attribute
        WHERE attrelid = ANY (%(members)s::oid[]) AND attname = %(column)s
          AND attrelid <> %(table)s AND attinhcount = 0""",
    "returns a list of the table's columns, which would be one short": """
        SELECT pg_describe_object(tableoid, oid, 0) FROM pg_rewrite
        WHERE ev_class = ANY (%(members)s::oid[]) AND is_instead
          AND strpos(ev_action::text, ':returningList (') > 0""",
    "reads whole rows, and all of those would change": """
        SELECT 'index ' || indexrelid::regclass FROM pg_index
        WHERE indrelid = ANY (%(members)s::oid[])
          AND strpos(concat(indexprs, indpred), ':varattno 0 ') > 0
        UNION ALL
        SELECT pg_describe_object(tableoid, oid, 0) FROM pg_constraint
        WHERE conrelid = ANY (%(members)s::oid[]) AND strpos(conbin::text, ':varattno 0 ') > 0""",
    "holds values of the table's row type, and all of those would change": """
        SELECT DISTINCT pg_describe_object(classid, objid, 0)
        FROM pg_type t JOIN pg_attribute ON atttypid IN (t.oid, t.typarray)
        JOIN pg_depend ON refclassid = 'pg_class'::regclass AND refobjid = attrelid
                      AND refobjsubid = attnum
        WHERE typrelid = ANY (%(members)s::oid[])
          AND classid IN ('pg_class'::regclass, 'pg_constraint'::regclass)
          AND pg_describe_object(classid, objid, 0) !~ '_not_null'""",
}
_DOUBTS_A_COLUMN = {
    "has the table's row type, so a writer that spells out its value needs one more field": """
        SELECT pg_describe_object('pg_class'::regclass, attrelid, attnum)
        FROM pg_type t JOIN pg_attribute ON atttypid IN (t.oid, t.typarray)
        JOIN pg_class c ON c.oid = attrelid
        WHERE typrelid = ANY (%(members)s::oid[]) AND relkind IN ('r', 'p', 'f', 'c')
          AND NOT relispartition""",
    "reads whole rows, which gain a field": """
        SELECT DISTINCT CASE rulename WHEN '_RETURN' THEN 'view ' || ev_class::regclass
                        ELSE pg_describe_object(classid, objid, 0) END
        FROM pg_depend JOIN pg_rewrite r ON r.tableoid = classid AND r.oid = objid
        WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY (%(members)s::oid[])
          AND ev_action::text ~ ':varattno 0 :vartype (?!2249 )'""",
    "may read each column by a grant of its own, and needs one on the new column for SELECT *": """
        SELECT 'role ' || coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC')
        FROM pg_attribute, aclexplode(attacl)
        WHERE attrelid = %(table)s AND privilege_type = 'SELECT' AND NOT attisdropped
        GROUP BY grantee
        HAVING count(DISTINCT attnum) = %(width)s AND NOT EXISTS (
            SELECT FROM pg_class, aclexplode(relacl) whole WHERE oid = %(table)s
              AND whole.grantee IN (0, aclexplode.grantee) AND whole.privilege_type = 'SELECT')""",
}
_BARS_ANY_MODE = {
    "belongs to another role": """
        SELECT 'table ' || oid::regclass FROM pg_class
        WHERE oid = ANY (%(members)s::oid[]) AND NOT pg_has_role(relowner, 'USAGE')
          AND (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = %(table)s)""",
    "hides rows from its owner by row-level security": """
        SELECT 'table ' || oid::regclass FROM pg_class
        WHERE oid = ANY (%(members)s::oid[]) AND relkind = 'r' AND row_security_active(oid)""",
}
_BARS_A_REWRITE = {
    "is not stored as a heap, so it cannot be rewritten": """
        SELECT 'table ' || c.oid::regclass FROM pg_class c JOIN pg_am a ON a.oid = relam
        WHERE c.oid = ANY (%(members)s::oid[]) AND amhandler <> 'heap_tableam_handler'::regproc""",
}
_DOUBTS_A_REWRITE = {
    "rewrites without keeping what older snapshots see; `htmcore install` brings one that does": """
        SELECT 'the server''s library htm ' || default_version FROM pg_available_extensions
        WHERE name = 'htm' AND default_version = '0.1.0'""",
}

# A row's text has a field for each column, and a cast from text wants just as many. In a stored
# expression, only a cast through text has these three fields in a row.
_CASTS_THROUGH_TEXT = r"""
    WITH own AS (
        SELECT t FROM pg_type, unnest(ARRAY[oid, typarray]) t
        WHERE typrelid = ANY (%(members)s::oid[])
           OR typbasetype IN (SELECT reltype FROM pg_class WHERE oid = ANY (%(members)s::oid[]))),
    stored (class, object, tree) AS (
        SELECT CASE rulename WHEN '_RETURN' THEN 'pg_class'::regclass::oid ELSE tableoid END,
               CASE rulename WHEN '_RETURN' THEN ev_class ELSE oid END, concat(ev_qual, ev_action)
        FROM pg_rewrite WHERE oid >= 16384
        UNION ALL SELECT tableoid, oid, adbin::text FROM pg_attrdef
        UNION ALL SELECT tableoid, oid, conbin::text FROM pg_constraint
        UNION ALL SELECT tableoid, oid, concat(polqual, polwithcheck) FROM pg_policy
        UNION ALL SELECT tableoid, oid, tgqual::text FROM pg_trigger
        UNION ALL SELECT tableoid, oid, typdefaultbin::text FROM pg_type
        UNION ALL SELECT tableoid, oid, proargdefaults::text FROM pg_proc)
    SELECT DISTINCT pg_describe_object(class, object, 0)
    FROM stored, regexp_matches(tree, ':resulttype (\d+) :resultcollid \d+ :coerceformat', 'g') m
    JOIN pg_type result ON result.oid = m[1]::oid
    LEFT JOIN pg_type item ON item.oid = result.typelem
    WHERE 'C' IN (result.typcategory, item.typcategory) AND CASE
        WHEN result.oid IN (TABLE own)
        THEN NOT EXISTS (SELECT FROM own WHERE tree ~ (':varattno 0 :vartype ' || t || ' '))
        ELSE EXISTS (SELECT FROM own WHERE tree ~ (':(var|funcresult)type ' || t || ' ')) END
    ORDER BY 1
"""

_LOOKALIKES = """
    SELECT c.oid::regclass::text FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
    JOIN pg_attribute own ON own.attrelid = %(table)s AND own.attnum > 0 AND NOT own.attisdropped
                         AND (own.attname, own.atttypid) = (a.attname, a.atttypid)
    WHERE relkind IN ('r', 'p', 'f') AND NOT relispartition AND relpersistence <> 't'
      AND c.oid <> ALL (%(members)s::oid[])
      AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attname = %(column)s)
    GROUP BY c.oid HAVING count(*) = %(width)s ORDER BY 1
"""


def _names(conn: Connection, target: Target, query: str) -> list[str]:
    values = {
        "table": target.table.oid,
        "members": [member.oid for member in target.members],
        "column": target.id.name,
        "width": len(target.table.columns),
    }
    return [name for (name,) in conn.execute(query, values)]


def _find(conn: Connection, target: Target, queries: dict[str, str]) -> list[str]:
    found = ((_names(conn, target, query), fault) for fault, query in queries.items())
    return [f"{some(names)} {fault}" for names, fault in found if names]


def _cautions(conn: Connection, target: Target) -> list[str]:
    table = target.table
    cautions = [
        f"clients of {table} cannot be checked: with one more column, a prepared SELECT * fails"
        " until it is prepared again, and COPY without a list of columns has one more field",
        f"a table made LIKE {table} INCLUDING ALL, or made to inherit from it, gets the id's"
        " constraint without its trigger, and refuses rows without ids until you backfill it",
    ]
    if table.kind == "p":
        cautions.append(
            f"backfill a table before you ATTACH it to {table}, and a partition after you DETACH it"
        )
    if copies := _names(conn, target, _LOOKALIKES):
        cautions.append(
            f"{some(copies)} may be copied from {table}: INSERT ... SELECT * into such a table,"
            f" and UNION with it, need its own column {display_name(target.id.name)}"
        )
    return cautions


def check_casts(conn: Connection, target: Target, findings: Findings) -> None:
    fault = "casts to or from the table's row type through text, whose fields would not fit"
    findings.refusals += _find(conn, target, {fault: _CASTS_THROUGH_TEXT})


def check_catalogue(conn: Connection, target: Target, mode: str, findings: Findings) -> None:
    findings.refusals += _find(conn, target, _BARS_ANY_MODE)
    if mode == "rewrite":
        findings.refusals += _find(conn, target, _BARS_A_REWRITE)
        findings.doubts += _find(conn, target, _DOUBTS_A_REWRITE)
    if target.adds_column:
        findings.refusals += _find(conn, target, _BARS_A_COLUMN)
        findings.doubts += _find(conn, target, _DOUBTS_A_COLUMN)
        findings.cautions += _cautions(conn, target)
