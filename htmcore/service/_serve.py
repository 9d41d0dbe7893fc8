"""Running the service from the command line."""

import ipaddress
import socket
from typing import Any

import uvicorn

from htmcore.errors import ServerError
from htmcore.service._app import LOOPBACK_NAMES


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        raise ServerError(f"cannot listen on {host} port {port}: {error.strerror}") from None


def address_of(listener: socket.socket) -> tuple[str, int]:
    """The host as a URL spells it, and the port."""
    host, port = listener.getsockname()[:2]
    return f"[{host}]" if ":" in host else host, port


def usual_host_names(listener: socket.socket) -> list[str]:
    """On loopback, only its own names: a web site must not reach it by pointing a name here."""
    if ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        return [*LOOPBACK_NAMES, address_of(listener)[0]]
    return ["*"]


def serve(app: Any, listener: socket.socket) -> None:
    config = uvicorn.Config(app, log_level="warning", limit_concurrency=256, server_header=False)
    uvicorn.Server(config).run([listener])
