"""One arm beside the control."""

import math
from collections.abc import Sequence

import numpy as np

from mccm.arrays import Floats, Integers
from mccm.measuring.assignment import is_mismatched
from mccm.measuring.uplift import ERROR_RATE, UNKNOWN, Moments, Sample, Uplift, uplift
from storage.logs.measuring.cells import ShopperCells, Takings
from storage.logs.measuring.results import ArmResult

CONTROL = [0]
_SAME = Uplift(0.0, 0.0, 0.0, growth=1.0)
_NO_TOTAL = Uplift(math.nan, math.nan, math.nan, math.nan)


class ArmComparison:
    """Some arms, taken as one, beside the control in the cells where both ran."""

    def __init__(self, cells: ShopperCells, name: str, arms: Sequence[int]) -> None:
        self._cells, self.name, self._is_control = cells, name, arms == CONTROL
        self.is_in_arm = cells.assignment.is_in(arms)
        self._weight = cells.assignment.weights(arms, beside=CONTROL)
        self._control_weight = cells.assignment.weights(CONTROL, beside=arms)
        self._shoppers = cells.takings.revenue.shoppers
        self._bookers, self._expected, self._expected_of_control = map(
            cells.floats, ("bookers", "expected", "expected_of_control")
        )

    def result(
        self, among: Integers, takings: Takings, days: float, error_rate: float = ERROR_RATE
    ) -> ArmResult:
        """The arm's figures in the cells `among`, whose shoppers came over so many `days`."""
        own, others = (among[weight[among] > 0] for weight in (self._weight, self._control_weight))

        def compared(sums: Moments) -> tuple[Sample, Uplift, float]:
            arm = Sample(sums.take(own), self._weight[own])
            if self._is_control:
                return arm, _SAME, 0.0
            control = Sample(sums.take(others), self._control_weight[others])
            return arm, uplift(arm, control, error_rate), arm.mean - control.mean

        arm, found, gain = compared(takings.revenue)
        total, in_all, growth = math.nan, _NO_TOTAL, found.growth
        if takings.total:
            sample, in_all, gain = compared(takings.total)
            total, growth = sample.mean, (found if in_all is UNKNOWN else in_all).growth
        everyone = self._shoppers[among].sum()
        is_whole = takings.buyers is self._cells.takings.buyers
        return ArmResult(
            self.name,
            shoppers=int(self._shoppers[among][self.is_in_arm[among]].sum()),
            revenue=arm.mean,
            uplift=found.estimate,
            low=found.low,
            high=found.high,
            conversion=arm.per_shopper(takings.buyers[own]),
            claimed_uplift=self._claim(own) if is_whole and not self._is_control else math.nan,
            shoppers_needed=_roughly((growth - 1) * everyone),
            extra=float(gain * self._shoppers[own].sum()),
            extra_per_day=float(gain * everyone / days),
            days_needed=0 if growth == 1 else _roughly((growth - 1) * days),
            booking_rate=arm.per_shopper(self._bookers[own]) if takings.total else math.nan,
            total=total,
            total_uplift=in_all.estimate,
            total_low=in_all.low,
            total_high=in_all.high,
        )

    def mismatch(self, among: Integers) -> str | None:
        """Say how far the arm's count is from its stated share, or None if chance explains it."""
        stated = among[self._cells.has_stated_share[among]]
        shoppers, weight, control = (
            each[stated] for each in (self._shoppers, self._weight, self._control_weight)
        )
        if not control.any() or not is_mismatched(shoppers, weight, control):
            return None
        ratio = (shoppers * weight).sum() / (shoppers * control).sum()
        return f"{self.name} has {abs(ratio - 1):.0%} {'more' if ratio > 1 else 'fewer'}"

    def _claim(self, own: Integers) -> float:
        """The uplift that the runs expected, from those of these shoppers whose run is kept."""
        own = own[~np.isnan(self._expected[own] + self._expected_of_control[own])]
        weight: Floats = self._weight[own] * self._shoppers[own]
        base = (weight * self._expected_of_control[own]).sum()
        return float((weight * self._expected[own]).sum() / base - 1) if base > 0 else math.nan


def _roughly(count: float) -> int | None:
    """A count to two significant digits."""
    return math.ceil(float(f"{count:.2g}")) if math.isfinite(count) else None
