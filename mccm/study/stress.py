"""The stress test: what pages earn from a random sample of comparers, against à la carte prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mccm.demand import Floats
from mccm.errors import InputError
from mccm.market import Market
from mccm.shoppers import COMPARER
from mccm.study.gain import uplift
from mccm.study.menus import seen_by
from mccm.study.sales import Lists, Page, margins

CONFIDENCE = 0.95

MIN_SHOPPERS, SHOPPERS = 1_000, 400_000
"""The fewest that may be simulated in each segment, and the default."""
SHOPPERS_IF_ALL_COMPARE = 50_000
"""The test then only repeats the scenarios' own figures."""
MAX_WEIGHINGS = 40_000_000
"""The default is lowered until shoppers × the offers that each weighs is at most this."""

_BLOCK = 32_768  # shoppers drawn at once, so that memory does not grow with the sample


@dataclass(frozen=True)
class Stress:
    """Revenue per comparer, and its uplift over à la carte with a 95% interval.

    The uplift and its interval are None where à la carte prices earn nothing.
    """

    revenue: float
    by_segment: Mapping[str, float]
    uplift: float | None
    low: float | None
    high: float | None


class _Spending(NamedTuple):
    """The mean revenue of each scenario, and the covariance of those means."""

    mean: Floats
    covariance: Floats


def check_sample(shoppers: int | None, seed: int) -> None:
    """Refuse a sample that cannot be drawn, or is too small to say anything."""
    if shoppers is not None and shoppers < MIN_SHOPPERS:
        raise InputError(
            f"shoppers: {shoppers} are too few for a sound interval. Give {MIN_SHOPPERS:,} or more."
        )
    if seed < 0:
        raise InputError(f"seed: {seed} is negative. Give a whole number from 0.")


def default_sample(market: Market, scenarios: Sequence[Lists]) -> int:
    """How many shoppers of each segment can be shown these scenarios in a few seconds."""
    offers = sum(len(s[seen_by(name, s)].prices) for s in scenarios for name in market.shares)
    most = SHOPPERS if market.comparer_share < 1 else SHOPPERS_IF_ALL_COMPARE
    return max(MIN_SHOPPERS, min(most, round(MAX_WEIGHINGS // offers, -3)))


def stress_test(
    market: Market, scenarios: Sequence[Lists], shoppers: int, seed: int
) -> list[Stress]:
    """Each scenario's pages, by list, against the first scenario's.

    Every page meets the same `shoppers` of a segment, so most of the noise cancels in an uplift.
    """
    rng = np.random.default_rng(seed)
    spent = {
        name: _spending(market, name, [s[seen_by(name, s)] for s in scenarios], shoppers, rng)
        for name in market.shares
    }
    return [_against_first(spent, market.shares, row) for row in range(len(scenarios))]


def _spending(
    market: Market, segment: str, pages: list[Page], shoppers: int, rng: np.random.Generator
) -> _Spending:
    first_alike = [pages.index(page) for page in pages]  # scenarios often share a page
    shown = {n: pages[n].shown_to(COMPARER, market) for n in first_alike if pages[n].prices}
    totals, products = np.zeros(len(pages)), np.zeros((len(pages), len(pages)))
    for drawn in range(0, shoppers, _BLOCK):
        count = min(_BLOCK, shoppers - drawn)
        choose = COMPARER.draw(market, market.segment(segment), count, rng)
        earned = np.zeros((len(pages), count))
        for number, page in shown.items():
            earned[number] = choose(page).bought @ margins(market, page)
        earned = earned[first_alike]
        totals += earned.sum(axis=1)
        products += earned @ earned.T
    mean = totals / shoppers
    return _Spending(mean, (products / shoppers - np.outer(mean, mean)) / (shoppers - 1))


def _against_first(spent: Mapping[str, _Spending], shares: Mapping[str, float], row: int) -> Stress:
    pair = [0, row]
    baseline, revenue = np.sum([shares[n] * own.mean[pair] for n, own in spent.items()], 0).tolist()
    by_segment = {name: float(own.mean[row]) for name, own in spent.items()}
    gain = uplift(revenue, baseline)
    if gain is None:
        return Stress(revenue, by_segment, None, None, None)
    slope = np.array([-(1 + gain), 1]) / baseline  # the delta method for a ratio of means
    variance = sum(
        shares[name] ** 2 * slope @ own.covariance[np.ix_(pair, pair)] @ slope
        for name, own in spent.items()
    )
    error = float(ndtri((1 + CONFIDENCE) / 2) * np.sqrt(max(variance, 0)))
    return Stress(revenue, by_segment, gain, gain - error, gain + error)
