"""The published sets laid out for checking: each distinct offer once, and sets by their size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccm.batch import MarketBatch, PricedBatch
from mccm.limits import MAX_ANCILLARIES
from storage.runs.names import Integers, distinct

Floats = NDArray[np.float64]

_BLOCK_ROWS = 1 << 15  # bounds the memory of the checks that pair each offer with each other


class Block(NamedTuple):
    """Sets of one size. Two-dimensional arrays have a row per place and a column per set."""

    sets: Integers
    market: Integers
    rows: Integers
    """Positions among the published offers."""
    offer: Integers
    """Positions among the distinct offers."""
    price: Integers


class Shown:
    def __init__(self, batch: MarketBatch, priced: PricedBatch) -> None:
        self.batch, self.sets, self.offers = batch, priced.sets, priced.offers
        market = np.repeat(self.sets["market"].astype(np.int64), self.sets["set_size"])
        self.keys, self._offer = distinct(market << MAX_ANCILLARIES | self.offers["offer"])
        # The distinct offers:
        self.market, self.mask = np.divmod(self.keys, 1 << MAX_ANCILLARIES)

    def blocks(self) -> Iterator[Block]:
        sizes = self.sets["set_size"].astype(np.intp)
        starts = np.cumsum(sizes) - sizes
        for size in np.flatnonzero(np.bincount(sizes)):
            chosen = np.flatnonzero(sizes == size)
            for sets in np.array_split(chosen, -(-len(chosen) * size // _BLOCK_ROWS)):
                rows = starts[sets] + np.arange(size)[:, None]
                market = self.sets["market"][sets].astype(np.intp)
                offer = self._offer[rows].astype(np.intp)
                yield Block(sets, market, rows, offer, self.offers["price"][rows])

    def parts(self) -> Iterator[tuple[int, Integers]]:
        """For each place in the catalogue, the distinct offers that hold its ancillary."""
        for place in range(int(self.mask.max(initial=0)).bit_length()):
            yield place, np.flatnonzero(self.mask >> place & 1)
