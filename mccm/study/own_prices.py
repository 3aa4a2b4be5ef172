"""The analyst's own price lists: checked, and held against the business rules."""

import math
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import cast

from mccm.errors import InputError
from mccm.limits import MAX_AMOUNT
from mccm.market import Market, Rule
from mccm.offers import UNSEGMENTED, offer_mask
from mccm.study.menus import Menus, Prices, cheapest_splits
from mccm.study.scenarios import MAX_STRESSED_OFFERS


def own_menus(market: Market, prices: Prices | Menus) -> Menus:
    """One list for all shoppers, or lists by segment, with offers as the catalogue writes them."""
    by_segment = all(isinstance(listed, Mapping) for listed in prices.values())
    given = cast(Menus, prices if prices and by_segment else {UNSEGMENTED: prices})
    menus = {
        name if name == UNSEGMENTED else market.segment(name).name: _checked(market, listed)
        for name, listed in given.items()
    }
    if UNSEGMENTED not in menus and (unlisted := [n for n in market.shares if n not in menus]):
        raise InputError(
            f"segment {unlisted[0]!r} has no prices of your own. "
            f"Give it a list, or give the segment {UNSEGMENTED!r} one for all without their own."
        )
    return menus


def _checked(market: Market, prices: Prices) -> dict[str, float]:
    if not 1 <= len(prices) <= MAX_STRESSED_OFFERS:
        raise InputError(
            f"a price list of your own has {len(prices):,} offers. Give 1 to {MAX_STRESSED_OFFERS}."
        )
    checked: dict[str, float] = {}
    for text, price in prices.items():
        offer = market.offer(text)
        if offer in checked:
            raise InputError(f"offer {offer!r} has two prices in one list. Keep one.")
        if not (isinstance(price, Number) and 0 <= float(price) <= MAX_AMOUNT):
            raise InputError(f"offer {offer!r}: {price!r} is not a price. Give 0 or more.")
        checked[offer] = float(price)
    return checked


def breaches(market: Market, prices: Prices) -> list[str]:
    """A sentence for each rule that the list breaks. Offers are as the catalogue writes them."""
    found = [
        f"{offer} holds an ancillary that is not sold, or two of one group"
        for offer in prices
        if not _is_sellable(market, offer)
    ]
    if len(prices) > market.max_offers:
        found.append(f"{len(prices)} offers are more than max_offers, {market.max_offers}")
    for rule in market.rules:
        offer = market.offer(rule.offer)
        if _is_sellable(market, offer):
            found += _against_rule(offer, prices.get(offer), rule)
    step = market.price_step or 10.0**-market.decimals
    for offer, price in prices.items():
        nearest = market.price_ending + step * max(round((price - market.price_ending) / step), 0)
        if _above(price, nearest) or _above(nearest, price):
            found.append(f"{offer} at {price:.15g} is not a price point")
    if market.logical_prices:
        found += _illogical(market, prices)
    return found


def _is_sellable(market: Market, offer: str) -> bool:
    parts = [a for a in market.ancillaries if a.name in offer.split("+")]
    groups = [a.group for a in parts if a.group is not None]
    return all(a.sold for a in parts) and len(set(groups)) == len(groups)


def _against_rule(offer: str, price: float | None, rule: Rule) -> Iterator[str]:
    if price is None:
        if rule.show == "always":
            yield f"{offer} must always be shown"
        return
    if rule.show == "never":
        yield f"{offer} must never be shown"
    if rule.min_price is not None and _above(rule.min_price, price):
        yield f"{offer} is below its min_price, {rule.min_price:.15g}"
    if rule.max_price is not None and _above(price, rule.max_price):
        yield f"{offer} is above its max_price, {rule.max_price:.15g}"


def _illogical(market: Market, prices: Prices) -> Iterator[str]:
    for offer, split in cheapest_splits(market, prices).items():
        if _above(prices[offer], split):
            yield f"{offer} costs more than its parts"
    masks = {offer: offer_mask(offer, market.catalogue) for offer in prices}
    for bundle, outer in masks.items():
        for part, inner in masks.items():
            if inner & outer == inner and _above(prices[part], prices[bundle]):
                yield f"{bundle} costs less than {part}, which it holds"


def _above(amount: float, limit: float) -> bool:
    return amount > limit and not math.isclose(amount, limit, rel_tol=1e-13)
