"""Pages of priced offers, in the one form that every check of figures and rules works on.

A page may be a published set, an arm, or one that a baseline stands for.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.batch import LIST_PAGE, MarketBatch, Records, record
from mccm.kernels.jit import Array, entry

PAGE = record(
    market="i4",
    segment="i4",  # or ALL_SEGMENTS
    unavailable="i4",
    set_size="i4",
    first="i8",  # the row of its first offer
    a_la_carte="?",
)


class Shown(NamedTuple):
    """Each page owns the next `set_size` offers. Amounts are major units."""

    pages: Records
    offers: Integers
    prices: Floats
    costs: Floats

    @classmethod
    def of(cls, batch: MarketBatch, pages: Records, offers: Records) -> "Shown":
        """Published sets or arms, with the costs that the parameters give."""
        own = _pages(pages, pages["set_size"])
        own["a_la_carte"] = batch.settings["max_bundles"][own["market"]] != LIST_PAGE
        ticks = np.repeat(10.0 ** batch.settings["decimals"][own["market"]], own["set_size"])
        masks = offers["offer"].copy()
        return cls(own, masks, offers["price"] / ticks, _costs(batch, own, masks))

    @classmethod
    def singles(cls, batch: MarketBatch, lists: Records) -> "Shown":
        """For each price list, every available ancillary alone, à la carte, and not yet priced."""
        available = mask_of(batch, batch.ancillaries["sold"])[lists["market"]]
        available &= ~lists["unavailable"]
        own = _pages(lists, np.bitwise_count(available))
        own["a_la_carte"] = True
        places = np.arange(batch.counts("ancillaries").max())
        masks = (1 << np.nonzero(available[:, None] >> places & 1)[1]).astype(np.int32)
        return cls(own, masks, np.full(len(masks), np.nan), _costs(batch, own, masks))

    def priced_at(self, single_prices: Floats, first: Integers) -> "Shown":
        """Each offer at the sum of its parts' prices, which for each page start at `first`."""
        prices = np.empty(len(self.offers))
        _add_up_parts(self.pages, self.offers, single_prices, first, prices)
        return self._replace(prices=prices)

    @property
    def is_priced(self) -> Flags:
        """Whether all of each page's prices are known."""
        return ~np.isnan(self.total(self.prices))

    def total(self, per_offer: Floats) -> Floats:
        """Each page's sum."""
        sums = np.empty(len(self.pages))
        _add_up_offers(self.pages, per_offer, sums)
        return sums

    def any(self, per_offer: Flags) -> Flags:
        """Whether each page has a flagged offer."""
        flags = np.zeros(len(self.pages), bool)
        flags[np.searchsorted(self.pages["first"], np.flatnonzero(per_offer), "right") - 1] = True
        return flags

    def rows(self, chosen: Integers) -> Integers:
        """The rows of the offers of these pages."""
        return spans(self.pages["first"][chosen], self.pages["set_size"][chosen])

    def take(self, chosen: Integers) -> "Shown":
        pages, rows = self.pages[chosen], self.rows(chosen)
        pages["first"] = np.cumsum(pages["set_size"]) - pages["set_size"]
        return Shown(pages, self.offers[rows], self.prices[rows], self.costs[rows])


def mask_of(batch: MarketBatch, flags: Flags) -> Integers:
    """For each market, the mask of its flagged ancillaries."""
    owner = batch.owners("ancillaries")
    place = np.arange(len(owner)) - batch.starts["ancillaries"][owner]
    return np.bincount(owner, flags << place, len(batch.settings)).astype(np.int64)


def _pages(lists: Records, sizes: Integers) -> Records:
    pages = np.zeros(len(lists), PAGE)
    for name in ("market", "segment", "unavailable"):
        pages[name] = lists[name]
    pages["set_size"], pages["first"] = sizes, np.cumsum(sizes, dtype=np.int64) - sizes
    return pages


def _costs(batch: MarketBatch, pages: Records, offers: Integers) -> Floats:
    costs, first = np.empty(len(offers)), batch.starts["ancillaries"][pages["market"]]
    _add_up_parts(pages, offers, batch.ancillaries["cost"].copy(), first, costs)
    return costs


@entry
def _add_up_parts(pages: Array, offers: Array, amounts: Array, first: Array, sums: Array) -> None:
    for number, page in enumerate(pages):
        for row in range(page.first, page.first + page.set_size):
            total, left = 0.0, offers[row]
            while left:
                total += amounts[first[number] + trailing_zeros(left)]
                left &= left - 1
            sums[row] = total


@entry
def _add_up_offers(pages: Array, amounts: Array, sums: Array) -> None:
    for number, page in enumerate(pages):
        total = 0.0
        for row in range(page.first, page.first + page.set_size):
            total += amounts[row]
        sums[number] = total
