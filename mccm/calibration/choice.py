"""Who buys which ancillary of a group, and how that moves with the prices.

A comparer takes the ancillary with the most surplus s = value − price, if that is positive. With
F(s) = 1 − θ(price + s) and its density f, independent values give

    take rate of k        = ∫ fₖ · Π F over the others ds,            from s = 0 up,
    switching from k to j = ∫ fₖ · fⱼ · Π F over the rest ds,         per unit of k's price,
    leaving k for nothing = fₖ · Π F over the others, at s = 0,       per unit of k's price.

With likeness, values are independent only among the shoppers who have the same shared draw f. For
them θ becomes Φ((Φ⁻¹(θ) − √L·f)/√(1 − L)), and the three are averaged over f.

Arrays are by member of the group, and then by group.
"""

from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from mccm.arrays import Flags, Integers
from mccm.demand import Demand, Floats

_NODES, _WEIGHTS = leggauss(5)
_REACH = 4.5
"""How many sds from its mean a valuation is followed."""

_LEAST_OWN_VARIANCE = 1e-4
"""Perfectly correlated values keep this share of their variance to themselves."""


class GroupSales(NamedTuple):
    """The three quantities above. `switching` is by member twice, with 0 on its diagonal."""

    take_rates: Floats
    leaving: Floats
    switching: Floats


class Likeness(NamedTuple):
    """Each group's likeness, and which members are correlated with any other ancillary.

    For such a member, likeness decides only who wants it, and not what it is worth to them."""

    share: Floats
    has_own_value: Flags


def factor_nodes(likeness: ArrayLike) -> Integers:
    """At how many values of the shared draw a group is worked out."""
    return np.array([1, 5, 16, 96])[np.searchsorted([0, 0.35, 0.7], likeness)]


def uncorrelated_choices(demand: Demand, prices: Floats, likeness: Likeness) -> GroupSales:
    """The choices in groups that have no correlations, and need equally many `factor_nodes`."""
    draws, weights = _hermite_nodes(int(factor_nodes(likeness.share[0])))
    given = _independent_choices(demand, prices, likeness, draws[:, None, None, None])
    return GroupSales(*(reduce(np.add, map(np.multiply, weights, each)) for each in given))


def _independent_choices(
    demand: Demand, prices: Floats, likeness: Likeness, shared: Floats
) -> GroupSales:
    """The choices of shoppers with each of these `shared` draws, which get a new first axis."""
    centre, sd, relevance = demand.mean - prices, demand.sd, demand.relevance[..., None]
    surplus, weights = _quadrature(centre, sd)
    z = (surplus - centre[..., None]) / sd[..., None]
    bell, peak = np.exp(-0.5 * z * z), relevance / (sd * np.sqrt(2 * np.pi))[..., None]
    if likeness.share.any():
        above, slope = _given_the_shared_draw(relevance, ndtr(-z), likeness, shared)
        density = bell * peak * slope
    else:
        above, density = (relevance * ndtr(-z))[None], bell * peak
    below = np.maximum(1 - above, 1e-18)
    rate, all_below = density / below, below.prod(axis=1, keepdims=True)
    is_best = rate * (all_below * weights)
    take_rates = is_best.sum(axis=-1)
    # The total is known exactly, which removes most of the quadrature's error.
    total = np.maximum(take_rates.sum(axis=1, keepdims=True), 1e-300)
    take_rates *= (1 - all_below[..., 0]) / total
    switching = np.einsum("fjgs,fkgs->fjkg", is_best, rate) * (1 - np.eye(len(sd)))[..., None]
    return GroupSales(take_rates, rate[..., 0] * all_below[..., 0], switching)


def _given_the_shared_draw(
    relevance: Floats, tail: Floats, likeness: Likeness, shared: Floats
) -> tuple[Floats, Floats]:
    """θ = relevance · tail among the shoppers with a shared draw, and its derivative by θ."""
    share, has_own_value = likeness.share[:, None], likeness.has_own_value[..., None]
    edge = ndtri((relevance * np.where(has_own_value, 1, tail)).clip(1e-30, 1 - 1e-15))
    own = (edge - np.sqrt(share) * shared) / np.sqrt(1 - share)
    chance, slope = ndtr(own), np.exp((edge * edge - own * own) / 2) / np.sqrt(1 - share)
    if not has_own_value.any():
        return chance, slope
    return (
        np.where(has_own_value, chance * tail, chance),
        np.where(has_own_value, chance / np.maximum(relevance, 1e-30), slope),
    )


@cache
def _hermite_nodes(count: int) -> tuple[Floats, Floats]:
    draws, weights = hermegauss(count)
    return draws, weights / weights.sum()


def _quadrature(centre: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Surpluses and their weights, by group. The first is 0, and weighs nothing.

    The range is cut at the start, middle and end of each member's bell, so every piece is smooth
    however much the members' sds differ."""
    end = centre + np.hypot(np.minimum(centre, 0), _REACH * sd)
    middle = np.where(centre > sd / 2, centre, end / 3)
    zero = np.zeros((1, centre.shape[1]))
    cuts = np.sort(np.concatenate([zero, np.maximum(centre - _REACH * sd, 0), middle, end]).T)
    half = np.diff(cuts)[..., None] / 2
    surplus, weights = cuts[:, :-1, None] + half * (1 + _NODES), half * _WEIGHTS
    surplus, weights = surplus.reshape(len(cuts), -1), weights.reshape(len(cuts), -1)
    return np.hstack([zero.T, surplus]), np.hstack([zero.T, weights])


def correlated_choices(
    demand: Demand, prices: Floats, likeness: Likeness, correlations: Floats
) -> GroupSales:
    """The choices in groups with a correlation matrix each, on the last axis of `correlations`."""
    each = [
        _average_over_factors(
            Demand(*(own[:, [g]] for own in demand)),
            prices[:, [g]],
            Likeness(likeness.share[[g]], likeness.has_own_value[:, [g]]),
            matrix,
        )
        for g, matrix in enumerate(np.moveaxis(correlations, -1, 0))
    ]
    return GroupSales(*(np.stack(own, axis=-1) for own in zip(*each, strict=True)))


def _average_over_factors(
    demand: Demand, prices: Floats, likeness: Likeness, correlation: Floats
) -> GroupSales:
    """Split one group's values into common factors and a rest, which is independent given them."""
    # Likeness works on the whole value of a member that is correlated with no other.
    is_split = likeness.has_own_value[:, 0] | (likeness.share == 0)
    variances, directions = np.linalg.eigh(correlation)
    own = max(variances[0], _LEAST_OWN_VARIANCE)
    loadings = (directions * np.sqrt(np.maximum(variances - own, 0)))[:, :0:-1]
    points = _normal_points(len(prices), 256 if own > 0.25 else 1024)
    mean = demand.mean + demand.sd * is_split[:, None] * (loadings @ points[:-1])
    sd = demand.sd * np.where(is_split, np.sqrt(own), 1)[:, None]
    given = Demand(*np.broadcast_arrays(mean, sd, demand.relevance))
    choices = _independent_choices(given, prices, likeness, points[-1, None, None, :, None])
    return GroupSales(*(each[0].mean(axis=-1) for each in choices))


@cache
def _normal_points(dimensions: int, count: int) -> Floats:
    from scipy.stats.qmc import Sobol  # slow to import, and rarely needed

    return ndtri(Sobol(dimensions, scramble=False).random(count).T + 0.5 / count)
