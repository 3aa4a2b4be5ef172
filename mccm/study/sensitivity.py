"""How optimal prices, purchase rates and revenue follow one parameter: the paper's Figure 5."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

import mccm
from mccm.limits import MAX_AMOUNT
from mccm.market import Market
from mccm.offers import UNSEGMENTED

POINTS = 13
MIN_EXIT_PROBABILITY = 0.04


@dataclass(frozen=True)
class Point:
    """The optimum at one value of the parameter, beside the same offers à la carte."""

    value: float
    prices: Mapping[str, float]
    probabilities: Mapping[str, float]
    revenue: float
    a_la_carte_prices: Mapping[str, float]
    a_la_carte_revenue: float


@dataclass(frozen=True)
class Sensitivity:
    """One segment's fixed set of offers, priced again without rules as each parameter moves."""

    segment: str
    offers: tuple[str, ...]
    cost: tuple[Point, ...]
    """By the amount added to every ancillary's cost."""
    relevance: tuple[Point, ...]
    """By the relevance that every ancillary is given."""
    transition: tuple[Point, ...]
    """By ρ, the mean chance of moving to a given other offer. Empty for a single offer."""


def sensitivity(market: Market, offers: Sequence[str], segment: str) -> Sensitivity:
    """Sweep each parameter over the paper's range, which for cost scales with the valuations."""
    if segment != UNSEGMENTED:
        market = replace(market, segments=[replace(market.segment(segment), weight=1)])
    market = replace(market, rules=())

    def sweep(variants: Iterable[tuple[float, Market]]) -> tuple[Point, ...]:
        return tuple(_point(value, variant, offers, segment) for value, variant in variants)

    shown = {market.catalogue.index(name) for offer in offers for name in offer.split("+")}
    dearest = max(max(s.mean[k], s.sd[k]) for s in market.segments for k in shown)
    others = len(offers) - 1
    return Sensitivity(
        segment,
        tuple(offers),
        sweep((extra, _costlier(market, extra)) for extra in _steps(0, 1.5 * dearest)),
        sweep((share, _relevant_to(market, share)) for share in _steps(0.1, 1)),
        sweep(
            ((1 - leaving) / others, replace(market, exit_probability=leaving))
            for leaving in _steps(1, MIN_EXIT_PROBABILITY)
            if others
        ),
    )


def _point(value: float, market: Market, offers: Sequence[str], segment: str) -> Point:
    best = mccm.optimal_prices(market, offers, segment)
    myopic = mccm.myopic_prices(market, offers, segment)
    baseline = mccm.evaluate(market, myopic, segment).revenue
    return Point(value, dict(best.prices), dict(best.probabilities), best.revenue, myopic, baseline)


def _steps(first: float, last: float) -> list[float]:
    return np.linspace(first, last, POINTS).tolist()


def _costlier(market: Market, extra: float) -> Market:
    return replace(
        market,
        ancillaries=[replace(a, cost=min(a.cost + extra, MAX_AMOUNT)) for a in market.ancillaries],
    )


def _relevant_to(market: Market, share: float) -> Market:
    relevance = [share] * len(market.ancillaries)
    return replace(market, segments=[replace(s, relevance=relevance) for s in market.segments])
