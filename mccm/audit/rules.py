"""Every business rule holds on every published page."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from mccm.arrays import Integers
from mccm.audit.findings import Findings
from mccm.audit.shown import Shown
from mccm.batch import ALWAYS, NEVER, NO_GROUP, NO_PRICE, NO_TIER, MarketBatch, record
from mccm.kernels.jit import Array, Record, entry, inlined, kernel
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS

_FAULTS = {
    "twice": "an offer is shown twice",
    "unavailable": "an offer holds an unavailable ancillary",
    "unsold": "an offer holds an ancillary that is not sold",
    "grouped": "an offer holds two ancillaries of one group",
    "never": "an offer is shown that never may be",
    "missing": "an offer that must always be shown is missing",
    "incomplete": "an ancillary is not on sale alone on an à la carte page",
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


class _Work(NamedTuple):
    rule_of: Array  # by mask, the row of the last rule seen for that offer in any market, or -1
    rivals: Array  # by ancillary, the mask of the others in its group
    lower_tiers: Array  # by ancillary, the mask of those below it
    splits: Array  # a stack of (ancillaries left to cover, money left to spend)


def check_rules(
    batch: MarketBatch, shown: Shown, ticks: Integers, required: Integers, findings: Findings
) -> None:
    """`ticks` are the offers' prices, and `required` counts each page's `always` offers."""
    work = _Work(
        rule_of=np.full(1 << MAX_ANCILLARIES, -1),
        rivals=np.zeros(MAX_ANCILLARIES, np.int64),
        lower_tiers=np.zeros(MAX_ANCILLARIES, np.int64),
        splits=np.empty((MAX_ANCILLARIES * MAX_OFFERS + 1, 2), np.int64),
    )
    broken = np.zeros(len(shown.pages), _BROKEN)
    _check_pages(batch, shown.pages, shown.offers, ticks.copy(), required, work, broken)
    if broken.view(np.bool_).any():
        for name, fault in _FAULTS.items():
            findings.add(fault, broken[name])


@entry
def _check_pages(
    batch: MarketBatch,
    pages: Array,
    offers: Array,
    ticks: Array,
    required: Array,
    work: _Work,
    broken: Array,
) -> None:
    sold = 0
    for number, page in enumerate(pages):
        own, after = batch.starts[page.market], batch.starts[page.market + 1]
        ancillaries = batch.ancillaries[own.ancillaries : after.ancillaries]
        if number == 0 or page.market != pages[number - 1].market:
            sold = _relate_ancillaries(ancillaries, work)
            for row in range(own.rules, after.rules):
                work.rule_of[batch.rules[row].offer] = row
        settings, wrong, always = batch.settings[page.market], broken[number], 0
        rows = slice(page.first, page.first + page.set_size)
        masks, prices = offers[rows], ticks[rows]
        for slot, mask in enumerate(masks):
            _check_price(settings, ancillaries, mask, prices[slot], wrong)
            if own.rules <= work.rule_of[mask] < after.rules:
                rule = batch.rules[work.rule_of[mask]]
                always += rule.show == ALWAYS
                wrong.never |= rule.show == NEVER
                wrong.low |= prices[slot] < rule.min_price
                wrong.high |= prices[slot] > rule.max_price
        wrong.missing = always < required[number]
        _check_offers(settings, page, masks, sold, work, wrong)
        if settings.logical_prices and not wrong.twice and page.set_size <= MAX_OFFERS:
            _check_logic(masks, prices, work, wrong)


@kernel
def _relate_ancillaries(ancillaries: Array, work: _Work) -> int:
    """Note each ancillary's rivals and lower tiers, and return the mask of those that are sold."""
    sold = 0
    for k, own in enumerate(ancillaries):
        sold |= own.sold << k
        work.rivals[k] = work.lower_tiers[k] = 0
        for j, other in enumerate(ancillaries):
            if j != k and own.group == other.group != NO_GROUP:
                work.rivals[k] |= 1 << j
                work.lower_tiers[k] |= (NO_TIER < other.tier < own.tier) << j
    return sold


@inlined
def _union(masks: Array, offer: int) -> int:
    """The union of the masks of the offer's ancillaries."""
    found = 0
    while offer:
        found |= masks[trailing_zeros(offer)]
        offer &= offer - 1
    return found


@inlined
def _check_price(
    settings: Record, ancillaries: Array, mask: int, price: int, wrong: Record
) -> None:
    above = price - settings.price_ending
    wrong.off_point |= above < 0 or (settings.price_step > 1 and above % settings.price_step != 0)
    today = ancillaries[trailing_zeros(mask)].current_price
    if mask & mask - 1 == 0 and today != NO_PRICE:
        wrong.far |= abs(price - today) > (settings.max_from_current + 1e-9) * today


@inlined
def _check_offers(
    settings: Record, page: Record, masks: Array, sold: int, work: _Work, wrong: Record
) -> None:
    alone = bundles = 0
    for slot, mask in enumerate(masks):
        for other in masks[:slot]:
            wrong.twice |= other == mask
        wrong.unavailable |= mask & page.unavailable != 0
        wrong.unsold |= mask & ~sold != 0
        wrong.grouped |= mask & _union(work.rivals, mask) != 0
        if mask & mask - 1:
            bundles += 1
        else:
            alone |= mask
    if page.a_la_carte:
        wrong.incomplete = sold & ~page.unavailable & ~alone != 0
        wrong.bundles = bundles > settings.max_bundles


@inlined
def _check_logic(masks: Array, prices: Array, work: _Work, wrong: Record) -> None:
    for slot, mask in enumerate(masks):
        covers, inside = mask | _union(work.lower_tiers, mask), 0
        for place, other in enumerate(masks):
            within, dearer = other & ~mask == 0, prices[place] > prices[slot]
            wrong.undercut |= within & dearer
            wrong.tier |= (other & ~covers == 0) & dearer & (not within)
            inside |= other if within and place != slot else 0
        if inside == mask:
            wrong.dear |= _has_cheaper_split(masks, prices, slot, work.splits)


@kernel
def _has_cheaper_split(masks: Array, prices: Array, bundle: int, stack: Array) -> bool:
    """Try each partition into shown offers, always covering the lowest ancillary still left."""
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
