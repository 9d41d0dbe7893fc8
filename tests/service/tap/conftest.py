import psycopg
import pytest
from tap_support import SETUP, serving


@pytest.fixture(scope="session")
def archive_dsn(new_database):
    with new_database() as dsn:
        with psycopg.connect(dsn, autocommit=True) as conn:
            conn.execute(SETUP)
        yield dsn


@pytest.fixture
def archive(archive_dsn):
    with psycopg.connect(archive_dsn, autocommit=True) as conn:
        yield conn


@pytest.fixture(scope="module")
def tap(archive_dsn, tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    with serving(archive_dsn, folder, app_options={"max_rows": 15_000}) as client:
        yield client
