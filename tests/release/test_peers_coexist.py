"""An archive that moves to htm keeps its present indexes for a while."""

import psycopg
import pytest


def test_htm_lives_beside_q3c_and_pgsphere(peer_dsn):
    with psycopg.connect(peer_dsn) as conn:
        distances = conn.execute("""
            SELECT htm_distance(10, 20, 10, 23), q3c_dist(10, 20, 10, 23),
                degrees(spoint(radians(10), radians(20)) <-> spoint(radians(10), radians(23)))
        """).fetchone()
    assert distances == pytest.approx([3, 3, 3], rel=1e-12)
