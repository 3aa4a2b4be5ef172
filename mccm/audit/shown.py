"""Pages of priced offers, in the one form that every check of figures and rules works on.

A page may be a published set, an arm, or one that a baseline stands for.
"""

from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.batch import LIST_PAGE, NO_PRICE, MarketBatch, Records, record
from mccm.kernels.jit import Array, entry, trailing_zeros
from mccm.limits import MAX_ANCILLARIES, MAX_SEGMENTS

PAGE = record(
    market="i4",
    segment="i4",  # or ALL_SEGMENTS
    unavailable="i4",
    set_size="i4",
    first="i8",  # the row of its first offer
    ticks="f8",  # in one major unit
    net_share="f8",  # of a price, once tax is paid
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
        own, masks = _pages(batch, pages, pages["set_size"]), offers["offer"].copy()
        own["a_la_carte"] = batch.settings["max_bundles"][own["market"]] != LIST_PAGE
        prices = offers["price"] / np.repeat(own["ticks"], own["set_size"])
        return cls(own, masks, prices, _costs(batch, own, masks))

    @classmethod
    def singles(cls, batch: MarketBatch, lists: Records) -> "Shown":
        """For each price list, every available ancillary alone, à la carte, and not yet priced."""
        available = _available(batch, lists)
        own = _pages(batch, lists, np.bitwise_count(available))
        own["a_la_carte"] = True
        places = np.arange(batch.counts("ancillaries").max())
        masks = (1 << np.nonzero(available[:, None] >> places & 1)[1]).astype(np.int32)
        return cls(own, masks, np.full(len(masks), np.nan), _costs(batch, own, masks))

    @classmethod
    def today(cls, batch: MarketBatch, lists: Records) -> "Shown":
        """For each price list, today's page: the singles and the bundles that are sold today, à la
        carte. Its singles' prices are NaN unless every ancillary sold has one."""
        owner = batch.owners("ancillaries")
        amounts = batch.ancillaries["current_price"] / 10.0 ** batch.settings["decimals"][owner]
        amounts[~has_todays_prices(batch)[owner]] = np.nan
        market = lists["market"]
        singles = cls.singles(batch, lists).priced_at(amounts, batch.starts["ancillaries"][market])

        counts = batch.counts("bundles")[market]
        bundles = batch.bundles[spans(batch.starts["bundles"][market], counts)]
        page = np.repeat(np.arange(len(lists)), counts)
        sold = bundles["offer"] & ~_available(batch, lists)[page] == 0
        sold &= bundles["current_price"] != NO_PRICE
        if not sold.any():
            return singles
        bundles, page = bundles[sold], page[sold]
        prices = np.append(singles.prices, bundles["current_price"] / singles.pages["ticks"][page])
        masks = np.append(singles.offers, bundles["offer"])
        page = np.append(singles.spread(np.arange(len(lists))), page)
        lacks = [~masks >> k & 1 for k in reversed(range(MAX_ANCILLARIES))]
        order = np.lexsort((*lacks, np.bitwise_count(masks), page))  # banker's, within a page
        own = _pages(batch, lists, np.bincount(page, minlength=len(lists)))
        own["a_la_carte"] = True
        return cls(own, masks[order], prices[order], _costs(batch, own, masks[order]))

    def priced_at(self, single_prices: Floats, first: Integers) -> "Shown":
        """Each offer at the sum of its parts' prices, which for each page start at `first`."""
        prices = np.empty(len(self.offers))
        _add_up_parts(self.pages, self.offers, single_prices, first, prices)
        return self._replace(prices=prices)

    @property
    def is_priced(self) -> Flags:
        """Whether all of each page's prices are known."""
        return ~np.isnan(self.total(self.prices))

    @property
    def ticks(self) -> Floats:
        """Each offer's price in minor units."""
        return np.rint(self.prices * self.spread(self.pages["ticks"]))

    @property
    def margins(self) -> Floats:
        """What each offer brings in, after tax and cost."""
        return self.prices * self.spread(self.pages["net_share"]) - self.costs

    def spread(self, per_page: Array) -> Array:
        """Each page's value, for each of its offers."""
        return np.repeat(per_page, self.pages["set_size"])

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

    def differs(self, other: "Shown", *columns: str) -> Flags:
        """Whether each page differs from its counterpart, in size or in these columns."""
        wrong = self.pages["set_size"] != other.pages["set_size"]
        alike = np.flatnonzero(~wrong)
        one, other = self.take(alike), other.take(alike)
        for name in columns:
            wrong[alike] |= one.any(getattr(one, name) != getattr(other, name))
        return wrong


def list_keys(rows: Records) -> Integers:
    """One number for the price list of each row."""
    segment = rows["market"].astype(np.int64) * (MAX_SEGMENTS + 1) + rows["segment"] + 1
    return segment << MAX_ANCILLARIES | rows["unavailable"]


def find_lists(rows: Records, lists: Records) -> Integers:
    """The position of each row's price list among `lists`, or their count if it is not there."""
    return find(list_keys(rows), list_keys(lists))


def find(keys: Integers, known: Integers) -> Integers:
    """Each key's position among the `known`, or their count if it is not there."""
    padded = np.append(known, np.iinfo(np.int64).max)
    order = np.argsort(padded, kind="stable")
    nearest = order[np.searchsorted(padded[order], keys)]
    return np.where(padded[nearest] == keys, nearest, len(known))


def has_todays_prices(batch: MarketBatch) -> Flags:
    """For each market, whether every ancillary that it sells has today's price."""
    ancillaries = batch.ancillaries
    return mask_of(batch, ancillaries["sold"] & (ancillaries["current_price"] == NO_PRICE)) == 0


def mask_of(batch: MarketBatch, flags: Flags) -> Integers:
    """For each market, the mask of its flagged ancillaries."""
    owner = batch.owners("ancillaries")
    place = np.arange(len(owner)) - batch.starts["ancillaries"][owner]
    return np.bincount(owner, flags << place, len(batch.settings)).astype(np.int64)


def _available(batch: MarketBatch, lists: Records) -> Integers:
    return mask_of(batch, batch.ancillaries["sold"])[lists["market"]] & ~lists["unavailable"]


def _pages(batch: MarketBatch, lists: Records, sizes: Integers) -> Records:
    pages = np.zeros(len(lists), PAGE)
    for name in ("market", "segment", "unavailable"):
        pages[name] = lists[name]
    pages["set_size"], pages["first"] = sizes, np.cumsum(sizes, dtype=np.int64) - sizes
    pages["ticks"] = (10.0 ** batch.settings["decimals"])[lists["market"]]
    pages["net_share"] = (1 / (1 + batch.settings["tax_rate"]))[lists["market"]]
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
