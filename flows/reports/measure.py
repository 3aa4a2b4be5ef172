"""The page of `mccm measure --html`."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from markupsafe import Markup
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flows.reports import verdicts as summary
from flows.reports.charts import COLOURS, INK, MUTED, inline_svg
from flows.reports.render import render
from flows.terminal import percent
from mccm.arrays import Floats
from storage.logs.measuring import ArmResult, CurrencyResult, Look, Measurement

_SIZE = (10, 3.2)
_LABELLED_RUNS = 10
_TIME_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]  # from years to seconds


def measurement_page(measurement: Measurement) -> str:
    """One self-contained page. `measurement` must have been made with `with_history`."""
    return render(
        "measure.html",
        measurement=measurement,
        summary=summary,
        over_time=_over_time_chart,
        by_run=_by_run_chart,
    )


def _over_time_chart(result: CurrencyResult) -> Markup:
    title = f"The uplift so far in {result.currency}, over time"
    return inline_svg(partial(_draw_over_time, result.over_time), title, _SIZE)


def _by_run_chart(result: CurrencyResult) -> Markup:
    title = f"The uplift of each run in {result.currency}"
    return inline_svg(partial(_draw_by_run, result.by_run), title, _SIZE)


def _draw_over_time(looks: Sequence[Look], figure: Figure) -> None:
    axes = figure.subplots()
    times = dates.date2num([look.time for look in looks])
    uplift, low, high = _series(looks)[:3]
    later = slice(len(looks) // 5, None)  # the first intervals are too wide to scale by
    limits = _scale(axes, [uplift[:, later], low[:, later], high[:, later]])
    for arm in range(len(uplift)):
        ends = (np.clip(end[arm], *limits) for end in (low, high))
        axes.fill_between(times, *ends, color=_colour(arm), alpha=0.14, linewidth=0)
        axes.plot(times, uplift[arm], color=_colour(arm), linewidth=1.8)
    locator = dates.AutoDateLocator(minticks=3, maxticks=9)
    labels = dates.ConciseDateFormatter(
        locator, formats=_TIME_FORMATS, zero_formats=["", *_TIME_FORMATS[:-1]], show_offset=False
    )
    axes.xaxis.set(major_locator=locator, major_formatter=labels)
    axes.margins(x=0)


def _draw_by_run(looks: Sequence[Look], figure: Figure) -> None:
    axes = figure.subplots()
    uplift, low, high, claim = _series(looks)
    limits = _scale(axes, [uplift, low, high, claim])
    numbers = np.arange(1, len(looks) + 1)
    for arm in range(len(uplift)):
        x, colour = numbers + 0.5 * (arm - (len(uplift) - 1) / 2) / len(uplift), _colour(arm)
        ends = (np.clip(end[arm], *limits) for end in (low, high))
        axes.vlines(x, *ends, color=colour, alpha=0.3, linewidth=7)
        axes.plot(x, uplift[arm], "o", color=colour)
        axes.plot(x, claim[arm], "_", color=INK, markersize=16, markeredgewidth=1.4)
    if uplift.size <= _LABELLED_RUNS and len(uplift) == 1:
        for number, share in zip(numbers, uplift[0], strict=True):
            label = axes.annotate(
                percent(share), (number, share), (12, 0), textcoords="offset points"
            )
            label.set(color=COLOURS[0], weight="bold", va="center")
    is_dated = len(looks) <= _LABELLED_RUNS and all(look.time for look in looks)
    labels = [
        f"Run {n}\n{look.time:%d %b}" if is_dated else str(n) for n, look in enumerate(looks, 1)
    ]
    axes.set_xticks(numbers, labels)
    axes.set_xlim(0.5, len(looks) + 0.5)


def _series(looks: Sequence[Look]) -> Floats:
    """The leading uplift, its two ends and the claim for it, each by arm and then by look."""

    def figures(arm: ArmResult) -> tuple[float, ...]:
        return *arm.leading, np.nan if arm.has_total else arm.claimed_uplift

    return np.array([[figures(arm) for arm in look.arms] for look in looks]).T


def _scale(axes: Axes, shown: Sequence[Floats]) -> tuple[float, float]:
    """Fit the uplift axis to zero and to the finite values, and give its limits."""
    values = np.concatenate([[0], *(each[np.isfinite(each)] for each in shown)])
    margin = 0.08 * (np.ptp(values) or 1)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.grid(axis="y")
    axes.yaxis.set_major_formatter(
        ticker.FuncFormatter(lambda share, _: f"{round(100 * share, 4):g}%")
    )
    axes.set_ylabel("Uplift per shopper")
    return axes.set_ylim(values.min() - margin, values.max() + margin)


def _colour(arm: int) -> str:
    return COLOURS[arm % len(COLOURS)]
