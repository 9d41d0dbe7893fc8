"""The embedded PostgreSQL server, which has the extension and listens on a private socket."""

import os
import sys
from pathlib import Path

from htmcore.server._cluster import Cluster as _Cluster
from htmcore.server._extensions import set_up_extensions as _set_up_extensions
from htmcore.server._install import install_extensions
from htmcore.server._installation import Installation

# Names that are not listed here are for the other packages of htmcore alone.
__all__ = ["home", "running_dsn", "start", "stop"]

# Catalogues are loaded in bulk and read at random, from solid-state disks.
_SETTINGS: dict[str, object] = {
    "shared_buffers": "512MB",
    "work_mem": "64MB",
    "maintenance_work_mem": "512MB",
    "max_wal_size": "4GB",
    "random_page_cost": 1.1,
}
if sys.platform == "linux":  # a container's /dev/shm is too small for parallel queries
    _SETTINGS["dynamic_shared_memory_type"] = "sysv"


def home() -> Path:
    """Where the data lives: HTMCORE_HOME, else the user's data folder, or /var/lib/htmcore."""
    if chosen := os.environ.get("HTMCORE_HOME"):
        return Path(chosen).expanduser().resolve()
    if os.geteuid() == 0:
        return Path("/var/lib/htmcore")
    import platformdirs

    return platformdirs.user_data_path("htmcore")


def start() -> str:
    """Starts the server unless it runs, and returns its connection string. It outlives Python.

    Extensions that an earlier htmcore created in its databases are updated.
    """
    cluster = _cluster()
    cluster.start()
    _set_up_extensions(cluster)
    return cluster.dsn()


def stop() -> bool:
    """Stops the server and keeps its data. Returns False if it was not running."""
    return _cluster().stop()


def running_dsn() -> str | None:
    """The server's connection string, or None if it is not running."""
    cluster = _cluster()
    return cluster.dsn() if cluster.is_running() else None


def _cluster() -> _Cluster:
    return _Cluster(home(), Installation.embedded(), _SETTINGS)
