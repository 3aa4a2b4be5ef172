"""A scheduler can die. Its run must die with it, and the next scheduler clears up after both."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Cancelled, Crashed

from flows.nightly.flow import announce
from flows.terminal import counted, note

_SECONDS_TO_REPORT = 10
_PAGE = 200  # the most rows that Prefect's API gives at once
_ABANDONED = "Its scheduler died while it was running. `mccm runs` shows which run is on sale."


def stop_with_scheduler(flow: Any, flow_run: Any, state: Any) -> None:
    """A hook for a scheduled run's process, which makes it end when its scheduler does."""
    scheduler = multiprocessing.parent_process()

    def watch() -> None:
        assert scheduler is not None
        scheduler.join()
        os.kill(os.getpid(), signal.SIGTERM)  # Prefect reports it as Crashed, if the server lives
        time.sleep(_SECONDS_TO_REPORT)
        os._exit(1)

    if scheduler is not None:
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def as_only_scheduler(home: Path, name: str) -> Iterator[None]:
    """Wait until no other process serves this deployment, so that no run of it is still alive."""
    lock = FileLock(home / f"schedule-{name}.lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        note("Another scheduler serves this deployment. This one takes over when that one stops.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def end_abandoned_runs(deployment: DeploymentResponse) -> None:
    """Give a final state to the runs that a dead scheduler left, so that alerts fire."""
    started = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
    with get_client(sync_client=True) as client:
        for run in _runs(client, deployment, started):
            was_cancelling = run.state_type == StateType.CANCELLING
            state: Any = (Cancelled if was_cancelling else Crashed)(message=_ABANDONED)
            client.set_flow_run_state(run.id, state, force=True)
            announce(None, run, state)


def merge_missed_runs(deployment: DeploymentResponse) -> None:
    """Skip every overdue run but the last, since each would price the same inputs."""
    now = datetime.now(UTC)
    with get_client(sync_client=True) as client:
        missed = [
            run
            for run in _runs(client, deployment, [StateType.SCHEDULED])
            if run.auto_scheduled and run.expected_start_time and run.expected_start_time <= now
        ]
        if not missed:
            return
        *earlier, last = missed
        for run in earlier:
            skipped: Any = Cancelled(name="Skipped", message="A later run catches up for this one.")
            client.set_flow_run_state(run.id, skipped, force=True)
        # It was given the parameters that the deployment had when it was scheduled.
        client.update_flow_run(last.id, parameters=deployment.parameters)
    note(f"The schedule missed {counted(len(missed), 'run')}. One run catches up.")


def _runs(
    client: SyncPrefectClient, deployment: DeploymentResponse, states: list[StateType]
) -> list[FlowRun]:
    """The deployment's runs that are in one of these states, earliest first."""
    wanted = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment.id]}, "state": {"type": {"any_": states}}}
    )
    runs: list[FlowRun] = []
    order = FlowRunSort.EXPECTED_START_TIME_ASC
    while page := client.read_flow_runs(
        flow_run_filter=wanted, sort=order, limit=_PAGE, offset=len(runs)
    ):
        runs += page
    return runs
