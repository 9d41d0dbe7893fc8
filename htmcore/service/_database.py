"""The service's way to its database, which it only reads."""

import math
from dataclasses import dataclass

import psycopg
from psycopg import sql

from htmcore._db import Connection


@dataclass(frozen=True)
class Database:
    """`footprint_table` is None for the usual one, which need not exist yet."""

    dsn: str
    footprint_table: str | None
    max_seconds: float

    def connect(self) -> Connection:
        conn = psycopg.connect(
            self.dsn,
            autocommit=True,
            client_encoding="UTF8",
            fallback_application_name="htmcore web",
            connect_timeout=math.ceil(self.max_seconds),
        )
        # The server must stop a query itself: it may not notice that the worker has been killed.
        settings = sql.SQL("SET default_transaction_read_only = on; SET statement_timeout = {}")
        try:
            conn.execute(settings.format(math.ceil(1000 * self.max_seconds)))
        except BaseException:
            conn.close()
            raise
        return conn
