"""The valuations of a group's ancillaries, which compete for each shopper.

Each derived member gets an sd and the take rate that it would have alone, from which
`valuation_alone` gives its valuation. We adjust both, round by round, until in the group

- it has the take rate that was seen, and
- it has the elasticity that was stated, or else a small change of its price earns the group
  nothing, counting the shoppers who switch between members.

Arrays are by member of the group, and then by group.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccm.arrays import Flags
from mccm.calibration.alone import elasticity_response, valuation_alone
from mccm.calibration.choice import (
    GroupSales,
    Likeness,
    correlated_choices,
    factor_nodes,
    uncorrelated_choices,
)
from mccm.demand import Demand, Floats

_ROUNDS, _TAKE_RATE_ROUNDS = 80, 120
"""Rounds that adjust everything, and further ones that adjust the take rates alone."""

_TAKE_RATE_TOLERANCE, _PRICE_TOLERANCE = 1e-4, 1e-3
"""The relative errors in a take rate and in an elasticity at which a group is solved."""

_SD_RANGE = 1e-4, 20.0
"""How far an sd may move from its start, in pursuit of an elasticity that may be out of reach."""

_TINY = 1e-100

_AT_ONCE = 4096
"""How many members are solved side by side. More would not fit the processor's cache."""


class Groups(NamedTuple):
    """Groups of one size. A member whose `take_rate` is NaN keeps its valuation.

    The others start from the one that they would have alone."""

    price: Floats  # of the cheapest way to get the member, which may be a higher tier
    seller: Floats  # the position of the member that is sold at that price
    cost: Floats
    take_rate: Floats
    elasticity: Floats  # NaN where today's price is taken to be the best
    mean: Floats
    sd: Floats
    relevance: Floats
    correlations: Floats  # by member twice, or empty if no two values are correlated
    likeness: Floats  # by group alone
    has_own_value: Flags  # see `Likeness`

    def only(self, chosen: NDArray[np.intp]) -> "Groups":
        """Some of the groups."""
        fields: list[Any] = [np.ascontiguousarray(each[..., chosen]) for each in self]
        return Groups(*fields)


class Solution(NamedTuple):
    """The members' valuations, and how they sell in their groups."""

    mean: Floats
    sd: Floats
    relevance: Floats
    take_rate: Floats
    elasticity: Floats
    price_error: Floats  # the log of the factor by which the elasticity is too low


def assumed_margin(price: Floats, cost: Floats) -> Floats:
    """The margin for which today's price is taken to be best. A cost that it does not cover is
    left out, since no elasticity would make a loss the best choice."""
    return np.where(price > cost, price - cost, price)


def elasticity_alone(price: Floats, cost: Floats, stated: Floats) -> Floats:
    """The stated elasticity, or else the one that makes the price best for an ancillary alone."""
    paid = price > 0
    best = np.divide(price, assumed_margin(price, cost), out=np.ones_like(price), where=paid)
    return np.where(np.isnan(stated), best, stated)


def solve_groups(groups: Groups) -> Solution:
    """Solve each distinct group once. A group's solution does not depend on the others."""
    members, count = groups.price.shape
    rows = np.ascontiguousarray(np.concatenate([each.reshape(-1, count) for each in groups]).T)
    whole_rows = rows.view(np.dtype((np.void, rows.strides[0] if count > 1 else rows.nbytes)))
    _, distinct, same_as = np.unique(whole_rows.ravel(), return_index=True, return_inverse=True)
    size = len(distinct) * members * factor_nodes(groups.likeness[0])
    blocks = np.array_split(distinct, -(-size // _AT_ONCE))
    solved = np.concatenate([_solve(groups.only(block)) for block in blocks], axis=-1)
    return Solution(*solved[..., same_as])


def _solve(groups: Groups) -> Floats:
    """The fields of the groups' Solution, stacked."""
    solved = np.empty((len(Solution._fields), *groups.price.shape))
    unsolved = np.arange(groups.price.shape[1])
    wanted = np.nan_to_num(groups.take_rate)
    intensity, sd = _with_total(wanted, intensity_of(wanted.sum(axis=0))), groups.sd
    for done in range(_ROUNDS + _TAKE_RATE_ROUNDS):
        now = _solution_at(groups, -np.expm1(-intensity.clip(1e-12, 20)), sd)
        solved[..., unsolved] = now
        found = np.where(wanted > 0, now.take_rate, 0)
        too_few = np.log((wanted + _TINY) / (found + _TINY))
        too_wide = now.price_error * (done < _ROUNDS)
        off = (abs(too_few) > _TAKE_RATE_TOLERANCE) | (abs(too_wide) > _PRICE_TOLERANCE)
        going_on = np.flatnonzero(off.any(axis=0))
        if not len(going_on):
            break
        pace = np.sqrt(np.minimum(2 - 2 * groups.likeness, 1))  # alike shoppers switch together
        pace *= 1.0 if done < 12 else 0.6  # a group that is still open may be overshooting
        growth = intensity_of(wanted.sum(axis=0)) / intensity_of(found.sum(axis=0))
        total = intensity.sum(axis=0) * growth.clip(0.3, 3)
        intensity = _with_total(intensity * np.exp(pace * too_few.clip(-1, 1)), total)
        response = elasticity_response(groups.price, Demand(now.mean, now.sd, now.relevance))
        sd = sd * np.exp(-pace * too_wide.clip(-1, 1) / response)
        sd = sd.clip(groups.sd * _SD_RANGE[0], groups.sd * _SD_RANGE[1])
        groups, unsolved = groups.only(going_on), unsolved[going_on]
        wanted, intensity, sd = wanted[:, going_on], intensity[:, going_on], sd[:, going_on]
    return solved


def intensity_of(take_rate: Floats) -> Floats:
    """−log(1 − take rate). The members' intensities alone add up to that of their group."""
    return -np.log1p(-take_rate.clip(_TINY, 1 - 1e-12))


def _with_total(amounts: Floats, total: Floats) -> Floats:
    return amounts * total / np.maximum(amounts.sum(axis=0), _TINY)


def _solution_at(groups: Groups, take_rate_alone: Floats, sd: Floats) -> Solution:
    derived = ~np.isnan(groups.take_rate)
    found = valuation_alone(groups.price, take_rate_alone, sd)
    given = groups.mean, groups.sd, groups.relevance
    demand = Demand(*(np.where(derived, *each) for each in zip(found, given, strict=True)))
    take_rates, leaving, switching = _sales(groups, demand)
    take_rates = np.maximum(take_rates, _TINY)
    elasticity = groups.price * (leaving + switching.sum(axis=1)) / take_rates

    # What a small rise in a member's price gains and loses. At the best price they are equal.
    own_margin = assumed_margin(groups.price, groups.cost)
    from_switching = switching * ((groups.price - groups.cost)[None] - own_margin[:, None])
    gained = take_rates + np.maximum(from_switching, 0).sum(axis=1)
    lost = own_margin * leaving - np.minimum(from_switching, 0).sum(axis=1)
    stated = ~np.isnan(groups.elasticity)
    wanted, actual = np.where(stated, groups.elasticity, gained), np.where(stated, elasticity, lost)
    error = np.where(derived & (groups.price > 0), np.log(wanted) - np.log(actual + _TINY), 0)
    return Solution(*demand, take_rates, elasticity, error)


def _sales(groups: Groups, demand: Demand) -> GroupSales:
    """The choices by what is sold: a shopper who wants a lower tier may buy a higher one for it."""
    likeness = Likeness(groups.likeness, groups.has_own_value)
    if groups.correlations.size:
        wants = correlated_choices(demand, groups.price, likeness, groups.correlations)
    else:
        wants = uncorrelated_choices(demand, groups.price, likeness)
    members = np.arange(len(groups.price))
    sells = groups.seller == members[:, None, None]  # by what is sold, and then what is wanted
    if sells[members, members].all():
        return wants
    switching = np.einsum("ajg,jkg->akg", sells, wants.switching)
    return GroupSales(
        (sells * wants.take_rates).sum(axis=1),
        (sells * wants.leaving).sum(axis=1),
        np.einsum("akg,bkg->abg", switching, sells) * (members[:, None] != members)[..., None],
    )
