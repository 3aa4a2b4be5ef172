"""The result of measuring. `mccm measure --json` prints it as it is."""

import math
from dataclasses import dataclass
from datetime import datetime

from storage.logs.counting import SetAside
from storage.runs.schema import BEST_ARM, EXPLORING_PREFIX

FARES_NOT_COUNTED = "Fares are not counted. To see whether a page loses bookings, give --bookings."


@dataclass(frozen=True)
class ArmResult:
    """`revenue` is per shopper and net of cost and tax. The uplifts are shares of the control's.

    With bookings, the verdict, the money and what a verdict needs are those of the `total`. A
    figure that cannot be known is NaN, and an end of an interval that is not bounded infinite.
    """

    arm: str
    shoppers: int
    revenue: float
    uplift: float
    low: float
    high: float
    conversion: float
    claimed_uplift: float
    """What the model expected of the same shoppers."""
    shoppers_needed: int | None
    """How many more in all arms would bring a verdict, if the uplift stays. None if none would."""
    extra: float
    """What its shoppers have brought in beyond what the control would have."""
    extra_per_day: float
    """The same for a day on which every shopper of the test saw it."""
    days_needed: int | None
    booking_rate: float
    total: float
    """Revenue and fare margin per shopper."""
    total_uplift: float
    total_low: float
    total_high: float

    @property
    def has_total(self) -> bool:
        return not math.isnan(self.total_uplift)

    @property
    def leading(self) -> tuple[float, float, float]:
        """The uplift that decides the verdict, and the ends of its interval."""
        if self.has_total:
            return self.total_uplift, self.total_low, self.total_high
        return self.uplift, self.low, self.high

    @property
    def has_uplift(self) -> bool:
        return not math.isnan(self.leading[0])

    @property
    def has_claim(self) -> bool:
        return not math.isnan(self.claimed_uplift)

    @property
    def wins(self) -> bool:
        return self.leading[1] > 0

    @property
    def loses(self) -> bool:
        return self.leading[2] < 0

    @property
    def has_verdict(self) -> bool:
        return self.wins or self.loses

    @property
    def is_exploring(self) -> bool:
        return self.arm.startswith(EXPLORING_PREFIX)


@dataclass(frozen=True)
class Look:
    """The main arms, on the shoppers first seen up to `time`, or only those under one run."""

    time: datetime | None
    run_id: str | None
    arms: list[ArmResult]


@dataclass(frozen=True)
class Group:
    """One part of a currency, such as a route. `value` is None for shoppers who have none."""

    value: str | None
    arms: list[ArmResult]


@dataclass(frozen=True)
class CurrencyResult:
    """`arms` starts with the control. `exploring` is all the exploring pages taken as one arm.

    `latest_run` is for the run that quoted the last shopper, if the log has several.
    """

    currency: str
    warnings: list[str]
    arms: list[ArmResult]
    exploring: ArmResult | None
    latest_run: Look | None
    over_time: list[Look]
    by_run: list[Look]
    groups: list[Group]

    @property
    def shoppers(self) -> int:
        return sum(arm.shoppers for arm in self.arms)

    @property
    def main_arms(self) -> list[ArmResult]:
        """The arms that the test is about: all but the control and the exploring pages."""
        return [arm for arm in self.arms[1:] if not arm.is_exploring]

    def in_latest_run(self, arm: ArmResult) -> ArmResult | None:
        """A main arm's figures in the latest run alone, if it could be compared there."""
        arms = self.latest_run.arms if self.latest_run else []
        return next((own for own in arms if own.arm == arm.arm and own.has_uplift), None)

    def is_losing(self, arm: ArmResult) -> bool:
        """Whether a main arm earns less than the control, with confidence.

        A verdict on the latest run comes first, so that earlier runs hide neither a new loss nor
        its cure.
        """
        latest = self.in_latest_run(arm)
        return latest.loses if latest and latest.has_verdict else arm.loses


@dataclass(frozen=True)
class Measurement:
    """The results of a price test, with the largest currency first.

    `notes` say what was assumed. `by` names what the groups differ in, and `overall` is all the
    currencies as one.
    """

    log: str
    control: str
    currencies: list[CurrencyResult]
    notes: list[str]
    set_aside: list[SetAside]
    by: str | None
    overall: CurrencyResult | None

    @property
    def results(self) -> list[CurrencyResult]:
        """The overall result, unless it is that of the one currency, and then each currency."""
        if self.overall is None or [self.overall.currency] == [r.currency for r in self.currencies]:
            return self.currencies
        return [self.overall, *self.currencies]

    @property
    def warnings(self) -> list[str]:
        """Every currency's warnings, with those about the whole log only once."""
        return list(dict.fromkeys(text for result in self.currencies for text in result.warnings))

    @property
    def losing(self) -> list[CurrencyResult]:
        """The currencies in which the best page earns less than the control, with confidence."""
        return [
            result
            for result in self.currencies
            if any(arm.arm == BEST_ARM and result.is_losing(arm) for arm in result.main_arms)
        ]
