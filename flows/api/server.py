"""Listening for HTTP requests, and stopping in time whatever the clients do."""

import asyncio
import ipaddress
import logging
import signal
import socket
import sys
from contextlib import suppress
from time import monotonic
from types import FrameType

import uvicorn
from fastapi import FastAPI
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from flows.terminal import note
from mccm.errors import InputError, MccmError

TOKEN_VARIABLE = "MCCM_API_TOKEN"

REQUEST_SECONDS = 10.0
"""How long a request may take to arrive, from its first byte."""
_FINISHING_SECONDS = 3
_STOPPING_SECONDS = 9


def listen(host: str, port: int, token: str | None) -> socket.socket:
    """A listening socket. One that other machines can reach is refused without a token."""
    if not token and not _is_loopback(host):
        raise InputError(
            f"--host {host} would let other machines in. Set {TOKEN_VARIABLE} to a long secret "
            "that clients send as a bearer token, or use 127.0.0.1."
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise MccmError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None
    # Without this, which connections inherit, each answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def run(app: FastAPI, listener: socket.socket, *, keep_alive: int, access_log: bool) -> None:
    """Serve until interrupted or terminated, finishing the requests in hand."""
    host, port = listener.getsockname()[:2]
    address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
    note(f"Listening on {address} (documentation at {address}/docs). Stop with Ctrl-C.")
    config = uvicorn.Config(
        app,
        http=_Connection,
        ws="none",
        log_level="warning",
        access_log=access_log,
        server_header=False,
        timeout_keep_alive=keep_alive,
        timeout_graceful_shutdown=_FINISHING_SECONDS + 1,
    )
    if access_log:
        _print_access_log()
    with suppress(KeyboardInterrupt):
        _Server(config).run(sockets=[listener])


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if not self.started:  # it may be waiting for a mirror, and has nothing to finish
            signal.signal(sig, signal.SIG_DFL)
            signal.raise_signal(sig)
        if not self.should_exit:
            signal.alarm(_STOPPING_SECONDS)  # ends the process, should a store's client not let go
        super().handle_exit(sig, frame)


class _Connection(HttpToolsProtocol):
    """Drops a client that stalls. uvicorn's own limit covers only the wait after an answer."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._drop_at = monotonic() + self.config.timeout_keep_alive
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        self._next_look.cancel()
        super().connection_lost(exc)

    def on_message_begin(self) -> None:
        self._drop_at = monotonic() + REQUEST_SECONDS
        super().on_message_begin()

    def on_message_complete(self) -> None:
        self._drop_at = monotonic() + REQUEST_SECONDS + self.config.timeout_keep_alive
        super().on_message_complete()

    def shutdown(self) -> None:
        super().shutdown()
        self.loop.call_later(_FINISHING_SECONDS, self.transport.abort)

    def _watch(self) -> None:
        self._next_look = self.loop.call_later(REQUEST_SECONDS / 10, self._watch)
        if monotonic() > self._drop_at:
            self.transport.abort()


def _print_access_log() -> None:
    """Have uvicorn's line for each request go to standard output, after its time."""
    handler = logging.StreamHandler(sys.stdout)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    logger = logging.getLogger("uvicorn.access")
    logger.handlers = [handler]
    logger.setLevel(logging.INFO)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
