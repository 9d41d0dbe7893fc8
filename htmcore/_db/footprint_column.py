"""The SQL that stands for a column of footprints, in its index and in searches."""

from __future__ import annotations

FOOTPRINT_TYPES = frozenset(
    ("text", "varchar", "bpchar", "_float4", "_float8", "spoint", "scircle", "sbox", "spoly")
)


def indexed_footprint(column_sql: str, prefix: str = "") -> str:
    """The `htm_region` expression that `htmcore footprint index` indexes, from version 0.2.0.

    The column's base type is one of `FOOTPRINT_TYPES`. `prefix` is the extension's quoted schema
    and a dot. The expression is right with or without the index, and reaches it through views.

    It gives the whole sky for an unreadable value, so it only selects candidates. A search adds
    the same test on `htm_from_footprint(column)`, which raises an error that quotes such a value.
    As the whole sky lies within nothing, the candidates for `a <@ b` are `a && b OR a <@ b`.
    """
    return f"{prefix}htm_footprint({column_sql})"
