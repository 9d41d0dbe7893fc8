"""Input that is too big is refused, and work that is too long can be stopped."""

import os
import signal
import threading
import time

import psycopg
import pytest

from htmcore import Region
from htmcore._core import Context, ffi, lib
from htmcore.errors import LimitError

STRIPES = 2000
MERIDIANS = "REGION " + " ".join(
    f"RECT J2000 {i / 25} -40 {i / 25 + 0.01} 40" for i in range(STRIPES)
)
PARALLELS = "REGION " + " ".join(
    f"RECT J2000 0 {i / 25 - 40} 80 {i / 25 - 39.99}" for i in range(STRIPES)
)


@pytest.fixture(scope="module")
def stripes():
    """Two regions that cross in four million places."""
    return Region.parse(MERIDIANS), Region.parse(PARALLELS)


@pytest.fixture(scope="module")
def inputs(module_conn, stripes):
    """The table `inputs`, of values that are cheap to make and costly to work on."""
    module_conn.execute(
        """
        CREATE TABLE inputs AS SELECT
            %s::htm_region AS meridians,
            %s::htm_region AS parallels,
            'REGION' || string_agg(' CIRCLE J2000 ' || center || ' 600', '') AS pile,
            'Union ICRS (' || string_agg(' Circle ' || center || ' 10', '') || ')' AS stcs_pile,
            (SELECT array_agg(x ORDER BY i, n) FROM generate_series(1, 200000) i,
                LATERAL (SELECT 1 + i %% 2 * 30, i * 360 / 200000.0) p (r, a),
                LATERAL (VALUES (1, r * cosd(a)), (2, r * sind(a))) v (n, x)) AS star
        FROM generate_series(1, 40000) k, concat(sin(k), ' ', cos(k * k)) center
        """,
        [str(region) for region in stripes],
    )
    return module_conn


def backend_cpu_seconds(conn):
    (stat,) = conn.execute("SELECT pg_read_file('/proc/self/stat')").fetchone()
    user_ticks, system_ticks = stat.rpartition(")")[2].split()[11:13]
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


LONG_CALLS = [
    "meridians & parallels",
    "meridians | parallels",
    "meridians - parallels",
    "(SELECT htm_union(r) FROM (VALUES (meridians), (parallels)) v (r))",
    "(SELECT htm_at_depth(r, 2) FROM (VALUES (meridians), (parallels)) v (r))",
    "pile::htm_region",
    "fHtmCoverRegionError(pile)",
    "htm_from_stcs(stcs_pile)",
    "htm_polygon(star)",
    "htm_buffer(meridians, 3)",
    "fGrow(meridians, 3)",
    "htm_igloo(meridians, 20)",
    "(SELECT count(*) FROM htm_cover(meridians, 1000000))",
    "(SELECT count(*) FROM htm_cover_until(parallels, inner_ratio => 0.999999))",
    "(SELECT count(*) FROM htm_random_points(meridians, 20000000))",
    "(SELECT count(*) FROM htm_tile_pixels(0, 0, 0, 1024))",
]


@pytest.mark.parametrize("call", LONG_CALLS)
def test_statement_timeout_ends_a_long_call(inputs, call):
    """The server would report the time-out after the call too, so the proof is the CPU it used."""
    before = backend_cpu_seconds(inputs)
    with pytest.raises(psycopg.errors.QueryCanceled), inputs.transaction():
        inputs.execute("SET LOCAL statement_timeout = 30")
        inputs.execute(f"SELECT {call} IS NULL FROM inputs")
    assert backend_cpu_seconds(inputs) - before < 1


def test_an_exploding_result_stops_at_the_memory_budget(inputs):
    with pytest.raises(psycopg.errors.ProgramLimitExceeded) as refusal, inputs.transaction():
        inputs.execute("SET LOCAL htm.memory_limit = '16MB'")
        inputs.execute("SELECT meridians & parallels FROM inputs")
    assert "htm.memory_limit" in refusal.value.diag.message_hint
    (held,) = inputs.execute("SELECT sum(total_bytes) FROM pg_backend_memory_contexts").fetchone()
    assert held < 8e6


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        ("htm_polygon(array_fill(1.0::float8, ARRAY[2000002]))", 1_000_000),
        ("htm_hull(array_fill(1.0::float8, ARRAY[2000002]))", 1_000_000),
        ("('POLY J2000' || repeat(' 1 2', 1000001))::htm_region", 1_000_000),
        ("htm_from_stcs('Polygon ICRS' || repeat(' 1 2', 1000001))", 1_000_000),
        ("htm_from_stcs(repeat('Not (', 1000000))", 100),
    ],
)
def test_input_past_a_limit_is_refused_within_little_memory(conn, call, limit):
    conn.execute("SET htm.memory_limit = '64MB'")
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match=rf"\b{limit}\b"):
        conn.execute(f"SELECT {call}")


@pytest.mark.slow
def test_too_many_convexes_are_refused_while_reading(conn):
    conn.execute("SET htm.memory_limit = '1GB'")
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="4000000 convexes"):
        conn.execute("SELECT ('REGION' || repeat(' CONVEX 0 0 1 0', 4000001))::htm_region")


def test_too_many_ranges_are_refused(conn):
    with pytest.raises(psycopg.errors.InvalidParameterValue, match="from 1 to 1000000"):
        conn.execute("SELECT htm_cover('CIRCLE J2000 0 0 60', 1000001)")


def test_text_past_the_limit_is_refused_unread():
    with pytest.raises(LimitError, match="768 MB"):
        Context().call(
            lib.htm_region_from_text, b"R" * 64, (768 << 20) + 1, ffi.new("HtmRegion **")
        )


def test_python_has_a_memory_budget_too(stripes):
    a, b = stripes
    arguments = a._pointer, b._pointer, True, ffi.new("HtmRegion **")
    with pytest.raises(LimitError, match="16384 kB"):
        Context(16 << 20).call(lib.htm_region_intersection, *arguments)


@pytest.mark.parametrize("exception", [KeyboardInterrupt, TimeoutError])
def test_a_signal_handler_ends_a_long_call_in_python(stripes, exception):
    def interrupt(*_):
        raise exception

    a, b = stripes
    usual = signal.signal(signal.SIGUSR1, interrupt)
    threading.Timer(0.1, os.kill, [os.getpid(), signal.SIGUSR1]).start()
    before = time.process_time()
    try:
        with pytest.raises(exception):
            a & b
    finally:
        signal.signal(signal.SIGUSR1, usual)
    assert time.process_time() - before < 1
