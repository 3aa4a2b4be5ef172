"""Revenue with each choice blurred, so that it has a gradient in the prices.

As in `choice`, each offer in turn challenges the best one before it. Here it wins with a chance
that rises smoothly from 0 to 1 as its lead in surplus goes from −width/2 to width/2. A second pass
goes back through the same challenges to collect the derivatives.
"""

from mccm.comparers.kernels.choice import (
    add_up,
    cost_of,
    first_bundle,
    groups_of,
    lanes_of,
    note_singles,
    weigh_bundle,
)
from mccm.comparers.kernels.layout import Crowd
from mccm.kernels.jit import Array, Record, inlined, kernel, leading_zeros, trailing_zeros
from mccm.kernels.lanes import Lanes, load, repeated, store, where


@kernel
def smoothed_revenue(
    crowd: Crowd,
    sample: Array,
    offers: Array,
    prices: Array,
    singles: int,
    widths: Array,
    gradient: Array,
    demand: Array,
) -> float:
    """Revenue per shopper. Writes its `gradient`, and the chance of buying each offer."""
    _load_page(crowd, offers, prices, singles, widths)
    earned, bundles = repeated(0), first_bundle(offers)
    for shoppers in sample:
        for i in lanes_of(crowd):
            earned += shoppers.weight * _forward(crowd, shoppers, i, offers, singles, bundles)
            _backward(crowd, len(offers), singles, bundles, repeated(shoppers.weight))
    for slot, own in enumerate(crowd.soft_offers[: len(offers)]):
        gradient[slot], demand[slot] = add_up(own.gradient), add_up(own.demand)
    store(crowd.rows[0], 0, earned)
    return add_up(crowd.rows[0])


@inlined
def _load_page(crowd: Crowd, offers: Array, prices: Array, singles: int, widths: Array) -> None:
    catalogue = crowd.catalogue[0]
    note_singles(catalogue, offers, singles)
    for group in range(catalogue.size):
        catalogue.bundles_of[group] = 0
    for slot, own in enumerate(crowd.soft_offers[: len(offers)]):
        own.price, own.margin = prices[slot], prices[slot] - cost_of(catalogue, offers[slot])
        own.width, own.steepness = widths[slot], 1 / widths[slot]
        store(own.gradient, 0, repeated(0))
        store(own.demand, 0, repeated(0))
        touched = groups_of(catalogue, offers[slot]) if slot >= singles > 0 else 0
        for group in range(catalogue.size):
            catalogue.bundles_of[group] |= (touched >> group & 1) << slot


@inlined
def _challenge(
    own: Record, surplus: Lanes, margin: Lanes, best: tuple[Lanes, Lanes]
) -> tuple[Lanes, Lanes]:
    """The surplus and margin of a choice once this offer has challenged the best before it."""
    lead, more = (surplus - best[0]) * own.steepness + 0.5, margin - best[1]
    positive = where(lead > 0, lead, 0)
    t = where(repeated(1) > positive, positive, 1)
    square = t * t
    chance = square * (3 - (t + t))
    rise = square * (t - 0.5 * square) + (positive - t)  # ∫ chance
    store(own.chance, 0, chance)
    store(own.pull, 0, (t - square) * more * (repeated(6) * own.steepness))
    return best[0] + own.width * rise, best[1] + chance * more


@inlined
def _undo_challenge(own: Record, by_surplus: Lanes, by_margin: Lanes) -> tuple[Lanes, Lanes]:
    """From the derivatives of revenue by a choice's surplus and margin, give the challenger's."""
    chance = load(own.chance, 0)
    by_surplus, by_margin = by_surplus * chance + by_margin * load(own.pull, 0), by_margin * chance
    store(own.gradient, 0, load(own.gradient, 0) + (by_margin - by_surplus))
    store(own.demand, 0, load(own.demand, 0) + by_margin)
    return by_surplus, by_margin


@inlined
def _forward(
    crowd: Crowd, shoppers: Record, i: int, offers: Array, singles: int, bundles: int
) -> Lanes:
    """Make the choices of the shoppers from `i` on. Returns the margin that each brings."""
    catalogue, choices, earned = crowd.catalogue[0], crowd.choices, repeated(0)
    for group in range(catalogue.size):
        best, slots = (repeated(0), repeated(0)), catalogue.singles_of[group]
        while slots:
            slot = trailing_zeros(slots)
            own, value = (
                crowd.soft_offers[slot],
                load(shoppers.values[trailing_zeros(offers[slot])], i),
            )
            best = _challenge(own, value - own.price, repeated(own.margin), best)
            slots &= slots - 1
        store(choices[group].surplus, i, best[0])
        store(choices[group].margin, i, best[1])
        earned += best[1]
    best = repeated(0), repeated(0)
    for slot in range(singles, len(offers)):
        own = crowd.soft_offers[slot]
        value, surplus, margin = weigh_bundle(crowd, shoppers, i, choices, offers[slot])
        best = _challenge(own, value - own.price - surplus, own.margin - margin, best)
        if slot == bundles - 1:  # a list page's last single ancillary
            earned += catalogue.inattention * best[1]
    return earned + catalogue.attention * best[1]


@inlined
def _backward(crowd: Crowd, size: int, singles: int, bundles: int, weight: Lanes) -> None:
    catalogue = crowd.catalogue[0]
    by_surplus, by_margin = repeated(0), catalogue.attention * weight
    for slot in range(size - 1, singles - 1, -1):
        own = crowd.soft_offers[slot]
        if slot == bundles - 1:
            by_margin += catalogue.inattention * weight
        own_surplus, own_margin = _undo_challenge(own, by_surplus, by_margin)
        store(own.by_surplus, 0, own_surplus)
        store(own.by_margin, 0, own_margin)
        by_surplus, by_margin = by_surplus - own_surplus, by_margin - own_margin
    for group in range(catalogue.size if singles else 0):
        by_surplus, by_margin, slots = repeated(0), weight, catalogue.bundles_of[group]
        while slots:  # a bundle gains what the singles that it replaces lose
            own = crowd.soft_offers[trailing_zeros(slots)]
            by_surplus -= load(own.by_surplus, 0)
            by_margin -= load(own.by_margin, 0)
            slots &= slots - 1
        slots = catalogue.singles_of[group]
        while slots:
            slot = 63 - leading_zeros(slots)
            own_surplus, own_margin = _undo_challenge(
                crowd.soft_offers[slot], by_surplus, by_margin
            )
            by_surplus, by_margin = by_surplus - own_surplus, by_margin - own_margin
            slots ^= 1 << slot
