"""What a client is told when its request fails.

The database's own words are passed on only where they are about the client's query. Others could
name a table behind a view, a partition, a host or a role, and go to the log alone.
"""

import logging
import re

import psycopg
from starlette.responses import Response

from htmcore._tableio import error_votable
from htmcore.errors import HtmError, InternalError, ServerError

VOTABLE_TYPE = "application/x-votable+xml"
RETRY_SECONDS = 5

log = logging.getLogger("htmcore.service")

_MAX_MESSAGE_CHARACTERS = 2000
# Unsupported features, cardinality, data, syntax and typing, and limits on a statement.
_CLIENTS_FAULTS = ("0A", "21", "22", "42", "54")
_HARMLESS_CONTEXT = re.compile(r'parallel worker|(PL/pg)?SQL function "?(\S+\.)?_?htm_.*')


class TapError(Exception):
    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.message, self.status = message[:_MAX_MESSAGE_CHARACTERS], status

    def response(self) -> Response:
        headers = {"Retry-After": str(RETRY_SECONDS)} if self.status == 503 else {}
        return Response(error_votable(self.message), self.status, headers, VOTABLE_TYPE)


def explained(error: Exception) -> TapError:
    if isinstance(error, TapError):
        return error
    if isinstance(error, psycopg.Error) and _is_about_the_query(error):
        parts = [error.diag.message_primary]
        if (error.sqlstate or "").startswith(("22", "54")):
            parts.append(error.diag.message_detail)
        return TapError("; ".join(filter(None, parts)))
    if isinstance(error, psycopg.Error | ServerError):
        log.error("the database failed: %s", error)
        is_passing = isinstance(error, psycopg.OperationalError)
        return TapError(
            "the database failed; the service's log says why", 503 if is_passing else 500
        )
    if isinstance(error, HtmError) and not isinstance(error, InternalError):
        return TapError(str(error))
    log.error("a TAP request failed", exc_info=error)
    return TapError("the service failed; its log says why", 500)


def _is_about_the_query(error: psycopg.Error) -> bool:
    state, diag = error.sqlstate or "", error.diag
    if not state.startswith(_CLIENTS_FAULTS) or state == "42501" or diag.internal_query:
        return False
    if state in ("42P01", "42809", "42P17") and diag.statement_position is None:
        return False
    return all(map(_HARMLESS_CONTEXT.fullmatch, (diag.context or "").splitlines()))
