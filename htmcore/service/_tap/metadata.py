"""The description of the published tables, and TAP_SCHEMA, which holds it.

TAP_SCHEMA is not stored. Each of its tables is a SELECT over a constant, so the service writes
nothing to the database, and two services can publish different tables of one.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from htmcore._adql import DEFAULT_SCHEMA, Column, Kind, Relation, adql_name, literal, quote

TAP_SCHEMA = "TAP_SCHEMA"


@dataclass(frozen=True)
class ForeignKey:
    target: str  # A `PublishedTable.name`.
    pairs: Sequence[tuple[str, str]]  # Each column, and the target's.


@dataclass(frozen=True)
class PublishedTable:
    """A column's notes are the attributes of its FIELD, and its description."""

    relation: Relation
    description: str = ""
    is_view: bool = False
    indexed: frozenset[str] = frozenset()
    standard: frozenset[str] = frozenset()
    position: tuple[str, str] | None = None
    sample_position: tuple[float, float] = (180, 0)  # Where examples find some rows.
    keys: Sequence[ForeignKey] = field(default_factory=list)

    @property
    def schema_name(self) -> str:
        return schema_name(self.relation.schema)

    @property
    def name(self) -> str:
        return table_name(self.relation.schema, self.relation.name)


def schema_name(schema: str) -> str:
    return schema if schema in (TAP_SCHEMA, DEFAULT_SCHEMA) else adql_name(schema)


def table_name(schema: str, name: str) -> str:
    """As a query must write it. PUBLIC is a reserved word, so that schema's tables go without."""
    return ("" if schema == DEFAULT_SCHEMA else schema_name(schema) + ".") + adql_name(name)


_UTYPE = "Its place in a data model"
# A description for each table and column. A # marks an integer.
_TABLES = {
    "schemas": (
        "The published schemas",
        {
            "schema_name": "The schema's name",
            "utype": _UTYPE,
            "description": "What the schema holds",
            "schema_index#": "Its place in a list",
        },
    ),
    "tables": (
        "The published tables",
        {
            "schema_name": "The table's schema",
            "table_name": "Its name, as a query writes it",
            "table_type": "table or view",
            "utype": _UTYPE,
            "description": "What the table holds",
            "table_index#": "Its place in a list",
        },
    ),
    "columns": (
        "The columns of the published tables",
        {
            "table_name": "The column's table",
            "column_name": "Its name, as a query writes it",
            "datatype": "Its type in a VOTable",
            "arraysize": "Its length in a VOTable",
            "xtype": "How to read its values, beyond their type",
            "size#": "The number in arraysize",
            "description": "What the column holds",
            "utype": _UTYPE,
            "unit": "The unit of its values",
            "ucd": "Its Unified Content Descriptor",
            "indexed#": "1 if an index serves it",
            "principal#": "1 if it is of general interest",
            "std#": "1 if a standard defines it",
            "column_index#": "Its place in the table",
        },
    ),
    "keys": (
        "The foreign keys between published tables",
        {
            "key_id": "The key's name",
            "from_table": "The table that refers",
            "target_table": "The table that is referred to",
            "description": "What the key means",
            "utype": _UTYPE,
        },
    ),
    "key_columns": (
        "The columns of the foreign keys",
        {
            "key_id": "The key's name",
            "from_column": "The column that refers",
            "target_column": "The column that is referred to",
        },
    ),
}
_KEYS = {
    "tables": [("schemas", "schema_name", "schema_name")],
    "columns": [("tables", "table_name", "table_name")],
    "keys": [("tables", "from_table", "table_name"), ("tables", "target_table", "table_name")],
    "key_columns": [("keys", "key_id", "key_id")],
}


def _own_column(name: str, description: str) -> Column:
    if name.endswith("#"):
        return Column(
            name[:-1], Kind.INTEGER, notes={"datatype": "int", "description": description}
        )
    notes = {"datatype": "char", "arraysize": "*", "description": description}
    return Column(name, Kind.TEXT, notes=notes)


def tap_schema_tables() -> list[PublishedTable]:
    """Their descriptions. `tap_schema_relations` gives them rows."""
    return [
        PublishedTable(
            Relation(TAP_SCHEMA, name, [_own_column(*each) for each in columns.items()]),
            description,
            standard=frozenset(column.rstrip("#") for column in columns),
            keys=[
                ForeignKey(table_name(TAP_SCHEMA, target), [(own, theirs)])
                for target, own, theirs in _KEYS.get(name, ())
            ],
        )
        for name, (description, columns) in _TABLES.items()
    ]


def _rows(
    tables: Sequence[PublishedTable], schemas: Mapping[str, str]
) -> Iterator[tuple[str, Mapping[str, object]]]:
    for place, (name, description) in enumerate(schemas.items()):
        yield "schemas", {"schema_name": name, "description": description, "schema_index": place}
    for place, table in enumerate(tables):
        row: dict[str, object] = {
            "schema_name": table.schema_name,
            "table_name": table.name,
            "table_type": "view" if table.is_view else "table",
            "description": table.description,
            "table_index": place,
        }
        yield "tables", row
        for number, column in enumerate(table.relation.columns):
            size = re.fullmatch(r"(\d+)\*?", column.notes.get("arraysize", ""))
            row = {
                **column.notes,
                "table_name": table.name,
                "column_name": adql_name(column.name),
                "size": size and int(size[1]),
                "indexed": int(column.name in table.indexed),
                "principal": 1,
                "std": int(column.name in table.standard),
                "column_index": number,
            }
            yield "columns", row
        for number, key in enumerate(table.keys, 1):
            key_id = f"{table.name}:{number}"
            yield "keys", {"key_id": key_id, "from_table": table.name, "target_table": key.target}
            for own, theirs in key.pairs:
                pair = {"from_column": adql_name(own), "target_column": adql_name(theirs)}
                yield "key_columns", {"key_id": key_id, **pair}


def tap_schema_relations(
    tables: Sequence[PublishedTable], schemas: Mapping[str, str]
) -> list[Relation]:
    """`tables` includes TAP_SCHEMA's own. `schemas` gives each schema's description."""
    rows: dict[str, list[dict[str, object]]] = {name: [] for name in _TABLES}
    for name, row in _rows(tables, schemas):
        rows[name].append({key: value for key, value in row.items() if value not in ("", None)})
    relations = []
    for relation in (table.relation for table in tap_schema_tables()):
        types = ", ".join(
            f"{quote(column.name)} pg_catalog.{'text' if column.kind is Kind.TEXT else 'int4'}"
            for column in relation.columns
        )
        constant = literal(json.dumps(rows[relation.name], ensure_ascii=False))
        query = f"SELECT * FROM pg_catalog.json_to_recordset({constant}) AS each ({types})"
        relations.append(Relation(TAP_SCHEMA, relation.name, relation.columns, query))
    return relations
