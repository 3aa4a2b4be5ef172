"""How far audiences may differ from where they start, from each other and from day to day.

Each such difference is normal, and its covariance is a sum of *patterns*. A pattern moves one kind
of parameter, either in each ancillary on its own or in all of them together. Its variance is
estimated. The tables below hold only the guesses, as sds, which the log soon overrules.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mccm.arrays import Flags, Floats
from mccm.estimation.parameters import (
    APPEAL,
    ATTENTION,
    COMPARERS,
    EXIT,
    LIKENESS,
    MEAN,
    RELEVANCE,
    SD,
    Space,
)

Guesses = Mapping[int, tuple[float, ...]]
"""For some kinds of parameter: the sd of each entry's own change, and of any that all share."""

_SHARES: Guesses = {COMPARERS: (0.2,), EXIT: (0.1,), ATTENTION: (0.15,), LIKENESS: (0.15,)}

SHARED: Guesses = {
    **{MEAN: (0.2, 0.15), SD: (0.25, 0.3), RELEVANCE: (0.6, 0.5), APPEAL: (0.04,)},
    **{COMPARERS: (4.0,), EXIT: (1.5,), ATTENTION: (1.5,), LIKENESS: (1.5,)},
}
BY_SEGMENT: Guesses = {MEAN: (0.15, 0.15), SD: (0.15, 0.1), RELEVANCE: (0.5, 0.3)}
BY_ATTRIBUTE: Guesses = {MEAN: (0.06, 0.1), SD: (0.05, 0.05), RELEVANCE: (0.2, 0.1), **_SHARES}
OWN: Guesses = {MEAN: (0.05, 0.05), SD: (0.05, 0.05), RELEVANCE: (0.15, 0.1), APPEAL: (0.01,)}
OWN_WITH_SHARES: Guesses = {**OWN, **_SHARES}
DAILY: Guesses = {MEAN: (0.005, 0.01), RELEVANCE: (0.01, 0.01)}

UNSTORED = 2.5
"""A guessed value may be this many times as far from the truth as a stored one."""

GUESS_WEIGHT = 2
"""A guess counts as this many changes that were seen exactly."""

_NO_CHANGE = 1e-8
"""The variance of an entry that no pattern moves, which keeps the covariance invertible."""


class Prior(NamedTuple):
    """The covariance of a change to some entries of the vector."""

    patterns: Floats  # each at its guessed size
    variances: Floats  # of each pattern, as multiples of the guess
    most: Floats | float = 1e4  # that each may be

    @property
    def width(self) -> int:
        return int(self.patterns.shape[-1])

    @property
    def covariance(self) -> Floats:
        return np.tensordot(self.variances, self.patterns, 1) + _NO_CHANGE * np.eye(self.width)

    @property
    def precision(self) -> Floats:
        return np.linalg.inv(self.covariance)

    def updated(self, changes: Floats, uncertainty: Floats, precision: Floats) -> "Prior":
        """Better variances, by a step of Fellner and Schall's fixed point for the marginal
        likelihood. `changes` has a row for each estimated one, and `uncertainty` is the sum of
        their posterior covariances."""
        pulls, learned = changes @ precision, len(changes) * precision
        seen = np.tensordot(self.patterns, pulls.T @ pulls)
        expected = np.tensordot(self.patterns, learned - precision @ uncertainty @ precision)
        squares = self.variances**2 * seen + GUESS_WEIGHT
        variances = squares / (self.variances * expected.clip(0) + GUESS_WEIGHT)
        return self._replace(variances=np.minimum(variances, self.most))


def guess_scale(space: Space, is_stored: Flags | bool = False) -> Floats:
    """How much wider each entry's shared prior is, for its start being a guess."""
    return np.where(is_stored | (space.kind > RELEVANCE) & (space.kind != EXIT), 1, UNSTORED)


def shared_prior(space: Space, is_stored: Flags | bool = False) -> Prior:
    """A share near its end leaves the likelihood flat, so its variance is never raised."""
    prior = prior_of(SHARED, space, guess_scale(space, is_stored))
    kinds = np.repeat(list(SHARED), [len(sds) for sds in SHARED.values()])
    return prior._replace(most=np.where(kinds <= RELEVANCE, 9, 1))


def prior_of(guesses: Guesses, space: Space, scale: Floats | float = 1) -> Prior:
    """A prior on the vector, up to the last entry that it moves. `scale` widens each entry's."""
    patterns = []
    for kind, (own, *together) in guesses.items():
        moves = (space.kind == kind) * scale
        patterns += [
            np.diag((own * moves) ** 2),
            *(np.outer(moves, moves) * s**2 for s in together),
        ]
    width = space.entries(max(guesses)).stop
    return Prior(np.array(patterns)[:, :width, :width], np.ones(len(patterns)))
