"""These tests need a Citus coordinator with workers, which `python -m tools.citus` can start."""

import os
import secrets

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from tools.citus import VARIABLE


@pytest.fixture(scope="module")
def citus_dsn():
    """The coordinator, as a superuser, with a schema of the module's own first in the path."""
    if not (dsn := os.environ.get(VARIABLE)):
        pytest.skip(f"they need a Citus cluster in {VARIABLE}: see docs/citus.md")
    schema = f"test_{secrets.token_hex(6)}"
    with psycopg.connect(dsn, autocommit=True) as conn:
        conn.execute("CREATE EXTENSION IF NOT EXISTS htm")
        conn.execute("CREATE EXTENSION IF NOT EXISTS htm_q3c")
        conn.execute(f"CREATE SCHEMA {schema}")
        yield make_conninfo(dsn, options=f"-c search_path={schema},public -c citus.shard_count=4")
        conn.execute(f"DROP SCHEMA {schema} CASCADE")


@pytest.fixture(scope="module")
def citus(citus_dsn):
    with psycopg.connect(citus_dsn, autocommit=True, prepare_threshold=None) as conn:
        yield conn
