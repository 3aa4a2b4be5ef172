"""One price list: one audience's best sets of every size, written out with their baselines."""

import numpy as np

from mccm.batch import ALL_SEGMENTS, PricedBatch
from mccm.kernels.jit import Array, Record, inlined, kernel
from mccm.walkers.kernels.candidates import audience, load_size
from mccm.walkers.kernels.chain import full_menu_revenue, set_revenue
from mccm.walkers.kernels.exact import best_chain_price, grow, start_price_list
from mccm.walkers.kernels.layout import CANDIDATE, EXACT_BEST, NONE, OfferSet, Problem, Workspace
from mccm.walkers.kernels.price import PriceRange
from mccm.walkers.kernels.search import find_best_sets
from mccm.walkers.kernels.sets import copy_set, revenue_at, set_at

PROOF = 1e-11
"""A set within this share of its bound is optimal. It allows for rounding in both."""


@kernel
def write_price_list(
    p: Problem, work: Workspace, out: PricedBatch, settings: Record, segment: int, unavailable: int
) -> None:
    """Find the loaded audience's best sets of each size, and append them to `out`."""
    state, first = p.state, p.state.sets_written
    full_menu = load_baseline(p, settings)
    start_price_list(p, work.drafts[EXACT_BEST])
    best, highest = NONE, -np.inf
    for size in range(max(state.required, 1), min(settings.max_offers, state.candidates) + 1):
        load_size(state, size, settings.exit_probability)
        grow(p, work.drafts[EXACT_BEST])
        find_best_sets(p, work)
        if not work.tried.count[0]:
            break  # every set of this size has a clash, so every larger one has too
        if revenue_at(work.tried, 0) > highest:
            best, highest = state.sets_written, revenue_at(work.tried, 0)
        if segment != ALL_SEGMENTS:
            own_best = work.segment_bests[segment, size]
            copy_set(set_at(work.tried, 0), own_best, size)
            own_best.bound = work.bounds[0]
        _write_sets(p, work, out)
    for row in out.sets[first : state.sets_written]:
        row.market, row.segment, row.unavailable = state.market, segment, unavailable
        row.full_menu_revenue, row.is_best = full_menu / state.taxed_ticks, False
        row.walker_revenue = row.comparer_revenue = np.nan
        row.current_revenue = row.untied_revenue = np.nan
    if best != NONE:
        _mark_best(out.sets[best], out.sets[first : state.sets_written])


@kernel
def load_baseline(p: Problem, settings: Record) -> float:
    """Give each offer its myopic price (11), and return what the full menu earns at those prices.

    An ancillary's myopic price is the best one if it were sold alone, and a bundle's is the sum."""
    for index in range(p.state.offers):
        offer = p.offers[index]
        if offer.rest == NONE:
            any_price = PriceRange(offer.cost, 0.0, np.inf, 0.0)
            offer.myopic, _ = best_chain_price(p, index, any_price, 0.0, np.nan)
        else:
            offer.myopic = p.offers[offer.rest].myopic + p.offers[offer.single].myopic
    revenue = 0.0
    for term in audience(p):
        revenue += term.share * full_menu_revenue(p, term, settings.exit_probability)
    return revenue


@kernel
def _write_sets(p: Problem, work: Workspace, out: PricedBatch) -> None:
    state, draft = p.state, work.drafts[CANDIDATE]
    for rank in range(state.keep):
        if revenue_at(work.tried, rank) == -np.inf:
            return
        offer_set, row = set_at(work.tried, rank), out.sets[state.sets_written]
        _in_bankers_order(p, offer_set, draft)
        revenue = set_revenue(p, draft)
        if not state.pooled:
            revenue = offer_set.revenue  # equal but for rounding, and this is what the ranks follow
        row.set_size, row.set_rank, row.conversion = state.size, rank + 1, 0.0
        row.expected_revenue = revenue / state.taxed_ticks
        _set_bound(row, work.bounds[rank] / state.taxed_ticks)
        for slot in range(state.size):
            offer, line = p.offers[draft.members[slot]], out.offers[state.offers_written + slot]
            line.offer, line.price = offer.mask, draft.prices[slot]
            line.cost, line.probability = offer.cost / state.taxed_ticks, state.probabilities[slot]
            row.conversion += state.probabilities[slot]
            draft.prices[slot] = offer.myopic
        row.baseline_revenue = set_revenue(p, draft) / state.taxed_ticks
        state.sets_written += 1
        state.offers_written += state.size


@inlined
def _set_bound(row: Record, bound: float) -> None:
    row.optimal = bound <= row.expected_revenue + PROOF * abs(bound)
    row.upper_bound = row.expected_revenue if row.optimal else bound


@kernel
def _mark_best(best: Record, rows: Array) -> None:
    """Mark the best set. It claims to beat every size, so its bound must cover them all."""
    bound = best.upper_bound
    for row in rows:
        if row.upper_bound > bound or np.isnan(row.upper_bound):
            bound = row.upper_bound
    best.is_best = True
    _set_bound(best, bound)


@kernel
def _in_bankers_order(p: Problem, offer_set: OfferSet, ordered: OfferSet) -> None:
    for slot in range(p.state.size):
        order, place = p.offers[offer_set.members[slot]].order, 0
        for other in range(p.state.size):
            place += p.offers[offer_set.members[other]].order < order
        ordered.members[place] = offer_set.members[slot]
        ordered.prices[place] = offer_set.prices[slot]
