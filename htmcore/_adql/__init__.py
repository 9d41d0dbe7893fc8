"""ADQL 2.1, translated to SQL that the planner can answer from the HTM indexes."""

from htmcore._adql.functions import DECLARED
from htmcore._adql.grammar import parse
from htmcore._adql.queries import translate, translate_for_service
from htmcore._adql.relations import (
    DEFAULT_SCHEMA,
    Extension,
    Relation,
    TableList,
    read_extension,
    relation_of,
)
from htmcore._adql.reserved import adql_name
from htmcore._adql.scope import KINDS_OF_TYPES, Column, Kind, literal, quote

__all__ = [
    "DECLARED",
    "DEFAULT_SCHEMA",
    "KINDS_OF_TYPES",
    "Column",
    "Extension",
    "Kind",
    "Relation",
    "TableList",
    "adql_name",
    "literal",
    "parse",
    "quote",
    "read_extension",
    "relation_of",
    "translate",
    "translate_for_service",
]
