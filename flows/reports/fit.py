"""The fit report. Its size depends on the currencies and the catalogue, and not on the log."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from flows.reports.charts import COLOURS, MUTED, inline_svg
from flows.reports.render import render
from flows.terminal import counted
from mccm.estimation.identification import FINDINGS, STARTING_GUESS, Cause
from mccm.estimation.parameters import GUARDED_EXIT
from mccm.estimation.result import FittedLog
from mccm.estimation.validation import CHAIN, Score
from storage.logs.learning.folder import Fitted
from storage.logs.learning.plan import Plan
from storage.logs.learning.summary import CurrencySummary, FitSummary, guard_line
from storage.query import query
from storage.runs.layer import group_advice

Row = dict[str, Any]

_HABITS = {
    "bundle_attention": "how many look at bundles",
    "likeness": "how alike values are",
    "exit_probability": "how soon walkers leave",
    "comparers": "how many shoppers compare",
}

_OFFERS_SEEN = """
SELECT offer, min(lowest_seen) AS lowest, max(highest_seen) AS highest, count(*) AS contexts
FROM record WHERE lowest_seen IS NOT NULL GROUP BY offer ORDER BY contexts DESC, offer
"""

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


def fit_page(plan: Plan, fits: Mapping[str, FittedLog], fitted: Fitted) -> str:
    """One self-contained page."""
    summary = fitted.summary
    return render(
        "fit.html",
        name=plan.name,
        summary=summary,
        set_aside=plan.set_aside,
        named=_namer(fitted.tables["ancillaries"]),
        verdict=verdict(summary),
        guard_line=guard_line(summary),
        rivals=group_advice(fitted.layer),
        sections=[_section(c, fits[c.currency], fitted.record) for c in summary.currencies],
        CHAIN=CHAIN,
        exit_floor=GUARDED_EXIT,
        starting_guess=STARTING_GUESS,
    )


def verdict(summary: FitSummary) -> str:
    """Whether to trust the fit, as a headline."""
    if summary.doubts:
        return f"Do not trust this fit yet: it fails {counted(len(summary.doubts), 'check')}"
    gaps = [gap for each in summary.currencies for gap in each.unidentified if is_open(gap.finding)]
    if not gaps:
        return "Trust this fit: it passes its checks, and its prices are ready for a test"
    subjects = _some_of([gap.ancillary or _HABITS[gap.parameter] for gap in gaps])
    if all(gap.parameter == "sd" for gap in gaps):  # who wants each, and how much, is known
        return f"Trust this fit, but test {subjects} further"
    return f"Trust this fit only in part: the log says too little about {subjects}"


def is_open(finding: str) -> bool:
    """Whether a finding leaves its parameter unknown.

    A value at its bound, such as a relevance of 1, is an answer and not a gap.
    """
    return finding not in (FINDINGS[Cause.NONE], FINDINGS[Cause.AT_BOUND])


def _some_of(names: list[str]) -> str:
    """Such as `bag and seat`, or `bag, seat and 4 more`."""
    names = list(dict.fromkeys(names))
    if len(names) > 3:
        names[2:] = [f"{len(names) - 2} more"]
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def _namer(ancillaries: pa.Table) -> Callable[[str], str]:
    """A function that puts each ancillary's name, if it has one, in place of its key in a text."""
    rows = ancillaries.select(["ancillary", "name"]).drop_null().to_pydict()
    names = dict(reversed([*zip(rows["ancillary"], rows["name"], strict=True)]))
    if not names:
        return str
    keys = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return partial(re.compile(rf"(?<![\w-])(?:{keys})(?![\w-])").sub, lambda key: names[key[0]])


def _section(summary: CurrencySummary, fit: FittedLog, record: pa.Table) -> Section:
    valuations: dict[tuple[str, str], dict[str, Row]] = {}
    for row in _pooled_estimates(fit):
        if row["parameter"] != "appeal":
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
    own = record.filter(pc.field("context").isin(fit.log.contexts))
    return Section(
        summary,
        has_gaps=any(is_open(each.finding) for each in summary.unidentified),
        usual_prices=dict(zip(fit.log.catalogue, fit.usual_prices.tolist(), strict=True)),
        segments=[fit.log.segments[segment] for segment in busiest],
        scores=fit.scores,
        calibration=calibration,
        valuations=valuations,
        shared=shared,
        unidentified=unidentified,
        shrinkage=shrinkage,
        context_findings=_context_findings(fit),
        offers=query(_OFFERS_SEEN, record=own).to_pylist(),
        decimals=0 if fit.usual_prices.min() >= 1000 else 2,
    )


def _pooled_estimates(fit: FittedLog) -> list[Row]:
    """The typical context's estimates, each with its value `before` the fit if one was stored."""
    columns = {k: pa.array(cells, from_pandas=True) for k, cells in fit.pooled_estimates.items()}
    return [row | {"is_open": is_open(row["finding"])} for row in pa.table(columns).to_pylist()]


def _context_findings(fit: FittedLog) -> dict[str, int]:
    """How many contexts have each finding."""
    causes = fit.causes.reshape(len(fit.log.contexts), -1)
    counts = {c: int((causes == c).any(axis=1).sum()) for c in Cause if c != Cause.NONE}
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
    weight = fit.own_weight
    ranks = np.unique(np.linspace(0, len(requests) - 1, _CONTEXTS_DRAWN).astype(int))
    drawn, axes = np.argsort(requests, kind="stable")[ranks], figure.subplots()
    axes.plot(requests[drawn], weight[drawn], "o", markersize=4, alpha=0.6, clip_on=False)
    axes.set(xscale="log", xlabel="Requests in the context", ylabel="Own weight", ylim=(0, 1))
    axes.set_xlim(10 ** np.floor(np.log10(requests.min())) / 1.2, max(requests.max() * 1.5, 12))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.tick_params(which="minor", labelbottom=False)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
