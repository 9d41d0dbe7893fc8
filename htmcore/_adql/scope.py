"""The names that a query can see, and what kind of value each holds."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from htmcore._names import unquote


class UsageError(Exception):
    """A name or a function was used wrongly. The translator adds the place."""


class Kind(enum.Enum):
    INTEGER = enum.auto()
    WHOLE = enum.auto()  # an integer from FLOOR or the like, whose quotient keeps its fraction
    DECIMAL = enum.auto()
    REAL = enum.auto()
    DOUBLE = enum.auto()
    TEXT = enum.auto()
    POINT = enum.auto()  # an array of two numbers
    ARRAY = enum.auto()  # of any length, as DALI keeps a point, circle or polygon
    REGION = enum.auto()
    MOC = enum.auto()
    SPHERE = enum.auto()  # one of pgSphere's shapes
    NULL = enum.auto()
    OTHER = enum.auto()


EXACT_KINDS = (Kind.INTEGER, Kind.WHOLE, Kind.DECIMAL)
NUMBER_KINDS = (*EXACT_KINDS, Kind.REAL, Kind.DOUBLE)  # Where two meet, the later one wins.

KINDS_OF_TYPES = {
    "numeric": Kind.DECIMAL,
    "float4": Kind.REAL,
    "float8": Kind.DOUBLE,
    **dict.fromkeys(("int2", "int4", "int8"), Kind.INTEGER),
    **dict.fromkeys(("text", "varchar", "bpchar"), Kind.TEXT),
    **dict.fromkeys(("_float4", "_float8"), Kind.ARRAY),
    "htm_region": Kind.REGION,
    **dict.fromkeys(("spoint", "scircle", "sbox", "spoly"), Kind.SPHERE),
    "int8multirange": Kind.MOC,
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    sql: str = ""  # of a column of the result, unless it came from *
    is_aggregate: bool = False
    # Such as "unit" and "xtype". They follow a column for as long as its values are unchanged.
    notes: Mapping[str, str] = field(default_factory=dict, compare=False)

    def passed_on(self, name: str | None = None) -> Column:
        """As the next query up sees it."""
        return Column(name or self.name, self.kind, notes=self.notes)


@dataclass(frozen=True)
class Source:
    """One table of a FROM clause, under the name by which the query knows it."""

    name: str
    columns: Sequence[Column]
    schema: str = ""  # unless it has an alias
    sql_name: str = ""  # where SQL knows it by another

    @property
    def sql(self) -> str:
        return self.sql_name or quote(self.name)


@dataclass
class Scope:
    parent: Scope | None = None
    sources: list[Source] = field(default_factory=list)
    named_queries: list[Source] = field(default_factory=list)
    aliases: list[Column] = field(default_factory=list)  # for the clauses after WHERE

    def outward(self) -> Iterable[Scope]:
        scope: Scope | None = self
        while scope is not None:
            yield scope
            scope = scope.parent

    def find_source(self, path: Sequence[str]) -> Source:
        for scope in self.outward():
            found = scope.sources
            if len(path) > 1:
                found = pick_all(path[-2], found, lambda source: source.schema)
            found = pick_all(path[-1], found)
            if len(found) > 1:
                raise UsageError(f"FROM has more than one table {'.'.join(path)}: use aliases")
            if found:
                return found[0]
        raise UsageError(f"there is no table {'.'.join(path)} in FROM")

    def find_named_query(self, identifier: str) -> Source | None:
        return next(filter(None, (pick(identifier, s.named_queries) for s in self.outward())), None)

    def find_column(self, identifier: str) -> Column | None:
        for scope in self.outward():
            columns = [column for source in scope.sources for column in source.columns]
            if found := pick(identifier, columns):
                return found
        return None


Named = TypeVar("Named")


def pick_all(
    identifier: str, choices: Sequence[Named], name_of: Callable[[Any], str] = lambda x: x.name
) -> list[Named]:
    """What an identifier may mean. Without quotes its case does not matter, though lower wins."""
    name = unquote(identifier)
    matches = [choice for choice in choices if name_of(choice) == name]
    if not matches and not identifier.startswith('"'):
        matches = [choice for choice in choices if name_of(choice).lower() == name]
    return matches


def pick(identifier: str, choices: Sequence[Named]) -> Named | None:
    return next(iter(pick_all(identifier, choices)), None)


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """A string constant that means the same under any setting of standard_conforming_strings."""
    quoted = "'" + text.replace("'", "''") + "'"
    return "E" + quoted.replace("\\", "\\\\") if "\\" in text else quoted
