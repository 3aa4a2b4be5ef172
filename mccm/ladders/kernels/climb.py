"""The best prices of the trial pages, if any amount may be charged, within the rules and the ties.

Revenue is a sum over members, so each keeps its own BFGS curvature, as in a search for one page.
Only the ties join them: Hildreth's method corrects all the members' moves for those together.
"""

import math

import numpy as np

from mccm.kernels.jit import Array, Record, inlined, kernel, view
from mccm.ladders.kernels.layout import TRIAL, Family, in_scope, search_of
from mccm.search.kernels.climb import (
    FINE_PRECISION,
    FINE_WIDTH,
    MOST_MOVES,
    ROUGH_PRECISION,
    ROUGH_WIDTH,
    begin_climb,
    begin_move,
    learn_curvature,
    respect_rules,
)
from mccm.search.kernels.layout import Search
from mccm.search.kernels.objective import smoothed

_MOST_SWEEPS = 200
"""A correction passes along a chain one tie at a time, so a family needs more than one page."""

_ROUGH_SLACK, _FINE_SLACK = 5e-3, 5e-4
"""By what share of an offer's scale a move may break a tie. Rounding then mends it."""

_MOST_GIVE = 20
"""How many times more easily a price may give way than the stiffest one that it is tied to."""


@kernel
def climb_together(f: Family, finely: bool) -> None:
    """Climb from the trial pages' asks, which meet the ties."""
    revenue, precision = 0.0, FINE_PRECISION if finely else ROUGH_PRECISION
    for member in in_scope(f):
        s, page = search_of(f, member), f.drafts[member, TRIAL]
        own = begin_climb(s, _sample(s, finely), page, FINE_WIDTH if finely else ROUGH_WIDTH)
        revenue += f.members[member].weight * own
    for tie in f.tied.ties[: f.tied.scope[0].count]:
        tie.multiplier = 0.0
    state = f.states[f.tied.scope[0].first]
    precision *= max(state.comparers if state.singles else 0.0, 0.1)
    for _ in range(MOST_MOVES):
        slope = _plan_moves(f, _FINE_SLACK if finely else _ROUGH_SLACK)
        if not slope > precision * abs(revenue):
            return
        higher = _advance(f, finely, revenue, slope)
        if not higher > revenue:
            return
        revenue = higher
        for member in in_scope(f):
            learn_curvature(search_of(f, member), f.drafts[member, TRIAL])


@view
def _sample(s: Search, finely: bool) -> Array:
    state = s.state
    return s.large_sample[: state.large_blocks] if finely else s.small_sample[: state.small_blocks]


@kernel
def _plan_moves(f: Family, slack: float) -> float:
    """Write each member's next move, and return the slope of the family's revenue along them."""
    ties = f.tied.ties[: f.tied.scope[0].count]
    _stiffen(f)
    for member in in_scope(f):
        begin_move(search_of(f, member))
    for tie in ties:  # the last move's corrections are nearly this one's
        _push(f, tie, tie.multiplier)
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for member in in_scope(f):
            s = search_of(f, member)
            change = max(change, respect_rules(s, f.drafts[member, TRIAL].asks))
        for tie in ties:
            change = max(change, _respect_tie(f, tie))
        if change < slack:
            break
    slope = 0.0
    for member in in_scope(f):
        state = f.states[member]
        for slot in range(f.drafts[member, TRIAL].size):
            slope += f.members[member].weight * state.gradient[slot] * state.move[slot]
    return slope


@inlined
def _stiffen(f: Family) -> None:
    """Raise the curvature of each price that gives way far more easily than one tied to it.

    A price that few shoppers pay would take every correction itself, and so keep the busy ones on
    either side of it from hearing of each other."""
    least = f.tied.asks
    for member in in_scope(f):
        for slot in range(f.drafts[member, TRIAL].size):
            give = f.states[member].inverse[slot, slot] / f.members[member].weight
            least[member, slot] = give if give > 0 else np.inf
    moved = True
    while moved:
        moved = False
        for tie in f.tied.ties[: f.tied.scope[0].count]:
            low, high = least[tie.low, tie.low_slot], least[tie.high, tie.high_slot]
            least[tie.low, tie.low_slot] = least[tie.high, tie.high_slot] = min(low, high)
            moved |= low != high
    for member in in_scope(f):
        inverse, size = f.states[member].inverse, f.drafts[member, TRIAL].size
        for slot in range(size):
            most = _MOST_GIVE * least[member, slot] * f.members[member].weight
            factor = math.sqrt(most / inverse[slot, slot]) if inverse[slot, slot] > most else 1.0
            for other in range(size):
                inverse[slot, other] *= factor
                inverse[other, slot] *= factor


@inlined
def _respect_tie(f: Family, tie: Record) -> float:
    """Correct two members' moves for one tie. Returns the size of the correction, in scales."""
    low, high, a, b = f.states[tie.low], f.states[tie.high], tie.low_slot, tie.high_slot
    excess = f.drafts[tie.low, TRIAL].asks[a] + low.move[a]
    excess -= f.drafts[tie.high, TRIAL].asks[b] + high.move[b]
    give = low.inverse[a, a] / f.members[tie.low].weight
    give += high.inverse[b, b] / f.members[tie.high].weight
    if not give > 0:  # both prices are pinned
        return 0.0
    push = excess / give if tie.equal else max(excess / give, -tie.multiplier)
    tie.multiplier += push
    _push(f, tie, push)
    return abs(push) * give / low.scales[a]


@inlined
def _push(f: Family, tie: Record, push: float) -> None:
    for member, tied, sign in ((tie.low, tie.low_slot, -1.0), (tie.high, tie.high_slot, 1.0)):
        state, force = f.states[member], sign * push / f.members[member].weight
        for slot in range(f.drafts[member, TRIAL].size if push else 0):
            state.move[slot] += force * state.inverse[tied, slot]


@inlined
def _advance(f: Family, finely: bool, revenue: float, slope: float) -> float:
    """Go along the moves, or a part of them, to each `next_asks`. Returns the revenue there."""
    share, there = 1.0, revenue
    for member in in_scope(f):
        state = f.states[member]
        for slot in range(f.drafts[member, TRIAL].size):
            share = min(share, 1.5 * state.scales[slot] / max(abs(state.move[slot]), 1e-300))
    for _ in range(4):
        there = 0.0
        for member in in_scope(f):
            s, page = search_of(f, member), f.drafts[member, TRIAL]
            state, rules = s.state, s.rules
            for slot in range(page.size):
                ask = page.asks[slot] + share * state.move[slot]
                state.next_asks[slot] = min(max(ask, rules.floors[slot]), rules.caps[slot])
            own = smoothed(s, _sample(s, finely), page, state.next_asks, state.next_gradient)
            there += f.members[member].weight * own
        if there > revenue:
            break
        top = slope * share / (2 * (revenue + slope * share - there))  # of a parabola
        share *= max(0.1, top)
    return there
