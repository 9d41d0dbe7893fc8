"""Finding the database, and the extension in it."""

from htmcore._db import Connection, connect, extension_schema, resolve_dsn

__all__ = ["Connection", "connect", "extension_schema", "resolve_dsn"]
