"""The page of `mccm report`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from flows.reports import findings
from flows.reports.flags import Check, find_flags
from flows.reports.network import CHANGES, network_json
from flows.reports.numbers import share
from flows.reports.overview import summarise
from flows.reports.render import render, script
from mccm.study.gain import Gain
from storage.runs.analysis.compare import Comparison, compare
from storage.runs.analysis.ladders import ladder_costs
from storage.runs.analysis.reasons import Reasons
from storage.runs.analysis.run_inputs import RunInputs
from storage.runs.analysis.sql import Rows, add_views, connect
from storage.runs.analysis.uplift import Earnings, price_tests, uplift
from storage.runs.errors import UnreadableRunError
from storage.runs.layer import group_advice, rows_of
from storage.runs.publishing.archive import Archive
from storage.runs.publishing.listing import list_runs
from storage.runs.run import Run

CURRENCIES_LISTED = 4
SEGMENTS_LISTED = 8
ROWS_LISTED = 12
MOVES_LISTED = 6
CHANGES_NAMED = 4


class WhatIf(NamedTuple):
    contexts: int
    claimed: Gain
    found: Gain


@dataclass(frozen=True)
class Since:
    """What a run changes of the one that it replaced, or would replace."""

    changes: Comparison | None = None
    largest_moves: Rows = field(default_factory=list)
    contexts: pa.Table | None = None
    """As `network.CHANGES`."""
    unknown: str = ""
    """Why there are no `changes`."""


def report_page(home: Path, run: Run) -> str:
    """One self-contained page."""
    archive, inputs = Archive(home), RunInputs.of(home, run)
    uplifts = uplift(run)
    totals = sorted((u for u in uplifts if u.segment is None), key=lambda u: -u.shoppers)
    currencies = [total.currency for total in totals[:CURRENCIES_LISTED]]
    what_ifs = _what_ifs(inputs)
    with connect(run) as sql:
        overview = summarise(sql, currencies)
        flags = find_flags(sql, inputs)
        since = _since(archive, sql, inputs)
        return render(
            "report.html",
            run=run.manifest,
            listing=next(own for own in list_runs(archive) if own.run_id == run.run_id),
            prices_since=archive.prices_since(),
            findings=findings,
            retreats=_retreats(sql, inputs),
            totals=totals,
            by_segment=[row for name in currencies for row in _largest_segments(uplifts, name)],
            overview=overview,
            flags=flags,
            detail=_detail,
            group_advice=group_advice(inputs.layer),
            ladder_costs=ladder_costs(sql),
            since=since,
            network=network_json(sql, inputs, since.contexts),
            script=script("network.js"),
            what_ifs=what_ifs,
            what_if_rows=_what_if_rows(what_ifs, run.manifest.rows("contexts")),
            unchecked=inputs.unread,
            tests=[t for t in price_tests(run) if t.segment is None and t.currency in currencies],
            rows_listed=ROWS_LISTED,
        )


def _since(archive: Archive, sql: DuckDBPyConnection, inputs: RunInputs) -> Since:
    """Compare with the run before, and leave its views in `sql`, with `_before` in their names."""
    try:
        before = archive.before(inputs.run)
        unknown = "No earlier run is kept to compare with."
        if before:
            before.verify()
    except UnreadableRunError as error:
        before, unknown = None, f"The run before cannot be read. {error}"
    add_views(sql, [before] if before else [], "_before")
    if before is None:
        Reasons(sql, inputs, None)
        return Since(unknown=unknown)
    reasons = Reasons(sql, inputs, RunInputs.of(archive.home, before, inputs))
    changes = compare(before, inputs.run)
    largest = reasons.explain(changes.moves[:MOVES_LISTED])
    return Since(changes, changes.rounded(largest), _changed_contexts(reasons, changes))


def _changed_contexts(reasons: Reasons, changes: Comparison) -> pa.Table:
    """The contexts with a move or with other offers, each with the causes of its largest move."""
    offers = pa.concat_tables([changes.offers_in, changes.offers_out])
    rows = pa.concat_tables([changes.moves, offers], promote_options="default")
    first = rows.take(pc.index_in(rows["context"].unique(), rows["context"]))
    return first.append_column("why", reasons.causes(first, CHANGES_NAMED)).select(CHANGES.names)


def _retreats(sql: DuckDBPyConnection, inputs: RunInputs) -> list[tuple[str, list[str]]]:
    """The contexts that are back on today's page, the busiest first, under each reason."""
    layer = [] if inputs.layer is None else rows_of(inputs.layer, "retreated").to_pylist()
    notes = {row["context"]: row["note"] or "" for row in layer}
    found: dict[str, list[str]] = {}
    query = "select context from contexts where retreated order by volume desc, context"
    for (context,) in sql.execute(query).fetchall():
        found.setdefault(notes.get(context, ""), []).append(context)
    return list(found.items())


def _largest_segments(uplifts: Sequence[Earnings], currency: str) -> list[Earnings]:
    """All shoppers on their segments' lists, the segments with most shoppers, and then `*`.
    With one segment the others would only repeat the first.
    """
    overall, *segments, unsegmented = (u for u in uplifts if u.currency == currency)
    segments.sort(key=lambda u: -u.shoppers)
    return [overall, *segments[:SEGMENTS_LISTED], unsegmented] if segments[1:] else [overall]


def _what_ifs(inputs: RunInputs) -> dict[str, WhatIf]:
    """As the night found them. A run of an earlier format has none, so they are found now."""
    rows = inputs.run.manifest.summary.get("what_ifs")
    if rows is None and inputs.markets is not None:
        from storage.runs.analysis.spot_check import check_assumptions  # it loads the kernels

        rows = check_assumptions(inputs.run, inputs.markets)
    return {
        row["case"]: WhatIf(row["contexts"], Gain(**row["claimed"]), Gain(**row["found"]))
        for row in rows or []
    }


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
    amounts = ("step", "worth", "price", "other_price")
    return check.detail.format(
        figure=share(row["figure"]),
        other=row.get("other"),
        offers="; ".join(findings.some_of([*map(labels.offer, row["offers"])])),
        **{name: labels.offer(row[name]) for name in ("offer", "smaller") if name in row},
        **{name: labels.amount(row[name]) for name in amounts if name in row},
    )
