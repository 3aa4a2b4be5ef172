"""A measured price test in words, for the terminal, the page and the night's summary."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from flows.terminal import counted, percent, print_table, say
from storage.logs.measuring import ArmResult, CurrencyResult, Measurement
from storage.logs.measuring.results import FARES_NOT_COUNTED

_LONGEST_WAIT = 3650


class TextTable(NamedTuple):
    """Cells as text. The first `names` columns hold names, and the others figures."""

    headings: list[str]
    rows: list[list[str]]
    names: int = 1


def verdicts(measurement: Measurement) -> list[str]:
    """A few sentences for each main arm: in all currencies as one, and in each from the largest."""
    lines = [
        f"{title(measurement, result)}: {_verdict(result, arm, measurement.control)}"
        for result in measurement.results
        for arm in result.main_arms
    ]
    return lines + [text for text in measurement.notes if text == FARES_NOT_COUNTED]


def title(measurement: Measurement, result: CurrencyResult) -> str:
    is_overall = result is measurement.overall
    return f"All currencies in {result.currency}" if is_overall else result.currency


def headline(measurement: Measurement) -> str:
    """The finding in all currencies as one, or else in the largest, and any loss in another."""
    result, control = measurement.results[0], measurement.control
    if not result.main_arms:
        return f"The log has only exploring pages to compare with {control}"
    arm, is_overall = result.main_arms[0], result is measurement.overall
    where = "all currencies" if is_overall else result.currency
    text = f"In {where}, {_finding(arm, control)}"
    latest = result.in_latest_run(arm)
    if latest and result.is_losing(arm) != arm.loses:
        text = f"In {where}, {_finding(latest, control)} in the latest run"
    elif arm.has_verdict:
        text += f": {money(arm.extra)} {result.currency} so far"
    others = [each.currency for each in measurement.losing if each is not result]
    return f"{text}. It loses in {', '.join(others)}" if others else text


def _verdict(result: CurrencyResult, arm: ArmResult, control: str) -> str:
    if not arm.has_uplift:
        return f"{arm.arm} cannot be compared with {control} yet."
    uplift, *ends = arm.leading
    per_day = f", or {money(arm.extra_per_day)} a day at full rollout"
    sentences = [f"{money(arm.extra)} so far{per_day if math.isfinite(arm.extra_per_day) else ''}."]
    so_far = "" if arm.has_verdict else f": {percent(uplift)}"
    sentences.append(f"{_finding(arm, control)}{so_far} (95% interval {interval(*ends)}).")
    if not arm.has_verdict:
        sentences.append(outlook(arm))
    if arm.has_total:
        sentences.append(
            f"Ancillaries alone: {percent(arm.uplift)}. Bookings: {_share(arm.booking_rate)} of "
            f"shoppers, against {_share(result.arms[0].booking_rate)}."
        )
    if latest := result.in_latest_run(arm):
        uplift, *ends = latest.leading
        sentences.append(f"The latest run alone: {percent(uplift)} ({interval(*ends)}).")
    return " ".join(sentences)


def _finding(arm: ArmResult, control: str) -> str:
    """The verdict without its interval."""
    fares = " with fares counted" if arm.has_total else ""
    if not arm.has_verdict:
        return f"{arm.arm} cannot yet be told from {control}{fares}"
    size = percent(abs(arm.leading[0]), signed=False)
    return f"{arm.arm} earns {size} {'more' if arm.wins else 'less'} than {control}{fares}"


def outlook(arm: ArmResult) -> str:
    """What a verdict still needs."""
    if arm.shoppers_needed is None or (arm.days_needed or 0) > _LONGEST_WAIT:
        return "An uplift that small would take too long to confirm."
    shoppers = counted(arm.shoppers_needed, "more shopper")
    days = f"{counted(arm.days_needed, 'more day')}, or " if arm.days_needed else ""
    return f"At that uplift, a verdict needs about {days}{shoppers}."


def money(amount: float) -> str:
    """A gain or a loss, with cents only where it is small."""
    return f"{amount:+z,.{0 if abs(amount) >= 10 else 2}f}" if math.isfinite(amount) else ""


def interval(low: float, high: float) -> str:
    if math.isinf(high):
        return f"{percent(low)} or more" if low > -1 else "unbounded"
    if math.isinf(low):
        return f"{percent(high)} or less"
    return f"{_end(low)} to {_end(high)}"


def _end(share: float) -> str:
    """An end of an interval. Near zero it keeps its sign, on which the verdict rests."""
    return f"{share:+.2%}" if abs(share) < 0.0005 else percent(share)


def _share(share: float) -> str:
    return percent(share, signed=False, missing="")


def _amount(amount: float) -> str:
    return "" if math.isnan(amount) else f"{amount:,.{4 if abs(amount) < 2 else 2}f}"


def _interval_cell(uplift: float, low: float, high: float) -> str:
    return "" if math.isnan(uplift) else interval(low, high)


_OF_ANY_ARM: dict[str, Callable[[ArmResult], str]] = {
    "Shoppers": lambda arm: f"{arm.shoppers:,}",
    "Revenue each": lambda arm: _amount(arm.revenue),
    "Conversion": lambda arm: _share(arm.conversion),
    "Booking rate": lambda arm: _share(arm.booking_rate),
}
_BESIDE_CONTROL: dict[str, Callable[[ArmResult], str]] = {
    "Uplift": lambda arm: percent(arm.uplift, missing=""),
    "95% interval": lambda arm: _interval_cell(arm.uplift, arm.low, arm.high),
    "With fares": lambda arm: percent(arm.total_uplift, missing=""),
    "Its 95% interval": lambda arm: _interval_cell(arm.total_uplift, arm.total_low, arm.total_high),
    "Gained so far": lambda arm: money(arm.extra),
    "A day": lambda arm: money(arm.extra_per_day),
    "Model's claim": lambda arm: percent(arm.claimed_uplift, missing=""),
}


def _figures(arm: ArmResult, *, is_control: bool = False) -> list[str]:
    compared = ["" if is_control else cell(arm) for cell in _BESIDE_CONTROL.values()]
    return [cell(arm) for cell in _OF_ANY_ARM.values()] + compared


def _table(names: Sequence[str], rows: list[list[str]]) -> TextTable:
    """A table of the columns that hold anything."""
    headings = [*names, *_OF_ANY_ARM, *_BESIDE_CONTROL]
    used = [n for n in range(len(headings)) if any(row[n] for row in rows)]
    return TextTable(
        [headings[n] for n in used], [[row[n] for n in used] for row in rows], len(names)
    )


def arms_table(result: CurrencyResult) -> TextTable:
    """The control, the main arms, and then the exploring pages as one."""
    control, arms = result.arms[0], result.main_arms
    if result.exploring:
        pages = counted(len(result.arms) - len(arms) - 1, "exploring page")
        arms = [*arms, replace(result.exploring, arm=pages)]
    rows = [[control.arm, *_figures(control, is_control=True)]]
    return _table(["Arm"], rows + [[arm.arm, *_figures(arm)] for arm in arms])


def exploring_table(result: CurrencyResult) -> TextTable:
    return _table(["Arm"], [[a.arm, *_figures(a)] for a in result.arms[1:] if a.is_exploring])


def groups_table(result: CurrencyResult, by: str) -> TextTable:
    """Each group's main arms, from the largest gain to the largest loss."""
    pairs = [(g.value, arm) for g in result.groups for arm in g.arms[1:] if not arm.is_exploring]
    pairs.sort(key=lambda pair: -pair[1].extra if math.isfinite(pair[1].extra) else 0)
    rows = [[value or "(blank)", arm.arm, *_figures(arm)] for value, arm in pairs]
    return _table([by.replace("_", " ").capitalize(), "Arm"], rows)


def print_measurement(measurement: Measurement) -> None:
    def show(table: TextTable, heading: str) -> None:
        say()
        print_table(table.headings, table.rows, right=table.headings[table.names :], title=heading)

    for line in verdicts(measurement):
        say(line)
    for result in measurement.results:
        name = title(measurement, result)
        show(arms_table(result), f"{name}: {counted(result.shoppers, 'shopper')}")
        if measurement.by and result.main_arms:
            heading = f"{name} by {measurement.by}, with intervals that hold for all groups at once"
            show(groups_table(result, measurement.by), heading)
