"""What comparers buy from a page: on average, and one simulated shopper at a time."""

from collections.abc import Callable

import numpy as np

from mccm.batch import PRICED_OFFER, PRICED_SET, PricedBatch, pack
from mccm.comparers.kernels import simulation
from mccm.comparers.kernels.entry import comparer_purchases
from mccm.market import Market, Segment
from mccm.offers import bankers_rank
from mccm.pages import Baskets, Pages, Purchases

__all__ = ["draw", "evaluate"]


def evaluate(market: Market, segment: Segment, page: Pages) -> Purchases:
    """Purchases over the quasi-random shoppers from which published figures come."""
    order = np.argsort(bankers_rank(page.offers))
    shown = PricedBatch(np.zeros(1, PRICED_SET), np.zeros(len(order), PRICED_OFFER))
    shown.sets["segment"], shown.sets["set_size"] = market.segments.index(segment), len(order)
    shown.offers["offer"], prices = page.offers[order], page.prices[order] * 10**market.decimals
    bought, conversions = comparer_purchases(pack([market]), shown, page.a_la_carte, prices)
    return Purchases(bought[np.argsort(order)], float(conversions[0]))


def draw(
    market: Market, segment: Segment, count: int, rng: np.random.Generator
) -> Callable[[Pages], Baskets]:
    """Draw comparers. They keep their values, whichever pages they are then shown."""
    batch, ticks = pack([market]), 10.0**market.decimals
    shoppers = simulation.draw(batch, market.segments.index(segment), count, rng)

    def choose(pages: Pages) -> Baskets:
        offers, prices, a_la_carte = pages.for_each(len(np.atleast_2d(pages.prices)))
        ranks = np.broadcast_to(bankers_rank(pages.offers), offers.shape)
        order = np.lexsort((ranks, np.isinf(prices)))
        offers, prices = np.take_along_axis(offers, order, 1), np.take_along_axis(prices, order, 1)
        bought, surplus = simulation.purchases(batch, shoppers, offers, prices * ticks, a_la_carte)
        return Baskets(np.take_along_axis(bought, np.argsort(order), 1), surplus / ticks)

    return choose
