"""Where the estimator's jobs run. They are too small to be tasks."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from flows.orchestration import usable_cores
from mccm.estimation.fitting import Runner


@contextmanager
def side_by_side(workers: int | None) -> Iterator[Runner]:
    """Run jobs on threads, by default one for each core.

    BLAS is held to one thread, so that its sums come out the same on any number of cores.
    """
    with threadpool_limits(1), ThreadPoolExecutor(workers or usable_cores()) as pool:
        yield lambda jobs: list(pool.map(lambda job: job(), jobs.values()))
