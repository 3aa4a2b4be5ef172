"""Choose and price the best sets: for a batch of markets at night, or for one in a notebook."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from mccm.arrays import Flags
from mccm.baselines import fill_current_revenue
from mccm.batch import ALL_SEGMENTS, MarketBatch, PricedBatch, pack
from mccm.calm import is_held, price_calmly
from mccm.conflicts import find_conflicts
from mccm.errors import InputError
from mccm.frozen import FrozenMapping
from mccm.implied_rules import with_implied_rules
from mccm.market import Market, paper_market
from mccm.offers import UNSEGMENTED, offer_mask, offer_name
from mccm.pricing import PricedSet
from mccm.search.pricing import price_by_search
from mccm.subsets import join, price_some, take_sets
from mccm.walkers.kernels.entry import price_for_walkers
from mccm.workload import is_searched

Method = Literal["direct", "pooled"]
_Pricer = Callable[[MarketBatch], PricedBatch]

_OPTIONAL = ("upper_bound", "walker_revenue", "comparer_revenue", "current_revenue")


@dataclass(frozen=True)
class RankedSet(PricedSet):
    """A set chosen by `best_sets`. Its fields mean what the `offer_sets` columns do."""

    rank: int
    is_best: bool
    baseline_revenue: float
    full_menu_revenue: float
    upper_bound: float | None
    status: Literal["optimal", "bounded"]
    walker_revenue: float | None = None
    comparer_revenue: float | None = None
    current_revenue: float | None = None


def best_sets(
    market: Market,
    segment: str = UNSEGMENTED,
    *,
    unavailable: Iterable[str] = (),
    method: Method = "direct",
) -> list[RankedSet]:
    """The `market.keep` best sets of each size under the market's rules, by size and then rank.

    `keep="all"` enumerates. For the `*` list, "direct" maximises what the segments spend, and
    "pooled" is the paper's method: it prices and ranks on one pooled chain (10).
    """
    if method not in ("direct", "pooled"):
        raise InputError(f"method: {method!r} is unknown. Use 'direct' or 'pooled'.")
    number = ALL_SEGMENTS
    if segment != UNSEGMENTED:
        number = market.segments.index(market.segment(segment))
    batch = pack([_without(market, unavailable)])
    if method == "pooled" and is_searched(batch).any():
        raise InputError("method: 'pooled' prices list pages for walkers alone. Use 'direct'.")
    if conflicts := find_conflicts(batch):
        raise InputError("\n".join(c.describe(market.catalogue) for c in conflicts))
    priced = price_batch(batch, segment=None if number == ALL_SEGMENTS else number, method=method)
    return list(ranked_sets(priced, number, market))


def best_set(
    market: Market,
    segment: str = UNSEGMENTED,
    *,
    unavailable: Iterable[str] = (),
    method: Method = "direct",
) -> RankedSet:
    """The best of `best_sets`, over all sizes."""
    for found in best_sets(market, segment, unavailable=unavailable, method=method):
        if found.is_best:
            return found
    raise InputError("Nothing is left to sell. Make an offer available, or allow one to be shown.")


def price_batch(
    batch: MarketBatch, *, segment: int | None = None, method: Method = "direct"
) -> PricedBatch:
    """Price a batch in which `find_conflicts` finds none, in calls that release the GIL.

    Every availability is priced, for each segment and for `*`, or only for one `segment`.
    """
    batch = with_implied_rules(batch)
    price = partial(_price_under_rules, pooled=method == "pooled")
    held = is_held(batch)
    priced = _price_apart(
        batch, held, partial(price_calmly, price=price), partial(price, segment=segment)
    )
    if segment is not None and held.any():
        priced = take_sets(priced, np.flatnonzero(priced.sets["segment"] == segment))
    fill_current_revenue(batch, priced.sets)
    return priced


def compile_kernels(batch: MarketBatch | None = None) -> None:
    """Load the kernels that the batch's kinds of page need from the disk cache, or compile them.

    Without a batch that is the walkers' selection. Any kernel also loads on first use."""
    small = replace(paper_market(), keep=1, max_offers=1)
    searched = np.zeros(1, bool) if batch is None else is_searched(batch)
    kinds = [replace(small, comparers=float(own)) for own in np.unique(searched)]
    price_batch(pack(kinds))


def _price_under_rules(batch: MarketBatch, *, segment: int | None, pooled: bool) -> PricedBatch:
    search = partial(price_by_search, segment=segment)
    select = partial(price_for_walkers, segment=segment, pooled=pooled)
    return _price_apart(batch, is_searched(batch), search, select)


def _price_apart(
    batch: MarketBatch, flags: Flags, flagged: _Pricer, others: _Pricer
) -> PricedBatch:
    """Price the flagged markets in one way, and the others in another."""
    if not flags.any():
        return others(batch)
    if flags.all():
        return flagged(batch)
    ways = (flagged, flags), (others, ~flags)
    return join([price_some(price, batch, np.flatnonzero(own)) for price, own in ways])


def _without(market: Market, unavailable: Iterable[str]) -> Market:
    """The market with one availability only."""
    gone = 0
    for name in [unavailable] if isinstance(unavailable, str) else unavailable:
        gone |= offer_mask(name, market.catalogue)
    ancillaries = [
        replace(ancillary, removable=False, sold=ancillary.sold and not gone >> k & 1)
        for k, ancillary in enumerate(market.ancillaries)
    ]
    return replace(market, ancillaries=ancillaries)


def ranked_sets(priced: PricedBatch, segment: int, market: Market) -> Iterator[RankedSet]:
    """One segment's sets as frozen values. `priced` holds one market with one availability."""
    ends, catalogue = np.cumsum(priced.sets["set_size"]), market.catalogue
    wanted = priced.sets["segment"] == segment
    for row, end in zip(priced.sets[wanted], ends[wanted], strict=True):
        lines = priced.offers[end - row["set_size"] : end]
        names = [offer_name(mask, catalogue) for mask in lines["offer"].tolist()]
        prices = (lines["price"] / 10**market.decimals).tolist()
        yield RankedSet(
            prices=FrozenMapping(dict(zip(names, prices, strict=True))),
            probabilities=FrozenMapping(
                dict(zip(names, lines["probability"].tolist(), strict=True))
            ),
            revenue=float(row["expected_revenue"]),
            rank=int(row["set_rank"]),
            is_best=bool(row["is_best"]),
            baseline_revenue=float(row["baseline_revenue"]),
            full_menu_revenue=float(row["full_menu_revenue"]),
            status="optimal" if row["optimal"] else "bounded",
            _conversion=None if market.max_bundles is None else float(row["conversion"]),
            **{name: None if np.isnan(row[name]) else float(row[name]) for name in _OPTIONAL},
        )
