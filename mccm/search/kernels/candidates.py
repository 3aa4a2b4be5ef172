"""The offers that would add most to a page, each with a first guess at its price.

Bundles are grown one ancillary at a time from the most promising smaller ones. With a few
ancillaries that reaches every bundle, and with sixteen, about one in fifty. A bundle with appeal
is always tried, since its parts do not show its promise.
"""

import numpy as np

from mccm.batch import NEVER
from mccm.comparers.kernels.additions import added_revenue
from mccm.comparers.kernels.choice import choose, cost_of, groups_of
from mccm.kernels.jit import Record, inlined, int64, kernel
from mccm.rules.offers import covered, has, is_allowed
from mccm.search.kernels.layout import GRID, Search
from mccm.search.kernels.objective import load_walkers, rule_of, walkers_revenue

_GROWTH = 100
"""About how many candidates of one size are scored."""

_LOWEST, _HIGHEST_ON_A_LIST = 0.4, 1.3
"""The range of prices tried, as shares of the price of an offer's parts."""


@kernel
def list_candidates(s: Search, base: Record) -> None:
    """Fill `s.candidates` for a page at its asks. One that cannot be added gains -inf."""
    state, offers = s.state, base.offers[: base.size]
    for candidate in s.candidates[: state.candidates]:
        s.listed[candidate.offer] = False
    for block, shoppers in enumerate(s.small_sample[: state.small_blocks]):
        choose(s.crowd, shoppers, offers, base.asks, state.singles, s.choices[block])
    load_walkers(s, base, 0)
    state.candidates = first = 0
    _grow(s, base, int64(0))
    width = max(_GROWTH // s.crowd.catalogue[0].size, state.keep)
    while first < state.candidates:
        end = state.candidates
        for parent in range(first, end if not first else min(first + width, end)):
            _bring_forward(s, parent, end)
            _grow(s, base, s.candidates[parent].offer)
        first = end
    for own in s.market.appeals:
        offer = int64(own.offer)
        if own.appeal > 0 and is_allowed(s.market.ancillaries, ~state.on_sale, offer):
            _list(s, base, offer)
    for candidate in s.candidates[: state.candidates]:
        if _is_shown(base, candidate.offer) or rule_of(s, candidate.offer)[0] == NEVER:
            candidate.gain = -np.inf


@kernel
def nth_candidate(s: Search, rank: int) -> Record:
    """The candidate of this rank, from 0. Ask for the ranks in order."""
    _bring_forward(s, rank, s.state.candidates)
    return s.candidates[rank]


@inlined
def _bring_forward(s: Search, place: int, end: int) -> None:
    """Swap the best of the candidates from `place` to `end` into `place`."""
    best = place
    for other in range(place + 1, end):
        if s.candidates[other].gain > s.candidates[best].gain:
            best = other
    a, b = s.candidates[place], s.candidates[best]
    a.offer, a.price, a.gain, b.offer, b.price, b.gain = (
        b.offer, b.price, b.gain, a.offer, a.price, a.gain
    )  # fmt: skip


@inlined
def _is_shown(page: Record, offer: int) -> bool:
    for slot in range(page.size):  # noqa: SIM110
        if page.offers[slot] == offer:
            return True
    return False


@kernel
def _grow(s: Search, base: Record, parent: int) -> None:
    """List and score each offer that is `parent` with one more ancillary."""
    state, catalogue = s.state, s.crowd.catalogue[0]
    taken = groups_of(catalogue, parent)
    for k in range(catalogue.size):
        if has(state.on_sale, k) and not has(taken, catalogue.group[k]):
            _list(s, base, parent | 1 << k)


@kernel
def _list(s: Search, base: Record, offer: int) -> None:
    """List and score an offer, unless it is among the candidates already."""
    if not s.listed[offer]:
        candidate, s.listed[offer] = s.candidates[s.state.candidates], True
        candidate.offer, candidate.gain = offer, 0.0
        s.state.candidates += 1
        if offer & offer - 1 or not s.state.singles:
            _spread_prices(s, base, offer)
            _score_prices(s, base, candidate)


@inlined
def _spread_prices(s: Search, base: Record, offer: int) -> None:
    """Fill `state.grid` with prices that the rules allow beside the base page's, if they can."""
    state, market, settings = s.state, s.market, s.market.settings[0]
    parts = 0.0
    for k in range(len(market.ancillaries)):
        parts += 0.0 if state.singles else has(offer, k) * state.myopic[k]
    for slot in range(state.singles):
        parts += base.asks[slot] if base.offers[slot] & offer else 0.0
    cost = cost_of(s.crowd.catalogue[0], offer)
    low = max(_LOWEST * parts, min(cost, parts))
    high = parts if state.singles else _HIGHEST_ON_A_LIST * parts
    covers = covered(market.ancillaries, offer)
    for slot in range(base.size if settings.logical_prices else 0):
        if not base.offers[slot] & ~covers and base.offers[slot] != offer:
            low = max(low, base.asks[slot])
    _, floor, cap = rule_of(s, offer)
    low, high = min(max(low, floor), cap), min(max(high, low, floor), cap)
    for point in range(GRID):
        state.grid[point] = low + (high - low) * (point + 0.5) / GRID


@inlined
def _score_prices(s: Search, base: Record, candidate: Record) -> None:
    """Give the candidate its best price and gain, between the points of the grid."""
    state, sample = s.state, s.small_sample[: s.state.small_blocks]
    grid, gains = state.grid, state.gains
    added_revenue(s.crowd, sample, s.choices, candidate.offer, grid, gains)
    if state.comparers < 1:
        _add_walkers(s, base, candidate.offer)
    best = 0
    for point in range(GRID):
        best = point if gains[point] > gains[best] else best
    candidate.price, candidate.gain = grid[best], gains[best]
    if 0 < best < GRID - 1:  # the top of the parabola through its neighbours
        rise = (gains[best + 1] - gains[best - 1]) / 2
        shift = rise / (2 * gains[best] - gains[best - 1] - gains[best + 1])
        candidate.price += shift * (grid[1] - grid[0])
        candidate.gain += shift * rise / 2


@kernel
def _add_walkers(s: Search, base: Record, offer: int) -> None:
    """Add what the walkers would bring at each price, with the offer in the base's next slot."""
    state, slot = s.state, base.size
    base.offers[slot], base.size = offer, slot + 1
    load_walkers(s, base, slot)
    for point in range(GRID):
        base.asks[slot] = state.grid[point]
        state.gains[point] += walkers_revenue(s, base.asks, state.next_gradient)
    base.size = slot
