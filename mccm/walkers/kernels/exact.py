"""The best set of a size on one even chain, without enumeration, and the next best after it.

The chain is one segment's, or the paper's pooled chain (10) when the audience has several. With
T the sum of the set's values, an offer's value V = h(T) does not depend on what else is shown, so
the best set holds the N offers with the largest h(T). We alternate between pricing a set, which is
Newton's method on T, and letting better offers in. Each step raises T, and a step that lets no
offer in proves the set best. docs/model.md has the proof.

Rules only narrow this: price rules through `price.PriceRange`, required offers as `fixed` slots,
and forbidden ones as `excluded`. Runners-up come from the same narrowing (Lawler's method).
"""

import numpy as np

from mccm.errors import ConvergenceError
from mccm.kernels.convergence import MAX_ROUNDS, ROUNDING
from mccm.kernels.demand import theta
from mccm.kernels.jit import boolean, inlined, kernel
from mccm.rules.offers import has
from mccm.walkers.kernels.candidates import audience, bound_gains, price_range
from mccm.walkers.kernels.layout import NONE, OfferSet, Problem, Ranking
from mccm.walkers.kernels.page import take, value_on_even_chain
from mccm.walkers.kernels.price import (
    PriceRange,
    best_own_price,
    best_price,
    better_price,
    rough_price,
)
from mccm.walkers.kernels.sets import copy_set, move_up


@inlined
def best_chain_price(
    p: Problem, offer: int, allowed: PriceRange, fallback: float, guess: float
) -> tuple[float, float]:
    """The price that maximises θ·(price − cost − fallback) on this chain, and its θ."""
    if p.state.terms == 1:
        return best_own_price(p.demand[p.terms[0].segment, offer], allowed, fallback)
    return _best_pooled_price(p, offer, allowed, fallback, guess)


@inlined
def _pool_terms(p: Problem, fallback: float) -> None:
    for term in audience(p):
        term.weight, term.fallback, term.returns = term.share, fallback, 0.0


@kernel
def _best_pooled_price(
    p: Problem, offer: int, allowed: PriceRange, fallback: float, guess: float
) -> tuple[float, float]:
    _pool_terms(p, fallback)
    price, _ = best_price(audience(p), p.demand[:, offer], allowed, guess)
    return price, _pooled_theta(p, offer, price)


@inlined
def _better_pooled_price(
    p: Problem, offer: int, price: float, fallback: float
) -> tuple[float, float]:
    """Step from `price` toward the best one. It is NaN for an offer that has just joined."""
    if np.isnan(price):
        return _best_pooled_price(p, offer, price_range(p, offer), fallback, price)
    _pool_terms(p, fallback)
    price = better_price(audience(p), p.demand[:, offer], price_range(p, offer), price)
    return price, _pooled_theta(p, offer, price)


@inlined
def _pooled_theta(p: Problem, offer: int, price: float) -> float:
    buys = 0.0
    for term in audience(p):
        buys += term.share * theta(p.demand[term.segment, offer], price)
    return buys


@inlined
def _newton_step(p: Problem, offer_set: OfferSet, total: float, rough: bool) -> float:
    """Price each offer against the values that the set has, then value the set at those prices.

    A `rough` step is quicker, and its prices are only near the best ones."""
    rho, takes = p.state.rho, p.state.takes
    earned, leaving = 0.0, p.state.exit
    for slot in range(p.state.size):
        offer, fallback = offer_set.members[slot], rho * (total - offer_set.values[slot])
        cost, price = p.offers[offer].cost, offer_set.prices[slot]
        if rough and p.state.terms == 1:
            price, buys = rough_price(p.demand[p.terms[0].segment, offer], cost + fallback)
        elif rough:
            price, buys = _better_pooled_price(p, offer, price, fallback)
        else:
            price, buys = best_chain_price(p, offer, price_range(p, offer), fallback, price)
        offer_set.prices[slot], takes[slot] = price, take(buys, rho)
        earned += takes[slot] * (price - cost)
        leaving += rho * takes[slot]
    total = (1 + rho) * earned / leaving
    for slot in range(p.state.size):
        margin = offer_set.prices[slot] - p.offers[offer_set.members[slot]].cost
        offer_set.values[slot] = value_on_even_chain(takes[slot], margin, rho, total)
    return total


@kernel
def _solve_prices(p: Problem, offer_set: OfferSet) -> None:
    """Solve (5) for this set by policy iteration, from the guess in `revenue` and `values`."""
    total, before = offer_set.revenue * p.state.size, -np.inf
    rough_steps = 2 if p.state.terms == 1 else 3
    for _ in range(rough_steps if p.state.rho > 0 else 0):
        total = _newton_step(p, offer_set, total, boolean(True))  # only a better guess
        if p.state.terms > 1:
            before = total  # these rough prices are allowed ones, so they may already be the best
    for _ in range(MAX_ROUNDS):
        total = _newton_step(p, offer_set, total, boolean(False))
        if total <= before + ROUNDING * abs(total) or p.state.rho == 0:
            offer_set.revenue = total / p.state.size
            return
        before = total
    raise ConvergenceError("prices did not converge. Raise the exit probability")


@inlined
def _weakest(p: Problem, offer_set: OfferSet) -> tuple[int, float, float]:
    """Find the slot of lowest value that is not fixed. Returns it, its fallback, and a threshold.

    An offer is better there exactly if it can gain more than the threshold over the fallback."""
    weakest, total = NONE, offer_set.revenue * p.state.size
    for slot in range(p.state.size):
        if not has(offer_set.fixed, slot) and (
            weakest == NONE or offer_set.values[slot] <= offer_set.values[weakest]
        ):
            weakest = slot
    if weakest == NONE:
        return NONE, p.state.rho * total, np.inf
    fallback = p.state.rho * (total - offer_set.values[weakest])
    return weakest, fallback, offer_set.values[weakest] - fallback + ROUNDING * abs(total)


@kernel
def _let_better_offers_in(p: Problem, offer_set: OfferSet) -> bool:
    """Let every offer outside the set challenge its weakest member. True if any got in."""
    rho, total, changed = p.state.rho, offer_set.revenue * p.state.size, False
    slot, fallback, threshold = _weakest(p, offer_set)
    _pool_terms(p, fallback)
    offer_set.substitute = bound_gains(p)  # the last round leaves the right one
    if offer_set.substitute == NONE or p.gain_bounds[offer_set.substitute] <= threshold:
        return False
    for index, bound in enumerate(p.gain_bounds[: p.state.offers]):
        if bound > threshold:
            price, buys = best_chain_price(p, index, price_range(p, index), fallback, np.nan)
            margin = price - p.offers[index].cost
            if buys * (margin - fallback) > threshold:
                p.offers[offer_set.members[slot]].excluded, p.offers[index].excluded = False, True
                offer_set.members[slot], offer_set.prices[slot] = index, price
                offer_set.values[slot] = value_on_even_chain(take(buys, rho), margin, rho, total)
                slot, fallback, threshold = _weakest(p, offer_set)
                changed = True
    return changed


@kernel
def _select(p: Problem, offer_set: OfferSet) -> None:
    """Turn `offer_set` into the best set that keeps its fixed slots and holds no excluded offer."""
    _exclude_members(p, offer_set, boolean(True))
    for _ in range(MAX_ROUNDS):
        _solve_prices(p, offer_set)
        if not _let_better_offers_in(p, offer_set):
            _exclude_members(p, offer_set, boolean(False))
            return
    raise ConvergenceError("the choice of offers did not converge. Raise the exit probability")


@kernel
def _exclude_members(p: Problem, offer_set: OfferSet, excluded: bool) -> None:
    for slot in range(p.state.size):
        p.offers[offer_set.members[slot]].excluded = excluded


@kernel
def start_price_list(p: Problem, offer_set: OfferSet) -> None:
    """Make a set of the required offers, with the most promising other one as its substitute."""
    p.state.size, offer_set.revenue, offer_set.fixed = 0, 0.0, (1 << p.state.required) - 1
    for index in range(p.state.offers if p.state.required else 0):
        if p.offers[index].required:
            offer_set.members[p.state.size], offer_set.values[p.state.size] = index, 0.0
            offer_set.prices[p.state.size] = np.nan
            p.state.size += 1
    _exclude_members(p, offer_set, boolean(True))
    _pool_terms(p, 0.0)
    offer_set.substitute = bound_gains(p)
    _exclude_members(p, offer_set, boolean(False))


@kernel
def grow(p: Problem, offer_set: OfferSet) -> None:
    """Turn the best set one smaller, or `start_price_list`'s, into the best set of this size."""
    size = p.state.size
    if size > p.state.required:
        offer_set.members[size - 1] = offer_set.substitute
        offer_set.prices[size - 1], offer_set.values[size - 1] = np.nan, offer_set.revenue
    _select(p, offer_set)


@kernel
def start_ranking(p: Problem, ranking: Ranking, best: OfferSet) -> None:
    """Start the exact ranking of this size with its best set."""
    copy_set(best, ranking.sets[0], p.state.size)
    ranking.sets[0].parent, ranking.count[0] = NONE, 1
    ranking.places[0].revenue, ranking.places[0].index = best.revenue, 0


@kernel
def split(p: Problem, ranking: Ranking, place: int, slots: int) -> None:
    """Add the runners-up of the set at `place` to the ranking, by Lawler's method.

    That set is the best of a family of sets. Those of the family that lack one of its `slots` fall
    into parts: the k-th keeps the first k − 1 of the slots and bans the k-th. Each part's best set
    joins the ranking."""
    index = ranking.places[place].index
    parent = ranking.sets[index]
    if parent.substitute == NONE:
        return
    _exclude_banned(p, ranking, index, boolean(True))
    fixed = parent.fixed
    for slot in range(p.state.size):
        if has(slots & ~fixed, slot):
            last = ranking.count[0]
            child = ranking.sets[last]
            copy_set(parent, child, p.state.size)
            child.parent, child.banned, child.fixed = index, parent.members[slot], fixed
            child.members[slot], child.prices[slot] = parent.substitute, np.nan
            p.offers[child.banned].excluded = True
            _select(p, child)
            p.offers[child.banned].excluded = False
            ranking.count[0] += 1
            move_up(ranking, last, last, np.uint64(0), place + 1)
            fixed |= 1 << slot
    _exclude_banned(p, ranking, index, boolean(False))


@kernel
def _exclude_banned(p: Problem, ranking: Ranking, index: int, excluded: bool) -> None:
    while ranking.sets[index].parent != NONE:
        p.offers[ranking.sets[index].banned].excluded = excluded
        index = ranking.sets[index].parent
