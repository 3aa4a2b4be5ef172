"""What runs a flow's tasks and hears how they go: Prefect, or this process alone.

A flow's steps are written once, against `engine()`. Inside a Prefect flow that is a
`PrefectEngine`. Anywhere else it is the plain `Engine` here, which never imports Prefect.
"""

import errno
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

from flows.terminal import counted, note
from storage.parameters.store import StoreLockedError

RETRY_SECONDS = [5.0, 30.0, 120.0]

# What a busy machine or a network file system reports, and is likely to stop reporting.
_TRANSIENT_ERRORS = {
    *(errno.EAGAIN, errno.EBUSY, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ESTALE),
    *(errno.ECONNRESET, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ETIMEDOUT),
}


def is_transient(error: object) -> bool:
    """Whether waiting could help. It will not mend bad input, a full disk or a failed solve."""
    if isinstance(error, OSError):
        return error.errno in _TRANSIENT_ERRORS
    return isinstance(error, StoreLockedError)


@dataclass(frozen=True)
class Task:
    """A function that is safe to repeat. Prefect's UI shows each call as `run_name`."""

    name: str
    run_name: str
    fn: Callable[..., Any]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return engine().call(self, *arguments, **keywords)


def task(name: str, run_name: str) -> Callable[[Callable[..., Any]], Task]:
    """Make a `Task` of a function. `run_name` may name its arguments, as in `Price {chunk}`."""
    return partial(Task, name, run_name)


@dataclass(frozen=True)
class Workers:
    """Threads or a cluster, with the ways to start a task there and to wait for it."""

    description: str
    submit: Callable[[Task, dict[str, Any]], Any]
    result_of: Callable[[Any], Any] = lambda future: future.result()

    def run_each(
        self,
        task: Task,
        calls: Iterable[dict[str, Any]],
        advance: Callable[[int], None] = lambda finished: None,
    ) -> list[Any]:
        """Run the task once for each set of arguments, side by side. Results keep their order."""
        futures = [self.submit(task, call) for call in calls]
        results = []
        while futures:
            # Dask repeats a lost worker's finished tasks for as long as we hold their futures.
            results.append(self.result_of(futures.pop(0)))
            advance(1)
        return results


class Engine:
    """Runs tasks in this process. It keeps no record, and nobody can cancel it from outside."""

    def __init__(self, *, verbose: bool = False) -> None:
        self._verbose = verbose

    def call(self, task: Task, /, *arguments: Any, **keywords: Any) -> Any:
        """Run a task, and try it again after a failure that waiting may mend."""
        for seconds in RETRY_SECONDS:
            try:
                return task.fn(*arguments, **keywords)
            except Exception as error:
                if not is_transient(error):
                    raise
                note(f"{error} Trying again in {seconds:g} s.")
            time.sleep(seconds)
        return task.fn(*arguments, **keywords)

    @contextmanager
    def threads(self, count: int) -> Iterator[Workers]:
        pool = ThreadPoolExecutor(count)
        try:
            yield Workers(counted(count, "thread"), lambda t, kw: pool.submit(self.call, t, **kw))
        finally:
            pool.shutdown(cancel_futures=True)

    def log(self, text: str, level: int) -> None:
        if self._verbose:
            note(text)

    def send_event(self, name: str, message: str) -> None:
        """Send an event about this run, on which an automation can alert."""

    def show_progress(self, percent: float, description: str) -> None:
        """Show those who watch from elsewhere how far the run has come."""

    def show_summary(self, markdown: str, headline: str) -> None:
        """Leave the run's summary where they will find it."""

    def stop_if_cancelled(self) -> None:
        """Raise an error if someone has cancelled the run."""

    def overrule_late_cancellation(self) -> bool:
        """Let a finished run end in its true state. Says whether someone had tried to cancel it."""
        return False


_CURRENT: ContextVar[Engine | None] = ContextVar("engine", default=None)


def engine() -> Engine:
    """The engine of the flow that is running."""
    return _CURRENT.get() or Engine()


@contextmanager
def running_on(chosen: Engine) -> Iterator[None]:
    token = _CURRENT.set(chosen)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def tell(text: str, level: int = logging.INFO) -> None:
    """Add a line to the log of the flow or task that is running."""
    engine().log(text, level)
