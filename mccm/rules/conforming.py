"""The logical price points, within given bounds, that are nearest to the prices asked."""

import numpy as np

from mccm.arrays import Flags, Floats
from mccm.batch import MarketBatch, PricedBatch
from mccm.kernels.jit import Array, entry, int64
from mccm.kernels.markets import own_rows
from mccm.limits import MAX_OFFERS
from mccm.rules.logic import (
    PAGE_RULES,
    conform,
    list_conditions,
    load_settings,
    lower_toward,
    put_offer,
)
from mccm.rules.offers import covered
from mccm.rules.points import snap_down


def nearest_logical(
    batch: MarketBatch, pages: PricedBatch, asks: Floats, low: Floats, high: Floats, together: bool
) -> tuple[Floats, Flags]:
    """A price for each offer, and for each page whether its bounds allow any. Amounts are in ticks.

    Where a floor forces other prices up, they all rise `together`, or else only those that must."""
    offers, amounts = pages.offers["offer"].astype(np.int64), np.array([asks, low, high], float)
    prices, fits = np.zeros(len(offers)), np.zeros(len(pages.sets), bool)
    sets, room = np.ascontiguousarray(pages.sets), np.empty((2, MAX_OFFERS))
    if len(sets):
        _conform(
            batch, sets, offers, amounts, together, np.zeros(1, PAGE_RULES), room, prices, fits
        )
    return prices, fits


@entry
def _conform(
    batch: MarketBatch,
    sets: Array,
    offers: Array,
    amounts: Array,
    together: bool,
    page_rules: Array,
    room: Array,
    prices: Array,
    fits: Array,
) -> None:
    asks, low, high = amounts[0], amounts[1], amounts[2]
    rules, nearest, targets, first = page_rules[0], room[0], room[1], 0
    for number, page in enumerate(sets):
        market = own_rows(batch, page.market)
        load_settings(rules, market.settings[0])
        for slot in range(page.set_size):
            offer, floor, cap = offers[first + slot], low[first + slot], high[first + slot]
            put_offer(rules, slot, offer, covered(market.ancillaries, offer), floor, cap)
            point = snap_down(asks[first + slot] + rules.step / 2, rules.step, rules.ending)
            nearest[slot] = targets[slot] = min(max(point, floor), cap)
        list_conditions(rules, int64(page.set_size))
        fits[number] = conform(rules, nearest, prices[first:])
        if fits[number] and not together:
            lower_toward(rules, targets, prices[first:])
        first += page.set_size
