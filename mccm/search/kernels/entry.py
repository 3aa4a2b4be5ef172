"""The page search as Python calls it: on whole arrays, with the GIL released."""

import numpy as np

from mccm.batch import ALL_SEGMENTS, LIST_PAGE, NO_PRICE, MarketBatch, PricedBatch
from mccm.comparers.kernels.draws import load_market
from mccm.kernels.jit import Array, Record, entry, int64, kernel
from mccm.kernels.markets import own_rows
from mccm.kernels.reference import by_reference
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS
from mccm.rules.offers import has, on_sale
from mccm.search.kernels.layout import TRIAL, Search
from mccm.search.kernels.objective import load_audience, load_offers
from mccm.search.kernels.pages import copy_page
from mccm.search.kernels.rounding import nearest_prices
from mccm.search.kernels.selection import load_todays_prices, search_price_list, todays_bundle_price


@entry
def search_pages(
    batch: MarketBatch, lists: Array, keeps: Array, arrays: tuple[Array, ...], out: PricedBatch
) -> None:
    """Write the pages found for each price list to `out`, with their prices but no figures.

    Today's page is written too, with a rank of 0, where it is à la carte and meets the rules.
    `lists` come in order of market, availability and segment, so `*` can build on the others."""
    state, written = arrays[0][0], by_reference(out)
    for number, own in enumerate(lists):
        s = by_reference(Search(own_rows(batch, own.market), state, arrays[1][0], *arrays[2:]))
        state.market, state.keep = own.market, keeps[own.market]
        if number == 0 or lists[number - 1].market != own.market:
            load_market(s.crowd, s.market)
        load_price_list(s, own)
        smallest, end = search_price_list(s, own.segment)
        for size in range(smallest, end):
            for rank, page in enumerate(s.pool[size, : min(state.keep, state.tried[size])]):
                if page.revenue > -np.inf:
                    _write(state, page, own, rank + 1, written)
        if state.singles and smallest < end and _todays_page_is_allowed(s, smallest):
            _write(state, s.drafts[TRIAL], own, int64(0), written)


@kernel
def load_price_list(s: Search, own: Record) -> None:
    """Get ready to price one row of `lists`, whose market `load_market` has loaded."""
    state = s.state
    state.on_sale, state.singles = on_sale(s.market.ancillaries, int64(own.unavailable)), 0
    for k in range(MAX_ANCILLARIES):
        state.myopic[k] = own.myopic[k]
        state.singles += has(state.on_sale, k) and s.market.settings[0].max_bundles != LIST_PAGE
    for size in range(MAX_OFFERS + 1 if own.segment != ALL_SEGMENTS else 0):
        s.winners[own.segment, size].size = 0
    load_audience(s, own.segment)


@kernel
def _todays_page_is_allowed(s: Search, smallest: int) -> bool:
    """Make the trial page today's, and say whether it meets every rule as it is."""
    page = s.drafts[TRIAL]
    copy_page(s.pool[smallest, 0], page)
    load_offers(s, page)
    allowed = load_todays_prices(s, page) and nearest_prices(s, page)
    for slot in range(smallest):
        page.prices[slot] = page.asks[slot]
        allowed &= s.state.next_prices[slot] == page.asks[slot]
        allowed &= slot < s.state.singles or todays_bundle_price(s, page.offers[slot]) != NO_PRICE
    return allowed


@kernel
def _write(state: Record, page: Record, own: Record, rank: int, out: PricedBatch) -> None:
    row = out.sets[state.pages_written]
    row.market, row.segment, row.unavailable = own.market, own.segment, own.unavailable
    row.set_size, row.set_rank = page.size, rank
    for slot in range(page.size):
        line = out.offers[state.offers_written + slot]
        line.offer, line.price = page.offers[slot], page.prices[slot]
    state.pages_written += 1
    state.offers_written += page.size
