"""What a query may name: tables, and the extension's functions.

The translator writes no name of a table or function that it was not given here, and writes tables
with their schemas. So a `TableList` and a strict `Extension` bound all that a query can reach.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from htmcore._adql.scope import KINDS_OF_TYPES, NUMBER_KINDS, Column, Kind, pick_all, quote
from htmcore._db import Connection, Table, column_metadata, extension_schema, fetch_rows
from htmcore._names import unquote
from htmcore.errors import CatalogError

DEFAULT_SCHEMA = "public"

_FUNCTIONS = """
    SELECT p.proname, min(t.typname), count(DISTINCT t.oid) = 1,
           bool_and(pg_catalog.pg_type_is_visible(t.oid)),
           bool_and(p.provolatile = 'i' AND NOT p.proretset AND NOT p.prosecdef AND EXISTS (
               SELECT FROM pg_catalog.pg_depend d
               JOIN pg_catalog.pg_extension e ON e.oid = d.refobjid AND e.extname = 'htm'
               WHERE d.classid = p.tableoid AND d.objid = p.oid AND d.deptype = 'e'))
    FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_namespace n ON n.oid = p.pronamespace
    JOIN pg_catalog.pg_type t ON t.oid = p.prorettype
    WHERE n.nspname = %s AND starts_with(p.proname, 'htm_') GROUP BY 1
"""


@dataclass(frozen=True)
class Relation:
    """A table of the database; or, with `query`, a SELECT that passes for one."""

    schema: str
    name: str
    columns: Sequence[Column]
    query: str | None = None


def relation_of(conn: Connection, table: Table) -> Relation:
    metadata = column_metadata(conn, table)
    columns = [
        Column(
            column.name,
            KINDS_OF_TYPES.get(column.base_type, Kind.OTHER),
            notes=metadata[column.name]._asdict(),
        )
        for column in table.columns
    ]
    return Relation(table.schema, table.name, columns)


class TableList:
    """Finds a table among those listed. The database is not asked, so it gives nothing away."""

    def __init__(self, relations: Iterable[Relation]) -> None:
        self._by_name: dict[str, list[Relation]] = defaultdict(list)
        for relation in relations:
            self._by_name[relation.name.lower()].append(relation)

    def find(self, path: Sequence[str], others: Sequence[Relation] = ()) -> Relation:
        """`path` holds identifiers as they were typed. `others` are listed for this once."""
        found = [*self._by_name.get(unquote(path[-1]).lower(), ()), *others]
        if len(path) > 1:
            found = pick_all(path[-2], found, lambda relation: relation.schema)
        found = pick_all(path[-1], found)
        if len(found) > 1:
            found = [each for each in found if each.schema == DEFAULT_SCHEMA] or found
        if not found:
            raise CatalogError(
                f"there is no table {'.'.join(path)[:200]}; TAP_SCHEMA.tables lists those there are"
            )
        if len(found) > 1:
            choices = " or ".join(f"{quote(each.schema)}.{quote(each.name)}" for each in found)
            raise CatalogError(f"{'.'.join(path)} may be {choices}")
        return found[0]


@dataclass(frozen=True)
class Extension:
    prefix: str  # Its schema and a dot, or nothing.
    function_kinds: Mapping[str, Kind]  # What its functions give, where that matters.
    listed_functions: frozenset[str] | None  # None lets any htm_ name through.


def read_extension(conn: Connection, *, is_strict: bool = False) -> Extension:
    """If strict, only its own functions that compute one value from their arguments are listed."""
    schema = extension_schema(conn)
    kinds, listed, is_visible = {}, set(), not is_strict
    for name, result, has_one_type, is_type_visible, is_pure in fetch_rows(
        conn, _FUNCTIONS, [schema]
    ):
        kind = KINDS_OF_TYPES.get(result, Kind.OTHER)
        if kind is Kind.REGION or (has_one_type and kind in (*NUMBER_KINDS, Kind.MOC)):
            kinds[name] = kind
        if kind is Kind.REGION:
            is_visible &= is_type_visible
        if is_pure:
            listed.add(name)
    prefix = "" if is_visible else quote(schema) + "."
    return Extension(prefix, kinds, frozenset(listed) if is_strict else None)
