"""The SQL that a backfill would run, for a dry run."""

from __future__ import annotations

from collections.abc import Sequence

from psycopg import sql

from htmcore._db import Connection
from htmcore.catalog._backfill.batches import PAGE_SHARES, leaf_update
from htmcore.catalog._backfill.ledger import block_count
from htmcore.catalog._backfill.target import Target


def comment(text: str) -> str:
    """An SQL comment, which no line break in a name can end early."""
    return "-- " + " ".join(text.splitlines())


def script(
    conn: Connection, target: Target, mode: str, lock_timeout_s: float, batch_blocks: int
) -> list[str]:
    lines: list[str] = []

    def add(*statements: sql.Composed) -> None:
        lines.extend(statement.as_string(conn) + ";" for statement in statements)

    def add_briefly(statements: list[sql.Composed]) -> None:
        if statements:
            lines.append(f"BEGIN; SET LOCAL lock_timeout = '{lock_timeout_s:g}s';")
            add(*statements)
            lines.append("COMMIT;")

    def add_sweep(shares: Sequence[float | None]) -> None:
        for leaf in target.unproven:
            if leaf.stores_rows and (blocks := block_count(conn, leaf)):
                update, first = leaf_update(conn, target, leaf), range(min(blocks, batch_blocks))
                add(*(update.statement(first, share) for share in shares))
                if blocks > batch_blocks:
                    lines.append(
                        comment(f"and so on, in steps of {batch_blocks}, to block {blocks}")
                    )

    add_briefly(target.prepare())
    if mode == "online" and not target.has_check:
        add_sweep(PAGE_SHARES)
    add_briefly(target.enforce())
    if mode == "rewrite":
        add(*map(target.rewrite, target.leaves))
    elif target.unproven:
        lines.append(comment("Only where the validation below finds a wrong id:"))
        add_sweep([None])
    add(*map(target.validate, target.unproven))
    for member in target.leaves + [member for member in target.members if member.kind == "p"]:
        indexes = target.indexes(conn, member)
        drop = sql.SQL("DROP INDEX CONCURRENTLY {}")
        if member.stores_rows:
            add(*(drop.format(index.identifier) for index, is_valid in indexes if not is_valid))
        if not any(is_valid for _, is_valid in indexes):
            add(target.add_index(member, concurrently=mode != "rewrite"))
    add(*target.analyze())
    return lines
