"""Finding the database, and the extension in it."""

from htmcore import _db
from htmcore._db import Connection, database_errors, resolve_dsn

__all__ = ["Connection", "connect", "extension_schema", "resolve_dsn"]

connect = database_errors(_db.connect)
extension_schema = database_errors(_db.extension_schema)
