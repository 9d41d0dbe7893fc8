"""The SQL that a backfill would run, for a dry run."""

from __future__ import annotations

from psycopg import sql

from htmcore.catalog._backfill.batches import PAGE_SHARES, leaf_update
from htmcore.catalog._backfill.ledger import block_count
from htmcore.catalog._backfill.run import Options
from htmcore.catalog._backfill.target import Target
from htmcore.catalog.connection import Connection


def comment(text: str) -> str:
    """An SQL comment, which no line break in a name can end early."""
    return "-- " + " ".join(text.splitlines())


def script(conn: Connection, target: Target, options: Options, batch_blocks: int) -> list[str]:
    lines: list[str] = []

    def add(*statements: sql.Composed) -> None:
        lines.extend(statement.as_string(conn) + ";" for statement in statements)

    def add_briefly(statements: list[sql.Composed]) -> None:
        if statements:
            lines.append(f"BEGIN; SET LOCAL lock_timeout = '{options.lock_timeout_s:g}s';")
            add(*statements)
            lines.append("COMMIT;")

    add_briefly(target.prepare())
    for leaf in target.unproven if options.mode == "online" else ():
        if leaf.stores_rows and (blocks := block_count(conn, leaf)):
            update = leaf_update(conn, target, leaf)
            first = range(min(blocks, batch_blocks))
            add(*(update.statement(first, share) for share in (*PAGE_SHARES, None)))
            if blocks > batch_blocks:
                lines.append(comment(f"and likewise, {batch_blocks} at a time, to block {blocks}"))
    add_briefly(target.enforce())
    if options.mode == "rewrite":
        add(*map(target.rewrite, target.leaves))
    elif target.unproven:
        lines.append(
            comment("If rows moved meanwhile, the last UPDATE goes over the blocks again.")
        )
    add(*map(target.validate, target.unproven))
    for member in target.leaves + [member for member in target.members if member.kind == "p"]:
        indexes = target.indexes(conn, member)
        drop = sql.SQL("DROP INDEX CONCURRENTLY {}")
        if member.stores_rows:
            add(*(drop.format(index.identifier) for index, is_valid in indexes if not is_valid))
        if not any(is_valid for _, is_valid in indexes):
            add(target.add_index(member, concurrently=options.mode != "rewrite"))
    add(*target.analyze())
    return lines
