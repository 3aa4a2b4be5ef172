"""Prices and sales that stand too far from the rest of a log to be believed.

Shoppers change from day to day, and a price test is there to find pages that sell less. So every
test here is for a change both far larger than theirs and far beyond chance.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, gammaincc

from mccm.arrays import Flags, Floats, Integers, factorise

PRICE_STEP = 1.1
"""Prices are counted in bins this far apart."""

GAP, GAP_AMONG_FEW, ENOUGH_PRICES = 3, 8, 20
RARE_SHARE, RARE_VIEWS = 0.005, 3

VANISHED, DAY_CHANGE, PART_CHANGE, ARM_FALL = 0.1, 1.8, 2.5, 4
"""Sales are odd below the first share of the usual, or beyond one of the factors."""

ORDINARY_CHANGE = 1.3
"""Chance is measured from this factor, which a weekend or a new price may bring."""

FALSE_ALARM = 1e-5
"""The most chance that one test finds a sound day odd, in all its groups together."""

NEIGHBOURS = 15
NEVER_SOLD = 50
"""A group that has sold nothing at all is odd once the others would have sold so many."""

_SHORTEST_GAP = np.timedelta64(30, "m")
_GAP_BY_CHANCE = 1e-9


def price_clusters(group: Integers, price: Floats, views: Floats) -> Integers:
    """Number the runs of a group's prices with no wide gap. Both must be in rising order."""
    gap = np.where(np.bincount(group, views)[group] < ENOUGH_PRICES, GAP_AMONG_FEW, GAP)
    is_apart = price > gap * np.append(0, price[:-1])
    return np.cumsum(is_apart | (np.diff(group, prepend=-1) != 0)) - 1


def is_mistyped(group: Integers, cluster: Integers, views: Floats, sold: Floats) -> Flags:
    """Whether a wide gap parts each price from nearly all the rest of its group.

    Many prices that everybody paid are no slips: the log gives what was spent.
    """
    size, own = np.bincount(group, views)[group], np.bincount(cluster, views)[cluster]
    largest = np.zeros(group.max(initial=0) + 1)
    np.maximum.at(largest, group, own)
    most = np.clip(size // 10, 1, np.maximum(RARE_VIEWS, RARE_SHARE * size))
    is_spending = (own > RARE_VIEWS) & (np.bincount(cluster, sold)[cluster] == own)
    return np.asarray((size - largest[group] <= most) & (own < largest[group]) & ~is_spending)


def gaps_in_sales(
    time: NDArray[np.datetime64], has_bought: Flags
) -> Iterator[tuple[np.datetime64, np.datetime64]]:
    """The first and last time of each run of visits that is too long to have no buyer by chance."""
    every, buyers = np.sort(time), np.sort(time[has_bought])
    if not len(buyers):
        return
    starts = np.append(0, np.searchsorted(every, buyers, side="right"))
    ends = np.append(np.searchsorted(every, buyers, side="left"), len(every))
    # Were the buyers spread at random, this bounds the chance that any gap is so long.
    chance = len(starts) * (1 - (ends - starts).clip(0) / len(every)) ** len(buyers)
    for gap in np.flatnonzero(chance < _GAP_BY_CHANCE):
        first, last = every[starts[gap]], every[ends[gap] - 1]
        if gap in (0, len(buyers)) or last - first >= _SHORTEST_GAP:
            yield first, last


class Traffic(NamedTuple):
    """Cells of visits. Those of one `audience`, such as a context's segment, should buy alike.

    `squares` sums the square of each visit's number of sales. A cell that is not `usual` is judged,
    and is no standard for others.
    """

    day: Integers
    audience: Integers
    visits: Floats
    sales: Floats
    squares: Floats
    is_usual: Flags


class Oddity(NamedTuple):
    """A group of one grouping, whose `sales` on a day were not the `usual`."""

    grouping: int
    group: int
    day: int
    sales: float
    usual: float


WHOLE, ARMS = 0, 1
"""The numbers of the first two groupings. Those of the parts of the network follow."""


def odd_sales(traffic: Traffic, arm: Integers, parts: Sequence[Integers]) -> list[Oddity]:
    """Where sales vanish, fall or jump while visits do not.

    Each of `parts` numbers the cells' groups, such as their channels, from the widest on. An odd
    part loses its own cells of that day, and an odd arm the whole day. What is lost is no longer
    judged, so a channel that vanishes is not also blamed on its routes or on the day.
    """
    groupings = [np.zeros_like(arm), arm, *parts]
    of_parts = range(ARMS + 1, len(groupings))
    tests = [(number, None) for number in (WHOLE, *of_parts, ARMS)]
    changes = [(WHOLE, (DAY_CHANGE, DAY_CHANGE)), (ARMS, (ARM_FALL, PART_CHANGE))]
    changes += [(number, (PART_CHANGE, PART_CHANGE)) for number in of_parts]
    found, is_left = [], np.ones(len(arm), bool)
    days, day = factorise(traffic.day)
    for number, factors in (*tests, *changes):
        group = groupings[number]
        is_odd, sales, usual = _test(traffic, is_left, days, day, group, factors, number == WHOLE)
        for d, g in np.argwhere(is_odd).tolist():
            found.append(Oddity(number, g, int(days[d]), sales[d, g], usual[d, g]))
        is_left &= ~(
            is_odd[day, group] if number in of_parts else np.isin(day, np.nonzero(is_odd)[0])
        )
    return found


def _test(
    traffic: Traffic,
    among: Flags,
    days: Integers,
    day: Integers,
    group: Integers,
    factors: tuple[float, float] | None,
    is_whole: bool,
) -> tuple[Flags, Floats, Floats]:
    """By day and group: whether sales are odd, what they were, and what is usual.

    With no `factors`, for a fall and for a jump, it looks for sales that have vanished.
    """
    shape = len(days), int(group.max()) + 1

    def table(values: Floats) -> Floats:
        return _sum_by(day * shape[1] + group, values * among, shape[0] * shape[1]).reshape(shape)

    standard = among & traffic.is_usual
    visits, sold = (
        _sum_by(traffic.audience, each * standard) for each in (traffic.visits, traffic.sales)
    )
    expected = traffic.visits * _ratio(sold, visits)[traffic.audience]
    sales, due, weight = table(traffic.sales), table(expected), table(expected * standard)
    # Baskets make sales vary more than a Poisson count does, by this factor at most.
    spread = max(traffic.squares.sum() / max(traffic.sales.sum(), 1), 1)
    chance = FALSE_ALARM / shape[1]

    if factors is None:
        usual = due * _ratio(table(traffic.sales * standard).sum(axis=0), weight.sum(axis=0))
        is_odd = (sales < VANISHED * usual) & _is_too_few(sales, usual, spread, chance)
        as_others = table(traffic.visits) * sold.sum() / max(visits.sum(), 1)
        never = (sales.sum(axis=0) == 0) & (as_others.sum(axis=0) >= NEVER_SOLD)
        return is_odd | (never & (as_others > 0)), sales, np.where(never, as_others, usual)

    if not is_whole:
        day_level = _ratio(sales.sum(axis=1), due.sum(axis=1))[:, None]
        due, weight = due * day_level, weight * day_level
    median, mean = _among_neighbours(_ratio(sales, due), weight, days)
    low, high = due * median, due * np.maximum(median, mean)
    has_fallen = (sales * factors[0] < low) & _is_too_few(sales, low, spread, chance)
    by_chance = gammainc(np.maximum(sales / spread, 1), ORDINARY_CHANGE * (high / spread + 1))
    has_jumped = (sales > factors[1] * high) & (by_chance < chance)
    return has_fallen | has_jumped, sales, np.where(has_fallen, low, high)


def _is_too_few(sales: Floats, usual: Floats, spread: float, chance: float) -> Flags:
    return np.asarray(gammaincc(sales / spread + 1, usual / spread / ORDINARY_CHANGE) < chance)


def _among_neighbours(level: Floats, weight: Floats, days: Integers) -> tuple[Floats, Floats]:
    """The median level of the days nearest to each, and the mean of those but itself.

    Days count by their weight, up to that of a usual one. Both are NaN with fewer than three.
    """
    median, mean = np.full((2, *level.shape), np.nan)
    for own in range(len(days)):
        near = np.argsort(np.abs(days - days[own]), kind="stable")[:NEIGHBOURS]
        weights = np.minimum(weight[near], np.quantile(weight[near], 0.75, axis=0, method="lower"))
        order = np.argsort(level[near], axis=0, kind="stable")
        running = np.take_along_axis(weights, order, axis=0).cumsum(axis=0)
        middle = (running < running[-1] / 2).sum(axis=0, keepdims=True)
        is_known = (running[-1] > 0) & (running[-1] >= 2.5 * weights.max(axis=0))
        ordered = np.take_along_axis(level[near], order, axis=0)
        median[own, is_known] = np.take_along_axis(ordered, middle, axis=0)[0, is_known]
        others = near[1:]
        mean[own] = _ratio((level * weight)[others].sum(axis=0), weight[others].sum(axis=0))
    return median, mean


def _sum_by(key: Integers, values: Floats, keys: int = 0) -> Floats:
    return np.bincount(key, values, keys).astype(float)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
