"""One market's rules, offer by offer, and how many offers they require and allow."""

from typing import NamedTuple

import numpy as np

from mccm.arrays import Integers
from mccm.batch import (
    ALWAYS,
    MAY,
    NO_CAP,
    NO_GROUP,
    NO_PRICE,
    NO_TIER,
    MarketBatch,
    Records,
    record,
)
from mccm.kernels.jit import Array, Record, entry, inlined, kernel, trailing_zeros
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS

_RULE = record(stated="?", show="i4", min_price="i8", max_price="i8", current_price="i8")
_TOTALS = record(sold="i8", stated="i8")  # a mask, and a count of offers

_CHOICE = record(
    required="i8",  # how many offers must always be shown
    required_bundles="i8",
    allowed="i8",  # how many may be shown, those included. Counting stops above MAX_OFFERS
)


class Catalogue(NamedTuple):
    """The market that was last given to `load_market`."""

    totals: Array  # one _TOTALS
    rules: Array  # a _RULE by mask
    stated: Array  # the masks whose rules are stated
    rivals: Array  # by ancillary, the mask of the others in its group
    lower_tiers: Array  # by ancillary, the mask of those below it
    apart: Array  # by ancillary, the mask of those that it is not bundled with


def allocate_catalogue() -> Catalogue:
    masks = 1 << MAX_ANCILLARIES
    by_ancillary = np.zeros((3, MAX_ANCILLARIES), np.int64)
    return Catalogue(
        np.zeros(1, _TOTALS), np.zeros(masks, _RULE), np.empty(masks, np.int32), *by_ancillary
    )


def count_offers(batch: MarketBatch, market: Integers, unavailable: Integers) -> Records:
    """A _CHOICE for each availability. Those of one market should be adjacent, for speed."""
    choices, menu = np.zeros(len(market), _CHOICE), np.empty(1 << MAX_ANCILLARIES, np.int64)
    _count_offers(batch, market, unavailable, allocate_catalogue(), menu, choices)
    return choices


@entry
def _count_offers(
    batch: MarketBatch,
    markets: Array,
    unavailable: Array,
    catalogue: Catalogue,
    menu: Array,
    choices: Array,
) -> None:
    for row, market in enumerate(markets):
        if row == 0 or market != markets[row - 1]:
            load_market(batch, market, catalogue)
        left, choice = catalogue.totals[0].sold & ~unavailable[row], choices[row]
        choice.required, choice.required_bundles = count_required(catalogue, left)
        choice.allowed = choice.required + _count_optional(catalogue, left, menu)


@kernel
def load_market(batch: MarketBatch, market: int, catalogue: Catalogue) -> None:
    """Fill the catalogue. A bundle that is sold today must be shown, unless a rule says never."""
    own, after, totals = batch.starts[market], batch.starts[market + 1], catalogue.totals[0]
    for offer in catalogue.stated[: totals.stated]:
        catalogue.rules[offer].stated = False
    totals.sold = totals.stated = 0
    ancillaries = batch.ancillaries[own.ancillaries : after.ancillaries]
    for k, one in enumerate(ancillaries):
        totals.sold |= one.sold << k
        catalogue.rivals[k] = catalogue.lower_tiers[k] = catalogue.apart[k] = 0
        for j, other in enumerate(ancillaries):
            if j != k:
                catalogue.apart[k] |= ((one.apart >> j | other.apart >> k) & 1) << j
            if j != k and one.group == other.group != NO_GROUP:
                catalogue.rivals[k] |= 1 << j
                catalogue.lower_tiers[k] |= (NO_TIER < other.tier < one.tier) << j
        if one.current_price != NO_PRICE:
            _state(catalogue, 1 << k)
            catalogue.rules[1 << k].current_price = one.current_price
    for row in batch.rules[own.rules : after.rules]:
        _state(catalogue, row.offer)
        rule = catalogue.rules[row.offer]
        rule.show, rule.min_price, rule.max_price = row.show, row.min_price, row.max_price
    for bundle in batch.bundles[own.bundles : after.bundles]:
        if bundle.current_price != NO_PRICE:
            _state(catalogue, bundle.offer)
            rule = catalogue.rules[bundle.offer]
            rule.current_price = bundle.current_price
            rule.show = ALWAYS if rule.show == MAY else rule.show


@inlined
def _state(catalogue: Catalogue, offer: int) -> None:
    """Give the offer a rule that asks nothing, unless it has one."""
    rule, totals = catalogue.rules[offer], catalogue.totals[0]
    if not rule.stated:
        rule.stated, rule.show, rule.current_price = True, MAY, NO_PRICE
        rule.min_price, rule.max_price = 0, NO_CAP
        catalogue.stated[totals.stated] = offer
        totals.stated += 1


@inlined
def show_of(rule: Record) -> int:
    return rule.show if rule.stated else MAY


@inlined
def union(masks: Array, offer: int) -> int:
    """The union of the masks of the offer's ancillaries."""
    found = 0
    while offer:
        found |= masks[trailing_zeros(offer)]
        offer &= offer - 1
    return found


@kernel
def count_required(catalogue: Catalogue, left: int) -> tuple[int, int]:
    """How many offers of the ancillaries `left` must be shown, and how many of them are bundles."""
    offers = bundles = 0
    for offer in catalogue.stated[: catalogue.totals[0].stated]:
        can_be_sold = not offer & (~left | union(catalogue.rivals, offer))
        if can_be_sold and catalogue.rules[offer].show == ALWAYS:
            offers += 1
            bundles += offer & offer - 1 != 0
    return offers, bundles


@kernel
def _count_optional(catalogue: Catalogue, left: int, menu: Array) -> int:
    """Add each ancillary to every offer so far that it may join, starting from the empty one."""
    menu[0], size, count = 0, 1, 0
    while left and count <= MAX_OFFERS:
        k = trailing_zeros(left)
        for rest in range(size):
            if not menu[rest] & (catalogue.rivals[k] | catalogue.apart[k]):
                menu[size] = menu[rest] | 1 << k
                count += show_of(catalogue.rules[menu[size]]) == MAY
                size += 1
        left &= left - 1
    return count
