"""A flow's steps as Prefect sees them: tasks, log lines, artifacts, events and cancellation."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import httpx
import prefect
from prefect import artifacts
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.events import emit_event
from prefect.exceptions import MissingContextError, ObjectNotFound, TerminationSignal
from prefect.runtime import flow_run
from prefect.states import Running
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from flows.engine import RETRY_SECONDS, Engine, Task, Workers, is_transient, running_on
from flows.terminal import counted
from mccm.errors import MccmError
from storage.urls import for_the_record

F = TypeVar("F", bound=prefect.Flow[..., Any])

_OUR_FLOWS = "mccm-"
_ROUTINE = ("Finished in state Completed()", "Running hook ", "Hook ")


class CancelledRunError(MccmError):
    """Someone cancelled the run in Prefect before it published."""


@contextmanager
def on_prefect() -> Iterator[None]:
    """Give the steps inside this to the Prefect flow that is running."""
    try:
        with running_on(PrefectEngine()):
            yield
    except ValueError as error:
        # If SIGTERM comes while Prefect is creating a task, it raises a ValueError of its own over
        # the signal, and would call the run Failed.
        if isinstance(error.__context__, TerminationSignal):
            raise error.__context__ from None
        raise


def recording_no_secrets(flow: F) -> F:
    """Have Prefect's record of each run's parameters leave out the keys and tokens in URLs."""
    flow.__class__ = _DiscreetFlow  # type: ignore[assignment]
    return flow


class _DiscreetFlow(prefect.Flow[..., Any]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        recorded = super().serialize_parameters(parameters)
        return {name: for_the_record(value) for name, value in recorded.items()}

    def with_options(self, **options: Any) -> Any:
        return recording_no_secrets(super().with_options(**options))


class PrefectEngine(Engine):
    _progress: Any = None

    def call(self, task: Task, /, *arguments: Any, **keywords: Any) -> Any:
        # Unquoted, the arguments would be searched. That is slow on large ones, and it joins tasks
        # in the UI's graph by the ids of the objects found, nearly every one to every other.
        quoted = {name: quote(value) for name, value in keywords.items()}
        return _prefect_task(task)(*map(quote, arguments), **quoted)

    @contextmanager
    def threads(self, count: int) -> Iterator[Workers]:
        with ThreadPoolTaskRunner[Any](count) as pool:
            yield Workers(counted(count, "thread"), submitting_to(pool))

    def log(self, text: str, level: int) -> None:
        with suppress(MissingContextError):
            prefect.get_run_logger().log(level, "%s", text)

    def send_event(self, name: str, message: str) -> None:
        resource = {
            "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
            "prefect.resource.name": flow_run.name or "",
        }
        emit_event(name, resource, payload={"message": message})

    def show_progress(self, percent: float, description: str) -> None:
        with self._if_reachable():
            if self._progress is None:
                self._progress = artifacts.create_progress_artifact(0, "mccm-progress", description)
            else:
                artifacts.update_progress_artifact(self._progress, round(percent), description)

    def show_summary(self, markdown: str, headline: str) -> None:
        with self._if_reachable():
            artifacts.create_markdown_artifact(markdown, "mccm-summary", headline)

    def stop_if_cancelled(self) -> None:
        """Unless a scheduler started the run, cancelling only sets its state, so we have to ask."""
        if _is_cancelled():
            raise CancelledRunError("The run was cancelled in Prefect, and published nothing.")

    def overrule_late_cancellation(self) -> bool:
        context = FlowRunContext.get()
        if not (context and context.flow_run and _is_cancelled()):
            return False
        with suppress(httpx.HTTPError):
            context.client.set_flow_run_state(context.flow_run.id, Running(), force=True)
        return True

    @contextmanager
    def _if_reachable(self) -> Iterator[None]:
        """Log a failure to send an artifact, which is no reason to fail a night."""
        try:
            yield
        except httpx.HTTPError as error:
            self.log(f"An artifact could not be sent: {error}", logging.WARNING)


def submitting_to(runner: TaskRunner[Any]) -> Callable[[Task, dict[str, Any]], Any]:
    return lambda task, call: runner.submit(_prefect_task(task), call)


@cache
def _prefect_task(task: Task) -> prefect.Task[..., Any]:
    return prefect.Task(
        task.fn,
        name=task.name,
        task_run_name=task.run_name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=_is_worth_retrying,
    )


def _is_worth_retrying(task: Any, task_run: Any, state: prefect.State[Any]) -> bool:
    return is_transient(state.data)


def _is_cancelled() -> bool:
    """Ask the server. If it does not answer, the night goes on."""
    context = FlowRunContext.get()
    if context and context.flow_run:
        with suppress(httpx.HTTPError, ObjectNotFound):
            state = context.client.read_flow_run(context.flow_run.id).state  # type: ignore[union-attr]
            return bool(state and (state.is_cancelling() or state.is_cancelled()))
    return False


def _is_worth_reading(record: logging.LogRecord) -> bool:
    """Drop routine lines, and the tracebacks of our own errors, which the final state explains."""
    if not str(getattr(record, "flow_name", "")).startswith(_OUR_FLOWS):
        return True
    if record.exc_info and isinstance(record.exc_info[1], MccmError):
        return False
    return not record.getMessage().startswith(_ROUTINE)


# On import, since a Dask worker receives the tasks and never starts the flow.
logging.getLogger("prefect.flow_runs").addFilter(_is_worth_reading)
logging.getLogger("prefect.task_runs").addFilter(_is_worth_reading)
