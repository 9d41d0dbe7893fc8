"""Catalogues in PostgreSQL: loading, indexing, searching, matching and sharding them."""

from typing import TYPE_CHECKING

from htmcore._lazy import lazy_imports

if TYPE_CHECKING:
    from htmcore.catalog._adql_query import adql_to_sql, query_adql
    from htmcore.catalog._backfill import BackfillReport, backfill
    from htmcore.catalog._backfill.undo import UndoReport, undo_backfill
    from htmcore.catalog._backfill.verify import IdCounts, verify_ids
    from htmcore.catalog._doctor import Diagnosis, Finding, doctor
    from htmcore.catalog._load import LoadReport, load
    from htmcore.catalog._match import match
    from htmcore.catalog._match.group import group
    from htmcore.catalog._query import query
    from htmcore.catalog._results import Result, run_query
    from htmcore.catalog._search import search
    from htmcore.catalog._sharding.split import ShardInfo, ShardReport, shard
else:
    __getattr__ = lazy_imports(__name__)

# Names that are not listed here are for the other packages of htmcore alone.
__all__ = [
    "BackfillReport",
    "Diagnosis",
    "Finding",
    "IdCounts",
    "LoadReport",
    "Result",
    "ShardInfo",
    "ShardReport",
    "UndoReport",
    "adql_to_sql",
    "backfill",
    "doctor",
    "group",
    "load",
    "match",
    "query",
    "query_adql",
    "search",
    "shard",
    "undo_backfill",
    "verify_ids",
]


def __dir__() -> list[str]:
    return __all__
