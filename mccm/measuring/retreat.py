"""Where a price test shows one page to earn less than another. No model of shoppers is used.

Shoppers are compared only within a cell: one context, on one day, under one run. A cell with n₁ and
n₀ shoppers in the two arms has the score h·(mean₁ − mean₀), where h = n₁n₀ / (n₁ + n₀). Scores add
up over any contexts and days, whatever the arms' shares were, and so do their variances.

Every night looks at each group of contexts over several spans of recent days, so that a new loss is
not hidden by the gains before it. All those looks, over NIGHTS nights, share one ERROR_RATE. No
rule could keep to an error rate for ever and still find a loss in its second year within days.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mccm.arrays import Flags, Floats, Integers

ERROR_RATE, NIGHTS = 0.05, 100
"""The most chance that anything is found in so many nights, where no context truly earns less."""

SPANS = {1: 1 / 8, 2: 1 / 8, 4: 1 / 8, 8: 1 / 8, np.inf: 1 / 2}
"""How many of the newest days each look takes in, and its share of the error rate."""

NO_GROUP = -1


class Arm(NamedTuple):
    """One arm in each cell: its shoppers, and the sums of what each earned and of its square."""

    shoppers: Floats
    earned: Floats
    squares: Floats


class Cells(NamedTuple):
    """Cells in which both arms have shoppers. The newest day has the `age` 0."""

    context: Integers
    age: Integers
    one: Arm
    other: Arm


class Finding(NamedTuple):
    """A group of contexts in which one arm earned less, and what each arm's shoppers earned."""

    grouping: int
    contexts: Integers
    days: int
    shoppers: int
    one: float
    other: float


def shortfalls(cells: Cells, groupings: Sequence[Integers], among: Flags) -> list[Finding]:
    """The groups of the contexts `among` in which arm `one` is shown to earn less than `other`.

    A grouping gives each context the number of its group, or NO_GROUP. The first is the widest, and
    has half of the error rate. The grouping that best explains the shortfall goes first, and the
    others are then judged without its contexts: one bad route does not condemn its currency.
    """
    sums = _sums(cells, len(among))
    distinct = _distinct(groupings)
    shares = {n: 0.5 / (len(distinct) - 1) if n else 1 / min(len(distinct), 2) for n in distinct}
    traffic = sums[-1, _WEIGHT] * among
    found: list[Finding] = []
    among = among & (traffic.sum() > 0)
    while among.any():
        labels = {n: np.where(among, groupings[n], NO_GROUP) for n in distinct}
        totals = {n: _by_group(sums, labels[n]) for n in distinct}
        evidence = {n: _evidence(totals[n], shares[n] / traffic.sum()) for n in distinct}
        best = max(distinct, key=lambda n: evidence[n].max(axis=0).sum())
        if not evidence[best].any():
            break
        for group in np.flatnonzero(evidence[best].any(axis=0)):
            span, contexts = evidence[best][:, group].argmax(), labels[best] == group
            *_, weight, shoppers, one, other = totals[best][span, :, group]
            days = min(list(SPANS)[span], cells.age[contexts[cells.context]].max() + 1)
            means = one / weight, other / weight
            found.append(Finding(best, np.flatnonzero(contexts), int(days), int(shoppers), *means))
            among = among & ~contexts
    return found


_SCORE, _POOLED, _SEPARATE, _WEIGHT = range(4)


def _sums(cells: Cells, contexts: int) -> Floats:
    """By span, term and context: the score, its two variances, h, the shoppers, and h times means.

    Pooling the arms' variance misleads where a small arm is the more varied, and keeping them
    separate where a small arm looks steady by luck. The larger of the two is used.
    """
    one, other = cells.one, cells.other
    shoppers = one.shoppers + other.shoppers
    mean, share = (one.earned + other.earned) / shoppers, one.shoppers / shoppers
    weight = shoppers * share * (1 - share)
    spread, other_spread = (
        (arm.squares - mean * (2 * arm.earned - arm.shoppers * mean)).clip(0) / (shoppers - 1)
        for arm in (one, other)
    )
    terms = [
        one.earned - one.shoppers * mean,
        weight * (spread + other_spread),
        shoppers * ((1 - share) ** 2 * spread + share**2 * other_spread),
        weight,
        shoppers,
        *(weight * arm.earned / arm.shoppers for arm in (one, other)),
    ]
    spans = [cells.age < days for days in SPANS]
    return np.array(
        [[np.bincount(cells.context[s], term[s], contexts) for term in terms] for s in spans]
    )


def _distinct(groupings: Sequence[Integers]) -> list[int]:
    """The groupings that differ from all before them. A repeat would only cost power."""
    first: dict[bytes, int] = {}
    for number, labels in enumerate(groupings):
        _, leader, group = np.unique(labels, return_index=True, return_inverse=True)
        first.setdefault(np.where(labels == NO_GROUP, NO_GROUP, leader[group]).tobytes(), number)
    return list(first.values())


def _by_group(sums: Floats, labels: Integers) -> Floats:
    groups = max(int(labels.max()), 0) + 1
    rows = [np.bincount(labels + 1, row, groups + 1)[1:] for row in sums.reshape(-1, len(labels))]
    return np.reshape(rows, (*sums.shape[:2], groups))


def _evidence(totals: Floats, share_per_weight: float) -> Floats:
    """By span and group, how far z² is beyond its bound where the score is negative, or else 0.

    A group's share of the error rate follows its traffic.
    """
    shares = np.outer(list(SPANS.values()), totals[-1, _WEIGHT] * share_per_weight)
    # The floor keeps rounding errors from counting where every shopper earned the same.
    floor = 1e-12 * (1 + totals[:, -1] ** 2 / np.maximum(totals[:, _WEIGHT], 1))
    variance = np.maximum(np.maximum(totals[:, _POOLED], totals[:, _SEPARATE]), floor)
    squared = np.minimum(totals[:, _SCORE], 0) ** 2 / variance
    return np.maximum(squared - ndtri(shares * ERROR_RATE / NIGHTS) ** 2, 0)
