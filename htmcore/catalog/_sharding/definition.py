"""Carrying a table's definition over to its sharded form."""

from __future__ import annotations

from collections.abc import Sequence

from psycopg import sql

from htmcore._db import Connection, IdColumn, Table, TableName, fetch_rows, fetch_value, id_sources

_ATTACHED = """
    SELECT DISTINCT pg_describe_object(d.classid, d.objid, 0) FROM pg_depend d
    LEFT JOIN pg_constraint c ON c.tableoid = d.classid AND c.oid = d.objid
    LEFT JOIN pg_trigger t ON t.tableoid = d.classid AND t.oid = d.objid
    LEFT JOIN pg_proc p ON p.oid = t.tgfoid
    WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = %s
      AND (d.classid IN ('pg_rewrite'::regclass, 'pg_policy'::regclass, 'pg_proc'::regclass,
                         'pg_publication_rel'::regclass)
           OR c.contype IN ('f', 'x') OR NOT t.tgisinternal AND p.prosrc <> 'pghtm_set_id')
    UNION SELECT 'row-level security' FROM pg_class WHERE oid = %s AND relrowsecurity
    UNION SELECT 'its parent ' || inhparent::regclass FROM pg_inherits WHERE inhrelid = %s
    ORDER BY 1
"""

# A default that draws on a sequence or a user's function stays with the coordinator, which has it.
_COLUMNS = """
    SELECT format('%%I %%s', a.attname, format_type(a.atttypid, a.atttypmod))
           || CASE WHEN a.attcollation <> t.typcollation
                   THEN ' COLLATE ' || a.attcollation::regcollation ELSE '' END
           || CASE WHEN a.attgenerated <> ''
                   THEN format(' GENERATED ALWAYS AS (%%s) STORED', pg_get_expr(adbin, adrelid))
                   WHEN adbin IS NOT NULL AND NOT EXISTS (
                       SELECT FROM pg_depend WHERE classid = d.tableoid AND objid = d.oid
                       AND deptype = 'n')
                   THEN ' DEFAULT ' || pg_get_expr(adbin, adrelid) ELSE '' END
           || CASE WHEN a.attnotnull THEN ' NOT NULL' ELSE '' END
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_attrdef d ON adrelid = a.attrelid AND adnum = a.attnum
    WHERE a.attrelid = %s AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum
"""

# What follows the table's name in CREATE INDEX.
_INDEXES = """
    SELECT i.indisunique, substr(pg_get_indexdef(i.indexrelid), 1 + length(format(
        'CREATE %%sINDEX %%I ON %%s%%s ', CASE WHEN i.indisunique THEN 'UNIQUE ' END, c.relname,
        CASE WHEN c.relkind = 'I' THEN 'ONLY ' END, i.indrelid::regclass)))
    FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
    WHERE i.indrelid = %s AND i.indisvalid ORDER BY c.oid
"""

_GRANTS = """
    SELECT format('GRANT %%s%%s ON %%s TO %%s%%s', privilege_type,
                  ' (' || quote_ident(attname) || ')', %s::oid::regclass,
                  CASE WHEN grantee = 0 THEN 'PUBLIC' ELSE grantee::regrole::text END,
                  CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
    FROM (SELECT NULL::name, relacl FROM pg_class WHERE oid = %s
          UNION ALL
          SELECT attname, attacl FROM pg_attribute WHERE attrelid = %s AND NOT attisdropped)
         AS lists(attname, acl), aclexplode(acl)
"""


def _portable_rows(conn: Connection, query: str, oid: int) -> list[tuple[str, ...]]:
    """Rows of SQL text that means the same under any search path."""
    with conn.transaction(force_rollback=True):
        conn.execute("SET LOCAL search_path = ''")
        return fetch_rows(conn, query, [oid])


def attached_objects(conn: Connection, table: Table) -> list[str]:
    """What would stay with the old table if a sharded one took its name."""
    return [name for (name,) in fetch_rows(conn, _ATTACHED, [table.oid] * 3)]


def create_parent(conn: Connection, source: Table, parent: TableName, column: IdColumn) -> None:
    """An empty table like `source`, partitioned by a plain id column."""
    template = TableName("pg_temp", "_htm_template")
    like = "(LIKE {} INCLUDING ALL EXCLUDING INDEXES)"
    conn.execute(
        sql.SQL(f"CREATE TABLE {{}} {like} ON COMMIT DROP").format(
            template.identifier, source.identifier
        )
    )
    changes = [
        sql.SQL("ADD COLUMN IF NOT EXISTS {} bigint").format(column.identifier),
        sql.SQL("ALTER {} DROP EXPRESSION IF EXISTS").format(column.identifier),
    ]
    changes += [
        sql.SQL("DROP CONSTRAINT {}").format(sql.Identifier(tie.name))
        for tie in id_sources(conn, source.oid)
        if (tie.kind, tie.column) == ("check", column.name)
    ]
    for change in changes:
        conn.execute(sql.SQL("ALTER TABLE {} {}").format(template.identifier, change))
    conn.execute(
        sql.SQL(f"CREATE TABLE {{}} {like} PARTITION BY RANGE ({{}})").format(
            parent.identifier, template.identifier, column.identifier
        )
    )
    conn.execute(column.add_check(parent))


def remote_definition(conn: Connection, parent: Table) -> sql.Composed:
    """The columns and checks of a shard's table on another server."""
    checks = """SELECT format('CONSTRAINT %%I %%s', conname, pg_get_constraintdef(oid))
                FROM pg_constraint WHERE conrelid = %s AND contype = 'c' ORDER BY conname"""
    rows = _portable_rows(conn, _COLUMNS, parent.oid) + _portable_rows(conn, checks, parent.oid)
    return sql.SQL(", ").join(sql.SQL(text) for (text,) in rows)


def coordinators_defaults(conn: Connection, parent: Table) -> list[str]:
    """The columns whose defaults `remote_definition` leaves out."""
    query = """SELECT attname FROM pg_attribute a
               LEFT JOIN pg_attrdef d ON adrelid = attrelid AND adnum = attnum
               WHERE attrelid = %s AND attgenerated = '' AND (attidentity <> '' OR EXISTS (
                   SELECT FROM pg_depend WHERE classid = d.tableoid AND objid = d.oid
                   AND deptype = 'n'))
               ORDER BY attnum"""
    return [name for (name,) in fetch_rows(conn, query, [parent.oid])]


def index_definitions(conn: Connection, source: Table, column: IdColumn) -> list[tuple[bool, str]]:
    """The indexes that each shard needs: whether each is unique, and its SQL from USING on."""
    on_id = fetch_value(conn, "SELECT format('USING btree (%%I)', %s::text)", [column.name])
    found = [(bool(unique), text) for unique, text in _portable_rows(conn, _INDEXES, source.oid)]
    return list(dict.fromkeys([(False, on_id), *found]))


def create_index(table: TableName, definition: tuple[bool, str]) -> sql.Composed:
    is_unique, text = definition
    return sql.SQL("CREATE {}INDEX ON {} {}").format(
        sql.SQL("UNIQUE " if is_unique else ""), table.identifier, sql.SQL(text)
    )


def carry_sequences(conn: Connection, source: Table, parent: Table, *, adopt: bool) -> None:
    """Identity columns go on from where they were. With `adopt`, serial ones change owner."""
    rows = fetch_rows(
        conn,
        """SELECT attname, pg_get_serial_sequence(attrelid::regclass::text, attname),
                  pg_get_serial_sequence(%s::oid::regclass::text, attname)
           FROM pg_attribute WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped""",
        [parent.oid, source.oid],
    )
    for column, old, new in rows:
        if old and new:
            query = sql.SQL("SELECT setval({}, last_value, is_called) FROM {}")
            conn.execute(query.format(new, sql.SQL(old)))
        elif old and adopt:
            owner = sql.Identifier(parent.schema, parent.name, column)
            conn.execute(sql.SQL("ALTER SEQUENCE {} OWNED BY {}").format(sql.SQL(old), owner))


def carry_rights(
    conn: Connection, source: Table, parent: Table, parts: Sequence[TableName]
) -> None:
    """Gives the sharded table the owner, grants and comment of the one that it replaces."""
    [(owner, comment)] = fetch_rows(
        conn,
        """SELECT pg_get_userbyid(relowner), obj_description(oid, 'pg_class')
           FROM pg_class WHERE oid = %s""",
        [source.oid],
    )
    for (grant,) in fetch_rows(conn, _GRANTS, [parent.oid, source.oid, source.oid]):
        conn.execute(grant)
    conn.execute(sql.SQL("COMMENT ON TABLE {} IS {}").format(parent.identifier, comment))
    for table in (parent, *parts):
        conn.execute(
            sql.SQL("ALTER TABLE {} OWNER TO {}").format(table.identifier, sql.Identifier(owner))
        )
