"""What comparers buy from given pages, on average, as Python calls it."""

import numpy as np
from numpy.typing import ArrayLike

from mccm.arrays import Floats
from mccm.batch import MarketBatch, PricedBatch
from mccm.comparers.kernels.choice import first_bundle
from mccm.comparers.kernels.draws import load_market
from mccm.comparers.kernels.estimate import estimate_purchases
from mccm.comparers.kernels.layout import BLOCK, PUBLISHED_BLOCKS, Crowd, allocate_crowd
from mccm.kernels.jit import Array, entry
from mccm.kernels.markets import own_rows
from mccm.kernels.reference import by_reference


def comparer_purchases(
    batch: MarketBatch,
    pages: PricedBatch,
    a_la_carte: ArrayLike,
    prices: Floats | None = None,
    *,
    shoppers: int | None = None,
) -> tuple[Floats, Floats]:
    """The chance that a comparer buys each offer, and that they buy anything from each page.

    Each page is for one segment. `prices` replace the pages' own, in ticks that need not be whole.
    The sample is as large as published figures need, or else about `shoppers`."""
    sets, lines = pages
    bought, conversions = np.zeros(len(lines)), np.zeros(len(sets))
    if len(sets):
        _fill_purchases(
            batch,
            allocate_crowd(batch),
            np.ascontiguousarray(sets),
            np.broadcast_to(a_la_carte, len(sets)).astype(bool),
            lines["offer"].astype(np.int64),
            np.array(lines["price"] if prices is None else prices, float),
            0 if shoppers is None else min(-(-shoppers // BLOCK), PUBLISHED_BLOCKS),
            bought,
            conversions,
        )
    return bought, conversions


@entry
def _fill_purchases(
    batch: MarketBatch,
    arrays: Crowd,
    sets: Array,
    a_la_carte: Array,
    offers: Array,
    prices: Array,
    fixed_blocks: int,
    bought: Array,
    conversions: Array,
) -> None:
    crowd, first = by_reference(arrays), 0
    for number, page in enumerate(sets):
        market, own = (
            by_reference(own_rows(batch, page.market)),
            slice(first, first + page.set_size),
        )
        if number == 0 or sets[number - 1].market != page.market:
            load_market(crowd, market)
        singles = first_bundle(offers[own]) if a_la_carte[number] else 0
        conversions[number] = estimate_purchases(
            crowd,
            market,
            page.segment,
            offers[own],
            prices[own],
            singles,
            fixed_blocks,
            bought[own],
        )
        first += page.set_size
