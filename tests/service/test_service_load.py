"""The service when it is full, and when clients stall or leave."""

import asyncio
import json
import logging
import re
import signal
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import psycopg
import pytest
import uvicorn
from service_support import started
from starlette.requests import Request
from starlette.responses import Response

from htmcore.service import _serve
from htmcore.service._guard import Guard

MB = 1 << 20


class Routes:
    """/N reads its body and answers with N bytes. /hold reads it and never answers."""

    def __init__(self):
        self.running = 0

    async def __call__(self, scope, receive, send):
        self.running += 1
        try:
            if scope["method"] == "POST":
                await Request(scope, receive).body()
            if scope["path"] == "/hold":
                await asyncio.Event().wait()
            await Response(b"x" * int(scope["path"][1:]))(scope, receive, send)
        finally:
            self.running -= 1


@pytest.fixture
def serve(caplog):
    """`serve(...)` gives a Guard, and a function that opens a connection to it and sends."""
    with ExitStack() as stack:

        def serve(patience_seconds=60, **limits):
            guard = Guard(Routes(), 2 * MB, patience_seconds, **limits)
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            options = {"lifespan": "off", "log_config": None, "timeout_graceful_shutdown": 5}
            server = uvicorn.Server(uvicorn.Config(guard, http=_serve._Connection, **options))
            thread = threading.Thread(target=server.run, args=[[listener]])
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            return guard, lambda *parts: stack.enter_context(sent(listener.getsockname(), *parts))

        yield serve
    faults = [each for each in caplog.get_records("call") if each.levelno >= logging.ERROR]
    assert [each for each in faults if each.exc_info] == []


def head(path, length=None):
    method, size = ("GET", "") if length is None else ("POST", f"Content-Length: {length}\r\n")
    kind = "Content-Type: application/json"
    return f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n{kind}\r\n{size}\r\n".encode()


@contextmanager
def sent(address, *parts):
    with socket.create_connection(address, timeout=60) as connection:
        connection.sendall(b"".join(parts))
        yield connection


def reply(connection):
    """The status, and any Retry-After."""
    text = connection.recv(4096).decode()
    return int(text.split()[1]), *re.findall(r"retry-after: (\d+)", text)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_large_requests_and_replies_share_a_budget_and_small_ones_pass(serve):
    guard, ask = serve()
    ask(head("/1", 100 * MB), b"{")  # What it only promises costs nothing.
    holder = ask(head("/hold", 2 * MB), bytes(2 * MB))
    until(lambda: guard.charged_bytes > 1.9 * MB)
    assert reply(ask(head("/1", MB), bytes(MB))) == (503, "5")
    assert reply(ask(head(f"/{MB}"))) == (503, "5")
    assert reply(ask(head("/1000", 1000), bytes(1000))) == (200,)

    holder.close()
    until(lambda: guard.charged_bytes == 0)
    with ask(head(f"/{3 * MB + 1}", MB), bytes(MB)).makefile("rb") as alone:
        assert b" 200 " in alone.readline()
        while alone.readline().strip():
            pass
        assert alone.read(3 * MB + 1) == b"x" * (3 * MB + 1)


def test_work_is_dropped_when_its_client_leaves_and_its_place_is_free(serve):
    guard, ask = serve(max_requests=3)
    clients = [ask(head("/hold")), ask(head("/hold", 2), b"{}"), ask(head("/1", 2), b"{")]
    until(lambda: guard.app.running == 3)
    assert reply(ask(head("/1"))) == (503, "5")
    for client in clients:
        client.close()
    until(lambda: guard.app.running == 0)
    assert reply(ask(head("/1"))) == (200,)


def test_clients_that_stall_or_trickle_are_dropped(serve, monkeypatch):
    monkeypatch.setattr(_serve, "_IDLE_SECONDS", 1)
    guard, ask = serve(patience_seconds=0.2)
    ask(head(f"/{32 * MB}"))  # and never reads
    silent, in_headers = ask(), ask(b"GET /1 HTTP/1.1\r\nHo")
    stalled, trickling = ask(head("/1", 1000), b"{"), ask(head("/1", 1000))
    with pytest.raises(ConnectionError):
        for _ in range(999):
            trickling.sendall(b" ")
            time.sleep(0.05)
    assert reply(stalled) == (408,)
    assert silent.recv(1) == in_headers.recv(1) == b""
    until(lambda: guard.app.running == guard.charged_bytes == 0)


def peak_mb(pid):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="memory is read from /proc")
def test_the_command_bounds_its_memory_logs_and_stops(new_database, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    body = json.dumps({"text": "Circle ICRS 10 40 2" + " " * 30 * MB, "format": "stcs"}).encode()
    upload = head("/page/keep", len(body)) + body
    with ExitStack() as stack:
        dsn = stack.enter_context(new_database())
        conn = stack.enter_context(psycopg.connect(dsn, autocommit=True))
        conn.execute("CREATE VIEW slow AS SELECT 0 AS ra, 0 AS dec FROM pg_sleep(600)")
        log = stack.enter_context((tmp_path / "log").open("w"))
        options = ("--cone", "slow", "--max-seconds", "600")
        process, url = stack.enter_context(started(dsn, *options, stderr=log))
        address = ("127.0.0.1", urlsplit(url).port)

        def send_upload(_):
            with sent(address, upload) as connection:
                return reply(connection)

        httpx.get(f"{url}no%0Asuch?x=%1b", trust_env=False, timeout=60)
        before_mb = peak_mb(process.pid)
        with ThreadPoolExecutor(20) as pool:
            replies = Counter(pool.map(send_upload, range(20)))
        assert replies.keys() == {(200,), (503, "5")}
        assert replies[200,] >= 4  # as many as the budget holds
        assert peak_mb(process.pid) - before_mb < 500
        assert len(list(tmp_path.glob("htmcore-web-*/*"))) == 1

        stalled = stack.enter_context(sent(address, head("/api/region/measure", 1000), b"{"))
        working = stack.enter_context(sent(address, head("/scs/slow?RA=0&DEC=0&SR=1")))
        sleeping = (
            "SELECT FROM pg_stat_activity"
            " WHERE wait_event = 'PgSleep' AND datname = current_database()"
        )
        until(lambda: conn.execute(sleeping).rowcount)
        process.terminate()
        assert process.wait(60) == -signal.SIGTERM  # and not by its last resort
        assert reply(working) == (503, "5")
        assert reply(stalled)[0] in (408, 503)
        until(lambda: not conn.execute(sleeping).rowcount)

    assert list(tmp_path.glob("htmcore-web-*")) == []
    lines = (tmp_path / "log").read_text()
    assert re.search(r"^\S+Z 127\.0\.0\.1 GET /no%0Asuch\?x=%1b 404 22 \d+\.\d+$", lines, re.M)
    assert lines.count("POST /page/keep 503") == replies[503, "5"]
    assert "Traceback" not in lines
