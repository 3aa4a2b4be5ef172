"""A simulated year of real nights, with two seasons and one broken export.

`python -m benchmarks.year FILE.png` also draws it. It is small, so that it is quick: a night every
third day, and six contexts that sell three ancillaries. 40% of shoppers never look at bundles.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import matplotlib.dates
import matplotlib.figure
import numpy as np

from benchmarks.harness import Figure
from mccm.arrays import Floats
from tests.support.shoppers import network
from tests.support.sites import FIRST_DAY, Site, with_column

DAYS, DAYS_TO_A_NIGHT, SHOPPERS, SEED = 365, 3, 8_000, 100
SEASONS = {0: 1, 120: 1, 150: 1.2, 225: 1.2, 255: 1, 299: 1, 300: 0.85, DAYS: 0.85}
"""Shoppers' values on some days, as a share of the first day's. Between them they move evenly."""
IN_CENTS = range(189, 192)
"""The days whose export has its prices in cents."""


class Year(NamedTuple):
    """By day, shares of the best pages' revenue, and whether any context was on today's page."""

    learned: Floats
    today: Floats
    retreated: Floats


def measure(scratch: Path) -> Iterator[Figure]:
    yield from _figures(simulate(scratch))


def simulate(scratch: Path, days: int = DAYS) -> Year:
    by_ancillary = ("mean", "sd", "relevance", "cost", "today")
    truths = [
        replace(truth, **{name: getattr(truth, name)[:3] for name in by_ancillary})
        for truth in network(SEED, routes=1, kind="careless")
    ]
    site = Site(scratch / "year", truths, SEED, control_share=0.1)
    levels = np.interp(np.arange(days), list(SEASONS), list(SEASONS.values()))
    rows, pages = [], {}
    for day, level in enumerate(levels):
        if day % DAYS_TO_A_NIGHT == 0:
            summary = site.night(settle_days=2, measure_days=14, keep_runs=5)
        site.truths = [truth.scaled(level) for truth in truths]
        rows.append([site.revenue(), site.revenue(site.todays_pages()), len(summary.retreated)])
        pages[float(level)] = site.best_pages()
        visits = site.visits(SHOPPERS)
        if day in IN_CENTS:
            visits = with_column(visits, "price", (100 * visits["price"].to_numpy()).round())
        site.write_day(visits)

    # The best revenue is nearly linear in the level, so it is searched for only where that rests.
    resting, best = sorted({*SEASONS.values()} & {*pages}), []
    for each in resting:
        site.truths = [truth.scaled(each) for truth in truths]
        pairs = zip(site.truths, pages[each], strict=True)
        best.append(site.revenue([truth.best_page(page) for truth, page in pairs]))
    learned, today, retreated = np.transpose(rows)
    possible = np.interp(levels, resting, best)
    return Year(100 * learned / possible, 100 * today / possible, retreated)


def draw(year: Year, path: Path) -> None:
    figure = matplotlib.figure.Figure((9, 3.8), layout="constrained")
    axes, days = figure.subplots(), [FIRST_DAY + timedelta(day) for day in range(DAYS)]
    low = 5 * (year.today.min() // 5)
    for first, last, words in [
        (120, 255, "Summer: values\nrise by 20%"),
        (300, DAYS - 1, "Winter: values fall\nby 15% overnight"),
    ]:
        axes.axvspan(days[first], days[last], color="#f1f3f5")
        axes.text(days[first + 2], 100.6, words, va="bottom", fontsize=9)
    axes.axvspan(days[IN_CENTS[0]], days[IN_CENTS[-1] + 1], color="#f5c6a5")
    axes.text(days[IN_CENTS[-1] + 3], 100.6, "Three days\nlogged in cents", va="bottom", fontsize=9)
    axes.plot(days, year.learned, color="#1f5fa8", label="The best pages on sale")
    axes.plot(days, year.today, color="#868e96", label="Today's page, never changed")
    axes.set(xlim=(days[0], days[-1]), ylim=(low, 100 + 0.18 * (100 - low)))
    axes.set(ylabel="Share of the best revenue, %", yticks=np.arange(low, 101, 5))
    axes.xaxis.set_major_formatter(matplotlib.dates.DateFormatter("%b"))
    axes.grid(axis="y", color="#dee2e6")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower left", frameon=False)
    figure.savefig(path, dpi=110)


def _figures(year: Year) -> Iterator[Figure]:
    detail = (
        f"today's page {year.today.mean():.1f}%; {np.count_nonzero(year.retreated)} days of retreat"
    )
    yield Figure("Share of the best revenue over a year", year.learned.mean(), "%", detail=detail)
    yield Figure("The same on its worst day after the first week", year.learned[7:].min(), "%")


if __name__ == "__main__":
    with TemporaryDirectory(prefix="mccm-year-") as folder:
        simulated = simulate(Path(folder))
    print(*_figures(simulated), sep="\n")
    draw(simulated, Path(sys.argv[1]))
