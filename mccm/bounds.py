"""The prices that given pages may have: under the rules, and under what a night has learned.

Each function takes a batch whose implied rules are written out. Amounts are in ticks.
"""

from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats, Integers, positions, spans
from mccm.batch import ALL_SEGMENTS, ALWAYS, NO_CAP, MarketBatch, PricedBatch, Records
from mccm.implied_rules import open_rules, rule_keys
from mccm.rules.conforming import nearest_logical
from mccm.subsets import (
    by_ancillary,
    list_keys,
    offer_keys,
    on_sale,
    over_parts,
    page_numbers,
    pages_of,
    part_rows,
)

_SLACK = 1e-9
"""A share of a price. It keeps a step that ends on a price point from missing it by rounding."""


class Bounds(NamedTuple):
    """Each offer's lowest and highest price points. A missing cap is infinity."""

    low: Floats
    high: Floats


def rules_of(batch: MarketBatch, pages: PricedBatch) -> Records:
    """Each offer's rule, or one that asks nothing of it."""
    market, rules = pages.sets["market"][page_numbers(pages)], open_rules(pages.offers["offer"])
    stated = rule_keys(batch.owners("rules"), batch.rules)
    row, found = positions(rule_keys(market, pages.offers), stated)
    rules[found] = batch.rules[row]
    return rules


def required_pages(batch: MarketBatch, lists: Records) -> PricedBatch:
    """For each price list, the offers that all its pages show, with no prices."""
    page, rules = part_rows(batch, "rules", lists["market"])
    shown = (rules["show"] == ALWAYS) & (rules["offer"] & ~on_sale(batch, lists)[page] == 0)
    return pages_of(lists, page[shown], rules["offer"][shown], 0)


def anchor_pages(batch: MarketBatch, lists: Records) -> PricedBatch:
    """For each price list, what is still on sale of the page that tonight's step starts from.

    Both lists of a lone segment have the same one, which is that of `*` if it has any."""
    owners = np.zeros(len(batch.anchors), lists.dtype)
    owners["market"] = batch.owners("anchors")
    owners["segment"], owners["unavailable"] = (
        batch.anchors["segment"],
        batch.anchors["unavailable"],
    )
    order = np.argsort(list_keys(owners), kind="stable")
    keys, wanted = list_keys(owners)[order], lists.copy()
    is_lone = batch.counts("segments")[lists["market"]] == 1
    wanted["segment"][is_lone] = ALL_SEGMENTS
    wanted["segment"][is_lone & ~np.isin(list_keys(wanted), keys)] = 0

    first, end = (np.searchsorted(keys, list_keys(wanted), side) for side in ("left", "right"))
    page, rows = np.repeat(np.arange(len(lists)), end - first), order[spans(first, end - first)]
    offers, prices = batch.anchors["offer"][rows], batch.anchors["price"][rows]
    shown = offers & ~on_sale(batch, lists)[page] == 0
    return pages_of(lists, page[shown], offers[shown], prices[shown])


def rule_bounds(batch: MarketBatch, pages: PricedBatch) -> Bounds:
    """What the business rules allow each offer."""
    rules = rules_of(batch, pages)
    return _points_within(batch, pages, rules["min_price"], _uncapped(rules["max_price"]))


def learned_bounds(batch: MarketBatch, pages: PricedBatch) -> Bounds:
    """What the rules, `max_step` and the tested limits allow each offer, in that order of rank.

    Each gives way to those before it, as far as it must for the page to have logical prices."""
    stepped = _narrowed(batch, pages, rule_bounds(batch, pages), _step_bounds(batch, pages))
    market, parts = pages.sets["market"], batch.ancillaries
    lowest = over_parts(pages, by_ancillary(batch, parts["lowest_price"]), market, np.maximum)
    highest = over_parts(pages, by_ancillary(batch, _uncapped(parts["highest_price"])), market)
    return _narrowed(batch, pages, stepped, _points_within(batch, pages, lowest, highest))


def conform_pages(
    batch: MarketBatch,
    pages: PricedBatch,
    asks: Floats,
    bounds: Bounds | None = None,
    *,
    together: bool = True,
) -> Flags:
    """Give the pages the logical price points nearest to `asks`, within `bounds` or the rules'.

    Where a floor forces other prices up, they all rise `together`, or else only those that must.
    Returns whether each page has such prices. One that has none keeps its own."""
    bounds = rule_bounds(batch, pages) if bounds is None else bounds
    prices, fits = nearest_logical(batch, pages, asks, *bounds, together)
    fitting = fits[page_numbers(pages)]
    pages.offers["price"][fitting] = prices[fitting]
    return fits


def _step_bounds(batch: MarketBatch, pages: PricedBatch) -> Bounds:
    """The price points within `max_step` of each offer's anchor, or failing that the nearest."""
    anchors, before = anchor_pages(batch, pages.sets), np.full(len(pages.offers), np.nan)
    row, found = positions(offer_keys(pages), offer_keys(anchors))
    before[found] = anchors.offers["price"][row]
    share, step = (_setting(batch, pages, name) for name in ("max_step", "price_step"))
    reach = np.maximum(before * (share + _SLACK), step / 2)
    low, high = np.fmax(before - reach, 0), np.fmin(before + reach, np.inf)
    return _points_within(batch, pages, low, high)


def _narrowed(batch: MarketBatch, pages: PricedBatch, outer: Bounds, wanted: Bounds) -> Bounds:
    """Bounds within `outer` that are as near to `wanted` as leaves the page logical prices.

    If any logical prices lie within the wanted bounds, the highest ones below their caps do."""
    low = wanted.low.clip(*outer)
    high = wanted.high.clip(low, outer.high)
    highest, fits = nearest_logical(batch, pages, np.minimum(high, NO_CAP), *outer, together=False)
    highest[~fits[page_numbers(pages)]] = np.nan
    return Bounds(np.fmin(low, highest), np.fmax(high, highest))


def _points_within(
    batch: MarketBatch, pages: PricedBatch, low: Floats | Integers, high: Floats
) -> Bounds:
    step, ending = (_setting(batch, pages, name) for name in ("price_step", "price_ending"))
    first, last = np.ceil((low - ending) / step), np.floor((high - ending) / step)
    return Bounds(ending + first * step, ending + last * step)


def _setting(batch: MarketBatch, pages: PricedBatch, name: str) -> Floats:
    """One of the settings, for each offer."""
    return np.repeat(batch.settings[name][pages.sets["market"]], pages.sets["set_size"])


def _uncapped(caps: Integers) -> Floats:
    return np.where(caps == NO_CAP, np.inf, caps)
