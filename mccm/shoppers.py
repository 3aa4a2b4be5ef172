"""The two kinds of shopper behind one interface, and the one sampler of a market's mix of them.

Each kind has a package of its own: `mccm.walkers` and `mccm.comparers`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mccm.arrays import Flags
from mccm.comparers import shopper as comparers
from mccm.market import Market, Segment
from mccm.pages import Baskets, Pages, Purchases
from mccm.walkers import shopper as walkers


class Shopper(Protocol):
    """One kind of shopper."""

    def evaluate(self, market: Market, segment: Segment, page: Pages) -> Purchases:
        """What the segment buys, on average, from one page on which every offer is shown."""

    def draw(
        self, market: Market, segment: Segment, count: int, rng: np.random.Generator
    ) -> Callable[[Pages], Baskets]:
        """Draw random shoppers. Returns the function that lets them choose."""


WALKER: Shopper = walkers
COMPARER: Shopper = comparers


class Shoppers(NamedTuple):
    """Random shoppers of one segment."""

    compares: Flags
    choosers: dict[bool, Callable[[Pages], Baskets]]  # by whether they compare

    def choose(self, pages: Pages) -> Baskets:
        """What each takes from one page for all, or from a page of their own.

        Shown other pages, the same comparers choose again. Walkers remember nothing."""
        if len(self.choosers) == 1:
            return next(iter(self.choosers.values()))(pages)
        shape = len(self.compares), np.shape(pages.offers)[-1]
        bought, surplus = np.zeros(shape, bool), np.zeros(shape[0])
        for compare, choose in self.choosers.items():
            own = self.compares == compare
            bought[own], surplus[own] = choose(pages.of_some(own))
        return Baskets(bought, surplus)


def mix_of(market: Market) -> list[tuple[Shopper, float]]:
    """The kinds of shopper that the market has, each with its share."""
    share = market.comparer_share
    return [(kind, own) for kind, own in ((WALKER, 1 - share), (COMPARER, share)) if own]


def draw_shoppers(
    market: Market, segment: Segment, count: int, rng: np.random.Generator
) -> Shoppers:
    """Random shoppers of the market's mix."""
    share = market.comparer_share
    compares = rng.random(count) < share if 0 < share < 1 else np.full(count, share == 1)
    choosers = {
        kind is COMPARER: kind.draw(market, segment, own, rng)
        for kind, own in ((WALKER, int((~compares).sum())), (COMPARER, int(compares.sum())))
        if own
    }
    return Shoppers(compares, choosers)


def simulate_choices(
    market: Market, segment: Segment, pages: Pages, rng: np.random.Generator
) -> Flags:
    """Which offers random shoppers of the market's mix buy: one for each row of prices."""
    return draw_shoppers(market, segment, len(pages.prices), rng).choose(pages).bought
