"""A Prefect server on loopback that cannot outlive the process that started it.

It is Prefect's own application, on the database in `PREFECT_HOME`. Prefect's launchers leave it
running when their parent is killed; this one stops when its standard input closes.
"""

import http.client
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from flows.terminal import progress
from mccm.errors import MccmError

_HOST = "127.0.0.1"
_START_SECONDS = 300
_STOP_SECONDS = 10


@contextmanager
def local_server(
    *,
    ui_port: int | None = None,
    verbose: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
) -> Iterator[str]:
    """Start a server, call `meanwhile` as it comes up, and give its API's URL.

    With `ui_port` it serves the UI and fires schedules. Without, it only records flow runs.
    """
    from prefect.settings import get_current_settings

    with _listen(ui_port or 0) as listener:
        port = listener.getsockname()[1]
        mode = "embedded" if ui_port is None else "full"
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno()), mode],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=None if verbose else subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C stops the flow first, so that it can be recorded
            env={
                "PREFECT_UI_API_URL": "/api",
                # By default the UI is unpacked into the installation, which may be read-only.
                "PREFECT_UI_STATIC_DIRECTORY": str(get_current_settings().home / "ui"),
                "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://{_HOST}:{port}",
                **os.environ,
                "PREFECT_SERVER_API_PORT": str(port),
            },
        )
    with server:  # leaving this closes the server's standard input, and waits for it to stop
        meanwhile()
        with progress("Starting Prefect's server"):
            _wait_until_healthy(server, port)
        yield f"http://{_HOST}:{port}/api"


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        raise MccmError(
            f"Cannot start Prefect's server on port {port}: {os.strerror(error.errno or 0)}. "
            f"Choose another --port, or set PREFECT_API_URL=http://{_HOST}:{port}/api "
            "if a Prefect server is already there."
        ) from error


def _wait_until_healthy(server: subprocess.Popen[bytes], port: int) -> None:
    """The socket already listens, so one request waits until the server is up or has died."""
    try:
        with closing(http.client.HTTPConnection(_HOST, port, timeout=_START_SECONDS)) as connection:
            connection.request("GET", "/api/health")
            connection.getresponse()
    except OSError as error:
        server.kill()
        raise MccmError(
            "Prefect's server did not start. Check that PREFECT_HOME (by default ~/.prefect) is "
            "writable and has room, and run again with --verbose to see the server's log."
        ) from error


def _serve(descriptor: int, *, embedded: bool) -> None:
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    config = uvicorn.Config(create_app(ephemeral=embedded, final=True), log_level="warning")
    server = uvicorn.Server(config)

    # Starting may migrate Prefect's database. Two servers must not do that at once, and stopping
    # halfway would leave it unusable.
    starting = FileLock(get_current_settings().home / "mccm-start.lock", thread_local=False)
    starting.acquire()

    def stop_with_parent() -> None:
        while not server.started:
            time.sleep(0.05)
        starting.release()
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True  # it first stores the task states that it has queued
        time.sleep(_STOP_SECONDS)
        os._exit(0)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    _serve(int(sys.argv[1]), embedded=sys.argv[2] == "embedded")
