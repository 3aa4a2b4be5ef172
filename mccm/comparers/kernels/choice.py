"""What a block of comparers buys from a page.

A page is its offers, in banker's order, and their prices. The first `singles` offers are single
ancillaries that can be ticked side by side, and a list page has none. A shopper picks the best
single ancillary of each group, and then the bundle that gains most over the ones it would replace.
Those who do not look at bundles stop before them. Every shopper chooses both ways, and the two
results are weighted by `bundle_attention`.
"""

import numpy as np

from mccm.comparers.kernels.layout import BLOCK, BUNDLES, NO_BUNDLES, NOTHING, Crowd
from mccm.kernels.jit import Array, Record, inlined, kernel, trailing_zeros
from mccm.kernels.lanes import LANES, Lanes, load, repeated, store, where

_Option = tuple[Lanes, Lanes, Lanes]
"""The surplus, margin and slot of what each of some shoppers would take."""

_TIE = 1e-6
"""A later option wins only if it is better by this share of its value, which rounding is not."""


@inlined
def cost_of(catalogue: Record, offer: int) -> float:
    cost = 0.0
    while offer:
        cost += catalogue.cost[trailing_zeros(offer)]
        offer &= offer - 1
    return cost


@inlined
def groups_of(catalogue: Record, offer: int) -> int:
    """The groups that the offer touches, as a bit mask."""
    groups = 0
    while offer:
        groups |= 1 << catalogue.group[trailing_zeros(offer)]
        offer &= offer - 1
    return groups


@inlined
def lanes_of(crowd: Crowd) -> range:
    """Where each `Lanes` of a block starts. With the constant BLOCK here, the compiler would repeat
    the loop's long body, and overflow the processor's cache of instructions."""
    return range(0, crowd.rows.shape[1], LANES)


@inlined
def add_up(row: Array) -> float:
    """The sum of the lanes at the start of a row."""
    total = 0.0
    for lane in range(LANES):
        total += row[lane]
    return total


@inlined
def note_singles(catalogue: Record, offers: Array, singles: int) -> None:
    """Note which slots hold the single ancillaries of each group."""
    for group in range(catalogue.size):
        catalogue.singles_of[group] = 0
    for slot in range(singles):
        catalogue.singles_of[catalogue.group[trailing_zeros(offers[slot])]] |= 1 << slot


@inlined
def first_bundle(offers: Array) -> int:
    """The slot after the last single ancillary."""
    slot = 0
    while slot < len(offers) and not offers[slot] & offers[slot] - 1:
        slot += 1
    return slot


@inlined
def weigh_bundle(
    crowd: Crowd, shoppers: Record, i: int, choices: Array, offer: int
) -> tuple[Lanes, Lanes, Lanes]:
    """A bundle's value to the shoppers from `i` on, and the surplus and the margin of the single
    ancillaries that it would replace."""
    catalogue = crowd.catalogue[0]
    value = surplus = margin = repeated(0)
    if catalogue.has_appeals:
        appeal = crowd.appeals[shoppers.segment, offer]
        value = appeal.mean + appeal.sd * load(shoppers.keenness, i)
    while offer:
        k = trailing_zeros(offer)
        replaced = choices[catalogue.group[k]]
        value += load(shoppers.values[k], i)
        surplus += load(replaced.surplus, i)
        margin += load(replaced.margin, i)
        offer &= offer - 1
    return value, surplus, margin


@inlined
def _better(best: _Option, value: Lanes, surplus: Lanes, margin: Lanes, slot: int) -> _Option:
    """The better of the best option so far and this one."""
    wins = surplus - _TIE * value > best[0]
    return where(wins, surplus, best[0]), where(wins, margin, best[1]), where(wins, slot, best[2])


@inlined
def _better_single(
    catalogue: Record,
    shoppers: Record,
    i: int,
    offers: Array,
    prices: Array,
    slot: int,
    best: _Option,
) -> _Option:
    k, price = trailing_zeros(offers[slot]), prices[slot]
    value = load(shoppers.values[k], i)
    return _better(best, value, value - price, price - catalogue.cost[k], slot)


@inlined
def _record(choice: Record, i: int, best: _Option) -> Lanes:
    """Store a choice, and return its margin."""
    store(choice.surplus, i, best[0])
    store(choice.margin, i, best[1])
    store(choice.slot, i, best[2])
    return best[1]


@kernel
def choose(
    crowd: Crowd, shoppers: Record, offers: Array, prices: Array, singles: int, choices: Array
) -> float:
    """Write each shopper's choices to `choices`, one for each group and then those of `layout`.

    Returns the margin that they all bring."""
    catalogue, earned, bundles = crowd.catalogue[0], repeated(0), first_bundle(offers)
    nothing = repeated(0), repeated(0), repeated(NOTHING)
    note_singles(catalogue, offers, singles)
    for i in lanes_of(crowd):
        for group in range(catalogue.size):
            best, slots = nothing, catalogue.singles_of[group]
            while slots:
                best = _better_single(
                    catalogue, shoppers, i, offers, prices, trailing_zeros(slots), best
                )
                slots &= slots - 1
            earned += _record(choices[group], i, best)
        best = nothing
        if not singles:
            for slot in range(bundles):
                best = _better_single(catalogue, shoppers, i, offers, prices, slot, best)
            earned += catalogue.inattention * _record(choices[NO_BUNDLES], i, best)
        for slot in range(bundles, len(offers)):
            value, surplus, margin = weigh_bundle(crowd, shoppers, i, choices, offers[slot])
            own_margin = prices[slot] - cost_of(catalogue, offers[slot])
            best = _better(best, value, value - prices[slot] - surplus, own_margin - margin, slot)
        earned += catalogue.attention * _record(choices[BUNDLES], i, best)
    store(crowd.rows[0], 0, earned)
    return add_up(crowd.rows[0])


@kernel
def sample_revenue(
    crowd: Crowd, sample: Array, offers: Array, prices: Array, singles: int
) -> float:
    """Revenue per shopper over the blocks of `sample`."""
    revenue = 0.0
    for shoppers in sample:
        earned = choose(crowd, shoppers, offers, prices, singles, crowd.choices)
        revenue += shoppers.weight * earned
    return revenue


@kernel
def count_purchases(crowd: Crowd, offers: Array, singles: int, counts: Array) -> float:
    """Add the purchases in `crowd.choices` to `counts`. Returns how many shoppers bought."""
    attention = np.float64(crowd.catalogue[0].attention)
    buyers = _count(crowd, crowd.choices[BUNDLES], offers, singles, attention, counts)
    if attention < 1:
        seen = offers[: first_bundle(offers)]
        buyers += _count(crowd, crowd.choices[NO_BUNDLES], seen, singles, 1 - attention, counts)
    return buyers


@kernel
def _count(
    crowd: Crowd, last_choice: Record, offers: Array, singles: int, share: float, counts: Array
) -> float:
    """The same for the `share` of shoppers who see these offers."""
    catalogue, bundle = crowd.catalogue[0], last_choice.slot
    bought, replaced = crowd.rows[0].view(np.int32), crowd.rows[1].view(np.int32)
    for i in range(BLOCK):
        replaced[i] = 0
    for slot in range(singles, len(offers)):
        groups, count = np.int32(groups_of(catalogue, offers[slot])), np.int32(0)
        for i in range(BLOCK):
            chosen = np.int32(bundle[i] == np.float32(slot))
            replaced[i] |= groups * chosen
            count = np.int32(count + chosen)
        counts[slot] += share * count
    for i in range(BLOCK):
        bought[i] = replaced[i] != 0
    for slot in range(singles):
        group, count = catalogue.group[trailing_zeros(offers[slot])], np.int32(0)
        single, bit = crowd.choices[group].slot, np.int32(1 << group)
        for i in range(BLOCK):
            chosen = np.int32((single[i] == np.float32(slot)) & (replaced[i] & bit == 0))
            bought[i] |= chosen
            count = np.int32(count + chosen)
        counts[slot] += share * count
    buyers = 0
    for i in range(BLOCK):
        buyers += bought[i]
    return share * buyers
