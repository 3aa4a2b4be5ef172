"""Follow the night's steps: on the terminal, in Prefect's UI, and by the clock."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from flows.engine import engine, tell
from flows.nightly.display import markdown
from flows.nightly.summary import Summary
from flows.terminal import note, progress

# Each step's description, and its usual percentage of a night.
_STEPS = {
    "load": ("Loading the input tables", 2),
    "measure": ("Measuring the price test", 0),
    "fit": ("Learning from the log", 0),
    "read": ("Reading the parameters", 3),
    "prepare": ("Loading the pricing code", 0),
    "tie": ("Pricing the contexts that ladders tie", 0),
    "price": ("Pricing", 70),
    "audit": ("Auditing", 15),
    "compare": ("Comparing with the run on sale", 7),
    "publish": ("Publishing", 3),
    "mirror": ("Copying to the mirror", 0),
}
_UPDATE_SECONDS = 2


class Tracker:
    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}
        self._warnings: list[str] = []
        self._percent = 0.0
        self._started = self._updated = time.perf_counter()

    @contextmanager
    def step(
        self, name: str, tasks: int | None = None, *, can_cancel: bool = True
    ) -> Iterator[Callable[[int], None]]:
        """Time a step. If it has `tasks`, call what this gives as they finish."""
        if can_cancel:
            engine().stop_if_cancelled()
        description, share = _STEPS[name]
        started, percent = time.perf_counter(), self._percent

        with progress(description, tasks) as advance_bar:

            def advance(finished: int) -> None:
                advance_bar(finished)
                self._percent += share * finished / (tasks or 1)
                if time.perf_counter() - self._updated > _UPDATE_SECONDS:
                    engine().stop_if_cancelled()
                    self._show(description)

            self._show(description)
            yield advance
        self._percent = percent + share
        self._seconds[name] = round(time.perf_counter() - started, 3)

    def warn(self, text: str, event: str | None = None) -> None:
        """Say this now and in the summary. An automation can alert on the `event`."""
        self._warnings.append(text)
        note(f"Warning: {text}")
        tell(text, logging.WARNING)
        if event:
            engine().send_event(event, text)

    def finish(self, summary: Summary) -> Summary:
        """Add the times and warnings to the summary, and send it to the UI."""
        if engine().overrule_late_cancellation():
            self.warn("The run was cancelled too late to stop it. `mccm rollback` undoes a run.")
        seconds = round(time.perf_counter() - self._started, 3)
        summary = replace(
            summary, seconds=seconds, step_seconds=self._seconds, warnings=self._warnings
        )
        self._percent = 100
        self._show(summary.headline)
        engine().show_summary(markdown(summary), summary.headline)
        return summary

    def _show(self, description: str) -> None:
        engine().show_progress(self._percent, description)
        self._updated = time.perf_counter()
