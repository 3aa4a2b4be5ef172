"""The page of `mccm report`. Its size does not depend on the run's."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from flows.pages import findings
from flows.pages.charts import COLOURS, MUTED, inline_svg, label_bars, paired_bars, shorten
from flows.pages.numbers import percent
from flows.pages.overview import Rows, summarise
from flows.pages.render import render
from flows.pages.spot_check import CONTEXTS, SpotCheck, spot_check
from mccm.errors import MccmError
from mccm.offers import UNSEGMENTED
from storage.runs.archive import Archive
from storage.runs.compare import Comparison, compare
from storage.runs.errors import UnreadableRunError
from storage.runs.listing import list_runs
from storage.runs.run import Run
from storage.runs.sql import connect
from storage.runs.uplift import Uplift, uplift
from storage.store import Store

CURRENCIES_DRAWN = 4
SEGMENTS_DRAWN = 8
ROWS_LISTED = 12


def report_page(home: Path, run: Run) -> str:
    """One self-contained page."""
    uplifts = uplift(run)
    totals = sorted((u for u in uplifts if u.segment is None), key=lambda u: -u.shoppers)
    currencies = [total.currency for total in totals[:CURRENCIES_DRAWN]]
    with connect(run) as sql:
        overview = summarise(sql, currencies, CONTEXTS)
    by_segment = {currency: _largest_segments(uplifts, currency) for currency in currencies}
    return render(
        "report.html",
        run=run.manifest,
        state=_state(home, run),
        findings=findings,
        totals=totals,
        overview=overview,
        checked=_stressed(home, run, overview.busiest),
        comparison=_compared(home, run),
        rows_listed=ROWS_LISTED,
        segments_drawn=SEGMENTS_DRAWN,
        by_segment=by_segment,
        audience=_audience,
        uplift_charts={
            currency: inline_svg(
                partial(_draw_uplifts, uplifts=own),
                f"Uplift by segment in {currency}",
                (10, 0.2 + 0.38 * len(own)),
            )
            for currency, own in by_segment.items()
        },
        shown_chart=inline_svg(
            partial(_draw_most_shown, offers=overview.most_shown),
            "The share of shoppers who see each of the most shown offers, and who buy it",
            (10, 0.5 + 0.27 * len(overview.most_shown)),
        ),
        range_charts={
            currency: inline_svg(
                partial(_draw_ranges, offers=offers),
                f"Price ranges in {currency}",
                (10, 0.7 + 0.25 * len(offers)),
            )
            for currency, offers in overview.price_ranges.items()
        },
    )


def _state(home: Path, run: Run) -> str:
    listings = list_runs(Archive(home))
    return next(listing.status for listing in listings if listing.run_id == run.run_id)


def _stressed(home: Path, run: Run, best_sets: Rows) -> SpotCheck | str:
    """The stress test, or why there is none. The rest of the page needs no store."""
    if not best_sets:
        return "no context with shoppers has anything on sale."
    try:
        markets = Store(home).markets(run.manifest.parameter_version)
    except MccmError as error:
        return str(error)
    return spot_check(best_sets, markets)


def _compared(home: Path, run: Run) -> Comparison | str:
    """The changes since the run before, or why they are not known."""
    try:
        before = Archive(home).before(run)
        return compare(before, run) if before else "No earlier run is kept to compare with."
    except UnreadableRunError as error:
        return f"The run before cannot be read. {error}"


def _largest_segments(uplifts: Sequence[Uplift], currency: str) -> list[Uplift]:
    """All shoppers on their segments' lists, the segments with most shoppers, and then `*`."""
    overall, *segments, unsegmented = (u for u in uplifts if u.currency == currency)
    segments.sort(key=lambda u: -u.shoppers)
    return [overall, *segments[:SEGMENTS_DRAWN], unsegmented]


def _audience(row: Uplift) -> str:
    if row.segment is None:
        return "All, a list per segment"
    return "All, one list (*)" if row.segment == UNSEGMENTED else row.segment


def _draw_uplifts(figure: Figure, uplifts: Sequence[Uplift]) -> None:
    paired_bars(
        figure.subplots(),
        [shorten(_audience(row)) for row in uplifts],
        [row.over_baseline for row in uplifts],
        [row.over_full_menu for row in uplifts],
    )


def _draw_most_shown(figure: Figure, offers: Rows) -> None:
    panels = {"seen_by": "Shoppers who see it", "purchase_rate": "Of those, who buy it"}
    grid = figure.subplots(1, 2, sharey=True)
    for axes, colour, (column, title) in zip(grid, COLOURS, panels.items(), strict=False):
        shares = [row[column] for row in offers]
        bars = axes.barh(range(len(offers)), [s or 0 for s in shares], height=0.7, color=colour)
        label_bars(axes, bars, map(percent, shares))
        axes.margins(x=0.15)
        axes.set_title(title)
    grid[0].set_yticks(range(len(offers)), [shorten(row["offer"], 48) for row in offers])
    grid[0].invert_yaxis()


def _draw_ranges(figure: Figure, offers: Rows) -> None:
    axes, rows = figure.subplots(), np.arange(len(offers))
    lowest, low, median, high, highest = np.array([row["quantiles"] for row in offers]).T
    axes.hlines(rows, lowest, highest, color=MUTED, linewidth=1)
    axes.hlines(rows, low, high, color=COLOURS[0], linewidth=7, alpha=0.45)
    axes.plot(median, rows, "o", color=COLOURS[0], markersize=6)
    axes.set_yticks(rows, [shorten(row["offer"], 48) for row in offers])
    axes.set(xlabel=f"Price ({offers[0]['currency']})", ylim=(len(offers) - 0.4, -0.6))
    axes.set_xlim(left=0)
    axes.grid(axis="x")
    axes.spines["left"].set_visible(False)
    axes.tick_params(left=False)
