"""Price lists, and the small sums that every part of a study needs."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

from mccm.batch import pack
from mccm.market import Market
from mccm.offers import UNSEGMENTED, offer_mask
from mccm.workload import is_searched, workload

Prices = Mapping[str, float]
"""The offers shown, each with its price."""

Menus = Mapping[str, Prices]
"""Price lists by segment. A segment without one of its own sees the list called `*`."""


def seen_by(segment: str, lists: Container[str]) -> str:
    """The name of the list that a segment sees."""
    return segment if segment in lists else UNSEGMENTED


def audience(market: Market, name: str) -> Mapping[str, float]:
    """The segments that see the list called `name`, each with its share of that list's shoppers."""
    return market.shares if name == UNSEGMENTED else {name: 1.0}


def on_sale(market: Market) -> list[str]:
    """The ancillaries that are sold."""
    return [ancillary.name for ancillary in market.ancillaries if ancillary.sold]


def is_papers_model(market: Market) -> bool:
    """Whether all shoppers are walkers on a list page, as the paper's own methods assume."""
    return not is_searched(pack([market]))[0]


def overall(market: Market, by_segment: Mapping[str, float]) -> float:
    """The average over all shoppers."""
    return sum(share * by_segment[name] for name, share in market.shares.items())


def menu_size(market: Market) -> int:
    """How many offers the full menu has, without naming each."""
    return int(workload(pack([market]))["offers"][0])


def without_rules(market: Market) -> Market:
    """The market as the paper would price it. The catalogue and the page's size stay.

    Today's bundles need not be shown, and keep their appeal."""
    return replace(
        market,
        rules=(),
        bundles=(),
        price_step=None,
        price_ending=0.0,
        logical_prices=False,
        max_from_current=None,
    )


def without_appeals(market: Market) -> Market:
    """The market in which a bundle is only its parts, as it is at à la carte prices."""
    segments = [replace(segment, appeals={}, appeal_sds={}) for segment in market.segments]
    return replace(market, segments=segments)


def todays_offers(market: Market) -> dict[str, float]:
    """Today's price of each ancillary that has one, and of the airline's own bundles."""
    sold = set(on_sale(market))
    prices = {a.name: a.current_price for a in market.ancillaries}
    prices |= {market.offer(bundle.offer): bundle.current_price for bundle in market.bundles}
    return {
        offer: price
        for offer, price in prices.items()
        if price is not None and sold.issuperset(offer.split("+"))
    }


def cheapest_splits(
    catalogue: Sequence[str], prices: Prices, offers: Iterable[str] | None = None
) -> dict[str, float]:
    """The least that each offer costs as two or more of those priced, where it can be split."""
    masks = {
        offer: offer_mask(offer, catalogue) for offer in (prices if offers is None else offers)
    }
    by_mask = {offer_mask(offer, catalogue): price for offer, price in prices.items()}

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


def bankers_key(offer: str, catalogue: Sequence[str]) -> tuple[int, list[int]]:
    """What sorts offers into banker's order: singles, then pairs, and so on."""
    positions = [catalogue.index(name) for name in offer.split("+")]
    return len(positions), positions
