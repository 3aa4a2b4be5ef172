"""The uplift of one arm over another, with an interval that holds however often one looks.

Each arm's revenue is a weighted mean m with variance v. The interval holds every ratio r for which

    |m_arm − r·m_control| ≤ b(n) · √(v_arm + r²·v_control)

which is Fieller's interval for a ratio. In place of 1.96, b(n) is the boundary of an asymptotic
confidence sequence after n shoppers (Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas, 2024,
"Time-uniform central limit theory and asymptotic confidence sequences").
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mccm.arrays import Floats, Integers

ERROR_RATE = 0.05
"""The chance that an interval misses the true uplift at any look, however many there are."""

TIGHTEST_AT = 10_000
"""The number of shoppers at which the boundary is lowest: 3.0, against 3.6 at 100 times as many."""

UNSEEN_PURCHASES = 2
"""An arm that missed its rare large purchases looks both poorer and steadier than it is. So each
arm's variance is raised as if it had this many more."""

MOST_SHOPPERS = 10**10


class Moments(NamedTuple):
    """For each cell of shoppers: their number, and sums over what each of them earned."""

    shoppers: Floats
    earned: Floats
    squares: Floats
    cubes: Floats  # without their signs
    losses: Floats  # how many earned less than nothing

    @classmethod
    def of(cls, earned: Floats) -> "Moments":
        """A cell for each shopper."""
        return cls(np.ones(len(earned)), earned, earned**2, np.abs(earned) ** 3, 1.0 * (earned < 0))

    def take(self, cells: Integers) -> "Moments":
        return Moments(*(each[cells] for each in self))

    def converted(self, rate: Floats) -> "Moments":
        """The same in another currency."""
        earned, squares, cubes = (self[power] * rate**power for power in (1, 2, 3))
        return self._replace(earned=earned, squares=squares, cubes=cubes)


@dataclass(frozen=True)
class Sample:
    """An arm's cells, and for each one over its shoppers' chance of being in the arm."""

    sums: Moments
    weight: Floats

    def total(self, values: Floats, power: int = 1) -> float:
        """The sum over the cells of a value times this power of the weight."""
        # `@` would start BLAS threads, which on a busy machine cost far more than the sum does.
        return float(np.einsum("i,i", values, self.weight**power))

    def per_shopper(self, values: Floats) -> float:
        """The weighted mean of something that each cell has summed, or NaN with no shoppers."""
        return self.total(values) / self.stands_for if self.stands_for else math.nan

    @cached_property
    def stands_for(self) -> float:
        """The shoppers of all arms that its own stand for."""
        return self.total(self.sums.shoppers)

    @cached_property
    def mean(self) -> float:
        return self.per_shopper(self.sums.earned)

    @property
    def effective_size(self) -> float:
        """How many shoppers of equal weight would tell as much."""
        return self.stands_for**2 / self.total(self.sums.shoppers, 2)


@dataclass(frozen=True)
class Uplift:
    """Shares of the control's revenue. An end is infinite while that revenue could be zero.

    `growth` is how many times its size the test must reach for the interval to leave out zero, if
    the estimate stays as it is. It is 1 once the interval does, and infinite if it never would.
    """

    estimate: float
    low: float
    high: float
    growth: float


UNKNOWN = Uplift(math.nan, -math.inf, math.inf, math.inf)


def uplift(arm: Sample, control: Sample, error_rate: float = ERROR_RATE) -> Uplift:
    """The arm's uplift over the control, with its interval.

    It is UNKNOWN if either has no shoppers, or the control earned nothing to take a share of.
    """
    if not arm.stands_for or not control.mean > 0:
        return UNKNOWN
    both = Moments(
        *(own.sum() + other.sum() for own, other in zip(arm.sums, control.sums, strict=True))
    )
    large = float(both.cubes / both.squares)  # the purchases that make up most of the variance
    variances = _variance(arm, large), _variance(control, large)
    size = 4 / (1 / arm.effective_size + 1 / control.effective_size)
    room = boundary(size, error_rate) ** 2
    low, high = _ratios(arm.mean, control.mean, *(room * variance for variance in variances))
    low = low if both.losses else max(low, 0)
    score = abs(arm.mean - control.mean) / math.sqrt(sum(variances))
    return Uplift(arm.mean / control.mean - 1, low - 1, high - 1, _growth(score, size, error_rate))


def boundary(size: float, error_rate: float = ERROR_RATE) -> float:
    """The standard errors that a mean may stray after `size` shoppers, at every look together."""
    surprise = -2 * math.log(error_rate)
    information = size / TIGHTEST_AT * (surprise + math.log(surprise + 1))
    return math.sqrt((1 + 1 / information) * (surprise + math.log(1 + information)))


def _variance(sample: Sample, large_purchase: float) -> float:
    """The variance of the sample's mean."""
    sums, mean = sample.sums, sample.mean
    seen = sample.total(sums.squares - 2 * mean * sums.earned + mean**2 * sums.shoppers, 2)
    heavy_weight = sample.total(sums.shoppers, 3) / sample.total(sums.shoppers, 2)
    unseen = UNSEEN_PURCHASES * (heavy_weight * large_purchase) ** 2
    return (max(seen, 0) + unseen) / sample.stands_for**2


def _ratios(arm: float, control: float, arm_room: float, room: float) -> tuple[float, float]:
    """The r around arm/control with (arm − r·control)² ≤ arm_room + r²·room."""
    constant, spread = arm**2 - arm_room, arm**2 * room + arm_room * (control**2 - room)
    if spread <= 0:
        return -math.inf, math.inf
    # Written so, the roots stay finite as the control's revenue ceases to be surely positive.
    pivot = arm * control + math.copysign(math.sqrt(spread), arm)
    far = pivot / (control**2 - room) if control**2 > room else math.copysign(math.inf, arm)
    near = constant / pivot
    return min(near, far), max(near, far)


def _growth(score: float, size: float, error_rate: float) -> float:
    """The factor g at which score·√g reaches the boundary, found by bisecting its logarithm."""

    def is_enough(growth: float) -> bool:
        return score * math.sqrt(growth) > boundary(size * growth, error_rate)

    low, high = 1.0, MOST_SHOPPERS / size
    if is_enough(low) or not is_enough(high):
        return 1.0 if is_enough(low) else math.inf
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
