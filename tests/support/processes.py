"""Real processes on loopback, which a test waits for and always stops."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

BIN = Path(sys.executable).parent
PATIENCE = 400
"""Seconds. A busy machine that must first compile the kernels needs most of them."""


class Background(subprocess.Popen):
    """A command whose output goes to a file."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("w") as file:
            super().__init__(
                [*map(str, command)], stdout=file, stderr=file, start_new_session=True, **options
            )

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition):
        """Wait for a true result, and fail with our output if we end or it never comes."""
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert self.poll() is None and time.monotonic() < deadline, self.output
            time.sleep(0.05)
        return result


@contextmanager
def background(command, log, **options):
    process = Background(command, log, **options)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def free_ports(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def without_our_server(prefect_home):
    """An environment in which a command has to start Prefect's server for itself."""
    inherited = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    return inherited | {"PREFECT_HOME": str(prefect_home), "no_proxy": "127.0.0.1"}
