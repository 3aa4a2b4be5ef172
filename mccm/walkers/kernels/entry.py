"""What Python calls. Each function hands whole arrays to a kernel that releases the GIL."""

import numpy as np
from numpy.typing import NDArray

from mccm.batch import (
    ALL_SEGMENTS,
    PRICED_OFFER,
    PRICED_SET,
    MarketBatch,
    PricedBatch,
    Records,
    record,
)
from mccm.errors import MarketError
from mccm.kernels.demand import DEMAND
from mccm.kernels.jit import Array, entry, int64, trailing_zeros, view
from mccm.kernels.markets import own_rows
from mccm.kernels.reference import by_reference
from mccm.limits import MAX_ANCILLARIES
from mccm.rules.offers import next_unavailable
from mccm.walkers.kernels.candidates import load_audience, load_market, load_offers
from mccm.walkers.kernels.layout import (
    NONE,
    Problem,
    Workspace,
    allocate_problem,
    allocate_workspace,
)
from mccm.walkers.kernels.price import TERM, PriceRange, best_price
from mccm.walkers.kernels.price_list import load_baseline, write_price_list

Floats = NDArray[np.float64]

BASELINE = record(
    market="i4",
    segment="i4",
    unavailable="i4",
    myopic=("f8", MAX_ANCILLARIES),  # unrounded ticks by place in the catalogue; 0 if not on sale
    full_menu_revenue="f8",
)

_EVERY_SEGMENT = -2


def price_for_walkers(
    batch: MarketBatch, *, segment: int | None = None, pooled: bool = False
) -> PricedBatch:
    """Price a batch that has no conflicts as list pages for walkers.

    Every availability is priced, for each segment and for `*`, or only for one `segment`.
    `pooled` prices `*` by the paper's method."""
    sizes = _workload(batch)
    lists = 1 if segment is None else batch.counts("segments") + 1
    out = PricedBatch(
        np.zeros(int((sizes["sets"] // lists).sum()), PRICED_SET),
        np.zeros(int((sizes["rows"] // lists).sum()), PRICED_OFFER),
    )
    if not len(sizes):
        return out
    keeps = np.minimum(batch.settings["keep"], sizes["list_sets"]).astype(np.int64)
    arrays = allocate_problem(batch, offers=int(sizes["offers"].max()))
    work = allocate_workspace(batch, keep=int(keeps.max()))
    state, only = Problem(*arrays).state[0], _EVERY_SEGMENT if segment is None else segment
    state["pooled"] = pooled
    try:
        _price_markets(batch, keeps, arrays, work, out, only)
    except MarketError as error:
        raise type(error)(f"{error}.", int(state["market"])) from None
    return PricedBatch(out.sets[: state["sets_written"]], out.offers[: state["offers_written"]])


def walker_baselines(batch: MarketBatch) -> Records:
    """One BASELINE for each price list that has something to show, in a PricedBatch's order."""
    if not len(batch.settings):
        return np.zeros(0, BASELINE)
    removable = batch.owners("ancillaries")[
        batch.ancillaries["removable"] & batch.ancillaries["sold"]
    ]
    availabilities = 2 ** np.bincount(removable, minlength=len(batch.settings))
    baselines = np.zeros(availabilities @ (batch.counts("segments") + 1), BASELINE)
    arrays = allocate_problem(batch, offers=int(_workload(batch)["offers"].max()))
    return baselines[: _fill_baselines(batch, arrays, baselines)]


def best_free_prices(
    shares: Floats, mean: Floats, sd: Floats, relevance: Floats, costs: Floats, fallbacks: Floats
) -> Floats:
    """For each offer, the unrounded price that maximises the pooled θ·(price − cost − fallback).

    `mean`, `sd` and `relevance` are by segment and offer."""
    terms, demand = np.zeros(len(shares), TERM), np.empty(np.shape(mean), DEMAND)
    terms["segment"], terms["weight"] = np.arange(len(terms)), shares
    demand["mean"], demand["sd"], demand["relevance"] = mean, sd, relevance
    demand["per_sd"] = 1 / demand["sd"]
    prices = np.empty(len(costs))
    _fill_free_prices(terms, demand, np.array(costs, float), np.array(fallbacks, float), prices)
    return prices


def _workload(batch: MarketBatch) -> Records:
    from mccm.workload import workload  # no kernel uses it, so it stays out of their cache key

    return workload(batch)


@view
def _problem(arrays: tuple[Array, ...]) -> Problem:
    state, page, offers, demand, variances, bounds, terms, moves, system = arrays
    return by_reference(
        Problem(state[0], page[0], offers, demand, variances, bounds, terms, moves, system)
    )


@entry
def _price_markets(
    batch: MarketBatch,
    keeps: Array,
    arrays: tuple[Array, ...],
    workspace: Workspace,
    priced: PricedBatch,
    only_segment: int,
) -> None:
    """Write each market's price lists to `priced`: all of them, or those of `only_segment`."""
    p, work, out = _problem(arrays), by_reference(workspace), by_reference(priced)
    for number in range(len(batch.settings)):
        market = by_reference(own_rows(batch, number))
        settings, segments = market.settings[0], len(market.segments)
        unavailable = int64(0)
        load_market(p, settings, number)
        p.state.keep = keeps[number]
        while unavailable >= 0:
            load_offers(p, market, unavailable)
            for turn in range(segments + 1 if p.state.candidates else 0):
                segment = ALL_SEGMENTS if turn == segments else turn  # `*` builds on the others
                if only_segment == _EVERY_SEGMENT or only_segment == segment:  # noqa: SIM109
                    load_audience(p, market, segment)
                    write_price_list(p, work, out, settings, segment, unavailable)
            unavailable = next_unavailable(market.ancillaries, unavailable)


@entry
def _fill_baselines(batch: MarketBatch, arrays: tuple[Array, ...], baselines: Array) -> int:
    """Returns how many baselines were written."""
    p, written = _problem(arrays), 0
    for number in range(len(batch.settings)):
        market = by_reference(own_rows(batch, number))
        settings, segments = market.settings[0], len(market.segments)
        unavailable = int64(0)
        load_market(p, settings, number)
        while unavailable >= 0:
            load_offers(p, market, unavailable)
            for turn in range(segments + 1 if p.state.candidates else 0):
                row, written = baselines[written], written + 1
                row.market, row.unavailable = number, unavailable
                row.segment = segment = ALL_SEGMENTS if turn == segments else turn
                load_audience(p, market, segment)
                row.full_menu_revenue = load_baseline(p, settings) / p.state.taxed_ticks
                for offer in p.offers[: p.state.offers]:
                    if offer.rest == NONE:
                        row.myopic[trailing_zeros(offer.mask)] = offer.myopic
            unavailable = next_unavailable(market.ancillaries, unavailable)
    return written


@entry
def _fill_free_prices(
    terms: Array, demand: Array, costs: Array, fallbacks: Array, prices: Array
) -> None:
    for offer in range(len(prices)):
        for term in terms:
            term.fallback = fallbacks[offer]
        any_price = PriceRange(costs[offer], 0.0, np.inf, 0.0)
        prices[offer], _ = best_price(terms, demand[:, offer], any_price, np.nan)
