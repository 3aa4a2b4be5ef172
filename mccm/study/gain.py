"""The one figure that a study, a report and a night's summary all lead with."""

from dataclasses import dataclass
from typing import Literal

Baseline = Literal["today", "a_la_carte"]

NEGLIGIBLE = 1e-9
"""An amount below this is no base for a percentage."""

NOBODY = 0.001
"""An offer that a smaller share of shoppers buy sells to nobody."""


@dataclass(frozen=True)
class Gain:
    """Revenue per shopper against a baseline: today's prices if known, and otherwise à la carte.

    The baseline is what a run publishes as `current_revenue` or as `full_menu_revenue`.
    """

    over: Baseline
    revenue: float
    baseline: float
    uplift: float | None


def gain(over: Baseline, revenue: float, baseline: float) -> Gain:
    """A `Gain`, with its uplift worked out."""
    return Gain(over, revenue, baseline, uplift(revenue, baseline))


def published_gain(revenue: float, current_revenue: float | None, full_menu_revenue: float) -> Gain:
    """The gain of a set that has these published figures."""
    if current_revenue is None:
        return gain("a_la_carte", revenue, full_menu_revenue)
    return gain("today", revenue, current_revenue)


def uplift(amount: float, baseline: float) -> float | None:
    """The gain over `baseline` as a share of it; None where the baseline is nothing."""
    return amount / baseline - 1 if baseline > NEGLIGIBLE else None
