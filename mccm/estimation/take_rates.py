"""Stated take rates, as data on how audiences differ.

A valuation that was derived from a take rate puts all of that rate into its relevance, which is a
guess. So such audiences start from their mean relevance, and each one's rate is an observation,
which its mean may explain as well. The rates' error is estimated.

They say nothing of the level, since they may date from when values were higher or lower. Each
ancillary's prices are moved together until its rates are right on average, and it has a bias: an
entry after those of the vector, which takes up whatever a step does to that average.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from mccm.arrays import Floats, Integers
from mccm.estimation.beliefs import Beliefs
from mccm.estimation.effects import Factor
from mccm.estimation.parameters import RELEVANCE, Space
from mccm.estimation.priors import GUESS_WEIGHT, Prior
from mccm.estimation.quadratics import Quadratic, log_demand

_FARTHEST = 0.7
"""The most by which the log of an ancillary's prices is moved."""

_GUESSED_ERROR, _BIAS = 0.1, 1.0
"""The sds of the log of one rate's own error, and of the error that all an ancillary's share."""


class TakeRates(NamedTuple):
    """One entry for each stated rate."""

    audience: Integers
    entries: Integers  # its ancillary's three entries of the vector, and that of its bias
    price: Floats
    log_rate: Floats
    biases: int
    variance: float = 1.0  # of their errors, as a multiple of the guess

    def add_to(self, likelihood: Quadratic) -> None:
        """Add the rates to a likelihood that has room for the biases."""
        surprise, slopes = self._compared(likelihood.x)
        weighted = slopes / (self.variance * _GUESSED_ERROR**2)
        likelihood.gradient[self.audience[:, None], self.entries] += weighted * surprise[:, None]
        likelihood.information[self._blocks] += weighted[:, :, None] * slopes[:, None, :]

    def updated(self, x: Floats, step: Floats, covariance: Floats) -> "TakeRates":
        """With a better variance, as in `Prior.updated`, once a `step` is taken from `x`."""
        surprise, slopes = self._compared(x)
        surprise -= np.vecdot(slopes, step[self.audience[:, None], self.entries])
        doubt = np.vecdot(slopes, np.matvec(covariance[self._blocks], slopes))
        free = (1 - doubt / (self.variance * _GUESSED_ERROR**2)).sum()
        squares = surprise @ surprise / _GUESSED_ERROR**2
        return self._replace(variance=float((squares + GUESS_WEIGHT) / (free + GUESS_WEIGHT)))

    def with_biases(self, shared: Factor) -> Factor:
        """The shared factor, widened to move the biases too."""
        patterns = [
            block_diag(each, np.zeros((self.biases,) * 2)) for each in shared.prior.patterns
        ]
        patterns.append(block_diag(0 * shared.prior.patterns[0], _BIAS**2 * np.eye(self.biases)))
        variances, most = (np.append(each, 1) for each in shared.prior[1:])
        return shared._replace(prior=Prior(np.array(patterns), variances, most))

    @property
    def _blocks(self) -> tuple[Integers, Integers, Integers]:
        return self.audience[:, None, None], self.entries[:, :, None], self.entries[:, None, :]

    def _compared(self, x: Floats) -> tuple[Floats, Floats]:
        """Each rate's surprise, and its gradient."""
        own, ancillary = x[self.audience, self.entries[:, :3].T], self.entries[:, 0]
        count, moved = np.bincount(ancillary)[ancillary], 0.0
        for _ in range(6):  # Newton's method, with short steps
            expected, slopes = log_demand(own, self.price * np.exp(moved))
            surprise = self.log_rate - expected
            gap, slope = (
                np.bincount(ancillary, each)[ancillary] for each in (surprise, slopes[:, 0])
            )
            moved = (moved - (gap / (slope + 1e-9)).clip(-0.2, 0.2)).clip(-_FARTHEST, _FARTHEST)
        return surprise - gap / count, np.column_stack([slopes, np.ones(len(surprise))])


def take_rates_of(beliefs: Beliefs, space: Space, segments: int) -> tuple[TakeRates, Floats]:
    """The rates, and the vectors that the audiences start from, with their biases."""
    n, is_stated = space.ancillaries, beliefs.from_take_rate & (len(beliefs.x) > segments)
    audience, ancillary = np.nonzero(is_stated)
    entries = ancillary[:, None] + np.array([0, n, 2 * n, space.size], int)
    price, biases = beliefs.today[is_stated], n * int(is_stated.any())
    log_rate = log_demand(beliefs.x[audience[:, None], entries[:, :3]].T, price)[0]

    start = np.pad(beliefs.x, ((0, 0), (0, biases)))
    relevance, like = start[:, space.entries(RELEVANCE)], audience % segments * n + ancillary
    means = np.bincount(like, relevance[is_stated]) / np.maximum(np.bincount(like), 1)
    relevance[is_stated] = means[like]
    return TakeRates(audience, entries, price, log_rate, biases), start
