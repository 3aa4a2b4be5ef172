"""Spot checks of a run: its best pages in a few busy contexts, shown to other shoppers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mccm.batch import NO_PRICE
from mccm.market import Market
from mccm.study.gain import Gain, gain, published_gain
from mccm.study.menus import Menus
from mccm.study.what_ifs import gain_over, what_ifs
from storage.columns import Column
from storage.parameters.markets import to_market
from storage.query import numbered, query
from storage.runs.run import Run
from storage.runs.schema import PRICE_LIST_KEY

CONTEXTS = 3
"""How many contexts a night checks. Each takes some milliseconds."""

_IN_THE_HEADLINE = f"""
with main as (select currency from markets group by all order by -sum(volume), currency limit 1)
select currency in (from main) and has_today = bool_or(has_today) over (partition by currency)
from (
    select *, len([a for a in ancillaries if a.sold and a.current_price = {NO_PRICE}]) = 0
        and len([a for a in ancillaries if a.sold]) > 0 as has_today
    from markets
)
order by position
"""

_NOISE = 0.01
"""Comparers are simulated, so a smaller difference says nothing."""


@dataclass(frozen=True)
class ComparerCheck:
    contexts: list[str]
    change: float
    """What comparers spend on the best pages, as a gain or loss over buying à la carte.

    À la carte is each ancillary alone, at the price that is best for it alone. Contexts are
    weighted by their volumes, whatever their currencies.
    """

    @property
    def is_a_loss(self) -> bool:
        return self.change < -_NOISE


def check_comparers(run: Run, markets: pa.Table, count: int = CONTEXTS) -> ComparerCheck | None:
    """Check the busiest contexts that have no comparers, given the markets that `run` priced.

    Gives None if there is no such context with something to sell.
    """
    changes, volumes = {}, {}
    for row in _busiest(markets, pc.equal(markets["comparers"], 0), count):
        context, pages = row["context"], _best_pages(run, row["context"])
        change = gain_over("a_la_carte", replace(to_market(row), comparers=1), pages).uplift
        if pages and change is not None:
            changes[context], volumes[context] = change, row["volume"]
    if not changes:
        return None
    total = sum(volumes[context] * change for context, change in changes.items())
    return ComparerCheck(list(changes), total / sum(volumes.values()))


def check_assumptions(run: Run, markets: pa.Table) -> list[dict[str, Any]]:
    """Each `case` of `mccm.study.what_ifs`, in the busiest contexts that the headline covers.

    A row has how many `contexts` it applies to, and two gains weighted by volume: the one that
    the run `claimed` there, and the one `found`.
    """
    cases: dict[str, list[tuple[float, Gain, Gain]]] = defaultdict(list)
    for row in _busiest(markets, _in_the_headline(markets), CONTEXTS):
        market, menus = to_market(row), _best_pages(run, row["context"])
        if menus and (found := what_ifs(market, menus)):
            claimed = _claimed(run, row["context"], market)
            for case in found:
                cases[case].append((row["volume"], claimed, found[case]))
    return [
        {
            "case": case,
            "contexts": len(rows),
            "claimed": asdict(_average([(volume, claimed) for volume, claimed, _ in rows])),
            "found": asdict(_average([(volume, found) for volume, _, found in rows])),
        }
        for case, rows in cases.items()
    ]


def _in_the_headline(markets: pa.Table) -> Column:
    """Which markets are in the currency with most shoppers, and have today's prices if any does."""
    columns = markets.select(["currency", "volume", "ancillaries"])
    return query(_IN_THE_HEADLINE, markets=numbered(columns)).column(0)


def _claimed(run: Run, context: str, market: Market) -> Gain:
    figures = ["expected_revenue", "current_revenue", "full_menu_revenue"]
    return _average(
        [
            (market.shares.get(row["segment"], 0.0), published_gain(*map(row.__getitem__, figures)))
            for row in _best_rows(run, "offer_sets", context, figures)
        ]
    )


def _average(gains: Sequence[tuple[float, Gain]]) -> Gain:
    total = sum(weight for weight, _ in gains)
    return gain(
        gains[0][1].over,
        sum(weight * own.revenue for weight, own in gains) / total,
        sum(weight * own.baseline for weight, own in gains) / total,
    )


def _busiest(markets: pa.Table, eligible: Column, count: int) -> list[dict[str, Any]]:
    rows = pc.indices_nonzero(pc.and_(eligible, pc.greater(markets["volume"], 0)))
    order = pc.array_sort_indices(markets["volume"].take(rows), order="descending")
    return [markets.slice(row, 1).to_pylist()[0] for row in rows.take(order[:count]).to_pylist()]


def _best_pages(run: Run, context: str) -> Menus:
    pages: dict[str, dict[str, float]] = defaultdict(dict)
    for row in _best_rows(run, "offers", context, ["offer", "price"]):
        pages[row["segment"]][row["offer"]] = float(row["price"])
    return pages


def _best_rows(run: Run, table: str, context: str, columns: list[str]) -> list[dict[str, Any]]:
    """One context's rows of its best sets with everything available."""
    (part,) = run.parts_between(context, context)
    rows = run.read_part(part, table, [*PRICE_LIST_KEY, "is_best", *columns])
    own = rows.filter(pc.and_(rows["is_best"], pc.equal(rows["context"], context)))
    return [row for row in own.to_pylist() if not row["unavailable"]]
