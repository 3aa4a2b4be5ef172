"""The page of `mccm study`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from flows.reports import findings, study_findings
from flows.reports.render import COLOURS, render
from mccm.market import Market
from mccm.study import Study
from mccm.study.gain import uplift
from mccm.study.menus import bankers_key, menu_size
from mccm.study.scenarios import MAX_STRESSED_OFFERS
from mccm.study.sensitivity import Point, Sensitivity
from mccm.study.sets import BestSet, ShownOffer
from storage.runs.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def study_page(study: Study, subject: Subject) -> str:
    """One self-contained page."""
    swept, drawn = study.sensitivity, _most_bought(study.sensitivity)
    labels = study_findings.labels_of(subject)
    return render(
        "study.html",
        study=study,
        subject=subject,
        findings=findings,
        study_findings=study_findings,
        labels=labels,
        uplift=uplift,
        n_offers=menu_size(subject.market),
        by_offer=_by_offer,
        max_stressed_offers=MAX_STRESSED_OFFERS,
        drawn_offers=[*map(labels.offer, drawn)],
        sensitivity_chart=swept.relevance and _chart(swept, drawn, subject.currency),
    )


def _by_offer(sets: Sequence[BestSet], market: Market) -> dict[str, dict[int, ShownOffer]]:
    """The cells of a table with a row for each offer, in banker's order, and a column per size."""
    rows: dict[str, dict[int, ShownOffer]] = {}
    for best in sets:
        for shown in best.offers:
            rows.setdefault(shown.offer, {})[best.size] = shown
    return dict(sorted(rows.items(), key=lambda row: bankers_key(row[0], market.catalogue)))


def _most_bought(swept: Sensitivity) -> list[str]:
    """As many offers as there are colours, in their own order."""
    rates = swept.cost[0].probabilities
    kept = sorted(swept.offers, key=lambda offer: -rates[offer])[: len(COLOURS)]
    return [offer for offer in swept.offers if offer in kept]


def _chart(swept: Sensitivity, offers: list[str], currency: str) -> str:
    from flows.reports.charts import inline_svg  # matplotlib is slow to import

    return inline_svg(
        partial(_draw_sweeps, swept=swept, offers=offers, currency=currency),
        "Prices, purchase rates and revenue against cost, relevance and transition probability",
        (10, 7),
    )


def _draw_sweeps(figure: "Figure", swept: Sensitivity, offers: list[str], currency: str) -> None:
    sweeps = {
        f"Extra cost of each ancillary ({currency})": swept.cost,
        "Relevance of each ancillary": swept.relevance,
        "Transition probability ρ": swept.transition,
    }
    sweeps = {title: points for title, points in sweeps.items() if points}
    grid = figure.subplots(3, len(sweeps), sharex="col", sharey="row", height_ratios=[3, 2, 2])
    for column, (title, points) in zip(grid.T, sweeps.items(), strict=True):
        _draw_sweep(column, points, offers)
        column[0].set_title(title)
        if points is not swept.cost:
            column[2].xaxis.set_major_formatter(_plain_percent)
    for axes, label in zip(
        grid[:, 0], [f"Price ({currency})", "Purchase rate", f"Revenue ({currency})"], strict=True
    ):
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
    grid[1, 0].yaxis.set_major_formatter(_plain_percent)
    figure.align_ylabels()


def _draw_sweep(column: Sequence["Axes"], points: Sequence[Point], offers: list[str]) -> None:
    from flows.reports.charts import INK

    prices, rates, revenue = column
    values = [point.value for point in points]
    for number, (offer, colour) in enumerate(zip(offers, COLOURS, strict=False)):
        # Dots take turns, so that offers which share a line can all be seen.
        line: dict[str, Any] = {"color": colour, "markevery": (number % 4, 4), "markersize": 4}
        prices.plot(values, [p.prices[offer] for p in points], "o-", **line)
        myopic = [p.a_la_carte_prices[offer] for p in points]
        prices.plot(values, myopic, "--", color=colour, linewidth=0.8)
        rates.plot(values, [p.probabilities[offer] for p in points], "o-", **line)
    revenue.plot(values, [p.revenue for p in points], color=INK)
    revenue.plot(values, [p.a_la_carte_revenue for p in points], "--", color=INK, linewidth=0.8)
    for axes in column:
        axes.grid(axis="y")


def _plain_percent(share: float, _position: int) -> str:
    return f"{100 * share:.3g}%"
