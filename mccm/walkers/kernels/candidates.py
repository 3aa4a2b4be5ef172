"""Fill a Problem from a batch: the offers on sale, the rules on them, and who is shopping."""

import numpy as np

from mccm.batch import ALL_SEGMENTS, ALWAYS, NEVER, MarketBatch
from mccm.kernels.demand import ancillary_moments, bundled, set_demand, shared_variance
from mccm.kernels.jit import Array, Record, inlined, int64, kernel, trailing_zeros, view
from mccm.limits import MAX_ANCILLARIES
from mccm.rules.logic import list_conditions, load_settings, put_offer
from mccm.rules.offers import covered, has, has_limits, on_sale, rivals, rule_bounds, within_limits
from mccm.walkers.kernels.layout import FIRST_LOOK, NONE, UNNAMED, OfferSet, Problem
from mccm.walkers.kernels.page import exit_and_rho
from mccm.walkers.kernels.price import PriceRange, gain_bound


@view
def audience(p: Problem) -> Array:
    """The terms in use: one for each segment that the price list is for."""
    return p.terms[: p.state.terms]


@inlined
def price_range(p: Problem, offer: int) -> PriceRange:
    """An offer's cost and its allowed prices."""
    own = p.offers[offer]
    return PriceRange(own.cost, own.floor, own.cap, p.page.step)


@inlined
def narrowest_sd(p: Problem, offer: int) -> float:
    """The smallest sd of an offer's valuation, over the audience."""
    narrowest = np.inf
    for term in audience(p):
        narrowest = min(narrowest, p.demand[term.segment, offer].sd)
    return narrowest


@kernel
def load_set_rules(p: Problem, offer_set: OfferSet) -> None:
    """Fill `p.page` with the bounds and the logical conditions on this set's prices."""
    for slot in range(p.state.size):
        own = p.offers[offer_set.members[slot]]
        put_offer(p.page, slot, own.mask, own.covers, own.floor, own.cap)
    list_conditions(p.page, p.state.size)


@kernel
def bound_gains(p: Problem) -> int:
    """Fill `p.gain_bounds` for the audience's terms, with -inf for excluded offers.

    Returns the offer with the highest bound, or NONE."""
    offers, bounds = p.offers[: p.state.offers], p.gain_bounds
    for t, term in enumerate(audience(p)):
        demand, weight, fallback = p.demand[term.segment], term.weight, term.fallback
        best, highest = NONE, -np.inf
        for index in range(len(offers)):
            bound = bounds[index] if t else -np.inf if offers[index].excluded else 0.0
            bound += weight * gain_bound(demand[index], offers[index].cost + fallback)
            bounds[index] = bound
            best, highest = index if bound > highest else best, max(highest, bound)
    return best


@inlined
def load_market(p: Problem, settings: Record, number: int) -> None:
    """Start on the market at this position in its batch."""
    p.state.market, p.state.ticks = number, 10**settings.decimals
    p.state.taxed_ticks = p.state.ticks * (1 + settings.tax_rate)
    load_settings(p.page, settings)


@kernel
def load_offers(p: Problem, market: MarketBatch, unavailable: int) -> None:
    """List every offer that can be sold, with its demand, rules and transitions."""
    _list_offers(p, market.ancillaries, unavailable)
    for segment in range(len(market.segments)):
        _value_offers(p, market, segment)
    p.state.candidates, p.state.required = p.state.offers, 0
    for rule in market.rules:
        offer = _position(p, rule.offer)
        if offer != NONE:  # otherwise the rule lapses with its offer
            own = p.offers[offer]
            own.excluded, own.required = rule.show == NEVER, rule.show == ALWAYS
            own.floor, own.cap = rule_bounds(rule, p.page.step, p.page.ending)
            p.state.candidates -= rule.show == NEVER
            p.state.required += rule.show == ALWAYS
    if has_limits(market.ancillaries):
        _apply_limits(p, market.ancillaries)
    _load_moves(p, market)


@kernel
def _apply_limits(p: Problem, ancillaries: Array) -> None:
    step, ending = p.page.step, p.page.ending
    for own in p.offers[: p.state.offers]:
        if not own.excluded and not own.required:
            show, own.floor, own.cap = within_limits(
                ancillaries, int64(own.mask), own.floor, own.cap, step, ending
            )
            own.excluded = show == NEVER
            p.state.candidates -= own.excluded


@kernel
def _list_offers(p: Problem, ancillaries: Array, unavailable: int) -> None:
    """Add each ancillary alone, then to every earlier offer that holds none of its group.

    This lists the offers in increasing order of their masks."""
    count, available = 0, on_sale(ancillaries, unavailable)
    for k, ancillary in enumerate(ancillaries):
        if not has(available, k):
            continue
        single = count
        same_group, covers = rivals(ancillaries, 1 << k), covered(ancillaries, 1 << k)
        # Each ancillary outweighs any mix of positions, and earlier ones weigh a little less.
        order = (2 << MAX_ANCILLARIES) - (1 << MAX_ANCILLARIES - k)
        for rest in range(NONE, single):
            if rest == NONE or not p.offers[rest].mask & same_group:
                offer = p.offers[count]
                offer.mask, offer.covers, offer.order = 1 << k, covers, order
                offer.cost = ancillary.cost * p.state.taxed_ticks
                if rest != NONE:
                    offer.mask += p.offers[rest].mask
                    offer.covers += p.offers[rest].covers
                    offer.order += p.offers[rest].order
                    offer.cost += p.offers[rest].cost
                offer.rest, offer.single, offer.node = rest, single, UNNAMED
                offer.floor, offer.cap = p.page.ending, np.inf
                offer.excluded = offer.required = False
                count += 1
    p.state.offers = count


@kernel
def _value_offers(p: Problem, market: MarketBatch, segment: int) -> None:
    """Fill in one segment's demand, building each bundle from two offers listed before it."""
    valuations = market.valuations[segment * len(market.ancillaries) :]
    demand, variances, ticks = p.demand[segment], p.variances, p.state.ticks
    for index in range(p.state.offers):
        offer = p.offers[index]
        if offer.rest == NONE:
            moments = ancillary_moments(valuations[trailing_zeros(offer.mask)], ticks)
        else:
            rest, single = demand[offer.rest], demand[offer.single]
            moments = bundled(
                (rest.mean, variances[offer.rest], rest.relevance),
                (single.mean, variances[offer.single], single.relevance),
            )
        variances[index] = moments[1]
        shared = shared_variance(valuations, market.correlations, segment, offer.mask, ticks)
        set_demand(demand[index], moments, shared)


@kernel
def _position(p: Problem, mask: int) -> int:
    """The offer with this mask, or NONE."""
    low, high = 0, p.state.offers
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if p.offers[middle].mask < mask else (low, middle)
    return low if low < p.state.offers and p.offers[low].mask == mask else NONE


@kernel
def _load_moves(p: Problem, market: MarketBatch) -> None:
    """Give each offer that a transition names a node, and weigh the moves between nodes."""
    p.state.nodes = FIRST_LOOK + 1
    for move in market.transitions:
        for mask in (move.from_offer, move.to_offer):
            offer = _position(p, mask)
            if offer != NONE and p.offers[offer].node == UNNAMED:
                p.offers[offer].node = p.state.nodes
                p.state.nodes += 1
    for segment in range(len(market.segments)):
        for origin in range(p.state.nodes):
            for target in range(p.state.nodes):
                p.moves[segment, origin, target] = 1.0
    for move in market.transitions:
        origin, target = _position(p, move.from_offer), _position(p, move.to_offer)
        if target != NONE and (origin != NONE or move.from_offer == 0):
            node = FIRST_LOOK if origin == NONE else p.offers[origin].node
            p.moves[move.segment, node, p.offers[target].node] = move.weight


@kernel
def load_audience(p: Problem, market: MarketBatch, segment: int) -> None:
    """Set whom the price list is for: one segment, or all those that have shoppers."""
    p.state.terms, p.state.uneven = 0, False
    for number, own in enumerate(market.segments):
        if number == segment or (segment == ALL_SEGMENTS and own.weight > 0):
            term = p.terms[p.state.terms]
            term.segment, term.share = number, 1.0 if number == segment else own.weight
            term.uneven = False
            for origin in range(FIRST_LOOK, p.state.nodes):
                for target in range(p.state.nodes):
                    term.uneven |= p.moves[number, origin, target] != 1
            p.state.uneven |= term.uneven
            p.state.terms += 1


@kernel
def load_size(state: Record, size: int, exit_probability: float) -> None:
    """Set how many offers are shown, and the even chain that goes with that."""
    state.size = size
    state.exit, state.rho = exit_and_rho(size, exit_probability)
