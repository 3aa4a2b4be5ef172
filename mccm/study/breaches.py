"""Which business rules a given price list breaks."""

import math
from collections.abc import Iterator
from functools import cache

from mccm.market import Market, Rule
from mccm.offers import offer_mask
from mccm.study.menus import Prices


def breaches(market: Market, prices: Prices) -> list[str]:
    """A sentence for each rule that the list breaks. Offers are as the catalogue writes them."""
    sellable = set(market.offers())
    found = [
        f"{offer} holds an ancillary that is not sold, or two of one group"
        for offer in prices
        if offer not in sellable
    ]
    if len(prices) > market.max_offers:
        found.append(f"{len(prices)} offers are more than max_offers, {market.max_offers}")
    for rule in market.rules:
        offer = market.offer(rule.offer)
        if offer in sellable:
            found += _against_rule(offer, prices.get(offer), rule)
    step = market.price_step or 10.0**-market.decimals
    for offer, price in prices.items():
        nearest = market.price_ending + step * max(round((price - market.price_ending) / step), 0)
        if _above(price, nearest) or _above(nearest, price):
            found.append(f"{offer} at {price:.15g} is not a price point")
    if market.logical_prices:
        found += _illogical(market, prices)
    return found


def cheapest_splits(market: Market, prices: Prices) -> dict[str, float]:
    """The least that each bundle costs as two or more shown offers, where it can be split."""
    masks = {offer: offer_mask(offer, market.catalogue) for offer in prices}
    by_mask = {masks[offer]: price for offer, price in prices.items()}

    @cache
    def split(whole: int) -> float:
        first = whole & -whole  # some part must hold it, so no split is tried twice
        return min(
            (
                price + min(by_mask.get(whole ^ part, math.inf), split(whole ^ part))
                for part, price in by_mask.items()
                if part & first and part & whole == part != whole
            ),
            default=math.inf,
        )

    return {offer: split(mask) for offer, mask in masks.items() if split(mask) < math.inf}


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
