"""The fit report. Its size depends on the currencies and the catalogue, and not on the log."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from flows.learning.summary import Summary, is_open, verdict
from flows.reports.charts import COLOURS, MUTED, inline_svg
from flows.reports.render import render
from mccm.estimation.identification import FINDINGS, STARTING_GUESS, Cause
from mccm.estimation.parameters import GUARDED_EXIT, MEAN
from mccm.estimation.result import FittedLog
from mccm.estimation.validation import CHAIN, Score
from storage.logs.learning.guard import offers_seen
from storage.logs.learning.summary import CurrencySummary, guard_line

Row = dict[str, Any]

ROWS_LISTED = 64
_CONTEXTS_DRAWN = 600


@dataclass(frozen=True)
class Section:
    """All that the page says of one currency."""

    summary: CurrencySummary
    has_gaps: bool
    usual_prices: dict[str, float]
    segments: list[str]
    """The busiest first."""
    scores: Mapping[str, Score]
    calibration: Markup | None
    valuations: dict[tuple[str, str], dict[str, Row]]
    """The pooled estimates, by segment and ancillary and then by parameter."""
    shared: dict[str, Row]
    """The pooled estimates that all segments share, by parameter."""
    unidentified: dict[tuple[str, ...], list[str]]
    """The parameters that share a segment, an ancillary, a finding, a stand-in and a test."""
    shrinkage: Markup | None
    context_findings: dict[str, int]
    offers: list[Row]
    decimals: int


def fit_page(name: str, summary: Summary, fits: Mapping[str, FittedLog], guard: pa.Table) -> str:
    """One self-contained page. `guard` is the guard's record."""
    return render(
        "fit.html",
        name=name,
        summary=summary,
        verdict=verdict(summary),
        guard_line=guard_line(summary),
        sections=[_section(each, fits[each.currency], guard) for each in summary.currencies],
        CHAIN=CHAIN,
        exit_floor=GUARDED_EXIT,
        starting_guess=STARTING_GUESS,
        rows_listed=ROWS_LISTED,
    )


def _section(summary: CurrencySummary, fit: FittedLog, guard: pa.Table) -> Section:
    valuations: dict[tuple[str, str], dict[str, Row]] = {}
    for row in _pooled_estimates(fit):
        valuations.setdefault((row["segment"], row["ancillary"]), {})[row["parameter"]] = row
    shared = valuations.pop(("", ""))
    unidentified: dict[tuple[str, ...], list[str]] = {}
    for each in sorted(summary.unidentified, key=lambda each: (each.ancillary, each.segment)):
        key = each.ancillary, each.segment, each.finding, each.used, each.price_test
        unidentified.setdefault(key, []).append(each.parameter.replace("_", " "))

    calibration = shrinkage = None
    if fit.scores:
        title = f"Predicted against observed purchase rates in {summary.currency}"
        calibration = inline_svg(partial(_draw_calibration, scores=fit.scores), title, (10, 3))
    if summary.contexts > 1:
        title = f"How far each context's own requests decide its means, in {summary.currency}"
        shrinkage = inline_svg(partial(_draw_shrinkage, fit=fit), title, (10, 2.6))
    busiest = np.argsort(-fit.requests.sum(axis=0), kind="stable")
    return Section(
        summary,
        has_gaps=any(is_open(each.finding) for each in summary.unidentified),
        usual_prices=dict(zip(fit.log.catalogue, fit.model.space.scale.tolist(), strict=True)),
        segments=[fit.log.segments[segment] for segment in busiest],
        scores=fit.scores,
        calibration=calibration,
        valuations=valuations,
        shared=shared,
        unidentified=unidentified,
        shrinkage=shrinkage,
        context_findings=_context_findings(fit),
        offers=offers_seen(guard, fit.log.contexts)[: ROWS_LISTED + 1].to_pylist(),
        decimals=0 if fit.model.space.scale.min() >= 1000 else 2,
    )


def _pooled_estimates(fit: FittedLog) -> list[Row]:
    """The typical context's estimates, each with its value `before` the fit if one was stored."""
    beliefs = fit.model.beliefs
    before = fit.model.space.natural(beliefs.x.mean(axis=0)).tolist()
    return [
        row | {"before": value if is_stored else None, "is_open": is_open(row["finding"])}
        for row, value, is_stored in zip(
            pa.table(fit.pooled_estimates).to_pylist(),
            before,
            np.atleast_1d(beliefs.is_stored.any(axis=0)),
            strict=False,  # a fit of the chain has no row for the share of comparers
        )
    ]


def _context_findings(fit: FittedLog) -> dict[str, int]:
    """How many contexts have each finding."""
    counts = {c: int((fit.fitted.causes == c).any(axis=1).sum()) for c in Cause if c != Cause.NONE}
    return {FINDINGS[cause]: count for cause, count in counts.items() if count}


def _draw_calibration(figure: Figure, scores: Mapping[str, Score]) -> None:
    top = 1.08 * max(0.01, *(max(*s.predicted, *s.observed) for s in scores.values()))
    panels = figure.subplots(1, len(scores), sharex=True, sharey=True)
    for axes, colour, (model, score) in zip(panels, COLOURS, scores.items(), strict=False):
        axes.plot([0, top], [0, top], color=MUTED, linewidth=0.8, linestyle="--")
        axes.plot(score.predicted, score.observed, "o-", color=colour, markersize=4, clip_on=False)
        axes.set(title=model.capitalize(), xlabel="Predicted", xlim=(0, top), ylim=(0, top))
        axes.grid()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1, decimals=0 if top > 0.08 else 1))
    panels[0].set_ylabel("Bought")


def _draw_shrinkage(figure: Figure, fit: FittedLog) -> None:
    requests = np.maximum(fit.requests.sum(axis=1), 1)
    weight = fit.fitted.estimate.own_weight[:, fit.model.space.kind == MEAN].mean(axis=1)
    ranks = np.unique(np.linspace(0, len(requests) - 1, _CONTEXTS_DRAWN).astype(int))
    drawn, axes = np.argsort(requests, kind="stable")[ranks], figure.subplots()
    axes.plot(requests[drawn], weight[drawn], "o", markersize=4, alpha=0.6, clip_on=False)
    axes.set(xscale="log", xlabel="Requests in the context", ylabel="Own weight", ylim=(0, 1))
    axes.set_xlim(10 ** np.floor(np.log10(requests.min())) / 1.2, max(requests.max() * 1.5, 12))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.tick_params(which="minor", labelbottom=False)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
