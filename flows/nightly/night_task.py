"""How a function becomes one of the night's Prefect tasks, and when it is tried again."""

import errno
from collections.abc import Callable
from functools import partial
from typing import Any

from prefect import State, Task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

from flows.nightly.run_log import tidy_log
from storage.parameters.store import StoreLockedError

_RETRY_SECONDS = [5.0, 30.0, 120.0]

# What a busy machine or a network file system reports, and is likely to stop reporting.
_TRANSIENT_ERRORS = {
    *(errno.EAGAIN, errno.EBUSY, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ESTALE),
    *(errno.ECONNRESET, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ETIMEDOUT),
}


def _is_transient(task: Any, task_run: Any, state: State[Any]) -> bool:
    """Whether waiting could help. It will not mend bad input, a full disk or a failed solve."""
    if isinstance(state.data, OSError):
        return state.data.errno in _TRANSIENT_ERRORS
    return isinstance(state.data, StoreLockedError)


class _NightTask(Task[..., Any]):
    """A task whose arguments Prefect does not search when it is called.

    The search is slow on a large log. It also joins tasks in the UI's graph by the ids of the
    objects that it finds, which ties the night's last steps to nearly every earlier one.
    """

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        quoted = {name: quote(value) for name, value in keywords.items()}
        return super().__call__(*map(quote, arguments), **quoted)


def night_task(name: str, run_name: str) -> Callable[..., Any]:
    """Make a task of a function that is safe to repeat. The UI shows it as `run_name`."""
    tidy_log()  # here, since a Dask worker imports the tasks and never starts the flow
    return partial(
        _NightTask,
        name=name,
        task_run_name=run_name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_SECONDS),
        retry_delay_seconds=_RETRY_SECONDS,
        retry_condition_fn=_is_transient,
    )
