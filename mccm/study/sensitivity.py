"""How optimal prices, purchase rates and revenue follow one parameter: the paper's Figure 5."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

import mccm
from mccm.limits import MAX_AMOUNT
from mccm.market import Market, Rule
from mccm.offers import UNSEGMENTED
from mccm.study.menus import is_papers_model, without_appeals, without_rules

POINTS, TABULATED = 13, 5
"""How many points a sweep has for a chart, and for a table."""

MIN_EXIT_PROBABILITY = 0.04

ALIKE = 2
"""Ancillaries are valued alike if the dearest is worth at most this many times the cheapest."""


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
    """One segment's fixed set of offers, priced again without rules as each parameter moves.

    Relevance and transitions are swept only in the paper's model: walkers on a list page.
    """

    segment: str
    offers: tuple[str, ...]
    cost: tuple[Point, ...]
    """By the amount added to every ancillary's cost."""
    relevance: tuple[Point, ...]
    """By the relevance that every ancillary is given."""
    transition: tuple[Point, ...]
    """By ρ, the mean chance of moving to a given other offer. Empty for a single offer."""


def sensitivity(market: Market, offers: Sequence[str], segment: str) -> Sensitivity:
    """Sweep each parameter over a range like the paper's."""
    if segment != UNSEGMENTED:
        market = replace(market, segments=[replace(market.segment(segment), weight=1)])
    market = without_rules(market)

    def sweep(variants: Iterable[tuple[float, Market]]) -> tuple[Point, ...]:
        return tuple(_point(value, variant, offers, segment) for value, variant in variants)

    is_charted = is_papers_model(market)
    extras = _steps(0, _largest_extra_cost(market, offers), POINTS if is_charted else TABULATED)
    by_cost = sweep((extra, _costlier(market, extra)) for extra in extras)
    if not is_charted:
        return Sensitivity(segment, tuple(offers), by_cost, (), ())
    others = len(offers) - 1
    return Sensitivity(
        segment,
        tuple(offers),
        by_cost,
        sweep((share, _relevant_to(market, share)) for share in _steps(0.1, 1)),
        sweep(
            ((1 - leaving) / others, replace(market, exit_probability=leaving))
            for leaving in _steps(1, MIN_EXIT_PROBABILITY)
            if others
        ),
    )


def tabulated(points: Sequence[Point]) -> Sequence[Point]:
    """The points of a sweep that a table shows, which include both its ends."""
    return points[:: max(len(points) // (TABULATED - 1), 1)]


def _largest_extra_cost(market: Market, offers: Sequence[str]) -> float:
    """Where the sweep of costs ends.

    The paper's ancillaries are valued alike, and it raises their costs until none sells. In other
    markets that would load the cheapest with many times its worth, so the sweep ends at that worth.
    """
    shown = {market.catalogue.index(name) for offer in offers for name in offer.split("+")}
    worth = [max(max(s.mean[k], s.sd[k]) for s in market.segments) for k in shown]
    alike = max(worth) <= ALIKE * min(worth)
    return 1.5 * max(worth) if alike and is_papers_model(market) else min(worth)


def _best_prices(market: Market, offers: Sequence[str], segment: str) -> "mccm.PricedSet":
    if is_papers_model(market):
        return mccm.optimal_prices(market, offers, segment)
    always = [Rule(offer, show="always") for offer in offers]
    return mccm.best_set(replace(market, rules=always, max_offers=len(offers)), segment)


def _point(value: float, market: Market, offers: Sequence[str], segment: str) -> Point:
    best = _best_prices(market, offers, segment)
    myopic = mccm.myopic_prices(market, offers, segment)
    baseline = mccm.evaluate(without_appeals(market), myopic, segment).revenue
    return Point(value, dict(best.prices), dict(best.probabilities), best.revenue, myopic, baseline)


def _steps(first: float, last: float, count: int = POINTS) -> list[float]:
    return np.linspace(first, last, count).tolist()


def _costlier(market: Market, extra: float) -> Market:
    return replace(
        market,
        ancillaries=[replace(a, cost=min(a.cost + extra, MAX_AMOUNT)) for a in market.ancillaries],
    )


def _relevant_to(market: Market, share: float) -> Market:
    relevance = [share] * len(market.ancillaries)
    return replace(market, segments=[replace(s, relevance=relevance) for s in market.segments])
