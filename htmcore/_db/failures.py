"""psycopg's errors as ours, with the cure for those that a user can cure.

Every public function that reaches the database is decorated with `@database_errors`. Within the
package, errors stay as psycopg raised them.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import psycopg

from htmcore._arguments import argument
from htmcore.errors import DatabaseError

_P = ParamSpec("_P")
_T = TypeVar("_T")

_UPDATE = "run `htmcore install` on the server's host, then ALTER EXTENSION htm UPDATE"
_CURES = {
    "25006": "connect to the primary server, with default_transaction_read_only off",
    "25P02": "roll back the connection's transaction first",
    "3F000": "create the schema, or check its name",
    "40001": "another session changed the same rows: try again",
    "40P01": "another session wanted the same locks: try again",
    "42501": "have the object's owner GRANT the privilege, or connect as a role that has it",
    "42P01": "check the table's name, and give its schema if that is not on the search_path",
    "53100": "free some space on the server's disk",
    "53200": "lower work_mem, or run fewer jobs at once",
    "53300": "close some connections, or run fewer jobs at once",
    "53400": "raise that limit in the server's settings",
    "55P03": "another session holds a lock: try again when it is done, or raise lock_timeout",
    "57P01": "the server ended the session: try again once it is up",
}


def _cure(error: psycopg.Error) -> str | None:
    state, text = error.sqlstate, error.diag.message_primary or str(error)
    if state is None and not isinstance(error, psycopg.OperationalError):
        is_bad_dsn = "connection info string" in text or "invalid connection option" in text
        return f'write {argument("dsn")} as "host=H dbname=D", or as a URL' if is_bad_dsn else None
    if state is None:
        # libpq gives no SQLSTATE for a connection that it could not make or has lost.
        return (
            "check that the server is up, and the host, port, database, user and password"
            f" in {argument('dsn')} or the PG* variables"
        )
    if state == "57014" and "statement timeout" in text:
        return "raise statement_timeout for this role or session, or ask for less"
    if state == "42501" and "row-level security" in text:
        return "connect as the table's owner, or as a role with BYPASSRLS"
    if state in ("42704", "42883") and "htm_" in text:
        return f"check the arguments' types; if the extension is missing or old, {_UPDATE}"
    if state in ("58P01", "0A000") and '"htm' in text.replace("$libdir/", ""):
        return "run `htmcore install` on the server's host"
    return _CURES.get(state)


@functools.cache
def _class_for(original: Any) -> type[Any]:
    def reduce(error: psycopg.Error) -> tuple[Any, ...]:
        _, arguments, *state = original.__reduce__(error)
        return _restore, (original, arguments), *state

    members = {"__module__": DatabaseError.__module__, "__reduce__": reduce}
    return type(original.__name__, (DatabaseError, original), members)


def _restore(original: Any, arguments: tuple[Any, ...]) -> Any:
    return _class_for(original)(*arguments)


def adopt(error: psycopg.Error) -> None:
    """Makes the error a DatabaseError too. It keeps its traceback, `sqlstate` and `diag`."""
    if isinstance(error, DatabaseError):
        return
    if cure := _cure(error):
        error.args = (f"{str(error).rstrip()}\nHINT:  {cure}", *error.args[1:])
    original: Any = type(error)
    error.__class__ = _class_for(original)
    vars(error)["cure"] = cure


def one_line(error: psycopg.Error) -> str:
    """The cause and the cure, without the statement that psycopg's own message quotes."""
    adopt(error)
    diag, cure = error.diag, vars(error)["cure"]
    if diag.message_primary is None:
        return str(error).replace("\nHINT:  ", "; ")
    parts = [diag.message_primary, diag.message_detail, diag.message_hint, cure]
    return "; ".join(filter(None, parts))


@contextmanager
def adopting_errors() -> Iterator[None]:
    """As `database_errors`, for a block, or for a generator's body."""
    try:
        yield
    except psycopg.Error as error:
        adopt(error)
        raise


def database_errors(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Decorates a public function. It adds one frame, which a warning's `stacklevel` must count."""

    @functools.wraps(function)
    def guarded(*arguments: _P.args, **options: _P.kwargs) -> _T:
        with adopting_errors():
            return function(*arguments, **options)

    return guarded
