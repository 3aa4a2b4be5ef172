"""Price lists, and the small sums that every part of a study needs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from mccm.batch import pack
from mccm.market import Market
from mccm.offers import UNSEGMENTED, offer_mask
from mccm.workload import workload

Prices = Mapping[str, float]
"""The offers shown, each with its price."""

Menus = Mapping[str, Prices]
"""Price lists by segment. A segment without one of its own sees the list called `*`."""

NEGLIGIBLE = 1e-9
"""An amount below this is no base for a percentage."""


def seen_by(segment: str, menus: Menus) -> str:
    """The name of the list that a segment sees."""
    return segment if segment in menus else UNSEGMENTED


def uplift(amount: float, baseline: float) -> float | None:
    """The gain over `baseline` as a share of it; None where the baseline is nothing."""
    return amount / baseline - 1 if baseline > NEGLIGIBLE else None


def overall(market: Market, by_segment: Mapping[str, float]) -> float:
    """The average over all shoppers."""
    return sum(share * by_segment[name] for name, share in market.shares.items())


def menu_size(market: Market) -> int:
    """How many offers the full menu has, without naming each."""
    return int(workload(pack([market]))["offers"][0])


def without_rules(market: Market) -> Market:
    """The market as the paper would price it. The catalogue and `max_offers` stay."""
    return replace(market, rules=(), price_step=None, price_ending=0.0, logical_prices=False)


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
