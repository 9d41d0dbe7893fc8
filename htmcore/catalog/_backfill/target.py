"""What a table already has, and the statements that give it the rest."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import count

from psycopg import sql

from htmcore._arguments import argument
from htmcore._db import (
    DEFAULT_ID_COLUMN,
    Connection,
    IdColumn,
    Member,
    Remote,
    Table,
    TableName,
    distributed_parts,
    extension_schema,
    fetch_rows,
    fetch_value,
    find_members,
    find_positions,
    id_sources,
)
from htmcore._names import IDENTIFIER_PATTERN, check_name, derived_name, display_name, unquote
from htmcore.catalog._backfill.coordinates import read_coordinates
from htmcore.errors import CatalogError

Names = tuple[str, str, str]  # Of the columns of right ascension, declination and id.

# Begins the trigger's comment where the backfill found a column, so that undoing it leaves that.
EARLIER_PARTS_NOTE = "Before this trigger, the table had for its ids: "


@dataclass(frozen=True)
class Target:
    """A table and its id column, as they stood when inspected."""

    table: Table
    members: list[Member]
    id: IdColumn
    uses_column: bool = True  # False when only an expression index is wanted.
    has_column: bool = False
    is_generated: bool = False
    has_check: bool = False
    is_begun: bool = False  # A backfill has taken the column over.
    lacks_trigger: Sequence[Member] = ()
    unproven: Sequence[Member] = ()  # Members on which the constraint is absent or not validated.
    earlier_parts: Sequence[str] = ()  # What a column that has no trigger yet comes with.
    sends_whole_rows: Collection[int] = ()  # REPLICA IDENTITY FULL, where anything is published.
    why_no_trigger: str | None = None  # Why none can set an id column, if that is so.

    @property
    def names(self) -> Names:
        return self.id.ra, self.id.dec, self.id.name

    def names_at(self, remote: Remote) -> Names:
        ra, dec, column = (remote.renamed_columns.get(name, name) for name in self.names)
        return ra, dec, column

    @property
    def adds_column(self) -> bool:
        return self.uses_column and not self.has_column

    @property
    def leaves(self) -> list[Member]:
        return [member for member in self.members if member.stores_rows]

    @property
    def key(self) -> sql.Composable:
        """What the index is on."""
        return self.id.identifier if self.uses_column else self.id.expression()

    def prepare(self) -> list[sql.Composed]:
        """Adds the column, and fills it in new rows.

        The trigger leaves updates alone for now: a row trigger makes the server lock and log each
        row once more, which would cost the fill a fifth of its time and a quarter of its WAL.
        But a subscriber that finds rows by all their columns must never be sent a stale id.
        """
        if not self.uses_column or self.is_generated or self.has_check:
            return []
        column = [] if self.has_column else [self.id.add_column(self.table)]
        return column + self._add_triggers(on_update=bool(self.sends_whole_rows))

    def enforce(self) -> list[sql.Composed]:
        """Makes every row that is written from now on right."""
        if not self.uses_column or self.is_generated:
            return []
        check = [] if self.has_check else [self.id.add_check(self.table, validate=False)]
        return self._add_triggers(on_update=True) + check

    def _add_triggers(self, *, on_update: bool) -> list[sql.Composed]:
        statements = [self.id.add_trigger(own, on_update=on_update) for own in self.lacks_trigger]
        if self.earlier_parts:
            statements.append(
                sql.SQL("COMMENT ON TRIGGER {} ON {} IS {}").format(
                    sql.Identifier(self.id.trigger_name),
                    self.table.identifier,
                    EARLIER_PARTS_NOTE + ", ".join(self.earlier_parts),
                )
            )
        return statements

    def id_triggers(self, conn: Connection) -> list[tuple[Member, str]]:
        """The triggers that set the column, less the copies that partitions get."""
        query = "SELECT tgrelid, tgname FROM pg_trigger WHERE tgparentid <> 0"
        clones = set(fetch_rows(conn, query))
        return [
            (member, name)
            for member in self.members
            for name, state in _triggers(conn, member.oid, self.id.name).items()
            if state is not None and (member.oid, name) not in clones
        ]

    def validate(self, member: TableName) -> sql.Composed:
        return sql.SQL("ALTER TABLE {} VALIDATE CONSTRAINT {}").format(
            member.identifier, sql.Identifier(self.id.check_name)
        )

    def rewrite(self, leaf: Member) -> sql.Composed:
        return sql.SQL("SELECT {}({}, {}, {}, {})").format(
            sql.Identifier(self.id.extension_schema, "_htm_rewrite"),
            leaf.identifier.as_string(),
            self.id.ra,
            self.id.dec,
            self.id.name,
        )

    def add_index(self, member: Member, *, concurrently: bool) -> sql.Composed:
        """On a partitioned table, this only adopts the indexes that its partitions have."""
        return sql.SQL("CREATE INDEX {}ON {} ({})").format(
            sql.SQL("CONCURRENTLY " if concurrently and member.stores_rows else ""),
            member.identifier,
            self.key,
        )

    def analyze(self) -> list[sql.Composed]:
        # Before PostgreSQL 16, analyzing a foreign partition fetches every row of it.
        is_local = all(member.kind != "f" for member in self.members)
        heads = [self.table] + [m for m in self.leaves[:-1] if not m.is_partition]
        columns = sql.SQL(" ({})").format(self.key) if self.uses_column else sql.SQL("")
        return [
            sql.SQL("ANALYZE {}{}").format(table.identifier, columns)
            for table in (heads if is_local else self.leaves)
        ]

    def indexes(self, conn: Connection, member: Member) -> list[tuple[TableName, bool]]:
        """The member's plain B-trees on just the key, each with whether it is valid."""
        rows = fetch_rows(
            conn,
            """SELECT c.relname, i.indisvalid, a.attname FROM pg_index i
               JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am m ON m.oid = c.relam
               LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[0]
               WHERE i.indrelid = %s AND m.amname = 'btree' AND i.indnatts = 1
                 AND i.indoption[0] = 0 AND i.indpred IS NULL AND NOT i.indisunique""",
            [member.oid],
        )
        on_expression = {
            source.name
            for source in id_sources(conn, member.oid)
            if source.kind == "index" and source.is_of(self.id.ra, self.id.dec)
        }
        return [
            (TableName(member.schema, name), is_valid)
            for name, is_valid, column in rows
            if (column == self.id.name if self.uses_column else name in on_expression)
        ]


def _triggers(conn: Connection, oid: int, column: str) -> dict[str, bool | None]:
    """A table's triggers: True if it keeps `column` true, False if only in part, else None."""
    before_each_row_written = 1 | 2 | 4 | 16
    rows = fetch_rows(
        conn,
        r"""SELECT t.tgname, CASE WHEN p.prosrc = 'pghtm_set_id' AND a.attname = %s
                   THEN t.tgtype = %s AND t.tgenabled IN ('O', 'A') AND t.tgattr = '' END
            FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
            LEFT JOIN pg_attribute a ON a.attrelid = t.tgrelid
                 AND a.attnum = substring(t.tgqual::text FROM ':varattno (\d+)')::int
            WHERE t.tgrelid = %s""",
        [column, before_each_row_written, oid],
    )
    return dict(rows)


def _free_name(name: str, taken: set[str]) -> str:
    """`name`, unless a column that was renamed since has an object called so."""
    stem = name.encode()[:58].decode(errors="ignore")
    return next(n for i in count() if (n := f"{stem}_{i}" if i else name) not in taken)


def _last_trigger_name(conn: Connection, members: list[Member], column: IdColumn) -> str:
    """A name that fires after every trigger that could move the position.

    A partitioned table's differs from a plain table's, which could otherwise not be attached to it.
    """
    name = column.trigger_name
    if members[-1].kind == "p":
        name = derived_name("zz_htm_set_", column.name, "_in_partitions")
    last = fetch_value(
        conn,
        """SELECT tgname FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
           WHERE tgrelid = ANY (%s::oid[]) AND tgtype & 3 = 3 AND tgtype & 20 > 0
             AND prosrc <> 'pghtm_set_id' ORDER BY tgname DESC LIMIT 1""",
        [[member.oid for member in members]],
    )
    if last is None or last < name:
        return name
    # The shortest start that sorts later leaves the most room.
    stem = next((last[:i] for i, letter in enumerate(last) if letter < "z"), last)
    return derived_name(f"{stem}z_", name)


def _column_name(table: Table, text: str) -> str:
    if existing := table.optional_column(text):
        return existing.name
    is_quoted = text.startswith('"') and re.fullmatch(IDENTIFIER_PATTERN, text)
    return check_name(unquote(text) if is_quoted else text)


def inspect(
    conn: Connection,
    table: Table,
    ra: str | None,
    dec: str | None,
    column: str | None,
    *,
    uses_column: bool = True,
) -> Target:
    if table.kind == "v":
        raise CatalogError(f"{table} is a view; backfill the table under it")
    at = find_positions(conn, table, *read_coordinates(conn, table, ra, dec))
    no_trigger = None
    if at.is_computed:
        no_trigger = f"the position in {table} is an expression"
    elif distributed_parts(conn, table):
        no_trigger = f"Citus distributes {table}"
    if table.kind == "m" and uses_column and not no_trigger:
        raise CatalogError(
            f"{table} is a materialized view, which takes only {argument('mode', 'index')}"
        )
    sources = [source for source in id_sources(conn, table.oid) if source.column]
    ours = [source for source in sources if source.is_of(at.ra, at.dec)]
    if column is None:
        column = next((s.column for s in ours if s.column), DEFAULT_ID_COLUMN)
    id_column = IdColumn(extension_schema(conn), at.ra, at.dec, _column_name(table, column))
    members = find_members(conn, table)
    if not uses_column:
        return Target(table, members, id_column, uses_column=False)
    if no_trigger:
        # A column that the schema keeps true by itself serves as it is.
        kept = any(source.column == id_column.name and source.is_valid for source in ours)
        return Target(table, members, id_column, kept, kept, kept, why_no_trigger=no_trigger)

    existing = next((c for c in table.columns if c.name == id_column.name), None)
    tie = next((source for source in ours if source.column == id_column.name), None)
    if existing and not tie:
        where = f"column {display_name(existing.name)} of {table}"
        if existing.is_generated or any(source.column == existing.name for source in sources):
            raise CatalogError(
                f"{where} is computed from other columns; pass another {argument('column')}"
            )
        if existing.type != "bigint" or existing.name in (at.ra, at.dec):
            raise CatalogError(
                f"{where} ({existing.type}) cannot hold ids; pass another {argument('column')}"
            )
    if tie and tie.kind == "generated":
        return Target(table, members, id_column, has_column=True, is_generated=True)

    if table.column(at.ra).is_generated or table.column(at.dec).is_generated:
        raise CatalogError(
            f"the position in {table} is generated, so no trigger can read it;"
            f" pass {argument('mode', 'index')}"
        )

    triggers = _triggers(conn, table.oid, id_column.name)
    own_trigger = next((name for name, state in triggers.items() if state is not None), None)
    constraints = fetch_rows(
        conn, "SELECT conname FROM pg_constraint WHERE conrelid = %s", [table.oid]
    )
    id_column = replace(
        id_column,
        check=tie.name if tie else _free_name(id_column.check_name, {c for (c,) in constraints}),
        trigger=own_trigger
        or _free_name(_last_trigger_name(conn, members, id_column), set(triggers)),
    )
    # Partitions take their parent's triggers; heirs by INHERITS do not.
    lacks_trigger = [
        member
        for member in members
        if (member.oid == table.oid or not member.is_partition)
        and not any(_triggers(conn, member.oid, id_column.name).values())
    ]
    proven = fetch_value(
        conn,
        "SELECT array_agg(conrelid) FROM pg_constraint WHERE conname = %s AND convalidated",
        [id_column.check_name],
    )
    unproven = [member for member in members if not tie or member.oid not in (proven or ())]
    whole = fetch_rows(
        conn,
        """SELECT oid FROM pg_class WHERE oid = ANY (%s::oid[]) AND relreplident = 'f'
           AND relkind = 'r' AND EXISTS (SELECT FROM pg_publication)""",
        [[member.oid for member in members]],
    )
    target = Target(
        table,
        members,
        id_column,
        has_column=bool(existing),
        has_check=bool(tie),
        is_begun=bool(tie or own_trigger),
        lacks_trigger=lacks_trigger,
        unproven=unproven,
        sends_whole_rows={oid for (oid,) in whole},
    )
    if not existing or own_trigger:
        return target
    has = {"column": True, "constraint": tie, "index": target.indexes(conn, members[-1])}
    return replace(target, earlier_parts=[part for part, is_there in has.items() if is_there])
