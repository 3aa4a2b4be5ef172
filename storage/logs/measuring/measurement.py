"""Measure a price test in each currency, in its groups and over time. Warn of what spoils it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from mccm.arrays import Floats, Integers
from mccm.errors import InputError
from mccm.measuring.uplift import ERROR_RATE
from storage.columns import BLANK, Coded
from storage.logs.counting import Counts
from storage.logs.counting.rows import UNDATED
from storage.logs.measuring.cells import (
    NoTestError,
    ShopperCells,
    Takings,
    read_cells,
    takings_by_ancillary,
)
from storage.logs.measuring.claims import add_claims
from storage.logs.measuring.comparison import CONTROL, ArmComparison
from storage.logs.measuring.results import (
    FARES_NOT_COUNTED,
    ArmResult,
    CurrencyResult,
    Group,
    Look,
    Measurement,
)
from storage.logs.measuring.scope import checked_by, days_spanned, scope_notes
from storage.logs.measuring.shoppers import add_shoppers
from storage.reading.faults import listed
from storage.runs.schema import CONTROL_ARM, EXPLORING_PREFIX

_LATEST_RUNS = 30


def measure(
    counts: Counts,
    *,
    control: str = CONTROL_ARM,
    since: datetime | None = None,
    by: str | None = None,
    into: str | None = None,
    rates: Mapping[str, float] | None = None,
    with_history: bool = False,
) -> Measurement:
    """Compare every arm with `control`. Raises `NoTestError` if the log holds no such test.

    `by` splits each currency into groups. `into` adds them all up in that currency, where `rates`
    says what one unit of each other is worth. `with_history` fills in `over_time` and `by_run`.
    """
    by = by and checked_by(counts, by)
    since = since.astimezone(UTC).replace(tzinfo=None) if since and since.tzinfo else since
    if not counts.measured_days:
        raise NoTestError(f"{counts.name} has no sound day to measure.")
    if since and UNDATED in counts.measured_days:
        raise InputError(f"--since needs a time for every request, and {counts.name} lacks some.")
    add_shoppers(counts, since)
    notes = [*counts.notes, *scope_notes(counts, since)]
    add_claims(counts, notes)
    span = counts.database.execute("SELECT min(time), max(time) FROM seen").fetchall()[0]
    is_drawn = with_history and UNDATED not in counts.measured_days
    cells = read_cells(counts, control, by, span if is_drawn else None)
    if not cells.has_stated_share.all():
        notes.append("Where the log has no arm_share, arms were weighted by their counts.")
    if not counts.has_bookings:
        notes.append(FARES_NOT_COUNTED)

    parts = takings_by_ancillary(counts, cells) if by == "ancillary" else {}
    test = _Test(cells, by, parts, days_spanned(counts), with_history)
    currency = Coded.of(cells.table["currency"])
    names = currency.names.to_pylist()
    results = [
        test.result(name, np.flatnonzero(currency.codes == code)) for code, name in enumerate(names)
    ]
    results.sort(key=lambda result: (-result.shoppers, result.currency))
    overall = None
    if into:
        worth = dict(zip(names, _rates(names, into, rates or {}), strict=True))
        results.sort(key=lambda result: -_turnover(result) * worth[result.currency])
        rate = currency.spread(list(worth.values()), math.nan)
        parts_at_rates = [(result, worth[result.currency]) for result in results]
        overall = test.result(into, np.arange(len(rate)), rate, parts_at_rates)
    return Measurement(counts.name, cells.arms[0], results, notes, counts.set_aside, by, overall)


def _rates(currencies: Sequence[str], into: str, rates: Mapping[str, float]) -> list[float]:
    known = {**rates, into: 1.0}
    if missing := sorted(set(currencies) - set(known)):
        raise InputError(
            f"There is no rate for {listed(missing)}. Give what one unit is worth in {into}, as in "
            f"--rate {missing[0]}=1.17."
        )
    return [known[currency] for currency in currencies]


def _turnover(result: CurrencyResult) -> float:
    return float(np.nansum([arm.revenue * arm.shoppers for arm in result.arms]))


class _Test:
    """The comparisons of a whole log, which give the result of any of its cells."""

    def __init__(
        self,
        cells: ShopperCells,
        by: str | None,
        by_ancillary: Mapping[str, Takings],
        days: float,
        with_history: bool,
    ) -> None:
        self._cells, self._by_ancillary, self._days = cells, by_ancillary, days
        self._with_history = with_history
        self._arms = [ArmComparison(cells, name, [arm]) for arm, name in enumerate(cells.arms)]
        exploring = [
            n for n, name in enumerate(cells.arms) if n and name.startswith(EXPLORING_PREFIX)
        ]
        self._main = [each for n, each in enumerate(self._arms) if n not in CONTROL + exploring]
        self._exploring = ArmComparison(cells, "exploring", exploring) if exploring else None
        self._run = Coded.of(cells.table["run_id"])

        self._group: Coded | None = None
        currencies = cells.table["currency"]
        self._group_count = len(by_ancillary) * len(currencies.unique())
        if by and by != "ancillary":
            values = cells.table[by if by in ("context", "segment") else "attribute"]
            self._group = Coded.of(values)
            pairs = pa.table({"currency": currencies, "value": values})
            self._group_count = len(pairs.group_by(pairs.column_names).aggregate([]))

    def result(
        self,
        currency: str,
        among: Integers,
        rate: Floats | None = None,
        parts: Sequence[tuple[CurrencyResult, float]] = (),
    ) -> CurrencyResult:
        """The result of these cells, whose amounts become `currency` at their `rate`.

        If they are of several currencies, the money is that of these `parts`, each at its rate.
        """
        takings = self._cells.takings if rate is None else self._cells.takings.converted(rate)
        present = [c for n, c in enumerate(self._arms) if not n or c.is_in_arm[among].any()]
        main = [each for each in self._main if each in present]

        def whole(comparison: ArmComparison) -> ArmResult:
            return _with_money_of(parts, comparison.result(among, takings, self._days))

        arms = list(map(whole, present))
        exploring = self._exploring
        has_explored = exploring is not None and exploring.is_in_arm[among].any()

        def look(time: np.datetime64, run_id: str | None, own: Integers) -> Look:
            moment = None if np.isnat(time) else datetime.fromisoformat(f"{time}Z")
            results = [each.result(own, takings, math.nan) for each in main]
            return Look(moment, run_id, results)

        runs = self._runs(among)
        wanted = runs[-_LATEST_RUNS:] if self._with_history else []
        latest = self._latest_run(among)
        mismatches = list(filter(None, (each.mismatch(among) for each in present[1:])))
        return CurrencyResult(
            currency,
            list(self._warnings(currency, among, arms, mismatches)),
            arms,
            whole(exploring) if exploring and has_explored else None,
            look(*self._of_run(among, latest)) if latest != BLANK and len(runs) > 1 else None,
            [look(time, None, own) for time, own in self._up_to_each_look(among)],
            [look(*self._of_run(among, run)) for run in wanted if run != BLANK],
            self._groups(among, present, arms, takings, rate),
        )

    def _runs(self, among: Integers) -> list[int]:
        run = self._run.codes[among]
        return list(run[np.sort(np.unique(run, return_index=True)[1])].tolist())

    def _latest_run(self, among: Integers) -> int:
        last = self._cells.table["last_turn"].to_numpy()[among].argmax()
        return int(self._run.codes[among[last]])

    def _of_run(self, among: Integers, run: int) -> tuple[np.datetime64, str, Integers]:
        own = among[self._run.codes[among] == run]
        return self._cells.times("first_time")[own[0]], self._run.names[run].as_py(), own

    def _up_to_each_look(self, among: Integers) -> Iterator[tuple[np.datetime64, Integers]]:
        if self._cells.clock["start"] is None:
            return
        look, last = (
            self._cells.floats("look")[among].clip(1),
            self._cells.times("last_time")[among],
        )
        for each in np.unique(look):
            yield last[look <= each].max(), among[look <= each]

    def _groups(
        self,
        among: Integers,
        comparisons: Sequence[ArmComparison],
        whole: Sequence[ArmResult],
        takings: Takings,
        rate: Floats | None,
    ) -> list[Group]:
        """The groups share one error rate, so that chance seldom gives any of them a verdict."""
        parts: list[tuple[str | None, Integers, Takings]] = [
            (name, among, own if rate is None else own.converted(rate))
            for name, own in self._by_ancillary.items()
            if own.buyers[among].any() or own.revenue.earned[among].any()
        ]
        if self._group:
            ordered = among[np.argsort(self._group.codes[among], kind="stable")]
            codes, starts = np.unique(self._group.codes[ordered], return_index=True)
            values = [*self._group.names.to_pylist(), None]
            cells = zip(codes.tolist(), np.split(ordered, starts[1:]), strict=True)
            parts = [(values[code], own, takings) for code, own in cells]
        parts.sort(key=lambda part: (part[0] is None, part[0] or ""))
        error_rate = ERROR_RATE / max(self._group_count, 1)
        by_arm = [
            _adding_up([each.result(*part[1:], self._days, error_rate) for part in parts], arm)
            for each, arm in zip(comparisons, whole, strict=True)
        ]
        return [Group(part[0], list(arms)) for part, *arms in zip(parts, *by_arm, strict=True)]

    def _warnings(
        self, currency: str, among: Integers, arms: list[ArmResult], mismatches: list[str]
    ) -> Iterator[str]:
        control = arms[0]
        if mismatches:
            yield (
                f"Sample-ratio mismatch in {currency}: beside {control.arm}, "
                f"{listed(mismatches, 3)} shoppers than arm_share says. Shoppers are being lost or "
                "placed unevenly, so do not trust the uplift until you find how."
            )
        if in_two := self._cells.floats("in_two_arms")[among].sum():
            yield (
                f"Shoppers seen in two arms in {currency}: {in_two:,.0f} of "
                f"{sum(arm.shoppers for arm in arms):,}. Each counts in their first, so "
                "differences look smaller."
            )
        if not control.revenue > 0:
            why = "earned nothing" if control.shoppers else "has no shoppers"
            yield f"In {currency}, {control.arm} {why}, so no uplift can be a share of it."
        elif apart := [arm.arm for arm in arms if math.isnan(arm.revenue)]:
            yield (
                f"In {currency}, {listed(apart)} never ran in the same context on the same day as "
                f"{control.arm}, so any difference could be that of contexts or days."
            )


def _with_money_of(parts: Sequence[tuple[CurrencyResult, float]], arm: ArmResult) -> ArmResult:
    money = [
        (rate * own.extra, rate * own.extra_per_day)
        for result, rate in parts
        for own in (*result.arms, result.exploring)
        if own and own.arm == arm.arm and not math.isnan(own.extra)
    ]
    if not money:
        return arm
    extra, per_day = map(sum, zip(*money, strict=True))
    return replace(arm, extra=extra, extra_per_day=per_day)


def _adding_up(parts: list[ArmResult], whole: ArmResult) -> list[ArmResult]:
    """The parts, with money that adds up to the whole's.

    By chance, arms have a little more of one group's shoppers than of another's. What that adds to
    the whole is shared as the groups' revenue is.
    """
    takings = np.array([abs(p.total if p.has_total else p.revenue) * p.shoppers for p in parts])
    takings = np.nan_to_num(takings)
    if not takings.any():
        takings = np.array([part.shoppers or 0.0 for part in parts]) + math.ulp(1)

    def shared(amounts: list[float], total: float) -> list[float]:
        own = np.nan_to_num(amounts)
        return list((own + (total - own.sum()) * takings / takings.sum()).tolist())

    extras = shared([part.extra for part in parts], whole.extra)
    per_day = shared([part.extra_per_day for part in parts], whole.extra_per_day)
    return [
        replace(part, extra=extra, extra_per_day=daily)
        for part, extra, daily in zip(parts, extras, per_day, strict=True)
    ]
