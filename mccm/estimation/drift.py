"""Values drift, so old days count for less.

All of a currency's audiences move together by a random walk from day to day. Each step has
variances of its own, so one that is far beyond the usual is taken for a jump, and costs nothing of
what was learned about how contexts differ or how shoppers respond to price. Any other change is
followed by forgetting: a day's weight halves every HALF_LIFE days, and an audience whose old days
disagree with its newest loses them sooner.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from mccm.arrays import Floats, Integers, factorise
from mccm.estimation import priors
from mccm.estimation.parameters import MEAN, SD, Space

HALF_LIFE = 14
HORIZON = 100
"""A day that is so many days old has less than a hundredth of its weight left."""

_SINGLE_DAYS, _WEEK = 14, 7
"""Days older than the first of these take their steps by the week."""

_SURPRISING = 2.0
"""An audience's old day loses weight if its sales miss the fit by over so many standard errors."""

_ROUNDS, _WIDE_START = 12, 100.0
"""A step's variances start at many times the guess, since a jump cannot be seen from below."""


class Walk(NamedTuple):
    """How each period's vectors differ from those of the average request."""

    shifts: Floats
    covariance: Floats  # of the last period's shift


def weight_at(age: Integers | int) -> Floats:
    return np.asarray(0.5 ** (age / HALF_LIFE))


def trust(gradient: Floats, information: Floats, space: Space) -> Floats:
    """The share of its weight that each of some audiences' old likelihoods keeps."""
    means = space.entries(MEAN)
    squares = gradient[:, means] ** 2 / (np.einsum("uaa->ua", information[:, means, means]) + 1)
    return np.asarray(1 / (squares.mean(axis=1) / _SURPRISING**2).clip(1))


def periods_of(days: Integers) -> tuple[Integers, Integers]:
    """The last day of each period, in order, and the period of each of the `days`."""
    newest = days.max(initial=0)
    age = np.minimum(newest - days, HORIZON)
    age = np.where(age < _SINGLE_DAYS, age, age - age % _WEEK)
    back, period = factorise(HORIZON - age)
    return newest - HORIZON + back, period


def follow(
    walk: Walk,
    gradient: Floats,
    information: Floats,
    days: Integers,
    requests: Floats,
    lag: Floats,
    space: Space,
) -> tuple[Walk, float]:
    """A Newton step for the walk, and its length in standard errors.

    Each period has the sum of all audiences' likelihoods, the day that it ends on, and its recent
    requests. `lag` is how far the first one's own level is in doubt. The shared effect is left
    free, and is solved for elsewhere.
    """
    periods, daily, shifts = len(days), priors.prior_of(priors.DAILY, space), walk.shifts
    if periods <= 1:
        return walk, 0.0
    moves = np.flatnonzero(space.kind[: daily.width] != SD)
    block, size = (..., moves[:, None], moves), len(moves)
    reach = np.tri(periods, periods - 1, -1)  # each period's shift, as a sum of the steps
    reach -= requests @ reach / requests.sum()

    evidence = gradient + np.matvec(information, shifts)
    own = np.einsum("ts,tr,tab->sarb", reach, reach, information[block], optimize=True)
    cross = np.tensordot(reach.T, information[:, moves], 1).reshape(-1, space.size)
    free = np.linalg.solve(
        information.sum(axis=0) + priors.shared_prior(space).precision, cross.T
    ).T
    system = own.reshape(len(cross), -1) - free @ cross.T
    known = (reach.T @ evidence[:, moves]).ravel() - free @ evidence.sum(axis=0)

    patterns = daily.patterns[block]
    steps = [priors.Prior(patterns * gap, daily.variances * _WIDE_START) for gap in np.diff(days)]
    for _ in range(_ROUNDS):
        extra = [lag[block] * (step == 0) for step in range(periods - 1)]
        precisions = [np.linalg.inv(s.covariance + e) for s, e in zip(steps, extra, strict=True)]
        covariance = np.linalg.inv(system + block_diag(*precisions))
        solved = (covariance @ known).reshape(-1, size)
        covariance = covariance.reshape(periods - 1, size, periods - 1, size)
        steps = [
            step.updated(solved[s, None], covariance[s, :, s], precisions[s])
            for s, step in enumerate(steps)
        ]
    step, last = np.zeros_like(shifts), np.zeros_like(lag)
    step[:, moves] = reach @ solved - shifts[:, moves]
    last[block] = np.einsum("s,sarb,r->ab", reach[-1], covariance, reach[-1])
    length = np.sqrt(np.vecdot(step, np.matvec(information, step)).sum() / solved.size)
    return Walk(shifts + step, last), float(length)
