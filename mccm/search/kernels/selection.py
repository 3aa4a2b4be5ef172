"""The best pages of each size for one price list.

The smallest page holds what must be shown. Each larger one starts as the best page before it with
one of its most promising candidates added. Then its offers are swapped for others, one at a time,
until no page that will be kept is left unexplored. Those pages are priced once more, finely.
"""

from typing import NamedTuple

import numpy as np

from mccm.batch import ALL_SEGMENTS, ALWAYS, NO_PRICE
from mccm.kernels.jit import Record, inlined, int64, kernel
from mccm.rules.offers import has, is_allowed
from mccm.search.kernels.candidates import list_candidates, nth_candidate
from mccm.search.kernels.climb import climb_finely, climb_roughly
from mccm.search.kernels.layout import (
    BASE,
    EXPLORED,
    SPARE_TRIED,
    TRIAL,
    TRIED_PER_KEPT,
    Search,
)
from mccm.search.kernels.objective import load_offers, rule_of, score
from mccm.search.kernels.pages import (
    ABSENT,
    add_offer,
    copy_page,
    drop_offer,
    file_page,
    is_full,
    rank_of,
    revenue_to_beat,
)
from mccm.search.kernels.rounding import (
    coarse_slots,
    keep_if_better,
    nearest_prices,
    step_between_points,
)


class _Breadth(NamedTuple):
    """How widely the search looks."""

    added: int  # candidates priced when an offer is added
    swapped: int  # and when one replaces another
    followed: int  # pages of each size that are grown, and have their offers swapped


# On an à la carte page the single ancillaries catch whoever a bundle misses. A list has no such
# net, so its revenue has many more local peaks.
_A_LA_CARTE, _LIST = _Breadth(4, 1, 1), _Breadth(6, 4, 3)

_RAISE = 0.05
"""Much of a bundle's gain comes from raising the single prices with it, so candidates are scored
beside single prices that are higher by this share."""


@inlined
def _breadth(s: Search) -> _Breadth:
    return _A_LA_CARTE if s.state.singles else _LIST


@kernel
def search_price_list(s: Search, segment: int) -> tuple[int, int]:
    """Fill the pool for a loaded audience. Returns the range of sizes in it."""
    state, settings = s.state, s.market.settings[0]
    smallest, largest = load_required(s, s.drafts[BASE]), int64(settings.max_offers)
    if state.singles:
        largest = min(largest, state.singles + settings.max_bundles)
    for size in range(largest + 1):
        state.tried[size] = 0
    for size in range(max(smallest, 1), largest + 1):
        if size == smallest:
            _price_smallest(s)
        else:
            _grow(s, size)
        if not state.tried[size] or s.pool[size, 0].revenue == -np.inf:
            return max(smallest, 1), size
        if segment == ALL_SEGMENTS:
            _try_segments_winners(s, size)
        _explore(s, size)
        if not state.singles:
            _price_afresh(s, size)
        _refine(s, size)
        if segment != ALL_SEGMENTS:
            copy_page(s.pool[size, 0], s.winners[segment, size])
    return max(smallest, 1), largest + 1


@kernel
def load_required(s: Search, base: Record) -> int:
    """Make `base` the offers that every page shows, at myopic prices. Returns its size."""
    state, market = s.state, s.market
    base.size = 0
    for k in range(len(market.ancillaries) if state.singles else 0):
        if has(state.on_sale, k):
            add_offer(base, 1 << k, state.myopic[k])
    for rule in market.rules:
        offer = int64(rule.offer)
        is_single = state.singles > 0 and not offer & offer - 1
        allowed = is_allowed(market.ancillaries, ~state.on_sale, offer)
        if rule.show == ALWAYS and allowed and not is_single:
            add_offer(base, offer, _first_ask(s, offer))
    return base.size


@kernel
def _first_ask(s: Search, offer: int) -> float:
    """The offer's myopic price, with a modest discount for a bundle."""
    ask = 0.0
    for k in range(len(s.market.ancillaries)):
        ask += has(offer, k) * s.state.myopic[k]
    return 0.85 * ask if offer & offer - 1 else ask


@inlined
def _price_smallest(s: Search) -> None:
    """Price the required offers from myopic prices, and from today's if there are any."""
    base, trial = s.drafts[BASE], s.drafts[TRIAL]
    copy_page(base, trial)
    _price(s, trial)
    copy_page(base, trial)
    if load_todays_prices(s, trial):
        _price(s, trial)


@kernel
def load_todays_prices(s: Search, page: Record) -> bool:
    """Ask today's prices, and the sum of its parts' for a bundle that is not sold today.

    False if an ancillary shown has none."""
    for slot in range(page.size):
        page.asks[slot] = 0.0
        for k, ancillary in enumerate(s.market.ancillaries):
            if has(page.offers[slot], k):
                if ancillary.current_price == NO_PRICE:
                    return False
                page.asks[slot] += ancillary.current_price
        own = todays_bundle_price(s, page.offers[slot])
        if own != NO_PRICE:
            page.asks[slot] = own
    return True


@inlined
def todays_bundle_price(s: Search, offer: int) -> int:
    """Today's price of one of the airline's own bundles, or NO_PRICE."""
    for bundle in s.market.bundles:
        if bundle.offer == offer:
            return bundle.current_price
    return NO_PRICE


@kernel
def _price(s: Search, page: Record) -> None:
    """Climb from the page's asks, round, and put it in the pool."""
    page.revenue, page.explored = -np.inf, False
    load_offers(s, page)
    if nearest_prices(s, page):
        for slot in range(page.size):
            page.asks[slot] = s.state.next_prices[slot]
        climb_roughly(s, page)
        _round(s, page)
    file_page(s, page)


@kernel
def _round(s: Search, page: Record) -> None:
    """Take the nearest price points, and search around them if the page could then be kept."""
    nearest_prices(s, page)
    keep_if_better(s, page)
    to_beat = revenue_to_beat(s, page.size)
    if coarse_slots(s) and max(page.revenue, score(s, page, page.asks)) >= to_beat:
        step_between_points(s, page)


@kernel
def _grow(s: Search, size: int) -> None:
    """Add an offer to each of the best smaller pages, and to lesser ones until the rules let one
    grow."""
    breadth = _breadth(s)
    if size == 1:
        _try_candidates(s, breadth.added)
    for rank, smaller in enumerate(s.pool[size - 1, : s.state.tried[size - 1]]):
        if rank >= breadth.followed and s.state.tried[size] and s.pool[size, 0].revenue > -np.inf:
            return
        if smaller.revenue > -np.inf:
            copy_page(smaller, s.drafts[BASE])
            _try_candidates(s, breadth.added)


@kernel
def _try_candidates(s: Search, wanted: int) -> None:
    """Price the base page with each of its `wanted` best candidates, unless that was done before.

    While there are too few pages to keep, it goes on to the lesser candidates."""
    state, base, trial, size = s.state, s.drafts[BASE], s.drafts[TRIAL], s.drafts[BASE].size + 1
    _raise_singles(s, base, 1 + _RAISE)
    list_candidates(s, base)
    for rank in range(state.candidates):
        candidate = nth_candidate(s, rank)
        enough = wanted <= 0 and revenue_to_beat(s, size) > -np.inf
        if enough or candidate.gain == -np.inf or is_full(s, size, _capacity(s)):
            return
        copy_page(base, trial)
        add_offer(trial, candidate.offer, candidate.price)
        known = rank_of(s, trial)
        if known == ABSENT:
            _price(s, trial)
            wanted -= trial.revenue > -np.inf
        elif state.keep == 1:
            wanted -= known > 0 and s.pool[size, known].revenue > -np.inf


@inlined
def _capacity(s: Search) -> int:
    return TRIED_PER_KEPT * s.state.keep + SPARE_TRIED - 1  # `*` may add a segment's winner


@inlined
def _raise_singles(s: Search, page: Record, factor: float) -> None:
    for slot in range(s.state.singles):
        _, _, cap = rule_of(s, page.offers[slot])
        page.asks[slot] = min(factor * page.asks[slot], cap)


@kernel
def _try_segments_winners(s: Search, size: int) -> None:
    """Revenue from several segments can have a peak for each, so climb from the best of theirs."""
    state, trial, best, most = s.state, s.drafts[TRIAL], ABSENT, -np.inf
    for segment in state.segments[: state.audience]:
        winner = s.winners[segment, size]
        if winner.size == size:
            load_offers(s, winner)
            revenue = score(s, winner, winner.prices)
            if revenue > most:
                best, most = segment, revenue
    if best != ABSENT:
        copy_page(s.winners[best, size], trial)
        _price(s, trial)


@kernel
def _explore(s: Search, size: int) -> None:
    """Try other offers in each place of each page that would be kept or followed."""
    state, pool, rank = s.state, s.pool[size], 0
    while rank < min(max(state.keep, _breadth(s).followed), state.tried[size]):
        if pool[rank].explored or pool[rank].revenue == -np.inf:
            rank += 1
            continue
        pool[rank].explored, page = True, s.drafts[EXPLORED]
        copy_page(pool[rank], page)
        for slot in range(state.singles, size):
            if rule_of(s, page.offers[slot])[0] != ALWAYS:
                copy_page(page, s.drafts[BASE])
                drop_offer(s.drafts[BASE], slot)
                if state.keep > 1 or not _was_grown(s, s.drafts[BASE]):
                    _try_candidates(s, _breadth(s).swapped)
        rank = 0


@inlined
def _was_grown(s: Search, page: Record) -> bool:
    """Whether `_grow` has tried this page's best candidates already."""
    return page.size == 0 or 0 <= rank_of(s, page) < _breadth(s).followed


@kernel
def _price_afresh(s: Search, size: int) -> None:
    """Climb the best pages again from myopic prices. A list that has grown one offer at a time can
    be stuck with a bundle at the price of one of its parts."""
    trial = s.drafts[TRIAL]
    for rank in range(min(_breadth(s).followed, s.state.tried[size])):
        copy_page(s.pool[size, rank], trial)
        for slot in range(size):
            trial.asks[slot] = _first_ask(s, trial.offers[slot])
        _price(s, trial)


@kernel
def _refine(s: Search, size: int) -> None:
    """Price the pages that will be kept once more, finely."""
    state, trial = s.state, s.drafts[TRIAL]
    for rank in range(min(state.keep, state.tried[size])):
        copy_page(s.pool[size, rank], trial)
        if trial.revenue > -np.inf:
            load_offers(s, trial)
            climb_finely(s, trial)
            _round(s, trial)
            file_page(s, trial)
