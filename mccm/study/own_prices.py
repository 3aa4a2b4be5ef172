"""The analyst's own price lists: checked, and held against the business rules."""

import math
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import cast

from mccm.errors import InputError
from mccm.limits import MAX_AMOUNT
from mccm.market import Market, Rule
from mccm.offers import UNSEGMENTED, offer_mask
from mccm.study.menus import Menus, Prices, cheapest_splits, on_sale, todays_offers
from mccm.study.sales import Page, page_of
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


def own_page(market: Market, prices: Prices) -> Page:
    """How a list is shown: à la carte if it has every ancillary alone, or as the market's are."""
    is_a_la_carte = all(name in prices for name in on_sale(market))
    return Page(prices, "a_la_carte") if is_a_la_carte else page_of(market, prices)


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
    found += _against_page(market, prices)
    found += _against_today(market, prices)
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


def _against_page(market: Market, prices: Prices) -> Iterator[str]:
    bundles = sum("+" in offer for offer in prices)
    if market.max_bundles is not None and bundles > market.max_bundles:
        yield f"the page has more bundles than max_bundles, {market.max_bundles}"
    elif len(prices) > market.largest_set:
        yield f"{len(prices)} offers are more than max_offers, {market.largest_set}"
    if market.max_bundles is not None:
        yield from (
            f"{name} is not on sale alone" for name in on_sale(market) if name not in prices
        )


def _against_today(market: Market, prices: Prices) -> Iterator[str]:
    limit, ruled = market.max_from_current, {market.offer(r.offer) for r in market.rules if r.show}
    for offer, today in todays_offers(market).items():
        price = prices.get(offer)
        if price is None:
            if "+" in offer and offer not in ruled:
                yield f"{offer} is sold today, so it must stay on the page"
        elif limit is not None and _above(abs(price - today) + today, today * (1 + limit)):
            yield f"{offer} is more than {100 * limit:g}% from today's price, {today:.15g}"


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
    for offer, split in cheapest_splits(market.catalogue, prices).items():
        if _above(prices[offer], split):
            yield f"{offer} costs more than its parts"
    masks = {offer: offer_mask(offer, market.catalogue) for offer in prices}
    for offer, outer in masks.items():
        covers = outer | _lower_tiers(market, outer)
        for other, inner in masks.items():
            if inner & covers == inner and _above(prices[other], prices[offer]):
                verb = "holds" if inner & outer == inner else "covers tier for tier"
                yield f"{offer} costs less than {other}, which it {verb}"


def _lower_tiers(market: Market, offer: int) -> int:
    """The mask of the ancillaries that rank below one of the offer's in their group."""
    held = [a for k, a in enumerate(market.ancillaries) if offer >> k & 1]
    return sum(
        1 << k
        for k, a in enumerate(market.ancillaries)
        if any(own.group == a.group and a.tier and a.tier < (own.tier or 0) for own in held)
    )


def _above(amount: float, limit: float) -> bool:
    return amount > limit and not math.isclose(amount, limit, rel_tol=1e-13)
