"""Revenue of a set on each segment's own chain, and what one slot adds to it.

`page` gives the closed form for an even chain, and an uneven one needs a linear solve. Both read θ
from `state.theta`, which `update_theta` fills, so that changing one price recomputes one θ.
"""

from mccm.kernels.demand import theta
from mccm.kernels.jit import Array, Record, inlined, int64, kernel
from mccm.walkers.kernels.candidates import audience
from mccm.walkers.kernels.layout import FIRST_LOOK, NONE, UNNAMED, OfferSet, Problem
from mccm.walkers.kernels.page import eliminate, exit_and_rho, take


@inlined
def _margin(p: Problem, offer_set: OfferSet, slot: int) -> float:
    return offer_set.prices[slot] - p.offers[offer_set.members[slot]].cost


@inlined
def update_theta(p: Problem, offer_set: OfferSet, slot: int) -> None:
    """Note each segment's θ for the offer and price in `slot`."""
    for t, term in enumerate(audience(p)):
        own = p.demand[term.segment, offer_set.members[slot]]
        p.state.theta[t, slot] = theta(own, offer_set.prices[slot])


@kernel
def set_revenue(p: Problem, offer_set: OfferSet) -> float:
    """The audience's revenue per shopper. Also fills `state.probabilities`."""
    state, revenue = p.state, 0.0
    for slot in range(state.size):
        update_theta(p, offer_set, slot)
        state.probabilities[slot] = 0.0
    for t, term in enumerate(audience(p)):
        if term.uneven:
            _count_looks(p, offer_set, t, int64(NONE))
            for slot in range(state.size):
                state.probabilities[slot] += (
                    term.share * p.system[slot, state.size] * state.theta[t, slot]
                )
        else:
            takes, leaving = state.takes, state.exit
            for slot in range(state.size):
                takes[slot] = take(state.theta[t, slot], state.rho)
                leaving += state.rho * takes[slot]
            scale = term.share * (1 + state.rho) / (state.size * leaving)
            for slot in range(state.size):
                state.probabilities[slot] += scale * takes[slot]
    for slot in range(state.size):
        revenue += state.probabilities[slot] * _margin(p, offer_set, slot)
    return revenue


@kernel
def revenue_without(p: Problem, offer_set: OfferSet, slot: int) -> float:
    """The revenue if nobody bought from `slot`.

    Also sets the audience's terms, so that `price.gain` gives what any offer would add there."""
    revenue = 0.0
    for t, term in enumerate(audience(p)):
        if term.uneven:
            revenue += term.share * _without_on_uneven_chain(p, offer_set, t, slot)
        else:
            revenue += term.share * _without_on_even_chain(p, offer_set, t, slot)
    return revenue


@inlined
def _without_on_even_chain(p: Problem, offer_set: OfferSet, t: int, slot: int) -> float:
    state, term, rho = p.state, p.terms[t], p.state.rho
    earned, leaving = 0.0, state.exit
    for other in range(state.size):
        if other != slot:
            own = take(state.theta[t, other], rho)
            earned += own * _margin(p, offer_set, other)
            leaving += rho * own
    looks = 1 / (state.size * leaving)
    term.weight, term.fallback = term.share * looks, rho * earned / leaving
    term.returns = rho * (1 - leaving) / ((1 + rho) * leaving)
    return (1 + rho) * earned * looks


@kernel
def _without_on_uneven_chain(p: Problem, offer_set: OfferSet, t: int, slot: int) -> float:
    size, term, looks = p.state.size, p.terms[t], p.system
    _count_looks(p, offer_set, t, slot)
    revenue = term.fallback = 0.0
    for other in range(size):
        if other != slot:
            per_look = p.state.theta[t, other] * _margin(p, offer_set, other)
            revenue += looks[other, size] * per_look
            term.fallback += looks[other, size + 1] * per_look
    term.weight = term.share * max(looks[slot, size], 1e-30)  # an unseen offer still needs a price
    term.returns = looks[slot, size + 1]
    return revenue


@kernel
def _count_looks(p: Problem, offer_set: OfferSet, t: int, unsold: int) -> None:
    """Solve (7). Column `size` of `p.system` gets the expected looks at each slot. If nobody buys
    from slot `unsold`, the next column gets the looks that follow a pass there."""
    size, system, moves = p.state.size, p.system, p.moves[p.terms[t].segment]
    for slot in range(size):
        system[slot, size + 1] = 0.0
    for origin in range(size + 1):  # the last is the first look
        node = FIRST_LOOK if origin == size else p.offers[offer_set.members[origin]].node
        total = 0.0
        for slot in range(size):
            weight = 0.0 if slot == origin else moves[node, p.offers[offer_set.members[slot]].node]
            system[slot, origin] = weight
            total += weight
        for slot in range(size):
            share = system[slot, origin] / total if total > 0 else 0.0
            if origin == size:
                system[slot, size] = share
                continue
            move = (1 - p.state.exit) * share
            passes = 1.0 if origin == unsold else 1 - p.state.theta[t, origin]
            system[slot, origin] = (slot == origin) - passes * move
            if origin == unsold:
                system[slot, size + 1] = move
    eliminate(system, size, size + 2)


@kernel
def full_menu_revenue(p: Problem, term: Record, exit_probability: float) -> float:
    """One segment's revenue from every offer at its myopic price.

    The menu may hold 65,535 offers, but those that no transition names move evenly. So there is
    an unknown V for each named offer, and one, in row 0, for the sum of the others'."""
    leave, rho = exit_and_rho(p.state.offers, exit_probability)
    nodes, moves, system = p.state.nodes, p.moves[term.segment], p.system
    named = nodes - FIRST_LOOK - 1
    unnamed = p.state.offers - named
    earned = takes = 0.0
    for index in range(p.state.offers):
        offer = p.offers[index]
        buys = theta(p.demand[term.segment, index], offer.myopic)
        if offer.node == UNNAMED:
            own = take(buys, rho)
            earned += own * (offer.myopic - offer.cost)
            takes += own
        else:
            _value_row(system, moves, nodes, int64(offer.node), unnamed, (1 - buys) * (1 - leave))
            system[offer.node, nodes] = buys * (offer.myopic - offer.cost)
    for node in range(FIRST_LOOK + 1, nodes):
        system[UNNAMED, node] = -rho * (unnamed - takes)
    system[UNNAMED, UNNAMED], system[UNNAMED, FIRST_LOOK] = leave + rho * (named + takes), 0.0
    system[UNNAMED, nodes] = (1 + rho) * earned
    _value_row(system, moves, nodes, int64(FIRST_LOOK), unnamed, 1.0)
    system[FIRST_LOOK, nodes] = 0.0
    eliminate(system, nodes, nodes + 1)
    return system[FIRST_LOOK, nodes]


@kernel
def _value_row(
    system: Array, moves: Array, nodes: int, node: int, unnamed: int, onward: float
) -> None:
    """The left side of V = θ·margin + onward · (the weighted mean of the other offers' V)."""
    total = float(unnamed)
    for target in range(FIRST_LOOK + 1, nodes):
        total += moves[node, target] * (target != node)
    for target in range(nodes):
        system[node, target] = -onward * moves[node, target] / total if total > 0 else 0.0
    system[node, FIRST_LOOK] = 0.0
    system[node, node] = 1.0
