"""The page of `mccm report`. Its size does not depend on the run's."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from flows.reports import findings
from flows.reports.flags import Check
from flows.reports.numbers import share
from flows.reports.overview import summarise
from flows.reports.render import render
from mccm.errors import MccmError
from mccm.study.gain import Gain
from storage.parameters.store import Store
from storage.runs.analysis.compare import Comparison, compare
from storage.runs.analysis.published import markets_of, markets_priced
from storage.runs.analysis.spot_check import WhatIf, check_assumptions
from storage.runs.analysis.uplift import Uplift, price_tests, uplift
from storage.runs.errors import UnreadableRunError
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.listing import list_runs
from storage.runs.run import Run

CURRENCIES_LISTED = 4
SEGMENTS_LISTED = 8
PAGES_OF_A_CONTEXT = 3
ROWS_LISTED = 12


def report_page(home: Path, run: Run) -> str:
    """One self-contained page."""
    uplifts = uplift(run)
    totals = sorted((u for u in uplifts if u.segment is None), key=lambda u: -u.shoppers)
    currencies = [total.currency for total in totals[:CURRENCIES_LISTED]]
    try:
        priced, unchecked = markets_priced(run, Store(home)), None
    except MccmError as error:  # most of the page needs no store
        priced, unchecked = None, str(error)
    overview = summarise(run, currencies, priced)
    markets = {} if priced is None else markets_of(overview.busiest, priced)
    what_ifs = check_assumptions(overview.busiest, markets, totals[0].gain.over) if markets else {}
    return render(
        "report.html",
        run=run.manifest,
        state=_state(home, run),
        findings=findings,
        totals=totals,
        by_segment=[row for name in currencies for row in _largest_segments(uplifts, name)],
        overview=overview,
        pages={
            context.context: {
                name: context.shown(name, markets.get(context.context))
                for name in list(context.pages)[:PAGES_OF_A_CONTEXT]
            }
            for context in overview.busiest
        },
        what_ifs=what_ifs,
        what_if_rows=_what_if_rows(what_ifs, run.manifest.rows("contexts")),
        unchecked=unchecked,
        tests=[t for t in price_tests(run) if t.segment is None and t.currency in currencies],
        comparison=_compared(home, run),
        detail=_detail,
        rows_listed=ROWS_LISTED,
    )


def _state(home: Path, run: Run) -> str:
    listings = list_runs(Archive(home))
    return next(listing.status for listing in listings if listing.run_id == run.run_id)


def _compared(home: Path, run: Run) -> Comparison | str:
    """The changes since the run before, or why they are not known."""
    try:
        before = Archive(home).before(run)
        return compare(before, run) if before else "No earlier run is kept to compare with."
    except UnreadableRunError as error:
        return f"The run before cannot be read. {error}"


def _largest_segments(uplifts: Sequence[Uplift], currency: str) -> list[Uplift]:
    """All shoppers on their segments' lists, the segments with most shoppers, and then `*`.
    With one segment the others would only repeat the first.
    """
    overall, *segments, unsegmented = (u for u in uplifts if u.currency == currency)
    segments.sort(key=lambda u: -u.shoppers)
    return [overall, *segments[:SEGMENTS_LISTED], unsegmented] if segments[1:] else [overall]


def _what_if_rows(what_ifs: Mapping[str, WhatIf], contexts: int) -> list[tuple[str, Gain]]:
    """Each case, after what the run expects of the contexts that the case applies to."""
    rows = []
    alike = groupby(what_ifs, lambda case: (what_ifs[case].contexts, what_ifs[case].claimed))
    for (checked, claimed), cases in alike:
        where = f", in {checked} of the busiest contexts" if checked < contexts else ""
        rows += findings.what_if_rows(claimed, {c: what_ifs[c].found for c in cases}, where)
    return rows


def _detail(check: Check, row: Mapping[str, Any]) -> str:
    """What a check found in one context, in words."""
    if "{figure}" in check.detail and row["figure"] is None:
        return ""
    labels = findings.Labels(row["names"], "", row["decimals"])
    return check.detail.format(
        figure=share(row["figure"]),
        offers="; ".join(findings.some_of([*map(labels.offer, row["offers"])])),
        **{name: labels.offer(row[name]) for name in ("offer", "smaller") if name in row},
        **{name: labels.amount(row[name]) for name in ("step", "worth") if name in row},
    )
