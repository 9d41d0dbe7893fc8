"""The check that comes before a backfill's first change, and itself changes nothing."""

from __future__ import annotations

from htmcore._arguments import argument
from htmcore._db import Connection
from htmcore.catalog._backfill.check.catalogue import check_casts, check_catalogue
from htmcore.catalog._backfill.check.findings import Findings
from htmcore.catalog._backfill.check.functions import check_added, check_adding, check_dropping
from htmcore.catalog._backfill.check.replication import (
    check_replication,
    check_replication_without_column,
)
from htmcore.catalog._backfill.check.writes import check_reactions, check_rows
from htmcore.catalog._backfill.locks import Locks
from htmcore.catalog._backfill.options import Options
from htmcore.catalog._backfill.target import Target

__all__ = ["Findings", "check_backfill", "check_dropping", "check_replication_without_column"]


def check_backfill(conn: Connection, target: Target, options: Options, locks: Locks) -> Findings:
    """Raises if the backfill would break something, or could not finish.

    `force` overrules what was found in stored code, which the operator may know better.
    """
    findings, of_code = Findings(), Findings()
    check_catalogue(conn, target, options.mode, findings)
    can_try = not findings.refusals
    check_replication(conn, target, options.mode, options.subscribers_ready, findings)
    if can_try and target.adds_column:
        check_casts(conn, target, of_code)
        check_adding(conn, target, locks, of_code)
    elif can_try and target.is_begun and target.unproven:
        check_added(conn, target, locks, of_code)
    if can_try:
        check_rows(conn, target, options.mode, findings)
    if (
        options.mode == "online"
        and not findings.refusals
        and (options.force or not of_code.refusals)
    ):
        check_reactions(conn, target, locks, of_code)

    ways = ["Mend that"]
    if target.uses_column:
        index = argument("mode", "index")
        ways.append(f"pass {index} for an expression index, which adds no column")
    if not findings.refusals:
        ways.append(f"pass {argument('force', True)} if you know better")
    (findings.doubts if options.force else findings.refusals).extend(of_code.refusals)
    findings.doubts += of_code.doubts
    findings.refuse(f"backfill {target.table}", ways)
    return findings
