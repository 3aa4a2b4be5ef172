"""Cut the markets into chunks, each small enough in memory and in time for one task."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Floats
from mccm.batch import MarketBatch, Records
from mccm.limits import EXPLORING_PAGES
from mccm.workload import workload
from storage.columns import Coded
from storage.parameters.markets import to_batch
from storage.runs.pricing import MarketRows, only_for
from storage.runs.reuse import parts_holding
from storage.runs.run import Run

_MAX_ROWS = 500_000
"""Priced offers in a chunk: a task needs about half a kilobyte of memory for each."""

_MAX_EFFORT = 1e7
"""A few seconds of pricing. Smaller chunks cost more, as Prefect's server records every task."""

_UNEVEN_EFFORT = 100
"""How much more effort a market with transitions is taken to need, since its sets are searched."""

_MAX_CONTEXTS = 10_000


class Chunk:
    """Rows of the markets table, in order of context, that one task works on.

    `earlier` holds the parts of an earlier run whose sets it may reuse, and `tied` the rows of its
    markets that were priced with their families. This is no dataclass, because Prefect and Dask
    would search one for futures, and Dask would rebuild it.
    """

    def __init__(
        self,
        number: int,
        count: int,
        markets: pa.Table,
        earlier: Run | None,
        tied: Sequence[MarketRows] = (),
    ) -> None:
        self.number, self.count, self.markets = number, count, markets
        self.earlier, self.tied = earlier, tied

    def __str__(self) -> str:
        return f"part {self.number} of {self.count}"

    def __reduce__(self) -> tuple[Any, ...]:
        # A slice would travel to a worker with the whole table's buffers.
        own_rows = self.markets.take(np.arange(len(self.markets)))
        return Chunk, (self.number, self.count, own_rows, self.earlier, self.tied)


def plan_families(
    markets: pa.Table, max_contexts: int | None = None, earlier: Run | None = None
) -> list[Chunk]:
    """Chunks of the markets that ladders tie, with each family whole."""
    tied = markets.filter(pc.not_equal(markets["family"], ""))
    if not len(tied):
        return []
    family = Coded.of(tied["family"]).codes
    order = np.argsort(family, kind="stable")
    firsts = np.append(np.flatnonzero(np.diff(family[order], prepend=-1)), len(tied))
    ends = np.unique(firsts[np.searchsorted(firsts, _ends(tied.take(order), max_contexts))])
    pieces = [tied.take(np.sort(order[start:end])) for start, end in pairwise(ends)]
    return _numbered(pieces, earlier, ())


def plan_chunks(
    markets: pa.Table,
    max_contexts: int | None = None,
    earlier: Run | None = None,
    tied: Sequence[MarketRows] = (),
) -> list[Chunk]:
    """Chunks of consecutive markets, each of which becomes one part of the run."""
    ends = _ends(markets, max_contexts)
    return _numbered([markets[start:end] for start, end in pairwise(ends)], earlier, tied)


def _numbered(
    pieces: list[pa.Table], earlier: Run | None, tied: Sequence[MarketRows]
) -> list[Chunk]:
    return [
        Chunk(
            number,
            len(pieces),
            markets,
            earlier and parts_holding(earlier, markets),
            [own for rows in tied if (own := only_for(rows, markets))],
        )
        for number, markets in enumerate(pieces, 1)
    ]


def _ends(markets: pa.Table, max_contexts: int | None) -> list[int]:
    """Where to cut for chunks of about equal size. A market too large for any is one of its own."""
    blocks = (markets.slice(row, _MAX_CONTEXTS) for row in range(0, len(markets), _MAX_CONTEXTS))
    shares = np.concatenate([_share_of_a_chunk(block) for block in blocks])
    filled = np.cumsum(shares.clip(1 / _MAX_CONTEXTS, 1))
    count = 1 if filled[-1] <= 1 else 2 * np.ceil(filled[-1] / 2)  # two cores finish together
    cuts = np.searchsorted(filled, np.arange(count) * filled[-1] / count + 1e-9, "right")
    ends = np.unique([0, *cuts, len(markets)]).tolist()
    if max_contexts:
        ends = [row for a, b in pairwise(ends) for row in range(a, b, max_contexts)] + ends[-1:]
    return ends


def _share_of_a_chunk(markets: pa.Table) -> Floats:
    batch = to_batch(markets, valuations=False)
    work = workload(batch)
    effort = work["effort"] * np.where(batch.counts("transitions"), _UNEVEN_EFFORT, 1)
    return np.maximum((work["rows"] + _arm_rows(batch, work)) / _MAX_ROWS, effort / _MAX_EFFORT)


def _arm_rows(batch: MarketBatch, work: Records) -> Floats:
    """About how many rows each market adds to `arms`."""
    settings, lists = batch.settings, work["sets"] / np.maximum(work["list_sets"], 1)
    controls = (settings["control_share"] > 0) * batch.counts("ancillaries")
    largest = np.minimum(settings["max_offers"], work["offers"])
    return lists * (controls + (settings["explore_share"] > 0) * EXPLORING_PAGES * largest)
