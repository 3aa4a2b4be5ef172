"""Where the chunks' tasks run: on this machine's threads, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from flows.engine import Workers, engine
from flows.orchestration import usable_cores
from mccm.ladders.pricing import compile_family_search
from mccm.selection import compile_kernels
from storage.parameters.markets import to_batch, to_ladders


@contextmanager
def open_workers(threads: int | None, dask: str | None) -> Iterator[Workers]:
    pa.set_cpu_count(min(pa.cpu_count(), usable_cores()))  # Arrow does not look at CPU quotas
    if dask:
        from flows.nightly.cluster import connect

        with connect(dask) as workers:
            yield workers
    else:
        with engine().threads(threads or usable_cores()) as workers:
            yield workers


def load_kernels(markets: pa.Table) -> None:
    """Load the compiled code that these markets need, or compile it."""
    compile_kernels(to_batch(markets, valuations=False))
    if len(to_ladders(markets).rungs):
        compile_family_search()
