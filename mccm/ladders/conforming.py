"""The prices nearest to given ones that meet every ladder, and are logical within given bounds."""

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.batch import MarketBatch, PricedBatch
from mccm.kernels.jit import Array, entry, int64
from mccm.kernels.markets import own_rows
from mccm.ladders.chains import Ladders
from mccm.ladders.kernels.ties import Tied, allocate_tied, conform_together, list_ties, load_group
from mccm.rules.logic import list_conditions, load_settings, put_offer
from mccm.rules.offers import covered


def nearest_tied(
    batch: MarketBatch,
    ladders: Ladders,
    pages: PricedBatch,
    low: Floats,
    high: Floats,
    *keys: Integers,
) -> tuple[Floats, Flags]:
    """A price in ticks for each offer, and for each page whether its group has any such prices.

    A group is the pages of one family that agree in the `keys`. Where prices break a tie, the
    higher one falls.
    """
    sets, offers = pages
    amounts, fits = np.array([offers["price"], low, high], float), np.ones(len(sets), bool)
    if len(sets):
        order, groups = ladders.grouped(sets["market"], *keys)
        firsts = np.cumsum(sets["set_size"], dtype=np.int64) - sets["set_size"]
        tied = allocate_tied(len(batch.settings), ladders.rungs, groups)
        masks, found = offers["offer"].astype(np.int64), fits.copy()
        _conform(batch, tied, groups, sets[order], firsts[order], masks, amounts, found)
        fits[order] = found
    return amounts[0], fits


@entry
def _conform(
    batch: MarketBatch,
    t: Tied,
    groups: Array,
    sets: Array,
    firsts: Array,
    offers: Array,
    amounts: Array,
    fits: Array,
) -> None:
    prices, low, high = amounts[0], amounts[1], amounts[2]
    for group in groups:
        pages = sets[group.first : group.end]
        load_group(t, group, pages)
        for member, page in enumerate(pages):
            market, rules = own_rows(batch, page.market), t.rules[member]
            load_settings(rules, market.settings[0])
            for slot in range(page.set_size):
                line = firsts[group.first + member] + slot
                covers = covered(market.ancillaries, offers[line])
                put_offer(rules, slot, offers[line], covers, low[line], high[line])
                t.asks[member, slot] = prices[line]
            list_conditions(rules, int64(page.set_size))
        fit = list_ties(t) and conform_together(t)
        for member, page in enumerate(pages):
            fits[group.first + member] = fit
            for slot in range(page.set_size if fit else 0):
                prices[firsts[group.first + member] + slot] = t.prices[member, slot]
