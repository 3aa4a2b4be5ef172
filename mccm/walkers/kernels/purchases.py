"""What walkers buy from given pages, as Python calls it."""

import numpy as np

from mccm.arrays import Floats
from mccm.batch import MarketBatch, PricedBatch
from mccm.kernels.demand import DEMAND, load_demand
from mccm.kernels.jit import Array, entry
from mccm.kernels.markets import own_rows
from mccm.limits import MAX_OFFERS
from mccm.walkers.kernels.page import WALK, load_walk, page_revenue


def walker_purchases(batch: MarketBatch, pages: PricedBatch, prices: Floats) -> Floats:
    """The chance that a walker buys each offer, at `prices` in ticks. A page is for one segment."""
    sets, offers = np.ascontiguousarray(pages.sets), pages.offers["offer"].astype(np.int64)
    bought, room = np.zeros(len(offers)), (np.empty(1, WALK), np.empty(MAX_OFFERS, DEMAND))
    if len(sets):
        _fill_purchases(batch, sets, offers, prices, *room, np.empty(MAX_OFFERS), bought)
    return bought


@entry
def _fill_purchases(
    batch: MarketBatch,
    sets: Array,
    offers: Array,
    prices: Array,
    walks: Array,
    demand: Array,
    gradient: Array,
    bought: Array,
) -> None:
    first = 0
    for page in sets:
        market, own = own_rows(batch, page.market), slice(first, first + page.set_size)
        settings, segment, count = market.settings[0], page.segment, len(market.ancillaries)
        valuations, ticks = market.valuations[segment * count :][:count], 10.0**settings.decimals
        load_walk(walks[0], market.transitions, segment, offers[own], settings.exit_probability)
        for slot, offer in enumerate(offers[own]):
            load_demand(demand[slot], valuations, market.correlations, segment, offer, ticks)
        # Purchases do not depend on costs, so the prices stand in for them.
        page_revenue(walks[0], demand, prices[own], prices[own], bought[own], gradient)
        first += page.set_size
