"""The page of `mccm study`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from flows.pages import findings
from flows.pages.charts import COLOURS, INK, MUTED, inline_svg, label_bars, paired_bars, shorten
from flows.pages.render import render
from flows.pages.subject import Subject
from mccm.market import Market
from mccm.study import Study
from mccm.study.menus import menu_size
from mccm.study.scenarios import MAX_STRESSED_OFFERS, Scenario
from mccm.study.sensitivity import Point, Sensitivity
from mccm.study.sets import BestSet, ShownOffer

MAX_SEGMENT_PANELS = 3

CHOICES = {
    "SR": "A price list per segment",
    "UR": "One list, when the segment is unknown",
    "OWN": "Your own prices",
}
"""The scenarios that could go on sale, which open the page."""


def study_page(study: Study, subject: Subject) -> str:
    """One self-contained page."""
    scenarios, drawn = list(study.scenarios.values()), _most_bought(study.sensitivity)
    choices = [study.scenarios[code] for code in CHOICES if code in study.scenarios]
    if len(subject.market.segments) == 1:
        del choices[1]
    return render(
        "study.html",
        study=study,
        subject=subject,
        findings=findings,
        n_offers=menu_size(subject.market),
        by_offer=_by_offer,
        max_stressed_offers=MAX_STRESSED_OFFERS,
        drawn_offers=drawn,
        uplift_chart=inline_svg(
            partial(_draw_uplifts, scenarios=choices),
            "The uplift in the model and in the stress test",
            (10, 0.1 + 0.55 * len(choices)),
        ),
        revenue_chart=inline_svg(
            partial(_draw_revenues, scenarios=scenarios, subject=subject),
            "Revenue per shopper in each scenario, overall and by segment",
            (10, 0.5 + 0.27 * len(scenarios)),
        ),
        sensitivity_chart=inline_svg(
            partial(
                _draw_sensitivity, swept=study.sensitivity, offers=drawn, currency=subject.currency
            ),
            "Prices, purchase rates and revenue against cost, relevance and transition probability",
            (10, 7),
        ),
    )


def _by_offer(sets: Sequence[BestSet], market: Market) -> dict[str, dict[int, ShownOffer]]:
    """The cells of a table with a row for each offer, in banker's order, and a column per size."""
    rows: dict[str, dict[int, ShownOffer]] = {}
    for best in sets:
        for shown in best.offers:
            rows.setdefault(shown.offer, {})[best.size] = shown

    def bankers(offer: str) -> tuple[int, list[int]]:
        return offer.count("+"), [market.catalogue.index(name) for name in offer.split("+")]

    return {offer: rows[offer] for offer in sorted(rows, key=bankers)}


def _draw_uplifts(figure: Figure, scenarios: Sequence[Scenario]) -> None:
    paired_bars(
        figure.subplots(),
        [CHOICES[s.code] for s in scenarios],
        [s.over_full_menu for s in scenarios],
        [s.stress.uplift if s.stress else None for s in scenarios],
    )


def _draw_revenues(figure: Figure, scenarios: Sequence[Scenario], subject: Subject) -> None:
    shares = subject.market.shares
    panels = [("All shoppers", [s.revenue for s in scenarios])]
    if len(shares) > 1:
        for name in sorted(shares, key=lambda name: -shares[name])[:MAX_SEGMENT_PANELS]:
            title = f"{shorten(name, 14)} ({shares[name]:.0%})"
            panels.append((title, [s.by_segment[name] for s in scenarios]))
    names = [f"{s.name} · {s.code}" for s in scenarios]
    colours = [MUTED if s.rules != "met" else COLOURS[0] for s in scenarios]
    grid = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, revenues) in zip(grid, panels, strict=True):
        bars = axes.barh(names, revenues, color=colours, height=0.7)
        label_bars(axes, bars, map(subject.amount, revenues))
        axes.margins(x=0.35)
        axes.set_title(title)
    grid[0].invert_yaxis()


def _most_bought(swept: Sensitivity) -> list[str]:
    """As many offers as there are colours, in their own order."""
    rates = swept.cost[0].probabilities
    kept = sorted(swept.offers, key=lambda offer: -rates[offer])[: len(COLOURS)]
    return [offer for offer in swept.offers if offer in kept]


def _draw_sensitivity(figure: Figure, swept: Sensitivity, offers: list[str], currency: str) -> None:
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
            column[2].xaxis.set_major_formatter(FuncFormatter(_plain_percent))
    for axes, label in zip(
        grid[:, 0], [f"Price ({currency})", "Purchase rate", f"Revenue ({currency})"], strict=True
    ):
        axes.set_ylabel(label)
        axes.set_ylim(bottom=0)
    grid[1, 0].yaxis.set_major_formatter(FuncFormatter(_plain_percent))
    figure.align_ylabels()


def _draw_sweep(column: Sequence[Axes], points: Sequence[Point], offers: list[str]) -> None:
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
