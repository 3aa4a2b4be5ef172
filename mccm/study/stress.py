"""The stress test: what price lists earn from surplus maximisers, against à la carte prices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mccm.market import Market
from mccm.offers import offer_mask
from mccm.study.menus import Menus, Prices, seen_by, uplift
from mccm.study.surplus import choose, draw_valuations

CONFIDENCE = 0.95
_BLOCK = 10_000  # shoppers drawn at once, so that memory does not grow with the sample

Floats = NDArray[np.float64]
Till = Callable[[Floats], Floats]
"""From shoppers' valuations to the price less cost of what each buys."""


@dataclass(frozen=True)
class Stress:
    """Revenue per surplus maximiser, and its uplift over à la carte with a 95% interval.

    The uplift and its interval are None where à la carte prices earn nothing.
    """

    revenue: float
    by_segment: Mapping[str, float]
    uplift: float | None
    low: float | None
    high: float | None


class Spending(NamedTuple):
    """Mean revenue from à la carte prices and then from each rival, and the means' covariance."""

    mean: Floats
    covariance: Floats


def simulate(
    market: Market,
    a_la_carte: Menus,
    rivals: Sequence[Menus],
    shoppers: int,
    rng: np.random.Generator,
) -> dict[str, Spending]:
    """What `shoppers` of each segment spend.

    Every list meets the same shoppers, so most of the sampling noise cancels in an uplift.
    """
    found = {}
    for segment in market.shares:
        tills = [
            _a_la_carte_till(market, a_la_carte[seen_by(segment, a_la_carte)]),
            *(_till(market, menus[seen_by(segment, menus)]) for menus in rivals),
        ]
        totals, products = np.zeros(len(tills)), np.zeros((len(tills), len(tills)))
        for drawn in range(0, shoppers, _BLOCK):
            values = draw_valuations(market, segment, min(_BLOCK, shoppers - drawn), rng)
            margins = np.array([till(values) for till in tills])
            totals += margins.sum(axis=1)
            products += margins @ margins.T
        mean = totals / shoppers
        covariance = (products / shoppers - np.outer(mean, mean)) / (shoppers - 1)
        found[segment] = Spending(mean, covariance)
    return found


def average(groups: Mapping[str, Spending], weights: Mapping[str, float]) -> Spending:
    """The spending of independent groups of shoppers together."""
    shares = np.array([weights[name] for name in groups]) / sum(weights.values())
    means, covariances = zip(*groups.values(), strict=True)
    return Spending(shares @ np.array(means), np.tensordot(shares**2, np.array(covariances), 1))


def verdict(groups: Mapping[str, Spending], weights: Mapping[str, float], row: int) -> Stress:
    """How one row of the groups' spending compares with the first."""
    mean, covariance = average(groups, weights)
    revenue, baseline = float(mean[row]), float(mean[0])
    by_group = {name: float(group.mean[row]) for name, group in groups.items()}
    gain = uplift(revenue, baseline)
    if gain is None:
        return Stress(revenue, by_group, None, None, None)
    slope = np.array([-(1 + gain), 1]) / baseline  # the delta method for a ratio of means
    variance = slope @ covariance[np.ix_([0, row], [0, row])] @ slope
    error = float(ndtri((1 + CONFIDENCE) / 2) * np.sqrt(max(variance, 0)))
    return Stress(revenue, by_group, gain, gain - error, gain + error)


def _till(market: Market, prices: Prices) -> Till:
    masks = np.array([offer_mask(offer, market.catalogue) for offer in prices], np.int64)
    asked = np.array(list(prices.values()), float)
    costs = sum(a.cost * (masks >> k & 1) for k, a in enumerate(market.ancillaries))
    margins = np.append(asked - costs, 0.0)  # buying nothing is position -1
    return lambda values: margins[choose(values, masks, asked)]


def _a_la_carte_till(market: Market, prices: Prices) -> Till:
    """Without discounts, choosing from the full menu is a separate choice within each group."""
    groups: dict[object, dict[str, float]] = {}
    for k, ancillary in enumerate(market.ancillaries):
        if ancillary.sold:
            group = k if ancillary.group is None else ancillary.group
            groups.setdefault(group, {})[ancillary.name] = prices[ancillary.name]
    tills = [_till(market, group) for group in groups.values()]
    return lambda values: np.sum([till(values) for till in tills], axis=0)
