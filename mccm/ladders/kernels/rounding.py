"""From the trial pages' asks to prices that meet every rule and tie, price points among them."""

import numpy as np

from mccm.kernels.jit import inlined, int64, kernel
from mccm.ladders.kernels.layout import TRIAL, Family, in_scope, search_of
from mccm.ladders.kernels.ties import conform_together, meet_ties
from mccm.search.kernels.objective import score
from mccm.search.kernels.rounding import coarse_slots, covering

_MOST_SWEEPS = 12


@kernel
def revenue_of(f: Family, draft: int) -> float:
    """What one draft of each member's page earns the family."""
    revenue = 0.0
    for member in in_scope(f):
        revenue += f.members[member].weight * f.drafts[member, draft].revenue
    return revenue


@kernel
def nearest_prices(f: Family) -> bool:
    """Write allowed prices near the trial pages' asks to `tied.prices`. False if there are none."""
    for member in in_scope(f):
        page = f.drafts[member, TRIAL]
        for slot in range(page.size):
            f.tied.asks[member, slot] = page.asks[slot]
    return conform_together(f.tied)


@kernel
def keep_if_better(f: Family) -> bool:
    """Give the trial pages `tied.prices` if the family then earns more."""
    revenue = 0.0
    for member in in_scope(f):
        page, prices = f.drafts[member, TRIAL], f.tied.prices[member]
        same = page.revenue > -np.inf
        for slot in range(page.size):
            same &= prices[slot] == page.prices[slot]
        own = page.revenue if same else score(search_of(f, member), page, prices)
        f.members[member].next_revenue = own
        revenue += f.members[member].weight * own
    if not revenue > revenue_of(f, int64(TRIAL)):
        return False
    for member in in_scope(f):
        page = f.drafts[member, TRIAL]
        page.revenue = f.members[member].next_revenue
        for slot in range(page.size):
            page.prices[slot] = f.tied.prices[member, slot]
    return True


@kernel
def step_between_points(f: Family) -> None:
    """Move prices a point up or down while that pays: alone, or with the offers that hold them."""
    for _ in range(_MOST_SWEEPS):
        moved = False
        for member in in_scope(f):
            s, page = search_of(f, member), f.drafts[member, TRIAL]
            for slot in range(page.size):
                if coarse_slots(s) >> slot & 1 and not _equals_an_earlier(f, member, slot):
                    holders = covering(s, page, slot)
                    for step in (s.rules.step, -s.rules.step):
                        moved |= _try_step(f, member, 1 << slot, step)
                        moved |= holders != 1 << slot and _try_step(f, member, holders, step)
        if not moved:
            return


@inlined
def _equals_an_earlier(f: Family, member: int, slot: int) -> bool:
    """Whether a tie makes this price the same as one before it, whose steps it then shares."""
    found = False
    for tie in f.tied.ties[: f.tied.scope[0].count]:
        found |= tie.equal and tie.high == member and tie.high_slot == slot
    return found


@kernel
def _try_step(f: Family, mover: int, slots: int, step: float) -> bool:
    """Move some of one member's prices, and push along those that ties would leave behind."""
    for member in in_scope(f):
        page = f.drafts[member, TRIAL]
        for slot in range(page.size):
            moves = member == mover and slots >> slot & 1 == 1
            f.tied.asks[member, slot] = page.prices[slot] + step * moves
    meet_ties(f.tied, f.tied.asks, step > 0)
    return conform_together(f.tied) and keep_if_better(f)
