"""What walkers buy, worked out from the paper's equations (7) to (9).

With x the expected looks at each offer, q = 1 − θ and s = 1 − e, equation (7) is

    xⱼ = λⱼ + Σᵢ xᵢ·qᵢ·s·wᵢⱼ / Σₖ wᵢₖ.

An offer that no transition names has weight 1 from everywhere. All such offers get one inflow A,
less their own part in it, so xⱼ = A / (1 + ρqⱼ). That leaves a linear system in A and the named
offers' looks, however many offers the page has. On an even chain it has the one unknown A.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mccm.arrays import Floats, Integers
from mccm.audit.shown import Shown
from mccm.batch import ALL_SEGMENTS, NO_GROUP, MarketBatch, Records, record
from mccm.kernels.jit import Array, Record, entry, inlined, kernel, trailing_zeros, view
from mccm.limits import MAX_ANCILLARIES, MAX_TRANSITION_OFFERS, MIN_SD_SHARE

_OFFER = record(
    mean="f8",
    independent_variance="f8",
    per_sd="f8",
    relevance="f8",
    node="i8",  # its row in the linear system while a page that shows it is solved, or else 0
)

_LIMIT, _NODES = 8, 128  # Φ is tabulated out to this z, at this many nodes to each unit
_Z = np.arange(-_LIMIT * _NODES, _LIMIT * _NODES + 1) / _NODES
_NORMAL = np.column_stack([ndtr(_Z), np.exp(-(_Z**2) / 2) / math.sqrt(2 * math.pi) / _NODES])


class _Work(NamedTuple):
    offers: Array  # _OFFER by mask, for one segment
    buys: Array  # by slot on the page: first θ, and then the chance of buying
    system: Array
    menu: Array  # the masks, prices and costs of a full menu
    menu_prices: Array
    menu_costs: Array


def purchases(batch: MarketBatch, shown: Shown) -> Floats:
    """The chance that a walker buys each offer."""
    bought = np.zeros(len(shown.offers))
    _add_purchases(batch, shown.pages, shown.offers, shown.prices, _allocate(batch), bought)
    return bought


def full_menu_revenue(
    batch: MarketBatch, lists: Records, single_prices: Floats, first: Integers
) -> Floats:
    """What walkers spend on every possible offer, priced as in `Shown.priced_at`."""
    revenue = np.zeros(len(lists))
    _add_full_menus(batch, lists, single_prices, first, _allocate(batch), revenue)
    return revenue


def _allocate(batch: MarketBatch) -> _Work:
    size = 1 << MAX_ANCILLARIES
    nodes = 1 + min(2 * batch.counts("transitions").max(), MAX_TRANSITION_OFFERS)
    system, menu = np.empty((nodes, nodes + 1)), np.empty(size, np.int32)
    return _Work(np.zeros(size, _OFFER), np.empty(size), system, menu, *np.empty((2, size)))


@entry
def _add_purchases(
    batch: MarketBatch, pages: Array, offers: Array, prices: Array, work: _Work, bought: Array
) -> None:
    start = 0
    while start < len(pages):
        market, end = pages[start].market, _end_of_market(pages, start)
        for segment in range(batch.starts[market + 1].segments - batch.starts[market].segments):
            _value_offers(batch, market, segment, work.offers)
            leaves, moves = batch.settings[market].exit_probability, _moves(batch, market)
            for page in pages[start:end]:
                share = _share(batch, page, segment)
                if share > 0:
                    rows = slice(page.first, page.first + page.set_size)
                    _walk(offers[rows], prices[rows], leaves, moves, segment, work)
                    for slot in range(page.set_size):
                        bought[page.first + slot] += share * work.buys[slot]
        start = end


@entry
def _add_full_menus(
    batch: MarketBatch, lists: Array, prices: Array, first: Array, work: _Work, revenue: Array
) -> None:
    start = 0
    while start < len(lists):
        market, end = lists[start].market, _end_of_market(lists, start)
        own, after = batch.starts[market], batch.starts[market + 1]
        ancillaries = batch.ancillaries[own.ancillaries : after.ancillaries]
        for segment in range(after.segments - own.segments):
            _value_offers(batch, market, segment, work.offers)
            leaves, moves = batch.settings[market].exit_probability, _moves(batch, market)
            for row in range(start, end):
                share, net_share = _share(batch, lists[row], segment), lists[row].net_share
                if share > 0:
                    size = _list_menu(ancillaries, lists[row], prices[first[row] :], work)
                    _walk(work.menu[:size], work.menu_prices, leaves, moves, segment, work)
                    for slot in range(size):
                        margin = work.menu_prices[slot] * net_share - work.menu_costs[slot]
                        revenue[row] += share * work.buys[slot] * margin
        start = end


@inlined
def _end_of_market(pages: Array, start: int) -> int:
    end = start + 1
    while end < len(pages) and pages[end].market == pages[start].market:
        end += 1
    return end


@view
def _moves(batch: MarketBatch, market: int) -> Array:
    return batch.transitions[
        batch.starts[market].transitions : batch.starts[market + 1].transitions
    ]


@inlined
def _share(batch: MarketBatch, page: Record, segment: int) -> float:
    """The segment's share of the shoppers who see the page."""
    if page.segment == ALL_SEGMENTS:
        return batch.segments[batch.starts[page.market].segments + segment].weight
    return 1.0 if page.segment == segment else 0.0


@kernel
def _value_offers(batch: MarketBatch, market: int, segment: int, offers: Array) -> None:
    """Value every mask, as its lowest ancillary added to the rest."""
    own, after = batch.starts[market], batch.starts[market + 1]
    size = after.ancillaries - own.ancillaries
    parts = batch.valuations[own.valuations + segment * size :]
    offers[0].relevance = 1.0
    for mask in range(1, 1 << size):
        offer, rest, part = offers[mask], offers[mask & mask - 1], parts[trailing_zeros(mask)]
        offer.mean, offer.relevance = rest.mean + part.mean, rest.relevance * part.relevance
        variance = offer.independent_variance = rest.independent_variance + part.sd**2
        for pair in batch.correlations[own.correlations : after.correlations]:
            a, b = pair.ancillary_a, pair.ancillary_b
            if pair.segment == segment and mask >> a & mask >> b & 1:
                variance += 2 * pair.correlation * parts[a].sd * parts[b].sd
        least = max(MIN_SD_SHARE**2 * offer.independent_variance, 1e-300)
        offer.per_sd = 1 / math.sqrt(max(variance, least))


@kernel
def _list_menu(ancillaries: Array, page: Record, prices: Array, work: _Work) -> int:
    """Write every offer that can be sold to the work's menu, and return how many there are."""
    size = 0
    for k, own in enumerate(ancillaries):
        if not own.sold or page.unavailable >> k & 1:
            continue
        rivals, alone = 0, size
        for j in range(k):
            rivals |= (own.group != NO_GROUP and ancillaries[j].group == own.group) << j
        work.menu[size], work.menu_prices[size], work.menu_costs[size] = 1 << k, prices[k], own.cost
        size += 1
        for rest in range(alone):
            if not work.menu[rest] & rivals:
                work.menu[size] = work.menu[rest] | 1 << k
                work.menu_prices[size] = work.menu_prices[rest] + prices[k]
                work.menu_costs[size] = work.menu_costs[rest] + own.cost
                size += 1
    return size


@inlined
def _normal_cdf(z: float) -> float:
    """Φ(z), by a cubic between the table's nodes. The relative error is below 1e-7."""
    if not abs(z) < _LIMIT - 1 / _NODES:
        return math.erfc(-z / math.sqrt(2)) / 2
    place = (z + _LIMIT) * _NODES
    node = int(place)
    t, rise = place - node, _NORMAL[node + 1, 0] - _NORMAL[node, 0]
    left, right = _NORMAL[node, 1] - rise, _NORMAL[node + 1, 1] - rise
    return _NORMAL[node, 0] + t * (rise + (1 - t) * (left - t * (left + right)))


@inlined
def _walk(
    masks: Array, prices: Array, leaves: float, moves: Array, segment: int, work: _Work
) -> None:
    """Write the chance of buying each offer of one page to `work.buys`."""
    size, buys = len(masks), work.buys
    for slot in range(size):
        offer = work.offers[masks[slot]]
        buys[slot] = offer.relevance * _normal_cdf((offer.mean - prices[slot]) * offer.per_sd)
    stays = 1 - (1 / size if np.isnan(leaves) else leaves)
    rho = stays / (size - 1) if size > 1 else 0.0
    if len(moves):
        _walk_unevenly(masks, stays, rho, moves, segment, work)
        return
    returning = 0.0
    for slot in range(size):
        looks = 1 / (1 + rho * (1 - buys[slot]))  # for each unit of inflow
        returning += rho * (1 - buys[slot]) * looks
        buys[slot] *= looks
    inflow = 1 / (size * (1 - returning))
    for slot in range(size):
        buys[slot] *= inflow


@kernel
def _walk_unevenly(
    masks: Array, stays: float, rho: float, moves: Array, segment: int, work: _Work
) -> None:
    """Row and column 0 of the system are for A, and the last column is for the first look."""
    offers, buys, system = work.offers, work.buys, work.system
    nodes = _weigh_moves(masks, moves, segment, work)
    unnamed, returning = len(masks) - (nodes - 1), 0.0
    _spread(system, nodes, nodes, unnamed, 1.0)
    for slot, mask in enumerate(masks):
        passes, node = 1 - buys[slot], offers[mask].node
        if node > 0:
            _spread(system, nodes, node, unnamed, -stays * passes)
            system[node, node] = 1.0
        else:
            returning += rho * passes / (1 + rho * passes)
    for row in range(nodes):
        system[row, 0] = (row == 0) - returning
    _solve(system, nodes)
    for slot, mask in enumerate(masks):
        if offers[mask].node > 0:
            buys[slot] *= system[offers[mask].node, nodes]
        else:
            buys[slot] *= system[0, nodes] / (1 + rho * (1 - buys[slot]))
        offers[mask].node = 0


@kernel
def _weigh_moves(masks: Array, moves: Array, segment: int, work: _Work) -> int:
    """Number the page's named offers from 1, and write the weights as `system[to, from]`."""
    offers, system, nodes = work.offers, work.system, 1
    for mask in masks:
        offers[mask].node = -1  # shown, and not yet named
    for move in moves:
        for mask in (move.from_offer, move.to_offer):
            if move.segment == segment and offers[mask].node < 0:
                offers[mask].node, nodes = nodes, nodes + 1
    for target in range(nodes):
        for origin in range(1, nodes + 1):
            system[target, origin] = target != origin
    for move in moves:
        origin = offers[move.from_offer].node if move.from_offer else nodes
        if move.segment == segment and origin and offers[move.to_offer].node:
            system[offers[move.to_offer].node, origin] = move.weight
    return nodes


@inlined
def _spread(system: Array, nodes: int, origin: int, unnamed: int, amount: float) -> None:
    """Turn a column of weights into shares of `amount`. If they are all 0, shoppers leave."""
    total = float(unnamed)
    for target in range(1, nodes):
        total += system[target, origin]
    for target in range(nodes):
        system[target, origin] *= amount / total if total > 0 else 0.0


@kernel
def _solve(system: Array, size: int) -> None:
    """Gaussian elimination, leaving the solution in the last column. A chain needs no pivoting."""
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot + 1, size + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            system[row, size] -= system[row, column] * system[column, size]
        system[row, size] /= system[row, row]
