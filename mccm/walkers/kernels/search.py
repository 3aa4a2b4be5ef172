"""The best sets of one size, under every rule.

1. Go down the exact ranking, and price each set for what it really earns. For one segment on an
   even chain the ranking's revenues are upper bounds, so this can stop with a proof. It usually
   does at the first set.
2. Without a proof (logical prices that bind, uneven transitions, several segments), search
   locally from the best sets found, until none of them changes.
"""

import numpy as np

from mccm.errors import MarketError
from mccm.kernels.jit import Array, inlined, int64, kernel
from mccm.rules.logic import all_slots, find_clash, is_logical
from mccm.walkers.kernels.candidates import audience, load_set_rules
from mccm.walkers.kernels.exact import split, start_ranking
from mccm.walkers.kernels.layout import EXACT_BEST, SPARE_RANKED, Problem, Workspace
from mccm.walkers.kernels.local_search import search_locally, try_segments_bests
from mccm.walkers.kernels.sets import set_at
from mccm.walkers.kernels.trials import is_one_even_chain, revenue_to_beat, try_ranked_set

AFFORDABLE = 2_000
"""With uneven transitions, a size is enumerated if sets × segments² is at most this."""


@kernel
def find_best_sets(p: Problem, work: Workspace) -> None:
    """Fill `work.tried` and `work.bounds`, starting from the exact best set of this size."""
    work.tried.count[0] = 0
    proven = _try_exact_ranking(p, work)
    if p.state.terms > 1:
        _set_bounds(p, work, _bound_from_own_lists(p, work))
        if not p.state.pooled and work.tried.count[0]:
            try_segments_bests(p, work)
            search_locally(p, work)
    elif not proven:
        if p.state.uneven:
            _set_bounds(p, work, np.nan)  # the ranking was for another chain, so it bounds nothing
        search_locally(p, work)


@kernel
def _try_exact_ranking(p: Problem, work: Workspace) -> bool:
    """Try sets in the exact ranking's order, and note what they earn at free prices as bounds.

    Returns True if no untried set can be better."""
    exact, size, keep = work.exact, p.state.size, p.state.keep
    takes_every_set, feasible, place = _should_enumerate(p), int64(0), int64(0)
    start_ranking(p, exact, work.drafts[EXACT_BEST])
    while place < exact.count[0]:
        ranked = set_at(exact, place)
        load_set_rules(p, ranked)
        clashing = 0 if is_logical(p.page, ranked.prices) else find_clash(p.page)
        if not clashing:
            _insert(work.bounds, feasible, try_ranked_set(p, work, ranked))
            feasible += 1
            if is_one_even_chain(p) and revenue_to_beat(p, work) >= ranked.revenue:
                return True
            if feasible == keep and not takes_every_set:
                return False
        if exact.count[0] + size > keep * size + SPARE_RANKED:
            raise MarketError("too many sets have price bounds that clash. Loosen some bounds")
        split(p, exact, place, clashing if clashing else all_slots(p.page))
        place += 1
    return True


@kernel
def _should_enumerate(p: Problem) -> bool:
    """The exact ranking says little about an uneven chain, so take all of it if affordable."""
    state = p.state
    if not state.uneven or (state.pooled and state.terms > 1):
        return False
    sets = 1.0
    for chosen in range(state.size - state.required):
        sets *= (state.candidates - state.required - chosen) / (chosen + 1)
    return sets * state.terms**2 < AFFORDABLE + 0.5 or sets < state.keep + 0.5


@inlined
def _bound_from_own_lists(p: Problem, work: Workspace) -> float:
    """One list for several segments cannot earn more than a list for each of them would."""
    bound = 0.0
    for term in audience(p):
        bound += term.share * work.segment_bests[term.segment, p.state.size].bound
    return bound


@inlined
def _set_bounds(p: Problem, work: Workspace, bound: float) -> None:
    for rank in range(p.state.keep):
        work.bounds[rank] = bound


@inlined
def _insert(descending: Array, count: int, value: float) -> None:
    while count and descending[count - 1] < value:
        descending[count] = descending[count - 1]
        count -= 1
    descending[count] = value
