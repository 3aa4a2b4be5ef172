"""Pages of priced offers, and what shoppers make of them, as arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccm.offers import offer_mask


class Pages(NamedTuple):
    """The offers shown, as bit masks, and their prices: one row for all shoppers, or one for each.

    An offer priced at infinity or NaN is not shown. On an à la carte page a comparer may take one
    bundle and any single ancillaries. On a list page every shopper takes one offer at most.
    """

    offers: NDArray[np.int64]
    prices: NDArray[np.float64]
    a_la_carte: bool = False

    @classmethod
    def of(
        cls, prices: Mapping[str, float], catalogue: Sequence[str], a_la_carte: bool = False
    ) -> "Pages":
        """One page, from prices by offer."""
        offers = np.array([offer_mask(offer, catalogue) for offer in prices], np.int64)
        return cls(offers, np.array(list(prices.values()), float), a_la_carte)

    def for_each(self, shoppers: int) -> "Pages":
        """The same pages with a row for each shopper, and infinity for every offer not shown."""
        shape = shoppers, np.shape(self.offers)[-1]
        prices = np.where(np.isnan(self.prices), np.inf, self.prices)
        return Pages(
            np.broadcast_to(self.offers, shape), np.broadcast_to(prices, shape), self.a_la_carte
        )

    def of_some(self, shoppers: NDArray[np.bool_]) -> "Pages":
        """The pages of the flagged shoppers."""
        offers = self.offers[shoppers] if self.offers.ndim > 1 else self.offers
        prices = self.prices[shoppers] if self.prices.ndim > 1 else self.prices
        return Pages(offers, prices, self.a_la_carte)


class Baskets(NamedTuple):
    """Which offers each shopper buys, and what those are worth to them beyond their prices."""

    bought: NDArray[np.bool_]
    surplus: NDArray[np.floating]


class Purchases(NamedTuple):
    """The chance that a shopper buys each offer of one page, and that they buy anything."""

    probabilities: NDArray[np.floating]
    conversion: float
