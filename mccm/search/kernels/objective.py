"""What a page earns from one audience: exactly from its walkers, and from samples of comparers."""

import math

from mccm.batch import ALL_SEGMENTS
from mccm.comparers.kernels.choice import cost_of, sample_revenue
from mccm.comparers.kernels.draws import draw_block
from mccm.comparers.kernels.layout import BLOCK, PUBLISHED_BLOCKS
from mccm.comparers.kernels.smoothed import smoothed_revenue
from mccm.kernels.demand import load_demand
from mccm.kernels.jit import Array, Record, inlined, kernel
from mccm.rules.logic import load_page
from mccm.rules.offers import has, rule_for
from mccm.search.kernels.layout import Search
from mccm.walkers.kernels.page import load_walk, page_revenue

_SMALL_BLOCKS, _MOST_SMALL_BLOCKS = 8, 64
"""The size of the small sample. On a list page it starts twice as large."""

_LARGER = 4
"""How many times the large sample is the size of the small one."""

_ENOUGH_BUYERS = 400
"""The small sample doubles until a typical ancillary is relevant to this many of its shoppers."""


@kernel
def load_audience(s: Search, segment: int) -> None:
    """Note whom the price list is for, one segment or all, and draw its comparers."""
    state = s.state
    state.comparers, state.audience = s.market.settings[0].comparers, 0
    for number, own in enumerate(s.market.segments):
        if number == segment or (segment == ALL_SEGMENTS and own.weight > 0):
            state.segments[state.audience] = number
            state.shares[state.audience] = 1.0 if number == segment else own.weight
            state.audience += 1
    blocks, relevance = _SMALL_BLOCKS * (1 if state.singles else 2), _survey(s)
    while blocks < _MOST_SMALL_BLOCKS and blocks * BLOCK * relevance < _ENOUGH_BUYERS:
        blocks *= 2
    if state.audience > 1:
        blocks = min(2 * blocks, _MOST_SMALL_BLOCKS)
    state.small_blocks = state.large_blocks = 0
    if state.comparers > 0:
        after_small = PUBLISHED_BLOCKS + 2 * _MOST_SMALL_BLOCKS
        state.small_blocks = _draw_sample(s, PUBLISHED_BLOCKS, blocks, s.small_sample)
        state.large_blocks = _draw_sample(s, after_small, _LARGER * blocks, s.large_sample)


@inlined
def _survey(s: Search) -> float:
    """Note each ancillary's typical sd. Returns the typical relevance, weighted by revenue."""
    state, catalogue, relevance, total = s.state, s.crowd.catalogue[0], 0.0, 1e-300
    for k in range(catalogue.size):
        sd = wanting = 0.0
        for t in range(state.audience):
            own = s.market.valuations[state.segments[t] * catalogue.size + k]
            share = state.shares[t] * max(own.relevance, 1e-9)
            sd, wanting = sd + share * own.sd, wanting + share
        state.sd[k] = max(sd / wanting * catalogue.ticks, 1e-4 * state.myopic[k], 1e-3)
        revenue = has(state.on_sale, k) * wanting * max(state.myopic[k] - catalogue.cost[k], 0.0)
        relevance, total = relevance + revenue * wanting, total + revenue
    return relevance / total


@kernel
def _draw_sample(s: Search, first: int, blocks: int, sample: Array) -> int:
    """Share about `blocks` among the segments, at least one each. Returns how many there are."""
    state, drawn = s.state, 0
    for t in range(state.audience):
        own = max(1, int(state.shares[t] * blocks + 0.5))
        for block in range(drawn, drawn + own):
            draw_block(s.crowd, s.market, state.segments[t], first + block, sample[block])
            sample[block].weight = state.comparers * state.shares[t] / (own * BLOCK)
        drawn += own
    return drawn


@kernel
def load_offers(s: Search, page: Record) -> None:
    """Get ready to price this page: its rules, its costs, and the walkers' view of it."""
    state, market, offers = s.state, s.market, page.offers[: page.size]
    load_page(s.rules, market.settings[0], market.ancillaries, market.rules, offers)
    for slot, offer in enumerate(offers):
        state.scales[slot] = scale_of(s, offer)
    load_walkers(s, page, 0)


@kernel
def load_walkers(s: Search, page: Record, first: int) -> None:
    """Note the walkers' demand for the offers from slot `first` on, and their moves over all."""
    state, market, catalogue = s.state, s.market, s.crowd.catalogue[0]
    for slot in range(first, page.size):
        state.costs[slot] = cost_of(catalogue, page.offers[slot])
    for t in range(state.audience if state.comparers < 1 and page.size else 0):
        segment, leaving = state.segments[t], market.settings[0].exit_probability
        valuations = market.valuations[segment * catalogue.size :][: catalogue.size]
        load_walk(s.walks[t], market.transitions, segment, page.offers[: page.size], leaving)
        for slot in range(first, page.size):
            offer, own = page.offers[slot], s.demand[t, slot]
            load_demand(own, valuations, market.correlations, segment, offer, catalogue.ticks)


@inlined
def rule_of(s: Search, offer: int) -> tuple[int, float, float]:
    """An offer's `show`, and its lowest and highest price points."""
    return rule_for(s.market.settings[0], s.market.ancillaries, s.market.rules, offer)


@kernel
def scale_of(s: Search, offer: int) -> float:
    """The root mean square of the sds of the offer's parts."""
    squares = parts = 0.0
    for k in range(s.crowd.catalogue[0].size):
        if has(offer, k):
            squares, parts = squares + s.state.sd[k] ** 2, parts + 1
    return math.sqrt(squares / parts)


@kernel
def walkers_revenue(s: Search, prices: Array, gradient: Array) -> float:
    """What the walkers bring. Their part is added to `gradient` and to `state.demand`."""
    state, revenue = s.state, 0.0
    for t in range(state.audience if state.comparers < 1 else 0):
        walk, share = s.walks[t], (1 - state.comparers) * state.shares[t]
        bought, slopes = state.own_demand, state.own_gradient
        revenue += share * page_revenue(walk, s.demand[t], prices, state.costs, bought, slopes)
        for slot in range(walk.size):
            gradient[slot] += share * slopes[slot]
            state.demand[slot] += share * bought[slot]
    return revenue


@kernel
def score(s: Search, page: Record, prices: Array) -> float:
    """The revenue by which pages and prices are compared. No choice in it is blurred."""
    offers, sample = page.offers[: page.size], s.large_sample[: s.state.large_blocks]
    revenue = sample_revenue(s.crowd, sample, offers, prices, s.state.singles)
    return revenue + walkers_revenue(s, prices, s.state.next_gradient)


@kernel
def smoothed(s: Search, sample: Array, page: Record, prices: Array, gradient: Array) -> float:
    """Revenue with the comparers' choices blurred. Writes its `gradient` and `state.demand`."""
    state, offers = s.state, page.offers[: page.size]
    revenue = smoothed_revenue(
        s.crowd, sample, offers, prices, state.singles, state.widths, gradient, state.demand
    )
    return revenue + walkers_revenue(s, prices, gradient)
