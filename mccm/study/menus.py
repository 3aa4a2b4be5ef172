"""Price lists, and the small sums that every part of a study needs."""

from collections.abc import Mapping
from dataclasses import replace

from mccm.market import Market
from mccm.offers import UNSEGMENTED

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


def without_rules(market: Market) -> Market:
    """The market as the paper would price it. The catalogue and `max_offers` stay."""
    return replace(market, rules=(), price_step=None, price_ending=0.0, logical_prices=False)
