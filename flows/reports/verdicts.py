"""A measured price test in words, for the terminal, the page and the night's summary."""

import math
from dataclasses import replace

from flows.terminal import counted, percent, print_table, say
from storage.logs.measuring import ArmResult, CurrencyResult, Measurement

HEADINGS = [
    "Arm",
    "Shoppers",
    "Revenue each",
    "Conversion",
    "Uplift",
    "95% interval",
    "Model's claim",
]


def verdicts(measurement: Measurement) -> list[str]:
    """A few sentences for each main arm of each currency. Arms that lose come first."""
    pairs = [(result, arm) for result in measurement.currencies for arm in result.main_arms]
    pairs.sort(key=lambda pair: not pair[0].is_losing(pair[1]))
    lines = []
    for result, arm in pairs:
        line = f"{result.currency}: {_verdict(arm, measurement.control)}"
        if latest := result.in_latest_run(arm):
            line += f" The latest run alone: {percent(latest.uplift)} ({interval(latest)})."
        lines.append(line)
    return lines


def headline(measurement: Measurement) -> str:
    """The finding that matters most: a loss, or else that of the largest currency."""
    result, control = (measurement.losing or measurement.currencies)[0], measurement.control
    if not result.main_arms:
        return f"The log has only exploring pages to compare with {control}"
    arm = result.main_arms[0]
    latest = result.in_latest_run(arm)
    if latest and result.is_losing(arm) != arm.loses:
        return f"In {result.currency}, {_finding(latest, control)} in the latest run"
    return f"In {result.currency}, {_finding(arm, control)}"


def _verdict(arm: ArmResult, control: str) -> str:
    """Such as `best earns 12.3% more than control (95% interval +7.1% to +17.8%).`"""
    if not arm.has_uplift:
        return f"{arm.arm} cannot be compared with {control} yet."
    if arm.has_verdict:
        return f"{_finding(arm, control)} (95% interval {interval(arm)})."
    return (
        f"{_finding(arm, control)}: {percent(arm.uplift)} so far (95% interval {interval(arm)}). "
        f"{outlook(arm)}"
    )


def _finding(arm: ArmResult, control: str) -> str:
    """The verdict without its interval."""
    if not arm.has_verdict:
        return f"{arm.arm} cannot yet be told from {control}"
    size = percent(abs(arm.uplift), signed=False)
    return f"{arm.arm} earns {size} {'more' if arm.wins else 'less'} than {control}"


def outlook(arm: ArmResult) -> str:
    """What a verdict still needs."""
    if arm.shoppers_needed is None:
        return "No number of shoppers would confirm an uplift that small."
    return f"At that uplift, a verdict needs about {counted(arm.shoppers_needed, 'more shopper')}."


def interval(arm: ArmResult) -> str:
    if math.isinf(arm.high):
        return f"{percent(arm.low)} or more" if arm.low > -1 else "unbounded"
    if math.isinf(arm.low):
        return f"{percent(arm.high)} or less"
    return f"{_end(arm.low)} to {_end(arm.high)}"


def table_rows(result: CurrencyResult, *, fold_exploring: bool = True) -> list[list[str]]:
    """Cells under HEADINGS: the control, the main arms, and then the exploring pages."""
    control, pages = result.arms[0], [arm for arm in result.arms[1:] if arm.is_exploring]
    if fold_exploring and result.exploring:
        pages = [replace(result.exploring, arm=counted(len(pages), "exploring page"))]
    return [[*_totals(control), "", "", ""], *map(_cells, [*result.main_arms, *pages])]


def print_measurement(measurement: Measurement) -> None:
    for line in verdicts(measurement):
        say(line)
    for result in measurement.currencies:
        say()
        title = f"{result.currency}: {counted(result.shoppers, 'shopper')}"
        rows = table_rows(result)
        width = len(HEADINGS) if any(row[-1] for row in rows) else -1  # with no claims, no column
        headings = HEADINGS[:width]
        print_table(headings, [row[:width] for row in rows], right=headings[1:], title=title)


def _end(share: float) -> str:
    """An end of an interval. Near zero it keeps its sign, on which the verdict rests."""
    return f"{share:+.2%}" if abs(share) < 0.0005 else percent(share)


def _totals(arm: ArmResult) -> list[str]:
    decimals = 4 if abs(arm.revenue) < 2 else 2
    revenue = "" if math.isnan(arm.revenue) else f"{arm.revenue:,.{decimals}f}"
    return [
        arm.arm,
        f"{arm.shoppers:,}",
        revenue,
        percent(arm.conversion, signed=False, missing=""),
    ]


def _cells(arm: ArmResult) -> list[str]:
    measured = [percent(arm.uplift), interval(arm)] if arm.has_uplift else ["", ""]
    return [*_totals(arm), *measured, percent(arm.claimed_uplift, missing="")]
