"""How shoppers came to be in their arms: with what chance, and beside which other arms.

A cell holds shoppers who faced the same arms with the same shares, such as one context's on one
day. Weighting each shopper by one over their arm's share makes every arm stand for all shoppers,
so that arms whose shares differ between cells still compare prices and not cells.

Arrays have an entry for each set of `shoppers` who are alike in arm, share and cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from mccm.arrays import Flags, Floats, Integers, factorise
from mccm.measuring.uplift import boundary

MISMATCH_ERROR_RATE = 0.001
"""The chance that a sound test is ever said to have a sample-ratio mismatch in one arm."""

THIN_CELL = 100
"""A cell with fewer shoppers says little about its own shares."""

_ROUNDING = 0.0015  # three shares of 0.333 are all there is


@dataclass(frozen=True)
class Assignment:
    """Each shopper's arm, its share and their cell. `runs_in[cell, arm]` says where an arm ran."""

    arm: Integers
    share: Floats
    cell: Integers
    runs_in: Flags

    @classmethod
    def of(cls, arm: Integers, share: Floats, cell: Integers, arms: int) -> "Assignment":
        """An arm is taken to run in a cell unless the arms seen there leave no share for it."""
        least = np.full((cell.max() + 1, arms), np.inf)
        np.minimum.at(least, (cell, arm), share)
        is_seen = np.isfinite(least)
        has_room = least.sum(axis=1, where=is_seen) < 1 - _ROUNDING
        return cls(arm, share, cell, is_seen | has_room[:, None])

    def is_in(self, arms: Sequence[int]) -> Flags:
        """Whether each shopper is in one of `arms`."""
        return np.isin(np.arange(self.runs_in.shape[1]), arms)[self.arm]

    def weights(self, arms: Sequence[int], beside: Sequence[int]) -> Floats:
        """Weights for the shoppers of `arms` taken as one, in the cells where `beside` ran too.

        Every other shopper has a weight of 0.
        """
        pages = self.runs_in[:, arms].sum(axis=1) * self.runs_in[:, beside].any(axis=1)
        weights, own = np.zeros(len(self.arm)), np.flatnonzero(self.is_in(arms))
        own = own[pages[self.cell[own]] > 0]
        weights[own] = 1 / (self.share[own] * pages[self.cell[own]])
        return weights


def is_mismatched(shoppers: Floats, weights: Floats, other_weights: Floats) -> bool:
    """Whether two arms' counts contradict their shares.

    With the right shares, each arm's weights add up to the same total: the number of all shoppers.
    """
    squares = (shoppers * (weights**2 + other_weights**2)).sum()
    if not squares:
        return False
    size = (shoppers * (weights + other_weights)).sum() ** 2 / squares
    gap = abs((shoppers * (weights - other_weights)).sum())
    return bool(gap > boundary(size, MISMATCH_ERROR_RATE) * np.sqrt(squares))


def counted_shares(
    shoppers: Floats, arm: Integers, groupings: Sequence[Integers]
) -> tuple[Floats, Integers]:
    """Each shopper's share as counted in their cell, and that cell, for a log that states none.

    `groupings` are ever coarser cells. A thin cell often lacks an arm by chance, and its shoppers
    would then be lost. So thin cells are merged into the next grouping, unless their counts show
    that their shares differ.
    """
    cell = _numbered(groupings[0])
    for coarser in groupings[1:]:
        is_thin = np.bincount(cell, shoppers)[cell] < THIN_CELL
        thin = shoppers[is_thin], arm[is_thin], cell[is_thin], coarser[is_thin]
        if is_thin.any() and not _shares_differ(*thin):
            cell = _numbered(np.where(is_thin, cell.max() + 1 + coarser, cell))
    return _share_in(shoppers, cell, arm), cell


def _shares_differ(shoppers: Floats, arm: Integers, cell: Integers, coarser: Integers) -> bool:
    """Pearson's test that all the cells within each coarser one have the same shares."""
    cell, coarser = _numbered(cell), _numbered(coarser)
    ratio = _share_in(shoppers, cell, arm) / _share_in(shoppers, coarser, arm)
    statistic = (shoppers * (ratio - 1)).sum()
    freedom = (_distinct_in(coarser, cell) - 1) @ (_distinct_in(coarser, arm) - 1)
    return bool(freedom and chdtrc(freedom, statistic) < 0.01)


def _share_in(shoppers: Floats, cell: Integers, arm: Integers) -> Floats:
    """For each shopper, the share of their cell that is in their arm."""
    pair = _numbered(cell * (arm.max() + 1) + arm)
    return np.bincount(pair, shoppers)[pair] / np.bincount(cell, shoppers)[cell]


def _distinct_in(group: Integers, values: Integers) -> Integers:
    """How many distinct values each group holds."""
    span = int(values.max()) + 1
    return np.bincount(np.unique(group * span + values) // span)


def _numbered(keys: Integers) -> Integers:
    return factorise(keys)[1].astype(np.int64)
