"""Today's page: each ancillary alone, and the airline's own bundles, at their current prices."""

import numpy as np

from mccm.arrays import Flags
from mccm.batch import NO_PRICE, MarketBatch, PricedBatch, Records
from mccm.subsets import has_any, on_sale, pages_of, part_rows


def has_current_prices(batch: MarketBatch) -> Flags:
    """For each market, whether every ancillary that it sells has today's price."""
    lacking = batch.ancillaries["sold"] & (batch.ancillaries["current_price"] == NO_PRICE)
    return ~has_any(batch, lacking)


def todays_pages(batch: MarketBatch, lists: Records, *, bundles: bool = True) -> PricedBatch:
    """For each price list, what is available of today's page, or only of its single ancillaries."""
    page, singles = part_rows(batch, "ancillaries", lists["market"])
    offers, prices = (
        1 << np.arange(len(page)) - np.searchsorted(page, page),
        singles["current_price"],
    )
    if bundles:
        owner, own = part_rows(batch, "bundles", lists["market"])
        sold = own["current_price"] != NO_PRICE
        page, offers = np.append(page, owner[sold]), np.append(offers, own["offer"][sold])
        prices = np.append(prices, own["current_price"][sold])
    shown = offers & ~on_sale(batch, lists)[page] == 0
    return pages_of(lists, page[shown], offers[shown], prices[shown])
