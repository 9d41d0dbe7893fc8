"""A database of footprints and stars, and `htmcore web` running over it."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import psycopg

from htmcore import Region
from htmcore.catalog.footprints import add_footprints

HTML_NAME = '<img src=x onerror="document.title=1"><b>bold</b>'
FOOTPRINTS = {
    "north": Region.circle(0, 90, 30),
    "wrap": Region.radec_box(350, 10, -10, 10),
    HTML_NAME: Region.circle(5, 0, 10),
    "middle": Region.circle(180, 0, 20),
}
RNG = np.random.default_rng(0)
RA, DEC = RNG.uniform(0, 360, 5000), np.degrees(np.arcsin(RNG.uniform(-1, 1, 5000)))


def fill(dsn):
    with psycopg.connect(dsn) as conn:
        add_footprints(conn, FOOTPRINTS.items())
        conn.execute(
            'CREATE TABLE stars ("note <%>" text, number int PRIMARY KEY, ra float8, dec float8);'
            "CREATE INDEX ON stars (htm_id(ra, dec));"
            'CREATE VIEW "bare/é" AS SELECT ra::real, dec::numeric FROM stars;'
            "CREATE TABLE secret (ra float8, dec float8)"
        )
        conn.execute(
            "INSERT INTO stars SELECT 'a & <b>', n - 1, a, b"
            " FROM unnest(%s::float8[], %s::float8[]) WITH ORDINALITY AS p(a, b, n)",
            (RA.tolist(), DEC.tolist()),
        )


@contextmanager
def started(dsn, *options, stderr=None):
    """Yields the service's process and its URL."""
    command = [sys.executable, "-m", "htmcore", "web", "--dsn", dsn, "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, text=True) as process:
        try:
            url = process.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:")
            yield process, url
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(30)
            finally:
                process.kill()


@contextmanager
def running(dsn, *options):
    """Yields the service's URL."""
    with started(dsn, *options) as (_, url):
        yield url
