"""Finding out from the database what is published, as the service's role sees it."""

import contextlib
import re
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import psycopg
import pyarrow as pa

from htmcore._adql import (
    Column,
    Extension,
    Kind,
    Relation,
    TableList,
    quote,
    read_extension,
    relation_of,
)
from htmcore._db import (
    Connection,
    Table,
    fetch_rows,
    fetch_value,
    find_positions,
    id_sources,
    optional_table,
    stream_bounded,
    table_by_oid,
)
from htmcore._names import IDENTIFIER_PATTERN, match_name, unquote
from htmcore.errors import CatalogError
from htmcore.service._tap import obscore
from htmcore.service._tap.metadata import (
    TAP_SCHEMA,
    ForeignKey,
    PublishedTable,
    schema_name,
    table_name,
    tap_schema_relations,
    tap_schema_tables,
)
from htmcore.service._tap.refusal import log
from htmcore.service._tap.results import field_notes

_FRESH_SECONDS = 2
_LOCK_MS = 200
_OWN_SCHEMAS = ("tap_schema", "tap_upload", "information_schema")
_COLUMN = rf"\(?({IDENTIFIER_PATTERN})(?:\)::double precision)?"
_FIFTEEN = r"\(?15(?:\.0*)?(?:\)::[a-z ]+)?"
# The unit of a column, by the expression that turns it into degrees.
_CONVERSIONS = [
    ("rad", re.compile(rf"degrees\({_COLUMN}\)")),
    ("h", re.compile(rf"\(*{_COLUMN} \* {_FIFTEEN}\)*(?:::double precision)?")),
    ("h", re.compile(rf"\(*{_FIFTEEN} \* {_COLUMN}\)*(?:::double precision)?")),
]

# With each table comes a digest of all that its description is made from.
_TABLES = """
    SELECT c.oid, n.nspname, c.relname, pg_catalog.obj_description(n.oid, 'pg_namespace'),
           pg_catalog.md5(pg_catalog.concat(c.xmin, c.relacl, ARRAY(
               SELECT xmin::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid UNION ALL
               SELECT xmin::text FROM pg_catalog.pg_description WHERE objoid = c.oid UNION ALL
               SELECT xmin::text FROM pg_catalog.pg_index WHERE indrelid = c.oid UNION ALL
               SELECT xmin::text FROM pg_catalog.pg_constraint WHERE conrelid = c.oid ORDER BY 1)))
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm')
      AND ((n.nspname::text, c.relname::text) IN (SELECT * FROM unnest(%s::text[], %s::text[]))
           OR n.nspname = ANY (%s::text[]) AND NOT c.relispartition
              AND c.relname !~ '^(_htm_|htmcore_load_)'
              AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend
                              WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e'))
      AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')
      AND pg_catalog.has_any_column_privilege(c.oid, 'SELECT')
    ORDER BY 2, 3
"""
_COLUMNS = """
    SELECT attname, EXISTS (
        SELECT FROM pg_catalog.pg_index WHERE indrelid = attrelid AND indisvalid
           AND (indkey[0] = attnum OR pg_catalog.strpos(pg_catalog.pg_get_expr(indexprs, indrelid),
                                         pg_catalog.format('htm_footprint(%%I)', attname)) > 0))
    FROM pg_catalog.pg_attribute WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped
      AND pg_catalog.has_column_privilege(attrelid, attnum, 'SELECT')
"""
_KEYS = """
    SELECT conrelid, confrelid, array_agg(ARRAY[own.attname, theirs.attname]::text[])
    FROM pg_catalog.pg_constraint c, unnest(conkey, confkey) AS k (own, theirs),
         pg_catalog.pg_attribute own, pg_catalog.pg_attribute theirs
    WHERE contype = 'f' AND conrelid = ANY (%s::oid[])
      AND (own.attrelid, own.attnum, theirs.attrelid, theirs.attnum)
          = (conrelid, k.own, confrelid, k.theirs)
    GROUP BY c.oid, 1, 2 ORDER BY c.oid
"""


@dataclass(frozen=True)
class Selection:
    """The operator's names, read once, so that they cannot come to mean something else."""

    tables: Sequence[tuple[str, str]]
    schemas: Sequence[str]


def select(conn: Connection, names: Sequence[str]) -> Selection:
    known = [name for (name,) in fetch_rows(conn, "SELECT nspname FROM pg_catalog.pg_namespace")]
    tables, schemas = [], []
    for text in names:
        table, schema = optional_table(conn, text), match_name(text.removesuffix(".*"), known)
        if table is not None and schema is not None:
            raise CatalogError(f"{text!r} is a table and a schema: write {table} or {text}.*")
        if table is not None:
            tables.append((table.schema, table.name))
            schema = table.schema
        elif schema is not None:
            schemas.append(schema)
        else:
            raise CatalogError(
                f"there is no table or schema {text!r} in database {conn.info.dbname!r}"
            )
        if schema.lower() in _OWN_SCHEMAS or schema.startswith("pg_"):
            raise CatalogError(f"{text!r} cannot be published: the schema {schema} is reserved")
    return Selection(tables, schemas)


@dataclass(frozen=True)
class Publication:
    """All that is published, at one moment."""

    tables: Sequence[PublishedTable]
    schemas: Mapping[str, str]  # The description of each.
    table_list: TableList
    extension: Extension
    has_obscore: bool


class Publisher:
    """Follows the database: a table that is loaded, replaced or dropped shows within seconds."""

    def __init__(self, conn: Connection, selection: Selection) -> None:
        self._selection = selection
        self._lock = threading.Lock()
        self._state: list[tuple[int, str, str, str | None, str]] | None = None
        self._described: dict[tuple[int, str, str, str], PublishedTable | None] = {}
        self._refresh(conn)
        found = {(table.relation.schema, table.relation.name) for table in self.latest.tables}
        for schema, name in set(selection.tables) - found:
            raise CatalogError(
                f"the service's role cannot read {table_name(schema, name)}:"
                " GRANT it USAGE on the schema, and SELECT on the table"
            )
        for schema in set(selection.schemas) - {schema for schema, _ in found}:
            log.warning("the schema %s has no table yet that the service's role can read", schema)

    @property
    def is_stale(self) -> bool:
        return time.monotonic() > self._fresh_until

    def current(self, conn: Connection) -> Publication:
        """While one thread looks at the database, the others go on with what is known."""
        if self.is_stale and self._lock.acquire(blocking=False):
            try:
                self._refresh(conn)
            finally:
                self._lock.release()
        return self.latest

    def _refresh(self, conn: Connection) -> None:
        start, chosen = time.monotonic(), self._selection
        values = [
            [s for s, _ in chosen.tables],
            [n for _, n in chosen.tables],
            list(chosen.schemas),
        ]
        state = fetch_rows(conn, _TABLES, values)
        pause = max(_FRESH_SECONDS, 50 * (time.monotonic() - start))
        if state != self._state:
            keys = [(oid, schema, name, digest) for oid, schema, name, _, digest in state]
            may_wait = not self._described
            self._described = {
                key: self._described.get(key) or _describe_if_possible(conn, key[0], may_wait)
                for key in keys
            }
            tables = {key[0]: table for key, table in self._described.items() if table}
            comments = {schema_name(schema): comment or "" for _, schema, _, comment, _ in state}
            self.latest = _publication(conn, tables, comments)
            self._state = state if len(tables) == len(state) else None
        self._fresh_until = time.monotonic() + pause


def _publication(
    conn: Connection, by_oid: dict[int, PublishedTable], comments: Mapping[str, str]
) -> Publication:
    for oid, target_oid, pairs in fetch_rows(conn, _KEYS, [list(by_oid)]):
        table, target = by_oid[oid], by_oid.get(target_oid)
        if target and all(_has(table, own) and _has(target, theirs) for own, theirs in pairs):
            by_oid[oid] = replace(table, keys=[*table.keys, ForeignKey(target.name, pairs)])
    tables = [*by_oid.values(), *tap_schema_tables()]
    schemas = {table.schema_name: comments.get(table.schema_name, "") for table in tables}
    schemas[TAP_SCHEMA] = "The description of this service's tables"
    relations = [table.relation for table in by_oid.values()]
    return Publication(
        tables,
        schemas,
        TableList([*relations, *tap_schema_relations(tables, schemas)]),
        read_extension(conn, is_strict=True),
        any(map(_is_whole_obscore, relations)),
    )


def _has(table: PublishedTable, name: str) -> bool:
    return any(column.name == name for column in table.relation.columns)


def _is_whole_obscore(relation: Relation) -> bool:
    if not obscore.is_obscore(relation.schema, relation.name):
        return False
    if missing := obscore.missing_columns([column.name for column in relation.columns]):
        log.warning("ivoa.obscore is not declared as ObsCore: it lacks %s", ", ".join(missing))
    return not missing


def _describe_if_possible(conn: Connection, oid: int, may_wait: bool) -> PublishedTable | None:
    """A table that is broken, locked or just dropped must not hold up queries of the others."""
    try:
        with conn.transaction(force_rollback=True):
            conn.execute(f"SET LOCAL lock_timeout = {0 if may_wait else _LOCK_MS}")
            return _describe(conn, table_by_oid(conn, oid))
    except (psycopg.Error, ValueError, KeyError) as error:
        if conn.broken or isinstance(error, psycopg.errors.QueryCanceled):
            raise
        log.warning("the table with OID %s cannot be published: %s", oid, error)
        return None


def _describe(conn: Connection, table: Table) -> PublishedTable:
    is_indexed = dict(fetch_rows(conn, _COLUMNS, [table.oid]))
    relation = relation_of(conn, table)
    columns = [column for column in relation.columns if column.name in is_indexed]
    # Comparing a regclass with a string would tell whether any table of that name exists.
    as_text = {column.name for column in table.columns if column.base_type.lstrip("_")[:3] == "reg"}
    items = [quote(c.name) + ("::pg_catalog.text" if c.name in as_text else "") for c in columns]
    query = f"SELECT {', '.join(items)} FROM {quote(table.schema)}.{quote(table.name)}"
    rows = stream_bounded(conn, query, 0)
    rows.close()

    position = None
    with contextlib.suppress(CatalogError):
        found = find_positions(conn, table)
        position = (found.ra, found.dec) if {found.ra, found.dec} <= set(is_indexed) else None
        # With no unit, clients would take columns named ra and dec for degrees.
        units = {
            unquote(converted[1]): unit
            for unit, conversion in _CONVERSIONS
            for converted in filter(None, map(conversion.fullmatch, (found.ra, found.dec)))
        }
        columns = [
            replace(c, notes={**c.notes, "unit": units[c.name]}) if c.name in units else c
            for c in columns
        ]
    indexed = {name for name, has_index in is_indexed.items() if has_index}
    for source in id_sources(conn, table.oid):
        if source.is_valid and (source.column is None or source.column in indexed):
            indexed |= {source.ra, source.dec}

    is_obscore = obscore.is_obscore(table.schema, table.name)
    standard = {c.name: obscore.standard_notes(c.name) if is_obscore else {} for c in columns}
    described = [
        _with_notes(column, field.type, standard, position)
        for column, field in zip(columns, rows.schema, strict=True)
    ]
    is_whole = len(columns) == len(table.columns) and not as_text
    description = fetch_value(conn, "SELECT obj_description(%s, 'pg_class')", [table.oid])
    return PublishedTable(
        Relation(table.schema, table.name, described, None if is_whole else query),
        description or "",
        is_view=table.kind == "v",
        indexed=frozenset(indexed),
        standard=frozenset(name for name, notes in standard.items() if notes),
        position=position,
        sample_position=_sample_position(conn, table, position),
    )


def _sample_position(
    conn: Connection, table: Table, position: tuple[str, str] | None
) -> tuple[float, float]:
    """That of one of the first rows. A view's or a foreign table's may be slow to come."""
    if position is not None and table.kind in "rpm":
        ra, dec = map(quote, position)
        source = f"{quote(table.schema)}.{quote(table.name)}"
        for lon, lat in fetch_rows(conn, f"SELECT {ra}, {dec} FROM {source} LIMIT 10"):
            if None not in (lon, lat) and abs(float(lon)) <= 360 and abs(float(lat)) <= 90:
                return round(float(lon), 4), round(float(lat), 4)
    return 180, 0


def _with_notes(
    column: Column,
    kind: pa.DataType,
    standard: Mapping[str, Mapping[str, str]],
    position: tuple[str, str] | None,
) -> Column:
    notes = dict(column.notes)
    if fixed := standard[column.name]:
        # A unit that the operator has stated is a fact about the values.
        notes |= {**fixed, "unit": notes["unit"] or fixed["unit"]}
        if kind == pa.string():
            notes["datatype"] = "char"
        if column.name.lower() == "s_region" and column.kind is Kind.TEXT:
            notes["xtype"] = "adql:REGION"
    elif position and column.name in position:
        ucd = f"pos.eq.{'ra' if column.name == position[0] else 'dec'};meta.main"
        is_equatorial = not column.name.lower().startswith(("lon", "lat"))
        notes |= {"unit": notes["unit"] or "deg", "ucd": notes["ucd"] or ucd * is_equatorial}
    return replace(column, notes=field_notes(replace(column, notes=notes), kind))
