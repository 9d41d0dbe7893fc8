"""The exceptions that htmcore raises. All derive from `HtmError`."""

__all__ = [
    "BinaryFormatError",
    "CatalogError",
    "CatalogWarning",
    "DatabaseError",
    "HtmError",
    "InternalError",
    "InvalidValueError",
    "LimitError",
    "OutOfMemoryError",
    "ParseError",
    "ServerError",
    "ShapeError",
]


class HtmError(Exception):
    """The base of every error that htmcore raises. Its message names the cause."""


class ParseError(HtmError, ValueError):
    """Text or a file that does not parse."""


class InvalidValueError(HtmError, ValueError):
    """An argument outside its domain: a position, id, level, radius or option."""


class ShapeError(HtmError, ValueError):
    """Geometry with no meaning, such as a polygon whose edges cross."""


class BinaryFormatError(HtmError, ValueError):
    """A stored region that is damaged, or of an unknown version."""


class LimitError(HtmError):
    """Input or a result past a stated limit or the memory budget."""


class OutOfMemoryError(HtmError, MemoryError):
    """The system refused memory."""


class InternalError(HtmError):
    """A fault in htmcore itself."""


class CatalogError(HtmError):
    """A table, column or catalogue file that cannot be used as asked."""


class CatalogWarning(UserWarning):
    """A doubt about a catalogue that did not stop the work."""


class ServerError(HtmError):
    """A PostgreSQL server that cannot be started, or that lacks the extension."""


class DatabaseError(HtmError):
    """The database refused a statement or a connection.

    Each is also of the class that psycopg raised, such as `psycopg.errors.LockNotAvailable`, with
    its `sqlstate` and `diag`. The message ends with `cure`, if one is known.
    """

    cure: str | None = None
