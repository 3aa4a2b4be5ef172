"""What walkers buy from a page: exactly, and one simulated shopper at a time."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mccm.demand import Floats, demand_for
from mccm.market import Market, Segment
from mccm.offers import START, offer_mask
from mccm.pages import Baskets, Pages, Purchases
from mccm.walkers.walk import walk_of

__all__ = ["draw", "evaluate"]


def evaluate(market: Market, segment: Segment, page: Pages) -> Purchases:
    """Equations (7) and (8) on the segment's own chain."""
    walk = walk_of(market, segment, page.offers)
    bought = walk.purchases(demand_for(market, segment, page.offers).theta(page.prices))
    return Purchases(bought, float(bought.sum()))


def draw(
    market: Market, segment: Segment, count: int, rng: np.random.Generator
) -> Callable[[Pages], Baskets]:
    """Walkers remember nothing, so their values are drawn as they walk."""
    return partial(_walk, market, segment, count, rng)


def _walk(
    market: Market, segment: Segment, count: int, rng: np.random.Generator, pages: Pages
) -> Baskets:
    """Walk each shopper from offer to offer, until they buy one or leave."""
    offers, prices, _ = pages.for_each(count)
    shown = np.isfinite(prices)
    demand = demand_for(market, segment, offers)
    theta, surplus = demand.theta(prices), np.zeros(count)
    stated = market.exit_probability
    exits = 1 / shown.sum(axis=1).clip(1) if stated is None else np.full(len(offers), stated)
    bought = np.zeros(offers.shape, bool)
    walking, here = np.arange(len(offers)), np.zeros(len(offers), int)  # mask 0 is the start
    while len(walking):
        elsewhere = shown[walking] & (offers[walking] != here[:, None])
        reach = np.cumsum(elsewhere * _weights(market, segment, here, offers[walking]), axis=1)
        walking, reach = walking[reach[:, -1] > 0], reach[reach[:, -1] > 0]
        look = (reach <= rng.random((len(walking), 1)) * reach[:, -1:]).sum(axis=1)
        places = rng.random(len(walking))  # the lower a place, the higher the value
        buys = places < theta[walking, look]
        sales = walking[buys], look[buys]
        values = demand.mean[sales] - demand.sd[sales] * ndtri(
            places[buys] / demand.relevance[sales]
        )
        bought[sales], surplus[walking[buys]] = True, values - prices[sales]
        stays = ~buys & (rng.random(len(walking)) >= exits[walking])
        walking, here = walking[stays], offers[walking, look][stays]
    return Baskets(bought, surplus)


def _weights(
    market: Market, segment: Segment, origins: NDArray[np.int64], targets: NDArray[np.int64]
) -> Floats:
    """The weight of each move from an origin to that row's targets."""
    weights, catalogue = np.ones(targets.shape), market.catalogue
    for (origin, target), weight in segment.transitions.items():
        start = 0 if origin == START else offer_mask(origin, catalogue)
        weights[(origins == start)[:, None] & (targets == offer_mask(target, catalogue))] = weight
    return weights
