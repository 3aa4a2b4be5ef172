"""Whether comparers would really buy and spend what a run claims.

They are simulated: first a few, which clears nearly every page, and then more and more for the
pages still in doubt. Only the last round can find a claim wrong.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.audit import comparers
from mccm.audit.shown import Shown
from mccm.batch import MarketBatch

RELATIVE = 1e-6
"""The tolerance for figures that are worked out exactly."""

_SIMULATED = 0.01
"""The tolerance for comparers' revenue, as a share of it. Published figures are within 0.4%."""

_SHOPPERS_BEHIND = 1 << 18
"""A published figure rests on at most this many shoppers, so is rougher where few of them buy."""


class _Round(NamedTuple):
    shoppers: int  # from each segment
    strictness: float  # the share of the tolerance within which a revenue passes


_ROUNDS = [_Round(1 << 11, 0.7), _Round(1 << 14, 0.7), _Round(1 << 17, 0.8), _Round(1 << 20, 1.0)]
_AT_A_TIME = 1 << 25  # pages × shoppers


class Claim(NamedTuple):
    """What a run says of some pages, less what their walkers account for."""

    revenue: Floats
    rounding: Floats
    """How far the revenue may be out even without comparers."""
    probability: Floats | None = None
    conversion: Floats | None = None


class Verdict(NamedTuple):
    """Which pages have a wrong figure of each kind."""

    revenue: Flags
    probability: Flags
    conversion: Flags


def judge(
    batch: MarketBatch, shown: Shown, claim: Claim, among: Flags | np.bool_ = np.True_
) -> Verdict:
    """Judge the flagged pages. Where a context has no comparers, a claim must be for nothing."""
    share = batch.settings["comparers"][shown.pages["market"]]
    verdict = Verdict(*np.zeros((3, len(share)), bool))
    verdict.revenue[:] = among & ~(np.abs(claim.revenue) <= claim.rounding)
    if claim.probability is not None:
        verdict.probability[:] = shown.any(~(np.abs(claim.probability) <= RELATIVE))
    simulated = np.flatnonzero(among & (share > 0))
    for wrong in verdict:
        wrong[simulated] = False
    # One confirmed fault fails the run, and confirming thousands would take hours.
    for pages, found in islice(_confirmed(batch, shown, claim, simulated, _ROUNDS), 1):
        for wrong, flags in zip(verdict, found, strict=True):
            wrong[pages] = flags
    return verdict


def _confirmed(
    batch: MarketBatch, shown: Shown, claim: Claim, pages: Integers, rounds: list[_Round]
) -> Iterator[tuple[Integers, Verdict]]:
    """Groups of these pages in which some are still wrong after the last of the rounds."""
    this, *later = rounds
    step = _AT_A_TIME // this.shoppers
    for first in range(0, len(pages), step):
        group = pages[first : first + step]
        verdict = _simulate(batch, shown, claim, group, this)
        doubtful = group[np.logical_or.reduce(verdict)]
        if later:
            yield from _confirmed(batch, shown, claim, doubtful, later)
        elif len(doubtful):
            yield group, verdict


def _simulate(
    batch: MarketBatch, everything: Shown, claim: Claim, chosen: Integers, this: _Round
) -> Verdict:
    """Judge the chosen pages' claims in one round of simulation."""
    shown = everything.take(chosen)
    share = batch.settings["comparers"][shown.pages["market"]]
    bought, conversion = comparers.purchases(batch, shown, this.shoppers)
    margin = shown.margins
    # A share of the revenue or, where few buy, two standard errors; and four stray buyers more.
    standard_error = np.sqrt(shown.total(bought * margin**2) / _SHOPPERS_BEHIND)
    tolerance = np.maximum(_SIMULATED * shown.total(bought * np.abs(margin)), 2 * standard_error)
    tolerance += 4 * shown.total(np.abs(margin)) / _SHOPPERS_BEHIND
    gap = np.abs(claim.revenue[chosen] - share * shown.total(bought * margin))
    revenue = ~(gap <= this.strictness * share * tolerance + claim.rounding[chosen])
    if claim.probability is None or claim.conversion is None:
        return Verdict(revenue, *np.zeros((2, len(chosen)), bool))

    def chance_differs(claimed: Floats, chance: Floats, share: Floats) -> Flags:
        tolerance = 0.002 + 0.03 * np.sqrt(np.maximum(chance * (1 - chance), 0))
        return ~(np.abs(claimed - share * chance) <= share * tolerance + RELATIVE)

    offers = chance_differs(claim.probability[everything.rows(chosen)], bought, shown.spread(share))
    return Verdict(
        revenue, shown.any(offers), chance_differs(claim.conversion[chosen], conversion, share)
    )
