"""The ties among the pages of some members, and prices that meet every tie and every rule."""

from typing import NamedTuple

import numpy as np

from mccm.batch import Records, record
from mccm.kernels.jit import Array, Record, boolean, inlined, kernel
from mccm.ladders.chains import WHOLE_PAGE
from mccm.limits import MAX_OFFERS
from mccm.rules.logic import PAGE_RULES, lower_to_logical
from mccm.rules.points import snap_down

# The price in a slot of one member's page is at most that in a slot of another's, or equal to it.
TIE = record(low="i8", low_slot="i8", high="i8", high_slot="i8", equal="?", multiplier="f8")

# Members `first` to `end` are being priced. They have `count` ties.
_SCOPE = record(first="i8", end="i8", count="i8", first_rung="i8", end_rung="i8")

NO_MEMBER = -1


class Tied(NamedTuple):
    """The pages of one group. A member is a page's position in the group."""

    scope: Array  # one record
    rungs: Array
    member_of: Array  # by market, or NO_MEMBER
    ties: Array
    rules: Array  # by member: its page's offers, bounds and logical conditions
    asks: Array  # these two are by member and slot
    prices: Array


def allocate_tied(markets: int, rungs: Records, groups: Records) -> Tied:
    """Room for the largest of these groups."""
    members = int((groups["end"] - groups["first"]).max())
    return Tied(
        np.zeros(1, _SCOPE),
        rungs,
        np.full(markets, NO_MEMBER),
        np.empty(int((groups["end_rung"] - groups["first_rung"]).max()) * MAX_OFFERS, TIE),
        np.zeros(members, PAGE_RULES),
        *np.zeros((2, members, MAX_OFFERS)),
    )


@kernel
def load_group(t: Tied, group: Record, pages: Array) -> None:
    """Note a group's rungs, and which member each market is. `pages` are the group's own."""
    scope = t.scope[0]
    scope.first, scope.end = 0, len(pages)
    scope.first_rung, scope.end_rung = group.first_rung, group.end_rung
    for rung in t.rungs[scope.first_rung : scope.end_rung]:
        t.member_of[rung.market] = NO_MEMBER
    for member, page in enumerate(pages):
        t.member_of[page.market] = member


@kernel
def list_ties(t: Tied) -> bool:
    """Tie each price to the next page of its chain that shows the same offer, and pass bounds along
    the ties. Returns False if that leaves an offer no price."""
    scope = t.scope[0]
    scope.count = 0
    for at in range(scope.first_rung, scope.end_rung):
        rung = t.rungs[at]
        member = t.member_of[rung.market]
        for slot in range(t.rules[member].size if scope.first <= member < scope.end else 0):
            if rung.offer == WHOLE_PAGE or rung.offer == t.rules[member].offers[slot]:
                _tie_to_next(t, at, member, slot)
    return _share_bounds(t)


@inlined
def _tie_to_next(t: Tied, at: int, member: int, slot: int) -> None:
    scope, rung = t.scope[0], t.rungs[at]
    for later in t.rungs[at + 1 : scope.end_rung]:
        if later.chain != rung.chain:
            return
        other = t.member_of[later.market]
        for place in range(t.rules[other].size if scope.first <= other < scope.end else 0):
            if t.rules[other].offers[place] == t.rules[member].offers[slot]:
                tie = t.ties[scope.count]
                tie.low, tie.low_slot, tie.high, tie.high_slot = member, slot, other, place
                tie.equal = later.rank == rung.rank
                scope.count += 1
                return


@inlined
def _share_bounds(t: Tied) -> bool:
    moved = True
    while moved:
        moved = False
        for tie in t.ties[: t.scope[0].count]:
            low, high = t.rules[tie.low], t.rules[tie.high]
            moved |= _order(low.floors, tie.low_slot, high.floors, tie.high_slot, tie.equal, True)
            moved |= _order(low.caps, tie.low_slot, high.caps, tie.high_slot, tie.equal, False)
    for rules in t.rules[t.scope[0].first : t.scope[0].end]:
        for slot in range(rules.size):
            if rules.floors[slot] > rules.caps[slot]:
                return False
    return True


@inlined
def _order(low: Array, at: int, high: Array, to: int, equal: bool, by_raising: bool) -> bool:
    """Make two amounts meet their tie, by raising one or by lowering one. True if either moved."""
    if low[at] == high[to] or (low[at] < high[to] and not equal):
        return False
    low[at] = high[to] = max(low[at], high[to]) if by_raising else min(low[at], high[to])
    return True


@kernel
def meet_ties(t: Tied, amounts: Array, by_raising: bool) -> bool:
    """Raise, or else lower, the amounts as little as meets every tie. True if any moved."""
    any_moved, moved = False, True
    while moved:
        moved = False
        for tie in t.ties[: t.scope[0].count]:
            low, high = amounts[tie.low], amounts[tie.high]
            moved |= _order(low, tie.low_slot, high, tie.high_slot, tie.equal, by_raising)
        any_moved |= moved
    return any_moved


@kernel
def conform_together(t: Tied) -> bool:
    """Write the prices near the asks that meet every rule and tie. False if there are none.

    As for one page, the asks rise together until lowering them to such prices breaks no floor."""
    scope, rise = t.scope[0], 0.0
    for _ in range(64):  # by then the asks have passed any finite bound
        for member in range(scope.first, scope.end):
            rules = t.rules[member]
            for slot in range(rules.size):
                point = snap_down(t.asks[member, slot] + rules.step / 2, rules.step, rules.ending)
                ask = max(point, rules.floors[slot]) + rise * rules.step
                t.prices[member, slot] = min(ask, rules.caps[slot])
        if _lower(t):
            return True
        rise = 2 * rise + 1
    return False


@inlined
def _lower(t: Tied) -> bool:
    while True:
        for member in range(t.scope[0].first, t.scope[0].end):
            if not lower_to_logical(t.rules[member], t.prices[member]):
                return False
        if not meet_ties(t, t.prices, boolean(False)):
            return True
