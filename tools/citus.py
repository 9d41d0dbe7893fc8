"""A throw-away Citus cluster on loopback: a coordinator and two workers.

`python -m tools.citus PG_CONFIG COMMAND...` runs the command with the coordinator's connection
string in HTMCORE_TEST_CITUS_DSN. PG_CONFIG is that of an installation that has Citus. This
checkout's extension goes into a copy of it.
"""

import os
import secrets
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from htmcore.server._compile import pg_config_value
from tools.postgres import ScratchCluster, private_installation

VARIABLE = "HTMCORE_TEST_CITUS_DSN"

_SETTINGS = {
    "shared_preload_libraries": "citus",
    "citus.enable_statistics_collection": "off",
    "citus.node_conninfo": "sslmode=disable",
    "citus.local_hostname": "127.0.0.1",
    "max_prepared_transactions": 200,
    "shared_buffers": "256MB",
    "work_mem": "64MB",
    "autovacuum": "off",
}


@contextmanager
def citus_cluster(pg_config: Path) -> Iterator[str]:
    """The coordinator's connection string. Its database has the extensions citus and htm."""
    if not (Path(pg_config_value(pg_config, "sharedir")) / "extension/citus.control").exists():
        raise SystemExit(f"the installation of {pg_config} lacks Citus")
    with ExitStack() as stack:
        installation = stack.enter_context(private_installation(pg_config))
        password = secrets.token_hex(16)
        nodes = [ScratchCluster(installation, _SETTINGS, tcp=True) for _ in range(3)]
        for node in nodes:
            node.password = password
            with stack.enter_context(node).connect() as conn:
                conn.execute("CREATE EXTENSION citus")
                login = "INSERT INTO pg_dist_authinfo VALUES (0, current_user, %s)"
                conn.execute(login, [f"password={password}"])
        coordinator, *workers = nodes
        with coordinator.connect() as conn:
            conn.execute("SELECT citus_set_coordinator_host('127.0.0.1', %s)", [coordinator.port])
            for worker in workers:
                conn.execute("SELECT citus_add_node('127.0.0.1', %s)", [worker.port])
            conn.execute("CREATE EXTENSION htm")
        yield coordinator.dsn()


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with citus_cluster(Path(sys.argv[1])) as dsn:
        code = subprocess.run(sys.argv[2:], env=os.environ | {VARIABLE: dsn}).returncode
    sys.exit(code)
