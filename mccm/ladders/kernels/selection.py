"""Which offers a family's pages show, and at which prices.

Members that must show the same offers start from the untied pages of the busiest among them. Then
each offer is swapped for others while that pays. Last, the whole family is priced together, finely.
"""

import numpy as np

from mccm.kernels.jit import boolean, inlined, int64, kernel
from mccm.ladders.kernels.climb import climb_together
from mccm.ladders.kernels.layout import (
    ANCHORED,
    BASE,
    BEST,
    TRIAL,
    UNTIED,
    Family,
    in_scope,
    search_of,
)
from mccm.ladders.kernels.offers import (
    add_to_all,
    copy_pages,
    drop_from_all,
    largest_page,
    list_prospects,
    next_optional,
    price_of_parts,
    slot_of,
    take_prospect,
)
from mccm.ladders.kernels.rounding import (
    keep_if_better,
    nearest_prices,
    revenue_of,
    step_between_points,
)
from mccm.ladders.kernels.ties import list_ties
from mccm.search.kernels.objective import load_offers, score
from mccm.search.kernels.pages import ABSENT
from mccm.search.kernels.selection import load_required

_STARTS = 3
"""How many members' untied pages the search starts from."""

_SWAPS_A_LA_CARTE, _SWAPS_ON_A_LIST = 1, 3
"""How many offers are priced in each place. A list's revenue has more local peaks."""

_PROMISING = 0.75
"""An offer is priced only if its prospect is at least this share of that of the one it replaces."""

_MOST_SWAPS, _AVERAGINGS = 64, 30

_NEAR_ENOUGH = 5e-4
"""No ladder earns more than the untied pages, so the search ends within this share of them."""

# Numba compiles a kernel again for each literal argument.
_UNTIED, _ANCHORED, _BEST, _TRIAL, _BASE = map(int64, (UNTIED, ANCHORED, BEST, TRIAL, BASE))


@kernel
def search_family(f: Family) -> bool:
    """Find each member's BEST page. Returns False if no pages meet the rules and the ladders."""
    scope, first = f.tied.scope[0], 0
    for end in range(1, len(f.members) + 1):
        if end == len(f.members) or f.members[end].page_group != f.members[first].page_group:
            scope.first, scope.end = first, end
            copy_pages(f, _UNTIED, _BEST)
            if end - first > 1 and not _choose_offers(f):
                return False
            first = end
    scope.first = 0
    copy_pages(f, _BEST, _TRIAL)
    while not _price(f, boolean(True)):  # an offer's own ladder may leave no room for another
        offer = next_optional(f, _TRIAL, int64(0))
        if not offer:
            return False
        drop_from_all(f, _TRIAL, offer)
    step_between_points(f)
    copy_pages(f, _TRIAL, _BEST)
    return True


@kernel
def _choose_offers(f: Family) -> bool:
    """Find the BEST pages of the members in scope, which show the same offers."""
    for member in in_scope(f):
        s, untied = search_of(f, member), f.drafts[member, UNTIED]
        load_offers(s, untied)
        untied.revenue, untied.explored = score(s, untied, untied.prices), False
        f.drafts[member, BEST].revenue = -np.inf
    for _ in range(_STARTS):
        leader = _next_leader(f)
        if leader != ABSENT:
            _lay_out(f, _UNTIED, leader, leader + 1)
            _try(f)
    if revenue_of(f, _BEST) == -np.inf:
        _lay_out(f, _UNTIED, int64(0), int64(0))
        copy_pages(f, _TRIAL, _BEST)
        _try(f)
    _swap_offers(f, revenue_of(f, _UNTIED) * (1 - _NEAR_ENOUGH))
    _prefer_the_anchored_offers(f)
    return revenue_of(f, _BEST) > -np.inf


@inlined
def _next_leader(f: Family) -> int:
    """The busiest member whose untied offers the search has not started from, or ABSENT."""
    leader = ABSENT
    for member in in_scope(f):
        is_busier = leader == ABSENT or f.members[member].weight > f.members[leader].weight
        if is_busier and not f.drafts[member, UNTIED].explored:
            leader = member
    for member in in_scope(f):
        page, led = f.drafts[member, UNTIED], f.drafts[max(leader, 0), UNTIED]
        same = page.size == led.size
        for slot in range(page.size):
            same &= page.offers[slot] == led.offers[slot]
        page.explored |= same
    return leader


@kernel
def _lay_out(f: Family, draft: int, first: int, end: int) -> None:
    """Make the trial pages the required offers, and those that some members show in a draft.

    A member asks its own price in that draft for each offer that it has there."""
    for member in in_scope(f):
        s = search_of(f, member)
        load_required(s, f.drafts[member, TRIAL])
        f.drafts[member, TRIAL].revenue = -np.inf
    _ask_own_prices(f, draft)
    for leader in range(first, end):
        page = f.drafts[leader, draft]
        for slot, offer in enumerate(page.offers[: page.size]):
            share = page.asks[slot] / price_of_parts(f.states[leader], page, offer)
            add_to_all(f, _TRIAL, offer, share)
    _ask_own_prices(f, draft)


@kernel
def _ask_own_prices(f: Family, draft: int) -> None:
    for member in in_scope(f):
        page, own = f.drafts[member, TRIAL], f.drafts[member, draft]
        for slot in range(page.size):
            known = slot_of(own, page.offers[slot])
            if known != ABSENT:
                page.asks[slot] = own.asks[known]


@kernel
def _swap_offers(f: Family, enough: float) -> None:
    """Go round the places of the best pages, trying other offers or none in each and then one more,
    until a whole round gains nothing or the pages earn `enough`."""
    swaps = _SWAPS_A_LA_CARTE if f.states[f.tied.scope[0].first].singles else _SWAPS_ON_A_LIST
    dropped, largest, in_vain = int64(0), 0, 0
    for _ in range(_MOST_SWAPS):
        for member in in_scope(f):
            largest = max(largest, f.drafts[member, BEST].size - f.states[member].singles)
        if in_vain > largest or revenue_of(f, _BEST) >= enough:
            return
        copy_pages(f, _BEST, _BASE)
        drop_from_all(f, _BASE, dropped)
        improved = False
        if dropped and swaps == _SWAPS_ON_A_LIST:  # à la carte, one more bundle never loses
            copy_pages(f, _BASE, _TRIAL)
            improved = _try(f)
        if dropped or _has_room(f):
            improved |= _try_prospects(f, dropped, swaps)
        dropped, in_vain = next_optional(f, _BEST, dropped), 1 if improved else in_vain + 1


@inlined
def _has_room(f: Family) -> bool:
    found = False
    for member in in_scope(f):
        found |= f.drafts[member, BASE].size < largest_page(f, member)
    return found


@kernel
def _try_prospects(f: Family, dropped: int, wanted: int) -> bool:
    """Price the base pages with each of the `wanted` best offers, other than the dropped one."""
    improved = False
    list_prospects(f)
    least = _PROMISING * f.prospects[dropped].gain
    while wanted:
        offer, share = take_prospect(f)
        if not offer or f.prospects[offer].gain < least:
            break
        copy_pages(f, _BASE, _TRIAL)
        if offer != dropped and add_to_all(f, _TRIAL, offer, share):
            improved |= _try(f)
            wanted -= revenue_of(f, _TRIAL) > -np.inf
    return improved


@inlined
def _prefer_the_anchored_offers(f: Family) -> None:
    """After a night's learning the offers stay as they were, unless others earn `min_gain` more."""
    scope, min_gain, anchored = f.tied.scope[0], 0.0, False
    for member in in_scope(f):
        min_gain = max(min_gain, f.batch.settings[f.members[member].market].min_gain)
        anchored |= f.drafts[member, ANCHORED].size > 0
    if anchored:
        _lay_out(f, _ANCHORED, scope.first, scope.end)
        if _price(f, boolean(False)):
            kept = revenue_of(f, _TRIAL)
            if revenue_of(f, _BEST) - kept <= min_gain * abs(kept):
                copy_pages(f, _TRIAL, _BEST)


@kernel
def _try(f: Family) -> bool:
    """Price the trial pages roughly, and make them the best if they earn more."""
    if not _price(f, boolean(False)) or revenue_of(f, _TRIAL) <= revenue_of(f, _BEST):
        return False
    copy_pages(f, _TRIAL, _BEST)
    return True


@kernel
def _price(f: Family, finely: bool) -> bool:
    """Climb from the trial pages' asks, and round. Returns False if they cannot be priced."""
    all_show = True
    for member in in_scope(f):
        page = f.drafts[member, TRIAL]
        page.revenue, all_show = -np.inf, all_show and page.size > 0
        load_offers(search_of(f, member), page)
        _load_own_bounds(f, member)
    if not (all_show and list_ties(f.tied)):
        return False
    _average_tied_asks(f)
    if not nearest_prices(f):
        return False
    if finely:
        keep_if_better(f)
    for member in in_scope(f):
        page = f.drafts[member, TRIAL]
        for slot in range(page.size):
            page.asks[slot] = f.tied.prices[member, slot]
    climb_together(f, finely)
    nearest_prices(f)
    keep_if_better(f)
    return True


@inlined
def _load_own_bounds(f: Family, member: int) -> None:
    own, rules = f.members[member], f.tied.rules[member]
    for known in range(own.bounded):
        slot = slot_of(f.drafts[member, TRIAL], own.offers[known])
        if slot != ABSENT:
            rules.floors[slot], rules.caps[slot] = own.floors[known], own.caps[known]


@inlined
def _average_tied_asks(f: Family) -> None:
    """Bring the asks that break a tie toward their mean, weighted by volume."""
    for _ in range(_AVERAGINGS):
        for tie in f.tied.ties[: f.tied.scope[0].count]:
            low, high = f.drafts[tie.low, TRIAL].asks, f.drafts[tie.high, TRIAL].asks
            excess = low[tie.low_slot] - high[tie.high_slot]
            if excess > 0 or tie.equal:
                low_weight, high_weight = f.members[tie.low].weight, f.members[tie.high].weight
                high[tie.high_slot] += excess * low_weight / (low_weight + high_weight)
                low[tie.low_slot] = high[tie.high_slot]
