import psycopg
import pytest

from tools.postgres import ScratchCluster

SETTINGS = {
    "autovacuum": "off",
    "enable_seqscan": "off",
    "max_parallel_workers_per_gather": 0,
    "shared_buffers": "2MB",
    "wal_log_hints": "on",
}


@pytest.fixture(scope="session")
def quiet_cluster(installation):
    """A server with a tiny cache, on which no other test's transaction keeps dead rows alive."""
    with ScratchCluster(installation, SETTINGS) as cluster:
        with cluster.connect() as conn:
            conn.execute("CREATE EXTENSION htm")
        yield cluster


@pytest.fixture
def db(quiet_cluster):
    with psycopg.connect(quiet_cluster.dsn(), autocommit=True, prepare_threshold=None) as conn:
        yield conn
        conn.execute("DROP TABLE IF EXISTS t")


@pytest.fixture
def other(quiet_cluster, db):
    with psycopg.connect(quiet_cluster.dsn(), autocommit=True, prepare_threshold=None) as conn:
        yield conn
