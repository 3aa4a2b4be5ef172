"""An existing Dask cluster, and its ways of failing in words that an operator can act on."""

import logging
import socket
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from distributed import KilledWorker
from distributed.comm import CommClosedError
from distributed.versions import VersionMismatchWarning
from prefect_dask import DaskTaskRunner

from flows.engine import Workers
from flows.orchestration import configured_api
from flows.prefect_engine import submitting_to
from mccm.errors import MccmError

_WORKER_WAIT_SECONDS = 120
_WATCH_SECONDS = 5
_PACKAGES = ["dask", "distributed", "prefect", "mccm"]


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

    def require_same_versions(self) -> None:
        """Compare versions without sending any code, which could kill a worker that differs."""
        found: Any = self.runner.client.get_versions(packages=_PACKAGES)
        ours = _versions(found["client"])
        processes = {f"its worker {name}": info for name, info in found["workers"].items()}
        for process, info in (processes | {"its scheduler": found["scheduler"]}).items():
            theirs = _versions(info)
            if names := [name for name in ours if theirs[name] != ours[name]]:
                raise self._failure(
                    f"{process} has {_listed(theirs, names)}, and the flow has "
                    f"{_listed(ours, names)}",
                    "Install the same versions on all of them",
                )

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


def _versions(info: dict[str, Any]) -> dict[str, str | None]:
    """The versions that must agree. Python's patch release need not."""
    packages = info.get("packages", {})
    python = ".".join(packages.get("python", "").split(".")[:2])
    return {"Python": python} | {n: packages.get(n) for n in _PACKAGES}


def _listed(versions: dict[str, str | None], names: list[str]) -> str:
    return " and ".join(f"{n} {versions[n]}" if versions[n] else f"no {n}" for n in names)


@contextmanager
def connect(address: str) -> Iterator[Workers]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we report its failures ourselves
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)
    with DaskTaskRunner(address=address) as runner:
        cluster = Cluster(address, runner)
        cluster.wait_for_a_worker()
        cluster.require_same_versions()
        cluster.require_prefect_in_reach()
        yield Workers(f"the Dask cluster at {address}", submitting_to(runner), cluster.result_of)
