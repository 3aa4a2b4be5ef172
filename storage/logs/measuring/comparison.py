"""Set each arm beside the control, and warn of what would spoil the comparison."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from mccm.arrays import Flags, Integers, factorise
from mccm.measuring.assignment import is_mismatched
from mccm.measuring.uplift import Sample, Uplift, uplift, weighted_mean
from storage.columns import BLANK
from storage.logs.counting import LoggedPages, mistyped
from storage.logs.measuring.results import ArmResult, CurrencyResult, Look, Measurement
from storage.logs.measuring.shoppers import Shoppers, shoppers_by_currency
from storage.reading.faults import listed
from storage.runs.schema import CONTROL_ARM, EXPLORING_PREFIX

_CONTROL = [0]
_LOOKS = 40
_LATEST_RUNS = 30


def measure(
    pages: LoggedPages,
    home: Path,
    *,
    control: str = CONTROL_ARM,
    currency: str | None = None,
    since: datetime | None = None,
    with_history: bool = False,
) -> Measurement:
    """Compare every arm with `control`. Raises `NoTestError` if the log holds no such test.

    `home` gives the costs and the model's claims, and need not exist. `with_history` fills in
    each currency's `over_time` and `by_run`.
    """
    notes = list(pages.notices)
    by_currency = shoppers_by_currency(pages, home, control, currency, since, notes)
    by_currency.sort(key=lambda shoppers: (-len(shoppers.revenue), shoppers.currency))
    if not all(shoppers.has_stated_share.all() for shoppers in by_currency):
        notes.append("Where the log has no arm_share, arms were weighted by their counts.")
    warnings = list(filter(None, [pages.unmatched_purchases, _mistyped_sales(pages)]))
    results = [_result(shoppers, warnings, with_history) for shoppers in by_currency]
    return Measurement(pages.name, by_currency[0].arms[0], results, notes)


class _Comparison:
    """Some arms, taken as one, beside the control in the cells where both ran."""

    def __init__(self, shoppers: Shoppers, name: str, arms: Sequence[int]) -> None:
        self._shoppers, self.name, self._arms = shoppers, name, arms
        self._is_in_arm = shoppers.assignment.is_in(arms)
        self._weight = shoppers.assignment.weights(arms, beside=_CONTROL)
        self._control_weight = shoppers.assignment.weights(_CONTROL, beside=arms)

    def result(self, among: Flags) -> ArmResult:
        """The arm's figures, counting only the shoppers that `among` flags."""
        shoppers = self._shoppers
        own = np.flatnonzero(among & (self._weight > 0))
        control = np.flatnonzero(among & (self._control_weight > 0))
        sample = Sample(shoppers.revenue[own], self._weight[own])
        if self._arms == _CONTROL:
            found, claim = Uplift(0.0, 0.0, 0.0, growth=1.0), math.nan
        else:
            found = uplift(sample, Sample(shoppers.revenue[control], self._control_weight[control]))
            claim = self._claim(own)
        return ArmResult(
            self.name,
            int(np.count_nonzero(among & self._is_in_arm)),
            sample.mean,
            found.estimate,
            found.low,
            found.high,
            weighted_mean(shoppers.has_bought[own], sample.weight),
            claim,
            _roughly((found.growth - 1) * np.count_nonzero(among)),
        )

    def mismatch(self) -> str | None:
        """Say how far the arm's count is from its stated share, or None if chance explains it."""
        stated = self._shoppers.has_stated_share
        weight, control_weight = self._weight[stated], self._control_weight[stated]
        if not control_weight.any() or not is_mismatched(weight, control_weight):
            return None
        ratio = weight.sum() / control_weight.sum()
        return f"{self.name} has {abs(ratio - 1):.0%} {'more' if ratio > 1 else 'fewer'}"

    def _claim(self, own: Integers) -> float:
        """The uplift that the runs expected, from those of these shoppers whose run is kept."""
        shoppers = self._shoppers
        price_list = shoppers.price_list[own]
        expected = shoppers.expected[price_list, shoppers.assignment.arm[own]]
        control = shoppers.expected[price_list, _CONTROL[0]]
        is_known = ~np.isnan(expected + control)
        weight = self._weight[own][is_known]
        base = weighted_mean(control[is_known], weight)
        return weighted_mean(expected[is_known], weight) / base - 1 if base > 0 else math.nan


def _result(shoppers: Shoppers, log_warnings: list[str], with_history: bool) -> CurrencyResult:
    everyone = np.ones(len(shoppers.revenue), bool)
    present = sorted({*_CONTROL, *factorise(shoppers.assignment.arm)[0].tolist()})
    exploring = [a for a in present[1:] if shoppers.arms[a].startswith(EXPLORING_PREFIX)]
    arms, mismatches, main = [], [], []
    for arm in present:
        comparison = _Comparison(shoppers, shoppers.arms[arm], [arm])
        arms.append(comparison.result(everyone))
        mismatches.append(comparison.mismatch())
        if arm not in (*_CONTROL, *exploring):
            main.append(comparison)
    return CurrencyResult(
        shoppers.currency,
        [*_warnings(shoppers, arms, list(filter(None, mismatches))), *log_warnings],
        arms,
        _Comparison(shoppers, "exploring", exploring).result(everyone) if exploring else None,
        _latest_run(shoppers, main),
        list(_over_time(shoppers, main)) if with_history else [],
        list(_by_run(shoppers, main)) if with_history else [],
    )


def _warnings(shoppers: Shoppers, arms: list[ArmResult], mismatches: list[str]) -> Iterator[str]:
    control = arms[0]
    if mismatches:
        yield (
            f"Sample-ratio mismatch in {shoppers.currency}: beside {control.arm}, "
            f"{listed(mismatches, 3)} shoppers than arm_share says. Shoppers are being lost or "
            "placed unevenly, so do not trust the uplift until you find how."
        )
    if in_two := np.count_nonzero(shoppers.is_in_two_arms):
        yield (
            f"Shoppers seen in two arms in {shoppers.currency}: {in_two:,} of "
            f"{len(shoppers.revenue):,}. Each counts in their first, so differences look smaller."
        )
    if not control.revenue > 0:
        why = "earned nothing" if control.shoppers else "has no shoppers"
        yield f"In {shoppers.currency}, {control.arm} {why}, so no uplift can be a share of it."
    elif apart := [arm.arm for arm in arms if math.isnan(arm.revenue)]:
        yield (
            f"In {shoppers.currency}, {listed(apart)} never ran in the same context on the same "
            f"day as {control.arm}, so any difference could be that of contexts or days."
        )


def _mistyped_sales(pages: LoggedPages) -> str:
    """A warning about sales at prices that look mistyped, or empty text.

    They still count: with no model, a large sale cannot be told from a slip.
    """
    sold = mistyped.mistyped_rows(pages, pages.is_chosen)
    return f"{mistyped.describe(pages, sold)} It counts as it is written." if len(sold) else ""


def _over_time(shoppers: Shoppers, main: list[_Comparison]) -> Iterator[Look]:
    time = shoppers.time
    if np.isnat(time).any() or time[0] == time[-1]:
        return
    evenly = time[0] + (time[-1] - time[0]) * np.arange(1, _LOOKS + 1) // _LOOKS
    for end in np.unique(time[np.searchsorted(time, evenly, side="right") - 1]):
        yield Look(_utc(end), None, [comparison.result(time <= end) for comparison in main])


def _by_run(shoppers: Shoppers, main: list[_Comparison]) -> Iterator[Look]:
    run = shoppers.run.codes
    in_order = run[np.sort(np.unique(run, return_index=True)[1])]
    for code in in_order[in_order != BLANK][-_LATEST_RUNS:]:
        yield _one_run(shoppers, main, code)


def _latest_run(shoppers: Shoppers, main: list[_Comparison]) -> Look | None:
    run = shoppers.run.codes
    return None if run[-1] == BLANK or (run == run[-1]).all() else _one_run(shoppers, main, run[-1])


def _one_run(shoppers: Shoppers, main: list[_Comparison], code: int) -> Look:
    is_own = shoppers.run.codes == code
    results = [comparison.result(is_own) for comparison in main]
    return Look(_utc(shoppers.time[is_own][0]), shoppers.run.names[code].as_py(), results)


def _utc(time: np.datetime64) -> datetime | None:
    moment = time.item()
    return moment.replace(tzinfo=UTC) if isinstance(moment, datetime) else None


def _roughly(count: float) -> int | None:
    """A count to two significant digits."""
    return math.ceil(float(f"{count:.2g}")) if math.isfinite(count) else None
