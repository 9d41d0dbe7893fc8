"""The benchmark server: Debian's PostgreSQL 15 with Q3C, pgSphere, PostGIS and our extension.

The peers' tables take minutes to index, so the cluster is kept between runs. Whatever depends
on our extension is made afresh each time.
"""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np
import psycopg

from benchmarks._catalogue import Floats, positions, probe_positions
from htmcore.catalog.connection import Connection
from htmcore.server._cluster import Cluster
from htmcore.server._compile import pg_config_value
from tools.postgres import BUILD, private_installation

PG_CONFIG = Path(os.environ.get("PG_CONFIG", "/usr/lib/postgresql/15/bin/pg_config"))
PACKAGES = (
    "postgresql-server-dev-15 postgresql-15-q3c postgresql-15-pgsphere postgresql-15-postgis-3"
)
_CHECKOUT = hashlib.sha256(os.fsencode(BUILD)).hexdigest()[:8]
FOLDER = Path(tempfile.gettempdir()) / f"htmcore-bench-{_CHECKOUT}"

_SETTINGS = {
    "shared_buffers": "2GB",
    "work_mem": "64MB",
    "maintenance_work_mem": "512MB",
    "max_wal_size": "4GB",
    "random_page_cost": 1.1,
    "jit": "off",
    "max_parallel_workers_per_gather": 0,
    "max_parallel_maintenance_workers": 0,
    "autovacuum": "off",
    "search_path": "scratch, cached, public",
}

# For each peer: what is indexed, and how. Queries must use the same expression.
PEER_INDEXES = {
    "q3c": ("btree", "q3c_ang2ipix(ra, dec)"),
    "pgsphere": ("gist", "spoint(radians(ra), radians(dec))"),
    "postgis": ("gist", "(ST_MakePoint(ra, dec)::geography)"),
}


class Database:
    """Tables have the columns id, ra and dec. Unqualified new ones last for this run only."""

    def __init__(self, cluster: Cluster, rows: int) -> None:
        self.rows = rows
        self.dsn = cluster.dsn(f"bench_{rows}")
        with psycopg.connect(cluster.dsn(), autocommit=True) as admin:
            if not admin.execute(
                f"SELECT FROM pg_database WHERE datname = 'bench_{rows}'"
            ).rowcount:
                admin.execute(f"CREATE DATABASE bench_{rows}")
        self.conn = self.connect()
        self.conn.execute("""
            DROP SCHEMA IF EXISTS scratch CASCADE;
            DROP EXTENSION IF EXISTS htm CASCADE;
            CREATE SCHEMA scratch;
            CREATE SCHEMA IF NOT EXISTS cached;
            CREATE EXTENSION htm_skyserver SCHEMA public CASCADE;
            CREATE EXTENSION IF NOT EXISTS q3c SCHEMA public;
        """)

    def connect(self) -> Connection:
        """A new autocommit connection that prepares nothing, so that planning is counted."""
        return psycopg.connect(self.dsn, autocommit=True, prepare_threshold=None)

    @cached_property
    def positions(self) -> tuple[Floats, Floats]:
        """The catalogue's RA and Dec. A row's id is its index here."""
        return positions(self.rows)

    def plain(self) -> str:
        """The name of the catalogue's table in random order, with no index."""
        if not self._exists("plain"):
            self._store("plain", *self.positions)
        return "plain"

    def probe(self) -> str:
        """The name of a table of a tenth of the rows, moved by 0.3″, in random order."""
        if not self._exists("probe"):
            self._store("probe", *probe_positions(*self.positions, self.rows // 10))
        return "probe"

    def ours(self) -> str:
        """The name of the catalogue as `htmcore load` leaves it: ordered by an indexed htmid."""
        if not self._exists("cat_htm"):
            self.conn.execute(f"""
                CREATE TABLE cat_htm AS
                    SELECT *, htm_id(ra, dec) AS htmid FROM {self.plain()} ORDER BY htmid;
                ALTER TABLE cat_htm ADD CHECK (htmid IS NOT DISTINCT FROM htm_id(ra, dec));
                CREATE INDEX ON cat_htm (htmid);
            """)
            self.conn.execute("VACUUM (FREEZE, ANALYZE) cat_htm")
        return "cat_htm"

    def peer(self, name: str) -> str:
        """The name of the catalogue with a peer's index of PEER_INDEXES, in that index's order."""
        table = f"cat_{name}"
        if not self._exists(table):
            method, expression = PEER_INDEXES[name]
            source = self.plain()
            self.create_peer(name)
            with self.conn.transaction():
                self.conn.execute(f"""
                    CREATE TABLE cached.{table} AS SELECT * FROM {source};
                    CREATE INDEX {table}_index ON {table} USING {method} ({expression});
                    CLUSTER {table} USING {table}_index;
                """)
            self.conn.execute(f"VACUUM (FREEZE, ANALYZE) {table}")
        return table

    def create_peer(self, name: str) -> None:
        """Creates a peer's types and functions, unless they exist."""
        if name == "postgis":
            self.conn.execute("CREATE EXTENSION IF NOT EXISTS postgis SCHEMA public")
        elif name == "pgsphere" and not self._exists("spoint", "to_regtype"):
            # In Debian's release, CREATE EXTENSION fails on current PostgreSQL 15, over two
            # deprecated operators. psql goes on past those.
            folder = Path(pg_config_value(PG_CONFIG, "sharedir")) / "extension"
            script = max(path for path in folder.glob("pg_sphere--*") if path.name.count("--") == 1)
            text = re.sub(r"^\\echo.*", "", script.read_text(), flags=re.MULTILINE)
            subprocess.run(
                [PG_CONFIG.with_name("psql"), "--no-psqlrc", self.dsn],
                input="SET search_path = public;" + text.replace("MODULE_PATHNAME", "pg_sphere"),
                text=True,
                capture_output=True,
                check=True,
            )

    def _exists(self, name: str, lookup: str = "to_regclass") -> bool:
        return self.conn.execute(f"SELECT {lookup}(%s)", [name]).fetchone() != (None,)

    def _store(self, table: str, ra: Floats, dec: Floats) -> None:
        store_positions(self.conn, f"cached.{table}", ra, dec)


def store_positions(conn: Connection, table: str, ra: Floats, dec: Floats) -> None:
    """Makes a table with the columns id, ra and dec."""
    layout = ">i2, >i4, >i8, >i4, >f8, >i4, >f8"  # a field count, then lengths and values
    records = np.empty(len(ra), layout)
    records[:] = (3, 8, 0, 8, 0, 8, 0)
    records["f2"], records["f4"], records["f6"] = np.arange(len(ra)), ra, dec
    with conn.transaction():
        conn.execute(f"CREATE TABLE {table} (id bigint, ra float8, dec float8)")
        with conn.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy:
            copy.write(b"PGCOPY\n\xff\r\n\0" + bytes(8) + records.tobytes() + b"\xff\xff")
    conn.execute(f"VACUUM (FREEZE, ANALYZE) {table}")


def _versions() -> str:
    """Of the server and of the peers that are installed in it."""
    folder = Path(pg_config_value(PG_CONFIG, "sharedir")) / "extension"
    found = [" ".join(pg_config_value(PG_CONFIG, "version").split()[:2])]
    for name, extension in [("Q3C", "q3c"), ("pgSphere", "pg_sphere"), ("PostGIS", "postgis")]:
        if (control := folder / f"{extension}.control").exists():
            version = re.findall(r"default_version *= *'(.+)'", control.read_text())[0]
            found.append(f"{name} {version}")
    return ", ".join(found)


@contextmanager
def open_database(rows: int) -> Iterator[Database]:
    if not PG_CONFIG.exists():
        raise SystemExit(f"the database benchmarks need: apt-get install {PACKAGES}")
    with private_installation(PG_CONFIG) as installation:
        cluster = Cluster(FOLDER, installation, _SETTINGS)
        cluster.stop()  # a run that was killed leaves its server behind
        versions, stamp = _versions(), FOLDER / "versions"
        if stamp.exists() and stamp.read_text() != versions:
            remove_cluster()  # another release of a peer made its tables
        cluster.start()
        stamp.write_text(versions)
        try:
            database = Database(cluster, rows)
            with database.conn:
                yield database
            print(f"\nMeasured on {versions}.")
        finally:
            cluster.stop()


def remove_cluster() -> None:
    shutil.rmtree(FOLDER, ignore_errors=True)
