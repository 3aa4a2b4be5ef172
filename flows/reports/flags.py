"""Which contexts of a run need a look, and why. It reads the tables that `overview` makes."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from duckdb import DuckDBPyConnection

from flows.reports.overview import names_in
from mccm.study.gain import NOBODY
from mccm.study.steps import steep_steps
from storage.columns import find, thousandths
from storage.parameters.markets import to_batch
from storage.runs.analysis.ladders import MissingLadder, missing_ladders
from storage.runs.analysis.run_inputs import RunInputs
from storage.runs.analysis.sql import fetch_rows
from storage.runs.manifest import Part
from storage.runs.names import Catalogues, Segments
from storage.runs.run import Run

EXAMPLES = 5


@dataclass(frozen=True)
class Check:
    """A reason to look at a context: the rows of `source` that meet `where`.

    `figure` is a share, and the lower the worse. `detail` words the worst row. It may use `figure`
    and the source's columns, and `offers` for all that are flagged on the same list.
    """

    title: str
    advice: str
    where: str
    figure: str = "null"
    detail: str = ""
    source: str = "lists"


UNSOLD = Check(
    "An offer sells to nobody",
    "Fewer than 1 in 1,000 shoppers buy it. Check its rules, its cost and its valuation.",
    f"probability < {NOBODY}",
    "probability",
    "{offers}",
    source="shown",
)

STEEP = Check(
    "A step up in price is far above what is added",
    "Shoppers who see both offers will notice. Cap the bundle, show what it adds on its own, or "
    "price for comparers.",
    "context in (select context from contexts where comparers < 1)",
    "worth / step",
    "{offer} costs {step} more than {smaller}, and adds what is worth about {worth}",
    source="steps",
)

CHECKS = (
    Check(
        "Nothing is on sale",
        "Check sold, and the rules that never show an offer.",
        "status is null",
    ),
    Check(
        "An offer is priced below its cost",
        "Check its max_price and its cost.",
        "net_price < cost - 1e-9",
        "net_price / cost",
        "{offer} at {figure} of its cost",
        source="shown",
    ),
    Check(
        "Today's prices would earn over 1% more",
        "They may break a rule or a ladder, or the new page may be a list. Study the context.",
        "not retreated and current_revenue > 1e-9 and current_revenue > 1.01 * expected_revenue",
        "expected_revenue / current_revenue",
        "{figure} of today's revenue",
    ),
    STEEP,
    UNSOLD,
    Check(
        "The same offers would earn over 1% more à la carte",
        "A rule binds. A study of the context shows what each one costs.",
        "not (retreated or is_tied) "
        "and baseline_revenue > 1e-9 and baseline_revenue > 1.01 * expected_revenue",
        "expected_revenue / baseline_revenue",
        "{figure} of what they would earn",
    ),
    Check(
        "The full à la carte menu would earn over 20% more",
        "Check the rules and max_offers. With no exit_probability, walkers favour a long menu.",
        "current_revenue is null "
        "and full_menu_revenue > 1e-9 and full_menu_revenue > 1.2 * expected_revenue",
        "expected_revenue / full_menu_revenue",
        "{figure} of the full menu's revenue",
    ),
    Check(
        "Fewer than 1 in 100 shoppers buy",
        "Check the valuations, the costs and any min_price.",
        "conversion < 0.01",
        "conversion",
        "{figure} buy",
    ),
    # The bound of `*` is what knowing the segment would earn, and a simulated page never has one.
    Check(
        "A segment's set is not proven within 2% of the best",
        "Logical prices or uneven transitions leave only a bound, or none.",
        "segment <> '*' and not (is_simulated or is_tied or retreated) and status = 'bounded' "
        "and coalesce(expected_revenue < 0.98 * upper_bound, true)",
        "expected_revenue / nullif(upper_bound, 0)",
        "{figure} of its bound",
    ),
)

_STEPS = pa.schema(
    dict.fromkeys(["context", "segment", "offer", "smaller"], pa.string())
    | dict.fromkeys(["step", "worth"], pa.float64())
)

_EXAMPLES = """
with busiest as (
    select context, volume, count(*) over () as contexts
    from contexts semi join flagged using (context)
    order by volume desc, context limit {examples}
)
select flagged.*, busiest.contexts, decimals, catalogue, names, bundles, bundle_names,
    len(segments) as segments
from flagged join busiest using (context) join contexts using (context)
order by busiest.volume desc, context, segment = '*', figure, segment, flagged
"""


@dataclass(frozen=True)
class Flag:
    """What one check found."""

    check: Check
    contexts: int
    examples: list[dict[str, Any]]
    """The worst row in each of the busiest contexts, with its `offers`, `names` and `decimals`."""


@dataclass(frozen=True)
class Flagged:
    """The checks that found something, and how many contexts they flag between them."""

    found: list[Flag]
    contexts: int


def find_flags(sql: DuckDBPyConnection, inputs: RunInputs) -> Flagged:
    """Run every check, and leave in `sql` the table `looks`: each context's failed checks.

    Steps in price need the run's markets, which are slow to make, and come only from walkers.
    """
    has_walkers = sql.execute("from contexts where comparers < 1").fetchone()
    markets = inputs.markets if has_walkers else None
    sql.register("steps", _STEPS.empty_table() if markets is None else _steps(inputs.run, markets))
    checks = list(CHECKS)
    for number, ladder in enumerate(missing_ladders(sql)):
        sql.register(f"broken_{number}", ladder.broken)
        checks.append(_ladder_check(ladder, f"broken_{number}"))
    failures = " union ".join(
        f"select context, {number} as number from {check.source} where {check.where}"
        for number, check in enumerate(checks)
    )
    sql.execute(
        f"create temp table looks as select *, $titles[number + 1] as title from ({failures})",
        {"titles": [check.title for check in checks]},
    )
    summary = "select count(distinct context), list(distinct number order by number) from looks"
    [(contexts, failed)] = sql.execute(summary).fetchall()
    return Flagged([_flag(sql, checks[number]) for number in failed or []], contexts)


def _ladder_check(ladder: MissingLadder, source: str) -> Check:
    name, count = ladder.attribute, f"{len(ladder.broken):,} of {ladder.steps:,}"
    if ladder.order == "same":
        title = f"Prices differ by {name}"
        finding = f"{count} pairs of prices differ, which shoppers may notice."
    else:
        title = f"Prices turn back along {name}"
        finding = (
            f"Most prices {'rise' if ladder.order == 'rising' else 'fall'} as {name} grows, and "
            f"{count} steps go the other way, which can teach shoppers to wait."
        )
    return Check(
        title,
        f'{finding} To tie them, add the row "{name},{ladder.order}" to the table ladders, under '
        "the headings attribute and order.",
        "true",
        "least(price, other_price) / greatest(price, other_price)",
        "{offer} is {price}, and {other_price} in {other}",
        source,
    )


def _flag(sql: DuckDBPyConnection, check: Check) -> Flag:
    sql.execute(
        f"create or replace temp view flagged as select *, ({check.figure})::double as figure "
        f"from {check.source} where {check.where}"
    )
    rows = fetch_rows(sql, _EXAMPLES.format(examples=EXAMPLES))
    examples = []
    for _, (worst, *others) in groupby(rows, lambda row: row["context"]):
        on_its_list = [row for row in (worst, *others) if row["segment"] == worst["segment"]]
        offers = [row["offer"] for row in on_its_list if "offer" in row]
        examples.append(worst | {"offers": offers, "names": names_in(worst)})
    return Flag(check, rows[0]["contexts"], examples)


def _steps(run: Run, markets: pa.Table) -> pa.Table:
    """Every steep step on a best page with everything available."""
    batch, segments, catalogues = to_batch(markets), Segments(markets), Catalogues(markets)

    def in_part(part: Part) -> pa.Table:
        columns = ["context", "segment", "offer", "price", "unavailable", "is_best"]
        offers = run.read_part(part, "offers", columns)
        offers = offers.filter(pc.and_(offers["is_best"], pc.equal(offers["unavailable"], "")))
        if not len(offers):
            return _STEPS.empty_table()
        market = find(offers["context"], markets["context"]).astype(np.int64)
        steps = steep_steps(
            batch,
            market,
            segments.number(market, offers["segment"]),
            catalogues.number(market, offers["offer"]),
            thousandths(offers["price"]) / 1000,
        )
        bundles = offers.select(columns[:3]).take(steps["bundle"]).columns
        smaller = offers["offer"].take(steps["smaller"])
        found = [*bundles, smaller, steps["step"], steps["worth"]]
        return pa.table(found, names=_STEPS.names).cast(_STEPS)

    return pa.concat_tables(run.map_parts(in_part))
