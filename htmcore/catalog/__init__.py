"""Catalogues in PostgreSQL: loading, indexing, searching, matching and sharding them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from htmcore.catalog._adql import adql_to_sql, query_adql
    from htmcore.catalog._backfill import BackfillReport, backfill
    from htmcore.catalog._backfill.verify import IdCounts, verify_ids
    from htmcore.catalog._load import LoadReport, load
    from htmcore.catalog._match import match
    from htmcore.catalog._results import Result
    from htmcore.catalog._search import search
    from htmcore.catalog._sharding.split import ShardInfo, ShardReport, shard

__all__ = [
    "BackfillReport",
    "IdCounts",
    "LoadReport",
    "Result",
    "ShardInfo",
    "ShardReport",
    "adql_to_sql",
    "backfill",
    "load",
    "match",
    "query_adql",
    "search",
    "shard",
    "verify_ids",
]

# Each name's module is imported on first use, since pyarrow and astropy are slow to load.
_MODULES = {
    "LoadReport": "_load",
    "load": "_load",
    "search": "_search",
    "Result": "_results",
    "adql_to_sql": "_adql",
    "query_adql": "_adql",
    "BackfillReport": "_backfill",
    "backfill": "_backfill",
    "IdCounts": "_backfill.verify",
    "verify_ids": "_backfill.verify",
    "match": "_match",
    "ShardInfo": "_sharding.split",
    "ShardReport": "_sharding.split",
    "shard": "_sharding.split",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
