"""Spot checks of a run: its best pages in a few busy contexts, shown to other shoppers."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from mccm.market import Market
from mccm.study.gain import Baseline, Gain, gain
from mccm.study.menus import Menus
from mccm.study.what_ifs import gain_over, what_ifs
from storage.parameters.markets import to_market
from storage.runs.analysis.published import Context
from storage.runs.run import Run

CONTEXTS = 3
"""How many contexts a night checks. Each takes some milliseconds."""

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


@dataclass(frozen=True)
class WhatIf:
    """One of `mccm.study.what_ifs`, over the contexts that it applies to."""

    contexts: int
    claimed: Gain
    """What the run expects of the same contexts."""
    found: Gain


def check_comparers(run: Run, markets: pa.Table, count: int = CONTEXTS) -> ComparerCheck | None:
    """Check the busiest contexts that have no comparers, given the markets that `run` priced.

    Gives None if there is no such context with something to sell.
    """
    changes, volumes = {}, {}
    busiest = {row["context"]: row for row in _busiest(markets, count).to_pylist()}
    for context, pages in _best_pages(run, list(busiest)).items():
        comparing = replace(to_market(busiest[context]), comparers=1)
        change = gain_over("a_la_carte", comparing, pages).uplift
        if pages and change is not None:
            changes[context], volumes[context] = change, busiest[context]["volume"]
    if not changes:
        return None
    total = sum(volumes[context] * change for context, change in changes.items())
    return ComparerCheck(list(changes), total / sum(volumes.values()))


def check_assumptions(
    contexts: Iterable[Context], markets: Mapping[str, Market], over: Baseline
) -> dict[str, WhatIf]:
    """The what-ifs of one currency's contexts that have this baseline, weighted by volume."""
    cases: dict[str, list[tuple[Context, Gain]]] = defaultdict(list)
    for context in contexts:
        menus = {name: page.prices for name, page in context.pages.items()}
        if context.context in markets and context.gain.over == over and any(menus.values()):
            for case, found in what_ifs(markets[context.context], menus).items():
                cases[case].append((context, found))
    return {
        case: WhatIf(
            len(rows),
            _average([(context.volume, context.gain) for context, _ in rows]),
            _average([(context.volume, found) for context, found in rows]),
        )
        for case, rows in cases.items()
    }


def _average(gains: Sequence[tuple[float, Gain]]) -> Gain:
    total = sum(weight for weight, _ in gains)
    return gain(
        gains[0][1].over,
        sum(weight * own.revenue for weight, own in gains) / total,
        sum(weight * own.baseline for weight, own in gains) / total,
    )


def _busiest(markets: pa.Table, count: int) -> pa.Table:
    for_walkers = pc.and_(pc.equal(markets["comparers"], 0), pc.greater(markets["volume"], 0))
    rows = pc.indices_nonzero(for_walkers)
    order = pc.array_sort_indices(markets["volume"].take(rows), order="descending")
    busiest = rows.take(order[:count]).to_pylist()
    return pa.concat_tables([markets.slice(0, 0), *(markets.slice(row, 1) for row in busiest)])


def _best_pages(run: Run, contexts: list[str]) -> Mapping[str, Menus]:
    pages: dict[str, dict[str, dict[str, float]]] = {name: defaultdict(dict) for name in contexts}
    columns = ["context", "segment", "unavailable", "is_best", "offer", "price"]
    for part in run.manifest.parts:
        if any(part.first_context <= context <= part.last_context for context in contexts):
            offers = run.read_part(part, "offers", columns)
            offers = offers.filter(pc.is_in(offers["context"], pa.array(contexts)))
            for row in offers.to_pylist():
                if row["is_best"] and not row["unavailable"]:
                    pages[row["context"]][row["segment"]][row["offer"]] = float(row["price"])
    return pages
