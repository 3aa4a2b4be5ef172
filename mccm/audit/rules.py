"""Every business rule holds on every published page."""

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.audit.catalogue import (
    Catalogue,
    allocate_catalogue,
    count_required,
    load_market,
    show_of,
    union,
)
from mccm.audit.findings import Findings
from mccm.audit.shown import Shown
from mccm.batch import ALWAYS, NEVER, NO_PRICE, MarketBatch, Records, record
from mccm.kernels.jit import Array, Record, entry, inlined, kernel
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS

_FAULTS = {
    "twice": "an offer is shown twice",
    "unavailable": "an offer holds an unavailable ancillary",
    "unsold": "an offer holds an ancillary that is not sold",
    "grouped": "an offer holds two ancillaries of one group",
    "apart": "a bundle holds ancillaries that are never bought together",
    "never": "an offer is shown that never may be",
    "missing": "an offer that must always be shown is missing",
    "incomplete": "an ancillary is not on sale alone on an à la carte page",
    "long": "the set is above max_offers",
    "bundles": "the page has more than max_bundles",
    "off_point": "a price is not a price point",
    "low": "a price is below min_price",
    "high": "a price is above max_price",
    "far": "a price is more than max_from_current from today's",
    "undercut": "a bundle costs less than an offer inside it",
    "tier": "an offer costs less than one with a lower tier",
    "dear": "a bundle costs more than its parts",
}
_BROKEN = record(**dict.fromkeys(_FAULTS, "?"))


def check_rules(
    batch: MarketBatch, shown: Shown, ticks: Integers, tied: Flags, findings: Findings
) -> None:
    """`ticks` are the offers' prices. A `tied` market may show a bundle for its family's sake."""
    broken = _broken_rules(batch, shown, ticks)
    if broken.view(np.bool_).any():
        broken["apart"] &= ~tied[shown.pages["market"]]
        for name, fault in _FAULTS.items():
            findings.add(fault, broken[name])


def meets_rules(batch: MarketBatch, shown: Shown, ticks: Floats | None = None) -> Flags:
    """Whether each page meets every rule, at its own prices or at these."""
    broken = _broken_rules(batch, shown, shown.ticks if ticks is None else ticks)
    return broken.view(np.bool_).reshape(-1, len(_FAULTS)).sum(axis=1) == 0


def _broken_rules(batch: MarketBatch, shown: Shown, ticks: Integers | Floats) -> Records:
    broken, catalogue = np.zeros(len(shown.pages), _BROKEN), allocate_catalogue()
    splits = np.empty((MAX_ANCILLARIES * MAX_OFFERS + 1, 2), np.int64)
    _check_pages(
        batch, shown.pages, shown.offers, ticks.astype(np.int64), catalogue, splits, broken
    )
    return broken


@entry
def _check_pages(
    batch: MarketBatch,
    pages: Array,
    offers: Array,
    ticks: Array,
    catalogue: Catalogue,
    splits: Array,
    broken: Array,
) -> None:
    required = 0
    for number, page in enumerate(pages):
        is_new_market = number == 0 or page.market != pages[number - 1].market
        if is_new_market:
            load_market(batch, page.market, catalogue)
        if is_new_market or page.unavailable != pages[number - 1].unavailable:
            required = count_required(catalogue, catalogue.totals[0].sold & ~page.unavailable)[0]
        settings, wrong = batch.settings[page.market], broken[number]
        rows = slice(page.first, page.first + page.set_size)
        masks, prices = offers[rows], ticks[rows]
        for slot, mask in enumerate(masks):
            _check_price(settings, catalogue.rules[mask], prices[slot], wrong)
        _check_offers(settings, page, masks, required, catalogue, wrong)
        if settings.logical_prices and not wrong.twice and page.set_size <= MAX_OFFERS:
            _check_logic(masks, prices, catalogue.lower_tiers, splits, wrong)


@inlined
def _check_price(settings: Record, rule: Record, price: int, wrong: Record) -> None:
    above = price - settings.price_ending
    wrong.off_point |= above < 0 or (settings.price_step > 1 and above % settings.price_step != 0)
    if rule.stated:
        wrong.low |= price < rule.min_price
        wrong.high |= price > rule.max_price
        if rule.current_price != NO_PRICE:
            reach = (settings.max_from_current + 1e-9) * rule.current_price
            wrong.far |= abs(price - rule.current_price) > reach


@inlined
def _check_offers(
    settings: Record, page: Record, masks: Array, required: int, catalogue: Catalogue, wrong: Record
) -> None:
    sold, alone, bundles, always = catalogue.totals[0].sold, 0, 0, 0
    for slot, mask in enumerate(masks):
        for other in masks[:slot]:
            wrong.twice |= other == mask
        show = show_of(catalogue.rules[mask])
        always += show == ALWAYS
        wrong.never |= show == NEVER
        wrong.unavailable |= mask & page.unavailable != 0
        wrong.unsold |= mask & ~sold != 0
        if mask & mask - 1:
            bundles += 1
            wrong.grouped |= mask & union(catalogue.rivals, mask) != 0
            wrong.apart |= show != ALWAYS and mask & union(catalogue.apart, mask) != 0
        else:
            alone |= mask
    wrong.missing, wrong.long = always < required, len(masks) > settings.max_offers
    if page.a_la_carte:
        wrong.incomplete = sold & ~page.unavailable & ~alone != 0
        wrong.bundles = bundles > settings.max_bundles


@inlined
def _check_logic(
    masks: Array, prices: Array, lower_tiers: Array, splits: Array, wrong: Record
) -> None:
    for slot, mask in enumerate(masks):
        covers, inside = mask | union(lower_tiers, mask), 0
        for place, other in enumerate(masks):
            within, dearer = other & ~mask == 0, prices[place] > prices[slot]
            wrong.undercut |= within & dearer
            wrong.tier |= (other & ~covers == 0) & dearer & (not within)
            inside |= other if within and place != slot else 0
        if inside == mask:
            wrong.dear |= _has_cheaper_split(masks, prices, slot, splits)


@kernel
def _has_cheaper_split(masks: Array, prices: Array, bundle: int, stack: Array) -> bool:
    """Try each partition into shown offers, always covering the lowest ancillary still left.

    The stack holds the ancillaries left to cover, and the money left to spend."""
    stack[0, 0], stack[0, 1], depth = masks[bundle], prices[bundle], 1
    while depth:
        depth -= 1
        left, money = stack[depth, 0], stack[depth, 1]
        if not left:
            return True
        for slot, mask in enumerate(masks):
            if slot != bundle and not mask & ~left and mask & left & -left and prices[slot] < money:
                stack[depth, 0], stack[depth, 1] = left ^ mask, money - prices[slot]
                depth += 1
    return False
