"""ADQL 2.1, translated to SQL that the planner can answer from the HTM indexes."""

from htmcore._adql.grammar import parse
from htmcore._adql.queries import translate

__all__ = ["parse", "translate"]
