"""A log-likelihood near one vector, in a form that holds well away from it too.

Sales depend on an ancillary's mean, sd and relevance only through its demand curve, and mostly
through the part of it near the prices that were shown. Many vectors give nearly the same curve
there, and they lie along a bent ridge. So the likelihood is taken to be quadratic in the log of the
demand at three prices, and in the four shares themselves, and not in the vector.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_ndtr

from mccm.arrays import Floats
from mccm.estimation.parameters import RELEVANCE, Space

_KNOTS = np.array([-0.6, 0, 0.6])
"""The three prices, in sds from the usual one."""
_FARTHEST = 3.5
"""The usual price is taken to be within so many sds of the mean, where demand has a shape."""

AT_ONCE = 128
"""The audiences whose matrices are worked on together, which then stay in the processor's cache."""


class Quadratic(NamedTuple):
    """For each audience, a log-likelihood's gradient and information at the vector `x`."""

    x: Floats
    gradient: Floats
    information: Floats
    price: Floats  # by ancillary, the usual one, or NaN

    def at(self, x: Floats, space: Space, room: int = 0) -> "Quadratic":
        """The same likelihood at other vectors, with `room` for more entries after theirs."""
        knots, index, size = _knots(space, self.x, self.price), _blocks(space), space.size
        (before, slopes_before), (after, slopes) = (_sales(space, v, knots) for v in (self.x, x))
        undo = np.linalg.inv(slopes_before)
        moved, by_block = x - self.x, undo @ slopes
        moved[:, index] = (undo @ (after - before)[..., None])[..., 0]
        shares = np.flatnonzero(space.is_logit & (space.kind != RELEVANCE))
        old, new = expit(self.x[:, shares]), expit(x[:, shares])
        moved[:, shares] = (new - old) / (old * (1 - old))

        gradient = np.empty((len(x), size + room))
        information = np.empty((len(x), size + room, size + room))
        for own in some_at_a_time(len(x)):
            turn = np.tile(np.eye(size, size + room), (len(x[own]), 1, 1))
            turn[:, index[:, :, None], index[:, None, :]] = by_block[own]
            turn[:, shares, shares] = (new * (1 - new) / (old * (1 - old)))[own]
            left = self.gradient[own] - np.matvec(self.information[own], moved[own])
            gradient[own] = np.vecmat(left, turn)
            information[own] = turn.mT @ self.information[own] @ turn
        return Quadratic(x, gradient, information, self.price)


def some_at_a_time(audiences: int) -> Iterator[slice]:
    return (slice(first, first + AT_ONCE) for first in range(0, audiences, AT_ONCE))


def log_demand(valuations: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """The log of the share whose value is above a price, and its gradient along a new last axis.

    The three entries of each ancillary's vector are along the first axis of `valuations`.
    """
    mean, spread, relevance = valuations
    in_sds = prices * np.exp(-mean - spread)
    z = in_sds - np.exp(-spread)
    above = log_ndtr(-z)
    hazard = np.exp(-z * z / 2 - above) / np.sqrt(2 * np.pi)
    slopes = np.broadcast_arrays(hazard * in_sds, hazard * z, expit(-relevance))
    return log_expit(relevance) + above, np.stack(slopes, axis=-1)


def width_pull(likelihood: Quadratic, covariance: Floats, space: Space) -> Floats:
    """The gradient of the log of the posterior's width, which Laplace's method adds to its height.

    Steep demand lets small differences in value explain how contexts' sales differ. That makes the
    posterior's peak higher there, and narrower by as much. The peak alone would lean toward it.
    The gradient is by audience, kind and ancillary.
    """
    x, index, step = likelihood.x, _blocks(space), 1e-4
    knots = _knots(space, x, likelihood.price)
    slopes = _sales(space, x, knots)[1]
    decided = np.empty((*x.shape[:1], *index.shape, 3))  # blocks of covariance × information
    for own in some_at_a_time(len(x)):
        decided[own] = covariance[own][:, index] @ likelihood.information[own][:, index].mT
    weights = (decided @ np.linalg.inv(slopes)).mT
    changes = (
        _sales(space, x + step * (space.kind == kind), knots)[1] - slopes for kind in range(3)
    )
    return np.stack([-(weights * change).sum(axis=(2, 3)) / step for change in changes], axis=1)


def _blocks(space: Space) -> np.ndarray:
    """By ancillary, its three entries of the vector."""
    return np.arange(3 * space.ancillaries).reshape(3, -1).T


def _knots(space: Space, x: Floats, price: Floats) -> Floats:
    mean, sd, _ = np.moveaxis(space.valuations(space.natural(x)), 1, 0)
    z = np.nan_to_num((price - mean) / sd).clip(-_FARTHEST, _FARTHEST)
    return np.asarray(mean[..., None] + sd[..., None] * (z[..., None] + _KNOTS))


def _sales(space: Space, x: Floats, knots: Floats) -> tuple[Floats, Floats]:
    return log_demand(np.moveaxis(space.valuations(x), 1, 0)[..., None], knots)
