"""Follow the night's steps: on the terminal, in a progress artifact, and by the clock."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import httpx
from prefect import State, get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)

from flows.nightly.display import markdown
from flows.nightly.summary import Summary
from flows.terminal import note, progress

# Each step's description, and its usual percentage of a night.
_STEPS = {
    "read": ("Reading the parameters", 5),
    "price": ("Pricing", 70),
    "audit": ("Auditing", 15),
    "compare": ("Comparing with the run on sale", 7),
    "publish": ("Publishing", 3),
}
_UPDATE_SECONDS = 2


class Tracker:
    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}
        self._percent = 0.0
        self._started = self._updated = time.perf_counter()
        self._artifact: Any = create_progress_artifact(0, "mccm-progress", "Starting")

    @contextmanager
    def step(self, name: str, tasks: int | None = None) -> Iterator[Callable[[int], None]]:
        """Time a step. If it has `tasks`, call what this gives as they finish."""
        description, share = _STEPS[name]
        started, percent = time.perf_counter(), self._percent

        with progress(description, tasks) as advance_bar:

            def advance(finished: int) -> None:
                advance_bar(finished)
                self._percent += share * finished / (tasks or 1)
                if time.perf_counter() - self._updated > _UPDATE_SECONDS:
                    self._show(description)

            self._show(description)
            yield advance
        self._percent = percent + share
        self._seconds[name] = round(time.perf_counter() - started, 3)

    def finish(self, summary: Summary) -> Summary:
        """Add the times to the summary, and send it to the UI."""
        seconds = round(time.perf_counter() - self._started, 3)
        summary = replace(summary, seconds=seconds, step_seconds=self._seconds)
        self._percent = 100
        self._show(summary.headline)
        with _if_reachable():
            create_markdown_artifact(markdown(summary), "mccm-summary", summary.headline)
        return summary

    def _show(self, description: str) -> None:
        with _if_reachable():
            update_progress_artifact(self._artifact, round(self._percent), description)
        self._updated = time.perf_counter()


def announce(flow: Any, flow_run: Any, state: State[Any]) -> None:
    """Put a scheduled run's outcome in the scheduler's own log, as no command is there to."""
    if flow_run.deployment_id:
        note(f"{state.timestamp:%Y-%m-%d %H:%M:%S} UTC {state.name}: {state.message}")


@contextmanager
def _if_reachable() -> Iterator[None]:
    """An artifact that could not be sent is no reason to fail a night."""
    try:
        yield
    except httpx.HTTPError as error:
        get_run_logger().warning("An artifact could not be sent: %s", error)
