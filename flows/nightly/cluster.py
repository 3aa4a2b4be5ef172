"""An existing Dask cluster, and its ways of failing in words that an operator can act on."""

import logging
import socket
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from distributed import KilledWorker
from distributed.comm import CommClosedError
from prefect_dask import DaskTaskRunner

from flows.orchestration import configured_api
from mccm.errors import MccmError

_WORKER_WAIT_SECONDS = 120
_WATCH_SECONDS = 5


@dataclass(frozen=True)
class Cluster:
    address: str
    runner: DaskTaskRunner

    def result_of(self, future: Any) -> Any:
        """A task's result. Dask itself would wait for ever on a cluster that lost its workers."""
        while not future.wrapped_future.done():
            self.wait_for_a_worker()
            future.wait(_WATCH_SECONDS)
        try:
            return future.result()
        except KilledWorker as error:
            raise self._failure("each worker that tried one task died", _MORE_MEMORY) from error
        except (CancelledError, CommClosedError) as error:
            raise self._failure("its scheduler was lost", _RUNNING) from error
        except ImportError as error:
            raise self._failure(f"a worker says: {error}", "Install mccm[dask] there") from error

    def wait_for_a_worker(self) -> None:
        try:
            self.runner.client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError as error:
            raise self._failure(
                f"it had no worker for {_WORKER_WAIT_SECONDS} s", _RUNNING
            ) from error
        except (OSError, ValueError, RuntimeError, CancelledError) as error:
            raise self._failure("its scheduler does not answer", _RUNNING) from error

    def require_prefect_in_reach(self) -> None:
        if urlsplit(configured_api() or "").hostname not in ("127.0.0.1", "localhost", "::1"):
            return
        hosts = set(self.runner.client.run(socket.gethostname).values()) - {socket.gethostname()}
        if hosts:
            raise self._failure(
                f"its worker on {min(hosts)} cannot reach a Prefect server on our loopback",
                "Set PREFECT_API_URL to an address that every worker can reach",
            )

    def _failure(self, cause: str, remedy: str) -> MccmError:
        return MccmError(f"The Dask cluster at {self.address} cannot work: {cause}. {remedy}.")


_RUNNING = "Check the address, and that the scheduler and its workers are running"
_MORE_MEMORY = "Read the workers' logs; give them more memory, or lower --chunk-size"


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we report its failures ourselves
    with DaskTaskRunner(address=address) as runner:
        cluster = Cluster(address, runner)
        cluster.wait_for_a_worker()
        cluster.require_prefect_in_reach()
        yield cluster
